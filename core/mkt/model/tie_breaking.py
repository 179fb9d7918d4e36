"""Tie-breaking objectives, which choose among schedules of equal cost."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from mkt.model.terms import Floats, Ints, pad_columns


@dataclass(frozen=True)
class Ties:
    """Three objectives in lexicographic order: `costs[0]`, pro rata sharing within each group, and `costs[1]`.

    Each element of `fraction @ x + const` is the cleared share of one offer's tied MW.
    """

    fraction: sparse.csr_array
    const: Floats
    group: Ints
    costs: Floats
    """The two tie-breaking costs, over (rank, column)."""

    @classmethod
    def none(cls) -> "Ties":
        return cls(sparse.csr_array((0, 0)), np.zeros(0), np.zeros(0, np.intp), np.zeros((2, 0)))

    def __bool__(self) -> bool:
        return bool(len(self.group) or self.costs.any())

    def pad_columns(self, width: int) -> "Ties":
        """Return the ties with zeros for the columns that the program has gained."""
        costs = np.pad(self.costs, ((0, 0), (0, width - self.costs.shape[1])))
        return replace(self, fraction=pad_columns(self.fraction, width), costs=costs)

    def with_cost(self, cost: Floats, *, first: bool) -> "Ties":
        """Add to the tie-breaking cost that ranks before pro rata sharing (`first`), or after it."""
        own = self.pad_columns(len(cost))
        return replace(own, costs=own.costs + np.outer([first, not first], cost))

    def with_blocks(self, mw: sparse.csr_array, const: Floats, size: Floats, keys: pd.DataFrame) -> "Ties":
        """Add offer blocks. Blocks whose `keys` differ only in `resource` are tied; equal keys are merged."""
        offer = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        share = sparse.csr_array((1 / np.bincount(offer, size)[offer], (offer, np.arange(len(offer)))))
        firsts = keys.iloc[np.unique(offer, return_index=True)[1]]
        group = firsts.groupby([key for key in keys if key != "resource"], sort=False).ngroup().to_numpy()
        share = share[tied := np.flatnonzero(np.bincount(group)[group] > 1)]
        own = self.pad_columns(mw.shape[1])
        return replace(
            own,
            fraction=sparse.csr_array(sparse.vstack([own.fraction, share @ mw], format="csr")),
            const=np.append(own.const, np.asarray(share @ const)),
            group=np.append(own.group, group[tied] + own.group.max(initial=-1) + 1),
        )

    def within(self, columns: Ints, x: Floats) -> "Ties":
        """Return the ties over `columns`, with the other columns fixed at `x`. Unaffected groups are left out."""
        free = np.zeros(len(x))
        free[columns] = 1
        rows = np.flatnonzero(np.isin(self.group, self.group[abs(self.fraction) @ free > 0]))
        fraction = self.fraction[rows]
        const = self.const[rows] + fraction @ np.where(free > 0, 0.0, x)
        return Ties(fraction[:, columns], const, self.group[rows], self.costs[:, columns])

    def spread(self, x: Floats) -> float:
        """Return the sum, over all tied pairs, of the difference between their fractions."""
        value = self.fraction @ x + self.const
        order = np.lexsort((value, self.group))
        group = self.group[order]
        below = np.arange(len(group)) - np.searchsorted(group, group)
        return float((2 * below - (np.bincount(group)[group] - 1)) @ value[order])
