"""Name the clauses that keep each point from earning more."""

import numpy as np

from mkt.plugin import price_at
from mkt_ieso_eop.calculation import SLACK_MW, Calculation, Limit
from mkt_ieso_eop.fleet import ENERGY, Bools, Floats
from mkt_ieso_eop.given import ByProduct

# An offer is read this far to either side of the point, and its price may differ by this much.
NUDGE_MW, CONTENT_WITHIN = 1e-4, 1e-3


def leaning(calculation: Calculation, product: str, mw: Floats) -> tuple[Bools, Bools]:
    """Tell where one more MW of a product would earn more by itself, and where one less would."""
    fleet, curves = calculation.fleet, calculation.fleet.curves[product]
    last, following = (fleet.cells(price_at(curves, fleet.labelled(mw + step))) for step in (-NUDGE_MW, NUDGE_MW))
    sign, price = fleet.cells(fleet.sign(product)), calculation.given.price[product]
    more = sign * (price - np.where(np.isnan(following), last, following)) > CONTENT_WITHIN
    return more, sign * (last - price) > CONTENT_WITHIN


def binding(calculation: Calculation, points: ByProduct, product: str, ramps: list[Limit]) -> dict[str, Bools]:
    """Return where each clause stands in the way of a product's point."""
    more, less = leaning(calculation, product, points[product])
    order = calculation.given.products
    earlier = points if calculation.joint else {name: points[name] for name in order[: order.index(product) + 1]}
    found: dict[str, Bools] = {}
    for limit in (limit for limit in [*calculation.limits, *ramps] if product in limit.weights):
        weight, room = limit.weights[product], limit.room(earlier)
        holds = (room <= SLACK_MW) & ((more & (weight > 0)) | (less & (weight < 0)))
        if product == ENERGY and limit.on_reserve:
            # A limit on reserve holds energy up only by the reserve that rests on it.
            held = np.any(
                [earlier.get(name, np.zeros(room.shape)) > SLACK_MW for name in limit.weights if name != ENERGY], axis=0
            )
            holds &= held | ((weight > 0) & (not limit.spares_energy))
        yielded = room < -SLACK_MW
        found[limit.clause] = found.get(limit.clause, False) | (holds & ~yielded)
        found[f"{limit.clause} yields"] = found.get(f"{limit.clause} yields", False) | yielded
    if product == ENERGY:
        found["2.4.23"] = calculation.linked & (more | less)
    return {clause: cells & ~calculation.overridden for clause, cells in found.items() if cells.any()}


def limit_texts(calculation: Calculation, points: ByProduct, product: str, ramps: list[Limit]) -> np.ndarray:
    """Return the `limit` of each cell."""
    blank = np.isnan(points[product])
    reasons = binding(calculation, points, product, ramps) | {"2.4.24": calculation.overridden}
    code = np.zeros(blank.shape, np.int64)
    for bit, cells in enumerate(reasons.values()):
        code |= cells.astype(np.int64) << bit
    codes, at = np.unique(code, return_inverse=True)
    objective = calculation.cite("2.3.2 3.3.2 4.3.2")
    texts = [
        "; ".join(name for bit, name in enumerate(reasons) if one >> bit & 1) or objective for one in codes.tolist()
    ]
    unpriced = calculation.together(np.any([calculation.unpriced(name) for name in points], axis=0))
    causes = {
        "2.4.24, no schedule": calculation.overridden,
        "4.4.25, from a blank": calculation.adrift,
        "no price": unpriced & ~calculation.conflicting,
        "limits conflict": blank,
    }
    why_blank, words = len(texts) + np.argmax(list(causes.values()), axis=0), np.array([*texts, *causes], object)
    return np.asarray(words[np.where(blank, why_blank, at.reshape(blank.shape))])
