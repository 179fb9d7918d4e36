"""Rules from outside the core, on the public hooks alone."""

import itertools

import pytest
import xarray as xr
from pydantic import Field

import mkt
from mkt.model.market import builder_of
from mkt.plugin import Amount, Pack, Penalty, Rule, Section, Table
from mkt.run.preparation import Run, select
from small import case, line, lmp, mw, near, offer, product_price, solve, unit

UNITS = [unit("A", (100, 20)), unit("B", (200, 50))]


def pack(name, *rules, **more):
    return Pack(name=name, title=name, api=1, rules=rules, **more)


def shortage(name, price):
    class Shortage(Rule):
        id = f"{name}.shortage"
        slots = ("penalty.shortfall",)

        def mkt_penalties(self, market):
            market.soften("balance", Penalty.of(price), side="under")

    return pack(name, Shortage)


def holding_back(name, mw):
    class HoldBack(Rule):
        id = f"{name}.hold_back"

        def mkt_constraints(self, market):
            held = xr.zeros_like(market.case.fleet.max_mw) + mw
            market.headroom.add(market.add_variables(name, held, held))

    return pack(name, HoldBack)


class Emissions(Table):
    table = "resources"
    tonnes_per_mwh: Amount = Field(0.0, description="Emission rate")


class CapSettings(Section):
    tonnes: float = Field(1e9, description="For each interval")


class Cap(Rule):
    id = "carbon.cap"
    reads = ("resources.tonnes_per_mwh",)
    settings = ("carbon.tonnes",)

    def mkt_constraints(self, market):
        emitted = (market["energy"] * market.case.array("resources", "tonnes_per_mwh")).sum("resource")
        market.add_constraints("carbon", emitted <= market.case.settings.of(CapSettings).tonnes)


CARBON = pack("carbon", Cap, settings=CapSettings, tables=(Emissions,))


def test_a_pack_brings_a_column_a_setting_and_a_constraint_that_shows_in_prices():
    # a + b = 100 and a + b/2 = 80. Then 20 + t = 50 + t/2 prices a tonne at 60 and energy at 80.
    units = [UNITS[0] | {"tonnes_per_mwh": 1}, UNITS[1] | {"tonnes_per_mwh": 0.5}]
    result = solve(units, [100], settings={"carbon.tonnes": 80}, plugins=[CARBON])
    assert (mw(result, "A"), lmp(result)) == (near([60]), near([80]))
    assert result.table("constraints").query("rule == 'carbon.cap'")["shadow_price"].tolist() == near([60])
    assert result.summary["warnings"] == []
    assert "tonnes_per_mwh" in solve(units, [100]).summary["warnings"][0]


def test_a_row_on_injections_appears_in_prices_with_no_code_for_prices():
    class ExportLimit(Rule):
        id = "export.limit"

        def mkt_constraints(self, market):
            market.injection.limit("export", xr.DataArray([1.0], coords={"bus": ["a"]}), upper=30)

    units = [UNITS[0] | {"bus": "a"}, UNITS[1] | {"bus": "b"}]
    result = solve(units, {"b": [80]}, branches=[line("ab", "a", "b")], plugins=[pack("export", ExportLimit)])
    assert (mw(result, "A"), lmp(result, "a"), lmp(result, "b")) == (near([30]), near([20]), near([50]))
    assert (lmp(result, "a", "energy"), lmp(result, "a", "congestion")) == (near([50]), near([-30]))


def test_two_packs_and_the_standard_products_share_headroom():
    result = solve(
        UNITS,
        [150],
        [offer("A", "spin", 50, 0)],
        requirements=[{"product": "spin", "mw": 20}],
        plugins=[holding_back("one", 5), holding_back("two", 7)],
    )
    assert mw(result, "A") == near([100 - 20 - 5 - 7])


def test_a_requirement_may_depend_on_the_dispatch():
    class CoverA(Rule):
        id = "risk.cover"

        def mkt_constraints(self, market):
            risk = market["energy"].sel(resource="A", drop=True).expand_dims(product=["spin"], region=["system"])
            market.supply.require("cover", xr.zeros_like(risk.const), plus=risk)

    # Each MW from A saves 30, and needs a MW of reserve at 5 until that runs out at 60.
    result = solve(UNITS, [150], [offer("B", "spin", 60, 5)], plugins=[pack("risk", CoverA)])
    assert (mw(result, "A"), product_price(result, "spin")) == (near([60]), near([30]))


def test_a_price_rule_shows_as_an_adjustment_and_may_add_a_table():
    class Ceiling(Rule):
        id = "ceiling.limit"

        def mkt_prices(self, prices):
            prices.lmp = prices.lmp.clip(max=45)

        def mkt_outputs(self, prices):
            return {"mean_price": prices.lmp.mean("bus").to_dataset(name="price")}

    result = solve(UNITS, [50, 150], plugins=[pack("ceiling", Ceiling)])
    assert (lmp(result), lmp(result, part="adjustment")) == (near([20, 45]), near([0, -5]))
    assert result.table("mean_price")["price"].tolist() == near([20, 45])


def test_a_rule_may_prepare_the_case():
    class Uplift(Rule):
        id = "uplift.demand"

        def mkt_prepare(self, case):
            return case.replace(demand=case.table("demand").eval("mw = 2 * mw"))

    assert mw(solve(UNITS, [60], plugins=[pack("uplift", Uplift)]), "B") == near([20])


def test_a_claim_displaces_the_standard_rule_and_its_setting_is_reported_unused():
    result = solve(UNITS, [310], settings={"penalty.shortfall": 9}, plugins=[shortage("one", 700)])
    assert lmp(result) == near([700])
    assert "core.shortfall_penalty" not in result.summary["rules"]
    assert result.summary["warnings"] == ["No active rule uses the setting penalty.shortfall."]


def test_a_conflict_names_its_resolutions_and_each_works():
    rivals = [shortage("one", 700), shortage("two", 900)]
    with pytest.raises(mkt.InputError) as clash:
        solve(UNITS, [310], plugins=rivals)
    for words in ("one.shortage and two.shortage", "'penalty.shortfall'", "--prefer two", "--without one.shortage"):
        assert words in str(clash.value)
    assert lmp(solve(UNITS, [310], plugins=rivals, prefer=["two"])) == near([900])
    assert lmp(solve(UNITS, [310], plugins=rivals, prefer=["one", "two"])) == near([700])
    assert lmp(solve(UNITS, [310], plugins=rivals, without=["one.shortage"])) == near([900])
    assert lmp(solve(UNITS, [310], plugins=rivals, prefer=["core"])) == near([10000])


def test_the_order_of_plugins_never_changes_the_matrix():
    problems = []
    for plugins in itertools.permutations([CARBON, holding_back("one", 5), "ercot"]):
        run = Run(case(UNITS, [50, 150]), select(plugins, (), ()), {})
        problem = builder_of(run.design.build(run.case)).program.problem()
        problems.append((problem.matrix.toarray().tolist(), problem.cost.tolist(), problem.row_upper.tolist()))
    assert all(problem == problems[0] for problem in problems)


def test_a_needed_rule_cannot_be_left_out():
    with pytest.raises(mkt.InputError, match="needs 'commitment', which is not active"):
        solve(UNITS, [50], without=["core.commitment"])
    with pytest.raises(mkt.InputError, match="No active rule balances"):
        solve(UNITS, [50], without=["core.balance", "core.network", "core.contingencies", "core.interfaces"])


def test_a_row_with_no_variables_is_kept():
    class Impossible(Rule):
        id = "never.row"

        def mkt_constraints(self, market):
            market.add_constraints("never", (0 * market["energy"]).sum("resource") >= 3)

    with pytest.raises(mkt.NoScheduleError, match=r"never \(never.row\) at interval 1: off by 3"):
        solve(UNITS, [50], plugins=[pack("never", Impossible)])
