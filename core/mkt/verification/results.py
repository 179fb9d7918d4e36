"""Audit a result against its case, from the CSV files and without the optimisation model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mkt.aliases import RENAMED
from mkt.case.case import case_data
from mkt.checks.audit import Audit, AuditState
from mkt.errors import InputError
from mkt.formats.tabular.table_files import read_result_table
from mkt.packs.design_file import DesignSpec
from mkt.packs.rule import Pack
from mkt.results.folder import check_format, kind_of, read_summary_file
from mkt.run.preparation import Run
from mkt.verification.settlement import check_settlement
from mkt.verification.summary import check_costs, check_gap, check_price_parts


@dataclass(frozen=True)
class Verdict:
    """The outcome of an audit. It is true if no check found a fault."""

    checks: dict[str, list[str]]
    """The faults that each check found. Every check that ran is a key."""
    unaudited: list[str]
    """The rules that have no audit.

    Their reported costs are trusted, and LMPs are not recomputed from shadow prices.
    """
    prices_of_schedule: bool = True
    """False if the prices come from a relaxed pricing run. Dispatch-price consistency is then not checked."""
    faults: dict[str, list[str]] = field(init=False, repr=False)
    """`checks`, with each renamed check under its old name."""

    def __post_init__(self) -> None:
        old = {new: old for old, new in RENAMED["checks"].items()}
        object.__setattr__(self, "faults", {old.get(check, check): found for check, found in self.checks.items()})

    def __bool__(self) -> bool:
        return not any(self.checks.values())


class _Penalty(BaseModel):
    rule: str
    cost: float


class _Options(BaseModel):
    gap: float


class _Pricing(BaseModel):
    of_schedule: bool


class _Window(BaseModel):
    folder: str = Field(pattern=r"^[\w-]+$")


class _Simulation(BaseModel):
    model_config = ConfigDict(extra="allow")

    market: str
    step: str
    look_ahead: str | None
    windows: list[_Window]


class _Summary(BaseModel):
    """The fields of `summary.json` that an audit reads."""

    model_config = ConfigDict(allow_inf_nan=False)

    status: str
    cost: float
    penalty_cost: float
    objective: float
    bound: float | None
    gap: float | None
    cost_by_rule: dict[str, float]
    penalties: list[_Penalty]
    design: dict[str, list[str]]
    settings: dict[str, Any]
    options: _Options
    pricing: _Pricing
    settlement: dict[str, float | None]
    simulation: _Simulation | None = None

    @model_validator(mode="after")
    def _only_a_simulation_has_no_bound(self) -> Self:
        if self.simulation is None and None in (self.bound, self.gap):
            raise ValueError("bound and gap must be numbers")
        return self


def read_summary(folder: Path) -> dict[str, Any]:
    """Read and validate the fields of `summary.json` that an audit needs."""
    path = folder / "summary.json"
    try:
        summary = read_summary_file(folder)
        check_format(summary["format"], folder)
        if kind_of(summary) == "experiment":
            raise InputError(f"{folder} holds an experiment. Give one of its runs: runs.csv names their folders.")
        return _Summary.model_validate(summary).model_dump()
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}, {'.'.join(map(str, first['loc']))}: {first['msg']}. Solve the case again.") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} is not a result folder: it has no readable summary.json.") from None


def recorded_design(summary: Mapping[str, Any], packs: Iterable[Pack]) -> DesignSpec:
    """Return the design and the settings that made a result."""
    design, given = summary["design"], {pack.name: pack for pack in packs}
    return DesignSpec(
        tuple(given.get(name, name) for name in design.get("plugins", ())),
        tuple(design.get("without", ())),
        tuple(design.get("prefer", ())),
        {key: value for key, value in summary["settings"].items() if value is not None},
    )


def audit_result(run: Run, folder: Path, summary: Mapping[str, Any]) -> Verdict:
    """Audit one result folder against its prepared case."""
    unaudited = run.design.unaudited()
    derived: dict[str, Any] = {
        name: read_result_table(folder / f"{name}.csv").cells
        for name in summary["design"].get("derived", ())
        if name in case_data(run.given).contents.schemas
    }
    case = run.design.prepare(run.given.replace(**derived)) if derived else run.case
    audit = Audit(state := AuditState(case, folder, summary, complete=not unaudited))
    for hook in ("mkt_recompute_totals", "mkt_checks"):
        run.design.call(hook, audit=audit)
    for check in state.deferred_checks:
        check()
    check_price_parts(audit)
    state.constraints.report_unaudited(unaudited)
    check_costs(audit, state, unaudited)
    if not audit.of_windows:
        check_gap(audit, summary)
    check_settlement(audit, state)
    return Verdict(state.findings.by_check, unaudited, summary["pricing"]["of_schedule"])
