"""The points of each line's piecewise-linear loss curve: LineFlowConst and LineLossConst of D.16.3."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Grid
from mkt_sg_mce.network import line_ratings, relaxed_in_rerun
from mkt_sg_mce.settings import sg_settings

BASE_MVA = 100.0
# The points of an unrated line are spaced geometrically by this ratio, so a chord overstates the loss by at most 3%.
UNRATED_RATIO, UNRATED_STEPS = 2**0.5, 24


class LossCurves:
    """`flow` and `loss` over (branch, interval, point), with loss = fixed loss + resistance x flow^2.

    A line with fewer points than another is padded with its last point, where `is_distinct` is false.
    """

    def __init__(self, case: Case) -> None:
        resistance, fixed = (case.array("branches", name) for name in ("resistance", "fixed_loss_mw"))
        self.has_curve = Grid.of(case).in_service & (resistance.notnull() | fixed.notnull())
        forward, reverse = line_ratings(case)
        rating = forward.clip(min=reverse)
        self.unrated = self.has_curve & np.isinf(rating)
        self.flow, self.is_distinct = _flow_points(case, rating.where(self.has_curve, 0), resistance.fillna(0) > 0)
        self._resistance, self._fixed = resistance.fillna(0).clip(min=0) / BASE_MVA, fixed.fillna(0)
        self.loss = (self.flow**2 * self._resistance + self._fixed).where(self.has_curve, 0)
        self.max_flow = self.flow.isel(point=-1, drop=True)
        """Each curve spans the flows from -max_flow to max_flow."""

    @staticmethod
    def of(case: Case) -> "LossCurves":
        return case.derived(LossCurves)

    def _segment(self, flow: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the flows at both ends of the segment that holds each flow; beyond the curve, of the last segment."""
        points = self.flow.transpose("branch", "interval", "point").to_numpy()
        count = self.is_distinct.sum("point").transpose("branch", "interval").to_numpy()
        points_below = (points <= flow.transpose("branch", "interval").to_numpy()[..., None]).sum(axis=-1)
        upper = np.minimum(points_below, count - 1).clip(min=1)[..., None]
        low, high = (self.max_flow.copy(data=np.take_along_axis(points, at, -1)[..., 0]) for at in (upper - 1, upper))
        return low, high

    def loss_at(self, flow: xr.DataArray) -> xr.DataArray:
        """Return the interpolated loss, ActualLoss of D.22.4. It is constant beyond the ends of the curve."""
        flow = flow.clip(-self.max_flow, self.max_flow)
        low, high = self._segment(flow)
        return (((low + high) * flow - low * high) * self._resistance + self._fixed).where(self.has_curve, 0)

    def slope_at(self, flow: xr.DataArray) -> xr.DataArray:
        """Return the marginal loss: the slope of the segment that holds each flow."""
        low, high = self._segment(flow)
        return (low + high) * self._resistance

    def max_loss(self) -> xr.DataArray:
        """Return the loss at the ends of each curve."""
        return self.loss.isel(point=-1, drop=True)


def _flow_points(case: Case, rating: xr.DataArray, quadratic: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the flow at each point, and which points are distinct. `quadratic` marks lines with a resistance."""
    settings, unrated = sg_settings(case).lines, np.isinf(rating)
    steps = (case.array("branches", "loss_points", float(settings.loss_points)) - 1) / 2
    step_mw = rating.where(~unrated, 0) / steps
    steps = steps + relaxed_in_rerun(case) * settings.additional_points / 2  # D.16.4.4
    # A constant loss needs only three points: both ends and 0.
    step_mw, steps = step_mw.where(quadratic, step_mw * steps), steps.where(quadratic, 1)
    steps = steps.where(~(unrated & quadratic), UNRATED_STEPS)
    point = xr.DataArray(pd.RangeIndex(int(2 * steps.to_numpy().max(initial=1)) + 1, name="point"))
    offset = (point - steps).clip(max=steps)
    geometric = np.sign(offset) * _flow_bound(case) * UNRATED_RATIO ** (abs(offset) - steps)
    flow = (offset * step_mw).where(~unrated, geometric).transpose("branch", "interval", "point")
    return flow, (point <= 2 * steps).broadcast_like(flow)


def _flow_bound(case: Case) -> float:
    """Return a generous bound on any flow: twice the peak withdrawal, plus the largest phase-shifter flow."""
    withdrawn = abs(case.demand).sum("bus") - case.fleet.lower.clip(max=0).sum("resource")
    phase_shifter_mw = float(abs(Grid.of(case).phase_shifter_flow).to_numpy().max(initial=0))
    bound = 2 * max(float(withdrawn.max()), 1.0) + phase_shifter_mw
    # Rounding up to a power of the ratio makes the points independent of the demand in other periods.
    return float(UNRATED_RATIO ** np.ceil(np.log(bound) / np.log(UNRATED_RATIO)))
