"""A case as one JSON document."""

import json
import math

import pytest

import mkt
from mkt.formats.native import case_json

RESOURCES = [{"resource": 101, "max_mw": 50.5, "must_run": True}, {"resource": "007", "max_mw": 9, "min_mw": None}]
DEMAND = {"interval": [1, 2], "mw": [10, 20]}


@pytest.fixture
def read(tmp_path):
    def read(document):
        (tmp_path / "case.json").write_text(json.dumps(document))
        return mkt.read(tmp_path / "case.json")

    return read


@pytest.mark.parametrize(
    "document",
    [
        {"format": 1, "settings": {"time.minutes": 30}, "tables": {"resources": RESOURCES, "demand": DEMAND}},
        {"name": "Mine", "Settings": {"time": {"minutes": 30}}, "Resources": RESOURCES, "demand": DEMAND},
    ],
)
def test_rows_columns_and_settings(read, document):
    case = read(document)
    columns = ["resource", "min_mw", "max_mw", "must_run"]
    assert case.table("resources")[columns].to_numpy().tolist() == [["101", 0, 50.5, True], ["007", 0, 9, False]]
    assert case.demand.to_numpy().tolist() == [[10, 20]]
    assert case.horizon.minutes == 30


def test_infinity_and_long_names(read):
    rows = [{"resource": 10**20 + 1, "ramp_up_mw_per_min": "inf"}, {"resource": 2, "ramp_up_mw_per_min": math.inf}]
    table = read({"resources": rows}).table("resources")
    assert table["resource"].tolist() == ["100000000000000000001", "2"]
    assert table["ramp_up_mw_per_min"].tolist() == [math.inf] * 2


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"format": 2}, "format: this version of mkt reads format 1"),
        ({"settings": []}, "settings: .* Give an object"),
        ({"settings": {"time": {"minutes": 5}, "time.minutes": 6}}, "time.minutes is given twice"),
        ({"time.minutes": 5}, "put it under 'settings'"),
        ({"time": {"minutes": 5}}, "Settings go under 'settings'"),
        ({"tables": {"resources": RESOURCES}}, "holds the same"),
        ({"demand": [[1, 10]]}, "demand, row 1: this is not a row"),
        ({"demand": [{"mw": [1, 2]}]}, "demand, row 1, column mw: a cell holds one value"),
        ({"demand": {"interval": [1, 2], "mw": [1]}}, "column mw: it has 1 values, and column interval has 2"),
        ({"demand": {"interval": [1, 2], "mw": [1, True]}}, "case.json, demand, row 2, column mw: 'true' is not a"),
    ],
)
def test_refusals(read, more, words):
    with pytest.raises(mkt.InputError, match=words):
        read({"resources": RESOURCES} | more)


@pytest.mark.parametrize("document", [[], {"demand": [1]}, {"Buses": {}}, {"format": 1, "tables": ["prices"]}])
def test_other_documents_are_not_claimed(document):
    assert not case_json.recognises(document)
