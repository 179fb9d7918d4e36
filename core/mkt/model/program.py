"""The optimisation problem in matrix form, with the rule and the labels of every row and column."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from mkt.model.terms import Bools, Cells, Floats, Ints, pad_columns
from mkt.model.tie_breaking import Ties

Part = Literal["energy", "congestion", "loss"]


@dataclass(frozen=True)
class Problem:
    """An LP, MILP or convex QP in matrix form.

        minimise    offset + cost @ x + sum(slope * x**2) / 2
        subject to  row_lower <= matrix @ x <= row_upper,  lower <= x <= upper

    `slope` is the slope of each column's marginal cost: the diagonal of the Hessian of the quadratic cost.
    """

    cost: Floats
    slope: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0

    def objective(self, x: Floats) -> float:
        return float(self.offset + (self.cost + self.slope * x / 2) @ x)

    def fixing(self, columns: Ints, values: Floats) -> "Problem":
        """Return the problem with some columns fixed."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def blocks(self, of_rows: Ints, of_columns: Ints) -> Iterator[tuple[Ints, "Problem"]]:
        """Yield (columns, problem) for each block of a block-diagonal problem.

        `of_rows` and `of_columns` number the blocks from 0. Rows and columns numbered -1 are left out.
        """
        columns, rows = (np.argsort(part, kind="stable") for part in (of_columns, of_rows))
        numbers = np.arange(of_columns.max(initial=-1) + 2)
        left, top = np.searchsorted(of_columns[columns], numbers), np.searchsorted(of_rows[rows], numbers)
        matrix = self.matrix[rows][:, columns]
        for at in numbers[:-1]:
            own, own_rows = columns[left[at] : left[at + 1]], rows[top[at] : top[at + 1]]
            starts = matrix.indptr[top[at] : top[at + 1] + 1]
            span = slice(starts[0], starts[-1])
            entries = matrix.data[span], matrix.indices[span] - left[at], starts - starts[0]
            block = sparse.csr_array(entries, shape=(len(own_rows), len(own)))
            by_column = self.cost[own], self.slope[own], self.lower[own], self.upper[own], self.integer[own]
            yield own, Problem(*by_column, block, self.row_lower[own_rows], self.row_upper[own_rows])

    def components(self, rows: Ints) -> Ints:
        """Number the connected components of the columns, as linked by `rows`. No row may be empty."""
        joining = self.matrix[rows]
        first = np.repeat(joining.indices[joining.indptr[:-1]], np.diff(joining.indptr))
        edges = np.ones(joining.nnz, bool), (first, joining.indices)
        return connected_components(sparse.csr_array(edges, shape=(len(self.cost),) * 2), directed=False)[1].astype(int)

    def elastic(self, soft: Bools, weight: Floats) -> "Problem":
        """Return the elastic program, which minimises the weighted violation of the `soft` rows.

        Its added columns are the rows' shortfalls, then their excesses.
        """
        slack = sparse.eye_array(len(soft), format="csc")[:, np.flatnonzero(soft)]
        added = 2 * slack.shape[1]
        cost = np.concatenate([0 * self.cost, weight[soft], weight[soft]])
        return replace(
            self,
            cost=cost,
            slope=0 * cost,
            lower=np.append(self.lower, np.zeros(added)),
            upper=np.append(self.upper, np.full(added, np.inf)),
            integer=np.append(self.integer, np.zeros(added, bool)),
            matrix=sparse.csr_array(sparse.hstack([self.matrix, slack, -slack], format="csr")),
            offset=0.0,
        )


@dataclass(frozen=True)
class Block:
    """Consecutive rows or columns that one rule added under one name."""

    name: str
    rule: str
    cells: Cells
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.cells))

    @property
    def labels(self) -> pd.DataFrame:
        return self.cells.labels


@dataclass(frozen=True)
class Columns(Block):
    penalty: bool = False
    """Whether the columns measure a violation, so that their cost is a penalty."""


@dataclass(frozen=True)
class Rows(Block):
    weights: dict[str, sparse.csr_array] = field(default_factory=dict)
    """The rows' weights on each shared sum, such as `injection` or `supply`. A price is duals times weights."""
    part: Part = "congestion"
    """The LMP component that the rows contribute to. Rows of `energy` are the power balance."""
    unit: str = "MW"
    elastic: bool = False
    """Whether a sequential pass relaxes the rows by the least amount that makes an interval feasible."""
    defining: bool = False
    """Whether the rows only define a variable. Such rows limit nothing, so a result does not list them."""

    @property
    def system(self) -> bool:
        """Whether the rows are system constraints, and not the constraints of single resources or DC links."""
        return bool(self.weights) or not {"resource", "link"} & set(self.cells.mask.coords)


class Program:
    """A problem that rules add rows and columns to. Existing rows and columns keep their positions."""

    def __init__(self) -> None:
        self.columns: list[Columns] = []
        self.rows: list[Rows] = []
        self.cost, self.slope, self.lower, self.upper = (np.zeros(0) for _ in range(4))
        self.integer, self.indicator, self.penalty = (np.zeros(0, bool) for _ in range(3))
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.offset = 0.0
        self.relaxed_in_pricing: list[tuple[Ints, bool]] = []
        """Integer columns that the pricing run relaxes, and whether they may exceed their scheduled values."""
        self.ties = Ties.none()
        self.revision = 0
        """A counter that increases whenever rows are added or withdrawn, or a tie-breaking cost is added."""
        self._matrices: list[sparse.csr_array] = []

    @classmethod
    def of(cls, problem: Problem, indicator: Bools, penalty: Bools, ties: Ties) -> "Program":
        """Wrap a problem that has no labels and will not grow."""
        program = cls()
        program.ties = ties
        program.cost, program.slope, program.offset = problem.cost, problem.slope, problem.offset
        program.lower, program.upper = problem.lower, problem.upper
        program.integer, program.indicator, program.penalty = problem.integer, indicator, penalty
        program.row_lower, program.row_upper, program._matrices = problem.row_lower, problem.row_upper, [problem.matrix]
        return program

    @property
    def free_decisions(self) -> Bools:
        """Which columns are free integers other than indicators: the commitment decisions."""
        return self.integer & ~self.indicator & (self.lower < self.upper)

    @property
    def has_free_integers(self) -> bool:
        """Whether any integer column is not fixed."""
        return bool((self.integer & (self.lower < self.upper)).any())

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def add_columns(
        self, block: Columns, lower: Floats, upper: Floats, *, integer: bool = False, indicator: bool = False
    ) -> None:
        count = len(block.cells)
        self.columns.append(block)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost, self.slope = np.append(self.cost, np.zeros(count)), np.append(self.slope, np.zeros(count))
        self.integer = np.append(self.integer, np.full(count, integer or indicator))
        self.indicator = np.append(self.indicator, np.full(count, indicator))
        self.penalty = np.append(self.penalty, np.full(count, block.penalty))

    def add_rows(self, block: Rows, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self.rows.append(block)
        self._matrices.append(matrix)
        self.revision += 1
        self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)

    def add_to_rows(self, block: Rows, terms: sparse.csr_array) -> None:
        """Add terms to rows that no solver has seen yet."""
        at = next(at for at, rows in enumerate(self.rows) if rows is block) - len(self.rows)
        self._matrices[at] = pad_columns(self._matrices[at], self.width) + terms

    def withdraw(self, rows: Ints) -> None:
        """Deactivate rows by making their bounds infinite. The rows keep their positions."""
        self.revision += bool((np.isfinite(self.row_lower[rows]) | np.isfinite(self.row_upper[rows])).any())
        self.row_lower, self.row_upper = self.row_lower.copy(), self.row_upper.copy()
        self.row_lower[rows], self.row_upper[rows] = -np.inf, np.inf

    def problem(self) -> Problem:
        """Return the current problem."""
        parts = [pad_columns(matrix, self.width) for matrix in self._matrices or [sparse.csr_array((0, 0))]]
        matrix = parts[0] if len(parts) == 1 else sparse.csr_array(sparse.vstack(parts, format="csr"))
        columns = self.cost, self.slope, self.lower, self.upper, self.integer
        return Problem(*columns, matrix, self.row_lower, self.row_upper, self.offset)

    @contextmanager
    def substituted(self, problem: Problem) -> Iterator[None]:
        """Temporarily use another problem of the same shape. Rows added meanwhile are withdrawn on exit."""
        before = self.lower, self.upper, self.integer, self.row_lower, self.row_upper, self._matrices
        self.lower, self.upper, self.integer = problem.lower, problem.upper, problem.integer
        self.row_lower, self.row_upper, self._matrices = problem.row_lower, problem.row_upper, [problem.matrix]
        yield
        lower, upper, integer, row_lower, row_upper, matrices = before
        self.lower, self.upper = np.append(lower, self.lower[len(lower) :]), np.append(upper, self.upper[len(lower) :])
        self.integer, added = np.pad(integer, (0, self.width - len(lower))), self.height - len(row_lower)
        self.row_lower = np.append(row_lower, np.full(added, -np.inf))
        self.row_upper = np.append(row_upper, np.full(added, np.inf))
        self._matrices = [*matrices, *self._matrices[1:]]

    def weights(self, shared: str, cells: int, part: Part | None = None) -> sparse.csr_array:
        """Return every row's weights on a shared sum; with `part`, only for rows of that LMP component."""
        parts = [
            block.weights[shared]
            if shared in block.weights and part in (None, block.part)
            else sparse.csr_array((len(block.cells), cells))
            for block in self.rows
        ]
        return sparse.csr_array(sparse.vstack([sparse.csr_array((0, cells)), *parts], format="csr"))

    def of_rows(self, test: Callable[[Rows], bool]) -> Bools:
        """Return a mask over the rows, from a predicate on their blocks."""
        return np.repeat([test(block) for block in self.rows], [len(block.cells) for block in self.rows])

    def intervals(self, *, of_rows: bool = False) -> Ints:
        """Return the interval of each column, or of each row. Those with no interval count as interval 1."""
        found = np.ones(self.height if of_rows else self.width, np.intp)
        for block in self.rows if of_rows else self.columns:
            if "interval" in block.cells.mask.coords:
                found[block.span] = block.cells.take(block.cells.mask["interval"])
        return found
