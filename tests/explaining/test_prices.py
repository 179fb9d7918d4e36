"""The breakdown of LMPs and ancillary service prices: on cases solved by hand, and under every pack."""

import json

import numpy as np
import pytest

import mkt
import mkt_emissions_cap
import mkt_inertia
import mkt_sg_mce
from mkt.testing import sample_case
from oracles import sg_mce_cases
from small import case, line, near, offer, seeds, solve, unit

TRIANGLE = [line("AB", "A", "B"), line("BC", "B", "C"), line("AC", "A", "C", 80)]
PAIR = [unit("a", (300, 20), bus="A"), unit("b", (300, 50), bus="B")]


def lines(explanation):
    return [(one.kind, one.rule, near(one.amount, 1e-4)) for one in explanation.lines]


def clause_of(pack, rule_id):
    return next(rule.clause for rule in pack.rules if rule.id == rule_id)


def test_a_binding_branch_has_its_shift_factors_and_shadow_price():
    # With C as reference, AC's PTDFs are 2/3 for A and 1/3 for B. So 50 - 20 = mu / 3, and C pays 50 + 90 / 3.
    why = solve(PAIR, {"C": [150]}, branches=TRIANGLE).explain(bus="C")
    assert lines(why) == [("offer", "core.energy_offers", 50), ("constraint", "core.network", 30)]
    assert why.lines[0].details == {"resource": "b", "mw": near(60)}
    figures = [why.lines[1].details[key] for key in ("shadow_price", "shift_factor", "shift_factor_at_source")]
    assert (why.lines[1].details["element"], figures) == ("AC", near([90, 0, 1 / 3]))
    assert (why.total, why.range) == (near(80), None)
    assert why.notes == ["The marginal resources, with their offers: a at 20.00, b at 50.00."]


def test_negligible_congestion_terms_are_printed_as_one_line():
    # Four cheap units each fill a spur of their own. No spur affects the hub, where g is marginal.
    units = [unit("g", (300, 50), bus="hub"), *(unit(name, (100, 10), bus=name) for name in "abcd")]
    why = solve(units, {"hub": [200]}, branches=[line(name, name, "hub", 20) for name in "abcd"]).explain(bus="hub")
    assert [one.amount for one in why.lines] == near([50, 0, 0, 0, 0])
    assert ("4 further constraints bind" in str(why), "shift factor" in str(why)) == (True, False)


def test_a_binding_n_1_constraint_names_its_contingency():
    # With one of the two lines lost, the other takes all. So a sends 60 MW, and the shadow price is 50 - 20.
    two = [line("one", "A", "B", 60), line("two", "A", "B", 200)]
    result = solve(PAIR, {"B": [100]}, branches=two, contingencies=[{"contingency": "storm", "branch": "two"}])
    limit = result.explain(bus="A").lines[1]
    assert (limit.details["element"], limit.details["contingency"]) == ("one", "storm")
    assert (limit.details["shadow_price"], limit.details["shift_factor"]) == near((30, 1))


def test_a_penalty_step():
    settings = {"penalty.shortfall": [[10, 500], [30, 900], [np.inf, 4000]]}
    why = solve([unit("g", (100, 20))], [125], settings=settings).explain(bus="system")
    assert lines(why) == [("penalty", "core.shortfall_penalty", 900)]
    assert why.lines[0].details == {"mw": near(25), "step": 2}


def test_opportunity_cost_between_energy_and_reserve():
    # Only a offers spin, at 2. Each MW of it gives up energy that earns 50 - 20.
    units, spin = [unit("a", (100, 20)), unit("b", (100, 50))], [offer("a", "spin", 40, 2)]
    result = solve(units, [120], spin, requirements=[{"product": "spin", "mw": 10}])
    assert lines(result.explain(product="spin")) == [
        ("offer", "core.reserve_offers", 2),
        ("opportunity", "core.capacity", 30),
    ]
    assert "with energy" in result.explain(product="spin").lines[1].text


def test_opportunity_cost_of_a_ramp_limit():
    # A further MW from slow in the first hour lets it displace a MW at 50 in the second: 20 - (50 - 20).
    units = [unit("slow", (300, 20), ramp_up_mw_per_min=0.5), unit("quick", (300, 50))]
    why = solve(units, [100, 200]).explain(bus="system", interval=1)
    assert lines(why) == [("offer", "core.energy_offers", 20), ("opportunity", "core.ramping", -30)]
    assert "interval 2" in why.lines[1].text


def test_a_degenerate_lmp_has_its_range():
    result = solve([unit("a", (100, 20)), unit("b", (100, 50))], [100, 120])
    on_step, inside = (result.explain(bus="system", interval=at) for at in (1, 2))
    assert (on_step.total, on_step.range, inside.range) == (near(20), near((20, 50)), None)
    assert "not unique" in str(on_step)


def test_a_degenerate_reserve_price_has_its_range():
    spin = [offer("a", "spin", 10, 2), offer("a", "spin", 30, 7)]
    result = solve([unit("a", (100, 20))], [50], spin, requirements=[{"product": "spin", "mw": 10}])
    assert result.explain(product="spin").range == near((2, 7))


def test_marginal_losses():
    # A sends f and the line loses r f^2 / 100, which the demand at B pays for at the margin.
    result = solve(
        PAIR[:1], {"B": [100]}, branches=[line("AB", "A", "B", resistance=0.02)], settings={"losses.method": "marginal"}
    )
    why = result.explain(bus="B")
    assert [one.kind for one in why.lines] == ["offer", "losses"]
    assert why.lines[1].amount == near(20 / (1 - 2 * 0.02 * result.flows["mw"].item() / 100) - 20, 0.02)


def test_a_price_cap_after_the_pricing_run():
    # Singapore's deficit costs more than its highest price, which is 0.9 of the value of lost load, 5,000.
    why = solve([unit("g", (100, 20))], [150], plugins=["sg_mce"]).explain(bus="system")
    assert (why.total, [one.kind for one in why.lines]) == (near(4500), ["penalty", "adjustment"])
    assert why.lines[1].rule.startswith("sg_mce.")
    assert why.lines[1].clause == clause_of(mkt_sg_mce.pack, why.lines[1].rule) != ""


def test_a_third_party_pack_s_constraint():
    # As in the pack's own test: gas at 40, and half a tonne at a shadow price of 40; or coal at 20, and a whole one.
    units = [unit("coal", (200, 20), tonnes_per_mwh=1), unit("gas", (200, 40), tonnes_per_mwh=0.5)]
    result = solve(units, [100], plugins=[mkt_emissions_cap.pack], settings={"emissions_cap.cap": 80})
    own, cap = result.explain(bus="system").lines
    assert (own.amount, cap.details["factor"]) in [near((20, 1)), near((40, 0.5))]
    assert (cap.rule, cap.clause, cap.details["shadow_price"]) == (
        "emissions_cap.limit",
        clause_of(mkt_emissions_cap.pack, "emissions_cap.limit"),
        near(40),
    )


def test_relaxed_and_convex_hull_prices_have_a_note_on_the_pricing_run():
    # Half of a start serves the 50 MW, so a MW costs 20 + 1000 / 100.
    units = [unit("g", (100, 20), min_mw=10, startup_cost=1000, initial_status_h=-5)]
    for method in ("relaxed", "convex_hull"):
        why = solve(units, [50], settings={"pricing.method": method}).explain(bus="system")
        assert sum(one.amount for one in why.lines) == near(30, 1e-4)
        assert "relaxed (fractional) commitment" in why.notes[-1]


EXAMPLES = sample_case(
    tonnes_per_mwh={"coal": 1, "gas": 0.4}, inertia_mws={"gas": 300, "battery": 500}, inertia_price={"battery": 2}
)
THIRD_PARTY = [mkt_emissions_cap.pack, mkt_inertia.pack], {"emissions_cap.cap": 130, "inertia.requirement": 600}
RUNS = {
    "standard": ("example:three_towns", [], {}),
    "caiso_dame": ("example:caiso_dame", ["caiso_dame"], {"time.intervals": 4}),
    "ercot_sced": ("example:ercot_sced", ["ercot"], {}),
    "ercot_dam": ("example:ercot_dam", ["ercot"], {}),
    "sg_mce": ("example:sg_mce", ["sg_mce"], {}),
    "ieso_eop": (sample_case(), ["ieso_eop"], {}),
    "examples": (EXAMPLES, *THIRD_PARTY),
    **{
        f"examples_{pack}": (EXAMPLES, [pack, *THIRD_PARTY[0]], THIRD_PARTY[1])
        for pack in ("caiso_dame", "ercot", "sg_mce")
    },
}


def explanations(result):
    for row in result.table("prices").itertuples():
        yield result.explain(bus=row.bus, interval=row.interval), row.lmp
    for row in result.table("product_prices").itertuples():
        yield result.explain(product=row.product, region=row.region, interval=row.interval), row.price


@pytest.mark.parametrize("name", RUNS)
def test_every_price_is_the_sum_of_lines_that_each_have_a_cause(name, tmp_path):
    """A line of the kind `other` would make any sum correct, so such lines are left out of the sum."""
    mkt.solve(*RUNS[name]).save(tmp_path)
    result, kinds = mkt.load(tmp_path), set()
    for why, price in explanations(result):
        assert sum(one.amount for one in why.lines if one.kind != "other") == near(price, 1e-4), str(why)
        assert all(one.rule in result.summary["rules"] and one.clause for one in why.lines), str(why)
        kinds |= {one.kind for one in why.lines}
    assert kinds >= {"offer"} | ({"mitigation"} if name == "ercot_sced" else set())
    for row in result.table("settlement").itertuples():
        assert result.explain(resource=row.resource).total == near(row.revenue + row.make_whole - row.cost, 1e-4)


def test_a_simulation_is_explained_across_its_windows(tmp_path):
    made = case(PAIR, {"C": [60, 150, 150, 60]}, branches=TRIANGLE)
    mkt.simulate(made, tmp_path / "days", step="2h", look_ahead="1h")
    amounts = [
        [one.amount for one in mkt.load(tmp_path / "days").explain(bus="C", interval=at).lines] for at in (1, 2, 3, 4)
    ]
    assert amounts == [near([20]), near([50, 30]), near([50, 30]), near([20])]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    units = [unit("[red]", (100, 20), bus="<i>A</i> & Co"), unit("peaker", (100, 50), bus="<i>A</i> & Co")]
    solve(units, {"<i>A</i> & Co": [50, 150]}, settings={"time.start": "2026-01-05"}).save(
        out := tmp_path_factory.mktemp("r")
    )
    return out


def test_the_command_prints_names_as_they_are_and_json_for_scripts(mkt_cli, saved):
    asked = ("explain", saved, "--bus", "<i>A</i> & Co", "--interval", "2026-01-05 00:00")
    assert "20.00  [red] at <i>A</i> & Co is marginal, at 50 MW" in mkt_cli(*asked).out
    answer = json.loads(mkt_cli(*asked, "--json").out)
    assert (answer["total"], [one["amount"] for one in answer["lines"]]) == (20, [20])
    assert json.loads(mkt_cli(*asked[:4], "--json").out)["total"] == 50
    assert "<i>" not in mkt.load(saved).explain(bus="<i>A</i> & Co")._repr_html_()


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (["--bus", "A & Co"], "The nearest: <i>A</i> & Co"),
        (["--resource", "peeker"], "The nearest: peaker"),
        (["--resource", "peaker", "--interval", "3"], "The nearest is 2"),
        (["--resource", "peaker", "--interval", "2026-01-05 00:40"], "The nearest: 2 (2026-01-05T01:00"),
        (["--resource", "peaker", "--interval", "noon"], "from 1 to 2"),
        (["--product", "spin"], "no product 'spin' with a price"),
        ([], "Ask about one thing"),
    ],
)
def test_an_unknown_name_exits_2_with_suggestions(mkt_cli, saved, asked, words):
    done = mkt_cli("explain", saved, *asked)
    assert (done.code, done.out) == (2, "")
    assert words in done.err


@pytest.mark.parametrize("seed", seeds(range(10), quick=[0]))
def test_every_price_of_a_random_sg_mce_case_is_fully_traced(seed):
    """In seed 0, a flow runs off the end of its loss curve."""
    settings, tables = sg_mce_cases.random_case(seed)
    for why, price in explanations(mkt.solve(mkt.Case.from_tables(settings=settings, **tables), ["sg_mce"], gap=0)):
        assert sum(one.amount for one in why.lines if one.kind != "other") == near(price, 1e-3), str(why)
