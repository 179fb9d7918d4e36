"""The limits on generators and loads. Each cites its clauses in the order of sections 2, 3 and 4."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Case, InputError, clip_curves, faulty_rows, names_where, refuse
from mkt_ieso_eop.calculation import DAM_LC, RT_LOC, Calculation, Limit, LimitRule
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Fleet
from mkt_ieso_eop.settings import APPENDIX, keys


def columns(names: str) -> tuple[str, ...]:
    return tuple(f"ieso_limits.{name}" for name in names.split())


def only_for(case: Case, names: str, resources: xr.DataArray, who: str) -> None:
    """Refuse a limit on a resource that no clause puts it on."""
    rows = case.table("ieso_limits")
    others = ~rows["resource"].isin(case.labels("resource")[resources.to_numpy()])
    advice = f"'{{resource}}' is not {who}. Leave it blank."
    problems = [
        problem
        for name in names.split()
        for problem in faulty_rows(case, "ieso_limits", others & rows[name].notna(), name, advice)
    ]
    if problems:
        raise InputError(*problems)


def adjusted_maximum(calculation: Calculation) -> xr.DataArray:
    fleet, forecast = calculation.fleet, calculation.fleet.limit("forecast_mw")
    forecast = fleet.limit("own_forecast_mw").fillna(forecast) if calculation.name == DAM_LC else forecast
    return fleet.offered[ENERGY].clip(max=fleet.derate).clip(max=forecast.fillna(np.inf))


def below_minimum(calculation: Calculation) -> xr.DataArray:
    """Tell where a non-quick start resource is starting, stopping or off."""
    return calculation.fleet.labelled(calculation.given.schedule[ENERGY]) < calculation.fleet.minimum - NEAR_MW


def reserve_ramp(fleet: Fleet) -> xr.DataArray:
    return fleet.case.array("resources", "reserve_ramp_mw_per_min").fillna(fleet.case.fleet.ramp_up_rate)


class Capacity(LimitRule):
    """A generator stays within its offer, derate and forecast: in each product for lost cost, and else in all."""

    id = "ieso_eop.capacity"
    clause = f"{APPENDIX}, 2.2.24, 2.4.4, 3.2.28, 3.4.6 and 4.4.6"
    formula = r"x_j \le AdjMax \text{ or } \sum_j x_j \le AdjMax,\ AdjMax = \min(\sum_k Q_k, Derate, Forecast)"
    reads = (*columns("forecast_mw own_forecast_mw"), "availability.status")

    def mkt_prepare(self, case: Case) -> None:
        only_for(case, "forecast_mw own_forecast_mw", Fleet.of(case).generator, "a generator")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet, most = calculation.fleet, adjusted_maximum(calculation)
        for weights in calculation.sums(calculation.given.products):
            yield from calculation.at_most("2.4.4 3.4.6 4.4.6", weights, most, fleet.generator)
        derated = fleet.load & (fleet.derate < fleet.offered[ENERGY])
        yield from calculation.at_most("2.2.24 3.2.28 3.2.28", {ENERGY: 1.0}, fleet.derate, derated)
        # An intertie's reserve does not rest on its energy, so only a derate that is stated limits it.
        stated = calculation.case.fleet.by_interval("max_mw").notnull() | (calculation.case.fleet.fixed_status == 0)
        kind, products = calculation.case.fleet.kind, calculation.given.products
        # An export gives reserve by taking less, so its products do not add up.
        for who, sums in (("import", calculation.sums(products)), ("export", calculation.each(products))):
            for weights in sums:
                yield from calculation.at_most("2.2.24 3.2.28 3.2.28", weights, fleet.derate, (kind == who) & stated)


class MinimumLoading(LimitRule):
    """A non-quick start resource runs at its minimum loading point or more, unless it is scheduled below it."""

    id = "ieso_eop.minimum_loading"
    clause = f"{APPENDIX}, 2.4.5, 2.4.6, 3.4.3, 3.4.4, 4.4.7 and 4.4.8"
    formula = r"E \ge MLP, \text{ or } E = AS \text{ if } AS < MLP"
    reads = ("resources.non_quick_start",)

    def mkt_prepare(self, case: Case) -> None:
        fleet, flag = Fleet.of(case), case.array("resources", "non_quick_start")
        wrong = ((flag == 1) & ~fleet.generator) | ((flag == 0) & fleet.pseudo)
        advice = "only a generator can be non-quick start, and a pseudo-unit always is. Leave it blank."
        refuse(faulty_rows(case, "resources", wrong, "non_quick_start", advice))
        if names := names_where(fleet.non_quick & flag.isnull() & ~fleet.pseudo):
            case.assume(f"resources.non_quick_start = true, as it has a minimum: {names}")
        quick = (fleet.generator | fleet.intertie) & ~fleet.non_quick
        unused = (case.fleet.min_mw > 0) | (case.fleet.by_interval("min_load_cost") > 0)
        if names := names_where(quick & unused.any("interval")):
            case.warn(f"min_mw and min_load_cost count only if a generator is non-quick start, and so not for {names}.")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet, below = calculation.fleet, below_minimum(calculation)
        yield from calculation.at_least("2.4.5 3.4.3 4.4.7", fleet.minimum, ~below)
        yield from calculation.exactly("2.4.6 3.4.4 4.4.8", fleet.labelled(calculation.given.schedule[ENERGY]), below)
        for product in calculation.given.classes:
            award = fleet.labelled(calculation.given.schedule[product])
            yield from calculation.at_most("2.4.6 3.4.4 4.4.8", {product: 1.0}, award, calculation.given.left_off)


class Regulation(LimitRule):
    """A generator keeps room for its regulation below its energy, and under its capacity."""

    id = "ieso_eop.regulation"
    clause = f"{APPENDIX}, 2.4.7, 2.4.8, 3.4.5, 3.4.6, 4.4.11 and 4.4.12"
    formula = r"E \ge REG,\ x_j \le AdjMax - REG \text{ or } \sum_j x_j \le AdjMax - REG"
    reads = columns("regulation_mw")

    def mkt_prepare(self, case: Case) -> None:
        only_for(case, "regulation_mw", Fleet.of(case).generator, "a generator")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        given, generator = calculation.given, calculation.fleet.generator
        yield from calculation.at_least("2.4.7 3.4.5 4.4.11", given.regulation_down, generator)
        if (regulating := generator & (given.regulation_up > 0)).any():
            most = adjusted_maximum(calculation) - given.regulation_up
            for weights in calculation.sums(given.products):
                yield from calculation.at_most("2.4.8 3.4.6 4.4.12", weights, most, regulating)


class Seal(LimitRule):
    """Limits for safety, equipment or applicable law hold. A load's reserve cannot take it below them."""

    id = "ieso_eop.seal"
    clause = f"{APPENDIX}, 2.4.9 to 2.4.14, 3.4.7 to 3.4.12 and 4.4.13 to 4.4.18"
    formula = (
        r"\underline S \le E \le \bar S,\ E = S,\ \text{for a load } R \le E - \underline S \text{ and } R \le E - S"
    )
    reads = columns("seal_min_mw seal_max_mw seal_fixed_mw")

    def mkt_prepare(self, case: Case) -> None:
        fleet = Fleet.of(case)
        only_for(case, "seal_min_mw seal_max_mw seal_fixed_mw", fleet.generator | fleet.load, "a generator or a load")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet, generator, load = calculation.fleet, calculation.fleet.generator, calculation.fleet.load
        least, most, fixed = (fleet.limit(f"seal_{kind}_mw") for kind in ("min", "max", "fixed"))
        yield from calculation.at_least("2.4.9 3.4.7 4.4.13", least, generator)
        yield from calculation.at_least("2.4.10 3.4.8 4.4.14", least, load)
        yield from calculation.at_most("2.4.11 3.4.9 4.4.15", {ENERGY: 1.0}, most, generator)
        yield from calculation.at_most("2.4.12 3.4.10 4.4.16", {ENERGY: 1.0}, most, load)
        yield from calculation.exactly("2.4.13 3.4.11 4.4.17", fixed, generator)
        yield from calculation.exactly("2.4.14 3.4.12 4.4.18", fixed, load)
        for reserve in calculation.sums(calculation.given.classes):
            yield from calculation.at_most("2.4.10 3.4.8 4.4.14", reserve | {ENERGY: -1.0}, -least, load)
            yield from calculation.at_most("2.4.14 3.4.12 4.4.18", reserve, 0 * fixed, load)


class FirmLoad(LimitRule):
    """A load takes what it bids at the maximum price, and its reserve comes out of the rest that it takes."""

    id = "ieso_eop.firm_load"
    clause = f"{APPENDIX}, 2.4.3, 2.4.15, 2.4.16, 3.4.13, 3.4.14, 4.4.5, 4.4.20 and 4.4.21"
    formula = r"E \ge Firm,\ R \le E - Firm"
    settings = keys("max_price")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet = calculation.fleet
        if not fleet.load.any():
            return
        bids = clip_curves(fleet.curves[ENERGY], 0, np.inf)
        at_maximum = (bids["to_mw"] - bids["from_mw"]).where(bids["to_price"] >= calculation.settings.max_price, 0)
        firm = at_maximum.sum("block").clip(min=calculation.case.fleet.min_mw)
        firm = firm.where((calculation.case.fleet.fixed_status != 0) & ~fleet.labelled(calculation.cut_off), 0)
        yield from calculation.at_least("2.4.15 3.4.13 4.4.20", firm, fleet.load)
        for reserve in calculation.sums(calculation.given.classes):
            weights = reserve | {ENERGY: -1.0}
            yield from calculation.at_most("2.4.3 3.4.14 4.4.5", weights, 0.0, fleet.load & (firm == 0))
            yield from calculation.at_most("2.4.16 3.4.14 4.4.21", weights, -firm, fleet.load & (firm > 0))


class Reliability(LimitRule):
    """A minimum for reliability or for combined cycle operation holds for lost opportunity."""

    id = "ieso_eop.reliability"
    clause = f"{APPENDIX}, 4.4.9, 4.4.10 and 4.4.19"
    formula = r"E \ge RELIABILITY,\ E \ge COMCYC"
    reads = columns("reliability_mw combined_cycle_mw")
    settings = keys("lost_cost_combined_cycle")

    def mkt_prepare(self, case: Case) -> None:
        fleet = Fleet.of(case)
        only_for(case, "reliability_mw", fleet.generator | fleet.load, "a generator or a load")
        only_for(
            case,
            "combined_cycle_mw",
            fleet.non_quick & ~fleet.pseudo,
            "a non-quick start resource other than a pseudo-unit",
        )

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet = calculation.fleet
        yield from calculation.at_least("- - 4.4.9", fleet.limit("reliability_mw"), fleet.generator)
        yield from calculation.at_least("- - 4.4.10", fleet.limit("reliability_mw"), fleet.load)
        if calculation.name == RT_LOC or calculation.settings.lost_cost_combined_cycle:
            yield from calculation.at_least("2.2.34 3.2.36 4.4.19", fleet.limit("combined_cycle_mw"), fleet.generator)


class Connection(LimitRule):
    """A resource that is neither connected nor eligible for dispatch has lost no opportunity."""

    id = "ieso_eop.connection"
    clause = f"{APPENDIX}, 4.4.3 and 4.4.4"
    formula = r"\sum_j x_j = 0"
    reads = columns("connected eligible")
    before = (FirmLoad.id,)
    settings = keys("zero_if")

    def mkt_prepare(self, case: Case) -> None:
        only_for(case, "connected eligible", Fleet.of(case).generator | Fleet.of(case).load, "a generator or a load")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet, everything = calculation.fleet, dict.fromkeys(calculation.given.products, 1.0)
        out = fleet.limit("connected") == 0
        out = out & (fleet.limit("eligible") == 0) if calculation.settings.zero_if == "neither" else out
        calculation.cut_off = fleet.cells(out) & (calculation.name == RT_LOC)
        yield from calculation.at_most("- - 4.4.3", everything, 0.0, fleet.generator & out)
        yield from calculation.at_most("- - 4.4.4", everything, 0.0, fleet.load & out)


class ReserveRamp(LimitRule):
    """Reserve is no more than can be ramped in time, and less in proportion below a loading point."""

    id = "ieso_eop.reserve_ramp"
    clause = f"{APPENDIX}, 2.4.18, 2.4.19, 3.4.15, 3.4.16 and 4.4.22 to 4.4.24"
    formula = (
        r"R_{10S} + R_{10N} \le 10\, ORR,\ \sum R \le 30\, ORR,\ R_j \le \frac{E}{RLP_j} \min(m_j ORR, \sum_k Q_{jk})"
    )
    reads = (
        *columns("loading_point_10s_mw loading_point_30r_mw"),
        *(f"resources.{name}_mw_per_min" for name in ("reserve_ramp", "ramp_up", "ramp_down")),
    )
    settings = keys("lost_cost_reserve_ramp")

    def mkt_prepare(self, case: Case) -> None:
        fleet = Fleet.of(case)
        only_for(case, "loading_point_10s_mw loading_point_30r_mw", fleet.generator, "a generator")
        offers = sum((fleet.offered[product] for product in fleet.classes), 0 * fleet.minimum).any("interval")
        blank = offers & ~fleet.intertie & case.array("resources", "reserve_ramp_mw_per_min").isnull()
        if names := names_where(blank):
            case.assume(f"resources.reserve_ramp_mw_per_min = its ramp rate for energy, or no limit: {names}")
        by_range = case.labels("resource").isin(case.table("ieso_ramp_rates")["resource"])
        if names := names_where(blank & by_range & np.isinf(case.fleet.ramp_up_rate)):
            case.warn(
                f"ieso_ramp_rates limit only energy. To limit the reserve of {names}, give reserve_ramp_mw_per_min."
            )

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet, classes = calculation.fleet, calculation.given.classes
        rate, ten_minute = reserve_ramp(fleet), [product for product in classes if product != "30R"]
        if calculation.name == RT_LOC or calculation.settings.lost_cost_reserve_ramp:
            for clause, who in (("4.4.22.1", fleet.generator), ("4.4.22.2", fleet.load)):
                for minutes, products in ((30, classes), (10, ten_minute)):
                    for weights in calculation.sums(products):
                        yield from calculation.at_most(clause, weights, minutes * rate, who)
        for product, minutes, clauses in (("10S", 10, "2.4.18 3.4.15 4.4.23"), ("30R", 30, "2.4.19 3.4.16 4.4.24")):
            point = fleet.limit(f"loading_point_{product.lower()}_mw")
            if product in classes and (point > 0).any():
                share = (fleet.offered[product].clip(max=minutes * rate) / point.where(point > 0)).fillna(0)
                yield from calculation.at_most(clauses, {product: 1.0, ENERGY: -share}, 0.0, point > 0)
