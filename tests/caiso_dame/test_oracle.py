"""The CAISO pack against a literal transcription of the draft that shares no code with it.

`CAISO_SEEDS=N` compares seeds 0 to N - 1 in place of the chosen few.
"""

import os
from functools import cache
from math import isnan

import pytest

import mkt
import small
from oracles import caiso_dame
from oracles.caiso_dame_random_cases import random_case
from oracles.caiso_dame_resources import FRD, FRU, NR, RD, RU, SR
from small import line, near, offer, unit

CHOSEN = (23, 24, 29, 32, 34, 46, 77, 84, 101, 110, 202, 219, 272)
SEEDS = range(int(os.environ["CAISO_SEEDS"])) if os.environ.get("CAISO_SEEDS") else CHOSEN


def clear_with_oracle(units, demand, offers=(), needs=None, settings=None, **tables):
    """Clear a case. `demand` is MW for each interval, at bus B; `needs` is the same for each product."""
    tables["resources"] = [{"bus": "B"} | row for row in units]
    tables["offers"] = [
        *offers,
        *(offer(row["resource"], "energy", *block) for row in units for block in row["blocks"]),
    ]
    tables["demand"] = [{"bus": "B", "interval": t, "mw": mw} for t, mw in enumerate(demand, 1)]
    tables["requirements"] = tables.get("requirements", []) + [
        {"product": product, "interval": t, "mw": mw}
        for product, series in (needs or {}).items()
        for t, mw in enumerate(series, 1)
    ]
    return caiso_dame.clear(
        {"settings": {"time.minutes": 15, "time.intervals": len(demand), **(settings or {})}} | tables
    )


def price(run, *key):
    low, high = run.price_range(*key)
    assert low == near(high)
    return low


def hourly_cost(run):
    return run.best.objective / run.market.hours


def test_worked_case_1_flexible_ramp_has_an_opportunity_cost():
    units = [unit("G1", (500, 25)), unit("G2", (500, 30), initial_mw=0, ramp_up_mw_per_min=50 / 15)]
    run = clear_with_oracle(units, [420, 420], needs={FRU: [0, 170]}).published
    assert run.mw("G1") + run.mw("G2") == near([380, 420, 40, 0])
    assert [run.mw(name, FRU)[1] for name in ("G1", "G2")] == near([80, 90])
    assert [price(run, "energy", "B", t) for t in (1, 2)] == near([25, 30])
    assert price(run, FRU, "system", 2) == near(5)


@pytest.mark.parametrize(
    ("non_spin", "awards", "prices", "cost"), [(100, [30, 0, 30], [4, 4, 1], 150), (20, [35, 5, 20], [6, 6, 6], 190)]
)
def test_worked_case_2_reserves_cascade(non_spin, awards, prices, cost):
    offers = [offer("G", RU, 35, 4), offer("G", SR, 50, 6), offer("G", NR, non_spin, 1)]
    run = clear_with_oracle([unit("G", (500, 0))], [100], offers, {RU: [10], SR: [20], NR: [30]}).published
    assert [run.mw("G", product)[0] for product in (RU, SR, NR)] == near(awards)
    assert [price(run, product, "system", 1) for product in (RU, SR, NR)] == near(prices)
    assert hourly_cost(run) == near(cost)


def test_worked_case_4_awards_share_the_ramp():
    run = clear_with_oracle(
        [unit("G", (900, 10), ramp_up_mw_per_min=10), unit("expensive", (900, 50))],
        [100, 500],
        [offer("G", RU, 50, 2), offer("G", SR, 30, 1), offer("G", FRU, 50, 1)],
        {RU: [20, 40], SR: [30, 30], FRU: [0, 25]},
        {"caiso_dame.ramp_sharing.spin": 0.5},
    ).published
    assert run.mw("G") == near([100, 180])


def test_worked_case_4_a_start_has_half_the_ramp():
    units = [unit("G", (900, 10), min_mw=50, initial_mw=0, ramp_up_mw_per_min=10), unit("expensive", (900, 50))]
    run = clear_with_oracle(
        units, [500], [offer("G", RU, 50, 1), offer("G", FRU, 50, 1)], {RU: [10], FRU: [15]}
    ).published
    assert run.mw("G") == near([100])


@pytest.mark.parametrize(("product", "mw"), [(NR, 40), (FRU, 65)])
def test_worked_case_4_offline_awards_wait_for_the_start(product, mw):
    peaker = unit("G", (200, 90), min_mw=20, initial_mw=0, ramp_up_mw_per_min=5, start_minutes=6, startup_cost=9000)
    offers = [offer("G", product, 200, 1), offer("expensive", product, 200, 9)]
    run = clear_with_oracle([peaker, unit("expensive", (900, 50))], [100], offers, {product: [150]}).published
    assert run.mw("G") + run.mw("G", product) == near([0, mw])


@pytest.mark.parametrize(("imported", "with_energy"), [(600, 490), (0, -110)])
def test_worked_case_5_exports_make_no_room_for_awards(imported, with_energy):
    run = clear_with_oracle(
        [
            unit("im", (imported, 1), (900, 99), kind="import"),
            unit("ex", (200, 80), kind="export"),
            unit("G", (990, 50)),
        ],
        [700],
        [offer("im", SR, 50, 1), offer("im", FRU, 30, 1), offer("ex", FRU, 10, 1)],
        {SR: [50], FRU: [40]},
        caiso_intertie_members=[{"intertie": "tie", "resource": name} for name in ("im", "ex")],
    ).published
    sums = run.market.intertie_sums("tie", 1)
    assert [run.best.value(sums[way]) for way in ("import", "import capacity")] == near([with_energy, 90])


@pytest.mark.parametrize(("limits", "relaxed"), [((170, 10), []), ((169, 7), [1, 3])])
def test_worked_case_5_a_region_keeps_room_for_its_awards(limits, relaxed):
    needs = {SR: [80], RD: [25], FRU: [60], FRD: [10]}
    cleared = clear_with_oracle(
        [unit("G", (900, 10), bus="A")],
        [100],
        [offer("G", product, mw, 1) for product, (mw,) in needs.items()],
        needs,
        {"caiso_dame.scheduling.transmission": 100},
        branches=[line("AB", "A", "B")],
        regions=[{"region": "R", "bus": "A"}],
        requirements=[{"product": p, "region": "R", "mw": mw} for p, mw in {SR: 50, RD: 15, FRU: 40, FRD: 30}.items()],
        caiso_regions=[{"region": "R", "export_limit_mw": limits[0], "import_limit_mw": limits[1]}],
    )
    run = cleared.scheduling
    uses = [sum(max(run.best.value(term), 0) for term in terms) for terms in run.market.regional_terms("R", 1).values()]
    assert uses == near([170, 10])
    assert list(run.relaxations.values()) == near(relaxed)
    assert sum(name[0].startswith("3.10 regional") for name in run.program.rows) == 2 * 15


def two_lines(limit, **tables):
    """A path of two equal lines. Each carries half of `limit`, and 350 MW once the other is lost."""
    units = [
        unit(name, block, bus=bus, ramp_up_mw_per_min=rate, ramp_down_mw_per_min=rate)
        for name, bus, block, rate in (
            ("G1", "A", (900, 30), 90),
            ("G2", "B", (900, 50), 10),
            ("G3", "B", (400, 35), 100),
        )
    ]
    branches = [line(name, "A", "B", limit / 2, corrective_limit_mw=350) for name in ("one", "two")]
    return clear_with_oracle(units, [1200], branches=branches, **tables).published


@pytest.mark.parametrize(
    ("limit", "lost", "schedule", "cost"),
    [(700, [], [700, 100, 400], 40_000), (350, [], [350, 450, 400], 47_000), (700, ["two"], [700, 250, 250], 42_250)],
)
def test_worked_case_6_corrective_capacity(limit, lost, schedule, cost):
    run = two_lines(limit, caiso_corrective_contingencies=[{"corrective": "K", "branch": name} for name in lost])
    names = ("G1", "G2", "G3")
    assert [run.mw(name)[0] for name in names] == near(schedule)
    assert hourly_cost(run) == near(cost)
    assert [price(run, "energy", bus, 1) for bus in "AB"] == near([30, 50])
    if lost:
        assert [run.best.values["move", "K", name, 1] for name in names] == near([-350, 200, 150])
        assert [price(run, "corrective", "K", bus, 1) for bus in "AB"] == near([0, 15])


@pytest.mark.parametrize(("default_bid", "prices"), [(55, [30, 55, 55]), (35, [30, 40, 40])])
def test_worked_case_7_mitigation(default_bid, prices):
    others = [unit(f"S{mw}", (mw, 95)) for mw in (200, 100, 60, 40)]
    cleared = clear_with_oracle(
        [unit("far", (900, 40), bus="A"), unit("G", (100, 30), (200, 70), (300, 90)), *others],
        [340],
        branches=[line("one", "A", "B", 50), line("two", "A", "B", 999)],
        caiso_default_bids=[{"resource": "G", "up_to_mw": 300, "price": default_bid}],
    )
    assert price(cleared.trial, "energy", "B", 1) == near(90)
    assert cleared.paths == near({("forward limit", "one", 1): 50 / 120})
    assert cleared.flagged == near({("G", 1): 40})
    assert [price for _, price in cleared.published.market.resources["G"].offer("energy", 1)] == near(prices)


@cache
def cleared(seed):
    return caiso_dame.clear(random_case(seed))


# Each constraint family must raise the cost in some chosen seed, with the integers fixed.
BINDING_IN_LP = [
    *("1.3 minimum mileage", "1.3 maximum mileage", "1.3 mileage_up", "1.3 mileage_down"),
    *("2 hourly block", "2 daily maximum", "2 stored energy", "2 storage space", "2 gas burn"),
    *("2 no award in a transition", "2 transition cost"),
    *("3.4 start-up", "3.4 online only", "3.7 capacity bid", "3.7 certified", "3.9 flex_up", "3.9 flex_down"),
    *(f"3.6 {scope}{product}" for scope in ("", "regional ") for product in (RD, RU, SR, NR)),
    *(f"3.6 corrective {what}" for what in ("limit", "range", "ramp", "capacity")),
    *("3.8 up", "3.8 down", "3.8 offline", "3.10 regional export", "3.10 regional import"),
    *(f"3.10 intertie {way}{what}" for way in ("import", "export") for what in ("", " capacity")),
    *("forward limit", "reverse limit", "forward emergency limit", "reverse emergency limit", "interface maximum"),
    *(f"3.11 {way}{when}" for way in ("up", "down") for when in ("", " from the initial state")),
    *("3.11 start", "3.11 stop", "3.11 offline"),
    *("3.11 plant's ramp", "3.11 ramp in a transition", "3.11 plant's start", "3.11 plant's stop"),
    *(f"3.12 {limit}" for limit in ("UOL", "LOL", "CL", "URL", "LRL", "UEL", "LEL", "offline UOL", "offline UEL")),
]
# These must raise the cost of the MILP, with the integers free.
BINDING_IN_MILP = [
    *("1.2 hourly commitment", "2 minimum up", "2 minimum down", "2 minimum online"),
    *("2 listed transitions only", "2 transition time", "3.1 ramp by output", "3.11 stop from the initial state"),
    *("3.12 s with no reserve", "3.12 s in time"),
]


def events(outcome):
    """Return the other events that some chosen seed must show, and whether this outcome shows each."""
    run, market = outcome.scheduling, outcome.scheduling.market
    value, settings = run.best.value, market.case["settings"]
    states = [(each, t) for each in market.resources.values() for t in market.intervals]
    relaxed = {key[0] for key in run.relaxations}

    def offline(product):
        return any(value(each.on[t]) < 0.5 and value(each.award[product, t]) > 0.1 for each, t in states)

    def clears(kind):
        return any(each.kind == kind and abs(value(each.en[t])) > 0.1 for each, t in states)

    def cut(table):
        return outcome.trial and market.case.get(table, []) != outcome.trial.market.case.get(table, [])

    return {
        **{f"{minutes} minutes": market.minutes == minutes for minutes in (15, 30, 60)},
        **{kind: clears(kind) for kind in ("virtual_supply", "virtual_demand", "load")},
        **{f"offline {product}": offline(product) for product in (NR, FRU)},
        "off the hour": not settings.get("time.start", "00").endswith("00"),
        "losses": settings["losses.method"] == "fixed_share",
        "sharing by interval": "caiso_ramp_sharing" in market.case and run.binds_in_lp("3.11 up"),
        "initial awards": any(each.awarded(0, RU, SR, NR).constant for each, _ in states)
        and run.binds_in_lp("3.11 up from the initial state"),
        "FRD spans LOL": any(
            each.has_status and 0.1 < value(each.award[FRD, t]) > value(each.en[t]) - each.row["min_mw"] + 0.1
            for each, t in states
        ),
        "short of energy": "shortfall" in relaxed,
        "short of reserve": relaxed & {RU, RD, SR, NR},
        "short of flexible ramp": relaxed & {FRU, FRD},
        "limit relaxed": "transmission" in relaxed,
        "competitive path": any(index >= 1 for index in outcome.paths.values()),
        "energy bid mitigated": cut("offers") and run.best.objective < outcome.trial.best.objective - 1,
        "start-up cost mitigated": cut("resources"),
        "minimum load cost mitigated": cut("availability"),
    }


def test_the_chosen_seeds_exercise_every_constraint_family():
    outcomes = [cleared(seed) for seed in CHOSEN]
    assert all(each.published and not each.ambiguity for each in outcomes)
    runs = sorted((each.scheduling for each in outcomes), key=lambda run: len(run.program.binaries))
    happened = [events(each) for each in outcomes]
    idle = [rule for rule in BINDING_IN_LP if not any(run.binds_in_lp(rule) for run in runs)]
    idle += [rule for rule in BINDING_IN_MILP if not any(run.binds_in_milp(rule) for run in runs)]
    idle += [name for name in happened[0] if not any(each[name] for each in happened)]
    assert not idle


def test_the_oracle_refuses_a_schedule_or_a_price_that_is_not_optimal():
    run = cleared(CHOSEN[0]).published
    on = {name[1:]: value for name, (value, _) in run.statuses.items()}
    mw = {name[1:]: value for name, value in run.best.values.items() if name[0] == "mw"}
    assert run.solve_with_schedule(on, mw | {("base", "energy", 1): 999}) is None
    with_schedule, prices, key = run.solve_with_schedule(on, mw), run.prices(), ("energy", "bus0", 1)
    assert not run.wrong_prices(with_schedule, prices)
    assert run.wrong_prices(with_schedule, prices | {key: prices[key] + 0.1})


def column(result, table, name, *keys):
    """A column by its keys and the interval. Blank cells are left out."""
    found = result.table(table).to_dict("records") if table in result.tables else []
    return {tuple(row[key] for key in (*keys, "interval")): row[name] for row in found if not isnan(row.get(name, 0))}


def published_prices(result):
    """The pack's prices, under the keys of the oracle's perturbations."""
    prices = {("energy", *key): lmp for key, lmp in column(result, "prices", "lmp", "bus").items()}
    corrective = column(result, "caiso_corrective_prices", "price", "corrective", "bus")
    prices |= {("corrective", *key): value for key, value in corrective.items()}
    return prices | column(result, "product_prices", "price", "product", "region")


def disagreements(outcome, result):
    run, faults = outcome.published, {}
    flagged = column(result, "caiso_mitigated", "competitive_lmp", "resource")
    if flagged != near(outcome.flagged, 1e-3):
        faults["mitigated"] = f"{flagged}, not {outcome.flagged}"
    if result.summary["objective"] != pytest.approx(run.best.objective, rel=1e-7, abs=5e-3):
        faults["objective"] = f"{result.summary['objective']:.4f}, not {run.best.objective:.4f}"
    mw = column(result, "schedule", "mw", "resource", "product")
    if barred := [key for key, value in mw.items() if abs(value) > 1e-6 and ("mw", *key) not in run.program.bounds]:
        faults["awards that are not allowed"] = barred
    with_schedule = run.solve_with_schedule(column(result, "commitment", "on", "resource"), mw)
    if not with_schedule or with_schedule.objective > run.best.objective + 5e-3:
        faults["schedule"] = f"costs {with_schedule.objective:.4f}" if with_schedule else "breaks a row"
    if faults:
        return faults

    prices, market = published_prices(result), run.market
    due = [key for key in market.perturbations if key[0] in ("energy", "corrective") or market.required(*key)]
    if missing := [key for key in due if key not in prices and key[0] not in (FRU, FRD)]:
        faults["missing prices"] = missing
    if free := [key for key, value in prices.items() if key not in market.perturbations and abs(value) > 1e-6]:
        faults["prices of what is not needed"] = free
    wrong = run.wrong_prices(
        with_schedule, {key: value for key, value in prices.items() if key in market.perturbations}
    )
    return faults | {key: f"{value:.4f}, not {nearest:.4f}" for key, (value, nearest) in wrong.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_pack_agrees_with_the_oracle(seed):
    outcome, case = cleared(seed), mkt.Case.from_tables(**random_case(seed))
    if not outcome.published:
        with pytest.raises(mkt.NoScheduleError):
            mkt.solve(case, ["caiso_dame"], gap=0)
        return
    result = mkt.solve(case, ["caiso_dame"], gap=0)
    if not outcome.ambiguity:
        assert not disagreements(outcome, result)
    small.audit(case, result)
