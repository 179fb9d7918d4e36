"""Read a pglib-uc instance as the unit commitment MILP that the library's MODEL.tex states."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import ENERGY, SYSTEM
from mkt.errors import InputError, format_names
from mkt.formats.tabular.json_fields import JsonNode

Row = dict[str, Any]
Rows = dict[str, list[Row]]
Point = tuple[float, float]

SPIN = "spin"
SETTINGS = {
    "time.minutes": 60,
    "ramping.holds_at_switch": True,
    **{f"penalty.{name}": "hard" for name in ("shortfall", "surplus", "branch", "reserve")},
}
# Values in the published files violate their own limits by floating-point error.
TOLERANCE_MW = 1e-6
COST_TOLERANCE = 0.01
# The sign of `initial_status_h` gives the status, so a unit with time_up_t0 = 0 needs a small positive value.
JUST_STARTED_H = 1e-6

CASE_FIELDS = ("time_periods", "demand", "reserves", "thermal_generators", "renewable_generators")
RENEWABLE_FIELDS = ("name", "power_output_minimum", "power_output_maximum")
THERMAL_FIELDS = (
    *RENEWABLE_FIELDS,
    *("must_run", "piecewise_production", "startup", "time_up_minimum", "time_down_minimum"),
    *("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"),
    *("unit_on_t0", "power_output_t0", "time_up_t0", "time_down_t0"),
)


def recognises(document: Any) -> bool:
    """Tell whether a JSON document looks like a pglib-uc instance."""
    return isinstance(document, dict) and ("thermal_generators" in document or "time_periods" in document)


def read(document: Any, path: Path) -> Source:
    """Translate an instance into tables of one bus, in which every limit is hard."""
    notes = Notes()
    root = JsonNode(document, path.name)
    root.warn_of_unknown_keys(CASE_FIELDS, path.name, notes)
    count = root["time_periods"].integer(1)
    demand = root["demand"].series(count, notes)
    raw_tables = {"demand": RawTable.of(root["demand"].place, {"interval": np.arange(1, count + 1), "mw": demand})}
    raw_tables |= _reserve_tables(root, count, notes)
    rows = _unit_rows(root, count, notes, offer_spin="requirements" in raw_tables)
    for table, cells in rows.items():
        if cells:
            frame = pd.DataFrame(cells)
            raw_tables[table] = RawTable(path.name, frame.set_axis(frame["resource"].tolist()))
    settings = SETTINGS | {"time.intervals": count}
    return Source(path.stem, raw_tables, settings, "pglib-uc", tuple(notes.assumptions), tuple(notes.warnings))


def _reserve_tables(root: JsonNode, count: int, notes: Notes) -> dict[str, RawTable]:
    if "reserves" not in root:
        notes.assume(f"{root.place}, reserves = 0")
        return {}
    required, origin = root["reserves"].series(count, notes, minimum=0), root["reserves"].place
    if not required.any():
        return {}
    requirements = {"product": SPIN, "region": SYSTEM, "interval": np.arange(1, count + 1), "mw": required}
    return {
        # Spinning reserve has no response time: it shares the hourly ramp limit with energy.
        "products": RawTable.of(origin, [{"product": SPIN, "direction": "up", "ramp_share": 1.0}]),
        "requirements": RawTable.of(origin, requirements),
    }


def _unit_rows(root: JsonNode, count: int, notes: Notes, *, offer_spin: bool) -> Rows:
    thermal = root["thermal_generators"].members()
    renewable = root["renewable_generators"].members() if "renewable_generators" in root else {}
    if not thermal and not renewable:
        raise root["thermal_generators"].fault("there are no generators. Give at least one.")
    if shared := [name for name in renewable if name in thermal]:
        raise root["renewable_generators"].fault(
            f"{format_names(shared)} is a thermal generator too. Rename one of them."
        )
    rows: Rows = {"resources": [], "offers": [], "startup_costs": [], "availability": []}
    problems: list[str] = []
    for name, unit in (thermal | renewable).items():
        try:
            unit.warn_of_unknown_keys(THERMAL_FIELDS if name in thermal else RENEWABLE_FIELDS, root.place, notes)
            if name in thermal:
                unit_rows = _thermal_rows(unit, notes, offer_spin=offer_spin) | {
                    "availability": _initial_down_time_status(unit, count)
                }
            else:
                unit_rows = _renewable_rows(unit, count, notes)
        except InputError as error:
            problems += error.problems
            continue
        for table, cells in unit_rows.items():
            rows[table] += ({"resource": name, **row} for row in cells)
    if problems:
        raise InputError(*problems)
    return rows


def _renewable_rows(unit: JsonNode, count: int, notes: Notes) -> Rows:
    pmin, pmax = (unit[key].series(count, notes, minimum=0) for key in ("power_output_minimum", "power_output_maximum"))
    if (pmax < pmin).any():
        crossed = unit["power_output_maximum"].items()[int((pmax < pmin).argmax())]
        raise crossed.fault(f"{crossed.value:g} is below power_output_minimum. Correct one of them.")
    return {
        "resources": [{"kind": "generator", "min_mw": 0.0, "max_mw": pmax.max(), "must_run": True}],
        "offers": [{"product": ENERGY, "up_to_mw": pmax.max(), "price": 0.0}],
        "availability": [{"interval": at + 1, "min_mw": pmin[at], "max_mw": pmax[at]} for at in range(count)],
    }


def _thermal_rows(unit: JsonNode, notes: Notes, *, offer_spin: bool) -> Rows:
    pmin, pmax = unit["power_output_minimum"].number(0), unit["power_output_maximum"].number(0)
    if pmax < pmin:
        raise unit["power_output_maximum"].fault(f"{pmax:g} is below power_output_minimum. Correct one of them.")
    points = _cost_points(unit["piecewise_production"], pmin, pmax, notes)
    resource = {
        "kind": "generator",
        "min_mw": pmin,
        "max_mw": pmax,
        "must_run": unit["must_run"].flag(),
        "min_load_cost": points[0][1],
        "min_up_h": float(unit["time_up_minimum"].integer()),
        "min_down_h": float(unit["time_down_minimum"].integer()),
        "ramp_up_mw_per_min": unit["ramp_up_limit"].limit() / 60,
        "ramp_down_mw_per_min": unit["ramp_down_limit"].limit() / 60,
        "startup_mw": unit["ramp_startup_limit"].limit(),
        "shutdown_mw": unit["ramp_shutdown_limit"].limit(),
        **_initial_state(unit, pmax),
    }
    blocks = [(right[0], _slope(left, right)) for left, right in pairwise(points)] or [(pmax, 0.0)]
    offers = [{"product": ENERGY, "up_to_mw": end, "price": price} for end, price in blocks]
    if offer_spin and pmax > pmin:
        offers.append({"product": SPIN, "up_to_mw": pmax - pmin, "price": 0.0})
    return {"resources": [resource], "offers": offers, "startup_costs": list(_startup_costs(unit, notes))}


def _initial_state(unit: JsonNode, pmax: float) -> Row:
    if not unit["unit_on_t0"].flag():
        return {"initial_mw": 0.0, "initial_status_h": -float(max(unit["time_down_t0"].integer(), 1))}
    if unit["time_down_t0"].integer():
        raise unit["time_down_t0"].fault("the unit is on (unit_on_t0 is 1), so it has not been off. Give 0.")
    output = unit["power_output_t0"].number(0)
    if output > pmax + TOLERANCE_MW:
        raise unit["power_output_t0"].fault(f"{output:g} is above power_output_maximum. Correct one of them.")
    return {"initial_mw": output, "initial_status_h": float(max(unit["time_up_t0"].integer(), JUST_STARTED_H))}


def _initial_down_time_status(unit: JsonNode, count: int) -> list[Row]:
    """Return the fixed status that completes the minimum down time of a unit with `time_down_t0` = 0.

    pglib-uc prices that unit's start as if `time_down_t0` were 1, yet keeps it off for its whole minimum down time.
    """
    hours_off, min_down = unit["time_down_t0"].integer(), unit["time_down_minimum"].integer()
    if unit["unit_on_t0"].flag() or hours_off >= min_down:
        return []
    if unit["must_run"].flag():
        raise unit["must_run"].fault("time_down_minimum keeps the unit off at first. Give 0, or raise time_down_t0.")
    return [{"interval": min_down, "status": False}] if hours_off == 0 and min_down <= count else []


def _startup_costs(unit: JsonNode, notes: Notes) -> Iterator[Row]:
    tiers = unit["startup"].items()
    if not tiers:
        raise unit["startup"].fault('the list is empty. For starts at no cost, give [{"lag": 1, "cost": 0}].')
    last_lag, last_cost = -1, 0.0
    for tier in tiers:
        lag, cost = tier["lag"].integer(), tier["cost"].number(0)
        if lag <= last_lag or cost < last_cost:
            raise tier.fault("from hottest to coldest, lag must rise and cost must not fall. Correct the list.")
        last_lag, last_cost = lag, cost
        yield {"offline_h": float(lag), "cost": cost}
    if len(tiers) > 1:
        _note_startup_tier_differences(unit, tiers, notes)


def _note_startup_tier_differences(unit: JsonNode, tiers: list[JsonNode], notes: Notes) -> None:
    """Note the two corner cases in which pglib-uc forces a colder start-up tier than the time offline implies."""
    up, down = (max(unit[f"time_{way}_minimum"].integer(), 1) for way in ("up", "down"))
    second_start = max(down - unit["time_down_t0"].integer(), 0) + up + down + 1
    if not unit["unit_on_t0"].flag() and second_start < tiers[-1]["lag"].integer():
        notes.assume(
            "A unit that begins offline pays for a second start by the time since its latest stop; before its "
            "coldest lag, pglib-uc's own model may charge a colder start"
        )
    if tiers[0]["lag"].integer() > down:
        notes.warn(
            f"{tiers[0].place}: lag exceeds time_down_minimum. An earlier start pays this cost too, where pglib-uc's "
            "own model may charge a colder one."
        )


def _cost_points(curve: JsonNode, pmin: float, pmax: float, notes: Notes) -> list[Point]:
    """Return the lower convex hull of the cost points, since pglib-uc allows any convex combination of them."""
    items = curve.items()
    if not items:
        raise curve.fault("the list is empty. Give the cost at power_output_minimum and at power_output_maximum.")
    points = [(item["mw"].number(), item["cost"].number()) for item in items]
    for at, limit, name in ((0, pmin, "minimum"), (-1, pmax, "maximum")):
        if not math.isclose(points[at][0], limit, abs_tol=TOLERANCE_MW):
            raise items[at]["mw"].fault(f"the curve ends at {points[at][0]:g}, not at power_output_{name}. Match them.")
        points[at] = (limit, points[at][1])
    for item, (left, right) in zip(items[1:], pairwise(points), strict=True):
        if right[0] < left[0] - TOLERANCE_MW:
            raise item["mw"].fault(f"{right[0]:g} is below the point before. List the points in rising order.")
    points = sorted((min(max(mw, pmin), pmax), cost) for mw, cost in points)
    hull = _lower_hull(points)
    mw, cost = np.transpose(points)
    if len(hull) < len(points) and (cost - np.interp(mw, *np.transpose(hull))).max() > COST_TOLERANCE:
        notes.warn(f"{curve.place} is not convex. As in pglib-uc's own model, points above its hull are not used.")
    return hull


def _lower_hull(points: list[Point]) -> list[Point]:
    # These slopes are exactly the offer prices, so rounding error cannot make the offer curve decrease.
    hull = points[:1]
    for point in points[1:]:
        if point[0] > hull[-1][0]:
            while len(hull) > 1 and _slope(hull[-1], point) <= _slope(hull[-2], hull[-1]):
                hull.pop()
            hull.append(point)
    return hull


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
