"""A design: the active rules of one run, and each step that calls their hooks."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from mkt.case.case import Case, ClaimedError, case_data
from mkt.case.settings import Settings
from mkt.errors import InputError
from mkt.model.builder import Builder
from mkt.model.market import Market, builder_of
from mkt.model.prices import Prices
from mkt.model.solution import Clearing, Solution
from mkt.model.terms import broadcast_to_grid
from mkt.packs import hooks
from mkt.packs.calls import Call, Hooks, wrong_answer
from mkt.packs.conflicts import SlotConflict, SlotConflictError
from mkt.packs.implementations import Implementation, implementations_of
from mkt.packs.rule import MARKET, Rule
from mkt.packs.rule_errors import naming_rule_in_errors
from mkt.packs.rule_inputs import RuleInputs
from mkt.packs.selection import Selection

BUILDING_HOOKS = ("mkt_variables", "mkt_constraints", "mkt_objective", "mkt_penalties")
# What a wrapper of `mkt_procedure` wraps when no rule has a procedure: one pass.
ONE_PASS = Implementation("core", "one_pass", "mkt_procedure", lambda case, clear: clear(case), trylast=True)


class RuleTables(dict[str, Any]):
    """The tables that one rule returned from `mkt_outputs`."""

    def __init__(self, rule: str, tables: Mapping[str, Any]) -> None:
        super().__init__(tables)
        self.rule = rule


class Design:
    """Active rules in the order in which they run."""

    def __init__(
        self,
        selection: Selection,
        settings: Settings,
        without: tuple[str, ...] = (),
        adding: tuple[type[Rule], ...] = (),
    ) -> None:
        self._without, self._adding = without, adding
        self.rules = rules = selection.rules(settings, without, adding)
        self.uses = RuleInputs(rules, selection.packs.values())
        self._models = {rule.id: rule.model for rule in rules}
        # A penalty stays valid when the rule whose rows it softens is left out.
        self._softenable = [name for pack in selection.packs.values() for rule in pack.rules for name in rule.rows]
        found: list[Implementation] = []
        for rule in rules:
            with naming_rule_in_errors(rule.id, "its start"):
                found += implementations_of(rule())
        if any(one.wraps and one.hook == ONE_PASS.hook for one in found):
            found.append(ONE_PASS)
        self._hooks = Hooks(found, lambda: selection.precedence(rules) | {ONE_PASS.rule: set(self._models)})

    def changed(
        self, selection: Selection, settings: Settings, without: tuple[str, ...], adding: tuple[type[Rule], ...]
    ) -> "Design":
        """Return the design of a pass that drops and adds some rules."""
        return Design(selection, settings, self._without + without, self._adding + adding)

    def call(self, hook: str, **arguments: Any) -> None:
        """Call a hook that returns nothing."""
        self._hooks.call(hook, Call(arguments))

    @property
    def procedures(self) -> frozenset[str]:
        """The keys of the implementations of `mkt_procedure`."""
        return frozenset(one.key for one in self._hooks.of["mkt_procedure"] if one is not ONE_PASS)

    def run_procedure(
        self,
        case: Case,
        entered: frozenset[str],
        clear_inside: Callable[[frozenset[str]], hooks.Clear],
        check: Callable[[str, object], Clearing],
    ) -> Clearing:
        """Run the outermost procedure that is not `entered` yet. Its `clear` goes on to those inside it."""
        order = self._hooks.of["mkt_procedure"]

        @contextmanager
        def around(procedure: Implementation) -> Iterator[None]:
            outside = order[: order.index(procedure) + 1]
            call.arguments["clear"] = clear_inside(entered | {one.key for one in outside if one is not ONE_PASS})
            yield

        call = Call({"case": case, "clear": None}, around, lambda one, answer: check(one.rule, answer))
        clearing: Clearing = self._hooks.call("mkt_procedure", call, [one for one in order if one.key in entered])
        return clearing

    def prepare(self, case: Case) -> Case:
        """Pass the case through each rule in turn."""
        offers = [("", case)]

        @contextmanager
        def around(one: Implementation) -> Iterator[None]:
            try:
                yield
            except ClaimedError as error:
                raise SlotConflictError([SlotConflict(error.holder or one.rule, one.rule, error.slot)]) from None

        def accept(one: Implementation, prepared: object) -> Case | None:
            if prepared is None:
                return None
            if not isinstance(prepared, Case):
                raise wrong_answer(one, prepared)
            data = case_data(prepared)
            data.claims = {claim: holder or one.rule for claim, holder in data.claims.items()}
            if data.source.raw_tables.get("offers") is not case_data(offers[-1][1]).source.raw_tables.get("offers"):
                offers.append((one.rule, prepared))
            call.arguments["case"] = prepared
            return prepared

        call = Call({"case": case}, around, accept)
        prepared: Case = [case, *self._hooks.call("mkt_prepare", call)][-1]
        if len(offers) > 1:
            case_data(prepared).offers_by_rule = offers
        return prepared

    def build(self, case: Case, *, sequential: bool = False) -> Market:
        """Build the model of a prepared case."""
        market = Market(builder := Builder(case, self._softenable, sequential=sequential))
        self.fill(market, MARKET)
        if not any(block.part == "energy" for block in builder.program.rows):
            raise InputError("No active rule balances supply and demand. Keep a rule that fills the slot 'balance'.")
        return market

    def fill(self, market: Market, model: str) -> None:
        """Let the rules of a model build it, and then add the rows on the shared sums."""
        for hook in BUILDING_HOOKS:
            self._extend(market, hook, model)
        builder = builder_of(market)
        for rule, add_rows in builder.close_sums():
            with naming_rule_in_errors(rule, "its limit on a shared sum"), builder.on_behalf_of(rule):
                add_rows()
        builder.stage = "solving"

    def add_lazy_constraints(self, trial: Solution) -> bool:
        """Let rules add the rows that a trial solution violates, and tell whether any did."""
        self._extend(trial.market, "mkt_lazy_constraints", solution=trial)
        return trial.outdated

    def correct(self, schedule: Solution) -> bool:
        """Let rules change rows in view of a finished schedule, and tell whether any did."""
        builder = builder_of(schedule.market)
        builder.stage = "correcting"
        self._extend(schedule.market, "mkt_corrections", solution=schedule)
        builder.stage = "solving"
        return schedule.outdated

    def price(self, solution: Solution, prices: Prices) -> list[tuple[str, xr.DataArray, xr.DataArray]]:
        """Let rules change the prices. Return by how much each changed the LMPs and the product prices."""
        changes = []

        @contextmanager
        def around(one: Implementation) -> Iterator[None]:
            lmp, product = prices.lmp, prices.product
            with builder_of(solution.market).on_behalf_of(one.rule):
                yield
            if prices.lmp is not lmp or prices.product is not product:
                prices.lmp, prices.product = _shaped_like(prices.lmp, lmp), _shaped_like(prices.product, product)
                changes.append((one.rule, prices.lmp - lmp.fillna(0), prices.product - product.fillna(0)))

        self._hooks.call("mkt_prices", Call({"prices": prices, "solution": solution}, around))
        return changes

    def outputs(self, solution: Solution, prices: Prices, self_schedule: hooks.SelfSchedule) -> list[tuple[str, Any]]:
        """Return the rules' tables for the result, each set with its rule."""

        def accept(one: Implementation, tables: object) -> RuleTables | None:
            if tables is not None and not isinstance(tables, Mapping):
                raise wrong_answer(one, tables)
            return None if tables is None else RuleTables(one.rule, tables)

        builder = builder_of(solution.market)
        arguments = {"solution": solution, "prices": prices, "self_schedule": self_schedule, "respond": self_schedule}
        call = Call(arguments, lambda one: builder.on_behalf_of(one.rule), accept)
        return [(tables.rule, tables) for tables in self._hooks.call("mkt_outputs", call)]

    def unaudited(self) -> list[str]:
        """Return the rules that shape the model or its prices, but have no audit."""

        def having(*names: str) -> set[str]:
            return {one.rule for name in names for one in self._hooks.of[name]}

        building = having(*BUILDING_HOOKS, "mkt_lazy_constraints", "mkt_corrections")
        shaping = {rule for rule in building if self._models[rule] == MARKET} | having("mkt_prices")
        return sorted(shaping - having("mkt_recompute_totals", "mkt_checks"))

    def _extend(self, market: Market, hook: str, model: str = MARKET, **arguments: Any) -> None:
        builder, others = builder_of(market), [one for one in self._hooks.of[hook] if self._models[one.rule] != model]
        self._hooks.call(
            hook, Call({"market": market, **arguments}, lambda one: builder.on_behalf_of(one.rule)), others
        )


def _shaped_like(prices: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """A rule may give one price for all buses, as a uniform price is."""
    return before.copy(data=np.array(broadcast_to_grid(prices, before), dtype=float))
