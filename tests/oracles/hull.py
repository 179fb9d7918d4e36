"""Self-scheduling and convex hull optima by enumeration, on two buses with spinning reserve.

No mkt code solves them.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import linprog

from small import case, line, offer, unit

T = 3
BUSES = ("west", "east")


@dataclass(frozen=True)
class Unit:
    name: str
    bus: str
    min_mw: float
    max_mw: float
    price: float
    min_load_cost: float
    startup_cost: float
    min_up: int
    ramp: float | None
    spin_mw: float

    def statuses(self):
        """Yield the feasible commitments. The unit starts off, and a run lasts `min_up` or until the horizon ends."""
        for on in itertools.product((0, 1), repeat=T):
            if all(all(on[t : t + self.min_up]) for t in range(T) if on[t] and not (t and on[t - 1])):
                yield on

    def fixed_cost(self, on):
        starts = sum(on[t] and not (t and on[t - 1]) for t in range(T))
        return starts * self.startup_cost + sum(on) * (self.min_load_cost - self.price * self.min_mw)

    def limits(self, on):
        """Return A and b of A x <= b, where x is the energy of each interval and then the spin."""
        energy, spin, on = np.eye(T, 2 * T), np.eye(T, 2 * T, T), np.array(on)
        rows = [
            (-energy, -self.min_mw * on),
            (energy + spin, self.max_mw * on),
            (spin, self.spin_mw * on),
            (-spin, 0 * on),
        ]
        if self.ramp:
            change, was_on = energy - np.eye(T, 2 * T, -1) * (np.arange(2 * T) < T), np.append(0, on[:-1])
            rows += [(change, self.ramp + self.min_mw * (1 - was_on)), (-change, self.ramp + self.min_mw * (1 - on))]
        return np.vstack([a for a, _ in rows]), np.concatenate([b for _, b in rows])

    def costs(self):
        return np.repeat([self.price, 1.0], T)

    def best_profit(self, energy_price, spin_price):
        net = self.costs() - np.append(energy_price, spin_price)
        return max(
            -linprog(net, *self.limits(on), bounds=(None, None)).fun - self.fixed_cost(on) for on in self.statuses()
        )


@dataclass(frozen=True)
class System:
    units: list
    demand: dict
    line_mw: float
    spin_mw: float

    @classmethod
    def seeded(cls, seed, *, plain=False):
        """Return a random system. A `plain` system has no congestion and no reserve."""
        rng = np.random.default_rng(seed)
        units = []
        for k in range(5):
            min_mw, price, slow = rng.integers(10, 40), rng.integers(15, 60), k % 2
            units.append(
                Unit(
                    *(f"g{k}", BUSES[k // 3], min_mw, min_mw + rng.integers(20, 60), price),
                    *(min_mw * price + rng.integers(0, 400), rng.integers(0, 900), rng.integers(1, 3)),
                    *(rng.integers(2, 5) * 6.0 if slow else None, 0 if slow or plain else 25),
                )
            )
        units += [
            Unit(f"last_{bus}", bus, 0, 200, 150 + k, 0, 0, 1, None, 0 if plain else 30) for k, bus in enumerate(BUSES)
        ]
        demand = {bus: rng.uniform(20, 95, T).round(1) for bus in BUSES}
        return cls(units, demand, 1000 if plain else rng.integers(10, 30), 0 if plain else rng.integers(20, 50))

    def case(self):
        units = [
            unit(
                *(one.name, (one.max_mw, one.price)),
                **{"bus": one.bus, "min_mw": one.min_mw, "initial_status_h": -9, "startup_cost": one.startup_cost},
                **{"min_load_cost": one.min_load_cost, "min_up_h": one.min_up if one.min_mw else 0},
                **dict.fromkeys(("ramp_up_mw_per_min", "ramp_down_mw_per_min"), one.ramp and one.ramp / 60),
            )
            for one in self.units
        ]
        return case(
            units,
            {bus: list(mw) for bus, mw in self.demand.items()},
            [offer(one.name, "spin", one.spin_mw, 1) for one in self.units if one.spin_mw],
            branches=[line("tie", *BUSES, self.line_mw)],
            requirements=[{"product": "spin", "mw": self.spin_mw}] if self.spin_mw else [],
        )

    def hull(self):
        """Return the optimum over each unit's convex hull, by the disjunctive formulation (Balas, 1979)."""
        blocks, cost, into_rows = [], [], []
        for k, one in enumerate(self.units):
            for on in one.statuses():
                a, b = one.limits(on)
                blocks.append(np.column_stack([a, -b]))
                cost += [*one.costs(), one.fixed_cost(on)]
                use = np.zeros((3 * T + len(self.units), 2 * T + 1))
                use[np.arange(T) + T * BUSES.index(one.bus), np.arange(T)] = 1
                use[np.arange(T) + 2 * T, np.arange(T) + T] = use[3 * T + k, -1] = 1
                into_rows.append(use)
        # The last columns are the flows eastward, and the spin beyond its requirement.
        others = np.zeros((3 * T + len(self.units), 2 * T))
        others[: 3 * T] = np.kron([[-1, 0], [1, 0], [0, -1]], np.eye(T))
        own = scipy.linalg.block_diag(*blocks)
        return linprog(
            [*cost, *[0] * 2 * T],
            np.pad(own, ((0, 0), (0, 2 * T))),
            np.zeros(len(own)),
            np.hstack([*into_rows, others]),
            [*self.demand["west"], *self.demand["east"], *[self.spin_mw] * T, *[1] * len(self.units)],
            [(0, None)] * len(cost) + [(-self.line_mw, self.line_mw)] * T + [(0, None)] * T,
        ).fun
