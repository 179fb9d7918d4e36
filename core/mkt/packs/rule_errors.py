"""Say what went wrong inside a pack, and on which of its lines."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from mkt.errors import MktError, PackError
from mkt.model.strict_alignment import strict_alignment

LIBRARIES = {
    "mkt",
    "linopy",
    "xarray",
    "pandas",
    "numpy",
    "scipy",
    "pluggy",
    "pydantic",
    "importlib",
    "contextlib",
    "functools",
}
# linopy's own advice is about options that a rule does not have.
ADVICE = {
    "NaN": "Fill the blanks first, as with case.array(table, column, 0.0), or leave them out with where=.",
    "cannot align": "Arrays must have the same labels: use reindex_like to give them those of the other.",
    "dimension": "The usual dimensions are resource, bus, branch, product, region and interval.",
}


def describe_error(error: BaseException) -> str:
    """Return an exception's text, and the last line that was the author's own."""
    text = error.args[0] if isinstance(error, KeyError) and error.args else error
    first = " ".join(str(text).split())
    first = first.partition(". ")[0] + "." if _raised_in(error) == "linopy" and ". " in first else first
    advice = next((words for sign, words in ADVICE.items() if sign in first and "Did you mean" not in first), "")
    if isinstance(error, KeyError) and _raised_in(error) in ("linopy", "xarray") and not advice:
        advice = f"No dimension or label has this name. {ADVICE['dimension']}"
    frames = [
        (frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _package(frame) not in LIBRARIES
    ]
    place = f"\n  at {Path(frames[-1][0].f_code.co_filename).name}, line {frames[-1][1]}" if frames else ""
    return f"{type(error).__name__}: {first} {advice}".rstrip() + place


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def _raised_in(error: BaseException) -> str:
    return next((_package(frame) for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__)))), "")


@contextmanager
def naming_rule_in_errors(rule: str, hook: str) -> Iterator[None]:
    """Run a rule, and name it in whatever goes wrong."""
    try:
        with strict_alignment():
            yield
    except (MktError, MemoryError):
        raise
    except Exception as error:
        raise PackError(f"Rule {rule} failed in {hook}: {describe_error(error)}") from error
