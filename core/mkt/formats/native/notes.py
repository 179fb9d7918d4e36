"""What the reader of an original assumed and warned of, which its converted copy goes on saying."""

from mkt.case.source import Notes

KINDS = ("assumption", "warning")
RECALLED = "Before conversion: "


def to_keep(notes: Notes) -> list[tuple[str, str]]:
    """Return the kind and the text, on one line, of each note."""
    return [
        (kind, "".join(letter if letter.isprintable() else " " for letter in text.removeprefix(RECALLED)))
        for kind, texts in zip(KINDS, (notes.assumptions, notes.warnings), strict=True)
        for text in texts
    ]


def recall(kind: str, text: str, notes: Notes) -> None:
    """Repeat a note that a copy holds."""
    (notes.assume if kind == "assumption" else notes.warn)(RECALLED + text)
