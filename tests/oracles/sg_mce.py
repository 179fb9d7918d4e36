"""A literal reference implementation of Singapore's MCE: D.22 to D.25 here, and the MILP in `sg_mce_program`.

It is written from Appendix 6D alone and shares nothing with the pack. A figure's key is the result table that holds
it, the column, and the row's labels. Its value is the figure's minimum and maximum over the optima found.
"""

from dataclasses import dataclass
from math import inf

from oracles.sg_mce_inputs import Inputs, first, size
from oracles.sg_mce_optima import ZERO, Optima
from oracles.sg_mce_program import Model

LINE_SLACKS = ("ExcessLineFlowForward", "ExcessLineFlowReverse", "DeficitWLineFlow", "ExcessWLineFlow")
UNDETERMINED = (-inf, inf)


@dataclass
class LossCorrection:
    """The result of D.22. It is not `determined` if a curve was cut around a flow that differs between optima."""

    optima: Optima
    solves: int
    outcome: str
    sys_error: float | None
    determined: bool


@dataclass
class Period:
    inputs: Inputs
    actual: LossCorrection
    counterfactual: LossCorrection | None
    figures: dict
    violations: dict  # D.25.1.11: MW by violation group.
    security_constraints: list  # D.25.1.10


def clear(settings, tables):
    """Clear the periods sequentially. After a schedule that is not unique, no later figure is determined."""
    periods, before, determined = [], None, True
    for interval in range(1, settings["time.intervals"] + 1):
        inputs = Inputs(settings, tables, interval, before)
        actual = correct_losses(inputs)
        optima, counterfactual = actual.optima, None
        if optima.amount("CurtailedLoad") > ZERO:  # D.22A.1, D.22A.2
            counterfactual = correct_losses(inputs, counterfactual=True)
        figures = all_figures(actual, counterfactual)
        determined = determined and actual.determined
        if not determined:
            figures = dict.fromkeys(figures, UNDETERMINED)
        violations = {y: optima.schedule.value(blocks) for y, blocks in optima.model.violations.items()}
        applied = [name[1:] for name in optima.model.program.rows if name[0] == "D.20.1.1"]
        periods.append(Period(inputs, actual, counterfactual, figures, violations, applied))

        before = {
            name: optima.amount("Generation", name) + optima.amount("Purchase", name) for name in inputs.resources
        }
        carried = [("Generation", g) for g in inputs.of_kind("generator")] + [
            ("Purchase", p) for p in inputs.restricted
        ]
        determined = determined and optima.is_determined(carried)
    return periods


def correct_losses(inputs, counterfactual=False):
    """D.22. The counterfactual is a solution of the program too, so it is corrected as well, from full curves."""
    curves, solves, determined = inputs.loss_curves(), 0, True
    while True:
        optima, solves = Optima(Model(inputs, curves, counterfactual)), solves + 1
        values = optima.schedule.values
        if any(optima.amount(slack) > ZERO for slack in LINE_SLACKS):  # D.22.2
            return LossCorrection(optima, solves, "line_violation", None, determined)
        used = [[j for j in range(len(points)) if values["Weight", k, j] > 1e-9] for k, points in curves.items()]
        if all(js[-1] - js[0] <= 1 for js in used):  # D.22.3
            return LossCorrection(optima, solves, "accepted", 0.0, determined)
        error = sum(values["LineLoss", k] - actual_loss(points, values["LineFlow", k]) for k, points in curves.items())
        determined = determined and optima.is_determined([("LineFlow", k) for k in curves])
        if error < inputs.setting("lines.loss_tolerance_mw"):  # D.22.4
            return LossCorrection(optima, solves, "accepted", error, determined)
        if solves == inputs.setting("lines.most_solves"):  # D.22.5.1
            return LossCorrection(optima, solves, "solve_limit", error, determined)
        curves = {k: cut_curve(points, values["LineFlow", k], error) for k, points in curves.items()}  # D.22.6, D.22.7


def interpolate(one, other, flow):
    return one[1] + (flow - one[0]) / (other[0] - one[0]) * (other[1] - one[1])


def actual_loss(points, flow):
    """D.22.4"""
    i = max((j for j in range(len(points) - 1) if points[j][0] <= flow), default=0)
    return interpolate(points[i], points[i + 1], flow)


def cut_curve(points, flow, error):
    i = max(j for j, (mw, _) in enumerate(points) if mw < flow + error)  # D.22.6.1
    if i < len(points) - 1:
        points = [*points[: i + 1], (flow + error, interpolate(points[i], points[i + 1], flow + error))]
    i = min(j for j, (mw, _) in enumerate(points) if mw > flow - error)  # D.22.6.2
    if i > 0:
        points = [(flow - error, interpolate(points[i], points[i - 1], flow - error)), *points[i:]]
    return points


def all_figures(actual, counterfactual):
    reports = reports_of_all_optima(actual.optima)
    found = {key: value_range(report[key] for report in reports) for key in reports[0]}
    if actual.optima.model.curves:
        found["sg_loss_correction", "solves"] = (actual.solves,) * 2
        if actual.sys_error is not None:
            found["sg_loss_correction", "sys_error_mw"] = (actual.sys_error,) * 2
    if counterfactual:
        inputs = actual.optima.model.inputs
        pairs = [
            curtailment_prices(inputs, one, other)
            for one in reports
            for other in reports_of_all_optima(counterfactual.optima)
        ]
        for key in pairs[0]:
            found[key] = value_range(pair[key] for pair in pairs) if counterfactual.determined else UNDETERMINED
    return found


def value_range(values):
    """None stands for a figure that is undefined."""
    values = list(values)
    if None in values:
        return (None, None) if set(values) == {None} else UNDETERMINED
    return min(values), max(values)


def reports_of_all_optima(optima):
    schedules = [optima.schedule, *optima.other_schedules]
    pairs = [(schedule, optima.prices) for schedule in schedules]
    pairs += [(optima.schedule, prices) for prices in optima.other_prices]
    return [report(optima.model, schedule, prices) for schedule, prices in pairs]


def report(model, schedule, prices):
    found = quantities(model, schedule)
    found |= energy_prices(model, schedule, prices, found)
    for c in model.inputs.classes:
        found |= reserve_report(model, schedule, prices, c)
    if model.inputs.regulated:
        found |= regulation_report(model, schedule, prices)
    return found


def limit_price(inputs, product, price):
    """D.24.5"""
    return min(max(price, inputs.setting(f"{product}.price_min")), inputs.setting(f"{product}.price_max"))


def ratio(top, bottom):
    return top / bottom if abs(bottom) > ZERO else None


def quantities(model, schedule):
    inputs, values, value = model.inputs, schedule.values, schedule.value
    found = {}
    for name in inputs.resources:  # D.23.1, D.23.4
        mw = values.get(("Generation", name), 0) - values.get(("Purchase", name), 0)
        found["schedule", "mw", name, "energy"] = mw
    for g in inputs.generators:  # D.25.1.2
        found["sg_facilities", "mw", g] = values["Generation", g]
    for p in inputs.restricted:
        bid = size(inputs.offers[p, "energy"])
        undispatched = first(inputs.resources[p].total_load_mw, bid) - bid
        found["sg_curtailment", "reference_mw", p] = values["Purchase", p] + undispatched  # D.23.5
        found["sg_curtailment", "purchase_mw", p] = values["Purchase", p]  # D.25.1.2A
        found["sg_curtailment", "curtailed_mw", p] = values["CurtailedLoad", p]  # D.25.1.2B
    for row in inputs.rows("sg_load_nodes"):
        found["sg_nodal_purchases", "mw", row.resource, row.bus] = values["NodalPurchase", row.resource, row.bus]
    for n in inputs.buses:
        found["sg_nodes", "load_mw", n] = sum(value(mw) for mw, _ in model.purchases[n])  # D.25.1.1
        found["sg_nodes", "shortfall_mw", n] = value(model.shortfall[n])  # D.25.1.3
        found["sg_nodes", "surplus_mw", n] = value(model.surplus[n])  # D.25.1.4
    found |= {("flows", "mw", k): values["LineFlow", k] for k in inputs.branches}  # D.25.1.9
    found |= {("sg_unit_flows", "mw", unit.unit): values["LineFlow", unit.unit] for unit in inputs.units}
    found |= {("sg_losses", "loss_mw", k): values["LineLoss", k] for k in model.curves}
    system = {
        "load_mw": values["TotalPurchase",],  # D.25.1.1
        "generation_mw": sum(values["Generation", g] for g in inputs.of_kind("generator")),  # D.25.1.2
        "curtailed_mw": sum(values["CurtailedLoad", p] for p in inputs.restricted),  # D.25.1.2B
        "loss_mw": sum(values["LineLoss", k] for k in model.curves),  # D.25.1.2C
        "shortfall_mw": sum(map(value, model.shortfall.values())),  # D.25.1.3
        "surplus_mw": sum(map(value, model.surplus.values())),  # D.25.1.4
        "net_benefit": -value(model.cost),  # D.25.1.12
    }
    return found | {("sg_system", column): figure for column, figure in system.items()}


def energy_prices(model, schedule, prices, quantity):
    inputs, found = model.inputs, {}
    weights = {}
    for n in inputs.buses:
        found["sg_nodes", "raw_price", n] = prices[n]
        found["sg_nodes", "price", n] = found["prices", "lmp", n] = limit_price(inputs, "energy", prices[n])  # D.24.2
        bought = sum(schedule.value(mw) for mw, exported in model.purchases[n] if not exported)
        weights[n] = bought - quantity["sg_nodes", "shortfall_mw", n]
    usep = ratio(sum(mw * found["sg_nodes", "price", n] for n, mw in weights.items()), sum(weights.values()))  # D.24.6
    paid = generated = 0.0
    for g in inputs.generators:
        raw = prices[inputs.resources[g].bus]  # D.24.1.1
        if units := [unit for unit in inputs.units if unit.resource == g]:  # D.24.1.2
            raw = sum(unit.proportion * prices[unit.bus] for unit in units) / sum(unit.proportion for unit in units)
        found["sg_facilities", "mep", g] = mep = limit_price(inputs, "energy", raw)
        paid += mep * quantity["sg_facilities", "mw", g]
        generated += quantity["sg_facilities", "mw", g]
    load = quantity["sg_system", "load_mw"]
    found["sg_system", "usep"] = usep
    found["sg_system", "pseudo_mep"] = ratio(paid, generated)  # D.24.1.3
    found["sg_system", "heur"] = None if usep is None else ratio(paid / 2 - usep * load / 2, load / 2)  # D.25.1.13
    return found


def reserve_report(model, schedule, prices, c):
    inputs, values = model.inputs, schedule.values
    price = limit_price(inputs, c, prices[c])  # D.24.3
    found = {("schedule", "mw", name, c): values["RawReserve", name, c] for name in inputs.offering(c)}  # D.23.2
    found["product_prices", "price", c] = price
    found["sg_reserve", "raw_price", c] = prices[c]
    found["sg_reserve", "risk_mw", c] = values["Risk", c]  # D.25.1.4A
    found["sg_reserve", "shortfall_mw", c] = values["DeficitReserve", c]  # D.25.1.6
    found["sg_reserve", "effective_mw", c] = 0.0
    for x, blocks in inputs.groups(c).items():
        # GroupResponse is free where reserve is worth nothing, so it is taken to fill the blocks in order.
        raw = left = sum(values["RawReserve", name, c] for name in inputs.members(c, x))
        effective, marginal = 0.0, blocks[0][1]
        for mw, effectiveness in blocks:
            response = min(mw, left)
            effective, left = effective + effectiveness * response, left - response
            marginal = effectiveness if response > ZERO else marginal
        found["sg_reserve", "effective_mw", c] += effective  # D.25.1.5
        if x is not None:
            found["sg_reserve_groups", "mrp", c, x] = price * marginal  # D.24.7
            found["sg_reserve_groups", "raw_mw", c, x] = raw
            found["sg_reserve_groups", "effective_mw", c, x] = effective
    return found


def regulation_report(model, schedule, prices):
    inputs, values, product = model.inputs, schedule.values, "regulation"
    found = {("schedule", "mw", g, product): values["Regulation", g] for g in inputs.offering(product)}  # D.23.3
    return found | {
        ("product_prices", "price", product): limit_price(inputs, product, prices[product]),  # D.24.4
        ("sg_regulation", "raw_price", product): prices[product],
        ("sg_regulation", "requirement_mw", product): inputs.requirement.get(product, 0),  # D.25.1.6A
        ("sg_regulation", "scheduled_mw", product): sum(found.values()),  # D.25.1.7
        ("sg_regulation", "shortfall_mw", product): values["DeficitRegulation",],  # D.25.1.8
    }


def curtailment_prices(inputs, actual, counterfactual):
    usep, cusep = actual["sg_system", "usep"], counterfactual["sg_system", "usep"]  # D.24.8
    shortfall, voll, lcp = counterfactual["sg_system", "shortfall_mw"], inputs.setting("energy.voll"), None
    if usep is not None and cusep is not None:
        if abs(cusep - 0.9 * voll) < ZERO and abs(usep - 0.9 * voll) < ZERO and shortfall > ZERO:  # D.24.9
            cusep = voll
        saving = max(0, cusep - usep) * (1 - inputs.setting("loads.vested_share")) * actual["sg_system", "load_mw"]
        lcp = ratio(saving * inputs.setting("loads.provider_share"), actual["sg_system", "curtailed_mw"])  # D.24.10
    return {
        ("sg_counterfactual", "cusep"): cusep,
        ("sg_counterfactual", "lcp"): None if lcp is None else min(lcp, inputs.setting("energy.price_max")),
        ("sg_counterfactual", "shortfall_mw"): shortfall,
    }
