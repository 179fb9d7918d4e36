"""Cases share what they have validated, and nothing that could tell them apart."""

import pytest

import mkt
from small import case, unit


def made():
    return case([unit("a", (100, 10), colour="red")], [10, 20])


def test_a_second_run_says_all_that_the_first_did():
    shared = made()
    first, second = (mkt.solve(shared).summary for _ in range(2))
    assert any("colour" in warning for warning in second["warnings"])
    assert (second["warnings"], second["assumptions"]) == (first["warnings"], first["assumptions"])


def test_other_times_or_tables_give_other_arrays():
    first = made()
    assert first.replace(settings={"penalty.shortfall": 500}).fleet is first.fleet
    assert first.replace(settings={"time.intervals": 1}).demand.values.tolist() == [[10]]
    assert first.replace(demand=[{"interval": 1, "mw": 7}]).demand.values.tolist() == [[7]]
    assert first.replace().demand.values.tolist() == [[10, 20]]


def test_what_was_refused_is_refused_again():
    first = case([unit("a", (100, 10))], [10, 20])
    for _ in range(2):
        with pytest.raises(mkt.InputError, match="no row gives the demand of interval 3"):
            first.replace(settings={"time.intervals": 3})


def test_shared_arrays_cannot_be_changed():
    first = made()
    for array in (first.demand, first.fleet.upper, first.offers()["to_mw"], first.products["minutes"]):
        with pytest.raises(ValueError, match="read-only"):
            array.values[...] = 0
