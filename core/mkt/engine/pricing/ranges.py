"""Which prices are not unique, and between what they lie.

A price lies between what a little less demand saves and what a little more costs. Two solves, with a move in a random
direction and its opposite, show the intervals in which those differ. Only there is each price solved for.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.pricing.duals import MOVE, reward_for_moving, tangent_cone, with_moves
from mkt.model.solved import PricedPoint
from mkt.model.terms import Bools, Floats, Ints

# Less than this share of a price, or of a unit of money, is the solver's noise.
NOISE = 1e-6
# The prices that are solved for, times the size of the problem, so that a large one is not held up.
EFFORT, FEWEST, MOST = 1_000_000, 4, 200


@dataclass(frozen=True)
class Ranges:
    """Over the prices that were asked about. Where one is not `exact`, its true range may be wider."""

    low: Floats
    high: Floats
    exact: Bools

    @property
    def wide(self) -> Bools:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.high - self.low > NOISE * (10 + np.fmin(abs(self.low), abs(self.high))))


def price_ranges(point: PricedPoint, duals: Floats, weights: sparse.csc_array, group: Ints, interval: Ints) -> Ranges:
    """Each column of `weights` gives one price of the duals. Those of one `group` can be served from one source."""
    cone, rows, _ = tangent_cone(point.problem, point.x, duals)
    weights = sparse.csc_array(weights.tocsr()[rows])
    shares = np.random.default_rng(0).uniform(0.5, 1.5, len(group)) / np.bincount(group)[group]
    moves = sparse.csc_array(weights @ sparse.csr_array((shares, (np.arange(len(group)), group))))
    session, reward = Session(problem := with_moves(cone, moves)), reward_for_moving(cone, duals)
    session.expect_little_work()
    at, ones = len(cone.cost) + np.arange(moves.shape[1]), np.ones(moves.shape[1])
    seen = [weights.T @ duals[rows]]
    for way in (ones, -ones):
        session.change_columns(at, -reward * way, MOVE * way.clip(max=0), MOVE * way.clip(min=0))
        if session.solve() is Outcome.OPTIMAL:
            seen.append(weights.T @ session.duals)
    # A move that cannot be made is priced at its reward.
    found = np.where(np.abs(seen) > reward / 100, np.copysign(np.inf, seen), seen)
    ranges = Ranges(found.min(axis=0), found.max(axis=0), np.full(len(group), len(seen) == 3))
    ranges.exact[doubtful := np.isin(interval, interval[ranges.wide])] = False
    session.change_columns(at, 0 * ones, 0 * ones, 0 * ones)

    def slope(shift: Floats) -> float:
        session.extend(
            replace(problem, row_lower=cone.row_lower + MOVE * shift, row_upper=cone.row_upper + MOVE * shift)
        )
        return float(session.duals @ shift) if session.solve() is Outcome.OPTIMAL else np.inf

    alike = _alike(weights, np.flatnonzero(doubtful)[np.argsort(~ranges.wide[doubtful], kind="stable")])
    for prices in alike[: int(np.clip(EFFORT // max(cone.matrix.nnz, 1), FEWEST, MOST))]:
        shift = weights[:, [prices[0]]].toarray().ravel()
        ranges.low[prices], ranges.high[prices], ranges.exact[prices] = -slope(-shift), slope(shift), True
    return ranges


def _alike(weights: sparse.csc_array, prices: Ints) -> list[list[int]]:
    """Gather the prices that are the same sum of duals, as at all buses of a grid with no congestion."""
    found: dict[bytes, list[int]] = {}
    for price in prices.tolist():
        span = slice(weights.indptr[price], weights.indptr[price + 1])
        found.setdefault(weights.indices[span].tobytes() + weights.data[span].round(9).tobytes(), []).append(price)
    return list(found.values())
