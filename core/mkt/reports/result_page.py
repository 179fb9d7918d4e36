"""The report page of one result or simulation."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mkt.charts import build_chart, drawing
from mkt.explanation import headline
from mkt.explanation.formatting import as_words, format_interval, format_setting
from mkt.explanation.queries import highest_lmp_interval
from mkt.reports.page import ChartPanel, Page, Part, PriceExplorer, TextTable
from mkt.reports.price_explorer import explorer_data
from mkt.results.layouts import LAYOUTS
from mkt.results.metrics import compute_metrics, format_metric, load_weighted_lmp, profits
from mkt.results.tables import price_formation_of
from mkt.run.result import Result

SETTLEMENT_LABELS = {
    "load_payment": "Load pays",
    "revenue": "Resources' revenue",
    "make_whole": "Make-whole payments (uplift)",
    "congestion_rent": "Congestion rent",
    "loss_surplus": "Loss surplus",
    "adjustment": "Price adjustments",
    "spill": "Spilled energy",
}


def result_page(result: Result, real_time: Result | None) -> Page:
    """Lay out the page of a result. `real_time` is the real-time result of a simulation, if it has one."""
    summary = result.summary
    sections = {
        "Prices": _prices(result),
        "Why this price": [PriceExplorer(explorer_data(result))],
        "Real time": _real_time(result, real_time) if real_time else [],
        "Dispatch": _dispatch(result),
        "Ancillary services": _chart_panels(result, product_prices="Prices", awards="Awards"),
        "Congestion": _congestion(result),
        "Settlement": _settlement(result),
        "Other tables": _other_tables(result),
        "Rules and assumptions": _rules(result),
    }
    about = f"{headline.size(summary)}. Rules: {headline.design(summary)}. Money is in the case's currency."
    warnings = [*(f"A penalty of {text}." for text in headline.penalties(summary)), *summary["warnings"]]
    return Page(summary["case"], about, _headline(result), warnings, sections)


def _headline(result: Result) -> list[tuple[str, str, str]]:
    metrics = compute_metrics(result)
    text = {name: format_metric(name, value) for name, value in metrics.items()}
    status, _, remark = headline.status(result.summary).partition(", ")
    return [
        ("Mean LMP per MWh", text["mean_price"], f"from {text['lowest_price']} to {text['highest_price']}"),
        ("Cost", text["cost"], f"penalties {text['penalty_cost']}"),
        ("Load pays", text["load_payment"], f"make-whole {text['make_whole']}"),
        ("Congestion rent", text["congestion_rent"], f"in {metrics['congested_hours']:,.4g} h"),
        ("Shortage, MWh", text["shortage_mwh"], f"load {text['load_mwh']}"),
        ("Status", status, remark),
    ]


def _chart_panels(result: Result, **titles: str) -> list[Part]:
    return [ChartPanel(title, build_chart(result, name)) for name, title in titles.items()]


def _prices(result: Result) -> Iterator[Part]:
    count, rows = result.dataset.sizes["bus"], drawing.rows_that_fit(result)
    several = result.dataset.sizes["interval"] > 1
    if several or count == 1:
        yield ChartPanel("Over time", build_chart(result, "prices"), "Click an LMP to see its breakdown.")
    part = (
        f"{rows} of the {count:,} buses, sampled evenly from the highest LMP to the lowest."
        if several and count > rows
        else ""
    )
    yield ChartPanel("By bus", build_chart(result, "bus_prices"), part)


def _real_time(result: Result, real_time: Result) -> Iterator[Part]:
    traces = []
    for name, one in (("Day ahead", result), ("Real time", real_time)):
        x_steps, axis = drawing.time_axis(one)
        if not isinstance(x_steps["x0"], str):
            x_steps["dx"] = one.summary["settings"]["time.minutes"] / result.summary["settings"]["time.minutes"]
        traces.append(drawing.step_line(name, load_weighted_lmp(one), x_steps))
    note = "The rest of this page shows the day-ahead market. For real time, run mkt report on the folder real_time."
    yield ChartPanel("Load-weighted mean LMP", drawing.chart(traces, axis, drawing.numeric_axis("LMP per MWh")), note)
    yield TextTable.of("Two-settlement", result.table("two_settlement"), file="two_settlement.csv")


def _dispatch(result: Result) -> Iterator[Part]:
    yield ChartPanel("By fuel, against demand", build_chart(result, "dispatch"), "Withdrawals are below zero.")
    note = "Online suppliers' offers above minimum output. Reserves and congestion can move the LMP off the curve."
    yield ChartPanel(
        f"The offer stack in {format_interval(result, highest_lmp_interval(result))}",
        build_chart(result, "offer_stack"),
        note,
    )
    units, rows = result.table("commitment")["resource"].nunique(), drawing.rows_that_fit(result)
    part = (
        f" These are {rows} of {units:,} units: the largest, with priority for those that start or stop."
        if units > rows
        else ""
    )
    yield ChartPanel("Unit commitment", build_chart(result, "commitment"), f"Blue is on.{part}")


def _congestion(result: Result) -> Iterator[Part]:
    rows, keys = result.table("constraints"), ["constraint", "element", "contingency", "rule"]
    congestion_spread = pd.DataFrame(result.dataset["lmp_congestion"].values).std().fillna(0)
    worst = int(congestion_spread.argmax()) if congestion_spread.max() > 0 else highest_lmp_interval(result)
    note = "The interval with the widest spread of congestion prices. The layout is schematic, not geographic."
    yield ChartPanel(
        f"The network in {format_interval(result, worst)}", build_chart(result, "network", worst + 1), note
    )
    rows = rows[rows["constraint"] != "balance"].assign(size=rows["shadow_price"].abs())
    summed = rows.groupby(keys, dropna=False, as_index=False).agg(
        intervals=("interval", "nunique"), highest_shadow_price=("size", "max"), max_violation=("violation", "max")
    )
    table = summed.sort_values("highest_shadow_price", ascending=False, kind="stable").rename(columns=as_words)
    yield TextTable.of("Binding constraints", table.dropna(axis="columns", how="all"), file="constraints.csv")


def _settlement(result: Result) -> Iterator[Part]:
    totals, rows = result.summary["settlement"], result.table("settlement")
    amounts = {
        text: totals[name] for name, text in SETTLEMENT_LABELS.items() if totals[name] != 0 or name == "load_payment"
    }
    yield TextTable.of(
        "Allocation of the load payment",
        pd.DataFrame({"": list(amounts), "amount": pd.array(list(amounts.values()), float)}),
    )
    yield ChartPanel("By fuel", build_chart(result, "settlement"))
    columns = ["resource", "bus", "revenue", "cost", "make_whole", "profit", "lost_opportunity"]
    rows = rows.assign(profit=profits(result).to_numpy()).sort_values(
        "revenue", ascending=False, key=abs, kind="stable"
    )
    yield TextTable.of("By resource", rows[columns].rename(columns=as_words), file="settlement.csv")


def _other_tables(result: Result) -> Iterator[Part]:
    for name in result.tables:
        if name not in (*LAYOUTS, "constraints", "settlement", "two_settlement"):
            yield TextTable.of(name, result.table(name), file=f"{name}.csv", folded=True)


def _rules(result: Result) -> Iterator[Part]:
    summary, about = result.summary, price_formation_of(result).about["rules"]
    yield TextTable("Assumptions", [], [[text] for text in summary["assumptions"]])
    rules = [[rule, about[rule]["purpose"], about[rule]["clause"]] for rule in sorted(about)]
    yield TextTable(f"The {len(rules)} rules", ["rule", "what it does", "clause"], rules, folded=True)
    yield TextTable("Settings and options", [], setting_rows(summary["settings"] | summary["options"]), folded=True)
    yield TextTable("Versions", [], setting_rows(summary["versions"]), folded=True)


def setting_rows(values: dict[str, Any]) -> list[list[str]]:
    """Return a row for each setting that has a value."""
    return [[key, format_setting(value)] for key, value in values.items() if value is not None]
