"""Look up the bus, product, resource and interval that the user names, and choose the explanation."""

import contextlib
import datetime
import difflib

import numpy as np
import pandas as pd

from mkt.errors import InputError, format_names
from mkt.explanation.dispatch_reasons import explain_resource
from mkt.explanation.explanation import Explanation
from mkt.explanation.price_breakdown import PriceExplainer
from mkt.results.tables import ResultTables


def explain_result(
    result: ResultTables,
    bus: str | None,
    product: str | None,
    region: str | None,
    resource: str | None,
    interval: int | str | None,
) -> Explanation:
    """Implement `Result.explain`."""
    data, position = result.dataset, None if interval is None else interval_index(result, interval)
    if sum(name is not None for name in (bus, product, resource)) != 1 or (region is not None and product is None):
        raise InputError("Ask about one thing: --bus B, --resource R, or --product P with an optional --region G.")
    if resource is not None:
        return explain_resource(result, _index_of("resource", resource, data.get_index("resource")), position)
    if bus is not None:
        at = _index_of("bus", bus, data.get_index("bus"))
        position = argmax_price(data["lmp"].values[at]) if position is None else position
        return PriceExplainer(result, position).explain_lmp(at)
    prices = data["product_price"].dropna("product", how="all")
    prices = prices.isel(product=_index_of("product", str(product), prices.get_index("product")))
    prices = prices.dropna("region", how="all")
    regions = prices.get_index("region")
    region = region or ("system" if "system" in regions else regions[int(np.argmax(prices.max("interval").values))])
    series = prices.isel(region=_index_of("region", region, regions)).to_numpy()
    position = argmax_price(series) if position is None else position
    return PriceExplainer(result, position).explain_product_price(str(product), region)


def argmax_price(prices: np.ndarray) -> int:
    """Return the index of the highest price, ignoring NaN."""
    return int(np.argmax(np.nan_to_num(prices, nan=-np.inf)))


def highest_lmp_interval(result: ResultTables) -> int:
    """Return the index of the interval with the highest LMP at any bus."""
    return argmax_price(np.fmax.reduce(result.dataset["lmp"].values))


def _index_of(noun: str, name: object, known: pd.Index) -> int:
    """Return the index of a name, or raise an error that suggests similar names."""
    if (text := str(name)) in known:
        return int(known.get_indexer(pd.Index([text]))[0])
    by_lower = {str(label).lower(): label for label in known}
    near = [by_lower[label] for label in difflib.get_close_matches(text.lower(), by_lower, n=5, cutoff=0.4)]
    if near:
        hint = f"The nearest: {format_names(near)}."
    else:
        hint = f"It has {format_names(known, 8) if len(known) else 'none'}."
    raise InputError(f"The result has no {noun} '{text}'{' with a price' * (noun in ('product', 'region'))}. {hint}")


def interval_index(result: ResultTables, interval: int | str) -> int:
    """Return the index, from 0, of an interval that is given by its number or its local start time."""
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
        times = [datetime.datetime.fromisoformat(start) for start in starts]
        if not (moment.tzinfo and times and times[0].tzinfo):
            times = [start.replace(tzinfo=None) for start in times]
        seconds_off = np.abs(
            [(start - (moment if start.tzinfo else moment.replace(tzinfo=None))).total_seconds() for start in times]
        )
        if len(matches := np.flatnonzero(seconds_off == 0)) == 1:
            return int(matches[0])
        near = [f"{at + 1} ({starts[at]})" for at in np.argsort(seconds_off, kind="stable")[:2]]
        if near:
            fault = "Two intervals start" if len(matches) else "No interval starts"
            raise InputError(f"{fault} at {text}. The nearest: {format_names(near)}.")
    example = f", or a start such as {starts[0][:16]}" if starts else ""
    raise InputError(f"The result has no interval '{text}'. Give a number from 1 to {count}{example}.")
