"""From what a user asks about to its place in a result."""

import contextlib
import datetime
import difflib

import numpy as np
import pandas as pd

from mkt.errors import InputError, format_names
from mkt.explanation.explanation import Explanation
from mkt.explanation.why_price import Interval
from mkt.explanation.why_resource import explain_resource
from mkt.results.tables import ResultTables


def answer(
    result: ResultTables,
    bus: str | None,
    product: str | None,
    region: str | None,
    resource: str | None,
    interval: int | str | None,
) -> Explanation:
    """Do what `Result.explain` does."""
    data, position = result.dataset, None if interval is None else position_of(result, interval)
    if sum(name is not None for name in (bus, product, resource)) != 1 or (region is not None and product is None):
        raise InputError("Ask about one thing: --bus B, --resource R, or --product P with an optional --region G.")
    if resource is not None:
        return explain_resource(result, _find("resource", resource, data.get_index("resource")), position)
    if bus is not None:
        at = _find("bus", bus, data.get_index("bus"))
        return Interval(result, highest(data["lmp"].values[at]) if position is None else position).at_bus(at)
    prices = data["product_price"].dropna("product", how="all")
    prices = prices.isel(product=_find("product", str(product), prices.get_index("product"))).dropna(
        "region", how="all"
    )
    regions = prices.get_index("region")
    region = region or ("system" if "system" in regions else regions[int(np.argmax(prices.max("interval").values))])
    own = prices.isel(region=_find("region", region, regions)).to_numpy()
    return Interval(result, highest(own) if position is None else position).of_product(str(product), region)


def highest(prices: np.ndarray) -> int:
    """Return the position of the highest price that is not blank."""
    return int(np.argmax(np.nan_to_num(prices, nan=-np.inf)))


def peak(result: ResultTables) -> int:
    """Return the position of the interval with the highest price at any bus."""
    return highest(np.fmax.reduce(result.dataset["lmp"].values))


def _find(noun: str, name: object, known: pd.Index) -> int:
    if (text := str(name)) in known:
        return int(known.get_indexer(pd.Index([text]))[0])
    by_lower = {str(one).lower(): one for one in known}
    near = [by_lower[one] for one in difflib.get_close_matches(text.lower(), by_lower, n=5, cutoff=0.4)]
    hint = (
        f"The nearest: {format_names(near)}."
        if near
        else f"It has {format_names(known, 8)}."
        if len(known)
        else "It has none."
    )
    raise InputError(f"The result has no {noun} '{text}'{' with a price' * (noun in ('product', 'region'))}. {hint}")


def position_of(result: ResultTables, interval: int | str) -> int:
    """Find an interval by its number, or by its start on the case's clock."""
    count, text = result.dataset.sizes["interval"], str(interval).strip()
    starts = [str(start) for start in result.dataset["start"].values] if "start" in result.dataset.coords else []
    with contextlib.suppress(ValueError):
        if not 1 <= (number := int(text)) <= count:
            raise InputError(
                f"The result has no interval {text}. The nearest is {min(max(number, 1), count)}: it has 1 to {count}."
            )
        return number - 1
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(text)
        own = [datetime.datetime.fromisoformat(start) for start in starts]
        own = own if moment.tzinfo and own and own[0].tzinfo else [start.replace(tzinfo=None) for start in own]
        apart = np.abs(
            [(start - (moment if start.tzinfo else moment.replace(tzinfo=None))).total_seconds() for start in own]
        )
        if len(matches := np.flatnonzero(apart == 0)) == 1:
            return int(matches[0])
        near = [f"{at + 1} ({starts[at]})" for at in np.argsort(apart, kind="stable")[:2]]
        if near:
            fault = "Two intervals start" if len(matches) else "No interval starts"
            raise InputError(f"{fault} at {text}. The nearest: {format_names(near)}.")
    example = f", or a start such as {starts[0][:16]}" if starts else ""
    raise InputError(f"The result has no interval '{text}'. Give a number from 1 to {count}{example}.")
