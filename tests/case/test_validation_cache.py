"""Cases share cached validation results, and the sharing is never observable."""

import pytest

import mkt
from small import case, unit


def small_case():
    return case([unit("a", (100, 10), colour="red")], [10, 20])


def test_a_second_run_repeats_the_warnings_and_assumptions():
    shared = small_case()
    first, second = (mkt.solve(shared).summary for _ in range(2))
    assert any("colour" in warning for warning in second["warnings"])
    assert (second["warnings"], second["assumptions"]) == (first["warnings"], first["assumptions"])


def test_other_times_or_tables_give_other_arrays():
    first = small_case()
    assert first.replace(settings={"penalty.shortfall": 500}).fleet is first.fleet
    assert first.replace(settings={"time.intervals": 1}).demand.values.tolist() == [[10]]
    assert first.replace(demand=[{"interval": 1, "mw": 7}]).demand.values.tolist() == [[7]]
    assert first.replace().demand.values.tolist() == [[10, 20]]


def test_a_failed_validation_is_not_cached():
    first = case([unit("a", (100, 10))], [10, 20])
    for _ in range(2):
        with pytest.raises(mkt.InputError, match="no row gives the demand of interval 3"):
            first.replace(settings={"time.intervals": 3})


def test_cached_arrays_are_read_only():
    first = small_case()
    for array in (first.demand, first.fleet.upper, first.offers()["to_mw"], first.products["minutes"]):
        with pytest.raises(ValueError, match="read-only"):
            array.values[...] = 0
