"""`mkt.build`: the optimisation model of a case, for use outside mkt."""

from collections.abc import Iterable, Mapping
from typing import Any

import linopy

from mkt.case.case import Case
from mkt.engine.backends.quadratic import even_points, step_error, with_tangent_at
from mkt.engine.options import Options
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.export import to_linopy
from mkt.model.market import builder_of
from mkt.model.solved import ClearedModel
from mkt.model.strict_alignment import strict_alignment
from mkt.packs.design_file import DesignName, DesignSpec
from mkt.packs.rule import Pack
from mkt.run.passes import RunState
from mkt.run.preparation import Location, Run, logger, select_design

TANGENTS = 33


class MarketModel:
    """The optimisation model of a case under some rules. Get one from `mkt.build`."""

    def __init__(self, model: BuiltModel, cleared: ClearedModel | None) -> None:
        self._model, self._cleared = model, cleared
        self._problem = cleared.problem if cleared else model.program.problem()
        self.objective = cleared.objective if cleared else None
        """The objective that mkt reached; None if the model was not solved."""

    def to_linopy(self, *, quadratic: bool = False) -> linopy.Model:
        """Return a new `linopy.Model`, with the rules' names and labels, to print, change and solve.

        The cost of a sloped offer is made piecewise linear, since HiGHS solves no MIQP. It is exact at mkt's own
        schedule. With `quadratic` it stays quadratic.
        """
        problem, tangents = self._problem, None
        if problem.slope.any() and not quadratic:
            tangents = even_points(problem, TANGENTS)
            if self._cleared:
                tangents = with_tangent_at(tangents, problem, self._cleared.solved.x)
            logger.warning(
                f"Sloped offers are made piecewise linear, which understates a schedule's cost by at most "
                f"{step_error(problem, tangents):,.2f}. For the exact cost, use to_linopy(quadratic=True)."
            )
        with strict_alignment():
            return to_linopy(self._model.program, problem, tangents)

    def __repr__(self) -> str:
        height, width = self._problem.matrix.shape
        return f"<MarketModel of {self._model.case.name!r}: {width:,} variables, {height:,} constraints>"


def build(
    case: Case | Location,
    plugins: Iterable[str | Pack] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
    prefer: Iterable[str] = (),
    design: DesignName | None = None,
    solve: bool = True,
    gap: float = 0.001,
    time_limit: float | None = None,
) -> MarketModel:
    """Return the model of the pass that `mkt.solve` would publish, which takes the same arguments.

    The case is cleared first, since only that shows which lazy constraints, such as branch and N-1 limits, are needed,
    and what earlier passes hand on. If it has no schedule, the model is that of the pass that failed. With
    `solve=False` the model is only built, and so has no lazy constraints and no earlier passes.
    """
    options, spec = Options(gap, time_limit), DesignSpec.of(design, plugins, without, prefer, settings)
    run = Run(case, select_design(spec), spec.settings, one_model=True)
    state = RunState(run, options)
    try:
        if solve:
            cleared = state.published_pass().cleared
            return MarketModel(cleared.solved.model, cleared)
        run.case.warn(
            "The model was not solved, so it lacks lazy constraints, such as branch limits, and earlier passes."
        )
        return MarketModel(builder_of(run.design.build(run.case)).model, None)
    except NoScheduleError as error:
        if state.latest is None:
            raise
        run.case.warn(f"This is the model of the pass that failed. {error}")
        return MarketModel(state.latest, None)
    finally:
        run.log_warnings()
