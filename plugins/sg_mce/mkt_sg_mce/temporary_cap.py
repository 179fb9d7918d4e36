"""The temporary price cap, in force since July 2023."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    InputError,
    Prices,
    Rule,
    Settings,
    Solution,
    Window,
    faulty_rows,
    format_names,
    refuse,
)
from mkt_sg_mce.outcome import Outcome
from mkt_sg_mce.prices import PriceLimits, service_limits
from mkt_sg_mce.reports import check_table
from mkt_sg_mce.settings import keys, sg


class TemporaryCap(Rule):
    """Once the moving average of USEP passes a threshold, prices are capped for a day or more."""

    id = "sg_mce.temporary_cap"
    clause = "Singapore's temporary price cap of July 2023, from second-hand accounts"
    formula = r"MAP_t = \text{mean}(RUSEP_{t-47..t}) > MAPT \Rightarrow \bar\pi \leftarrow MAPT \text{ from } t + 1"
    needs = ("core.dispatch", PriceLimits.id)
    reads = ("sg_earlier_prices",)
    settings = keys("temporary_cap", "threshold window delay least_periods")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return sg(settings).temporary_cap.threshold is not None

    def mkt_carry(self, window: Window) -> None:
        """Every price so far is kept, since the cap may have been in force for longer than the average looks back."""
        if window.past:
            rusep, earlier = window.past.table("sg_temporary_cap")["rusep"], window.past.case.table("sg_earlier_prices")
            latest = pd.DataFrame({"periods_before": np.arange(len(rusep), 0, -1), "rusep": rusep.to_numpy()}).dropna()
            window.replace(
                "sg_earlier_prices",
                pd.concat([latest, earlier.assign(periods_before=earlier["periods_before"] + len(rusep))]),
            )

    def mkt_prepare(self, case: Case) -> None:
        settings, rows = sg(case).temporary_cap, case.table("sg_earlier_prices")
        if settings.threshold is None:
            raise InputError(f"{self.id} needs a price to start at, as in --set sg_mce.temporary_cap.threshold=500.")
        advice = "an earlier row has this period too. Keep one."
        refuse(faulty_rows(case, "sg_earlier_prices", rows["periods_before"].duplicated(), "periods_before", advice))
        if len(missing := pd.RangeIndex(1, settings.window).difference(pd.Index(rows["periods_before"]))):
            case.warn(
                f"sg_earlier_prices lacks periods_before {format_names(missing)}. "
                f"Until {settings.window} prices in a row are known there is no moving average, and so no trigger."
            )
        case.assume("The temporary cap was not in force before the first price that is known")

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        case = solution.case
        solution.market.define("temporary_cap", state := _state(case, Outcome.of(solution, prices).usep()))
        energy, services = _caps(case, state)
        solution.market.define("price_max", energy)
        prices.lmp, prices.product = prices.lmp.clip(max=energy), prices.product.clip(max=services)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        return {"sg_temporary_cap": solution.market["temporary_cap"]}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        state = xr.Dataset({"applied": audit.table("sg_temporary_cap", "applied", ["interval"])})
        audit.named["price_max"], audit.highest_product_price = _caps(audit.case, state)

    def mkt_checks(self, audit: Audit) -> None:
        outcome, limits = Outcome.audited(audit), sg(audit.case).energy
        rusep = outcome.usep(outcome.raw_price.clip(limits.price_min, limits.price_max))
        check_table(audit, "sg_temporary_cap", _state(audit.case, rusep))


def _state(case: Case, rusep: xr.DataArray) -> xr.Dataset:
    """Follow the cap through the earlier prices and the horizon."""
    settings, rows = sg(case).temporary_cap, case.table("sg_earlier_prices")
    earlier = pd.Series(rows["rusep"].to_numpy(), index=1 - rows["periods_before"].to_numpy(dtype=int))
    prices = pd.concat([earlier, rusep.to_series()]).sort_index()
    prices = prices.reindex(range(max(prices.index[0], -100_000), case.horizon.count + 1))
    mean = prices.rolling(settings.window).mean()
    applied, periods = [], 0
    for seen in mean.shift(settings.delay):
        # A blank average neither starts the cap nor ends it.
        holds = periods > 0 and (periods < settings.least_periods or np.isnan(seen))
        periods = periods + 1 if holds or seen > settings.threshold else 0
        applied.append(int(periods > 0))
    count = case.horizon.count
    return xr.Dataset(
        {"rusep": rusep, "map": rusep.copy(data=mean.to_numpy()[-count:]), "applied": rusep.copy(data=applied[-count:])}
    )


def _caps(case: Case, state: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the upper limits of energy and of the services, which fall in the same proportion."""
    highest = sg(case).energy.price_max
    capped = min(sg(case).temporary_cap.threshold or highest, highest)
    energy = xr.full_like(state["applied"], capped, float).where(state["applied"] == 1, highest)
    return energy, service_limits(case)[1] * (energy / highest if highest > 0 else 1.0)
