"""Storage: charging, discharging and the level between them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Expression,
    Market,
    Rule,
    Solution,
    area_under,
    faulty_rows,
    names_where,
    previous,
    refuse,
)
from mkt.rules.blocks import out_of_order

BY_INTERVAL = (
    "max_charge_mw",
    "min_charge_mw",
    "min_discharge_mw",
    "energy_mwh",
    "min_mwh",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_per_h",
)
COLUMNS = {
    "resources": (*BY_INTERVAL, "initial_mwh", "final_min_mwh", "final_max_mwh", "cyclic"),
    "availability": (*BY_INTERVAL, "inflow_mw"),
}
DEFAULTS = {"min_mwh": 0.0, "charge_efficiency": 1.0, "discharge_efficiency": 1.0, "self_discharge_per_h": 0.0}


class Storage(Rule):
    """A store charges or discharges, never both at once, and holds the energy behind its awards."""

    id = "core.storage"
    formula = (
        r"p_{rt} = d_{rt} - c_{rt},\ c_{rt} d_{rt} = 0,\ "
        r"e_{rt} = (1 - \sigma_r)^h e_{r,t-1} + h (\eta^c_r c_{rt} - d_{rt} / \eta^d_r + i_{rt})"
    )
    slots = ("storage",)
    needs = ("core.dispatch",)
    reads = ("offers", *(f"{table}.{column}" for table, columns in COLUMNS.items() for column in columns))

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))
        refuse(_level_problems(case))
        fleet = case.fleet
        if not fleet.is_storage.any():
            return
        for column, default in (DEFAULTS | {"max_charge_mw": "max_mw"}).items():
            if names := names_where(fleet.is_storage & fleet.by_interval(column).isnull().any("interval")):
                case.assume(f"resources.{column} = {default}: {names}")
        acyclic = fleet.is_storage & ~case.array("resources", "cyclic", False)
        if names := names_where(acyclic & case.array("resources", "initial_mwh").isnull()):
            case.assume(f"resources.initial_mwh = the lowest level: {names}")
        if names := names_where(acyclic & case.array("resources", "final_min_mwh").isnull()):
            case.assume(f"Stored energy has no value after the horizon, so the store may end empty: {names}")
        if names := names_where(fleet.is_storage & ~fleet.offers_energy):
            case.assume(f"No energy offer, so discharging costs nothing: {names}")

    def mkt_variables(self, market: Market) -> None:
        case, stores = market.case, market.case.fleet.is_storage
        if stores.any():
            terms = case.derived(_terms)
            market.add_variables("charge", upper=case.fleet.max_charge_mw, where=stores)
            market.add_variables("discharge", upper=case.fleet.max_mw, where=stores)
            market.add_variables("level", terms["min_mwh"], terms["energy_mwh"], where=stores)
            market.add_variables("inflow", upper=terms["inflow_mw"], where=terms["inflow_mw"] > 0)
            market.add_variables("initial_level", terms["first_low"], terms["first_high"], where=stores)

    def mkt_constraints(self, market: Market) -> None:
        case, stores = market.case, market.case.fleet.is_storage
        if not stores.any():
            return
        terms, charge, level, initial = case.derived(_terms), market["charge"], market["level"], market["initial_level"]
        discharge = market["discharge"]
        market.add_constraints("storage_energy", market["energy"] == discharge - charge, where=stores)
        before = previous(level) + initial * (1.0 * (terms["interval"] == 1))
        gain = charge * terms["charge_efficiency"] - discharge / terms["discharge_efficiency"] + market["inflow"]
        market.add_constraints(
            "level", level == before * terms["kept"] + gain * case.horizon.hours, where=stores, unit="MWh"
        )
        _one_way_at_a_time(market, charge, discharge)

        last = terms["interval"] == case.horizon.count
        market.add_constraints("final_level_at_least", level >= terms["final_min_mwh"], where=stores & last, unit="MWh")
        market.add_constraints("final_level_at_most", level <= terms["final_max_mwh"], where=stores & last, unit="MWh")
        market.add_constraints("cyclic_level", level - initial == 0, where=terms["cyclic"] & last, unit="MWh")
        usable = (level - terms["min_mwh"]) * terms["discharge_efficiency"]
        market.stored_energy.limit("energy_behind_awards", usable >= 0, where=stores, only_if_used=True)
        space = (terms["energy_mwh"] - level) / terms["charge_efficiency"]
        market.storage_space.limit("space_behind_awards", space >= 0, where=stores, only_if_used=True)

    def mkt_objective(self, market: Market) -> None:
        if (bidding := _bidding(market.case)).any():
            blocks = market.add_blocks("charge_blocks", market.case.offers("charge"), -1.0)
            market.add_constraints("charge_blocks", market["charge"] == blocks.sum("block"), where=bidding)

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        stores = solution.case.fleet.is_storage
        if not stores.any():
            return {}
        level = solution.value("level")
        columns = {
            "start_mwh": level.shift(interval=1).fillna(solution.value("initial_level")),
            "end_mwh": level,
            "spill_mw": solution.case.derived(_terms)["inflow_mw"] - solution.value("inflow"),
        }
        return {
            "storage": xr.Dataset(columns).sel(resource=stores).to_dataframe(["resource", "interval"]).reset_index()
        }

    def mkt_recompute_totals(self, audit: Audit) -> None:
        stores = audit.case.fleet.is_storage
        audit.named["charge"] = charge = (-audit.energy).clip(min=0).where(stores, 0)
        if (bidding := _bidding(audit.case)).any():
            bids = audit.case.offers("charge")
            audit.add_cost(-area_under(bids, charge))
            audit.at_most("storage", "the charge", charge.where(bidding), bids["to_mw"].max("block"))
        audit.hold(up=stores, down=stores)

    def mkt_checks(self, audit: Audit) -> None:
        case, stores = audit.case, audit.case.fleet.is_storage
        if not stores.any():
            return
        terms = case.derived(_terms)
        start, end, spill = (
            audit.table("storage", name, ["resource", "interval"]) for name in ("start_mwh", "end_mwh", "spill_mw")
        )
        charge, discharge = audit.named["charge"], audit.energy.clip(min=0).where(stores)
        gain = (
            charge * terms["charge_efficiency"] - discharge / terms["discharge_efficiency"] + terms["inflow_mw"] - spill
        )
        audit.never("files", stores & (start + end + spill).isnull(), "storage.csv has no value")
        audit.equal("storage", "the level", end, start * terms["kept"] + gain * case.horizon.hours, 1e-4)
        audit.equal("storage", "the starting level", start, end.shift(interval=1).fillna(start), 1e-4)
        first, last = start.isel(interval=0, drop=True), end.isel(interval=-1, drop=True)
        up, down = (
            audit.used["stored_energy"] / terms["discharge_efficiency"],
            audit.used["storage_space"] * terms["charge_efficiency"],
        )
        for what, value, low, high in (
            ("the spill", spill, 0.0, terms["inflow_mw"]),
            ("the level", end, terms["min_mwh"] + up, terms["energy_mwh"] - down),
            ("the initial level", first, terms["first_low"], terms["first_high"]),
            ("the final level", last, terms["final_min_mwh"], terms["final_max_mwh"]),
            ("the gain over the cycle", (last - first).where(terms["cyclic"]), 0.0, 0.0),
            ("the charge", charge.where(charge > 1e-4), terms["min_charge_mw"], np.inf),
            ("the discharge", discharge.where(discharge > 1e-4), terms["min_discharge_mw"], np.inf),
        ):
            audit.at_least("storage", what, value, low)
            audit.at_most("storage", what, value, high)


def _one_way_at_a_time(market: Market, charge: Expression, discharge: Expression) -> None:
    """Without this, a negative price would pay a store to burn energy in its own losses."""
    fleet, terms = market.case.fleet, market.case.derived(_terms)
    stores = fleet.is_storage & (fleet.max_mw > -np.inf)
    stepped = stores & (terms["min_charge_mw"] + terms["min_discharge_mw"] > 0)
    charging: Expression = market.add_indicators("charges", stores & ~stepped)
    discharging: Expression = 1.0 * (stores & ~stepped) - charging
    if stepped.any():
        charging = charging + market.add_variables("charging", upper=1, where=stepped, integer=True)
        discharging = discharging + market.add_variables("discharging", upper=1, where=stepped, integer=True)
        market.add_constraints("one_way", charging + discharging <= 1, where=stepped)
        market.add_constraints("least_charge", charge >= charging * terms["min_charge_mw"], where=stepped)
        market.add_constraints("least_discharge", discharge >= discharging * terms["min_discharge_mw"], where=stepped)
    market.add_constraints("most_charge", charge <= charging * fleet.max_charge_mw, where=stores)
    market.add_constraints("most_discharge", discharge <= discharging * fleet.max_mw, where=stores)


def _bidding(case: Case) -> xr.DataArray:
    rows = case.table("offers")
    return case.fleet.is_storage & case.labels("resource").isin(rows.loc[rows["product"] == "charge", "resource"])


def _terms(case: Case) -> xr.Dataset:
    """The storage columns with their defaults, and the range of the level before the first interval."""
    terms = xr.Dataset({name: case.fleet.by_interval(name, DEFAULTS.get(name, 0.0)) for name in BY_INTERVAL})
    cyclic, initial = case.array("resources", "cyclic", False), case.array("resources", "initial_mwh")
    lowest = terms["min_mwh"].isel(interval=0, drop=True)
    return terms.assign(
        kept=(1 - terms["self_discharge_per_h"]) ** case.horizon.hours,
        inflow_mw=case.array("availability", "inflow_mw", 0.0),
        final_min_mwh=case.array("resources", "final_min_mwh", -np.inf),
        final_max_mwh=case.array("resources", "final_max_mwh", np.inf),
        cyclic=cyclic,
        first_low=initial.fillna(lowest.where(~cyclic, 0)),
        first_high=initial.fillna(lowest.where(~cyclic, terms["energy_mwh"].max("interval"))),
    )


def _problems(case: Case) -> Iterator[str]:
    resources, offers = case.table("resources"), case.table("offers")
    stores = resources.loc[resources["kind"] == "storage", "resource"]
    for table, columns in COLUMNS.items():
        rows = case.table(table)
        others = ~rows["resource"].isin(stores)
        for column in (column for column in columns if rows[column].notna().any()):
            wrong = others & rows[column].notna() & (rows[column] != DEFAULTS.get(column, 0))
            yield from faulty_rows(
                case, table, wrong, column, "'{resource}' is not storage. Set its kind, or leave this blank."
            )
        yield from faulty_rows(
            case, table, ~others & (rows["min_mw"] > 0), "min_mw", "for storage, give min_discharge_mw."
        )
    bids = offers["product"] == "charge"
    yield from faulty_rows(case, "offers", bids & ~offers["resource"].isin(stores), "product", "only storage charges.")
    yield from out_of_order(case, bids, -1.0, 0.0)


def _level_problems(case: Case) -> Iterator[str]:
    fleet, rows = case.fleet, case.table("resources")
    if not fleet.is_storage.any():
        return
    size, lowest = fleet.by_interval("energy_mwh"), fleet.by_interval("min_mwh", 0.0)
    unrated = fleet.by_interval("max_mw").isnull().any("interval") & ~fleet.offers_energy
    for wrong, column, advice in (
        (size.isnull().any("interval"), "energy_mwh", "storage needs its size. Give it."),
        (unrated, "max_mw", "storage needs its rate of discharge, or an energy offer. Give one."),
        ((lowest > size).any("interval"), "min_mwh", "the lowest level is above energy_mwh. Correct one of them."),
        (size.max("interval") < rows["initial_mwh"].to_numpy(), "initial_mwh", "it is above energy_mwh."),
        (size[:, -1] < rows["final_min_mwh"].to_numpy(), "final_min_mwh", "it is above energy_mwh."),
    ):
        yield from faulty_rows(case, "resources", wrong & fleet.is_storage, column, advice)
