"""Residual commitment: after the market, enough physical capacity to meet the forecast."""

import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Clear,
    Clearing,
    Market,
    Quantity,
    Rule,
    Settings,
    Solution,
    area_under,
    format_names,
    overriding,
)
from mkt_caiso_dame.eligibility import VIRTUAL
from mkt_caiso_dame.mitigation import Mitigation
from mkt_caiso_dame.plants import Plants
from mkt_caiso_dame.pricing_run import PricingRun
from mkt_caiso_dame.products import AT_LIMIT_MW
from mkt_caiso_dame.settings import DRAFT, caiso, keys


class ResidualCommitment(Rule):
    """A later pass meets the forecast without virtuals, on top of the market's commitment, schedules and awards."""

    id = "caiso_dame.residual_commitment"
    clause = f"{DRAFT}, 1.1"
    formula = r"\sum_i P_{it} = Forecast_t,\ u \ge u^{IFM},\ \text{cost } SUC + MLC + \rho (P - EN)^+ + \pi (EN - P)^+"
    needs = ("core.dispatch", "commitment")
    before = (Mitigation.id, PricingRun.id)
    reads = ("demand.forecast_mw", "resources.residual_price")
    settings = keys("residual", "enabled schedule_penalty")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return caiso(settings).residual.enabled

    def mkt_prepare(self, case: Case) -> None:
        if case.table("demand")["forecast_mw"].isna().any():
            case.assume("Where demand.forecast_mw is blank, the forecast is the fixed demand")
        if case.table("resources")["residual_price"].isna().any():
            case.assume("Where resources.residual_price is blank, it is 0")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        market = clear(case)
        mitigated = market.solution.case.table("caiso_mitigation")
        case = _against_the_forecast(case.replace(caiso_mitigation=mitigated), market.solution.case)
        without = [] if len(mitigated) else [Mitigation.id]
        residual = clear(case, name="residual commitment", without=without, adding=[_on_top_of(market.solution)])
        _warn_of_relaxations(market.solution.case, residual.solution.case)
        market.solution.market.define("residual", _report(market.solution, residual))
        return market

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        return {"caiso_residual": solution.market["residual"]}

    def mkt_checks(self, audit: Audit) -> None:
        """The pass is not solved again, so this checks only that it builds on the schedule."""
        case, check = audit.case, "residual commitment"
        on, mw, capacity = (
            audit.table("caiso_residual", name, ["resource", "interval"]) for name in ("on", "mw", "capacity_mw")
        )
        audit.at_least(check, "on", _by_plant(case, on.fillna(1)), _by_plant(case, audit.on))
        audit.equal(check, "capacity_mw", capacity, _capacity(case, mw.fillna(0), audit.energy, on))
        audit.at_most(check, "mw", mw, on.fillna(1) * case.fleet.upper)
        audit.at_least(check, "mw", mw, on.fillna(1) * case.fleet.lower)


def _physical(case: Case) -> xr.DataArray:
    return ~case.fleet.kind.isin(VIRTUAL)


def _by_plant(case: Case, values: Quantity) -> Quantity:
    """Give each configuration the sum over its plant, and leave the other resources as they are."""
    plants = Plants.of(case)
    return values * (1.0 * ~plants.configuration) + plants.together(values) if len(case.labels("plant")) else values


def _against_the_forecast(case: Case, cleared: Case) -> Case:
    """Return the case with the forecast for its demand, no virtuals, and no cost of energy above the minimum."""
    fleet, offers = cleared.fleet, case.table("offers")
    at_minimum = fleet.by_interval("min_load_cost").fillna(area_under(cleared.offers(), fleet.min_mw))
    absent = xr.zeros_like(fleet.upper).where(~_physical(case))
    changed = {
        "min_load_cost": at_minimum.where(fleet.has_status & (fleet.kind == "generator")),
        "min_mw": absent,
        "max_mw": absent,
    }
    demand, energy = case.table("demand"), offers["product"].isin(["energy", "charge"])
    resources, virtuals = case.table("resources"), case.labels("resource")[~_physical(case).to_numpy()]

    def without_virtuals(table: str) -> pd.DataFrame:
        return case.table(table)[~case.table(table)["resource"].isin(virtuals)]

    return case.replace(
        resources=resources.mask(
            resources["resource"].isin(virtuals).to_numpy()[:, None]
            & ~resources.columns.isin(["resource", "bus", "kind"])
        ),
        availability=overriding(without_virtuals("availability"), xr.Dataset(changed)),
        energy_limits=without_virtuals("energy_limits"),
        offers=offers.assign(price=offers["price"].mask(energy, 0.0), start_price=offers["start_price"].mask(energy)),
        demand=overriding(demand, xr.Dataset({"mw": case.array("demand", "forecast_mw")})),
    )


def _on_top_of(cleared: Solution) -> type[Rule]:
    class Protected(Rule):
        """What the market committed stays on, its awards stand, and its schedules are cut only at a penalty."""

        id = "caiso_dame.protected_schedules"
        needs = ("core.dispatch", "commitment", "reserve_offers")

        def mkt_constraints(self, market: Market) -> None:
            case, fleet, penalty = market.case, market.case.fleet, caiso(market.case).residual.schedule_penalty
            was_on = _by_plant(case, cleared.value("on").round())
            market.add_constraints(
                "stays_on", _by_plant(case, market["on"]) >= was_on, where=fleet.committable & (was_on > 0)
            )
            if (awards := market.get("award")) is not None:
                market.add_constraints("award_stands", awards == cleared.value("award"))
            physical = _physical(case).broadcast_like(fleet.upper)
            more, less = (market.add_variables(f"residual_{way}", where=physical) for way in ("up", "down"))
            change = _by_plant(case, market["energy"]) - _by_plant(case, cleared.value("energy"))
            market.add_constraints("residual_change", change - more + less == 0, where=physical)
            # Each configuration carries its whole plant's change, and so only a share of the cost.
            share = 1 / _by_plant(case, xr.ones_like(fleet.sign))
            price = case.array("resources", "residual_price", 0.0).where(fleet.sign > 0, penalty)
            market.add_cost(more * (price * share) + less * (penalty * share))

    return Protected


def _warn_of_relaxations(cleared: Case, residual: Case) -> None:
    key = ["constraint", "element", "interval"]
    before, after = (case.table("caiso_relaxations").set_index(key)["mw"] for case in (cleared, residual))
    more = after - before.reindex(after.index, fill_value=0)
    for name, mw in more[more > AT_LIMIT_MW].groupby("constraint"):
        cleared.warn(
            f"Residual commitment cannot meet the forecast: it relaxes {name} by up to {mw.max():.6g} MW more than "
            f"the market did, in interval {format_names(mw.index.unique('interval').astype(int))}."
        )


def _capacity(case: Case, mw: xr.DataArray, scheduled: xr.DataArray, on: xr.DataArray) -> xr.DataArray:
    """Return what each supplier adds to its schedule. A plant's falls to the configuration that is on."""
    added: xr.DataArray = _by_plant(case, mw - scheduled).clip(min=0)
    return added.where((on != 0) & (case.fleet.sign > 0), 0).where(_physical(case))


def _report(cleared: Solution, residual: Clearing) -> xr.Dataset:
    case, mw = cleared.case, residual.solution.value("energy")
    on = residual.solution.value("on").round().where(case.fleet.has_status)
    columns = {
        "on": on,
        "mw": mw,
        "capacity_mw": _capacity(case, mw, cleared.value("energy"), on),
        "price": residual.prices.lmp.sel(bus=case.fleet.bus).drop_vars("bus").clip(min=0),
    }
    return xr.Dataset(columns).where(_physical(case))
