"""Audit a result against its case, from the CSV files and without the optimisation model."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from mkt.audit.audit import Audit
from mkt.case.case import Case
from mkt.case.source import Notes
from mkt.errors import InputError
from mkt.formats.text import read_table
from mkt.packs.rule import Pack
from mkt.results.storage import check_format
from mkt.run import Location, Run, select


@dataclass(frozen=True)
class Verdict:
    """What an audit found. It is true if there is no fault."""

    faults: dict[str, list[str]]
    """The faults that each check found; every check that was made is a key."""
    unaudited: list[str]
    """Rules with no audit of their own. Their costs are taken on trust, and prices are not traced to their causes."""
    prices_of_schedule: bool = True
    """False if the prices come from a relaxed pricing run. They are then not checked against the schedule."""

    def __bool__(self) -> bool:
        return not any(self.faults.values())


class _Penalty(BaseModel):
    rule: str
    cost: float


class _Options(BaseModel):
    gap: float


class _Pricing(BaseModel):
    of_schedule: bool


class _Summary(BaseModel):
    """What an audit takes from `summary.json`."""

    model_config = ConfigDict(allow_inf_nan=False)

    status: str
    cost: float
    penalty_cost: float
    objective: float
    bound: float
    gap: float
    cost_by_rule: dict[str, float]
    penalties: list[_Penalty]
    design: dict[str, list[str]]
    settings: dict[str, Any]
    options: _Options
    pricing: _Pricing
    settlement: dict[str, float | None]


def verify(case: Case | Location, result: str | os.PathLike[str], *, packs: Iterable[Pack] = ()) -> Verdict:
    """Audit a result folder, under the design and settings that it records. `packs` are any that are not installed."""
    folder = Path(result)
    summary = _read_summary(folder)
    design, given = summary["design"], {pack.name: pack for pack in packs}
    plugins = [given.get(name, name) for name in design.get("plugins", ())]
    settings = {key: value for key, value in summary["settings"].items() if value is not None}
    run = Run(case, select(plugins, design.get("without", ()), design.get("prefer", ())), settings)
    unaudited = run.design.unaudited()
    derived: dict[str, Any] = {
        name: read_table(folder / f"{name}.csv", Notes()).cells
        for name in design.get("derived", ())
        if name in run.given._schemas
    }
    case = run.design.prepare(run.given.replace(**derived)) if derived else run.case
    audit = Audit(case, folder, summary, complete=not unaudited)
    for hook in ("mkt_tally", "mkt_checks"):
        run.design.call(hook, audit=audit)
    audit._conclude(summary, unaudited)
    return Verdict(audit._findings.by_check, unaudited, audit.of_schedule)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        check_format(summary["format"], folder)
        return _Summary.model_validate(summary).model_dump()
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}, {'.'.join(map(str, first['loc']))}: {first['msg']}. Solve the case again.") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} is not a result folder: it has no readable summary.json.") from None
