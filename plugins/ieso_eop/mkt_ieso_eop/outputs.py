"""The result tables of a calculation: `eop`, `eop_turbines` and `eop_payments`."""

from collections.abc import Container

import numpy as np
import pandas as pd

from mkt.plugin import format_names, names_where
from mkt_ieso_eop.binding_constraints import limit_column
from mkt_ieso_eop.calculation import DAM_LC, RT_LOC, Calculation, Limit
from mkt_ieso_eop.fleet import ENERGY, Bools
from mkt_ieso_eop.make_whole import MakeWhole, make_whole_payments
from mkt_ieso_eop.prices_and_schedules import ByProduct
from mkt_ieso_eop.pseudo_units import PseudoUnits, combustion_turbine_eops
from mkt_ieso_eop.ramping import EnergyRamping, RampLimits

Columns = dict[str, np.ndarray]
MAX_NAMED = 5
PRICE_CLAUSES = {ENERGY: "2.2.41 3.2.40", "10S": "2.2.42 3.2.41", "10N": "2.2.43 3.2.42", "30R": "2.2.44 3.2.43"}
INTERTIE_CLAUSES = {ENERGY: "2.2.35 3.2.11", "10N": "2.2.36 3.2.37", "30R": "2.2.37 3.2.38"}


def ramp_limits(calculation: Calculation, points: ByProduct, rules: Container[str]) -> list[Limit]:
    """Return the limits of 4.4.25 around these EOPs, if that rule is active in this calculation."""
    ramp_limited = calculation.name == RT_LOC and EnergyRamping.id in rules
    return list(RampLimits(calculation).limits(points[ENERGY])) if ramp_limited else []


def has_rows(calculation: Calculation, product: str) -> Bools:
    """Tell which resources have rows for a product."""
    fleet = calculation.fleet
    return np.asarray(fleet.has_eop & ((product == ENERGY) | fleet.offered[product].any("interval")))


def point_columns(calculation: Calculation, product: str, mw: np.ndarray) -> Columns:
    schedule = calculation.inputs.schedule[product]
    return {
        "price": calculation.inputs.price[product],
        "eop_mw": mw,
        "schedule_mw": schedule,
        "eop_profit": calculation.profit(product, mw),
        "schedule_profit": calculation.profit(product, schedule),
    }


def turbine_columns(calculation: Calculation, points: ByProduct) -> dict[str, Columns]:
    turbines = combustion_turbine_eops(calculation, points)
    return {product: {"ct_mw": mw, "st_mw": points[product] - mw} for product, mw in turbines.items()}


def tables(calculation: Calculation, points: ByProduct, rules: Container[str]) -> dict[str, pd.DataFrame]:
    fleet, ramps = calculation.fleet, ramp_limits(calculation, points, rules)
    columns = {
        product: point_columns(calculation, product, mw) | {"limit": limit_column(calculation, points, product, ramps)}
        for product, mw in points.items()
    }
    _warn_of_blanks(calculation, columns)
    found = {"eop": _long_table(calculation, columns, fleet.has_eop.to_numpy())}
    if PseudoUnits.id in rules and fleet.pseudo_unit.any():
        found["eop_turbines"] = _long_table(
            calculation, turbine_columns(calculation, points), fleet.pseudo_unit.to_numpy()
        )
    if MakeWhole.id in rules:
        amounts = _long_table(calculation, {ENERGY: make_whole_payments(calculation, points)}, fleet.has_eop.to_numpy())
        found["eop_payments"] = amounts.drop(columns="product")
    return found


def _long_table(calculation: Calculation, columns: dict[str, Columns], resources: Bools) -> pd.DataFrame:
    """Return rows in the order of resource, interval and product."""
    case, products = calculation.case, list(columns)
    shown = np.array([has_rows(calculation, product) & resources for product in products]).T
    resource, interval, product = np.nonzero(
        np.broadcast_to(shown[:, None], (len(shown), case.horizon.count, len(products)))
    )
    labels = {
        "calculation": calculation.name,
        "resource": case.labels("resource").astype("str")[resource],
        "interval": interval + 1,
        "product": pd.Index(products, dtype="str")[product],
    }
    values = {
        name: np.array([own[name] for own in columns.values()])[product, resource, interval] for name in columns[ENERGY]
    }
    return pd.DataFrame(labels | values)


def _warn_of_blanks(calculation: Calculation, columns: dict[str, Columns]) -> None:
    case, fleet, market = (
        calculation.case,
        calculation.fleet,
        "day-ahead" if calculation.name == DAM_LC else "real-time",
    )
    for product, own in columns.items():
        unpriced = calculation.unpriced(product)
        resources = np.flatnonzero(unpriced.any(axis=1)).tolist()
        for at in resources[:MAX_NAMED]:
            clause = (INTERTIE_CLAUSES if fleet.intertie[at] else PRICE_CLAUSES)[product].split()[market != "day-ahead"]
            case.warn(
                f"'{case.labels('resource')[at]}' has no {market} price of {product} at '{case.fleet.bus.values[at]}' "
                f"({clause}) in interval {format_names(1 + np.flatnonzero(unpriced[at]))}. "
                "The EOPs that need it are blank."
            )
        if len(resources) > MAX_NAMED:
            case.warn(f"{len(resources) - MAX_NAMED} more resources lack a {market} price of {product}: see eop.csv.")
        beyond = (own["schedule_mw"] > calculation.fleet.priced_mw[product] + 1e-5) & has_rows(calculation, product)[
            :, None
        ]
        if names := names_where(fleet.to_xarray(beyond).any("interval")):
            case.warn(f"The {product} schedule of {names} goes beyond its laminations, so its profit is blank there.")
