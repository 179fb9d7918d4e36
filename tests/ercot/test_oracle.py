"""The ERCOT pack against an independent transcription of the rulebook, on random networks."""

import random

import pytest

import mkt
from oracles import ercot

SEEDS = range(34)
LOW = {"ercot.offer_cap": "low"}
OTHER_CAPS = {"ercot.high_offer_cap": 9000, "ercot.low_offer_cap": 3000}
# The first seeds have cheap offers and ample lines, so that each lands on a chosen step of 4.3.
PLAIN_SHORTAGES = [
    *((mw, {}) for mw in (0, 5, 10, 20, 30, 40, 60, 110)),
    (110, OTHER_CAPS),
    (40, LOW),
    (60, LOW | OTHER_CAPS),
]


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-4)


def random_network(rng, buses):
    ends = [(bus, rng.choice(buses[:number])) for number, bus in enumerate(buses) if number]
    ends += [rng.sample(buses, 2) for _ in range(rng.randint(1, 3))]
    tightest = rng.choice([3, 10, 30])
    branches = []
    for number, pair in enumerate(ends):
        start, end = rng.sample(pair, 2)
        row = {"branch": f"line{number}", "from_bus": start, "to_bus": end, "reactance": rng.uniform(0.03, 0.3)}
        if rng.random() < 0.7:
            row["limit_mw"] = rng.uniform(tightest, 3 * tightest + 20)
        if rng.random() < 0.2:
            row["tap"] = rng.uniform(0.9, 1.1)
        if rng.random() < 0.15:
            row["shift_deg"] = rng.uniform(-3, 3)
        branches.append(row)
    return branches


def random_case(seed):
    """Return a case with no two numbers alike, so that its dispatch and prices are unique."""
    rng = random.Random(seed)
    settings = {"time.minutes": rng.choice([5, 15, 60]), "time.intervals": 1}
    plain = seed < len(PLAIN_SHORTAGES)
    short_mw, caps = PLAIN_SHORTAGES[seed] if plain else (rng.uniform(0, 110), rng.choice([{}, {}, LOW, OTHER_CAPS]))
    settings |= caps
    buses = [f"bus{number}" for number in range(rng.randint(3, 6))]
    resources, offers = [], []
    for number in range(rng.randint(4, 7)):
        name, most = f"unit{number}", rng.uniform(40, 140)
        least = rng.choice([0, rng.uniform(0.2, 0.6) * most])
        resources.append(
            {"resource": name, "bus": rng.choice(buses), "min_mw": least, "max_mw": most, "must_run": True}
        )
        ends = [*sorted(rng.uniform(5, most) for _ in range(rng.randint(0, 2))), most + rng.choice([0, 10])]
        prices = sorted(rng.uniform(-30, 120) if plain or rng.random() < 0.85 else rng.uniform(200, 1900) for _ in ends)
        offers += [{"resource": name, "up_to_mw": mw, "price": price} for mw, price in zip(ends, prices, strict=True)]

    least, most = (sum(row[column] for row in resources) for column in ("min_mw", "max_mw"))
    if plain or seed % 4 == 2:
        load = most + short_mw + rng.uniform(1, 4)
    elif seed % 4 == 1:
        load = max(least, 20) * rng.uniform(0.5, 0.9)
    else:
        load = least + (most - least) * rng.uniform(0.3, 0.9)
    weights = {bus: rng.uniform(1, 4) for bus in rng.sample(buses, rng.randint(2, len(buses)))}
    branches = random_network(rng, buses)
    if plain:
        branches = [row | {"limit_mw": 500 + row["limit_mw"]} if "limit_mw" in row else row for row in branches]
    return {
        "settings": settings,
        "buses": [{"bus": bus, "kv": rng.choice([69, 138, 345])} for bus in buses],
        "branches": branches,
        "resources": resources,
        "offers": offers,
        "demand": [{"bus": bus, "mw": load * weight / sum(weights.values())} for bus, weight in weights.items()],
    }


def column(result, table, key, name):
    frame = result.table(table)
    return dict(zip(frame[key], frame[name], strict=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_dispatch_and_prices_match(seed):
    case = random_case(seed)
    expected = ercot.dispatch(case)

    result = mkt.solve(mkt.Case.from_tables(**case), plugins=["ercot"], gap=0)

    assert column(result, "schedule", "resource", "mw") == close(expected.base_points)
    assert column(result, "prices", "bus", "energy") == close(dict.fromkeys(expected.lmps, expected.system_lambda))
    assert column(result, "prices", "bus", "lmp") == close(expected.lmps)
    assert column(result, "flows", "branch", "mw") == close(expected.flows)
    assert column(result, "flows", "branch", "shadow_price") == close(expected.shadow_prices)
    assert result.summary["cost"] == close(expected.cost)
    assert result.summary["penalty_cost"] == close(expected.penalty_cost)


def test_seeds_reach_every_cap_and_step():
    runs = [ercot.dispatch(random_case(seed)) for seed in SEEDS]
    capped = [run for run in runs if close(ercot.BASE_CASE_CAP) in run.shadow_prices.values()]
    relieved = [run for run in runs if any(1 < price < ercot.BASE_CASE_CAP - 1 for price in run.shadow_prices.values())]
    short = [run for run in runs if run.under_generation > 1e-6]
    long = [run for run in runs if run.over_generation > 1e-6]

    assert len(capped) >= 8
    assert len(relieved) >= 8
    assert len(short) >= 12
    assert len(long) >= 4
    assert sum(run in capped for run in short) >= 4
    assert any(run in capped for run in long)
    assert any(max(run.lmps.values()) > 5001 for run in capped)
    steps = {250, 300, 400, 500, 1000, 2250, 4500, 5001, 9001, 2001, 3001, -250}
    assert steps <= {round(run.system_lambda, 6) for run in runs}


def one_bus(load, settings=None, **unit):
    return {
        "settings": settings or {},
        "resources": [{"resource": "A", **unit}],
        "offers": [{"resource": "A", "up_to_mw": 100, "price": 20}],
        "demand": [{"mw": load}],
    }


@pytest.mark.parametrize(
    ("case", "system_lambda", "penalty_cost"),
    [
        (one_bus(135), 1000, 16_750),
        (one_bus(220), 5001, 369_270),
        (one_bus(220, {"ercot.offer_cap": "low"}), 2001, 181_830),
        (one_bus(40, min_mw=50), -250, 2500),
    ],
)
def test_oracle_follows_the_power_balance_curve(case, system_lambda, penalty_cost):
    run = ercot.dispatch(case)
    assert (run.system_lambda, run.penalty_cost) == close((system_lambda, penalty_cost))


def test_oracle_weighs_a_violated_line_against_shortage():
    """Appendix 1: at a shift factor of 0.5 the unit costs 50 + 2625.50, which lies between two steps of 4.3."""
    run = ercot.dispatch(
        {
            "branches": [{"branch": "line", "from_bus": "west", "to_bus": "east", "reactance": 0.1, "limit_mw": 1}],
            "resources": [{"resource": "A", "bus": "west"}],
            "offers": [{"resource": "A", "up_to_mw": 100, "price": 50}],
            "demand": [{"bus": "west", "mw": 40}, {"bus": "east", "mw": 40}],
        }
    )
    assert (run.base_points["A"], run.under_generation, run.flows["line"]) == close((30, 50, 15))
    assert (run.system_lambda, run.lmps["west"], run.shadow_prices["line"]) == close((2675.5, 50, 5251))


def test_oracle_contingency_caps():
    assert [ercot.contingency_cap(kv) for kv in (69, 100, 138, 200, 345)] == [2800, 3500, 3500, 3500, 4500]
