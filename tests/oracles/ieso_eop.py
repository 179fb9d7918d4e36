"""The IESO's economic operating points (Appendix 7.8), transcribed slowly and literally. It shares no code with mkt.

There is one linear program for each resource and interval, or for each cascade of forebays and dispatch day.
Offers must not fall, nor bids rise, even below a minimum: a program may take laminations in any order.
"""

from math import inf

from oracles import ieso_eop_constraints as constraints
from oracles.ieso_eop_inputs import RESERVES, Fleet
from oracles.ieso_eop_program import Program
from oracles.lp import total


class Points:
    """The results of one market. Each table maps its key columns to the others; what is unknown is left out."""

    def __init__(self, fleet):
        self.fleet = fleet
        self.eop, self.eop_turbines, self.eop_payments = {}, {}, {}
        self.programs = []
        self.overrides = []  # For each cascade and day that 2.4.24 sets to its schedule, the reasons.

    def mw(self, calculation, resource, product="energy"):
        return [self.eop[calculation, resource, t, product]["eop_mw"] for t in self.fleet.intervals]

    def solve(self, program):
        """2.5.1, 2.5.2, 3.5.1, 3.5.2, 4.5.1 and 4.5.2: add up the laminations."""
        program.add_objectives(joint=program.calculation == "rt_loc" or self.fleet.option["lost_cost_order"] == "joint")
        program.solution = program.solve()
        self.programs.append(program)
        value = program.solution.value
        for unit in program.units:
            point = {product: value(program.mw(unit, product)) for product in unit.products}
            profit = {product: value(program.profit(unit, product)) for product in unit.products}
            self.record(program.calculation, unit, point, profit)
            if unit.pseudo:
                regions = {region: value(program.region(unit, region)) for region in ("MLP", "DR", "DF")}
                less_energy = program.calculation == "rt_loc" or unit.option["lost_cost_room"] == "less_energy"  # E24
                shares = turbines(unit.pseudo, regions, point, less_energy)
                for product in unit.products:
                    self.eop_turbines[program.calculation, unit.name, unit.t, product] = shares[product]

    def record(self, calculation, unit, point, profit):
        hours, scheduled = self.fleet.hours, unit.schedule() is not None
        for product, mw in point.items():
            row = {"price": unit.price[product], "eop_mw": mw, "eop_profit": hours * profit[product]}
            if scheduled:
                schedule = unit.schedule(product)
                row |= {"schedule_mw": schedule, "schedule_profit": hours * unit.profit(product, schedule)}
            self.eop[calculation, unit.name, unit.t, product] = row
        if scheduled:
            parts = {
                product: hours * make_whole_component(calculation, unit, product, mw) for product, mw in point.items()
            }
            energy, reserve = parts.pop("energy"), sum(parts.values())
            row = {"energy": energy, "reserve": reserve, "estimated_payment": max(0, energy + reserve)}
            self.eop_payments[calculation, unit.name, unit.t] = row
        elif unit.products == ["energy"]:  # A sum over no classes needs no schedule.
            self.eop_payments[calculation, unit.name, unit.t] = {"reserve": 0}


def day_ahead(settings, tables):
    """Section 2."""
    fleet = Fleet(settings, tables)
    points, linked = Points(fleet), set()
    for forebays in cascades(fleet):
        names = [row["resource"] for forebay in forebays for row in fleet.rows("resources", forebay=forebay)]
        linked.update(names)
        for day in sorted(set(fleet.day.values())):
            units = [fleet.units[name, t] for name in names for t in fleet.intervals if fleet.day[t] == day]
            cascade_day(points, forebays, units)
    for unit in fleet.units.values():
        if unit.name not in linked:
            points.solve(lost_cost("dam_lc", [unit]))
    return points


def real_time(settings, tables):
    """Sections 3 and 4."""
    fleet = Fleet(settings, tables)
    points = Points(fleet)
    for (name, t), unit in fleet.units.items():
        points.solve(lost_cost("rt_lc", [unit]))
        program = Program("rt_loc", [unit])
        constraints.lost_opportunity(program, unit)
        if t == 1:  # 4.4.25, E27
            start = unit.row.get("initial_mw")
        elif fleet.day[t] == fleet.day[t - 1] or fleet.option["chain_across_days"]:
            start = points.eop["rt_loc", name, t - 1, "energy"]["eop_mw"]
        else:
            start = None
        if start is not None and unit.kind in ("generator", "load"):
            constraints.ramp(program, unit, start, fleet.minutes)
        points.solve(program)
    return points


def lost_cost(calculation, units):
    program = Program(calculation, units)
    for unit in units:
        constraints.lost_cost(program, unit)
    return program


def cascades(fleet):
    """Return the groups of forebays that links join."""
    groups = []
    for link in fleet.tables["ieso_links"]:
        ends = {link["upstream"], link["downstream"]}
        groups = [group for group in groups if not group & ends] + [ends.union(*(g for g in groups if g & ends))]
    return [sorted(group) for group in groups]


def cascade_day(points, forebays, units):
    fleet, day = points.fleet, sorted({unit.t for unit in units})

    def at(forebay, t):
        return [unit for unit in units if unit.row["forebay"] == forebay and unit.t == t]

    program, evaluated = lost_cost("dam_lc", units), []
    for link in (link for link in fleet.tables["ieso_links"] if link["upstream"] in forebays):
        lag = round(link["lag_h"] / fleet.hours)
        for t in (t for t in day if t + lag in day):  # 2.4.23, E19
            above, below = at(link["upstream"], t), at(link["downstream"], t + lag)
            released, received = (total(program.mw(unit, "energy") for unit in side) for side in (above, below))
            program.require("2.4.23", received == link["ratio"] * released)
            evaluated += above + below

    if not (reasons := override(fleet, forebays, units, evaluated)):
        points.solve(program)
        return
    points.overrides.append(reasons)
    for unit in units:
        point = {product: unit.schedule(product) for product in unit.products}
        points.record("dam_lc", unit, point, {product: unit.profit(product, mw) for product, mw in point.items()})


def override(fleet, forebays, units, evaluated):
    """Return why 2.4.24 sets a cascade's day to its schedule, if it does. A test needs its limit supplied (E20)."""
    rows = [row for forebay in forebays for row in fleet.rows("ieso_forebays", forebay=forebay)]
    if given := [row["override"] for row in rows if "override" in row]:
        return {"override"} if given[0] else set()
    if fleet.option["violations"]:  # 2.4.24.1
        return set()
    tests = [test for unit in evaluated for test in hourly_tests(fleet, unit)] + list(daily_tests(fleet, rows, units))
    return {clause for clause, met in tests if met}


def hourly_tests(fleet, unit):
    """Yield the tests for an hour that 2.4.23 pairs with another."""
    mw, limit = unit.schedule(), unit.limit
    yield "2.4.24.2.1", mw <= limit.get("must_run_mw", -inf)
    yield "2.4.24.2.1", mw <= limit.get("min_hourly_mw", -inf)
    for region in fleet.rows("ieso_forbidden_regions", resource=unit.name):
        yield "2.4.24.2.1", region["from_mw"] <= mw <= region["to_mw"]
    yield "2.4.24.2.3", mw != limit.get("reliability_mw", mw)
    yield "2.4.24.2.4", mw == limit.get("seal_fixed_mw")
    yield "2.4.24.2.4", mw <= limit.get("seal_min_mw", -inf)
    yield "2.4.24.2.4", mw >= limit.get("seal_max_mw", inf)


def daily_tests(fleet, forebay_rows, units):
    for name in {unit.name for unit in units}:
        own = [unit for unit in units if unit.name == name]
        yield "2.4.24.2.2", sum(starts(fleet, unit) for unit in own) >= own[0].row.get("max_starts", inf)
    ten, thirty = fleet.option["conversion_10"], fleet.option["conversion_30"]
    for row in forebay_rows:
        sharing, mwh = [unit for unit in units if unit.row["forebay"] == row["forebay"]], 0
        for t in sorted({unit.t for unit in sharing}):  # The energy so far, and the reserve of this hour alone.
            now = [unit for unit in sharing if unit.t == t]
            mwh += fleet.hours * sum(unit.schedule() for unit in now)
            reserve_mwh = sum(ten * (u.schedule("10S") + u.schedule("10N")) + thirty * u.schedule("30R") for u in now)
            yield "2.4.24.2.2", mwh + reserve_mwh >= row.get("max_mwh", inf)
        if len({unit.t for unit in sharing}) * fleet.minutes == 24 * 60:  # This sum needs every hour of the day.
            yield "2.4.24.2.2", mwh <= row.get("min_mwh", -inf)


def starts(fleet, unit):
    """2.2.40. An unknown output before the first interval counts no start."""
    before = fleet.units[unit.name, unit.t - 1].schedule() if unit.t > 1 else unit.row.get("initial_mw", inf)
    return sum(before < row["mw"] <= unit.schedule() for row in fleet.rows("ieso_start_levels", resource=unit.name))


def turbines(pseudo, regions, point, less_energy):
    """2.6.3 and 2.6.4, 3.5.3 and 3.5.4, or 4.5.3 and 4.5.4 (E22, E23)."""
    in_minimum, in_dispatchable = pseudo["ct_share_mlp"], pseudo["ct_share_dr"]
    shares = {
        "energy": {
            "ct_mw": regions["MLP"] * in_minimum + regions["DR"] * in_dispatchable,
            "st_mw": regions["MLP"] * (1 - in_minimum) + regions["DR"] * (1 - in_dispatchable) + regions["DF"],
        }
    }
    room = pseudo["dispatchable_mw"] - (regions["DR"] if less_energy else 0)
    for product in RESERVES:
        mw = point.get(product, 0)
        placed = min(room, mw)
        room -= placed
        shares[product] = {"ct_mw": placed * in_dispatchable, "st_mw": placed * (1 - in_dispatchable) + mw - placed}
    return shares


def make_whole_component(calculation, unit, product, point):
    """Return one product's part in the make-whole payment, for an hour. The formulas are recalled, and unverified."""

    def profit(mw):
        return unit.profit(product, mw)

    schedule, row = unit.schedule(product), unit.scheduled[product]
    day_ahead_mw = row.get("day_ahead_mw", 0)
    metered = row.get("metered_mw", schedule) if product == "energy" else schedule
    if calculation == "dam_lc":
        return profit(point) - profit(schedule)
    if calculation == "rt_lc":
        point, actual = max(point, day_ahead_mw), max(day_ahead_mw, min(schedule, metered))
        amount, arises = profit(point) - profit(actual), point < actual
    else:
        actual = max(schedule, metered)
        amount, arises = profit(point) - max(0, profit(actual)), point > actual
    # The formulas alone would pay one gap twice. The proposal's Part 3 gives each its own side of the point.
    return amount if arises else min(0, amount)
