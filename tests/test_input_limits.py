"""Input above a size limit is rejected before its memory is allocated, and no input is ever executed."""

import gzip
import json
import pickle
import subprocess
import sys
import zipfile

import h5py
import pytest
import xlsxwriter

import mkt
from small import solve, unit

# One process tries every input, under memory and CPU limits far below what reading any of them would take.
READ_UNDER_RLIMITS = """
import json, resource, sys
import mkt, mkt.run

with open("/proc/self/statm") as sizes:
    in_use = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 3 * 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
said = {}
for path in sys.argv[1:]:
    try:
        said[path] = repr((mkt.load if path.startswith("result") else mkt.solve)(path))
    except mkt.InputError as error:
        said[path] = str(error)
print(json.dumps(said))
"""


def folder(path, **files):
    path.mkdir()
    for name, text in ({"resources_csv": "resource,max_mw\ng,10\n"} | files).items():
        (path / ".".join(name.rsplit("_", 1))).write_text(text)
    return path


def resources_csv_of(count):
    return "resource,max_mw\n" + "".join(f"g{at},10\n" for at in range(count))


def huge_file(path):
    with (folder(path) / "demand.csv").open("wb") as file:
        file.truncate(2**33)


def packed_workbook(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/workbook.xml", "w") as part,
    ):
        for _ in range(520):
            part.write(bytes(2**20))


def far_cell(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("resources")
        sheet.write("A1", "resource")
        sheet.write("XFD1000000", "oops")


def declared_array(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("buses_i", (10**11,), "f8", chunks=(1000,))


OVERSIZED = {
    "file": (huge_file, "demand.csv has over 512 MB"),
    "settings": (lambda path: folder(path, case_toml="#" * 2**23), "case.toml has over 4 MB"),
    "packed.gz": (lambda path: path.write_bytes(gzip.compress(bytes(2**24)) * 200), "unpacks to over 512 MB"),
    "packed.xlsx": (packed_workbook, "unpacks to over 512 MB"),
    "far.xlsx": (far_cell, "spans 1,000,000 rows and 16,384 columns"),
    "declared.nc": (declared_array, "unpacks to over 512 MB"),
    "result": (lambda path: declared_array(folder(path) / "result.nc"), "unpacks to over 16,384 MB"),
    "ragged": (
        lambda path: folder(path, demand_csv="bus,mw" + "," * 10**5 + "\n" + "a,1\n" * 10**5),
        "spans 100,000 rows",
    ),
    "keys.json": (lambda path: path.write_text(json.dumps({"resources": [{at: 1} for at in range(10**5)]})), "spans"),
    "deep.json": (lambda path: path.write_text("[" * 10**6), "nested more than 100"),
    "less_deep.json": (
        lambda path: path.write_text('{"resources": [], "settings":' + '{"a":' * 900 + "1" + "}" * 901),
        "nested",
    ),
    "deep_list": (lambda path: folder(path, case_toml="a = " + "[" * 10**5), "nested more than 100"),
    "deep_key": (lambda path: folder(path, case_toml="a." * 10**6 + "a = 1"), "nested more than 100"),
    "intervals": (lambda path: folder(path, case_toml="time.intervals = 1_000_000_000"), "the maximum is 200,000"),
    "arrays": (
        lambda path: folder(path, resources_csv=resources_csv_of(5000), case_toml="time.intervals = 100_000"),
        "5,000 (resource) by",
    ),
    "blocks": (
        lambda path: folder(
            path,
            offers_csv="resource,up_to_mw,price\n" + "".join(f"g,{at},1\n" for at in range(1, 5000)),
            case_toml="time.intervals = 100_000",
        ),
        "4,999 (block) by",
    ),
    "model": (
        lambda path: folder(path, resources_csv=resources_csv_of(2000), case_toml="time.intervals = 24_000"),
        "mkt simulate",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_each_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    for name, (make, _) in OVERSIZED.items():
        make(tmp_path / name)
    done = subprocess.run(
        [sys.executable, "-c", READ_UNDER_RLIMITS, *OVERSIZED], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert {name: text for name, text in json.loads(done.stdout).items() if OVERSIZED[name][1] not in text} == {}


def test_no_input_is_executed(tmp_path, mkt_cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w')"

    class Opens:
        def __reduce__(self):
            return open, ("ran", "w")

    case = folder(
        tmp_path / "case", resources_csv=f'resource,max_mw\n"@{code}",10\n', demand_csv="mw\n5", conftest_py=code
    )
    for command in (["solve", case, "--out", "result"], ["verify", case, "result"], ["report", "result"]):
        assert mkt_cli(*command).code == 0
    (case / "demand.csv").write_text(f'mw\n"{code}"')
    (tmp_path / "case.m").write_text("function mpc = c\nmpc.version = '2';\nmpc.bus = [];\nsystem('touch ran');")
    for path in (tmp_path / "case.nc", tmp_path / "result/result.nc"):
        path.write_bytes(pickle.dumps(Opens()))
    refused = [["solve", case], ["solve", "case.m"], ["solve", "case.nc"], ["report", "result"]]
    assert [mkt_cli(*command).code for command in refused] == [2] * 4
    assert not (tmp_path / "ran").exists()


def test_names_in_a_result_cannot_traverse_paths(tmp_path):
    solve([unit("../../g", (100, 20))], {"../b": [50]}).save(out := tmp_path / "a/result")
    assert [path.relative_to(tmp_path).parts[:2] for path in tmp_path.rglob("*.*")] == [("a", "result")] * 9
    with h5py.File(out / "result.nc", "r+") as file:
        file.attrs["summary"] = file.attrs["summary"].replace('"constraints"', '"../constraints"')
    with pytest.raises(mkt.InputError, match="no readable result"):
        mkt.load(out)
