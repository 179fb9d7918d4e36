"""The page of one result, or of a simulation."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mkt.charts import chart_of, drawing
from mkt.explanation import headline
from mkt.explanation.questions import peak
from mkt.explanation.wording import setting, when, words
from mkt.reports.page import Explorer, Grid, Page, Part, Picture
from mkt.reports.price_explorer import explorer_data
from mkt.results.layouts import LAYOUTS
from mkt.results.metrics import figures, mean_price, profits, shown
from mkt.results.tables import causes_of
from mkt.run.result import Result

BOOKS = {
    "load_payment": "Load pays",
    "revenue": "Resources' revenue",
    "make_whole": "Make-whole payments",
    "congestion_rent": "Congestion rent",
    "loss_surplus": "Loss surplus",
    "adjustment": "Adjustments of prices",
    "spill": "Spilled energy",
}


def page(result: Result, real_time: Result | None) -> Page:
    """Lay out a result. That of a simulation may have been followed by `real_time`."""
    summary = result.summary
    sections = {
        "Prices": _prices(result),
        "Why this price": [Explorer(explorer_data(result))],
        "Real time": _real_time(result, real_time) if real_time else [],
        "Dispatch": _dispatch(result),
        "Products": _pictures(result, product_prices="Prices of products", awards="Awards"),
        "Congestion": _congestion(result),
        "Settlement": _settlement(result),
        "Other tables": _other_tables(result),
        "Rules and assumptions": _rules(result),
    }
    about = f"{headline.size(summary)}. Rules: {headline.design(summary)}. Money is in the case's currency."
    warnings = [*(f"A penalty of {text}." for text in headline.penalties(summary)), *summary["warnings"]]
    return Page(summary["case"], about, _headline(result), warnings, sections)


def _headline(result: Result) -> list[tuple[str, str, str]]:
    found = figures(result)
    text = {name: shown(name, value) for name, value in found.items()}
    status, _, remark = headline.status(result.summary).partition(", ")
    return [
        ("Mean price per MWh", text["mean_price"], f"from {text['lowest_price']} to {text['highest_price']}"),
        ("Cost", text["cost"], f"penalties {text['penalty_cost']}"),
        ("Load pays", text["load_payment"], f"make-whole {text['make_whole']}"),
        ("Congestion rent", text["congestion_rent"], f"in {found['congested_hours']:,.4g} h"),
        ("Shortage, MWh", text["shortage_mwh"], f"load {text['load_mwh']}"),
        ("Status", status, remark),
    ]


def _pictures(result: Result, **titles: str) -> list[Part]:
    return [Picture(title, chart_of(result, name)) for name, title in titles.items()]


def _prices(result: Result) -> Iterator[Part]:
    count, rows = result.dataset.sizes["bus"], drawing.rows_that_fit(result)
    several = result.dataset.sizes["interval"] > 1
    if several or count == 1:
        yield Picture("Over time", chart_of(result, "prices"), "Click a price to see why.")
    part = (
        f"{rows} of the {count:,} buses, evenly from the dearest to the cheapest." if several and count > rows else ""
    )
    yield Picture("By bus", chart_of(result, "bus_prices"), part)


def _real_time(result: Result, later: Result) -> Iterator[Part]:
    traces = []
    for name, one in (("Day ahead", result), ("Real time", later)):
        placed, axis = drawing.time_axis(one)
        if not isinstance(placed["x0"], str):
            placed["dx"] = one.summary["settings"]["time.minutes"] / result.summary["settings"]["time.minutes"]
        traces.append(drawing.steps(name, mean_price(one), placed))
    note = (
        "All else on this page is of the day-ahead market. For real time's own page, report on its folder, real_time."
    )
    yield Picture("Mean prices", drawing.chart(traces, axis, drawing.titled("Price per MWh")), note)
    yield Grid.of("The two settlements", result.table("two_settlement"), file="two_settlement.csv")


def _dispatch(result: Result) -> Iterator[Part]:
    yield Picture("By fuel, against demand", chart_of(result, "dispatch"), "What resources withdraw is below zero.")
    note = "The suppliers that are on, above their minimums. Reserves and limits can put the mean price off the curve."
    yield Picture(f"The offer stack in {when(result, peak(result))}", chart_of(result, "offer_stack"), note)
    units, rows = result.table("commitment")["resource"].nunique(), drawing.rows_that_fit(result)
    part = f" These are {rows} of {units:,} units: the largest, and first those that switch." if units > rows else ""
    yield Picture("Commitment", chart_of(result, "commitment"), f"Blue is on.{part}")


def _congestion(result: Result) -> Iterator[Part]:
    rows, keys = result.table("constraints"), ["constraint", "element", "contingency", "rule"]
    spread = pd.DataFrame(result.dataset["lmp_congestion"].values).std().fillna(0)
    worst = int(spread.argmax()) if spread.max() > 0 else peak(result)
    note = "The interval in which congestion parts prices most. This is no map: buses are placed by their connections."
    yield Picture(f"The network in {when(result, worst)}", chart_of(result, "network", worst + 1), note)
    rows = rows[rows["constraint"] != "balance"].assign(size=rows["shadow_price"].abs())
    summed = rows.groupby(keys, dropna=False, as_index=False).agg(
        intervals=("interval", "nunique"), highest_shadow_price=("size", "max"), most_violation=("violation", "max")
    )
    table = summed.sort_values("highest_shadow_price", ascending=False, kind="stable").rename(columns=words)
    yield Grid.of("Limits that bind", table.dropna(axis="columns", how="all"), file="constraints.csv")


def _settlement(result: Result) -> Iterator[Part]:
    books, rows = result.summary["settlement"], result.table("settlement")
    amounts = {text: books[name] for name, text in BOOKS.items() if books[name] != 0 or name == "load_payment"}
    yield Grid.of(
        "Where load's payment goes",
        pd.DataFrame({"": list(amounts), "amount": pd.array(list(amounts.values()), float)}),
    )
    yield Picture("By fuel", chart_of(result, "settlement"))
    columns = ["resource", "bus", "revenue", "cost", "make_whole", "profit", "lost_opportunity"]
    rows = rows.assign(profit=profits(result).to_numpy()).sort_values(
        "revenue", ascending=False, key=abs, kind="stable"
    )
    yield Grid.of("By resource", rows[columns].rename(columns=words), file="settlement.csv")


def _other_tables(result: Result) -> Iterator[Part]:
    for name in result.tables:
        if name not in (*LAYOUTS, "constraints", "settlement", "two_settlement"):
            yield Grid.of(name, result.table(name), file=f"{name}.csv", folded=True)


def _rules(result: Result) -> Iterator[Part]:
    summary, about = result.summary, causes_of(result).about["rules"]
    yield Grid("Assumptions", [], [[text] for text in summary["assumptions"]])
    rules = [[rule, about[rule]["purpose"], about[rule]["clause"]] for rule in sorted(about)]
    yield Grid(f"The {len(rules)} rules", ["rule", "what it does", "clause"], rules, folded=True)
    yield Grid("Settings and options", [], pairs(summary["settings"] | summary["options"]), folded=True)
    yield Grid("Versions", [], pairs(summary["versions"]), folded=True)


def pairs(values: dict[str, Any]) -> list[list[str]]:
    """Return a row for each setting that has a value."""
    return [[key, setting(value)] for key, value in values.items() if value is not None]
