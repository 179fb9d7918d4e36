"""Find the marginal units, and break down the cost of one more MW from each.

A marginal column has zero reduced cost, so its price is its own cost plus the duals of the rows that it uses. An
equality that only links one resource's variables, such as energy = sum of offer blocks, is followed to the variable
that changes. The resulting terms are offers, penalty steps and binding constraints, whichever rule added them.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from mkt.case.case import case_data
from mkt.case.curves import price_at
from mkt.model.ownership import SYSTEM
from mkt.model.program import Block, Columns, Rows
from mkt.model.solved import PricingOptimum, SolvedModel
from mkt.model.terms import Floats, Ints
from mkt.results.price_formation import Record

TOLERANCE = 1e-7
MAX_LINK_DEPTH = 3


class RowColumnIndex:
    """Looks up the block and the labels of a row or column by its position."""

    def __init__(self, blocks: list[Rows] | list[Columns]) -> None:
        self._blocks, self._starts = blocks, np.array([block.start for block in blocks], int)

    def block(self, position: int) -> Any:
        return self._blocks[int(np.searchsorted(self._starts, position, "right")) - 1]

    def labels(self, position: int) -> dict[str, Any]:
        """Return one position's labels, without building the block's full table of labels."""
        block: Block = self.block(position)
        mask = block.cells.mask
        at = dict(zip(mask.dims, np.unravel_index(block.cells.flat[position - block.start], mask.shape), strict=True))
        found = {
            name: one.values[tuple(at[dim] for dim in one.dims)]
            for name, one in mask.coords.variables.items()
            if one.ndim
        }
        return {str(name): label.item() if isinstance(label, np.generic) else label for name, label in found.items()}

    def describe(self, position: int) -> Record:
        labels, block = self.labels(position), self.block(position)
        named = sorted(
            name for name in labels if name not in ("interval", "contingency", "direction", "block", "trial")
        )
        return {
            "rule": block.rule,
            "name": block.name,
            "element": "/".join(str(labels[name]) for name in named),
            "contingency": labels.get("contingency"),
        }


class MarginalUnits:
    """The marginal columns of a pricing run's solution."""

    def __init__(self, solved: SolvedModel, point: PricingOptimum) -> None:
        self.solved, self._point, self._program = solved, point, solved.program
        self.rows, self.columns = RowColumnIndex(self._program.rows), RowColumnIndex(self._program.columns)
        self._width, self._hours = len(point.x), solved.case.horizon.hours
        self.duals = np.where(np.abs(solved.duals) > TOLERANCE, solved.duals, 0.0) / self._hours
        self.is_marginal = np.abs(point.sensitivity) > TOLERANCE
        self.interval = self._program.intervals()[: self._width] - 1
        self.owner = solved.model.owners.of_columns(self._program)[: self._width]
        self.injected = sparse.csc_array(solved.model.injection.matrix(self._width))
        self.injected.eliminate_zeros()
        self.weights = self._program.weights("injection", self.injected.shape[0])
        self.bus_price = np.asarray(self.weights.T @ self.duals)
        self.priced = np.flatnonzero(self.duals)
        self.matrix = point.problem.matrix

    @cached_property
    def row_usage(self) -> sparse.csc_array:
        """Each column's coefficients in the rows with non-zero duals, less the part due to its injection."""
        own = sparse.csc_array(self.matrix[self.priced] - self.weights[self.priced] @ self.injected)
        own.data[np.abs(own.data) < TOLERANCE] = 0
        own.eliminate_zeros()
        return own

    @cached_property
    def linking_rows(self) -> Ints:
        """The equality rows among one resource's variables in one interval."""
        problem = self._point.problem
        own = ~self._program.of_rows(lambda block: block.system) & (problem.row_lower == problem.row_upper)
        rows = np.flatnonzero(own & (np.diff(self.matrix.indptr) > 0))
        entries = self.matrix[rows]
        first, last = (
            (pick.reduceat(self.interval[entries.indices], entries.indptr[:-1]) for pick in (np.minimum, np.maximum))
            if len(rows)
            else (rows, rows)
        )
        return np.asarray(rows[first == last])

    def directions(self, seeds: Ints, scale: Floats) -> sparse.csc_array:
        """Return one column for each seed: its change, and the changes that the linking rows imply."""
        linking_rows = self.matrix[self.linking_rows]
        free = self.is_marginal & (np.diff(self.injected.indptr) == 0)
        free[seeds] = False
        entries = sparse.csr_array(linking_rows @ sparse.diags_array(1.0 * free)).tocoo()
        order = np.argsort(-np.abs(entries.data * self._point.sensitivity[entries.col]), kind="stable")
        order = order[entries.data[order] != 0]
        order = order[np.sort(np.unique(entries.row[order], return_index=True)[1])]
        order = order[np.unique(entries.col[order], return_index=True)[1]]
        undo = sparse.csr_array(
            (1 / entries.data[order], (entries.col[order], entries.row[order])), linking_rows.shape[::-1]
        )
        moved = sparse.csc_array((1 / scale, (seeds, np.arange(len(seeds)))), (self._width, len(seeds)))
        for _ in range(MAX_LINK_DEPTH):
            moved = sparse.csc_array(moved - undo @ (linking_rows @ moved))
        return moved

    @cached_property
    def _costs(self) -> dict[str, Floats]:
        """Each rule's part of each column's marginal cost, per MWh."""
        x, costs = np.pad(self._point.x, (0, self._program.width - self._width)), dict[str, Floats]()
        for rule, columns, linear, slopes, _ in self.solved.model.rule_costs:
            kept = columns < self._width
            marginal = (linear + slopes * x[columns])[kept]
            costs[rule] = costs.get(rule, 0.0) + np.bincount(columns[kept], marginal, self._width) / self._hours
        return costs

    def sources(self, seeds: Ints, scale: Floats, counted: Ints) -> Iterator[Record]:
        """Yield a record of each seed column's marginal cost. The `counted` rows set the price, and are not costs."""
        moved = self.directions(seeds, scale)
        row_usage = sparse.csc_array(
            sparse.diags_array(self.duals[self.priced] * ~np.isin(self.priced, counted)) @ self.row_usage @ moved
        )
        for at, seed in enumerate(seeds.tolist()):
            own, rows = (slice(part.indptr[at], part.indptr[at + 1]) for part in (moved, row_usage))
            terms = list(self._cost_terms(seed, moved.indices[own], moved.data[own]))
            for row, amount in zip(
                self.priced[row_usage.indices[rows]].tolist(), row_usage.data[rows].tolist(), strict=True
            ):
                if abs(amount) > TOLERANCE:
                    terms.append(
                        {
                            "kind": "limit",
                            "amount": -amount,
                            **self.rows.describe(row),
                            **self.competing_uses(row, seed),
                        }
                    )
            yield {**self._source(seed), "terms": terms}

    def _source(self, column: int) -> Record:
        block, owner = self.columns.block(column), int(self.owner[column])
        about = self.columns.describe(column) | {
            "resource": None if owner == SYSTEM else owner,
            "penalty": block.penalty,
        }
        if block.penalty:
            # The penalty steps of one violation are adjacent along the last dimension.
            steps, place = block.cells.mask.shape[-1], block.cells.flat[column - block.start]
            same = block.start + np.flatnonzero(block.cells.flat // steps == place // steps)
            about |= {"step": int(place % steps) + 1, "steps": len(same), "mw": float(self._point.x[same].sum())}
        return about

    def _cost_terms(self, seed: int, columns: np.ndarray, amounts: Floats) -> Iterator[Record]:
        by_rule = {rule: float(costs[columns] @ amounts) for rule, costs in self._costs.items()}
        problem = self._point.problem
        total = float((problem.cost[columns] + problem.slope[columns] * self._point.x[columns]) @ amounts) / self._hours
        # A slack's penalty is attributed to the rule that added the slack.
        own = self.columns.block(seed).rule
        by_rule[own] = by_rule.get(own, 0.0) + total - sum(by_rule.values())
        yield from (
            {"kind": "cost", "amount": amount, "rule": rule}
            for rule, amount in by_rule.items()
            if abs(amount) > TOLERANCE
        )

    @cached_property
    def product_of(self) -> Ints:
        """The product that each column is an award of, or -1."""
        awards = sparse.coo_array(self.solved.model.supply.matrix(self._width))
        found = np.full(self._width, -1)
        found[awards.col] = awards.row // self.solved.case.fleet.upper.size
        return found

    def competing_uses(self, row: int, seed: int) -> Record:
        """Return what competes for a resource's own row: its other products, or its other intervals."""
        if self.rows.block(row).system:
            return {"system": True, "shadow_price": abs(float(self.duals[row]))}
        others = self.matrix.indices[self.matrix.indptr[row] : self.matrix.indptr[row + 1]]
        others = others[(self.is_marginal[others] | (self._point.x[others] > TOLERANCE)) & (others != seed)]
        others = others[
            ~self._program.integer[others] & (self._point.problem.lower[others] < self._point.problem.upper[others])
        ]
        products = self.solved.case.labels("product")
        uses = [str(products[at]) for at in np.unique(self.product_of[others]) if at not in (-1, self.product_of[seed])]
        injects = self.injected.indptr[others + 1] > self.injected.indptr[others]
        uses += ["energy"] * bool(self.product_of[seed] >= 0 and injects.any())
        later = np.unique(self.interval[others] - self.interval[seed])
        return {"uses": uses, "intervals": [int(step) for step in later if step]}


def offer_changes(solved: SolvedModel) -> dict[str, Floats]:
    """Return by how much each rule changed the offer for the last MW, over (resource, interval)."""
    case = solved.case
    if not case_data(case).offers_by_rule:
        return {}
    mw = solved.value("energy") * case.fleet.sign
    mw = (mw - 1e-4).where(mw > case.fleet.min_mw + 1e-4, mw + 1e-4)
    prices = [price_at(one.offers(), mw).transpose(*mw.dims).to_numpy() for _, one in case_data(case).offers_by_rule]
    steps = np.diff(np.nan_to_num(prices), axis=0)
    return {rule: step for (rule, _), step in zip(case_data(case).offers_by_rule[1:], steps, strict=True) if step.any()}
