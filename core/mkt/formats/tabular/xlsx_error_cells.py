"""Find the cells of a workbook that hold an error, or a formula that was never calculated.

calamine returns both as blank, which in a case means "not given", so this module searches the file's XML.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from mkt.input_limits import check_table

FORMULA_OR_ERROR = re.compile(rb"""<(?:\w+:)?f[\s>/]|\st=["']e["']""")
# Matches a cell from column AA or row 2,000,000 on. A sheet with no such cell needs no size check.
DISTANT_CELL = re.compile(rb"""r\s*=\s*["'][A-Za-z](?:[A-Za-z]+\d|[2-9]\d{6}|\d{8})""")
NON_EMPTY_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})(\d{1,12})["'][^<>/]*+>""")
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate and save it; or type the value."


def error_cells(archive: zipfile.ZipFile, origin: str) -> dict[str, list[str]]:
    """Return, for each sheet, a message for each error cell and uncalculated formula."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:] for link in links}
    # Libraries that cannot calculate store 0 for each formula, and ask whoever opens the file to do it.
    stale = any(node.get("fullCalcOnLoad") in ("1", "true") for node in book.iterfind("{*}calcPr"))
    faults = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if DISTANT_CELL.search(xml := archive.read(parts[link])):
            check_table(f"{origin}, sheet {sheet.attrib['name']}", *_used_range(xml))
        faults[sheet.attrib["name"]] = list(_faults(xml, stale=stale))
    return faults


def _used_range(xml: bytes) -> tuple[int, int]:
    """Return the last row and column that hold anything. calamine allocates every cell up to there."""
    rows, letters = 0, b""
    for cell in NON_EMPTY_CELL.finditer(xml):
        rows = max(rows, int(cell[2]))
        if len(cell[1]) >= len(letters):
            letters = max(letters.rjust(len(cell[1])), cell[1].upper())
    return rows, sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _faults(xml: bytes, *, stale: bool) -> Iterator[str]:
    if not FORMULA_OR_ERROR.search(xml):
        return
    for cell in ElementTree.fromstring(xml).iterfind("{*}sheetData/{*}row/{*}c"):
        value, formula = cell.findtext("{*}v"), cell.find("{*}f")
        empty = not value and cell.get("t") not in ("str", "inlineStr")
        if cell.get("t") == "e":
            yield f"{_place(cell)}: the cell shows the error {value}. Correct it, or leave the cell blank."
        elif formula is not None and (empty or (stale and value == "0")):
            yield f"{_place(cell)}: the formula has not been calculated. {RECALCULATE}"


def _place(cell: ElementTree.Element) -> str:
    found = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))
    return f"row {found[2]}, column {found[1]}" if found else "one cell"
