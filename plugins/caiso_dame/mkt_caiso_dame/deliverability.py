"""Limits on what a region exports or imports in energy and capacity together."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Solution, faulty_rows, names_where, refuse
from mkt_caiso_dame.cascade import Cascade
from mkt_caiso_dame.flex import FlexibleRamp
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, relax_limits
from mkt_caiso_dame.products import AT_LIMIT_MW, FLEX
from mkt_caiso_dame.settings import DRAFT

WAYS = ("export", "import")
# Through the cascade, a row on non-spin counts all three upward reserves.
PRODUCTS = pd.Index(["non_spin", "reg_down", *FLEX], name="product", dtype=object)
# The products whose surplus over the region's need, and whose deficit, takes up each limit.
SURPLUS = {"export": ["non_spin", "flex_up"], "import": ["reg_down", "flex_down"]}
DEFICIT = {"export": ["flex_down"], "import": ["flex_up"]}


class Deliverability(Rule):
    """A region's ties have room for its net energy, its surplus of each product, and the flex that it lacks."""

    id = "caiso_dame.deliverability"
    clause = f"{DRAFT}, 3.10"
    formula = (
        r"N^+ + (ASU - ASUR)^+ + (FRU - FRUR)^+ + (FRDR - FRD)^+ \le NEL,\ "
        r"(-N)^+ + (RD - RDR)^+ + (FRD - FRDR)^+ + (FRUR - FRU)^+ \le NIL"
    )
    needs = ("balance", Cascade.id, FlexibleRamp.id, PricingRun.id)
    reads = ("caiso_regions",)
    settings = TRANSMISSION_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("caiso_regions")
        advice = "only a region below the system has such limits (3.10). Delete the row."
        refuse(faulty_rows(case, "caiso_regions", rows["region"] == "system", "region", advice))
        limited = _limited(case)
        if names := names_where(~limited.any("interval") & limited["region"].isin(rows["region"].to_numpy())):
            case.warn(f"caiso_regions gives no limit for {names}, so its rows are not used.")
        for column in ("loss_share", "flex_up_mw", "flex_down_mw"):
            if names := names_where((limited & case.array("caiso_regions", column).isnull()).any("interval")):
                case.assume(f"caiso_regions.{column} = 0: {names}")

    def mkt_constraints(self, market: Market) -> None:
        """A variable for each positive part does the work of the draft's 15 rows."""
        if not (where := _limited(case := market.case)).any():
            return
        sent, taken = (market.add_variables(f"region_{way}", where=where) for way in WAYS)
        inside, losses = 1.0 * case.regions, _losses(case)
        market.injection.limit(
            "net_export", 0 * inside, lower=losses, upper=losses, plus=taken - sent, local=inside, where=where
        )
        need, held = _needs(case), _held(case)
        surplus, deficit = (market.add_variables(f"region_{name}", where=held) for name in ("surplus", "deficit"))
        market.supply.require("region_awards", need, plus=surplus - deficit, where=held, exactly=True)
        for way, energy in zip(WAYS, (sent, taken), strict=True):
            used = (
                energy
                + surplus.sel(product=SURPLUS[way]).sum("product")
                + deficit.sel(product=DEFICIT[way]).sum("product")
            )
            market.add_constraints(f"region_{way}", used <= _limit(case, way))
            relax_limits(market, f"region_{way}")

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if not (where := _limited(case := solution.case)).any():
            return {}
        use = _use(*_balances(case, solution.injection - solution.loss_and_hvdc, solution.awards))
        return {"caiso_region_use": xr.Dataset({f"{way}_mw": mw.where(where) for way, mw in use.items()})}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if _limited(case := audit.case).any():
            duals = audit.limit("region_awards", 0 * _needs(case), lower=0, upper=0, where=_held(case))
            audit.named["region_award_duals"] = duals
            audit.product_duals += duals.reindex(product=case.labels("product"), fill_value=0)

    def mkt_checks(self, audit: Audit) -> None:
        if not (where := _limited(case := audit.case)).any():
            return
        export, surplus = _balances(case, audit.injection - audit.loss_and_hvdc, audit.awards)
        price = {}
        for way, mw in _use(export, surplus).items():
            relax_limits(audit, f"region_{way}")
            price[way] = -audit.limit(f"region_{way}", mw, upper=_limit(case, way), where=_limit(case, way) < np.inf)
            published = audit.table("caiso_region_use", f"{way}_mw", ["region", "interval"])
            audit.equal("regions", f"caiso_region_use.csv's {way}_mw", published, mw.where(where))
        on_energy = audit.limit("net_export", 0 * export, lower=0, upper=0, where=where)
        _check_slope(audit, on_energy, export, price["export"], price["import"])
        above, below = (
            sum(price[way] * surplus["product"].isin(side[way]) for way in WAYS) for side in (SURPLUS, DEFICIT)
        )
        _check_slope(audit, audit.named["region_award_duals"].where(_held(case)), surplus, above, below)
        at_buses = (on_energy * case.regions).sum("region")
        audit.parts["congestion"], audit.local_price = (
            audit.parts["congestion"] + at_buses,
            audit.local_price + at_buses,
        )


def _check_slope(audit: Audit, dual: xr.DataArray, surplus: xr.DataArray, above: Quantity, below: Quantity) -> None:
    """One more MW in a region costs the limit that its surplus takes up, or saves the one that its deficit does."""
    least = xr.DataArray(below).where(surplus < -AT_LIMIT_MW, -above)
    most = xr.DataArray(-above).where(surplus > AT_LIMIT_MW, below)
    audit.equal("dispatch-price consistency", "the price effect of the region's limits", dual, dual.clip(least, most))


def _limit(case: Case, way: str) -> xr.DataArray:
    return case.array("caiso_regions", f"{way}_limit_mw", np.inf)


def _limited(case: Case) -> xr.DataArray:
    return (_limit(case, "export") < np.inf) | (_limit(case, "import") < np.inf)


def _losses(case: Case) -> xr.DataArray:
    return (case.regions * case.demand.clip(min=0)).sum("bus") * case.array("caiso_regions", "loss_share", 0.0)


def _needs(case: Case) -> xr.DataArray:
    """Return ASUR, RDR, FRUR and FRDR over (product, region, interval)."""
    reserves = _counted(case, case.array("requirements", "mw", 0.0)).sel(product=PRODUCTS[:2])
    flex = xr.concat([case.array("caiso_regions", f"{product}_mw", 0.0) for product in FLEX], PRODUCTS[2:])
    return xr.concat([reserves, flex], "product").transpose("product", "region", "interval").rename(None)


def _counted(case: Case, mw: xr.DataArray) -> xr.DataArray:
    """Add to each of the four products those that count toward it."""
    meets = 1.0 * case.products["meets"].sel(product=PRODUCTS)
    counted: xr.DataArray = xr.dot(meets, mw.rename(product="provider"), dim="provider")
    return counted


def _held(case: Case) -> xr.DataArray:
    """Where a limited region can have a surplus or a deficit of a product."""
    products = xr.DataArray(case.labels("product"))
    offers = _counted(case, 1.0 * products.isin(case.table("offers")["product"].unique())) > 0
    return (offers | (_needs(case) > 0)) & _limited(case)


def _balances(case: Case, injection: xr.DataArray, awards: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return each region's net export, and its awards less its needs."""
    inside = 1.0 * case.regions.sel(bus=case.fleet.bus).drop_vars("bus")
    counted = _counted(case, awards)
    return (case.regions * injection).sum("bus") - _losses(case), xr.dot(counted, inside, dim="resource") - _needs(case)


def _use(export: xr.DataArray, surplus: xr.DataArray) -> dict[str, xr.DataArray]:
    return {
        way: (sign * export).clip(min=0)
        + surplus.sel(product=SURPLUS[way]).clip(min=0).sum("product")
        + (-surplus).sel(product=DEFICIT[way]).clip(min=0).sum("product")
        for way, sign in zip(WAYS, (1, -1), strict=True)
    }
