"""Energy storage: charge, discharge and state of charge (SOC)."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Rule, Solution, area_under, names_where, previous, refuse
from mkt.rules.storage_input import COLUMNS, DEFAULTS, input_problems, soc_problems, storage_parameters


class Storage(Rule):
    """Storage charges or discharges, never both at once, and its state of charge must sustain its reserve awards.

    p is injection, d discharge, c charge and e the state of charge at the end of an interval of h hours. sigma is the
    self-discharge per hour, eta the efficiencies, and i the part of the inflow I that is not spilled. The binaries x
    and y choose charging or discharging. E^up and E^dn are the MWh that reserve awards need. e_0 is `initial_mwh`, and
    equals the final e_T if the storage is `cyclic`. V is the area under the charge bid, and `core.energy_offers`
    prices d. The binaries, the bid and the reserve terms are mkt's additions.
    """

    id = "core.storage"
    clause = "PyPSA manual, storage unit constraints"
    formula = (
        r"p_{rt} = d_{rt} - c_{rt},\quad "
        r"e_{rt} = (1 - \sigma_{rt})^h e_{r,t-1} + h (\eta^c_{rt} c_{rt} - d_{rt} / \eta^d_{rt} + i_{rt}),\quad "
        r"0 \le i_{rt} \le I_{rt},\quad C^{\min}_{rt} x_{rt} \le c_{rt} \le C^{\max}_{rt} x_{rt},\quad "
        r"D^{\min}_{rt} y_{rt} \le d_{rt} \le D^{\max}_{rt} y_{rt},\quad x_{rt} + y_{rt} \le 1,\quad "
        r"e^{\min}_{rt} + E^{up}_{rt} / \eta^d_{rt} \le e_{rt} \le e^{\max}_{rt} - \eta^c_{rt} E^{dn}_{rt},\quad "
        r"e^{\text{final min}}_r \le e_{rT} \le e^{\text{final max}}_r,\quad \text{cost } -V_{rt}(c_{rt})"
    )
    slots = ("storage",)
    needs = ("core.dispatch",)
    reads = ("offers", *(f"{table}.{column}" for table, columns in COLUMNS.items() for column in columns))

    def mkt_prepare(self, case: Case) -> None:
        refuse(input_problems(case))
        refuse(soc_problems(case))
        fleet = case.fleet
        if not fleet.is_storage.any():
            return
        for column, default in (DEFAULTS | {"max_charge_mw": "max_mw"}).items():
            if names := names_where(fleet.is_storage & fleet.by_interval(column).isnull().any("interval")):
                case.assume(f"resources.{column} = {default}: {names}")
        acyclic = fleet.is_storage & ~case.array("resources", "cyclic", False)
        if names := names_where(acyclic & case.array("resources", "initial_mwh").isnull()):
            case.assume(f"resources.initial_mwh = the minimum state of charge: {names}")
        if names := names_where(acyclic & case.array("resources", "final_min_mwh").isnull()):
            case.assume(f"Stored energy has no value after the horizon, so the storage may end empty: {names}")
        if names := names_where(fleet.is_storage & ~fleet.offers_energy):
            case.assume(f"No energy offer, so discharging costs nothing: {names}")

    def mkt_variables(self, market: Market) -> None:
        case, is_storage = market.case, market.case.fleet.is_storage
        if is_storage.any():
            data = case.derived(storage_parameters)
            market.add_variables("charge", upper=case.fleet.max_charge_mw, where=is_storage)
            market.add_variables("discharge", upper=case.fleet.max_mw, where=is_storage)
            market.add_variables("level", data["min_mwh"], data["energy_mwh"], where=is_storage)
            market.add_variables("inflow", upper=data["inflow_mw"], where=data["inflow_mw"] > 0)
            market.add_variables("initial_level", data["min_initial_mwh"], data["max_initial_mwh"], where=is_storage)

    def mkt_constraints(self, market: Market) -> None:
        case, is_storage = market.case, market.case.fleet.is_storage
        if not is_storage.any():
            return
        data, hours = case.derived(storage_parameters), case.horizon.hours
        charge, discharge, soc, initial = (market[name] for name in ("charge", "discharge", "level", "initial_level"))
        market.add_constraints("storage_energy", market["energy"] == discharge - charge, where=is_storage)

        previous_soc = previous(soc) + initial * (1.0 * (data["interval"] == 1))
        gain = charge * data["charge_efficiency"] - discharge / data["discharge_efficiency"] + market["inflow"]
        soc_balance = soc == previous_soc * data["retention"] + gain * hours
        market.add_constraints("level", soc_balance, where=is_storage, unit="MWh")
        _forbid_simultaneous_charge_and_discharge(market, charge, discharge)

        last = data["interval"] == case.horizon.count
        at_end = is_storage & last
        market.add_constraints("final_level_at_least", soc >= data["final_min_mwh"], where=at_end, unit="MWh")
        market.add_constraints("final_level_at_most", soc <= data["final_max_mwh"], where=at_end, unit="MWh")
        market.add_constraints("cyclic_level", soc - initial == 0, where=data["cyclic"] & last, unit="MWh")

        # The shared sums take E^up from the usable energy, and E^dn from the free space.
        usable = (soc - data["min_mwh"]) * data["discharge_efficiency"]
        market.stored_energy.limit("energy_behind_awards", usable >= 0, where=is_storage, only_if_used=True)
        space = (data["energy_mwh"] - soc) / data["charge_efficiency"]
        market.storage_space.limit("space_behind_awards", space >= 0, where=is_storage, only_if_used=True)

    def mkt_objective(self, market: Market) -> None:
        if (has_bid := _has_charge_bid(market.case)).any():
            blocks = market.add_blocks("charge_blocks", market.case.offers("charge"), -1.0)
            market.add_constraints("charge_blocks", market["charge"] == blocks.sum("block"), where=has_bid)

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        is_storage = solution.case.fleet.is_storage
        if not is_storage.any():
            return {}
        soc = solution.value("level")
        columns = {
            "start_mwh": soc.shift(interval=1).fillna(solution.value("initial_level")),
            "end_mwh": soc,
            "spill_mw": solution.case.derived(storage_parameters)["inflow_mw"] - solution.value("inflow"),
        }
        return {
            "storage": xr.Dataset(columns).sel(resource=is_storage).to_dataframe(["resource", "interval"]).reset_index()
        }

    def mkt_recompute_totals(self, audit: Audit) -> None:
        is_storage = audit.case.fleet.is_storage
        audit.named["charge"] = charge = (-audit.energy).clip(min=0).where(is_storage, 0)
        if (has_bid := _has_charge_bid(audit.case)).any():
            bids = audit.case.offers("charge")
            audit.add_cost(-area_under(bids, charge))
            audit.at_most("storage", "the charge", charge.where(has_bid), bids["to_mw"].max("block"))
        audit.hold(up=is_storage, down=is_storage)

    def mkt_checks(self, audit: Audit) -> None:
        case, is_storage = audit.case, audit.case.fleet.is_storage
        if not is_storage.any():
            return
        data = case.derived(storage_parameters)
        start, end, spill = (
            audit.table("storage", name, ["resource", "interval"]) for name in ("start_mwh", "end_mwh", "spill_mw")
        )
        charge, discharge = audit.named["charge"], audit.energy.clip(min=0).where(is_storage)
        gain = charge * data["charge_efficiency"] - discharge / data["discharge_efficiency"] + data["inflow_mw"] - spill
        audit.never("files", is_storage & (start + end + spill).isnull(), "storage.csv has no value")
        audit.equal("storage", "the state of charge", end, start * data["retention"] + gain * case.horizon.hours, 1e-4)
        audit.equal("storage", "the starting state of charge", start, end.shift(interval=1).fillna(start), 1e-4)
        first, last = start.isel(interval=0, drop=True), end.isel(interval=-1, drop=True)
        up, down = (
            audit.used["stored_energy"] / data["discharge_efficiency"],
            audit.used["storage_space"] * data["charge_efficiency"],
        )
        for what, value, low, high in (
            ("the spill", spill, 0.0, data["inflow_mw"]),
            ("the state of charge", end, data["min_mwh"] + up, data["energy_mwh"] - down),
            ("the initial state of charge", first, data["min_initial_mwh"], data["max_initial_mwh"]),
            ("the final state of charge", last, data["final_min_mwh"], data["final_max_mwh"]),
            ("the gain over the cycle", (last - first).where(data["cyclic"]), 0.0, 0.0),
            ("the charge", charge.where(charge > 1e-4), data["min_charge_mw"], np.inf),
            ("the discharge", discharge.where(discharge > 1e-4), data["min_discharge_mw"], np.inf),
        ):
            audit.at_least("storage", what, value, low)
            audit.at_most("storage", what, value, high)


def _forbid_simultaneous_charge_and_discharge(market: Market, charge: Expression, discharge: Expression) -> None:
    """Add the binaries x and y. Without them, a negative LMP would pay storage to dissipate energy in its losses."""
    fleet, data = market.case.fleet, market.case.derived(storage_parameters)
    is_storage = fleet.is_storage & (fleet.max_mw > -np.inf)
    has_min_rate = is_storage & (data["min_charge_mw"] + data["min_discharge_mw"] > 0)
    # With no minimum rate, y = 1 - x, and x may stay fractional in the pricing run.
    charging: Expression = market.add_indicators("charges", is_storage & ~has_min_rate)
    discharging: Expression = 1.0 * (is_storage & ~has_min_rate) - charging
    if has_min_rate.any():
        charging = charging + market.add_variables("charging", upper=1, where=has_min_rate, integer=True)
        discharging = discharging + market.add_variables("discharging", upper=1, where=has_min_rate, integer=True)
        market.add_constraints("one_way", charging + discharging <= 1, where=has_min_rate)
        market.add_constraints("least_charge", charge >= charging * data["min_charge_mw"], where=has_min_rate)
        market.add_constraints(
            "least_discharge", discharge >= discharging * data["min_discharge_mw"], where=has_min_rate
        )
    market.add_constraints("most_charge", charge <= charging * fleet.max_charge_mw, where=is_storage)
    market.add_constraints("most_discharge", discharge <= discharging * fleet.max_mw, where=is_storage)


def _has_charge_bid(case: Case) -> xr.DataArray:
    rows = case.table("offers")
    return case.fleet.is_storage & case.labels("resource").isin(rows.loc[rows["product"] == "charge", "resource"])
