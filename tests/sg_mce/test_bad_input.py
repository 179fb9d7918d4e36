"""Standing data that contradict themselves are error_for, by facility and clause."""

import pytest

from singapore import error_message, load, standing_data
from small import line, offer, unit

POINTS = {"low_load_reserve_mw": 30, "medium_load_reserve_mw": 50, "high_load_reserve_mw": 40}
LOADS = {"low_load_mw": 40, "standing_max_mw": 200}
ENVELOPE = {"sg_standing": [standing_data("plant", "primary", **POINTS)]}


def error_for(plant=None, mill=None, settings=None, **tables):
    units = [
        unit("plant", (200, 20), bus="a", **plant or {}),
        unit("other", (200, 30), bus="a"),
        load("mill", (20, 300), bus="b", **mill or {}),
    ]
    offers = [offer("plant", "primary", 50, 1), offer("plant", "regulation", 10, 1)]
    return error_message(units, {"b": [100]}, offers, settings, branches=[line("ab", "a", "b")], **tables)


def groups(*blocks):
    return [{"group": "fast", "product": "primary", "up_to_mw": end, "effectiveness": share} for end, share in blocks]


def unit_rows(*rows):
    return [{"unit": name, "resource": owner, "bus": "a", "proportion": share} for name, owner, share in rows]


def nodes(resource, *shares):
    return [{"resource": resource, "bus": bus, "proportion": share} for bus, share in zip("ab", shares, strict=True)]


STANDING_DATA = {
    "low load above medium": (
        {"plant": LOADS | {"low_load_mw": 160}, **ENVELOPE},
        "the envelope of 'plant' is out of order (D.17.2.7)",
    ),
    "medium load at high": (
        {"plant": LOADS | {"medium_load_mw": 180}, **ENVELOPE},
        "the envelope of 'plant' is out of order (D.17.2.6)",
    ),
    "high load above the maximum": (
        {"plant": LOADS | {"high_load_mw": 210}, **ENVELOPE},
        "the envelope of 'plant' is out of order (D.17.2.5)",
    ),
    "envelope with one point": (
        {"plant": LOADS, "sg_standing": [standing_data("plant", "primary", low_load_reserve_mw=30)]},
        "the envelope of 'plant' lacks this point (D.17.2.5 to D.17.2.7)",
    ),
    "envelope with no loads": (
        ENVELOPE,
        "'plant' has a reserve envelope, which needs this load point (D.17.2.5 to D.17.2.7)",
    ),
    "group with no blocks": (
        {"sg_standing": [standing_data("plant", "primary", group="slow")], "sg_groups": groups((50, 1))},
        "'plant' is in group 'slow', which has no blocks of primary (D.17.3.2)",
    ),
    "rising effectiveness": (
        {"sg_groups": groups((50, 0.5), (90, 0.8))},
        "it rises in group 'fast', but must fall or stay from block to block (D.24.7)",
    ),
    "blocks that end together": (
        {"sg_groups": groups((50, 0.8), (50, 0.5))},
        "two blocks of group 'fast' end here (D.17.3.2)",
    ),
    "proportions of units": (
        {"sg_units": unit_rows(("gas", "plant", 0.6), ("steam", "plant", 0.3))},
        "the proportions of 'plant' add up to 0.9 (D.24.1.2)",
    ),
    "units of a load": (
        {"sg_units": unit_rows(("gas", "mill", 1))},
        "'mill' is no generator, so it cannot be a multi-unit facility (D.20.2.1)",
    ),
    "ratio across facilities": (
        {
            "sg_units": unit_rows(("gas", "plant", 1), ("steam", "other", 1)),
            "sg_unit_ratios": [{"ratio": "heat", "unit": name, "weight": 1} for name in ("gas", "steam")],
        },
        "ratio 'heat' joins units of two facilities, but a violation must be one facility's (D.21.5.4)",
    ),
    "proportions of a load": (
        {"sg_load_nodes": nodes("mill", 0.5, 0.6)},
        "the proportions of 'mill' add up to 1.1 (D.15.3.1)",
    ),
    "nodes of a generator": (
        {"sg_load_nodes": nodes("plant", 0.5, 0.5)},
        "'plant' has no restricted energy bid (D.15.3)",
    ),
    "restricted generator": ({"plant": {"restricted": True}}, "'plant' has no restricted energy bid (D.15.3)"),
    "bid above the total load": (
        {"mill": {"total_load_mw": 15}},
        "'mill' bids for more than its total load of 15 MW (D.23.5)",
    ),
    "generator in a load zone": (
        {"plant": {"load_zone": "east"}, "sg_load_zones": [{"load_zone": "east", "max_response_mw": 10}]},
        "'plant' is no load (D.17.3.5)",
    ),
    "crossed regulation range": (
        {"plant": {"regulation_min_mw": 90, "regulation_max_mw": 80}},
        "the regulation range of 'plant' ends below its start (D.18.1.3 and D.18.1.4)",
    ),
}


@pytest.mark.parametrize(("given", "message"), STANDING_DATA.values(), ids=STANDING_DATA)
def test_inconsistent_standing_data_is_named_with_its_clause(given, message):
    assert message in error_for(**given)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"primary.product": "primery"}, "the case has no such product. Did you mean 'primary'?"),
        ({"primary.product": "primary", "contingency.product": "primary"}, "another service has that product too"),
        ({"energy.price_min": 5000}, "price_min is above price_max"),
        ({"primary.penalties": [300, 200, 400]}, "must not fall from one tranche to the next"),
        ({"lines.additional_points": 3}, "sg_mce.lines.additional_points"),
        ({"lines.loss_points": 2}, "sg_mce.lines.loss_points"),
    ],
)
def test_an_invalid_setting_is_refused(settings, message):
    assert message in error_for(settings=settings)


def test_a_service_needs_an_upward_product():
    products = [{"product": "primary", "direction": "up"}, {"product": "regulation", "direction": "down"}]
    assert "need products of direction up, but regulation is down" in error_for(products=products)


def test_the_temporary_cap_needs_a_threshold_and_one_price_for_each_earlier_period():
    assert "needs a price to start at" in error_for(plugins=["sg_mce", "sg_mce.temporary_cap"])
    twice = [{"periods_before": 1, "rusep": price} for price in (100, 200)]
    assert "an earlier row has this period too" in error_for(
        settings={"temporary_cap.threshold": 300}, sg_earlier_prices=twice
    )
