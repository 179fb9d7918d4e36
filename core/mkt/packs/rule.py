"""What a pack is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from mkt.case.schema import Table
from mkt.case.settings import Section, Settings
from mkt.case.source import Source

API_VERSION = 1
MARKET = "market"


def pack_of(rule_id: str) -> str:
    """Return the pack's part of a rule's id."""
    return rule_id.partition(".")[0]


class Rule:
    """One clause of a market's rules. Its methods named `mkt_...` implement hooks; its docstring says what it does."""

    id: ClassVar[str]
    """The pack's name, a dot, and the rule's own."""
    clause: ClassVar[str] = ""
    """Its source: the public title and the number of the clause that it implements, or a publication."""
    formula: ClassVar[str] = ""
    """Its mathematics, in a line of LaTeX."""
    model: ClassVar[str] = MARKET
    """The model that its variables, constraints and costs belong to. Any other is solved by `SelfSchedule`."""
    slots: ClassVar[tuple[str, ...]] = ()
    """The decisions that it takes, each of which can have one owner."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The rules and slots that must be active, and whose hooks run before its own."""
    before: ClassVar[tuple[str, ...]] = ()
    """Rules and slots whose hooks, if they are active, run after its own."""
    reads: ClassVar[tuple[str, ...]] = ()
    """The tables and `table.column`s that it uses. Input that no active rule reads gets a warning.

    What a pack brings, and none of its rules lists here or in `settings`, counts as used by each of them.
    """
    settings: ClassVar[tuple[str, ...]] = ()
    """The dotted keys of the settings that it uses."""
    defaults: ClassVar[Mapping[str, Any]] = {}
    """Other defaults for the standard market's settings, by their dotted keys."""
    rows: ClassVar[tuple[str, ...]] = ()
    """The names of its constraints that another rule may soften even when the model has none of them yet."""

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        """Tell whether the rule is on when its whole pack is asked for."""
        return True


class PenaltyRule(Rule):
    """A rule that only calls `soften`. Its `mkt_penalties` is also handed each audit, so it needs no other."""

    def mkt_penalties(self, market: Any) -> None:
        raise NotImplementedError("a PenaltyRule needs its own mkt_penalties")

    def mkt_recompute_totals(self, audit: Any) -> None:
        self.mkt_penalties(audit)

    # The hook's old name, which a released subclass may call through `super()`.
    mkt_tally = mkt_recompute_totals


@dataclass(frozen=True, kw_only=True)
class Pack:
    """The rules of one market. An entry point of its name in the group `mkt.packs` makes it available."""

    name: str
    title: str
    api: int
    """The version of the plugin API that it was written for."""
    rules: tuple[type[Rule], ...]
    settings: type[Section] | None = None
    """Its section of `case.toml`."""
    tables: tuple[type[Table], ...] = ()
    """Its own tables, and the columns that it adds to others."""
    readers: tuple[Callable[[Path], Source | None], ...] = ()
    """Each reads a file of some format as a case, and returns None for any other file."""
    examples: Path | None = None
    """A folder of case folders, for `example:NAME`."""
