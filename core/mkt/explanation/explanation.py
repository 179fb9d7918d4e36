"""`Explanation`: a price or a profit as a list of components that sum to it, in text, HTML or JSON."""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

WIDTH = 100
MAX_NEGLIGIBLE = 3
NEGLIGIBLE_TEXT = "{count} further constraints bind, and each adds less than 0.005. mkt explain --json lists them"


def format_money(amount: float) -> str:
    """Format an amount to two decimals, never as -0.00."""
    return f"{round(amount, 2) + 0.0:,.2f}"


@dataclass(frozen=True)
class Line:
    """One component of a price or of a resource's profit."""

    amount: float
    """The contribution to the total: per MWh for an LMP, per MW and hour for a product, or an amount of money."""
    text: str
    """The component in words."""
    kind: str
    """For a price: `offer`, `mitigation`, `penalty`, `cost`, `opportunity`, `constraint`, `losses`, `adjustment` or
    `other`. For a resource: a column of `settlement.csv`."""
    rule: str | None = None
    """The id of the rule that causes the component, if any."""
    clause: str | None = None
    """That rule's citation."""
    details: dict[str, Any] = field(default_factory=dict)
    """The names and numbers in `text`, such as `shadow_price` and `shift_factor` (PTDF)."""


@dataclass(frozen=True)
class Explanation:
    """The breakdown of a price or a profit that `Result.explain` returns. It prints as `mkt explain` does.

    In a notebook it displays as a table.
    """

    title: str
    """The price or the resource that is explained, with its total."""
    total: float | None
    """The published price, or the resource's profit; None if the result has a blank there."""
    lines: list[Line]
    """The components, whose amounts sum to `total`."""
    notes: list[str] = field(default_factory=list)
    """Remarks, such as the other marginal resources, or the resource's lost opportunity cost."""
    range: tuple[float | None, float | None] | None = None
    """For a degenerate (non-unique) price: its lowest and highest valid value, before any adjustment. An end that is
    None is unbounded."""
    periods: list[dict[str, Any]] = field(default_factory=list)
    """For a resource: each run of intervals with the same `reason` for its dispatch, with the `first` and `last`
    interval and the range of `mw` and of `price`."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `mkt explain --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        return "\n".join(self._text_lines())

    def _displayed_lines(self) -> list[Line]:
        """Merge the negligible congestion lines. On a large network they would hide the few that matter."""
        negligible = [line for line in self.lines if _is_negligible(line)]
        if len(negligible) <= MAX_NEGLIGIBLE:
            return self.lines
        rest = Line(
            sum(line.amount for line in negligible), NEGLIGIBLE_TEXT.format(count=len(negligible)), "constraint"
        )
        return [*(line for line in self.lines if not _is_negligible(line)), rest]

    def _text_lines(self) -> Iterator[str]:
        yield self.title
        if self.periods:
            rows = [("Intervals", "MW", "Price", "Why"), *map(_period_cells, self.periods)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            yield ""
            for *figures, reason in rows:
                yield _wrap("  ".join(map(str.rjust, figures, widths)) + "  ", reason)
        lines = self._displayed_lines()
        amounts = [format_money(line.amount) for line in lines] + [format_money(self.total or 0)]
        width = max(map(len, amounts)) + 2
        yield from [""] * bool(lines)
        for at, (amount, line) in enumerate(zip(amounts, lines, strict=False)):
            yield _wrap(f"{amount:>{width}}  ", line.text)
            if line.rule:
                cited = any(earlier.rule == line.rule for earlier in lines[:at])
                yield _wrap(" " * (width + 2), f"[{line.rule}: {'as above' if cited else line.clause}]")
        if lines and self.total is not None:
            yield f"{'-' * (width - 2):>{width}}\n{amounts[-1]:>{width}}"
        yield from [""] * bool(self.notes)
        yield from (_wrap("", note) for note in self.notes)

    def _repr_html_(self) -> str:
        def row(*cells: str) -> str:
            return "<tr>" + "".join(f'<td style="text-align: left">{escape(cell)}</td>' for cell in cells) + "</tr>"

        periods = "".join(row(*_period_cells(period)) for period in self.periods)
        lines = "".join(
            row(format_money(line.amount), line.text, line.rule or "", line.clause or "")
            for line in self._displayed_lines()
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<h4>{escape(self.title)}</h4><table>{periods}</table><table>{lines}</table>{notes}"


def _is_negligible(line: Line) -> bool:
    return "shift_factor" in line.details and abs(line.amount) < 0.005


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _period_cells(period: dict[str, Any]) -> tuple[str, str, str, str]:
    def span(ends: list[Any], format_end: Any) -> str:
        return " to ".join(dict.fromkeys("blank" if end is None else format_end(end) for end in ends))

    when = span([period["first"], period["last"]], str)
    return (
        when,
        span(period["mw"], lambda mw: f"{round(mw, 1) + 0.0:,g}"),
        span(period["price"], format_money),
        period["reason"],
    )
