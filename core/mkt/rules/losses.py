"""Transmission losses. They are withdrawn at each island's reference."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, PowerFlow, Rule, Settings, Solution, names_where

# In the relaxation, losses need only be near enough to choose a commitment.
ROUGH_SHARE = 5e-3
# After this many lines in a row the factors are frozen: the dispatch would swing between them for ever.
FRESH_LINES = 3


class FixedLosses(Rule):
    """Losses are a share of the fixed demand. They do not respond to the dispatch, so prices have no loss part."""

    id = "core.fixed_losses"
    formula = r"n_{bt} \mathrel{-}= \lambda \max(D_{bt}, 0)"
    slots = ("losses",)
    settings = ("losses.method", "losses.share")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.losses.method == "fixed_share"

    def mkt_constraints(self, market: Market) -> None:
        market.injection.add(-_share_of_demand(market.case), loss_or_hvdc=True)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        on_islands = (Grid.of(solution.case).members * _share_of_demand(solution.case)).sum("bus")
        return {"losses": xr.Dataset({"mw": on_islands})}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        _withdraw(audit, _share_of_demand(audit.case))


def _withdraw(audit: Audit, mw: xr.DataArray) -> None:
    audit.injection, audit.loss_and_hvdc = audit.injection - mw, audit.loss_and_hvdc - mw


def _lossless(case: Case) -> bool:
    return not case.array("branches", "resistance", 0.0).any()


def _share_of_demand(case: Case) -> xr.DataArray:
    return case.settings.losses.share * case.demand.clip(min=0)


class MarginalLosses(Rule):
    """Losses follow a power flow. They are linearised at each trial dispatch, until the two agree."""

    id = "core.marginal_losses"
    formula = r"L_{it} \ge \ell_i(n^k_t) + \sum_{b \in i} LF^k_{bt} (n_{bt} - n^k_{bt}) \text{ for each trial } k"
    slots = ("losses",)
    needs = ("balance",)
    reads = ("branches.resistance", "branches.charging", "buses.voltage_pu", "buses.shunt_mvar", "demand.mvar")
    settings = ("losses.method", "losses.power_flow", "losses.tolerance_mw", "losses.iterations")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.losses.method == "marginal"

    def mkt_prepare(self, case: Case) -> None:
        if _lossless(case):
            case.assume("No branch has a resistance, so there are no losses")
            return
        if names := names_where(case.array("branches", "resistance").isnull()):
            case.warn(f"Branch {names} has no resistance, and so no losses.")
        if case.settings.losses.power_flow == "ac":
            if not PowerFlow.of(case).has_ac_data.all():
                case.warn(
                    "Losses are quadratic in the DC flows: an AC power flow needs buses.voltage_pu on each island."
                )
            else:
                case.assume(
                    "In the AC power flow, buses hold voltage_pu whatever runs there, and blank reactive data are 0"
                )

    def mkt_constraints(self, market: Market) -> None:
        if _lossless(market.case):
            return
        grid = Grid.of(market.case)
        losses = market.add_variables("losses", -np.inf, where=grid.members.any("bus"))
        market.injection.add(losses * -(grid.members * grid.reference), where=grid.members, loss_or_hvdc=True)
        iteration = _Iteration(market)
        market.define("loss_iteration", iteration)
        market.define("has_ac_flow", lambda: iteration.ac)
        iteration.add_rows(0 * losses.const, 0 * grid.reference, grid.members.any("bus"))

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        # A trial that breaks limits may be too far from any real flow for Newton's method.
        if not (solution.outdated or _lossless(market.case)):
            market["loss_iteration"].refine(solution)

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        if _lossless(solution.case):
            return {}
        case, iteration = solution.case, solution.market["loss_iteration"]
        mw = solution.value("losses")
        error = abs(mw - PowerFlow.of(case).losses(solution.injection, iteration.ac)["mw"])
        if names := names_where((error > 2 * case.settings.losses.tolerance_mw).any("island")):
            case.warn(f"Losses did not settle in interval {names}: they are up to {float(error.max()):.4g} MW off.")
        if names := names_where(iteration.frozen.any("island")):
            case.warn(
                f"Loss factors in interval {names} are those of a nearby dispatch, as energy is worth little there."
            )
        if iteration.ever_pinned:
            case.assume("Where losing energy would pay, the bound holds for the losses as they were linearised")
        flags = {"ac": iteration.ac.astype(int), "frozen_factors": iteration.frozen.astype(int)}
        rows = xr.Dataset({"mw": mw, **flags}).to_dataframe(["island", "interval"])
        return {"losses": rows[Grid.of(case).members.any("bus").to_numpy().ravel()].reset_index()}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if not _lossless(audit.case):
            grid = Grid.of(audit.case)
            _withdraw(audit, (_reported(audit, "mw") * grid.members).sum("island") * grid.reference)
            audit.named["has_ac_flow"] = _reported(audit, "ac").max("island") == 1

    def mkt_checks(self, audit: Audit) -> None:
        if not _lossless(audit.case):
            audit.last(lambda: self._check(audit))

    def _check(self, audit: Audit) -> None:
        tolerance, members = audit.case.settings.losses.tolerance_mw, Grid.of(audit.case).members
        true = PowerFlow.of(audit.case).losses(audit.injection, audit.named["has_ac_flow"])
        audit.equal("losses", "losses.csv's mw", _reported(audit, "mw"), true["mw"], 2 * tolerance + 1e-4)
        audit.reported("losses")
        if not audit.of_schedule:
            return
        # The factors in force are those of trials whose losses are within the tolerance of this dispatch's.
        grid, loss = Grid.of(audit.case), audit.prices["loss"]
        energy = audit.prices["energy"] - grid.island_total(audit.local_price * grid.reference)
        exact = (_reported(audit, "frozen_factors") * members).sum("island") == 0
        leeway = 1e-3 + abs(energy) * 0.5 * tolerance**0.5
        audit.equal("losses", "the loss part", loss.where(exact), (-energy * true["factor"]).where(exact), leeway)
        audit.parts["loss"] = loss


def _reported(audit: Audit, column: str) -> xr.DataArray:
    return audit.table("losses", column, [Grid.of(audit.case).members.get_index("island"), "interval"]).fillna(0)


class _Iteration:
    """The linearisations of one market's losses, over (island, interval).

    Losses are convex, so while energy has a value each tangent is a lower limit, and keeping them all converges where
    replacing one by the next would swing. Where losing energy pays, the model would lose more than any limit asks;
    there the losses are pinned to the latest tangent alone.
    """

    def __init__(self, market: Market) -> None:
        case = market.case
        self._market, self._settings, self._members = market, case.settings.losses, Grid.of(case).members
        self.ac = PowerFlow.of(case).has_ac_data & (self._settings.power_flow == "ac")
        self._never = xr.zeros_like(self._members.any("bus"))
        self._has_line = self._pinned = self.frozen = self._never
        self._tries = self._lines = 0 * self._never
        self._factor = xr.zeros_like(case.demand)
        self._trial = self._stage = 0
        self.ever_pinned = False

    def refine(self, solution: Solution) -> None:
        """Linearise again wherever the trial's losses are not those of its power flow."""
        if solution.stage != self._stage:
            self._stage, self._pinned, self._tries, self._lines = (
                solution.stage,
                self._never,
                0 * self._never,
                0 * self._never,
            )
        true = PowerFlow.of(solution.case).losses(solution.injection, self.ac)
        diverged, self.ac = self.ac & ~true["ac"], true["ac"]
        if names := names_where(diverged):
            solution.case.warn(
                f"The AC power flow does not converge in interval {names}: losses are quadratic in DC flows."
            )
        error = solution.value("losses") - true["mw"]
        tolerance = self._settings.tolerance_mw + (0 if solution.stage else ROUGH_SHARE) * abs(true["mw"])
        off = ((abs(error) > tolerance) & (self._tries < self._settings.iterations)) | (
            diverged & self._members.any("bus")
        )
        if not off.any():
            return
        self._pinned = self._pinned | (off & (error > 0) & ~diverged & ~self._has_line)
        self._tries, self._lines = self._tries + off, self._lines + (off & self._pinned)
        self._withdraw(off & (self._pinned | self._has_line | diverged))
        self._has_line = self._pinned.where(off, self._has_line)
        self.frozen = (self._lines > FRESH_LINES).where(off, self.frozen)
        self.ever_pinned |= bool(self._pinned.any())
        self._factor = true["factor"].where((self._members & off & ~self.frozen).any("island"), self._factor)
        self.add_rows(true["mw"] - (self._members * self._factor * solution.injection).sum("bus"), self._factor, off)

    def add_rows(self, intercept: xr.DataArray, factor: xr.DataArray, where: xr.DataArray) -> None:
        """Hold losses at or above the intercept plus factor times injection."""
        trial = {"trial": [self._trial]}
        self._trial += 1
        self._market.injection.limit(
            "losses",
            (self._members * -factor).expand_dims(trial, axis=1),
            lower=intercept,
            upper=intercept.where(self._has_line, np.inf),
            plus=self._market["losses"].expand_dims(trial),
            where=where,
            part="loss",
        )

    def _withdraw(self, cells: xr.DataArray) -> None:
        chosen = cells.transpose("island", "interval").to_series()
        if chosen.any():
            self._market.withdraw("losses", lambda rows: chosen[pd.MultiIndex.from_frame(rows[["island", "interval"]])])
