"""Marginal losses from an AC power flow (3.5), and the nodal limits for when it falls back to DC (3.10)."""

from types import MappingProxyType

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission
from mkt_caiso_dame.settings import DRAFT


class Losses(Rule):
    """By default, losses are linearised at a power flow by loss penalty factors, and iterated with the dispatch."""

    id = "caiso_dame.losses"
    clause = f"{DRAFT}, 3.5"
    formula = r"\sum_i \Delta EN_i / LPF_i - \sum_i \Delta L_i / LPF_i = 0"
    slots = ("losses.method",)
    defaults = MappingProxyType({"losses.method": "marginal"})


class FallbackLimits(Rule):
    """In an interval with no AC power flow solution, a bus's net physical and virtual schedule is within its limit."""

    id = "caiso_dame.fallback_limits"
    clause = f"{DRAFT}, 3.10"
    formula = r"\left| \sum_{i \in b} (EN_i - L_i) \right| \le \bar N_b \text{ where the power flow is DC}"
    needs = ("balance", PricingRun.id)
    reads = ("buses.fallback_limit_mw",)
    settings = TRANSMISSION_SETTINGS
    rows = ("nodal_limit",)

    def mkt_penalties(self, market: Market) -> None:
        soften_as_transmission(market, "nodal_limit")

    def mkt_lazy_constraints(self, market: Market) -> None:
        at_bus, limit = _nodal_limits(market.case)
        if limit.size:
            is_dc = ~xr.DataArray(market.get("has_ac_flow", lambda: False)())
            market.injection.limit("nodal_limit", 0 * at_bus, lower=-limit, upper=limit, local=at_bus, where=is_dc)

    def mkt_checks(self, audit: Audit) -> None:
        at_bus, limit = _nodal_limits(audit.case)
        if not limit.size:
            return
        soften_as_transmission(audit, "nodal_limit")
        mw = (at_bus * (audit.injection - audit.loss_and_hvdc)).sum("bus")
        is_dc = ~xr.DataArray(audit.named.get("has_ac_flow", False))
        price = (at_bus * audit.limit("nodal_limit", mw, lower=-limit, upper=limit, where=is_dc)).sum("node")
        audit.parts["congestion"], audit.local_price = audit.parts["congestion"] + price, audit.local_price + price


def _nodal_limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the incidence (node, bus) of the buses that have a limit, and the limits over `node`."""
    limit = case.array("buses", "fallback_limit_mw", np.inf)
    limit = limit[limit < np.inf].rename(bus="node")
    return 1.0 * (limit["node"] == xr.DataArray(case.labels("bus"))), limit
