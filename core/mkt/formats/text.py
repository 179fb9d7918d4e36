"""Text files and delimited tables as people save them. Every table that mkt reads from text comes through here."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from mkt.case.source import Sheet
from mkt.errors import InputError

DELIMITERS = ",;\t|"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """Read a file, or say why it cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decode(data: bytes, origin: str, assumptions: list[str]) -> str:
    """Return the text of a file, with plain line ends. A guess at the encoding is added to `assumptions`."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Short tables give a detector too little to go on, so the commonest code page is taken, and said.
        text = data.decode("cp1252", errors="replace")
        assumptions.append(f"{origin} is not Unicode, and was read as Windows-1252")
    if "\0" in text or "\ufffd" in text:
        raise InputError(f"{origin} is not text in a known encoding. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_table(text: str, origin: str) -> Sheet:
    """Split delimited text into a sheet of text cells."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = {}
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                rows[reader.line_num] = row
    except csv.Error as error:
        raise InputError(f"{origin}, row {reader.line_num}: {error}. Look for a stray quotation mark.") from None
    return grid_sheet(rows, origin, decimal_comma_likely=delimiter == ";")


def _delimiter(text: str) -> str:
    """Choose the delimiter that splits the most lines alike, the header among them."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:65536].split("\n")[:50] if line.strip()]

    def agreement(delimiter: str) -> tuple[int, bool]:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        # Decimal commas can be as regular as any delimiter, so the comma loses a tie.
        return max(counts.values(), default=0), delimiter != "," and bool(counts)

    return max(DELIMITERS, key=agreement)


def grid_sheet(rows: dict[int, list[str]], origin: str, *, decimal_comma_likely: bool = False) -> Sheet:
    """Find the header among numbered rows of text, below any title, and return the table under it."""
    if not rows:
        return Sheet.of(origin, [])
    filled = {number: sum(bool(cell.strip()) for cell in row) for number, row in list(rows.items())[:20]}
    header_row = next((number for number, count in filled.items() if count > 1), next(iter(rows)))
    header = [cell.strip() for cell in rows[header_row]]
    body = {number: row for number, row in rows.items() if number > header_row}
    cells = pd.DataFrame(list(body.values()), index=list(body), dtype=object)
    cells = cells.reindex(columns=range(max(len(header), cells.shape[1])))
    named = [at for at, name in enumerate(header) if name]
    for at in cells.columns.difference(named):
        stray = cells[at].dropna()
        stray = stray[[bool(cell.strip()) for cell in stray]] if len(stray) else stray
        # pandas writes its row numbers as a first column with no name.
        if len(stray) and not (at == 0 and stray.tolist() == [str(row) for row in range(len(cells))]):
            raise InputError(
                f"{origin}, row {stray.index[0]}, column {at + 1}: '{stray.iloc[0]}' stands under no header. "
                "Name the column, or put quotation marks around a value that holds the delimiter."
            )
    return Sheet(origin, cells[named].set_axis([header[at] for at in named], axis="columns"), decimal_comma_likely)
