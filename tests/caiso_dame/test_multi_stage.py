"""Multi-stage generators, against an enumeration of every sequence of configurations."""

import math
import random
from collections import Counter
from itertools import pairwise, permutations, product

from caiso_cases import HOURLY, column_where, ramp_rates, solve, transition, with_backstop, zero_price_offers
from small import lmp, mw, near, unit

HOURS = 6
RANGES = {"low": (20, 50), "mid": (60, 100), "high": (110, 160)}
STATES = (None, *RANGES)
BACKSTOP = 60
LIMITS = ("matrix", "minutes", "most_per_day", "configuration times", "plant times")


class Plant:
    """A seeded plant on an island of its own, with an expensive supplier and a load that bids 0."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.name = f"p{seed}"
        self.demand = [draw.uniform(1, 170) if draw.random() < 0.75 else 2 for _ in range(HOURS)]
        self.price = {state: draw.uniform(15, 30) for state in RANGES}
        self.min_load_cost = {state: low * draw.uniform(20, 35) for state, (low, _) in RANGES.items()}
        self.times = {state: (draw.choice([1, 1, 2]), draw.choice([1, 1, 3])) for state in RANGES}
        self.plant_times = draw.choice([1, 3, 4]), draw.choice([1, 2, 3])
        self.initial, self.initial_hours = draw.choice(STATES), draw.choice([1, 2])
        ladder = {pair for step in pairwise(STATES) for pair in (step, step[::-1])}
        self.matrix = {
            pair: {
                "cost": draw.uniform(0, 400),
                "minutes": draw.choice([0, 0, 45, 90]),
                "most_per_day": draw.choice([None, 1, 1]),
            }
            for pair in permutations(STATES, 2)
            if pair in ladder or draw.random() < 0.5
        }
        hourly = [{state: self.dispatch(state, demand)[2] for state in STATES} for demand in self.demand]
        self.costs = {
            states: sum(costs[state] for costs, state in zip(hourly, states, strict=True))
            + sum(self.matrix[pair]["cost"] for pair in pairwise((self.initial, *states)) if pair in self.matrix)
            for states in product(STATES, repeat=HOURS)
        }
        self.ranked = sorted(self.costs, key=self.costs.get)

    def dispatch(self, state, demand):
        """Return the plant's MW, the price and the cost of an hour, by merit order."""
        if state is None:
            return 0, BACKSTOP, BACKSTOP * demand
        low, high = RANGES[state]
        output = min(max(demand, low), high)
        price = 0 if demand < low else BACKSTOP if demand > high else self.price[state]
        return (
            output,
            price,
            self.min_load_cost[state] + self.price[state] * (output - low) + BACKSTOP * max(demand - high, 0),
        )

    def violations(self, states):
        """Yield each limit that a sequence breaks. Before its initial state, a plant had long been in another."""
        past = [self.initial] * self.initial_hours
        made = Counter()
        for state in states:
            if state != past[-1]:
                yield from self.transition_violations(past, state, made)
            past.append(state)

    def transition_violations(self, past, state, made):
        was = past[-1]
        made[was, state] += 1
        if (move := self.matrix.get((was, state))) is None:
            yield "matrix"
            return

        def hours(holds):
            return next((n for n, earlier in enumerate(reversed(past)) if not holds(earlier)), len(past))

        if hours(lambda earlier: earlier == was) < math.ceil(move["minutes"] / 60):
            yield "minutes"
        if made[was, state] > (move["most_per_day"] or HOURS):
            yield "most_per_day"
        if was and hours(lambda earlier: earlier == was) < self.times[was][0]:
            yield "configuration times"
        if state in past and state and hours(lambda earlier: earlier != state) < self.times[state][1]:
            yield "configuration times"
        if state is None and hours(bool) < self.plant_times[0]:
            yield "plant times"
        if was is None and hours(lambda earlier: earlier is None) < self.plant_times[1]:
            yield "plant times"

    def best(self, ignoring=None):
        return next(states for states in self.ranked if all(limit == ignoring for limit in self.violations(states)))

    def label(self, state):
        return state and f"{self.name}_{state}"

    def units(self):
        for state, (low, high) in RANGES.items():
            yield unit(
                self.label(state),
                (high, self.price[state]),
                bus=self.name,
                plant=self.name,
                min_mw=low,
                min_load_cost=self.min_load_cost[state],
                min_up_h=self.times[state][0],
                min_down_h=self.times[state][1],
                initial_status_h=self.initial_hours if state == self.initial else -99,
            )
        yield unit(self.label("backstop"), (500, BACKSTOP), bus=self.name)
        yield unit(self.label("sink"), (500, 0), bus=self.name, kind="load")

    def row(self):
        hours = self.initial_hours if self.initial else -self.initial_hours
        up, down = self.plant_times
        return {"plant": self.name, "min_up_h": up, "min_down_h": down, "initial_status_h": hours}

    def transitions(self):
        return [transition(*map(self.label, pair), self.name, **move) for pair, move in self.matrix.items()]


def test_multi_stage_commitment_matches_enumeration():
    plants = [Plant(seed) for seed in (1, 3, 5, 7, 11, 20, 22, 23)]
    assert [limit for limit in LIMITS if all(plant.best(ignoring=limit) == plant.best() for plant in plants)] == []
    result = solve(
        "multi_stage",
        [row for plant in plants for row in plant.units()],
        {plant.name: plant.demand for plant in plants},
        settings=HOURLY,
        caiso_plants=[plant.row() for plant in plants],
        caiso_transitions=[row for plant in plants for row in plant.transitions()],
    )
    for plant in plants:
        found = column_where(result, "caiso_stages", "configuration", plant=plant.name)
        assert [name if isinstance(name, str) else None for name in found] == list(map(plant.label, plant.best()))
        outputs, prices, _ = zip(*map(plant.dispatch, plant.best(), plant.demand), strict=True)
        assert column_where(result, "caiso_stages", "mw", plant=plant.name) == near(list(outputs))
        assert lmp(result, plant.name) == near(list(prices))
    assert result.summary["cost"] == near(sum(plant.costs[plant.best()] for plant in plants), 1e-4)


def test_a_transition_is_hourly_excludes_awards_and_crosses_the_gap_between_ranges():
    units = [
        unit(
            "one",
            (100, 10),
            plant="plant",
            min_mw=50,
            max_mw=120,
            initial_mw=100,
            initial_status_h=0.25,
            **ramp_rates(2),
        ),
        unit("two", (300, 10), plant="plant", min_mw=150, **ramp_rates(4)),
    ]
    result = solve(
        "multi_stage hourly_commitment",
        **with_backstop(units, zero_price_offers("one", spin=20), 8, spin=5),
        caiso_plants=[{"plant": "plant"}],
        caiso_transitions=[transition(None, "one"), transition("one", "two", cost=100, minutes=30)],
    )
    # 15 minutes in `one` are too few at first, so it waits for interval 5, and gives no spin in the 30 before.
    assert column_where(result, "caiso_stages", "configuration") == ["one"] * 4 + ["two"] * 4
    assert column_where(result, "caiso_stages", "transition_cost") == near([0, 0, 0, 0, 100, 0, 0, 0])
    assert mw(result, "one", "spin") == near([20, 20] + [0] * 6)
    # From 100 MW it crosses the 150 - 120 between the ranges, and ramps 60 in each interval.
    assert mw(result, "two") == near([0] * 4 + [190, 250, 300, 300])
    assert lmp(result) == near([50] * 8)


def test_lost_opportunity_cost_and_uplift_are_computed_for_the_whole_plant():
    units = [
        unit("one", (100, 10), plant="plant", min_mw=50, initial_mw=100, initial_status_h=5),
        unit("two", (300, 10), plant="plant", min_mw=250),
        unit("expensive", (500, 50)),
    ]
    tables = {"caiso_plants": [{"plant": "plant"}], "caiso_transitions": [transition("one", "two", cost=700)]}
    # Demand is below the minimum of `two`. Self-scheduled, the plant would move there and earn 40 on 200 MW more.
    result = solve("multi_stage", units, [200], settings=HOURLY, **tables)
    assert column_where(result, "settlement", "lost_opportunity") == near([200 * 40 - 700, 0, 0])
    assert column_where(result, "settlement", "resource", group="one") == ["one", "two"]
    # With more demand the plant moves and sets an LMP of 10, so the transition cost is paid as uplift.
    result = solve("multi_stage", units, [280], settings=HOURLY, **tables)
    assert column_where(result, "settlement", "make_whole") == near([700, 0, 0])
