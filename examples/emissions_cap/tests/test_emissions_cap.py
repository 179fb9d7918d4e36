import pytest

from mkt.testing import assert_prices, assert_schedule, case, check_pack, sample_case, solve, unit
from mkt_emissions_cap import pack

MARKETS = {
    "standard": ((), {}),
    "caiso_dame": (("caiso_dame",), {}),
    "ercot_sced": (("ercot",), {}),
    "ercot_dam": (("ercot",), {"ercot.market": "dam"}),
    "sg_mce": (("sg_mce",), {}),
}


@pytest.mark.parametrize("market", MARKETS)
def test_the_shadow_price_of_the_cap_is_in_the_lmp(market):
    # Coal costs 20 and emits 1 t/MWh; gas costs 40 and emits 0.5. The cap is 80 t/h, and the penalty 100 a tonne.
    # A MW moved from coal to gas costs 20 and saves 0.5 t: 40 a tonne, which is less than the penalty.
    #  50 MW: coal alone emits 50 t/h. The cap is slack, and the price is 20.
    # 100 MW: c + g = 100 and c + g / 2 = 80 give c = 60 and g = 40. The shadow price is 40, and the price
    #         20 + 1 * 40 = 40 + 0.5 * 40 = 60.
    # 180 MW: gas alone emits 90 t/h, 10 over. The shadow price is the penalty, and the price 40 + 0.5 * 100 = 90.
    #         Coal would cost 20 + 1 * 100 = 120, and stays at 0.
    plugins, settings = MARKETS[market]
    units = [unit("coal", (200, 20), tonnes_per_mwh=1), unit("gas", (200, 40), tonnes_per_mwh=0.5)]
    settings = settings | {"emissions_cap.cap": 80, "emissions_cap.penalty": 100}
    result = solve(case(units, [50, 100, 180]), pack, *plugins, settings=settings)
    assert_schedule(result, {"coal": [50, 60, 0], "gas": [0, 40, 180]})
    assert_prices(result, [20, 60, 90])
    rows = result.table("constraints").query("constraint == 'emissions'")
    assert list(rows["interval"]) == [2, 3]
    assert list(rows["shadow_price"]) == pytest.approx([40, 100])
    assert list(rows["violation"]) == pytest.approx([0, 10])


def test_the_pack_conforms():
    rates = {"coal": 1, "gas": 0.4, "peaker": 0.6}
    check_pack(pack, sample_case(tonnes_per_mwh=rates), settings={"emissions_cap.cap": 100})
