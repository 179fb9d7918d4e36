import pytest

from mkt.testing import (
    assert_prices,
    assert_product_prices,
    assert_schedule,
    case,
    check_pack,
    sample_case,
    solve,
    unit,
)
from mkt_inertia import pack

MARKETS = {
    "standard": ((), {}),
    "caiso_dame": (("caiso_dame",), {}),
    "ercot_sced": (("ercot",), {}),
    "ercot_dam": (("ercot",), {"ercot.market": "dam"}),
    "sg_mce": (("sg_mce",), {}),
}


@pytest.mark.parametrize("market", MARKETS)
def test_inertia_commits_a_unit_and_has_a_price(market):
    # 500 MWs are required, at a penalty of 10. Steam has 400 while on, at 40 MW or more; the condenser sells 300 at 2.
    # Wind, at 10, is cheaper than steam, at 30, and has no inertia.
    # 100 MW: with steam off, 100 * 10 + 300 * 2 + 200 * 10 = 3600. With it on, 40 * 30 + 60 * 10 + 100 * 2 = 2000.
    #         So it runs at its minimum. Wind sets the price of energy, 10, and the condenser that of inertia, 2.
    #  20 MW: steam's minimum does not fit. The condenser gives all its 300, and the penalty prices the rest.
    plugins, settings = MARKETS[market]
    units = [
        unit("wind", (200, 10)),
        unit("steam", (100, 30), min_mw=40, inertia_mws=400),
        unit("condenser", max_mw=0, inertia_mws=300, inertia_price=2),
    ]
    settings = settings | {"inertia.requirement": 500, "inertia.penalty": 10}
    result = solve(case(units, [100, 20]), pack, *plugins, settings=settings)
    assert_schedule(result, {"wind": [60, 20], "steam": [40, 0]})
    assert_schedule(result, {"steam": [400, 0], "condenser": [100, 300]}, product="inertia")
    assert_prices(result, [10, 10])
    assert_product_prices(result, {"inertia": [2, 10]})


def test_the_pack_conforms():
    given = sample_case(inertia_mws={"coal": 400, "gas": 300, "battery": 500}, inertia_price={"battery": 2})
    check_pack(pack, given, settings={"inertia.requirement": 900})
