"""Cascaded procurement of upward ancillary services in nested regions (3.6)."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import pandas as pd

from mkt.plugin import Case, Rule, names_where, refuse
from mkt_caiso_dame.products import ANCILLARY_SERVICES, UPWARD_SERVICES, offered_mw, with_product_column
from mkt_caiso_dame.settings import DRAFT


class Cascade(Rule):
    """In each region, regulation up can meet the spinning reserve requirement, and both can meet that of non-spin."""

    id = "caiso_dame.cascade"
    clause = f"{DRAFT}, 3.6"
    formula = r"\sum RU \ge RUR,\ \sum (RU + SR) \ge RUR + SRR,\ \sum (RU + SR + NR) \ge RUR + SRR + NRR"
    needs = ("requirements",)

    def mkt_prepare(self, case: Case) -> Case | None:
        """Set `products.counts_toward`, from which the standard requirements rule builds the constraints of 3.6."""
        refuse(_nesting_errors(case))
        rows = case.table("requirements")
        if not offered_mw(case, *UPWARD_SERVICES).any() and not rows["product"].isin(UPWARD_SERVICES).any():
            return None
        links, given = dict(pairwise(UPWARD_SERVICES)), case.array("products", "counts_toward", None).to_series()
        for product, lower in links.items():
            if pd.notna(given[product]) and given[product] != lower:
                case.warn(f"{product} counts toward {lower} (3.6), and no longer toward {given[product]}.")
        return with_product_column(case.with_rows("requirements", _implied_requirements(rows)), "counts_toward", links)


def _implied_requirements(rows: pd.DataFrame) -> pd.DataFrame:
    """Return 0 MW requirements for the lower-quality services, so that a region has all their constraints too.

    A requirement with a `penalty` of its own implies none.
    """
    key, cascading = ["product", "region", "interval"], rows[rows["penalty"].isna()]
    implied = pd.concat(
        cascading[cascading["product"] == higher].assign(product=lower)
        for higher, lower in combinations(UPWARD_SERVICES, 2)
    )
    every_interval = rows.loc[rows["interval"].isna(), key[:2]]
    implied = implied[~pd.MultiIndex.from_frame(implied[key[:2]]).isin(pd.MultiIndex.from_frame(every_interval))]
    return pd.concat([rows[key], implied[key]]).drop_duplicates().iloc[len(rows) :].assign(mw=0.0)


def _nesting_errors(case: Case) -> Iterator[str]:
    required, rows = case.table("requirements"), case.table("regions")
    used = {*required["region"][required["product"].isin(ANCILLARY_SERVICES)], *case.table("caiso_regions")["region"]}
    buses = {region: case.regions.sel(region=region) for region in sorted(used)}
    for (first, in_first), (second, in_second) in combinations(buses.items(), 2):
        shared = names_where(in_first & in_second)
        if shared and (in_first & ~in_second).any() and (in_second & ~in_first).any():
            place = case.cell("regions", rows.index[rows["region"].isin([first, second])][0], "region")
            yield (
                f"{place}: '{first}' and '{second}' share bus {shared}, but neither lies within the other (3.6). "
                "Make them nested or disjoint."
            )
