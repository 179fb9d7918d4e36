"""The passes of CAISO's day-ahead market: mitigation, the scheduling run and the pricing run.

Imports nothing from mkt. Mitigation tests the limits of branches, before and after the loss of branches.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from math import inf
from random import Random

import numpy as np

from oracles import rows
from oracles.caiso_dame_milp import Market
from oracles.caiso_dame_optimality import ZERO, Run

LIMITS = {"forward limit": 1, "reverse limit": -1, "forward emergency limit": 1, "reverse emergency limit": -1}
SUPPLYING = ("generator", "storage", "import", "virtual_supply")


@dataclass
class Cleared:
    """`published` is None if there is no schedule. `ambiguity` says why the rules allow more than one outcome."""

    case: dict
    trial: Run = None
    scheduling: Run = None
    published: Run = None
    flagged: dict = field(default_factory=dict)  # (resource, t): competitive price
    paths: dict = field(default_factory=dict)  # row's name: residual supply index
    ambiguity: str = ""


def clear(case):
    cleared = Cleared(case)
    run = Run(Market(case))
    if run.best and any(default_bid(run.market, name, 1) for name in run.market.resources):
        cleared.trial = run
        cleared.paths, cleared.flagged = assess(run, run.best)
        cleared.ambiguity = "the trial run's prices" if trial_is_degenerate(run, cleared.flagged) else ""
        if cleared.flagged:
            cleared.case = mitigated(run.market, cleared.flagged)
            run = Run(Market(cleared.case))
    if run.best:
        cleared.scheduling = cleared.published = run
        if run.relaxations:
            cleared.published = Run(Market(cleared.case, run.relaxations), run.statuses)
            if not run.relaxations_are_unique():
                cleared.ambiguity = "which rows are relaxed"
    return cleared


def trial_is_degenerate(run, flagged):
    rng = Random(0)
    direction = {key: rng.uniform(-1, 1) for key in run.market.perturbations}
    for sign in (1, -1):
        other = assess(run, run.perturbed({key: sign * share for key, share in direction.items()}))[1]
        if other.keys() != flagged.keys() or any(abs(other[key] - flagged[key]) > 1e-4 for key in flagged):
            return True
    return False


def shift_factors(market, branch, direction, t, contingency=None):
    """The flow toward a limit for a MW at each bus, taken out at the reference of mitigation."""
    lost = [row["branch"] for row in rows.select(market.case, "contingencies", contingency=contingency)]
    left = [row for row in market.case["branches"] if row["branch"] not in lost]
    ends = np.array([[(bus == row["from_bus"]) - (bus == row["to_bus"]) for bus in market.buses] for row in left])
    flows = ends / np.array([[row["reactance"]] for row in left])
    factors = direction * (flows @ np.linalg.pinv(ends.T @ flows))[[row["branch"] for row in left].index(branch)]
    factors -= np.average(factors, weights=[market.demand([bus], t) for bus in market.buses])
    if bus := market.setting("mitigation.reference_bus"):
        reference = factors[market.buses.index(bus)]
    else:
        reference = factors[factors > (-ZERO if factors.min() < -ZERO else ZERO)].min()
    return dict(zip(market.buses, factors - reference, strict=True))


def supply_index(market, solution, factors, t):
    demand, plants, buyers = 0, defaultdict(float), set()
    for name, unit in market.resources.items():
        if unit.kind in SUPPLYING and (size := -factors[unit.bus]) > ZERO:
            scheduled = max(solution.value(unit.en[t]), 0)
            mw = scheduled if unit.kind == "virtual_supply" else unit.economic_limits(t)[1]
            plant = unit.row.get("plant", name)
            key = (unit.row.get("owner", plant), plant)
            plants[key] = max(plants[key], 0 if unit.fixed_status(t) is False else size * mw)
            demand += size * scheduled
        if unit.row.get("net_buyer"):
            buyers.add(unit.row.get("owner", name))
    owners = defaultdict(float)
    for (owner, _), mw in plants.items():
        owners[owner] += mw
    sellers = sorted((mw for owner, mw in owners.items() if owner not in buyers), reverse=True)
    left = sum(owners.values()) - sum(sellers[: market.setting("mitigation.pivotal_suppliers", 3)])
    return left / demand if demand > ZERO else inf


def assess(run, solution):
    """Return each binding limit's supply index, and the competitive price of each flagged generator."""
    market, paths, rise = run.market, {}, defaultdict(float)
    for name, dual in solution.duals.items():
        if name[0] in LIMITS and (shadow_price := -dual / market.hours) > ZERO:
            rule, branch, t, *contingency = name
            factors = shift_factors(market, branch, LIMITS[rule], t, *contingency)
            paths[name] = supply_index(market, solution, factors, t)
            for bus in market.buses if paths[name] < 1 else ():
                rise[bus, t] -= factors[bus] * shadow_price
    prices = run.prices(solution)
    return paths, {
        (name, t): prices["energy", unit.bus, t] - rise[unit.bus, t]
        for name, unit in market.resources.items()
        for t in market.intervals
        if unit.kind == "generator" and not unit.row.get("hourly")
        if rise[unit.bus, t] > ZERO and default_bid(market, name, t)
    }


def default_bid(market, name, t):
    listed = rows.in_interval(rows.select(market.case, "caiso_default_bids", resource=name), t)
    if blocks := sorted((row["up_to_mw"], row["price"]) for row in listed):
        return [*blocks[:-1], (inf, blocks[-1][1])]
    cost = market.resources[name].row.get("variable_cost")
    return [] if cost is None else [(inf, cost * (1 + market.setting("mitigation.default_bid_adder", 0.1)))]


def price_at(blocks, mw):
    return next(price for end, price in blocks if mw <= end)


def mitigated(market, flagged):
    """Return the case with the flagged generators' bids lowered."""
    case, names = dict(market.case), {name for name, _ in flagged}
    factor = market.setting("mitigation.commitment_cap", 1.25)

    def capped(row, column, proxy):
        return row | {column: min(row[column], factor * row[proxy])} if {column, proxy} <= row.keys() else row

    for (name, t), competitive in flagged.items():
        unit, default = market.resources[name], default_bid(market, name, t)
        offer, key = unit.offer("energy", t), {"resource": name, "product": "energy", "interval": t}
        ends = sorted({end for end, _ in offer + default if end <= offer[-1][0]})
        case["offers"] = [row for row in case["offers"] if not key.items() <= row.items()] + [
            key | {"up_to_mw": end, "price": min(price_at(offer, end), max(price_at(default, end), competitive))}
            for end in ends
        ]
        if {"min_load_cost", "proxy_min_load_cost"} <= unit.row.keys():
            cost = min(unit.given("min_load_cost", t), factor * unit.row["proxy_min_load_cost"])
            change = {"resource": name, "interval": t, "min_load_cost": cost}
            case["availability"] = [change, *case.get("availability", [])]
    case["resources"] = [
        capped(row, "startup_cost", "proxy_startup_cost") if row["resource"] in names else row
        for row in case["resources"]
    ]
    case["caiso_transitions"] = [
        capped(row, "cost", "proxy_cost") if row.get("to_configuration") in names else row
        for row in case.get("caiso_transitions", [])
    ]
    return case
