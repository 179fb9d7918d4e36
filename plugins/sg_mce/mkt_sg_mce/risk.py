"""Risk (D.17.1): the reserve requirement set by the largest contingency, a generator and those that trip with it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, faulty_rows, names_where, refuse
from mkt_sg_mce.ancillary_services import (
    RESERVE_CLASSES,
    awards,
    products,
    requirement_mw,
    service_setting,
    warn_of_unused_standing_data,
)
from mkt_sg_mce.reserve_balance import ReserveBalance
from mkt_sg_mce.reserve_groups import ReserveGroups
from mkt_sg_mce.restricted_bids import is_domestic_purchaser
from mkt_sg_mce.settings import APPENDIX, setting_keys
from mkt_sg_mce.violation_groups import TOLERANCE_MW, MarketOrAudit

FLAGS = ("risk_generator", "secondary_risk", "damping")


class Risk(Rule):
    """Each class's risk covers the loss of any risk generator and all secondary risks, less the system's response."""

    id = "sg_mce.risk"
    clause = f"{APPENDIX}, D.15.2.3 and D.17.1.1"
    formula = (
        r"Risk_c \ge f_c \big( G_g + e_{gc} R_{gc} + \sum_{h \in Secondary,\, h \ne g} (G_h + e_{hc} R_{hc}) "
        r"- k_c\, TotalPurchase + d_c \sum_{i \in Damping,\, i \ne g} G_i \big)"
    )
    needs = (ReserveBalance.id,)
    reads = ("resources.risk_generator", "resources.secondary_risk", "resources.damping", "sg_standing.effectiveness")
    settings = setting_keys(
        "primary contingency", "risk_factor turbine_damping intertie_contribution frequency_deviation load_damping"
    )

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_errors(case))
        if products(case, RESERVE_CLASSES).empty:
            flag_count = sum(1 * case.array("resources", name).notnull() for name in FLAGS)
            if names := names_where(xr.DataArray(flag_count) > 0):
                case.warn(f"No class of reserve is offered or required, so the risk of {names} is not covered.")
            return
        if names := names_where(_is_risk_generator(case) & case.array("resources", "risk_generator").isnull()):
            case.assume(f"resources.risk_generator = true: {names}")
        _note_defaults_and_unused_input(case)

    def mkt_constraints(self, market: Market) -> None:
        if products(case := market.case, RESERVE_CLASSES).empty or not _is_risk_generator(case).any():
            return
        # One free variable holds the terms that all generators' rows share, which keeps the matrix sparse.
        common = market.add_variables("common_risk", xr.full_like(requirement_mw(case, RESERVE_CLASSES), -np.inf))
        market.add_definition("common_risk", common - _common_risk(market) == 0)
        market.add_constraints("risk", _generator_risk(market, common) - market["risk"] <= 0)  # D.17.1.1

    def mkt_checks(self, audit: Audit) -> None:
        if products(case := audit.case, RESERVE_CLASSES).empty or not _is_risk_generator(case).any():
            return
        risk, generator_risk = audit.named["risk"], _generator_risk(audit, _common_risk(audit))
        dual = -audit.limit("risk", generator_risk, upper=risk)
        risk_per_purchase = _load_damping(case) * _class_setting(case, "risk_factor")
        audit.named["damping_value"] = (dual * risk_per_purchase).sum(("product", "risk_generator"))
        _hold_resources_in_binding_rows(audit, dual != 0)
        # Risk may exceed its largest lower bound only to widen the tranches (D.21.3) or the loads' share (D.17.3.7).
        shortfall = audit.table("sg_reserve", "shortfall_mw", [risk.get_index("product"), "interval"])
        at_bound = (shortfall < TOLERANCE_MW) & _class_setting(case, "load_share_max").isnull()
        largest = generator_risk.max("risk_generator").clip(min=requirement_mw(case, RESERVE_CLASSES))
        audit.equal("risk", "the risk", risk.where(at_bound), largest.where(at_bound))


def _common_risk(source: MarketOrAudit) -> Quantity:
    """Return the terms of RawCalculatedRisk that do not depend on the risk generator g. Its sums include g."""
    case = source.case
    secondary_risk = (_loss_on_trip(source) * _flag(case, "secondary_risk")).sum("resource")
    turbine_damping = (source["energy"] * _turbine_damping(case)).sum("resource")
    power_system_response = _total_purchase(source) * _load_damping(case) - turbine_damping
    return secondary_risk - power_system_response


def _generator_risk(source: MarketOrAudit, common: Quantity) -> Quantity:
    """Return RiskAdjustmentFactor x RawCalculatedRisk, over (product, risk_generator, interval)."""
    case = source.case
    # The clause sums over h != g and i != g, so g's part of the sums in `common` is taken out again.
    own = _loss_on_trip(source) * (1 - _flag(case, "secondary_risk")) - source["energy"] * _turbine_damping(case)
    risk_generators = case.labels("resource")[_is_risk_generator(case).to_numpy()]
    raw_risk = own.sel(resource=risk_generators).rename(resource="risk_generator") + common
    return raw_risk * _class_setting(case, "risk_factor")


def _loss_on_trip(source: MarketOrAudit) -> Quantity:
    """Return EstReserveEffectiveness x RawReserve + Generation."""
    return awards(source, RESERVE_CLASSES) * ReserveGroups.of(source.case).estimated_effectiveness + source["energy"]


def _total_purchase(source: MarketOrAudit) -> Quantity:
    """Return TotalPurchase (D.15.2.3): cleared bids and the fixed demand that is bought, without exports."""
    bids = -(source["energy"] * (1.0 * is_domestic_purchaser(source.case))).sum("resource")
    return bids - (source.get("unserved_bid", 0.0) - source.case.demand.clip(min=0)).sum("bus")


def _load_damping(case: Case) -> xr.DataArray:
    """Return EstIntertieContribution x AcceptableFreqDeviation x EstLoadDamping."""
    names = "intertie_contribution", "frequency_deviation", "load_damping"
    intertie, deviation, damping = (_class_setting(case, name) for name in names)
    return intertie * deviation * damping


def _turbine_damping(case: Case) -> xr.DataArray:
    """Return EstGTOutputDamping for the damping generators, and 0 for other resources."""
    return _flag(case, "damping") * _class_setting(case, "turbine_damping")


def _is_risk_generator(case: Case) -> xr.DataArray:
    by_default = (case.fleet.kind == "generator") & (case.fleet.max_mw > 0).any("interval")
    return case.array("resources", "risk_generator").fillna(1.0 * by_default) == 1


def _flag(case: Case, column: str) -> xr.DataArray:
    return case.array("resources", column, 0.0)


def _class_setting(case: Case, name: str) -> xr.DataArray:
    return service_setting(case, RESERVE_CLASSES, name)


def _hold_resources_in_binding_rows(audit: Audit, binds: xr.DataArray) -> None:
    """Exempt from dispatch-price consistency each resource whose energy is a term of a binding risk constraint."""
    case, rows = audit.case, ("product", "risk_generator")
    sets_risk = binds.any("product").rename(risk_generator="resource").reindex_like(audit.energy, fill_value=False)
    adds_to_risk = (_flag(case, "secondary_risk") + _flag(case, "damping") > 0) & binds.any(rows)
    lowers_risk = is_domestic_purchaser(case) & (binds & (_load_damping(case) > 0)).any(rows)
    affects_risk = sets_risk | adds_to_risk | lowers_risk
    audit.hold(up=affects_risk, down=affects_risk)


def _input_errors(case: Case) -> Iterator[str]:
    advice = "'{resource}' withdraws, so its loss is no risk (D.17.1.1). Leave it blank."
    for name in FLAGS:
        yield from faulty_rows(case, "resources", (_flag(case, name) == 1) & (case.fleet.sign < 0), name, advice)


def _note_defaults_and_unused_input(case: Case) -> None:
    rows = case.table("sg_standing")
    is_reserve = rows["product"].isin(products(case, RESERVE_CLASSES))
    warn_of_unused_standing_data(case, "effectiveness", is_reserve, "the product is no class of reserve")
    if (rows["group"].notna() & rows["effectiveness"].isna()).any():
        case.assume("sg_standing.effectiveness = that of the first block of the facility's group")
    if not _class_setting(case, "turbine_damping").any() and (names := names_where(_flag(case, "damping") == 1)):
        case.warn(f"resources.damping of {names} has no effect: each class's turbine_damping is 0.")
