# ruff: noqa: SIM300 (E, R and X are decision variables, not constants, and must stand on the left)
"""The constraints on a single resource (2.4, 3.4 and 4.4). Each cites its clause in sections 2, 3 and 4, in that order.

E is the EOP for energy. R is that of each reserve class for lost cost, and their total for lost opportunity; X is the
same over energy and reserve.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Case, clip_curves, faulty_rows, names_where, refuse
from mkt_ieso_eop.calculation import DAM_LC, RT_LOC, Calculation, ConstraintRule
from mkt_ieso_eop.constraint_algebra import Constraint, E, each, total
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW, IesoFleet
from mkt_ieso_eop.settings import APPENDIX, setting_keys
from mkt_ieso_eop.tables import limit_columns, refuse_limits_unless


def adjusted_maximum(calculation: Calculation) -> xr.DataArray:
    """Return AdjMaxDG = min(energy offered, derate, forecast) (2.4.4, 4.4.6)."""
    fleet, forecast = calculation.fleet, calculation.fleet.limit("forecast_mw")
    forecast = fleet.limit("own_forecast_mw").fillna(forecast) if calculation.name == DAM_LC else forecast
    return fleet.offered[ENERGY].clip(max=fleet.derate).clip(max=forecast.fillna(np.inf))


def scheduled_below_mlp(calculation: Calculation) -> xr.DataArray:
    """Tell where a non-quick start resource is starting, stopping or off."""
    return calculation.fleet.to_xarray(calculation.inputs.schedule[ENERGY]) < calculation.fleet.mlp - TOLERANCE_MW


class Capacity(ConstraintRule):
    """A generator stays within its offer, derate and forecast: each product for lost cost, else their total."""

    id = "ieso_eop.capacity"
    clause = f"{APPENDIX}, 2.2.24, 2.4.4, 3.2.28, 3.4.6 and 4.4.6"
    formula = r"x_j \le AdjMax \text{ or } \sum_j x_j \le AdjMax,\ AdjMax = \min(\sum_k Q_k, Derate, Forecast)"
    reads = (*limit_columns("forecast_mw own_forecast_mw"), "availability.status")

    def mkt_prepare(self, case: Case) -> None:
        refuse_limits_unless(case, "forecast_mw own_forecast_mw", IesoFleet.of(case).generator, "a generator")

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet, standard, products = calculation.fleet, calculation.case.fleet, calculation.inputs.products
        adj_max, derate = adjusted_maximum(calculation), fleet.derate
        for X in calculation.each_or_total(products):
            yield Constraint("2.4.4 3.4.6 4.4.6", X <= adj_max, where=fleet.generator)
        yield Constraint("2.2.24 3.2.28 3.2.28", E <= derate, where=fleet.load & (derate < fleet.offered[ENERGY]))
        # An intertie's reserve does not depend on its energy, so only an explicit derate limits it.
        explicit = standard.by_interval("max_mw").notnull() | (standard.fixed_status == 0)
        for X in calculation.each_or_total(products):
            yield Constraint("2.2.24 3.2.28 3.2.28", X <= derate, where=(standard.kind == "import") & explicit)
        # An export provides reserve by withdrawing less, so its products do not add up.
        for X in each(products):
            yield Constraint("2.2.24 3.2.28 3.2.28", X <= derate, where=(standard.kind == "export") & explicit)


class MinimumLoading(ConstraintRule):
    """A non-quick start resource runs at its minimum loading point or more, unless it is scheduled below it."""

    id = "ieso_eop.minimum_loading"
    clause = f"{APPENDIX}, 2.4.5, 2.4.6, 3.4.3, 3.4.4, 4.4.7 and 4.4.8"
    formula = r"E \ge MLP, \text{ or } E = AS \text{ if } AS < MLP"
    reads = ("resources.non_quick_start",)

    def mkt_prepare(self, case: Case) -> None:
        fleet, flag = IesoFleet.of(case), case.array("resources", "non_quick_start")
        wrong = ((flag == 1) & ~fleet.generator) | ((flag == 0) & fleet.pseudo_unit)
        advice = "only a generator can be non-quick start, and a pseudo-unit always is. Leave it blank."
        refuse(faulty_rows(case, "resources", wrong, "non_quick_start", advice))
        if names := names_where(fleet.non_quick_start & flag.isnull() & ~fleet.pseudo_unit):
            case.assume(f"resources.non_quick_start = true, as it has a minimum: {names}")
        quick = (fleet.generator | fleet.intertie) & ~fleet.non_quick_start
        unused = (case.fleet.min_mw > 0) | (case.fleet.by_interval("min_load_cost") > 0)
        if names := names_where(quick & unused.any("interval")):
            case.warn(f"min_mw and min_load_cost count only if a generator is non-quick start, and so not for {names}.")

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet, inputs, below_mlp = calculation.fleet, calculation.inputs, scheduled_below_mlp(calculation)
        schedule = {product: fleet.to_xarray(mw) for product, mw in inputs.schedule.items()}
        yield Constraint("2.4.5 3.4.3 4.4.7", E >= fleet.mlp, where=~below_mlp)
        yield Constraint("2.4.6 3.4.4 4.4.8", E == schedule[ENERGY], where=below_mlp)
        # Not in the clause: a unit that a clearing left uncommitted could not have provided more reserve.
        for product in inputs.classes:
            yield Constraint("2.4.6 3.4.4 4.4.8", total([product]) <= schedule[product], where=inputs.uncommitted)


class Regulation(ConstraintRule):
    """A generator keeps footroom below its energy and headroom under its capacity for its regulation."""

    id = "ieso_eop.regulation"
    clause = f"{APPENDIX}, 2.4.7, 2.4.8, 3.4.5, 3.4.6, 4.4.11 and 4.4.12"
    formula = r"E \ge REG,\ x_j \le AdjMax - REG \text{ or } \sum_j x_j \le AdjMax - REG"
    reads = limit_columns("regulation_mw")

    def mkt_prepare(self, case: Case) -> None:
        refuse_limits_unless(case, "regulation_mw", IesoFleet.of(case).generator, "a generator")

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        inputs, generator = calculation.inputs, calculation.fleet.generator
        yield Constraint("2.4.7 3.4.5 4.4.11", E >= inputs.regulation_down, where=generator)
        if (regulating := generator & (inputs.regulation_up > 0)).any():
            adj_max = adjusted_maximum(calculation)
            for X in calculation.each_or_total(inputs.products):
                yield Constraint("2.4.8 3.4.6 4.4.12", X <= adj_max - inputs.regulation_up, where=regulating)


class Seal(ConstraintRule):
    """Limits for safety, equipment or applicable law (SEAL) bound energy, and a load's energy less its reserve."""

    id = "ieso_eop.seal"
    clause = f"{APPENDIX}, 2.4.9 to 2.4.14, 3.4.7 to 3.4.12 and 4.4.13 to 4.4.18"
    formula = (
        r"\underline S \le E \le \bar S,\ E = S,\ \text{for a load } R \le E - \underline S \text{ and } R \le E - S"
    )
    reads = limit_columns("seal_min_mw seal_max_mw seal_fixed_mw")

    def mkt_prepare(self, case: Case) -> None:
        fleet = IesoFleet.of(case)
        refuse_limits_unless(
            case, "seal_min_mw seal_max_mw seal_fixed_mw", fleet.generator | fleet.load, "a generator or a load"
        )

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet, generator, load = calculation.fleet, calculation.fleet.generator, calculation.fleet.load
        seal_min, seal_max, seal_fixed = (fleet.limit(f"seal_{kind}_mw") for kind in ("min", "max", "fixed"))
        yield Constraint("2.4.9 3.4.7 4.4.13", E >= seal_min, where=generator)
        yield Constraint("2.4.10 3.4.8 4.4.14", E >= seal_min, where=load)
        yield Constraint("2.4.11 3.4.9 4.4.15", E <= seal_max, where=generator)
        yield Constraint("2.4.12 3.4.10 4.4.16", E <= seal_max, where=load)
        yield Constraint("2.4.13 3.4.11 4.4.17", E == seal_fixed, where=generator)
        yield Constraint("2.4.14 3.4.12 4.4.18", E == seal_fixed, where=load)
        for R in calculation.each_or_total(calculation.inputs.classes):
            yield Constraint("2.4.10 3.4.8 4.4.14", R <= E - seal_min, where=load)
            yield Constraint("2.4.14 3.4.12 4.4.18", R <= 0.0, where=load & seal_fixed.notnull())


class FirmLoad(ConstraintRule):
    """A load consumes at least what it bids at the maximum price, and provides reserve only from the rest."""

    id = "ieso_eop.firm_load"
    clause = f"{APPENDIX}, 2.4.3, 2.4.15, 2.4.16, 3.4.13, 3.4.14, 4.4.5, 4.4.20 and 4.4.21"
    formula = r"E \ge Firm,\ R \le E - Firm"
    settings = setting_keys("max_price")

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        if not (load := calculation.fleet.load).any():
            return
        firm = _firm_load(calculation)
        yield Constraint("2.4.15 3.4.13 4.4.20", E >= firm, where=load)
        for R in calculation.each_or_total(calculation.inputs.classes):
            yield Constraint("2.4.3 3.4.14 4.4.5", R <= E, where=load & (firm == 0))
            yield Constraint("2.4.16 3.4.14 4.4.21", R <= E - firm, where=load & (firm > 0))


def _firm_load(calculation: Calculation) -> xr.DataArray:
    """Return QDLFIRM: the MW bid at the maximum market clearing price, or `min_mw` if more. It is 0 when offline."""
    fleet, standard = calculation.fleet, calculation.case.fleet
    bids = clip_curves(fleet.curves[ENERGY], 0, np.inf)
    at_max_price = (bids["to_mw"] - bids["from_mw"]).where(bids["to_price"] >= calculation.settings.max_price, 0)
    online = (standard.fixed_status != 0) & ~fleet.to_xarray(calculation.disconnected)
    return at_max_price.sum("block").clip(min=standard.min_mw).where(online, 0)


class Reliability(ConstraintRule):
    """The lost opportunity EOP respects any minimum for reliability or for combined cycle operation."""

    id = "ieso_eop.reliability"
    clause = f"{APPENDIX}, 4.4.9, 4.4.10 and 4.4.19"
    formula = r"E \ge RELIABILITY,\ E \ge COMCYC"
    reads = limit_columns("reliability_mw combined_cycle_mw")
    settings = setting_keys("lost_cost_combined_cycle")

    def mkt_prepare(self, case: Case) -> None:
        fleet = IesoFleet.of(case)
        refuse_limits_unless(case, "reliability_mw", fleet.generator | fleet.load, "a generator or a load")
        refuse_limits_unless(
            case,
            "combined_cycle_mw",
            fleet.non_quick_start & ~fleet.pseudo_unit,
            "a non-quick start resource other than a pseudo-unit",
        )

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet = calculation.fleet
        yield Constraint("- - 4.4.9", E >= fleet.limit("reliability_mw"), where=fleet.generator)
        yield Constraint("- - 4.4.10", E >= fleet.limit("reliability_mw"), where=fleet.load)
        if calculation.name == RT_LOC or calculation.settings.lost_cost_combined_cycle:
            yield Constraint("2.2.34 3.2.36 4.4.19", E >= fleet.limit("combined_cycle_mw"), where=fleet.generator)


class Connection(ConstraintRule):
    """The lost opportunity EOP is 0 for a resource that is neither connected nor eligible for dispatch."""

    id = "ieso_eop.connection"
    clause = f"{APPENDIX}, 4.4.3 and 4.4.4"
    formula = r"\sum_j x_j = 0"
    reads = limit_columns("connected eligible")
    before = (FirmLoad.id,)
    settings = setting_keys("zero_if")

    def mkt_prepare(self, case: Case) -> None:
        refuse_limits_unless(
            case, "connected eligible", IesoFleet.of(case).generator | IesoFleet.of(case).load, "a generator or a load"
        )

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet, X = calculation.fleet, total(calculation.inputs.products)
        disconnected = fleet.limit("connected") == 0
        if calculation.settings.zero_if == "neither":
            disconnected = disconnected & (fleet.limit("eligible") == 0)
        calculation.disconnected = fleet.to_numpy(disconnected) & (calculation.name == RT_LOC)
        yield Constraint("- - 4.4.3", X <= 0.0, where=fleet.generator & disconnected)
        yield Constraint("- - 4.4.4", X <= 0.0, where=fleet.load & disconnected)


class ReserveRamp(ConstraintRule):
    """Reserve is limited by 10 or 30 minutes of ramp, and in proportion to energy by the reserve loading point."""

    id = "ieso_eop.reserve_ramp"
    clause = f"{APPENDIX}, 2.4.18, 2.4.19, 3.4.15, 3.4.16 and 4.4.22 to 4.4.24"
    formula = (
        r"R_{10S} + R_{10N} \le 10\, ORR,\ \sum R \le 30\, ORR,\ R_j \le \frac{E}{RLP_j} \min(m_j ORR, \sum_k Q_{jk})"
    )
    reads = (
        *limit_columns("loading_point_10s_mw loading_point_30r_mw"),
        *(f"resources.{name}_mw_per_min" for name in ("reserve_ramp", "ramp_up", "ramp_down")),
    )
    settings = setting_keys("lost_cost_reserve_ramp")

    def mkt_prepare(self, case: Case) -> None:
        fleet = IesoFleet.of(case)
        refuse_limits_unless(case, "loading_point_10s_mw loading_point_30r_mw", fleet.generator, "a generator")
        offers = sum((fleet.offered[product] for product in fleet.classes), 0 * fleet.mlp).any("interval")
        blank = offers & ~fleet.intertie & case.array("resources", "reserve_ramp_mw_per_min").isnull()
        if names := names_where(blank):
            case.assume(f"resources.reserve_ramp_mw_per_min = the energy ramp rate, or no limit: {names}")
        by_range = case.labels("resource").isin(case.table("ieso_ramp_rates")["resource"])
        if names := names_where(blank & by_range & np.isinf(case.fleet.ramp_up_rate)):
            case.warn(
                f"ieso_ramp_rates limit only energy. To limit the reserve of {names}, give reserve_ramp_mw_per_min."
            )

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        case, fleet, classes = calculation.case, calculation.fleet, calculation.inputs.classes
        ramp_rate = case.array("resources", "reserve_ramp_mw_per_min").fillna(case.fleet.ramp_up_rate)  # ORRDG, ORRDL
        if calculation.name == RT_LOC or calculation.settings.lost_cost_reserve_ramp:
            for clause, resources in (("4.4.22.1", fleet.generator), ("4.4.22.2", fleet.load)):
                for R in calculation.each_or_total(classes):
                    yield Constraint(clause, R <= 30 * ramp_rate, where=resources)
                for R in calculation.each_or_total([product for product in classes if product != "30R"]):
                    yield Constraint(clause, R <= 10 * ramp_rate, where=resources)
        for product, minutes, clauses in (("10S", 10, "2.4.18 3.4.15 4.4.23"), ("30R", 30, "2.4.19 3.4.16 4.4.24")):
            rlp = fleet.limit(f"loading_point_{product.lower()}_mw")
            if product in classes and (rlp > 0).any():
                reserve_per_mw = (fleet.offered[product].clip(max=minutes * ramp_rate) / rlp.where(rlp > 0)).fillna(0)
                yield Constraint(clauses, total([product]) <= E * reserve_per_mw, where=rlp > 0)
