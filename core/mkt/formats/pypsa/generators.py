"""PyPSA's generators as resources. Every quantity is multiplied by `sign`, to be an injection in MW."""

import numpy as np

from mkt.case.tables import ENERGY
from mkt.formats.pypsa.file import Component, Floats, Mask, varies
from mkt.formats.pypsa.rows import Rows, changing, given, scaled, steady

TOLERANCE_MW = 1e-6


def add_generators(units: Component, rows: Rows) -> None:
    """Add the resources, with their offers and limits."""
    names, sign = rows.claim(units, "resource"), units["sign"]
    units.refuse((sign == 0) | np.isinf(sign), "sign", "it cannot be 0 or infinite. Give 1 or -1.")
    low, high, status = _output_range(units, rows)
    linear, square = units.series("marginal_cost") / sign, quadratic_cost(units) / sign**2
    committed = units.only(units["committable"] != 0)
    committed.refuse(committed["p_nom_mod"] > 0, "p_nom_mod", "mkt does not commit modules. Give a generator for each.")
    stand_by = units.series("stand_by_cost") * (units["committable"] != 0)
    at_minimum = given(stand_by + low * (linear + low * square), stand_by.any(axis=0))
    columns = {
        "resource": names,
        "bus": units.text("bus"),
        "kind": "generator",
        "fuel": np.where(units.text("carrier") == "", np.array(None), units.text("carrier")),
        "min_mw": low.min(axis=0),
        "max_mw": high.max(axis=0),
        "must_run": units["committable"] == 0,
        "min_load_cost": steady(at_minimum),
    }
    rows.add("resources", units, columns | _commitment(units, rows.hours) | _ramps(units, low, rows))
    limits = {
        "min_mw": changing(low),
        "max_mw": changing(high),
        "status": status,
        "min_load_cost": changing(at_minimum),
    }
    rows.add_series("availability", units, {"resource": names}, limits)
    offer = block(linear, square, low.min(axis=0).clip(max=0), high.max(axis=0).clip(min=0))
    rows.add_series("offers", units, {"resource": names, "product": ENERGY}, offer)
    least, most = np.sort([units["e_sum_min"] * sign, units["e_sum_max"] * sign], axis=0)
    units.refuse(units["e_sum_min"] > units["e_sum_max"], "e_sum_max", "it is below e_sum_min. Correct one of them.")
    energy = {"resource": names, "min_mwh": given(least, least > -np.inf), "max_mwh": given(most, most < np.inf)}
    rows.add("energy_limits", units, energy, (least > -np.inf) | (most < np.inf))


def quadratic_cost(component: Component) -> Floats:
    """Return the coefficient of the square."""
    square = component.series("marginal_cost_quadratic")
    component.refuse(square < 0, "marginal_cost_quadratic", "the cost is not convex. Give 0 or more.")
    return square


def block(linear: Floats, square: Floats, start: Floats | float, end: Floats) -> dict[str, Floats]:
    """Return the one block, from `start` to `end` MW, whose price is the slope of a quadratic cost."""
    return {
        "up_to_mw": np.broadcast_to(end, linear.shape),
        "price": linear + 2 * square * end,
        "start_price": given(linear + 2 * square * start, (square != 0) & (end > start)),
    }


def _output_range(units: Component, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """Return the least and greatest injection while on, and the status where the file leaves no choice."""
    size, sign, committable = units["p_nom"], units["sign"], units["committable"] != 0
    low, high = (scaled(size, units.series(f"p_{end}_pu")) for end in ("min", "max"))
    crossed = low > high + TOLERANCE_MW
    units.refuse(crossed & ~committable, "p_max_pu", "it is below p_min_pu. Correct one of them.")
    point = units.series("p_set")
    within = (point >= low - TOLERANCE_MW) & (point <= high + TOLERANCE_MW)
    off = committable & np.where(np.isnan(point), crossed, (point == 0) & ~within)
    units.refuse(~np.isnan(point) & ~within & ~off, "p_set", "it is outside p_min_pu and p_max_pu. Correct it.")
    low, high = np.where(within, point, low), np.where(within, point, np.maximum(low, high))
    low, high = np.sort(rows.finite(units, np.concatenate([low, high]) * sign).reshape(2, *low.shape), axis=0)
    advice = "mkt cannot switch off a generator that consumes. Make it not committable, or its range not negative."
    units.refuse(committable & (low < 0), "committable", advice)
    return low + 0.0, high + 0.0, given(~off, off | (committable & within & (point != 0)))


def _commitment(units: Component, hours: float) -> dict[str, Floats]:
    committable = units["committable"] != 0
    columns = {}
    for column, attribute, scale in (
        ("startup_cost", "start_up_cost", 1.0),
        ("shutdown_cost", "shut_down_cost", 1.0),
        ("min_up_h", "min_up_time", hours),
        ("min_down_h", "min_down_time", hours),
    ):
        values = np.zeros(len(units))
        values[committable] = units.only(committable)[attribute]
        units.refuse(values < 0, attribute, "it is below 0. Give 0 or more.")
        columns[column] = given(values * scale, values > 0)
    # With neither time given, PyPSA takes the unit as off with no minimum time left to run.
    down = np.where(units["down_time_before"] > 0, units["down_time_before"], units["min_down_time"].clip(min=1))
    before = np.where(_was_on(units), units["up_time_before"].clip(min=1), -down)
    return columns | {"initial_status_h": given(before * hours, committable | ~np.isnan(units["p_init"]))}


def _was_on(units: Component) -> Mask:
    on: Mask = (units["committable"] == 0) | ((units["down_time_before"] <= 0) & (units["up_time_before"] > 0))
    return on


def _ramps(units: Component, low: Floats, rows: Rows) -> dict[str, Floats]:
    sign, committable = units["sign"], units["committable"] != 0
    (up, start), (down, stop) = _ramp_pair(units, "up", "start_up"), _ramp_pair(units, "down", "shut_down")
    _warn_of_floors(units, committable & (np.fmax(start - up, stop - down) > low.min(axis=0) + TOLERANCE_MW), rows)
    minutes = rows.hours * 60
    return {
        "ramp_up_mw_per_min": np.where(sign > 0, up, down) / minutes,
        "ramp_down_mw_per_min": np.where(sign > 0, down, up) / minutes,
        "startup_mw": given(np.where(sign > 0, start, stop), committable),
        "shutdown_mw": given(np.where(sign > 0, stop, start), committable),
        "initial_mw": given(units["p_init"] * sign, _was_on(units) & ~(np.isnan(up) & np.isnan(down))),
    }


def _ramp_pair(units: Component, way: str, switch: str) -> tuple[Floats, Floats]:
    """Return MW a snapshot while on, and beside a start or stop. Where only one is given, the other is `p_nom`."""
    running, switching = units.series(f"ramp_limit_{way}"), units[f"ramp_limit_{switch}"]
    units.refuse(varies(running), f"ramp_limit_{way}", "mkt cannot vary this by snapshot. Give one value.")
    shares = np.array([running[0], switching])
    mw = scaled(units["p_nom"] * abs(units["sign"]), np.where(np.isnan(shares), 1.0, shares))
    mw = given(mw, ~np.isnan(shares).all(axis=0) & np.isfinite(mw))
    return mw[0], mw[1]


def _warn_of_floors(units: Component, floored: Mask, rows: Rows) -> None:
    """PyPSA's row for ramping up also holds across a stop, and that for ramping down across a start."""
    if names := units.named(floored):
        rows.notes.warn(
            f"{units.origin}, row {names}: PyPSA also keeps output above ramp_limit_start_up less ramp_limit_up before "
            "a stop, and above ramp_limit_shut_down less ramp_limit_down after a start. mkt takes these limits only "
            "as caps, so its cost may be lower."
        )
