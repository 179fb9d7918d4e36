"""Regulation mileage. The draft names the product without a formula."""

import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, names_where, overriding
from mkt_caiso_dame.eligibility import Eligibility, eligible_mw
from mkt_caiso_dame.products import (
    MILEAGE,
    award,
    offered_mw,
    requirement,
    service_column,
    with_product_column,
    zero_price_offers,
)
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys


class Mileage(Rule):
    """A mileage award lies between the regulation award and that award times the resource's mileage multiplier."""

    id = "caiso_dame.mileage"
    clause = f"{DRAFT}, 1.3 and 2"
    formula = r"RU_i \le MU_i \le m_i RU_i,\ \sum_i MU_i \ge \min(MUR,\ m\, RUR,\ \sum_i m_i RUC_i)"
    needs = (Eligibility.id, "requirements")
    reads = ("caiso_services.mileage_multiplier",)
    settings = setting_keys("mileage", "up_multiplier down_multiplier")

    def mkt_prepare(self, case: Case) -> Case | None:
        rows, pairs = case.table("caiso_services"), _mileage_products(case)
        unused = rows["mileage_multiplier"].notna() & ~rows["product"].isin(list(pairs))
        for note in faulty_rows(case, "caiso_services", unused, "mileage_multiplier", "{product} has no mileage"):
            case.warn(f"Not used: {note} that is offered or required.")
        if not pairs:
            return None
        case = case.with_rows("offers", *(_implied_offers(case, *pair) for pair in pairs.items()))
        case = case.replace(requirements=_capped_requirements(case, pairs))
        # Mileage reserves no stored energy and no capacity beyond those of its regulation.
        case = with_product_column(case, "sustain_minutes", dict.fromkeys(pairs.values(), 0.0))
        return case.claiming("capacity", list(pairs.values()))

    def mkt_constraints(self, market: Market) -> None:
        for regulation, mileage in _mileage_products(case := market.case).items():
            if (where := offered_mw(case, regulation, mileage) > 0).any():
                regulation_mw, mileage_mw = award(market, regulation), award(market, mileage)
                max_mileage = regulation_mw * _multiplier(case, regulation)
                market.add_constraints(f"least_{mileage}", regulation_mw - mileage_mw <= 0, where=where)
                market.add_constraints(f"most_{mileage}", mileage_mw - max_mileage <= 0, where=where)

    def mkt_checks(self, audit: Audit) -> None:
        product = audit.awards["product"]
        for regulation, mileage in _mileage_products(case := audit.case).items():
            regulation_mw, mileage_mw = award(audit, regulation), award(audit, mileage)
            at_min = audit.at_least("mileage", mileage, mileage_mw, regulation_mw)
            at_max = audit.at_most("mileage", mileage, mileage_mw, regulation_mw * _multiplier(case, regulation))
            audit.tied_awards = audit.tied_awards | (at_min & (product == mileage)) | (at_max & (product == regulation))
            audit.held_awards = audit.held_awards | (at_min & (product == regulation))


def _mileage_products(case: Case) -> dict[str, str]:
    """Return the mileage products that are offered or required, keyed by their regulation products."""
    used = {*case.table("offers")["product"].unique(), *case.table("requirements")["product"].unique()}
    return {regulation: mileage for regulation, mileage in MILEAGE.items() if mileage in used}


def _multiplier(case: Case, regulation: str) -> xr.DataArray:
    return service_column(case, regulation, "mileage_multiplier", 1.0)


def _implied_offers(case: Case, regulation: str, mileage: str) -> pd.DataFrame:
    """Return mileage offers at 0 for the resources that offer regulation without mileage."""
    rows, offers = case.table("offers"), offered_mw(case, regulation).max("interval")
    if names := names_where((offers > 0) & service_column(case, regulation, "mileage_multiplier").isnull()):
        case.assume(f"caiso_services.mileage_multiplier = 1 for {regulation}: {names}")
    every_interval = rows.loc[(rows["product"] == mileage) & rows["interval"].isna(), "resource"]
    lacking = ((offered_mw(case, regulation) > 0) & (offered_mw(case, mileage) == 0)).any("interval")
    if names := names_where(lacking := lacking & ~offers["resource"].isin(every_interval.to_numpy())):
        case.assume(f"A resource that offers {regulation} without {mileage} offers {mileage} at 0: {names}")
    return zero_price_offers(mileage, (offers * _multiplier(case, regulation)).where(lacking, 0))


def _capped_requirements(case: Case, pairs: dict[str, str]) -> pd.DataFrame:
    """Return `requirements` with the system's mileage requirement set to min(MUR, m RUR, sum(m_i RUC_i))."""
    capped = []
    for regulation, mileage in pairs.items():
        capacity = offered_mw(case, regulation).clip(max=eligible_mw(case, regulation))
        cap = (capacity * _multiplier(case, regulation)).sum("resource")
        if multiplier := getattr(caiso_settings(case).mileage, f"{regulation.removeprefix('reg_')}_multiplier"):
            cap = cap.clip(max=multiplier * requirement(case, regulation).sel(region="system", drop=True).fillna(0))
        capped.append(requirement(case, mileage).sel(region=["system"]).clip(max=cap).expand_dims(product=[mileage]))
    return overriding(case.table("requirements"), xr.Dataset({"mw": xr.concat(capped, "product")}))
