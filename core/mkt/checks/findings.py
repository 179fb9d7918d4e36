"""The checks that an audit has run, and the faults that they found."""

from typing import Literal

import numpy as np
import xarray as xr

from mkt.aliases import successor
from mkt.model.terms import Cells, broadcast_to_grid, is_aligned

# Well above the solver's tolerances and the files' rounding, and well below anything that is traded.
MW = 1e-4
PRICE = 1e-3
RELATIVE = 1e-8
MAX_SHOWN = 3
# The check of prices against the schedule. It does not apply to prices from a relaxed pricing run.
CONSISTENCY = "dispatch-price consistency"


class Findings:
    """The faults of each check that has run."""

    def __init__(self, skipped: tuple[str, ...] = ()) -> None:
        self.skipped = skipped
        self.by_check: dict[str, list[str]] = {"files": []}

    def fault(self, check: str, text: str) -> None:
        if text not in self.by_check.setdefault(check, []):
            self.by_check[check].append(text)

    def never(self, check: str, wrong: xr.DataArray, what: str, *figures: xr.DataArray | float) -> None:
        """Report the first few cells in which `wrong` is true. `what` has one {} for each of `figures`."""
        check = successor("checks", check)
        if check in self.skipped:
            return
        self.by_check.setdefault(check, [])
        if not wrong.values.any():
            return
        cells = Cells(wrong)
        for at in range(min(len(cells), MAX_SHOWN)):
            text = what.format(*(_format_number(cells.take(figure)[at]) for figure in figures)) if figures else what
            place = cells.describe(at)
            self.fault(check, f"{place}: {text}" if place else text)
        if len(cells) > MAX_SHOWN:
            self.fault(check, f"... and {len(cells) - MAX_SHOWN} more like these")

    def compare(
        self,
        check: str,
        what: str,
        value: xr.DataArray,
        other: xr.DataArray | float,
        tolerance: xr.DataArray | float,
        relation: Literal["above", "below", "not"],
    ) -> None:
        """Report the cells in which `value` is above, below or not equal to `other`, beyond the tolerance."""
        check = successor("checks", check)
        if check in self.skipped:
            return
        with np.errstate(invalid="ignore"):
            difference = (
                value.values - broadcast_to_grid(other, value) if is_aligned(other, value) else (value - other).values
            )
        signed = {"above": difference, "below": -difference, "not": np.abs(difference)}[relation]
        min_tolerance = np.min(np.asarray(tolerance), initial=np.inf)
        # NaN is a fault only in a test of equality.
        if (signed <= min_tolerance).all() or (relation != "not" and not (signed > min_tolerance).any()):
            self.by_check.setdefault(check, [])
            return
        excess = (value - other).copy(data=signed)
        wrong = excess > tolerance + RELATIVE * abs(value)
        if relation == "not":
            wrong = wrong | (value.isnull() != np.isnan(other))
        self.never(check, wrong, f"{what} is {{}}, {relation} {{}}", value, other)


def _format_number(number: float) -> str:
    return "blank" if np.isnan(number) else f"{number:.10g}"
