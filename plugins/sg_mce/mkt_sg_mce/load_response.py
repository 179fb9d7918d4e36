"""Limits on what loads give, in reserve and in curtailment together."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, faulty_rows, refuse
from mkt_sg_mce.purchases import RestrictedBids, bid_mw, curtailed, restricted
from mkt_sg_mce.reserve import ReserveBalance
from mkt_sg_mce.services import CLASSES, awards, offered, products, setting
from mkt_sg_mce.settings import APPENDIX, keys, sg
from mkt_sg_mce.violations import AT_LIMIT_MW, Source


class LoadResponse(Rule):
    """Loads' reserve and curtailment are limited by zone and in all. No load gives both at once."""

    id = "sg_mce.load_response"
    clause = f"{APPENDIX}, D.17.3.5 to D.17.3.7 and D.17.4"
    formula = (
        r"Z_{zc} + \sum_{p \in z} C_p \le \bar Z_z,\ \sum_z Z_{zc} \le \iota_c Risk_c,\ "
        r"\sum_z Z_{zc} + \sum_p C_p \le \bar Z,\ C_p R_p \le 0"
    )
    needs = (RestrictedBids.id, ReserveBalance.id)
    reads = ("sg_load_zones", "resources.load_zone")
    settings = (*keys("loads", "response_max_mw"), *keys("primary contingency", "load_share_max"))

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("resources")
        wrong, advice = rows["load_zone"].notna() & (rows["kind"] != "load"), "'{resource}' is no load (D.17.3.5)."
        refuse(faulty_rows(case, "resources", wrong, "load_zone", f"{advice} Leave it blank."))

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        if not (case.fleet.kind == "load").any():
            return
        for name, mw, most in _limits(market, market["curtailed"], market.get("risk")):
            market.add_constraints(name, mw <= most)
        if (both := _both(case)).any():
            curtails, either = market.add_indicators("load_curtails", both.any("product")), both.any("product")
            reserve, most = awards(market, CLASSES), offered(case, CLASSES)
            market.add_constraints("curtailing", market["curtailed"] - curtails * bid_mw(case) <= 0, where=either)
            market.add_constraints("not_curtailing", reserve + curtails * most <= most, where=both)

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        if not (case.fleet.kind == "load").any():
            return
        cut, bids = curtailed(case, audit.energy).fillna(0), restricted(case)
        for name, mw, most in _limits(audit, cut, audit.named.get("risk")):
            priced = audit.limit(name, mw, upper=most, where=most < np.inf) != 0
            priced = bids & priced.any([dim for dim in priced.dims if dim != "interval"])
            audit.hold(
                up=priced | priced.shift(interval=-1, fill_value=False),
                down=priced.shift(interval=-1, fill_value=False),
            )
        reserves = (awards(audit, CLASSES) > AT_LIMIT_MW).any("product")
        audit.never("load response", reserves & (cut > AT_LIMIT_MW), "it is curtailed, and gives reserve too")
        audit.hold(up=reserves & bids, down=(reserves & bids).shift(interval=-1, fill_value=False))


def _both(case: Case) -> xr.DataArray:
    return (offered(case, CLASSES) > 0) & (bid_mw(case) > 0)


def _limits(source: Source, cut: Quantity, risk: Quantity) -> Iterator[tuple[str, Quantity, xr.DataArray]]:
    """Yield each limit's name, the MW that it limits, and its size. With no class active, curtailment stands alone."""
    case = source.case
    loads = case.labels("resource")[(case.fleet.kind == "load").to_numpy()]
    response = cut.sel(resource=loads)
    if len(products(case, CLASSES)):
        reserve, share = awards(source, CLASSES).sel(resource=loads), setting(case, CLASSES, "load_share_max")
        response = reserve + response
        if share.notnull().any():
            over = reserve.sum("resource") - risk * share.fillna(0)
            yield "load_share", over, (0 * share).fillna(np.inf)
    if len(case.labels("load_zone")):
        inside = case.array("resources", "load_zone").sel(resource=loads) == xr.DataArray(case.labels("load_zone"))
        yield (
            "zone_response",
            (response * (1.0 * inside)).sum("resource"),
            case.array("sg_load_zones", "max_response_mw"),
        )
    if (most := sg(case).loads.response_max_mw) is not None:
        yield "load_response", response.sum("resource"), xr.DataArray(most)
