"""Call the rules' hooks through pluggy, in an order that depends on the rules alone.

pluggy calls plugins in the reverse of their registration, and does not tell whose turn it is. So each implementation is
registered by itself, in the order worked out here, behind a thin function that names its rule in all that it does.
"""

import functools
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import pluggy

from mkt.errors import PackError
from mkt.packs import hooks
from mkt.packs.implementations import HOOKS, Implementation
from mkt.packs.rule_errors import naming_rule_in_errors

Precedence = Mapping[str, set[str]]
"""For each rule, those whose hooks must run before its own."""
RETURNS = {"mkt_prepare": "a case", "mkt_outputs": "a dict of tables"}


def wrong_answer(implementation: Implementation, answer: object) -> PackError:
    """A constraint that is returned, and not added, would be lost."""
    words = RETURNS.get(implementation.hook)
    advice = f"Return {words}, or None." if words else "It must change what it is given, and return nothing."
    return PackError(f"Rule {implementation.rule}: {implementation.hook} returned a {type(answer).__name__}. {advice}")


def _no_answer(implementation: Implementation, answer: object) -> None:
    if answer is not None:
        raise wrong_answer(implementation, answer)


@dataclass(frozen=True)
class Call:
    """One call of a hook."""

    arguments: dict[str, Any]
    """`around` and `accept` may change these for the implementations that follow."""
    around: Callable[[Implementation], AbstractContextManager[object]] = field(default=lambda _: nullcontext())
    """Is entered while an implementation's own code runs: for a wrapper, once on each side of its yield."""
    accept: Callable[[Implementation, Any], Any] = _no_answer
    """Checks what an implementation returned, and gives what pluggy is to collect."""


class _Plugin:
    """Holds one implementation for pluggy."""

    def __dir__(self) -> list[str]:
        # pluggy inspects every name, and those that all objects have would take most of its time.
        return list(vars(self))


class Hooks:
    """The plugin manager of one design."""

    def __init__(self, implementations: Sequence[Implementation], precedence: Callable[[], Precedence]) -> None:
        self._manager = pluggy.PluginManager(hooks.PROJECT)
        self._manager.add_hookspecs(hooks)
        self._calls: list[Call] = []
        self._plugins: dict[Implementation, _Plugin] = {}
        self.of = {hook: _in_order([one for one in implementations if one.hook == hook], precedence) for hook in HOOKS}
        """Each hook's implementations, in the order in which they start."""
        for implementation in (one for ordered in self.of.values() for one in reversed(ordered)):
            self._register(implementation)

    def call(self, hook: str, call: Call, skip: Iterable[Implementation] = ()) -> Any:
        """Return what pluggy does: the answers other than None, or for `mkt_procedure` the first."""
        caller = self._manager.subset_hook_caller(hook, [self._plugins[one] for one in skip])
        self._calls.append(call)
        try:
            return caller(**call.arguments)
        finally:
            self._calls.pop()

    def _register(self, implementation: Implementation) -> None:
        def plain(*_: object) -> Any:
            call = self._calls[-1]
            with naming_rule_in_errors(implementation.rule, implementation.hook):
                with call.around(implementation):
                    answer = implementation.run(call.arguments)
                return call.accept(implementation, answer)

        def wrapper(*_: object) -> Generator[None, Any, Any]:
            return (yield from _wrapping(implementation, self._calls[-1]))

        # pluggy reads the arguments through `wraps`, and so checks them against the hook's specification.
        function = functools.wraps(implementation.method)(wrapper if implementation.wraps else plain)
        marker = hooks.hookimpl(wrapper=implementation.wrapper, hookwrapper=implementation.hookwrapper)
        self._plugins[implementation] = plugin = _Plugin()
        setattr(plugin, implementation.hook, marker(function))
        self._manager.register(plugin, implementation.key)


def _wrapping(implementation: Implementation, call: Call) -> Generator[None, Any, Any]:
    """Drive a wrapper as pluggy would, with its rule named on both sides of its yield."""
    rule, hook = implementation.rule, implementation.hook
    with naming_rule_in_errors(rule, hook), call.around(implementation):
        generator = implementation.run(call.arguments)
        if next(generator, generator) is generator:
            raise PackError(f"Rule {rule}: its wrapper of {hook} did not yield. A wrapper yields exactly once.")
    outcome, inner = None, []
    try:
        outcome = yield
    except BaseException as error:
        resume = functools.partial(generator.throw, error)
    else:
        resume = functools.partial(generator.send, outcome)
        inner = _answers(implementation, outcome)
    with naming_rule_in_errors(rule, hook):
        with call.around(implementation):
            try:
                resume()
            except StopIteration as end:
                answer = end.value
            else:
                raise PackError(
                    f"Rule {rule}: its wrapper of {hook} has a second yield. A wrapper yields exactly once."
                )
        if not implementation.hookwrapper:
            return _accepted(implementation, call, answer, inner)
        assert outcome is not None
        if outcome.exception is None:
            outcome.force_result(_accepted(implementation, call, outcome.get_result(), inner))
        return None


def _answers(implementation: Implementation, outcome: Any) -> list[Any]:
    """Return a copy of the answers that a wrapper is sent. An old-style one gets them inside a `pluggy.Result`."""
    if implementation.hookwrapper:
        outcome = None if outcome.exception else outcome.get_result()
    return list(outcome) if isinstance(outcome, list) else []


def _accepted(wrapper: Implementation, call: Call, answer: Any, inner: Collection[Any]) -> Any:
    """Check what a wrapper returns. The answers that it made, and did not just pass on, are its own."""
    if wrapper.hook == "mkt_procedure" or (wrapper.hook not in RETURNS and not isinstance(answer, list)):
        return call.accept(wrapper, answer)
    if not isinstance(answer, list):
        raise PackError(
            f"Rule {wrapper.rule}: its wrapper of {wrapper.hook} must return a list of answers, as in `return (yield)`."
        )
    kept = (one if any(one is other for other in inner) else call.accept(wrapper, one) for one in answer)
    return [one for one in kept if one is not None]


def _in_order(implementations: list[Implementation], precedence: Callable[[], Precedence]) -> list[Implementation]:
    """Put wrappers first. Within each kind, move `tryfirst` and `trylast` as far as the rules' needs allow."""
    kinds = [[one for one in implementations if one.wraps == wraps] for wraps in (True, False)]
    if not any(one.tryfirst or one.trylast for one in implementations):
        return kinds[0] + kinds[1]
    earlier, order = _transitive(precedence()), []
    for left in kinds:
        needed_first = {rule for one in left if one.tryfirst for rule in earlier[one.rule]}
        rank = {one: 1 if one.trylast else -1 if one.tryfirst or one.rule in needed_first else 0 for one in left}
        while left:
            ready = [one for one in left if not any(other.rule in earlier[one.rule] for other in left)]
            order.append(first := min(ready, key=rank.__getitem__))
            left.remove(first)
    return order


def _transitive(precedence: Precedence) -> Precedence:
    """The rules come in an order that meets their precedence."""
    closure: dict[str, set[str]] = {}
    for rule, direct in precedence.items():
        closure[rule] = direct.union(*(closure[other] for other in direct))
    return closure
