"""Find the methods of a rule that implement hooks: by their names, or by pluggy's `hookimpl` marker."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pluggy

from mkt.aliases import RENAMED, deprecation
from mkt.packs import hooks

HOOKS = [name for name in vars(hooks) if name.startswith("mkt_")]
ARGUMENTS = {hook: list(inspect.signature(getattr(hooks, hook)).parameters) for hook in HOOKS}
OLD_HOOKS = RENAMED["hooks"]
_read_marker = pluggy.PluginManager(hooks.PROJECT).parse_hookimpl_opts


@dataclass(frozen=True, eq=False)
class Implementation:
    """One method of one rule, with pluggy's options for it."""

    rule: str
    name: str
    hook: str
    method: Callable[..., Any]
    tryfirst: bool = False
    trylast: bool = False
    wrapper: bool = False
    hookwrapper: bool = False

    @property
    def key(self) -> str:
        return f"{self.rule}:{self.name}"

    @property
    def wraps(self) -> bool:
        return self.wrapper or self.hookwrapper

    def run(self, arguments: Mapping[str, Any]) -> Any:
        """Call the method with the arguments that it names."""
        taken = inspect.signature(self.method).parameters.values()
        return self.method(*(arguments[one.name] for one in taken if one.name in arguments))


def hook_methods(rule: object) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Yield the name, hook and options of each method that is meant for a hook, known or not."""
    cls = rule if isinstance(rule, type) else type(rule)
    for name in (name for name in dir(rule) if not name.startswith("__")):
        marker = _read_marker(rule, name) if callable(getattr(cls, name, None)) else None
        if (marker is not None or name.startswith("mkt_")) and not _superseded(cls, name):
            hook = (marker and marker.get("specname")) or name
            if hook in HOOKS or hook in OLD_HOOKS or not (marker and marker.get("optionalhook")):
                yield name, hook, marker or {}


def _superseded(rule: type, name: str) -> bool:
    """A hook's old and new names are one method, so that of the most derived class wins."""
    rival = OLD_HOOKS.get(name) or next((old for old, new in OLD_HOOKS.items() if new == name), None)
    if rival is None:
        return False
    own: Mapping[str, Any] = next((vars(cls) for cls in rule.__mro__ if name in vars(cls) or rival in vars(cls)), {})
    return rival in own and (name not in own or name in OLD_HOOKS)


def implementations_of(rule: Any) -> Iterator[Implementation]:
    """Yield the implementations of a rule's instance."""
    for name, hook, marker in hook_methods(rule):
        if hook in OLD_HOOKS:
            warnings.warn(deprecation("hooks", hook), stacklevel=2)
        options = {option: bool(marker.get(option)) for option in ("tryfirst", "trylast", "wrapper", "hookwrapper")}
        yield Implementation(rule.id, name, OLD_HOOKS.get(hook, hook), getattr(rule, name), **options)
