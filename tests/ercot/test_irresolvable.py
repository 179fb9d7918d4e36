"""Section 3.6 over invented histories."""

from datetime import date

import pandas as pd
import pytest

from mkt.plugin import InputError, Notes
from mkt_ercot.constraint_history import Constraint, read_decisions, read_history, read_shift_factors
from mkt_ercot.irresolvable import Inputs, build_timeline, cap_table, due_dates
from mkt_ercot.irresolvable_triggers import choose_resources, first_trigger, unresolved_hours
from mkt_ercot.net_margin import BusinessCalendar, read_prices

LINE = Constraint("L", "K", "forward")
HEADER = "element,resource,shift_factor,mitigated_offer_cap,contingency,date\n"
FUEL = dict.fromkeys(pd.date_range("2024-01-01", "2025-12-31").date, 3.0)


def factors(moc=120, contingency="", day=""):
    """Resource C is at -0.04, as -0.015 is below the threshold of 0.02. Resource D is at -0.30."""
    units = [("tiny", -0.015, 900), ("C", -0.04, 10), ("C", -0.04, moc), ("D", -0.30, 50), ("loads", 0.20, 900)]
    return "".join(f"L,{name},{factor},{cap},{contingency},{day}\n" for name, factor, cap in units)


def spell(start, runs, **cells):
    """Violated runs, stamped ever later within their five minutes."""
    times = pd.date_range(start, periods=runs, freq="5min") + pd.to_timedelta([9 + n % 24 for n in range(runs)], "s")
    row = {"RepeatedHourFlag": "N", "ConstraintName": "L", "ContingencyName": "K", "ShadowPrice": 3500}
    row |= {"ViolatedMW": 2, "FromStation": "X", "ToStation": "Y", "FromStationkV": 138, "ToStationkV": 69}
    return pd.DataFrame({"SCEDTimeStamp": times.strftime("%m/%d/%Y %H:%M:%S"), **row, "direction": "forward", **cells})


def triggering(day="2024-06-03", **cells):
    return spell(day, 241, **cells)


@pytest.fixture
def history(tmp_path):
    def read(*spells):
        pd.concat(spells).to_csv(tmp_path / "history.csv", index=False)
        return read_history([tmp_path / "history.csv"], Notes())

    return read


@pytest.fixture
def inputs(tmp_path, history):
    def file(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    def read(*spells, table=None, price=None, decisions=None, **choices):
        rows = history(*spells)
        if price is not None:
            starts = rows["start"].dt.floor("15min").unique()
            text = "interval_start,location,spp\n" + "".join(f"{start},D,{price}\n" for start in starts)
            choices = {"prices": read_prices([file(text)], Notes()), "fuel": FUEL} | choices
        if decisions:
            choices["decisions"] = read_decisions(file("date,element,action\n" + decisions), Notes())
        return Inputs(rows, read_shift_factors(file(HEADER + (table or factors())), Notes()), **choices)

    return read


def caps(data, day):
    table = cap_table(data, date.fromisoformat(day), Notes())
    return dict(zip(table["contingency"].fillna("other"), table["cap"], strict=True))


def events(data, kind):
    return [(str(event.day), event.value) for event in build_timeline(data, Notes()).events if event.kind == kind]


@pytest.mark.parametrize(
    ("days", "runs", "met"),
    [
        ((3, 4, 5, 6, 7), 25, True),
        ((3, 4, 5, 6, 7), 24, False),
        ((4, 5, 6, 7), 25, False),
        ((2, 3, 5, 6, 7), 25, False),
    ],
)
def test_trigger_a_needs_over_two_hours_on_over_four_days(history, days, runs, met):
    rows = history(*(spell(f"2024-06-0{day} 14:00", runs) for day in days))
    assert first_trigger(rows) == ((date(2024, 6, 7), "A") if met else None)


def test_a_spell_ends_at_midnight_at_a_gap_and_at_a_resolved_extra_run(history):
    extra = spell("2024-06-06 11:02", 1, ViolatedMW=0)
    spells = spell("2024-06-03 22:30", 30), spell("2024-06-05 10:00", 18), spell("2024-06-05 11:35", 18)
    hours = unresolved_hours(history(*spells, spell("2024-06-06 10:00", 25), extra))
    assert hours["longest"].tolist() == pytest.approx([1.5, 1, 1.5, 1 + 129 / 3600])


@pytest.mark.parametrize(("later", "runs", "met"), [("07-02", 121, True), ("07-02", 120, False), ("07-03", 121, False)])
def test_trigger_b_needs_over_twenty_hours_in_thirty_days(history, later, runs, met):
    rows = history(spell("2024-06-03", 120), spell(f"2024-{later}", runs))
    assert first_trigger(rows) == ((date(2024, 7, 2), "B") if met else None)


def test_overridden_intervals_count(history):
    assert first_trigger(history(triggering(ViolatedMW=0))) is None
    assert first_trigger(history(triggering(ViolatedMW=0, manual_override="Y"))) == (date(2024, 6, 3), "B")


def test_the_repeated_hour_counts_twice_and_a_repeated_file_once(history):
    first = spell("2024-11-03 00:00", 24)
    hours = unresolved_hours(history(first, first, spell("2024-11-03 01:00", 12, RepeatedHourFlag="Y")))
    assert hours[["total", "longest"]].to_numpy().tolist() == [[3, 3]]


def test_gridstatus_names(history):
    row = {"sced_timestamp_utc": ["2024-06-04 02:00:12"], "constraint_name": "L", "contingency_name": "BASE CASE"}
    rows = history(pd.DataFrame(row | {"Shadow Price": 5, "Violated MW": 1, "From Station kV": 345}))
    assert rows[["day", "contingency", "kv"]].to_numpy().tolist() == [[date(2024, 6, 3), "base", 345]]


def test_resources_c_and_d(inputs):
    def chosen(table):
        found = choose_resources(inputs(spell("2024-06-03", 1), table=table).shift_factors, LINE, date(2024, 6, 3))
        return found and (found.c, found.d, found.relief_cost)

    assert chosen(factors()) == ("C", "D", 3000)
    assert chosen(factors() + "L,edge,-0.02,50,,\n") == ("edge", "D", 2500)
    assert chosen(factors() + "L,own,-0.5,50,K,\n") == ("own", "own", 100)
    assert chosen("L,tiny,-0.0199,50,,\n") is None


@pytest.mark.parametrize(
    ("moc", "kv", "cap", "base"), [(120, 138, 3000, 3000), (120, 69, 2800, 3000), (60, 138, 2000, 2000)]
)
def test_the_cap_is_the_lesser_of_e_and_f(inputs, moc, kv, cap, base):
    data = inputs(triggering(FromStationkV=kv), table=factors(moc))
    assert events(data, "cap") == [("2024-06-04", cap)]
    assert caps(data, "2024-06-03") == {}
    assert caps(data, "2024-06-04") == caps(data, "2024-12-31") == {"other": cap, "base": base}


def binding(day, intervals, **cells):
    return spell(day, 3 * intervals, ViolatedMW=0, **cells)


@pytest.mark.parametrize(("intervals", "cap"), [(190, 3000), (191, 2000)])
def test_the_cap_falls_once_the_net_margin_exceeds_its_threshold(inputs, intervals, cap):
    # The 241 runs of the trigger day lie in 81 intervals. Neither the day before nor a slack constraint adds any.
    idle = binding("2024-06-02", 4), binding("2024-06-06", 4, ShadowPrice=0)
    data = inputs(triggering(), binding("2024-06-04", intervals - 81), *idle, price=2030)
    assert events(data, "net_margin") == [("2024-06-05", 500 * intervals)]
    assert caps(data, "2024-06-05") == {"other": 3000, "base": 3000}
    assert caps(data, "2024-06-06") == caps(data, "2024-12-31") == {"other": cap, "base": cap}
    assert [day for day, _ in events(data, "due")] == ["2024-06-19", "2024-07-05", "2024-09-03"] * (cap == 2000)


@pytest.mark.parametrize(("moc", "lcap", "cap"), [(60, 500, 1500), (10, 500, 500), (120, 500, 2000), (10, 2000, 2000)])
def test_the_lower_cap_follows_g(inputs, moc, lcap, cap):
    data = inputs(triggering(), price=9000, table=factors(moc), low_offer_cap=lcap)
    assert caps(data, "2024-06-04") == {"other": cap, "base": cap}


def test_the_cost_is_that_of_the_previous_business_day(inputs):
    fuel = {date(2024, 5, 30): 20.0, date(2024, 5, 31): 5.0, date(2024, 6, 2): 1.0, date(2024, 6, 3): 1.0}
    assert events(inputs(triggering(), price=90, fuel=fuel), "net_margin") == [("2024-06-03", 81 * (90 - 50) / 4)]
    closed = BusinessCalendar((date(2024, 5, 31),))
    assert events(inputs(triggering(), price=90, fuel=fuel, calendar=closed), "net_margin") == [("2024-06-03", 0)]
    with pytest.raises(InputError, match="no fuel index price for 2024-05-31"):
        build_timeline(inputs(triggering(), price=90, fuel={}), Notes())


def test_due_dates_skip_weekends_and_holidays():
    assert due_dates(date(2024, 6, 8), BusinessCalendar())[0][0] == date(2024, 6, 21)
    assert due_dates(date(2024, 6, 28), BusinessCalendar((date(2024, 7, 4),)))[0][0] == date(2024, 7, 15)


def test_a_new_year_chooses_again_and_clears_the_margin(inputs):
    table = factors() + factors(100, day="2024-12-31")
    data = inputs(triggering("2024-12-02"), binding("2025-01-02", 2), price=8030, table=table)
    assert events(data, "cap") == [("2024-12-03", 3000), ("2025-01-01", 2500)]
    assert events(data, "net_margin") == [("2024-12-02", 81 * 2000), ("2025-01-02", 2 * 2000)]
    assert [caps(data, day)["other"] for day in ("2024-12-31", "2025-01-01")] == [2000, 2500]


def test_a_reevaluation_clears_the_margin(inputs):
    data = inputs(triggering(), binding("2024-06-04", 110), price=2030, decisions="2024-06-04,L,reevaluation\n")
    assert events(data, "net_margin") == [("2024-06-03", 81 * 500), ("2024-06-05", 110 * 500)]
    assert caps(data, "2024-06-06")["other"] == 3000


def test_a_resolvable_constraint_keeps_its_cap_to_the_end_of_the_month(inputs):
    decisions = "2024-06-10,L,notice\n2024-07-10,L,resolvable\n"
    data = inputs(triggering(), triggering("2024-07-20"), triggering("2024-09-02"), decisions=decisions)
    days = ("2024-07-31", "2024-08-01", "2024-09-03")
    assert [caps(data, day).get("other") for day in days] == [3000, None, 3000]
    assert caps(inputs(triggering(), decisions=decisions), "2025-01-01") == {}
    for short in ("2024-06-10,L,notice\n2024-07-09,L,resolvable\n", "2024-07-10,L,resolvable\n"):
        with pytest.raises(InputError, match="30 days' notice"):
            build_timeline(inputs(triggering(), decisions=short), Notes())


def test_constraints_on_one_element_and_direction_share_caps(inputs):
    spells = triggering(), triggering(ContingencyName="J"), binding("2024-06-03", 1, direction="reverse")
    data = inputs(*spells, table=factors() + factors(400, "J"))
    assert caps(data, "2024-06-04") == {"other": 3000, "base": 3000, "J": 3500}
    assert set(cap_table(data, date(2024, 6, 4), Notes())["direction"]) == {"forward"}
    assert caps(inputs(triggering(), table=factors(400), version="2021"), "2024-06-04") == {"other": 3500, "base": 9251}


def test_missing_input_gives_warnings(inputs):
    notes = Notes()
    table = cap_table(inputs(triggering(direction="")), date(2024, 6, 9), notes)
    assert table["direction"].isna().all()
    assert all(word in " ".join(notes.warnings) for word in ("both directions", "Without prices", "is not known"))
    assert cap_table(inputs(triggering(), table="L,up,0.3,50,,\n"), date(2024, 6, 4), notes).empty
    assert "keeps its generic cap" in notes.warnings[-1]
    assert caps(inputs(triggering(), exempt=["L"]), "2024-06-04") == {}


@pytest.mark.parametrize(
    ("spells", "choices", "message"),
    [
        ([triggering()], {"table": "M,C,-0.1,50,,\n"}, "no shift factors"),
        ([triggering()], {"table": "L,C,-0.1,,,\n"}, "needs a mitigated_offer_cap"),
        ([triggering()], {"table": "L,C,-4,50,,\n"}, "row 2, column shift_factor"),
        ([triggering()], {"table": "L,C,-0.1,50,,\nL,C,-0.2,50,,\n"}, "row 3.*another shift factor"),
        ([triggering()], {"decisions": "2024-06-04,M,notice\n"}, "no constraint M"),
        ([triggering(FromStationkV=0, ToStationkV=0)], {}, "no voltage"),
        ([triggering(), binding("2024-06-03", 1)], {}, "two different rows"),
        ([triggering(), triggering(direction="reverse")], {}, "irresolvable in both directions"),
        ([triggering(), binding("2024-06-01", 1, direction="")], {}, "only some rows"),
        ([triggering(direction=""), binding("2024-06-01", 1, direction="", FromStation="Y")], {}, "more than one"),
        ([triggering().head(0)], {}, "no rows"),
    ],
)
def test_bad_input(inputs, spells, choices, message):
    with pytest.raises(InputError, match=message):
        caps(inputs(*spells, **choices), "2024-06-04")
