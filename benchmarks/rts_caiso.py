"""RTS-GMLC with the data that the CAISO pack required and the published files lack. All added data is invented."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import mkt

MARKUP = 1.5
MILEAGE_MULTIPLIER = 3


def with_every_product(folder: Path, settings: Mapping[str, Any], rating: float = 1.0) -> mkt.Case:
    """Add an owner for each area, marked-up bids with the costs as default bids, offline non-spin, and mileage.

    Each branch's limit is multiplied by `rating`.
    """
    case = mkt.read(folder, settings)
    resources, offers, required = (case.table(name) for name in ("resources", "offers", "requirements"))
    thermal, turbine = resources["min_mw"] > 0, resources["resource"].str.contains("_CT_")
    costs = (offers["product"] == "energy") & offers["resource"].isin(resources["resource"][thermal])
    regulation, is_regulation = (
        offers[offers["product"].str.startswith("reg_")],
        required["product"].str.startswith("reg_"),
    )

    def as_mileage(rows: pd.DataFrame) -> "pd.Series[str]":
        return rows["product"].str.replace("reg_", "mileage_")

    tables = {
        name: case.table(name) for name in ("buses", "branches", "dc_links", "startup_costs", "demand", "availability")
    }
    tables["branches"] = tables["branches"].assign(limit_mw=rating * tables["branches"]["limit_mw"])
    return mkt.Case.from_tables(
        name="rts_caiso",
        settings=settings,
        **tables,
        resources=resources.assign(owner="area " + resources["bus"].str[0], start_minutes=turbine.map({True: 8.0})),
        offers=pd.concat(
            [
                offers.assign(price=offers["price"].mask(costs, offers["price"] * MARKUP)),
                offers[offers["product"] == "spin"].assign(product="non_spin", price=0.5),
                regulation.assign(
                    product=as_mileage(regulation), up_to_mw=MILEAGE_MULTIPLIER * regulation["up_to_mw"], price=0.1
                ),
            ]
        ),
        requirements=pd.concat(
            [
                required,
                required[required["product"] == "spin"].assign(product="non_spin"),
                required[is_regulation].assign(
                    product=as_mileage(required[is_regulation]), mw=2 * required["mw"][is_regulation]
                ),
            ]
        ),
        products=pd.concat(
            [
                case.table("products"),
                pd.DataFrame({"product": ["mileage_up", "mileage_down"], "direction": ["up", "down"]}),
            ]
        ),
        caiso_services=regulation[["resource", "product"]]
        .drop_duplicates()
        .assign(mileage_multiplier=MILEAGE_MULTIPLIER),
        caiso_default_bids=offers.loc[costs, ["resource", "up_to_mw", "price"]],
    )


if __name__ == "__main__":
    source, day, minutes, rating, target = sys.argv[1:]
    window = {"time.start": day, "time.days": 1, "time.minutes": int(minutes), "time.timezone": "America/Los_Angeles"}
    mkt.write(with_every_product(Path(source), window, float(rating)), target)
