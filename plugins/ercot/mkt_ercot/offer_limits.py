"""The offer floor, the system-wide offer cap, and the rule that an energy offer curve never falls."""

import pandas as pd

from mkt.plugin import (
    Case,
    Rule,
    faulty_rows,
    refuse,
)
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, OFFER_FLOOR, PROTOCOLS, ercot_settings


class OfferLimits(Rule):
    """An energy offer curve is non-decreasing, and lies between the offer floor and the offer cap in force."""

    id = "ercot.offer_limits"
    clause = f"{METHODOLOGY}, 4.2; {PROTOCOLS}, 4.4.9.3.1"
    formula = r"-250 \le c_{rk} \le c_{r,k+1} \le SWCAP"
    before = ("offers", "ercot.proxy_curves")
    settings = (*OFFER_CAP_SETTINGS, "ercot.market", "ercot.real_time_offer_cap")

    def mkt_prepare(self, case: Case) -> None:
        rows, cap = case.table("offers").reset_index(drop=True), ercot_settings(case).market_offer_cap
        energy, ancillary_service = _is_energy_offer_curve(case, rows), rows["product"].isin(case.labels("product"))
        start_price, end_price = rows["start_price"].fillna(rows["price"]), rows["price"]
        falls = (end_price < start_price - 1e-9) | (start_price < _previous_price(rows, energy) - 1e-9)
        checks = (
            (energy & falls, "the offer of '{resource}' falls, and must not (Nodal Protocols 4.4.9.3.1)."),
            (
                energy & (start_price < OFFER_FLOOR),
                f"'{{resource}}' offers below the floor of {OFFER_FLOOR:g} (4.2, 4.3).",
            ),
            (
                (energy | ancillary_service) & (end_price > cap),
                f"'{{resource}}' offers {{price:g}}, above the offer cap of {cap:g} (4.2). Lower it, or set the cap.",
            ),
        )
        refuse([text for wrong, advice in checks for text in faulty_rows(case, "offers", wrong, "price", advice)])


def _is_energy_offer_curve(case: Case, rows: pd.DataFrame) -> "pd.Series[bool]":
    """Mark suppliers' energy blocks above LSL. Those below belong to the minimum-energy offer, with other limits."""
    fleet = case.fleet
    sign, lsl = (part.to_series()[rows["resource"]].to_numpy() for part in (fleet.sign, fleet.min_mw.min("interval")))
    return (rows["product"] == "energy") & (sign > 0) & (rows["up_to_mw"] > lsl)


def _previous_price(rows: pd.DataFrame, energy: "pd.Series[bool]") -> "pd.Series[float]":
    """Return the price at the end of the previous block of the same energy offer curve."""
    curves = rows[energy].sort_values("up_to_mw").groupby(["resource", "interval"], dropna=False)
    return curves["price"].shift().reindex(rows.index)
