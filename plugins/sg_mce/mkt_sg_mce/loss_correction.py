"""Loss calculation correction (D.22). At a negative price, the LP gains by scheduling non-physical losses."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, Solution, names_where
from mkt_sg_mce.expected_start import slower_ramp_rate
from mkt_sg_mce.loss_curves import LossCurves
from mkt_sg_mce.losses import Losses, has_losses
from mkt_sg_mce.network import line_ratings, relaxed_in_rerun
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings

CUTS = ("curve_cut_below", "curve_cut_above", "curve_chord")
# A schedule that changes by less than this between two solves counts as unchanged.
SCHEDULE_TOLERANCE_MW = 1e-6
# Convergence is slow if a solve leaves more than this fraction of the previous SysError.
SLOW_CONVERGENCE = 0.5
# This is above `losses.OVERHANG_MW`, by which a flow may pass its rating without being a violation.
VIOLATION_TOLERANCE_MW = 2e-5


class LossCorrection(Rule):
    """While a period has non-physical losses, each loss curve is narrowed around its flow and the period re-solved."""

    id = "sg_mce.loss_correction"
    clause = f"{APPENDIX}, D.22"
    formula = r"\epsilon = \sum_k (L_k - L_k(F_k)) \ge tol \Rightarrow \text{keep the curves within } F_k \pm \epsilon"
    needs = (Losses.id,)
    before = ("network",)
    settings = setting_keys("lines", "loss_tolerance_mw most_solves")

    def mkt_variables(self, market: Market) -> None:
        if has_losses(market.case):
            market.define("loss_correction", _CorrectionLoop(market))

    def mkt_corrections(self, market: Market, solution: Solution) -> None:
        if has_losses(market.case):
            market["loss_correction"].iterate(solution)

    def mkt_prices(self, solution: Solution) -> None:
        """Warn of losses that remain non-physical. This hook runs in every pass, so it covers the counterfactual."""
        if not has_losses(case := solution.case):
            return
        table = solution.market["loss_correction"].status(solution)
        above_tolerance = table["sys_error_mw"] >= sg_settings(case).lines.loss_tolerance_mw
        for outcome, reason in (
            ("solve_limit", "reached sg_mce.lines.most_solves"),
            ("line_violation", "is barred by a line violation (D.22.2)"),
        ):
            if names := names_where(periods := (table["outcome"] == outcome) & above_tolerance):
                mw = float(table["sys_error_mw"].where(periods).max())
                case.warn(
                    f"The loss correction {reason} in interval {names}: up to {mw:.4g} MW of losses are not physical."
                )

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if not has_losses(solution.case):
            return {}
        return {"sg_loss_correction": solution.market["loss_correction"].status(solution)}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if has_losses(audit.case):
            audit.named["losses_corrected"] = audit.table("sg_loss_correction", "solves", ["interval"]) > 1

    def mkt_checks(self, audit: Audit) -> None:
        if not has_losses(case := audit.case):
            return
        settings, check = sg_settings(case).lines, "loss correction"
        flows, unit_overload = Grid.of(case).flows(audit.injection), audit.named.get("unit_limit_violation")
        beyond_curve = audit.table("sg_losses", "beyond_curve_mw", ["branch", "interval"]).fillna(0)
        solves = audit.table("sg_loss_correction", "solves", ["interval"])
        expected = _status_table(case, flows, audit.named["line_loss"], beyond_curve, unit_overload, solves)
        sys_error = audit.table("sg_loss_correction", "sys_error_mw", ["interval"])
        audit.equal(check, "sys_error_mw", sys_error, expected["sys_error_mw"])
        outcome = audit.words("sg_loss_correction", "outcome", "interval")
        borderline = abs(expected["sys_error_mw"] - settings.loss_tolerance_mw) < 1e-4
        wrong = (outcome != expected["outcome"]) & ~borderline
        audit.never(check, wrong, "the outcome is not the one that the losses imply")
        audit.at_least(check, "the solves", solves.where(outcome == "solve_limit"), settings.most_solves)
        for name in CUTS:
            audit.reported(name)


def _status_table(
    case: Case,
    flows: xr.DataArray,
    loss: xr.DataArray,
    beyond_curve: xr.DataArray,
    unit_overload: xr.DataArray | None,
    solves: xr.DataArray,
) -> xr.Dataset:
    """Return each period's SysError, and the outcome that it would have if the correction stopped at this solution."""
    # D.22.2
    forward, reverse = line_ratings(case)
    overload = (flows - forward).clip(min=-flows - reverse).where(~relaxed_in_rerun(case), 0)
    violated = ((overload > VIOLATION_TOLERANCE_MW) | (beyond_curve > VIOLATION_TOLERANCE_MW)).any("branch")
    if unit_overload is not None:
        violated = violated | (unit_overload > VIOLATION_TOLERANCE_MW).any("unit")
    # D.22.3 and D.22.4
    sys_error = (loss - LossCurves.of(case).loss_at(flows)).sum("branch")
    accepted = sys_error < sg_settings(case).lines.loss_tolerance_mw
    outcome = xr.where(accepted, "accepted", "solve_limit").astype(object)  # type: ignore[no-untyped-call]
    return xr.Dataset(
        {"solves": solves, "sys_error_mw": sys_error, "outcome": outcome.where(~violated, "line_violation")}
    )


class _CorrectionLoop:
    """The state of D.22 in every period.

    All periods are corrected in the same solves. A period restarts from its full curves when the correction of the
    previous period changes its expected start, so the result is that of correcting the periods one after another.
    """

    def __init__(self, market: Market) -> None:
        self._market, self._curves = market, LossCurves.of(market.case)
        self._low, self._high = -self._curves.max_flow, self._curves.max_flow
        """The flows between which each curve is kept, over (branch, interval)."""
        self._solves = xr.ones_like(xr.DataArray(market.case.horizon.intervals))
        self._last_energy: xr.DataArray | None = None
        self._last_error = xr.full_like(self._solves, np.inf, float)
        self._minimises_losses = xr.zeros_like(self._solves, bool)
        """The periods in which minimum losses take priority over the tie-breaking of D.20A."""
        self._iteration = 0

    def status(self, solution: Solution) -> xr.Dataset:
        flows, beyond_curve = solution.value(self._market.flow), solution.value("beyond_curve").sum("direction")
        has_unit_limits = self._market.get("unit_limit_violation") is not None
        overload = solution.value("unit_limit_violation") if has_unit_limits else None
        return _status_table(solution.case, flows, solution.value("line_loss"), beyond_curve, overload, self._solves)

    def iterate(self, solution: Solution) -> None:
        """Apply D.22 to a solution. The core solves again if this changes the model."""
        max_solves, max_flow = sg_settings(solution.case).lines.most_solves, self._curves.max_flow
        start_changed = self._start_changed(solution)
        restart = start_changed & (self._high - self._low < 2 * max_flow).any("branch")
        self._solves = self._solves.where(~start_changed, 1)

        # D.22.2 to D.22.5: the periods to correct
        status = self.status(solution)
        correct = ~restart & (status["outcome"] == "solve_limit") & (self._solves < max_solves)
        # D.22.6: keep each curve within SysError of its flow
        flows, sys_error = solution.value(self._market.flow), status["sys_error_mw"]
        low = self._low.clip(min=(flows - sys_error).where(correct, -np.inf))
        high = self._high.clip(max=(flows + sys_error).where(correct, np.inf))
        narrowed = correct & (self._curves.has_curve & (high - low < self._high - self._low)).any("branch")

        # A period that has stalled although it minimises losses would repeat this solution up to the solve limit.
        stalled = correct & ~narrowed
        self._solves = (self._solves + correct).where(~(stalled & self._minimises_losses), max_solves)
        self._minimise_losses(stalled | (correct & (sys_error > SLOW_CONVERGENCE * self._last_error)))
        self._last_error = sys_error.where(correct, np.inf)

        # D.22.7
        self._low, self._high = low.where(~restart, -max_flow), high.where(~restart, max_flow)
        self._withdraw_cuts(restart | narrowed)
        if narrowed.any():
            self._add_cuts(narrowed)

    def _minimise_losses(self, periods: xr.DataArray) -> None:
        """At a price of 0, pro-rata tie-breaking can cause more non-physical losses than the cuts can remove."""
        if (new := periods & ~self._minimises_losses).any():
            self._market.add_tie_cost(self._market["line_loss"], where=new, first=True)
            self._minimises_losses = self._minimises_losses | new

    def _start_changed(self, solution: Solution) -> xr.DataArray:
        """Tell which periods depend on a schedule that has changed since the last solve."""
        last_energy, self._last_energy = self._last_energy, solution.value("energy")
        if last_energy is None or not self._market.sequential:
            return xr.zeros_like(self._solves, bool)
        case, changed = solution.case, abs(self._last_energy - last_energy) > SCHEDULE_TOLERANCE_MW
        fleet, resources = case.fleet, case.labels("resource")
        output_range = fleet.upper.max("interval").clip(min=0) - fleet.lower.min("interval").clip(max=0)
        affects_next = (
            (slower_ramp_rate(case) * case.horizon.minutes < output_range)
            | fleet.committable
            | resources.isin(case.table("sg_standing")["resource"])
            | sg_settings(case).regulation.start_in_range
        )
        affects_all_later = fleet.is_storage | resources.isin(case.table("energy_limits")["resource"])
        changed = (changed & affects_next) | ((changed & affects_all_later).cumsum("interval") > 0)
        return changed.any("resource").shift(interval=1, fill_value=False)

    def _withdraw_cuts(self, periods: xr.DataArray) -> None:
        intervals = periods["interval"][periods].to_numpy()
        for name in CUTS:
            self._market.withdraw(name, lambda rows: rows["interval"].isin(intervals))

    def _add_cuts(self, periods: xr.DataArray) -> None:
        """State D.22.6 as rows: the flow lies between the curve's new ends, and the loss under their chord."""
        market, curves, low, high = self._market, self._curves, self._low, self._high
        self._iteration += 1
        # The label `trial` keeps each iteration's rows distinct from the withdrawn ones.
        trial = xr.DataArray([1.0], coords={"trial": [self._iteration]})
        flow, loss, where = market["curve_flow"] * trial, market["curve_loss"] * trial, curves.has_curve & periods
        slope = ((curves.loss_at(high) - curves.loss_at(low)) / (high - low).where(high > low)).fillna(0)
        market.add_constraints("curve_cut_below", flow >= low, where=where & (low > -curves.max_flow))  # D.22.6.2
        market.add_constraints("curve_cut_above", flow <= high, where=where & (high < curves.max_flow))  # D.22.6.1
        market.add_constraints("curve_chord", loss - flow * slope <= curves.loss_at(low) - low * slope, where=where)
