"""The objective of the self-scheduling subproblem: maximise operating profit over the offer and bid laminations."""

from collections.abc import Iterator

import numpy as np

from mkt.plugin import (
    Case,
    Market,
    SelfSchedule,
    Solution,
    faulty_rows,
    format_names,
    names_where,
    refuse,
)
from mkt_ieso_eop.calculation import OPERATING_POINTS, Calculation, ConstraintRule
from mkt_ieso_eop.constraint_algebra import Constraint, total
from mkt_ieso_eop.fleet import ENERGY, IesoFleet
from mkt_ieso_eop.settings import APPENDIX, setting_keys
from mkt_ieso_eop.subproblem import Stage, add_laminations, add_limit_rows

# Ties are broken for energy first, and then for 10S, 10N and 30R in that order.
TIE_WEIGHTS = {ENERGY: 1.0, "10S": 4.0, "10N": 2.0, "30R": 1.0}


class Laminations(ConstraintRule):
    """Each resource maximises its operating profit at the given prices. A tie goes to the EOP nearest its schedule."""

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
    settings = setting_keys("product_10s product_10n product_30r lost_cost_order ties")

    def mkt_outputs(self, solution: Solution, self_schedule: SelfSchedule) -> None:
        if OPERATING_POINTS not in self_schedule.rules:
            solution.case.warn(f"{self.id} has no effect without {OPERATING_POINTS}.")

    def mkt_prepare(self, case: Case) -> None:
        fleet, rows = IesoFleet.of(case), case.table("offers")
        refuse(_nonconvex_offers(fleet))
        if names := names_where(~fleet.has_eop):
            case.assume(f"Storage, virtual bids and generators that can consume have no operating point: {names}")
        if others := sorted(set(rows["product"].unique()) - {*fleet.case_product.values(), "charge"}):
            case.assume(f"No operating reserve class is mapped to {format_names(others, 10)}")
        if "10S" in fleet.case_product and (
            names := names_where(fleet.intertie & (fleet.curves["10S"]["to_mw"] > 0).any(("block", "interval")))
        ):
            case.warn(f"An intertie has no operating point for 10S (2.3.1), so that offer is not used: {names}.")

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet = calculation.fleet
        for product in calculation.inputs.products:
            yield Constraint("2.4.2 3.4.2 4.4.2", total([product]) <= fleet.offered[product], where=fleet.has_eop)

    def mkt_constraints(self, market: Market) -> None:
        stage: Stage = market["stage"]
        fleet, points = stage.calculation.fleet, {}
        for product in stage.products:
            price = fleet.to_xarray(np.nan_to_num(stage.calculation.inputs.price[product]))
            points[product], distance_from_schedule = add_laminations(market, stage, product)
            # 2.3.2, 3.3.2, 4.3.2: minimise offer cost less revenue.
            market.add_cost(points[product] * (-fleet.sign(product) * price))
            market.add_tie_cost(distance_from_schedule * TIE_WEIGHTS[product], first=product == ENERGY)
        market.define("operating_point", points)
        add_limit_rows(market, stage)


def _nonconvex_offers(fleet: IesoFleet) -> Iterator[str]:
    """Name the laminations that are out of merit order. Those below the minimum loading point are exempt."""
    rows = fleet.case.table("offers").reset_index(drop=True)
    energy, floor = rows["product"] == ENERGY, fleet.mlp.min("interval").where(fleet.has_eop, np.inf)
    sign, mlp = (part.to_series()[rows["resource"]].to_numpy() for part in (fleet.case.fleet.sign, floor))
    signed = rows[["start_price", "price"]].bfill(axis=1).mul(np.where(energy, sign, 1.0), axis=0)
    chosen = rows["product"].isin(fleet.case_product.values()) & (~energy | (rows["up_to_mw"] > mlp))
    used = rows.assign(**signed)[chosen].sort_values("up_to_mw")
    before = used.groupby(["resource", "product", "interval"], dropna=False)["price"].shift()
    wrong = (used["start_price"] < before - 1e-9) | (used["price"] < used["start_price"] - 1e-9)
    advice = "the {product} laminations of '{resource}' are out of order at {price:g}: offers must rise, and bids fall."
    yield from faulty_rows(fleet.case, "offers", wrong.reindex(rows.index, fill_value=False), "price", advice)
