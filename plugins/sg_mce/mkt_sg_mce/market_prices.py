"""The prices that facilities and loads settle at, and the totals that are reported with them."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Prices, Rule, Solution, names_where
from mkt_sg_mce.multi_unit import unit_shares
from mkt_sg_mce.outcome import Outcome, ratio, weighted
from mkt_sg_mce.prices import PriceLimits
from mkt_sg_mce.reports import check_table
from mkt_sg_mce.settings import APPENDIX, keys, sg


class MarketPrices(Rule):
    """Generators are paid the price at their nodes, and loads pay one price: the mean over the load that is served."""

    id = "sg_mce.market_prices"
    clause = f"{APPENDIX}, D.23, D.24.1, D.24.6 and D.25"
    formula = r"USEP = \sum_n W_n NSP_n / \sum_n W_n,\ MEP_g = \text{limit}(\sum_u \phi_u \pi_{n(u)} / \sum_u \phi_u)"
    needs = ("core.dispatch", PriceLimits.id)
    settings = keys("energy", "load_bid")

    def mkt_prepare(self, case: Case) -> None:
        if names := names_where((case.fleet.sign > 0) & (case.fleet.lower < 0).any("interval")):
            case.assume(f"What it withdraws is paid for at its MEP, and is neither load nor generation: {names}")
        if names := names_where((case.demand < 0).any("interval")):
            case.assume(f"Negative demand is neither load nor generation: bus {names}")

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        case, outcome = solution.case, Outcome.of(solution, prices)
        tables = _tables(outcome, solution.market.get("price_max", sg(case).energy.price_max))
        tables["sg_system"]["net_benefit"] = _value_of_demand(case) - solution.objective / case.horizon.hours
        prices.pay(solution.market["energy"] * _beyond_bus_price(outcome, tables))
        return tables

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        for name, table in (tables := _tables(outcome := Outcome.audited(audit), audit.named["price_max"])).items():
            check_table(audit, name, table)
        audit.pay(audit.energy * _beyond_bus_price(outcome, tables))
        benefit = audit.table("sg_system", "net_benefit", ["interval"]).sum(skipna=False)
        expected = _value_of_demand(case).sum() - audit.objective / case.horizon.hours
        audit.equal("sg_system", "the sum of net_benefit", benefit, expected, 0.01)


def _value_of_demand(case: Case) -> xr.DataArray:
    return sg(case).energy.load_bid * case.demand.clip(min=0).sum("bus")


def _mep(outcome: Outcome, highest: xr.DataArray | float) -> xr.DataArray:
    case = outcome.case
    price = outcome.price.sel(bus=case.fleet.bus).drop_vars("bus")
    if outcome.optional("unit_flow") is not None:
        shares = unit_shares(case)
        at_units = outcome.raw_price.sel(bus=case.array("sg_units", "bus")).drop_vars("bus")
        mean = weighted(at_units, shares, "unit").where(shares.notnull().all("unit"))
        limited = mean.clip(sg(case).energy.price_min, highest).reindex(resource=price["resource"])
        price = price.where(~price["resource"].isin(shares["resource"]), limited)
    return price.where(case.fleet.sign > 0)


def _beyond_bus_price(outcome: Outcome, tables: dict[str, xr.Dataset]) -> xr.DataArray:
    """Return by how much a facility's MEP, or for a load the USEP, is above the price at its bus."""
    fleet = outcome.case.fleet
    own = tables["sg_facilities"]["mep"].where(fleet.kind != "load", tables["sg_system"]["usep"])
    return (own - outcome.price.sel(bus=fleet.bus).drop_vars("bus")).fillna(0)


def _tables(outcome: Outcome, highest: xr.DataArray | float) -> dict[str, xr.Dataset]:
    case, kind = outcome.case, outcome.case.fleet.kind
    generation, mep, usep = outcome.energy.where(case.fleet.sign > 0), _mep(outcome, highest), outcome.usep()
    paid, load = weighted(mep, generation.fillna(0), "resource"), outcome.load.sum("bus")
    made = generation.fillna(0).clip(min=0)
    exports = Grid.of(case).at_buses(-outcome.energy.where(kind == "export", 0), case.fleet.bus)
    slacks = {f"{name}_mw": outcome.at_buses(name) for name in ("shortfall", "surplus")}
    loss = outcome.optional("line_loss")
    system = {
        "usep": usep,
        "heur": ratio(paid - usep * load, load),
        "pseudo_mep": ratio(weighted(mep, made, "resource"), made.sum("resource")),
        "load_mw": load,
        "generation_mw": made.where(kind != "import").sum("resource"),
        "curtailed_mw": outcome.curtailed,
        "loss_mw": xr.full_like(load, 0 if case.settings.losses.method == "none" else np.nan)
        if loss is None
        else loss.sum("branch"),
    }
    nodes = {"price": outcome.price, "raw_price": outcome.raw_price, "load_mw": outcome.load + exports}
    return {
        "sg_system": xr.Dataset(system | {name: mw.sum("bus") for name, mw in slacks.items()}),
        "sg_nodes": xr.Dataset(nodes | slacks),
        "sg_facilities": xr.Dataset({"mep": mep, "mw": generation}),
    }
