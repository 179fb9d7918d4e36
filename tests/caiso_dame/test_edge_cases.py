"""Input that the draft does not foresee: outages of loads, idle units, DC links, and other packs' products."""

import pytest

import mkt
import small
from small import line, lmp, mw, near, offer, product_price, solve, unit

EXPENSIVE = unit("G", (500, 50))
QUARTERS = {"time.minutes": 15}


def rules(*names):
    return [f"caiso_dame.{name}" for name in names]


def test_a_resource_that_is_always_on_ramps_from_0_mw_with_its_initial_award():
    # Both can ramp 30 MW. Half of B's 20 MW of spin before the horizon comes off that.
    result = solve(
        [unit("A", (200, 10), initial_mw=0), unit("B", (200, 10), initial_mw=0, ramp_up_mw_per_min=2), EXPENSIVE],
        [100],
        settings=QUARTERS,
        plugins=rules("shared_ramping"),
        caiso_ramp_rates=[{"resource": "A", "up_to_mw": 200, "up_mw_per_min": 2, "down_mw_per_min": 2}],
        caiso_services=[{"resource": "B", "product": "spin", "initial_mw": 20}],
    )
    assert mw(result, "A") + mw(result, "B") + lmp(result) == near([30, 20, 50])


@pytest.mark.parametrize("plugins", [(), rules("shared_ramping")])
def test_an_outage_does_not_force_an_export_or_storage_to_withdraw(plugins):
    # X bids below the price, and the full storage resource can neither charge nor earn its offer.
    ramps = {"ramp_up_mw_per_min": 1, "ramp_down_mw_per_min": 1}
    store = unit("S", (50, 400), kind="storage", energy_mwh=100, initial_mwh=100, **ramps)
    result = solve(
        [unit("X", (100, 10), kind="export", **ramps), store, EXPENSIVE],
        [100] * 3,
        settings=QUARTERS,
        plugins=plugins,
        availability=[{"resource": name, "interval": 2, "status": False} for name in "XS"],
    )
    assert mw(result, "X") + mw(result, "S") + lmp(result) == near([0] * 6 + [50] * 3)


def test_a_requirement_keeps_its_own_penalty_and_a_balance_that_just_holds_is_priced_at_the_cap():
    result = solve(
        [unit("A", (100, 10), min_mw=100, must_run=True), unit("B", max_mw=50)],
        [100],
        [offer("B", "spin", 50, 200)],
        plugins=rules("scarcity", "balance_penalty"),
        requirements=[{"product": "spin", "mw": 20, "penalty": 50}],
    )
    assert mw(result, "B", "spin") + product_price(result, "spin") + lmp(result) == near([0, 50, 1000])


def test_a_plant_in_its_minimum_down_time_provides_no_offline_reserve():
    # The plant has been off for one hour of two, so G gives the non-spin in the first hour, and c1 in the second.
    stages = [
        unit("c1", (100, 80), min_mw=50, plant="P", start_minutes=5),
        unit("c2", (200, 82), min_mw=120, plant="P"),
    ]
    result = solve(
        [*stages, EXPENSIVE],
        [100, 100],
        [offer("c1", "non_spin", 50, 1), offer("G", "non_spin", 50, 30)],
        plugins=rules("multi_stage", "time_domain"),
        requirements=[{"product": "non_spin", "mw": 40}],
        caiso_plants=[{"plant": "P", "min_down_h": 2, "initial_status_h": -1}],
        caiso_transitions=[{"plant": "P", "to_configuration": name} for name in ("c1", "c2")],
    )
    assert mw(result, "c1", "non_spin") + product_price(result, "non_spin") == near([0, 40, 30, 1])


def test_storage_provides_only_the_corrective_capacity_that_it_can_sustain():
    # After the loss 60 MW may flow. B can rise by 10 MW, and 5 MWh last half an hour at 10 MW: so 80 MW flow before.
    store = unit("S", (50, 400), bus="b", kind="storage", energy_mwh=5, initial_mwh=5)
    result = solve(
        [unit("A", (500, 10), bus="a"), unit("B", (500, 50), bus="b", ramp_up_mw_per_min=0.5), store],
        {"b": [120]},
        plugins=rules("corrective_capacity"),
        branches=[line("L1", "a", "b", 60), line("L2", "a", "b", 60)],
        caiso_corrective_contingencies=[{"corrective": "k", "branch": "L1"}],
    )
    assert mw(result, "A") + lmp(result, "b") == near([80, 50])


def test_a_dc_link_counts_against_a_regions_import_limit_and_its_own_flex_needs_no_offer():
    # B holds the region's 30 MW of flexible ramp, so all 100 MW of the limit go to energy.
    result = solve(
        [unit("A", (500, 20), bus="a"), unit("B", (200, 90), bus="b")],
        {"a": [100], "b": [200]},
        plugins=rules("deliverability"),
        dc_links=[{"link": "D", "from_bus": "a", "to_bus": "b", "max_mw": 300}],
        regions=[{"region": "R", "bus": "b"}],
        caiso_regions=[{"region": "R", "import_limit_mw": 100, "flex_up_mw": 30}],
    )
    assert mw(result, "B") + lmp(result, "a") + lmp(result, "b") == near([100, 20, 90])
    assert small.flow(result, "D", "shadow_price") == near([0])


def test_a_product_that_counts_toward_spin_takes_up_a_regions_export_limit():
    # B serves its own 20 MW at A's price, and can export only 10 MW of its cheap reserve.
    result = solve(
        [unit("A", (500, 20), bus="a"), unit("B", (200, 90), bus="b")],
        {"a": [100], "b": [20]},
        [offer("B", "fast", 50, 1), offer("A", "spin", 50, 9)],
        plugins=rules("deliverability"),
        products=[{"product": "fast", "direction": "up", "counts_toward": "spin"}],
        requirements=[{"product": "spin", "mw": 40}],
        branches=[line("L", "a", "b")],
        regions=[{"region": "R", "bus": "b"}],
        caiso_regions=[{"region": "R", "export_limit_mw": 10}],
    )
    assert mw(result, "B", "fast") + result.table("caiso_region_use")["export_mw"].tolist() == near([10, 10])
    assert product_price(result, "fast") + product_price(result, "fast", "R") == near([9, 1])


def test_residual_commitment_reports_a_plants_added_capacity_and_warns_of_a_shortfall():
    # The plant moves from 100 MW in c1 to the 200 MW of c2, and is still 30 MW short of the forecast.
    case = mkt.Case.from_tables(
        resources=[
            {"resource": "c1", "min_mw": 50, "plant": "P", "initial_mw": 100},
            {"resource": "c2", "min_mw": 120, "plant": "P"},
            {"resource": "V", "kind": "virtual_supply", "initial_mw": 9, "ramp_down_mw_per_min": 0.1},
        ],
        offers=[offer("c1", "energy", 100, 10), offer("c2", "energy", 200, 12), offer("V", "energy", 10, 1)],
        demand=[{"mw": 110, "forecast_mw": 230}],
        caiso_plants=[{"plant": "P"}],
        caiso_transitions=[{"plant": "P", "from_configuration": "c1", "to_configuration": "c2"}],
    )
    result = mkt.solve(case, rules("residual_commitment", "multi_stage", "balance_penalty"), gap=0)
    assert result.table("caiso_residual")["capacity_mw"].tolist() == near([0, 100])
    assert any("relaxes balance by up to 30 MW" in warning for warning in result.summary["warnings"])
    small.audit(case, result)


def test_a_demand_curve_above_the_penalty_is_refused():
    tables = {
        "requirements": [{"product": "spin", "mw": 10}],
        "demand_curves": [{"product": "spin", "up_to_mw": 30, "price": 2300}],
    }
    with pytest.raises(mkt.InputError, match="worth more than the penalty"):
        mkt.solve(small.case([EXPENSIVE], [100], **tables), rules("scarcity"))
