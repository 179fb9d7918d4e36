"""Sections 3.2 to 3.5 and 3.7, and the peaker net margin."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from mkt.plugin import InputError, Notes
from mkt_ercot import cap_formulas
from mkt_ercot.cap_formulas import Unit, generic_cap, irol_cap
from mkt_ercot.constraint_history import read_history
from mkt_ercot.net_margin import peaker_net_margin, read_fuel_prices, read_prices

ERCOT_HEADER = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag\n"


@pytest.mark.parametrize(
    ("cap", "offer_gaps", "percent"),
    [
        (2800, [28, 56, 1680], 5.357),
        (3500, [35, 70, 2100], 4.286),
        (4500, [45, 90, 2700], 3.333),
        (5251, [52.51, 105.02, 3150.60], 2.857),
    ],
)
def test_redispatch_that_a_cap_allows(cap, offer_gaps, percent):
    assert [cap_formulas.max_offer_gap(cap, gap) for gap in (0.01, 0.02, 0.6)] == pytest.approx(offer_gaps)
    assert 100 * cap_formulas.min_shift_factor_gap(cap, 150) == pytest.approx(percent, abs=5e-4)
    assert cap_formulas.congestion_component(5251, -0.5) == 2625.5


def test_cap_from_component_and_threshold():
    assert cap_formulas.cap_from_congestion_component(500, 0.1) == 5000
    for wrong in ((500, 0), (500, 10), (-1, 0.1), (np.nan, 0.1), (np.inf, 0.1)):
        with pytest.raises(InputError, match="must be above 0"):
            cap_formulas.cap_from_congestion_component(*wrong)


def test_generic_caps_at_their_edges():
    assert generic_cap(np.array([99.9, 100, 200, 200.1]), base_case=False).tolist() == [2800, 3500, 3500, 4500]
    assert generic_cap([np.nan, 69], base_case=[True, False]).tolist() == [5251, 2800]
    assert generic_cap(69, base_case=True, version="2021") == 9251
    with pytest.raises(InputError, match="voltage"):
        generic_cap(np.nan, base_case=False)
    with pytest.raises(InputError, match="no version '2019'"):
        generic_cap(69, base_case=True, version="2019")


def test_generic_caps_match_a_real_constraint_report(shared):
    rows = read_history([shared / "data" / "ercot" / "ercot_sced_constraint_rows.csv"], Notes())
    assert generic_cap(rows["kv"], base_case=False).tolist() == rows["max_shadow_price"].tolist() == [3500, 3500]
    assert rows["binding"].all()
    assert not rows["unresolved"].any()


@pytest.mark.parametrize(("bias", "h", "cap"), [(80, "a", 11_072.01 / 0.5), (81, "b", 11_152.01 / 0.25)])
def test_irol_cap(bias, h, cap):
    units = [Unit("b", 0.25, 100, 0, -100), Unit("a", 0.5, 100, 20, -20), Unit("c", 0.1, 9, 0, 0)]
    units += [Unit("weak", 0.099, 900, 0, 0), Unit("helps", -0.9, 900, 0, 0)]
    found, unit = irol_cap(units, bias)
    assert (found, unit.resource) == (pytest.approx(cap), h)
    assert irol_cap(units, 5000)[1].resource == "c"
    assert irol_cap(units[3:], bias) == (5251, None)


def prices(tmp_path, text):
    (tmp_path / "prices.csv").write_text(text)
    return read_prices([tmp_path / "prices.csv"], Notes())


def test_peaker_margin_switches_the_cap_only_above_its_threshold(tmp_path):
    # 140 intervals at 9,030 add 2,250 each, which is exactly 315,000.
    starts = pd.date_range("2024-01-01", periods=140, freq="15min")
    text = "Interval Start,SPP\n" + "".join(f"{start},9030\n" for start in starts) + "2024-01-04 00:00,-50\n"
    exact = peaker_net_margin(prices(tmp_path, text), 3.0, Notes())
    assert exact.loc[2024].tolist() == [date(2024, 1, 4), 315_000, None, None]
    years = peaker_net_margin(prices(tmp_path, text + "2024-01-05 23:45,34\n2025-01-01 00:00,70\n"), 3.0, Notes())
    assert years.loc[2024].tolist() == [date(2024, 1, 5), 315_001, date(2024, 1, 5), date(2024, 1, 7)]
    assert years.loc[2025, "net_margin"] == 10


def test_peaker_margin_by_the_hour_with_a_repeated_hour_and_a_weekend(tmp_path):
    (tmp_path / "fuel.csv").write_text("date,fip\n2024-11-01,2\n2024-11-04,4\n")
    fuel, notes = read_fuel_prices(tmp_path / "fuel.csv", Notes()), Notes()
    text = "delivery_date,hour_ending,rtm_lmp\n2024-11-03,2,30\n2024-11-03,2,50\n2024-11-04,24:00,45\n2024-11-04,1,\n"
    assert peaker_net_margin(prices(tmp_path, text), fuel, notes).loc[2024, "net_margin"] == 10 + 30 + 5
    assert ["understate" in notes.warnings[0], "have no price" in notes.warnings[1]] == [True, True]
    with pytest.raises(InputError, match="no fuel index price for 2024-11-09"):
        peaker_net_margin(prices(tmp_path, text + "2024-11-09,1,5\n"), fuel, notes)


def test_ercots_own_price_columns(tmp_path):
    series = prices(tmp_path, ERCOT_HEADER + "11/03/2024,2,2,P,7,Y\n11/03/2024,2,2,P,5,N\n11/03/2024,2,2,Q,9,N\n")
    assert series.at("P").to_dict() == {pd.Timestamp("2024-11-03 06:15Z"): 5, pd.Timestamp("2024-11-03 07:15Z"): 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ERCOT_HEADER + "06/03/2024,0,1,P,5,N\n", "row 2, column DeliveryHour"),
        (ERCOT_HEADER + "06/03/2024,1,5,P,5,N\n", "row 2, column delivery_interval"),
        (ERCOT_HEADER + "06/03/2024,1,1,P,5,N\n06/03/2024,1,1,P,6,N\n", "two prices"),
        (ERCOT_HEADER + "06/03/2024,1,1,Q,5,N\n", "no prices at settlement point 'P'"),
        ("interval_start,price\n2024-06-03 00:05,5\n", "quarter of an hour"),
        ("when,price\n2024-06-03,5\n", "needs column"),
        ("interval_start,dam\n2024-06-03,5\n", "has no prices"),
    ],
)
def test_bad_prices(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        prices(tmp_path, text).at("P")


def test_peaker_margin_of_real_hub_prices(shared):
    path = shared / "data" / "ercot" / "ercot_hubavg_hourly_2024-2025.csv"
    rows = pd.read_csv(path)
    expected = (rows["rtm_lmp"] - 30).clip(lower=0).groupby(rows["delivery_date"].str[:4]).sum()
    years = peaker_net_margin(read_prices([path], Notes()), 3.0, Notes())
    assert years["net_margin"].tolist() == pytest.approx(expected.tolist())
    assert years["exceeded"].isna().all()
