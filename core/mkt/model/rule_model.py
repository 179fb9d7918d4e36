"""The `linopy.Model` behind a market's expressions. What a rule does to it takes effect, or is refused by name.

mkt solves its own sparse program and never this model, so any other change would be lost in silence.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import linopy
import xarray as xr

from mkt.model.expressions import CHANGE_ADVICE, QuickVariable

# These add variables and constraints, or change nothing that is solved.
SUPPORTED = (
    "add_constraints",
    "add_expressions",
    "add_piecewise_formulation",
    "add_variables",
    "check_force_dim_names",
    "linexpr",
    "remove_expressions",
)
FOR_COSTS = "Use market.add_cost or market.add_event_cost, and market.soften for a penalty"
ADVICE = {
    "add_objective": FOR_COSTS,
    "objective": FOR_COSTS,
    "sense": "A market's objective is always minimised",
    "add_sos_constraints": "Write the condition with binary variables",
    "add_indicator_constraints": "Write the condition with a binary variable and a big-M bound",
    "remove_constraints": "Use market.withdraw or market.waive, or claim the slot of the rule that adds them",
    "remove_variables": "Hold them at 0 with a constraint, or claim the slot of the rule that adds them",
}
ELSEWHERE = "mkt.build(case, plugins).to_linopy() gives a whole model of your own"


class RuleModel(linopy.Model):
    """Hands each variable and constraint that a rule adds to the market."""

    # linopy would ask the objective, which is refused, even to print the model.
    is_linear, is_quadratic = True, False

    def __init__(
        self,
        take_variables: Callable[[linopy.Variable], object],
        take_constraints: Callable[[Any, Any], None],
    ) -> None:
        self._take_variables, self._take_constraints = take_variables, take_constraints
        self._declaring = False
        # Most runs never reach for `variables` or `constraints`, so copies are kept only once a rule has.
        self._copies: dict[str, xr.Dataset] | None = None
        super().__init__()

    @property
    def variables(self) -> linopy.Variables:
        self._start_watching()
        return super().variables

    @property
    def constraints(self) -> linopy.Constraints:
        self._start_watching()
        return super().constraints

    def declare(self, *arguments: Any, **options: Any) -> linopy.Variable:
        """Add variables that the market knows of already."""
        self._declaring = True
        try:
            variable = super().add_variables(*arguments, **options)
        finally:
            self._declaring = False
        variable.__class__ = QuickVariable
        if self._copies is not None:
            self._copies[f"variable '{variable.name}'"] = variable.data.copy(deep=True)
        return variable

    def add_variables(self, *arguments: Any, **options: Any) -> linopy.Variable:
        self._start_watching()
        variable = self.declare(*arguments, **options)
        if variable.attrs["semi_continuous"]:
            raise ValueError("linopy's semi_continuous variables are not supported. Use a binary variable and bounds")
        self._take_variables(variable)
        return variable

    def add_constraints(self, *arguments: Any, **options: Any) -> Any:
        given = inspect.signature(super().add_constraints).bind(*arguments, **options).arguments
        if given.get("penalty") is not None:
            raise ValueError(f"linopy's penalty= is not supported. {FOR_COSTS}")
        given["freeze"] = False
        constraint = super().add_constraints(**given)
        assert self._copies is not None
        self._copies[f"constraint '{constraint.name}'"] = constraint.data.copy(deep=True)
        self._take_constraints(constraint, given.get("mask"))
        return constraint

    def check_unchanged(self) -> None:
        """Refuse changes to bounds, types, coefficients and right sides, and whatever went in or out by another way."""
        if self._copies is None:
            return
        now = dict(self._members())
        for name in sorted(now.keys() | self._copies.keys()):
            if name not in now or name not in self._copies or not now[name].identical(self._copies[name]):
                raise ValueError(f"the linopy {name} cannot be changed. {CHANGE_ADVICE}")

    def _members(self) -> Iterator[tuple[str, xr.Dataset]]:
        yield from ((f"variable '{name}'", one.data) for name, one in super().variables.items())
        yield from ((f"constraint '{name}'", one.data) for name, one in super().constraints.items())

    def _start_watching(self) -> None:
        if self._copies is None and not self._declaring:
            self._copies = {name: data.copy(deep=True) for name, data in self._members()}


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise ValueError(f"a rule cannot use linopy's Model.{name}. {ADVICE.get(name, ELSEWHERE)}")

    return refuse


# Going by what is supported also refuses whatever a later linopy adds.
for _name, _ in inspect.getmembers(linopy.Model, inspect.isfunction):
    if not _name.startswith("_") and _name not in SUPPORTED:
        setattr(RuleModel, _name, _refusal(_name))
for _name in ("objective", "sense", "matrices", "solution", "dual"):
    setattr(RuleModel, _name, property(_refusal(_name), _refusal(_name)))
