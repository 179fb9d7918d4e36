"""The IESO's public price reports, as downloaded."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated
from xml.etree import ElementTree

import pandas as pd
from pydantic import Field

from mkt.plugin import InputError, Notes, Number, RawTable, Table, first_lines, read_bytes, read_table, typed_table
from mkt_ieso_eop.fleet import ENERGY, RESERVE_CLASSES

DAY_AHEAD, PRE_DISPATCH, REAL_TIME = "dahourly", "predisphourly", "realtime"
NAME = re.compile(rf"({DAY_AHEAD}|{PRE_DISPATCH}|{REAL_TIME})(energy|or|intertie)lmp(?:_(\d{{8}}))?", re.IGNORECASE)
DATE = r"(\d{4})[/-](\d\d?)[/-](\d\d?)"
PRICES = {"lmp": ENERGY} | {f"lmp_{product.lower()}": product for product in RESERVE_CLASSES}


class Row(Table):
    table = "report"

    delivery_hour: Annotated[int, Field(ge=1, le=24)]
    interval: Annotated[int, Field(ge=1, le=12)] = 1
    pricing_location: str
    lmp: Number | None = None
    lmp_10s: Number | None = None
    lmp_10n: Number | None = None
    lmp_30r: Number | None = None


@dataclass(frozen=True)
class Report:
    market: str
    order: tuple[str, int]
    """When it was created, and its revision."""
    rows: pd.DataFrame
    """`location`, `product`, `start` in Eastern Standard Time, and `price`."""


def read_reports(paths: Iterable[Path], notes: Notes) -> dict[str, pd.DataFrame]:
    """Return the rows of each market. Of several prices for one cell, that of the latest report is kept."""
    reports = sorted(
        (report for path in _report_files(paths, notes) for report in _read_report(path, notes)),
        key=lambda one: one.order,
    )
    found = {}
    for market in {report.market for report in reports}:
        rows = pd.concat([report.rows for report in reports if report.market == market], ignore_index=True)
        if market == PRE_DISPATCH:
            # A later run does not cover the hours that have passed, so its blanks withdraw nothing.
            rows = rows.iloc[rows["price"].notna().argsort(kind="stable")]
        found[market] = rows.drop_duplicates(["location", "product", "start"], keep="last")
    return found


def _report_files(paths: Iterable[Path], notes: Notes) -> Iterator[Path]:
    for path in dict.fromkeys(paths):
        if not path.is_dir():
            yield path
            continue
        for inner in sorted(inner for inner in path.iterdir() if not inner.name.startswith(".")):
            if inner.is_file() and NAME.search(inner.name):
                yield inner
            else:
                notes.warn(f"{inner.name} is not named as a price report, and is not used.")


def _read_report(path: Path, notes: Notes) -> Iterator[Report]:
    if not (name := NAME.search(path.name)):
        raise InputError(
            f"{path.name} is not named as a price report. Keep a name such as PUB_DAHourlyEnergyLMP_20260715.csv."
        )
    market, kind = name[1].lower(), name[2].lower()
    if (market, kind) == (REAL_TIME, "intertie"):
        notes.warn("RealTimeIntertieLMP is not used: interties take pre-dispatch prices (3.2.11).")
        return
    raw, day, created = _read_xml(path) if kind == "intertie" else _read_csv(path, notes)
    needed = ["delivery_hour", "pricing_location", *(["interval"] if market == REAL_TIME else [])]
    needed += [column for column in PRICES if (column == "lmp") == (kind != "or")]
    if missing := [column for column in needed if column not in raw.cells]:
        raise InputError(
            f"{path.name} has no column '{missing[0].replace('_', ' ')}'. Download it again, or check its name."
        )
    rows = typed_table(RawTable(raw.origin, raw.cells[needed], raw.decimal_comma_likely), Row, notes)
    rows["location"] = rows["pricing_location"].astype("str").str.removesuffix(":LMP")
    if (repeated := rows.duplicated(["delivery_hour", "interval", "location"])).any():
        raise InputError(
            f"{raw.at(repeated.idxmax(), 'pricing_location')}: an earlier row has this location and time. Keep one."
        )
    start = _delivery_day(path, day, name[3]) + pd.to_timedelta(
        60 * (rows["delivery_hour"] - 1) + 5 * (rows["interval"] - 1), unit="min"
    )
    rows = rows.assign(start=start).rename(columns=PRICES)
    tidy = rows.melt(
        ["location", "start"], [PRICES[column] for column in needed if column in PRICES], "product", "price"
    )
    revision = re.search(r"_v(\d+)", path.name)
    yield Report(market, (re.sub(r"\D", "", created), int(revision[1]) if revision else 10**6), tidy)


def _delivery_day(path: Path, stated: str, stamp: str | None) -> pd.Timestamp:
    parts = re.fullmatch(DATE, stated)
    days = {"{}{:0>2}{:0>2}".format(*parts.groups()) if parts else stamp, stamp} - {None}
    if len(days) != 1:
        fault = (
            "states one delivery day and is named for another"
            if days
            else "has no delivery day, in its text or its name"
        )
        raise InputError(f"{path.name} {fault}. Download it again.")
    try:
        return pd.Timestamp(str(days.pop()))
    except ValueError:
        raise InputError(f"{path.name} is for a day that does not exist. Download it again.") from None


def _read_csv(path: Path, notes: Notes) -> tuple[RawTable, str, str]:
    """Return the table under the pack's headers, the delivery day, and when the report was created."""
    own = Notes()
    raw, title = read_table(path, own), "\n".join(first_lines(path))[:600]
    notes.extend(Notes([text for text in own.assumptions if "is a title" not in text], own.warnings))
    headers = {name.replace("_", ""): name for name in Row.model_fields}
    cells = raw.cells.rename(columns=lambda header: headers.get(re.sub(r"[\W_]", "", header).lower(), ""))
    if (twice := cells.columns[cells.columns.duplicated() & (cells.columns != "")]).size:
        raise InputError(f"{path.name} has two columns for {twice[0]}. Keep one.")
    day, created = re.search(rf"FOR\s+({DATE})", title), re.search(r"CREATED AT\s+([\d/: -]+)", title)
    return (
        RawTable(raw.origin, cells, raw.decimal_comma_likely),
        day[1] if day else "",
        created[1] if created else "",
    )


def _read_xml(path: Path) -> tuple[RawTable, str, str]:
    data = read_bytes(path)
    if b"<!DOCTYPE" in data.replace(b"\0", b""):
        raise InputError(f"{path.name} declares a document type, which no price report does. Download it again.")
    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path.name} is not whole XML: {error}. Download it again.") from None

    def text(element: ElementTree.Element, name: str) -> str:
        return element.findtext(f".//{{*}}{name}", "").strip()

    rows = [
        {
            "delivery_hour": text(hour, "DeliveryHour") or text(hour, "Hour"),
            "pricing_location": text(intertie, "IntertiePLName"),
            "lmp": text(hour, "LMP"),
        }
        for intertie in root.iterfind(".//{*}IntertieLMPrice")
        for component in intertie.iterfind("{*}Components")
        if text(component, "LMPComponent").lower() == "intertie lmp"
        for hour in component.iterfind("{*}HourlyLMP")
    ]
    if not rows:
        raise InputError(f"{path.name} has no hourly 'Intertie LMP'. Download it again, or check its name.")
    return RawTable.of(f"{path.name}, hourly prices", rows), text(root, "DeliveryDate"), text(root, "CreatedAt")
