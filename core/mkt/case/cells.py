"""Numbers, truth values and keywords as people type them."""

import re
from collections.abc import Iterable

TRUE = frozenset({"1", "1.0", "true", "t", "yes", "y", "on"})
FALSE = frozenset({"0", "0.0", "false", "f", "no", "n", "off"})

_CURRENCY = re.compile(r"(?:US|[SC])?\$|[€£¥]")
_SPACED_GROUP = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def keyword(text: object) -> str:
    """Fold case, spaces and hyphens, so that `Max MW` is `max_mw`."""
    return re.sub(r"[\s_-]+", "_", str(text).strip().lower())


def parse_truth(cell: object) -> bool:
    """Read true or false in any usual spelling."""
    word = keyword(cell)
    if word not in TRUE | FALSE:
        raise ValueError("is neither true nor false: write 1 or 0")
    return word in TRUE


def _bare(text: str) -> str:
    text = _SPACED_GROUP.sub("", _CURRENCY.sub("", text).replace("\u2212", "-")).strip()
    return re.sub(r"^([+-])\s+", r"\1", text)


def _with_mark(text: str, mark: str) -> float | None:
    group = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(group, "")
    if group in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text)


class NumberStyle:
    """The decimal mark of one table, as shown by those of its numbers that can be read only one way."""

    def __init__(self, texts: Iterable[str], *, decimal_comma_likely: bool) -> None:
        texts = list(texts)
        self._comma_likely = decimal_comma_likely
        self._marks: set[str] = set()
        if decimal_comma_likely or any("," in text for text in texts):
            for text in map(_bare, texts):
                fitting = [mark for mark in ".," if _with_mark(text, mark) is not None]
                self._marks.update(fitting if len(fitting) == 1 else ())

    def parse(self, cell: object) -> float:
        """Read a number, or say why it cannot be read without guessing."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        text = _bare(str(cell))
        for mark in self._mark_of(text) if _EITHER_WAY.fullmatch(text) else ".,":
            if (number := _with_mark(text, mark)) is not None:
                return number
        raise ValueError("is not a number: write digits only, or leave the cell blank if it is not given")

    def _mark_of(self, text: str) -> str:
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if not self._marks and "." in text and not self._comma_likely:
            return "."
        whole, part = re.split("[.,]", text)
        raise ValueError(f"may be thousands or decimals: write {whole}{part} or {whole}.{part}0")
