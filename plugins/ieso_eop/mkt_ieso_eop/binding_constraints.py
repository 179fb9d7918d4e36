"""Find the clauses that bind each EOP, for the `limit` column of `eop.csv` and for the audit."""

import numpy as np

from mkt.plugin import price_at
from mkt_ieso_eop.calculation import AUDIT_TOLERANCE_MW, Calculation, Limit
from mkt_ieso_eop.fleet import ENERGY, Bools, Floats
from mkt_ieso_eop.prices_and_schedules import ByProduct

# The marginal offer is read STEP_MW to either side of the EOP, and equals the price within PRICE_TOLERANCE.
STEP_MW, PRICE_TOLERANCE = 1e-4, 1e-3


def profitable_moves(calculation: Calculation, product: str, mw: Floats) -> tuple[Bools, Bools]:
    """Tell where one more MW of a product, taken alone, would raise profit, and where one less would."""
    fleet, curves = calculation.fleet, calculation.fleet.curves[product]
    last, following = (fleet.to_numpy(price_at(curves, fleet.to_xarray(mw + step))) for step in (-STEP_MW, STEP_MW))
    sign, price = fleet.to_numpy(fleet.sign(product)), calculation.inputs.price[product]
    more = sign * (price - np.where(np.isnan(following), last, following)) > PRICE_TOLERANCE
    return more, sign * (last - price) > PRICE_TOLERANCE


def binding_clauses(calculation: Calculation, points: ByProduct, product: str, ramps: list[Limit]) -> dict[str, Bools]:
    """Return, for each clause, where it binds against a profitable move of a product's EOP."""
    more, less = profitable_moves(calculation, product, points[product])
    order = calculation.inputs.products
    earlier = points if calculation.joint else {name: points[name] for name in order[: order.index(product) + 1]}
    found: dict[str, Bools] = {}
    for limit in (limit for limit in [*calculation.limits, *ramps] if product in limit.weights):
        weight, slack = limit.weights[product], limit.slack(earlier)
        binds = (slack <= AUDIT_TOLERANCE_MW) & ((more & (weight > 0)) | (less & (weight < 0)))
        if product == ENERGY and limit.involves_reserve:
            # A constraint such as R <= E binds energy from below only while some reserve is scheduled.
            reserves = (earlier[name] for name in limit.weights if name != ENERGY and name in earlier)
            has_reserve = np.any([mw > AUDIT_TOLERANCE_MW for mw in reserves], axis=0)
            binds &= has_reserve | ((weight > 0) & (not limit.reserve_only))
        relaxed = slack < -AUDIT_TOLERANCE_MW
        found[limit.clause] = found.get(limit.clause, False) | (binds & ~relaxed)
        found[f"{limit.clause} yields"] = found.get(f"{limit.clause} yields", False) | relaxed
    if product == ENERGY:
        found["2.4.23"] = calculation.linked & (more | less)
    return {clause: cells & ~calculation.overridden for clause, cells in found.items() if cells.any()}


def limit_column(calculation: Calculation, points: ByProduct, product: str, ramps: list[Limit]) -> np.ndarray:
    """Return the `limit` text of each resource and interval: the binding clauses, or why the EOP is blank."""
    blank = np.isnan(points[product])
    reasons = binding_clauses(calculation, points, product, ramps) | {"2.4.24": calculation.overridden}
    # One bit for each clause, so that each distinct text is built once.
    code = np.zeros(blank.shape, np.int64)
    for bit, cells in enumerate(reasons.values()):
        code |= cells.astype(np.int64) << bit
    codes, at = np.unique(code, return_inverse=True)
    objective = calculation.clause_number("2.3.2 3.3.2 4.3.2")
    texts = [
        "; ".join(name for bit, name in enumerate(reasons) if bits >> bit & 1) or objective for bits in codes.tolist()
    ]
    unpriced = calculation.extend_to_cascades(np.any([calculation.unpriced(name) for name in points], axis=0))
    causes = {
        "2.4.24, no schedule": calculation.overridden,
        "4.4.25, from a blank": calculation.unknown_start,
        "no price": unpriced & ~calculation.infeasible,
        "limits conflict": blank,
    }
    why_blank, words = len(texts) + np.argmax(list(causes.values()), axis=0), np.array([*texts, *causes], object)
    return np.asarray(words[np.where(blank, why_blank, at.reshape(blank.shape))])
