"""Audit system constraints: their violations, their penalties and their shadow prices, against `constraints.csv`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.penalty import Penalty
from mkt.checks.findings import CONSISTENCY, MW, PRICE, Findings
from mkt.model.softening import PenaltyTerms, Side
from mkt.model.terms import Cells, Floats, Values, Where, element_names

KEY = ["element", "contingency", "interval"]


class SystemConstraints:
    """Checks system constraints, and totals the penalty cost that the schedule implies."""

    def __init__(self, constraints: pd.DataFrame, findings: Findings, hours: float, *, complete: bool) -> None:
        self._constraints = constraints
        self._names = constraints["constraint"].to_numpy()
        self._findings = findings
        self._hours = hours
        self._complete = complete
        self._terms: dict[str, list[PenaltyTerms]] = {}
        self._seen: set[str] = set()
        self.cost = 0.0
        self.cost_tolerance = 0.0

    def soften(self, name: str, terms: PenaltyTerms) -> None:
        self._terms.setdefault(name, []).append(terms)

    def each_violation_counts(self, name: str, label: str) -> bool:
        return any(terms.shared_over != label for terms in self._terms.get(name, ()))

    def reported(self, name: str) -> pd.DataFrame:
        self._seen.add(name)
        return self._constraints.take(np.flatnonzero(self._names == name))

    def _lookup(self, name: str, cells: Cells) -> tuple[Floats, Floats]:
        """Return the reported shadow price and violation of each cell; 0 where it is not listed."""
        values = np.zeros((2, len(cells)))
        if (rows := self.reported(name)).empty:
            return values[0], values[1]
        labels = cells.labels
        key = element_names(labels) or "", labels.get("contingency", ""), labels.get("interval", np.nan)
        expected = pd.DataFrame(dict(zip(KEY, key, strict=True)), index=labels.index).reset_index(names="at")
        found = rows.merge(expected.astype({"element": str, "contingency": str, "interval": float}), how="left", on=KEY)
        if (unmatched := (found["at"].isna() | found["at"].duplicated()).to_numpy()).any():
            element = found[unmatched]["element"].iloc[0]
            self._findings.fault("files", f"constraints.csv: a row for {name} at {element} is unknown or repeated")
        at = found["at"].to_numpy()[~unmatched].astype(int)
        values[:, at] = [
            np.nan_to_num(found[column].to_numpy()[~unmatched]) for column in ("shadow_price", "violation")
        ]
        return values[0], values[1]

    def slack(self, name: str, penalty: Penalty, grid: xr.DataArray) -> xr.DataArray:
        price, mw = self._lookup(name, Cells.of(grid))
        self._add_penalty_cost(np.tile(penalty.prices, (len(mw), 1)), np.tile(penalty.widths, (len(mw), 1)), mw)
        on_grid = [
            grid.copy(data=values.reshape(grid.shape))
            for values in (mw, price, np.where(mw > 0, penalty.price_at(mw), 0))
        ]
        self._findings.compare(name, name, on_grid[0], 0.0, 0.0, "below")
        self._findings.compare(name, f"the price of {name}", on_grid[1], on_grid[2], PRICE, "not")
        return on_grid[0]

    def audit(self, name: str, value: xr.DataArray, lower: Values, upper: Values, where: Where) -> xr.DataArray:
        cells = Cells.of(value, where)
        level, low, high = (cells.take(part) for part in (value, lower, upper))
        price, violation = self._lookup(name, cells)
        rows = _AuditedRows(
            cells.labels, {"under": (low - level).clip(min=0), "over": (level - high).clip(min=0)}, violation
        )
        for terms in self._terms.get(name, ()):
            self._apply_penalty(terms, rows)
        if not self._complete and name not in self._terms:
            # A rule that has no audit may have softened the constraint.
            rows.allowed[:] = np.inf

        findings, check, along = self._findings, name.replace("_", " "), rows.labelled
        findings.compare(check, "the violation", along(rows.violation), along(rows.allowed), MW, "above")
        due = np.where(rows.may_be_unlisted & (violation == 0), 0, rows.violation)
        findings.compare(check, "the reported violation", along(violation), along(due), MW, "not")
        if CONSISTENCY not in findings.skipped:
            slack = (level > low + MW) & (level < high - MW)
            findings.never(check, along(slack & (np.abs(price) > PRICE)), "it has a shadow price, but does not bind")
            findings.compare(check, "the shadow price", along(np.abs(price)), along(rows.min_price), PRICE, "below")
            findings.compare(check, "the shadow price", along(np.abs(price)), along(rows.max_price), PRICE, "above")
        findings.never(check, along((low < high) & (price < 0)), "its shadow price is negative")
        duals = np.zeros(value.size)
        duals[cells.flat] = np.where((low == high) | (level - low < high - level), price, -price)
        return value.copy(data=duals.reshape(value.shape))

    def _apply_penalty(self, terms: PenaltyTerms, rows: "_AuditedRows") -> None:
        """Add the penalties of the violations that `terms` allow, and set the implied bounds on shadow prices."""
        widths, prices = terms.steps(rows.labels)
        own_side = np.max([rows.excess[side] for side in terms.sides], axis=0) == rows.violation
        soft = np.flatnonzero(np.isfinite(prices).any(axis=1) & own_side)
        mw, widths = rows.violation[soft], widths[soft]
        rows.allowed[soft] = widths.sum(axis=1)
        if terms.shared_over:
            own = rows.labels.iloc[soft].assign(mw=mw, reported=rows.reported[soft])
            groups = own.groupby(
                [key for key in rows.labels if key not in (terms.shared_over, "direction")], sort=False
            )
            worst = groups["mw"].rank(method="first", ascending=False).to_numpy() == 1
            # Only the worst violation must be listed, or another that ties with it.
            rows.may_be_unlisted[soft] = ~worst | (groups["reported"].transform("max").to_numpy() >= mw - MW)
            mw = np.where(worst, mw, 0.0)
        else:
            step_prices = np.column_stack([prices[soft], np.full(len(soft), np.inf)])
            last, following = (
                step_prices[np.arange(len(soft)), (widths.cumsum(axis=1) < mw[:, None] + d).sum(axis=1)]
                for d in (-MW, MW)
            )
            rows.min_price[soft] = np.where(mw > MW, last, 0)
            rows.max_price[soft] = np.where((mw > MW) | (terms.side is None), following, np.inf)
        self._add_penalty_cost(prices[soft], widths, mw)

    def _add_penalty_cost(self, prices: Floats, widths: Floats, mw: Floats) -> None:
        below = np.pad(widths, ((0, 0), (1, 0))).cumsum(axis=1)[:, :-1]
        paid, prices = mw > 1e-6, np.where(widths > 0, prices, 0)
        self.cost += self._hours * float(((mw[:, None] - below).clip(0, widths) * prices)[paid].sum())
        self.cost_tolerance += 1e-6 * float(prices.max(initial=0)) * (1 + paid.sum())

    def report_unaudited(self, trusted: Sequence[str]) -> None:
        """Report the rows of `constraints.csv` that no audit accounts for."""
        rows = self._constraints
        for name in rows.loc[~rows["constraint"].isin(self._seen) & ~rows["rule"].isin(trusted), "constraint"].unique():
            self._findings.fault("files", f"constraints.csv lists {name}, which no active rule has")


class _AuditedRows:
    """Constraints under audit, with the violations and shadow prices that their penalties allow."""

    def __init__(self, labels: pd.DataFrame, excess: dict[Side, Floats], reported: Floats) -> None:
        self.labels, self.excess, self.reported = labels, excess, reported
        self.violation = np.maximum(*excess.values())
        self.allowed, self.min_price = np.zeros((2, len(labels)))
        self.max_price = np.full(len(labels), np.inf)
        self.may_be_unlisted = np.zeros(len(labels), bool)
        coords = {key: ("row", labels[key].to_numpy()) for key in labels}
        self._grid = xr.DataArray(self.violation, dims="row", coords=coords)

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        return self._grid.copy(deep=False, data=values)
