"""Flexible ramping uncertainty requirements (FRUR and FRDR), from historical forecast errors."""

import numpy as np
import pandas as pd

from mkt.plugin import Case, InputError, Rule, Solution, format_names
from mkt_caiso_dame.clock import clock_hour
from mkt_caiso_dame.flexible_ramp import FlexibleRamp
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys

# In a smaller sample, the 2.5% tails hold less than one observation each.
MIN_SAMPLE_SIZE = 40


class FlexRequirements(Rule):
    """A region's FRUR and FRDR are an upper and a lower percentile of its forecast errors in that hour of the day."""

    id = "caiso_dame.flex_requirements"
    clause = f"{DRAFT}, 3.9 and 3.10"
    formula = r"FRUR = \max(0, P_{97.5}(\epsilon)),\ FRDR = \max(0, -P_{2.5}(\epsilon))"
    before = (FlexibleRamp.id,)
    reads = ("caiso_forecast_errors",)
    settings = setting_keys("flex", "upper_percentile lower_percentile")

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.table("caiso_forecast_errors").empty:
            return None
        derived, key = _requirements(case), ["product", "region"]
        given = pd.MultiIndex.from_frame(derived[key]).isin(pd.MultiIndex.from_frame(case.table("requirements")[key]))
        for (product, region), _ in derived[given].groupby(key):
            case.warn(f"requirements gives {product} in {region}, so the forecast errors are not used for it.")
        return case.with_rows("requirements", derived[~given])

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        case = solution.case
        return {} if case.table("caiso_forecast_errors").empty else {"caiso_flex_requirements": _requirements(case)}


def _requirements(case: Case) -> pd.DataFrame:
    """Return rows of `requirements` for each region that has forecast errors."""
    hours, settings, parts = clock_hour(case).to_series(), caiso_settings(case).flex, []
    tails = {"flex_up": (settings.upper_percentile, 1), "flex_down": (settings.lower_percentile, -1)}
    for region, rows in case.table("caiso_forecast_errors").groupby("region", sort=False):
        samples = _errors_by_hour(case, str(region), rows)
        for product, (percentile, sign) in tails.items():
            by_hour = {hour: max(0.0, sign * np.percentile(errors, percentile)) for hour, errors in samples.items()}
            mw = hours.map(by_hour).to_numpy()
            parts.append(pd.DataFrame({"product": product, "region": region, "interval": hours.index, "mw": mw}))
    return pd.concat(parts, ignore_index=True)


def _errors_by_hour(case: Case, region: str, rows: pd.DataFrame) -> "dict[int, pd.Series[float]]":
    """Return a region's sample for each hour of the horizon. Rows with a blank hour serve the hours with no rows."""
    samples = {hour: rows["error_mw"][rows["hour"] == hour] for hour in clock_hour(case).to_series().unique()}
    default = rows["error_mw"][rows["hour"].isna()]
    samples = {hour: errors if len(errors) else default for hour, errors in samples.items()}
    if missing := [hour for hour, errors in samples.items() if errors.empty]:
        place, hours = case.cell("caiso_forecast_errors", rows.index[0], "hour"), format_names(missing)
        raise InputError(f"{place}: {region} has no errors for hour {hours} (3.9). Add some, or leave hour blank.")
    if min(map(len, samples.values())) < MIN_SAMPLE_SIZE:
        case.warn(
            f"Some hours of {region} have fewer than {MIN_SAMPLE_SIZE} forecast errors: their percentiles are rough."
        )
    return samples
