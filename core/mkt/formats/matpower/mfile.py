"""Parse a MATLAB case file as literals assigned to the fields of one struct. The file is never executed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mkt.errors import InputError

# Replaces the newline after a `...` continuation: it does not end a matrix row, but counts toward line numbers.
CONTINUATION = "\v"
SAVE_AS_NUMBERS = "Load the case in MATPOWER and write it out with savecase, which leaves plain numbers."

# An apostrophe directly after a value is the transpose operator, not the start of a string.
_COMMENT_OR_STRING = re.compile(r"""%.*|\#.*|\.\.\..*\n?|"[^"\n]*"|'(?<![\w\])}.]')(?:[^'\n]|'')*'""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_HEADER = re.compile(r"function\b\s*(?:\[?([\w\s,]*?)\]?\s*=)?")
_ASSIGNMENT = re.compile(r"(\w+)\.([\w.]+)\s*=\s*(.*)", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
_LITERAL = re.compile(rf"\[.*\]|\{{.*\}}|'[^']*'|true|false|{_NUMBER.pattern}", re.DOTALL | re.IGNORECASE)
_NO_EFFECT = re.compile(r"end|endfunction|clc|define_constants|\[[\w\s,]*\]\s*=\s*idx_\w+")


@dataclass(frozen=True)
class Statement:
    """Code without its comments, and the line on which it starts."""

    line: int
    code: str


@dataclass(frozen=True)
class Struct:
    """The source text of the literal assigned to each field. A nested field has a dotted name."""

    file: str
    name: str
    fields: dict[str, str]

    def origin(self, field: str) -> str:
        """Name a field for a message."""
        return f"{self.file}, {self.name}.{field}"

    def holds(self, field: str) -> bool:
        """Tell whether a field is given and not empty."""
        return bool(self.fields.get(field, "").strip("[]{}; \t\n" + CONTINUATION))

    def matrix(self, field: str) -> NDArray[np.float64]:
        """Return a field as a matrix; a single number has one row and one column."""
        body = self.fields[field].removeprefix("[").removesuffix("]").replace(",", " ").replace(CONTINUATION, " ")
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
    statements = list(
        _statements(_COMMENT_OR_STRING.sub(_strip_comment_or_string, _without_block_comments(text)), file)
    )
    name = _struct_name(statements, file)
    if statements and _HEADER.match(statements[0].code):
        del statements[0]
    fields: dict[str, str] = {}
    unsupported: list[Statement] = []
    for statement in statements:
        assigned = _ASSIGNMENT.fullmatch(statement.code)
        if assigned and assigned[1] == name and _LITERAL.fullmatch(assigned[3]):
            fields[assigned[2]] = assigned[3]
        elif statement.code == "return" and not unsupported:
            break
        elif not _NO_EFFECT.fullmatch(statement.code) and (fields or not _resets_workspace(statement.code, name)):
            unsupported.append(statement)
    if unsupported:
        raise _unsupported_code_error(unsupported, name, file)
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


def _strip_comment_or_string(found: re.Match[str]) -> str:
    """Remove a comment or continuation, or strip from a string the characters that could be parsed as code."""
    text = found[0]
    if text[0] in "'\"":
        return "'" + re.sub(r"[^\w. ]", "", text) + "'"
    return CONTINUATION if text[0] == "." else ""


def _statements(code: str, file: str) -> Iterator[Statement]:
    start = at = depth = 0
    line = 1
    code += "\n"
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(code, at):
        at = mark.end()
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            raise InputError(
                f"{file}, line {line + _count_lines(code[start:at])}: '{mark[0]}' closes nothing. Delete it."
            )
        if mark[0] in ";,\n":
            if statement := code[start : mark.start()].strip():
                yield Statement(line, statement)
            line += _count_lines(code[start:at])
            start = at
    if depth:
        raise InputError(
            f"{file}, line {line}: a bracket in '{_excerpt(code[start:])}' is never closed. "
            "Close it, or see whether the file was cut short."
        )


def _count_lines(code: str) -> int:
    return code.count("\n") + code.count(CONTINUATION)


def _excerpt(code: str) -> str:
    words = " ".join(code.lstrip()[:200].partition("\n")[0].split())
    return words if len(words) <= 80 else f"{words[:77]}..."


def _struct_name(statements: list[Statement], file: str) -> str:
    """Return the name of the function's output or, in a script, of the struct that has a `bus` field."""
    header = _HEADER.match(statements[0].code) if statements else None
    outputs = re.findall(r"\w+", header[1] or "") if header else []
    if len(outputs) > 1:
        raise InputError(f"{file} returns separate matrices, as case format version 1 did. {SAVE_AS_NUMBERS}")
    owners = (found[1] for statement in statements if (found := re.match(r"(\w+)\.bus\b", statement.code)))
    return str(outputs[0] if outputs else next(owners, "mpc"))


def _resets_workspace(code: str, name: str) -> bool:
    return bool(re.fullmatch(rf"clear(\s+\w+)*|close all|{name}\s*=\s*(struct(\(\s*\))?|\[\s*\])", code))


def _unsupported_code_error(unsupported: list[Statement], name: str, file: str) -> InputError:
    changes = [statement for statement in unsupported if re.match(rf"{name}\b", statement.code)]
    effect = "computes or changes the case" if changes else "is not part of a case's data"
    return InputError(
        *(
            f"{file}, line {statement.line}: '{_excerpt(statement.code)}' {effect}, and mkt runs no code. "
            + SAVE_AS_NUMBERS
            for statement in changes or unsupported[:1]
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
