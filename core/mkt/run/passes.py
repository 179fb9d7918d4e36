"""The passes of one run. Procedures, such as market power mitigation, nest around the plain clearing."""

import time
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from mkt.aliases import aliased
from mkt.case.case import Case
from mkt.engine.clearing import PassOptions, clear
from mkt.engine.options import Options, relative_gap
from mkt.errors import PackError
from mkt.model.built import BuiltModel
from mkt.model.market import builder_of
from mkt.model.solution import Clearing, Solution
from mkt.model.solved import ClearedModel, SolvedModel
from mkt.packs.design import Design
from mkt.packs.rule import Rule
from mkt.run.preparation import Run

# Passes before the last may use this share of the time that is left, so that the last has some too.
EARLY_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class ClearedPass(Clearing):
    """A clearing, with the core's view of it and what it was made from."""

    cleared: ClearedModel
    given: Case
    """The case before its rules prepared it."""
    design: Design


@dataclass
class RunState:
    """What the passes of a run have in common, and what they leave behind."""

    run: Run
    options: Options
    timings: dict[str, float] = field(default_factory=dict)
    passes: list[dict[str, Any]] = field(default_factory=list)
    latest: BuiltModel | None = None
    """The model that is being solved, or was last."""
    clearings: "weakref.WeakSet[ClearedPass]" = field(default_factory=weakref.WeakSet)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Show a phase, and add its time to its total."""
        self.options.progress(name, None)
        started = time.monotonic()
        yield
        self.timings[name] = round(self.timings.get(name, 0.0) + time.monotonic() - started, 3)

    def published_pass(self) -> ClearedPass:
        """Run every pass, and return the one that the procedures publish."""
        return Passes(self, self.run.design)(self.run.given)


@aliased("Clear")
@dataclass(frozen=True)
class Passes:
    """Clears a case under a design. A procedure is handed one that goes on to the procedures inside it."""

    _state: RunState
    _design: Design
    _entered: frozenset[str] = frozenset()
    _pass_options: PassOptions = field(default_factory=PassOptions)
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
    ) -> ClearedPass:
        design = self._design.changed(self._state.run.selection, case.settings, tuple(without), tuple(adding))
        outer, name = self._pass_options, name or self._name
        options = PassOptions(
            sequential or outer.sequential,
            _cleared_model(after) or outer.after,
            _cleared_model(fixed_commitment) or outer.fixed_commitment,
            _cleared_model(mip_start) or outer.mip_start,
        )
        if design.procedures <= self._entered:
            return self._clear(case, design, options, name)
        published = design.run_procedure(
            case, self._entered, lambda entered: Passes(self._state, design, entered, options, name), self._check_answer
        )
        assert isinstance(published, ClearedPass)
        return published

    def _check_answer(self, rule: str, answer: object) -> ClearedPass:
        if not isinstance(answer, ClearedPass) or answer not in self._state.clearings:
            raise PackError(f"Rule {rule}: mkt_procedure must return what one of its calls of clear returned.")
        return answer

    def _clear(self, case: Case, design: Design, pass_options: PassOptions, name: str) -> ClearedPass:
        state, run, started = self._state, self._state.run, time.monotonic()
        with state.phase("building"):
            prepared = run.case if case is run.given and design.rules == run.design.rules else design.prepare(case)
            market = design.build(prepared, sequential=pass_options.sequential)
            builder = builder_of(market)
            state.latest = model = builder.model
        with state.phase("solving"):
            cleared = clear(
                model,
                lambda x, stage: design.add_lazy_constraints(Solution(market, SolvedModel(model, x), stage)),
                lambda x, stage: design.correct(Solution(market, SolvedModel(model, x), stage)),
                self._options(sequential=pass_options.sequential),
                pass_options,
            )
            builder.stage, solution = "cleared", Solution(market, cleared.solved)
            cleared.price_changes.extend(design.price(solution, cleared.prices))
        figures = cleared.objective, cleared.bound, cleared.optimal, cleared.step_error
        state.clearings.add(clearing := ClearedPass(solution, cleared.prices, *figures, cleared, case, design))
        outcome = {"optimal": cleared.optimal, "gap": relative_gap(cleared.objective, cleared.bound)}
        state.passes.append({"name": name, **outcome, "seconds": round(time.monotonic() - started, 3)})
        return clearing

    def _options(self, *, sequential: bool) -> Options:
        """Under a procedure, a SCUC leaves time for later passes, and a sequential pass is not cut short."""
        options = self._state.options
        if not self._entered or options.time_limit is None:
            return options
        limit = None if sequential else max(EARLY_SHARE * options.seconds_left, 1.0)
        return replace(options, time_limit=limit, started=time.monotonic())


def _cleared_model(clearing: Clearing | None) -> ClearedModel | None:
    if clearing is not None and not isinstance(clearing, ClearedPass):
        raise TypeError("after, fixed_commitment and mip_start each take what a call of clear returned")
    return None if clearing is None else clearing.cleared
