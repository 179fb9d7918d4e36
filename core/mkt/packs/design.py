"""The rules of one run, with a plugin manager of their own."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pluggy
import xarray as xr

from mkt.case.case import Case, ClaimedError, case_data
from mkt.case.settings import Settings
from mkt.errors import InputError, PackError
from mkt.model.market import Market
from mkt.model.solution import Prices, Solution
from mkt.model.terms import spread
from mkt.packs import hooks
from mkt.packs.conflicts import ClashError, Contest
from mkt.packs.failures import running
from mkt.packs.inspection import HOOKS
from mkt.packs.rule import MARKET, Rule
from mkt.packs.selection import Selection
from mkt.packs.uses import Uses

BUILDING_HOOKS = ("mkt_variables", "mkt_constraints", "mkt_objective", "mkt_penalties")


class _Manager(pluggy.PluginManager):
    def parse_hookimpl_opts(self, plugin: object, name: str) -> Any:
        """Take every method named like a hook for one, so that rules need no decorator."""
        return {} if name in HOOKS else None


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
        self.uses = Uses(rules, selection.packs.values())
        self._models = {rule.id: rule.model for rule in rules}
        # A penalty stays valid when the rule whose rows it softens is left out.
        self._softenable = [name for pack in selection.packs.values() for rule in pack.rules for name in rule.rows]
        self._manager = _Manager("mkt")
        self._manager.add_hookspecs(hooks)
        for rule in rules:
            with running(rule.id, "its start"):
                self._manager.register(rule(), name=rule.id)

    def changed(
        self, selection: Selection, settings: Settings, without: tuple[str, ...], adding: tuple[type[Rule], ...]
    ) -> "Design":
        """Return the design of a pass that drops and adds some rules."""
        return Design(selection, settings, self._without + without, self._adding + adding)

    def procedures(self) -> Iterator[tuple[str, Callable[..., Any]]]:
        """Yield the rules that run several passes, outermost first, each with a call to it."""
        return self._implementations("mkt_procedure")

    def _implementations(self, hook: str) -> Iterator[tuple[str, Callable[..., Any]]]:
        """Yield each rule's id and a call to it. They are called one by one, so that all they add has an owner."""
        for implementation in getattr(self._manager.hook, hook).get_hookimpls():

            def call(*, _it: pluggy.HookImpl = implementation, **arguments: Any) -> Any:
                with running(_it.plugin_name, hook):
                    return _it.function(*(arguments[name] for name in _it.argnames))

            yield implementation.plugin_name, call

    def call(self, hook: str, **arguments: Any) -> list[tuple[str, Any]]:
        """Call a hook, and return each answer other than None with its rule's id."""
        answers = [(rule, call(**arguments)) for rule, call in self._implementations(hook)]
        kind, words = (Mapping, "a dict of tables") if hook == "mkt_outputs" else (type(None), "")
        return [(rule, answer) for rule, answer in answers if _answer(rule, hook, answer, kind, words) is not None]

    def prepare(self, case: Case) -> Case:
        """Pass the case through each rule in turn."""
        offers = [("", case)]
        for rule, call in self._implementations("mkt_prepare"):
            try:
                case = _answer(rule, "mkt_prepare", call(case=case), Case, "a case") or case
            except ClaimedError as error:
                raise ClashError([Contest(error.holder or rule, rule, error.slot)]) from None
            case_data(case).claims = {claim: holder or rule for claim, holder in case_data(case).claims.items()}
            if case_data(case).source.raw_tables.get("offers") is not case_data(offers[-1][1]).source.raw_tables.get(
                "offers"
            ):
                offers.append((rule, case))
        if len(offers) > 1:
            case_data(case).offers_by_rule = offers
        return case

    def price(self, solution: Solution, prices: Prices) -> None:
        """Let rules change the prices, and note what each did."""
        for rule, call in self._implementations("mkt_prices"):
            before = prices.lmp, prices.product
            _answer(rule, "mkt_prices", call(prices=prices, solution=solution), type(None), "")
            if prices.lmp is not before[0] or prices.product is not before[1]:
                with running(rule, "mkt_prices"):
                    prices.lmp, prices.product = _like(prices.lmp, before[0]), _like(prices.product, before[1])
                prices._changes.append((rule, prices.lmp - before[0].fillna(0), prices.product - before[1].fillna(0)))

    def build(self, case: Case, *, sequential: bool = False) -> Market:
        """Build the model of a prepared case."""
        market = Market(case, self._softenable, sequential=sequential)
        self.fill(market, MARKET)
        if not any(block.part == "energy" for block in market._builder.program.rows):
            raise InputError("No active rule balances supply and demand. Keep a rule that fills the slot 'balance'.")
        market._builder.solving = True
        return market

    def fill(self, market: Market, model: str) -> None:
        """Let the rules of a model build it."""
        for hook in BUILDING_HOOKS:
            self._extend(market, hook, model)
        builder = market._builder
        for builder.rule, add_rows in market._close():
            with running(builder.rule, "its limit on a shared sum"):
                add_rows()

    def separate(self, trial: Solution) -> bool:
        """Let rules add the rows that a trial solution violates, and tell whether any did."""
        self._extend(trial.market, "mkt_lazy_constraints", solution=trial)
        return trial.outdated

    def correct(self, schedule: Solution) -> bool:
        """Let rules change rows in view of a finished schedule, and tell whether any did."""
        self._extend(schedule.market, "mkt_corrections", solution=schedule)
        return schedule.outdated

    def unaudited(self) -> list[str]:
        """Return the rules that shape the model or its prices, but have no audit."""

        def having(*names: str) -> set[str]:
            return {rule for name in names for rule, _ in self._implementations(name)}

        building = having(*BUILDING_HOOKS, "mkt_lazy_constraints", "mkt_corrections")
        shaping = {rule for rule in building if self._models[rule] == MARKET} | having("mkt_prices")
        return sorted(shaping - having("mkt_recompute_totals", "mkt_checks"))

    def _extend(self, market: Market, hook: str, model: str = MARKET, **arguments: Any) -> None:
        for market._builder.rule, call in self._implementations(hook):
            if self._models[market._builder.rule] == model:
                _answer(market._builder.rule, hook, call(market=market, **arguments), type(None), "")


def _like(prices: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """A rule may give one price for all buses, as a uniform price is."""
    return before.copy(data=np.array(spread(prices, before), dtype=float))


def _answer(rule: str, hook: str, answer: Any, kind: type, words: str) -> Any:
    """A constraint that is returned, and not added, would be lost."""
    if answer is not None and not isinstance(answer, kind):
        cure = f"Return {words}, or None." if words else "It must change what it is given, and return nothing."
        raise PackError(f"Rule {rule}: {hook} returned a {type(answer).__name__}. {cure}")
    return answer
