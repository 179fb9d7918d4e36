"""ERCOT's real-time dispatch of one interval, with the values of 2022. Imports nothing from mkt.

Clause numbers are those of ERCOT's methodology for maximum shadow prices, as revised by OBDRR037.
Covers 3.1, 3.5, 4.1, 4.3 and Appendix 1, on a connected network whose resources are all online.
"""

from dataclasses import dataclass
from math import inf, radians

import numpy as np

from oracles import rows
from oracles.lp import Linear, Program, total

BASE_CASE_CAP = 5251  # 3.5
OVER_GENERATION_CURVE = [(100_000, 250)]  # 4.3: each MW costs 250, which makes lambda -250.


def contingency_cap(kv):
    """3.5: the cap of an N-1 constraint."""
    if kv > 200:
        return 4500
    if kv >= 100:
        return 3500
    return 2800


def under_generation_curve(case):
    """4.3, as `[(up_to_mw, price), ...]`."""
    high = rows.setting(case, "ercot.high_offer_cap", 5000)
    low = rows.setting(case, "ercot.low_offer_cap", 2000)
    curve = [(5, 250), (10, 300), (20, 400), (30, 500), (40, 1000), (50, 2250), (100, 4500), (inf, high + 1)]
    if rows.setting(case, "ercot.offer_cap", "high") == "low":
        return [(mw, min(price, low + 1)) for mw, price in curve]
    return curve


def power_flow(buses, branches, injection):
    """Return each branch's DC flow, given MW by bus that add up to zero."""
    index = {bus: number for number, bus in enumerate(buses)}
    unknowns = len(buses) + len(branches)  # Angles, then flows.
    matrix, right = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    for bus in buses:
        right[index[bus]] = injection.get(bus, 0)
    for k, row in enumerate(branches, len(buses)):
        start, end = index[row["from_bus"]], index[row["to_bus"]]
        matrix[start, k], matrix[end, k] = 1, -1
        matrix[k, start], matrix[k, end], matrix[k, k] = 1, -1, -row["reactance"] * row.get("tap", 1) / 100
        right[k] = radians(row.get("shift_deg", 0))
    # The first bus's balance follows from the others, so its row fixes its angle instead.
    matrix[0], right[0] = np.eye(unknowns)[0], 0
    flows = np.linalg.solve(matrix, right)[len(buses) :]
    return {row["branch"]: float(mw) for row, mw in zip(branches, flows, strict=True)}


def shift_factors(load, branches):
    """3.5.1, footnote: by (branch, bus), the flow of one MW from the bus to all loads in proportion."""
    unshifted = [row | {"shift_deg": 0} for row in branches]
    factors = {}
    for bus in load:
        injection = {other: -mw / sum(load.values()) for other, mw in load.items()}
        injection[bus] += 1
        for branch, mw in power_flow(list(load), unshifted, injection).items():
            factors[branch, bus] = mw
    return factors


@dataclass
class Dispatch:
    base_points: dict
    under_generation: float
    over_generation: float
    system_lambda: float
    lmps: dict
    flows: dict
    shadow_prices: dict
    cost: float  # Over the interval, as is the penalty cost.
    penalty_cost: float


def dispatch(case):
    """Solve Appendix 1."""
    program = Program()
    load = {bus: rows.demand(case, bus, 1) for bus in rows.buses(case)}
    branches = rows.branches_in_service(case)
    factor = shift_factors(load, branches)

    base_point, cost = {}, Linear()
    for row in case["resources"]:
        name = row["resource"]
        base_point[name], offered = program.steps(("block", name), rows.offer(case, name, "energy", 1))
        cost += offered
        program.require(("low dispatch limit", name), base_point[name] >= row.get("min_mw", 0))
        if "max_mw" in row:
            program.require(("high dispatch limit", name), base_point[name] <= row["max_mw"])

    under, under_cost = program.steps(("under-generation",), under_generation_curve(case))
    over, over_cost = program.steps(("over-generation",), OVER_GENERATION_CURVE)
    penalty_cost = under_cost + over_cost
    program.require(("power balance",), total(base_point.values()) + under - over == sum(load.values()))

    # Load and both balance slacks sit at the reference, so they move no flow. Phase shifters add a loop flow.
    flow, loop_flow = {}, power_flow(list(load), branches, {})
    for row in branches:
        name = row["branch"]
        flow[name] = loop_flow[name] + total(
            factor[name, rows.bus_of(resource)] * base_point[resource["resource"]] for resource in case["resources"]
        )
        if "limit_mw" in row:
            for sense in (1, -1):
                violation = program.variable(("violation", name, sense))
                penalty_cost += BASE_CASE_CAP * violation
                program.require(("transmission", name, sense), sense * flow[name] - violation <= row["limit_mw"])

    solution = program.minimise(cost + penalty_cost)

    system_lambda = solution.duals["power balance",]  # 4.1
    lmps, shadow_prices = dict.fromkeys(load, system_lambda), dict.fromkeys(flow, 0.0)
    for name in flow:
        for sense in (1, -1):
            shadow_price = -solution.duals.get(("transmission", name, sense), 0.0)
            shadow_prices[name] += shadow_price
            for bus in load:
                lmps[bus] -= sense * factor[name, bus] * shadow_price  # 3.1

    hours = rows.setting(case, "time.minutes", 60) / 60
    return Dispatch(
        base_points={name: solution.value(mw) for name, mw in base_point.items()},
        under_generation=solution.value(under),
        over_generation=solution.value(over),
        system_lambda=system_lambda,
        lmps=lmps,
        flows={name: solution.value(mw) for name, mw in flow.items()},
        shadow_prices=shadow_prices,
        cost=hours * solution.value(cost),
        penalty_cost=hours * solution.value(penalty_cost),
    )
