"""Input checks that offer prices never fall with MW and bid prices never rise, so that costs are convex."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mkt.plugin import Case, faulty_rows

PRICE_TOLERANCE = 1e-9


def non_monotonic(
    rows: pd.DataFrame, key: list[str], sign: np.ndarray | float, chosen: "pd.Series[bool]"
) -> np.ndarray:
    """Mark the chosen blocks whose price falls along their curve, or rises where `sign` is -1 (a bid)."""
    prices = rows.assign(first=rows["start_price"].fillna(rows["price"]) * sign, last=rows["price"] * sign)
    used = prices.reset_index(drop=True)[chosen.to_numpy()].sort_values("up_to_mw")
    previous_price = used.groupby(key, dropna=False)["last"].shift()
    wrong = (used["first"] < previous_price - PRICE_TOLERANCE) | (used["last"] < used["first"] - PRICE_TOLERANCE)
    return wrong.reindex(range(len(rows)), fill_value=False).to_numpy()


def monotonicity_problems(
    case: Case, chosen: "pd.Series[bool]", sign: np.ndarray | float, from_mw: np.ndarray | float
) -> Iterator[str]:
    """Yield a problem for each chosen row of `offers` beyond `from_mw` whose price is not monotonic."""
    rows = case.table("offers")
    wrong = non_monotonic(rows, ["resource", "product", "interval"], sign, chosen & (rows["up_to_mw"] > from_mw))
    offer = "the {product} offer of '{resource}' falls to {price:g}. An offer's price must not fall as MW rise."
    bid = "the {product} bid of '{resource}' rises to {price:g}. A bid's price must not rise as MW rise."
    yield from faulty_rows(case, "offers", wrong & (np.asarray(sign) > 0), "price", offer)
    yield from faulty_rows(case, "offers", wrong & (np.asarray(sign) < 0), "price", bid)
