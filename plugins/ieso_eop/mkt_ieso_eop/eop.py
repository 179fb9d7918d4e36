"""The rule that adds the three EOP calculations to the result of a clearing."""

from collections.abc import Iterable

import pandas as pd

from mkt.plugin import Audit, Case, InputError, Prices, Rule, SelfSchedule, Solution
from mkt_ieso_eop.audit import ResultTables, check_points
from mkt_ieso_eop.calculation import CALCULATION_NAMES, MODEL, OPERATING_POINTS, Calculation
from mkt_ieso_eop.laminations import Laminations
from mkt_ieso_eop.make_whole import MakeWhole
from mkt_ieso_eop.outputs import tables
from mkt_ieso_eop.prices_and_schedules import PricesAndSchedules, from_clearing
from mkt_ieso_eop.self_scheduling import find_points
from mkt_ieso_eop.settings import APPENDIX, ieso_settings, setting_keys

CALCULATIONS_BY_MARKET = {
    "all": CALCULATION_NAMES,
    "day_ahead": CALCULATION_NAMES[:1],
    "real_time": CALCULATION_NAMES[1:],
}
MAX_WARNINGS = 5


class OperatingPoints(Rule):
    """An economic operating point (EOP) is a resource's profit-maximising schedule at the market's prices."""

    id = OPERATING_POINTS
    clause = f"{APPENDIX}, 1.1.1, 2.5, 3.5 and 4.5"
    formula = r"EOP_j = \sum_k x^*_{jk}"
    needs = (Laminations.id,)
    reads = ("ieso_prices", "ieso_schedules.mw")
    settings = setting_keys("calculations")

    def mkt_outputs(self, solution: Solution, prices: Prices, self_schedule: SelfSchedule) -> dict[str, pd.DataFrame]:
        case, energy = solution.case, solution.value("energy")
        if len(case.table("ieso_prices")) or case.table("ieso_schedules")["mw"].notna().any():
            case.warn("ieso_prices and ieso_schedules.mw are not used: a clearing gives its own. Try mkt ieso-eop.")
        inputs = from_clearing(case, prices.lmp, prices.product, energy, solution.awards, solution.penalty_cost)
        if ((inputs.regulation_up > 0) | (inputs.regulation_down > 0)).any():
            case.assume("Where ieso_limits gives no regulation_mw, the run's regulation awards are used")
        if ieso_settings(case).calculations == "all":
            case.assume("The run stands for the day-ahead market and for real time in turn: do not add their payments")
        return calculate(inputs, _calculation_names(case), self_schedule, strict=False)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case, published = audit.case, ResultTables(audit)
        if audit.of_windows:
            # Each window is a calculation of its own, and is audited as one.
            audit.named[MODEL] = {}
            return
        products = audit.table("product_prices", "price", ["product", "region", "interval"])
        inputs = from_clearing(case, audit.prices["lmp"], products, audit.energy, audit.awards, audit.penalty_cost)
        calculations = [Calculation(name, inputs) for name in _calculation_names(case)]
        audit.named[MODEL] = {calculation: published.points(calculation) for calculation in calculations}
        audit.last(lambda: check_points(audit, published))


def _calculation_names(case: Case) -> tuple[str, ...]:
    return CALCULATIONS_BY_MARKET[ieso_settings(case).calculations]


def calculate(
    inputs: PricesAndSchedules, names: Iterable[str], self_schedule: SelfSchedule, *, strict: bool
) -> dict[str, pd.DataFrame]:
    """Return the tables of some calculations. Limits that conflict are an error if `strict`, and else a warning."""
    case, parts, conflicts = inputs.fleet.case, [], []
    for calculation in (Calculation(name, inputs) for name in names):
        parts.append(tables(calculation, find_points(calculation, self_schedule), self_schedule.rules))
        conflicts += calculation.conflicts
    if conflicts and strict:
        raise InputError(*(f"{conflict} Correct one of the limits." for conflict in conflicts))
    for conflict in conflicts[:MAX_WARNINGS]:
        case.warn(f"{conflict} The EOP is blank.")
    if len(conflicts) > MAX_WARNINGS:
        case.warn("Further limits conflict: see the column limit of eop.csv.")
    if MakeWhole.id in self_schedule.rules:
        case.assume("Make-whole payments are estimates: their formulas are unverified")
        case.assume("In make-whole payments, a blank day_ahead_mw is 0 and a blank metered_mw is the schedule")
    return concat_tables(parts)


def concat_tables(parts: list[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pd.concat([part[name] for part in parts if name in part], ignore_index=True) for name in names}
