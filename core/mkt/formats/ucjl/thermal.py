"""A thermal unit of UnitCommitment.jl, with the repairs that the package makes on reading one."""

import math

import numpy as np

from mkt.case.tables import ENERGY
from mkt.formats.tabular.json_fields import Node
from mkt.formats.ucjl.fields import Reader, Row, Rows, Values, changing, steps, varies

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
NOISE_PRICE, NOISE_INITIAL_MW = 1e-5, 1e-3


def thermal(unit: Node, reader: Reader) -> Rows:
    """Return a unit's rows, without its name and its offers of reserve."""
    mw, cost = _curve(unit, reader)
    low, high, at_minimum = mw[0], mw[-1], cost[0] * reader.per_hour
    must_run = reader.flags(unit, MUST_RUN, default=False)
    resource = {
        "kind": "generator",
        "min_mw": low.min(),
        "max_mw": high.max(),
        "must_run": bool(must_run.all()),
        "min_load_cost": at_minimum[0],
        "min_up_h": reader.number(unit, UPTIME, 1),
        "min_down_h": reader.number(unit, DOWNTIME, 1),
        **_limits(unit, low.max(), reader),
        **_initial_state(unit, reader),
    }
    _note_ramp_departures(resource, low, reader)
    limits = changing(min_mw=low, max_mw=high, min_load_cost=at_minimum)
    return {
        "resources": [resource],
        "offers": _offers(unit, mw, cost, reader),
        "startup_costs": _startup_costs(unit, resource["min_down_h"], reader),
        "availability": _with_statuses(limits, _statuses(unit, must_run.tolist(), reader)),
    }


def _curve(unit: Node, reader: Reader) -> tuple[Values, Values]:
    """Return MW and total cost, over (point, step)."""
    points, costs = unit[CURVE_MW].items(), unit[CURVE_COST].items()
    if not points or len(points) != len(costs):
        raise unit[CURVE_COST].fault(f"it has {len(costs)} points and the MW have {len(points)}. Give a cost for each.")
    mw = np.array([reader.values(point, 0) for point in points])
    cost = np.array([reader.values(point) for point in costs])
    widths = np.diff(mw, axis=0)
    if (wrong := (widths < 0) | ((widths == 0) & (np.diff(cost, axis=0) != 0))).any():
        raise points[wrong.any(axis=1).argmax() + 1].fault("it is not above the point before. List them rising.")
    return mw, cost


def _offers(unit: Node, mw: Values, cost: Values, reader: Reader) -> list[Row]:
    rows = []
    for at, interval in steps(*mw, *cost):
        widths = np.diff(mw[:, at])
        slopes = np.diff(cost[:, at])[widths > 0] / widths[widths > 0]
        prices = np.maximum.accumulate(slopes)
        if (prices > slopes + NOISE_PRICE).any():
            reader.notes.warn(
                f"{unit[CURVE_COST].place} is not convex. As in UnitCommitment.jl, a block that is cheaper than the "
                "one before takes that one's price."
            )
        blocks = list(zip(mw[1:, at][widths > 0], prices * reader.per_hour, strict=True)) or [(mw[-1, at], 0.0)]
        rows += [{"product": ENERGY, "interval": interval, "up_to_mw": end, "price": price} for end, price in blocks]
    return rows


def _limits(unit: Node, low: float, reader: Reader) -> Row:
    given = (unit[key].limit() if key in unit else math.inf for key in (RAMP_UP, RAMP_DOWN, STARTUP, SHUTDOWN))
    up, down, first, last = (limit if limit < UNLIMITED_MW else math.nan for limit in given)
    if first < low:
        reader.notes.warn(f"{unit[STARTUP].place} is below the minimum. As in UnitCommitment.jl, it becomes {low:g}.")
    return {
        "ramp_up_mw_per_min": up / reader.minutes,
        "ramp_down_mw_per_min": down / reader.minutes,
        "startup_mw": low if first < low else first,
        "shutdown_mw": last,
    }


def _initial_state(unit: Node, reader: Reader) -> Row:
    if STATUS not in unit and POWER not in unit:
        reader.notes.warn(
            f"{reader.origin}: some units have no {STATUS}, so their first interval is free of start-up costs and "
            "ramp limits. UnitCommitment.jl would have to generate initial conditions first."
        )
        return {}
    hours, output = unit[STATUS].number(), unit[POWER].number(-NOISE_INITIAL_MW)
    if hours == 0:
        raise unit[STATUS].fault("0 is neither on nor off. Give hours on, or hours off as a negative number.")
    if hours < 0 and output > NOISE_INITIAL_MW:
        raise unit[POWER].fault(f"the unit is off, by its {STATUS}. Give 0.")
    return {"initial_status_h": hours, "initial_mw": max(output, 0.0) if hours > 0 else 0.0}


def _note_ramp_departures(resource: Row, low: Values, reader: Reader) -> None:
    first = np.fmin(resource["startup_mw"], resource["max_mw"])
    slow = low[0] + resource["ramp_up_mw_per_min"] * reader.minutes < first - NOISE_INITIAL_MW
    if slow and resource.get("initial_status_h", 0) < 0:
        reader.notes.warn(
            f"A unit that starts in the first interval reaches at most its minimum plus its {RAMP_UP}, as in any "
            f"other. There UnitCommitment.jl applies only the {STARTUP}."
        )
    if varies(low) and not np.isnan([resource["ramp_up_mw_per_min"], resource["ramp_down_mw_per_min"]]).all():
        reader.notes.warn(
            "A unit's ramp limits also hold when it starts or stops as its minimum changes. There UnitCommitment.jl "
            "applies only the start-up and shut-down limits."
        )


def _startup_costs(unit: Node, least_off_h: float, reader: Reader) -> list[Row]:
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
    if tiers[0][1] < tiers[-1][1] and delays[0] > max(least_off_h, 1 / reader.per_hour):
        reader.notes.warn(
            f"{unit[DELAYS].place} begin after the {DOWNTIME}. An earlier start pays the first cost, where "
            "UnitCommitment.jl may charge the last."
        )
    return [{"offline_h": delay, "cost": cost} for delay, cost in tiers] if tiers[-1][1] else []


def _statuses(unit: Node, must_run: list[bool], reader: Reader) -> dict[int, bool]:
    """Return the intervals in which the status is fixed, unless `must_run` of the resource says it."""
    fixed = {} if all(must_run) else {interval: True for interval, on in enumerate(must_run, 1) if on}
    for interval, item in enumerate(reader.each(unit[FIXED]) if FIXED in unit else [], 1):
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
