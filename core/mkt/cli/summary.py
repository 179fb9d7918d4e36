"""The terminal output of `mkt solve` and `mkt simulate`. It fits one screen for a case of any size."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.errors import format_names
from mkt.explanation import headline
from mkt.explanation.explanation import format_money
from mkt.explanation.formatting import format_interval
from mkt.explanation.queries import argmax_price, highest_lmp_interval
from mkt.results.metrics import product_prices
from mkt.run.result import Result

SCREEN_LINES = 24
MAX_PENALTIES, MAX_PRODUCTS, MAX_INTERVAL_COLUMNS, MIN_BUSES = 2, 4, 6, 3


def print_result(result: Result, out: Path | None) -> None:
    """Print the status, cost and settlement totals, the prices, and the commands to run next."""
    above, below = [*_headline(result.summary), ""], [*_congestion(result), "", *_next_commands(result, out)]
    products = _product_rows(result)
    max_rows = max(SCREEN_LINES - len(above) - len(products) - len(below) - 1, MIN_BUSES + 1)
    print("\n".join([*above, format_table([*_bus_rows(result, max_rows - 1), *products]), *below]))


def format_table(rows: Iterable[Sequence[str]]) -> str:
    """Format a table, with the first column left-aligned and the others right-aligned. A one-cell row spans all."""
    rows = list(rows)
    widths = [max(len(row[at]) for row in rows if len(row) > max(at, 1)) for at in range(max(map(len, rows)))]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def _format_amount(value: float | None) -> str:
    return "blank" if value is None or np.isnan(value) else format_money(value)


def _headline(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{summary['case']}: {headline.size(summary)}"
    method = summary["pricing"]["method"].replace("fixed", "fixed, with some commitments relaxed")
    yield f"Rules    {headline.design(summary)}" + f"; pricing {method}" * (not summary["pricing"]["of_schedule"])
    if rolling := summary.get("simulation", {}):
        yield f"Windows  {len(rolling['windows'])} of {rolling['step']}, with a look-ahead of {rolling['look_ahead']}"
    yield f"Status   {headline.status(summary)}"
    hours = summary["size"]["interval"] * summary["settings"]["time.minutes"] / 60
    yield f"Cost     {format_money(summary['cost'])} over {round(hours, 2):,g} h, in the case's currency"
    totals = {name: _format_amount(value) for name, value in summary["settlement"].items()}
    yield "Load     pays {load_payment}, with make-whole {make_whole} and congestion rent {congestion_rent}".format_map(
        totals
    )
    if two_settlement := rolling.get("two_settlement"):
        totals = {name: _format_amount(value) for name, value in two_settlement.items()}
        yield "After real time: cost {cost}; load pays {load_payment}, with make-whole {make_whole}".format_map(totals)
    paid = list(headline.penalties(summary))
    if len(paid) > MAX_PENALTIES:
        paid[MAX_PENALTIES - 1 :] = [
            f"{format_money(summary['penalty_cost'])} in all, for {len(paid)} kinds of violation"
        ]
    yield from (f"Penalty  {text}" for text in paid)


def _price_columns(result: Result, prices: np.ndarray) -> dict[str, str]:
    """Return the price of each interval, or for a long horizon the lowest, mean and highest price."""
    if len(prices) <= MAX_INTERVAL_COLUMNS:
        return {f"interval {at}": _format_amount(price) for at, price in enumerate(prices, 1)}
    own = pd.Series(prices)
    figures = {
        "lowest": _format_amount(own.min()),
        "mean": _format_amount(own.mean()),
        "highest": _format_amount(own.max()),
    }
    return figures | {"in interval": format_interval(result, argmax_price(prices)).removeprefix("interval ")}


def _bus_rows(result: Result, max_rows: int) -> list[list[str]]:
    """Return at most `max_rows` rows of LMPs. In a large network these are the highest- and lowest-priced buses."""
    prices, buses = result.prices, result.dataset["bus"].to_numpy()
    lmp, shown = prices["lmp"].to_numpy(), np.arange(len(buses))
    if len(buses) > max_rows:
        order = np.argsort(-pd.DataFrame(lmp).mean(axis="columns").to_numpy(), kind="stable")
        shown = np.concatenate([order[: max_rows // 2], order[len(order) - (max_rows - 1) // 2 :]])
    parts = [name for name in prices if name != "lmp" and lmp.shape[1] == 1 and len(buses) > 1]
    cells = [
        _price_columns(result, lmp[at]) | {f"{name}": _format_amount(prices[name].values[at, 0]) for name in parts}
        for at in shown
    ]
    rows = [[str(buses[at]), *own.values()] for at, own in zip(shown, cells, strict=True)]
    if len(shown) < len(buses):
        rows.insert(max_rows // 2, [f"... {len(buses) - len(shown):,} more buses"])
    return [["Price per MWh", *cells[0]], *rows]


def _product_rows(result: Result) -> list[list[str]]:
    prices = product_prices(result)
    by_price = prices.loc[prices.max(axis="columns").sort_values(ascending=False, kind="stable").index]
    shown = prices if len(prices) <= MAX_PRODUCTS else by_price.head(MAX_PRODUCTS - 1)
    rows = [[str(name), *_price_columns(result, own.to_numpy()).values()] for name, own in shown.iterrows()]
    rest = [[f"... {len(prices) - len(shown)} more"]] if len(shown) < len(prices) else []
    return [["Per MW and hour"], *rows, *rest] if rows else []


def _congestion(result: Result) -> Iterator[str]:
    rows = result.table("constraints").query("constraint in ('branch_flow', 'contingency_flow', 'interface')")
    names = rows["element"] + (" after " + rows["contingency"]).fillna("")
    worst = rows["shadow_price"].abs().groupby(names).max().sort_values(ascending=False)
    if len(worst):
        yield "Congested, with the highest shadow price per MWh: " + format_names(
            (f"{name} {format_money(top)}" for name, top in worst.items()), 1
        )


def _next_commands(result: Result, out: Path | None) -> Iterator[str]:
    if out is None:
        yield "Next     add --out DIR to keep the result, for mkt explain and mkt report"
        return
    at = highest_lmp_interval(result)
    bus = result.dataset.get_index("bus")[argmax_price(result.dataset["lmp"].values[:, at])]
    yield f"Next     {shlex.join(['mkt', 'explain', str(out), '--bus', bus, '--interval', str(at + 1)])}"
    yield f"         {shlex.join(['mkt', 'report', str(out)])}"
