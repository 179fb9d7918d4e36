"""What an audit has checked, and what it found wrong."""

from typing import Literal

import numpy as np
import xarray as xr

from mkt.aliases import successor
from mkt.model.terms import Cells, lies_on, spread

# Well above the solver's tolerances and the files' rounding, and well below anything that is traded.
MW = 1e-4
PRICE = 1e-3
RELATIVE = 1e-8
MAX_SHOWN = 3
# The check of prices against the schedule. It cannot be made on the prices of another dispatch.
CONSISTENCY = "dispatch-price consistency"


class Findings:
    """The faults of each check that was made."""

    def __init__(self, skipped: tuple[str, ...] = ()) -> None:
        self.skipped = skipped
        self.by_check: dict[str, list[str]] = {"files": []}

    def fault(self, check: str, text: str) -> None:
        if text not in self.by_check.setdefault(check, []):
            self.by_check[check].append(text)

    def never(self, check: str, wrong: xr.DataArray, what: str, *figures: xr.DataArray | float) -> None:
        """Name the first few cells in which `wrong` is true. `what` has a {} for each figure."""
        check = successor("checks", check)
        if check in self.skipped:
            return
        self.by_check.setdefault(check, [])
        if not wrong.values.any():
            return
        cells = Cells(wrong)
        for at in range(min(len(cells), MAX_SHOWN)):
            text = what.format(*(_shown(cells.take(figure)[at]) for figure in figures)) if figures else what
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
        """Report the cells in which `value` stands in this relation to `other`."""
        check = successor("checks", check)
        if check in self.skipped:
            return
        with np.errstate(invalid="ignore"):
            plain = value.values - spread(other, value) if lies_on(other, value) else (value - other).values
        signed = {"above": plain, "below": -plain, "not": np.abs(plain)}[relation]
        least = np.min(np.asarray(tolerance), initial=np.inf)
        # A blank is a fault only where a value is expected to equal another.
        if (signed <= least).all() or (relation != "not" and not (signed > least).any()):
            self.by_check.setdefault(check, [])
            return
        excess = (value - other).copy(data=signed)
        wrong = excess > tolerance + RELATIVE * abs(value)
        if relation == "not":
            wrong = wrong | (value.isnull() != np.isnan(other))
        self.never(check, wrong, f"{what} is {{}}, {relation} {{}}", value, other)


def _shown(number: float) -> str:
    return "blank" if np.isnan(number) else f"{number:.10g}"
