"""Trace a cleared pass's prices to marginal units, binding constraints and reserve requirements.

Only the matrix, its labels and its duals are used, so a third-party rule's constraints are explained like the core's.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from mkt.case.case import Case
from mkt.case.curves import area_under
from mkt.engine.pricing.ranges import price_ranges
from mkt.explanation.marginal_units import TOLERANCE, MarginalUnits, RowColumnIndex, offer_changes
from mkt.model.flows import FLOW
from mkt.model.prices import Prices
from mkt.model.program import Columns, Program
from mkt.model.solved import ClearedModel, PricingOptimum, SolvedModel
from mkt.model.terms import Bools, Floats, Ints, pad_columns
from mkt.network.grid import Grid
from mkt.network.ptdf import DcNetwork
from mkt.packs.mathematics import citation, purpose
from mkt.packs.rule import Rule
from mkt.results.price_formation import PriceFormation, Record

IntervalRecords = Iterator[tuple[int, Record]]
"""Pairs of an interval's position and a record."""
AT_LIMIT_MW = 1e-5


def trace_prices(cleared: ClearedModel, rules: Iterable[type[Rule]]) -> PriceFormation:
    """Return the data that explains a pass's prices and schedule."""
    solved, point, case = cleared.solved, cleared.pricing.point, cleared.solved.case
    limits, factors = _binding_constraints(solved)
    parts: dict[str, Iterable[tuple[int, Record]]] = {
        "limits": limits,
        "requirements": _requirements(solved),
        "changes": _price_changes(cleared),
        **dict.fromkeys(("sources", "ranges", "holders"), ()),
    }
    if point is not None:
        marginal = MarginalUnits(solved, point)
        parts |= {
            "sources": [*_energy_sources(marginal), *_product_sources(marginal)],
            "ranges": _price_ranges(solved, point, cleared.prices),
        }
        parts["holders"] = _limiting_constraints(marginal) if cleared.pricing.of_schedule else ()
    intervals: list[Record] = [{name: [] for name in parts} for _ in range(case.horizon.count)]
    for name, records in parts.items():
        for position, record in records:
            intervals[position][name].append(record)
    return PriceFormation.of(
        _metadata(case, rules, traced=point is not None), intervals, _arrays(case) | {"factors": factors}
    )


def _metadata(case: Case, rules: Iterable[type[Rule]], *, traced: bool) -> Record:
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
            for own, row in zip(case.labels("region"), _region_nesting(case), strict=True)
        },
        "initial_hours": hours.tolist(),
        **times,
    }


def _region_nesting(case: Case) -> np.ndarray:
    """Return whether each region (first axis) lies within each region (second axis)."""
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
    # An offer curve is stored only when it changes. An empty curve is stored as NaN, which ends the previous curve.
    fresh = np.pad((blocks[:, 1:] != blocks[:, :-1]).any(axis=(2, 3)), ((0, 0), (1, 0)), constant_values=True)
    at = np.nonzero(fresh[..., None] & (wide | ((np.arange(wide.shape[2]) == 0) & ~wide.any(axis=2, keepdims=True))))
    return {
        **{name: getattr(fleet, name).to_numpy() for name in ("lower", "upper", "fixed_status")},
        "minimum_cost": cost.transpose("resource", "interval").to_numpy(),
        "island": Grid.of(case).island.to_numpy().astype(np.int32),
        "offers": np.column_stack([at[0], at[1], np.where(wide[at][:, None], blocks[at], np.nan)]),
    }


def _binding_constraints(solved: SolvedModel) -> tuple[list[tuple[int, Record]], Floats]:
    """Return the binding network constraints, and their shift factors (PTDFs) on each bus."""
    program, case, duals, names = solved.program, solved.case, _duals(solved), RowColumnIndex(solved.program.rows)
    limiting = program.of_rows(lambda block: block.part == "congestion" and block.system)
    limiting &= ~program.of_rows(lambda block: block.defining) | _indirectly_violated(solved)
    rows = np.flatnonzero(limiting & (duals != 0))
    interval = program.intervals(of_rows=True)[rows] - 1
    records, distinct = [], dict[bytes, int]()
    for row, position, weights in zip(
        rows.tolist(), interval.tolist(), _bus_weights(solved, rows, interval), strict=True
    ):
        if weights.any():
            # A branch's shift factors differ between intervals only by a constant, set by the reference bus.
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


def _indirectly_violated(solved: SolvedModel) -> Bools:
    """Return the rows that hold only through a variable penalised in another row.

    An example is a flow beyond the end of its loss curve.
    """
    program, used = solved.program, solved.x > AT_LIMIT_MW
    # Such a row affects an LMP only through flow variables, which most models do not have.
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
    return np.where(np.abs(solved.duals) > TOLERANCE, solved.duals, 0.0) / solved.case.horizon.hours


def _bus_weights(solved: SolvedModel, rows: Ints, interval: Ints) -> Iterator[Floats]:
    """Yield each row's weights on bus injections. A limit on flow variables gets them through the PTDFs."""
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


def _requirements(solved: SolvedModel) -> IntervalRecords:
    duals, names, rows = _duals(solved), RowColumnIndex(solved.program.rows), _requirement_rows(solved)
    for row in rows[duals[rows] != 0].tolist():
        labels = names.labels(row)
        about = {"row": row, "rule": names.block(row).rule, "product": labels["product"], "region": labels["region"]}
        yield labels["interval"] - 1, about | {"dual": float(duals[row])}


def _price_changes(cleared: ClearedModel) -> IntervalRecords:
    """Yield the changes that rules made to prices after the pricing run."""
    for rule, at_buses, of_products in cleared.price_changes:
        amounts = np.nan_to_num(at_buses.transpose("interval", "bus").to_numpy())
        for position in np.flatnonzero((np.abs(amounts) > TOLERANCE).any(axis=1)).tolist():
            yield position, {"rule": rule, "buses": amounts[position].round(9).tolist()}
        changed = of_products.transpose("product", "region", "interval")
        for product, region, position in np.argwhere(np.abs(changed.to_numpy()) > TOLERANCE).tolist():
            about = {"product": changed.get_index("product")[product], "region": changed.get_index("region")[region]}
            yield position, {"rule": rule, **about, "amount": float(changed.values[product, region, position])}


def _energy_sources(marginal: MarginalUnits) -> IntervalRecords:
    """Yield the marginal sources of energy.

    They are the columns that inject at a bus or between two buses, and the slacks of an island's power balance, which
    act at its reference bus.
    """
    solved, injected = marginal.solved, marginal.injected
    count, entries = solved.case.horizon.count, np.diff(injected.indptr)
    # Losses also change with demand, but are not a marginal source.
    loss_or_hvdc = abs(solved.model.loss_and_hvdc.matrix(len(entries))).sum(axis=0) > 0
    columns = np.flatnonzero(marginal.is_marginal & (((entries == 1) & ~loss_or_hvdc) | (entries == 2)))
    ends = [
        (column, at)
        for column in columns.tolist()
        for at in range(injected.indptr[column], injected.indptr[column + 1])
    ]
    seeds, places = np.array(ends, int).reshape(-1, 2).T
    # A DC link only passes on another bus's price, so it is listed only for an island with no source of its own.
    island = (Grid.of(solved.case).island.to_numpy() * count + np.arange(count)).ravel()[injected.indices[places]]
    kept = (entries[seeds] == 1) | ~np.isin(island, island[entries[seeds] == 1])
    seeds, places, changes = seeds[kept], places[kept], offer_changes(solved)
    found = marginal.sources(seeds, injected.data[places], np.zeros(0, int))
    for seed, place, source in zip(seeds.tolist(), places.tolist(), found, strict=True):
        bus, position = divmod(int(injected.indices[place]), count)
        for other in (at for at in range(injected.indptr[seed], injected.indptr[seed + 1]) if at != place):
            amount = -marginal.bus_price[injected.indices[other]] * injected.data[other] / injected.data[place]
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
            source["offer_changes"] = {rule: step for rule, step in steps.items() if abs(step) > TOLERANCE}
        yield position, source | {"bus": bus, "at_reference": False}
    yield from _balance_sources(marginal)


def _balance_sources(marginal: MarginalUnits) -> IntervalRecords:
    program = marginal.solved.program
    balances = np.flatnonzero(program.of_rows(lambda block: block.part == "energy"))
    slack = marginal.is_marginal & (np.diff(marginal.injected.indptr) == 0)
    entries = sparse.coo_array(marginal.matrix[balances])
    row, seeds, scale = (part[slack[entries.col]] for part in (balances[entries.row], entries.col, entries.data))
    for at, source in zip(row.tolist(), marginal.sources(seeds, scale, balances), strict=True):
        bus, position = divmod(
            int(marginal.weights.indices[marginal.weights.indptr[at]]), marginal.solved.case.horizon.count
        )
        yield position, source | {"bus": bus, "at_reference": True}


def _product_sources(marginal: MarginalUnits) -> IntervalRecords:
    rows = _requirement_rows(marginal.solved)
    rows = rows[marginal.duals[rows] != 0]
    counts = sparse.csc_array(marginal.matrix[rows])
    seeds = np.flatnonzero(
        marginal.is_marginal & (np.diff(counts.indptr) > 0) & (np.diff(marginal.injected.indptr) == 0)
    )
    scale, products = counts.data[counts.indptr[seeds]], marginal.solved.case.labels("product")
    for seed, own, source in zip(seeds.tolist(), scale, marginal.sources(seeds, scale, rows), strict=True):
        span, product = slice(counts.indptr[seed], counts.indptr[seed + 1]), marginal.product_of[seed]
        toward = list(zip(rows[counts.indices[span]].tolist(), (counts.data[span] / own).tolist(), strict=True))
        about = {"toward": toward, "product": products[product] if product >= 0 else None, "buys": bool(own < 0)}
        yield int(marginal.interval[seed]), source | about


def _limiting_constraints(marginal: MarginalUnits) -> IntervalRecords:
    """Yield, for each online resource below its maximum, the constraint with the largest effect on its dispatch."""
    solved, fleet = marginal.solved, marginal.solved.case.fleet
    mw = solved.value("energy").to_numpy()
    inside = np.flatnonzero((mw < fleet.upper.to_numpy() - AT_LIMIT_MW) & (solved.value("on").to_numpy() > 0.5))
    energy = pad_columns(solved.model.linear(solved.model.named["energy"])[1], len(marginal.is_marginal))[inside]
    row_duals = marginal.duals[marginal.priced] * ~np.isin(marginal.priced, marginal.linking_rows)
    effect = sparse.coo_array(energy @ marginal.row_usage.T @ sparse.diags_array(-row_duals))
    # A resource at its minimum is explained by that minimum, unless a constraint holds it down.
    at_minimum = (mw <= fleet.lower.to_numpy() + AT_LIMIT_MW).ravel()[inside[effect.row]]
    order = np.argsort(-np.abs(effect.data), kind="stable")
    order = order[(np.where(at_minimum, effect.data, np.abs(effect.data)) > TOLERANCE)[order]]
    for at in order[np.unique(effect.row[order], return_index=True)[1]].tolist():
        resource, position = divmod(int(inside[effect.row[at]]), mw.shape[1])
        row, column = int(marginal.priced[effect.col[at]]), int(energy.indices[energy.indptr[effect.row[at]]])
        yield (
            position,
            {
                "resource": resource,
                "amount": float(effect.data[at]),
                **marginal.rows.describe(row),
                **marginal.competing_uses(row, column),
            },
        )


def _price_ranges(solved: SolvedModel, point: PricingOptimum, prices: Prices) -> IntervalRecords:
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
    """Return each product price's (product, region, interval), and the rows whose duals sum to that price."""
    case, program = solved.case, solved.program
    published = prices.product.transpose("product", "region", "interval").notnull().to_numpy()
    cells, number = np.argwhere(published), np.cumsum(published).reshape(published.shape) - 1
    meets, within, parts = case.products["meets"].to_numpy(), _region_nesting(case), [np.zeros((2, 0), int)]
    for block in (block for block in program.rows if "supply" in block.weights):
        product, region, at = (
            case.labels(dim).get_indexer(pd.Index(block.labels[dim])) for dim in ("product", "region", "interval")
        )
        own, inner, row = np.nonzero(meets[:, None, product] & within[None, :, region] & published[:, :, at])
        parts.append(np.array([block.start + row, number[own, inner, at[row]]]))
    rows, columns = np.hstack(parts)
    return cells, sparse.csr_array((np.ones(len(rows)), (rows, columns)), (program.height, len(cells)))
