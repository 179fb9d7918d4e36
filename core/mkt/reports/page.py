"""The components of a report page, and their rendering to one HTML file."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from mkt.charts.drawing import Chart
from mkt.errors import InputError
from mkt.formats.atomic_writes import write_atomically

MAX_ROWS = 200
SIGNATURE = '<meta name="generator" content="mkt">'


@dataclass(frozen=True)
class ChartPanel:
    title: str
    chart: Chart | None
    """If None, the panel is omitted."""
    note: str = ""


@dataclass(frozen=True)
class TextTable:
    """A table of formatted cells. A `folded` table is collapsed until it is clicked."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool] = ()
    note: str = ""
    folded: bool = False

    @classmethod
    def of(cls, title: str, table: pd.DataFrame, *, file: str = "", folded: bool = False) -> Self:
        """Format the first `MAX_ROWS` rows of a data frame, with a note that names the `file` that has them all."""
        head, rest = table.head(MAX_ROWS), f" All are in {file}." if file else ""
        columns = [_format_column(column) for _, column in head.items()]
        note = f"These are the first {MAX_ROWS} of {len(table):,} rows.{rest}" if len(table) > MAX_ROWS else ""
        numeric = [column.dtype.kind in "iuf" for _, column in head.items()]
        return cls(title, list(map(str, table)), list(zip(*columns, strict=True)), numeric, note, folded)


def _format_column(column: "pd.Series[Any]") -> list[str]:
    if column.dtype.kind != "f":
        return ["" if cell is None or cell is pd.NA or cell != cell else str(cell) for cell in column]
    sizes = column.dropna().abs()
    decimals = 0 if column.name == "interval" else 4 if 0 < sizes.max() < 1 else 2
    return ["" if pd.isna(cell) else f"{round(cell, decimals) + 0.0:,.{decimals}f}" for cell in column]


@dataclass(frozen=True)
class PriceExplorer:
    """The panel that explains the LMP at a chosen bus and interval."""

    data: dict[str, Any]


Part = ChartPanel | TextTable | PriceExplorer


@dataclass(frozen=True)
class Page:
    title: str
    about: str
    headline: Sequence[tuple[str, str, str]]
    """The (label, value, remark) of each headline metric."""
    warnings: Sequence[str]
    sections: dict[str, Iterable[Part]] = field(default_factory=dict)


def check_page_target(target: Path) -> None:
    """Refuse to replace anything but an earlier report."""
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file, such as {target / 'report.html'}.")
    if target.exists():
        with target.open("rb") as file:
            if SIGNATURE.encode() not in file.read(500):
                raise InputError(f"{target} exists and is not a report, so it is not replaced. Choose another name.")


def write_page(page: Page, target: Path) -> Path:
    """Write a page with its styles, scripts and data inline."""
    assets = files("mkt.reports")
    sections = {title: [part for part in parts if _has_content(part)] for title, parts in page.sections.items()}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_function"] = _compact_json
    environment.filters["kind"] = lambda part: type(part).__name__
    text = environment.from_string((assets / "page.html").read_text("utf-8")).render(
        page=page,
        sections={title: parts for title, parts in sections.items() if parts},
        signature=SIGNATURE,
        style=(assets / "page.css").read_text("utf-8"),
        scripts=[get_plotlyjs(), (assets / "page.js").read_text("utf-8")],
    )
    write_atomically(target, text.encode())
    return target


def _has_content(part: Part) -> bool:
    return isinstance(part, PriceExplorer) or bool(part.chart if isinstance(part, ChartPanel) else part.rows)


def _compact_json(data: object, **_: object) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)
