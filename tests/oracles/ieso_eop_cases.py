"""Seeded random fleets for the IESO pack, as plain tables.

Each resource has in each interval a `feasible_mw` that all its limits allow, so that only ramping can conflict.
Round numbers make ties common, except among linked units, whose nearest point need not be unique.
"""

from collections import defaultdict
from itertools import accumulate
from random import Random

RESERVES = ("10S", "10N", "30R")
ALTERNATIVES = {
    "max_price": 500,
    "lost_cost_order": "joint",
    "ties": "lowest",
    "lost_cost_reserve_ramp": True,
    "lost_cost_combined_cycle": True,
    "lost_cost_room": "less_energy",
    "duct_firing_limit": "reserve_only",
    "zero_if": "disconnected",
    "ramp_ranges": "starting",
    "chain_across_days": True,
    "conversion_10": 0.5,
    "conversion_30": 0.25,
}
RARE_ALTERNATIVES = {"violations": True, "product_10n": "none"}


def random_case(market, seed):
    """Return the settings and tables of a `day_ahead` or `real_time` case. Odd seeds take alternative settings."""
    builder = CaseBuilder(market, seed)
    builder.generator("quick")
    builder.generator("quick_with_minimum", minimum=20, non_quick_start=False)
    builder.generator("slow", minimum=builder.pick(20, 35))
    builder.generator("variable", variable=True)
    builder.pseudo_unit("pseudo", duct_ten_minute=builder.pick(None, True))
    builder.pseudo_unit("pseudo_slow_duct", duct_ten_minute=False)
    builder.load("load", firm=False)
    builder.load("firm_load", firm=True)
    builder.intertie("import")
    builder.intertie("export")
    builder.cascade("long", (2, 1, 1) if market == "day_ahead" else (1, 1))
    builder.cascade("short", (1, 1))
    return builder.settings, dict(builder.tables)


class CaseBuilder:
    def __init__(self, market, seed):
        self.random = Random(f"{market} {seed}")
        self.real_time = market == "real_time"
        self.intervals = range(1, 9 if self.real_time else 7)
        self.settings = {"time.minutes": 5 if self.real_time else 60, "time.intervals": len(self.intervals)}
        self.first_day = self.intervals
        if self.chance(0.4):
            self.settings["time.start"] = "2026-02-03 23:40" if self.real_time else "2026-02-03 20:00"
            self.first_day = self.intervals[:4]
        for options, share in ((ALTERNATIVES, 0.5), (RARE_ALTERNATIVES, 0.15)) if seed % 2 else ():
            self.settings |= {f"ieso_eop.{key}": value for key, value in options.items() if self.chance(share)}
        self.tables = defaultdict(list, products=[{"product": name, "direction": "up"} for name in RESERVES])
        self.offered = {}

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *choices):
        return self.random.choice(choices)

    def between(self, low, high):
        """Return an end, or a multiple of 5 between them."""
        return self.pick(low, high, *(mw for mw in range(0, int(high), 5) if mw > low))

    def maybe(self, share, **cells):
        return {column: cell for column, cell in cells.items() if self.chance(share)}

    def add(self, table, **row):
        self.tables[table].append({column: cell for column, cell in row.items() if cell is not None})
        return self.tables[table][-1]

    def resource(self, name, kind, sizes, reserves=0.8, fixed_prices=(), untied=False, **cells):
        """Add a resource with offers and prices. `reserves` is the chance of each class; `untied` prices never tie."""
        row = self.add("resources", resource=name, kind=kind, bus=f"{name}_bus", **cells)
        classes = [product for product in RESERVES if self.chance(reserves)]
        blocks = {product: [self.pick(10, 20, 45) for _ in range(self.pick(1, 2))] for product in classes}
        blocks = {"energy": sizes} | blocks
        self.offered[name] = {product: sum(each) for product, each in blocks.items()}
        for product, each in blocks.items():
            energy = product == "energy"
            grid = range(10, 65, 5) if energy else range(0, 25, 5)
            fixed = list(fixed_prices) if energy else []
            for t in (None, self.pick(*self.intervals)):
                prices = [self.pick(*grid) + untied * self.random.random() for _ in each[len(fixed) :]]
                prices = fixed + sorted(prices, reverse=energy and kind in ("load", "export"))
                for end, price in zip(accumulate(each), prices, strict=True):
                    self.add("offers", resource=name, product=product, interval=t, up_to_mw=end, price=price)
            for t in self.intervals:
                price = self.pick(*grid, *((-20, 80, 700, 2000) if energy else (12, 30, 40)))
                price += untied * self.random.random()
                self.add("ieso_prices", bus=row["bus"], product=product, interval=t, price=price)
        if kind in ("import", "export"):
            self.offered[name].pop("10S", None)
        return row

    def sizes(self, count):
        return [self.pick(20, 30, 40) for _ in range(count)]

    def schedule(self, name, t, energy, max_mw):
        for product, offered in self.offered[name].items():
            top = max_mw if product == "energy" else offered
            cells = self.maybe(0.5 * self.real_time, day_ahead_mw=self.between(0, top))
            if product == "energy":
                cells |= self.maybe(0.5 * self.real_time, metered_mw=self.between(0, top))
                self.add("ieso_schedules", resource=name, product=product, interval=t, mw=energy, **cells)
            elif self.chance(0.8):
                self.add("ieso_schedules", resource=name, product=product, interval=t, mw=self.between(0, top), **cells)

    def ramps(self, row, top):
        rates, style = (1, 2, 4, 8), self.pick("none", "plain", "plain", "ranges", "ranges")
        row |= self.maybe(0.7, initial_mw=self.between(row.get("min_mw", 0), top))
        row |= self.maybe(1 if style == "ranges" else 0.6, reserve_ramp_mw_per_min=self.pick(0.5, 1, 2, 5))
        if style != "none":
            row |= self.maybe(0.9, ramp_up_mw_per_min=self.pick(*rates), ramp_down_mw_per_min=self.pick(*rates))
        for t in (None, self.pick(*self.intervals)) if style == "ranges" else ():
            for end in sorted(self.random.sample(range(10, top, 5), 3)):
                up, down = self.pick(*rates), self.pick(*rates)
                cells = {"up_to_mw": end, "up_mw_per_min": up, "down_mw_per_min": down}
                self.add("ieso_ramp_rates", resource=row["resource"], interval=t, **cells)

    def shared_limits(self, feasible_mw, top):
        """Return limits that generators and loads share."""
        limits = self.maybe(0.2, seal_min_mw=self.between(0, feasible_mw), seal_max_mw=self.between(feasible_mw, top))
        limits |= self.maybe(0.2, reliability_mw=self.between(0, feasible_mw)) | self.maybe(
            0.1, seal_fixed_mw=feasible_mw
        )
        if feasible_mw == 0:
            return limits | self.maybe(0.7, connected=False, eligible=False)
        return limits | self.maybe(0.1, eligible=False)

    def generator_limits(self, name, t, feasible_mw, minimum=0, variable=False, **availability):
        """Add a derate, and return the limits that only generators have."""
        top = self.offered[name]["energy"]
        limits = self.maybe(0.25, regulation_mw=self.between(0, min(feasible_mw, top - feasible_mw)))
        min_mw = feasible_mw + limits.get("regulation_mw", 0)
        limits |= self.maybe(0.3, loading_point_10s_mw=self.pick(0, 40, 80), loading_point_30r_mw=self.pick(40, 160))
        if variable:
            limits |= {"forecast_mw": self.between(min_mw, top)}
            limits |= self.maybe(0.5, own_forecast_mw=self.between(min_mw, top))
        availability |= self.maybe(0.25, max_mw=self.between(max(min_mw, minimum), top))
        availability |= self.maybe(0.3 * (feasible_mw == 0), status=0)
        if availability:
            self.add("availability", resource=name, interval=t, **availability)
        return limits

    def limit(self, name, t, limits):
        if limits:
            self.add("ieso_limits", resource=name, interval=t, **limits)

    def generator(self, name, minimum=0, variable=False, non_quick_start=None):
        sizes, is_non_quick_start = self.sizes(3), minimum > 0 and non_quick_start is None
        top = sum(sizes)
        cells = {"min_mw": minimum, "max_mw": self.pick(None, top, top + 20), "non_quick_start": non_quick_start}
        row = self.resource(name, "generator", sizes, **cells)
        row |= self.maybe(0.5 * is_non_quick_start, min_load_cost=5 * minimum)
        self.ramps(row, top)
        if offerless := variable and self.chance(0.2):
            self.tables["offers"] = [offer for offer in self.tables["offers"] if offer["resource"] != name]
            self.offered[name], row["max_mw"] = {"energy": top}, top
        scheduled = is_non_quick_start or self.chance(0.85)
        for t in self.intervals:
            moved = self.maybe(0.2 * is_non_quick_start, min_mw=minimum + 10)
            min_mw = moved.get("min_mw", minimum)
            feasible_mw, schedule = (
                self.between(min_mw * is_non_quick_start, top),
                self.between(min_mw * is_non_quick_start, top),
            )
            if self.chance(0.2):
                feasible_mw = schedule = self.pick(0, 10)
            limits = self.shared_limits(feasible_mw, top) | self.generator_limits(
                name, t, feasible_mw, min_mw, variable, **moved
            )
            self.limit(name, t, limits | self.maybe(0.5 * is_non_quick_start, combined_cycle_mw=feasible_mw))
            if scheduled:
                self.schedule(name, t, schedule, top)
        if offerless:  # Its range is its offer, so a derate would leave the schedule outside it.
            self.tables["availability"] = [each for each in self.tables["availability"] if each["resource"] != name]

    def pseudo_unit(self, name, duct_ten_minute):
        sizes, minimum, dispatchable = self.sizes(5), self.pick(30, 40), self.pick(30, 45)
        top = sum(sizes)
        duct = top - minimum - dispatchable
        self.ramps(self.resource(name, "generator", sizes, reserves=0.9, min_mw=minimum), top)
        shares = {"ct_share_mlp": self.pick(0.6, 0.7), "ct_share_dr": self.pick(0.5, 0.65)}
        cells = {"dispatchable_mw": dispatchable, "duct_ten_minute": duct_ten_minute}
        self.add("ieso_pseudo_units", resource=name, **cells, **shares)
        for t in self.intervals:
            limits = self.maybe(0.4, max_dr_mw=self.between(0, dispatchable), max_df_mw=self.between(0, duct))
            max_mw = minimum + limits.get("max_dr_mw", dispatchable) + limits.get("max_df_mw", duct)
            feasible_mw = self.between(
                minimum, min(max_mw, minimum + dispatchable) if duct_ten_minute is False else max_mw
            )
            schedule = self.between(minimum, max_mw)
            if self.chance(0.15):
                feasible_mw = schedule = self.pick(0, 15)
            self.limit(
                name,
                t,
                limits | self.shared_limits(feasible_mw, top) | self.generator_limits(name, t, feasible_mw, minimum),
            )
            self.schedule(name, t, schedule, max_mw)

    def load(self, name, firm):
        sizes = [10, 10, *self.sizes(2)] if firm else self.sizes(3)
        top, min_mw = sum(sizes), 20 * firm
        cells = {"fixed_prices": (2000, 600), "min_mw": self.pick(None, 5, 15)} if firm else {}
        self.ramps(self.resource(name, "load", sizes, **cells), top)
        for t in self.intervals:
            feasible_mw = min_mw if self.chance(0.15) else self.between(min_mw, top)
            self.limit(name, t, self.shared_limits(feasible_mw, top))
            if self.chance(0.2):
                self.add("availability", resource=name, interval=t, max_mw=self.between(feasible_mw, top))
            self.schedule(name, t, self.between(0, top), top)

    def intertie(self, kind):
        sizes = self.sizes(2)
        unused = self.maybe(0.5, ramp_up_mw_per_min=1, ramp_down_mw_per_min=1, initial_mw=10)
        self.resource(kind, kind, sizes, max_mw=self.pick(None, 15, 30), **unused)
        for t in self.intervals:
            self.schedule(kind, t, self.between(0, sum(sizes)), sum(sizes))

    def cascade(self, river, counts):
        """Add a chain of forebays with so many units each. `feasible_flow` satisfies the links."""
        above, units = None, []
        for number, count in enumerate(counts):
            forebay = f"{river}_{number}"
            flow = {t: self.pick(0, 8, 16, 24, 32) for t in self.intervals}
            if above:
                lag, ratio = self.pick(0, 1, 1, 2), self.pick(0.5, 1, 1.25)
                self.add("ieso_links", upstream=f"{river}_{number - 1}", downstream=forebay, lag_h=lag, ratio=ratio)
                flow |= {t + lag: ratio * mw for t, mw in above.items() if t + lag in flow}
            above, feasible_flow = flow, {t: mw / count for t, mw in flow.items()}
            rows = [self.hydro(f"{forebay}_{letter}", forebay, feasible_flow) for letter in "ab"[:count]]
            mwh = sum(schedule[t] for _, schedule, _ in rows for t in self.first_day)
            daily = self.maybe(0.1, max_mwh=mwh + self.pick(0, 1, 5)) or self.maybe(0.1, min_mwh=mwh - self.pick(0, 1))
            daily = {column: max(cell, 0) for column, cell in daily.items()}
            self.add(
                "ieso_forebays", forebay=forebay, **daily, **self.maybe(0.2 * (number == 1), override=self.chance(0.5))
            )
            units += [(*each, feasible_flow) for each in rows]
        self.hydro_test(*self.pick(*units))
        for row, _, limits, _ in units:
            for t in self.intervals:
                self.limit(row["resource"], t, limits[t])

    def hydro(self, name, forebay, feasible_flow):
        row = self.resource(name, "generator", self.sizes(3), reserves=0.6, untied=True, forebay=forebay)
        top = self.offered[name]["energy"]
        self.ramps(row, top)
        schedule = {t: feasible_mw + self.pick(0, 1) for t, feasible_mw in feasible_flow.items()}
        for t, mw in schedule.items():
            self.schedule(name, t, mw, top)
        return (
            row,
            schedule,
            {t: self.generator_limits(name, t, feasible_mw) for t, feasible_mw in feasible_flow.items()},
        )

    def hydro_test(self, row, schedule, limits, feasible_flow):
        """Supply the limit of one test of 2.4.24.2, such that the schedule just meets it or just misses it."""
        name, t, miss = row["resource"], self.pick(*self.intervals), self.pick(0, 1)
        mw, feasible_mw = schedule[t], feasible_flow[t]
        hourly = {
            "must_run_mw": max(mw - miss, 0),
            "min_hourly_mw": max(mw - miss, 0),
            "reliability_mw": feasible_mw,
            "seal_fixed_mw": feasible_mw,
            "seal_min_mw": feasible_mw,
            "seal_max_mw": feasible_mw + 1,
        }
        test = self.pick(*hourly, "reliability_mw", "forbidden", "starts", "starts")
        if test == "forbidden":
            self.add("ieso_forbidden_regions", resource=name, from_mw=mw + miss / 4, to_mw=mw + 0.5)
        elif test == "starts":
            row["max_starts"] = self.pick(1, 2, 3)
            for level in (4, 16):
                self.add("ieso_start_levels", resource=name, mw=level)
        else:
            limits[t][test] = hourly[test]
