"""What `mkt solve` prints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from mkt.errors import some
from mkt.results.result import Result

MOST_ROWS = 25
MOST_BUS_COLUMNS = 6


def print_result(result: Result, out: Path | None) -> None:
    """Print the headline figures and the prices."""
    print("\n".join(_headline(result.summary)), end="\n\n")
    title, table = _bus_prices(result)
    print(title)
    print(table.to_string(float_format="{:,.2f}".format, na_rep="", max_rows=MOST_ROWS, min_rows=20, index=False))
    for line in (*_product_prices(result), *_congestion(result)):
        print(line)
    print(f"\nThe whole result is in {out}" if out else "\nAdd --out DIR to keep the whole result.")


def counted(size: dict[str, int]) -> str:
    """Put a case's size in words."""
    plurals = {"bus": "buses", "branch": "branches"}
    return ", ".join(f"{n:,} {name if n == 1 else plurals.get(name, name + 's')}" for name, n in size.items())


def _headline(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{summary['case']}: {counted(summary['size'])} of {summary['settings']['time.minutes']:g} minutes"
    yield f"Rules    {' + '.join(['standard', *summary['design']['plugins']])}"
    rolling = summary.get("simulation", {})
    if rolling:
        yield f"Windows  {len(rolling['windows'])} of {rolling['step']}, looking {rolling['look_ahead']} further"
    gap = f"gap at most {rolling['worst_gap']:.3%} in each window" if rolling else f"gap {summary['gap']:.3%}"
    yield f"Status   {summary['status']}{'' if summary['status'] == 'optimal' else ' (stopped early)'}, {gap}"
    yield f"Cost     {summary['cost']:,.2f}"
    if not summary["pricing"]["of_schedule"]:
        yield f"Pricing  {summary['pricing']['method'].replace('fixed', 'fixed, with some statuses relaxed')}"
    books = {name: "blank" if value is None else f"{value:,.2f}" for name, value in summary["settlement"].items()}
    yield (
        f"Load     pays {books['load_payment']}, with make-whole {books['make_whole']} "
        f"and congestion rent {books['congestion_rent']}"
    )
    if both := rolling.get("two_settlement"):
        money = {name: "blank" if value is None else f"{value:,.2f}" for name, value in both.items()}
        yield "After real time: cost {cost}; load pays {load_payment}, with make-whole {make_whole}".format_map(money)
    for paid in summary["penalties"]:
        intervals = f"{paid['intervals']} interval{'s' * (paid['intervals'] != 1)}"
        yield (
            f"Penalty  {paid['cost']:,.2f} for {paid['violation']} of up to {paid['most_mw']:,.2f} MW "
            f"in {intervals}, at {some(paid['elements'], 3)} ({paid['rule']})"
        )


def _bus_prices(result: Result) -> tuple[str, pd.DataFrame]:
    """Show every price if that fits a screen, and else their range."""
    prices = result.table("prices")
    buses = prices["bus"].nunique()
    if prices["interval"].nunique() == 1:
        table = prices.drop(columns=["interval", "start"], errors="ignore")
        if buses <= MOST_ROWS:
            return "Prices per MWh", table
        return "Prices per MWh, highest and lowest", table.sort_values("lmp", ascending=False, kind="stable")
    by_interval = prices.groupby("interval")
    when = pd.DataFrame({"interval": result.dataset["interval"]})
    if "start" in prices:
        when["start"] = by_interval["start"].first().str[:16].str.replace("T", " ").to_numpy()
    if buses <= MOST_BUS_COLUMNS:
        table = pd.DataFrame(result.prices["lmp"].transpose("interval", "bus").to_pandas())
        return "Prices per MWh at each bus", pd.concat([when, table.reset_index(drop=True)], axis="columns")
    spread = {
        "lowest": by_interval["lmp"].min(),
        "energy": by_interval["energy"].mean(),
        "highest": by_interval["lmp"].max(),
    }
    return f"Prices per MWh over {buses:,} buses", when.assign(
        **{name: part.to_numpy() for name, part in spread.items()}
    )


def _product_prices(result: Result) -> Iterator[str]:
    prices = result.table("product_prices").groupby(["product", "region"], sort=False)["price"].agg(["min", "max"])
    if len(prices):
        yield "\nProduct prices per MW and hour"
    for row in prices.reset_index().head(MOST_ROWS).to_dict("records"):
        yield f"  {row['product']} in {row['region']}: {row['min']:,.2f} to {row['max']:,.2f}"


def _congestion(result: Result) -> Iterator[str]:
    rows = result.table("constraints").query("constraint in ('branch_flow', 'contingency_flow', 'interface')")
    names = rows["element"] + (" after " + rows["contingency"]).fillna("")
    worst = rows["shadow_price"].abs().groupby(names).max().sort_values(ascending=False)
    if len(worst):
        yield "\nCongested, with highest shadow price: " + some(f"{name} ({top:,.2f})" for name, top in worst.items())
