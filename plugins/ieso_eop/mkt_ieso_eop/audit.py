"""For `mkt verify`: each EOP is feasible, no product could profitably move alone, and the amounts follow from it."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit
from mkt_ieso_eop.binding_constraints import binding_clauses, profitable_moves
from mkt_ieso_eop.calculation import CALCULATION_NAMES, MODEL, Calculation, Limit
from mkt_ieso_eop.fleet import ENERGY, RESERVE_CLASSES, Floats
from mkt_ieso_eop.make_whole import MakeWhole, make_whole_payments
from mkt_ieso_eop.outputs import Columns, has_rows, point_columns, ramp_limits, turbine_columns
from mkt_ieso_eop.prices_and_schedules import ByProduct
from mkt_ieso_eop.pseudo_units import PseudoUnits

CHECK = "eop"
CALCULATIONS = pd.Index(CALCULATION_NAMES, name="calculation")
PRODUCTS = pd.Index([ENERGY, *RESERVE_CLASSES], name="product")


class ResultTables:
    """Reads each column of the pack's result tables once."""

    def __init__(self, audit: Audit) -> None:
        self._audit, self._read = audit, dict[tuple[str, str], xr.DataArray]()

    def __call__(self, table: str, column: str, calculation: Calculation, product: str | None = None) -> Floats:
        if (table, column) not in self._read:
            dims: list[str | pd.Index] = [CALCULATIONS, *([PRODUCTS] if product else []), "resource", "interval"]
            self._read[table, column] = self._audit.table(table, column, dims)
        own = self._read[table, column].sel(calculation=calculation.name)
        return (own.sel(product=product) if product else own).to_numpy()

    def points(self, calculation: Calculation) -> ByProduct:
        """Return a calculation's EOPs. A reserve class that a resource does not offer has no rows, and is 0."""
        return {
            product: np.where(has_rows(calculation, product)[:, None], self("eop", "eop_mw", calculation, product), 0.0)
            for product in calculation.inputs.products
        }


def check_points(audit: Audit, published: ResultTables) -> None:
    for calculation, points in audit.named[MODEL].items():
        ramps = ramp_limits(calculation, points, audit.named)
        _check_feasibility(audit, calculation, points, ramps)
        _check_optimality(audit, calculation, points, ramps)
        _check_amounts(audit, calculation, points, published)


def _check_feasibility(audit: Audit, calculation: Calculation, points: ByProduct, ramps: list[Limit]) -> None:
    to_xarray, (low, high) = calculation.fleet.to_xarray, calculation.energy_range
    for limit in calculation.limits:
        slack = np.where(calculation.overridden, np.nan, limit.slack(points))
        audit.at_least(CHECK, f"the slack of {limit.clause}", to_xarray(slack), 0.0)
    for limit in ramps:
        # A ramp limit may be violated, but only as far as the energy bounds force.
        nearest_bound = np.where(limit.weights[ENERGY] > 0, low.mw, high.mw)
        min_slack = limit.slack({ENERGY: nearest_bound}).clip(max=0)
        audit.at_least(CHECK, f"the slack of {limit.clause}", to_xarray(limit.slack(points)), to_xarray(min_slack))


def _check_optimality(audit: Audit, calculation: Calculation, points: ByProduct, ramps: list[Limit]) -> None:
    to_xarray, name, overridden = calculation.fleet.to_xarray, calculation.name, calculation.overridden
    after_blank = np.pad(np.isnan(points[ENERGY])[:, :-1], ((0, 0), (1, 0))) & bool(ramps)
    in_cascade, unpriced = calculation.cascade_day >= 0, map(calculation.unpriced, points)
    may_be_blank = np.any([calculation.infeasible, in_cascade, after_blank, *unpriced], axis=0)
    for product, mw in points.items():
        shown, schedule = has_rows(calculation, product)[:, None], calculation.inputs.schedule[product]
        audit.never(CHECK, to_xarray(shown & np.isnan(mw) & ~may_be_blank), f"its {name} EOP of {product} is blank")
        audit.at_least(CHECK, f"the {name} EOP of {product}", to_xarray(mw), 0.0)
        eop_and_schedule = (to_xarray(np.where(overridden & shown, values, 0.0)) for values in (mw, schedule))
        audit.equal(CHECK, f"the EOP of {product} under 2.4.24", *eop_and_schedule)
        binding = binding_clauses(calculation, points, product, ramps).values()
        constrained = np.any([overridden, after_blank, *binding], axis=0)
        suboptimal = shown & np.any(profitable_moves(calculation, product, mw), axis=0) & ~constrained
        audit.never(CHECK, to_xarray(suboptimal), f"no limit keeps its {name} EOP of {product} from earning more")


def _check_amounts(audit: Audit, calculation: Calculation, points: ByProduct, published: ResultTables) -> None:
    fleet = calculation.fleet

    def compare(table: str, columns: Columns, shown: np.ndarray, product: str | None = None) -> None:
        for column, values in columns.items():
            found, expected = published(table, column, calculation, product), np.where(shown[:, None], values, np.nan)
            what = f"{table}.csv's {column} of {calculation.name}"
            audit.equal(CHECK, what, fleet.to_xarray(found), fleet.to_xarray(expected))

    for product, mw in points.items():
        compare("eop", point_columns(calculation, product, mw), has_rows(calculation, product), product)
    if PseudoUnits.id in calculation.limits_by_rule and fleet.pseudo_unit.any():
        for product, columns in turbine_columns(calculation, points).items():
            compare("eop_turbines", columns, has_rows(calculation, product) & fleet.pseudo_unit.to_numpy(), product)
    if MakeWhole.id in audit.named:
        compare("eop_payments", make_whole_payments(calculation, points), fleet.has_eop.to_numpy())
