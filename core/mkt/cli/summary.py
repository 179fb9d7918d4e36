"""What `mkt solve` prints. It fits a screen whatever the size of the case."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.errors import format_names
from mkt.explanation import headline
from mkt.explanation.explanation import money
from mkt.explanation.questions import highest, peak
from mkt.explanation.wording import when
from mkt.results.metrics import product_prices
from mkt.run.result import Result

SCREEN_LINES = 24
MAX_PENALTIES, MAX_PRODUCTS, MAX_INTERVAL_COLUMNS, FEWEST_BUSES = 2, 4, 6, 3


def print_result(result: Result, out: Path | None) -> None:
    """Print the headline figures, the prices, and what to run next."""
    above, below = [*_headline(result.summary), ""], [*_congestion(result), "", *_next(result, out)]
    products = _product_rows(result)
    room = max(SCREEN_LINES - len(above) - len(products) - len(below) - 1, FEWEST_BUSES + 1)
    print("\n".join([*above, aligned([*_bus_rows(result, room - 1), *products]), *below]))


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """Lay out a table. Names go to the left, and the rest to the right. A row of one cell runs across."""
    rows = list(rows)
    widths = [max(len(row[at]) for row in rows if len(row) > max(at, 1)) for at in range(max(map(len, rows)))]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def _amount(value: float | None) -> str:
    return "blank" if value is None or np.isnan(value) else money(value)


def _headline(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{summary['case']}: {headline.size(summary)}"
    method = summary["pricing"]["method"].replace("fixed", "fixed, with some statuses relaxed")
    yield f"Rules    {headline.design(summary)}" + f"; pricing {method}" * (not summary["pricing"]["of_schedule"])
    if rolling := summary.get("simulation", {}):
        yield f"Windows  {len(rolling['windows'])} of {rolling['step']}, looking {rolling['look_ahead']} further"
    yield f"Status   {headline.status(summary)}"
    hours = summary["size"]["interval"] * summary["settings"]["time.minutes"] / 60
    yield f"Cost     {money(summary['cost'])} over {round(hours, 2):,g} h, in the case's currency"
    books = {name: _amount(value) for name, value in summary["settlement"].items()}
    yield "Load     pays {load_payment}, with make-whole {make_whole} and congestion rent {congestion_rent}".format_map(
        books
    )
    if both := rolling.get("two_settlement"):
        books = {name: _amount(value) for name, value in both.items()}
        yield "After real time: cost {cost}; load pays {load_payment}, with make-whole {make_whole}".format_map(books)
    paid = list(headline.penalties(summary))
    if len(paid) > MAX_PENALTIES:
        paid[MAX_PENALTIES - 1 :] = [f"{money(summary['penalty_cost'])} in all, for {len(paid)} kinds of violation"]
    yield from (f"Penalty  {text}" for text in paid)


def _columns(result: Result, prices: np.ndarray) -> dict[str, str]:
    """Show each interval's price if they are few, and else their range."""
    if len(prices) <= MAX_INTERVAL_COLUMNS:
        return {f"interval {at}": _amount(price) for at, price in enumerate(prices, 1)}
    own = pd.Series(prices)
    figures = {"lowest": _amount(own.min()), "mean": _amount(own.mean()), "highest": _amount(own.max())}
    return figures | {"in interval": when(result, highest(prices)).removeprefix("interval ")}


def _bus_rows(result: Result, room: int) -> list[list[str]]:
    """Of too many buses, show the dearest and the cheapest."""
    prices, buses = result.prices, result.dataset["bus"].to_numpy()
    lmp, shown = prices["lmp"].to_numpy(), np.arange(len(buses))
    if len(buses) > room:
        order = np.argsort(-pd.DataFrame(lmp).mean(axis="columns").to_numpy(), kind="stable")
        shown = np.concatenate([order[: room // 2], order[len(order) - (room - 1) // 2 :]])
    parts = [name for name in prices if name != "lmp" and lmp.shape[1] == 1 and len(buses) > 1]
    cells = [
        _columns(result, lmp[at]) | {f"{name}": _amount(prices[name].values[at, 0]) for name in parts} for at in shown
    ]
    rows = [[str(buses[at]), *own.values()] for at, own in zip(shown, cells, strict=True)]
    if len(shown) < len(buses):
        rows.insert(room // 2, [f"... {len(buses) - len(shown):,} more buses"])
    return [["Price per MWh", *cells[0]], *rows]


def _product_rows(result: Result) -> list[list[str]]:
    prices = product_prices(result)
    dearest = prices.loc[prices.max(axis="columns").sort_values(ascending=False, kind="stable").index]
    shown = prices if len(prices) <= MAX_PRODUCTS else dearest.head(MAX_PRODUCTS - 1)
    rows = [[str(name), *_columns(result, own.to_numpy()).values()] for name, own in shown.iterrows()]
    rest = [[f"... {len(prices) - len(shown)} more"]] if len(shown) < len(prices) else []
    return [["Per MW and hour"], *rows, *rest] if rows else []


def _congestion(result: Result) -> Iterator[str]:
    rows = result.table("constraints").query("constraint in ('branch_flow', 'contingency_flow', 'interface')")
    names = rows["element"] + (" after " + rows["contingency"]).fillna("")
    worst = rows["shadow_price"].abs().groupby(names).max().sort_values(ascending=False)
    if len(worst):
        yield "Congested, with the highest shadow price per MWh: " + format_names(
            (f"{name} {money(top)}" for name, top in worst.items()), 1
        )


def _next(result: Result, out: Path | None) -> Iterator[str]:
    if out is None:
        yield "Next     add --out DIR to keep the result, for mkt explain and mkt report"
        return
    at = peak(result)
    bus = result.dataset.get_index("bus")[highest(result.dataset["lmp"].values[:, at])]
    yield f"Next     {shlex.join(['mkt', 'explain', str(out), '--bus', bus, '--interval', str(at + 1)])}"
    yield f"         {shlex.join(['mkt', 'report', str(out)])}"
