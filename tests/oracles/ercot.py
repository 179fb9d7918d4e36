"""ERCOT's real-time economic dispatch (SCED), one interval after another. Imports nothing from mkt.

Clause numbers are those of ERCOT's methodology for maximum shadow prices, as revised by OBDRR037, unless they name the
Nodal Protocols. The network is connected, every resource is an online generator, and no service is bought.
A curve is a list of points `(mw, price)`, joined by straight lines.
"""

import random
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf

from oracles import ercot_grid as grid
from oracles import ercot_qp, rows
from oracles.lp import Linear, Program, total

OVER_GENERATION_CURVE = [(100_000, 250)]  # 4.3: each MW costs 250, which makes lambda -250.


def version(case):
    return rows.setting(case, "ercot.version", "2022")


def co_optimised(case):
    return version(case) in ("rtc", "2025")


def system_wide_cap(case):
    """SWCAP, which is also the value of lost load."""
    if rows.setting(case, "ercot.offer_cap", "high") == "low":
        return rows.setting(case, "ercot.low_offer_cap", 2000)
    return rows.setting(case, "ercot.high_offer_cap", 9000 if version(case) == "2021" else 5000)


def real_time_cap(case):
    return rows.setting(case, "ercot.real_time_offer_cap", 2000) if co_optimised(case) else system_wide_cap(case)


def under_generation_curve(case):
    """4.3, or the box in 4.1, as `[(up_to_mw, price), ...]`."""
    cap = system_wide_cap(case)
    if co_optimised(case):
        return [(inf, cap + real_time_cap(case) + (4052.01 if version(case) == "2025" else 0.01))]
    curve = [(5, 250), (10, 300), (20, 400), (30, 500), (40, 1000), (50, 2250), (100, 4500)]
    if version(case) == "2021":
        curve += [(150, 6000), (200, 7500)]
    curve.append((inf, cap + 1))
    if rows.setting(case, "ercot.offer_cap", "high") == "low":
        return [(mw, min(price, cap + 1)) for mw, price in curve]
    return curve


def contingency_cap(kv):
    """3.5: the cap of an N-1 constraint."""
    if kv > 200:
        return 4500
    if kv >= 100:
        return 3500
    return 2800


def caps_table_cell(case, constraint, column):
    """Return the cell of the most specific row of `ercot_caps` that fits, or None."""
    direction = "forward" if constraint.sense == 1 else "reverse"
    fitting = [
        row
        for row in rows.select(case, "ercot_caps", element=constraint.branch)
        if column in row
        and row.get("contingency", constraint.contingency) == constraint.contingency
        and row.get("direction", direction) == direction
    ]
    return max(fitting, key=lambda row: ("contingency" in row) + ("direction" in row), default={}).get(column)


def shadow_price_cap(case, constraint):
    """3.5 and 3.6."""
    if caps_table_cell(case, constraint, "cap") is not None:
        return caps_table_cell(case, constraint, "cap")
    if constraint.contingency == grid.BASE:
        return 9251 if version(case) == "2021" else 5251
    return contingency_cap(constraint.kv)


def after_cutoff(case, constraint):
    """3.3. The load is the reference, so its exact factors add up to no flow."""
    cutoff = rows.setting(case, "ercot.shift_factor_cutoff", 0.0001)
    return replace(constraint, factors={bus: sf if abs(sf) >= cutoff else 0 for bus, sf in constraint.factors.items()})


def dispatch_limits(case, unit, t, output):
    """4.2 and Protocols 6.5.7.2: LDL and HDL."""
    up = down = 0
    for product in () if co_optimised(case) else ("reg_up", "spin", "reg_down"):
        held = rows.select(case, "ercot_responsibilities", resource=unit["resource"], product=product)
        for row in rows.in_interval(held, t):
            if product == "reg_down":
                down += row["mw"]
            else:
                up += row["mw"]
    lasl = min(unit.get("min_mw", 0) + down, unit["max_mw"])
    hasl = max(lasl, unit["max_mw"] - up)
    if output is None:
        return lasl, hasl
    minutes = rows.setting(case, "time.minutes", 60)
    ldl = max(output - minutes * unit.get("ramp_down_mw_per_min", inf), lasl)
    hdl = min(output + minutes * unit.get("ramp_up_mw_per_min", inf), hasl)
    assert ldl <= hdl
    return ldl, hdl


def bounded(curve, floor=-inf, cap=inf):
    """Return the curve held between two prices, with a new point wherever it crosses one."""
    points = [curve[0]]
    for (start, low), (end, high) in pairwise(curve):
        for level in sorted((floor, cap)):
            if low < level < high:
                points.append((start + (end - start) * (level - low) / (high - low), level))
        points.append((end, high))
    return [(mw, max(min(price, cap), floor)) for mw, price in points]


def offer_curve(case, unit, t):
    """4.2 and Protocols 6.5.7.3: the submitted curve, completed or replaced by a proxy."""
    name, lsl, hsl, cap = unit["resource"], unit.get("min_mw", 0), unit["max_mw"], real_time_cap(case)
    schedule = rows.changed({}, rows.select(case, "availability", resource=name), "output_schedule_mw", t)
    blocks = rows.in_interval(rows.select(case, "offers", resource=name), t)
    if schedule is not None:
        curve = [(lsl, -250), (schedule, -249.99), (schedule + 1, cap - 0.01), (hsl, cap)]
    elif blocks:
        start = unit.get("offer_from_mw", 0)
        curve = [(lsl, -250), (start - 1, -249.99)] if start > lsl else []
        for block in sorted(blocks, key=lambda row: row["up_to_mw"]):
            curve += [(start, block.get("start_price", block["price"])), (block["up_to_mw"], block["price"])]
            start = block["up_to_mw"]
        if start < hsl:
            curve.append((hsl, curve[-1][1]))
    elif unit.get("fuel") in ("wind", "solar"):
        curve = [(lsl, -250), (hsl - 1, -249.99), (hsl, 1500)]
    else:
        curve = [(lsl, 0), (hsl, 0)]
    assert all(start <= end for (start, _), (end, _) in pairwise(curve))
    if unit.get("reliability_commitment"):
        return bounded(curve, rows.setting(case, "ercot.reliability_floor", 1500 if version(case) == "2021" else 250))
    return curve


def owner_of(unit):
    return unit.get("owner", unit["resource"])


def import_side(case, constraint):
    return [unit for unit in case["resources"] if constraint.factors[rows.bus_of(unit)] < -0.02]


def shares(case, constraint):
    """Protocols 3.19: each owner's percentage of the import side's effective capacity."""
    capacity = {}
    for unit in import_side(case, constraint):
        effective = unit["max_mw"] * constraint.factors[rows.bus_of(unit)] ** 2
        capacity[owner_of(unit)] = capacity.get(owner_of(unit), 0) + effective
    return {owner: 100 * mw / sum(capacity.values()) for owner, mw in capacity.items()}


def is_pivotal(case, constraint, owner, demand):
    """Whether the others cannot serve the demand within the limit. The best-placed units are loaded first."""
    withheld = [unit for unit in import_side(case, constraint) if owner_of(unit) == owner]
    flow, unserved = constraint.loop_flow, demand - sum(unit.get("min_mw", 0) for unit in case["resources"])
    for unit in sorted(case["resources"], key=lambda unit: constraint.factors[rows.bus_of(unit)]):
        extra = 0 if unit in withheld else min(unit["max_mw"] - unit.get("min_mw", 0), max(unserved, 0))
        flow += constraint.factors[rows.bus_of(unit)] * (unit.get("min_mw", 0) + extra)
        unserved -= extra
    return abs(unserved) > 1e-6 or flow > constraint.limit


def is_competitive(case, constraint, demand):
    if caps_table_cell(case, constraint, "competitive") is not None:
        return caps_table_cell(case, constraint, "competitive")
    share = shares(case, constraint)
    if not share or sum(percent**2 for percent in share.values()) >= 2300:
        return False
    return not any(is_pivotal(case, constraint, owner, demand) for owner in share)


def is_mitigated(case, unit, overloaded, demand):
    if "mitigated_offer_cap" not in unit:
        return False
    if "subject_to_mitigation" in unit:
        return unit["subject_to_mitigation"]
    for constraint in overloaded:
        if unit in import_side(case, constraint):
            owner = owner_of(unit)
            if shares(case, constraint)[owner] > 10 or is_pivotal(case, constraint, owner, demand):
                return True
    return False


@dataclass
class Dispatch:
    base_points: dict
    under_generation: float
    over_generation: float
    system_lambda: float  # Before any limit on prices.
    lmps: dict
    shadow_prices: dict  # By (branch, contingency, sense), as are the violations.
    violations: dict
    penalty_cost: float  # Over the interval.
    flows: dict = field(default_factory=dict)
    reference_lmps: dict = field(default_factory=dict)
    competitive: list = field(default_factory=list)
    mitigated: list = field(default_factory=list)
    unique: bool = True


def optimise(case, t, curves, limits, monitored, perturbation=0.0):
    """Appendix 1. `perturbation` moves each price and limit by up to that much, always in the same proportions."""
    program, rng, load = Program(), random.Random(0), grid.loads(case, t)
    base_point, cost, slopes = {}, Linear(), {}
    for name, curve in curves.items():
        base_point[name] = Linear(constant=curve[0][0])
        for number, ((start, low), (end, high)) in enumerate(pairwise(curve)):
            if end > start:
                taken = program.variable(("block", name, number), 0, end - start)
                base_point[name] += taken
                cost += low * taken
                slopes["block", name, number] = (high - low) / (end - start)
        cost += perturbation * rng.uniform(-1, 1) * base_point[name]
        program.require(("LDL", name), base_point[name] >= limits[name][0])
        program.require(("HDL", name), base_point[name] <= limits[name][1])

    under, under_cost = program.steps(("under-generation",), under_generation_curve(case))
    over, over_cost = program.steps(("over-generation",), OVER_GENERATION_CURVE)
    penalty_cost = under_cost + over_cost
    program.require(("balance",), total(base_point.values()) + under - over == sum(load.values()) + perturbation)

    violation = {}
    for constraint in monitored:
        key = constraint.key
        violation[key] = program.variable(("violation", *key))
        penalty_cost += shadow_price_cap(case, constraint) * violation[key]
        limit = constraint.limit + perturbation * rng.uniform(-1, 1)
        program.require(key, modelled_flow(case, constraint, base_point) - violation[key] <= limit)

    solution = ercot_qp.minimise(program, cost + penalty_cost, slopes)
    shadow_prices = {key: -solution.duals[key] for key in violation}
    return Dispatch(
        base_points={name: solution.value(mw) for name, mw in base_point.items()},
        under_generation=solution.value(under),
        over_generation=solution.value(over),
        system_lambda=solution.duals["balance",],
        lmps=grid.bus_prices(load, solution.duals["balance",], monitored, shadow_prices),
        shadow_prices=shadow_prices,
        violations={key: solution.value(mw) for key, mw in violation.items()},
        penalty_cost=rows.setting(case, "time.minutes", 60) / 60 * solution.value(penalty_cost),
    )


def modelled_flow(case, constraint, base_points):
    flow = constraint.loop_flow
    for unit in case["resources"]:
        flow += constraint.factors[rows.bus_of(unit)] * base_points[unit["resource"]]
    return flow


def step(case, t, curves, limits, monitored, check):
    """Optimise. With `check`, also test that the optimum is unique: a tie jumps under a small perturbation."""
    run = optimise(case, t, curves, limits, monitored)
    for perturbation in (1e-5, -1e-5) if check else ():
        other = optimise(case, t, curves, limits, monitored, perturbation)
        for figure in ("base_points", "lmps", "shadow_prices"):
            if any(abs(value - getattr(other, figure)[key]) > 0.5 for key, value in getattr(run, figure).items()):
                run.unique = False
    return run


def two_steps(case, t, outputs, check):
    """4.2 and Protocols 6.5.7.3."""
    units, demand = case["resources"], sum(grid.loads(case, t).values())
    curves = {unit["resource"]: offer_curve(case, unit, t) for unit in units}
    limits = {unit["resource"]: dispatch_limits(case, unit, t, outputs[unit["resource"]]) for unit in units}
    monitored = [after_cutoff(case, constraint) for constraint in grid.constraints(case, t)]
    if not any("mitigated_offer_cap" in unit or "mitigated_offer_floor" in unit for unit in units):
        return step(case, t, curves, limits, monitored, check)

    # The cutoff bears on the dispatch, not on who is able to relieve a constraint.
    exact = {constraint.key: constraint for constraint in grid.constraints(case, t)}
    competitive = [constraint for constraint in monitored if is_competitive(case, exact[constraint.key], demand)]
    first = step(case, t, curves, limits, competitive, check)
    overloaded = []
    for constraint in monitored:
        excess = modelled_flow(case, constraint, first.base_points) - constraint.limit
        if constraint not in competitive and excess > 1e-6:
            overloaded.append(exact[constraint.key])
    mitigated = [unit["resource"] for unit in units if is_mitigated(case, unit, overloaded, demand)]
    for unit in units:
        name, reference = unit["resource"], first.lmps[rows.bus_of(unit)]
        if name in mitigated:
            moc, margin = unit["mitigated_offer_cap"], rows.setting(case, "ercot.mitigation_margin", 0.01)
            curves[name] = bounded(curves[name], cap=max(reference + margin * moc, moc))
        if "mitigated_offer_floor" in unit:
            curves[name] = bounded(curves[name], floor=min(reference, unit["mitigated_offer_floor"]))

    second = step(case, t, curves, limits, monitored, check)
    return replace(
        second,
        reference_lmps=first.lmps,
        competitive=[constraint.key for constraint in competitive],
        mitigated=mitigated,
        unique=first.unique and second.unique,
    )


def limited_prices(case, run):
    """Since December 2025, what lambda has above the value of lost load comes off the prices above that value."""
    voll = system_wide_cap(case)
    if version(case) != "2025" or run.system_lambda <= voll:
        return run.lmps
    return {bus: max(voll, lmp - (run.system_lambda - voll)) if lmp > voll else lmp for bus, lmp in run.lmps.items()}


def dispatch(case, check=False):
    """Return the dispatch of each interval, which starts from the base points of the one before."""
    runs, outputs = [], {unit["resource"]: unit.get("initial_mw") for unit in case["resources"]}
    for t in range(1, rows.setting(case, "time.intervals", 1) + 1):
        run = two_steps(case, t, outputs, check)
        outputs = run.base_points
        flows = grid.true_flows(case, t, [(rows.bus_of(unit), outputs[unit["resource"]]) for unit in case["resources"]])
        runs.append(replace(run, flows=flows, lmps=limited_prices(case, run)))
    return runs
