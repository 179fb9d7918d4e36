"""The counterfactual solve with no curtailment (D.22A), its price CUSEP, and the load curtailment price LCP."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Clear, Clearing, Rule, Solution
from mkt_sg_mce.cleared_schedule import ZERO_MW, ClearedSchedule, per_mw
from mkt_sg_mce.market_prices import MarketPrices
from mkt_sg_mce.restricted_bids import RestrictedBids, has_restricted_bid
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings

# Multiples of VoLL, in D.22A.2 and D.24.9.1.
FIRM_BID_MULTIPLE = 10
SCARCITY_PRICE_MULTIPLE = 0.9
TEMPORARY_CAP = "sg_mce.temporary_cap"


class Counterfactual(Rule):
    """A period with curtailment is re-solved with restricted bids at 10 x VoLL. LCP shares the consumers' saving."""

    id = "sg_mce.counterfactual"
    clause = f"{APPENDIX}, D.22A and D.24.8 to D.24.10"
    formula = r"LCP = \min\big(\bar\pi,\ s\, (CUSEP - USEP)^+ (1 - v) \sum_n P_n / \sum_p C_p\big)"
    needs = (RestrictedBids.id, MarketPrices.id)
    settings = (*setting_keys("energy", "voll"), *setting_keys("loads", "provider_share vested_share"))

    def mkt_prepare(self, case: Case) -> None:
        if not has_restricted_bid(case).any():
            return
        energy = sg_settings(case).energy
        if not np.isclose(energy.price_max, SCARCITY_PRICE_MULTIPLE * energy.voll):
            case.warn("sg_mce.energy.price_max is not 0.9 of sg_mce.energy.voll, as D.24.9 takes it to be.")
        case.assume("The load curtailment price shares the saving over the curtailed load; this is unverified")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        clearing = clear(case)
        actual, market = ClearedSchedule.from_solution(clearing.solution, clearing.prices), clearing.solution.market
        if (actual.curtailed_load > ZERO_MW).any():  # D.22A.2
            # The actual run's temporary price cap applies to CUSEP; the counterfactual must not trigger its own.
            rerun = clear(_with_firm_bids(case), name="counterfactual", after=clearing, without=[TEMPORARY_CAP])
            counterfactual = ClearedSchedule.from_solution(rerun.solution, rerun.prices)
            market.define("counterfactual", _result_table(actual, counterfactual, market.get("price_max", np.inf)))
        return clearing

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        table = solution.market.get("counterfactual")
        return {} if table is None else {"sg_counterfactual": table}

    def mkt_checks(self, audit: Audit) -> None:
        """Check LCP against the reported CUSEP, which is trusted because an audit solves nothing."""
        actual = ClearedSchedule.from_audit(audit)
        if not (has_curtailment := actual.curtailed_load > 1e-4).any():
            return
        cusep, lcp, shortfall = (
            audit.table("sg_counterfactual", name, ["interval"]) for name in ("cusep", "lcp", "shortfall_mw")
        )
        audit.never("counterfactual", has_curtailment & shortfall.isnull(), "load is curtailed, but it has no row")
        expected = _load_curtailment_price(actual, cusep)
        # LCP magnifies the rounding of the published prices by load / curtailed load.
        rounding = per_mw(1e-6 * actual.load.sum("bus"), actual.curtailed_load).fillna(0)
        audit.equal("counterfactual", "lcp", lcp, expected, 1e-3 + 1e-5 * expected.fillna(0) + rounding)


def _with_firm_bids(case: Case) -> Case:
    """Return the case with every restricted bid priced at 10 x VoLL (D.22A.2)."""
    offers, firm_price = case.table("offers"), FIRM_BID_MULTIPLE * sg_settings(case).energy.voll
    loads = case.labels("resource")[has_restricted_bid(case).to_numpy()]
    bids = offers["resource"].isin(loads) & (offers["product"] == "energy")
    price, start_price = offers["price"].mask(bids, firm_price), offers["start_price"].mask(bids)
    return case.replace(offers=offers.assign(price=price, start_price=start_price))


def _result_table(
    actual: ClearedSchedule, counterfactual: ClearedSchedule, price_max: xr.DataArray | float
) -> xr.Dataset:
    voll, shortfall = sg_settings(actual.case).energy.voll, counterfactual.balance_slack("shortfall").sum("bus")
    # D.24.8
    cusep = counterfactual.usep(counterfactual.price.clip(max=price_max))
    # D.24.9
    scarcity_price = SCARCITY_PRICE_MULTIPLE * voll
    both_at_limit = (abs(cusep - scarcity_price) < 1e-6) & (abs(actual.usep() - scarcity_price) < 1e-6)
    cusep = cusep.where(~(both_at_limit & (shortfall > ZERO_MW)), voll)
    table = xr.Dataset({"cusep": cusep, "lcp": _load_curtailment_price(actual, cusep), "shortfall_mw": shortfall})
    return table.where(actual.curtailed_load > ZERO_MW)


def _load_curtailment_price(actual: ClearedSchedule, cusep: xr.DataArray) -> xr.DataArray:
    """Return LCP (D.24.10). Its formula is in Appendix 6L, which we have not seen, so this is unverified."""
    settings = sg_settings(actual.case)
    saving = (cusep - actual.usep()).clip(min=0) * actual.load.sum("bus") * (1 - settings.loads.vested_share)
    return per_mw(saving * settings.loads.provider_share, actual.curtailed_load).clip(max=settings.energy.price_max)
