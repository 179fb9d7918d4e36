"""The resources of the standard market, one row at a time. Imports nothing from mkt.

A resource's `output` is its generation, or its consumption if it withdraws. Reserve that would raise `output` is
upward reserve for a supplier and downward reserve for a consumer. Interval 0 is the state before the horizon.
"""

from math import ceil, inf

from oracles import rows
from oracles.lp import Linear, total

WITHDRAWING = ("load", "export", "virtual_demand")
COMMITMENT_COLUMNS = (
    "startup_cost",
    "shutdown_cost",
    "min_load_cost",
    "min_up_h",
    "min_down_h",
    "startup_mw",
    "shutdown_mw",
)
BIG_M = 1000  # More than any resource's range and reserve together.
TOLERANCE_H = 1e-9


class Resource:
    """Adds one resource's variables, rows and costs to a market."""

    def __init__(self, market, row):
        self.market, self.row, self.name = market, row, row["resource"]
        self.sign = -1 if row.get("kind") in WITHDRAWING else 1
        self.raising, self.lowering = ("up", "down") if self.sign > 0 else ("down", "up")
        self.rate = {
            self.raising: row.get("ramp_up_mw_per_min", inf),
            self.lowering: row.get("ramp_down_mw_per_min", inf),
        }
        self.tiers = sorted(
            (tier["offline_h"], tier["cost"]) for tier in rows.select(market.case, "startup_costs", resource=self.name)
        )
        self.has_status = row.get("kind", "generator") == "generator" and (
            bool(self.tiers)
            or any(column in row for column in COMMITMENT_COLUMNS)
            or any(
                self.available("min_mw", t, 0) > 0 or self.available("status", t) is not None for t in market.intervals
            )
        )
        self.on, self.output = {}, {}
        self.online = {}  # (product, t): the part of an award that is held while on
        self.set_initial_state()
        for t in market.intervals:
            self.add_status(t)
            self.add_energy(t)
            self.add_awards(t)
            self.add_reserve(t)
        self.add_energy_limits()
        for t in market.intervals:
            self.add_ramps(t)
            if self.has_status and t - 1 in self.on:
                self.add_minimum_times(t)
                self.add_startup_cost(t)
                self.add_shutdown_cost(t)
                self.add_startup_cap(t)
                self.add_shutdown_cap(t)

    def require(self, rule, where, row):
        self.market.program.require((rule, self.name, where), row)

    def available(self, column, t, default=None):
        changes = rows.select(self.market.case, "availability", resource=self.name)
        return rows.changed(self.row, changes, column, t, default)

    def participation(self, t):
        if self.available("status", t) is False:
            return 0
        return self.row.get("participation", self.max_mw(t) if self.row.get("kind", "generator") == "generator" else 0)

    def awards(self, direction, t):
        """Return `[(product's row, award held while on), ...]`."""
        return [
            (product, self.online[name, t])
            for name, product in self.market.products.items()
            if product["direction"] == direction and (name, t) in self.online
        ]

    def reserve(self, direction, t):
        return total(award for _, award in self.awards(direction, t))

    def reserve_against_ramp(self, direction, t):
        return total(product.get("ramp_share", 0) * award for product, award in self.awards(direction, t))

    def set_initial_state(self):
        """Fill interval 0 of `on` and `output` with what is known of them."""
        mw, self.initial_h = self.row.get("initial_mw"), self.row.get("initial_status_h")
        if self.initial_h is None and mw is not None:
            self.initial_h = inf if mw > 0 else -inf
        if self.initial_h is None:
            return
        self.on[0] = Linear(constant=int(self.initial_h > 0 or not self.has_status))
        if self.initial_h < 0:
            self.output[0] = Linear()
        elif mw is not None:
            self.output[0] = Linear(constant=mw)

    def add_status(self, t):
        if not self.has_status:
            self.on[t] = Linear(constant=1)
            return
        self.on[t] = self.market.program.binary(("on", self.name, t))
        if (status := self.available("status", t)) is not None:
            self.require("fixed on" if status else "fixed off", t, self.on[t] == int(status))
        elif self.row.get("must_run"):
            self.require("must run", t, self.on[t] == 1)

    def add_energy(self, t):
        market, min_mw = self.market, self.available("min_mw", t, 0)
        blocks = rows.offer(market.case, self.name, "energy", t)
        if "min_load_cost" in self.row:
            above = [(end - min_mw, price) for end, price in blocks if end > min_mw]
            mw, cost = market.program.steps(("energy", self.name, t), above)
            mw += min_mw * self.on[t]
            market.cost += market.hours * self.row["min_load_cost"] * self.on[t]
        else:
            mw, cost = market.program.steps(("energy", self.name, t), blocks)
        market.cost += market.hours * self.sign * cost
        market.energy[self.name, t] = self.sign * mw
        self.output[t] = mw
        self.require("minimum", t, mw >= min_mw * self.on[t])
        self.require("maximum", t, mw <= self.max_mw(t) * self.on[t])

    def max_mw(self, t):
        blocks = rows.offer(self.market.case, self.name, "energy", t)
        return self.available("max_mw", t, blocks[-1][0] if blocks else 0)

    def min_mw(self, t):
        return self.available("min_mw", t, 0)

    def add_energy_limits(self):
        market = self.market
        for number, row in enumerate(rows.select(market.case, "energy_limits", resource=self.name)):
            window = range(row.get("first", 1), row.get("last", market.intervals[-1]) + 1)
            mwh = market.hours * total(self.output[t] for t in window)
            if "min_mwh" in row:
                self.require("minimum energy", number, mwh >= row["min_mwh"])
            if "max_mwh" in row:
                self.require("maximum energy", number, mwh <= row["max_mwh"])

    def add_awards(self, t):
        market, offline = self.market, []
        for name, product in market.products.items():
            if blocks := rows.offer(market.case, self.name, name, t):
                mw, cost = market.program.steps(("award", self.name, name, t), blocks)
                market.award[self.name, name, t] = self.online[name, t] = mw
                market.cost += market.hours * cost
                if self.is_offline_eligible(name, product, t):
                    part = market.program.variable(("offline award", self.name, name, t))
                    self.online[name, t] = market.program.variable(("online award", self.name, name, t))
                    self.require("award is online or offline", (name, t), mw == self.online[name, t] + part)
                    offline.append((product.get("minutes", inf), part))
        if offline:
            self.add_offline_reserve(offline, t)

    def is_offline_eligible(self, name, product, t):
        return (
            product["direction"] == "up"
            and product.get("offline", name == "non_spin")
            and self.has_status
            and self.available("status", t) is None
            and "start_minutes" in self.row
            and self.row["start_minutes"] <= product.get("minutes", inf)
        )

    def add_offline_reserve(self, awards, t):
        """`awards` is `[(minutes to deliver, award), ...]`."""
        hours, down_h = self.market.hours, self.row.get("min_down_h", 0)
        held = total(award for _, award in awards)
        self.require("offline reserve only while off", t, held <= BIG_M * (1 - self.on[t]))
        for earlier in self.on:
            if earlier < t and (t - 1 - earlier) * hours + TOLERANCE_H < down_h:
                self.require("offline reserve after minimum down", (earlier, t), held <= BIG_M * (1 - self.on[earlier]))
        if (self.initial_h or 0) < 0 and -self.initial_h + (t - 1) * hours + TOLERANCE_H < down_h:
            self.require("offline reserve after initial minimum down", t, held <= 0)
        self.require("offline capacity", t, held <= self.max_mw(t))
        for minutes in sorted({minutes for minutes, _ in awards}):
            if max(minutes, self.rate["up"]) < inf:
                due = total(award for within, award in awards if within <= minutes)
                reach = self.min_mw(t) + self.rate["up"] * (minutes - self.row["start_minutes"])
                self.require("offline delivery", (minutes, t), due <= reach)

    def add_reserve(self, t):
        who = "storage" if self.row.get("kind") == "storage" else "supplier" if self.sign > 0 else "consumer"
        offline = BIG_M * (1 - self.on[t])
        room = {
            self.raising: self.max_mw(t) - self.output[t],
            self.lowering: self.output[t] - self.min_mw(t),
        }
        for direction in ("up", "down"):
            if not (awards := self.awards(direction, t)):
                continue
            held = self.reserve(direction, t)
            self.require("reserve only online", (direction, t), held <= BIG_M * self.on[t])
            self.require(f"{who}'s capacity {direction}", t, held <= room[direction] + offline)
            if self.rate[direction] < inf:
                for minutes in sorted({product["minutes"] for product, _ in awards if "minutes" in product}):
                    due = total(award for product, award in awards if product.get("minutes", inf) <= minutes)
                    self.require(f"{who}'s delivery {direction}", (minutes, t), due <= self.rate[direction] * minutes)

    def add_ramps(self, t):
        """Limit the move into `t` if the resource is on at both ends. Awards are those of `t`."""
        if t - 1 not in self.output:
            return
        not_both_on = BIG_M * (2 - self.on[t - 1] - self.on[t])
        rise = self.output[t] - self.output[t - 1]
        for rule, direction, move in ("ramp up", self.raising, rise), ("ramp down", self.lowering, -1 * rise):
            if self.rate[direction] < inf:
                used = move + self.reserve_against_ramp(direction, t)
                limit = self.rate[direction] * self.market.minutes
                self.require(rule if t > 1 else f"initial {rule}", t, used <= limit + not_both_on)

    def add_minimum_times(self, t):
        hours, on = self.market.hours, self.on
        up_h, down_h = self.row.get("min_up_h", 0), self.row.get("min_down_h", 0)
        for later in self.market.intervals:
            if t < later < t + ceil(up_h / hours - TOLERANCE_H):
                self.require("minimum up", (t, later), on[later] >= on[t] - on[t - 1])
            if t < later < t + ceil(down_h / hours - TOLERANCE_H):
                self.require("minimum down", (t, later), 1 - on[later] >= on[t - 1] - on[t])
        if self.initial_h is not None:
            so_far = abs(self.initial_h) + (t - 1) * hours + TOLERANCE_H
            if self.initial_h > 0 and so_far < up_h:
                self.require("initial minimum up", t, on[t] == 1)
            if self.initial_h < 0 and so_far < down_h:
                self.require("initial minimum down", t, on[t] == 0)

    def add_startup_cost(self, t):
        """Charge at least each tier's cost unless the unit ran too recently for it.

        A unit that is off in a free first interval has been off for ever.
        """
        market = self.market
        paid = market.program.variable(("start-up cost", self.name, t))
        market.cost += paid
        tiers = self.tiers or [(0, self.row.get("startup_cost", 0))]
        self.require("start-up cost", t, paid >= tiers[0][1] * (self.on[t] - self.on[t - 1]))
        off_before = inf if self.initial_h is None else max(-self.initial_h, 0)
        for offline_h, cost in tiers[1:]:
            if off_before + (t - 1) * market.hours + TOLERANCE_H >= offline_h:
                recent = [s for s in self.on if s < t and (t - 1 - s) * market.hours + TOLERANCE_H < offline_h]
                cold = self.on[t] - total(self.on[s] for s in recent)
                self.require("colder start", (offline_h, t), paid >= cost * cold)

    def add_shutdown_cost(self, t):
        if "shutdown_cost" in self.row:
            stop = self.market.program.variable(("stop", self.name, t))
            self.market.cost += self.row["shutdown_cost"] * stop
            self.require("shut-down cost", t, stop >= self.on[t - 1] - self.on[t])

    def ramp_limits_startup_or_shutdown(self, column, direction):
        holds = column not in self.row or rows.setting(self.market.case, "ramping.holds_at_switch", False)
        return holds and self.rate[direction] < inf

    def add_startup_cap(self, t):
        no_start = BIG_M * (1 - self.on[t] + self.on[t - 1])
        if "startup_mw" in self.row:
            used = self.output[t] + self.reserve(self.raising, t)
            self.require("start-up cap", t, used <= self.row["startup_mw"] + no_start)
        if self.ramp_limits_startup_or_shutdown("startup_mw", self.raising):
            cap = self.available("min_mw", t, 0) + self.rate[self.raising] * self.market.minutes
            used = self.output[t] + self.reserve_against_ramp(self.raising, t)
            self.require("start-up ramp", t, used <= cap + no_start)

    def add_shutdown_cap(self, t):
        """Cap `t - 1` if the unit is off in `t`. The move is into `t`, where it holds no award to count against it."""
        if t - 1 not in self.output:
            return
        no_stop = BIG_M * (1 - self.on[t - 1] + self.on[t])
        when = "" if t > 1 else "initial "
        if "shutdown_mw" in self.row:
            used = self.output[t - 1] + self.reserve(self.raising, t - 1)
            self.require(f"{when}shut-down cap", t, used <= self.row["shutdown_mw"] + no_stop)
        if self.ramp_limits_startup_or_shutdown("shutdown_mw", self.lowering):
            cap = self.available("min_mw", t - 1, 0) + self.rate[self.lowering] * self.market.minutes
            self.require(f"{when}shut-down ramp", t, self.output[t - 1] <= cap + no_stop)


class Storage(Resource):
    """A supplier whose `output` is negative while it charges. `soc` is the MWh at the end of each interval.

    Cyclic storage with no `initial_mwh` has a free initial state of charge.
    """

    def __init__(self, market, row):
        if row.get("cyclic") and "initial_mwh" not in row:
            self.soc = {0: market.program.variable(("stored", row["resource"], 0))}
        else:
            self.soc = {0: Linear(constant=row.get("initial_mwh", row.get("min_mwh", 0)))}
        super().__init__(market, row)
        end = self.soc[market.intervals[-1]]
        if "final_min_mwh" in row:
            self.require("minimum final SOC", (), end >= row["final_min_mwh"])
        if "final_max_mwh" in row:
            self.require("maximum final SOC", (), end <= row["final_max_mwh"])
        if row.get("cyclic"):
            self.require("cyclic", (), end == self.soc[0])

    def set_initial_state(self):
        self.on[0] = Linear(constant=1)
        if "initial_mw" in self.row:
            self.output[0] = Linear(constant=self.row["initial_mw"])

    def min_mw(self, t):
        return -self.available("max_charge_mw", t, self.max_mw(t))

    def one_way(self, way, product, max_mw, t):
        """Return the MW charged or discharged, their price an hour, and whether it goes that way."""
        program = self.market.program
        mw, cost = program.steps((way, self.name, t), rows.offer(self.market.case, self.name, product, t) or [(inf, 0)])
        going = program.binary((way, self.name, t))
        self.require(f"maximum {way}", t, mw <= max_mw * going)
        if min_mw := self.available(f"min_{way}_mw", t):
            self.require(f"minimum {way}", t, mw >= min_mw * going)
        return mw, cost, going

    def add_energy(self, t):
        market, hours = self.market, self.market.hours
        discharge, cost, discharging = self.one_way("discharge", "energy", self.max_mw(t), t)
        charge, value, charging = self.one_way("charge", "charge", -self.min_mw(t), t)
        self.require("never both at once", t, charging + discharging <= 1)
        market.cost += hours * (cost - value)
        market.energy[self.name, t] = self.output[t] = discharge - charge

        inflow = self.available("inflow_mw", t, 0)
        gain = (
            charge * self.available("charge_efficiency", t, 1)
            - discharge * (1 / self.available("discharge_efficiency", t, 1))
            + inflow
            - market.program.variable(("spill", self.name, t), 0, inflow)
        )
        kept = (1 - self.available("self_discharge_per_h", t, 0)) ** hours
        soc = self.soc[t] = market.program.variable(("stored", self.name, t), -inf, inf)
        self.require("SOC balance", t, soc == kept * self.soc[t - 1] + hours * gain)
        self.require("minimum SOC", t, soc >= self.available("min_mwh", t, 0))
        self.require("maximum SOC", t, soc <= self.available("energy_mwh", t))

    def add_reserve(self, t):
        super().add_reserve(t)
        soc = self.soc[t]
        behind = {
            "up": (soc - self.available("min_mwh", t, 0)) * self.available("discharge_efficiency", t, 1),
            "down": (self.available("energy_mwh", t) - soc) * (1 / self.available("charge_efficiency", t, 1)),
        }
        for direction, mwh in behind.items():
            if awards := self.awards(direction, t):
                called = total(product.get("sustain_minutes", 60) / 60 * award for product, award in awards)
                self.require(f"energy behind reserve {direction}", t, called <= mwh)
