"""Convert PyPSA's generators to resources. Quantities are multiplied by `sign` to give injections in MW."""

import numpy as np

from mkt.case.tables import ENERGY
from mkt.formats.pypsa.components import Component, Floats, Mask, varies
from mkt.formats.pypsa.table_builder import TableBuilder, from_per_unit, nan_unless, static_values, varying_values

TOLERANCE_MW = 1e-6


def add_generators(units: Component, builder: TableBuilder) -> None:
    """Add the resources, with their offers and limits."""
    names, sign = builder.unique_names(units, "resource"), units["sign"]
    units.refuse((sign == 0) | np.isinf(sign), "sign", "the sign cannot be 0 or infinite. Give 1 or -1.")
    low, high, status = _output_range(units, builder)
    linear, quadratic = units.series("marginal_cost") / sign, quadratic_cost(units) / sign**2
    committed = units.subset(units["committable"] != 0)
    committed.refuse(committed["p_nom_mod"] > 0, "p_nom_mod", "mkt does not commit modules. Give a generator for each.")
    stand_by = units.series("stand_by_cost") * (units["committable"] != 0)
    min_load_cost = nan_unless(stand_by + low * (linear + low * quadratic), stand_by.any(axis=0))
    columns = {
        "resource": names,
        "bus": units.text("bus"),
        "kind": "generator",
        "fuel": np.where(units.text("carrier") == "", np.array(None), units.text("carrier")),
        "min_mw": low.min(axis=0),
        "max_mw": high.max(axis=0),
        "must_run": units["committable"] == 0,
        "min_load_cost": static_values(min_load_cost),
    }
    builder.add("resources", units, columns | _commitment(units, builder.hours) | _ramps(units, low, builder))
    limits = {
        "min_mw": varying_values(low),
        "max_mw": varying_values(high),
        "status": status,
        "min_load_cost": varying_values(min_load_cost),
    }
    builder.add_series("availability", units, {"resource": names}, limits)
    offer = offer_block(linear, quadratic, low.min(axis=0).clip(max=0), high.max(axis=0).clip(min=0))
    builder.add_series("offers", units, {"resource": names, "product": ENERGY}, offer)
    minimum, maximum = np.sort([units["e_sum_min"] * sign, units["e_sum_max"] * sign], axis=0)
    units.refuse(
        units["e_sum_min"] > units["e_sum_max"], "e_sum_max", "the value is below e_sum_min. Correct one of them."
    )
    energy = {
        "resource": names,
        "min_mwh": nan_unless(minimum, minimum > -np.inf),
        "max_mwh": nan_unless(maximum, maximum < np.inf),
    }
    builder.add("energy_limits", units, energy, (minimum > -np.inf) | (maximum < np.inf))


def quadratic_cost(component: Component) -> Floats:
    """Return `marginal_cost_quadratic`, checking that the cost is convex."""
    quadratic = component.series("marginal_cost_quadratic")
    component.refuse(quadratic < 0, "marginal_cost_quadratic", "the cost is not convex. Give 0 or more.")
    return quadratic


def offer_block(linear: Floats, quadratic: Floats, start: Floats | float, end: Floats) -> dict[str, Floats]:
    """Return the sloped offer block, from `start` to `end` MW, that is the marginal cost of a quadratic cost."""
    return {
        "up_to_mw": np.broadcast_to(end, linear.shape),
        "price": linear + 2 * quadratic * end,
        "start_price": nan_unless(linear + 2 * quadratic * start, (quadratic != 0) & (end > start)),
    }


def _output_range(units: Component, builder: TableBuilder) -> tuple[Floats, Floats, Floats]:
    """Return the minimum and maximum injection while on, and the status where the file fixes the commitment."""
    size, sign, committable = units["p_nom"], units["sign"], units["committable"] != 0
    low, high = (from_per_unit(size, units.series(f"p_{end}_pu")) for end in ("min", "max"))
    crossed = low > high + TOLERANCE_MW
    units.refuse(crossed & ~committable, "p_max_pu", "the value is below p_min_pu. Correct one of them.")
    set_point = units.series("p_set")
    within = (set_point >= low - TOLERANCE_MW) & (set_point <= high + TOLERANCE_MW)
    off = committable & np.where(np.isnan(set_point), crossed, (set_point == 0) & ~within)
    units.refuse(
        ~np.isnan(set_point) & ~within & ~off, "p_set", "the value is outside p_min_pu and p_max_pu. Correct it."
    )
    low, high = np.where(within, set_point, low), np.where(within, set_point, np.maximum(low, high))
    low, high = np.sort(
        builder.replace_infinite(units, np.concatenate([low, high]) * sign).reshape(2, *low.shape), axis=0
    )
    advice = "mkt cannot switch off a generator that consumes. Make it not committable, or its range not negative."
    units.refuse(committable & (low < 0), "committable", advice)
    return low + 0.0, high + 0.0, nan_unless(~off, off | (committable & within & (set_point != 0)))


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
        values[committable] = units.subset(committable)[attribute]
        units.refuse(values < 0, attribute, "the value is below 0. Give 0 or more.")
        columns[column] = nan_unless(values * scale, values > 0)
    # With neither time given, PyPSA takes the unit as off with no minimum time left to run.
    down = np.where(units["down_time_before"] > 0, units["down_time_before"], units["min_down_time"].clip(min=1))
    before = np.where(_was_on(units), units["up_time_before"].clip(min=1), -down)
    return columns | {"initial_status_h": nan_unless(before * hours, committable | ~np.isnan(units["p_init"]))}


def _was_on(units: Component) -> Mask:
    on: Mask = (units["committable"] == 0) | ((units["down_time_before"] <= 0) & (units["up_time_before"] > 0))
    return on


def _ramps(units: Component, low: Floats, builder: TableBuilder) -> dict[str, Floats]:
    sign, committable = units["sign"], units["committable"] != 0
    (up, start), (down, stop) = _ramp_pair(units, "up", "start_up"), _ramp_pair(units, "down", "shut_down")
    _warn_of_implied_minimums(
        units, committable & (np.fmax(start - up, stop - down) > low.min(axis=0) + TOLERANCE_MW), builder
    )
    minutes = builder.hours * 60
    return {
        "ramp_up_mw_per_min": np.where(sign > 0, up, down) / minutes,
        "ramp_down_mw_per_min": np.where(sign > 0, down, up) / minutes,
        "startup_mw": nan_unless(np.where(sign > 0, start, stop), committable),
        "shutdown_mw": nan_unless(np.where(sign > 0, stop, start), committable),
        "initial_mw": nan_unless(units["p_init"] * sign, _was_on(units) & ~(np.isnan(up) & np.isnan(down))),
    }


def _ramp_pair(units: Component, direction: str, transition: str) -> tuple[Floats, Floats]:
    """Return the ramp limit and the start-up or shut-down limit, in MW per snapshot.

    If only one of the two is given, the other is `p_nom`.
    """
    running, at_transition = units.series(f"ramp_limit_{direction}"), units[f"ramp_limit_{transition}"]
    units.refuse(varies(running), f"ramp_limit_{direction}", "mkt cannot vary this by snapshot. Give one value.")
    shares = np.array([running[0], at_transition])
    mw = from_per_unit(units["p_nom"] * abs(units["sign"]), np.where(np.isnan(shares), 1.0, shares))
    mw = nan_unless(mw, ~np.isnan(shares).all(axis=0) & np.isfinite(mw))
    return mw[0], mw[1]


def _warn_of_implied_minimums(units: Component, affected: Mask, builder: TableBuilder) -> None:
    """Warn where PyPSA's ramp-up constraint also binds across a stop, or its ramp-down constraint across a start."""
    if names := units.names_where(affected):
        builder.notes.warn(
            f"{units.origin}, row {names}: PyPSA also keeps output above ramp_limit_start_up less ramp_limit_up before "
            "a stop, and above ramp_limit_shut_down less ramp_limit_down after a start. mkt takes these limits only "
            "as caps, so its cost may be lower."
        )
