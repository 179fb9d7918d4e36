"""ERCOT's day-ahead market of 2022, from Appendix 2 of the methodology. Imports nothing from mkt.

Hourly, on a connected network with some fixed demand. Offers are steps, and units have no ramps or minimum times.
"""

import random
from dataclasses import dataclass, field, replace
from math import inf

from oracles import ercot_grid as grid
from oracles import rows
from oracles.ercot import system_wide_cap
from oracles.lp import Linear, Program, total

# Table 2-1.
BALANCE_PENALTY = 5_000_000
BELOW_OFFER_CAP = {"reg_up": 0, "reg_down": 0, "spin": 0.01, "non_spin": 0.03}
BANDS = [  # Up to kV, base case, contingency.
    (10, 350_000, 300_000),
    (20, 450_000, 400_000),
    (30, 550_000, 500_000),
    (50, 650_000, 600_000),
    (100, 750_000, 700_000),
    (120, 850_000, 800_000),
    (150, 950_000, 900_000),
    (inf, 1_050_000, 1_000_000),
]


def network_penalty(constraint):
    _, base_case, contingency = next(band for band in BANDS if constraint.kv <= band[0])
    return base_case if constraint.contingency == grid.BASE else contingency


def hours(case):
    return range(1, rows.setting(case, "time.intervals", 1) + 1)


@dataclass
class Clearing:
    """Each key ends with the hour."""

    awards: dict  # By resource and product. Withdrawals are negative.
    on: dict
    obligations: dict
    shortages: dict
    violations: dict
    system_lambdas: dict
    lmps: dict
    service_prices: dict
    shadow_prices: dict
    flows: dict
    cost: float
    penalty_cost: float
    cuts: dict = field(default_factory=dict)
    unique: bool = True


class Auction:
    """One run. `perturbation(kind)` gives the MW to take off a `service` need, the `demand` or a `limit`."""

    def __init__(self, case, needs, perturbation=lambda kind: 0):
        self.case, self.program, self.cost, self.penalty_cost = case, Program(), Linear(), Linear()
        self.awards, self.on, self.obligations, self.shortages, self.violations = {}, {}, {}, {}, {}
        self.injections = {t: [] for t in hours(case)}
        self.monitored = {t: grid.constraints(case, t) for t in hours(case)}
        for t in hours(case):
            for unit in case["resources"]:
                self.add_resource(unit, t)
            for name in dict.fromkeys(row["obligation"] for row in case.get("ercot_obligations", [])):
                for row in rows.in_interval(rows.select(case, "ercot_obligations", obligation=name), t):
                    self.add_obligation(row, t)
            self.add_network(t, perturbation)
        for (product, t), mw in needs.items():
            short = self.shortages[product, t] = self.program.variable(("shortage", product, t))
            self.penalty_cost += (system_wide_cap(case) - BELOW_OFFER_CAP[product]) * short
            bought = total(self.awards[unit["resource"], product, t] for unit in case["resources"])
            self.program.require(("service", product, t), bought + short >= mw - perturbation("service"))

    def add_resource(self, unit, t):
        name, lsl = unit["resource"], unit.get("min_mw", 0)
        sign = -1 if unit.get("kind") in ("load", "virtual_demand") else 1
        curve = rows.offer(self.case, name, "energy", t)
        hsl, on = unit.get("max_mw", curve[-1][0]), 1
        if "min_load_cost" in unit:  # A three-part offer.
            on = self.on[name, t] = self.program.binary(("on", name, t))
            start = self.program.variable(("start", name, t))
            before = self.on.get((name, t - 1), int(unit["initial_status_h"] > 0))
            self.program.require(("start", name, t), start >= on - before)
            self.cost += unit["startup_cost"] * start + unit["min_load_cost"] * on
        above, offered = self.program.steps(("energy", name, t), [(mw - lsl, p) for mw, p in curve if mw > lsl])
        self.cost += sign * offered
        self.awards[name, "energy", t] = sign * (above + lsl * on)
        self.injections[t].append((rows.bus_of(unit), self.awards[name, "energy", t]))
        for product in BELOW_OFFER_CAP:
            award, offered = self.program.steps((product, name, t), rows.offer(self.case, name, product, t))
            self.awards[name, product, t] = award
            self.cost += offered
        upward = total(self.awards[name, product, t] for product in ("reg_up", "spin", "non_spin"))
        self.program.require(("HSL", name, t), above + upward <= (hsl - lsl) * on)
        self.program.require(("LSL", name, t), above >= self.awards[name, "reg_down", t])

    def add_obligation(self, row, t):
        mw = self.obligations[row["obligation"], t] = self.program.variable(("PTP", row["obligation"], t), 0, row["mw"])
        bought = mw if row.get("side", "bid") == "bid" else -1 * mw
        self.cost -= row["price"] * bought
        self.injections[t] += [(row["source"], bought), (row["sink"], -1 * bought)]

    def add_network(self, t, perturbation):
        under, over = self.program.variable(("under", t)), self.program.variable(("over", t))
        self.penalty_cost += BALANCE_PENALTY * (under + over)
        demand = sum(grid.loads(self.case, t).values()) - perturbation("demand")
        self.program.require(("balance", t), total(mw for _, mw in self.injections[t]) + under - over == demand)
        for constraint in self.monitored[t]:
            key = (*constraint.key, t)
            self.violations[key] = self.program.variable(("violation", *key))
            self.penalty_cost += network_penalty(constraint) * self.violations[key]
            flow = constraint.loop_flow + total(constraint.factors[bus] * mw for bus, mw in self.injections[t])
            self.program.require(key, flow - self.violations[key] <= constraint.limit - perturbation("limit"))

    def clear(self, on=None):
        """Solve, with the given commitment if there is one."""
        fixed = {("on", *key): (status, status) for key, status in (on or {}).items()}
        solution = self.program.minimise(self.cost + self.penalty_cost, fixed)

        def values(expressions):
            return {key: solution.value(expression) for key, expression in expressions.items()}

        lmps, flows = {}, {}
        for t, monitored in self.monitored.items():
            shadow_prices = {constraint.key: -solution.duals[*constraint.key, t] for constraint in monitored}
            prices = grid.bus_prices(rows.buses(self.case), solution.duals["balance", t], monitored, shadow_prices)
            lmps |= {(bus, t): lmp for bus, lmp in prices.items()}
            injected = [(bus, solution.value(mw)) for bus, mw in self.injections[t]]
            flows |= {(branch, t): mw for branch, mw in grid.true_flows(self.case, t, injected).items()}
        return Clearing(
            awards=values(self.awards),
            on={key: round(status) for key, status in values(self.on).items()},
            obligations=values(self.obligations),
            shortages=values(self.shortages),
            violations=values(self.violations),
            system_lambdas={t: solution.duals["balance", t] for t in self.monitored},
            lmps=lmps,
            service_prices={key: -solution.duals["service", *key] for key in self.shortages},
            shadow_prices={key: -solution.duals[key] for key in self.violations},
            flows=flows,
            cost=solution.value(self.cost),
            penalty_cost=solution.value(self.penalty_cost),
        )


def service_needs(case):
    """2.2: the plan, less what is self-arranged."""
    needs = {}
    for t in hours(case):
        for product in BELOW_OFFER_CAP:
            for row in rows.in_interval(rows.select(case, "requirements", product=product), t):
                needs[product, t] = max(row["mw"] - row.get("self_arranged_mw", 0), 0)
    return needs


def clear(case, rerun=True):
    """2.2: clear, cut each need to what was bought, and clear again.

    The first commitment is still the best after the cut, which takes the same penalty off it as off any rival.
    Prices are those of slightly smaller needs, which makes them the last MW's.
    """
    needs = service_needs(case)
    first = Auction(case, needs).clear()
    if not rerun:
        return first
    cuts = {key: mw for key, mw in first.shortages.items() if mw > 1e-6}
    needs = {key: mw - cuts.get(key, 0) for key, mw in needs.items()}
    second = Auction(case, needs).clear(first.on)
    priced = Auction(case, needs, lambda kind: 1e-3 if kind == "service" else 0).clear(first.on)
    figures = {name: getattr(priced, name) for name in ("system_lambdas", "lmps", "service_prices", "shadow_prices")}

    unique = all(mw > 0.01 for mw in needs.values())
    for sign in (1, -1):
        rng = random.Random(sign)
        sizes = {"service": (1e-3, 1e-2), "demand": (0, sign * 1e-4), "limit": (0, sign * 1e-5)}
        other = Auction(case, needs, lambda kind, rng=rng, sizes=sizes: rng.uniform(*sizes[kind])).clear(first.on)
        for name, prices in figures.items():
            unique = unique and all(abs(price - getattr(other, name)[key]) < 1e-3 for key, price in prices.items())
    return replace(second, cuts=cuts, unique=unique, **figures)
