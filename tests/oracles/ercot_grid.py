"""ERCOT's transmission constraints on a connected network. Imports nothing from mkt."""

from dataclasses import dataclass
from math import radians

import numpy as np

from oracles import rows

BASE = "base"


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
class Constraint:
    """One direction of one branch, in the base case or after one contingency."""

    branch: str
    contingency: str
    sense: int
    kv: float
    limit: float
    loop_flow: float  # What phase shifters drive.
    factors: dict  # By bus.

    @property
    def key(self):
        return self.branch, self.contingency, self.sense


def loads(case, t):
    return {bus: rows.demand(case, bus, t) for bus in rows.buses(case)}


def constraints(case, t):
    """Return every monitored constraint. No contingency may split the network."""
    load, found = loads(case, t), []
    kv = {row["bus"]: row["kv"] for row in case.get("buses", []) if "kv" in row}
    for contingency in [BASE, *dict.fromkeys(row["contingency"] for row in case.get("contingencies", []))]:
        lost = [row["branch"] for row in rows.select(case, "contingencies", contingency=contingency)]
        branches = [row for row in rows.branches_in_service(case) if row["branch"] not in lost]
        factor, loop_flow = shift_factors(load, branches), power_flow(list(load), branches, {})
        for row in branches:
            name, limit = row["branch"], row.get("limit_mw")
            if contingency != BASE:
                limit = row.get("emergency_limit_mw", limit)
            if limit is None:
                continue
            higher_side = max((kv[row[end]] for end in ("from_bus", "to_bus") if row[end] in kv), default=345)
            for sense in (1, -1):
                factors = {bus: sense * factor[name, bus] for bus in load}
                found.append(Constraint(name, contingency, sense, higher_side, limit, sense * loop_flow[name], factors))
    return found


def true_flows(case, t, injections):
    """Return the base-case flows of `[(bus, mw), ...]`, all of it withdrawn at the reference."""
    load = loads(case, t)
    supplied = sum(mw for _, mw in injections)
    net = {bus: -supplied * mw / sum(load.values()) for bus, mw in load.items()}
    for bus, mw in injections:
        net[bus] += mw
    return power_flow(list(load), rows.branches_in_service(case), net)


def bus_prices(buses, system_lambda, monitored, shadow_prices):
    """3.1."""
    lmps = dict.fromkeys(buses, system_lambda)
    for constraint in monitored:
        for bus in buses:
            lmps[bus] -= constraint.factors[bus] * shadow_prices[constraint.key]
    return lmps
