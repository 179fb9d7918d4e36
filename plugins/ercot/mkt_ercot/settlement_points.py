"""Settlement point prices of hubs and load zones."""

import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Prices, Rule, Solution, faulty_rows, refuse
from mkt_ercot.settings import METHODOLOGY, PROTOCOLS


class SettlementPoints(Rule):
    """A hub's price is the simple average of its buses' LMPs. A load zone's is the load-weighted average."""

    id = "ercot.settlement_points"
    clause = f"{METHODOLOGY}, 3.5.1; {PROTOCOLS}, 6.6.1"
    formula = r"SPP_{gt} = \sum_{b \in g} w_{gbt}\, LMP_{bt}"
    reads = ("ercot_hubs",)

    def mkt_prepare(self, case: Case) -> None:
        name_clash = case.table("ercot_hubs")["hub"].isin([*case.labels("bus"), *case.labels("zone")])
        refuse(faulty_rows(case, "ercot_hubs", name_clash, "hub", "'{hub}' is a bus or zone too. Rename it."))

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, pd.DataFrame]:
        if not _has_points(solution.case):
            return {}
        price = weighted_price(bus_weights(solution.case), prices.lmp).transpose("point", "interval")
        return {"ercot_settlement_points": price.to_series().rename("price").reset_index()}

    def mkt_checks(self, audit: Audit) -> None:
        if _has_points(audit.case):
            expected = weighted_price(bus_weights(audit.case), audit.prices["lmp"])
            published = audit.table("ercot_settlement_points", "price", [expected.get_index("point"), "interval"])
            audit.equal("settlement points", "the price", published, expected)


def _has_points(case: Case) -> bool:
    return not (case.labels("hub").empty and case.labels("zone").empty)


def bus_weights(case: Case) -> xr.DataArray:
    """Return each bus's share of each hub and zone, over (point, bus, interval)."""
    rows, hubs = case.table("ercot_hubs"), case.labels("hub")
    members = pd.crosstab(rows["hub"], rows["bus"]).reindex(hubs, columns=case.labels("bus"), fill_value=0)
    in_hub = xr.DataArray(members.to_numpy(dtype=float), coords=[hubs.rename("point"), case.labels("bus")])
    in_zone = 1.0 * case.regions.sel(region=case.labels("zone").rename("region")).rename(region="point")
    # PTP obligations need the weights before the market clears, so a price-responsive load counts at its maximum.
    fleet = case.fleet
    bids = Grid.of(case).at_buses(fleet.max_mw.where(fleet.kind == "load", 0), fleet.bus)
    load = in_zone * (case.demand.clip(min=0) + bids)
    shares = xr.concat([in_hub + 0 * case.demand, load.where(load.sum("bus") > 0, in_zone)], "point")
    return shares / shares.sum("bus")


def weighted_price(shares: xr.DataArray, lmp: xr.DataArray) -> xr.DataArray:
    """Return the weighted average of LMPs. It is NaN if a bus with a weight has no LMP."""
    return (shares * lmp).where(shares > 0, 0).sum("bus", skipna=False)
