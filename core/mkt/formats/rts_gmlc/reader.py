"""Read a time window of the RTS-GMLC test system."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.cells import keyword
from mkt.case.schema import MAX_MAGNITUDE
from mkt.case.source import Notes, RawTable, SeriesSource, Source
from mkt.formats.rts_gmlc.csv_files import Record, SourceFolder, locate
from mkt.formats.rts_gmlc.reserves import Reserve, read_reserves
from mkt.formats.rts_gmlc.time_series import DAY_S, TimeSeries, Values
from mkt.formats.rts_gmlc.units import Row, Unit, UnitConverter

Buses = dict[str, Record]
RowsWithOrigin = list[tuple[Record, Row]]

SUBFOLDERS = ("", "SourceData", "RTS_Data/SourceData")
DEFAULT_PERIOD_S = {"DAY_AHEAD": 3600, "REAL_TIME": 300}
SIGNATURE_FILES = ("gen.csv", "timeseries_pointers.csv")


def source_folder(path: Path) -> Path | None:
    """Return SourceData, given it, RTS_Data or the repository's root; None if the folder is none of them."""
    folders = filter(None, (locate(path, layout) for layout in SUBFOLDERS))
    return next((folder for folder in folders if any(locate(folder, name) for name in SIGNATURE_FILES)), None)


def read(path: Path, settings: Mapping[str, Any]) -> Source:
    """Translate the window that `settings` choose from the SourceData folder at `path`."""
    folder = SourceFolder(path.resolve(), notes := Notes())
    simulation = _simulation(folder)
    series = TimeSeries(folder, partial(_period_s, simulation.get("period_resolution"), notes), settings)
    buses, units = folder.required("bus.csv").by_name("Bus ID"), folder.required("gen.csv").by_name("GEN UID")
    areas = dict.fromkeys(bus.text("Area") for bus in buses.values())
    reserves = read_reserves(folder, series, simulation.get("reserve_products"), areas, units.values())
    tables = _network(folder, buses) | _fleet(folder, series, units, buses, reserves)
    tables |= _reserves(reserves, series, notes)
    raw_tables = {name: _raw_table(rows) for name, rows in tables.items() if rows}
    raw_tables["demand"] = _demand(buses, areas, series, notes)
    series.check_all_used()

    def reread(new_settings: Mapping[str, Any]) -> Source:
        # Drop the time settings that this read defaulted, so that the next read defaults and records them again.
        defaulted = {key: value for key, value in series.settings.items() if key not in settings}
        return read(
            folder.path, {key: value for key, value in new_settings.items() if (key, value) not in defaulted.items()}
        )

    messages = tuple(notes.assumptions), tuple(notes.warnings)
    return SeriesSource("RTS-GMLC", raw_tables, series.settings, "RTS-GMLC", *messages, reread)


def _raw_table(rows: RowsWithOrigin) -> RawTable:
    cells = pd.DataFrame([row for _, row in rows], index=[record.row for record, _ in rows])
    return RawTable(rows[0][0].file.name, cells)


def _simulation(folder: SourceFolder) -> dict[str, Record]:
    file = folder.optional("simulation_objects.csv")
    return {keyword(name): row for name, row in file.by_name("Simulation_Parameters").items()} if file else {}


def _period_s(resolution: Record | None, notes: Notes, series: str) -> int:
    if resolution is None:
        notes.assume(f"simulation_objects.csv, Period_Resolution = {DEFAULT_PERIOD_S[series]}")
        return DEFAULT_PERIOD_S[series]
    seconds = resolution.number(series, 1)
    if not seconds.is_integer() or DAY_S % seconds:
        raise resolution.fault(series, "give whole seconds that divide a day, as in 3600.")
    return int(seconds)


def _network(folder: SourceFolder, buses: Buses) -> dict[str, RowsWithOrigin]:
    folder.notes.assume("A branch's limit is its Cont Rating, and after a contingency its STE Rating; 0 is none")
    links = folder.optional("dc_branch.csv") or ()
    return {
        "buses": [(bus, _bus(bus)) for bus in buses.values()],
        "branches": [(branch, _branch(branch, buses)) for branch in folder.required("branch.csv")],
        "dc_links": [(link, _link(link, buses, folder.notes)) for link in links],
    }


def _bus(bus: Record) -> Row:
    if (kind := bus.text("Bus Type").upper()) not in ("PQ", "PV", "REF"):
        raise bus.fault("Bus Type", "give PQ, PV or Ref.")
    return {
        "bus": bus.text("Bus ID"),
        "zone": bus.text("Area"),
        "kv": bus.optional("BaseKV", minimum=0),
        "voltage_pu": math.nan if kind == "PQ" else bus.number("V Mag", 0.51, 1.49),
        "shunt_mvar": bus.optional("MVAR Shunt B", 0),
    }


def _ends(record: Record, buses: Buses) -> Row:
    start, end = (record.one_of(column, buses, "bus") for column in ("From Bus", "To Bus"))
    if start == end:
        raise record.fault("To Bus", f"both ends are at {end}. Correct one of them.")
    return {"from_bus": start, "to_bus": end}


def _branch(branch: Record, buses: Buses) -> Row:
    return {
        "branch": branch.text("UID"),
        **_ends(branch, buses),
        "reactance": branch.number("X"),
        "resistance": branch.optional("R"),
        "charging": branch.optional("B"),
        "limit_mw": branch.number("Cont Rating", 0) or math.inf,
        "emergency_limit_mw": branch.number("STE Rating", 0) or math.inf,
        "tap": branch.number("Tr Ratio", 0) or 1.0,
    }


def _link(link: Record, buses: Buses, notes: Notes) -> Row:
    if link.has("Control Mode") and link.text("Control Mode").lower() != "power":
        raise link.fault("Control Mode", "only a link that controls its power can be scheduled. Give Power.")
    notes.assume("A DC link carries up to its MW Load either way, as the market chooses, without loss or cost")
    maximum = link.number("MW Load", 0)
    return {"link": link.text("UID"), **_ends(link, buses), "max_mw": maximum, "min_mw": -maximum}


def _fleet(
    folder: SourceFolder, series: TimeSeries, records: dict[str, Record], buses: Buses, reserves: list[Reserve]
) -> dict[str, RowsWithOrigin]:
    units = UnitConverter(folder, series, list(records))
    tables: dict[str, RowsWithOrigin] = defaultdict(list)
    for name, record in records.items():
        bus, rows = record.one_of("Bus ID", buses, "bus"), units.rows(Unit.of(record))
        fuel = record.text("Fuel") if record.has("Fuel") else None
        resource = rows["resources"][0]
        resource |= {"bus": bus, "kind": resource.get("kind", "generator"), "fuel": fuel}
        if span := resource["max_mw"] - resource["min_mw"] + resource.get("max_charge_mw", 0):
            products = [reserve.product for reserve in reserves if reserve.is_eligible(record, buses[bus].text("Area"))]
            rows["offers"] += [{"product": product, "up_to_mw": span, "price": 0.0} for product in products]
        for table, unit_rows in rows.items():
            tables[table] += [(record, {"resource": name, **row}) for row in unit_rows]
    return tables


def _reserves(reserves: list[Reserve], series: TimeSeries, notes: Notes) -> dict[str, RowsWithOrigin]:
    products = {reserve.product: reserve for reserve in reserves}.values()
    return {
        "products": [
            (r.record, {"product": r.product, "direction": r.direction, "minutes": r.minutes}) for r in products
        ],
        "regions": [
            (reserve.record, {"region": reserve.region, "zone": area})
            for reserve in reserves
            if reserve.region == reserve.name
            for area in sorted(reserve.areas)
        ],
        "requirements": [(reserve.record, row) for reserve in reserves for row in reserve.requirements(series, notes)],
    }


def _demand(buses: Buses, areas: Iterable[str], series: TimeSeries, notes: Notes) -> RawTable:
    notes.assume("An area's load is shared among its buses by their MW Load, and MVAR Load is scaled with it")
    parts = []
    for area in areas:
        members = {name: bus for name, bus in buses.items() if bus.text("Area") == area}
        scale = _load_scale(area, list(members.values()), series, notes)
        for name, bus in members.items():
            mw = bus.number("MW Load") * scale + bus.optional("MW Shunt G", 0)
            cells = {"bus": name, "interval": series.horizon.intervals, "mw": mw}
            parts.append(pd.DataFrame(cells | {"mvar": bus.optional("MVAR Load", 0) * scale}, [bus.row] * len(mw)))
    return RawTable(next(iter(buses.values())).file.name, pd.concat(parts))


def _load_scale(area: str, members: list[Record], series: TimeSeries, notes: Notes) -> Values:
    total = sum(bus.number("MW Load") for bus in members)
    if (load := series.get("Area", area, "MW Load", minimum=-MAX_MAGNITUDE)) is None:
        if total:
            notes.warn(f"Area {area} has no day-ahead series of MW Load, so the load in bus.csv holds throughout.")
        return np.ones(series.horizon.count)
    if total <= 0 and load.any():
        raise members[0].fault("MW Load", f"Area {area} has a series of load, but no bus to share it. Give one a load.")
    return load / (total or 1)
