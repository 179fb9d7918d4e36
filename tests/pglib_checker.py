"""Check a result folder against a pglib-uc instance, by the equations of the library's MODEL.tex.

It shares no code with mkt. Faults carry the equations' labels, and symbols are those of MODEL.tex: `u`, `v` and `w`
are on, start and stop, `p` is output above the minimum and `r` is reserve. Lists run from t = 0, the initial state.
"""

import csv
import json
import math
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

TOLERANCE_MW = 1e-4


class Fault(NamedTuple):
    constraint: str
    resource: str
    interval: int
    excess: float


class Verdict(NamedTuple):
    faults: list[Fault]
    cost: float


def check(instance: Path, result: Path) -> Verdict:
    """Return each constraint that the result violates, and what its schedule costs."""
    case = json.loads(Path(instance).read_text(encoding="utf-8"))
    hours = range(1, case["time_periods"] + 1)
    mw, on, faults = _read(result)
    faults += _completeness(case, hours, mw, on)
    if faults:
        return Verdict(faults, math.nan)
    cost = 0.0
    excesses = list(_system(case, hours, mw))
    for name, unit in case["thermal_generators"].items():
        u = [unit["unit_on_t0"], *(on.get((name, t), 1) for t in hours)]
        output = [unit["power_output_t0"] * u[0], *(mw[name, t, "energy"] for t in hours)]
        p = [total - unit["power_output_minimum"] * status for total, status in zip(output, u, strict=True)]
        r = [0.0, *(mw.get((name, t, "spin"), 0.0) for t in hours)]
        v = [0, *(max(u[t] - u[t - 1], 0) for t in hours)]
        w = [0, *(max(u[t - 1] - u[t], 0) for t in hours)]
        rows = [*_status(unit, hours, u, v, w), *_output(unit, hours, u, v, w, p, r)]
        excesses += [(label, name, t, excess) for label, t, excess in rows]
        cost += sum(_production_cost(unit, p[t]) for t in hours if u[t])
        cost += sum(_startup_cost(unit, t, w) for t in hours if v[t])
    return Verdict([Fault(*row) for row in excesses if row[-1] > TOLERANCE_MW], cost)


def _read(result):
    mw, on, faults = {}, {}, []
    for file, column, cells in (("schedule.csv", "mw", mw), ("commitment.csv", "on", on)):
        with (Path(result) / file).open(encoding="utf-8", newline="") as lines:
            for row in csv.DictReader(lines):
                key = (row["resource"], int(row["interval"]), *([row["product"]] if column == "mw" else []))
                if key in cells:
                    faults.append(Fault("RepeatedRow", *key[:2], 1))
                cells[key] = float(row[column] or "nan")
                if not (math.isfinite(cells[key]) if column == "mw" else cells[key] in (0, 1)):
                    faults.append(Fault("Domain", *key[:2], 1))
    return mw, on, faults


def _completeness(case, hours, mw, on):
    thermal, renewable = case["thermal_generators"], case["renewable_generators"]
    names = thermal | renewable
    faults = [Fault("MissingRow", name, t, 1) for name in names for t in hours if (name, t, "energy") not in mw]
    for name, unit in thermal.items():
        costs = [unit["piecewise_production"][0]["cost"], *(tier["cost"] for tier in unit["startup"])]
        if not unit["must_run"] or unit["power_output_minimum"] or any(costs):
            faults += [Fault("MissingRow", name, t, 1) for t in hours if (name, t) not in on]
    for (name, t, product), value in mw.items():
        offered = product == "energy" or (product == "spin" and name in thermal)
        if name not in names or t not in hours or (not offered and abs(value) > TOLERANCE_MW):
            faults.append(Fault("UnknownRow", name, t, 1))
    return faults


def _system(case, hours, mw):
    """Yield each constraint as its label, resource, hour and left side less right side."""
    thermal, renewable = case["thermal_generators"], case["renewable_generators"]
    for t in hours:
        yield "UCDemand", "", t, abs(sum(mw[name, t, "energy"] for name in thermal | renewable) - case["demand"][t - 1])
        yield "UCReserves", "", t, case["reserves"][t - 1] - sum(mw.get((name, t, "spin"), 0) for name in thermal)
        for name, unit in renewable.items():
            yield "WindLimit", name, t, unit["power_output_minimum"][t - 1] - mw[name, t, "energy"]
            yield "WindLimit", name, t, mw[name, t, "energy"] - unit["power_output_maximum"][t - 1]


def _status(unit, hours, u, v, w):
    up, down = min(unit["time_up_minimum"], len(hours)), min(unit["time_down_minimum"], len(hours))
    for t in hours:
        yield "MustRun", t, unit["must_run"] - u[t]
        if u[0] and t <= unit["time_up_minimum"] - unit["time_up_t0"]:
            yield "initialUpRequirement", t, 1 - u[t]
        if not u[0] and t <= unit["time_down_minimum"] - unit["time_down_t0"]:
            yield "initialDownRequirement", t, u[t]
        if t >= up:
            yield "Startup", t, sum(v[t - up + 1 : t + 1]) - u[t]
        if t >= down:
            yield "Shutdown", t, sum(w[t - down + 1 : t + 1]) - (1 - u[t])


def _output(unit, hours, u, v, w, p, r):
    span = unit["power_output_maximum"] - unit["power_output_minimum"]
    start_cut = max(unit["power_output_maximum"] - unit["ramp_startup_limit"], 0)
    stop_cut = max(unit["power_output_maximum"] - unit["ramp_shutdown_limit"], 0)
    for t in hours:
        first = "Init" if t == 1 else ""
        yield "NonNegative", t, -min(p[t], r[t])
        yield "MaxOutput1", t, p[t] + r[t] - (span * u[t] - start_cut * v[t])
        yield f"MaxOutput2{first}", t - 1, p[t - 1] + r[t - 1] - (span * u[t - 1] - stop_cut * w[t])
        yield f"RampUp{first}", t, p[t] + r[t] - p[t - 1] - unit["ramp_up_limit"]
        yield f"RampDown{first}", t, p[t - 1] - p[t] - unit["ramp_down_limit"]


def _production_cost(unit, above_minimum):
    """The cheapest mix of points that gives the output. A vertex of that linear program mixes at most two."""
    curve = unit["piecewise_production"]
    points = [(point["mw"] - curve[0]["mw"], point["cost"]) for point in curve]
    x = min(max(above_minimum, 0), points[-1][0])
    mixes = [c0 + (c1 - c0) * (x - x0) / (x1 - x0) for (x0, c0), (x1, c1) in combinations(points, 2) if x0 < x < x1]
    return min(mixes + [cost for at, cost in points if at == x])


def _startup_cost(unit, t, w):
    """The cheapest category that STIInit and STISelect leave open. The coldest always is."""
    tiers = unit["startup"]
    costs = [tiers[-1]["cost"]]
    for tier, colder in pairwise(tiers):
        if t >= colder["lag"]:
            allowed = any(w[t - i] for i in range(tier["lag"], colder["lag"]))
        else:
            allowed = t < colder["lag"] - unit["time_down_t0"] + 1
        if allowed:
            costs.append(tier["cost"])
    return min(costs)
