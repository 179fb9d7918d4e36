"""What `mkt compare` and `mkt experiment` print."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mkt.cli.summary import aligned
from mkt.errors import format_names
from mkt.explanation.wording import setting
from mkt.results.metrics import as_rows, shown
from mkt.studies.comparison import Comparison
from mkt.studies.experiment.run import Experiment
from mkt.studies.experiment.summary import days_together

MAX_NAMED = 5
MAX_COLUMNS = 6
BRIEF = ("cost", "load_payment", "make_whole", "mean_price", "highest_price", "shortage_mwh")


def print_comparison(compared: Comparison) -> None:
    """Print the figures, who gains and who loses, and what differs."""
    print(_figures(compared.figures))
    first, *others = compared.figures.columns
    for name in others:
        change = compared.gains(name)
        print(f"\nFrom {first} to {name}")
        print(f"  Gains  {_amounts(change[change > 0][::-1])}\n  Loses  {_amounts(change[change < 0])}")
    print()
    for line in _rules(compared.rules):
        print(line)
    shared = compared.settings[compared.settings.notna().sum(axis="columns") > 1]
    if len(shared):
        rows = [[str(key), *map(setting, row)] for key, row in zip(shared.index, shared.to_numpy(), strict=True)]
        print("\n" + aligned([["Settings that differ", *shared.columns], *rows]))
    if alone := len(compared.settings) - len(shared):
        print(f"{alone} settings or options belong to one result alone. --json lists them.")
    if compared.settings.empty:
        print("The settings are the same.")


def _amounts(changes: "pd.Series[float]") -> str:
    return format_names((f"{name} {amount:+,.2f}" for name, amount in changes.items()), MAX_NAMED) or "nobody"


def _rules(rules: pd.DataFrame) -> Iterator[str]:
    by_results: dict[tuple[str, ...], list[str]] = {}
    for rule, active in zip(rules.index, rules.to_numpy(), strict=True):
        by_results.setdefault(tuple(rules.columns[active]), []).append(rule)
    for names, ids in by_results.items():
        yield textwrap.fill(f"Rules only in {' and '.join(names)}: {', '.join(ids)}", 100, subsequent_indent="  ")
    if not by_results:
        yield "The rules are the same."


def _figures(table: pd.DataFrame) -> str:
    return aligned([["", *table.columns], *as_rows(table)])


def print_experiment(done: Experiment, folder: Path) -> None:
    """Print the figures of each design, with its days together."""
    about, runs = done.summary["experiment"], done.runs
    varied, table = days_together(runs, about["dimensions"])
    print(f"{about['study']}: {about['runs']} runs, by {', '.join(varied)}", end="")
    print(f", each over {runs['day'].nunique()} days\n" if "day" in runs and runs["day"].nunique() > 1 else "\n")
    if len(table.columns) <= MAX_COLUMNS:
        print(_figures(table))
    else:
        lines = [[title, *(shown(name, table[title][name]) for name in BRIEF)] for title in table.columns]
        print(aligned([["", *BRIEF], *lines]))
    if failed := about["failed"]:
        print(f"\n{len(failed)} of the runs failed, so their figures are blank.")
    for run in failed[:MAX_NAMED]:
        print(f"  {run['run']}: {run['reason']}")
    print(f"\nEach run is in {folder / 'runs.csv'}, and all of them in {folder / 'experiment.nc'}")
    print(f"Next     mkt report {shlex.quote(str(folder))}")
