"""For `mkt verify`: the points keep every limit, none could earn more by moving alone, and the amounts follow."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit
from mkt_ieso_eop.binding import binding, leaning
from mkt_ieso_eop.calculation import MODEL, NAMES, Calculation
from mkt_ieso_eop.fleet import CLASSES, ENERGY, Floats
from mkt_ieso_eop.given import ByProduct
from mkt_ieso_eop.outputs import Columns, listed, point_columns, ramp_limits, turbine_columns
from mkt_ieso_eop.payments import MakeWhole, payments
from mkt_ieso_eop.pseudo_units import PseudoUnits

CHECK = "eop"
CALCULATIONS, PRODUCTS = pd.Index(NAMES, name="calculation"), pd.Index([ENERGY, *CLASSES], name="product")


class Published:
    """Reads each column of the pack's tables once."""

    def __init__(self, audit: Audit) -> None:
        self._audit, self._read = audit, dict[tuple[str, str], xr.DataArray]()

    def __call__(self, table: str, column: str, calculation: Calculation, product: str | None = None) -> Floats:
        if (table, column) not in self._read:
            dims: list[str | pd.Index] = [CALCULATIONS, *([PRODUCTS] if product else []), "resource", "interval"]
            self._read[table, column] = self._audit.table(table, column, dims)
        own = self._read[table, column].sel(calculation=calculation.name)
        return (own.sel(product=product) if product else own).to_numpy()

    def points(self, calculation: Calculation) -> ByProduct:
        """A class that a resource does not offer has no rows, and is 0."""
        return {
            product: np.where(listed(calculation, product)[:, None], self("eop", "eop_mw", calculation, product), 0.0)
            for product in calculation.given.products
        }


def check_points(audit: Audit, published: Published) -> None:
    for calculation, points in audit.named[MODEL].items():
        _check_limits(audit, calculation, points)
        _check_amounts(audit, calculation, points, published)


def _check_limits(audit: Audit, calculation: Calculation, points: ByProduct) -> None:
    label, name, free = calculation.fleet.labelled, calculation.name, ~calculation.overridden
    ramps, (low, high) = ramp_limits(calculation, points, audit.named), calculation.energy_range
    for limit in calculation.limits:
        audit.at_least(CHECK, f"the room under {limit.clause}", label(np.where(free, limit.room(points), np.nan)), 0.0)
    for limit in ramps:
        edge = np.where(limit.weights[ENERGY] > 0, low.mw, high.mw)
        least = limit.room({ENERGY: edge}).clip(max=0)
        audit.at_least(CHECK, f"the room under {limit.clause}", label(limit.room(points)), label(least))
    excused = np.any([calculation.conflicting, *map(calculation.unpriced, points)], axis=0) | (calculation.group >= 0)
    after_blank = np.pad(np.isnan(points[ENERGY])[:, :-1], ((0, 0), (1, 0))) & bool(ramps)
    excused |= after_blank
    for product, mw in points.items():
        shown = listed(calculation, product)[:, None]
        audit.never(CHECK, label(shown & np.isnan(mw) & ~excused), f"its {name} point of {product} is blank")
        audit.at_least(CHECK, f"the {name} point of {product}", label(mw), 0.0)
        standing = [label(np.where(free | ~shown, 0.0, values)) for values in (mw, calculation.given.schedule[product])]
        audit.equal(CHECK, f"the point of {product} under 2.4.24", *standing)
        held = np.any([~free, after_blank, *binding(calculation, points, product, ramps).values()], axis=0)
        restless = shown & np.any(leaning(calculation, product, mw), axis=0) & ~held
        audit.never(CHECK, label(restless), f"no limit keeps its {name} point of {product} from earning more")


def _check_amounts(audit: Audit, calculation: Calculation, points: ByProduct, published: Published) -> None:
    fleet = calculation.fleet

    def compare(table: str, columns: Columns, shown: np.ndarray, product: str | None = None) -> None:
        for column, values in columns.items():
            found, due = published(table, column, calculation, product), np.where(shown[:, None], values, np.nan)
            what = f"{table}.csv's {column} of {calculation.name}"
            audit.equal(CHECK, what, fleet.labelled(found), fleet.labelled(due))

    for product, mw in points.items():
        compare("eop", point_columns(calculation, product, mw), listed(calculation, product), product)
    if PseudoUnits.id in calculation.by_rule and fleet.pseudo.any():
        for product, columns in turbine_columns(calculation, points).items():
            compare("eop_turbines", columns, listed(calculation, product) & fleet.pseudo.to_numpy(), product)
    if MakeWhole.id in audit.named:
        compare("eop_payments", payments(calculation, points), fleet.active.to_numpy())
