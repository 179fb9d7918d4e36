"""The terminal output of `mkt compare` and `mkt experiment`."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mkt.cli.summary import format_table
from mkt.errors import format_names
from mkt.explanation.formatting import format_setting
from mkt.results.metrics import format_metric, format_metrics_table
from mkt.studies.comparison import Comparison
from mkt.studies.experiment.run import Experiment
from mkt.studies.experiment.summary import aggregate_days

MAX_NAMED = 5
MAX_COLUMNS = 6
BRIEF_METRICS = ("cost", "load_payment", "make_whole", "mean_price", "highest_price", "shortage_mwh")


def print_comparison(compared: Comparison) -> None:
    """Print the metrics, the largest changes in profit, and the rules and settings that differ."""
    print(_metrics_table(compared.figures))
    first, *others = compared.figures.columns
    for name in others:
        change = compared.gains(name)
        print(f"\nFrom {first} to {name}")
        print(f"  Gains  {_format_changes(change[change > 0][::-1])}\n  Loses  {_format_changes(change[change < 0])}")
    print()
    for line in _rule_differences(compared.rules):
        print(line)
    shared = compared.settings[compared.settings.notna().sum(axis="columns") > 1]
    if len(shared):
        rows = [[str(key), *map(format_setting, row)] for key, row in zip(shared.index, shared.to_numpy(), strict=True)]
        print("\n" + format_table([["Settings that differ", *shared.columns], *rows]))
    if unshared := len(compared.settings) - len(shared):
        print(f"{unshared} settings or options apply to only one result. --json lists them.")
    if compared.settings.empty:
        print("The settings are the same.")


def _format_changes(changes: "pd.Series[float]") -> str:
    return format_names((f"{name} {amount:+,.2f}" for name, amount in changes.items()), MAX_NAMED) or "nobody"


def _rule_differences(rules: pd.DataFrame) -> Iterator[str]:
    by_results: dict[tuple[str, ...], list[str]] = {}
    for rule, active in zip(rules.index, rules.to_numpy(), strict=True):
        by_results.setdefault(tuple(rules.columns[active]), []).append(rule)
    for names, ids in by_results.items():
        yield textwrap.fill(f"Rules only in {' and '.join(names)}: {', '.join(ids)}", 100, subsequent_indent="  ")
    if not by_results:
        yield "The rules are the same."


def _metrics_table(table: pd.DataFrame) -> str:
    return format_table([["", *table.columns], *format_metrics_table(table)])


def print_experiment(done: Experiment, folder: Path) -> None:
    """Print the metrics of each design, aggregated over its days."""
    about, runs = done.summary["experiment"], done.runs
    varied, table = aggregate_days(runs, about["dimensions"])
    print(f"{about['study']}: {about['runs']} runs, by {', '.join(varied)}", end="")
    print(f", each over {runs['day'].nunique()} days\n" if "day" in runs and runs["day"].nunique() > 1 else "\n")
    if len(table.columns) <= MAX_COLUMNS:
        print(_metrics_table(table))
    else:
        lines = [
            [title, *(format_metric(name, table[title][name]) for name in BRIEF_METRICS)] for title in table.columns
        ]
        print(format_table([["", *BRIEF_METRICS], *lines]))
    if failed := about["failed"]:
        print(f"\n{len(failed)} of the runs failed, so their metrics are blank.")
    for run in failed[:MAX_NAMED]:
        print(f"  {run['run']}: {run['reason']}")
    print(f"\nThe metrics of each run are in {folder / 'runs.csv'} and {folder / 'experiment.nc'}")
    print(f"Next     mkt report {shlex.quote(str(folder))}")
