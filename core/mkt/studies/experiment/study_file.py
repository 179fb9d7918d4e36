"""A study file: the designs, cases, days and swept settings of an experiment."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mkt.case.settings import dotted
from mkt.engine.options import Options
from mkt.errors import InputError
from mkt.formats.tabular.toml_files import Members, read_toml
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
"""A date, or for a case with no clock a number from 1."""


@dataclass(frozen=True)
class Study:
    origin: str
    designs: dict[str, DesignSpec]
    cases: dict[str, str | Path]
    days: list[Day]
    """If there are none, each case is cleared whole."""
    sweep: dict[str, list[Any]]
    settings: dict[str, Any]
    options: dict[str, Any]
    lengths: tuple[str, str] | None
    """The step and the look-ahead, if each run is a simulation."""


def read_study(path: Path) -> Study:
    """Read a study, and report all that is wrong with its form at once."""
    file, problems = read_toml(path), list[str]()

    def part(read: Callable[[], T], otherwise: T) -> T:
        try:
            return read()
        except InputError as error:
            problems.extend(error.problems)
            return otherwise

    file.check_format(FORMAT)
    part(lambda: file.only("format", "cases", "days", "designs", "settings", "sweep", "simulate", *OPTIONS), None)
    study = Study(
        file.origin,
        part(lambda: _designs(file, path.parent), {}),
        part(lambda: _cases(file, path.parent), {}),
        part(lambda: _days(file), []),
        part(lambda: _sweep(file.table("sweep")), {}),
        part(lambda: dotted(file.table("settings").values), {}),
        part(lambda: _options(file), {}),
        part(lambda: _lengths(file), None),
    )
    runs = len(study.designs) * len(study.cases) * (len(study.days) or 1) * math.prod(map(len, study.sweep.values()))
    if runs > MAX_RUNS:
        problems.append(f"{file.origin} asks for {runs:,} runs; the most is {MAX_RUNS:,}. Split the study.")
    if problems:
        raise InputError(*problems)
    return study


def _within(file: Members, key: str, read: Callable[[], T]) -> T:
    try:
        return read()
    except InputError as error:
        raise InputError(*(str(file.fault(key, problem)) for problem in error.problems)) from None


def _distinct(file: Members, key: str, labels: Iterable[Any]) -> None:
    seen: set[str] = set()
    for label in map(str, labels):
        if label in seen:
            raise file.fault(key, f"{label} is there twice. Keep one, or give each its own name.")
        seen.add(label)
    if not seen:
        raise file.fault(key, "give at least one.")


def _by_name(file: Members, key: str, name_of: Callable[[str], str]) -> Members:
    """A list names its members itself. A table gives them names."""
    if isinstance(file.values.get(key), Mapping):
        _distinct(file, key, file.values[key])
        return file.table(key)
    listed = file.names(key)
    _distinct(file, key, map(name_of, listed))
    return Members({name_of(text): text for text in listed}, file.origin, f"{key}.")


def _designs(file: Members, folder: Path) -> dict[str, DesignSpec]:
    if "designs" not in file.values:
        return {"standard": DesignSpec()}
    members = _by_name(file, "designs", lambda text: Path(text).name.removesuffix(".toml"))

    def design(name: str) -> DesignSpec:
        if isinstance(saved := members.values[name], str):
            return _within(members, name, lambda: read_design(saved, folder))
        return DesignSpec.parse(members.table(name))

    return {name: design(name) for name in members.values}


def _cases(file: Members, folder: Path) -> dict[str, str | Path]:
    members = _by_name(file, "cases", lambda text: Path(text.removeprefix("example:")).name or text)
    places = {name: members.get(name, str, "give the case's path in quotation marks.") for name in members.values}
    return {name: text if text.startswith("example:") else folder / text for name, text in places.items()}


def _days(file: Members) -> list[Day]:
    if "days" not in file.values:
        return []
    if not isinstance(given := file.values["days"], Mapping):
        days = [_day(file, "days", one) for one in (given if isinstance(given, list) else [given])]
    else:
        span = file.table("days")
        span.only("first", "last")
        first, last = (_day(span, end, span.values.get(end)) for end in ("first", "last"))
        days = _between(first, last)
        if not days:
            raise span.fault("last", "it must be of the same kind as first, and not before it.")
    _distinct(file, "days", days)
    if len({type(day) for day in days}) > 1:
        raise file.fault("days", "give dates or numbers, not both.")
    return sorted(days)


def _between(first: Day, last: Day) -> list[Day]:
    if isinstance(first, int) and isinstance(last, int):
        return list(range(first, min(last, first + MAX_RUNS) + 1))
    if isinstance(first, int) or isinstance(last, int):
        return []
    return [first + datetime.timedelta(days=later) for later in range((last - first).days + 1)]


def _day(file: Members, key: str, given: object) -> Day:
    if type(given) is int and given >= 1:
        return given
    try:
        return datetime.date.fromisoformat(str(given))
    except ValueError:
        raise file.fault(key, f"{given} is no day. Give a date as 2026-07-15, or a number from 1.") from None


def _sweep(table: Members) -> dict[str, list[Any]]:
    sweep = dotted(table.values)
    for key, values in sweep.items():
        if not isinstance(values, list):
            raise table.fault(key, "give a list of values, in square brackets. A single value belongs in [settings].")
        _distinct(table, key, (float(value) if type(value) is int else value for value in values))
        if "." not in key or "/" in key:
            raise table.fault(key, "sweep a setting of case.toml, such as penalty.shortfall.")
    return sweep


def _options(file: Members) -> dict[str, Any]:
    given = {
        key: file.get(key, kind, f"give {'a name' if kind is str else 'a number'}.") for key, kind in OPTIONS.items()
    }
    options = {key: value for key, value in given.items() if value is not None}
    for key, value in options.items():
        _within(file, key, partial(Options, **{key: value}))
    return options


def _lengths(file: Members) -> tuple[str, str] | None:
    if "simulate" not in file.values:
        return None
    table = file.table("simulate")
    table.only("step", "look_ahead")

    def length(key: str, default: str) -> str:
        return _within(table, key, lambda: Duration.parse(table.values.get(key, default), key.replace("_", "-")).text)

    return length("step", "1d"), length("look_ahead", "0h")
