"""The points of each line's loss curve."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Grid
from mkt_sg_mce.network import ratings, relaxed
from mkt_sg_mce.settings import sg

BASE_MVA = 100.0
# A line with no rating has points that shrink toward no flow by this ratio, so a chord is at most 3% too high.
UNRATED_RATIO, UNRATED_STEPS = 2**0.5, 24


class LossCurves:
    """Flow and loss over (branch, interval, point). A line with fewer points than another repeats its last."""

    def __init__(self, case: Case) -> None:
        resistance, fixed = (case.array("branches", name) for name in ("resistance", "fixed_loss_mw"))
        self.present = Grid.of(case).in_service & (resistance.notnull() | fixed.notnull())
        """Where a line has a curve."""
        forward, reverse = ratings(case)
        rating = forward.clip(min=reverse)
        self.unrated = self.present & np.isinf(rating)
        self.flow, self.used = _flow_points(case, rating.where(self.present, 0), resistance.fillna(0) > 0)
        self._resistance, self._fixed = resistance.fillna(0).clip(min=0) / BASE_MVA, fixed.fillna(0)
        self.loss = (self.flow**2 * self._resistance + self._fixed).where(self.present, 0)
        self.end = self.flow.isel(point=-1, drop=True)
        """The flow at which a curve ends, either way."""

    @staticmethod
    def of(case: Case) -> "LossCurves":
        return case.derived(LossCurves)

    def _segment(self, flow: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the ends of the segment in which each flow lies; beyond the curve, those of the last."""
        points = self.flow.transpose("branch", "interval", "point").to_numpy()
        count = self.used.sum("point").transpose("branch", "interval").to_numpy()
        passed = (points <= flow.transpose("branch", "interval").to_numpy()[..., None]).sum(axis=-1)
        at = np.minimum(passed, count - 1).clip(min=1)[..., None]
        low, high = (self.end.copy(data=np.take_along_axis(points, at + step, -1)[..., 0]) for step in (-1, 0))
        return low, high

    def loss_at(self, flow: xr.DataArray) -> xr.DataArray:
        """Return the loss on the curve. It stays as it is beyond the ends."""
        flow = flow.clip(-self.end, self.end)
        low, high = self._segment(flow)
        return (((low + high) * flow - low * high) * self._resistance + self._fixed).where(self.present, 0)

    def slope_at(self, flow: xr.DataArray) -> xr.DataArray:
        """Return the slope of the segment in which each flow lies."""
        low, high = self._segment(flow)
        return (low + high) * self._resistance

    def most_loss(self) -> xr.DataArray:
        """Return the loss at the ends."""
        return self.loss.isel(point=-1, drop=True)


def _flow_points(case: Case, rating: xr.DataArray, bends: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the flow at each point, and which points are no repeats."""
    settings, unrated = sg(case).lines, np.isinf(rating)
    steps = (case.array("branches", "loss_points", float(settings.loss_points)) - 1) / 2
    step_mw = rating.where(~unrated, 0) / steps
    steps = steps + relaxed(case) * settings.additional_points / 2
    # A curve that does not bend needs no more than its ends and its middle.
    step_mw, steps = step_mw.where(bends, step_mw * steps), steps.where(bends, 1)
    steps = steps.where(~(unrated & bends), UNRATED_STEPS)
    point = xr.DataArray(pd.RangeIndex(int(2 * steps.to_numpy().max(initial=1)) + 1, name="point"))
    offset = (point - steps).clip(max=steps)
    shrinking = np.sign(offset) * _greatest_flow(case) * UNRATED_RATIO ** (abs(offset) - steps)
    flow = (offset * step_mw).where(~unrated, shrinking).transpose("branch", "interval", "point")
    return flow, (point <= 2 * steps).broadcast_like(flow)


def _greatest_flow(case: Case) -> float:
    """Return a flow that no line is likely to pass: all that can be withdrawn and lost, and any loop flow."""
    withdrawn = abs(case.demand).sum("bus") - case.fleet.lower.clip(max=0).sum("resource")
    most = 2 * max(float(withdrawn.max()), 1.0) + float(abs(Grid.of(case).phase_shifter_flow).to_numpy().max(initial=0))
    # On a fixed ladder, the points near a flow do not depend on the demand of other periods.
    return float(UNRATED_RATIO ** np.ceil(np.log(most) / np.log(UNRATED_RATIO)))
