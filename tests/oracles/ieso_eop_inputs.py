"""The parameters of sections 2.2, 3.2 and 4.2 of Appendix 7.8, read from plain tables."""

from collections import defaultdict, namedtuple
from datetime import datetime, timedelta
from itertools import pairwise
from math import inf

RESERVES = ("10S", "10N", "30R")
PRODUCTS = ("energy", *RESERVES)
DEFAULTS = {
    "product_10s": "10S",
    "product_10n": "10N",
    "product_30r": "30R",
    "max_price": 2000,
    "lost_cost_order": "in_turn",
    "ties": "nearest",
    "lost_cost_reserve_ramp": False,
    "lost_cost_combined_cycle": False,
    "lost_cost_room": "whole",
    "duct_firing_limit": "as_printed",
    "zero_if": "neither",
    "ramp_ranges": "through",
    "chain_across_days": False,
    "violations": False,
    "conversion_10": 0,
    "conversion_30": 0,
}

# `margin` is what a MW earns in an hour. Only a pseudo-unit's energy has a `region`.
Lamination = namedtuple("Lamination", "mw margin region")


class Fleet:
    """One market's settings, and its tables as lists of rows without their blank cells."""

    def __init__(self, settings, tables):
        self.option = {key: settings.get(f"ieso_eop.{key}", default) for key, default in DEFAULTS.items()}
        self.minutes = settings["time.minutes"]
        self.hours = self.minutes / 60
        self.intervals = range(1, settings["time.intervals"] + 1)
        start = datetime.fromisoformat(settings.get("time.start", "2026-01-01"))
        self.day = {t: (start + (t - 1) * timedelta(minutes=self.minutes)).date() for t in self.intervals}
        self.tables = defaultdict(list)
        for table, rows in tables.items():
            self.tables[table] = [{key: cell for key, cell in row.items() if cell is not None} for row in rows]
        for row in self.tables["offers"] + self.tables["ieso_prices"] + self.tables["ieso_schedules"]:
            row.setdefault("product", "energy")
        self._groups = {}
        self.names = [row["resource"] for row in self.tables["resources"]]
        self.units = {(name, t): Unit(self, name, t) for name in self.names for t in self.intervals}

    def rows(self, table, **match):
        if (table, *match) not in self._groups:
            groups = self._groups[table, *match] = defaultdict(list)
            for row in self.tables[table]:
                groups[tuple(row.get(column) for column in match)].append(row)
        return self._groups[table, *match][tuple(match.values())]

    def cells(self, table, t, **match):
        """Return the row for every interval, overridden by the cells of the row for this one."""
        rows = self.rows(table, interval=None, **match) + self.rows(table, interval=t, **match)
        return {column: cell for row in rows for column, cell in row.items()}

    def curve(self, table, t, **match):
        rows = self.rows(table, interval=t, **match) or self.rows(table, interval=None, **match)
        return sorted(rows, key=lambda row: row["up_to_mw"])


class Unit:
    """One resource in one interval."""

    def __init__(self, fleet, name, t):
        self.name, self.t, self.option = name, t, fleet.option
        self.row = row = fleet.cells("resources", t, resource=name) | fleet.cells("availability", t, resource=name)
        self.limit = fleet.cells("ieso_limits", t, resource=name)
        self.kind = row.get("kind", "generator")
        self.derate = 0 if row.get("status") == 0 else row.get("max_mw", inf)
        self.minimum = row.get("min_mw", 0)
        self.pseudo = fleet.cells("ieso_pseudo_units", t, resource=name)
        slow = bool(self.pseudo) or row.get("non_quick_start", self.minimum > 0)
        self.non_quick_start = self.kind == "generator" and slow

        up, down = row.get("ramp_up_mw_per_min", inf), row.get("ramp_down_mw_per_min", inf)
        self.reserve_ramp = row.get("reserve_ramp_mw_per_min", up if self.kind == "generator" else down)
        self.ramp_ranges = fleet.curve("ieso_ramp_rates", t, resource=name) or [
            {"up_to_mw": inf, "up_mw_per_min": up, "down_mw_per_min": down}
        ]

        named = {"energy": "energy"} | {each: fleet.option[f"product_{each.lower()}"] for each in RESERVES}
        if self.kind in ("import", "export"):  # E6
            del named["10S"]
        self.price, self.laminations, self.scheduled = {}, {}, {}
        for product, alias in named.items():
            blocks = [(b["up_to_mw"], b["price"]) for b in fleet.curve("offers", t, resource=name, product=alias)]
            if product == "energy" and not fleet.rows("offers", resource=name):
                blocks = [(row["max_mw"], 0)]
            if product == "energy" or fleet.rows("offers", resource=name, product=alias):
                self.price[product] = fleet.cells("ieso_prices", t, bus=row["bus"], product=alias)["price"]
                self.laminations[product] = list(self._laminate(product, blocks))
                self.scheduled[product] = fleet.cells("ieso_schedules", t, resource=name, product=alias)
        self.products = list(self.laminations)

        bids = fleet.curve("offers", t, resource=name, product="energy")
        at_the_cap = [bid["up_to_mw"] for bid in bids if bid["price"] >= fleet.option["max_price"]]
        self.firm = max([self.minimum, *at_the_cap])  # QDLFIRM

        self.capability = {None: inf, "MLP": inf}
        if self.pseudo:  # E3
            for region, column in (("DR", "max_dr_mw"), ("DF", "max_df_mw")):
                size = sum(each.mw for each in self.laminations["energy"] if each.region == region)
                self.capability[region] = self.limit.get(column, size)

    def _laminate(self, product, blocks):
        """Cut the blocks, which start at 0 MW (E5), wherever a region ends."""
        energy = product == "energy"
        duct_start = self.minimum + self.pseudo.get("dispatchable_mw", 0)
        ends = [end for end, _ in blocks]
        cuts = [cut for cut in (self.minimum, duct_start) if energy and cut < max(ends, default=0)]
        for start, end in pairwise(sorted({0, *ends, *cuts})):
            offer, region = next(price for up_to, price in blocks if end <= up_to), None
            if energy and self.non_quick_start and end <= self.minimum and "min_load_cost" in self.row:
                offer = self.row["min_load_cost"] / self.minimum
            if energy and self.pseudo:
                region = "MLP" if end <= self.minimum else "DR" if end <= duct_start else "DF"
            # 2.3.2, 3.3.2, 4.3.2. Only energy is bought: reserve is sold by every kind (E9, E10).
            buys = energy and self.kind in ("load", "export")
            yield Lamination(end - start, offer - self.price[product] if buys else self.price[product] - offer, region)

    def offered(self, product):
        return sum(each.mw for each in self.laminations.get(product, ()))

    def schedule(self, product="energy"):
        """Return the market's schedule, or None if energy has none."""
        return self.scheduled.get(product, {}).get("mw", 0) if "mw" in self.scheduled["energy"] else None

    def fill(self, product, mw):
        """Return the MW in each lamination when they are taken in order, each region to its capability."""
        room, taken = dict(self.capability), []
        for each in self.laminations[product]:
            taken.append(min(mw, each.mw, room[each.region]))
            room[each.region] -= taken[-1]
            mw -= taken[-1]
        return taken

    def profit(self, product, mw):
        """Return the operating profit for an hour."""
        return sum(x * each.margin for x, each in zip(self.fill(product, mw), self.laminations[product], strict=True))
