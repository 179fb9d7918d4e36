"""Point-to-point (PTP) obligation bids and congestion revenue right (CRR) offers in the day-ahead market."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, InputError, Market, Prices, Solution, suggest
from mkt_ercot.markets import DamRule
from mkt_ercot.settings import METHODOLOGY
from mkt_ercot.settlement_points import bus_weights, weighted_price

TABLE = "ercot_obligations"
ENDS = {"source": 1.0, "sink": -1.0}


class PtpObligations(DamRule):
    """A PTP obligation bid injects at its source and withdraws at its sink. A CRR offer does the reverse."""

    id = "ercot.obligations"
    clause = f"{METHODOLOGY}, Appendix 2"
    formula = r"n_{source} \mathrel{+}= x_{kt},\ n_{sink} \mathrel{-}= x_{kt},\ \text{value } P_{kt}\, x_{kt}"
    reads = (TABLE, "ercot_hubs")

    def mkt_prepare(self, case: Case) -> None:
        if len(case.table(TABLE)) and (problems := list(_unknown_points(case))):
            raise InputError(*problems)

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        if len(case.table(TABLE)):
            max_mw = case.array(TABLE, "mw", 0.0)
            source_to_sink = market.add_variables("obligations", upper=max_mw, where=max_mw > 0) * _sign(case)
            market.add_cost(source_to_sink * -case.array(TABLE, "price", 0.0))
            for mw, bus in _injections(case, source_to_sink):
                market.injection.add(mw, bus=bus)

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, pd.DataFrame]:
        case = solution.case
        if case.table(TABLE).empty:
            return {}
        mw, spread = solution.value("obligations"), _spread(case, prices.lmp)
        table = xr.Dataset({"mw": mw, "price": spread, "charge": _sign(case) * mw * spread * case.horizon.hours})
        offered = table.where(case.array(TABLE, "mw").notnull()).to_dataframe(["obligation", "interval"])
        return {"ercot_obligation_awards": offered.dropna(subset="mw").reset_index()}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case = audit.case
        if case.table(TABLE).empty:
            return
        mw = audit.table("ercot_obligation_awards", "mw", ["obligation", "interval"]).fillna(0)
        source_to_sink, price = mw * _sign(case), case.array(TABLE, "price", 0.0)
        audit.add_cost(-source_to_sink * price)
        for injected, bus in _injections(case, source_to_sink):
            by_bus = injected if bus is None else injected * (bus == audit.injection["bus"])
            audit.injection = audit.injection + by_bus.sum("obligation")
        at_zero = audit.at_least("obligations", "the award", mw, 0.0)
        at_max = audit.at_most("obligations", "the award", mw, case.array(TABLE, "mw", 0.0))
        margin = _sign(case) * (price - _spread(case, audit.prices["lmp"] - audit.prices["adjustment"]))
        inconsistent = ((margin > 1e-3) & ~at_max) | ((margin < -1e-3) & ~at_zero)
        audit.never("dispatch-price consistency", inconsistent, "another award would be more profitable at its spread")


def _sign(case: Case) -> xr.DataArray:
    """Return 1 for a bid, and -1 for an offer."""
    return 1.0 - 2.0 * (case.array(TABLE, "side", None) == "offer")


def _settlement_point(case: Case, end: str) -> xr.DataArray:
    """Return each obligation's source or sink. Where it has no row its MW is 0, and the first bus fills the gap."""
    return case.array(TABLE, end, case.labels("bus")[0])


def _injections(case: Case, source_to_sink: Any) -> Iterator[tuple[Any, xr.DataArray | None]]:
    """Yield (MW, bus) for sources and sinks at buses, and (MW over `bus`, None) for those at hubs and zones."""
    shares = bus_weights(case)
    for end, sign in ENDS.items():
        points = _settlement_point(case, end)
        at_bus = points.isin(case.labels("bus").tolist())
        yield source_to_sink * (sign * at_bus), points.where(at_bus, case.labels("bus")[0])
        if (at_hub_or_zone := (~at_bus).any("interval")).any():
            own = {"obligation": points["obligation"].to_numpy()[at_hub_or_zone]}
            share = xr.dot(1.0 * ((points == shares["point"]) & ~at_bus).sel(own), shares, dim="point")
            yield source_to_sink.sel(own) * (sign * share), None


def _spread(case: Case, lmp: xr.DataArray) -> xr.DataArray:
    """The sink's price less the source's."""
    at_points = weighted_price(bus_weights(case), lmp).drop_sel(point=case.labels("bus"), errors="ignore")
    prices = xr.concat([lmp.rename(bus="point"), at_points], "point")
    source, sink = (
        prices.sel(point=_settlement_point(case, end), interval=lmp["interval"]).drop_vars("point") for end in ENDS
    )
    return sink - source


def _unknown_points(case: Case) -> Iterator[str]:
    known = [*case.labels("bus"), *case.labels("hub"), *case.labels("zone")]
    for end in ENDS:
        names = case.table(TABLE)[end]
        for row, name in names[~names.isin(known)].items():
            yield f"{case.cell(TABLE, row, end)}: there is no bus, hub or zone '{name}'. {suggest(name, known)}"
