# ruff: noqa: SIM300 (E, R and X are decision variables, not constants, and must stand on the left)
"""Energy ramping in the lost opportunity EOP (4.4.25): each interval starts from the previous interval's EOP."""

from collections.abc import Iterator

import numpy as np

from mkt.plugin import Audit, Case, Rule, faulty_rows, names_where, refuse
from mkt_ieso_eop.calculation import Calculation, ConstraintRule, Limit
from mkt_ieso_eop.constraint_algebra import Constraint, E
from mkt_ieso_eop.fleet import TOLERANCE_MW, Bools, Floats, IesoFleet, dispatch_days
from mkt_ieso_eop.ramp_rates import ramp_rate_ranges, ramp_up_from
from mkt_ieso_eop.settings import APPENDIX, ieso_settings, setting_keys


class EnergyRamping(Rule):
    """Energy stays within one interval's ramp of the previous EOP, with no look-ahead. Other limits take priority."""

    id = "ieso_eop.ramp_chain"
    clause = f"{APPENDIX}, 4.2.3, 4.2.4 and 4.4.25"
    formula = r"E_{i-1} - 5\, DRR \le E_i \le E_{i-1} + 5\, URR"
    needs = ConstraintRule.needs
    reads = (
        "ieso_ramp_rates",
        *(
            f"resources.{name}"
            for name in ("ramp_up_mw_per_min", "ramp_down_mw_per_min", "initial_mw", "initial_status_h")
        ),
    )
    settings = setting_keys("ramp_ranges chain_across_days")

    def mkt_prepare(self, case: Case) -> None:
        fleet, rows = IesoFleet.of(case), case.table("ieso_ramp_rates")
        others = ~rows["resource"].isin(case.labels("resource")[(fleet.generator | fleet.load).to_numpy()])
        repeated = rows.duplicated(["resource", "interval", "up_to_mw"])
        refuse(
            [
                *faulty_rows(case, "ieso_ramp_rates", others, "resource", "only a generator or a load ramps (4.4.25)."),
                *faulty_rows(
                    case, "ieso_ramp_rates", repeated, "up_to_mw", "an earlier range of '{resource}' ends here too."
                ),
            ]
        )
        has_ramp_rate = case.labels("resource").isin(rows["resource"]) | np.isfinite(
            case.fleet.ramp_up_rate.clip(max=case.fleet.ramp_down_rate)
        )
        if names := names_where((fleet.generator | fleet.load) & has_ramp_rate & case.fleet.initial_mw.isnull()):
            case.assume(f"No initial_mw, so the first interval has no ramp limit: {names}")

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named[self.id] = True


class RampLimits:
    """The ramp limits of a calculation. They depend on earlier EOPs, so they are applied between solves."""

    def __init__(self, calculation: Calculation) -> None:
        self._calculation, case = calculation, calculation.case
        self._ends, self._up, self._down = ramp_rate_ranges(calculation.fleet)
        days = dispatch_days(case)
        self._first_of_day = np.append(False, np.diff(days) > 0) & (not ieso_settings(case).chain_across_days)
        self._initial = (case.fleet.initial_mw * case.fleet.sign).to_numpy()

    def limits(self, energy: Floats) -> Iterator[Limit]:
        """Yield 4.4.25 for a sequence of energy EOPs: InitSch - 5 DRR <= E <= InitSch + 5 URR."""
        fleet, init_sch = self._calculation.fleet, np.column_stack([self._initial, energy[:, :-1]])
        ramped_down, ramped_up = map(fleet.to_xarray, self._ramp_range(init_sch, slice(None)))
        return self._calculation.to_limits(
            Constraint(clause, inequality, where=resources)
            for clause, resources in (("4.4.25.1", fleet.generator), ("4.4.25.2", fleet.load))
            for inequality in (E >= ramped_down, E <= ramped_up)
        )

    def _ramp_range(self, start: Floats, at: int | slice) -> tuple[Floats, Floats]:
        """Return the minimum and maximum MW one interval after `start`. A NaN start sets no limit."""
        case, ends = self._calculation.case, self._ends[:, :, at]
        start = np.where(self._first_of_day[at], np.nan, start)
        minutes, through = case.horizon.minutes, ieso_settings(case).ramp_ranges == "through"
        high = ramp_up_from(start, ends, self._up[:, :, at], minutes, through)
        # Ramping down is ramping up in -MW, through the ranges in reverse.
        floors = np.concatenate([np.full((1, *start.shape), -np.inf), ends[:-1]])
        low = -ramp_up_from(-start, -floors[::-1], self._down[::-1, :, at], minutes, through)
        return np.where(np.isnan(start), -np.inf, low), np.where(np.isnan(start), np.inf, high)

    def energy_bounds(self, unramped: Floats) -> tuple[Floats, Floats, Bools]:
        """Track `unramped` within the ramp limits. Return each interval's bounds, and where the EOP is unknown.

        A ramp limit that conflicts with another limit is relaxed by the minimum amount. A blank EOP could be anywhere
        within its bounds, so the lowest and the highest trajectory are followed from it until they meet.
        """
        min_mw, max_mw = np.sort([bound.mw for bound in self._calculation.energy_range], axis=0)
        low, high, unknown = np.zeros(unramped.shape), np.zeros(unramped.shape), np.zeros(unramped.shape, bool)
        previous = np.array([self._initial, self._initial])
        for at in range(unramped.shape[1]):
            reachable = np.array([self._ramp_range(mw, at) for mw in previous]).clip(min_mw[:, at], max_mw[:, at])
            low[:, at], high[:, at] = reachable[0, 0], reachable[1, 1]
            followed = unramped[:, at].clip(reachable[:, 0], reachable[:, 1])
            previous = np.where(np.isnan(followed), [low[:, at], high[:, at]], followed)
            unknown[:, at] = previous[1] > previous[0] + TOLERANCE_MW
        return low, high, unknown & ~np.isnan(unramped)
