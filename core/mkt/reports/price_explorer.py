"""The data from which a report's JavaScript explains the LMP at any bus.

Complete explanations would need a line for each bus, interval and binding constraint. The page instead gets the lines
that buses share and the shift factors (PTDF rows), and computes the congestion terms itself.
"""

import base64
from typing import Any

import numpy as np

from mkt.charts.drawing import json_numbers
from mkt.explanation import price_breakdown
from mkt.explanation.explanation import MAX_NEGLIGIBLE, NEGLIGIBLE_TEXT, Line
from mkt.explanation.formatting import cited_line, format_interval, range_note, rule_in_slot
from mkt.explanation.price_breakdown import PriceExplainer
from mkt.explanation.queries import argmax_price, highest_lmp_interval
from mkt.results.price_formation import Record
from mkt.results.tables import ResultTables, price_formation_of

# The size limits of a page. MAX_NUMBERS counts prices and shift factors.
MAX_INTERVALS, MAX_NUMBERS = 750, 2_500_000
# The data of one bus in one interval takes about as much space as this many shift factors.
NUMBERS_PER_BUS = 8


def explorer_data(result: ResultTables) -> dict[str, Any]:
    """Return the data that `page.js` reads."""
    lmp, positions, start = result.dataset["lmp"].to_numpy(), _intervals_that_fit(result), highest_lmp_interval(result)
    intervals = {at: _interval_data(PriceExplainer(result, at)) for at in positions}
    used = {limit["factors"] for at in positions for limit in price_formation_of(result).at(at)["limits"]}
    factors = price_formation_of(result)["factors"]
    # float32 can put a line off by a cent, so only a large page uses it.
    size = 8 if len(used) * len(lmp) < MAX_NUMBERS / 10 else 4
    return {
        "buses": result.dataset.get_index("bus").tolist(),
        "when": [format_interval(result, at) for at in range(lmp.shape[1])],
        "first": {"bus": argmax_price(lmp[:, start]), "interval": start},
        "intervals": intervals,
        "factors": {row: base64.b64encode(factors[row].astype(f"<f{size}").tobytes()).decode() for row in used},
        "texts": {
            "limit": price_breakdown.CONGESTION_TEXT,
            "losses": price_breakdown.LOSSES_TEXT,
            "other": price_breakdown.OTHER_TEXT,
            "blank": price_breakdown.BLANK_TEXT,
            "negligible": NEGLIGIBLE_TEXT,
        },
        "max_negligible": MAX_NEGLIGIBLE,
        "cited": {slot: _citation(result, rule_in_slot(result, slot)) for slot in ("losses", "network")},
    }


def _intervals_that_fit(result: ResultTables) -> list[int]:
    """Return the intervals that the page explains: those with the highest LMPs, up to the size limits."""
    max_lmp, buses = np.fmax.reduce(result.dataset["lmp"].values), result.dataset.sizes["bus"]
    kept, rows = list[int](), set[int]()
    for at in np.argsort(-max_lmp, kind="stable")[:MAX_INTERVALS].tolist():
        rows |= {limit["factors"] for limit in price_formation_of(result).at(at)["limits"]}
        if (len(rows) + NUMBERS_PER_BUS * (len(kept) + 1)) * buses > MAX_NUMBERS:
            break
        kept.append(at)
    return kept


def _citation(result: ResultTables, rule: str | None) -> str:
    return _row(cited_line(result, 0, "", "", rule))[2]


def _row(one: Line) -> tuple[float, str, str]:
    return one.amount, one.text, f"{one.rule}: {one.clause}" if one.rule else ""


def _interval_data(explainer: PriceExplainer) -> Record:
    """Return one interval's data. Buses with the same island and marginal source share an entry of `sources`."""
    pairs = np.column_stack([explainer.island, explainer.source_of_bus])
    _, firsts, source_of = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    record = explainer.record
    ranges = {
        one["bus"]: range_note(one["low"], one["high"], exact=one["exact"]) for one in record["ranges"] if "bus" in one
    }
    return {
        "lmp": json_numbers(explainer.lmp, 8),
        "loss": json_numbers(explainer.loss, 8) if np.nan_to_num(explainer.loss).any() else None,
        "source_of": source_of.tolist(),
        "sources": [_source_data(explainer, int(bus)) for bus in firsts],
        "islands": {int(island): _island_data(explainer, island) for island in np.unique(explainer.island)},
        "changes": [
            {"row": _row(explainer.adjustment_line(change["rule"], 0)), "amounts": change["buses"]}
            for change in record["changes"]
            if "buses" in change
        ],
        "ranges": ranges,
        "notes": explainer.pricing_note,
    }


def _source_data(explainer: PriceExplainer, bus: int) -> Record:
    lines, name, source_bus = explainer.marginal_source(bus)
    rows = [_row(one) for one in lines if not np.isnan(one.amount)]
    return {"rows": rows, "name": name, "bus": source_bus, "island": int(explainer.island[bus])}


def _island_data(explainer: PriceExplainer, island: int) -> Record:
    limits = [
        {key: limit[key] for key in ("factors", "offset", "shadow_price")}
        | {"fields": explainer.congestion_fields(limit), "cited": _citation(explainer.result, limit["rule"])}
        for limit in explainer.binding_constraints(island)
    ]
    return {"limits": limits, "notes": explainer.marginal_note(island)}
