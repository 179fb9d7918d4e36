"""The Singapore pack against a literal transcription of Appendix 6D that shares no code with it.

`SG_MCE_SEEDS=N` compares seeds 0 to N - 1 in place of the chosen few.
"""

import os
from collections import Counter
from functools import cache
from math import inf, isnan

import pytest

import mkt
from oracles import sg_mce
from oracles.sg_mce_cases import random_case

CHOSEN_SEEDS = (2, 3, 8, 14, 19, 30, 61, 84, 103, 122, 123, 135, 158, 176, 247)
SEEDS = range(int(os.environ["SG_MCE_SEEDS"])) if os.environ.get("SG_MCE_SEEDS") else CHOSEN_SEEDS


def facility(name, *blocks, bus="A", offers=None, **cells):
    """`blocks` are (MW, price) of energy, and `offers` gives one such block for each other product."""
    rows, end = [], 0
    for mw, price in blocks:
        end += mw
        rows.append({"resource": name, "product": "energy", "up_to_mw": end, "price": price})
    for product, (mw, price) in (offers or {}).items():
        rows.append({"resource": name, "product": product, "up_to_mw": mw, "price": price})
    return {"resource": name, "bus": bus, **cells}, rows


def worked_case(facilities, demand, settings=None, buses="A", **tables):
    tables |= {
        "buses": [{"bus": bus} for bus in buses],
        "resources": [row for row, _ in facilities],
        "offers": [row for _, rows in facilities for row in rows],
        "demand": [{"bus": bus, "mw": mw} for bus, mw in demand.items()],
    }
    settings = {f"sg_mce.{key}": value for key, value in (settings or {}).items()}
    return {"time.minutes": 30, "time.intervals": 1, **settings}, tables


def branch(ends, **cells):
    return {"branch": ends, "from_bus": ends[0], "to_bus": ends[1], "reactance": 0.1, **cells}


def lossy_line_case(price):
    line = branch("AB", resistance=0.01, limit_mw=200, loss_points=5)
    return worked_case([facility("G", (300, price))], {"B": 150}, buses="AB", branches=[line])


def short_of_reserve(minimum_risk):
    return worked_case(
        [facility("G", (500, 100)), facility("L", kind="load", offers={"contingency": (250, 10)})],
        {"A": 400},
        {"contingency.risk_factor": 1},
        requirements=[{"product": "contingency", "mw": minimum_risk}],
    )


def energy(**mw):
    return {("schedule", "mw", name, "energy"): value for name, value in mw.items()}


def nodal(**prices):
    return {("sg_nodes", "price", bus): price for bus, price in prices.items()}


def system(**figures):
    return {("sg_system", column): value for column, value in figures.items()}


WORKED = {
    "1 merit order": (
        worked_case([facility("G1", (100, 50), (50, 80)), facility("G2", (100, 70), (100, 120))], {"A": 230}),
        energy(G1=130, G2=100) | system(usep=80, net_benefit=11_485_600),
    ),
    "2 congestion": (
        worked_case(
            [facility("G1", (300, 20)), facility("G2", (300, 50), bus="B")],
            {"B": 30, "C": 150},
            buses="ABC",
            branches=[branch("AB"), branch("BC"), branch("AC", limit_mw=80)],
        ),
        energy(G1=90, G2=90)
        | nodal(A=20, B=50, C=80)
        | system(usep=75, heur=-40)
        | {("flows", "mw", k): mw for k, mw in {"AB": 10, "BC": 70, "AC": 80}.items()},
    ),
    "3 losses": (
        lossy_line_case(100),
        energy(G=152.538071)
        | nodal(A=100, B=103.045685)
        | system(usep=103.045685, loss_mw=2.538071)
        | {("flows", "mw", "AB"): 151.269036, ("sg_loss_correction", "solves"): 1},
    ),
    "4 loss correction": (
        lossy_line_case(-10),
        nodal(A=-10, B=-10.304569)
        | system(loss_mw=2.538071)
        | {("flows", "mw", "AB"): 151.269036, ("sg_loss_correction", "solves"): 2},
    ),
    "5 risk and group price": (
        worked_case(
            [
                facility("G1", (200, 30)),
                facility("G2", (200, 60), offers={"contingency": (100, 5)}, risk_generator=False),
            ],
            {"A": 250},
            {"contingency.risk_factor": 1},
            sg_standing=[{"resource": "G2", "product": "contingency", "group": "X", "generation_max_mw": 300}],
            sg_groups=[{"group": "X", "product": "contingency", "effectiveness": 0.8}],
        ),
        energy(G1=80, G2=170)
        | nodal(A=60)
        | {
            ("schedule", "mw", "G2", "contingency"): 100,
            ("sg_reserve", "risk_mw", "contingency"): 80,
            ("product_prices", "price", "contingency"): 30,
            ("sg_reserve_groups", "mrp", "contingency", "X"): 24,
        },
    ),
    "6 regulation": (
        worked_case(
            [
                facility("G1", (200, 40), offers={"regulation": (30, 10)}, regulation_min_mw=50),
                facility("G2", (200, 70)),
            ],
            {"A": 250},
            requirements=[{"product": "regulation", "mw": 20}],
        ),
        energy(G1=180, G2=70) | nodal(A=70) | {("product_prices", "price", "regulation"): 40},
    ),
    "7 second tranche": (
        short_of_reserve(200),
        nodal(A=1520.5)
        | {("product_prices", "price", "contingency"): 1950, ("sg_reserve", "shortfall_mw", "contingency"): 150},
    ),
    "7 third tranche": (
        short_of_reserve(300),
        nodal(A=285)
        | {("product_prices", "price", "contingency"): 3250, ("sg_reserve", "raw_price", "contingency"): 3500},
    ),
    "8 tie": (
        worked_case([facility("G1", (60, 50)), facility("G2", (40, 50))], {"A": 50}),
        energy(G1=30, G2=20) | nodal(A=50),
    ),
    "9 minimum stable load": (
        worked_case(
            [facility("G1", (100, 20)), facility("G2", (100, 50), min_mw=40), facility("G3", (100, 90))], {"A": 120}
        ),
        energy(G1=80, G2=40, G3=0) | nodal(A=20),
    ),
    "10 ramp": (
        worked_case(
            [facility("G1", (300, 30), initial_mw=100, ramp_up_mw_per_min=2), facility("G2", (300, 90))], {"A": 250}
        ),
        energy(G1=160, G2=90) | nodal(A=90),
    ),
    "11 curtailment": (
        worked_case(
            [facility("G", (100, 100), (100, 400)), facility("L", (20, 300), kind="load", total_load_mw=25)], {"A": 90}
        ),
        system(usep=300, curtailed_mw=10)
        | {("sg_curtailment", "reference_mw", "L"): 15, ("sg_counterfactual", "cusep"): 400},
    ),
    "12 shortage": (
        worked_case([facility("G", (100, 100)), facility("L", (10, 1000), kind="load")], {"A": 120}),
        system(usep=4500, curtailed_mw=10, shortfall_mw=20)
        | {
            ("sg_nodes", "raw_price", "A"): 5000,
            ("sg_counterfactual", "shortfall_mw"): 30,
            ("sg_counterfactual", "cusep"): 5000,
        },
    ),
}


@pytest.mark.parametrize("name", WORKED)
def test_the_oracle_reproduces_a_worked_case(name):
    case, expected = WORKED[name]
    (period,) = sg_mce.clear(*case)
    for key, value in expected.items():
        assert period.figures[key] == pytest.approx((value, value), abs=1e-6), key


def test_the_oracle_cuts_the_curve_as_worked_case_4_does():
    (period,) = sg_mce.clear(*lossy_line_case(-10))
    low, high = period.actual.optima.model.curves["AB"]
    assert (*low, *high) == pytest.approx((150.56, 2.5168, 153.44, 2.6032))


def test_the_oracle_gives_a_range_for_degenerate_prices_and_flows():
    (period,) = sg_mce.clear(*worked_case([facility("G", (100, 50), (100, 80))], {"A": 100}))
    assert period.figures["sg_nodes", "price", "A"] == pytest.approx((50, 80))
    (period,) = sg_mce.clear(*worked_case([facility("G", (90, 50))], {"B": 100}, buses="AB", branches=[branch("AB")]))
    assert period.figures["flows", "mw", "AB"] == pytest.approx((90, 100))
    assert period.figures["sg_system", "shortfall_mw"] == pytest.approx((10, 10))


@cache
def oracle_periods(seed):
    return sg_mce.clear(*random_case(seed))


# Each clause must cost some NetBenefit in a chosen seed. D.15.2.1 is not listed: without it no program is bounded.
CLAUSES = """
    D.15.1.1 D.15.1.3.1 D.15.1.3.2 D.15.3.1 D.16.1.3 D.16.1.4 D.16.2.1 D.16.2.2 D.16.4.1 D.16.4.2
    D.17.1.1 D.17.2.1 D.17.2.3 D.17.2.4 D.17.2.5 D.17.2.6 D.17.2.7 D.17.2.8.1 D.17.2.8.2
    D.17.3.1 D.17.3.2 D.17.3.4 D.17.3.6 D.17.3.7 D.17.4.1 D.17.4.2.1 D.17.4.2.2
    D.18.1.1 D.18.1.3 D.18.1.4 D.18.1.5 D.18.2.1 D.19.1.1 D.19.1.2 D.19.2.1 D.19.2.2 D.19.2.3 D.19.3.1 D.19.3.2
    D.20.1.1 D.20.2.1 D.21.1 D.21.2 D.21.3 D.21.3.1 D.21.3.2 D.21.4 D.21.4.1 D.21.5 D.21.5A D.21.6 D.21.7
"""
# Each variable must be above 0 in a chosen seed.
VARIABLES = """
    DeficitGeneration ExcessGeneration DeficitReserve DeficitRegulation DeficitSecurity CurtailedLoad LineLoss
    ExcessLineFlowForward ExcessLineFlowReverse DeficitWLineFlow ExcessWLineFlow DeficitMulti ExcessMulti
    ExcessMSL DeficitMSL ExcessUpRamp ExcessDownRamp ExcessRawReserve ExcessResGen ExcessResGenSegment1
    ExcessResGenSegment2 ExcessResGenSegment3 ExcessResRamp ExcessResPropRamp ExcessRegGen DeficitRegGen ExcessRegRamp
    FacilityLineFlowViolation ZoneResponse
"""


def events(period):
    """What else must happen in a chosen seed, and whether it does in this period."""
    inputs, optima = period.inputs, period.actual.optima
    figure = {key: low for key, (low, high) in period.figures.items() if low is not None and high - low < 1e-5}
    duals, values = optima.priced.duals, optima.schedule.values
    risks = [name[1:] for name, dual in duals.items() if name[0] == "D.17.1.1" and abs(dual) > 1e-6]
    secured = {name[1] for name, dual in duals.items() if name[0] == "D.20.1.1" and abs(dual) > 1e-6}
    terms = [term for term in inputs.rows("interface_terms") if term.interface in secured]

    def adds_to_risk(column):
        marked = [h for h in inputs.generators if inputs.resources[h].get(column) and values["Generation", h] > 1]
        return [c for g, c in risks for h in marked if h != g]

    def shared(clause):
        """Whether two tied blocks both clear in part."""
        rows = [row.left for name, row in optima.model.program.rows.items() if name[0] == clause]
        parts = [[abs(a) * values[name] for name, a in row.terms.items() if name[0].endswith("Block")] for row in rows]
        return any(all(0.01 < part < 0.99 for part in pair) for pair in parts)

    return {
        # D.21.3.2 implies D.17.1.2, so leaving that out alone changes nothing.
        "minimum risk": any(abs(values["Risk", c] - inputs.requirement.get(c, -1)) < 1e-6 for c in inputs.classes),
        "secondary risk": adds_to_risk("secondary_risk"),
        "turbine damping": any(inputs.setting(f"{c}.turbine_damping") for c in adds_to_risk("damping")),
        "load damping": any(inputs.setting(f"{c}.load_damping") for _, c in risks),
        "security of a line": any(term.branch for term in terms),
        "security of a node": any(term.bus for term in terms),
        "import": any(values["Generation", g] > 1 for g in inputs.of_kind("import")),
        "export": any(values["Purchase", p] > 1 for p in inputs.of_kind("export")),
        "artificial line of type 3": abs(figure.get(("flows", "mw", "coupler"), 0)) > 1,
        "given unit ratios": inputs.rows("sg_unit_ratios") and values["Generation", "gen1"] > 1,
        "unit not connected": len(inputs.units) < len(inputs.rows("sg_units")),
        "unserved bid of fixed demand": any(
            values["Purchase", ("demand", n)] < mw - 1 for n, mw in inputs.demand.items()
        ),
        "energy tie": shared("D.20A.1"),
        "reserve tie": shared("D.20A.2"),
        "regulation tie": shared("D.20A.3"),
        "losses corrected": period.actual.solves > 1 and period.actual.outcome == "accepted",
        "solve limit": period.actual.outcome == "solve_limit",
        "price above its limit": any(optima.prices[n] > inputs.setting("energy.price_max") for n in inputs.buses),
        "price below its limit": any(optima.prices[n] < inputs.setting("energy.price_min") for n in inputs.buses),
        "curtailment price": 0.01 < figure.get(("sg_counterfactual", "lcp"), 0) < inputs.setting("energy.price_max"),
        "CUSEP raised to VoLL": figure.get(("sg_counterfactual", "cusep")) == inputs.setting("energy.voll"),
    }


def compared_periods(seeds):
    return [
        period
        for seed in seeds
        for period in oracle_periods(seed)
        if period.figures["sg_system", "net_benefit"][1] < inf
    ]


def test_the_chosen_seeds_exercise_every_clause():
    periods = compared_periods(CHOSEN_SEEDS)
    optima = [period.actual.optima for period in periods]
    happened = [events(period) for period in periods]
    unexercised = [clause for clause in CLAUSES.split() if not any(each.binds(clause) for each in optima)]
    unexercised += [name for name in VARIABLES.split() if not any(each.amount(name) > 1e-3 for each in optima)]
    unexercised += [name for name in happened[0] if not any(each[name] for each in happened)]
    assert not unexercised


LABELS = {
    "schedule": ("resource", "product"),
    "flows": ("branch",),
    "prices": ("bus",),
    "product_prices": ("product",),
    "sg_system": (),
    "sg_nodes": ("bus",),
    "sg_facilities": ("resource",),
    "sg_unit_flows": ("unit",),
    "sg_reserve": ("product",),
    "sg_reserve_groups": ("product", "group"),
    "sg_regulation": ("product",),
    "sg_curtailment": ("resource",),
    "sg_nodal_purchases": ("resource", "bus"),
    "sg_counterfactual": (),
    "sg_losses": ("branch",),
    "sg_loss_correction": (),
}


def uniqueness(key, low, high):
    """A dual's range is known from end to end. For any other figure that varies, the oracle has only samples."""
    if low is None or high - low < 1e-4:
        return "unique"
    return "range" if key[1] in ("raw_price", "price", "lmp") and high < inf else "skipped"


def test_few_figures_are_left_undetermined():
    figures = [item for seed in SEEDS for period in oracle_periods(seed) for item in period.figures.items()]
    counts = Counter(uniqueness(key, *ends) for key, ends in figures)
    assert counts["skipped"] < 0.04 * len(figures), counts
    assert counts["range"] < 0.02 * len(figures), counts


def cells(result):
    """The pack's figures for each interval, under the oracle's keys. Blank cells are left out."""
    found = {}
    for table, labels in LABELS.items():
        for row in result.table(table).to_dict("records") if table in result.tables else ():
            for column, value in row.items():
                if not (isinstance(value, float) and isnan(value)):
                    found.setdefault(row["interval"], {})[(table, column, *(row[label] for label in labels))] = value
    return found


def disagreements(period, found):
    faults = {}
    # Each loss curve has an overhang of 1e-5 MW, which at the highest penalty is worth some cents.
    scarce = max(map(abs, period.actual.optima.priced.duals.values())) > 1000
    cents = 0.5 if scarce and period.actual.optima.model.curves else 0.01
    for key, (low, high) in period.figures.items():
        if uniqueness(key, low, high) == "skipped":
            continue
        value = found.get(key)
        if low is None or value is None:
            agrees = value is low
        else:
            margin = cents if key[1] == "net_benefit" else 1e-3 + 1e-6 * abs(high)
            agrees = low - margin <= value <= high + margin
        if not agrees:
            faults[key] = f"{value}, not {low if low == high else (low, high)}"
    outcome = found.get(("sg_loss_correction", "outcome"))
    if period.actual.optima.model.curves and outcome != period.actual.outcome:
        faults["outcome"] = f"{outcome}, not {period.actual.outcome}"
    if not period.counterfactual and ("sg_counterfactual", "lcp") in found:
        faults["lcp"] = "given, with no curtailment"
    return faults


@pytest.mark.parametrize("seed", SEEDS)
def test_the_pack_agrees_with_the_oracle(seed, tmp_path):
    settings, tables = random_case(seed)
    case = mkt.Case.from_tables(settings=settings, **tables)
    result = mkt.solve(case, ["sg_mce"], gap=0)
    found = cells(result)
    for period in compared_periods([seed]):
        faults = disagreements(period, found[period.inputs.interval])
        assert not faults, f"interval {period.inputs.interval}: {faults}"
    result.save(tmp_path / "result")
    verdict = mkt.verify(case, tmp_path / "result")
    assert verdict, {check: faults for check, faults in verdict.checks.items() if faults}
