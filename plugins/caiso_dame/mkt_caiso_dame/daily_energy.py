"""Daily energy limits. The standard energy-limit rule adds the constraints; this gives it one window a trading day."""

import pandas as pd

from mkt.plugin import Case, Rule, faulty_rows, refuse
from mkt_caiso_dame.clock import in_trading_day, is_complete_day
from mkt_caiso_dame.settings import DRAFT


class DailyEnergy(Rule):
    """A resource's energy in each trading day lies between a minimum and a maximum."""

    id = "caiso_dame.daily_energy"
    clause = f"{DRAFT}, 2"
    formula = r"\underline W_i \le h \sum_{t \in day} |EN_{it}| \le \bar W_i"
    needs = ("energy_limits",)
    reads = ("resources.daily_min_mwh", "resources.daily_max_mwh")

    def mkt_prepare(self, case: Case) -> Case | None:
        rows = case.table("resources")
        limited = rows[["daily_min_mwh", "daily_max_mwh"]].notna().any(axis=1)
        if not limited.any():
            return None
        crossed, advice = rows["daily_min_mwh"] > rows["daily_max_mwh"], "it is below daily_min_mwh (section 2)."
        refuse(faulty_rows(case, "resources", crossed, "daily_max_mwh", advice))
        in_day, complete = in_trading_day(case), is_complete_day(case)
        if not complete.all():
            case.assume("On part of a day, all of daily_max_mwh may be used, and daily_min_mwh does not apply")
        intervals = in_day["interval"].where(in_day)
        days = pd.DataFrame({"first": intervals.min("interval"), "last": intervals.max("interval"), "full": complete})
        limits = rows[limited].merge(days, how="cross")
        limits = limits.assign(min_mwh=limits["daily_min_mwh"].where(limits["full"]), max_mwh=limits["daily_max_mwh"])
        limits = limits[["resource", "first", "last", "min_mwh", "max_mwh"]]
        return case.with_rows("energy_limits", limits.dropna(subset=["min_mwh", "max_mwh"], how="all"))
