"""How far a resource can ramp from an output: RRU and RRD of 3.1, as numbers and as expressions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Expression, Market, faulty_rows, names_where, refuse
from mkt_caiso_dame.products import nothing
from mkt_caiso_dame.settings import caiso

Way = Literal["up", "down"]
SIGN: dict[Way, int] = {"up": 1, "down": -1}
RESERVE_MINUTES = 10.0
RATE_READS = ("caiso_ramp_rates", "resources.ramp_up_mw_per_min", "resources.ramp_down_mw_per_min")


@dataclass(frozen=True)
class _Rates:
    """One resource's rates in one direction. Ramping is a steady move along the minutes that it takes to get there."""

    ends: np.ndarray
    """Between one range and the next."""
    rates: np.ndarray

    def moved(self, mw: np.ndarray, minutes: np.ndarray | float) -> np.ndarray:
        """Return the output after some minutes of moving up; negative minutes move down."""
        ends = self.ends if len(self.ends) else np.zeros(1)
        times = np.append(0, np.cumsum(np.diff(ends) / self.rates[1:-1]))
        first, last = self.rates[0], self.rates[-1]
        return _along(_along(mw, ends, times, 1 / first, 1 / last) + minutes, times, ends, first, last)


def _along(x: np.ndarray, xs: np.ndarray, ys: np.ndarray, first_slope: float, last_slope: float) -> np.ndarray:
    return np.asarray(
        np.interp(x, xs, ys) + (x - xs[0]).clip(max=0) * first_slope + (x - xs[-1]).clip(min=0) * last_slope
    )


def _rates(case: Case) -> dict[Way, dict[int, _Rates]]:
    """Return the rates of the resources that have ranges, by their positions."""
    groups = case.table("caiso_ramp_rates").sort_values("up_to_mw").groupby("resource")
    position = pd.Series(range(len(case.labels("resource"))), case.labels("resource"))
    return {
        way: {
            int(position[str(name)]): _Rates(rows["up_to_mw"].to_numpy()[:-1], rows[f"{way}_mw_per_min"].to_numpy())
            for name, rows in groups
        }
        for way in SIGN
    }


def varying(case: Case) -> xr.DataArray:
    """Tell which resources' rates depend on their output."""
    return case.fleet.is_storage.copy(data=case.labels("resource").isin(case.table("caiso_ramp_rates")["resource"]))


def limited(case: Case, way: Way) -> xr.DataArray:
    """Tell which resources have a ramp limit in a direction."""
    return varying(case) | ((case.fleet.ramp_up_rate if way == "up" else case.fleet.ramp_down_rate) < np.inf)


def ramp(
    case: Case, way: Way, mw: xr.DataArray, minutes: xr.DataArray | float, *, toward: bool = False
) -> xr.DataArray:
    """Return the MW that each resource can ramp in some minutes from an output, or `toward` it."""
    rate = case.fleet.ramp_up_rate if way == "up" else case.fleet.ramp_down_rate
    start, time = (part.transpose("resource", ...) for part in xr.broadcast(mw, xr.DataArray(minutes)))
    found = (rate * time).where(time > 0, 0).transpose(*start.dims).copy()
    for at, rates in case.derived(_rates)[way].items():
        signed = time.values[at] * SIGN[way] * (-1 if toward else 1)
        found.values[at] = np.abs(rates.moved(start.values[at], signed) - start.values[at])
    return found


def fastest(case: Case, way: Way, minutes: float) -> xr.DataArray:
    """Return a bound on what each resource can ramp in some minutes."""
    by_range = case.table("caiso_ramp_rates").groupby("resource")[f"{way}_mw_per_min"].max()
    rate = case.fleet.ramp_up_rate if way == "up" else case.fleet.ramp_down_rate
    return rate.where(~varying(case), by_range.reindex(case.labels("resource")).to_numpy()) * minutes


def reach(market: Market, way: Way, minutes: float) -> Expression:
    """Return what each resource can ramp in some minutes from its schedule; 0 if it is off, or has no limit."""
    case = market.case
    if not varying(case).any():
        steady: Expression = market["on"] * ramp(case, way, nothing(case), minutes).where(limited(case, way), 0)
        return steady
    points = case.derived(_points)
    at_points = ramp(case, way, points, minutes).where(limited(case, way), 0)
    slope = (at_points.diff("point") / points.diff("point").where(points.diff("point") > 0)).fillna(0)
    reached: Expression = market["on"] * at_points.isel(point=0, drop=True) + (_segments(market) * slope).sum("point")
    return reached


def _points(case: Case) -> xr.DataArray:
    """Return, over (resource, point), the outputs between which every ramp that the pack uses is linear."""
    times = {case.horizon.minutes, RESERVE_MINUTES}
    if len(case.labels("corrective")):
        times.add(caiso(case).corrective.minutes)
    low, high = case.fleet.lower.min("interval").values, case.fleet.upper.max("interval").values
    found = {}
    for at, rates in case.derived(_rates)["up"].items():
        bends = [case.derived(_rates)[way][at].moved(rates.ends, -SIGN[way] * time) for way in SIGN for time in times]
        inside = np.concatenate([rates.ends, *bends]).round(7)
        found[at] = [low[at], *np.unique(inside[(inside > low[at]) & (inside < high[at])]), max(low[at], high[at])]
    points = np.zeros((len(low), max(map(len, found.values()))))
    for at, own in found.items():
        points[at] = np.pad(own, (0, points.shape[1] - len(own)), mode="edge")
    return xr.DataArray(points, coords=[case.labels("resource"), pd.RangeIndex(points.shape[1], name="point")])


def _segments(market: Market) -> Expression:
    """Return the output in the segment below each point. Switches fill them in order, since a ramp may be convex."""
    if market.get("output_segment") is None:
        case, points = market.case, market.case.derived(_points)
        width = points.diff("point") + nothing(case)
        filled = market.add_variables("output_segment", upper=width, where=width > 0)
        output = market["on"] * points.isel(point=0, drop=True) + filled.sum("point")
        market.add_definition("output_segments", output - market["energy"] == 0, where=varying(case))
        following = width.shift(point=-1, fill_value=0)
        full = market.add_indicators("segment_full", following > 0)
        market.add_constraints("segment_full", full * width - filled <= 0, where=following > 0)
        market.add_constraints(
            "segment_next", filled.shift(point=-1).fillna(0) - full * following <= 0, where=following > 0
        )
    segments: Expression = market["output_segment"]
    return segments


def check_rates(case: Case) -> None:
    """Refuse ranges that cannot be used, and warn of rates that they replace."""
    if case.table("caiso_ramp_rates").empty:
        return
    refuse(_problems(case))
    if names := names_where(varying(case) & (case.fleet.ramp_up_rate.clip(max=case.fleet.ramp_down_rate) < np.inf)):
        case.warn(f"caiso_ramp_rates replaces the ramp rates that resources gives for {names}.")


def _problems(case: Case) -> Iterator[str]:
    rows, resources = case.table("caiso_ramp_rates"), case.table("resources").set_index("resource")
    own = resources.loc[rows["resource"]]
    for wrong, column, advice in (
        (own["kind"] != "generator", "resource", "'{resource}' is no generator. Give it one rate, in resources."),
        (own["plant"].notna(), "resource", "'{resource}' is a configuration. Give it one rate, in resources."),
        (rows.duplicated(["resource", "up_to_mw"]), "up_to_mw", "two ranges of '{resource}' end here (3.1)."),
    ):
        yield from faulty_rows(case, "caiso_ramp_rates", wrong, column, advice)
