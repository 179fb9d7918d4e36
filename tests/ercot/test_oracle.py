"""The ERCOT pack against an independent transcription of the rulebook, on random networks."""

import random
from collections import Counter
from functools import cache

import pytest

import mkt
from oracles import ercot, ercot_cases, ercot_dam, ercot_grid

# A version, and the demand over the units' first output.
REAL_TIME = [
    *(("2022", loading) for loading in (1.0, 0.2, 1.1, 1.3, 1.0, 0.3, 0.6, 1.6, 1.0, 1.2, 0.5, 2.2, 1.1, 2.2)),
    *(("2021", loading) for loading in (1.2, 0.2, 1.0, 2.3, 1.5, 1.0)),
    *(("rtc", loading) for loading in (1.0, 2.0)),
    *(("2025", loading) for loading in (1.8, 2.0)),
]
SCED_SEEDS = range(len(REAL_TIME))
DAM_SEEDS = range(10)
# Outcomes that are rare at random, by the seed whose case is redrawn until it shows them.
CAPS = {3: 4500, 5: 5251, 7: 5251, 9: 3500, 11: 2800, 19: 9251, 21: 5251, 23: 5251}
LAMBDAS = {17: 9001, 22: 11_052.01}
RARE_RULES = {
    2: "mitigation margin",
    4: "owners",
    6: "mitigated floors",
    12: "named competition",
    14: "named mitigation",
}


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-3)


@cache
def real_time(seed):
    """Return the seed's first case that shows its required outcome and has a unique answer, and that answer."""
    rng, two_steps = random.Random(seed), seed % 2 == 0
    intervals = (2 if seed % 8 == 0 else 1) if two_steps else (3 if seed % 8 == 1 else 2)
    while True:
        case = ercot_cases.real_time(rng, *REAL_TIME[seed], intervals, two_steps, many_owners=seed % 4 == 0)
        runs = ercot.dispatch(case)
        if seed in CAPS and CAPS[seed] not in caps_reached(runs):
            continue
        if seed in LAMBDAS and runs[0].system_lambda != close(LAMBDAS[seed]):
            continue
        if seed in RARE_RULES and not changes_answer(RARE_RULES[seed], case, runs):
            continue
        if all(run.unique for run in ercot.dispatch(case, check=True)):
            return case, runs


@cache
def day_ahead(seed):
    """Return the seed's first case whose prices are unique, and its clearing."""
    rng = random.Random(seed)
    while True:
        case = ercot_cases.day_ahead(rng, tightest=8 if seed % 2 else 30)
        clearing = ercot_dam.clear(case)
        if clearing.unique:
            return case, clearing


def solve_and_audit(tables, folder):
    case = mkt.Case.from_tables(**tables)
    result = mkt.solve(case, plugins=["ercot"], gap=0)
    result.save(folder)
    verdict = mkt.verify(case, folder)
    assert verdict, {check: faults for check, faults in verdict.checks.items() if faults}
    return result


def column(result, table, name, *keys):
    """Return a column by its keys and interval."""
    return {(*(row[key] for key in keys), row["interval"]): row[name] for row in result.table(table).to_dict("records")}


def assert_same(found, expected):
    """A key that one side lacks stands for 0."""
    keys = found.keys() | expected.keys()
    assert {key: found.get(key, 0) for key in keys} == close({key: expected.get(key, 0) for key in keys})


def assert_same_constraints(result, name, expected):
    """Compare a column of the network's constraints with figures by (branch, contingency, sense, interval)."""
    found, either_way = Counter(), Counter()
    for row in result.table("constraints").to_dict("records"):
        if row["constraint"] in ("branch_flow", "contingency_flow"):
            contingency = ercot_grid.BASE if row["constraint"] == "branch_flow" else row["contingency"]
            found[row["element"], contingency, row["interval"]] += abs(row[name])
    for (branch, contingency, _, t), figure in expected.items():
        either_way[branch, contingency, t] += figure
    assert_same(found, either_way)


def system_lambdas(result):
    rows = result.table("constraints").to_dict("records")
    return {row["interval"]: row["shadow_price"] for row in rows if row["constraint"] == "balance"}


def by_interval(runs, figure):
    return {
        (*(key if isinstance(key, tuple) else (key,)), t): value
        for t, run in enumerate(runs, 1)
        for key, value in getattr(run, figure).items()
    }


@pytest.mark.parametrize("seed", SCED_SEEDS)
def test_real_time_matches(seed, tmp_path):
    case, runs = real_time(seed)

    result = solve_and_audit(case, tmp_path)

    assert column(result, "schedule", "mw", "resource") == close(by_interval(runs, "base_points"))
    assert column(result, "prices", "lmp", "bus") == close(by_interval(runs, "lmps"))
    assert column(result, "flows", "mw", "branch") == close(by_interval(runs, "flows"))
    assert_same(system_lambdas(result), {t: run.system_lambda for t, run in enumerate(runs, 1)})
    assert_same_constraints(result, "shadow_price", by_interval(runs, "shadow_prices"))
    assert_same_constraints(result, "violation", by_interval(runs, "violations"))
    assert result.summary["penalty_cost"] == close(sum(run.penalty_cost for run in runs))


@pytest.mark.parametrize("seed", DAM_SEEDS)
def test_day_ahead_matches(seed, tmp_path):
    case, expected = day_ahead(seed)

    result = solve_and_audit(case, tmp_path)

    assert column(result, "commitment", "on", "resource") == expected.on
    assert_same(column(result, "schedule", "mw", "resource", "product"), expected.awards)
    assert_same(column(result, "ercot_obligation_awards", "mw", "obligation"), expected.obligations)
    assert column(result, "prices", "lmp", "bus") == close(expected.lmps)
    assert_same(column(result, "product_prices", "price", "product"), expected.service_prices)
    assert column(result, "flows", "mw", "branch") == close(expected.flows)
    assert_same(system_lambdas(result), expected.system_lambdas)
    assert_same_constraints(result, "shadow_price", expected.shadow_prices)
    assert_same_constraints(result, "violation", expected.violations)
    assert result.summary["cost"] == close(expected.cost)
    assert result.summary["penalty_cost"] == close(expected.penalty_cost)


def caps_reached(runs):
    return {round(run.shadow_prices[key]) for run in runs for key, mw in run.violations.items() if mw > 1e-6}


def test_real_time_seeds_reach_the_caps():
    seeds = [real_time(seed)[1] for seed in SCED_SEEDS]
    runs = [run for seed in seeds for run in seed]
    relieved = [
        run for run in runs if any(price > 1 and run.violations[key] < 1e-6 for key, price in run.shadow_prices.items())
    ]

    assert sum(bool(caps_reached(seed)) for seed in seeds) >= 12
    assert caps_reached(runs) >= {2800, 3500, 4500, 5251, 9251}
    assert len(relieved) >= 12
    assert sum(run.under_generation > 1e-6 and bool(caps_reached([run])) for run in runs) >= 4
    assert sum(run.over_generation > 1e-6 for run in runs) >= 3
    assert {round(run.system_lambda, 2) for run in runs} >= {-250, 2001, 4500, 5001, 9001, 7000.01, 11052.01}
    assert any(run.system_lambda > 5000 and 5000 in run.lmps.values() for run in runs)


def without(table, *columns):
    def change(case):
        return case | {table: [{key: row[key] for key in row if key not in columns} for row in case.get(table, [])]}

    return change


def with_setting(key, value):
    return lambda case: case | {"settings": case["settings"] | {key: value}}


def without_extension(case):
    """Price out what lies beyond each offer."""
    ends = {row["resource"]: row["up_to_mw"] for row in case["offers"]}
    priced_out = [
        {"resource": unit["resource"], "up_to_mw": unit["max_mw"], "price": 1e6}
        for unit in case["resources"]
        if ends.get(unit["resource"], unit["max_mw"]) < unit["max_mw"]
    ]
    return case | {"offers": case["offers"] + priced_out}


CHANGES = {
    "mitigated caps": without("resources", "mitigated_offer_cap"),
    "mitigated floors": without("resources", "mitigated_offer_floor"),
    "mitigation margin": with_setting("ercot.mitigation_margin", 0),
    "named mitigation": without("resources", "subject_to_mitigation"),
    "named competition": without("ercot_caps", "competitive"),
    "owners": without("resources", "owner"),
    "ramps up": without("resources", "ramp_up_mw_per_min"),
    "ramps down": without("resources", "ramp_down_mw_per_min"),
    "responsibilities": lambda case: case | {"ercot_responsibilities": []},
    "slopes": without("offers", "start_price"),
    "output schedules": without("availability", "output_schedule_mw"),
    "late curves": without("resources", "offer_from_mw"),
    "short curves": without_extension,
    "wind and solar": without("resources", "fuel"),
    "reliability commitments": without("resources", "reliability_commitment"),
    "cutoff": with_setting("ercot.shift_factor_cutoff", 0),
    "named caps": without("ercot_caps", "cap"),
}


def changes_answer(rule, case, runs):
    others = ercot.dispatch(CHANGES[rule](case))
    return any(by_interval(others, name) != close(by_interval(runs, name)) for name in ("base_points", "lmps"))


@pytest.mark.parametrize("rule", CHANGES)
def test_each_real_time_rule_changes_an_answer(rule):
    assert any(changes_answer(rule, *real_time(seed)) for seed in SCED_SEEDS)


def test_some_constraints_pass_the_competitive_test_and_bind():
    def binds(case, run):
        named = {row["element"] for row in case.get("ercot_caps", []) if "competitive" in row}
        return any(run.shadow_prices[key] > 1 for key in run.competitive if key[0] not in named)

    assert any(binds(case, run) for case, runs in map(real_time, SCED_SEEDS) for run in runs)


def test_day_ahead_seeds_reach_the_penalties_and_the_rerun():
    seeds = [day_ahead(seed) for seed in DAM_SEEDS]
    clearings = [clearing for _, clearing in seeds]
    cut = [(case, clearing) for case, clearing in seeds if clearing.cuts]

    assert sum(bool(caps_reached([clearing])) for clearing in clearings) >= 3
    assert len(caps_reached(clearings)) >= 5
    assert {product for clearing in clearings for product, _ in clearing.cuts} == set(ercot_cases.SERVICES)
    assert all(ercot_dam.clear(case, rerun=False).service_prices != close(run.service_prices) for case, run in cut)
    assert sum(0 in clearing.on.values() for clearing in clearings) >= 3
    assert {name for run in clearings for (name, _), mw in run.obligations.items() if mw > 1} >= {"ptp0", "ptp2"}


# The oracle itself, on cases with known answers.


def one_bus(load, settings=None, **unit):
    return {
        "settings": settings or {},
        "resources": [{"resource": "A", "max_mw": 100, **unit}],
        "offers": [{"resource": "A", "up_to_mw": 100, "price": 20}],
        "demand": [{"mw": load}],
    }


def two_buses(load, limit_mw, *units):
    """Each unit is `(bus, price, other cells)`, and is named after its bus."""
    return {
        "branches": [{"branch": "line", "from_bus": "west", "to_bus": "east", "reactance": 0.1, "limit_mw": limit_mw}],
        "resources": [{"resource": bus, "bus": bus, "max_mw": 500, **cells} for bus, _, cells in units],
        "offers": [{"resource": bus, "up_to_mw": 500, "price": price} for bus, price, _ in units],
        "demand": [{"bus": bus, "mw": mw} for bus, mw in load.items()],
    }


@pytest.mark.parametrize(
    ("case", "system_lambda", "penalty_cost"),
    [
        (one_bus(135), 1000, 16_750),
        (one_bus(220), 5001, 369_270),
        (one_bus(220, {"ercot.version": "2021"}), 6000, 389_250),
        (one_bus(220, {"ercot.offer_cap": "low"}), 2001, 181_830),
        (one_bus(101, {"ercot.version": "rtc"}), 7000.01, 7000.01),
        (one_bus(101, {"ercot.version": "2025"}), 11_052.01, 11_052.01),
        (one_bus(40, min_mw=50), -250, 2500),
    ],
)
def test_oracle_follows_the_power_balance_curve(case, system_lambda, penalty_cost):
    (run,) = ercot.dispatch(case)
    assert (run.system_lambda, run.penalty_cost) == close((system_lambda, penalty_cost))


def test_oracle_weighs_a_violated_line_against_shortage():
    """Appendix 1: at a shift factor of 0.5 the unit costs 50 + 2625.50, which lies between two steps of 4.3."""
    (run,) = ercot.dispatch(two_buses({"west": 40, "east": 40}, 1, ("west", 50, {})))
    assert (run.base_points["west"], run.under_generation, run.flows["line"]) == close((30, 50, 15))
    assert (run.system_lambda, run.lmps["west"], run.shadow_prices["line", "base", 1]) == close((2675.5, 50, 5251))


@pytest.mark.parametrize(("kv", "expected"), [(345, (70, 0, 4000, 60, 100)), (138, (100, 0.6, 3500, 55, 90))])
def test_oracle_redispatches_only_within_the_cap(kv, expected):
    """3.5.1: relief costs 80 / 0.02, which is between the caps of the two voltages."""
    case = {"resources": [{"resource": name, "bus": name} for name in "AB"], "demand": [{"bus": "C", "mw": 100}]}
    line = ercot_grid.Constraint("line", "loss", 1, kv, 0.4, 0, {"A": 0.01, "B": -0.01, "C": 0})
    curves = {"A": [(0, 20), (200, 20)], "B": [(0, 100), (200, 100)]}
    run = ercot.optimise(case, 1, curves, dict.fromkeys("AB", (0, 200)), [line])
    found = run.base_points["A"], run.violations[line.key], run.shadow_prices[line.key], run.system_lambda
    assert (*found, run.lmps["B"]) == close(expected)


def test_oracle_contingency_caps():
    assert [ercot.contingency_cap(kv) for kv in (69, 100, 138, 200, 345)] == [2800, 3500, 3500, 3500, 4500]


@pytest.mark.parametrize(("first_mw", "base_points", "price"), [(200, [200, 350, 550], 40), (0, [0, 350, 750], 85)])
def test_oracle_clears_sloped_offers(first_mw, base_points, price):
    curves = {
        "G1": [(0, 10), (200, 20)],
        "G2": [(150, 30), (300, 35), (350, 40)],
        "G3": [(400, 30), (700, 50), (800, 120)],
    }
    limits = {"G1": (0, first_mw), "G2": (150, 350), "G3": (400, 800)}
    run = ercot.optimise({"demand": [{"mw": 1100}]}, 1, curves, limits, [])
    assert (*run.base_points.values(), run.system_lambda) == close((*base_points, price))


@pytest.mark.parametrize(
    ("outside", "pocket", "price"),
    [(30, {"mitigated_offer_cap": 80}, 80), (120, {"mitigated_offer_cap": 80}, 120.8), (30, {}, 900)],
)
def test_oracle_mitigates_a_pocket(outside, pocket, price):
    case = two_buses({"east": 150, "west": 1000}, 100, ("west", outside, {"max_mw": 2000}), ("east", 900, pocket))
    (run,) = ercot.dispatch(case)
    assert (run.base_points["east"], run.lmps["east"]) == close((50, price))
    assert run.shadow_prices["line", "base", 1] == close(price - outside)


def with_spin(load, need, *units):
    """Each unit is `(energy price, MW of responsive reserve, its price)`, and has 100 MW."""
    case = {"resources": [], "offers": [], "demand": [{"mw": load}], "requirements": [{"product": "spin", "mw": need}]}
    for name, (energy_price, mw, price) in zip("AB", units, strict=True):
        case["resources"].append({"resource": name})
        case["offers"].append({"resource": name, "up_to_mw": 100, "price": energy_price})
        case["offers"].append({"resource": name, "product": "spin", "up_to_mw": mw, "price": price})
    return case


def test_oracle_adds_lost_energy_profit_to_a_service_price():
    clearing = ercot_dam.clear(with_spin(150, 10, (14, 50, 20), (30, 50, 99)))
    assert (clearing.lmps["system", 1], clearing.service_prices["spin", 1]) == close((30, 36))


def test_oracle_prices_a_short_service_at_its_last_mw():
    clearing = ercot_dam.clear(with_spin(10, 100, (20, 50, 5), (30, 30, 12)))
    assert (clearing.cuts["spin", 1], clearing.service_prices["spin", 1], clearing.penalty_cost) == close((20, 12, 0))
