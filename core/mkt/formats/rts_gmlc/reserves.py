"""The reserve products of RTS-GMLC: their requirements, response times and eligible units."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mkt.case.cells import keyword
from mkt.case.source import Notes
from mkt.case.tables import SYSTEM
from mkt.errors import format_names, suggest
from mkt.formats.rts_gmlc.csv_files import Record, SourceFolder
from mkt.formats.rts_gmlc.time_series import TimeSeries
from mkt.formats.rts_gmlc.units import Row

NAME, AREAS, CATEGORIES = "Reserve Product", "Eligible Regions", "Eligible Device SubCategories"


@dataclass(frozen=True)
class Reserve:
    """A row of reserves.csv."""

    record: Record
    name: str
    product: str
    region: str
    direction: str
    minutes: float
    areas: frozenset[str]
    categories: frozenset[str]

    def is_eligible(self, unit: Record, area: str) -> bool:
        """Return whether a unit of gen.csv is eligible to provide this reserve."""
        return area in self.areas and keyword(unit.text("Category")) in self.categories

    def requirements(self, series: TimeSeries, notes: Notes) -> list[Row]:
        """Return this reserve's rows of `requirements`."""
        if (required := series.get("Reserve", self.name, "Requirement")) is None:
            notes.assume(f"{self.name} has no series, so its Requirement (MW) holds in every interval")
            required = np.full(series.horizon.count, self.record.number("Requirement (MW)", 0))
        key = {"product": self.product, "region": self.region}
        return [key | {"interval": interval, "mw": mw} for interval, mw in enumerate(required, 1)]


def read_reserves(
    folder: SourceFolder,
    series: TimeSeries,
    scheduled: Record | None,
    areas: Collection[str],
    units: Collection[Record],
) -> list[Reserve]:
    """Return the reserves that the market buys. `scheduled` is the row that lists them."""
    if (file := folder.optional("reserves.csv")) is None:
        folder.notes.assume("There is no reserves.csv, so no reserve is required")
        return []
    listed = {keyword(name) for name in scheduled.listed(series.name)} if scheduled else None
    reserves = []
    for name, record in file.by_name(NAME).items():
        if listed is None or {keyword(name), _family(name)} & listed:
            _warn_of_unknown_categories(record, units, folder.notes)
            reserves.append(_reserve(record, areas))
        else:
            series.skip("Reserve", name, "Requirement")
            record_note = folder.notes.assume if series.name == "REAL_TIME" else folder.notes.warn
            record_note(f"{name} is not bought: Reserve_Products in simulation_objects.csv does not list it.")
    if reserves:
        folder.notes.assume("Each eligible unit offers every reserve at a price of 0, and none counts toward another")
    return [
        each if _can_share_product(each, reserves) else replace(each, product=keyword(each.name)) for each in reserves
    ]


def _family(name: str) -> str:
    return re.sub(r"_r\d+$", "", keyword(name))


def _reserve(record: Record, known_areas: Collection[str]) -> Reserve:
    name, direction, areas = record.text(NAME), record.text("Direction").lower(), record.listed(AREAS)
    if direction not in ("up", "down"):
        raise record.fault("Direction", "give Up or Down.")
    for area in areas or [""]:
        if area not in known_areas:
            raise record.fault(AREAS, f"bus.csv has no Area '{area}'. {suggest(area, known_areas)}")
    if [keyword(kind) for kind in record.listed("Eligible Device Categories")] != ["generator"]:
        raise record.fault("Eligible Device Categories", "only the units of gen.csv hold reserve. Give (Generator).")
    region = areas[0] if len(areas) == 1 else SYSTEM if set(areas) == set(known_areas) else name
    product = "spin" if _family(name) == "spin_up" else _family(name)
    minutes, categories = record.number("Timeframe (sec)", 0) / 60, map(keyword, record.listed(CATEGORIES))
    return Reserve(record, name, product, region, direction, minutes, frozenset(areas), frozenset(categories))


def _can_share_product(reserve: Reserve, reserves: list[Reserve]) -> bool:
    """Return whether a family of reserves, such as Spin_Up_R1 to R3, can be one product with regional requirements.

    They must have the same direction, response time and eligible categories, and disjoint areas.
    """
    family = [other for other in reserves if other.product == reserve.product]
    areas = [area for other in family for area in other.areas]
    return len({(r.direction, r.minutes, r.categories) for r in family}) == 1 and len(areas) == len(set(areas))


def _warn_of_unknown_categories(record: Record, units: Collection[Record], notes: Notes) -> None:
    known = {keyword(unit.text("Category")) for unit in units}
    if unknown := [name for name in record.listed(CATEGORIES) if keyword(name) not in known]:
        notes.warn(f"{record.file.name}, column {CATEGORIES}: no unit of gen.csv has Category {format_names(unknown)}.")
