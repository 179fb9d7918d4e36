"""The standing data of reserve envelopes: their line segments, their validation and their defaults."""

from collections.abc import Iterator
from itertools import pairwise

import xarray as xr

from mkt.plugin import Case, faulty_rows, names_where, refuse
from mkt_sg_mce.ancillary_services import (
    RESERVE_CLASSES,
    offered_mw,
    products,
    standing_data,
    warn_of_unused_standing_data,
)
from mkt_sg_mce.settings import sg_settings
from mkt_sg_mce.violation_groups import TOLERANCE_MW

LOAD_COLUMNS = ("low_load_mw", "medium_load_mw", "high_load_mw", "standing_max_mw")
RESERVE_COLUMNS = ("low_load_reserve_mw", "medium_load_reserve_mw", "high_load_reserve_mw")
STANDING_COLUMNS = ("reserve_proportion", "generation_max_mw", *RESERVE_COLUMNS)
# The constraint and the clause of each segment, in order of rising output.
SEGMENTS = {"envelope_low": "D.17.2.7", "envelope_medium": "D.17.2.6", "envelope_high": "D.17.2.5"}


def generator_reserve_offers(case: Case) -> xr.DataArray:
    """Tell where a generator offers reserve (GENRESERVEOFFERS), over (product, resource, interval)."""
    return (offered_mw(case, RESERVE_CLASSES) > 0) & (case.fleet.sign > 0)


def is_primary(case: Case, offers: xr.DataArray) -> xr.DataArray:
    """Tell which product of `offers` is primary reserve."""
    return offers["product"].isin(products(case, ["primary"]))


def envelope_segments(case: Case) -> dict[str, tuple[xr.DataArray, xr.DataArray]]:
    """Return each segment's intercept and slope over (resource, product); NaN where there is no envelope.

    The segments join (LowLoad, LowLoadReserve), (MediumLoad, MediumLoadReserve), (HighLoad, HighLoadReserve) and
    (StandingReserveGenerationMax, 0).
    """
    reserves = [*(standing_data(case, RESERVE_CLASSES, name) for name in RESERVE_COLUMNS), xr.DataArray(0.0)]
    points, segments = zip(_load_points(case), reserves, strict=True), {}
    for name, ((load, reserve), (next_load, next_reserve)) in zip(SEGMENTS, pairwise(points), strict=True):
        slope = (next_reserve - reserve) / (next_load - load)
        segments[name] = reserve - slope * load, slope
    return segments


def _load_points(case: Case) -> list[xr.DataArray]:
    low, medium, high, standing_max = (case.array("resources", name) for name in LOAD_COLUMNS)
    settings = sg_settings(case).facilities
    medium = medium.fillna(standing_max * settings.medium_load_share)
    return [low, medium, high.fillna(standing_max * settings.high_load_share), standing_max]


def check_envelope_inputs(case: Case) -> None:
    """Refuse an inconsistent envelope, warn of unused data, and record the defaults that are assumed."""
    refuse(_input_errors(case))
    rows, offers = case.table("sg_standing"), generator_reserve_offers(case).any("interval")
    if len(rows):
        pairs = offers.to_series()
        used = rows["resource"].notna() & rows.set_index(["product", "resource"]).index.isin(pairs.index[pairs])
        for column in STANDING_COLUMNS:
            warn_of_unused_standing_data(case, column, used, "it is no generator's offer of reserve")
    if offers.any():
        _record_defaults(case, offers)
    _warn_of_unused_load_points(case, offers)


def _input_errors(case: Case) -> Iterator[str]:
    rows, resources = case.table("sg_standing"), case.table("resources")
    has_point = rows[list(RESERVE_COLUMNS)].notna()
    for column in RESERVE_COLUMNS:
        advice = "the envelope of '{resource}' lacks this point (D.17.2.5 to D.17.2.7). Give all three, or none."
        yield from faulty_rows(case, "sg_standing", has_point.any(axis=1) & ~has_point[column], column, advice)
    if not (has_envelope := resources["resource"].isin(rows["resource"][has_point.any(axis=1)]).to_numpy()).any():
        return
    for column in ("low_load_mw", "standing_max_mw"):
        advice = "'{resource}' has a reserve envelope, which needs this load point (D.17.2.5 to D.17.2.7). Give it."
        yield from faulty_rows(case, "resources", has_envelope & resources[column].isna(), column, advice)
    loads = {column: load.to_numpy() for column, load in zip(LOAD_COLUMNS, _load_points(case), strict=True)}
    for clause, (lower, upper) in zip(SEGMENTS.values(), pairwise(LOAD_COLUMNS), strict=True):
        advice = f"the envelope of '{{resource}}' is out of order ({clause}). {lower} must be below {upper}."
        yield from faulty_rows(case, "resources", has_envelope & (loads[lower] >= loads[upper]), lower, advice)


def _warn_of_unused_load_points(case: Case, offers: xr.DataArray) -> None:
    has_envelope = (offers & standing_data(case, RESERVE_CLASSES, "low_load_reserve_mw").notnull()).any("product")
    offers_primary = (offers & is_primary(case, offers)).any("product")
    for column in LOAD_COLUMNS:
        used = has_envelope | (offers_primary & (column == "low_load_mw"))
        if names := names_where(case.array("resources", column).notnull() & ~used):
            case.warn(f"resources.{column} of {names} is not used: there is no offer of reserve with an envelope.")


def _record_defaults(case: Case, offers: xr.DataArray) -> None:
    def is_blank(column: str) -> xr.DataArray:
        return (offers & standing_data(case, RESERVE_CLASSES, column).isnull()).any("product")

    if names := names_where(is_blank("generation_max_mw")):
        case.assume(f"sg_standing.generation_max_mw = max_mw: {names}")
    if names := names_where(is_blank("reserve_proportion")):
        case.assume(f"No sg_standing.reserve_proportion, so reserve needs only that the unit is online: {names}")
    if names := names_where(is_blank("low_load_reserve_mw")):
        case.assume(f"No reserve envelope, so D.17.2.5 to D.17.2.7 set no limit: {names}")
    offers_primary = (offers & is_primary(case, offers)).any("product")
    if names := names_where(offers_primary & case.array("resources", "low_load_mw").isnull()):
        case.assume(f"No resources.low_load_mw, so primary reserve needs no minimum output (D.17.2.8): {names}")
    negative = sum(1 * (offers & (intercept < -TOLERANCE_MW)) for intercept, _ in envelope_segments(case).values())
    if names := names_where((xr.DataArray(negative) > 0).any("product")):
        case.warn(f"The reserve envelope of {names} is below 0 at no output, so being idle is a violation (D.17.2.7).")
