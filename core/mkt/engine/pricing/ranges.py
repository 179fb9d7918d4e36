"""Find the prices that dual degeneracy leaves non-unique, and their ranges.

A price lies between the left and the right derivative of cost with respect to demand. Two LPs over the tangent cone,
with a random perturbation and its opposite, show the intervals in which the derivatives differ. Only in those intervals
is each price's range solved for.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.pricing.duals import PERTURBATION_MW, perturbation_reward, tangent_cone, with_perturbations
from mkt.model.solved import PricingOptimum
from mkt.model.terms import Bools, Floats, Ints

# A difference below this share of a price, or of a unit of money, is numerical noise.
NOISE = 1e-6
# The number of ranges solved for is WORK_LIMIT / non-zeros, within these limits, so that large cases stay fast.
WORK_LIMIT, MIN_RANGES, MAX_RANGES = 1_000_000, 4, 200


@dataclass(frozen=True)
class Ranges:
    """The range of each price. Where `exact` is false, the true range may be wider."""

    low: Floats
    high: Floats
    exact: Bools

    @property
    def wide(self) -> Bools:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.high - self.low > NOISE * (10 + np.fmin(abs(self.low), abs(self.high))))


def price_ranges(
    point: PricingOptimum, duals: Floats, weights: sparse.csc_array, group: Ints, interval: Ints
) -> Ranges:
    """Return the range of each price `weights.T @ duals`. Prices in one `group` can share a marginal unit."""
    cone, rows, _ = tangent_cone(point.problem, point.x, duals)
    weights = sparse.csc_array(weights.tocsr()[rows])
    shares = np.random.default_rng(0).uniform(0.5, 1.5, len(group)) / np.bincount(group)[group]
    perturbations = sparse.csc_array(weights @ sparse.csr_array((shares, (np.arange(len(group)), group))))
    solver, reward = HighsSolver(problem := with_perturbations(cone, perturbations)), perturbation_reward(cone, duals)
    solver.limit_presolve()
    at, ones = len(cone.cost) + np.arange(perturbations.shape[1]), np.ones(perturbations.shape[1])
    seen = [weights.T @ duals[rows]]
    for direction in (ones, -ones):
        solver.change_columns(
            at, -reward * direction, PERTURBATION_MW * direction.clip(max=0), PERTURBATION_MW * direction.clip(min=0)
        )
        if solver.solve() is SolveStatus.OPTIMAL:
            seen.append(weights.T @ solver.duals)
    # An infeasible perturbation has its reward as its dual.
    found = np.where(np.abs(seen) > reward / 100, np.copysign(np.inf, seen), seen)
    ranges = Ranges(found.min(axis=0), found.max(axis=0), np.full(len(group), len(seen) == 3))
    ranges.exact[doubtful := np.isin(interval, interval[ranges.wide])] = False
    solver.change_columns(at, 0 * ones, 0 * ones, 0 * ones)

    def derivative(shift: Floats) -> float:
        solver.extend(
            replace(
                problem,
                row_lower=cone.row_lower + PERTURBATION_MW * shift,
                row_upper=cone.row_upper + PERTURBATION_MW * shift,
            )
        )
        return float(solver.duals @ shift) if solver.solve() is SolveStatus.OPTIMAL else np.inf

    identical = _group_identical(weights, np.flatnonzero(doubtful)[np.argsort(~ranges.wide[doubtful], kind="stable")])
    for prices in identical[: int(np.clip(WORK_LIMIT // max(cone.matrix.nnz, 1), MIN_RANGES, MAX_RANGES))]:
        shift = weights[:, [prices[0]]].toarray().ravel()
        ranges.low[prices], ranges.high[prices], ranges.exact[prices] = -derivative(-shift), derivative(shift), True
    return ranges


def _group_identical(weights: sparse.csc_array, prices: Ints) -> list[list[int]]:
    """Group the prices that are the same sum of duals, such as all LMPs of an uncongested network."""
    found: dict[bytes, list[int]] = {}
    for price in prices.tolist():
        span = slice(weights.indptr[price], weights.indptr[price + 1])
        found.setdefault(weights.indices[span].tobytes() + weights.data[span].round(9).tobytes(), []).append(price)
    return list(found.values())
