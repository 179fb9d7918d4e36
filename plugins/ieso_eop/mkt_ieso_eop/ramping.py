"""The ramp chain of the lost opportunity point: each interval starts from the point of the one before."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Rule, faulty_rows, names_where, refuse
from mkt_ieso_eop.calculation import Calculation, Limit, LimitRule
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Bools, Fleet, Floats, dispatch_days
from mkt_ieso_eop.settings import APPENDIX, keys, ontario


class RampChain(Rule):
    """Energy stays within one interval's ramp of its last point, with no look ahead. Other limits come first."""

    id = "ieso_eop.ramp_chain"
    clause = f"{APPENDIX}, 4.2.3, 4.2.4 and 4.4.25"
    formula = r"E_{i-1} - 5\, DRR \le E_i \le E_{i-1} + 5\, URR"
    needs = LimitRule.needs
    reads = (
        "ieso_ramp_rates",
        *(
            f"resources.{name}"
            for name in ("ramp_up_mw_per_min", "ramp_down_mw_per_min", "initial_mw", "initial_status_h")
        ),
    )
    settings = keys("ramp_ranges chain_across_days")

    def mkt_prepare(self, case: Case) -> None:
        fleet, rows = Fleet.of(case), case.table("ieso_ramp_rates")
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
        rated = case.labels("resource").isin(rows["resource"]) | np.isfinite(
            case.fleet.ramp_up_rate.clip(max=case.fleet.ramp_down_rate)
        )
        if names := names_where((fleet.generator | fleet.load) & rated & case.fleet.initial_mw.isnull()):
            case.assume(f"No initial_mw, so the ramp chain sets no limit in the first interval: {names}")

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named[self.id] = True


class Chain:
    """Ramp rates over (range, resource, interval), and what they allow."""

    def __init__(self, calculation: Calculation) -> None:
        self._calculation, case = calculation, calculation.case
        self._ends, self._up, self._down = _rates(calculation.fleet)
        days = dispatch_days(case)
        self._afresh = np.append(False, np.diff(days) > 0) & (not ontario(case).chain_across_days)
        self._initial = (case.fleet.initial_mw * case.fleet.sign).to_numpy()

    def _reach(self, start: Floats, at: int | slice) -> tuple[Floats, Floats]:
        """Return how far energy can fall and rise. From a blank, it can go anywhere."""
        case, ends, start = self._calculation.case, self._ends[:, :, at], np.where(self._afresh[at], np.nan, start)
        how = case.horizon.minutes, ontario(case).ramp_ranges == "through"
        floors = np.concatenate([np.full((1, *start.shape), -np.inf), ends[:-1]])
        low, high = (
            -_climb(-start, -floors[::-1], self._down[::-1, :, at], *how),
            _climb(start, ends, self._up[:, :, at], *how),
        )
        return np.where(np.isnan(start), -np.inf, low), np.where(np.isnan(start), np.inf, high)

    def windows(self, wanted: Floats) -> tuple[Floats, Floats, Bools]:
        """Follow `wanted` through the intervals. Return the range that each has, and where it leaves the point unknown.

        The ramp yields by the least. A blank point could be anywhere in its range, so two chains are followed from it,
        the lowest and the highest, until they meet.
        """
        least, most = np.sort([edge.mw for edge in self._calculation.energy_range], axis=0)
        low, high, unknown = np.zeros(wanted.shape), np.zeros(wanted.shape), np.zeros(wanted.shape, bool)
        last = np.array([self._initial, self._initial])
        for at in range(wanted.shape[1]):
            reach = np.array([self._reach(mw, at) for mw in last]).clip(least[:, at], most[:, at])
            low[:, at], high[:, at] = reach[0, 0], reach[1, 1]
            followed = wanted[:, at].clip(reach[:, 0], reach[:, 1])
            last = np.where(np.isnan(followed), [low[:, at], high[:, at]], followed)
            unknown[:, at] = last[1] > last[0] + NEAR_MW
        return low, high, unknown & ~np.isnan(wanted)

    def limits(self, energy: Floats) -> Iterator[Limit]:
        """Yield the limits that a chain of points puts on itself."""
        calculation, fleet = self._calculation, self._calculation.fleet
        low, high = self._reach(np.column_stack([self._initial, energy[:, :-1]]), slice(None))
        for clause, who in (("4.4.25.1", fleet.generator), ("4.4.25.2", fleet.load)):
            yield from calculation.at_least(clause, fleet.labelled(low), who)
            yield from calculation.at_most(clause, {ENERGY: 1.0}, fleet.labelled(high), who)


def _climb(mw: Floats, ends: Floats, rates: Floats, minutes: float, through: bool) -> Floats:
    """Rise through ranges that follow one another along the first axis. The last has no end."""
    left = np.full(mw.shape, minutes)
    for end, rate in zip(ends, rates, strict=True):
        moving = (mw < end) & (left > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where(np.isfinite(end) & through, (end - mw) / rate, np.inf)
            mw = np.where(moving, np.where(needed <= left, end, mw + rate * left), mw)
        left = np.where(moving, (left - needed).clip(min=0), left)
    return mw


def _rates(fleet: Fleet) -> tuple[Floats, Floats, Floats]:
    """Return where each range ends, and its rates up and down."""
    case = fleet.case
    rows = case.table("ieso_ramp_rates").sort_values("up_to_mw")
    own = rows.groupby(["resource", "interval"], dropna=False)
    rank, last = own.cumcount().to_numpy(), own.cumcount(ascending=False).to_numpy() == 0
    # Place 0 on the last axis holds the rates of every interval.
    cells = np.full((3, rank.max(initial=0) + 1, len(case.labels("resource")), case.horizon.count + 1), np.nan)
    usual = [
        np.where(fleet.intertie, np.inf, case.array("resources", f"ramp_{way}_mw_per_min", np.inf))
        for way in ("up", "down")
    ]
    cells[:, 0, :, 0] = np.full(cells.shape[2], np.inf), *usual
    at = case.labels("resource").get_indexer(pd.Index(rows["resource"])), rows["interval"].fillna(0).to_numpy(dtype=int)
    cells[:, rank, *at] = np.where(last, np.inf, rows["up_to_mw"]), rows["up_mw_per_min"], rows["down_mw_per_min"]
    ends, up, down = np.where(np.isnan(cells[0, 0, :, 1:]), cells[..., :1], cells[..., 1:])
    return np.where(np.isnan(ends), np.inf, ends), up, down
