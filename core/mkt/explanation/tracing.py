"""From a clearing to its causes. Nothing here knows a rule, so a stranger's constraint is explained like our own."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from mkt.case.case import Case
from mkt.case.curves import area_under
from mkt.engine.pricing.ranges import price_ranges
from mkt.explanation.marginal_units import NOTHING, Margins, Names, offer_changes
from mkt.model.flows import FLOW
from mkt.model.prices import Prices
from mkt.model.program import Columns, Program
from mkt.model.solved import ClearedModel, PricedPoint, SolvedModel
from mkt.model.terms import Bools, Floats, Ints, widened
from mkt.network.grid import Grid
from mkt.network.ptdf import DcNetwork
from mkt.packs.mathematics import citation, purpose
from mkt.packs.rule import Rule
from mkt.results.causes import Causes, Record

Placed = Iterator[tuple[int, Record]]
"""Records, each with the position of its interval."""
AT_LIMIT_MW = 1e-5


def trace(cleared: ClearedModel, rules: Iterable[type[Rule]]) -> Causes:
    """Return what explains a pass's prices and schedule."""
    solved, point, case = cleared.solved, cleared.pricing.point, cleared.solved.case
    limits, factors = _limits(solved)
    parts: dict[str, Iterable[tuple[int, Record]]] = {
        "limits": limits,
        "requirements": _requirements(solved),
        "changes": _changes(cleared),
        **dict.fromkeys(("sources", "ranges", "holders"), ()),
    }
    if point is not None:
        margins = Margins(solved, point)
        parts |= {
            "sources": [*_of_energy(margins), *_of_products(margins)],
            "ranges": _ranges(solved, point, cleared.prices),
        }
        parts["holders"] = _holders(margins) if cleared.pricing.of_schedule else ()
    intervals: list[Record] = [{name: [] for name in parts} for _ in range(case.horizon.count)]
    for name, records in parts.items():
        for position, record in records:
            intervals[position][name].append(record)
    return Causes.of(_about(case, rules, traced=point is not None), intervals, _arrays(case) | {"factors": factors})


def _about(case: Case, rules: Iterable[type[Rule]], *, traced: bool) -> Record:
    lines = pd.concat([case.table("branches"), case.table("dc_links").rename(columns={"link": "branch"})])
    ends = [case.labels("bus").get_indexer(pd.Index(lines[end])).tolist() for end in ("from_bus", "to_bus")]
    times = {name: case.array("resources", name, 0.0).to_numpy().tolist() for name in ("min_up_h", "min_down_h")}
    hours = np.nan_to_num(case.fleet.initial_hours.to_numpy(), posinf=1e9, neginf=-1e9)
    products = case.labels("product")
    return {
        "traced": traced,
        "rules": {rule.id: {"clause": citation(rule), "purpose": purpose(rule), "slots": rule.slots} for rule in rules},
        "branches": {name: [start, end] for name, start, end in zip(lines["branch"], *ends, strict=True)},
        "meets": {
            own: products[row].tolist() for own, row in zip(products, case.products["meets"].to_numpy(), strict=True)
        },
        "within": {
            own: case.labels("region")[row].tolist()
            for own, row in zip(case.labels("region"), _within(case), strict=True)
        },
        "initial_hours": hours.tolist(),
        **times,
    }


def _within(case: Case) -> np.ndarray:
    buses = case.regions.to_numpy()
    return np.asarray(~(buses[:, None] & ~buses[None]).any(axis=2))


def _arrays(case: Case) -> dict[str, np.ndarray]:
    fleet, curves = case.fleet, case.offers()
    cost = fleet.by_interval("min_load_cost").fillna(fleet.sign * area_under(curves, fleet.min_mw))
    blocks = np.stack(
        [
            curves[name].transpose("resource", "interval", "block").to_numpy()
            for name in ("to_mw", "from_price", "to_price")
        ],
        -1,
    )
    wide = (curves["to_mw"] > curves["from_mw"]).transpose("resource", "interval", "block").to_numpy()
    # A curve is kept once for as long as it holds. One with no blocks keeps a blank, which ends the one before.
    fresh = np.pad((blocks[:, 1:] != blocks[:, :-1]).any(axis=(2, 3)), ((0, 0), (1, 0)), constant_values=True)
    at = np.nonzero(fresh[..., None] & (wide | ((np.arange(wide.shape[2]) == 0) & ~wide.any(axis=2, keepdims=True))))
    return {
        **{name: getattr(fleet, name).to_numpy() for name in ("lower", "upper", "fixed_status")},
        "minimum_cost": cost.transpose("resource", "interval").to_numpy(),
        "island": Grid.of(case).island.to_numpy().astype(np.int32),
        "offers": np.column_stack([at[0], at[1], np.where(wide[at][:, None], blocks[at], np.nan)]),
    }


def _limits(solved: SolvedModel) -> tuple[list[tuple[int, Record]], Floats]:
    """Return the priced limits on the network, and how much a MW injected at each bus loads them."""
    program, case, duals, names = solved.program, solved.case, _duals(solved), Names(solved.program.rows)
    limiting = program.of_rows(lambda block: block.part == "congestion" and block.system)
    limiting &= ~program.of_rows(lambda block: block.defining) | _stretched(solved)
    rows = np.flatnonzero(limiting & (duals != 0))
    interval = program.intervals(of_rows=True)[rows] - 1
    records, distinct = [], dict[bytes, int]()
    for row, position, weights in zip(rows.tolist(), interval.tolist(), _weights(solved, rows, interval), strict=True):
        if weights.any():
            # One branch's factors differ between intervals only by where the reference lies.
            loading = -np.sign(duals[row]) * weights
            shape = ((loading - loading[0]).round(12) + 0.0).tobytes()
            over = max(
                program.row_lower[row] - solved.activity[row], solved.activity[row] - program.row_upper[row], 0.0
            )
            figures = {"shadow_price": abs(float(duals[row])), "violation": float(over), "offset": float(loading[0])}
            records.append(
                (position, names.describe(row) | figures | {"factors": distinct.setdefault(shape, len(distinct))})
            )
    return records, np.frombuffer(b"".join(distinct)).reshape(len(distinct), len(case.labels("bus")))


def _stretched(solved: SolvedModel) -> Bools:
    """Tell which rows hold only by a variable that pays a penalty elsewhere, as for a flow beyond its loss curve."""
    program, used = solved.program, solved.x > AT_LIMIT_MW
    # Such a row reaches a bus's price only through flows, and most models have no variables for those.
    if (flows := _flow_columns(program)) is None:
        return np.zeros(program.height, bool)
    used[flows.span] = False
    entries = abs(program.problem().matrix)
    paying = entries @ (used & program.penalty) > 0
    injects = abs(solved.model.injection.matrix(len(used))).sum(axis=0) > 0
    held = (entries @ (used & ~program.penalty & ~injects & (entries.T @ paying > 0)) > 0) & ~paying
    return np.asarray(held & program.of_rows(lambda block: "injection" not in block.weights))


def _flow_columns(program: Program) -> Columns | None:
    return next((block for block in program.columns if block.name == FLOW), None)


def _duals(solved: SolvedModel) -> Floats:
    return np.where(np.abs(solved.duals) > NOTHING, solved.duals, 0.0) / solved.case.horizon.hours


def _weights(solved: SolvedModel, rows: Ints, interval: Ints) -> Iterator[Floats]:
    """Yield each row's weights on the buses. A limit on flows has them through the shift factors."""
    program, case = solved.program, solved.case
    count, buses = case.horizon.count, len(case.labels("bus"))
    direct = program.weights("injection", buses * count)[rows]
    through_flows = np.zeros((len(rows), 1))
    if len(rows) and (flows := _flow_columns(program)):
        on_flows = program.problem().matrix[rows][:, flows.span].tocoo()
        by_branch = (on_flows.data, (on_flows.row, flows.cells.flat[on_flows.col] // count))
        through_flows = case.derived(DcNetwork).ptdf(
            sparse.csr_array(by_branch, (len(rows), len(case.labels("branch")))),
            interval,
            Grid.of(case).reference.to_numpy(),
        )
    for at in range(len(rows)):
        span = slice(direct.indptr[at], direct.indptr[at + 1])
        yield np.bincount(direct.indices[span] // count, direct.data[span], buses) + through_flows[at]


def _requirement_rows(solved: SolvedModel) -> Ints:
    return np.flatnonzero(solved.program.of_rows(lambda block: "supply" in block.weights))


def _requirements(solved: SolvedModel) -> Placed:
    duals, names, rows = _duals(solved), Names(solved.program.rows), _requirement_rows(solved)
    for row in rows[duals[rows] != 0].tolist():
        labels = names.labels(row)
        about = {"row": row, "rule": names.block(row).rule, "product": labels["product"], "region": labels["region"]}
        yield labels["interval"] - 1, about | {"dual": float(duals[row])}


def _changes(cleared: ClearedModel) -> Placed:
    for rule, at_buses, of_products in cleared.price_changes:
        amounts = np.nan_to_num(at_buses.transpose("interval", "bus").to_numpy())
        for position in np.flatnonzero((np.abs(amounts) > NOTHING).any(axis=1)).tolist():
            yield position, {"rule": rule, "buses": amounts[position].round(9).tolist()}
        changed = of_products.transpose("product", "region", "interval")
        for product, region, position in np.argwhere(np.abs(changed.to_numpy()) > NOTHING).tolist():
            about = {"product": changed.get_index("product")[product], "region": changed.get_index("region")[region]}
            yield position, {"rule": rule, **about, "amount": float(changed.values[product, region, position])}


def _of_energy(margins: Margins) -> Placed:
    """What injects at a bus, or between two; and the slacks of an island's balance, which act at its reference."""
    solved, injected = margins.solved, margins.injected
    count, entries = solved.case.horizon.count, np.diff(injected.indptr)
    # Losses follow demand too, but they are no source.
    carried = abs(solved.model.loss_and_hvdc.matrix(len(entries))).sum(axis=0) > 0
    columns = np.flatnonzero(margins.moves & (((entries == 1) & ~carried) | (entries == 2)))
    ends = [
        (column, at)
        for column in columns.tolist()
        for at in range(injected.indptr[column], injected.indptr[column + 1])
    ]
    seeds, places = np.array(ends, int).reshape(-1, 2).T
    # A link only passes on another bus's price, so it is of use only to an island that has no source of its own.
    island = (Grid.of(solved.case).island.to_numpy() * count + np.arange(count)).ravel()[injected.indices[places]]
    kept = (entries[seeds] == 1) | ~np.isin(island, island[entries[seeds] == 1])
    seeds, places, changes = seeds[kept], places[kept], offer_changes(solved)
    found = margins.sources(seeds, injected.data[places], np.zeros(0, int))
    for seed, place, source in zip(seeds.tolist(), places.tolist(), found, strict=True):
        bus, position = divmod(int(injected.indices[place]), count)
        for other in (at for at in range(injected.indptr[seed], injected.indptr[seed + 1]) if at != place):
            amount = -margins.bus_price[injected.indices[other]] * injected.data[other] / injected.data[place]
            source["terms"].append(
                {
                    "kind": "far_end",
                    "amount": float(amount),
                    "rule": source["rule"],
                    "bus": int(injected.indices[other] // count),
                }
            )
        if source["name"] == "energy":
            steps = {rule: float(step[source["resource"], position]) for rule, step in changes.items()}
            source["offer_changes"] = {rule: step for rule, step in steps.items() if abs(step) > NOTHING}
        yield position, source | {"bus": bus, "at_reference": False}
    yield from _of_balances(margins)


def _of_balances(margins: Margins) -> Placed:
    program = margins.solved.program
    balances = np.flatnonzero(program.of_rows(lambda block: block.part == "energy"))
    slack = margins.moves & (np.diff(margins.injected.indptr) == 0)
    entries = sparse.coo_array(margins.matrix[balances])
    row, seeds, scale = (part[slack[entries.col]] for part in (balances[entries.row], entries.col, entries.data))
    for at, source in zip(row.tolist(), margins.sources(seeds, scale, balances), strict=True):
        bus, position = divmod(
            int(margins.weights.indices[margins.weights.indptr[at]]), margins.solved.case.horizon.count
        )
        yield position, source | {"bus": bus, "at_reference": True}


def _of_products(margins: Margins) -> Placed:
    rows = _requirement_rows(margins.solved)
    rows = rows[margins.duals[rows] != 0]
    counts = sparse.csc_array(margins.matrix[rows])
    seeds = np.flatnonzero(margins.moves & (np.diff(counts.indptr) > 0) & (np.diff(margins.injected.indptr) == 0))
    scale, products = counts.data[counts.indptr[seeds]], margins.solved.case.labels("product")
    for seed, own, source in zip(seeds.tolist(), scale, margins.sources(seeds, scale, rows), strict=True):
        span, product = slice(counts.indptr[seed], counts.indptr[seed + 1]), margins.product_of[seed]
        toward = list(zip(rows[counts.indices[span]].tolist(), (counts.data[span] / own).tolist(), strict=True))
        about = {"toward": toward, "product": products[product] if product >= 0 else None, "buys": bool(own < 0)}
        yield int(margins.interval[seed]), source | about


def _holders(margins: Margins) -> Placed:
    """For each resource that is inside its range, the limit that weighs most on its energy."""
    solved, fleet = margins.solved, margins.solved.case.fleet
    mw = solved.value("energy").to_numpy()
    inside = np.flatnonzero((mw < fleet.upper.to_numpy() - AT_LIMIT_MW) & (solved.value("on").to_numpy() > 0.5))
    energy = widened(solved.model.linear(solved.model.named["energy"])[1], len(margins.moves))[inside]
    weighed = margins.duals[margins.priced] * ~np.isin(margins.priced, margins.links)
    worth = sparse.coo_array(energy @ margins.drawn.T @ sparse.diags_array(-weighed))
    # One at its minimum is held there by that, unless something holds it down.
    at_minimum = (mw <= fleet.lower.to_numpy() + AT_LIMIT_MW).ravel()[inside[worth.row]]
    order = np.argsort(-np.abs(worth.data), kind="stable")
    order = order[(np.where(at_minimum, worth.data, np.abs(worth.data)) > NOTHING)[order]]
    for at in order[np.unique(worth.row[order], return_index=True)[1]].tolist():
        resource, position = divmod(int(inside[worth.row[at]]), mw.shape[1])
        row, column = int(margins.priced[worth.col[at]]), int(energy.indices[energy.indptr[worth.row[at]]])
        yield (
            position,
            {
                "resource": resource,
                "amount": float(worth.data[at]),
                **margins.rows.describe(row),
                **margins.traded(row, column),
            },
        )


def _ranges(solved: SolvedModel, point: PricedPoint, prices: Prices) -> Placed:
    case, count = solved.case, solved.case.horizon.count
    at_buses = solved.program.weights("injection", prices.lmp.size)
    cells, of_products = _product_weights(solved, prices)
    island = Grid.of(case).island.to_numpy()
    group = np.unique((island * count + np.arange(count)).ravel(), return_inverse=True)[1]
    group = np.append(group, group.max() + 1 + np.arange(len(cells)))
    interval = np.append(np.tile(np.arange(count), len(island)), cells[:, 2])
    found = price_ranges(point, solved.duals, sparse.csc_array(sparse.hstack([at_buses, of_products])), group, interval)
    ends = np.column_stack([found.low, found.high]) / case.horizon.hours
    for at in np.flatnonzero(found.wide).tolist():
        about: dict[str, Any] = {"bus": at // count}
        if at >= island.size:
            product, region, _ = cells[at - island.size]
            about = {"product": case.labels("product")[product], "region": case.labels("region")[region]}
        low, high = (round(end, 8) + 0.0 if np.isfinite(end) else None for end in ends[at].tolist())
        yield int(interval[at]), about | {"low": low, "high": high, "exact": bool(found.exact[at])}


def _product_weights(solved: SolvedModel, prices: Prices) -> tuple[Ints, sparse.csr_array]:
    """Return the (product, region, interval) of each product price, and the rows whose duals add up to it."""
    case, program = solved.case, solved.program
    published = prices.product.transpose("product", "region", "interval").notnull().to_numpy()
    cells, number = np.argwhere(published), np.cumsum(published).reshape(published.shape) - 1
    meets, within, parts = case.products["meets"].to_numpy(), _within(case), [np.zeros((2, 0), int)]
    for block in (block for block in program.rows if "supply" in block.weights):
        product, region, at = (
            case.labels(dim).get_indexer(pd.Index(block.labels[dim])) for dim in ("product", "region", "interval")
        )
        own, inner, row = np.nonzero(meets[:, None, product] & within[None, :, region] & published[:, :, at])
        parts.append(np.array([block.start + row, number[own, inner, at[row]]]))
    rows, columns = np.hstack(parts)
    return cells, sparse.csr_array((np.ones(len(rows)), (rows, columns)), (program.height, len(cells)))
