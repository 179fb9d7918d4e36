"""Checks across columns and tables, whatever rules are active."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.fleet import STATUS_COLUMNS
from mkt.case.messages import faulty_rows, named
from mkt.case.source import Notes
from mkt.case.tables import BUILT_IN_PRODUCTS, CHARGE, ENERGY, SYSTEM
from mkt.errors import InputError, some

if TYPE_CHECKING:
    from mkt.case.case import Case


def check_consistency(case: "Case", notes: Notes) -> None:
    """Raise on tables that contradict each other, and note what stands in for missing input."""
    checks = (_resources, _offers, _startup_costs, _branches, _products, _regions, _demand)
    # The limits are derived from the tables, so they are looked at only once those are sound.
    if problems := [problem for check in checks for problem in check(case)] or list(_limits(case)):
        raise InputError(*problems)
    _note_gaps(case, notes)


def _resources(case: "Case") -> Iterator[str]:
    rows = case.table("resources")
    status, output = rows["initial_status_h"], rows["initial_mw"]
    generator = rows["kind"] == "generator"
    checks = [
        (rows["max_mw"] < rows["min_mw"], "max_mw", "{max_mw:g} is below min_mw, {min_mw:g}. Correct one of them."),
        (status == 0, "initial_status_h", "0 is neither on nor off. Give hours on, or hours off as a negative number."),
        ((status < 0) & (output.abs() > 0), "initial_mw", "'{resource}' is off, so it cannot be at {initial_mw:g} MW."),
        (
            (output < 0) & (rows["min_mw"] >= 0) & (rows["kind"] != "storage"),
            "initial_mw",
            "state {initial_mw:g} MW as a positive number.",
        ),
    ]
    for name in (*STATUS_COLUMNS, "startup_mw", "shutdown_mw", "start_minutes"):
        checks.append((~generator & (rows[name].abs() > 0), name, "only a generator is committed. Leave it blank."))
    for wrong, column, advice in checks:
        yield from faulty_rows(case, "resources", wrong, column, advice)
    may_consume = rows.loc[generator & rows["must_run"], "resource"]
    others = case.table("availability")["resource"].isin(rows.loc[~generator, "resource"])
    wrong = others & (case.table("availability")["min_load_cost"].abs() > 0)
    yield from faulty_rows(
        case, "availability", wrong, "min_load_cost", "only a generator is committed. Leave it blank."
    )
    for table in ("resources", "availability"):
        wrong = (case.table(table)["min_mw"] < 0) & ~case.table(table)["resource"].isin(may_consume)
        advice = "only a must_run generator may go below 0 MW. For a consumer, use kind load and positive MW."
        yield from faulty_rows(case, table, wrong, "min_mw", advice)


def _offers(case: "Case") -> Iterator[str]:
    rows = case.table("offers")
    floor = case.fleet.offer_floor.to_series().reindex(rows["resource"]).to_numpy() * (rows["product"] == ENERGY)
    advice = "{up_to_mw:g} is below the start of the curve. State MW as a positive number."
    yield from faulty_rows(case, "offers", rows["up_to_mw"] < floor, "up_to_mw", advice)
    repeated = rows.duplicated(["resource", "product", "interval", "up_to_mw"])
    advice = "an earlier block of '{resource}' ends at {up_to_mw:g} MW too. up_to_mw is a running total, not a size."
    yield from faulty_rows(case, "offers", repeated, "up_to_mw", advice)


def _startup_costs(case: "Case") -> Iterator[str]:
    rows = case.table("startup_costs")
    in_order = rows.reset_index(drop=True).sort_values("offline_h")
    falls = (in_order.groupby("resource")["cost"].diff() < 0).sort_index()
    yield from faulty_rows(case, "startup_costs", falls, "cost", "{cost:g} is less than the cost after a shorter stop.")
    resources = case.table("resources")
    others = rows["resource"].isin(resources.loc[resources["kind"] != "generator", "resource"])
    yield from faulty_rows(case, "startup_costs", others, "resource", "only a generator is committed. Delete the row.")
    both = resources["resource"].isin(rows["resource"]) & resources["startup_cost"].notna()
    yield from faulty_rows(case, "resources", both, "startup_cost", "'{resource}' has startup_costs too. Keep one.")


def _branches(case: "Case") -> Iterator[str]:
    rows = case.table("branches")
    loop = rows["from_bus"] == rows["to_bus"]
    yield from faulty_rows(case, "branches", loop, "to_bus", "both ends are at '{to_bus}'. Correct one of them.")
    crossed = rows["min_angle_deg"] > rows["max_angle_deg"]
    yield from faulty_rows(case, "branches", crossed, "max_angle_deg", "it is below min_angle_deg. Swap them.")


def _products(case: "Case") -> Iterator[str]:
    rows = case.table("products")
    yield from faulty_rows(
        case, "products", rows["product"].isin([ENERGY, CHARGE]), "product", "{product} is no reserve. Rename it."
    )
    undirected = rows["direction"].isna() & ~rows["product"].isin(list(BUILT_IN_PRODUCTS))
    yield from faulty_rows(case, "products", undirected, "direction", "say whether '{product}' is up or down.")
    if rows["counts_toward"].notna().any():
        up, meets = case.products["up"].to_series(), case.products["meets"].to_pandas()
        pairs = list(zip(rows["product"], rows["counts_toward"], strict=True))
        opposed = [pd.notna(other) and up[other] != up[own] for own, other in pairs]
        yield from faulty_rows(case, "products", opposed, "counts_toward", "'{counts_toward}' goes the other way.")
        circular = [pd.notna(other) and meets.loc[other, own] for own, other in pairs]
        yield from faulty_rows(case, "products", circular, "counts_toward", "it leads back to '{product}'. Remove it.")


def _regions(case: "Case") -> Iterator[str]:
    rows = case.table("regions")
    taken = rows["region"].isin([SYSTEM, *case.labels("zone")])
    yield from faulty_rows(case, "regions", taken, "region", "'{region}' is a region already. Choose another name.")
    yield from faulty_rows(case, "regions", rows["zone"].isna() & rows["bus"].isna(), "bus", "name a zone or a bus.")
    system = case.table("buses")["zone"] == SYSTEM
    if not system.all():
        yield from faulty_rows(case, "buses", system, "zone", "'system' means every bus. Choose another name.")


def _demand(case: "Case") -> Iterator[str]:
    named = case.table("demand")["interval"]
    if len(named) and named.notna().all() and len(missing := case.horizon.intervals.difference(pd.Index(named))):
        yield (
            f"{case.cell('demand', named.index[-1], 'interval')}: no row gives the demand of interval {some(missing)}. "
            "Add the rows, or shorten the horizon with time.intervals."
        )


def _limits(case: "Case") -> Iterator[str]:
    fleet = case.fleet
    stuck = (fleet.fixed_status == 1) & (fleet.max_mw < fleet.min_mw)
    advice = "must be on in interval {}, where its maximum is below its minimum. Correct them, or set its status to 0."
    yield from _faulty_resources(case, stuck, "min_mw", advice)
    priced = fleet.price_taker | fleet.by_interval("min_load_cost").notnull() | (fleet.fixed_status == 0)
    unpriced = ~priced & (fleet.offered_mw < fleet.min_mw) & (fleet.min_mw <= fleet.max_mw)
    advice = "has an energy offer that ends below its minimum in interval {}. Extend it, or give min_load_cost."
    yield from _faulty_resources(case, unpriced, "min_mw", advice)
    never = (fleet.max_mw < fleet.min_mw).all("interval") & case.array("availability", "max_mw").isnull()
    advice = "has no max_mw, and offers less than its minimum from interval {} on. Give max_mw or extend the offer."
    yield from _faulty_resources(case, never & (fleet.fixed_status != 1), "min_mw", advice)


def _faulty_resources(case: "Case", wrong: xr.DataArray, column: str, advice: str) -> Iterator[str]:
    cells = wrong.transpose("resource", "interval").to_numpy()
    rows = case.table("resources")
    for at in np.flatnonzero(cells.any(axis=1)).tolist():
        what = advice.format(cells[at].argmax() + 1)
        yield f"{case.cell('resources', rows.index[at], column)}: '{rows['resource'].iloc[at]}' {what}"


def _note_gaps(case: "Case", notes: Notes) -> None:
    fleet, unsized = case.fleet, case.array("resources", "max_mw").isnull()
    if names := named(unsized & fleet.offers_energy):
        notes.assume(f"resources.max_mw = the end of the energy offer, unless availability gives it: {names}")
    given = case.array("demand", "mw").notnull()
    if names := named(given.any("interval") & ~given.all("interval")):
        notes.warn(f"Demand at {names} is given for some intervals only, and is taken as 0 in the others.")
    if not given.any() and (fleet.sign > 0).all():
        notes.warn("The case has no demand.")
