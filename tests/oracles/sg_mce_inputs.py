"""The parameters of one Singapore dispatch period, worked out from plain tables.

This stands in for the pre-processing that comes before D.14. It knows only the columns that the oracle's cases use.
"""

from collections import defaultdict
from math import inf

CLASSES = ("primary", "contingency")

DEFAULTS = {
    "energy": {"price_min": -4500, "price_max": 4500, "voll": 5000, "load_bid": 50_000},
    "penalty": {"deficit": 5000, "excess": 5000, "line": 11_000, "security": 30_000, "facility": 100_000},
    "lines": {"loss_points": 9, "loss_tolerance_mw": 0.1, "most_solves": 20, "rerun": False, "additional_points": 8},
    "facilities": {
        "ramping_minutes": 10,
        "combined_ramp_seconds": 30,
        "medium_load_share": 0.75,
        "high_load_share": 0.9,
    },
    "primary": {
        "price_max": 4250,
        "response_seconds": 9,
        "risk_factor": 1,
        "penalties": [310, 2550, 4500],
        "first_tranche_share": 0.2,
    },
    "contingency": {
        "price_max": 3250,
        "response_seconds": 600,
        "risk_factor": 1.5,
        "penalties": [185, 1950, 3500],
        "first_tranche_share": 0.3,
    },
    "regulation": {
        "price_min": 0,
        "price_max": 300,
        "response_seconds": 60,
        "penalties": [305, 3000],
        "minimum_mw": 0,
        "start_in_range": False,
    },
    "loads": {"response_max_mw": None, "provider_share": 1 / 3, "vested_share": 0},
}
EITHER_CLASS = {
    "price_min": 0,
    "frequency_deviation": 0,
    "load_damping": 0,
    "turbine_damping": 0,
    "intertie_contribution": 1,
    "load_share_max": None,
}


class Record(dict):
    """A row whose cells are attributes. A blank cell is None."""

    def __getattr__(self, column):
        return self.get(column)


def first(*values):
    return next((value for value in values if value is not None), None)


def block_sizes(curve):
    """Turn `[(up_to_mw, price), ...]` into `[(mw, price), ...]`, joining neighbours of one price."""
    blocks, start = [], 0.0
    for end, price in curve:
        if blocks and blocks[-1][1] == price:
            blocks[-1] = (blocks[-1][0] + end - start, price)
        else:
            blocks.append((end - start, price))
        start = end
    return blocks


def size(blocks):
    return sum(mw for mw, _ in blocks)


class Inputs:
    """`before` gives each resource's MW in the previous period, and is None in the first."""

    def __init__(self, settings, tables, interval, before):
        self.settings, self.tables, self.interval = settings, tables, interval
        self.minutes = settings["time.minutes"]
        self.resources = {row.resource: row for row in self.rows("resources")}
        self.buses = [row.bus for row in self.rows("buses")]
        self.branches = {row.branch: row for row in self.rows("branches")}
        self.units = [row for row in self.rows("sg_units") if row.connected is not False]
        self.demand = {row.bus: row.mw for row in self.rows("demand", "bus")}
        self.requirement = {row.product: row.mw for row in self.rows("requirements", "product")}
        self.standing = defaultdict(Record, {(row.resource, row.product): row for row in self.rows("sg_standing")})

        curves = defaultdict(list)
        for row in self.rows("offers", "resource", "product"):
            curves[row.resource, row.product].append((row.up_to_mw, row.price))
        self.offers = {key: block_sizes(curve) for key, curve in curves.items()}
        named = {product for _, product in self.offers} | set(self.requirement)
        self.classes = [c for c in CLASSES if c in named]
        self.regulated = "regulation" in named

        self.generators = self.of_kind("generator", "import")
        self.bidders = [p for p in self.of_kind("load", "export") if (p, "energy") in self.offers]
        self.restricted = [
            p for p in self.of_kind("load") if p in self.bidders and self.resources[p].restricted is not False
        ]
        self.start = {name: before[name] if before else self._first_start(row) for name, row in self.resources.items()}
        if self.setting("regulation.start_in_range"):
            self._drop_regulation_out_of_range()

    def setting(self, key):
        section, name = key.split(".")
        defaults = DEFAULTS[section] | (EITHER_CLASS if section in CLASSES else {})
        return self.settings.get(f"sg_mce.{key}", defaults[name])

    def penalty(self, name):
        value = self.setting(f"penalty.{name}")
        return block_sizes(value) if isinstance(value, list) else [(inf, value)]

    def rows(self, table, *key):
        """The rows that hold in this period. Those that name it displace the general ones with the same `key`."""
        rows = [Record(row) for row in self.tables.get(table, ())]
        special = {tuple(row[column] for column in key) for row in rows if row.interval == self.interval}
        return [
            row
            for row in rows
            if row.interval == self.interval
            or (row.interval is None and tuple(row[column] for column in key) not in special)
        ]

    def of_kind(self, *kinds):
        return [name for name, row in self.resources.items() if first(row.kind, "generator") in kinds]

    def offering(self, product):
        return [name for name in self.resources if (name, product) in self.offers]

    def capacity(self, name):
        return first(self.resources[name].max_mw, size(self.offers.get((name, "energy"), ())))

    def big_m(self, name):
        """InfinitePositiveValue, kept near the facility's own size."""
        return 2 * self.capacity(name) + sum(size(blocks) for key, blocks in self.offers.items() if key[0] == name)

    def _first_start(self, row):
        if row.initial_mw is None or row.prior_schedule_mw is None:
            return row.initial_mw
        minutes = self.setting("facilities.ramping_minutes")
        if row.prior_schedule_mw > row.initial_mw:
            return min(row.prior_schedule_mw, row.initial_mw + first(row.ramp_up_mw_per_min, inf) * minutes)
        return max(row.prior_schedule_mw, row.initial_mw - first(row.ramp_down_mw_per_min, inf) * minutes)

    def end_range(self, name):
        """EndMin and EndMax of generation or purchase."""
        row, start = self.resources[name], self.start[name]
        if start is None:
            return -inf, inf
        down, up = first(row.ramp_down_mw_per_min, inf), first(row.ramp_up_mw_per_min, inf)
        return start - down * self.minutes, start + up * self.minutes

    def regulation_range(self, g):
        row = self.resources[g]
        return first(row.regulation_min_mw, row.min_mw, 0), first(row.regulation_max_mw, self.capacity(g))

    def _drop_regulation_out_of_range(self):
        for g in self.offering("regulation"):
            low, high = self.regulation_range(g)
            if self.start[g] is not None and not low - 1e-6 <= self.start[g] <= high + 1e-6:
                del self.offers[g, "regulation"]

    def load_nodes(self, p):
        listed = {row.bus: row.proportion for row in self.rows("sg_load_nodes") if row.resource == p}
        return listed or {self.resources[p].bus: 1.0}

    def groups(self, c):
        """The blocks `(mw, effectiveness)` of each group of a class. None is the group of offers that name none."""
        curves = defaultdict(list, {None: [(inf, 1.0)]})
        for row in self.rows("sg_groups"):
            if row.product == c:
                curves[row.group].append((first(row.up_to_mw, inf), row.effectiveness))
        return {x: block_sizes(curve) for x, curve in curves.items()}

    def members(self, c, x):
        return [name for name in self.offering(c) if self.standing[name, c].group == x]

    def estimated_effectiveness(self, g, c):
        standing = self.standing[g, c]
        return first(standing.effectiveness, self.groups(c)[standing.group][0][1])

    def unit_ratios(self, g):
        """The weights by unit of each multi-unit constraint of a facility."""
        shares = {row.unit: row.proportion for row in self.units if row.resource == g}
        given = defaultdict(dict)
        for row in self.rows("sg_unit_ratios"):
            if row.unit in shares:
                given[row.ratio][row.unit] = row.weight
        # Generation is the sum of the flows, so a unit's share of it is a weight on each flow.
        return given or {
            unit: {other: (other == unit) - share / sum(shares.values()) for other in shares}
            for unit, share in shares.items()
        }

    def loss_curves(self):
        """The points `(flow, loss)` of each line that has them."""
        curves = {}
        for k, row in self.branches.items():
            if row.resistance is None and row.fixed_loss_mw is None:
                continue
            rating = max(row.limit_mw, first(row.reverse_limit_mw, row.limit_mw))
            points = first(row.loss_points, self.setting("lines.loss_points"))
            if self.setting("lines.rerun") and not row.connects:  # D.16.4.4
                more = self.setting("lines.additional_points")
                rating += more / 2 * rating / ((points - 1) / 2)
                points += more
            flows = [-rating + j / (points - 1) * rating * 2 for j in range(points)]
            curves[k] = [(mw, (row.fixed_loss_mw or 0) + (row.resistance or 0) * mw**2 / 100) for mw in flows]
        return curves
