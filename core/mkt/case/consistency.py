"""Consistency checks across columns and tables. They apply whichever rules are active."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mkt.case.contents import CaseContents
from mkt.case.fleet import STATUS_COLUMNS
from mkt.case.messages import faulty_rows
from mkt.case.source import Notes
from mkt.case.tables import BUILT_IN_PRODUCTS, CHARGE, ENERGY, SYSTEM
from mkt.errors import InputError, format_names


def check_consistency(case: CaseContents, notes: Notes) -> None:
    """Raise `InputError` if values contradict each other, and record the defaults used for missing input."""
    checks = (
        _check_resources,
        _check_offers,
        _check_startup_costs,
        _check_branches,
        _check_products,
        _check_regions,
        _check_demand,
    )
    # Operating limits are derived from the tables, so they are checked only if the tables pass.
    if problems := [problem for check in checks for problem in check(case)] or list(_check_operating_limits(case)):
        raise InputError(*problems)
    _note_missing_input(case, notes)


def _check_resources(case: CaseContents) -> Iterator[str]:
    column = partial(case.column, "resources")
    status, output = column("initial_status_h"), column("initial_mw")
    generator = column("kind") == "generator"
    checks = [
        (column("max_mw") < column("min_mw"), "max_mw", "{max_mw:g} is below min_mw, {min_mw:g}. Correct one of them."),
        (status == 0, "initial_status_h", "0 is neither on nor off. Give hours on, or hours off as a negative number."),
        ((status < 0) & (abs(output) > 0), "initial_mw", "'{resource}' is off, so it cannot be at {initial_mw:g} MW."),
        (
            (output < 0) & (column("min_mw") >= 0) & (column("kind") != "storage"),
            "initial_mw",
            "state {initial_mw:g} MW as a positive number.",
        ),
    ]
    for name in (*STATUS_COLUMNS, "startup_mw", "shutdown_mw", "start_minutes"):
        checks.append((~generator & (abs(column(name)) > 0), name, "only a generator is committed. Leave it blank."))
    for wrong, name, advice in checks:
        yield from faulty_rows(case, "resources", wrong, name, advice)
    wrong = _by_row_resource(case, "availability", ~generator)
    wrong &= abs(case.column("availability", "min_load_cost")) > 0
    yield from faulty_rows(
        case, "availability", wrong, "min_load_cost", "only a generator is committed. Leave it blank."
    )
    for table in ("resources", "availability"):
        may_consume = _by_row_resource(case, table, generator & column("must_run"))
        wrong = (case.column(table, "min_mw") < 0) & ~may_consume
        advice = "only a must_run generator may go below 0 MW. For a consumer, use kind load and positive MW."
        yield from faulty_rows(case, table, wrong, "min_mw", advice)


def _by_row_resource(case: CaseContents, table: str, values: np.ndarray) -> np.ndarray:
    """Return, for each row of a table, the element of `values` that belongs to the row's resource."""
    names = pd.Index(case.column(table, "resource"), dtype=object)
    return values[case.labels("resource").get_indexer(names)]


def _check_offers(case: CaseContents) -> Iterator[str]:
    rows = case.table("offers")
    floor = _by_row_resource(case, "offers", case.fleet.offer_floor.values) * (rows["product"].to_numpy() == ENERGY)
    advice = "{up_to_mw:g} is below the start of the curve. State MW as a positive number."
    yield from faulty_rows(case, "offers", rows["up_to_mw"].to_numpy() < floor, "up_to_mw", advice)
    repeated = rows.duplicated(["resource", "product", "interval", "up_to_mw"])
    advice = "an earlier block of '{resource}' ends at {up_to_mw:g} MW too. up_to_mw is a running total, not a size."
    yield from faulty_rows(case, "offers", repeated, "up_to_mw", advice)


def _check_startup_costs(case: CaseContents) -> Iterator[str]:
    if (rows := case.table("startup_costs")).empty:
        return
    in_order = rows.reset_index(drop=True).sort_values("offline_h")
    decreasing = (in_order.groupby("resource")["cost"].diff() < 0).sort_index()
    yield from faulty_rows(
        case, "startup_costs", decreasing, "cost", "{cost:g} is less than the cost after a shorter stop."
    )
    resources = case.table("resources")
    others = rows["resource"].isin(resources.loc[resources["kind"] != "generator", "resource"])
    yield from faulty_rows(case, "startup_costs", others, "resource", "only a generator is committed. Delete the row.")
    both = resources["resource"].isin(rows["resource"]) & resources["startup_cost"].notna()
    yield from faulty_rows(case, "resources", both, "startup_cost", "'{resource}' has startup_costs too. Keep one.")


def _check_branches(case: CaseContents) -> Iterator[str]:
    if (rows := case.table("branches")).empty:
        return
    loop = rows["from_bus"] == rows["to_bus"]
    yield from faulty_rows(case, "branches", loop, "to_bus", "both ends are at '{to_bus}'. Correct one of them.")
    crossed = rows["min_angle_deg"] > rows["max_angle_deg"]
    yield from faulty_rows(case, "branches", crossed, "max_angle_deg", "the value is below min_angle_deg. Swap them.")


def _check_products(case: CaseContents) -> Iterator[str]:
    if (rows := case.table("products")).empty:
        return
    yield from faulty_rows(
        case,
        "products",
        rows["product"].isin([ENERGY, CHARGE]),
        "product",
        "{product} is not a reserve product. Rename it.",
    )
    undirected = rows["direction"].isna() & ~rows["product"].isin(list(BUILT_IN_PRODUCTS))
    yield from faulty_rows(case, "products", undirected, "direction", "say whether '{product}' is up or down.")
    if rows["counts_toward"].notna().any():
        up, meets = case.products["up"].to_series(), case.products["meets"].to_pandas()
        pairs = list(zip(rows["product"], rows["counts_toward"], strict=True))
        opposed = [pd.notna(other) and up[other] != up[own] for own, other in pairs]
        yield from faulty_rows(case, "products", opposed, "counts_toward", "'{counts_toward}' goes the other way.")
        circular = [pd.notna(other) and meets.loc[other, own] for own, other in pairs]
        yield from faulty_rows(
            case, "products", circular, "counts_toward", "the chain of products leads back to '{product}'. Remove it."
        )


def _check_regions(case: CaseContents) -> Iterator[str]:
    if not (rows := case.table("regions")).empty:
        taken = rows["region"].isin([SYSTEM, *case.labels("zone")])
        advice = "'{region}' is a region already. Choose another name."
        yield from faulty_rows(case, "regions", taken, "region", advice)
        blank = rows["zone"].isna() & rows["bus"].isna()
        yield from faulty_rows(case, "regions", blank, "bus", "name a zone or a bus.")
    system = case.column("buses", "zone") == SYSTEM
    if not system.all():
        yield from faulty_rows(case, "buses", system, "zone", "'system' means every bus. Choose another name.")


def _check_demand(case: CaseContents) -> Iterator[str]:
    named = case.table("demand")["interval"]
    if len(named) and named.notna().all() and len(missing := case.horizon.intervals.difference(pd.Index(named))):
        yield (
            f"{case.cell('demand', named.index[-1], 'interval')}: no row gives the demand of "
            f"interval {format_names(missing)}. Add the rows, or shorten the horizon with time.intervals."
        )


def _check_operating_limits(case: CaseContents) -> Iterator[str]:
    fleet = case.fleet
    status, low, high = fleet.fixed_status.values, fleet.min_mw.values, fleet.max_mw.values
    infeasible = (status == 1) & (high < low)
    advice = "must be on in interval {}, where its maximum is below its minimum. Correct them, or set its status to 0."
    yield from _faulty_resources(case, infeasible, "min_mw", advice)
    priced = fleet.price_taker.values[:, None] | ~np.isnan(fleet.by_interval("min_load_cost").values) | (status == 0)
    unpriced = ~priced & (fleet.offered_mw.values < low) & (low <= high)
    advice = "has an energy offer that ends below its minimum in interval {}. Extend it, or give min_load_cost."
    yield from _faulty_resources(case, unpriced, "min_mw", advice)
    never_available = (high < low).all(axis=1, keepdims=True) & np.isnan(case.values("availability", "max_mw"))
    advice = "has no max_mw, and offers less than its minimum from interval {} on. Give max_mw or extend the offer."
    yield from _faulty_resources(case, never_available & (status != 1), "min_mw", advice)


def _faulty_resources(case: CaseContents, wrong: np.ndarray, column: str, advice: str) -> Iterator[str]:
    """Yield a message for each resource for which the mask `wrong` (resource, interval) is ever true."""
    rows = case.valid.tables["resources"]
    for at in np.flatnonzero(wrong.any(axis=1)).tolist():
        what = advice.format(wrong[at].argmax() + 1)
        yield f"{case.cell('resources', rows.index[at], column)}: '{rows['resource'].iloc[at]}' {what}"


def _note_missing_input(case: CaseContents, notes: Notes) -> None:
    fleet, no_max_mw = case.fleet, np.isnan(case.values("resources", "max_mw"))
    if names := format_names(case.labels("resource")[no_max_mw & fleet.offers_energy.values]):
        notes.assume(f"resources.max_mw = the end of the energy offer, unless availability gives it: {names}")
    given = ~np.isnan(case.values("demand", "mw"))
    if names := format_names(case.labels("bus")[given.any(axis=1) & ~given.all(axis=1)]):
        notes.warn(f"Demand at {names} is given for some intervals only, and is taken as 0 in the others.")
