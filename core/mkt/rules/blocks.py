"""The order of prices along a curve, for energy and for products alike."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mkt.plugin import Case, faulty_rows

PRICE_TOLERANCE = 1e-9


def wrong_way(rows: pd.DataFrame, key: list[str], sign: np.ndarray | float, chosen: "pd.Series[bool]") -> np.ndarray:
    """Tell which chosen blocks of some curves fall in price; or rise, where `sign` is -1."""
    prices = rows.assign(first=rows["start_price"].fillna(rows["price"]) * sign, last=rows["price"] * sign)
    used = prices.reset_index(drop=True)[chosen.to_numpy()].sort_values("up_to_mw")
    before = used.groupby(key, dropna=False)["last"].shift()
    wrong = (used["first"] < before - PRICE_TOLERANCE) | (used["last"] < used["first"] - PRICE_TOLERANCE)
    return wrong.reindex(range(len(rows)), fill_value=False).to_numpy()


def out_of_order(
    case: Case, chosen: "pd.Series[bool]", sign: np.ndarray | float, from_mw: np.ndarray | float
) -> Iterator[str]:
    """Yield a problem for each chosen row of `offers` beyond `from_mw` whose price goes the wrong way."""
    rows = case.table("offers")
    wrong = wrong_way(rows, ["resource", "product", "interval"], sign, chosen & (rows["up_to_mw"] > from_mw))
    offer = "the {product} offer of '{resource}' falls to {price:g}. An offer's price must not fall as MW rise."
    bid = "the {product} bid of '{resource}' rises to {price:g}. A bid's price must not rise as MW rise."
    yield from faulty_rows(case, "offers", wrong & (np.asarray(sign) > 0), "price", offer)
    yield from faulty_rows(case, "offers", wrong & (np.asarray(sign) < 0), "price", bid)
