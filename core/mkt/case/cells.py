"""Parse the text of a cell as a number, boolean, name or keyword, in any common locale."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Spreadsheets write TRUE and FALSE in the user's language.
TRUE = frozenset(
    {"true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero", "verdadeiro", "vero", "waar"}
)
FALSE = frozenset({"false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso", "onwaar"})

_CURRENCY = r"\s?(?:(?:US|CA|[SC])?\$|[€£¥]|USD|CAD|SGD|EUR|GBP)\s?"
_CURRENCY_AMOUNT = re.compile(rf"([+-]?){_CURRENCY}(.+)|(.+?){_CURRENCY}")
_BRACKETED_NEGATIVE = re.compile(rf"({_CURRENCY})?\(([^+-]+)\)")
_SPACED_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([\s'\u2019]\d{3})+([.,]\d*)?")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
_AMBIGUOUS_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(\d++\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class NumberCellText(str):
    """The text of a numeric workbook cell. Its decimal mark is always a point."""


def parse_name(cell: object) -> str:
    """Normalise a name, so that names which look identical compare equal."""
    # pandas turns a column of whole numbers with a blank in it into floats.
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\xa0", " "))
    return text.strip()


def parse_text(cell: object) -> str:
    """Normalise a name, and raise `ValueError` if it holds a control character."""
    if not (name := parse_name(cell)).isprintable() and (control := _UNPRINTABLE.search(name)):
        raise ValueError(f"holds the control character U+{ord(control[0]):04X}: delete it")
    return name


def keyword(text: object) -> str:
    """Normalise case, spaces, hyphens and brackets: `Max MW` and `Max (MW)` both give `max_mw`."""
    return _keyword(parse_name(text))


@lru_cache(maxsize=4096)
def _keyword(name: str) -> str:
    word = re.sub(r"(?<=.)[(\[](\w+)[)\]]$", r" \1", name.lower())
    return re.sub(r"[\s_-]+", "_", word)


def parse_bool(cell: object) -> bool:
    """Parse a boolean: 1 or 0, or a word in `TRUE` or `FALSE`."""
    if number := re.fullmatch(r"([01])([.,]0{1,2})?", word := keyword(cell)):
        return number[1] == "1"
    if word not in TRUE | FALSE:
        raise ValueError("is neither true nor false: write 1 or 0")
    return word in TRUE


def _strip_formatting(text: str) -> str:
    text = " ".join(_INVISIBLE.sub("", text).replace("\u2212", "-").split())
    if (negative := _BRACKETED_NEGATIVE.fullmatch(text)) and re.search(_CURRENCY, text):
        text = "-" + "".join(negative.groups(""))
    if amount := _CURRENCY_AMOUNT.fullmatch(text):
        text = "".join(amount.groups(""))
    text = re.sub(r"^([+-])\s+", r"\1", text)
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED_GROUPS.fullmatch(text) else text


def _parse_with_mark(text: str, mark: str) -> float | None:
    group = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(group, "")
    if group in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text)


class NumberStyle:
    """Parses the numbers of one table, inferring its decimal mark from those that are unambiguous."""

    def __init__(self, texts: Iterable[str], *, decimal_comma_likely: bool) -> None:
        texts = [text for text in texts if not isinstance(text, NumberCellText)]
        self._comma_likely = decimal_comma_likely
        self._marks: set[str] = set()
        self.grouped: str | None = None
        """The first ambiguous number, such as 1.234, whose mark was inferred to be a thousands separator."""
        if decimal_comma_likely or any("," in text for text in texts):
            for text in map(_strip_formatting, texts):
                fitting = [mark for mark in ".," if _parse_with_mark(text, mark) is not None]
                self._marks.update(fitting if len(fitting) == 1 else ())

    def parse(self, cell: object) -> float:
        """Parse a number. Raise `ValueError` if the cell is not a number or its decimal mark is ambiguous."""
        if isinstance(cell, int | float | NumberCellText) and not isinstance(cell, bool):
            return float(cell)
        # Fast path: most cells are plain numbers, and a table may have millions.
        if _PLAIN.fullmatch(text := str(cell)) and (not (self._marks or self._comma_likely) or "." not in text):
            return float(text)
        text = _strip_formatting(text)
        for mark in self._decimal_mark(text) if _AMBIGUOUS_MARK.fullmatch(text) else ".,":
            if (number := _parse_with_mark(text, mark)) is not None:
                return number
        if text.endswith("%"):
            raise ValueError("is not a number but a percentage: write a share, as 0.9 for 90%")
        if _BRACKETED_NEGATIVE.fullmatch(text):
            raise ValueError("is not a number: write a negative one with a minus sign, not with brackets")
        raise ValueError("is not a number: write digits only, or leave the cell blank if it is not given")

    def _decimal_mark(self, text: str) -> str:
        if len(self._marks) == 1:
            (mark,) = self._marks
            if mark not in text:
                self.grouped = self.grouped or text
            return mark
        if not self._marks and "." in text and not self._comma_likely:
            return "."
        whole, part = re.split("[.,]", text)
        raise ValueError(f"may be thousands or decimals: write {whole}{part} or {whole}.{part}0")
