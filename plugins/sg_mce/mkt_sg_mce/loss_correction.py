"""The loop that takes out losses which no line would have: at a negative price, burning energy pays."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, Solution, names_where
from mkt_sg_mce.loss_curves import LossCurves
from mkt_sg_mce.losses import Losses, has_losses
from mkt_sg_mce.network import ratings, relaxed
from mkt_sg_mce.settings import APPENDIX, keys, sg

CUTS = ("curve_cut_below", "curve_cut_above", "curve_chord")
NOTICED_MW = 1e-6
# A solve that leaves more than this share of the error is slow progress.
SLOW = 0.5
# The overhang of a curve lets a flow pass its rating by a hair, which is no violation.
VIOLATED_MW = 2e-5


class LossCorrection(Rule):
    """While a period's losses exceed those of its flows, every curve is cut to near its flow and it is solved again."""

    id = "sg_mce.loss_correction"
    clause = f"{APPENDIX}, D.22"
    formula = r"\epsilon = \sum_k (L_k - L_k(F_k)) \ge tol \Rightarrow \text{keep the curves within } F_k \pm \epsilon"
    needs = (Losses.id,)
    before = ("network",)
    settings = keys("lines", "loss_tolerance_mw most_solves")

    def mkt_variables(self, market: Market) -> None:
        if has_losses(market.case):
            market.define("loss_correction", _Loop(market))

    def mkt_corrections(self, market: Market, solution: Solution) -> None:
        if has_losses(market.case):
            market["loss_correction"].advance(solution)

    def mkt_prices(self, solution: Solution) -> None:
        """Every pass has prices, so a counterfactual that did not settle is warned of too."""
        if not has_losses(case := solution.case):
            return
        table = solution.market["loss_correction"].report(solution)
        for outcome, why in (
            ("solve_limit", "reached sg_mce.lines.most_solves"),
            ("line_violation", "is barred by a line violation (D.22.2)"),
        ):
            left = (table["outcome"] == outcome) & (table["sys_error_mw"] >= sg(case).lines.loss_tolerance_mw)
            if names := names_where(left):
                most = float(table["sys_error_mw"].where(left).max())
                case.warn(
                    f"The loss correction {why} in interval {names}: up to {most:.4g} MW of losses are not physical."
                )

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if not has_losses(solution.case):
            return {}
        return {"sg_loss_correction": solution.market["loss_correction"].report(solution)}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if has_losses(audit.case):
            audit.named["losses_corrected"] = audit.table("sg_loss_correction", "solves", ["interval"]) > 1

    def mkt_checks(self, audit: Audit) -> None:
        if not has_losses(case := audit.case):
            return
        flows, beyond = (
            Grid.of(case).flows(audit.injection),
            audit.table("sg_losses", "beyond_curve_mw", ["branch", "interval"]),
        )
        solves = audit.table("sg_loss_correction", "solves", ["interval"])
        units = audit.named.get("unit_limit_violation")
        expected = _report(case, flows, audit.named["line_loss"], beyond.fillna(0), units, solves)
        published, check = audit.table("sg_loss_correction", "sys_error_mw", ["interval"]), "loss correction"
        audit.equal(check, "sys_error_mw", published, expected["sys_error_mw"])
        outcome = audit.words("sg_loss_correction", "outcome", "interval")
        near = abs(expected["sys_error_mw"] - sg(case).lines.loss_tolerance_mw) < 1e-4
        audit.never(check, (outcome != expected["outcome"]) & ~near, "the outcome is not the one that the losses imply")
        audit.at_least(check, "the solves", solves.where(outcome == "solve_limit"), sg(case).lines.most_solves)
        for name in CUTS:
            audit.reported(name)


def _report(
    case: Case,
    flows: xr.DataArray,
    loss: xr.DataArray,
    beyond: xr.DataArray,
    units: xr.DataArray | None,
    solves: xr.DataArray,
) -> xr.Dataset:
    """`beyond` is the flow past the ends of each curve, and `units` the overload of each unit's artificial line."""
    error = (loss - LossCurves.of(case).loss_at(flows)).sum("branch")
    forward, reverse = ratings(case)
    overload = (flows - forward).clip(min=-flows - reverse).where(~relaxed(case), 0)
    violated = ((overload > VIOLATED_MW) | (beyond > VIOLATED_MW)).any("branch")
    if units is not None:
        violated = violated | (units > VIOLATED_MW).any("unit")
    unsettled = xr.where(error < sg(case).lines.loss_tolerance_mw, "accepted", "solve_limit")  # type: ignore[no-untyped-call]
    outcome = unsettled.astype(object).where(~violated, "line_violation")
    return xr.Dataset({"solves": solves, "sys_error_mw": error, "outcome": outcome})


def _span(case: Case) -> xr.DataArray:
    """Return the most by which each resource's output can change."""
    return case.fleet.upper.max("interval").clip(min=0) - case.fleet.lower.min("interval").clip(max=0)


class _Loop:
    """The state of each period's correction.

    All periods are corrected side by side. One whose start is moved by the correction of the period before it begins
    again, so the outcome is that of finishing each in turn.
    """

    def __init__(self, market: Market) -> None:
        self._market, self._curves = market, LossCurves.of(market.case)
        self._low, self._high = -self._curves.end, self._curves.end
        self._solves = xr.ones_like(xr.DataArray(market.case.horizon.intervals))
        self._energy: xr.DataArray | None = None
        self._error = xr.full_like(self._solves, np.inf, float)
        self._sparing = self._solves < 0
        """The periods in which least losses go before even ties."""
        self._round = 0

    def report(self, solution: Solution) -> xr.Dataset:
        flows, beyond = solution.value(self._market.flow), solution.value("beyond_curve").sum("direction")
        units = None if self._market.get("unit_limit_violation") is None else solution.value("unit_limit_violation")
        return _report(solution.case, flows, solution.value("line_loss"), beyond, units, self._solves)

    def advance(self, solution: Solution) -> None:
        """Cut the curves of each period that needs it, and restore those of each whose start has moved."""
        moved, end = self._moved_starts(solution), self._curves.end
        stale = moved & (self._high - self._low < 2 * end).any("branch")
        self._solves = self._solves.where(~moved, 1)
        state = self.report(solution)
        most, error = sg(solution.case).lines.most_solves, state["sys_error_mw"]
        cut = ~stale & (state["outcome"] == "solve_limit") & (self._solves < most)
        flows = solution.value(self._market.flow)
        low = self._low.clip(min=(flows - error).where(cut, -np.inf))
        high = self._high.clip(max=(flows + error).where(cut, np.inf))
        stuck = cut & ~(self._curves.present & (high - low < self._high - self._low)).any("branch")
        # With nothing left to change, each further solve would repeat this one.
        self._solves = (self._solves + cut).where(~(stuck & self._sparing), most)
        self._spare(stuck | (cut & (error > SLOW * self._error)))
        self._low, self._high, self._error = low.where(~stale, -end), high.where(~stale, end), error.where(cut, np.inf)
        changed = stale["interval"][stale | (cut & ~stuck)].to_numpy()
        for name in CUTS:
            self._market.withdraw(name, lambda rows: rows["interval"].isin(changed))
        if (cut & ~stuck).any():
            self._add_rows(cut & ~stuck)

    def _spare(self, periods: xr.DataArray) -> None:
        """Where energy is worth nothing, even ties can burn more of it than the cuts can take out."""
        if (fresh := periods & ~self._sparing).any():
            self._market.add_tie_cost(self._market["line_loss"], where=fresh, first=True)
            self._sparing = self._sparing | fresh

    def _moved_starts(self, solution: Solution) -> xr.DataArray:
        """Tell which periods start from another schedule than in the last round."""
        before, self._energy = self._energy, solution.value("energy")
        if before is None or not self._market.sequential:
            return self._solves < 0
        case, moved = solution.case, abs(self._energy - before) > NOTICED_MW
        fleet, resources = case.fleet, case.labels("resource")
        remembers = fleet.is_storage | resources.isin(case.table("energy_limits")["resource"])
        starts = (
            (fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) * case.horizon.minutes < _span(case))
            | fleet.committable
            | resources.isin(case.table("sg_standing")["resource"])
        )
        starts |= sg(case).regulation.start_in_range
        moved = (moved & starts) | ((moved & remembers).cumsum("interval") > 0)
        return moved.any("resource").shift(interval=1, fill_value=False)

    def _add_rows(self, periods: xr.DataArray) -> None:
        """Keep each line within what is left of its curve: between two flows, and under the chord that joins them."""
        market, curves, low, high = self._market, self._curves, self._low, self._high
        self._round += 1
        trial = xr.DataArray([1.0], coords={"trial": [self._round]})
        flow, loss, where = market["curve_flow"] * trial, market["curve_loss"] * trial, curves.present & periods
        slope = ((curves.loss_at(high) - curves.loss_at(low)) / (high - low).where(high > low)).fillna(0)
        market.add_constraints(CUTS[0], flow >= low, where=where & (low > -curves.end))
        market.add_constraints(CUTS[1], flow <= high, where=where & (high < curves.end))
        market.add_constraints(CUTS[2], loss - flow * slope <= curves.loss_at(low) - low * slope, where=where)
