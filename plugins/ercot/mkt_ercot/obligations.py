"""Point-to-point obligations."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, InputError, Market, Prices, Solution, suggest
from mkt_ercot.markets import DayAheadRule
from mkt_ercot.settings import METHODOLOGY
from mkt_ercot.settlement_points import weighted, weights

TABLE = "ercot_obligations"
ENDS = {"source": 1.0, "sink": -1.0}


class Obligations(DayAheadRule):
    """A bid injects at its source and withdraws at its sink. An offer of a congestion right does the reverse."""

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
            size = case.array(TABLE, "mw", 0.0)
            sent = market.add_variables("obligations", upper=size, where=size > 0) * _side(case)
            market.add_cost(sent * -case.array(TABLE, "price", 0.0))
            for mw, bus in _injections(case, sent):
                market.injection.add(mw, bus=bus)

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, pd.DataFrame]:
        case = solution.case
        if case.table(TABLE).empty:
            return {}
        mw, spread = solution.value("obligations"), _spread(case, prices.lmp)
        table = xr.Dataset({"mw": mw, "price": spread, "charge": _side(case) * mw * spread * case.horizon.hours})
        offered = table.where(case.array(TABLE, "mw").notnull()).to_dataframe(["obligation", "interval"])
        return {"ercot_obligation_awards": offered.dropna(subset="mw").reset_index()}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case = audit.case
        if case.table(TABLE).empty:
            return
        mw = audit.table("ercot_obligation_awards", "mw", ["obligation", "interval"]).fillna(0)
        sent, price = mw * _side(case), case.array(TABLE, "price", 0.0)
        audit.add_cost(-sent * price)
        for injected, bus in _injections(case, sent):
            if bus is None:
                audit.injection = audit.injection + injected.sum("obligation")
            else:
                audit.injection = audit.injection + (injected * (bus == audit.injection["bus"])).sum("obligation")
        margin = _side(case) * (price - _spread(case, audit.prices["lmp"] - audit.prices["adjustment"]))
        none, whole = (
            audit.at_least("obligations", "the award", mw, 0.0),
            audit.at_most("obligations", "the award", mw, case.array(TABLE, "mw", 0.0)),
        )
        unhappy = ((margin > 1e-3) & ~whole) | ((margin < -1e-3) & ~none)
        audit.never("dispatch-price consistency", unhappy, "at its spread it would rather have another award")


def _side(case: Case) -> xr.DataArray:
    return 1.0 - 2.0 * (case.array(TABLE, "side", None) == "offer")


def _points(case: Case, end: str) -> xr.DataArray:
    """An obligation's source or sink; any bus will do where it is not offered."""
    return case.array(TABLE, end, case.labels("bus")[0])


def _injections(case: Case, sent: Any) -> Iterator[tuple[Any, xr.DataArray | None]]:
    """Yield what obligations inject, with the bus of each; or spread over the buses of hubs and zones, with None."""
    shares = weights(case)
    for end, sign in ENDS.items():
        points = _points(case, end)
        at_bus = points.isin(case.labels("bus").tolist())
        yield sent * (sign * at_bus), points.where(at_bus, case.labels("bus")[0])
        if (spread_out := (~at_bus).any("interval")).any():
            own = {"obligation": points["obligation"].to_numpy()[spread_out]}
            share = xr.dot(1.0 * ((points == shares["point"]) & ~at_bus).sel(own), shares, dim="point")
            yield sent.sel(own) * (sign * share), None


def _spread(case: Case, lmp: xr.DataArray) -> xr.DataArray:
    """The sink's price less the source's."""
    at_points = weighted(weights(case), lmp).drop_sel(point=case.labels("bus"), errors="ignore")
    prices = xr.concat([lmp.rename(bus="point"), at_points], "point")
    source, sink = (prices.sel(point=_points(case, end), interval=lmp["interval"]).drop_vars("point") for end in ENDS)
    return sink - source


def _unknown_points(case: Case) -> Iterator[str]:
    known = [*case.labels("bus"), *case.labels("hub"), *case.labels("zone")]
    for end in ENDS:
        names = case.table(TABLE)[end]
        for row, name in names[~names.isin(known)].items():
            yield f"{case.cell(TABLE, row, end)}: there is no bus, hub or zone '{name}'. {suggest(name, known)}"
