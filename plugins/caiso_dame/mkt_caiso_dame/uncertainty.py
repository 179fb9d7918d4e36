"""Flexible ramp requirements from a history of forecast errors."""

import numpy as np
import pandas as pd

from mkt.plugin import Case, InputError, Rule, Solution, format_names
from mkt_caiso_dame.flex import FlexibleRamp
from mkt_caiso_dame.hours import clock_hour
from mkt_caiso_dame.settings import DRAFT, caiso, keys

# With fewer errors than this, the usual percentiles lie beyond all but the extremes.
FEW_ERRORS = 40


class FlexRequirements(Rule):
    """A region needs the flexible ramp that would have covered all but the rarest errors at that hour."""

    id = "caiso_dame.flex_requirements"
    clause = f"{DRAFT}, 3.9 and 3.10"
    formula = r"FRUR = \max(0, P_{97.5}(\epsilon)),\ FRDR = \max(0, -P_{2.5}(\epsilon))"
    before = (FlexibleRamp.id,)
    reads = ("caiso_forecast_errors",)
    settings = keys("flex", "upper_percentile lower_percentile")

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
    hours, settings, parts = clock_hour(case).to_series(), caiso(case).flex, []
    for region, rows in case.table("caiso_forecast_errors").groupby("region", sort=False):
        samples = {hour: rows[rows["hour"] == hour] for hour in hours.unique()}
        samples = {hour: own if len(own) else rows[rows["hour"].isna()] for hour, own in samples.items()}
        if missing := [hour for hour, own in samples.items() if own.empty]:
            place = case.cell("caiso_forecast_errors", rows.index[0], "hour")
            raise InputError(
                f"{place}: {region} has no errors for hour {format_names(missing)} (3.9). Add some, or leave hour blank."
            )
        if min(map(len, samples.values())) < FEW_ERRORS:
            case.warn(
                f"Some hours of {region} have fewer than {FEW_ERRORS} forecast errors: their percentiles are rough."
            )
        for product, percentile, sign in (
            ("flex_up", settings.upper_percentile, 1),
            ("flex_down", settings.lower_percentile, -1),
        ):
            mw = {hour: max(0.0, sign * np.percentile(own["error_mw"], percentile)) for hour, own in samples.items()}
            parts.append(
                pd.DataFrame(
                    {"product": product, "region": region, "interval": hours.index, "mw": hours.map(mw).to_numpy()}
                )
            )
    return pd.concat(parts, ignore_index=True)
