"""Small IESO cases in a few lines, and their economic operating points (EOPs) as plain lists."""

from itertools import accumulate

import mkt
from mkt_ieso_eop import operating_points

THREE_STEPS = [(50, 20), (50, 35), (50, 60)]
CALCULATIONS = ("dam_lc", "rt_lc", "rt_loc")


def participant(name="unit", *, offers, schedule=None, limits=None, **cells):
    """Return a resource's tables. `offers` gives each product's price, or prices, and its (MW, price) laminations."""
    tables = {"resources": [{"resource": name, "bus": name, **cells}], "offers": [], "ieso_prices": []}
    for product, (prices, blocks) in offers.items():
        for end, (_, price) in zip(accumulate(mw for mw, _ in blocks), blocks, strict=True):
            tables["offers"].append({"resource": name, "product": product, "up_to_mw": end, "price": price})
        for t, price in enumerate(prices, 1) if isinstance(prices, list) else [(None, prices)]:
            tables["ieso_prices"].append({"bus": name, "product": product, "interval": t, "price": price})
    schedule = schedule if isinstance(schedule, dict) else {"mw": schedule}
    tables["ieso_schedules"] = [{"resource": name, **schedule}]
    return tables | {"ieso_limits": [{"resource": name, **(limits or {})}]}


def merge_tables(*parts):
    return {name: [row for part in parts for row in part.get(name, [])] for part in parts for name in part}


def calculate(calculation, tables, intervals=1, without=(), start=None, prices=(), **options):
    market, minutes = ("day_ahead", 60) if calculation == "dam_lc" else ("real_time", 5)
    time = {"time.intervals": intervals, "time.minutes": minutes} | ({"time.start": start} if start else {})
    buses = [{"bus": bus} for bus in dict.fromkeys(row["bus"] for row in tables["resources"])]
    classes = dict.fromkeys(row["product"] for row in tables["offers"] if row["product"] != "energy")
    products = [{"product": product, "direction": "up"} for product in classes]
    case = mkt.Case.from_tables(settings=time, buses=buses, products=products, **tables)
    settings = {f"ieso_eop.{key}": value for key, value in options.items()}
    return operating_points(**{market: case}, prices=prices, settings=settings, without=without)


def column(found, calculation, name="eop_mw", table="eop"):
    """Return a column in the order of resource, interval and product."""
    rows = found.tables[table]
    return rows.loc[rows["calculation"] == calculation, name].tolist()


def eop_mw(calculation, tables, **options):
    return column(calculate(calculation, tables, **options), calculation)
