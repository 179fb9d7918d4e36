"""The model of one stage of a calculation: its variables, its objective, and the rows of all the rules' limits."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mkt.plugin import (
    Case,
    Expression,
    Market,
    SelfSchedule,
    Solution,
    clip_curves,
    faulty_rows,
    format_names,
    names_where,
    refuse,
)
from mkt_ieso_eop.calculation import OPERATING_POINTS, Calculation, Limit, LimitRule
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Bools, Fleet, Floats
from mkt_ieso_eop.given import ByProduct
from mkt_ieso_eop.settings import APPENDIX, keys

# Ties are settled for energy first, and then for the classes in this order.
TIE_WEIGHTS = {ENERGY: 1.0, "10S": 4.0, "10N": 2.0, "30R": 1.0}


@dataclass(frozen=True)
class Stage:
    """The products to find, with those `known` already. The rest count as 0."""

    calculation: Calculation
    products: list[str]
    known: ByProduct = field(default_factory=dict)
    only: Bools | None = None
    window: tuple[Floats, Floats] | None = None
    """Replaces the range of energy."""

    def solvable(self, product: str) -> Bools:
        """Tell where nothing that a product's point depends on is blank or in conflict."""
        calculation = self.calculation
        lacking = [calculation.unpriced(one) for one in (self.products if calculation.joint else [product])]
        if product != ENERGY and not calculation.joint:
            lacking += [np.isnan(limit.room(self.known)) for limit in calculation.limits if product in limit.weights]
            lacking.append(np.isnan(self.known[ENERGY]))
        blank = np.any([calculation.conflicting, *lacking], axis=0)
        blank = calculation.together(blank) if ENERGY in self.products else blank
        cells = calculation.fleet.cells(calculation.fleet.active) & ~blank & ~calculation.overridden
        return np.asarray(cells if self.only is None else cells & self.only)

    def span(self, product: str) -> tuple[Floats, Floats]:
        """Return the least and the most MW of a product. Both are 0 where it is not solvable."""
        calculation, cells = self.calculation, self.solvable(product)
        if product == ENERGY:
            low, high = self.window or (edge.mw for edge in calculation.energy_range)
        else:
            low, high = np.zeros(cells.shape), calculation.fleet.offered[product].to_numpy()
        return np.where(cells, low, 0.0), np.where(cells, np.maximum(high, low), 0.0)


class Laminations(LimitRule):
    """Each resource takes the laminations that earn it most, and of equal points the nearest to its schedule."""

    id = "ieso_eop.laminations"
    clause = f"{APPENDIX}, 2.3, 2.4.2, 3.3, 3.4.2, 4.3 and 4.4.2"
    formula = r"\max \sum_j \sum_k s_j\, x_{jk} (\pi_j - P_{jk}),\ 0 \le x_{jk} \le Q_{jk}"
    needs = ()
    reads = (
        "offers",
        "products",
        *(
            f"{table}.{name}"
            for table in ("resources", "availability")
            for name in ("min_mw", "max_mw", "min_load_cost")
        ),
    )
    settings = keys("product_10s product_10n product_30r lost_cost_order ties")

    def mkt_outputs(self, solution: Solution, self_schedule: SelfSchedule) -> None:
        if OPERATING_POINTS not in self_schedule.rules:
            solution.case.warn(f"{self.id} has no effect without {OPERATING_POINTS}.")

    def mkt_prepare(self, case: Case) -> None:
        fleet, rows = Fleet.of(case), case.table("offers")
        refuse(_falling_prices(fleet))
        if names := names_where(~fleet.active):
            case.assume(f"Storage, virtual bids and generators that can consume have no operating point: {names}")
        if others := sorted(set(rows["product"].unique()) - {*fleet.names.values(), "charge"}):
            case.assume(f"No class of operating reserve stands for {format_names(others, 10)}")
        if "10S" in fleet.names and (
            names := names_where(fleet.intertie & (fleet.curves["10S"]["to_mw"] > 0).any(("block", "interval")))
        ):
            case.warn(f"An intertie has no operating point for 10S (2.3.1), so that offer is not used: {names}.")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet = calculation.fleet
        for product in calculation.given.products:
            yield from calculation.at_most("2.4.2 3.4.2 4.4.2", {product: 1.0}, fleet.offered[product], fleet.active)

    def mkt_constraints(self, market: Market) -> None:
        stage: Stage = market["stage"]
        spans = {product: stage.span(product) for product in stage.products}
        points = {product: _add_product(market, stage, product, *span) for product, span in spans.items()}
        market.define("operating_point", points)
        # A limit on energy alone is in its span already.
        for at, limit in enumerate(stage.calculation.limits):
            if set(limit.weights) & set(points) - {ENERGY}:
                _add_limit(market, f"{limit.clause} ({at})", limit, stage, spans)


def _add_product(market: Market, stage: Stage, product: str, low: Floats, high: Floats) -> Expression:
    """The laminations are cut at the schedule, so that nearness to it is a cost on them."""
    calculation, fleet = stage.calculation, stage.calculation.fleet
    aim = np.nan_to_num(calculation.given.schedule[product]) if calculation.settings.ties == "nearest" else low
    edges, sign = [fleet.labelled(mw) for mw in (low, aim.clip(low, high), high)], fleet.sign(product)
    below, above = (
        market.add_blocks(f"{product}_{side}", _used(clip_curves(fleet.curves[product], start, end)), sign).sum("block")
        for side, start, end in zip(("below", "above"), edges, edges[1:], strict=False)
    )
    mw: Expression = below + above + edges[0]
    market.add_cost(mw * (-sign * fleet.labelled(np.nan_to_num(calculation.given.price[product]))))
    market.add_tie_cost((above - below) * TIE_WEIGHTS[product], first=product == ENERGY)
    return mw


def _used(curves: xr.Dataset) -> xr.Dataset:
    """Leave out the blocks that have no width anywhere, but for one."""
    wide = (curves["to_mw"] > curves["from_mw"]).any(("resource", "interval")).to_numpy()
    return curves.isel(block=np.flatnonzero(wide) if wide.any() else [0])


def _add_limit(market: Market, name: str, limit: Limit, stage: Stage, spans: dict[str, tuple[Floats, Floats]]) -> None:
    label, points = stage.calculation.fleet.labelled, market["operating_point"]
    weights = {product: weight for product, weight in limit.weights.items() if product in spans}
    # With no reserve every limit holds, but for the solver's tolerance in what is known.
    room = limit.room(stage.known) if ENERGY in spans else limit.room(stage.known).clip(min=0)
    most = {product: np.maximum(*(weight * mw for mw in spans[product])) for product, weight in weights.items()}
    reserve = np.sum([mw for product, mw in most.items() if product != ENERGY], axis=0)
    excess = reserve + most.get(ENERGY, 0.0) - room
    if not (binding := (excess > NEAR_MW) & (reserve > 0)).any():
        return
    first, *others = (points[product] * label(np.where(binding, weight, 0.0)) for product, weight in weights.items())
    total, where = sum(others, first), label(binding)
    if limit.spares_energy and ENERGY in spans:
        beyond = market.add_variables(f"beyond {name}", upper=1, where=where, integer=True)
        held = total - points[ENERGY] * label(np.where(binding, weights[ENERGY], 0.0))
        market.add_constraints(f"no reserve {name}", held + (beyond - 1) * label(reserve) <= 0, where=where)
        total = total - beyond * label(np.where(binding, excess, 0.0))
    market.add_constraints(name, total <= label(np.where(binding, room, 0.0)), where=where)


def _falling_prices(fleet: Fleet) -> Iterator[str]:
    """Laminations are taken cheapest first, so their prices must be in order wherever there is a choice."""
    rows = fleet.case.table("offers").reset_index(drop=True)
    energy, floor = rows["product"] == ENERGY, fleet.minimum.min("interval").where(fleet.active, np.inf)
    sign, least = (part.to_series()[rows["resource"]].to_numpy() for part in (fleet.case.fleet.sign, floor))
    signed = rows[["start_price", "price"]].bfill(axis=1).mul(np.where(energy, sign, 1.0), axis=0)
    chosen = rows["product"].isin(fleet.names.values()) & (~energy | (rows["up_to_mw"] > least))
    used = rows.assign(**signed)[chosen].sort_values("up_to_mw")
    before = used.groupby(["resource", "product", "interval"], dropna=False)["price"].shift()
    wrong = (used["start_price"] < before - 1e-9) | (used["price"] < used["start_price"] - 1e-9)
    advice = "the {product} laminations of '{resource}' are out of order at {price:g}: offers must rise, and bids fall."
    yield from faulty_rows(fleet.case, "offers", wrong.reindex(rows.index, fill_value=False), "price", advice)
