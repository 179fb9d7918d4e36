"""Each input error exits with code 2, and its message gives the location and the remedy."""

import pytest

GOOD = {
    "resources": "resource,max_mw\ncoal,100\npeaker,200\n",
    "offers": "resource,up_to_mw,price\ncoal,100,20\npeaker,200,50\n",
    "demand": "interval,mw\n1,50\n2,150\n",
}
GRID = {
    "buses": "bus,zone\nnorth,hills\nsouth,coast\n",
    "branches": "branch,from_bus,to_bus,reactance\nline,north,south,0.1\n",
    "resources": "resource,bus\ncoal,north\npeaker,south\n",
    "demand": "bus,mw\nsouth,50\n",
}
BERLIN = '[time]\ntimezone = "Europe/Berlin"\n'


@pytest.fixture
def check(mkt_cli, tmp_path):
    def run(*args, **files):
        for name, text in (GOOD | files).items():
            (tmp_path / ("case.toml" if name == "toml" else f"{name}.csv")).write_text(text, encoding="utf-8")
        return mkt_cli("check", tmp_path, *args)

    return run


def assert_refused(done, *phrases):
    assert (done.code, done.out) == (2, "")
    assert done.err.startswith("Error: ")
    for phrase in phrases:
        assert phrase in done.err


def test_the_base_cases_are_valid(check):
    assert check().code == 0
    assert check(**GRID).code == 0


@pytest.mark.parametrize(
    ("table", "text", "row", "column", "advice"),
    [
        ("demand", "interval,mw\n1,50\n2,\n", 3, "mw", "Fill it in"),
        ("demand", "interval,mw\n\n1,50\n\n2,lots\n", 5, "mw", "not a number"),
        ("demand", "interval,mw\n1,NaN\n", 2, "mw", "leave the cell blank"),
        ("demand", "interval,mw\n1,#DIV/0!\n", 2, "mw", "not a number"),
        ("demand", "interval,mw\n1,inf\n", 2, "mw", "less than"),
        ("demand", 'interval,mw\n1,"1,500"\n', 2, "mw", "write 1500 or"),
        ("demand", "interval;mw\n1;1.500\n", 2, "mw", "write 1500 or"),
        ("demand", "interval,town\n1,50\n2,\n", 3, "town", "Fill it in"),
        ("demand", "interval,mw\n0,50\n", 2, "interval", "numbered from 1"),
        ("demand", "interval,mw\n1.5,50\n", 2, "interval", "number from 1"),
        ("demand", "interval,mw\n01/02/2026 00:00,50\n", 2, "interval", "day or its month first"),
        ("demand", "interval,mw\n1,50\n1,60\n", 3, "bus", "Keep one"),
        ("demand", "interval,mw\n1,50\n3,60\n", 3, "interval", "interval 2"),
        ("demand", "interval,mw\n2026-01-01 00:00,5\n2026-01-01 00:15,5\n", 3, "interval", "time.minutes"),
        ("demand", "interval,mw\n2026-01-01 00:00,5\n2026-01-01 01:00Z,5\n", 3, "interval", "time.timezone"),
        ("availability", 'resource,interval,max_mw\ncoal,"1,000",5\n', 2, "interval", ""),
        ("availability", "resource,status\ncoal,maybe\n", 2, "status", "1 or 0"),
        ("availability", "resource,max_mw\ncole,5\n", 2, "resource", "Did you mean 'coal'?"),
        ("resources", "resource,kind\ncoal,generater\npeaker,\n", 2, "kind", "Did you mean 'generator'?"),
        ("resources", "resource\ncoal\npeaker\ncoal\n", 4, "resource", "Keep one"),
        ("resources", "resource,max_mw\ncoal,1\n,2\n", 3, "resource", "Fill it in"),
        ("resources", "resource,min_mw,max_mw\ncoal,50,40\npeaker,,\n", 2, "max_mw", "below min_mw"),
        ("resources", "resource,min_mw\ncoal,-5\npeaker,\n", 2, "min_mw", "kind load"),
        ("resources", "resource,min_mw\ncoal,150\npeaker,\n", 2, "min_mw", "extend the offer"),
        ("resources", "resource,min_up_h\ncoal,\npeaker,-1\n", 3, "min_up_h", "greater than or equal to 0"),
        ("resources", "resource,initial_status_h\ncoal,0\npeaker,\n", 2, "initial_status_h", "negative"),
        ("resources", "resource,initial_mw,initial_status_h\ncoal,9,-2\npeaker,,\n", 2, "initial_mw", "is off"),
        ("resources", "resource,kind,startup_cost\ncoal,,\npeaker,load,5\n", 3, "startup_cost", "Leave it blank"),
        ("offers", "resource,up_to_mw,price\nCoal,100,20\n", 2, "resource", "Did you mean 'coal'?"),
        ("offers", "resource,up_to_mw,price\ncoal,50,20\ncoal,50,30\n", 3, "up_to_mw", "running total"),
        ("offers", "resource,up_to_mw,price\ncoal,-50,20\n", 2, "up_to_mw", "positive"),
        ("offers", "resource,product,up_to_mw,price\ncoal,spinn,5,2\n", 2, "product", "Did you mean 'spin'?"),
        ("startup_costs", "resource,offline_h,cost\ncoal,1,90\ncoal,5,80\n", 3, "cost", "shorter stop"),
        ("products", "product\nfast\n", 2, "direction", "up or down"),
        ("products", "product,direction\nenergy,up\n", 2, "product", "Rename"),
        ("products", "product,counts_toward\nspin,reg_down\n", 2, "counts_toward", "other way"),
        ("products", "product,counts_toward\nspin,non_spin\nnon_spin,spin\n", 2, "counts_toward", "leads back"),
        ("requirements", "product,region,mw\nspin,sistem,5\n", 2, "region", "Did you mean 'system'?"),
        ("requirements", "product,mw\nspin,-5\n", 2, "mw", "greater than or equal to 0"),
    ],
)
def test_a_bad_cell_is_located(check, table, text, row, column, advice):
    assert_refused(check(**{table: text}), f"{table}.csv, row {row}, column {column}:", advice)


@pytest.mark.parametrize(
    ("table", "text", "row", "column", "advice"),
    [
        ("resources", "resource,bus\ncoal,nort\npeaker,south\n", 2, "bus", "Did you mean 'north'?"),
        ("resources", "resource,bus\ncoal,north\npeaker,\n", 3, "bus", "Name one"),
        ("buses", "bus\nnorth\nsouth\nnorth\n", 4, "bus", "Keep one"),
        ("buses", "bus,zone\nnorth,system\nsouth,coast\n", 2, "zone", "another name"),
        ("branches", "branch,from_bus,to_bus,reactance\nline,north,suth,1\n", 2, "to_bus", "Did you mean 'south'?"),
        ("branches", "branch,from_bus,to_bus,reactance\nline,north,north,1\n", 2, "to_bus", "both ends"),
        ("branches", "branch,from_bus,to_bus,reactance,limit_mw\nl,north,south,1,-5\n", 2, "limit_mw", "equal to 0"),
        ("branches", "branch,from_bus,to_bus,reactance,tap\nl,north,south,1,0\n", 2, "tap", "greater than 0"),
        ("regions", "region,zone\nwest,hils\n", 2, "zone", "Did you mean 'hills'?"),
        ("regions", "region,bus\ncoast,north\n", 2, "region", "another name"),
        ("regions", "region,bus\nwest,\n", 2, "bus", "name a zone or a bus"),
    ],
)
def test_a_bad_cell_of_a_grid_is_located(check, table, text, row, column, advice):
    assert_refused(check(**GRID | {table: text}), f"{table}.csv, row {row}, column {column}:", advice)


def test_an_unknown_name_in_a_wide_header_is_located_by_a_column_that_the_file_has(check):
    done = check(**GRID | {"demand": "interval,north,suth\n1,5,5\n"})
    assert_refused(done, "demand.csv", "column suth", "Did you mean 'south'?")


@pytest.mark.parametrize(
    "files",
    [
        {"buses": "bus\n", "branches": "branch,from_bus,to_bus,reactance\na,north,south,1\nb,north,South,1\n"},
        {"buses": "bus,zone\nnorth,hills\nsouth,Hills\n"},
    ],
    ids=["bus", "zone"],
)
def test_bus_or_zone_names_that_differ_only_in_letter_case_get_a_warning(check, files):
    message = check(**GRID | files).err
    assert "South" in message or "Hills" in message


@pytest.mark.parametrize(
    ("table", "text", "phrases"),
    [
        ("offers", "resource,up_to_mw\ncoal,100\n", ["column price is missing"]),
        ("offers", "resource,up_to_mw,price,Price\ncoal,100,1,2\n", ["column price appears twice"]),
        ("demand", "interval,town,town\n1,5,5\n", ["column town appears twice"]),
        ("demand", "interval,Interval,town\n1,2,5\n", ["column interval appears twice"]),
        ("demand", "interval\n1\n2\n", ["column mw is missing"]),
        ("demand", "1,150\n", ["column mw is missing"]),
        ("requirements", "spin,50\n", ["column product is missing"]),
        ("offers", "resource,up_to_mw,price\ncoal,100,20,5\n", ["row 2, column 4", "no header"]),
        ("offers", 'resource,up_to_mw,price\n"coal,100,20\npeaker,200,50\n', ["row 2", "quotation mark"]),
        ("resources", "resource\n", ["at least one resource"]),
        ("resources", "", ["at least one resource"]),
    ],
)
def test_a_bad_table_is_named(check, table, text, phrases):
    assert_refused(check(**{table: text}), f"{table}.csv", *phrases)


@pytest.mark.parametrize("time", ["2026-03-29 02:00", "2026-10-25 02:00"], ids=["skipped", "repeated"])
def test_a_time_in_a_daylight_saving_transition_needs_its_offset(check, time):
    done = check(toml=BERLIN, demand=f"interval,mw\n{time[:10]} 01:00,5\n{time},5\n")
    assert_refused(done, "demand.csv, row 3, column interval", "UTC offset")


@pytest.mark.parametrize(
    ("toml", "phrases"),
    [
        ("[time]\nminutes = \n", ["case.toml", "line 2"]),
        ("[time]\ntimezone = Europe/Berlin\n", ["case.toml", "line 2", "quotation marks"]),
        ("[time]\nminuts = 5\n", ["time.minuts", "Did you mean 'time.minutes'?"]),
        ("[penalti]\nshortfall = 5\n", ["Did you mean 'penalty.shortfall'?"]),
        ("minutes = 5\n", ["Did you mean 'time.minutes'?"]),
        ("format = 2\n", ["format", "upgrade"]),
        ("time.minutes = 0\n", ["time.minutes", "0.01"]),
        ("time.minutes = true\n", ["time.minutes"]),
        ("time.minutes = 1e12\ntime.start = 2026-01-01\n", ["time.minutes"]),
        ("time.intervals = 1.5\n", ["time.intervals", "integer"]),
        ("time.intervals = 2\ntime.days = 1\n", ["not both"]),
        ("time.intervals = 1000000000\n", ["Shorten it"]),
        ("time.days = 1\ntime.minutes = 7\n", ["give time.intervals"]),
        ('time.start = "01/02/2026"\n', ["time.start", "day or its month first"]),
        ('time.timezone = "Europe/Berln"\n', ["time.timezone", "Did you mean 'Europe/Berlin'?"]),
        (BERLIN + 'start = "2026-03-29 02:30"\n', ["UTC offset"]),
        ("penalty.shortfall = -1\n", ["penalty.shortfall", "between 0"]),
        ('penalty.shortfall = "firm"\n', ["penalty.shortfall", '"hard"']),
        ("penalty.branch = [[50, 900], [40, 1000]]\n", ["penalty.branch", "must rise"]),
        ('pricing.method = "fixd"\n', ["pricing.method", "'fixed'"]),
    ],
)
def test_a_bad_setting_is_named(check, toml, phrases):
    assert_refused(check(toml=toml), *phrases)


def test_the_problems_of_several_tables_come_at_once(check):
    done = check(demand="mw\nx\n", offers="resource,up_to_mw,price\ncoal,y,1\npeaker,1,z\n")
    assert_refused(done, "demand.csv, row 2", "offers.csv, row 2", "offers.csv, row 3")


def test_a_long_list_of_problems_is_truncated(check):
    done = check(demand="interval,mw\n" + "".join(f"{n},x\n" for n in range(1, 501)))
    shown = done.err.count("demand.csv, row")
    assert shown < 50
    assert_refused(done, f"{500 - shown} more")


@pytest.mark.parametrize(
    ("files", "phrases"),
    [
        ({"requirments": "product,mw\nspin,5\n"}, ["requirments.csv", "Did you mean 'requirements'?"]),
        ({"resources": "resource,maxmw\ncoal,5\npeaker,5\n"}, ["resources.csv", "Did you mean 'max_mw'?"]),
        ({"toml": 'ercot.offer_cap = "low"\n'}, ["ercot.offer_cap", "not active"]),
        ({"toml": "time.intervals = 1\n"}, ["demand.csv", "outside"]),
        ({"offers": "resource,up_to_mw,price\ncoal,100,20\n"}, ["peaker", "priced at 0"]),
        ({"demand": "interval,mw\n"}, ["no demand"]),
        (GRID | {"demand": "bus,interval,mw\nnorth,1,5\nsouth,1,5\nsouth,2,5\n"}, ["north", "taken as 0"]),
    ],
)
def test_input_that_is_unused_or_missing_gets_a_warning(check, files, phrases):
    done = check(**files)
    assert done.code == 0
    assert any(line.startswith("Warning: ") and all(p in line for p in phrases) for line in done.err.splitlines())


def test_a_column_and_a_setting_of_a_rule_that_is_left_out_get_warnings(check):
    resources = "resource,ramp_up_mw_per_min\ncoal,1\npeaker,1\n"
    done = check("--without", "core.ramping", resources=resources, toml="ramping.holds_at_switch = true\n")
    assert done.code == 0
    assert "ramping.holds_at_switch" in done.err
    done = check("--without", "core.ramping,core.reserve_delivery", resources=resources)
    assert "ramp_up_mw_per_min" in done.err
