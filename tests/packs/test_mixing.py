"""The four packs, and each of their rules, on top of the standard market and of each other."""

import itertools
import re
import shlex

import numpy as np
import pytest

import mkt
from mkt.model.market import builder_of
from mkt.packs.discovery import load_pack
from mkt.rules import STANDARD
from mkt.run.preparation import Run, select
from small import audit, case, line, lmp, mw, near, offer, solve, unit

CLEARING = ["caiso_dame", "ercot", "sg_mce"]
PACKS = [*CLEARING, "ieso_eop"]
RULES = [rule.id for name in PACKS for rule in load_pack(name).rules]


def ramps(rate):
    return {"ramp_up_mw_per_min": rate, "ramp_down_mw_per_min": rate}


def mixed():
    """Commitment, storage, a bid, five products, losses, congestion and a shortage."""
    units = [
        unit(
            "coal", (120, 20), (200, 25), bus="a", min_mw=50, startup_cost=900, min_up_h=2, initial_mw=100, **ramps(3)
        ),
        unit("gas", (150, 45), bus="b", min_mw=30, startup_cost=300, initial_status_h=-3, **ramps(4)),
        unit("peaker", (40, 150), bus="c", min_mw=5, startup_cost=50, start_minutes=8, initial_status_h=-9, **ramps(8)),
        unit("wind", (60, -5), bus="a"),
        unit("battery", (20, 60), bus="c", kind="storage", energy_mwh=40, initial_mwh=20, charge_efficiency=0.9),
        unit("mill", (20, 90), bus="c", kind="load"),
    ]
    offers = [
        *(
            offer("coal", *terms)
            for terms in [("reg_up", 10, 6), ("reg_down", 10, 3), ("spin", 30, 2), ("flex_up", 20, 1.5)]
        ),
        *(offer("gas", *terms) for terms in [("spin", 40, 3), ("reg_up", 10, 8), ("flex_up", 20, 1)]),
        offer("peaker", "non_spin", 30, 1),
        offer("battery", "spin", 10, 4),
    ]
    needs = {"product": ["reg_up", "reg_down", "spin", "non_spin", "flex_up"], "mw": [8, 5, 20, 10, 10]}
    lines = [line(ends, *ends, limit, resistance=0.01) for ends, limit in (("ab", 200), ("bc", 200), ("ac", 110))]
    demand = {"b": [60, 110, 190, 90], "c": [70, 160, 310, 120]}
    return case(units, demand, offers, requirements=needs, branches=lines)


def suggested(error):
    """Return each set of flags that a message suggests, as the arguments of `mkt.solve`."""
    found = []
    for flags in re.findall(r"^  (--.*)$|(--set \S+?|--without \S+?)\.?$", str(error), re.MULTILINE):
        words = shlex.split("".join(flags))
        given = {flag.removeprefix("--"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
        found.append({"settings": dict([given["set"].split("=")])} if "set" in given else given)
    return found


def clears_or_says_how(plugins, **flags):
    made = mixed()
    try:
        results = [mkt.solve(made, plugins, **flags)]
    except mkt.InputError as error:
        results = [mkt.solve(made, plugins, **flags | resolution) for resolution in suggested(error)]
    for result in results:
        audit(made, result)
    return results


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_on_top_of_the_standard_market(rule):
    (result,) = clears_or_says_how([rule])
    assert rule in result.summary["rules"]


@pytest.mark.parametrize(
    ("pack", "rule"), [(pack, rule) for pack in CLEARING for rule in RULES if not rule.startswith((pack, "ieso_eop"))]
)
def test_each_rule_on_top_of_another_pack(pack, rule):
    (result,) = clears_or_says_how([pack, rule], prefer=rule.partition(".")[0])
    assert rule in result.summary["rules"]


@pytest.mark.parametrize("rule", [*(rule.id for rule in STANDARD.rules), *RULES])
def test_each_rule_left_out_is_refused_or_leaves_a_design_that_passes_its_audit(rule):
    pack, made = rule.partition(".")[0], mixed()
    try:
        result = mkt.solve(made, [pack] * (pack != "core"), without=[rule])
    except (mkt.InputError, mkt.NoScheduleError):
        return
    assert rule not in result.summary["rules"]
    audit(made, result)


def test_storage_is_not_cleared_without_its_rule():
    with pytest.raises(mkt.InputError, match=r"battery: .* Keep core\.storage"):
        mkt.solve(mixed(), without=["core.storage"])


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(CLEARING, 2)))
def test_each_ordered_pair_is_refused_and_then_clears_with_the_first_resolution(first, second):
    with pytest.raises(mkt.InputError) as refusal:
        mkt.solve(mixed(), [first, second])
    resolutions = suggested(refusal.value)
    assert {"prefer": first} in resolutions
    made = mixed()
    audit(made, result := mkt.solve(made, [first, second], prefer=[first]))
    # Leaving out the other pack's rules by name comes to the same design.
    by_name = next(resolution for resolution in resolutions if resolution.get("without", "").startswith(second))
    rules = Run(made, select([first, second], by_name["without"], ()), {}).design.rules
    assert [rule.id for rule in rules] == result.summary["rules"]


@pytest.mark.parametrize("pack", CLEARING)
def test_ieso_conflicts_with_no_pack(pack):
    made = mixed()
    audit(made, result := mkt.solve(made, ["ieso_eop", pack]))
    assert "eop" in result.tables


def test_the_order_of_the_packs_never_changes_the_matrix():
    problems = []
    for plugins in (PACKS, PACKS[::-1], ["sg_mce", "ieso_eop", "caiso_dame", "ercot"]):
        run = Run(mixed(), select(plugins, (), CLEARING), {})
        problem = builder_of(run.design.build(run.case)).program.problem()
        problems.append(
            [
                np.asarray(part).tolist()
                for part in (problem.matrix.toarray(), *vars(problem).values())
                if not hasattr(part, "nnz")
            ]
        )
    assert problems[0] == problems[1] == problems[2]


def test_a_conflict_exits_2_and_names_the_rules_the_slot_and_the_flags(mkt_cli):
    run = mkt_cli("solve", "example:three_towns", "--plugins", "caiso_dame,sg_mce")
    assert (run.code, run.out) == (2, "")
    assert "caiso_dame.shared_ramping and sg_mce.ramping both claim the slot 'ramping'" in run.err
    assert "\n  --prefer caiso_dame\n  --prefer sg_mce\n  --without sg_mce." in run.err


def test_the_resolutions_of_three_packs_and_of_one_settle_everything():
    made = mixed()
    for plugins in (CLEARING, ["ercot", "ercot.dam_balance_penalty"]):
        with pytest.raises(mkt.InputError) as refusal:
            Run(made, select(plugins, (), ()), {})
        resolutions = suggested(refusal.value)
        assert len(resolutions) == (4 if len(plugins) == 3 else 2)
        for resolution in resolutions:
            Run(made, select(plugins, resolution.get("without", ()), resolution.get("prefer", ())), {})


def test_leaving_out_a_needed_rule_names_all_that_must_go_with_it():
    with pytest.raises(mkt.InputError) as refusal:
        Run(mixed(), select(["caiso_dame"], ["caiso_dame.eligibility"], ()), {})
    (resolution,) = suggested(refusal.value)
    assert "caiso_dame.flex_below_minimum" in resolution["without"]
    Run(mixed(), select(["caiso_dame"], ["caiso_dame.eligibility", resolution["without"]], ()), {})


def test_two_claims_on_one_product_conflict_only_where_the_case_has_it():
    plugins = ["caiso_dame.time_domain", "sg_mce.reserve_envelopes"]
    with pytest.raises(
        mkt.InputError, match=r"time_domain and sg_mce.reserve_envelopes both claim the slot 'capacity of spin'"
    ):
        Run(mixed(), select(plugins, (), ()), {})
    run = Run(mixed(), select(plugins, (), ["sg_mce"]), {})
    assert (
        "caiso_dame.time_domain is left out, because sg_mce.reserve_envelopes takes the slot 'capacity of spin'"
        in run.notes.assumptions
    )
    apart = Run(mixed(), select(plugins, (), ()), {"sg_mce.contingency.product": "none"})
    assert set(plugins) <= {rule.id for rule in apart.design.rules}


def test_the_preferred_rule_wins_whole():
    # 25 MW short is in the step from 20 to 30 MW of the methodology's 4.3, at 500; 120 MW is past the last, at 5,001.
    # CAISO would price both at 1,000, and a surplus at -150 where ERCOT has -250.
    units, demand = [unit("g", (100, 20), min_mw=50, must_run=True)], [125, 220, 40]
    texas = solve(units, demand, plugins=["caiso_dame", "ercot.power_balance_penalty"], prefer=["ercot"])
    assert lmp(texas) + mw(texas, "g") == near([500, 5001, -250, 100, 100, 50])
    assert [one["name"] for one in texas.summary["passes"]] == ["clearing"]
    california = solve(units, demand, plugins=["caiso_dame", "ercot.power_balance_penalty"], prefer=["caiso_dame"])
    assert lmp(california) == near([1000, 1000, -150])


def test_a_loser_takes_its_defaults_and_its_dependents_with_it():
    def design(prefer):
        run = Run(mixed(), select(["caiso_dame.losses", "sg_mce.loss_correction"], (), [prefer]), {})
        return run.case.settings.losses.method, [rule.id for rule in run.design.rules if "loss" in rule.id]

    assert design("sg_mce") == ("none", ["sg_mce.losses", "sg_mce.loss_correction"])
    assert design("caiso_dame") == ("marginal", ["caiso_dame.losses", "core.marginal_losses"])


@pytest.mark.parametrize(
    ("plugins", "products"),
    [
        (["caiso_dame.flexible_ramp", "sg_mce.reserve_envelopes"], ["flex_up", "spin"]),
        (["caiso_dame.flexible_ramp", "sg_mce.regulation_range"], ["flex_up", "reg_up"]),
        (["caiso_dame.time_domain", "sg_mce.reserve_envelopes"], ["non_spin", "primary"]),
        (
            ["caiso_dame.flexible_ramp", "ercot.dam_service_penalties", "sg_mce.regulation_range"],
            ["flex_up", "spin", "reg_up"],
        ),
    ],
    ids=lambda names: "+".join(names),
)
def test_two_packs_products_never_use_the_same_mw(plugins, products):
    # Only `a` holds products, 20 MW of each. Every MW held moves a MW from `a` at 20 to `b` at 50, so costs 30.
    result = solve(
        [unit("a", (100, 20)), unit("b", (200, 50))],
        [150],
        [offer("a", product, 40, 0) for product in products],
        requirements=[{"product": product, "mw": 20} for product in products],
        products=[{"product": "primary", "direction": "up"}] * ("primary" in products),
        plugins=plugins,
    )
    assert [mw(result, "a", product)[0] for product in products] == near([20] * len(products))
    assert mw(result, "a") + lmp(result) == near([100 - 20 * len(products), 50])
    assert result.table("product_prices").query("product in @products")["price"].tolist() == near([30] * len(products))


def test_the_end_of_a_loss_curve_prices_congestion_and_not_losses():
    # The line is full, so b has the dear unit's price. On the last segment a MW more loses 0.035 of what it is worth.
    units = [unit("cheap", (500, 100), bus="a"), unit("dear", (50, 9000), bus="b")]
    result = solve(
        units, {"b": [220]}, branches=[line("ab", "a", "b", 200, resistance=0.01)], plugins=["sg_mce.losses"]
    )
    assert lmp(result, "a") + lmp(result, "b") == near([100, 9000])
    assert abs(lmp(result, "a", "loss")[0]) <= 0.035 * (100 + 9000) / 2
