"""Invalid input is refused, with a message that gives its location and the clause."""

import pytest

from caiso_cases import input_error, intertie_members, ramp_curve, requirement, transition
from small import line, unit

G = unit("g", (100, 20))


def missing(message, *expected):
    """Return the groups of phrases that do not appear together on any line of a message."""
    return [words for words in expected if not any(all(w in row for w in words) for row in message.splitlines())]


def configuration(name, plant="plant", **columns):
    return unit(name, (100, 20), plant=plant, **columns)


def test_regions_that_overlap_without_nesting():
    message = input_error(
        "cascade",
        [G | {"bus": "a"}],
        {"c": [50]},
        branches=[line("ab", "a", "b"), line("bc", "b", "c")],
        regions=[{"region": region, "bus": bus} for region, buses in (("west", "ab"), ("east", "bc")) for bus in buses],
        requirements=[requirement("spin", 5, region=region) for region in ("west", "east")],
    )
    assert missing(message, ("regions", "'east' and 'west' share bus b", "(3.6)")) == []


def test_limits_out_of_order():
    faults = {
        "economic_min_mw of 'a' is below its min_mw (3.12)": {"min_mw": 20, "economic_min_mw": 10},
        "economic_min_mw of 'b' is above the end of its energy offer": {"economic_min_mw": 110},
        "capacity_limit_mw of 'c' is given, but it withdraws (3.1)": {"kind": "load", "capacity_limit_mw": 100},
        "capacity_limit_mw of 'd' is above its max_mw (3.1)": {"max_mw": 100, "capacity_limit_mw": 110},
        "capacity_limit_mw of 'e' is below the end of its energy offer (3.1)": {"capacity_limit_mw": 90},
        "regulation_max_mw of 'f' is below its regulation_min_mw (3.12)": {
            "regulation_min_mw": 50,
            "regulation_max_mw": 40,
        },
        "regulation_min_mw of 'g' is above its max_mw (3.12)": {"max_mw": 100, "regulation_min_mw": 110},
        "regulation_max_mw of 'h' is below its min_mw (3.12)": {"min_mw": 20, "regulation_max_mw": 10},
    }
    units = [unit(name, (100, 20), **columns) for name, columns in zip("abcdefgh", faults.values(), strict=True)]
    message = input_error("capacity_limits", units, [50])
    assert [fault for fault in faults if fault not in message] == []


def test_a_configuration_that_cannot_be_reached():
    message = input_error(
        "multi_stage",
        [configuration("one"), configuration("two")],
        [50],
        caiso_plants=[{"plant": "plant"}],
        caiso_transitions=[transition(None, "one"), transition("two", "one")],
    )
    assert missing(message, ("resources", "no transition leads to 'two'", "(section 2)")) == []


def test_faulty_configurations():
    units = [
        configuration("one", bus="a", initial_status_h=1, start_minutes=5, startup_cost=5),
        configuration("two", bus="b", initial_status_h=1, start_minutes=5, shutdown_cost=5),
        configuration("lone", "single", bus="a", kind="import"),
    ]
    plants = [{"plant": "plant", "initial_status_h": -3}, {"plant": "single"}]
    message = input_error("multi_stage", units, {"a": [50]}, caiso_plants=plants)
    expected = [
        ("kind", "'lone'", "must be a generator"),
        ("bus", "must share a bus"),
        ("startup_cost", "'one'", "caiso_transitions"),
        ("shutdown_cost", "'two'", "caiso_transitions"),
        ("initial_status_h", "begins in two configurations"),
        ("start_minutes", "for one configuration"),
        ("caiso_plants", "'single' needs at least two"),
        ("caiso_plants", "does not agree with the initial state"),
    ]
    assert missing(message, *expected) == []


PLANT = {"units": [G, configuration("one"), configuration("two")], "caiso_plants": [{"plant": "plant"}]}
BURNER = G | {"gas_area": "basin", "gas_mmcf_per_mwh": 0.01}
REFUSED = {
    "transitions": (
        "multi_stage",
        PLANT
        | {"caiso_transitions": [transition("one", "g"), transition("one", "one"), *[transition(None, "two")] * 2]},
        ["'g' is not a configuration of 'plant'", "it ends where it starts", "an earlier row has this transition"],
    ),
    "a start that is too slow": (
        "multi_stage",
        {
            "units": [configuration("one", start_minutes=5), configuration("two")],
            "caiso_plants": [{"plant": "plant"}],
            "caiso_transitions": [transition(None, "one", minutes=30), transition("one", "two")],
        },
        ["no transition starts 'plant' into 'one' in this time (3.8)"],
    ),
    "demand curve": (
        "scarcity",
        {
            "requirements": [requirement("spin", 5)],
            "demand_curves": [{"product": "spin", "up_to_mw": 5, "price": 2300}],
        },
        ["worth more than the penalty on the requirement beneath it"],
    ),
    "ramp rates": (
        "shared_ramping",
        PLANT
        | {
            "units": [*PLANT["units"], unit("in", (50, 5), kind="import")],
            "caiso_ramp_rates": ramp_curve("in", (50, 1))
            + ramp_curve("one", (50, 1))
            + ramp_curve("g", (50, 1), (50, 2)),
        },
        ["'in' is not a generator", "'one' is a configuration", "two ranges of 'g' end here (3.1)"],
    ),
    "daily energy": (
        "daily_energy",
        {"units": [G | {"daily_min_mwh": 20, "daily_max_mwh": 10}]},
        ["below daily_min_mwh (section 2)"],
    ),
    "interties": (
        "interties",
        {
            "units": [G | {"kind": "virtual_supply"}],
            "caiso_interties": [{"intertie": name, "import_limit_mw": 5} for name in ("tie", "bare")],
            "caiso_intertie_members": intertie_members("tie", "g"),
        },
        ["'g' is neither an import nor an export", "'bare' has no rows in caiso_intertie_members (3.10)"],
    ),
    "system limit": (
        "deliverability",
        {"caiso_regions": [{"region": "system", "import_limit_mw": 5}]},
        ["only a region below the system has such limits (3.10)"],
    ),
    "gas": (
        "gas_burn",
        {
            "units": [BURNER | {"kind": "import"}, unit("half", (100, 20), gas_area="basin")],
            "caiso_gas_areas": [{"gas_area": "basin", "share": 0.6}],
        },
        ["give both gas_area and this", "'g' is not a generator", "'basin' needs it", "add up to more than 1"],
    ),
    "online group": (
        "minimum_online",
        {"caiso_online_groups": [{"online_group": "city", "mw": 5}]},
        ["'city' has no rows in caiso_online_members (section 2)"],
    ),
    "forecast errors": (
        "flex_requirements",
        {"caiso_forecast_errors": [{"hour": 7, "error_mw": 5}]},
        ["system has no errors for hour 0 (3.9)"],
    ),
    "mitigation": (
        "mitigation",
        {
            "settings": {"mitigation.reference_bus": "nowhere"},
            "caiso_default_bids": [{"resource": "g", "up_to_mw": 50, "price": price} for price in (30, 20)],
        },
        ["there is no bus 'nowhere'", "the default bid of 'g' must not fall", "is cumulative"],
    ),
    "settings": (
        "scarcity",
        {"settings": {"flex.lower_percentile": 99, "scheduling.spin": 9000, "pricing.spin": [[10, 100]]}},
        ["lower_percentile is above upper_percentile", "must not rise from regulation", "must have no end"],
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_invalid_input_is_refused(name):
    rules, given, expected = REFUSED[name]
    message = input_error(rules, **{"units": [G], "demand": [50, 50]} | given)
    assert [words for words in expected if words not in message] == []
