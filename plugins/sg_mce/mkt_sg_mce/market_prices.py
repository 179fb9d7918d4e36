"""Settlement prices (D.24): each generator's MEP and the loads' USEP, with the totals of D.25."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Prices, Rule, Solution, names_where
from mkt_sg_mce.cleared_schedule import ClearedSchedule, per_mw, weighted_sum
from mkt_sg_mce.multi_unit import unit_proportions
from mkt_sg_mce.price_limits import PriceLimits
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.table_audit import check_table


class MarketPrices(Rule):
    """Generators are paid their nodal price (MEP). Loads pay the load-weighted mean of the nodal prices (USEP)."""

    id = "sg_mce.market_prices"
    clause = f"{APPENDIX}, D.23, D.24.1, D.24.6 and D.25"
    formula = r"USEP = \sum_n W_n NSP_n / \sum_n W_n,\ MEP_g = \text{limit}(\sum_u \phi_u \pi_{n(u)} / \sum_u \phi_u)"
    needs = ("core.dispatch", PriceLimits.id)
    settings = setting_keys("energy", "load_bid")

    def mkt_prepare(self, case: Case) -> None:
        if names := names_where((case.fleet.sign > 0) & (case.fleet.lower < 0).any("interval")):
            case.assume(f"A supplier's withdrawal settles at its MEP, and is neither load nor generation: {names}")
        if names := names_where((case.demand < 0).any("interval")):
            case.assume(f"Negative demand is neither load nor generation: bus {names}")

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        case, schedule = solution.case, ClearedSchedule.from_solution(solution, prices)
        tables = _result_tables(schedule, solution.market.get("price_max", sg_settings(case).energy.price_max))
        net_benefit = _value_of_fixed_demand(case) - solution.objective / case.horizon.hours  # D.25.1.12
        tables["sg_system"]["net_benefit"] = net_benefit
        prices.pay(solution.market["energy"] * _settlement_price_minus_lmp(schedule, tables))
        return tables

    def mkt_checks(self, audit: Audit) -> None:
        case, schedule = audit.case, ClearedSchedule.from_audit(audit)
        tables = _result_tables(schedule, audit.named["price_max"])
        for name, table in tables.items():
            check_table(audit, name, table)
        audit.pay(audit.energy * _settlement_price_minus_lmp(schedule, tables))
        net_benefit = audit.table("sg_system", "net_benefit", ["interval"]).sum(skipna=False)
        expected = _value_of_fixed_demand(case).sum() - audit.objective / case.horizon.hours
        audit.equal("sg_system", "the sum of net_benefit", net_benefit, expected, 0.01)


def _value_of_fixed_demand(case: Case) -> xr.DataArray:
    """Return the constant term of NetBenefit, which the cost-minimising objective leaves out."""
    return sg_settings(case).energy.load_bid * case.demand.clip(min=0).sum("bus")


def _market_energy_price(schedule: ClearedSchedule, price_max: xr.DataArray | float) -> xr.DataArray:
    """Return each supplier's MEP over (resource, interval)."""
    case = schedule.case
    mep = schedule.price.sel(bus=case.fleet.bus).drop_vars("bus")  # D.24.1.1
    if schedule.get("unit_flow") is not None:
        # D.24.1.2: average the duals at the connected units' nodes, and then apply the price limits
        proportion = unit_proportions(case)
        unit_price = schedule.raw_price.sel(bus=case.array("sg_units", "bus")).drop_vars("bus")
        mean = weighted_sum(unit_price, proportion, "unit").where(proportion.notnull().all("unit"))
        multi_unit_mep = mean.clip(sg_settings(case).energy.price_min, price_max).reindex(resource=mep["resource"])
        mep = mep.where(~mep["resource"].isin(proportion["resource"]), multi_unit_mep)
    return mep.where(case.fleet.sign > 0)


def _settlement_price_minus_lmp(schedule: ClearedSchedule, tables: dict[str, xr.Dataset]) -> xr.DataArray:
    """Return what a supplier's MEP, or a load's USEP, adds to the price at its bus, at which the core settles."""
    fleet = schedule.case.fleet
    settlement_price = tables["sg_facilities"]["mep"].where(fleet.kind != "load", tables["sg_system"]["usep"])
    return (settlement_price - schedule.price.sel(bus=fleet.bus).drop_vars("bus")).fillna(0)


def _result_tables(schedule: ClearedSchedule, price_max: xr.DataArray | float) -> dict[str, xr.Dataset]:
    case, fleet = schedule.case, schedule.case.fleet
    mep, usep, load = _market_energy_price(schedule, price_max), schedule.usep(), schedule.load.sum("bus")
    supply = schedule.energy.where(fleet.sign > 0)  # Negative while storage charges
    generation = supply.fillna(0).clip(min=0)
    exports = Grid.of(case).at_buses(-schedule.energy.where(fleet.kind == "export", 0), fleet.bus)
    slacks = {f"{name}_mw": schedule.balance_slack(name) for name in ("shortfall", "surplus")}  # D.25.1.3, D.25.1.4
    system = {
        "usep": usep,  # D.24.6
        "heur": per_mw(weighted_sum(mep, supply.fillna(0), "resource") - usep * load, load),  # D.25.1.13
        "pseudo_mep": per_mw(weighted_sum(mep, generation, "resource"), generation.sum("resource")),  # D.24.1.3
        "load_mw": load,  # D.25.1.1
        "generation_mw": generation.where(fleet.kind != "import").sum("resource"),  # D.25.1.2
        "curtailed_mw": schedule.curtailed_load,  # D.25.1.2B
        "loss_mw": _total_losses(schedule, like=load),  # D.25.1.2C
    }
    nodes = {"price": schedule.price, "raw_price": schedule.raw_price, "load_mw": schedule.load + exports}
    return {
        "sg_system": xr.Dataset(system | {name: mw.sum("bus") for name, mw in slacks.items()}),
        "sg_nodes": xr.Dataset(nodes | slacks),
        "sg_facilities": xr.Dataset({"mep": mep, "mw": supply}),
    }


def _total_losses(schedule: ClearedSchedule, like: xr.DataArray) -> xr.DataArray:
    """Return each period's losses; NaN if a rule other than `sg_mce.losses` models them."""
    if (loss := schedule.get("line_loss")) is not None:
        return loss.sum("branch")
    return xr.full_like(like, 0 if schedule.case.settings.losses.method == "none" else np.nan)
