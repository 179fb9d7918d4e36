"""What a page needs to explain any bus's price.

Whole explanations would take a line for each bus, interval and limit. So the page gets the lines that buses share and
the shift factors, and multiplies them itself.
"""

import base64
from typing import Any

import numpy as np

from mkt.charts.drawing import numbers
from mkt.explanation import why_price
from mkt.explanation.explanation import MAX_SLIGHT, SLIGHT, Line
from mkt.explanation.questions import highest, peak
from mkt.explanation.why_price import Interval
from mkt.explanation.wording import in_slot, line, range_note, when
from mkt.results.causes import Record
from mkt.results.tables import ResultTables, causes_of

# Past these, a page keeps the intervals with the highest prices. The numbers are prices and shift factors.
MAX_INTERVALS, MAX_NUMBERS = 750, 2_500_000
# A bus's own figures take about this many times the room of one shift factor.
ROOM_OF_A_BUS = 8


def explorer_data(result: ResultTables) -> dict[str, Any]:
    """Return the data that `page.js` reads."""
    lmp, positions, start = result.dataset["lmp"].to_numpy(), _that_fit(result), peak(result)
    intervals = {at: _interval(Interval(result, at)) for at in positions}
    used = {limit["factors"] for at in positions for limit in causes_of(result).at(at)["limits"]}
    factors = causes_of(result)["factors"]
    # Seven digits can put a line a cent out, which only a large page must put up with.
    size = 8 if len(used) * len(lmp) < MAX_NUMBERS / 10 else 4
    return {
        "buses": result.dataset.get_index("bus").tolist(),
        "when": [when(result, at) for at in range(lmp.shape[1])],
        "first": {"bus": highest(lmp[:, start]), "interval": start},
        "intervals": intervals,
        "factors": {row: base64.b64encode(factors[row].astype(f"<f{size}").tobytes()).decode() for row in used},
        "words": {
            "limit": why_price.LIMIT,
            "losses": why_price.LOSSES,
            "other": why_price.OTHER,
            "blank": why_price.BLANK,
            "slight": SLIGHT,
        },
        "most_slight": MAX_SLIGHT,
        "cited": {slot: _cited(result, in_slot(result, slot)) for slot in ("losses", "network")},
    }


def _that_fit(result: ResultTables) -> list[int]:
    tops, buses = np.fmax.reduce(result.dataset["lmp"].values), result.dataset.sizes["bus"]
    kept, rows = list[int](), set[int]()
    for at in np.argsort(-tops, kind="stable")[:MAX_INTERVALS].tolist():
        rows |= {limit["factors"] for limit in causes_of(result).at(at)["limits"]}
        if (len(rows) + ROOM_OF_A_BUS * (len(kept) + 1)) * buses > MAX_NUMBERS:
            break
        kept.append(at)
    return kept


def _cited(result: ResultTables, rule: str | None) -> str:
    return _row(line(result, 0, "", "", rule))[2]


def _row(one: Line) -> tuple[float, str, str]:
    return one.amount, one.text, f"{one.rule}: {one.clause}" if one.rule else ""


def _interval(interval: Interval) -> Record:
    """Buses with the same island and marginal source have one `start`."""
    pairs = np.column_stack([interval.island, interval.anchors])
    _, firsts, start_of = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    record = interval.record
    ranges = {
        one["bus"]: range_note(one["low"], one["high"], exact=one["exact"]) for one in record["ranges"] if "bus" in one
    }
    return {
        "lmp": numbers(interval.lmp, 8),
        "loss": numbers(interval.loss, 8) if np.nan_to_num(interval.loss).any() else None,
        "start_of": start_of.tolist(),
        "starts": [_start(interval, int(bus)) for bus in firsts],
        "islands": {int(island): _island(interval, island) for island in np.unique(interval.island)},
        "changes": [
            {"row": _row(interval.change_line(change["rule"], 0)), "amounts": change["buses"]}
            for change in record["changes"]
            if "buses" in change
        ],
        "ranges": ranges,
        "notes": interval.pricing_note,
    }


def _start(interval: Interval, bus: int) -> Record:
    lines, name, there = interval.start_of(bus)
    rows = [_row(one) for one in lines if not np.isnan(one.amount)]
    return {"rows": rows, "name": name, "bus": there, "island": int(interval.island[bus])}


def _island(interval: Interval, island: int) -> Record:
    limits = [
        {key: limit[key] for key in ("factors", "offset", "shadow_price")}
        | {"words": interval.limit_words(limit), "cited": _cited(interval.result, limit["rule"])}
        for limit in interval.limits_in(island)
    ]
    return {"limits": limits, "notes": interval.marginal_note(island)}
