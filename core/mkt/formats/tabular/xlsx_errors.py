"""The cells of a workbook that have no value to read: errors, and formulas that were never calculated.

calamine hands both over as blank, which in a case means "not given". So they are looked for in the file's XML.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from mkt.limits import check_table

SUSPECT = re.compile(rb"""<(?:\w+:)?f[\s>/]|\st=["']e["']""")
# Short of column AA and of row 2,000,000, no sheet is much too large.
FAR = re.compile(rb"""r\s*=\s*["'][A-Za-z](?:[A-Za-z]+\d|[2-9]\d{6}|\d{8})""")
FILLED = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})(\d{1,12})["'][^<>/]*+>""")
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate and save it; or type the value."


def faulty_cells(archive: zipfile.ZipFile, origin: str) -> dict[str, list[str]]:
    """Return, for each sheet, the place and description of each such cell."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:] for link in links}
    # Libraries that cannot calculate store 0 for each formula, and ask whoever opens the file to do it.
    stale = any(node.get("fullCalcOnLoad") in ("1", "true") for node in book.iterfind("{*}calcPr"))
    faults = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if FAR.search(xml := archive.read(parts[link])):
            check_table(f"{origin}, sheet {sheet.attrib['name']}", *_span(xml))
        faults[sheet.attrib["name"]] = list(_faults(xml, stale=stale))
    return faults


def _span(xml: bytes) -> tuple[int, int]:
    """Return the last row and column that hold anything. calamine allocates every cell up to there."""
    rows, letters = 0, b""
    for cell in FILLED.finditer(xml):
        rows = max(rows, int(cell[2]))
        if len(cell[1]) >= len(letters):
            letters = max(letters.rjust(len(cell[1])), cell[1].upper())
    return rows, sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _faults(xml: bytes, *, stale: bool) -> Iterator[str]:
    if not SUSPECT.search(xml):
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
