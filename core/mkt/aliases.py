"""Released names that have been renamed. Each keeps working for good, with a `DeprecationWarning`.

To rename something public, add it to `RENAMED` and put `@aliased` on its owner. The manual's table is made from this.
"""

import functools
import warnings
from collections.abc import Callable, MutableMapping
from typing import Any, TypeVar, cast

T = TypeVar("T")

# For each module, class or function: its old names, members or arguments, and their successors.
RENAMED: dict[str, dict[str, str]] = {
    "mkt.plugin": {
        "Outages": "Contingencies",
        "Respond": "SelfSchedule",
        "Sheet": "RawTable",
        "named": "names_where",
        "some": "format_names",
    },
    "Audit": {"add_lump_cost": "add_event_cost", "carried": "loss_and_hvdc"},
    "Audit.inject": {"carried": "loss_or_hvdc"},
    "Clear.__call__": {"committed_as": "fixed_commitment", "one_by_one": "sequential", "trying": "mip_start"},
    "Contingencies": {"splitting": "islanding"},
    "Fleet": {
        "fall": "ramp_down_rate",
        "interrupted": "ramp_exempt",
        "rise": "ramp_up_rate",
        "stores": "is_storage",
        "switches": "committable",
    },
    "Grid": {"circulating": "phase_shifter_flow"},
    "Injection.add": {"carried": "loss_or_hvdc"},
    "Market": {
        "add_lump_cost": "add_event_cost",
        "add_sloped_cost": "add_quadratic_cost",
        "free_in_pricing": "relax_in_pricing",
        "one_by_one": "sequential",
    },
    "Market.add_constraints": {"yields": "elastic"},
    "Penalty": {"most_mw": "max_mw"},
    "Solution": {"carried": "loss_and_hvdc"},
    "Source": {"sheets": "raw_tables"},
    "Source.__init__": {"sheets": "raw_tables"},
    "format_names": {"most": "limit"},
    "read_bytes": {"most_mb": "max_mb"},
    "typed_table": {"sheet": "raw"},
    "hooks": {"mkt_tally": "mkt_recompute_totals"},
    "mkt_outputs": {"respond": "self_schedule"},
    "checks": {"books": "settlement balance", "contentment": "dispatch-price consistency"},
}


def deprecation(owner: str, old: str) -> DeprecationWarning:
    """Return the warning for an old name."""
    return DeprecationWarning(f"'{old}' of {owner} is now '{RENAMED[owner][old]}'. The old name keeps working.")


def successor(owner: str, name: str) -> str:
    """Return the present form of a name, and warn the caller's caller if it is an old one."""
    if name in RENAMED[owner]:
        warnings.warn(deprecation(owner, name), stacklevel=3)
    return RENAMED[owner].get(name, name)


def aliased(owner: str) -> Callable[[T], T]:
    """Give a class its old members and its methods' old arguments, or a function its old arguments."""

    def decorate(thing: Any) -> Any:
        if not isinstance(thing, type):
            return _with_old_arguments(owner, thing)
        for old in RENAMED.get(owner, ()):
            setattr(thing, old, _OldMember(owner, old))
        for method in (key.removeprefix(f"{owner}.") for key in RENAMED if key.startswith(f"{owner}.")):
            setattr(thing, method, _with_old_arguments(f"{owner}.{method}", getattr(thing, method)))
        return thing

    return cast(Callable[[T], T], decorate)


def alias_module(names: MutableMapping[str, Any]) -> None:
    """Give a module, by its `globals()`, its old names."""
    owner = names["__name__"]

    def __getattr__(name: str) -> Any:
        if name not in RENAMED[owner]:
            raise AttributeError(f"module '{owner}' has no attribute '{name}'")
        return names[successor(owner, name)]

    names["__getattr__"] = __getattr__
    names["__all__"] += RENAMED[owner]


class _OldMember:
    def __init__(self, owner: str, old: str) -> None:
        self._owner, self._old = owner, old

    def __get__(self, instance: object, cls: type) -> Any:
        if instance is None:
            return getattr(cls, RENAMED[self._owner][self._old], self)
        return getattr(instance, successor(self._owner, self._old))

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, successor(self._owner, self._old), value)


def _with_old_arguments(owner: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for old in keywords.keys() & RENAMED[owner].keys():
            new = successor(owner, old)
            # `dataclasses.replace` passes every field under its present name, beside the one to change.
            if new in keywords and function.__name__ != "__init__":
                raise TypeError(f"{owner} was given both '{old}' and '{new}', which are one argument")
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    return call
