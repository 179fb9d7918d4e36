"""Reading a case folder in the encodings, delimiters and layouts that editors and spreadsheets produce."""

import json

import pytest
import xlsxwriter

import mkt

RESOURCES = "resource,min_mw,max_mw\nMüritz,0.5,1200\nB,,80\n"
EXPECTED = [["Müritz", 0.5, 1200], ["B", 0, 80]]


@pytest.fixture
def folder(tmp_path):
    def write(files):
        for name, content in ({"resources.csv": RESOURCES, "demand.csv": "mw\n50\n"} | files).items():
            if content is not None:
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path

    return write


@pytest.fixture
def notes(folder, mkt_cli):
    def read(files, kind):
        done = mkt_cli("check", folder(files), "--json")
        assert done.code == 0, done.err
        return "\n".join(json.loads(done.out)[kind])

    return read


def resources_of(path):
    return mkt.read(path).table("resources")[["resource", "min_mw", "max_mw"]].to_numpy().tolist()


SPELLINGS = {
    **{name: RESOURCES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": RESOURCES.replace("\n", "\r\n"),
    "cr": RESOURCES.replace("\n", "\r"),
    "no last line end": RESOURCES.rstrip(),
    "end-of-file mark": RESOURCES + "\x1a",
    "tabs": RESOURCES.replace(",", "\t"),
    "bars": RESOURCES.replace(",", "|"),
    "padding": RESOURCES.replace(",", " , "),
    "trailing delimiters": RESOURCES.replace("\n", ",\n"),
    "empty rows": "\n" + RESOURCES.replace("\n", "\n,,\n\n"),
    "title": "Units for Monday,,\n\n" + RESOURCES,
    "comment above": "# Units, as of Monday\n" + RESOURCES,
    "decomposed accent": RESOURCES.replace("ü", "u\u0308"),
    "european": "Resource;Min MW;Max (MW)\nMüritz;0,5;1.200\nB;;80\n",
    "declared delimiter": "sep=;\n" + RESOURCES.replace(",", ";"),
    "quoted": '"resource","min_mw","max_mw"\n"Müritz","0.5","1,200"\n"B","","80"\n',
    "pandas index": ",resource,min_mw,max_mw\n0,Müritz,0.5,1200\n1,B,,80\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(folder, spelling):
    assert resources_of(folder({"resources.csv": SPELLINGS[spelling]})) == EXPECTED


@pytest.mark.parametrize("name", ["Resources.CSV", "resources.tsv"])
def test_file_names_are_normalised(folder, name):
    assert resources_of(folder({"resources.csv": None, name: RESOURCES})) == EXPECTED


def test_names_are_kept_as_typed(folder):
    names = ["007", "7", "1e3", "NA", "nan", "True", "#1", "Total", "a, b", "風力"]
    text = "resource,max_mw\n" + "".join(f'"{name}",5\n' for name in names)
    assert mkt.read(folder({"resources.csv": text})).labels("resource").tolist() == names


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("resources.csv", RESOURCES + "Total,0.5,1280\n", "row 4, column 1: 'Total' looks like a sum"),
        ("resources.csv", RESOURCES + "# C,0,500\n", "row 4, column 1: '# C' looks like a comment"),
        ("resources.csv", RESOURCES + "#C,0,500\n", "row 4, column 1: '#C' looks like a comment"),
        ("buses.csv", "bus,zone\na,z\n```\n", "row 3, column 1"),
        ("demand.csv", "mw\n150,5\n", "row 2, column 2"),
        ("demand.csv", "mw\n1,500\n1,600\n", "row 2, column 2"),
        ("resources.csv", "resource\nA\nВолга\n".encode("cp1251"), "row 3: .* Save it as UTF-8"),  # noqa: RUF001
        ("resources.csv", "resource\n风力\n".encode("gbk"), "row 2: .* Save it as UTF-8"),
        ("resources.csv", RESOURCES.encode() + b"Jos\xe9,0,5\n", "Save it as UTF-8"),
        ("resources.csv", b"PK\x03\x04\x14\x00\x00\x00", "not text"),
        ("resources.tsv", RESOURCES, "the same table"),
        ("resources.csv", None, "not a case folder"),
    ],
)
def test_what_could_be_misread_is_refused(folder, name, content, message):
    with pytest.raises(mkt.InputError, match=message) as refusal:
        mkt.read(folder({name: content}))
    assert name in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "content", "warning"),
    [
        ("resources.csv", "resource,startup_cost,max_mw\nA,0,5\nB,80\n", "resources.csv, row 3"),
        ("resources.csv", "resource,max_mw,startup_cost\nA,1,200,\nB,80,\n", "resources.csv, row 2"),
        ("branches.csv", "", "branches.csv is empty"),
        *[(name, "x", f"{name} is not read") for name in ("offers.ods", "offers.csv.txt", "offers.txt", "offers")],
        *[(name, "x", f"{name} is not read") for name in ("case.toml.txt", "case.yaml", "settings.toml")],
    ],
)
def test_a_likely_mistake_gets_a_warning(notes, name, content, warning):
    assert warning in notes({name: content}, "warnings")


def test_harmless_files_and_rows_get_no_warning(notes):
    files = {
        "resources.csv": "resource,max_mw\nA,5,\nB,80,\n",
        "offers.csv": "resource,up_to_mw,price,\nA,5,1,\nB,80,2\n",
        "availability.csv": "interval,A,B\n",
        "requirements.csv": "product,mw\n",
    }
    assert notes(files | dict.fromkeys(["README.md", "._offers.csv", "~$offers.xlsx"], b"\0"), "warnings") == ""


@pytest.mark.parametrize(
    ("spelling", "assumption"), [("cp1252", "Windows-1252"), ("title", "row 3"), ("european", "1.200 is 1200")]
)
def test_what_was_inferred_is_recorded(notes, spelling, assumption):
    assert assumption in notes({"resources.csv": SPELLINGS[spelling]}, "assumptions")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_in_any_encoding(folder, encoding):
    toml = "# Müritz\r\n[time]\r\nminutes = 15\r\nstart = 2026-01-01T06:00:00\r\n".encode(encoding)
    horizon = mkt.read(folder({"case.toml": toml})).horizon
    assert (horizon.minutes, horizon.start.isoformat()) == (15, "2026-01-01T06:00:00")


def test_a_table_may_be_a_workbook_of_one_sheet_unless_a_csv_file_has_its_name(folder, notes):
    path = folder({"demand.csv": None})
    for name, rows in (("Demand", [["MW"], [1.234]]), ("resources", [["resource"], ["old"]])):
        with xlsxwriter.Workbook(path / f"{name}.xlsx") as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    assert (mkt.read(path).demand.item(), resources_of(path)) == (1.234, EXPECTED)
    assert "resources.xlsx is not read" in notes({"demand.csv": None}, "warnings")


def test_all_errors_of_a_file_are_reported_at_once(folder):
    availability = "resource,interval,max_mw\nB,1,lots\nC,1,5\nB,2,5\nB,2,6\nB,03/04/2026,5\nB,3,5%\n"
    with pytest.raises(mkt.InputError) as error:
        mkt.read(folder({"availability.csv": availability}))
    places = sorted(problem.partition(":")[0].removeprefix("availability.csv, ") for problem in error.value.problems)
    columns = {2: "max_mw", 3: "resource", 5: "resource", 6: "interval", 7: "max_mw"}
    assert places == [f"row {row}, column {column}" for row, column in columns.items()]
