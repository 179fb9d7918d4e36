"""Successive linearisation of transmission losses, for the rule `core.marginal_losses`."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Grid, Market, PowerFlow, Solution, names_where

# A share of the losses. In the LP relaxation they need only be accurate enough to choose a commitment.
RELAXATION_TOLERANCE = 5e-3
# After this many equalities in a row the loss factors are frozen, or the dispatch would oscillate between them.
MAX_FACTOR_UPDATES = 3


class LossLinearisation:
    """The tangents to one market's loss function, over (island, interval).

    Losses are convex, so while energy has a positive price each tangent is a valid lower bound. Keeping them all (outer
    approximation) converges, where replacing each by the next would oscillate. At a zero or negative price the model
    can claim more losses than any tangent requires. There the latest tangent alone is kept, as an equality.
    """

    def __init__(self, market: Market) -> None:
        case = market.case
        self._market, self._settings, self._members = market, case.settings.losses, Grid.of(case).members
        self.ac = PowerFlow.of(case).has_ac_data & (self._settings.power_flow == "ac")
        self._nowhere = xr.zeros_like(self._members.any("bus"))
        self._has_equality = self._needs_equality = self.frozen = self._nowhere
        self._iterations = self._equalities = 0 * self._nowhere
        self._factor = xr.zeros_like(case.demand)
        self._trial = self._stage = 0
        self.used_equality = False

    def update(self, solution: Solution) -> None:
        """Add a tangent wherever the trial dispatch's losses differ from those of its power flow."""
        if solution.stage != self._stage:
            self._stage, self._needs_equality = solution.stage, self._nowhere
            self._iterations = self._equalities = 0 * self._nowhere
        power_flow = PowerFlow.of(solution.case).losses(solution.injection, self.ac)
        diverged, self.ac = self.ac & ~power_flow["ac"], power_flow["ac"]
        if names := names_where(diverged):
            solution.case.warn(
                f"The AC power flow does not converge in interval {names}: losses are quadratic in DC flows."
            )
        error = solution.value("losses") - power_flow["mw"]
        relative = 0 if solution.stage else RELAXATION_TOLERANCE
        tolerance = self._settings.tolerance_mw + relative * abs(power_flow["mw"])
        mismatched = (abs(error) > tolerance) & (self._iterations < self._settings.iterations)
        mismatched = mismatched | (diverged & self._members.any("bus"))
        if not mismatched.any():
            return

        fictitious_losses = mismatched & (error > 0) & ~diverged & ~self._has_equality
        self._needs_equality = self._needs_equality | fictitious_losses
        self._iterations = self._iterations + mismatched
        self._equalities = self._equalities + (mismatched & self._needs_equality)
        self._remove_tangents(mismatched & (self._needs_equality | self._has_equality | diverged))
        self._has_equality = self._needs_equality.where(mismatched, self._has_equality)
        self.frozen = (self._equalities > MAX_FACTOR_UPDATES).where(mismatched, self.frozen)
        self.used_equality |= bool(self._needs_equality.any())

        updated_buses = (self._members & mismatched & ~self.frozen).any("island")
        self._factor = power_flow["factor"].where(updated_buses, self._factor)
        intercept = power_flow["mw"] - (self._members * self._factor * solution.injection).sum("bus")
        self.add_tangents(intercept, self._factor, mismatched)

    def add_tangents(self, intercept: xr.DataArray, factor: xr.DataArray, where: xr.DataArray) -> None:
        """Add L >= intercept + sum_b LF_b n_b, as an equality where one is needed."""
        trial = {"trial": [self._trial]}
        self._trial += 1
        self._market.injection.limit(
            "losses",
            (self._members * -factor).expand_dims(trial, axis=1),
            lower=intercept,
            upper=intercept.where(self._has_equality, np.inf),
            plus=self._market["losses"].expand_dims(trial),
            where=where,
            part="loss",
        )

    def _remove_tangents(self, cells: xr.DataArray) -> None:
        chosen = cells.transpose("island", "interval").to_series()
        if chosen.any():
            self._market.withdraw("losses", lambda rows: chosen[pd.MultiIndex.from_frame(rows[["island", "interval"]])])
