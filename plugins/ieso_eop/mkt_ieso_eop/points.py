"""The three calculations, after a clearing."""

from collections.abc import Iterable

import pandas as pd

from mkt.plugin import Audit, Case, InputError, Prices, Rule, SelfSchedule, Solution
from mkt_ieso_eop.calculation import MODEL, NAMES, OPERATING_POINTS, Calculation
from mkt_ieso_eop.checks import Published, check_points
from mkt_ieso_eop.given import Given, of_clearing
from mkt_ieso_eop.laminations import Laminations
from mkt_ieso_eop.outputs import tables
from mkt_ieso_eop.payments import MakeWhole
from mkt_ieso_eop.settings import APPENDIX, keys, ontario
from mkt_ieso_eop.solving import find_points

BY_MARKET = {"all": NAMES, "day_ahead": NAMES[:1], "real_time": NAMES[1:]}
MAX_WARNINGS = 5


class OperatingPoints(Rule):
    """Each resource's most profitable schedule at the market's prices: for lost cost, and for lost opportunity."""

    id = OPERATING_POINTS
    clause = f"{APPENDIX}, 1.1.1, 2.5, 3.5 and 4.5"
    formula = r"EOP_j = \sum_k x^*_{jk}"
    needs = (Laminations.id,)
    reads = ("ieso_prices", "ieso_schedules.mw")
    settings = keys("calculations")

    def mkt_outputs(self, solution: Solution, prices: Prices, self_schedule: SelfSchedule) -> dict[str, pd.DataFrame]:
        case, energy = solution.case, solution.value("energy")
        if len(case.table("ieso_prices")) or case.table("ieso_schedules")["mw"].notna().any():
            case.warn("ieso_prices and ieso_schedules.mw are not used: a clearing gives its own. Try mkt ieso-eop.")
        given = of_clearing(case, prices.lmp, prices.product, energy, solution.awards, solution.penalty_cost)
        if ((given.regulation_up > 0) | (given.regulation_down > 0)).any():
            case.assume("Where ieso_limits gives no regulation_mw, the run's awards of regulation stand for it")
        if ontario(case).calculations == "all":
            case.assume("The run stands for the day-ahead market and for real time in turn: do not add their payments")
        return calculate(given, _names(case), self_schedule, strict=False)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case, published = audit.case, Published(audit)
        if audit.of_windows:
            # Each window is a calculation of its own, and is audited as one.
            audit.named[MODEL] = {}
            return
        products = audit.table("product_prices", "price", ["product", "region", "interval"])
        given = of_clearing(case, audit.prices["lmp"], products, audit.energy, audit.awards, audit.penalty_cost)
        calculations = [Calculation(name, given) for name in _names(case)]
        audit.named[MODEL] = {calculation: published.points(calculation) for calculation in calculations}
        audit.last(lambda: check_points(audit, published))


def _names(case: Case) -> tuple[str, ...]:
    return BY_MARKET[ontario(case).calculations]


def calculate(
    given: Given, names: Iterable[str], self_schedule: SelfSchedule, *, strict: bool
) -> dict[str, pd.DataFrame]:
    """Return the tables of some calculations. Limits that conflict are an error if `strict`, and else a warning."""
    case, parts, conflicts = given.fleet.case, [], []
    for calculation in (Calculation(name, given) for name in names):
        parts.append(tables(calculation, find_points(calculation, self_schedule), self_schedule.rules))
        conflicts += calculation.conflicts
    if conflicts and strict:
        raise InputError(*(f"{conflict} Correct one of the limits." for conflict in conflicts))
    for conflict in conflicts[:MAX_WARNINGS]:
        case.warn(f"{conflict} The point is blank.")
    if len(conflicts) > MAX_WARNINGS:
        case.warn("Further limits conflict: see the column limit of eop.csv.")
    if MakeWhole.id in self_schedule.rules:
        case.assume("Make-whole payments are estimates: their formulas are unverified")
        case.assume("In them, a blank day_ahead_mw is 0 and a blank metered_mw is the schedule")
    return joined(parts)


def joined(parts: list[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pd.concat([part[name] for part in parts if name in part], ignore_index=True) for name in names}
