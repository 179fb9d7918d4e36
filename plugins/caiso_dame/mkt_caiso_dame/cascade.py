"""The cascade of upward reserves over nested regions, and regulation mileage."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, names_where, overriding, refuse
from mkt_caiso_dame.eligibility import Eligibility, allowed
from mkt_caiso_dame.products import (
    MILEAGE,
    RESERVES,
    UPWARD,
    award,
    free_offers,
    offered,
    required,
    service,
    with_terms,
)
from mkt_caiso_dame.settings import DRAFT, caiso, keys


class Cascade(Rule):
    """In each region, regulation up can stand in for spin, and both for non-spin."""

    id = "caiso_dame.cascade"
    clause = f"{DRAFT}, 3.6"
    formula = r"\sum RU \ge RUR,\ \sum (RU + SR) \ge RUR + SRR,\ \sum (RU + SR + NR) \ge RUR + SRR + NRR"
    needs = ("requirements",)

    def mkt_prepare(self, case: Case) -> Case | None:
        refuse(_overlaps(case))
        if not offered(case, *UPWARD).any() and not case.table("requirements")["product"].isin(UPWARD).any():
            return None
        links, given = dict(pairwise(UPWARD)), case.array("products", "counts_toward", None).to_series()
        for product, lesser in links.items():
            if pd.notna(given[product]) and given[product] != lesser:
                case.warn(f"{product} counts toward {lesser} (3.6), and no longer toward {given[product]}.")
        rows = case.table("requirements")
        return with_terms(case.with_rows("requirements", _lower_rows(rows)), "counts_toward", links)


def _lower_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return requirements of 0 MW that bring in the rows below each one that has no penalty of its own."""
    key, usual = ["product", "region", "interval"], rows[rows["penalty"].isna()]
    implied = pd.concat(
        usual[usual["product"] == better].assign(product=lesser) for better, lesser in combinations(UPWARD, 2)
    )
    general = rows.loc[rows["interval"].isna(), key[:2]]
    implied = implied[~pd.MultiIndex.from_frame(implied[key[:2]]).isin(pd.MultiIndex.from_frame(general))]
    return pd.concat([rows[key], implied[key]]).drop_duplicates().iloc[len(rows) :].assign(mw=0.0)


def _overlaps(case: Case) -> Iterator[str]:
    needs = case.table("requirements")
    used = {*needs.loc[needs["product"].isin(RESERVES), "region"], *case.table("caiso_regions")["region"]}
    members = {region: case.regions.sel(region=region) for region in sorted(used)}
    rows = case.table("regions")
    for (first, own), (second, other) in combinations(members.items(), 2):
        if (shared := names_where(own & other)) and (own & ~other).any() and (other & ~own).any():
            place = case.cell("regions", rows.index[rows["region"].isin([first, second])][0], "region")
            yield (
                f"{place}: '{first}' and '{second}' share bus {shared}, but neither lies within the other (3.6). "
                "Nest them, or keep them apart."
            )


class Mileage(Rule):
    """Each MW of regulation brings at least one of mileage, and at most the resource's multiplier."""

    id = "caiso_dame.mileage"
    clause = f"{DRAFT}, 1.3 and 2"
    formula = r"RU_i \le MU_i \le m_i RU_i,\ \sum_i MU_i \ge \min(MUR,\ m\, RUR,\ \sum_i m_i RUC_i)"
    needs = (Eligibility.id, "requirements")
    reads = ("caiso_services.mileage_multiplier",)
    settings = keys("mileage", "up_multiplier down_multiplier")

    def mkt_prepare(self, case: Case) -> Case | None:
        rows, active = case.table("caiso_services"), _active(case)
        idle = rows["mileage_multiplier"].notna() & ~rows["product"].isin(list(active))
        for note in faulty_rows(case, "caiso_services", idle, "mileage_multiplier", "{product} has no mileage"):
            case.warn(f"Not used: {note} that is offered or required.")
        if not active:
            return None
        case = case.with_rows("offers", *(_implied_offers(case, *pair) for pair in active.items()))
        case = case.replace(requirements=_requirements(case, active))
        return with_terms(case, "sustain_minutes", dict.fromkeys(active.values(), 0.0)).claiming(
            "capacity", list(active.values())
        )

    def mkt_constraints(self, market: Market) -> None:
        for regulation, mileage in _active(case := market.case).items():
            if (where := offered(case, regulation, mileage) > 0).any():
                held, moved = award(market, regulation), award(market, mileage)
                market.add_constraints(f"least_{mileage}", held - moved <= 0, where=where)
                market.add_constraints(
                    f"most_{mileage}", moved - held * _multiplier(case, regulation) <= 0, where=where
                )

    def mkt_checks(self, audit: Audit) -> None:
        for regulation, mileage in _active(case := audit.case).items():
            held, moved, product = award(audit, regulation), award(audit, mileage), audit.awards["product"]
            at_least = audit.at_least("mileage", mileage, moved, held)
            at_most = audit.at_most("mileage", mileage, moved, held * _multiplier(case, regulation))
            audit.tied_awards = (
                audit.tied_awards | (at_least & (product == mileage)) | (at_most & (product == regulation))
            )
            audit.held_awards = audit.held_awards | (at_least & (product == regulation))


def _active(case: Case) -> dict[str, str]:
    used = {*case.table("offers")["product"].unique(), *case.table("requirements")["product"].unique()}
    return {regulation: mileage for regulation, mileage in MILEAGE.items() if mileage in used}


def _multiplier(case: Case, regulation: str) -> xr.DataArray:
    return service(case, regulation, "mileage_multiplier", 1.0)


def _implied_offers(case: Case, regulation: str, mileage: str) -> pd.DataFrame:
    rows, offers = case.table("offers"), offered(case, regulation).max("interval")
    if names := names_where((offers > 0) & service(case, regulation, "mileage_multiplier").isnull()):
        case.assume(f"caiso_services.mileage_multiplier = 1 for {regulation}: {names}")
    general = rows.loc[(rows["product"] == mileage) & rows["interval"].isna(), "resource"]
    lacking = ((offered(case, regulation) > 0) & (offered(case, mileage) == 0)).any("interval")
    if names := names_where(lacking := lacking & ~offers["resource"].isin(general.to_numpy())):
        case.assume(f"Where it offers {regulation} alone, it offers {mileage} at 0: {names}")
    return free_offers(mileage, (offers * _multiplier(case, regulation)).where(lacking, 0))


def _requirements(case: Case, active: dict[str, str]) -> pd.DataFrame:
    """Return the requirements, with the system's mileage cut to what its regulation calls for and can bring."""
    least = []
    for regulation, mileage in active.items():
        most = (offered(case, regulation).clip(max=allowed(case, regulation)) * _multiplier(case, regulation)).sum(
            "resource"
        )
        if multiplier := getattr(caiso(case).mileage, f"{regulation.removeprefix('reg_')}_multiplier"):
            most = most.clip(max=multiplier * required(case, regulation).sel(region="system", drop=True).fillna(0))
        least.append(required(case, mileage).sel(region=["system"]).clip(max=most).expand_dims(product=[mileage]))
    return overriding(case.table("requirements"), xr.Dataset({"mw": xr.concat(least, "product")}))
