"""The assumptions and warnings of a converted case. `mkt convert` stores them, and reading the copy repeats them."""

from mkt.case.source import Notes

KINDS = ("assumption", "warning")
RESTORED_PREFIX = "Before conversion: "


def notes_to_store(notes: Notes) -> list[tuple[str, str]]:
    """Return (kind, single-line text) for each assumption and warning."""
    return [
        (kind, "".join(letter if letter.isprintable() else " " for letter in text.removeprefix(RESTORED_PREFIX)))
        for kind, texts in zip(KINDS, (notes.assumptions, notes.warnings), strict=True)
        for text in texts
    ]


def restore_note(kind: str, text: str, notes: Notes) -> None:
    """Add a stored assumption or warning to `notes`."""
    (notes.assume if kind == "assumption" else notes.warn)(RESTORED_PREFIX + text)
