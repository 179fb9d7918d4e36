"""Join several of EMC's downloads into one table."""

import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from mkt.plugin import (
    InputError,
    Notes,
    format_names,
)
from mkt_sg_mce.download_file import Download, read_download
from mkt_sg_mce.download_layouts import CAPS, NODAL, PERIOD, RESERVE, STACK, Layout

Location = str | os.PathLike[str]


def read_downloads(
    paths: Location | Iterable[Location], *, skip_bad_rows: bool = False, notes: Notes | None = None
) -> pd.DataFrame:
    """Read one or more downloads of a kind into one table, in time order. `attrs["kind"]` names the kind.

    A bad row is an error, or with `skip_bad_rows` a warning. Warnings go to `notes`, or else to the logger `mkt`.
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(dict.fromkeys(map(Path, paths)))
    log = Notes() if notes is None else notes
    downloads = [read_download(path, log) for path in files]
    layout = _common_layout(downloads)
    _raise_or_skip_faults(downloads, skip_bad_rows, log)
    table = join_downloads(downloads, log)
    if layout is CAPS:
        _warn_of_overlapping_windows(table, log)
    else:
        _warn_of_gaps(table, layout, log)
    for warning in log.warnings if notes is None else ():
        logging.getLogger("mkt").warning(warning)
    table.attrs["kind"] = layout.name
    return table


def _common_layout(downloads: Sequence[Download]) -> Layout:
    kinds = {download.layout.name: download.origin for download in downloads}
    if not kinds:
        raise InputError("No file is given. Name one or more of EMC's downloads.")
    if len(kinds) > 1:
        listed = ", ".join(f"{origin} ({kind})" for kind, origin in kinds.items())
        raise InputError(f"The files are of different kinds: {listed}. Read one kind at a time.")
    return downloads[0].layout


def _raise_or_skip_faults(downloads: Sequence[Download], skip: bool, notes: Notes) -> None:
    for download in downloads:
        if download.rows.empty:
            raise InputError(*download.faults)
    faults = [fault for download in downloads for fault in download.faults]
    if faults and not skip:
        raise InputError(*(f"{fault} To leave such rows out, give --skip-bad-rows." for fault in faults))
    warn_of_skipped_rows(faults, notes)


def warn_of_skipped_rows(faults: Sequence[str], notes: Notes, max_warnings: int = 20) -> None:
    """Tell which rows were left out, and why."""
    for fault in faults[:max_warnings]:
        notes.warn(f"Skipped {fault}")
    if len(faults) > max_warnings:
        notes.warn(f"Skipped the rows of {len(faults) - max_warnings} more bad cells.")


def join_downloads(downloads: Sequence[Download], notes: Notes) -> pd.DataFrame:
    """Join downloads of one kind in time order. Rows that repeat must agree wherever both have a value."""
    layout = downloads[0].layout
    key = ["start", *layout.key]
    rows = pd.concat([download.rows for download in downloads], keys=range(len(downloads)), names=["file", "row"])
    origins = [download.origin for download in downloads]
    if layout is STACK and len(downloads) > 1:
        _refuse_different_stacks(rows, origins)
    repeated = rows.duplicated(key, keep=False)
    if repeated.any():
        _refuse_disagreement(rows[repeated], key, origins)
        _warn_of_repeats(rows[repeated], key, origins, notes)
        # `first` skips blanks, so the newer USEP layout fills in the columns that the older layout lacks.
        rows = rows.groupby(key, dropna=False, as_index=False).first()[rows.columns]
    return rows.sort_values(key, ignore_index=True)


def _refuse_disagreement(rows: pd.DataFrame, key: list[str], origins: Sequence[str]) -> None:
    groups = rows.groupby(key, dropna=False).ngroup()
    for column in rows.columns.drop(key):
        given = rows[column].dropna()
        differs = given != given.groupby(groups).transform("first")
        if differs.any():
            second = given[differs].head(1)
            first = given[groups[given.index] == groups[second.index].iloc[0]].head(1)
            one, other = (
                f"{origins[cell.index[0][0]]}, row {cell.index[0][1]} has {cell.iloc[0]}" for cell in (first, second)
            )
            when = period_name(rows.loc[second.index, "start"].iloc[0])
            raise InputError(f"Two rows disagree on {column} for {when}: {one}, and {other}. Keep the right one.")


def _refuse_different_stacks(rows: pd.DataFrame, origins: Sequence[str]) -> None:
    """Refuse two stacks of one period with different prices: their union would be a stack that nobody offered."""
    steps = rows.reset_index().drop_duplicates(["file", "start", "price"])
    files = steps.groupby("start")["file"].transform("nunique")
    unmatched = steps[steps.groupby(["start", "price"])["file"].transform("size") < files]
    for step in unmatched.head(1).to_dict("records"):
        sharing = format_names(origins[file] for file in steps.loc[steps["start"] == step["start"], "file"].unique())
        raise InputError(
            f"{origins[step['file']]}, row {step['row']}: the files that hold {period_name(step['start'])} ({sharing}) "
            f"disagree on whether it has a step at {step['price']:g}. Keep the right one."
        )


def _warn_of_repeats(rows: pd.DataFrame, key: list[str], origins: Sequence[str], notes: Notes) -> None:
    """Warn of rows repeated within one file. Overlap between files is normal."""
    places = rows.reset_index()
    for _, repeats in places[places.duplicated(["file", *key])].groupby("file"):
        origin = origins[repeats["file"].iloc[0]]
        notes.warn(f"{origin}, row {format_names(repeats['row'])}: it repeats an earlier row, and counts once.")


def period_name(start: pd.Timestamp) -> str:
    """Name a period as the operator does, by its day and number."""
    return f"{start:%Y-%m-%d} period {(start - start.normalize()) // PERIOD + 1}"


def format_periods(starts: pd.DatetimeIndex) -> str:
    """Name sorted periods, with each consecutive run as a range."""
    breaks = starts[1:] - starts[:-1] != PERIOD
    runs = zip(starts[[True, *breaks]], starts[[*breaks, True]], strict=True)
    return format_names(
        period_name(first) + (f" to {period_name(last)}" if last > first else "") for first, last in runs
    )


def _warn_of_gaps(table: pd.DataFrame, layout: Layout, notes: Notes) -> None:
    starts = pd.DatetimeIndex(table["start"].unique())
    # Downloads hold whole days, so one that starts or stops within a day was cut short.
    whole_days = pd.date_range(starts[0].normalize(), starts[-1].normalize() + 47 * PERIOD, freq=PERIOD)
    if len(missing := whole_days.difference(starts)):
        notes.warn(f"There is no row for {len(missing)} of {len(whole_days)} periods: {format_periods(missing)}.")
    if layout in (RESERVE, NODAL):
        (column,) = layout.key
        counts = table[column].value_counts(sort=False)
        if len(short := counts.index[counts < len(starts)]):
            notes.warn(f"Some periods have no row for {column} {format_names(short)}.")


def _warn_of_overlapping_windows(table: pd.DataFrame, notes: Notes) -> None:
    """Warn but do not refuse, since EMC's own list is reported to have overlapping windows."""
    following = table.groupby("name")["start"].shift(-1)
    overlaps = following.notna() & ~(table["end"] <= following)
    for name, start in zip(table.loc[overlaps, "name"], following[overlaps], strict=True):
        notes.warn(f"Two windows of {name} hold {period_name(start)}. Both are kept.")
