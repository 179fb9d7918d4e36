"""An amount, as lines that add up to it."""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

WIDTH = 100
MAX_SLIGHT = 3
SLIGHT = "{count} further limits bind, and each adds less than 0.005. mkt explain --json lists them"


def money(amount: float) -> str:
    """Write an amount with no sign on a zero."""
    return f"{round(amount, 2) + 0.0:,.2f}"


@dataclass(frozen=True)
class Line:
    amount: float
    text: str
    kind: str
    """`offer`, `mitigation`, `penalty`, `cost`, `opportunity`, `constraint`, `losses`, `adjustment`, `other`; or for a
    resource, a column of its settlement."""
    rule: str | None = None
    clause: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    """The names and figures in the text, such as `shadow_price` and `shift_factor`."""


@dataclass(frozen=True)
class Explanation:
    """Get one from `Result.explain`. It prints as `mkt explain` does, and shows in a notebook."""

    title: str
    total: float | None
    """The published price, or a resource's profit; None if that is blank."""
    lines: list[Line]
    notes: list[str] = field(default_factory=list)
    range: tuple[float | None, float | None] | None = None
    """If a price is not unique: the least and the most that would be right, before any adjustment. None is no end."""
    periods: list[dict[str, Any]] = field(default_factory=list)
    """For a resource: the `first` and `last` interval of each stretch, its `mw` and `price`, and the `reason`."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `mkt explain --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        return "\n".join(self._text())

    def _shown(self) -> list[Line]:
        """On a large grid most limits are far away, and would bury the few that matter."""
        slight = [line for line in self.lines if _is_slight(line)]
        if len(slight) <= MAX_SLIGHT:
            return self.lines
        rest = Line(sum(line.amount for line in slight), SLIGHT.format(count=len(slight)), "constraint")
        return [*(line for line in self.lines if not _is_slight(line)), rest]

    def _text(self) -> Iterator[str]:
        yield self.title
        if self.periods:
            rows = [("Intervals", "MW", "Price", "Why"), *map(_period, self.periods)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            yield ""
            for *figures, reason in rows:
                yield _wrapped("  ".join(map(str.rjust, figures, widths)) + "  ", reason)
        lines = self._shown()
        amounts = [money(line.amount) for line in lines] + [money(self.total or 0)]
        width = max(map(len, amounts)) + 2
        yield from [""] * bool(lines)
        for at, (amount, line) in enumerate(zip(amounts, lines, strict=False)):
            yield _wrapped(f"{amount:>{width}}  ", line.text)
            if line.rule:
                cited = any(earlier.rule == line.rule for earlier in lines[:at])
                yield _wrapped(" " * (width + 2), f"[{line.rule}: {'as above' if cited else line.clause}]")
        if lines and self.total is not None:
            yield f"{'-' * (width - 2):>{width}}\n{amounts[-1]:>{width}}"
        yield from [""] * bool(self.notes)
        yield from (_wrapped("", note) for note in self.notes)

    def _repr_html_(self) -> str:
        def row(*cells: str) -> str:
            return "<tr>" + "".join(f'<td style="text-align: left">{escape(cell)}</td>' for cell in cells) + "</tr>"

        periods = "".join(row(*_period(period)) for period in self.periods)
        lines = "".join(
            row(money(line.amount), line.text, line.rule or "", line.clause or "") for line in self._shown()
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<h4>{escape(self.title)}</h4><table>{periods}</table><table>{lines}</table>{notes}"


def _is_slight(line: Line) -> bool:
    return "shift_factor" in line.details and abs(line.amount) < 0.005


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _period(period: dict[str, Any]) -> tuple[str, str, str, str]:
    def span(ends: list[Any], shown: Any) -> str:
        return " to ".join(dict.fromkeys("blank" if end is None else shown(end) for end in ends))

    when = span([period["first"], period["last"]], str)
    return (
        when,
        span(period["mw"], lambda mw: f"{round(mw, 1) + 0.0:,g}"),
        span(period["price"], money),
        period["reason"],
    )
