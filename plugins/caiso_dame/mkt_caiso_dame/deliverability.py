"""Regional deliverability constraints (3.10): energy and capacity share a region's export and import limits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Solution, faulty_rows, names_where, refuse
from mkt_caiso_dame.cascade import Cascade
from mkt_caiso_dame.flexible_ramp import FlexibleRamp
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission
from mkt_caiso_dame.products import FLEX, TOLERANCE_MW, at_resources
from mkt_caiso_dame.settings import DRAFT

DIRECTIONS = ("export", "import")
# Through the cascade, non_spin stands for ASU = RU + SR + NR.
PRODUCTS = pd.Index(["non_spin", "reg_down", *FLEX], name="product", dtype=object)
# 3.10, with x+ = max(0, x):
#   (net export)+ + (ASU - ASUR)+ + (FRU - FRUR)+ + (FRDR - FRD)+ <= NEL
#   (net import)+ + (RD - RDR)+   + (FRD - FRDR)+ + (FRUR - FRU)+ <= NIL
SURPLUS_TERMS = {"export": ["non_spin", "flex_up"], "import": ["reg_down", "flex_down"]}
DEFICIT_TERMS = {"export": ["flex_down"], "import": ["flex_up"]}


class Deliverability(Rule):
    """A region's transfer limits cover its net energy, its surplus awards, and its deficit of flexible ramp."""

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
        limited = _has_limit(case)
        if names := names_where(~limited.any("interval") & limited["region"].isin(rows["region"].to_numpy())):
            case.warn(f"caiso_regions gives no limit for {names}, so its rows are not used.")
        for column in ("loss_share", "flex_up_mw", "flex_down_mw"):
            if names := names_where((limited & case.array("caiso_regions", column).isnull()).any("interval")):
                case.assume(f"caiso_regions.{column} = 0: {names}")

    def mkt_constraints(self, market: Market) -> None:
        """One non-negative variable for each max(0, x) is equivalent to the draft's 15 constraints a direction."""
        if not (where := _has_limit(case := market.case)).any():
            return
        # export - import = the region's injections - its losses
        energy = {direction: market.add_variables(f"region_{direction}", where=where) for direction in DIRECTIONS}
        inside, losses, net_import = 1.0 * case.regions, _losses(case), energy["import"] - energy["export"]
        market.injection.limit(
            "net_export", 0 * inside, lower=losses, upper=losses, plus=net_import, local=inside, where=where
        )
        # The region's awards - its requirement = surplus - deficit
        active = _is_offered_or_required(case)
        surplus, deficit = (market.add_variables(f"region_{name}", where=active) for name in ("surplus", "deficit"))
        market.supply.require("region_awards", _requirements(case), plus=surplus - deficit, where=active, exactly=True)
        # 3.10:  the sum of the positive parts <= NEL or NIL
        for direction, used in _transfer_use(energy, surplus, deficit).items():
            market.add_constraints(f"region_{direction}", used <= _limit(case, direction))
            soften_as_transmission(market, f"region_{direction}")

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if not (where := _has_limit(case := solution.case)).any():
            return {}
        use = _cleared_use(*_net_positions(case, solution.injection - solution.loss_and_hvdc, solution.awards))
        return {"caiso_region_use": xr.Dataset({f"{direction}_mw": mw.where(where) for direction, mw in use.items()})}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if _has_limit(case := audit.case).any():
            active = _is_offered_or_required(case)
            duals = audit.limit("region_awards", 0 * _requirements(case), lower=0, upper=0, where=active)
            audit.named["region_award_duals"] = duals
            audit.product_duals += duals.reindex(product=case.labels("product"), fill_value=0)

    def mkt_checks(self, audit: Audit) -> None:
        if not (where := _has_limit(case := audit.case)).any():
            return
        export, surplus = _net_positions(case, audit.injection - audit.loss_and_hvdc, audit.awards)
        price = {}
        for direction, mw in _cleared_use(export, surplus).items():
            soften_as_transmission(audit, f"region_{direction}")
            limit = _limit(case, direction)
            price[direction] = -audit.limit(f"region_{direction}", mw, upper=limit, where=limit < np.inf)
            published = audit.table("caiso_region_use", f"{direction}_mw", ["region", "interval"])
            audit.equal("regions", f"caiso_region_use.csv's {direction}_mw", published, mw.where(where))
        energy_dual = audit.limit("net_export", 0 * export, lower=0, upper=0, where=where)
        _check_dual(audit, energy_dual, export, price["export"], price["import"])
        surplus_price, deficit_price = (
            sum(price[direction] * surplus["product"].isin(terms[direction]) for direction in DIRECTIONS)
            for terms in (SURPLUS_TERMS, DEFICIT_TERMS)
        )
        award_dual = audit.named["region_award_duals"].where(_is_offered_or_required(case))
        _check_dual(audit, award_dual, surplus, surplus_price, deficit_price)
        at_buses = (energy_dual * case.regions).sum("region")
        audit.parts["congestion"] = audit.parts["congestion"] + at_buses
        audit.local_price = audit.local_price + at_buses


def _transfer_use(energy: Mapping[str, Quantity], surplus: Quantity, deficit: Quantity) -> dict[str, Quantity]:
    """Return the left-hand side of each direction's constraint, given the positive parts."""
    return {
        direction: energy[direction]
        + surplus.sel(product=SURPLUS_TERMS[direction]).sum("product")
        + deficit.sel(product=DEFICIT_TERMS[direction]).sum("product")
        for direction in DIRECTIONS
    }


def _cleared_use(export: xr.DataArray, surplus: xr.DataArray) -> dict[str, Quantity]:
    """Return `_transfer_use` for the signed values of `_net_positions`."""
    energy = {"export": export.clip(min=0), "import": (-export).clip(min=0)}
    return _transfer_use(energy, surplus.clip(min=0), (-surplus).clip(min=0))


def _net_positions(case: Case, injection: xr.DataArray, awards: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return each region's net export, and its awards less its requirements."""
    regional_awards = xr.dot(_cascaded(case, awards), 1.0 * at_resources(case, case.regions), dim="resource")
    return (case.regions * injection).sum("bus") - _losses(case), regional_awards - _requirements(case)


def _check_dual(
    audit: Audit, dual: xr.DataArray, surplus: xr.DataArray, surplus_price: Quantity, deficit_price: Quantity
) -> None:
    """Check that a dual is -surplus_price in surplus, deficit_price in deficit, and between the two at 0."""
    lower = xr.DataArray(deficit_price).where(surplus < -TOLERANCE_MW, -surplus_price)
    upper = xr.DataArray(-surplus_price).where(surplus > TOLERANCE_MW, deficit_price)
    audit.equal("dispatch-price consistency", "the price effect of the region's limits", dual, dual.clip(lower, upper))


def _limit(case: Case, direction: str) -> xr.DataArray:
    """Return NEL or NIL."""
    return case.array("caiso_regions", f"{direction}_limit_mw", np.inf)


def _has_limit(case: Case) -> xr.DataArray:
    return (_limit(case, "export") < np.inf) | (_limit(case, "import") < np.inf)


def _losses(case: Case) -> xr.DataArray:
    return (case.regions * case.demand.clip(min=0)).sum("bus") * case.array("caiso_regions", "loss_share", 0.0)


def _requirements(case: Case) -> xr.DataArray:
    """Return ASUR, RDR, FRUR and FRDR over (product, region, interval)."""
    services = _cascaded(case, case.array("requirements", "mw", 0.0)).sel(product=PRODUCTS[:2])
    flex = xr.concat([case.array("caiso_regions", f"{product}_mw", 0.0) for product in FLEX], PRODUCTS[2:])
    return xr.concat([services, flex], "product").transpose("product", "region", "interval").rename(None)


def _cascaded(case: Case, mw: xr.DataArray) -> xr.DataArray:
    """Add to each of the four products the MW of the products that count toward it."""
    meets = 1.0 * case.products["meets"].sel(product=PRODUCTS)
    cascaded: xr.DataArray = xr.dot(meets, mw.rename(product="provider"), dim="provider")
    return cascaded


def _is_offered_or_required(case: Case) -> xr.DataArray:
    """Return where a region with a limit can have a surplus or a deficit of a product."""
    products = xr.DataArray(case.labels("product"))
    offered = _cascaded(case, 1.0 * products.isin(case.table("offers")["product"].unique())) > 0
    return (offered | (_requirements(case) > 0)) & _has_limit(case)
