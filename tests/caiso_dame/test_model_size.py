"""A feature that a case does not use leaves the size of the MILP unchanged."""

import pytest

from caiso_cases import PACK, prepared_run, ramp_rates, requirement
from mkt.model.market import builder_of
from small import line, offer, unit

UNITS = [
    unit("a", (100, 20), bus="a", min_mw=10, startup_cost=50, initial_mw=50, **ramp_rates(1)),
    unit("b", (200, 50), bus="b"),
]


def size(rules, **given):
    run = prepared_run(rules, UNITS, {"b": [50, 150]}, branches=[line("ab", "a", "b", 80)], **given)
    return builder_of(run.design.build(run.case)).program.problem().matrix.shape


@pytest.mark.parametrize(
    ("used", "given"),
    [
        ("", {}),
        ("time_domain scarcity", {"offers": [offer("a", "spin", 50, 1)], "requirements": [requirement("spin", 5)]}),
    ],
    ids=["energy", "spin"],
)
def test_a_feature_that_is_not_used_adds_no_variable_or_row(used, given):
    assert size(PACK, **given) == size(f"hourly_commitment shared_ramping balance_penalty {used}", **given)
