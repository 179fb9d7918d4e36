"""Read a study file: the designs, cases, days and swept settings of an experiment."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mkt.case.settings import flatten_settings
from mkt.engine.options import Options
from mkt.errors import InputError
from mkt.formats.tabular.toml_files import TomlTable, read_toml
from mkt.packs.design_file import DesignSpec, read_design
from mkt.studies.durations import Duration

FORMAT = 1
MAX_RUNS = 1_000_000
OPTIONS: dict[str, type | tuple[type, ...]] = {
    "gap": (int, float),
    "time_limit": (int, float),
    "threads": int,
    "solver": str,
}
T = TypeVar("T")
Day = datetime.date | int
"""A date; or for a case with no start time, a day number from 1."""


@dataclass(frozen=True)
class Study:
    """The contents of a study file."""

    origin: str
    designs: dict[str, DesignSpec]
    cases: dict[str, str | Path]
    days: list[Day]
    """If empty, each case is cleared over its whole horizon."""
    sweep: dict[str, list[Any]]
    settings: dict[str, Any]
    options: dict[str, Any]
    lengths: tuple[str, str] | None
    """(step, look-ahead), if each run is a rolling-horizon simulation."""


def read_study(path: Path) -> Study:
    """Read a study file, and report all of its format errors together."""
    file, problems = read_toml(path), list[str]()

    def collect(read: Callable[[], T], fallback: T) -> T:
        try:
            return read()
        except InputError as error:
            problems.extend(error.problems)
            return fallback

    file.check_format(FORMAT)
    collect(lambda: file.only("format", "cases", "days", "designs", "settings", "sweep", "simulate", *OPTIONS), None)
    study = Study(
        file.origin,
        collect(lambda: _designs(file, path.parent), {}),
        collect(lambda: _cases(file, path.parent), {}),
        collect(lambda: _days(file), []),
        collect(lambda: _sweep(file.table("sweep")), {}),
        collect(lambda: flatten_settings(file.table("settings").values), {}),
        collect(lambda: _options(file), {}),
        collect(lambda: _lengths(file), None),
    )
    runs = len(study.designs) * len(study.cases) * (len(study.days) or 1) * math.prod(map(len, study.sweep.values()))
    if runs > MAX_RUNS:
        problems.append(f"{file.origin} asks for {runs:,} runs; the maximum is {MAX_RUNS:,}. Split the study.")
    if problems:
        raise InputError(*problems)
    return study


def _with_key_in_errors(file: TomlTable, key: str, read: Callable[[], T]) -> T:
    """Return `read()`, and prefix any input error with the file and the key."""
    try:
        return read()
    except InputError as error:
        raise InputError(*(str(file.fault(key, problem)) for problem in error.problems)) from None


def _check_distinct(file: TomlTable, key: str, labels: Iterable[Any]) -> None:
    seen: set[str] = set()
    for label in map(str, labels):
        if label in seen:
            raise file.fault(key, f"{label} is listed twice. Keep one, or give each its own name.")
        seen.add(label)
    if not seen:
        raise file.fault(key, "give at least one.")


def _by_name(file: TomlTable, key: str, name_of: Callable[[str], str]) -> TomlTable:
    """Return the entries of `key` by name. A TOML table names them; the entries of a list are named by `name_of`."""
    if isinstance(file.values.get(key), Mapping):
        _check_distinct(file, key, file.values[key])
        return file.table(key)
    listed = file.names(key)
    _check_distinct(file, key, map(name_of, listed))
    return TomlTable({name_of(text): text for text in listed}, file.origin, f"{key}.")


def _designs(file: TomlTable, folder: Path) -> dict[str, DesignSpec]:
    if "designs" not in file.values:
        return {"standard": DesignSpec()}
    members = _by_name(file, "designs", lambda text: Path(text).name.removesuffix(".toml"))

    def design(name: str) -> DesignSpec:
        if isinstance(saved := members.values[name], str):
            return _with_key_in_errors(members, name, lambda: read_design(saved, folder))
        return DesignSpec.parse(members.table(name))

    return {name: design(name) for name in members.values}


def _cases(file: TomlTable, folder: Path) -> dict[str, str | Path]:
    members = _by_name(file, "cases", lambda text: Path(text.removeprefix("example:")).name or text)
    paths = {name: members.get(name, str, "give the case's path in quotation marks.") for name in members.values}
    return {name: text if text.startswith("example:") else folder / text for name, text in paths.items()}


def _days(file: TomlTable) -> list[Day]:
    if "days" not in file.values:
        return []
    if not isinstance(given := file.values["days"], Mapping):
        days = [_parse_day(file, "days", entry) for entry in (given if isinstance(given, list) else [given])]
    else:
        span = file.table("days")
        span.only("first", "last")
        first, last = (_parse_day(span, end, span.values.get(end)) for end in ("first", "last"))
        days = _day_range(first, last)
        if not days:
            raise span.fault("last", "it must be a date or a number like first, and not before first.")
    _check_distinct(file, "days", days)
    if len({type(day) for day in days}) > 1:
        raise file.fault("days", "give dates or numbers, not both.")
    return sorted(days)


def _day_range(first: Day, last: Day) -> list[Day]:
    if isinstance(first, int) and isinstance(last, int):
        return list(range(first, min(last, first + MAX_RUNS) + 1))
    if isinstance(first, int) or isinstance(last, int):
        return []
    return [first + datetime.timedelta(days=offset) for offset in range((last - first).days + 1)]


def _parse_day(file: TomlTable, key: str, given: object) -> Day:
    if type(given) is int and given >= 1:
        return given
    try:
        return datetime.date.fromisoformat(str(given))
    except ValueError:
        raise file.fault(key, f"{given} is not a day. Give a date as 2026-07-15, or a number from 1.") from None


def _sweep(table: TomlTable) -> dict[str, list[Any]]:
    sweep = flatten_settings(table.values)
    for key, values in sweep.items():
        if not isinstance(values, list):
            raise table.fault(key, "give a list of values, in square brackets. A single value belongs in [settings].")
        _check_distinct(table, key, (float(value) if type(value) is int else value for value in values))
        if "." not in key or "/" in key:
            raise table.fault(key, "sweep a setting of case.toml, such as penalty.shortfall.")
    return sweep


def _options(file: TomlTable) -> dict[str, Any]:
    given = {
        key: file.get(key, kind, f"give {'a name' if kind is str else 'a number'}.") for key, kind in OPTIONS.items()
    }
    options = {key: value for key, value in given.items() if value is not None}
    for key, value in options.items():
        _with_key_in_errors(file, key, partial(Options, **{key: value}))
    return options


def _lengths(file: TomlTable) -> tuple[str, str] | None:
    if "simulate" not in file.values:
        return None
    table = file.table("simulate")
    table.only("step", "look_ahead")

    def length(key: str, default: str) -> str:
        return _with_key_in_errors(
            table, key, lambda: Duration.parse(table.values.get(key, default), key.replace("_", "-")).text
        )

    return length("step", "1d"), length("look_ahead", "0h")
