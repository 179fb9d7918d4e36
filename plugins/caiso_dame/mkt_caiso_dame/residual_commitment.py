"""Residual unit commitment (RUC): physical capacity for the demand forecast, on top of the forward market (IFM)."""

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
from mkt_caiso_dame.multi_stage_plants import Plants
from mkt_caiso_dame.pricing_run import PricingRun
from mkt_caiso_dame.products import TOLERANCE_MW, at_resources
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys


class ResidualCommitment(Rule):
    """RUC meets the demand forecast without virtual bids, on top of the IFM's commitment, schedules and awards."""

    id = "caiso_dame.residual_commitment"
    clause = f"{DRAFT}, 1.1"
    formula = r"\sum_i P_{it} = Forecast_t,\ u \ge u^{IFM},\ \text{cost } SUC + MLC + \rho (P - EN)^+ + \pi (EN - P)^+"
    needs = ("core.dispatch", "commitment")
    before = (Mitigation.id, PricingRun.id)
    reads = ("demand.forecast_mw", "resources.residual_price")
    settings = setting_keys("residual", "enabled schedule_penalty")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return caiso_settings(settings).residual.enabled

    def mkt_prepare(self, case: Case) -> None:
        if case.table("demand")["forecast_mw"].isna().any():
            case.assume("Where demand.forecast_mw is blank, the forecast is the fixed demand")
        if case.table("resources")["residual_price"].isna().any():
            case.assume("Where resources.residual_price is blank, it is 0")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        ifm = clear(case)
        mitigated = ifm.solution.case.table("caiso_mitigation")
        case = _ruc_case(case.replace(caiso_mitigation=mitigated), ifm.solution.case)
        without = [] if len(mitigated) else [Mitigation.id]
        ruc = clear(case, name="residual commitment", without=without, adding=[_protection_rule(ifm.solution)])
        _warn_of_relaxations(ifm.solution.case, ruc.solution.case)
        ifm.solution.market.define("residual", _result_table(ifm.solution, ruc))
        return ifm

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        return {"caiso_residual": solution.market["residual"]}

    def mkt_checks(self, audit: Audit) -> None:
        """RUC is not solved again, so this checks only that its result is consistent with the IFM's."""
        case, check = audit.case, "residual commitment"
        on, mw, capacity = (
            audit.table("caiso_residual", name, ["resource", "interval"]) for name in ("on", "mw", "capacity_mw")
        )
        audit.at_least(check, "on", _by_plant(case, on.fillna(1)), _by_plant(case, audit.on))
        audit.equal(check, "capacity_mw", capacity, _ruc_capacity(case, mw.fillna(0), audit.energy, on))
        audit.at_most(check, "mw", mw, on.fillna(1) * case.fleet.upper)
        audit.at_least(check, "mw", mw, on.fillna(1) * case.fleet.lower)


def _protection_rule(ifm: Solution) -> type[Rule]:
    class ProtectedSchedules(Rule):
        """Units committed in the IFM are must-run, awards are fixed, and schedules are reduced only at a penalty."""

        id = "caiso_dame.protected_schedules"
        needs = ("core.dispatch", "commitment", "reserve_offers")

        def mkt_constraints(self, market: Market) -> None:
            case, fleet = market.case, market.case.fleet
            # 1.1:  u >= u(IFM), for a multi-stage plant in any configuration
            on, ifm_on = _by_plant(case, market["on"]), _by_plant(case, ifm.value("on").round())
            market.add_constraints("stays_on", on >= ifm_on, where=fleet.committable & (ifm_on > 0))
            # 1.1:  award = award(IFM)
            if (awards := market.get("award")) is not None:
                market.add_constraints("award_stands", awards == ifm.value("award"))
            # 1.1:  P - EN(IFM) = up - down, with `up` at the RUC bid and `down` at the penalty
            physical = _is_physical(case).broadcast_like(fleet.upper)
            up, down = (market.add_variables(f"residual_{direction}", where=physical) for direction in ("up", "down"))
            change = _by_plant(case, market["energy"]) - _by_plant(case, ifm.value("energy"))
            market.add_constraints("residual_change", change - up + down == 0, where=physical)
            # Each configuration carries its whole plant's change, and so only a share of the cost.
            share, penalty = (
                1 / _by_plant(case, xr.ones_like(fleet.sign)),
                caiso_settings(case).residual.schedule_penalty,
            )
            bid = case.array("resources", "residual_price", 0.0).where(fleet.sign > 0, penalty)
            market.add_cost(up * (bid * share) + down * (penalty * share))

    return ProtectedSchedules


def _is_physical(case: Case) -> xr.DataArray:
    return ~case.fleet.kind.isin(VIRTUAL)


def _by_plant(case: Case, values: Quantity) -> Quantity:
    """Give each configuration its plant's total, and leave the other resources' values as they are."""
    plants = Plants.of(case)
    return values * (1.0 * ~plants.is_configuration) + plants.plant_sum(values) if len(case.labels("plant")) else values


def _ruc_case(case: Case, ifm: Case) -> Case:
    """Return the case with the forecast as its demand, virtuals at 0 MW, and no cost of energy above minimum load."""
    fleet, offers, resources = ifm.fleet, case.table("offers"), case.table("resources")
    min_load_cost = fleet.by_interval("min_load_cost").fillna(area_under(ifm.offers(), fleet.min_mw))
    zero_if_virtual = xr.zeros_like(fleet.upper).where(~_is_physical(case))
    overrides = {
        "min_load_cost": min_load_cost.where(fleet.has_status & (fleet.kind == "generator")),
        "min_mw": zero_if_virtual,
        "max_mw": zero_if_virtual,
    }
    energy, virtuals = (
        offers["product"].isin(["energy", "charge"]),
        case.labels("resource")[~_is_physical(case).to_numpy()],
    )
    virtual_data = resources["resource"].isin(virtuals).to_numpy()[:, None] & ~resources.columns.isin(
        ["resource", "bus", "kind"]
    )

    def without_virtuals(table: str) -> pd.DataFrame:
        return case.table(table)[~case.table(table)["resource"].isin(virtuals)]

    return case.replace(
        resources=resources.mask(virtual_data),
        availability=overriding(without_virtuals("availability"), xr.Dataset(overrides)),
        energy_limits=without_virtuals("energy_limits"),
        offers=offers.assign(price=offers["price"].mask(energy, 0.0), start_price=offers["start_price"].mask(energy)),
        demand=overriding(case.table("demand"), xr.Dataset({"mw": case.array("demand", "forecast_mw")})),
    )


def _warn_of_relaxations(ifm: Case, ruc: Case) -> None:
    key = ["constraint", "element", "interval"]
    before, after = (case.table("caiso_relaxations").set_index(key)["mw"] for case in (ifm, ruc))
    increase = after - before.reindex(after.index, fill_value=0)
    for name, mw in increase[increase > TOLERANCE_MW].groupby("constraint"):
        ifm.warn(
            f"Residual unit commitment cannot meet the forecast: it relaxes {name} by up to {mw.max():.6g} MW more "
            f"than the market did, in interval {format_names(mw.index.unique('interval').astype(int))}."
        )


def _ruc_capacity(case: Case, ruc_mw: xr.DataArray, ifm_mw: xr.DataArray, on: xr.DataArray) -> xr.DataArray:
    """Return each supplier's MW above its IFM schedule. A plant's MW go to the configuration that is online."""
    added: xr.DataArray = _by_plant(case, ruc_mw - ifm_mw).clip(min=0)
    return added.where((on != 0) & (case.fleet.sign > 0), 0).where(_is_physical(case))


def _result_table(ifm: Solution, ruc: Clearing) -> xr.Dataset:
    case, mw = ifm.case, ruc.solution.value("energy")
    on = ruc.solution.value("on").round().where(case.fleet.has_status)
    columns = {
        "on": on,
        "mw": mw,
        "capacity_mw": _ruc_capacity(case, mw, ifm.value("energy"), on),
        "price": at_resources(case, ruc.prices.lmp).clip(min=0),
    }
    return xr.Dataset(columns).where(_is_physical(case))
