"""The day-ahead market of Appendix 2. Each figure is derived beside its test."""

import pytest
from scipy.stats import norm

import mkt
from small import flow, line, lmp, mw, near, offer, on, product_price, solve, unit

UNITS = [unit("A", (500, 20), bus="a"), unit("B", (500, 50), bus="b")]
BIG = [unit("A", (9000, 20))]


def dam(*arguments, settings=(), **tables):
    return solve(*arguments, settings={"ercot.market": "dam", **dict(settings)}, plugins=["ercot"], **tables)


def requirement(product, mw, **columns):
    return {"product": product, "mw": mw, **columns}


def test_three_part_offers_energy_only_offers_and_bids_clear_over_the_hours_together():
    # The start pays only over both hours: 2 x 100 x (60 - 20) against 5,000.
    three_part = unit("G", (100, 20), min_mw=50, startup_cost=5000, initial_status_h=-1)
    result = dam([three_part, unit("V", (200, 60), kind="virtual_supply"), unit("bid", (120, 90), kind="load")], [0, 0])
    assert (on(result, "G"), mw(result, "V"), lmp(result)) == ([1, 1], near([20, 20]), near([60, 60]))


def test_the_balance_penalty_exceeds_the_highest_startup_cost():
    peaker = unit("G", (100, 20), min_mw=1, startup_cost=4e6, initial_status_h=-1)
    assert on(dam([unit("A", (100, 20)), peaker], [101]), "G") == [1]
    assert lmp(dam([unit("A", (100, 20))], [101])) == near([5e6])
    assert lmp(dam([unit("A", (100, 20), min_mw=50, must_run=True)], [49])) == near([-5e6])


BANDS = {10: 350e3, 10.05: 450e3, 20: 450e3, 30: 550e3, 50: 650e3, 100: 750e3, 120: 850e3, 150: 950e3, 151: 1050e3}


def test_each_band_of_voltage_has_its_penalty_and_a_contingency_costs_less():
    buses = [{"bus": "a", "kv": 1}, *({"bus": f"{kind}{kv}", "kv": kv} for kv in BANDS for kind in "bc")]
    branches = [line(f"base{kv}", "a", f"b{kv}", 9, emergency_limit_mw=99) for kv in BANDS]
    branches += [
        line(f"{name}{kv}", "a", f"c{kv}", limit) for kv in BANDS for name, limit in (("kept", 9), ("lost", None))
    ]
    lost = [{"contingency": str(kv), "branch": f"lost{kv}"} for kv in BANDS]
    result = dam(UNITS[:1], {row["bus"]: [10] for row in buses[1:]}, buses=buses, branches=branches, contingencies=lost)
    assert [lmp(result, f"b{kv}")[0] - 20 for kv in BANDS] == near(list(BANDS.values()), 1e-3)
    assert [lmp(result, f"c{kv}")[0] - 20 for kv in BANDS] == near([price - 50e3 for price in BANDS.values()], 1e-3)


def test_a_non_thermal_constraint_and_a_changed_penalty():
    tables = {
        "branches": [line("ab", "a", "b")],
        "interfaces": [{"interface": "g", "max_mw": 9}],
        "interface_terms": [{"interface": "g", "branch": "ab"}],
    }
    assert lmp(dam(UNITS[:1], {"b": [10]}, **tables), "b") == near([1e6 + 20])
    assert lmp(dam(UNITS[:1], {"b": [10]}, settings={"ercot.dam_non_thermal_penalty": 7e5}, **tables), "b") == near(
        [7e5 + 20]
    )


def test_a_short_service_is_cut_and_priced_by_its_last_mw():
    result = dam(
        BIG, [100], [offer("A", "spin", 50, 5), offer("A", "spin", 80, 12)], requirements=[requirement("spin", 100)]
    )
    assert (mw(result, "A", "spin"), product_price(result, "spin"), result.summary["penalty_cost"]) == (
        near([80]),
        near([12]),
        0,
    )
    assert result.table("ercot_service_cuts")["mw"].tolist() == near([20])
    assert "cut by up to 20.00 MW" in result.summary["warnings"][0]


def test_a_service_that_is_cut_to_nothing_has_no_price():
    result = dam(BIG, [100], requirements=[requirement("spin", 100)])
    assert (result.table("ercot_service_cuts")["mw"].tolist(), lmp(result)) == (near([100]), near([20]))
    assert result.table("product_prices")["price"].dropna().empty


def test_scarce_capacity_goes_to_regulation_then_responsive_reserve_then_non_spin():
    products = ("reg_up", "spin", "non_spin")
    result = dam(
        [unit("A", (100, 20))],
        [70],
        [offer("A", p, 50, 3) for p in products],
        requirements=[requirement(p, 20) for p in products],
    )
    assert [mw(result, "A", product)[0] for product in products] == near([20, 10, 0])


def test_a_cut_of_a_better_product_is_not_taken_off_a_lesser_one_twice():
    offers = [offer("A", "spin", 10, 5), offer("A", "non_spin", 100, 2)]
    tables = {
        "products": [{"product": "spin", "counts_toward": "non_spin"}],
        "requirements": [requirement("spin", 30), requirement("non_spin", 15)],
    }
    assert mw(dam(BIG, [100], offers, **tables), "A", "non_spin") == near([45 - 10])


def test_what_is_self_arranged_is_not_bought():
    offers = [offer("A", "spin", 50, 5), offer("A", "spin", 80, 12)]
    result = dam(BIG, [100], offers, requirements=[requirement("spin", 70, self_arranged_mw=30)])
    assert (mw(result, "A", "spin"), product_price(result, "spin")) == (near([40]), near([5]))
    with pytest.raises(mkt.InputError, match=r"more than the plan of 70 MW \(Appendix 2, 2.2\)"):
        dam(BIG, [100], offers, requirements=[requirement("spin", 70, self_arranged_mw=71)])


def obligations(*rows, **tables):
    table = [{"obligation": f"o{at}", "source": "a", "sink": "b", **row} for at, row in enumerate(rows)]
    result = dam(
        UNITS, {"a": [100], "b": [100]}, branches=[line("ab", "a", "b", 60)], ercot_obligations=table, **tables
    )
    return result, result.table("ercot_obligation_awards")


def test_an_obligation_clears_if_it_bids_the_spread_and_uses_line_capacity():
    result, awards = obligations({"mw": 25, "price": 31}, {"mw": 25, "price": 29})
    assert (awards["mw"].tolist(), awards["charge"].tolist()) == (near([25, 0]), near([25 * 30, 0]))
    assert (mw(result, "A"), flow(result, "ab")) == (near([135]), near([60]))


def test_an_obligation_may_clear_in_part_and_set_the_spread():
    # A backs off to nothing, so the bid gets the line's 60 MW and the 100 MW of demand at a.
    result, awards = obligations({"mw": 300, "price": 45})
    assert (awards["mw"].tolist(), lmp(result, "a"), lmp(result, "b")) == (near([160]), near([5]), near([50]))


def test_a_crr_offer_frees_the_line_and_a_hub_spreads_an_obligation():
    result, awards = obligations({"mw": 10, "price": 29, "side": "offer"})
    assert (awards["charge"].tolist(), mw(result, "A")) == (near([-300]), near([170]))
    result, awards = obligations(
        {"mw": 10, "price": 16, "sink": "mean"}, ercot_hubs=[{"hub": "mean", "bus": bus} for bus in "ab"]
    )
    assert (awards["price"].tolist(), mw(result, "A")) == (near([15]), near([155]))
    with pytest.raises(mkt.InputError, match="column sink: there is no bus, hub or zone 'c'"):
        obligations({"mw": 10, "price": 16, "sink": "c"})


@pytest.mark.parametrize(("version", "tops"), [("rtc", [5000] * 3), ("2025", [9052, 7051, 5000])])
def test_under_co_optimisation_a_short_service_is_priced_on_its_curve(version, tops):
    products = ("reg_up", "spin", "reg_down")
    tables = {
        "requirements": [requirement(product, 20) for product in products],
        "settings": {"ercot.version": version},
    }
    result = dam(BIG, [100], [offer("A", product, 10, 3) for product in products], **tables)
    assert [product_price(result, product)[0] for product in products] == near(tops)


def test_beyond_the_minimum_contingency_level_the_curve_falls():
    # The last 2,000 MW of the plan lie in ten steps. 3,500 MW reach the third, whose middle is 500 MW out.
    tables = {"requirements": [requirement("spin", 5000)], "settings": {"ercot.version": "2025"}}
    result = dam(BIG, [100], [offer("A", "spin", 3500, 3)], **tables)
    assert product_price(result, "spin") == near([5000 * (1 - norm.cdf((500 - 675) / 1524))])
