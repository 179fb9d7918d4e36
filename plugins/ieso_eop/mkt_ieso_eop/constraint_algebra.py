"""Linear inequalities over a resource's products, so that a rule can write a constraint as its clause prints it.

    Constraint("2.4.10 3.4.8 4.4.14", R <= E - seal_min, where=load)

These are not linopy expressions, because one constraint has three uses: it becomes a bound or a row of the
self-scheduling subproblem, it is named in `eop.csv` where it binds, and `mkt verify` checks it with no model.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mkt_ieso_eop.fleet import ENERGY

Values = xr.DataArray | float


@dataclass(frozen=True, eq=False)
class Linear:
    """sum(coefficient x MW of the product) + constant. In a sum, product or comparison, put it before any array."""

    coefficients: dict[str, Values]
    constant: Values = 0.0

    def __add__(self, other: "Linear | Values") -> "Linear":
        other = other if isinstance(other, Linear) else Linear({}, other)
        added = {product: self.coefficients.get(product, 0.0) + value for product, value in other.coefficients.items()}
        return Linear(self.coefficients | added, self.constant + other.constant)

    def __mul__(self, factor: Values) -> "Linear":
        constant = self.constant * factor if np.any(self.constant) else 0.0
        return Linear({product: value * factor for product, value in self.coefficients.items()}, constant)

    def __sub__(self, other: "Linear | Values") -> "Linear":
        return self + other * -1.0

    def __le__(self, other: "Linear | Values") -> list["Linear"]:
        return [self - other]

    def __ge__(self, other: "Linear | Values") -> list["Linear"]:
        return [self * -1.0 + other]

    def __eq__(self, other: "Linear | Values") -> list["Linear"]:  # type: ignore[override]
        return (self >= other) + (self <= other)


@dataclass(frozen=True)
class Constraint:
    """An inequality or equation for each resource and interval in `where`. It is void where its constant is NaN."""

    clauses: str
    """Its clause in sections 2, 3 and 4, with `-` for a section that lacks it; or one clause for all three."""
    nonpositive: list[Linear]
    """What a comparison returns: the expressions that must be <= 0."""
    where: xr.DataArray
    reserve_only: bool = False
    """Whether energy alone may exceed the bound, and then leaves no reserve."""


def total(products: Iterable[str]) -> Linear:
    """Return the sum of the EOPs of some products."""
    return Linear(dict.fromkeys(products, 1.0))


def each(products: Iterable[str]) -> list[Linear]:
    """Return the EOP of each of some products."""
    return [total([product]) for product in products]


E = total([ENERGY])
"""The EOP for energy: the sum over laminations of ESDG, ESDL, ESIG or ESXL."""
