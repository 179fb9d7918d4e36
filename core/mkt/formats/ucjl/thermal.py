"""A thermal unit of UnitCommitment.jl, with the repairs that the package makes on reading one."""

import math

import numpy as np

from mkt.case.tables import ENERGY
from mkt.formats.tabular.json_fields import JsonNode
from mkt.formats.ucjl.fields import FieldReader, Row, Rows, Values, distinct_steps, varies, varying_rows

CURVE_MW, CURVE_COST = "Production cost curve (MW)", "Production cost curve ($)"
DELAYS, START_COSTS = "Startup delays (h)", "Startup costs ($)"
RAMP_UP, RAMP_DOWN = "Ramp up limit (MW)", "Ramp down limit (MW)"
STARTUP, SHUTDOWN = "Startup limit (MW)", "Shutdown limit (MW)"
UPTIME, DOWNTIME = "Minimum uptime (h)", "Minimum downtime (h)"
STATUS, POWER = "Initial status (h)", "Initial power (MW)"
MUST_RUN, FIXED = "Must run?", "Commitment status"
FIELDS = (
    *("Bus", "Type", CURVE_MW, CURVE_COST, DELAYS, START_COSTS, RAMP_UP, RAMP_DOWN, STARTUP, SHUTDOWN),
    *(UPTIME, DOWNTIME, STATUS, POWER, MUST_RUN, FIXED),
)
UNLIMITED_MW = 1e6
# The package's own tolerances.
PRICE_TOLERANCE, INITIAL_MW_TOLERANCE = 1e-5, 1e-3


def thermal(unit: JsonNode, reader: FieldReader) -> Rows:
    """Return a unit's rows, without its name and its offers of reserve."""
    mw, cost = _curve(unit, reader)
    pmin, pmax, min_load_cost = mw[0], mw[-1], cost[0] * reader.per_hour
    must_run = reader.flags(unit, MUST_RUN, default=False)
    resource = {
        "kind": "generator",
        "min_mw": pmin.min(),
        "max_mw": pmax.max(),
        "must_run": bool(must_run.all()),
        "min_load_cost": min_load_cost[0],
        "min_up_h": reader.number(unit, UPTIME, 1),
        "min_down_h": reader.number(unit, DOWNTIME, 1),
        **_limits(unit, pmin.max(), reader),
        **_initial_state(unit, reader),
    }
    _warn_of_ramp_differences(resource, pmin, reader)
    limits = varying_rows(min_mw=pmin, max_mw=pmax, min_load_cost=min_load_cost)
    return {
        "resources": [resource],
        "offers": _offers(unit, mw, cost, reader),
        "startup_costs": _startup_costs(unit, resource["min_down_h"], reader),
        "availability": _with_statuses(limits, _statuses(unit, must_run.tolist(), reader)),
    }


def _curve(unit: JsonNode, reader: FieldReader) -> tuple[Values, Values]:
    """Return MW and total cost, over (point, step)."""
    points, costs = unit[CURVE_MW].items(), unit[CURVE_COST].items()
    if not points or len(points) != len(costs):
        raise unit[CURVE_COST].fault(f"it has {len(costs)} points and the MW have {len(points)}. Give a cost for each.")
    mw = np.array([reader.values(point, 0) for point in points])
    cost = np.array([reader.values(point) for point in costs])
    widths = np.diff(mw, axis=0)
    if (wrong := (widths < 0) | ((widths == 0) & (np.diff(cost, axis=0) != 0))).any():
        raise points[wrong.any(axis=1).argmax() + 1].fault("the value is not above the point before. List them rising.")
    return mw, cost


def _offers(unit: JsonNode, mw: Values, cost: Values, reader: FieldReader) -> list[Row]:
    rows = []
    for at, interval in distinct_steps(*mw, *cost):
        widths = np.diff(mw[:, at])
        slopes = np.diff(cost[:, at])[widths > 0] / widths[widths > 0]
        prices = np.maximum.accumulate(slopes)
        if (prices > slopes + PRICE_TOLERANCE).any():
            reader.notes.warn(
                f"{unit[CURVE_COST].place} is not convex. As in UnitCommitment.jl, a block that is cheaper than the "
                "one before takes that one's price."
            )
        blocks = list(zip(mw[1:, at][widths > 0], prices * reader.per_hour, strict=True)) or [(mw[-1, at], 0.0)]
        rows += [{"product": ENERGY, "interval": interval, "up_to_mw": end, "price": price} for end, price in blocks]
    return rows


def _limits(unit: JsonNode, pmin: float, reader: FieldReader) -> Row:
    given = (unit[key].limit() if key in unit else math.inf for key in (RAMP_UP, RAMP_DOWN, STARTUP, SHUTDOWN))
    up, down, startup_mw, shutdown_mw = (limit if limit < UNLIMITED_MW else math.nan for limit in given)
    if startup_mw < pmin:
        reader.notes.warn(f"{unit[STARTUP].place} is below the minimum. As in UnitCommitment.jl, it becomes {pmin:g}.")
    return {
        "ramp_up_mw_per_min": up / reader.minutes,
        "ramp_down_mw_per_min": down / reader.minutes,
        "startup_mw": pmin if startup_mw < pmin else startup_mw,
        "shutdown_mw": shutdown_mw,
    }


def _initial_state(unit: JsonNode, reader: FieldReader) -> Row:
    if STATUS not in unit and POWER not in unit:
        reader.notes.warn(
            f"{reader.origin}: some units have no {STATUS}, so their first interval is free of start-up costs and "
            "ramp limits. UnitCommitment.jl would have to generate initial conditions first."
        )
        return {}
    hours, output = unit[STATUS].number(), unit[POWER].number(-INITIAL_MW_TOLERANCE)
    if hours == 0:
        raise unit[STATUS].fault("0 is neither on nor off. Give hours on, or hours off as a negative number.")
    if hours < 0 and output > INITIAL_MW_TOLERANCE:
        raise unit[POWER].fault(f"the unit is off, by its {STATUS}. Give 0.")
    return {"initial_status_h": hours, "initial_mw": max(output, 0.0) if hours > 0 else 0.0}


def _warn_of_ramp_differences(resource: Row, pmin: Values, reader: FieldReader) -> None:
    startup_mw = np.fmin(resource["startup_mw"], resource["max_mw"])
    slow = pmin[0] + resource["ramp_up_mw_per_min"] * reader.minutes < startup_mw - INITIAL_MW_TOLERANCE
    if slow and resource.get("initial_status_h", 0) < 0:
        reader.notes.warn(
            f"A unit that starts in the first interval reaches at most its minimum plus its {RAMP_UP}, as in any "
            f"other. There UnitCommitment.jl applies only the {STARTUP}."
        )
    if varies(pmin) and not np.isnan([resource["ramp_up_mw_per_min"], resource["ramp_down_mw_per_min"]]).all():
        reader.notes.warn(
            "A unit's ramp limits also hold when it starts or stops as its minimum changes. There UnitCommitment.jl "
            "applies only the start-up and shut-down limits."
        )


def _startup_costs(unit: JsonNode, min_down_h: float, reader: FieldReader) -> list[Row]:
    if DELAYS not in unit and START_COSTS not in unit:
        reader.assume(START_COSTS, [0])
    delays = [item.number(0) for item in unit[DELAYS].items()] if DELAYS in unit else [1.0]
    costs = [item.number(0) for item in unit[START_COSTS].items()] if START_COSTS in unit else [0.0]
    if not delays or len(delays) != len(costs):
        raise unit.fault(f"{DELAYS} has {len(delays)} values and {START_COSTS} has {len(costs)}. Give them in pairs.")
    tiers = [(delays[0], costs[0])]
    for delay, cost in zip(delays[1:], costs[1:], strict=True):
        last_delay, last_cost = tiers[-1]
        tiers.append((delay if delay > last_delay else last_delay + 1 / reader.per_hour, max(cost, last_cost)))
        if tiers[-1] != (delay, cost):
            reader.notes.warn(
                f"{unit.place}: {DELAYS} must rise and {START_COSTS} must not fall. As in UnitCommitment.jl, they "
                "are raised until they do."
            )
    if tiers[0][1] < tiers[-1][1] and delays[0] > max(min_down_h, 1 / reader.per_hour):
        reader.notes.warn(
            f"{unit[DELAYS].place} begin after the {DOWNTIME}. An earlier start pays the first cost, where "
            "UnitCommitment.jl may charge the last."
        )
    return [{"offline_h": delay, "cost": cost} for delay, cost in tiers] if tiers[-1][1] else []


def _statuses(unit: JsonNode, must_run: list[bool], reader: FieldReader) -> dict[int, bool]:
    """Return the fixed commitment by interval. A unit that must run in every interval uses `must_run` instead."""
    fixed = {} if all(must_run) else {interval: True for interval, on in enumerate(must_run, 1) if on}
    for interval, item in enumerate(reader.per_step(unit[FIXED]) if FIXED in unit else [], 1):
        if item.value is not None:
            if must_run[interval - 1] and not item.flag():
                raise item.fault(f"the unit is fixed off where {MUST_RUN} is true. Correct one of them.")
            fixed[interval] = item.flag()
    return fixed


def _with_statuses(limits: list[Row], statuses: dict[int, bool]) -> list[Row]:
    rows = {row["interval"]: row for row in limits}
    for interval, status in statuses.items():
        rows.setdefault(interval, {"interval": interval})["status"] = status
    return list(rows.values())
