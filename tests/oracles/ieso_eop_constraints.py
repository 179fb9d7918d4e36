"""Sections 2.4, 3.4 and 4.4 of Appendix 7.8, clause by clause. E1 to E29 number the readings of unclear clauses."""

from math import inf

from oracles.ieso_eop_inputs import PRODUCTS


def lost_cost(program, unit):
    """Add 2.4.3 to 2.4.22, or 3.4.3 to 3.4.19, which say the same under other numbers (E13)."""
    day_ahead = program.calculation == "dam_lc"

    def require(in_section_2, in_section_3, *rows):
        program.require(in_section_2 if day_ahead else in_section_3, *rows)

    energy, *reserves = (program.mw(unit, product) for product in PRODUCTS)
    program.require("derate", *(mw <= unit.derate for mw in (energy, *reserves)))  # 2.2.24.1, 3.2.28.1
    if unit.kind == "generator":
        _lost_cost_generator(require, unit, adjusted_maximum(unit, day_ahead), energy, reserves)
    if unit.kind == "load":
        _lost_cost_load(require, unit, energy, reserves)
    if unit.kind in ("generator", "load") and unit.option["lost_cost_reserve_ramp"]:  # E2
        for mw, minutes in zip(reserves, (10, 10, 30), strict=True):
            program.require("lost_cost_reserve_ramp", mw <= minutes * unit.reserve_ramp)
    if unit.option["lost_cost_combined_cycle"]:  # E4
        combined_cycle(program, "lost_cost_combined_cycle", unit)
    if unit.pseudo:
        capability = unit.capability
        require("2.4.20", "3.4.17", *(program.region(unit, region) <= capability[region] for region in ("DR", "DF")))
        require("2.4.21", "3.4.18", *(mw <= capability["DR"] + capability["DF"] for mw in reserves))
        duct_firing(program, "2.4.22" if day_ahead else "3.4.19", unit)


def _lost_cost_generator(require, unit, maximum, energy, reserves):
    limit = unit.limit
    require("2.4.4", "3.4.6", *(mw <= maximum for mw in (energy, *reserves)))
    if unit.non_quick_start and below_minimum(unit):
        require("2.4.6", "3.4.4", energy == unit.schedule())
    elif unit.non_quick_start:
        require("2.4.5", "3.4.3", energy >= unit.minimum)
    if "regulation_mw" in limit:
        require("2.4.7", "3.4.5", energy >= limit["regulation_mw"])
        require("2.4.8", "3.4.6", *(mw <= maximum - limit["regulation_mw"] for mw in (energy, *reserves)))
    if "seal_min_mw" in limit:
        require("2.4.9", "3.4.7", energy >= limit["seal_min_mw"])
    if "seal_max_mw" in limit:
        require("2.4.11", "3.4.9", energy <= limit["seal_max_mw"])
    if "seal_fixed_mw" in limit:
        require("2.4.13", "3.4.11", energy == limit["seal_fixed_mw"])
    if limit.get("loading_point_10s_mw", 0) > 0:
        require("2.4.18", "3.4.15", reserves[0] <= energy * reserve_for_each_mw(unit, "10S", 10))
    if limit.get("loading_point_30r_mw", 0) > 0:
        require("2.4.19", "3.4.16", reserves[2] <= energy * reserve_for_each_mw(unit, "30R", 30))


def _lost_cost_load(require, unit, energy, reserves):
    limit = unit.limit
    require("2.4.3", "3.4.14", *(mw <= energy for mw in reserves))
    if "seal_min_mw" in limit:
        seal_min = limit["seal_min_mw"]
        require("2.4.10", "3.4.8", energy >= seal_min, *(mw <= energy - seal_min for mw in reserves))
    if "seal_max_mw" in limit:
        require("2.4.12", "3.4.10", energy <= limit["seal_max_mw"])
    if "seal_fixed_mw" in limit:
        require("2.4.14", "3.4.12", energy == limit["seal_fixed_mw"], *(mw == 0 for mw in reserves))
    if unit.firm:
        require("2.4.15", "3.4.13", energy >= unit.firm)
        require("2.4.16", "3.4.14", *(mw <= energy - unit.firm for mw in reserves))


def lost_opportunity(program, unit):
    """Add 4.4.3 to 4.4.28, but for the ramp."""
    require, limit = program.require, unit.limit
    energy, spinning, non_spinning, thirty = (program.mw(unit, product) for product in PRODUCTS)
    reserve = spinning + non_spinning + thirty
    if unit.kind == "export":
        require("derate", *(mw <= unit.derate for mw in (energy, spinning, non_spinning, thirty)))  # 3.2.28.1
        return
    if unit.kind == "import":
        require("derate", energy + reserve <= unit.derate)  # 3.2.28.1, shared as in 4.4.6
        return
    require("derate", energy <= unit.derate)
    generator = unit.kind == "generator"
    ineligible = not limit.get("eligible", True) or unit.option["zero_if"] == "disconnected"  # E25
    if not limit.get("connected", True) and ineligible:
        require("4.4.3" if generator else "4.4.4", energy + reserve == 0)
    if "reliability_mw" in limit:
        require("4.4.9" if generator else "4.4.10", energy >= limit["reliability_mw"])
    (_lost_opportunity_generator if generator else _lost_opportunity_load)(program, unit, energy, reserve)
    rate = unit.reserve_ramp
    require("4.4.22.1" if generator else "4.4.22.2", reserve <= 30 * rate, spinning + non_spinning <= 10 * rate)
    if generator and limit.get("loading_point_10s_mw", 0) > 0:
        require("4.4.23", spinning <= energy * reserve_for_each_mw(unit, "10S", 10))
    if generator and limit.get("loading_point_30r_mw", 0) > 0:
        require("4.4.24", thirty <= energy * reserve_for_each_mw(unit, "30R", 30))
    if unit.pseudo:
        dispatchable, duct, capability = program.region(unit, "DR"), program.region(unit, "DF"), unit.capability
        require("4.4.26", dispatchable <= capability["DR"], duct <= capability["DF"])
        require("4.4.27", dispatchable + duct + reserve <= capability["DR"] + capability["DF"])  # E18
        duct_firing(program, "4.4.28", unit)


def _lost_opportunity_generator(program, unit, energy, reserve):
    require, limit, maximum = program.require, unit.limit, adjusted_maximum(unit, day_ahead=False)
    require("4.4.6", energy + reserve <= maximum)
    if unit.non_quick_start and below_minimum(unit):
        require("4.4.8", energy == unit.schedule())
    elif unit.non_quick_start:
        require("4.4.7", energy >= unit.minimum)
    if "regulation_mw" in limit:
        require("4.4.11", energy >= limit["regulation_mw"])
        require("4.4.12", energy + reserve <= maximum - limit["regulation_mw"])
    if "seal_min_mw" in limit:
        require("4.4.13", energy >= limit["seal_min_mw"])
    if "seal_max_mw" in limit:
        require("4.4.15", energy <= limit["seal_max_mw"])
    if "seal_fixed_mw" in limit:
        require("4.4.17", energy == limit["seal_fixed_mw"])
    combined_cycle(program, "4.4.19", unit)


def _lost_opportunity_load(program, unit, energy, reserve):
    require, limit = program.require, unit.limit
    require("4.4.5", reserve <= energy)
    if "seal_min_mw" in limit:
        require("4.4.14", energy >= limit["seal_min_mw"], reserve <= energy - limit["seal_min_mw"])
    if "seal_max_mw" in limit:
        require("4.4.16", energy <= limit["seal_max_mw"])
    if "seal_fixed_mw" in limit:
        require("4.4.18", energy == limit["seal_fixed_mw"], reserve == 0)
    if unit.firm:
        require("4.4.20", energy >= unit.firm)
        require("4.4.21", reserve <= energy - unit.firm)


def ramp(program, unit, start, minutes):
    """Add 4.4.25. Where other limits conflict with it, it is relaxed by the minimum amount (E29)."""
    energy, excess = program.mw(unit, "energy"), program.variable("excess ramp")
    program.objectives.append(excess)
    lowest, highest = ramp_from(unit, start, minutes, -1), ramp_from(unit, start, minutes, +1)
    clause = "4.4.25.1" if unit.kind == "generator" else "4.4.25.2"
    program.require(clause, energy + excess >= lowest, energy - excess <= highest)


def ramp_from(unit, mw, minutes, sign):
    """Return where ramping up (+1) or down (-1) from `mw` ends (E28)."""
    edges = [-inf, *(row["up_to_mw"] for row in unit.ramp_ranges[:-1]), inf]
    rates = [row["up_mw_per_min" if sign > 0 else "down_mw_per_min"] for row in unit.ramp_ranges]
    for edge, rate in list(zip(edges[1:] if sign > 0 else edges[:-1], rates, strict=True))[::sign]:
        if (distance := sign * (edge - mw)) <= 1e-7:
            continue
        if rate * minutes <= distance or unit.option["ramp_ranges"] == "starting":
            break
        mw, minutes = edge, minutes - distance / rate
    return mw + sign * rate * minutes


def adjusted_maximum(unit, day_ahead):
    """AdjMaxDG of 2.4.4 and 4.4.6."""
    forecast = unit.limit.get("forecast_mw", inf)
    if day_ahead:
        forecast = unit.limit.get("own_forecast_mw", forecast)
    return min(unit.offered("energy"), unit.derate, forecast)


def below_minimum(unit):
    return unit.schedule() is not None and unit.schedule() < unit.minimum  # E14


def reserve_for_each_mw(unit, product, minutes):
    """The factor on energy in 2.4.18, 2.4.19 and their like (E16)."""
    return min(minutes * unit.reserve_ramp, unit.offered(product)) / unit.limit[f"loading_point_{product.lower()}_mw"]


def combined_cycle(program, clause, unit):
    if unit.non_quick_start and not unit.pseudo and "combined_cycle_mw" in unit.limit:
        program.require(clause, program.mw(unit, "energy") >= unit.limit["combined_cycle_mw"])


def duct_firing(program, clause, unit):
    """Add 2.4.22, 3.4.19 or 4.4.28. In the other reading of E17, a unit may escape it with no ten-minute reserve."""
    if unit.pseudo.get("duct_ten_minute", True):
        return
    ten_minute = program.mw(unit, "10S") + program.mw(unit, "10N")
    printed = program.mw(unit, "energy") + ten_minute <= unit.minimum + unit.pseudo["dispatchable_mw"]
    if unit.option["duct_firing_limit"] == "as_printed":
        program.require(clause, printed)
    else:
        program.disjunction = [[("reserve_only", printed)], [("reserve_only", ten_minute == 0)]]
