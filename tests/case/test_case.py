"""How the tables and settings of a valid case are interpreted."""

import datetime

import numpy as np
import pandas as pd
import pytest

import mkt

UNITS = [{"resource": "coal", "max_mw": 100}, {"resource": "wind", "max_mw": 80}]
OFFERS = [{"resource": "coal", "up_to_mw": 100, "price": 20}, {"resource": "wind", "up_to_mw": 80, "price": 0}]
LINE = [{"branch": "line", "from_bus": "a", "to_bus": "b", "reactance": 0.1}]


def make(**changes):
    return mkt.Case.from_tables(**{"resources": UNITS, "offers": OFFERS, "demand": {"mw": [50]}} | changes)


def on_two_buses(demand):
    return make(resources=[unit | {"bus": "a"} for unit in UNITS], branches=LINE, demand=demand)


def demand_of(case):
    return case.demand.transpose("bus", "interval").values.tolist()


@pytest.mark.parametrize(
    "demand",
    [
        {"interval": [1, 2, 3], "a": [10, 20, 30], "b": [1, 2, 3]},
        {"b": [3, 1, 2], "Interval": [3, 1, 2], "a": [30, 10, 20]},
        {"bus": list("ababab"), "interval": [1, 1, 2, 2, 3, 3], "mw": [10, 1, 20, 2, 30, 3]},
        {"interval": [2, None, 3], "a": [20, 10, 30], "b": [2, 1, 3]},
    ],
    ids=["wide", "shuffled", "long", "wide with overrides"],
)
def test_wide_and_long_demand_agree(demand):
    assert demand_of(on_two_buses(demand)) == [[10, 20, 30], [1, 2, 3]]


def test_a_blank_in_wide_availability_keeps_the_capacity_and_a_zero_does_not():
    case = make(availability={"interval": [1, 2, 3], "wind": [30, None, 0]})
    assert case.fleet.max_mw.transpose("resource", "interval").values.tolist() == [[100] * 3, [30, 80, 0]]


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_for_one_interval_overrides_only_the_cells_that_it_gives(order):
    rows = [{"resource": "coal", "min_mw": 10, "max_mw": 90}, {"resource": "coal", "interval": 2, "max_mw": 40}]
    fleet = make(availability=rows[::order], settings={"time.intervals": 3}).fleet
    assert fleet.max_mw.sel(resource="coal").values.tolist() == [90, 40, 90]
    assert fleet.min_mw.sel(resource="coal").values.tolist() == [10, 10, 10]


def test_an_offer_for_one_interval_replaces_the_whole_curve_there():
    offers = {"resource": ["coal"] * 3, "interval": [None, None, 2], "up_to_mw": [100, 60, 70], "price": [30, 20, 45]}
    curve = make(offers=offers, settings={"time.intervals": 3}).offers().sel(resource="coal")
    cost = ((curve["to_mw"] - curve["from_mw"]) * curve["to_price"]).sum("block")
    assert cost.values.tolist() == [60 * 20 + 40 * 30, 70 * 45, 60 * 20 + 40 * 30]


@pytest.mark.parametrize(
    "starts",
    [
        ["2026-07-01 06:30", "2026-07-01T06:00:00", "2026-07-01 06:15"],
        ["2026-07-01T04:30Z", "2026-07-01T06:00+02:00", "2026-06-30T23:15-05:00"],
        [3, "2026-07-01 06:00", "2"],
        pd.to_datetime(["2026-07-01 06:30", "2026-07-01 06:00", "2026-07-01 06:15"]),
        pd.to_datetime(["2026-07-01 04:30", "2026-07-01 04:00", "2026-07-01 04:15"], utc=True),
    ],
    ids=["local", "offsets", "mixed with numbers", "datetimes", "utc datetimes"],
)
def test_an_interval_may_be_given_by_its_start(starts):
    settings = {"time": {"minutes": 15, "timezone": "Europe/Berlin"}}
    case = make(demand={"interval": starts, "mw": [30, 10, 20]}, settings=settings)
    assert demand_of(case) == [[10, 20, 30]]
    assert case.horizon.start == pd.Timestamp("2026-07-01T04:00Z")


def test_the_earliest_time_is_found_among_local_times_and_offsets_alike():
    demand = {"interval": ["2026-10-25 03:00", "2026-10-25 02:00+02:00", "2026-10-25 02:00+01:00"], "mw": [3, 1, 2]}
    assert demand_of(make(demand=demand, settings={"time.timezone": "Europe/Berlin"})) == [[1, 2, 3]]


def test_start_and_length_select_a_window():
    demand = {"interval": pd.date_range("2026-01-01", periods=72, freq="h"), "mw": range(72)}
    case = make(demand=demand, settings={"time.start": datetime.date(2026, 1, 2), "time.days": 1})
    assert demand_of(case) == [list(range(24, 48))]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2026-03-29", 23),
        ("Europe/Berlin", "2026-10-25", 25),
        ("America/Chicago", "2026-03-08", 23),
        ("America/Chicago", "2026-11-01", 25),
        ("Asia/Singapore", "2026-03-29", 24),
    ],
)
def test_a_day_follows_the_local_clock(zone, day, hours, minutes):
    horizon = make(settings={"time": {"start": day, "timezone": zone, "days": 1, "minutes": minutes}}).horizon
    assert horizon.count == hours * 60 // minutes
    assert (horizon.starts[-1].hour, horizon.starts[-1].minute) == (23, 60 - minutes)


def test_the_repeated_hour_of_a_long_day_is_two_intervals():
    demand = {"interval": [None, "2026-10-25 02:00+02:00", "2026-10-25 02:00+01:00", "2026-10-25 03:00"]}
    settings = {"time": {"start": "2026-10-25", "timezone": "Europe/Berlin", "days": 1}}
    assert demand_of(make(demand=demand | {"mw": [9, 1, 2, 3]}, settings=settings)) == [[9, 9, 1, 2, 3] + [9] * 20]


def test_defaults_are_recorded_and_given_values_are_not():
    case = make(resources={"resource": ["coal", "wind"], "max_mw": [100, None]}, settings={"penalty.shortfall": 900})
    assumed = "\n".join(mkt.solve(case).summary["assumptions"])
    for phrase in ("time.minutes = 60", "time.intervals = 1", "penalty.surplus = 10000", "kind = generator", "wind"):
        assert phrase in assumed
    assert "penalty.shortfall" not in assumed
    assert "coal" not in assumed


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype(object),
        lambda frame: frame.set_axis([7, 7]),
    ],
    ids=["frame", "rows", "columns", "nullable", "categorical", "object", "repeated index"],
)
def test_from_tables_takes_any_form_of_table(convert):
    frame = pd.DataFrame(
        {"resource": ["coal", "wind"], "bus": [1, None], "max_mw": [60, None], "must_run": [True, None]}
    )
    rows = make(resources=convert(frame)).table("resources")
    assert rows["bus"].tolist() == ["1", "1"]
    assert rows["must_run"].tolist() == [True, False]
    np.testing.assert_array_equal(rows["max_mw"], [60, np.nan])


def test_a_named_index_is_a_column():
    wind = pd.DataFrame({"wind": [30]}, index=pd.Index([2], name="interval"))
    case = make(availability=wind, settings={"time.intervals": 3})
    assert case.fleet.max_mw.sel(resource="wind").values.tolist() == [80, 30, 80]


@pytest.mark.parametrize("demand", [{"mw": 50}, {"interval": [1, 2], "mw": [50]}, "demand.csv"])
def test_a_value_that_is_not_a_table_is_an_input_error(demand):
    with pytest.raises(mkt.InputError, match="demand"):
        make(demand=demand)


def test_a_bad_cell_of_a_frame_is_located():
    with pytest.raises(mkt.InputError, match="demand, row 2, column mw"):
        make(demand={"interval": [1, 2], "mw": [5, np.nan]})


def test_replace_changes_a_copy():
    case = make(settings={"time.days": 1, "time.minutes": 30})
    other = case.replace(demand={"mw": [70]}, settings={"time": {"intervals": 2}})
    assert (demand_of(other), other.horizon.minutes) == ([[70, 70]], 30)
    assert demand_of(case) == [[50] * 48]


def test_replace_round_trips_the_tables_of_a_case():
    case = mkt.read("example:three_towns")
    names = ("buses", "branches", "resources", "offers", "demand", "availability", "products", "requirements")
    same = case.replace(**{name: case.table(name) for name in names})
    for name in names:
        pd.testing.assert_frame_equal(same.table(name).reset_index(drop=True), case.table(name).reset_index(drop=True))


def test_replace_validates():
    with pytest.raises(mkt.InputError, match="Did you mean 'coal'"):
        make().replace(availability=[{"resource": "cole", "max_mw": 5}])
    with pytest.raises(mkt.InputError, match=r"Did you mean 'time\.minutes'"):
        make().replace(settings={"time.minuts": 5})


def test_a_misspelt_table_given_to_replace_is_warned_of():
    warnings = mkt.solve(make().replace(demands={"mw": [70]})).summary["warnings"]
    assert any("Did you mean 'demand'" in warning for warning in warnings)


def test_a_case_does_not_change_with_the_frames_that_went_in_or_came_out():
    given = pd.DataFrame({"mw": [50.0]})
    case = make(demand=given)
    given.loc[0, "mw"] = 1
    taken = case.table("demand")
    taken.loc[:, "mw"] = 2
    assert demand_of(case) == demand_of(case.replace()) == [[50]]
