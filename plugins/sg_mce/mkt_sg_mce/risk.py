"""The risk that reserve must cover: the loss of a generator, and of those that would trip with it."""

from collections.abc import Iterator

import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, faulty_rows, names_where, refuse
from mkt_sg_mce.groups import Groups
from mkt_sg_mce.purchases import buyers
from mkt_sg_mce.reserve import ReserveBalance
from mkt_sg_mce.services import CLASSES, awards, products, required, setting, warn_of_idle
from mkt_sg_mce.settings import APPENDIX, keys
from mkt_sg_mce.violations import AT_LIMIT_MW, Source

FLAGS = ("risk_generator", "secondary_risk", "damping")
RESPONSE = "intertie_contribution frequency_deviation load_damping"


class Risk(Rule):
    """Risk is at least what the system would lose with each risk generator, less its own response."""

    id = "sg_mce.risk"
    clause = f"{APPENDIX}, D.15.2.3 and D.17.1.1"
    formula = (
        r"Risk_c \ge f_c \big( G_g + e_{gc} R_{gc} + \sum_{h \ne g} (G_h + e_{hc} R_{hc}) "
        r"- k_c\, TotalPurchase + d_c \sum_{i \ne g} G_i \big)"
    )
    needs = (ReserveBalance.id,)
    reads = ("resources.risk_generator", "resources.secondary_risk", "resources.damping", "sg_standing.effectiveness")
    settings = keys("primary contingency", f"risk_factor turbine_damping {RESPONSE}")

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))
        given = sum(1 * case.array("resources", name).notnull() for name in FLAGS)
        if products(case, CLASSES).empty:
            if names := names_where(xr.DataArray(given) > 0):
                case.warn(f"No class of reserve is offered or required, so the risk of {names} is not covered.")
        elif names := names_where(_at_risk(case) & case.array("resources", "risk_generator").isnull()):
            case.assume(f"resources.risk_generator = true: {names}")
        if len(products(case, CLASSES)):
            _note_idle_input(case)

    def mkt_constraints(self, market: Market) -> None:
        if products(case := market.case, CLASSES).empty or not _at_risk(case).any():
            return
        # What is common to every generator's row is summed once, which keeps the rows short.
        common = market.add_variables("common_risk", xr.full_like(required(case, CLASSES), -float("inf")))
        market.add_definition("common_risk", common - _common(market, market.get("unserved_bid", 0.0)) == 0)
        market.add_constraints("risk", _by_generator(market, common) - market["risk"] <= 0)

    def mkt_checks(self, audit: Audit) -> None:
        if products(case := audit.case, CLASSES).empty or not _at_risk(case).any():
            return
        each = _by_generator(audit, _common(audit, audit.named.get("unserved_bid", 0.0)))
        risk = audit.named["risk"]
        dual = -audit.limit("risk", each, upper=risk)
        priced, damping = dual != 0, _load_response(case) * setting(case, CLASSES, "risk_factor")
        audit.named["damping_value"] = (dual * damping).sum(("product", "risk_generator"))
        own = priced.any("product").rename(risk_generator="resource").reindex_like(audit.energy, fill_value=False)
        others = (_flag(case, "secondary_risk") + _flag(case, "damping") > 0) & priced.any(
            ("product", "risk_generator")
        )
        damped = buyers(case) & (priced & (_load_response(case) > 0)).any(("product", "risk_generator"))
        audit.hold(up=own | others | damped, down=own | others | damped)
        # A larger risk makes room for loads' reserve and for cheaper tranches. Nothing else can raise it.
        shortfall = audit.table("sg_reserve", "shortfall_mw", [risk.get_index("product"), "interval"])
        no_reason = (shortfall < AT_LIMIT_MW) & setting(case, CLASSES, "load_share_max").isnull()
        largest = each.max("risk_generator").clip(min=required(case, CLASSES))
        audit.equal("risk", "the risk", risk.where(no_reason), largest.where(no_reason))


def _problems(case: Case) -> Iterator[str]:
    advice = "'{resource}' withdraws, so its loss is no risk (D.17.1.1). Leave it blank."
    for name in FLAGS:
        yield from faulty_rows(case, "resources", (_flag(case, name) == 1) & (case.fleet.sign < 0), name, advice)


def _note_idle_input(case: Case) -> None:
    rows, classes = case.table("sg_standing"), products(case, CLASSES)
    warn_of_idle(case, "effectiveness", rows["product"].isin(classes), "the product is no class of reserve")
    if (rows["group"].notna() & rows["effectiveness"].isna()).any():
        case.assume("sg_standing.effectiveness = that of the first block of the facility's group")
    if not setting(case, CLASSES, "turbine_damping").any() and (names := names_where(_flag(case, "damping") == 1)):
        case.warn(f"resources.damping of {names} has no effect: each class's turbine_damping is 0.")


def _at_risk(case: Case) -> xr.DataArray:
    by_default = (case.fleet.kind == "generator") & (case.fleet.max_mw > 0).any("interval")
    return case.array("resources", "risk_generator").fillna(1.0 * by_default) == 1


def _flag(case: Case, column: str) -> xr.DataArray:
    return case.array("resources", column, 0.0)


def _load_response(case: Case) -> xr.DataArray:
    intertie, deviation, damping = (setting(case, CLASSES, name) for name in RESPONSE.split())
    return intertie * deviation * damping


def _lost(source: Source) -> Quantity:
    """Return what goes with each generator: its output, and the reserve that it held."""
    return awards(source, CLASSES) * Groups.of(source.case).estimated + source["energy"]


def _common(source: Source, unserved: Quantity | float) -> Quantity:
    case, response = source.case, _load_response(source.case)
    on_energy = _flag(case, "damping") * setting(case, CLASSES, "turbine_damping") + buyers(case) * response
    total = (_lost(source) * _flag(case, "secondary_risk") + source["energy"] * on_energy).sum("resource")
    return total + ((unserved - case.demand.clip(min=0)).sum("bus") * response)


def _by_generator(source: Source, common: Quantity) -> Quantity:
    """Return the adjusted risk of each generator. `common` has counted it among the others, which is put right."""
    case = source.case
    damping = _flag(case, "damping") * setting(case, CLASSES, "turbine_damping")
    own = _lost(source) * (1 - _flag(case, "secondary_risk")) - source["energy"] * damping
    at_risk = case.labels("resource")[_at_risk(case).to_numpy()]
    return (own.sel(resource=at_risk).rename(resource="risk_generator") + common) * setting(
        case, CLASSES, "risk_factor"
    )
