"""The passes of one run. Procedures nest as wrappers around the plain clearing, in the order of their rules."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from mkt.aliases import aliased
from mkt.case.case import Case
from mkt.engine.clearing import Manner, clear
from mkt.engine.options import Options, relative_gap
from mkt.errors import PackError
from mkt.model.market import Market
from mkt.model.solution import Clearing
from mkt.packs.design import Design
from mkt.packs.rule import Rule
from mkt.packs.selection import Selection

# Passes before the last may use this share of the time that is left, so that the last has some too.
EARLY_SHARE = 0.7


@dataclass
class Record:
    """What the passes of a run have in common, and what they leave behind."""

    selection: Selection
    options: Options
    timings: dict[str, float]
    prepared: dict[tuple[int, tuple[str, ...]], Case] = field(default_factory=dict)
    passes: list[dict[str, Any]] = field(default_factory=list)
    latest: Market | None = None
    """The model that is being solved, or was last."""
    origins: dict[int, tuple[Clearing, Case, Design]] = field(default_factory=dict)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Show a phase, and add its time to its total."""
        self.options.progress(name, None)
        started = time.monotonic()
        yield
        self.timings[name] = round(self.timings.get(name, 0.0) + time.monotonic() - started, 3)


@aliased("Clear")
@dataclass(frozen=True)
class Passes:
    """Clears a case under a design. A procedure is handed one that goes on to the procedures inside it."""

    _record: Record
    _design: Design
    _entered: frozenset[str] = frozenset()
    _manner: Manner = field(default_factory=Manner)
    _name: str = "clearing"

    @property
    def rules(self) -> list[str]:
        return [rule.id for rule in self._design.rules]

    def __call__(
        self,
        case: Case,
        *,
        name: str | None = None,
        without: Iterable[str] = (),
        adding: Iterable[type[Rule]] = (),
        sequential: bool = False,
        after: Clearing | None = None,
        fixed_commitment: Clearing | None = None,
        mip_start: Clearing | None = None,
    ) -> Clearing:
        design = self._design.changed(self._record.selection, case.settings, tuple(without), tuple(adding))
        outer = self._manner
        manner = Manner(
            sequential or outer.sequential,
            after or outer.after,
            fixed_commitment or outer.fixed_commitment,
            mip_start or outer.mip_start,
        )
        inner = replace(self, _design=design, _manner=manner, _name=name or self._name)
        for rule, procedure in design.procedures():
            if rule not in self._entered:
                clearing = procedure(case=case, clear=replace(inner, _entered=self._entered | {rule}))
                if id(clearing) not in self._record.origins:
                    raise PackError(f"Rule {rule}: mkt_procedure must return what one of its calls of clear returned.")
                return self._record.origins[id(clearing)][0]
        return inner._clear(case)

    def _clear(self, case: Case) -> Clearing:
        record, design, started = self._record, self._design, time.monotonic()
        with record.phase("building"):
            prepared = record.prepared.get((id(case), tuple(self.rules))) or design.prepare(case)
            record.latest = market = design.build(prepared, sequential=self._manner.sequential)
        with record.phase("solving"):
            clearing = clear(market, design.separate, design.correct, self._options(), self._manner)
            design.price(clearing.solution, clearing.prices)
        record.origins[id(clearing)] = clearing, case, design
        outcome = {"optimal": clearing.optimal, "gap": relative_gap(clearing.objective, clearing.bound)}
        record.passes.append({"name": self._name, **outcome, "seconds": round(time.monotonic() - started, 3)})
        return clearing

    def _options(self) -> Options:
        """Under a procedure, a search leaves time for later passes, and a pass with no search is not cut short."""
        options = self._record.options
        if not self._entered or options.time_limit is None:
            return options
        limit = None if self._manner.sequential else max(EARLY_SHARE * options.seconds_left, 1.0)
        return replace(options, time_limit=limit, started=time.monotonic())
