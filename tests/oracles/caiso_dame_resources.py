"""The resources of CAISO's draft, one scalar constraint at a time. Imports nothing from mkt.

EN is signed, so a withdrawing resource has limits below 0. Interval 0 is the state before the horizon.
"""

from itertools import pairwise
from math import ceil, inf

from oracles import rows
from oracles.lp import Linear, total

RU, RD, SR, NR, FRU, FRD = PRODUCTS = ("reg_up", "reg_down", "spin", "non_spin", "flex_up", "flex_down")
MILEAGE = {"mileage_up": RU, "mileage_down": RD}
WITHDRAWING = ("load", "export", "virtual_demand")
COMMITMENT_COLUMNS = ("startup_cost", "min_load_cost", "min_up_h", "min_down_h", "min_mw", "plant")
SUSTAIN = {RU: ("regulation", 60), RD: ("regulation", 60), SR: ("reserve", 30), NR: ("reserve", 30)}
BIG = 1000  # More than any range and its awards together.
TINY = 1e-9
UP, DOWN = 1, -1


def output_after_ramp(ranges, mw, minutes, direction):
    """The output after ramping from `mw`. `ranges` is `[(from_mw, to_mw, rate), ...]`, rising."""
    for low, high, rate in ranges[::direction]:
        room = high - mw if direction == UP else mw - low
        if room > 0:
            if room >= rate * minutes:
                return mw + direction * rate * minutes
            mw, minutes = mw + direction * room, minutes - room / rate
    raise AssertionError("the outer ranges have no end")


class Committable:
    """A unit or a plant: a commitment status `on`, and the hours `initial_h` in its initial state."""

    def require(self, rule, where, row):
        self.market.program.require((rule, self.name, where), row)

    def add_minimum_times(self, prefix=""):
        market, on = self.market, self.on
        for rule, column, state in (
            (f"2 {prefix}minimum up", "min_up_h", on),
            (f"2 {prefix}minimum down", "min_down_h", {t: 1 - u for t, u in on.items()}),
        ):
            minimum_h = self.row.get(column, 0)
            for t in market.intervals:
                for later in market.intervals:
                    if t - 1 in on and t < later < t + ceil(minimum_h / market.hours - TINY):
                        self.require(rule, (t, later), state[later] >= state[t] - state[t - 1])
                if 0 in on and self.initial_state_hours(t) < minimum_h:
                    self.require(rule, (0, t), state[t] >= state[0])

    def initial_state_hours(self, t):
        """How long the initial state has lasted when `t` starts."""
        return abs(self.initial_h) + (t - 1) * self.market.hours + TINY


class Resource(Committable):
    def __init__(self, market, row):
        self.market, self.row, self.name = market, row, row["resource"]
        self.kind, self.bus = row.get("kind", "generator"), rows.bus_of(row)
        self.sign = -1 if self.kind in WITHDRAWING else 1
        self.changes = rows.select(market.case, "availability", resource=self.name)
        self.services = {row["product"]: row for row in rows.select(market.case, "caiso_services", resource=self.name)}
        self.has_status = self.kind == "generator" and any(column in row for column in COMMITMENT_COLUMNS)
        self.ranges = {direction: self.ramp_ranges(direction) for direction in (UP, DOWN)}
        self.on, self.en, self.pieces = {}, {}, {}
        initial = {name: row.get("initial_mw", 0) for name, row in self.services.items()}
        self.award = {(product, 0): Linear(constant=initial.get(product, 0)) for product in PRODUCTS}
        self.set_initial_state()
        for t in market.intervals:
            self.add_status(t)
            self.add_energy(t)
            self.add_awards(t)
            self.add_mileage(t)
            self.add_capacity(t)
            self.add_time_domain(t)
            self.add_offline(t)
            if "plant" not in row:
                self.add_shared_ramps(t)
        self.add_hours()
        self.add_daily_limits()
        if self.has_status:
            self.add_minimum_times()

    def given(self, column, t, default=None):
        return rows.changed(self.row, self.changes, column, t, default)

    def offer(self, product, t):
        return rows.offer(self.market.case, self.name, product, t)

    def operating_limits(self, t):
        """LOL and UOL."""
        minimum, maximum = self.given("min_mw", t, 0), self.given("max_mw", t)
        maximum = self.offer("energy", t)[-1][0] if maximum is None else maximum
        return (minimum, maximum) if self.sign > 0 else (-maximum, -minimum)

    def economic_limits(self, t):
        """LEL and UEL."""
        (lol, uol), end = self.operating_limits(t), self.offer("energy", t)[-1][0]
        if self.sign < 0:
            return max(lol, -end), uol
        return self.given("economic_min_mw", t, lol), min(max(end, lol), uol)

    def ramp_ranges(self, direction):
        word = "up" if direction * self.sign > 0 else "down"
        table = sorted(
            (row["up_to_mw"], row[f"{word}_mw_per_min"])
            for row in rows.select(self.market.case, "caiso_ramp_rates", resource=self.name)
        )
        if not table:
            return [(-inf, inf, self.row.get(f"ramp_{word}_mw_per_min", BIG))]
        edges = [-inf, *(end for end, _ in table[:-1]), inf]
        return [(low, high, rate) for (low, high), (_, rate) in zip(pairwise(edges), table, strict=True)]

    def ramp_from(self, mw, minutes, direction):
        """RRU or RRD of a known output."""
        return abs(output_after_ramp(self.ranges[direction], mw, minutes, direction) - mw)

    def ramp_to(self, mw, minutes):
        """The MW that can be shed to end at `mw`."""
        return output_after_ramp(self.ranges[DOWN], mw, minutes, UP) - mw

    def ramp(self, t, minutes, direction):
        """RRU or RRD of the schedule in `t`: linear between its kinks."""
        if len(self.ranges[direction]) == 1 or t == 0:
            return self.ramp_from(self.en[t].constant, minutes, direction)
        if t not in self.pieces:
            self.pieces[t] = self.cut_at_kinks(t)
        reach = Linear(constant=self.ramp_from(0, minutes, direction))
        for low, high, filled in self.pieces[t]:
            reach += (
                (self.ramp_from(high, minutes, direction) - self.ramp_from(low, minutes, direction))
                / (high - low)
                * filled
            )
        return reach

    def cut_at_kinks(self, t):
        program, uol, kinks = self.market.program, self.operating_limits(t)[1], set()
        for direction, ranges in self.ranges.items():
            for edge, _, _ in ranges[1:]:
                kinks |= {
                    round(output_after_ramp(ranges, edge, minutes, -direction), 9)
                    for minutes in (0, *self.market.time_domains)
                }
        edges = [0, *sorted(mw for mw in kinks if 0 < mw < uol), uol]
        pieces = [(a, b, program.variable(("piece", self.name, t, a), 0, b - a)) for a, b in pairwise(edges)]
        self.require("3.1 pieces add up", t, self.en[t] == total(filled for _, _, filled in pieces))
        for (a, b, below), (_, c, above) in pairwise(pieces):
            past = program.binary(("past a kink", self.name, t, b))
            self.require("3.1 ramp by output", (t, b, "full"), below >= (b - a) * past)
            self.require("3.1 ramp by output", (t, b, "empty"), above <= (c - b) * past)
        return pieces

    def set_initial_state(self):
        mw, self.initial_h = self.row.get("initial_mw"), self.row.get("initial_status_h")
        if self.initial_h is None and mw is not None:
            self.initial_h = inf if mw > 0 else -inf
        if self.initial_h is None and "plant" in self.row:
            others = rows.select(self.market.case, "resources", plant=self.row["plant"])
            if any("initial_mw" in row or "initial_status_h" in row for row in others):
                self.initial_h = -inf
        if not self.has_status:
            self.on[0] = Linear(constant=1)
        elif self.initial_h is not None:
            self.on[0] = Linear(constant=int(self.initial_h > 0))
            mw = mw if self.initial_h > 0 else 0
        if mw is not None:
            self.en[0] = Linear(constant=self.sign * mw)

    def fixed_status(self, t):
        return self.given("status", t, True if self.row.get("must_run") else None)

    def add_status(self, t):
        market = self.market
        if not self.has_status:
            self.on[t] = Linear(constant=1)
            return
        u = self.on[t] = market.program.binary(("on", self.name, t))
        if (status := self.fixed_status(t)) is not None:
            self.require("2 fixed status", t, u == int(status))
        market.cost += market.hours * self.given("min_load_cost", t, 0) * u
        if t - 1 in self.on:
            y = market.program.variable(("start", self.name, t))
            self.require("3.4 start-up", t, y >= u - self.on[t - 1])
            market.cost += self.row.get("startup_cost", 0) * y

    def add_energy(self, t):
        market, blocks = self.market, self.offer("energy", t)
        paid_for = self.given("min_mw", t, 0) if "min_load_cost" in self.row else 0
        above = [(end - paid_for, price) for end, price in blocks if end > paid_for]
        mw, cost = market.program.steps(("block", self.name, t), above)
        market.cost += market.hours * self.sign * cost
        self.schedule(t, self.sign * (mw + paid_for * self.on[t]))

    def schedule(self, t, mw):
        self.en[t] = self.market.program.variable(("mw", self.name, "energy", t), -inf, inf)
        self.require("3.4 energy by blocks", t, self.en[t] == mw)
        lol, uol = self.operating_limits(t)
        self.require("3.4 minimum energy", t, self.en[t] >= lol * self.on[t])
        self.require("3.4 maximum energy", t, self.en[t] <= uol * self.on[t])

    def capacity_offer(self, product, t):
        """The blocks that 3.4 and 3.10 allow this resource to be awarded."""
        is_flex = product in (FRU, FRD)
        if self.kind.startswith("virtual") or (self.row.get("hourly") if is_flex else self.kind == "export"):
            return []
        if (blocks := self.offer(product, t)) or not is_flex:
            return blocks
        by_default = self.kind != "load" and self.market.has_no_offers(product)
        return [(BIG, 0)] if by_default or "certified_mw" in self.services.get(product, {}) else []

    def buy(self, product, blocks, t):
        mw, cost = self.market.program.steps(("award", self.name, product, t), blocks)
        self.market.cost += self.market.hours * cost
        award = self.award[product, t] = self.market.program.variable(("mw", self.name, product, t))
        self.require("3.7 capacity bid", (product, t), award <= mw)
        return award

    def add_awards(self, t):
        for product in PRODUCTS:
            self.award[product, t] = Linear()
            if blocks := self.capacity_offer(product, t):
                award = self.buy(product, blocks, t)
                if (certified := self.certified(product)) < inf:
                    self.require("3.7 certified", (product, t), award <= certified)
                if self.has_status and not self.may_provide_offline(product, t):
                    self.require("3.4 online only", (product, t), award <= blocks[-1][0] * self.on[t])

    def certified(self, product):
        return self.services.get(product, {}).get("certified_mw", inf)

    def multiplier(self, regulation):
        return self.services.get(regulation, {}).get("mileage_multiplier", 1)

    def add_mileage(self, t):
        for product, regulation in MILEAGE.items():
            if rows.select(self.market.case, "products", product=product) and self.capacity_offer(regulation, t):
                mileage = self.buy(product, self.offer(product, t) or [(BIG, 0)], t)
                awarded = self.award[regulation, t]
                self.require("1.3 minimum mileage", (product, t), mileage >= awarded)
                self.require("1.3 maximum mileage", (product, t), mileage <= self.multiplier(regulation) * awarded)

    def awarded(self, t, *products):
        return total(self.award.get((product, t), 0) for product in products)

    def switch(self, name, t, awards, is_needed):
        """A binary that is 1 if the awards are positive."""
        if not (is_needed and awards.terms):
            return Linear()
        lol, uol = self.operating_limits(t)
        switch = self.market.program.binary((name, self.name, t))
        self.require(f"3.12 {name}", t, awards <= (uol - min(lol, 0)) * switch)
        return switch

    def add_capacity(self, t):
        (lol, uol), (lel, uel) = self.operating_limits(t), self.economic_limits(t)
        cl = min(uol, self.given("capacity_limit_mw", t, uol))
        url = min(cl, self.given("regulation_max_mw", t, uol))
        lrl = max(lol, self.given("regulation_min_mw", t, lol))
        u, en, fru, frd = self.on[t], self.en[t], self.award[FRU, t], self.award[FRD, t]
        may_span = self.has_status and frd.terms and lel == lol and "plant" not in self.row
        regulating = self.switch("regulating", t, self.awarded(t, RU, RD), url < uol or lrl > lol)
        reserving = self.switch("reserving", t, self.awarded(t, RU, RD, SR, NR), cl < uol or may_span)
        s = self.add_may_stop(t, reserving) if may_span else Linear()

        top, bottom, off = en + self.awarded(t, RU, SR, NR, FRU), en - self.awarded(t, RD, FRD), BIG * (1 - u)
        self.require("3.12 UOL", t, top <= uol + off)
        self.require("3.12 LOL", t, bottom >= lol * (u - s))
        if reserving.terms and cl < uol:
            self.require("3.12 CL", t, top <= cl + (uol - cl) * (1 - reserving) + off)
        if regulating.terms:
            self.require("3.12 URL", t, top <= url + (uol - url) * (1 - regulating) + off)
            self.require("3.12 LRL", t, bottom >= lrl - (lrl - min(lol, 0)) * (1 - regulating))
        self.require("3.12 UEL", t, en + fru <= uel + off)
        self.require("3.12 LEL", t, en - frd >= lel * (u - s))
        if self.may_provide_offline(FRU, t):
            self.require("3.12 offline UOL", t, self.awarded(t, NR, FRU) <= uol - (uol - cl) * reserving + BIG * u)
            self.require("3.12 offline UEL", t, fru <= uel + BIG * u)

    def add_may_stop(self, t, reserving):
        """The draft's s: the unit is on, yet could be shut down."""
        market, up_h = self.market, self.row.get("min_up_h", 0)
        s = market.program.binary(("may stop", self.name, t))
        self.require("3.12 s while on", t, s <= self.on[t])
        self.require("3.12 s with no reserve", t, s <= 1 - reserving)
        if self.fixed_status(t) or (0 in self.on and self.initial_h > 0 and self.initial_state_hours(t) < up_h):
            self.require("3.12 s in time", (0, t), s <= 0)
        for start in range(t + 1 - max(1, ceil(up_h / market.hours - TINY)), t + 1):
            if start - 1 in self.on:
                self.require("3.12 s in time", (start, t), s <= 1 - self.on[start] + self.on[start - 1])
        return s

    def add_time_domain(self, t):
        off = BIG * (1 - self.on[t])
        if self.award[RD, t].terms:
            self.require("3.8 down", t, self.award[RD, t] <= self.ramp(t, 10, DOWN) + off)
        if (upward := self.awarded(t, RU, SR, NR)).terms:
            self.require("3.8 up", t, upward <= self.ramp(t, 10, UP) + off)

    def may_provide_offline(self, product, t):
        could_start = self.fixed_status(t) is not False or self.given("may_start", t)
        quick = self.row.get("start_minutes", inf) <= {NR: 10, FRU: 15}.get(product, -1)
        return self.has_status and could_start and quick

    def add_offline(self, t):
        if not self.may_provide_offline(FRU, t):
            return
        market, lol, sut = self.market, self.operating_limits(t)[0], self.row["start_minutes"]
        on, awarded, down_h = BIG * self.on[t], self.awarded(t, NR, FRU), self.row.get("min_down_h", 0)
        if sut <= 10:
            self.require("3.8 offline", t, self.award[NR, t] <= lol + self.ramp_from(lol, 10 - sut, UP) + on)
        used = market.reserved_ramp(self.awarded, t, averaged=[NR], whole=[FRU])
        self.require("3.11 offline", t, used <= lol + self.ramp_from(lol, 15 - sut, UP) + on)
        for earlier, was_on in self.on.items():
            if earlier < t and (t - 1 - earlier) * market.hours + TINY < down_h:
                self.require("2 minimum down before offline awards", (earlier, t), awarded <= on + BIG * (1 - was_on))
        if 0 in self.on and self.initial_h < 0 and self.initial_state_hours(t) < down_h:
            self.require("2 minimum down before offline awards", ("initial", t), awarded <= on)

    def add_shared_ramps(self, t):
        if t - 1 not in self.on:
            return
        market, before, now = self.market, self.on[t - 1], self.on[t]
        if t - 1 in self.en:
            rise, unless = self.en[t] - self.en[t - 1], BIG * (2 - before - now)
            up = rise + market.reserved_ramp(self.awarded, t, averaged=[RU, SR, NR], whole=[FRU])
            down = market.reserved_ramp(self.awarded, t, averaged=[RD], whole=[FRD]) - rise
            first = "" if t > 1 else " from the initial state"
            self.require(f"3.11 up{first}", t, up <= self.ramp(t - 1, market.minutes, UP) + unless)
            self.require(f"3.11 down{first}", t, down <= self.ramp(t - 1, market.minutes, DOWN) + unless)
        if self.has_status:
            self.add_start_ramp("3.11 start", t, 1 - now + before)
            self.add_stop_ramp("3.11 stop" if t > 1 else "3.11 stop from the initial state", t, 1 - before + now)

    def add_start_ramp(self, rule, t, unless):
        lol = self.operating_limits(t)[0]
        used = self.en[t] + self.market.reserved_ramp(self.awarded, t, whole=[RU, SR, NR, FRU])
        self.require(rule, t, used <= lol + self.ramp_from(lol, self.market.minutes / 2, UP) + BIG * unless)

    def add_stop_ramp(self, rule, t, unless):
        """Limit the interval before `t`, in which the unit is off."""
        if t - 1 in self.en and (t > 1 or self.fixed_status(1) is not False):
            lol = self.operating_limits(max(t - 1, 1))[0]
            used = self.en[t - 1] + self.market.reserved_ramp(self.awarded, t - 1, whole=[RD, FRD])
            self.require(rule, t, used <= lol + self.ramp_to(lol, self.market.minutes / 2) + BIG * unless)

    def add_hours(self):
        """An hour that began before the horizon includes the initial state."""
        for hour in self.market.periods(60, first=0):
            fixed = {self.fixed_status(t) if t else bool(self.on[0].constant) for t in hour if t in self.on}
            for before, t in pairwise(hour):
                if self.has_status and before in self.on and not {True, False} <= fixed:
                    self.require("1.2 hourly commitment", t, self.on[t] == self.on[before])
                if self.row.get("hourly") and before in self.en:
                    self.require("2 hourly block", t, self.en[t] == self.en[before])

    def add_daily_limits(self):
        market = self.market
        for day in market.periods(1440):
            mwh = market.hours * self.sign * total(self.en[t] for t in day)
            if "daily_max_mwh" in self.row:
                self.require("2 daily maximum", day[0], mwh <= self.row["daily_max_mwh"])
            if "daily_min_mwh" in self.row and len(day) * market.hours == 24:
                self.require("2 daily minimum", day[0], mwh >= self.row["daily_min_mwh"])

    def corrective_move(self, name, t):
        """Return its move after a corrective contingency, and pay for the largest each way."""
        market, (lel, uel) = self.market, self.economic_limits(t)
        if self.kind.startswith("virtual") or self.row.get("hourly"):
            return Linear()
        move = market.program.variable(("move", name, self.name, t), -inf, inf)
        self.require("3.6 corrective range", (name, t, UP), self.en[t] + move <= uel * self.on[t])
        self.require("3.6 corrective range", (name, t, DOWN), self.en[t] + move >= lel * self.on[t])
        for direction in (UP, DOWN):
            self.require(
                "3.6 corrective ramp",
                (name, t, direction),
                direction * move <= self.ramp(t, market.corrective, direction),
            )
            key = ("corrective capacity", self.name, t, direction)
            if key not in market.program.bounds:
                market.cost += market.hours * self.row.get("corrective_price", 0) * market.program.variable(key)
            self.require("3.6 corrective capacity", (name, t, direction), direction * move <= Linear({key: 1.0}))
        return move


class Storage(Resource):
    def __init__(self, market, row):
        self.stored = {0: row.get("initial_mwh", row.get("min_mwh", 0))}
        super().__init__(market, row)

    def operating_limits(self, t):
        maximum = self.given("max_mw", t)
        return -self.given("max_charge_mw", t, maximum), maximum

    def add_energy(self, t):
        market, row, (lol, uol) = self.market, self.row, self.operating_limits(t)
        given, cost = market.program.steps(("discharge", self.name, t), self.offer("energy", t))
        taken, value = market.program.steps(("charge", self.name, t), self.offer("charge", t) or [(-lol, 0)])
        market.cost += market.hours * (cost - value)
        charging = market.program.binary(("charging", self.name, t))
        self.require("2 one way at a time", (t, UP), given <= uol * (1 - charging))
        self.require("2 one way at a time", (t, DOWN), taken <= -lol * charging)
        self.schedule(t, given - taken)
        gain = taken * row.get("charge_efficiency", 1) - given * (1 / row.get("discharge_efficiency", 1))
        self.stored[t] = self.stored[t - 1] + market.hours * gain

    def add_capacity(self, t):
        super().add_capacity(t)

        def called(*products):
            minutes = {product: SUSTAIN.get(product, ("flex", 15)) for product in products}
            return total(
                self.market.setting(f"sustain_minutes.{key}", default) / 60 * self.award[product, t]
                for product, (key, default) in minutes.items()
            )

        row, stored = self.row, self.stored[t]
        drawn = called(RU, SR, NR, FRU) * (1 / row.get("discharge_efficiency", 1))
        added = called(RD, FRD) * row.get("charge_efficiency", 1)
        self.require("2 stored energy", t, stored - drawn >= row.get("min_mwh", 0))
        self.require("2 storage space", t, stored + added <= row["energy_mwh"])


class Plant(Committable):
    """A multi-stage generator. Its states are its configurations' names, and None for off.

    Its initial state must be known, and it gives no offline awards.
    """

    def __init__(self, market, name):
        self.market, self.name = market, name
        self.row = next(iter(rows.select(market.case, "caiso_plants", plant=name)), {})
        self.units = {key: unit for key, unit in market.resources.items() if unit.row.get("plant") == name}
        units, times = self.units.values(), (0, *market.intervals)
        self.on = {t: total(unit.on[t] for unit in units) for t in times}
        self.en = {t: total(unit.en[t] for unit in units) for t in times}
        self.state = {key: unit.on for key, unit in self.units.items()} | {None: {t: 1 - self.on[t] for t in times}}
        self.initial_h = self.row.get("initial_status_h", max(unit.initial_h for unit in units))
        listed = rows.select(market.case, "caiso_transitions", plant=name)
        self.transitions = {(row.get("from_configuration"), row.get("to_configuration")): row for row in listed}
        for t in market.intervals:
            self.require("2 one configuration", t, self.on[t] <= 1)
            for old in self.state:
                for new in self.state:
                    self.add_step(old, new, t)
        for pair, row in self.transitions.items():
            for day in market.periods(1440) if "most_per_day" in row else ():
                made = total(Linear({("transition", name, *pair, t): 1.0}) for t in day)
                self.require("2 transitions a day", (pair, day[0]), made <= row["most_per_day"])
        self.add_minimum_times("plant's ")

    def awarded(self, t, *products):
        return total(unit.awarded(t, *products) for unit in self.units.values())

    def add_step(self, old, new, t):
        market, unless = self.market, 2 - self.state[old][t - 1] - self.state[new][t]
        if old != new and (old, new) not in self.transitions:
            self.require("2 listed transitions only", (old, new, t), unless >= 1)
        elif old != new:
            made = market.program.variable(("transition", self.name, old, new, t))
            self.require("2 transition cost", (old, new, t), made >= 1 - unless)
            market.cost += self.transitions[old, new].get("cost", 0) * made
            self.add_transition_time(old, new, t, unless)
        if old and new:
            (old_lol, old_uol), unit = self.units[old].operating_limits(max(t - 1, 1)), self.units[new]
            lol, uol = unit.operating_limits(t)
            rise = self.en[t] - self.en[t - 1]
            for direction, used, gap in (
                (UP, rise + market.reserved_ramp(self.awarded, t, averaged=[RU, SR, NR], whole=[FRU]), lol - old_uol),
                (DOWN, market.reserved_ramp(self.awarded, t, averaged=[RD], whole=[FRD]) - rise, old_lol - uol),
            ):
                reach = unit.ramp_from(0, market.minutes, direction) + (max(gap, 0) if old != new else 0)
                rule = "3.11 plant's ramp" if old == new else "3.11 ramp in a transition"
                self.require(rule, (old, new, t, direction), used <= reach + BIG * unless)
        elif new:
            self.units[new].add_start_ramp("3.11 plant's start", t, unless)
        elif old:
            self.units[old].add_stop_ramp("3.11 plant's stop", t, unless)

    def add_transition_time(self, old, new, t, unless):
        market, minutes = self.market, self.transitions[old, new].get("minutes", 0)
        for earlier in range(max(t - ceil(minutes / market.minutes), 0), t):
            self.require("2 transition time", (old, new, earlier, t), self.state[old][earlier] >= 1 - unless)
            if old and earlier > 0:
                awarded = self.units[old].awarded(earlier, *PRODUCTS)
                self.require("2 no award in a transition", (old, new, earlier, t), awarded <= BIG * unless)
        if (self.units[old] if old else self).initial_state_hours(t) * 60 < minutes:
            self.require("2 transition time", (old, new, "initial", t), unless >= 1)
