"""Read text files and delimited tables, detecting the encoding, delimiter and header row."""

import codecs
import csv
import gc
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from mkt.aliases import aliased
from mkt.case.source import Notes, RawTable
from mkt.errors import InputError, format_names, quoted, refuse
from mkt.input_limits import MAX_FILE_MB, check_size, check_table

DELIMITERS = ",;\t|"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Evidence against Windows-1252: a UTF-8 sequence, or more consecutive non-ASCII bytes than a Western word has.
NOT_WESTERN = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\x80-\xff]{4}")
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
COMMENT = re.compile(r"#(?!\s?\d)|//|```")
FORMULA = re.compile(r"'*[=+@\t\r-]")
ESCAPED_FORMULA = re.compile(r"(?<!')'++[=+@\t\r-]")

Rows = dict[int, list[str]]


@aliased("read_bytes")
def read_bytes(path: Path, max_mb: int = MAX_FILE_MB) -> bytes:
    """Return a file's content. Raise `InputError` if the file is unreadable or larger than `max_mb`."""
    try:
        check_size(path.name, size := path.stat().st_size, max_mb)
        with path.open("rb") as file:
            # A pipe or a device reports a size of 0.
            data = file.read(size or max_mb * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    check_size(path.name, len(data), max_mb)
    return data


def decode(data: bytes, origin: str, assumptions: list[str]) -> str:
    """Return the text of a file, with plain line ends. A guess at the encoding is added to `assumptions`."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Short tables are too little for an encoding detector, so assume the commonest code page and record that.
        text = data.decode("cp1252", errors="replace")
        assumptions.append(f"{origin} is not Unicode, and was read as Windows-1252")
    if "\0" in text or "\ufffd" in text:
        raise InputError(f"{origin} is not text in a known encoding. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_table(data: bytes, origin: str, notes: Notes, *, as_written: bool = False) -> RawTable:
    """Parse a delimited file as a raw table of text cells.

    `as_written` marks a file that mkt wrote, in which no row is a comment or a total.
    """
    guesses: list[str] = []
    text = decode(data, origin, guesses)
    if guesses and (suspect := NOT_WESTERN.search(data)):
        row = len(data[: suspect.end()].splitlines())
        raise InputError(f"{origin}, row {row}: the file is neither all UTF-8 nor Windows-1252. Save it as UTF-8.")
    notes.assumptions += guesses
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _detect_delimiter(text)
    # Each row has at least one cell, and a list for each takes far more memory than its text.
    check_table(origin, lines := text.count("\n"), max(text.count(delimiter) // max(lines, 1), 1))
    with _no_garbage_collection():
        rows = _split_rows(text, delimiter, origin)
        if ESCAPED_FORMULA.search(text):
            rows = {number: [unescape_formula(cell) for cell in row] for number, row in rows.items()}
        return table_from_rows(rows, origin, notes, decimal_comma_likely=delimiter == ";", as_written=as_written)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector: allocating a list per row triggers collections that outlast the parsing."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def escape_formula(cell: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would read as a formula, or that unescaping would alter."""
    return f"'{cell}" if FORMULA.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """Undo `escape_formula`."""
    return cell[1:] if ESCAPED_FORMULA.match(cell) else cell


def _split_rows(text: str, delimiter: str, origin: str) -> Rows:
    """Return the non-blank rows, keyed by the line on which each starts."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = {}, 1
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                rows[line] = row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}, row {line}: {error}. Look for a stray quotation mark.") from None
    return rows


def _detect_delimiter(text: str) -> str:
    """Return the delimiter that splits the most lines into the same number of cells."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:65536].split("\n")[:50] if line.strip()]

    def agreement(delimiter: str) -> tuple[int, bool]:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        # Decimal commas can be as regular as any delimiter, so the comma loses a tie.
        return max(counts.values(), default=0), delimiter != "," and bool(counts)

    return max(DELIMITERS, key=agreement)


def table_from_rows(
    rows: Rows, origin: str, notes: Notes, *, decimal_comma_likely: bool = False, as_written: bool = False
) -> RawTable:
    """Find the header among numbered rows of text, below any title, and return the table under it."""
    if not rows:
        notes.warn(f"{origin} is empty.")
        return RawTable.of(origin, [])
    header_row = _header_row(rows)
    if header_row != next(iter(rows)):
        notes.assume(f"{origin}: the header is in row {header_row}, and what is above it is a title")
    header = [cell.strip() for cell in rows[header_row]]
    body = {number: row for number, row in rows.items() if number > header_row}
    cells = _body_cells(body, header, origin, [] if as_written else _comment_and_total_rows(body, origin))
    _warn_of_uneven_rows(body, header, origin, notes)
    return RawTable(origin, cells, decimal_comma_likely)


def _header_row(rows: Rows) -> int:
    """Return the number of the header row: the first with several cells.

    If that row starts with a number, it is a value split at its comma, and the header is the first row.
    """
    for number, row in itertools.islice(rows.items(), 20):
        if sum(bool(cell.strip()) for cell in row) > 1 and not re.match(r"#\s+\w", row[0]):
            return next(iter(rows)) if re.fullmatch(r"[+-]?[\d.]+", row[0].strip()) else number
    return next((number for number, row in rows.items() if not COMMENT.match(row[0])), next(iter(rows)))


def _comment_and_total_rows(body: Rows, origin: str) -> list[str]:
    """Return a message for each comment row and for a final total row, which would otherwise be read as data."""
    first_cells = {number: row[0].strip() for number, row in body.items()}
    # A spreadsheet's error, such as #REF!, is reported as a bad cell.
    problems = [
        f"{origin}, row {number}, column 1: {quoted(first)} looks like a comment. Delete the row."
        for number, first in first_cells.items()
        if COMMENT.match(first) and not first.endswith(("!", "?", "N/A"))
    ]
    if len(body) > 1 and TOTAL.fullmatch(first := first_cells[last := max(body)]):
        problems.append(
            f"{origin}, row {last}, column 1: '{first}' looks like a sum of the rows above. "
            "Delete the row, or move it up if that is a name."
        )
    return problems


def _body_cells(body: Rows, header: list[str], origin: str, problems: list[str]) -> pd.DataFrame:
    check_table(origin, len(body), width := max(map(len, [header, *body.values()])))
    padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in body.values()]
    cells = np.array(padded, dtype=object).reshape(len(body), width)
    named, rows = [at for at, name in enumerate(header) if name], list(body)
    for at in sorted(set(range(width)) - set(named)):
        stray = {row: cell for row, cell in zip(rows, cells[:, at], strict=True) if cell.strip()}
        # pandas writes its row numbers as a first column with no name.
        if stray and not (at == 0 and list(stray.values()) == [str(row) for row in range(len(cells))]):
            first, *others = stray
            also = f", and so does a cell in row {format_names(others)}" * bool(others)
            problems.append(
                f"{origin}, row {first}, column {at + 1}: {quoted(stray[first])} stands under no header{also}. "
                "Name the column, or put quotation marks around a value that holds the delimiter."
            )
    refuse(problems)
    return pd.DataFrame(cells[:, named], rows, [header[at] for at in named], dtype=object)


def _warn_of_uneven_rows(body: Rows, header: list[str], origin: str, notes: Notes) -> None:
    """A cell too few or too many moves the rest of its row under the wrong headers."""
    named = max(at for at, name in enumerate(header, 1) if name)
    lengths = {len(row) for row in body.values()}
    # Some programs end every row with a delimiter.
    maximum = max(len(header), *lengths) if len(lengths) == 1 and len(body) > 1 else len(header)
    if uneven := [number for number, row in body.items() if not named <= len(row) <= maximum]:
        notes.warn(
            f"{origin}, row {format_names(uneven)}: the header has {named} cells and the row has not. "
            "Check that each value stands under its header, and that no number holds the delimiter."
        )
