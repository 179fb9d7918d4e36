"""The data in a MATLAB case file: literals assigned to the fields of one struct. Nothing in the file is ever run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mkt.errors import InputError

# Stands for the line end after `...`: white space that ends no row, but still counts as a line.
JOINED = "\v"
SAVE_AS_NUMBERS = "Load the case in MATPOWER and write it out with savecase, which leaves plain numbers."

# A quotation mark straight after a value transposes it, and starts no text.
_PROSE = re.compile(r"""%.*|\#.*|\.\.\..*\n?|"[^"\n]*"|'(?<![\w\])}.]')(?:[^'\n]|'')*'""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_HEADER = re.compile(r"function\b\s*(?:\[?([\w\s,]*?)\]?\s*=)?")
_ASSIGNMENT = re.compile(r"(\w+)\.([\w.]+)\s*=\s*(.*)", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
_LITERAL = re.compile(rf"\[.*\]|\{{.*\}}|'[^']*'|true|false|{_NUMBER.pattern}", re.DOTALL | re.IGNORECASE)
_INERT = re.compile(r"end|endfunction|clc|define_constants|\[[\w\s,]*\]\s*=\s*idx_\w+")


@dataclass(frozen=True)
class Statement:
    """Code without its comments, and the line on which it starts."""

    line: int
    code: str


@dataclass(frozen=True)
class Struct:
    """The literal that each field was given, as text. A nested field has a dotted name."""

    file: str
    name: str
    fields: dict[str, str]

    def origin(self, field: str) -> str:
        """Name a field for a message."""
        return f"{self.file}, {self.name}.{field}"

    def holds(self, field: str) -> bool:
        """Tell whether a field is given and not empty."""
        return bool(self.fields.get(field, "").strip("[]{}; \t\n" + JOINED))

    def matrix(self, field: str) -> NDArray[np.float64]:
        """Return a field as a matrix; a single number has one row and one column."""
        body = self.fields[field].removeprefix("[").removesuffix("]").replace(",", " ").replace(JOINED, " ")
        rows = [row for row in body.replace(";", "\n").split("\n") if row.strip()]
        if not rows:
            return np.empty((0, 0))
        try:
            return np.loadtxt(rows, ndmin=2, comments=None)
        except ValueError:
            origin = self.origin(field)
            problems = list(_matrix_faults([row.split() for row in rows], origin))
            raise InputError(*problems or [f"{origin} is not a matrix of numbers. {SAVE_AS_NUMBERS}"]) from None


def parse_struct(text: str, file: str) -> Struct:
    """Return the struct that a file defines, and refuse code that could change it."""
    statements = list(_statements(_PROSE.sub(_without_prose, _without_block_comments(text)), file))
    name = _struct_name(statements, file)
    if statements and _HEADER.match(statements[0].code):
        del statements[0]
    fields: dict[str, str] = {}
    unread: list[Statement] = []
    for statement in statements:
        assigned = _ASSIGNMENT.fullmatch(statement.code)
        if assigned and assigned[1] == name and _LITERAL.fullmatch(assigned[3]):
            fields[assigned[2]] = assigned[3]
        elif statement.code == "return" and not unread:
            break
        elif not _INERT.fullmatch(statement.code) and (fields or not _starts_afresh(statement.code, name)):
            unread.append(statement)
    if unread:
        raise _refusal(unread, name, file)
    return Struct(file, name, fields)


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    kept, depth = [], 0
    for line in text.split("\n"):
        mark = _BLOCK_MARK.match(line)
        kept.append("" if depth else line)
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "\n".join(kept)


def _without_prose(found: re.Match[str]) -> str:
    """Drop a comment, and keep of a quoted text only what cannot be taken for code."""
    prose = found[0]
    if prose[0] in "'\"":
        return "'" + re.sub(r"[^\w. ]", "", prose) + "'"
    return JOINED if prose[0] == "." else ""


def _statements(code: str, file: str) -> Iterator[Statement]:
    start = at = depth = 0
    line = 1
    code += "\n"
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(code, at):
        at = mark.end()
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            raise InputError(f"{file}, line {line + _lines(code[start:at])}: '{mark[0]}' closes nothing. Delete it.")
        if mark[0] in ";,\n":
            if statement := code[start : mark.start()].strip():
                yield Statement(line, statement)
            line += _lines(code[start:at])
            start = at
    if depth:
        raise InputError(
            f"{file}, line {line}: a bracket in '{_opening(code[start:])}' is never closed. "
            "Close it, or see whether the file was cut short."
        )


def _lines(code: str) -> int:
    return code.count("\n") + code.count(JOINED)


def _opening(code: str) -> str:
    words = " ".join(code.lstrip()[:200].partition("\n")[0].split())
    return words if len(words) <= 80 else f"{words[:77]}..."


def _struct_name(statements: list[Statement], file: str) -> str:
    """Return what the function returns or, in a script, what holds the buses."""
    header = _HEADER.match(statements[0].code) if statements else None
    outputs = re.findall(r"\w+", header[1] or "") if header else []
    if len(outputs) > 1:
        raise InputError(f"{file} returns separate matrices, as case format version 1 did. {SAVE_AS_NUMBERS}")
    owners = (found[1] for statement in statements if (found := re.match(r"(\w+)\.bus\b", statement.code)))
    return str(outputs[0] if outputs else next(owners, "mpc"))


def _starts_afresh(code: str, name: str) -> bool:
    return bool(re.fullmatch(rf"clear(\s+\w+)*|close all|{name}\s*=\s*(struct(\(\s*\))?|\[\s*\])", code))


def _refusal(unread: list[Statement], name: str, file: str) -> InputError:
    changes = [statement for statement in unread if re.match(rf"{name}\b", statement.code)]
    effect = "computes or changes the case" if changes else "is not part of a case's data"
    return InputError(
        *(
            f"{file}, line {statement.line}: '{_opening(statement.code)}' {effect}, and mkt runs no code. "
            + SAVE_AS_NUMBERS
            for statement in changes or unread[:1]
        )
    )


def _matrix_faults(rows: list[list[str]], origin: str) -> Iterator[str]:
    widths = [len(row) for row in rows]
    usual = max(dict.fromkeys(widths), key=widths.count)
    for number, row in enumerate(rows, 1):
        wrong = next((at for at, cell in enumerate(row) if not _NUMBER.fullmatch(cell)), None)
        if wrong is not None:
            yield f"{origin}, row {number}, column {wrong + 1}: '{row[wrong]}' is not a number. Write its value."
        elif len(row) != usual:
            yield (
                f"{origin}, row {number}: it has {len(row)} numbers, and other rows have {usual}. "
                "Give every row the same columns, and write decimals with a point."
            )
