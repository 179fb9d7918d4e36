"""PyPSA's lines and transformers as branches, and its links as DC links."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mkt.formats.pypsa.file import Component, Floats, Mask
from mkt.formats.pypsa.generators import TOLERANCE_MW
from mkt.formats.pypsa.line_types import LINE_COLUMNS, LINE_TYPES, TRANSFORMER_COLUMNS, TRANSFORMER_TYPES
from mkt.formats.pypsa.rows import Rows, changing, given, scaled

# PyPSA's per-unit values are on 1 MVA.
BASE_MVA = 100.0


def bus_positions(component: Component, attribute: str, buses: Component) -> np.ndarray:
    """Return where each member's bus stands among the buses."""
    positions = buses.static.index.get_indexer(pd.Index(component.text(attribute)))
    component.refuse(positions < 0, attribute, "there is no such bus. Correct the name, or add the bus.")
    return positions


def add_branches(network: Mapping[str, Component], rows: Rows) -> None:
    """Add the lines and transformers."""
    buses, lines, transformers = network["buses"], network["lines"], network["transformers"]
    # Each bus leads to one bus of the group that branches without impedance join it to.
    joined = list(range(len(buses)))
    for component, (size, columns) in (
        (lines, _lines(lines, network["line_types"], buses)),
        (transformers, _transformers(transformers, network["transformer_types"])),
    ):
        names = rows.claim(component, "branch")
        alternating = _alternating(component, buses, rows)
        columns["reactance"] = np.where(alternating, columns["reactance"], columns["resistance"])
        _refuse_free_loops(component, columns["reactance"] == 0, buses, joined)
        limit = scaled(size, component.series("s_max_pu"))
        component.refuse(limit < 0, "s_max_pu", "with s_nom, it gives a limit below 0. Correct one of them.")
        ends = {"branch": names, "from_bus": component.text("bus0"), "to_bus": component.text("bus1")}
        limits = {"limit_mw": given(limit.max(axis=0), np.isfinite(limit.max(axis=0))), "in_service": True}
        rows.add("branches", component, ends | columns | limits | _angles(component, alternating, rows))
        rows.add_series("branch_availability", component, {"branch": names}, {"limit_mw": changing(limit)})


def _types(
    component: Component, own: Component, standard: Mapping[str, Sequence[float]], columns: Sequence[str]
) -> tuple[Mask, dict[str, Floats]]:
    """Tell which members have a type, and return its figures."""
    known = {**standard, **dict(zip(own.names, np.transpose([own[name] for name in columns]).tolist(), strict=True))}
    names = component.text("type")
    typed = names != ""
    unknown = typed & np.array([name not in known for name in names], dtype=bool)
    component.refuse(unknown, "type", "it is neither a standard type nor in the file. Correct it, or give x and r.")
    component.refuse(typed & (component["num_parallel"] <= 0), "num_parallel", "give a number above 0.")
    figures = np.array([known.get(name, [np.nan] * len(columns)) for name in names], float).reshape(-1, len(columns))
    return typed, dict(zip(columns, figures.T, strict=True))


def _lines(lines: Component, types: Component, buses: Component) -> tuple[Floats, dict[str, Any]]:
    typed, per_km = _types(lines, types, LINE_TYPES, LINE_COLUMNS)
    length, parallel = lines["length"], np.where(typed, lines["num_parallel"], 1.0)
    r, x = (np.where(typed, per_km[f"{part}_per_length"] * length / parallel, lines[part]) for part in "rx")
    b = np.where(typed, 2e-9 * np.pi * per_km["f_nom"] * per_km["c_per_length"] * length * parallel, lines["b"])
    base_ohms = buses["v_nom"][bus_positions(lines, "bus0", buses)] ** 2 / BASE_MVA
    impedance = {"reactance": x / base_ohms, "resistance": r / base_ohms, "charging": given(b * base_ohms, b != 0)}
    return lines["s_nom"], impedance | {"tap": 1.0, "shift_deg": 0.0}


def _transformers(transformers: Component, types: Component) -> tuple[Floats, dict[str, Any]]:
    advice = "mkt does not choose a phase shift. Make phase_shift_min and phase_shift_max equal."
    transformers.refuse(transformers["phase_shift_min"] < transformers["phase_shift_max"], "phase_shift_max", advice)
    typed, figures = _types(transformers, types, TRANSFORMER_TYPES, TRANSFORMER_COLUMNS)
    parallel = np.where(typed, transformers["num_parallel"], 1.0)
    figures["r"] = figures["vscr"] / 100 / parallel
    figures["x"] = np.sqrt(figures["vsc"] ** 2 - figures["vscr"] ** 2) / 100 / parallel
    figures["tap_ratio"] = 1 + (transformers["tap_position"] - figures["tap_neutral"]) * figures["tap_step"] / 100
    r, x, size, tap, side = (
        np.where(typed, figures[name], transformers[name]) for name in ("r", "x", "s_nom", "tap_ratio", "tap_side")
    )
    by_series = transformers.static.index.isin(transformers.dynamic.get("phase_shift", pd.DataFrame()).columns)
    shift = np.where(typed & ~by_series, figures["phase_shift"], transformers["phase_shift"])
    transformers.refuse(~np.isfinite(size) | (size <= 0), "s_nom", "x is per unit of it. Give a number above 0.")
    transformers.refuse(tap <= 0, "tap_ratio", "give a number above 0.")
    # A tap at bus1 is the inverse tap at bus0, with the impedance referred through it.
    scale = BASE_MVA / size * np.where(side == 1, tap**2, 1.0)
    b = given(transformers["b"] / scale, ~typed & (transformers["b"] != 0))
    impedance = {"reactance": x * scale, "resistance": r * scale, "charging": b}
    return size, impedance | {"tap": np.where(side == 1, 1 / tap, tap), "shift_deg": shift}


def _alternating(component: Component, buses: Component, rows: Rows) -> Mask:
    first, second = (buses.text("carrier")[bus_positions(component, end, buses)] == "AC" for end in ("bus0", "bus1"))
    component.refuse(first != second, "bus1", "only one end has the carrier AC. Correct that, or use a link.")
    if names := component.named(~first):
        rows.notes.assume(f"{component.origin}: the buses of {names} are not AC, so as in PyPSA flows divide by r")
    return np.asarray(first, dtype=bool)


def _refuse_free_loops(component: Component, free: Mask, buses: Component, joined: list[int]) -> None:
    """Around a loop with no impedance, PyPSA lets any flow circulate."""

    def group(bus: int) -> int:
        while joined[bus] != bus:
            bus = joined[bus]
        return bus

    closes = np.zeros(len(component), bool)
    ends = [bus_positions(component, end, buses) for end in ("bus0", "bus1")]
    for at in np.flatnonzero(free):
        first, second = (group(int(end[at])) for end in ends)
        closes[at], joined[first] = first == second, second
    advice = "it closes a loop with no impedance. Give x (r, between buses whose carrier is not AC), or use links."
    component.refuse(closes, "x", advice)


def _angles(component: Component, alternating: Mask, rows: Rows) -> dict[str, Floats]:
    most, least = component["v_ang_max"], component["v_ang_min"]
    if names := component.named(np.isfinite(least) & (least != -most)):
        rows.notes.warn(
            f"{component.origin}, row {names}: as in PyPSA, v_ang_max holds both ways and v_ang_min is unused."
        )
    limited = np.isfinite(most)
    if "carrier" in component.attributes.read:
        limited &= (component.text("carrier") == "AC") | ((component.text("carrier") == "") & alternating)
    component.refuse(limited & ~alternating, "v_ang_max", "its buses are not AC, so they have no angle. Remove it.")
    return {"min_angle_deg": given(-most, limited), "max_angle_deg": given(most, limited)}


def add_links(links: Component, rows: Rows) -> None:
    """Add the links. PyPSA measures flow, loss and cost at bus0, and mkt at the end that sends."""
    low, high = (scaled(links["p_nom"], links[f"p_{end}_pu"]) for end in ("min", "max"))
    links.refuse(low > high, "p_max_pu", "it is below p_min_pu. Correct one of them.")
    point = links["p_set"]
    outside = (point < low - TOLERANCE_MW) | (point > high + TOLERANCE_MW)
    links.refuse(outside, "p_set", "it is outside p_min_pu and p_max_pu. Correct it.")
    low, high = rows.finite(links, np.where(np.isnan(point), [low, high], point))
    efficiency, price = links["efficiency"], links["marginal_cost"]
    links.refuse((efficiency <= 0) | (efficiency > 1), "efficiency", "mkt needs one above 0 and at most 1.")
    links.refuse(price < 0, "marginal_cost", "mkt cannot pay a link to carry power. Give 0 or more.")
    advice = "in PyPSA this link would {} when it runs backwards. Give a link for each direction."
    links.refuse((low < 0) & (efficiency != 1), "efficiency", advice.format("create energy"))
    links.refuse((low < 0) & (price != 0), "marginal_cost", advice.format("earn its cost"))
    ends = {"link": rows.claim(links, "branch"), "from_bus": links.text("bus0"), "to_bus": links.text("bus1")}
    rows.add("dc_links", links, ends | {"min_mw": low, "max_mw": high, "efficiency": efficiency, "price": price})
