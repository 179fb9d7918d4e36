"""Convert PyPSA's lines and transformers to branches, and its links to HVDC links."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mkt.formats.pypsa.components import Component, Floats, Mask
from mkt.formats.pypsa.generators import TOLERANCE_MW
from mkt.formats.pypsa.line_types import LINE_COLUMNS, LINE_TYPES, TRANSFORMER_COLUMNS, TRANSFORMER_TYPES
from mkt.formats.pypsa.table_builder import TableBuilder, from_per_unit, nan_unless, varying_values

# PyPSA's per-unit values are on 1 MVA.
BASE_MVA = 100.0


def bus_positions(component: Component, attribute: str, buses: Component) -> np.ndarray:
    """Return the position, among the buses, of the bus that each member names in `attribute`."""
    positions = buses.static.index.get_indexer(pd.Index(component.text(attribute)))
    component.refuse(positions < 0, attribute, "there is no such bus. Correct the name, or add the bus.")
    return positions


def add_branches(network: Mapping[str, Component], builder: TableBuilder) -> None:
    """Add the lines and transformers."""
    buses, lines, transformers = network["buses"], network["lines"], network["transformers"]
    # Union-find parents of the groups of buses that zero-impedance branches join.
    parents = list(range(len(buses)))
    for component, (size, columns) in (
        (lines, _lines(lines, network["line_types"], buses)),
        (transformers, _transformers(transformers, network["transformer_types"])),
    ):
        names = builder.unique_names(component, "branch")
        is_ac = _is_ac(component, buses, builder)
        columns["reactance"] = np.where(is_ac, columns["reactance"], columns["resistance"])
        _refuse_zero_impedance_loops(component, columns["reactance"] == 0, buses, parents)
        limit = from_per_unit(size, component.series("s_max_pu"))
        component.refuse(limit < 0, "s_max_pu", "with s_nom, it gives a limit below 0. Correct one of them.")
        ends = {"branch": names, "from_bus": component.text("bus0"), "to_bus": component.text("bus1")}
        limits = {"limit_mw": nan_unless(limit.max(axis=0), np.isfinite(limit.max(axis=0))), "in_service": True}
        builder.add("branches", component, ends | columns | limits | _angle_limits(component, is_ac, builder))
        builder.add_series("branch_availability", component, {"branch": names}, {"limit_mw": varying_values(limit)})


def _type_parameters(
    component: Component, in_file: Component, standard: Mapping[str, Sequence[float]], columns: Sequence[str]
) -> tuple[Mask, dict[str, Floats]]:
    """Return a mask of the members that have a `type`, and the parameters of their types."""
    known = {
        **standard,
        **dict(zip(in_file.names, np.transpose([in_file[name] for name in columns]).tolist(), strict=True)),
    }
    names = component.text("type")
    typed = names != ""
    unknown = typed & np.array([name not in known for name in names], dtype=bool)
    component.refuse(
        unknown, "type", "the type is neither a standard type nor in the file. Correct it, or give x and r."
    )
    component.refuse(typed & (component["num_parallel"] <= 0), "num_parallel", "give a number above 0.")
    parameters = np.array([known.get(name, [np.nan] * len(columns)) for name in names], float).reshape(-1, len(columns))
    return typed, dict(zip(columns, parameters.T, strict=True))


def _lines(lines: Component, types: Component, buses: Component) -> tuple[Floats, dict[str, Any]]:
    typed, per_km = _type_parameters(lines, types, LINE_TYPES, LINE_COLUMNS)
    length, parallel = lines["length"], np.where(typed, lines["num_parallel"], 1.0)
    r, x = (np.where(typed, per_km[f"{part}_per_length"] * length / parallel, lines[part]) for part in "rx")
    b = np.where(typed, 2e-9 * np.pi * per_km["f_nom"] * per_km["c_per_length"] * length * parallel, lines["b"])
    base_ohms = buses["v_nom"][bus_positions(lines, "bus0", buses)] ** 2 / BASE_MVA
    impedance = {"reactance": x / base_ohms, "resistance": r / base_ohms, "charging": nan_unless(b * base_ohms, b != 0)}
    return lines["s_nom"], impedance | {"tap": 1.0, "shift_deg": 0.0}


def _transformers(transformers: Component, types: Component) -> tuple[Floats, dict[str, Any]]:
    advice = "mkt does not choose a phase shift. Make phase_shift_min and phase_shift_max equal."
    transformers.refuse(transformers["phase_shift_min"] < transformers["phase_shift_max"], "phase_shift_max", advice)
    typed, parameters = _type_parameters(transformers, types, TRANSFORMER_TYPES, TRANSFORMER_COLUMNS)
    parallel = np.where(typed, transformers["num_parallel"], 1.0)
    parameters["r"] = parameters["vscr"] / 100 / parallel
    parameters["x"] = np.sqrt(parameters["vsc"] ** 2 - parameters["vscr"] ** 2) / 100 / parallel
    parameters["tap_ratio"] = (
        1 + (transformers["tap_position"] - parameters["tap_neutral"]) * parameters["tap_step"] / 100
    )
    r, x, size, tap, side = (
        np.where(typed, parameters[name], transformers[name]) for name in ("r", "x", "s_nom", "tap_ratio", "tap_side")
    )
    by_series = transformers.static.index.isin(transformers.dynamic.get("phase_shift", pd.DataFrame()).columns)
    shift = np.where(typed & ~by_series, parameters["phase_shift"], transformers["phase_shift"])
    transformers.refuse(~np.isfinite(size) | (size <= 0), "s_nom", "x is per unit of it. Give a number above 0.")
    transformers.refuse(tap <= 0, "tap_ratio", "give a number above 0.")
    # A tap at bus1 is the inverse tap at bus0, with the impedance referred through it.
    scale = BASE_MVA / size * np.where(side == 1, tap**2, 1.0)
    b = nan_unless(transformers["b"] / scale, ~typed & (transformers["b"] != 0))
    impedance = {"reactance": x * scale, "resistance": r * scale, "charging": b}
    return size, impedance | {"tap": np.where(side == 1, 1 / tap, tap), "shift_deg": shift}


def _is_ac(component: Component, buses: Component, builder: TableBuilder) -> Mask:
    first, second = (buses.text("carrier")[bus_positions(component, end, buses)] == "AC" for end in ("bus0", "bus1"))
    component.refuse(first != second, "bus1", "only one end has the carrier AC. Correct that, or use a link.")
    if names := component.names_where(~first):
        builder.notes.assume(f"{component.origin}: the buses of {names} are not AC, so as in PyPSA flows divide by r")
    return np.asarray(first, dtype=bool)


def _refuse_zero_impedance_loops(
    component: Component, zero_impedance: Mask, buses: Component, parents: list[int]
) -> None:
    """Reject a loop of zero-impedance branches, around which PyPSA lets any flow circulate."""

    def group(bus: int) -> int:
        while parents[bus] != bus:
            bus = parents[bus]
        return bus

    closes = np.zeros(len(component), bool)
    ends = [bus_positions(component, end, buses) for end in ("bus0", "bus1")]
    for at in np.flatnonzero(zero_impedance):
        first, second = (group(int(end[at])) for end in ends)
        closes[at], parents[first] = first == second, second
    advice = (
        "the branch closes a loop with no impedance. Give x (r, between buses whose carrier is not AC), or use links."
    )
    component.refuse(closes, "x", advice)


def _angle_limits(component: Component, is_ac: Mask, builder: TableBuilder) -> dict[str, Floats]:
    maximum, minimum = component["v_ang_max"], component["v_ang_min"]
    if names := component.names_where(np.isfinite(minimum) & (minimum != -maximum)):
        builder.notes.warn(
            f"{component.origin}, row {names}: as in PyPSA, v_ang_max holds both ways and v_ang_min is unused."
        )
    limited = np.isfinite(maximum)
    if "carrier" in component.attributes.read:
        limited &= (component.text("carrier") == "AC") | ((component.text("carrier") == "") & is_ac)
    component.refuse(limited & ~is_ac, "v_ang_max", "its buses are not AC, so they have no angle. Remove it.")
    return {"min_angle_deg": nan_unless(-maximum, limited), "max_angle_deg": nan_unless(maximum, limited)}


def add_links(links: Component, builder: TableBuilder) -> None:
    """Add the links. PyPSA measures flow, loss and cost at bus0, whereas mkt measures them at the sending end."""
    low, high = (from_per_unit(links["p_nom"], links[f"p_{end}_pu"]) for end in ("min", "max"))
    links.refuse(low > high, "p_max_pu", "the value is below p_min_pu. Correct one of them.")
    set_point = links["p_set"]
    outside = (set_point < low - TOLERANCE_MW) | (set_point > high + TOLERANCE_MW)
    links.refuse(outside, "p_set", "the value is outside p_min_pu and p_max_pu. Correct it.")
    low, high = builder.replace_infinite(links, np.where(np.isnan(set_point), [low, high], set_point))
    efficiency, price = links["efficiency"], links["marginal_cost"]
    links.refuse((efficiency <= 0) | (efficiency > 1), "efficiency", "mkt needs one above 0 and at most 1.")
    links.refuse(price < 0, "marginal_cost", "mkt cannot pay a link to carry power. Give 0 or more.")
    advice = "in PyPSA this link would {} when it runs backwards. Give a link for each direction."
    links.refuse((low < 0) & (efficiency != 1), "efficiency", advice.format("create energy"))
    links.refuse((low < 0) & (price != 0), "marginal_cost", advice.format("earn its cost"))
    ends = {"link": builder.unique_names(links, "branch"), "from_bus": links.text("bus0"), "to_bus": links.text("bus1")}
    builder.add("dc_links", links, ends | {"min_mw": low, "max_mw": high, "efficiency": efficiency, "price": price})
