"""The ramp capability functions RRU and RRD (3.1): the MW that a resource can ramp from an output in a given time.

They are piecewise linear for a resource with a ramp-rate curve in `caiso_ramp_rates`, and otherwise constant.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Expression, Market, faulty_rows, names_where, refuse
from mkt_caiso_dame.products import SIGN, Direction, zeros
from mkt_caiso_dame.settings import caiso_settings

SERVICE_MINUTES = 10.0
"""The time domain of the ancillary services (3.1)."""
SINGLE_RATE_READS = ("resources.ramp_up_mw_per_min", "resources.ramp_down_mw_per_min")
RAMP_RATE_READS = ("caiso_ramp_rates", *SINGLE_RATE_READS)


@dataclass(frozen=True)
class _RampCurve:
    """One resource's ramp rates in one direction, by output range."""

    boundaries: np.ndarray
    """The MW between each range and the next."""
    rates: np.ndarray

    def output_after(self, mw: np.ndarray, minutes: np.ndarray | float) -> np.ndarray:
        """Return the output after ramping up from `mw`; negative minutes ramp down.

        Output is mapped to the time that it takes to reach, `minutes` are added, and the sum is mapped back.
        """
        boundaries = self.boundaries if len(self.boundaries) else np.zeros(1)
        times = np.append(0, np.cumsum(np.diff(boundaries) / self.rates[1:-1]))
        first, last = self.rates[0], self.rates[-1]
        start = _interpolate(mw, boundaries, times, 1 / first, 1 / last)
        return _interpolate(start + minutes, times, boundaries, first, last)


def _interpolate(x: np.ndarray, xs: np.ndarray, ys: np.ndarray, first_slope: float, last_slope: float) -> np.ndarray:
    """Interpolate linearly, and extrapolate with the two slopes."""
    return np.asarray(
        np.interp(x, xs, ys) + (x - xs[0]).clip(max=0) * first_slope + (x - xs[-1]).clip(min=0) * last_slope
    )


def _ramp_curves(case: Case) -> dict[Direction, dict[int, _RampCurve]]:
    """Return the curves, keyed by each resource's position."""
    groups = case.table("caiso_ramp_rates").sort_values("up_to_mw").groupby("resource")
    position = pd.Series(range(len(case.labels("resource"))), case.labels("resource"))
    return {
        direction: {
            int(position[str(name)]): _RampCurve(
                rows["up_to_mw"].to_numpy()[:-1], rows[f"{direction}_mw_per_min"].to_numpy()
            )
            for name, rows in groups
        }
        for direction in SIGN
    }


def _single_rate(case: Case, direction: Direction) -> xr.DataArray:
    return case.fleet.ramp_up_rate if direction == "up" else case.fleet.ramp_down_rate


def has_ramp_curve(case: Case) -> xr.DataArray:
    """Return which resources have ramp rates that depend on output."""
    return case.fleet.is_storage.copy(data=case.labels("resource").isin(case.table("caiso_ramp_rates")["resource"]))


def has_ramp_limit(case: Case, direction: Direction) -> xr.DataArray:
    """Return which resources have a finite ramp rate in a direction."""
    return has_ramp_curve(case) | (_single_rate(case, direction) < np.inf)


def ramp_capability(
    case: Case, direction: Direction, mw: xr.DataArray, minutes: xr.DataArray | float, *, ending_at_mw: bool = False
) -> xr.DataArray:
    """Return RRU or RRD for a ramp of `minutes` that starts at the output `mw`, or ends there."""
    start, time = (part.transpose("resource", ...) for part in xr.broadcast(mw, xr.DataArray(minutes)))
    capability = (_single_rate(case, direction) * time).where(time > 0, 0).transpose(*start.dims).copy()
    for position, curve in case.derived(_ramp_curves)[direction].items():
        signed = time.values[position] * SIGN[direction] * (-1 if ending_at_mw else 1)
        output = start.values[position]
        capability.values[position] = np.abs(curve.output_after(output, signed) - output)
    return capability


def max_ramp_capability(case: Case, direction: Direction, minutes: float) -> xr.DataArray:
    """Return an upper bound on RRU or RRD at any output."""
    fastest = case.table("caiso_ramp_rates").groupby("resource")[f"{direction}_mw_per_min"].max()
    fastest = fastest.reindex(case.labels("resource"))
    return _single_rate(case, direction).where(~has_ramp_curve(case), fastest.to_numpy()) * minutes


def scheduled_ramp_capability(market: Market, direction: Direction, minutes: float) -> Expression:
    """Return RRU(EN) or RRD(EN) as a linear expression; 0 for a resource that is offline or has no ramp limit."""
    case, limited = market.case, has_ramp_limit(market.case, direction)
    if not has_ramp_curve(case).any():
        constant: Expression = market["on"] * ramp_capability(case, direction, zeros(case), minutes).where(limited, 0)
        return constant
    points = case.derived(_breakpoints)
    values = ramp_capability(case, direction, points, minutes).where(limited, 0)
    slope = (values.diff("point") / points.diff("point").where(points.diff("point") > 0)).fillna(0)
    at_lowest = market["on"] * values.isel(point=0, drop=True)
    piecewise: Expression = at_lowest + (_output_segments(market) * slope).sum("point")
    return piecewise


def _breakpoints(case: Case) -> xr.DataArray:
    """Return the outputs between which RRU and RRD are linear in every time domain, over (resource, point)."""
    curves, times = case.derived(_ramp_curves), {case.horizon.minutes, SERVICE_MINUTES}
    if len(case.labels("corrective")):
        times.add(caiso_settings(case).corrective.minutes)
    lowest, highest = case.fleet.lower.min("interval").values, case.fleet.upper.max("interval").values
    by_position = {}
    for position, curve in curves["up"].items():
        low, high, boundaries = lowest[position], highest[position], curve.boundaries
        # The slope changes where a ramp starts at a boundary, and where it ends at one.
        kinks = [curves[d][position].output_after(boundaries, -SIGN[d] * time) for d in SIGN for time in times]
        inside = np.concatenate([boundaries, *kinks]).round(7)
        by_position[position] = [low, *np.unique(inside[(inside > low) & (inside < high)]), max(low, high)]
    points = np.zeros((len(lowest), max(map(len, by_position.values()))))
    for position, outputs in by_position.items():
        points[position] = np.pad(outputs, (0, points.shape[1] - len(outputs)), mode="edge")
    return xr.DataArray(points, coords=[case.labels("resource"), pd.RangeIndex(points.shape[1], name="point")])


def _output_segments(market: Market) -> Expression:
    """Return the output in the segment below each breakpoint. RRU may be convex, so binaries fill them in order."""
    if market.get("output_segment") is None:
        case, points = market.case, market.case.derived(_breakpoints)
        width = points.diff("point") + zeros(case)
        filled = market.add_variables("output_segment", upper=width, where=width > 0)
        output = market["on"] * points.isel(point=0, drop=True) + filled.sum("point")
        market.add_definition("output_segments", output - market["energy"] == 0, where=has_ramp_curve(case))
        next_width, next_filled = width.shift(point=-1, fill_value=0), filled.shift(point=-1).fillna(0)
        full = market.add_indicators("segment_full", next_width > 0)
        market.add_constraints("segment_full", full * width - filled <= 0, where=next_width > 0)
        market.add_constraints("segment_next", next_filled - full * next_width <= 0, where=next_width > 0)
    segments: Expression = market["output_segment"]
    return segments


def validate_ramp_rates(case: Case) -> None:
    """Refuse faulty rows of `caiso_ramp_rates`, and warn where a curve replaces a rate in `resources`."""
    if case.table("caiso_ramp_rates").empty:
        return
    refuse(_input_errors(case))
    has_rate = case.fleet.ramp_up_rate.clip(max=case.fleet.ramp_down_rate) < np.inf
    if names := names_where(has_ramp_curve(case) & has_rate):
        case.warn(f"caiso_ramp_rates replaces the ramp rates that resources gives for {names}.")


def _input_errors(case: Case) -> Iterator[str]:
    rows = case.table("caiso_ramp_rates")
    units = case.table("resources").set_index("resource").loc[rows["resource"]]
    for wrong, column, advice in (
        (units["kind"] != "generator", "resource", "'{resource}' is not a generator. Give it one rate, in resources."),
        (units["plant"].notna(), "resource", "'{resource}' is a configuration. Give it one rate, in resources."),
        (rows.duplicated(["resource", "up_to_mw"]), "up_to_mw", "two ranges of '{resource}' end here (3.1)."),
    ):
        yield from faulty_rows(case, "caiso_ramp_rates", wrong, column, advice)
