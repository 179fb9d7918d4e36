"""Limits on interruptible load reserve and load curtailment (D.17.3.5 to D.17.4)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, faulty_rows, refuse
from mkt_sg_mce.ancillary_services import RESERVE_CLASSES, awards, offered_mw, products, service_setting
from mkt_sg_mce.reserve_balance import ReserveBalance
from mkt_sg_mce.restricted_bids import RestrictedBids, bid_mw, curtailed_load, has_restricted_bid
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.violation_groups import TOLERANCE_MW, MarketOrAudit


class LoadResponse(Rule):
    """Loads' reserve plus curtailment is limited by zone and system-wide. No load provides both in one period."""

    id = "sg_mce.load_response"
    clause = f"{APPENDIX}, D.17.3.5 to D.17.3.7 and D.17.4"
    formula = (
        r"Z_{zc} + \sum_{p \in z} C_p \le \bar Z_z,\ \sum_z Z_{zc} \le \iota_c Risk_c,\ "
        r"\sum_z Z_{zc} + \sum_p C_p \le \bar Z,\ C_p R_p \le 0"
    )
    needs = (RestrictedBids.id, ReserveBalance.id)
    reads = ("sg_load_zones", "resources.load_zone")
    settings = (*setting_keys("loads", "response_max_mw"), *setting_keys("primary contingency", "load_share_max"))

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("resources")
        wrong = rows["load_zone"].notna() & (rows["kind"] != "load")
        advice = "'{resource}' is no load (D.17.3.5). Leave it blank."
        refuse(faulty_rows(case, "resources", wrong, "load_zone", advice))

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        if not (case.fleet.kind == "load").any():
            return
        curtailed = market["curtailed"]
        for name, mw, max_mw in _response_limits(market, curtailed):
            market.add_constraints(name, mw <= max_mw)
        # The bid and the offer stand for InfinitePositiveValue.
        bid, offered = bid_mw(case), offered_mw(case, RESERVE_CLASSES)
        if (bids_and_offers := (offered > 0) & (bid > 0)).any():
            has_selector, reserve = bids_and_offers.any("product"), awards(market, RESERVE_CLASSES)
            selector = market.add_indicators("load_curtails", has_selector)  # LoadEnergyReserveSelector
            # D.17.4.2.1
            market.add_constraints("curtailing", curtailed - selector * bid <= 0, where=has_selector)
            # D.17.4.2.2
            market.add_constraints("not_curtailing", reserve + selector * offered <= offered, where=bids_and_offers)

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        if not (case.fleet.kind == "load").any():
            return
        curtailed, restricted = curtailed_load(case, audit.energy).fillna(0), has_restricted_bid(case)
        # Through its ramp limit, a load's purchase in one period also sets its curtailment in the next.
        for name, mw, max_mw in _response_limits(audit, curtailed):
            binds = audit.limit(name, mw, upper=max_mw, where=max_mw < np.inf) != 0
            binds = restricted & binds.any([dim for dim in binds.dims if dim != "interval"])
            binds_next = binds.shift(interval=-1, fill_value=False)
            audit.hold(up=binds | binds_next, down=binds_next)
        has_reserve = (awards(audit, RESERVE_CLASSES) > TOLERANCE_MW).any("product")
        audit.never("load response", has_reserve & (curtailed > TOLERANCE_MW), "it is curtailed, and gives reserve too")
        cannot_curtail = has_reserve & restricted
        audit.hold(up=cannot_curtail, down=cannot_curtail.shift(interval=-1, fill_value=False))


def _response_limits(source: MarketOrAudit, curtailed: Quantity) -> Iterator[tuple[str, Quantity, xr.DataArray]]:
    """Yield the name, left side and upper bound of each limit. With no reserve class, they limit curtailment alone."""
    case = source.case
    loads = case.labels("resource")[(case.fleet.kind == "load").to_numpy()]
    response = curtailed.sel(resource=loads)
    if len(products(case, RESERVE_CLASSES)):
        reserve = awards(source, RESERVE_CLASSES).sel(resource=loads)
        response = reserve + response
        # D.17.3.7. A class with no ILProportionMax gets an infinite bound, and so no row.
        if (proportion := service_setting(case, RESERVE_CLASSES, "load_share_max")).notnull().any():
            excess = reserve.sum("resource") - source.get("risk") * proportion.fillna(0)
            yield "load_share", excess, (0 * proportion).fillna(np.inf)
    # D.17.3.5 and D.17.3.6
    if len(zones := case.labels("load_zone")):
        in_zone = 1.0 * (case.array("resources", "load_zone").sel(resource=loads) == xr.DataArray(zones))
        yield "zone_response", (response * in_zone).sum("resource"), case.array("sg_load_zones", "max_response_mw")
    # D.17.4.1
    if (system_max := sg_settings(case).loads.response_max_mw) is not None:
        yield "load_response", response.sum("resource"), xr.DataArray(system_max)
