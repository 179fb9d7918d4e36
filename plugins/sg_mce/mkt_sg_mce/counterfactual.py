"""What the price would have been had no load been curtailed, and what curtailment is paid."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Clear, Clearing, Rule, Solution
from mkt_sg_mce.market_prices import MarketPrices
from mkt_sg_mce.outcome import NOTHING_MW, Outcome, ratio
from mkt_sg_mce.purchases import RestrictedBids, restricted
from mkt_sg_mce.settings import APPENDIX, keys, sg

FIRM_BID = 10
SCARCITY_PRICE = 0.9
TEMPORARY_CAP = "sg_mce.temporary_cap"


class Counterfactual(Rule):
    """A period with curtailment is solved again with every restricted bid firm. Consumers share what they saved."""

    id = "sg_mce.counterfactual"
    clause = f"{APPENDIX}, D.22A and D.24.8 to D.24.10"
    formula = r"LCP = \min\big(\bar\pi,\ s\, (CUSEP - USEP)^+ (1 - v) \sum_n P_n / \sum_p C_p\big)"
    needs = (RestrictedBids.id, MarketPrices.id)
    settings = (*keys("energy", "voll"), *keys("loads", "provider_share vested_share"))

    def mkt_prepare(self, case: Case) -> None:
        energy = sg(case).energy
        if restricted(case).any() and not np.isclose(energy.price_max, SCARCITY_PRICE * energy.voll):
            case.warn("sg_mce.energy.price_max is not 0.9 of sg_mce.energy.voll, as D.24.9 takes it to be.")
        if restricted(case).any():
            case.assume("The load curtailment price shares the saving over the curtailed load; this is unverified")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        actual = clear(case)
        outcome = Outcome.of(actual.solution, actual.prices)
        if (outcome.curtailed > NOTHING_MW).any():
            # The temporary cap that applies is the actual run's, and not one that the counterfactual would set off.
            other = clear(_with_firm_bids(case), name="counterfactual", after=actual, without=[TEMPORARY_CAP])
            highest = actual.solution.market.get("price_max", np.inf)
            actual.solution.market.define(
                "counterfactual", _report(outcome, Outcome.of(other.solution, other.prices), highest)
            )
        return actual

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        table = solution.market.get("counterfactual")
        return {} if table is None else {"sg_counterfactual": table}

    def mkt_checks(self, audit: Audit) -> None:
        """The counterfactual is not solved again, so its price is taken on trust."""
        outcome = Outcome.audited(audit)
        if not (outcome.curtailed > 1e-4).any():
            return
        cusep, lcp, short = (
            audit.table("sg_counterfactual", name, ["interval"]) for name in ("cusep", "lcp", "shortfall_mw")
        )
        audit.never(
            "counterfactual", (outcome.curtailed > 1e-4) & short.isnull(), "load is curtailed, but it has no row"
        )
        expected = _lcp(outcome, cusep)
        audit.equal(
            "counterfactual",
            "lcp",
            lcp,
            expected,
            1e-3 + 1e-5 * expected.fillna(0) + ratio(1e-6 * outcome.load.sum("bus"), outcome.curtailed).fillna(0),
        )


def _with_firm_bids(case: Case) -> Case:
    offers, firm = case.table("offers"), FIRM_BID * sg(case).energy.voll
    bids = offers["resource"].isin(case.labels("resource")[restricted(case).to_numpy()]) & (
        offers["product"] == "energy"
    )
    return case.replace(
        offers=offers.assign(price=offers["price"].mask(bids, firm), start_price=offers["start_price"].mask(bids))
    )


def _report(actual: Outcome, firm: Outcome, highest: xr.DataArray | float) -> xr.Dataset:
    voll, shortfall = sg(actual.case).energy.voll, firm.at_buses("shortfall").sum("bus")
    cusep = firm.usep(firm.price.clip(max=highest))
    scarce = [abs(price - SCARCITY_PRICE * voll) < 1e-6 for price in (cusep, actual.usep())]
    cusep = cusep.where(~(scarce[0] & scarce[1] & (shortfall > NOTHING_MW)), voll)
    table = xr.Dataset({"cusep": cusep, "lcp": _lcp(actual, cusep), "shortfall_mw": shortfall})
    return table.where(actual.curtailed > NOTHING_MW)


def _lcp(actual: Outcome, cusep: xr.DataArray) -> xr.DataArray:
    settings = sg(actual.case)
    saving = (cusep - actual.usep()).clip(min=0) * actual.load.sum("bus") * (1 - settings.loads.vested_share)
    return ratio(saving * settings.loads.provider_share, actual.curtailed).clip(max=settings.energy.price_max)
