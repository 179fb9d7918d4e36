"""Convert the units of RTS-GMLC's gen.csv: thermal units, renewables and hydro that follow a profile, and storage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np

from mkt.case.cells import keyword
from mkt.case.source import Notes
from mkt.case.tables import ENERGY
from mkt.errors import InputError, suggest
from mkt.formats.rts_gmlc.csv_files import Record, SourceFolder
from mkt.formats.rts_gmlc.time_series import TimeSeries

Row = dict[str, Any]
Rows = dict[str, list[Row]]

PROFILED_TYPES = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
FUEL_PRICE = "Fuel Price $/MMBTU"
START_COST, STOP_COST = "Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"
MINIMUM_TIMES = {"min_up_h": "Min Up Time Hr", "min_down_h": "Min Down Time Hr"}
STORAGE_COLUMNS = (
    *("GEN UID", "Storage", "Max Volume GWh", "Initial Volume GWh"),
    *("Start Energy", "Inflow Limit GWh", "Rating MVA", "position"),
)
# The points of a heat-rate curve are rounded shares of the capacity.
TOLERANCE_MW = 0.05


@dataclass(frozen=True)
class Unit:
    """A row of gen.csv."""

    record: Record
    name: str
    type: str
    pmin: float
    pmax: float

    @classmethod
    def of(cls, record: Record) -> "Unit":
        """Read what every kind of unit has."""
        pmin, pmax = record.number("PMin MW", 0), record.number("PMax MW", 0)
        if pmax < pmin:
            raise record.fault("PMax MW", f"{pmax:g} is below PMin MW, {pmin:g}. Correct one of them.")
        return cls(record, record.text("GEN UID"), record.text("Unit Type").upper(), pmin, pmax)


class UnitConverter:
    """Translates each unit into its rows of mkt's tables."""

    def __init__(self, folder: SourceFolder, series: TimeSeries, names: list[str]) -> None:
        self._series, self._notes = series, folder.notes
        self._stores = _stores(folder, names)
        self._initial = _initial_rows(folder, names)

    def rows(self, unit: Unit) -> Rows:
        """Return a unit's rows, without its name."""
        if unit.type in ("STORAGE", "CSP"):
            return self._storage(unit)
        if unit.name in self._stores:
            self._notes.assume("Hydro follows its series, so its reservoirs in storage.csv are not used")
        if unit.type in PROFILED_TYPES:
            return self._profiled(unit)
        if unit.pmax == 0:
            return {"resources": [{"min_mw": 0.0, "max_mw": 0.0, "must_run": True}]}
        return self._thermal(unit)

    def _by_interval(self, **columns: Any) -> list[Row]:
        intervals = range(self._series.horizon.count)
        return [{"interval": at + 1, **{name: values[at] for name, values in columns.items()}} for at in intervals]

    def _profiled(self, unit: Unit) -> Rows:
        _refuse_fuel_and_commitment(unit, [FUEL_PRICE, START_COST, STOP_COST, *MINIMUM_TIMES.values()])
        pmin, pmax = (self._series.get("Generator", unit.name, name) for name in ("PMin MW", "PMax MW"))
        if pmax is None:
            self._notes.warn(f"{unit.name} has no day-ahead series of PMax MW, so its whole capacity is available.")
            pmax = np.full(self._series.horizon.count, unit.pmax)
        elif pmax.max() > unit.pmax + TOLERANCE_MW:
            self._notes.warn(f"The series of {unit.name} exceeds its PMax MW, {unit.pmax:g}. The series is used.")
        pmin = pmax.clip(max=unit.pmin) if pmin is None else pmin
        if (pmin > pmax).any():
            advice = f"its series is above that of PMax MW in interval {(pmin > pmax).argmax() + 1}. Correct one."
            raise unit.record.fault("PMin MW", advice)
        maximum = max(unit.pmax, pmax.max())
        return {
            "resources": [{"min_mw": 0.0, "max_mw": maximum, "must_run": True, **_limiting_ramps(unit, unit.pmax)}],
            "offers": [{"product": ENERGY, "up_to_mw": maximum, "price": unit.record.optional("VOM", 0)}],
            "availability": self._by_interval(min_mw=pmin, max_mw=pmax),
        }

    def _thermal(self, unit: Unit) -> Rows:
        record = unit.record
        min_load_cost, blocks = _costs(unit, self._notes)
        resource = {
            "min_mw": unit.pmin,
            "max_mw": unit.pmax,
            "must_run": False,
            "min_load_cost": min_load_cost,
            "shutdown_cost": record.optional(STOP_COST, 0, minimum=0) or math.nan,
            **{name: record.number(column, 0) for name, column in MINIMUM_TIMES.items()},
            **_ramps(unit),
            **self._initial_state(unit),
        }
        self._notes.assume(
            "A thermal unit starts at, and stops from, up to PMin MW plus one interval's ramp (Egret: PMin MW). Start "
            "Time is hours since a stop, not time to start, so a unit that is off holds no reserve"
        )
        pmax = self._series.get("Generator", unit.name, "PMax MW")
        if pmax is not None and pmax.max() > unit.pmax + TOLERANCE_MW:
            raise record.fault("PMax MW", f"its series reaches {pmax.max():g}, past the heat-rate curve. Raise this.")
        return {
            "resources": [resource],
            "offers": [{"product": ENERGY, "up_to_mw": end, "price": price} for end, price in blocks],
            "startup_costs": list(_startup_costs(record)),
            "availability": [] if pmax is None else self._by_interval(max_mw=pmax),
        }

    def _initial_state(self, unit: Unit) -> Row:
        if not self._initial or not self._initial[0].has(unit.name):
            self._notes.assume(
                "Unless initial_status.csv names it, a thermal unit begins on, at PMin MW, with its minimum time served"
            )
            return {"initial_mw": unit.pmin, "initial_status_h": unit.record.number("Min Up Time Hr", 0) + 1}
        status, *outputs = self._initial
        if (hours := status.number(unit.name)) == 0:
            raise status.fault(unit.name, "0 is neither on nor off. Give hours on, or hours off as a negative number.")
        self._notes.assume("initial_status.csv gives the state before any window: hours on, then MW (else PMin MW)")
        given = bool(outputs) and outputs[0].has(unit.name)
        output = outputs[0].number(unit.name, 0, unit.pmax) if given else unit.pmin
        return {"initial_mw": output if hours > 0 else 0.0, "initial_status_h": hours}

    def _storage(self, unit: Unit) -> Rows:
        ends = self._stores.get(unit.name, {})
        if "head" not in ends:
            raise unit.record.fault("GEN UID", f"storage.csv has no head storage for {unit.name}. Add its row there.")
        _refuse_fuel_and_commitment(unit, [FUEL_PRICE])
        self._warn_of_unused_data(unit, ends["head"])
        pumping = self._pumping(unit)
        resource = {
            "kind": "storage",
            "min_mw": 0.0,
            "max_mw": unit.pmax,
            "must_run": False,
            **pumping,
            **_state_of_charge_limits(ends),
        }
        resource |= {"min_discharge_mw": unit.pmin or math.nan}
        resource |= _limiting_ramps(unit, unit.pmax + pumping["max_charge_mw"])
        self._notes.assume("Storage and CSP end the window no lower than their Initial Volume GWh")
        inflow = self._series.get("Generator", ends["head"].text("Storage"), "Natural_Inflow", column=unit.name)
        if inflow is None and not pumping["max_charge_mw"]:
            self._notes.warn(f"{unit.name} has neither a Natural_Inflow series nor Pump Load MW, so it cannot fill.")
        return {
            "resources": [resource],
            "offers": [{"product": ENERGY, "up_to_mw": unit.pmax, "price": unit.record.optional("VOM", 0)}],
            "availability": [] if inflow is None else self._by_interval(inflow_mw=inflow),
        }

    def _pumping(self, unit: Unit) -> Row:
        if unit.type == "CSP" or not (load := unit.record.number("Pump Load MW", 0)):
            return {"max_charge_mw": 0.0}
        if (percent := unit.record.number("Storage Roundtrip Efficiency", 0, 100)) <= 1:
            raise unit.record.fault("Storage Roundtrip Efficiency", f"{percent:g} is too low. Give percent, as in 85.")
        self._notes.assume("The whole loss of Storage Roundtrip Efficiency falls on charging")
        return {"max_charge_mw": load, "charge_efficiency": percent / 100}

    def _warn_of_unused_data(self, unit: Unit, head: Record) -> None:
        """Warn of the commitment and heat-rate data of a storage unit, which mkt does not model."""
        heats = [f"Start Heat {state} MBTU" for state in ("Hot", "Warm", "Cold")]
        unused = _nonzero(unit.record, [START_COST, STOP_COST, *MINIMUM_TIMES.values(), *heats, "HR_avg_0"])
        unused = [name.replace("HR_avg_0", "heat rates") for name in unused] + _nonzero(head, ["Start Energy"])
        if unused:
            self._notes.warn(f"{unit.name} is storage, which is not committed. Not used: {', '.join(unused)}.")
        self._notes.assume(
            "PMax MW, Pump Load MW and the inflow series limit a store's flows; Inflow Limit GWh and Rating MVA, which "
            "the format does not define, do not"
        )


def _stores(folder: SourceFolder, names: list[str]) -> dict[str, dict[str, Record]]:
    stores: dict[str, dict[str, Record]] = {}
    if (file := folder.optional("storage.csv")) is None:
        return stores
    for column in file.cells.columns:
        if keyword(column) not in map(keyword, STORAGE_COLUMNS):
            folder.notes.warn(f"{file.name}: column {column} is not used. {suggest(column, STORAGE_COLUMNS)}")
    for record in file:
        ends, end = stores.setdefault(record.one_of("GEN UID", names, "unit"), {}), record.text("position").lower()
        if end not in ("head", "tail") or ends.setdefault(end, record) is not record:
            raise record.fault("position", "give each unit one head, and at most one tail.")
    return stores


def _initial_rows(folder: SourceFolder, names: list[str]) -> list[Record]:
    """Read the file with which Egret and Prescient extend the format."""
    if (file := folder.optional("initial_status.csv")) is None:
        return []
    for column in file.cells.columns:
        if column not in names:
            raise InputError(f"{file.name}, header, column {column}: there is no such unit. {suggest(column, names)}")
    return list(file)


def _nonzero(record: Record, columns: list[str]) -> list[str]:
    return [column for column in columns if record.has(column) and record.number(column)]


def _refuse_fuel_and_commitment(unit: Unit, columns: list[str]) -> None:
    for column in _nonzero(unit.record, columns):
        raise unit.record.fault(column, f"mkt cannot honour it for Unit Type {unit.type}. Give 0; VOM prices energy.")


def _ramps(unit: Unit) -> Row:
    rate = unit.record.optional("Ramp Rate MW/Min", minimum=0)
    return {"ramp_up_mw_per_min": rate, "ramp_down_mw_per_min": rate}


def _limiting_ramps(unit: Unit, span: float) -> Row:
    """Return the ramp rates that can bind. The data give a full-range ramp in one minute to mean no limit."""
    return {name: rate for name, rate in _ramps(unit).items() if rate < span}


def _state_of_charge_limits(ends: dict[str, Record]) -> Row:
    def volumes(record: Record) -> tuple[float, float]:
        maximum = record.number("Max Volume GWh", 0)
        return round(1000 * maximum, 9), round(1000 * record.number("Initial Volume GWh", 0, maximum), 9)

    maximum, initial = volumes(ends["head"])
    minimum = 0.0
    if "tail" in ends:
        # Water leaving the head reservoir enters the tail, so the tail's capacity and content also bound the head.
        tail_capacity, tail_initial = volumes(ends["tail"])
        minimum, maximum = max(initial + tail_initial - tail_capacity, 0.0), min(initial + tail_initial, maximum)
    return {"energy_mwh": maximum, "min_mwh": minimum, "initial_mwh": initial, "final_min_mwh": initial}


def _breakpoints(unit: Unit) -> list[float]:
    record = unit.record
    columns = list(takewhile(record.has, (f"Output_pct_{at}" for at in count()))) or ["Output_pct_0"]
    ends: list[float] = []
    for column in columns:
        end = record.number(column, 0, 1) * unit.pmax
        end = next((limit for limit in (unit.pmax, unit.pmin) if abs(end - limit) <= TOLERANCE_MW), round(end, 6))
        if ends and end < ends[-1]:
            raise record.fault(column, "the value is below the point before. List the points in rising order.")
        ends.append(end)
    if ends[-1] < unit.pmax:
        raise record.fault(columns[-1], "the heat-rate curve ends below PMax MW. End it at 1.")
    return ends


def _costs(unit: Unit, notes: Notes) -> tuple[float, list[tuple[float, float]]]:
    """Return the minimum-load cost per hour, and the (end MW, price) of each block above Pmin, from heat rates."""
    record = unit.record
    fuel, vom = record.number(FUEL_PRICE, 0), record.optional("VOM", 0)
    min_load_cost, start = 0.0, 0.0
    blocks: list[tuple[float, float]] = []
    for at, end in enumerate(_breakpoints(unit)):
        column = f"HR_incr_{at}" if at else "HR_avg_0"
        # A BTU per kWh is a thousandth of an MMBTU per MWh.
        price = record.number(column, 0) / 1000 * fuel + vom
        min_load_cost += price * max(min(end, unit.pmin) - start, 0)
        if end > max(start, unit.pmin):
            if blocks and price < blocks[-1][1]:
                advice = "the heat rate falls above PMin MW. Make it rise, and put Output_pct_0 at PMin MW."
                raise record.fault(column, advice)
            if fuel and price == vom:
                notes.assume(f"{unit.name} has a heat rate of 0 above PMin MW, so that energy burns no fuel")
            blocks.append((end, price))
        start = end
    return min_load_cost, blocks or [(unit.pmax, 0.0)]


def _startup_costs(record: Record) -> Iterator[Row]:
    """Yield the hot, warm and cold start-up tiers. Of tiers that begin at the same time offline, the coldest applies.

    No tier begins before the minimum down time.
    """
    fuel, fixed = record.number(FUEL_PRICE, 0), record.optional(START_COST, 0, minimum=0)
    min_down, last_hours = record.number("Min Down Time Hr", 0), 0.0
    tiers: dict[float, tuple[str, float]] = {}
    for state in ("Hot", "Warm", "Cold"):
        time, heat = f"Start Time {state} Hr", f"Start Heat {state} MBTU"
        # The format's README spells the unit MMBTU, and its file MBTU.
        if (alternative := f"Start Heat {state} MMBTU") in record.file:
            heat = alternative
        if state == "Cold" or record.has(time) or record.has(heat):
            if (hours := max(record.number(time, 0), min_down)) < last_hours:
                raise record.fault(time, "the value is less than that of a hotter start. Correct one of them.")
            tiers[last_hours := hours] = heat, record.number(heat, 0) * fuel + fixed
    last_cost = 0.0
    for hours, (heat, cost) in tiers.items():
        if cost < last_cost:
            raise record.fault(heat, "the value is less than that of a hotter start. Correct one of them.")
        yield {"offline_h": hours, "cost": (last_cost := cost)}
