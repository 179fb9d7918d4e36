"""One run of CAISO's day-ahead market on a grid of one island. Imports nothing from mkt.

Each priced commodity has a variable `("perturbation", ...)`, fixed at 0: a free MW of it, whose value is the price.
"""

from functools import cache
from itertools import combinations, groupby
from math import inf

from oracles import rows
from oracles.caiso_dame_resources import FRD, FRU, MILEAGE, NR, RD, RU, SR, Plant, Resource, Storage
from oracles.grid import Grid
from oracles.lp import Linear, Program, total

SHARING = {RU: "regulation", RD: "regulation", SR: "spin", NR: "non_spin", FRU: "flex", FRD: "flex"}
SCHEDULING = {
    "balance": 6500,
    "transmission": 5000,
    "regulation": 2500,
    "spin": 2250,
    "non_spin": 2000,
    "flex": 1500,
    "mileage": 500,
}
PRICING = {
    "shortfall": 1000,
    "surplus": 150,
    "transmission": 1000,
    NR: [(70, 500), (210, 600), (inf, 700)],
    SR: 100,
    RU: 200,
    RD: [(32, 500), (84, 600), (inf, 700)],
    FRU: 247,
    FRD: 155,
    "mileage": 50,
}


class Market:
    """The scheduling run; or, given the MW by which that `relaxed` each row, the pricing run."""

    def __init__(self, case, relaxed=None):
        self.case, self.relaxed = case, relaxed or {}
        self.minutes = rows.setting(case, "time.minutes", 60)
        self.hours = self.minutes / 60
        self.intervals = range(1, case["settings"]["time.intervals"] + 1)
        self.corrective = self.setting("corrective.minutes", 20)
        self.correctives = {}
        for row in case.get("caiso_corrective_contingencies", []):
            self.correctives.setdefault(row["corrective"], []).append(row["branch"])
        self.time_domains = (10, self.minutes, *([self.corrective] if self.correctives else []))
        self.buses = rows.buses(case)
        self.regions = self.find_regions()
        self.has_no_offers = cache(self._has_no_offers)

        self.program, self.cost = Program(), Linear()
        self.slack, self.flow, self.perturbations = {}, {}, {}
        self.resources = {
            row["resource"]: (Storage if row.get("kind") == "storage" else Resource)(self, row)
            for row in case["resources"]
        }
        self.energy = {(name, t): unit.en[t] for name, unit in self.resources.items() for t in self.intervals}
        for name in dict.fromkeys(row["plant"] for row in case["resources"] if "plant" in row):
            Plant(self, name)
        for t in self.intervals:
            grid = Grid(self, t)
            self.add_balance(grid, t)
            self.add_correctives(grid, t)
            for region in self.regions:
                self.add_reserves(region, t)
                self.add_deliverability(region, t)
            self.add_flexible_ramp(t)
            self.add_mileage(t)
            self.add_interties(t)
            self.add_gas(t)
            self.add_online_groups(t)

    def setting(self, key, default=None):
        return rows.setting(self.case, f"caiso_dame.{key}", default)

    def cell(self, table, column, t, default=None, **key):
        return rows.changed({}, rows.select(self.case, table, **key), column, t, default)

    def names(self, table, column):
        return list(dict.fromkeys(row[column] for row in self.case.get(table, [])))

    def periods(self, length, first=1):
        """The intervals, grouped by the hour or day of the clock in which they start."""
        hour, minute = rows.setting(self.case, "time.start", "00:00")[-5:].split(":")
        start = 60 * int(hour) + int(minute)
        times = range(first, self.intervals.stop)
        return [list(ts) for _, ts in groupby(times, lambda t: (start + (t - 1) * self.minutes) // length)]

    def find_regions(self):
        found = {"system": set(self.buses)}
        for row in self.case.get("buses", []):
            if "zone" in row:
                found.setdefault(row["zone"], set()).add(row["bus"])
        for row in self.case.get("regions", []):
            found.setdefault(row["region"], set()).update(found[row["zone"]] if "zone" in row else [row["bus"]])
        return found

    def _has_no_offers(self, product):
        certified = [row for row in rows.select(self.case, "caiso_services", product=product) if "certified_mw" in row]
        offered = rows.select(self.case, "offers", product=product)
        return bool(rows.select(self.case, "requirements", product=product)) and not (certified or offered)

    def reserved_ramp(self, awarded, t, averaged=(), whole=()):
        """The ramp that awards take up in 3.11. `awarded(t, product)` gives an award."""

        def share(product):
            default = self.setting(f"ramp_sharing.{SHARING[product]}", 1)
            return self.cell("caiso_ramp_sharing", "share", max(t, 1), default, product=product)

        mean = total(share(product) / 2 * (awarded(t - 1, product) + awarded(t, product)) for product in averaged)
        return mean + total(share(product) * awarded(t, product) for product in whole)

    def perturbation(self, *key):
        if key not in self.perturbations:
            self.perturbations[key] = self.program.variable(("perturbation", *key), 0, 0)
        return self.perturbations[key]

    def penalty(self, kind):
        price = {key: self.setting(f"scheduling.{key}", default) for key, default in SCHEDULING.items()}
        return (
            price
            | dict.fromkeys(("shortfall", "surplus"), price["balance"])
            | dict.fromkeys((FRU, FRD), price["flex"])
            | {RD: price["regulation"], RU: price["regulation"] - price["spin"], SR: price["spin"] - price["non_spin"]}
        )[kind]

    def relax(self, kind, *where):
        """Return a row's slack, and charge for it."""
        curve, key = [], (kind, *where)
        if key in self.relaxed:
            maximum = self.relaxed[key] + self.setting("pricing.margin_mw", 0.1)
            price = self.setting(f"pricing.{kind}", PRICING[kind])
            curve = [(min(end, maximum), step) for end, step in (price if isinstance(price, list) else [(inf, price)])]
        self.slack[key], cost = self.program.steps(("slack", *key), [*curve, (inf, self.penalty(kind))])
        self.cost += self.hours * cost
        return self.slack[key]

    def violation(self, _, *where, price=None):
        """The slack that `Grid` asks for."""
        assert price is None
        return self.relax("transmission", *where)

    def demand(self, buses, t):
        return sum(rows.demand(self.case, bus, t) for bus in buses)

    def net_export(self, buses, t):
        supply = total(unit.en[t] for unit in self.resources.values() if unit.bus in buses)
        return supply + total(self.perturbation("energy", bus, t) for bus in buses) - self.demand(buses, t)

    def add_balance(self, grid, t):
        """Losses, and the slacks of the balance, are spread over the demand."""
        demand, lossy = self.demand(self.buses, t), rows.setting(self.case, "losses.method", None) == "fixed_share"
        losses = rows.setting(self.case, "losses.share", 0.02) * demand if lossy else 0
        spread = self.relax("shortfall", t) - self.relax("surplus", t) - losses
        for bus in self.buses:
            arriving = grid.arriving[bus] + self.demand([bus], t) / demand * spread
            self.program.require(("3.5 balance", bus, t), self.net_export([bus], t) + arriving == 0)

    def add_correctives(self, grid, t):
        for name, lost in self.correctives.items():
            left = [row for row in grid.branches if row["branch"] not in lost]
            flows = grid.power_flow("3.6 corrective flow", left, "corrective", name)
            for bus in self.buses:
                moved = total(unit.corrective_move(name, t) for unit in self.resources.values() if unit.bus == bus)
                after = grid.inflow(bus, flows) + moved + self.perturbation("corrective", name, bus, t)
                self.program.require(("3.6 corrective balance", name, bus, t), after == grid.inflow(bus, grid.flow))
            for row in left:
                if (limit := row.get("corrective_limit_mw", row.get("limit_mw"))) is not None:
                    at = (name, row["branch"], t)
                    limit += self.relax("transmission", "corrective", *at)
                    for direction in (1, -1):
                        self.program.require(
                            ("3.6 corrective limit", *at, direction), direction * flows[row["branch"]] <= limit
                        )

    def required(self, product, region, t):
        listed = [row for row in self.case.get("requirements", []) if row.get("region", "system") == region]
        return rows.changed({}, [row for row in listed if row["product"] == product], "mw", t)

    def awarded(self, region, t, *products):
        inside = self.regions[region]
        awards = total(unit.awarded(t, *products) for unit in self.resources.values() if unit.bus in inside)
        inner = [name for name, buses in self.regions.items() if buses <= inside]
        return awards + total(self.perturbation(product, name, t) for product in products for name in inner)

    def add_reserves(self, region, t):
        for products in ([RD], [RU], [RU, SR], [RU, SR, NR]):
            needs = [mw for product in products if (mw := self.required(product, region, t)) is not None]
            if needs:
                awarded = self.awarded(region, t, *products) + self.relax(products[-1], region, t)
                scope = "" if region == "system" else "regional "
                self.program.require((f"3.6 {scope}{products[-1]}", region, t), awarded >= sum(needs))

    def add_flexible_ramp(self, t):
        for product in (FRU, FRD):
            if (mw := self.required(product, "system", t)) is not None:
                awarded = self.awarded("system", t, product) + self.relax(product, "system", t)
                self.program.require((f"3.9 {product}", t), awarded >= mw)

    def add_mileage(self, t):
        for product, regulation in MILEAGE.items():
            needs = [self.required(product, "system", t)]
            if multiplier := self.setting(f"mileage.{product.removeprefix('mileage_')}_multiplier"):
                needs.append(multiplier * (self.required(regulation, "system", t) or 0))
            if needs := [mw for mw in needs if mw is not None]:
                offered = sum(
                    unit.multiplier(regulation) * min(blocks[-1][0], unit.certified(regulation))
                    for unit in self.resources.values()
                    if (blocks := unit.capacity_offer(regulation, t))
                )
                awarded = self.awarded("system", t, product) + self.relax("mileage", product, t)
                self.program.require((f"1.3 {product}", t), awarded >= min(*needs, offered))

    def regional_terms(self, region, t):
        """The four terms, in each direction, whose positive parts add up."""

        def spare(*products):
            return self.awarded(region, t, *products) - sum(self.required(p, region, t) or 0 for p in products)

        def spare_flex(product):
            given = self.cell("caiso_regions", f"{product}_mw", t, region=region)
            return spare(product) if given is None else self.awarded(region, t, product) - given

        buses = self.regions[region]
        losses = self.cell("caiso_regions", "loss_share", t, 0, region=region) * self.demand(buses, t)
        export, up, down = self.net_export(buses, t) - losses, spare_flex(FRU), spare_flex(FRD)
        return {"export": [export, spare(RU, SR, NR), up, -1 * down], "import": [-1 * export, spare(RD), down, -1 * up]}

    def add_deliverability(self, region, t):
        for direction in ("export", "import"):
            if (limit := self.cell("caiso_regions", f"{direction}_limit_mw", t, region=region)) is not None:
                terms = self.regional_terms(region, t)[direction]
                limit += self.relax("transmission", region, direction, t)
                for chosen in (chosen for size in (1, 2, 3, 4) for chosen in combinations(range(4), size)):
                    used = total(terms[number] for number in chosen)
                    self.program.require((f"3.10 regional {direction}", region, t, chosen), used <= limit)

    def intertie_sums(self, name, t):
        """Each is positive toward its limit."""
        listed = rows.select(self.case, "caiso_intertie_members", intertie=name)
        members = [self.resources[row["resource"]] for row in listed]
        imports, exports = ([unit for unit in members if unit.kind == kind] for kind in ("import", "export"))
        net = total(unit.en[t] for unit in members)
        up = total(im.awarded(t, RU, SR, NR, FRU) for im in imports) + total(ex.awarded(t, FRU) for ex in exports)
        down = total(im.awarded(t, RD, FRD) for im in imports) + total(ex.awarded(t, FRD) for ex in exports)
        return {"import": net + up, "import capacity": up, "export": down - net, "export capacity": down}

    def add_interties(self, t):
        for name in self.names("caiso_interties", "intertie"):
            for direction, used in self.intertie_sums(name, t).items():
                if (limit := self.cell("caiso_interties", f"{direction[:6]}_limit_mw", t, intertie=name)) is not None:
                    limit += self.relax("transmission", name, direction, t)
                    self.program.require((f"3.10 intertie {direction}", name, t), used <= limit)

    def add_gas(self, t):
        (day,) = [day for day in self.periods(1440) if t in day]
        by_demand = self.demand(self.buses, t) / sum(self.demand(self.buses, other) for other in day)
        for name in self.names("caiso_gas_areas", "gas_area"):
            share = self.cell("caiso_gas_areas", "share", t, by_demand * len(day) * self.hours / 24, gas_area=name)
            allowed = share * self.cell("caiso_gas_areas", "daily_limit_mmcf", t, gas_area=name)
            allowed += self.cell("caiso_gas_areas", "scheduled_mmcf", t, 0, gas_area=name)
            burners = [unit for unit in self.resources.values() if unit.row.get("gas_area") == name]
            burnt = total(100 * unit.row["gas_mmcf_per_mwh"] * unit.en[t] for unit in burners)
            maximum = 100 * allowed / self.hours + self.relax("transmission", "gas", name, t)
            self.program.require(("2 gas burn", name, t), burnt <= maximum)

    def add_online_groups(self, t):
        for name in self.names("caiso_online_groups", "online_group"):
            if (mw := self.cell("caiso_online_groups", "mw", t, online_group=name)) is not None:
                online = self.relax("transmission", "online", name, t)
                for row in rows.select(self.case, "caiso_online_members", online_group=name):
                    unit = self.resources[row["resource"]]
                    online += row.get("effectiveness", 1) * unit.operating_limits(t)[1] * unit.on[t]
                self.program.require(("2 minimum online", name, t), online >= mw)
