"""What `mkt compare` and `mkt experiment` print."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mkt.errors import some
from mkt.results.figures import FIGURES, PRODUCT_PRICE, combined, figure
from mkt.studies.comparison import Comparison
from mkt.studies.experiment import Experiment

MOST_NAMED = 5
MOST_COLUMNS = 6
FIXED_DEMAND = "(fixed demand)"
BRIEF = ("cost", "load_payment", "make_whole", "mean_price", "highest_price", "shortage_mwh")


def print_comparison(compared: Comparison) -> None:
    """Print the figures, who gains and who loses, and what differs."""
    print(_figures(compared.figures))
    first, *others = compared.figures.columns
    gains = pd.concat([-compared.figures.loc[["load_payment"]].set_axis([FIXED_DEMAND]), compared.profits])
    for name in others:
        change = (gains[name] - gains[first]).dropna().sort_values(kind="stable")
        print(f"\nFrom {first} to {name}")
        print(f"  Gains  {_amounts(change[change >= 0.005][::-1])}\n  Loses  {_amounts(change[change <= -0.005])}")
    print()
    for line in _rules(compared.rules):
        print(line)
    shared = compared.settings[compared.settings.notna().sum(axis="columns") > 1]
    if len(shared):
        rows = [[str(key), *map(_setting, row)] for key, row in zip(shared.index, shared.to_numpy(), strict=True)]
        print("\n" + _aligned([["Settings that differ", *shared.columns], *rows]))
    if alone := len(compared.settings) - len(shared):
        print(f"{alone} settings or options belong to one result alone. --json lists them.")
    if compared.settings.empty:
        print("The settings are the same.")


def _setting(value: object) -> str:
    return "-" if value is None else value if isinstance(value, str) else json.dumps(value)


def _amounts(changes: "pd.Series[float]") -> str:
    return some((f"{name} {amount:+,.2f}" for name, amount in changes.items()), MOST_NAMED) or "nobody"


def _rules(rules: pd.DataFrame) -> Iterator[str]:
    by_results: dict[tuple[str, ...], list[str]] = {}
    for rule, active in zip(rules.index, rules.to_numpy(), strict=True):
        by_results.setdefault(tuple(rules.columns[active]), []).append(rule)
    for names, ids in by_results.items():
        yield textwrap.fill(f"Rules only in {' and '.join(names)}: {', '.join(ids)}", 100, subsequent_indent="  ")
    if not by_results:
        yield "The rules are the same."


def _cell(name: str, value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3%}" if name == "gap" else f"{round(value, 2) + 0.0:,.2f}"


def _figures(table: pd.DataFrame) -> str:
    names = [*(name for name in table.index if name != "gap"), "gap"]
    rows = [[figure(name).label, *(_cell(name, value) for value in table.loc[name].to_numpy())] for name in names]
    return _aligned([["", *table.columns], *rows])


def _aligned(rows: Iterable[Sequence[str]]) -> str:
    """Names go to the left, and the rest to the right."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)


def print_experiment(done: Experiment, folder: Path) -> None:
    """Print the figures of each design, with its days together."""
    about, runs = done.summary["experiment"], done.runs
    names = [str(name) for name in runs if name in FIGURES or str(name).startswith(PRODUCT_PRICE)]
    varied = [dim for dim in about["dimensions"] if dim == "design" or (dim != "day" and runs[dim].nunique() > 1)]
    columns = {}
    for labels, rows in runs.groupby(varied, sort=False):
        title = ", ".join(map(str, labels))
        columns[title] = combined(rows[names]) if rows["reason"].isna().all() else pd.Series(np.nan, names)
    table = pd.DataFrame(columns)
    print(f"{about['study']}: {about['runs']} runs, by {', '.join(varied)}", end="")
    print(f", each over {runs['day'].nunique()} days\n" if "day" in runs and runs["day"].nunique() > 1 else "\n")
    if len(table.columns) <= MOST_COLUMNS:
        print(_figures(table))
    else:
        lines = [[title, *(_cell(name, table[title][name]) for name in BRIEF)] for title in table.columns]
        print(_aligned([["", *BRIEF], *lines]))
    if failed := about["failed"]:
        print(f"\n{len(failed)} of the runs failed, so their figures are blank.")
    for run in failed[:MOST_NAMED]:
        print(f"  {run['run']}: {run['reason']}")
    print(f"\nEach run is in {folder / 'runs.csv'}, and all of them in {folder / 'experiment.nc'}")
