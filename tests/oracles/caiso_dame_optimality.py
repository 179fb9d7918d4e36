"""Solve one run, and tell which schedules and prices are optimal in it."""

from functools import cached_property
from random import Random

from oracles.lp import Linear, Program, Row, total
from oracles.sg_mce_optima import among_optima

ZERO = 1e-6
PERTURBATION_MW = 1e-4  # MW: well above the solver's tolerance, and too little to reach another block.
ROUNDING = 1e-5  # MW by which a reported quantity may be off
PRICE_MARGIN = 2e-3


class Run:
    """`best` is the optimum with the `statuses` given, or None if there is none."""

    def __init__(self, market, statuses=None):
        self.market, self.program, self.given = market, market.program, statuses or {}
        self.best = self.solve()

    def solve(self, bounds=None, without=None):
        return self.program.minimise(self.market.cost, self.given | (bounds or {}), without)

    def integers(self, solution):
        return {name: (round(solution.values[name]),) * 2 for name in self.program.binaries}

    @cached_property
    def statuses(self):
        return {name: bounds for name, bounds in self.integers(self.best).items() if name[0] == "on"}

    @cached_property
    def relaxations(self):
        return {key: mw for key, slack in self.market.slack.items() if (mw := self.best.value(slack)) > ZERO}

    def mw(self, resource, product="energy"):
        return [self.best.values.get(("mw", resource, product, t), 0) for t in self.market.intervals]

    def prices(self, solution=None):
        """The hourly value of each perturbation, from a solution's duals."""
        duals, worth = (solution or self.best).duals, dict.fromkeys(self.market.perturbations, 0.0)
        for name, row in self.program.rows.items():
            for variable, coefficient in row.left.terms.items() if duals[name] else ():
                if variable[0] == "perturbation":
                    worth[variable[1:]] += duals[name] * coefficient / self.market.hours
        return worth

    def perturbed(self, direction):
        """The optimum with the same integers, and a small step of each perturbation in `direction`."""
        perturbations = {("perturbation", *key): (PERTURBATION_MW * share,) * 2 for key, share in direction.items()}
        return self.solve(self.integers(self.best) | perturbations)

    def price_range(self, *key):
        return sorted(self.prices(self.perturbed({key: sign}))[key] for sign in (1, -1))

    def relaxations_are_unique(self):
        rng, (face, _) = Random(0), among_optima(self.program, self.market.cost, self.integers(self.best))
        direction = total(rng.uniform(-1, 1) * slack for slack in self.market.slack.values())
        return -face.minimise(-1 * direction).objective - face.minimise(direction).objective < 1e-4

    def binds_in_lp(self, rule):
        """Whether the cost would be lower without a family of rows, with the integers fixed."""
        if not any(name[0] == rule and abs(dual) > ZERO for name, dual in self.best.duals.items()):
            return False
        return self.solve(self.integers(self.best), rule).objective < self.best.objective - 1e-3

    def binds_in_milp(self, rule):
        """Whether the cost would be lower without a family of rows, with the integers free."""
        return rule in self.program.rules() and self.solve(without=rule).objective < self.best.objective - 1e-3

    def solve_with_schedule(self, on, mw):
        """The cheapest solution with `on[resource, t]` and `mw[resource, product, t]`, or None if they break a row.

        If its cost is the least, then every quantity that is unique has the oracle's value.
        """
        bounds = {name: (on[name[1:]],) * 2 for name in self.statuses}
        for name, (low, _) in self.program.bounds.items():
            if name[0] == "mw":
                value = mw.get(name[1:], 0)
                bounds[name] = (max(low, value - ROUNDING), value + ROUNDING)
        return self.solve(bounds)

    def wrong_prices(self, solution, prices):
        """The prices that keep `prices` from being one set of optimal duals, with the integers of `solution`.

        They are such a set if nothing is gained by trading perturbations at them. A binary that the schedule leaves
        free has its constraints at both values, which allows the duals of either.
        """
        integers, both = self.integers(solution), Program()
        both.bounds, both.rows = self.program.bounds | integers, dict(self.program.rows)
        switches = {name: [] for name in integers if name[0] != "on"}
        for name, row in self.program.rows.items():
            if not row.left.terms.keys() <= integers.keys():
                for switch in row.left.terms.keys() & switches.keys():
                    flip = row.left.terms[switch] * (1 - 2 * integers[switch][0])
                    switches[switch].append((name, row.left + flip))
        for switch, flipped in switches.items():
            if all(solution.value(left) < 3 * ROUNDING for _, left in flipped):
                for name, left in flipped:
                    both.require(("flipped", switch, name), Row(left, equality=False))
        minimum, trade = both.minimise(self.market.cost).objective, Linear()
        for key, price in prices.items():
            bought, sold = (both.variable((direction, *key), 0, 1) for direction in ("bought", "sold"))
            both.bounds["perturbation", *key] = (-1, 1)
            both.require(("traded", *key), self.market.perturbations[key] == bought - sold)
            trade += (price + PRICE_MARGIN) * bought - (price - PRICE_MARGIN) * sold
        found = both.minimise(self.market.cost + self.market.hours * trade)
        if found.objective > minimum - 1e-5:
            return {}
        nearest = self.prices(found)
        return {
            key: (price, nearest[key])
            for key, price in prices.items()
            if abs(found.values["perturbation", *key]) > 0.999
        }
