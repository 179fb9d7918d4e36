"""Read a UnitCommitment.jl instance of format 0.2 to 0.4 as the SCUC of that package's default formulation."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.source import Notes, RawTable, Source
from mkt.errors import InputError, suggest
from mkt.formats.tabular.json_fields import JsonNode
from mkt.formats.ucjl import network, resources, thermal
from mkt.formats.ucjl.fields import FieldReader, Row, Rows, section, type_of, without_nulls
from mkt.formats.ucjl.reserves import OLD_PENALTY, Reserves
from mkt.input_limits import MAX_INTERVALS

SECTIONS = (
    *("Parameters", "Buses", "Generators", "Storage units", "Price-sensitive loads"),
    *(network.LINES, "Reserves", "Contingencies", "SOURCE"),
)
HORIZONS = {"Time horizon (min)": 1, "Time horizon (h)": 60, "Time (h)": 60}
STEP, BALANCE_PENALTY, LOAD = "Time step (min)", "Power balance penalty ($/MW)", "Load (MW)"
SCENARIO = ("Scenario name", "Scenario weight")
DEFAULT_BALANCE_PENALTY, DEFAULT_FLOW_PENALTY = 1000.0, 5000.0


def recognises(document: Any) -> bool:
    """Tell whether a JSON document looks like a UnitCommitment.jl instance."""
    return isinstance(document, dict) and ("Parameters" in document or {"Buses", "Generators"} <= document.keys())


def read(document: Any, path: Path) -> Source:
    """Translate one scenario."""
    notes = Notes()
    root = JsonNode(without_nulls(document), path.name)
    _check_version(root["Parameters"], notes)
    _check_sections(root, notes)
    reader = FieldReader(path.name, *_time(root["Parameters"], notes), root["Buses"].members(), notes)
    settings = _settings(root["Parameters"], reader)
    reserves = Reserves(root, reader)
    tables = {"buses": [{"bus": bus} for bus in reader.buses], **_resources(root, reserves, reader), **reserves.rows}
    tables |= network.lines(root, reader) | {"contingencies": network.contingencies(root, reader)}
    raw_tables = {name: _raw_table(rows, path.name) for name, rows in tables.items() if rows}
    raw_tables["demand"] = _demand(root["Buses"], reader)
    name = re.sub(r"(\.json)?(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    return Source(name, raw_tables, settings, "UnitCommitment.jl", tuple(notes.assumptions), tuple(notes.warnings))


def _raw_table(rows: list[Row], origin: str) -> RawTable:
    """Build a raw table. JSON has no row numbers, so each row is indexed by the name in its first column."""
    cells = pd.DataFrame(rows)
    return RawTable(origin, cells.set_axis(cells.iloc[:, 0].tolist()))


def _check_version(parameters: JsonNode, notes: Notes) -> None:
    if "Version" not in parameters:
        notes.assume(f"{parameters.place} has no Version, so the format is 0.2 to 0.4, going by the fields")
    elif not re.fullmatch(r"v?0\.[234](\.\d+)?", str(version := parameters["Version"].value)):
        raise parameters["Version"].fault(
            f"mkt reads formats 0.2 to 0.4, not {version}. Write the file as one of them."
        )


def _check_sections(root: JsonNode, notes: Notes) -> None:
    for name, member in root.members().items():
        if name not in SECTIONS and isinstance(member.value, dict) and member.value:
            raise member.fault(f"mkt knows no such section. Rename or delete it. {suggest(name, SECTIONS)}")
    root.warn_of_unknown_keys(SECTIONS, root.place, notes)
    if not root["Buses"].members():
        raise root["Buses"].fault("there are no buses. Give at least one.")


def _time(parameters: JsonNode, notes: Notes) -> tuple[int, float]:
    """Return the number of steps, and the minutes in each."""
    if STEP not in parameters:
        notes.assume(f"{parameters.place}, {STEP} = 60")
    minutes = parameters[STEP].integer(1) if STEP in parameters else 60
    spans = {parameters[key].number(0) * scale: parameters[key] for key, scale in HORIZONS.items() if key in parameters}
    if len(spans) != 1:
        raise parameters.fault("give the horizon once, as 'Time horizon (h)' or 'Time horizon (min)'.")
    ((span, horizon),) = spans.items()
    if not math.isclose(count := round(span / minutes), span / minutes) or not 1 <= count <= MAX_INTERVALS:
        raise horizon.fault(f"give a whole number of steps of {minutes} minutes, from 1 to {MAX_INTERVALS:,}.")
    return count, minutes


def _settings(parameters: JsonNode, reader: FieldReader) -> dict[str, Any]:
    known = ("Version", *HORIZONS, STEP, BALANCE_PENALTY, OLD_PENALTY, *SCENARIO)
    reader.check_keys(parameters, known, "Parameters")
    if any(key in parameters for key in SCENARIO):
        reader.notes.warn(f"{reader.origin} is one scenario of several. It is cleared alone, as if it were certain.")
    if reader.minutes != 60:
        reader.notes.warn(
            f"UnitCommitment.jl charges each cost once a time step, here {reader.minutes:g} minutes. To keep its "
            f"total, costs and penalties are multiplied by {reader.per_hour:g}, so a price here, which is per MWh, is "
            f"{reader.per_hour:g} times the package's, which is per MW and step."
        )
    if BALANCE_PENALTY in parameters:
        shortfall = reader.penalty(parameters[BALANCE_PENALTY])
    else:
        shortfall = DEFAULT_BALANCE_PENALTY * reader.per_hour
        reader.assume(BALANCE_PENALTY, f"{DEFAULT_BALANCE_PENALTY:g}")
    reader.notes.assume(
        f"As in UnitCommitment.jl, no surplus is allowed; unless they give a penalty, a reserve is hard and a line's "
        f"is {DEFAULT_FLOW_PENALTY:g}"
    )
    return {
        "time.minutes": reader.minutes,
        "time.intervals": reader.count,
        "ramping.holds_at_switch": True,
        "penalty.shortfall": shortfall,
        "penalty.surplus": "hard",
        "penalty.reserve": "hard",
        "penalty.branch": DEFAULT_FLOW_PENALTY * reader.per_hour,
    }


def _demand(buses: JsonNode, reader: FieldReader) -> RawTable:
    loads = []
    for bus in buses.members().values():
        reader.check_keys(bus, (LOAD,), "Buses")
        loads.append(reader.values(bus[LOAD]))
    names = np.repeat(list(reader.buses), reader.count).tolist()
    cells = {"bus": names, "interval": np.tile(np.arange(1, reader.count + 1), len(loads)), "mw": np.ravel(loads)}
    return RawTable(buses.place, pd.DataFrame(cells, index=names))


def _generator(unit: JsonNode, reader: FieldReader, reserves: Reserves) -> Rows:
    if "Type" not in unit:
        reader.assume("Type", "Thermal")
    elif type_of(unit, ("thermal", "profiled")) == "profiled":
        return resources.profiled(unit, reader)
    reader.check_keys(unit, (*thermal.FIELDS, *reserves.unit_fields), "Generators")
    rows = thermal.thermal(unit, reader)
    rows["offers"] += reserves.offers(unit, rows["resources"][0]["max_mw"] - rows["resources"][0]["min_mw"])
    return rows


def _resources(root: JsonNode, reserves: Reserves, reader: FieldReader) -> Rows:
    kinds: dict[str, Callable[[JsonNode, FieldReader], Rows]] = {
        "Generators": partial(_generator, reserves=reserves),
        "Storage units": resources.storage,
        "Price-sensitive loads": resources.price_sensitive,
    }
    if not root["Generators"].members():
        raise root["Generators"].fault("there are no generators. Give at least one.")
    tables: Rows = defaultdict(list)
    seen: dict[str, str] = {}
    problems: list[str] = []
    members = [(kind, *member) for kind in kinds for member in section(root, kind).items()]
    for kind, name, node in members:
        try:
            if seen.setdefault(name, kind) != kind:
                raise node.fault(f"{seen[name]} has this name too. Rename one of them.")
            rows = kinds[kind](node, reader)
            rows["resources"][0]["bus"] = reader.bus(node["Bus"])
        except InputError as error:
            problems += error.problems
            continue
        for table, resource_rows in rows.items():
            tables[table] += ({"resource": name, **row} for row in resource_rows)
    if problems:
        raise InputError(*problems)
    return tables
