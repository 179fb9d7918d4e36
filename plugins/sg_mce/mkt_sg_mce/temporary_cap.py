"""The temporary price cap (TPC), in force since July 2023.

RUSEP is USEP without the cap, MAP is the moving average of RUSEP, and MAPT is the threshold on MAP.
"""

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
from mkt_sg_mce.cleared_schedule import ClearedSchedule
from mkt_sg_mce.price_limits import PriceLimits, service_price_limits
from mkt_sg_mce.settings import setting_keys, sg_settings
from mkt_sg_mce.table_audit import check_table


class TemporaryCap(Rule):
    """Once the moving average of the uncapped USEP exceeds a threshold, prices are capped for a day or more."""

    id = "sg_mce.temporary_cap"
    clause = "Singapore's temporary price cap of July 2023, from second-hand accounts"
    formula = r"MAP_t = \text{mean}(RUSEP_{t-47..t}) > MAPT \Rightarrow \bar\pi \leftarrow MAPT \text{ from } t + 1"
    needs = ("core.dispatch", PriceLimits.id)
    reads = ("sg_earlier_prices",)
    settings = setting_keys("temporary_cap", "threshold window delay least_periods")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return sg_settings(settings).temporary_cap.threshold is not None

    def mkt_carry(self, window: Window) -> None:
        """Carry every past RUSEP, since the cap may have been in force for longer than the averaging window."""
        if window.past:
            rusep, earlier = window.past.table("sg_temporary_cap")["rusep"], window.past.case.table("sg_earlier_prices")
            latest = pd.DataFrame({"periods_before": np.arange(len(rusep), 0, -1), "rusep": rusep.to_numpy()}).dropna()
            window.replace(
                "sg_earlier_prices",
                pd.concat([latest, earlier.assign(periods_before=earlier["periods_before"] + len(rusep))]),
            )

    def mkt_prepare(self, case: Case) -> None:
        settings, rows = sg_settings(case).temporary_cap, case.table("sg_earlier_prices")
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
        rusep = ClearedSchedule.from_solution(solution, prices).usep()
        solution.market.define("temporary_cap", state := _cap_state(case, rusep))
        energy, services = _price_caps(case, state)
        solution.market.define("price_max", energy)
        prices.lmp, prices.product = prices.lmp.clip(max=energy), prices.product.clip(max=services)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        return {"sg_temporary_cap": solution.market["temporary_cap"]}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        state = xr.Dataset({"applied": audit.table("sg_temporary_cap", "applied", ["interval"])})
        audit.named["price_max"], audit.highest_product_price = _price_caps(audit.case, state)

    def mkt_checks(self, audit: Audit) -> None:
        schedule, limits = ClearedSchedule.from_audit(audit), sg_settings(audit.case).energy
        rusep = schedule.usep(schedule.raw_price.clip(limits.price_min, limits.price_max))
        check_table(audit, "sg_temporary_cap", _cap_state(audit.case, rusep))


def _cap_state(case: Case, rusep: xr.DataArray) -> xr.Dataset:
    """Return RUSEP, MAP and whether the cap applies in each period, starting from `sg_earlier_prices`."""
    settings, rows = sg_settings(case).temporary_cap, case.table("sg_earlier_prices")
    earlier = pd.Series(rows["rusep"].to_numpy(), index=1 - rows["periods_before"].to_numpy(dtype=int))
    prices = pd.concat([earlier, rusep.to_series()]).sort_index()
    prices = prices.reindex(range(max(prices.index[0], -100_000), case.horizon.count + 1))
    moving_average = prices.rolling(settings.window).mean()
    applied, periods_in_force = [], 0
    for trigger_price in moving_average.shift(settings.delay):
        # A blank average neither starts the cap nor ends it.
        continues = periods_in_force > 0 and (periods_in_force < settings.least_periods or np.isnan(trigger_price))
        periods_in_force = periods_in_force + 1 if continues or trigger_price > settings.threshold else 0
        applied.append(int(periods_in_force > 0))
    count = case.horizon.count
    columns = {"map": moving_average.to_numpy()[-count:], "applied": applied[-count:]}
    return xr.Dataset({"rusep": rusep} | {name: rusep.copy(data=values) for name, values in columns.items()})


def _price_caps(case: Case, state: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the price caps of energy and of the ancillary services, which fall in the same proportion."""
    normal_cap = sg_settings(case).energy.price_max
    temporary_cap = min(sg_settings(case).temporary_cap.threshold or normal_cap, normal_cap)
    energy = xr.full_like(state["applied"], temporary_cap, float).where(state["applied"] == 1, normal_cap)
    return energy, service_price_limits(case)[1] * (energy / normal_cap if normal_cap > 0 else 1.0)
