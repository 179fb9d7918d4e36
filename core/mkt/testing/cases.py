"""Build small test cases in a few lines."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mkt.case.case import Case

Row = dict[str, Any]


def unit(name: str, *blocks: Sequence[float], **columns: Any) -> Row:
    """Return a resource with its energy blocks, each (up to MW, price) or (up to MW, price, start price)."""
    return {"resource": name, "blocks": blocks, **columns}


def offer(resource: str, product: str, up_to_mw: float, price: float, **columns: Any) -> Row:
    """Return a row of `offers`."""
    return {"resource": resource, "product": product, "up_to_mw": up_to_mw, "price": price, **columns}


def line(
    name: str, from_bus: str, to_bus: str, limit_mw: float | None = None, reactance: float = 0.1, **columns: Any
) -> Row:
    """Return a row of `branches`."""
    return {
        "branch": name,
        "from_bus": from_bus,
        "to_bus": to_bus,
        "reactance": reactance,
        "limit_mw": limit_mw,
        **columns,
    }


def case(
    units: Sequence[Row],
    demand: Sequence[float] | Mapping[str, Sequence[float]],
    offers: Iterable[Row] = (),
    settings: Mapping[str, Any] | None = None,
    **tables: Any,
) -> Case:
    """Return a case. `demand` is the MW in each interval, or a dict of those by bus. Other tables are keywords."""
    by_bus: Mapping[Any, Sequence[float]] = demand if isinstance(demand, Mapping) else {None: demand}
    blocks = [
        {"resource": row["resource"], **dict(zip(("up_to_mw", "price", "start_price"), block, strict=False))}
        for row in units
        for block in row["blocks"]
    ]
    return Case.from_tables(
        resources=[{key: value for key, value in row.items() if key != "blocks"} for row in units],
        offers=[*blocks, *offers],
        demand=[{"bus": bus, "interval": t, "mw": mw} for bus, row in by_bus.items() for t, mw in enumerate(row, 1)],
        settings=settings,
        **tables,
    )


def triangle(**columns: Any) -> list[Row]:
    """Return the three lines of a three-bus network, in which the line from a to c congests."""
    return [line(ends, ends[0], ends[1], limit, **columns) for ends, limit in (("ab", 200), ("bc", 200), ("ac", 110))]


def sample_case(**columns: Mapping[str, Any]) -> Case:
    """Return a synthetic three-hour case with unit commitment, ramps, storage, a bid, reserves and congestion.

    The resources are `coal`, `gas`, `peaker`, `wind`, `battery` and `mill`. Each keyword adds a column to `resources`,
    as a dict by resource.
    """

    def ramps(rate: float) -> Row:
        return {"ramp_up_mw_per_min": rate, "ramp_down_mw_per_min": rate}

    units = [
        unit(
            "coal", (120, 20), (200, 25), bus="a", min_mw=50, startup_cost=900, min_up_h=2, initial_mw=100, **ramps(3)
        ),
        unit("gas", (150, 45), (260, 60), bus="b", min_mw=30, startup_cost=300, initial_status_h=-3, **ramps(4)),
        unit("peaker", (90, 150), bus="c", min_mw=5, startup_cost=50, initial_status_h=-9, **ramps(8)),
        unit("wind", (60, -5), bus="a"),
        unit("battery", (20, 52), bus="c", kind="storage", energy_mwh=40, initial_mwh=20, charge_efficiency=0.9),
        unit("mill", (20, 90), bus="c", kind="load"),
    ]
    for row in units:
        row |= {column: values[row["resource"]] for column, values in columns.items() if row["resource"] in values}
    offers = [
        offer("coal", "reg_up", 10, 6),
        offer("coal", "spin", 30, 2),
        offer("gas", "reg_up", 10, 8),
        offer("gas", "spin", 40, 3),
    ]
    needs = {"product": ["reg_up", "spin"], "mw": [8, 20]}
    return case(units, {"b": [61, 113, 92], "c": [72, 167, 134]}, offers, requirements=needs, branches=triangle())
