"""Losses, and the limits on branches, nodes, interties, regions and groups."""

import pytest

import mkt
from caiso_cases import (
    HOURLY,
    case,
    column_where,
    first_interval_mw,
    intertie_members,
    messages,
    plugins,
    product_prices,
    ramp_rates,
    requirement,
    solve,
    with_backstop,
    zero_price_offers,
    zones,
)
from small import audit, line, lmp, mw, near, offer, on, unit

LOSSY = [line("ab", "a", "b", resistance=0.01)]
FAR = [unit("far", (2000, 20), bus="a")]


def test_a_fixed_share_of_losses_replaces_the_iteration():
    settings = {"losses.method": "fixed_share", "losses.share": 0.03}
    result = solve("losses", FAR, {"b": [200]}, settings=settings, branches=LOSSY)
    assert mw(result, "far") + lmp(result, "a") + lmp(result, "b") == near([200 * 1.03, 20, 20])


def test_a_loss_iteration_that_does_not_converge_warns_and_fails_the_audit():
    made = case(FAR, {"b": [200]}, settings={"losses.power_flow": "dc", "losses.iterations": 1}, branches=LOSSY)
    result = mkt.solve(made, plugins("losses"), gap=0)
    assert "did not settle in interval 1" in messages(result)
    with pytest.raises(AssertionError, match="losses: island system, interval 1"):
        audit(made, result)


def test_nodal_limits_hold_only_where_there_is_no_ac_power_flow():
    # At no voltage can the line carry 900 MW. Then the virtual supply is held to 30 MW, and sets the price at its bus.
    result = solve(
        "losses fallback_limits",
        [*FAR, unit("virtual", (100, 5), bus="c", kind="virtual_supply")],
        {"b": [200, 900]},
        branches=[*LOSSY, line("ca", "c", "a", resistance=0)],
        buses=[{"bus": "a", "voltage_pu": 1}, {"bus": "b"}, {"bus": "c", "fallback_limit_mw": 30}],
    )
    assert column_where(result, "losses", "ac") == [1, 0]
    assert mw(result, "virtual") == near([100, 30])
    assert lmp(result, "a") + lmp(result, "c") == near([20, 20, 20, 5], 1e-3)


def test_a_generator_contingency_and_a_nomogram_limit_virtual_flows_too():
    # After the outage of `local`, bus a picks up its 50 MW, so flow + 50 <= 120. In interval 2, flow + 50 / 2 <= 80.
    units = [
        unit("far", (500, 25), bus="a"),
        unit("virtual", (500, 20), bus="a", kind="virtual_supply", participation=0),
        unit("local", (50, 10), bus="b"),
        unit("expensive", (500, 50), bus="b", participation=0),
    ]
    terms = [{"interface": "facet", "branch": "ab"}, {"interface": "facet", "resource": "local", "weight": 0.5}]
    result = solve(
        "transmission_penalty",
        units,
        {"b": [300, 300]},
        branches=[line("ab", "a", "b", 100, emergency_limit_mw=120)],
        contingencies=[{"contingency": "trip", "resource": "local"}],
        interfaces=[{"interface": "facet", "interval": 2, "max_mw": 80}],
        interface_terms=terms,
    )
    assert mw(result, "virtual") + mw(result, "local") == near([70, 55, 50, 50])
    assert lmp(result, "a") + lmp(result, "b") == near([20, 20, 50, 50])


def test_corrective_capacity_bids_set_its_price_and_hourly_resources_provide_none():
    # b must rise 700 - 400. In 10 minutes g2 gives 100, and storage can sustain 20 for half an hour. So g3 backs
    # off 180, at 50 - 35 and its bid of 2.
    units = [
        unit("g1", (900, 30), bus="a"),
        unit("g2", (900, 50), bus="b", **ramp_rates(10)),
        unit("g3", (400, 35), bus="b", corrective_price=2),
        unit("store", (100, 99), bus="b", kind="storage", energy_mwh=10, initial_mwh=10),
        unit("block", (400, 99), bus="b", kind="import", hourly=True),
    ]
    result = solve(
        "corrective_capacity",
        units,
        {"b": [1200]},
        settings=HOURLY | {"corrective.minutes": 10},
        branches=[line(name, "a", "b", 350, corrective_limit_mw=400) for name in ("one", "two")],
        caiso_corrective_contingencies=[{"corrective": "loss", "branch": "two"}],
    )
    assert first_interval_mw(result, "energy", "g1", "g2", "g3") == near([700, 280, 220])
    assert column_where(result, "caiso_corrective_prices", "price") == near([0, 17])
    assert result.summary["cost"] == near(700 * 30 + 280 * 50 + 220 * 35 + 180 * 2)
    assert column_where(result, "settlement", "other_revenue") == near([0, 100 * 17, 180 * 17, 20 * 17, 0])
    assert column_where(result, "settlement", "lost_opportunity") == near([0] * 5)


def test_intertie_limits_cover_energy_and_capacity_in_each_direction():
    units = [
        unit("in", (30, 10), kind="import"),
        unit("out", (300, 60), kind="export"),
        unit("other", (100, 10), kind="import"),
    ]
    offers = (
        zero_price_offers("in", reg_down=20)
        + zero_price_offers("out", flex_down=5)
        + zero_price_offers("other", spin=10)
    )
    limits = [
        {"intertie": "west", "export_limit_mw": 100},
        {"intertie": "west", "interval": 2, "export_limit_mw": 15},
        {"intertie": "east", "import_limit_mw": 40},
    ]
    result = solve(
        "interties",
        **with_backstop(units, offers, 2, reg_down=200, flex_down=100, spin=200),
        caiso_interties=limits,
        caiso_intertie_members=intertie_members("west", "in", "out") + intertie_members("east", "other"),
    )
    # Export - 30 + 20 + 5 <= 100. Then the awards alone fill 15 MW, and the export only nets the import.
    assert mw(result, "out") + mw(result, "in", "reg_down") == near([-105, -30, 20, 15])
    assert mw(result, "out", "flex_down") == near([5, 0])
    assert mw(result, "other") + mw(result, "other", "spin") == near([30, 30, 10, 10])

    def price(resource, product):
        return column_where(result, "caiso_intertie_prices", "price", resource=resource, product=product)

    # A MW of the west is worth 60 - 50, and of the east 50 - 10. The bus's price does not move.
    assert price("in", "energy") + price("in", "reg_down") == near([60, 60, 190, 0])
    assert price("other", "energy") + price("other", "spin") == near([10, 10, 160, 160])
    # The import is settled at those prices, for two quarter hours.
    assert column_where(result, "settlement", "revenue", resource="other") == near([(30 * 10 + 10 * 160) / 2])
    assert lmp(result) == near([50, 50])


@pytest.mark.parametrize(
    ("required", "errors"),
    [([requirement("flex_up", 20, region="south")], []), ([], [{"region": "south", "error_mw": 20}] * 40)],
    ids=["given", "from forecast errors"],
)
def test_a_flexible_ramp_deficit_uses_the_regional_import_limit(required, errors):
    # The south needs 100 * 1.1 MW and 20 of flex, through 90. A MW of that is worth 80 - 50, so flex from the north
    # costs 20 + 30, which is less than its own: the regional requirement is no minimum.
    result = solve(
        "deliverability flex_requirements",
        [unit("n", (500, 50), bus="north"), unit("s", (500, 80), bus="south")],
        {"south": [100]},
        [offer("n", "flex_up", 100, 20), offer("s", "flex_up", 100, 70)],
        requirements=[requirement("flex_up", 30), *required],
        caiso_forecast_errors=errors,
        buses=zones("north", "south"),
        branches=[line("path", "north", "south")],
        caiso_regions=[{"region": "south", "import_limit_mw": 90, "loss_share": 0.1}],
    )
    assert first_interval_mw(result, "energy", "n", "s") + first_interval_mw(result, "flex_up", "n", "s") == near(
        [60, 40, 30, 0]
    )
    assert lmp(result, "north") + lmp(result, "south") == near([50, 80])
    assert product_prices(result, "flex_up") + product_prices(result, "flex_up", region="south") == near([20, 50])


def test_gas_burn_and_minimum_online_commitment():
    units = [
        unit("shaped", (900, 10), gas_area="basin", gas_mmcf_per_mwh=0.01),
        unit("shared", (900, 10), gas_area="coast", gas_mmcf_per_mwh=0.01),
        unit("remote", (200, 90), min_mw=10),
        unit("near", (120, 90), min_mw=20),
        unit("backstop", (5000, 50)),
    ]
    areas = [
        {"gas_area": "basin", "daily_limit_mmcf": 96},
        {"gas_area": "coast", "daily_limit_mmcf": 100, "share": 0.001, "scheduled_mmcf": 0.1},
    ]
    group = {"online_group": "city"}
    result = solve(
        "gas_burn minimum_online",
        units,
        [1000, 3000],
        caiso_gas_areas=areas,
        caiso_online_groups=[group | {"interval": 1, "mw": 70}, group | {"interval": 2, "mw": 100}],
        caiso_online_members=[group | {"resource": "remote", "effectiveness": 0.4}, group | {"resource": "near"}],
    )
    # Half an hour has 2 MMcf, split 1 to 3 like demand. The coast has 0.1 + 0.1. An MMcf runs 400 MW for an interval.
    assert mw(result, "shaped") + mw(result, "shared") == near([200, 600, 80, 80])
    # remote is the cheaper to keep on, but counts for only 80 MW.
    assert on(result, "remote") + on(result, "near") == [1, 0, 0, 1]
    assert lmp(result) == near([50, 50])
