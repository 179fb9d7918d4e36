"""Refuse a pack that is declared wrongly, in words that say what to change."""

import difflib
import inspect
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import lru_cache
from typing import Any, cast

from mkt.aliases import RENAMED
from mkt.case.schema import Table, merge_tables
from mkt.case.settings import Section, Settings, setting_keys, settings_class
from mkt.case.tables import CORE_TABLES
from mkt.errors import PackError, suggest
from mkt.packs.implementations import ARGUMENTS, HOOKS, OLD_HOOKS, hook_methods
from mkt.packs.rule import API_VERSION, Pack, Rule

NAME = re.compile(r"[a-z][a-z0-9_]*")
RESERVED = ("core", "standard", *Settings.model_fields)
LISTS = ("slots", "needs", "before", "reads", "settings", "rows")
ATTRIBUTES = (*LISTS, "clause", "formula", "model", "defaults", "applies")


def check_pack_declaration(pack: Pack) -> Pack:
    """Return a pack, unless this core cannot run it."""
    if pack.api != API_VERSION:
        advice = (
            "Upgrade mkt-core"
            if isinstance(pack.api, int) and pack.api > API_VERSION
            else f"Give its Pack api={API_VERSION}"
        )
        raise PackError(
            f"Pack '{pack.name}' is written for plugin API {pack.api!r}; this mkt has API {API_VERSION}. {advice}."
        )
    if problems := list(_form(pack)) or [text for rule in pack.rules for text in _of_rule(pack, rule)]:
        raise PackError("\n".join(f"Pack '{pack.name}': {text}" for text in problems))
    return pack


def _is_class(given: object, base: type) -> bool:
    return isinstance(given, type) and issubclass(given, base)


def _form(pack: Pack) -> Iterator[str]:
    if not NAME.fullmatch(str(pack.name)) or pack.name in RESERVED:
        yield f"its name must be lower case letters, digits and _, and none of {', '.join(RESERVED)}."
    for field, base in (("rules", Rule), ("tables", Table)):
        given = getattr(pack, field)
        if not (isinstance(given, tuple | list) and all(_is_class(one, base) for one in given)):
            yield f"{field} must be a tuple of subclasses of {base.__name__}, as in {field}=(Mine,) with its comma."
            return
    yield from _inputs(pack)
    yield from _ids(pack)


def _inputs(pack: Pack) -> Iterator[str]:
    for table in (table for table in pack.tables if not hasattr(table, "table")):
        yield f'{table.__name__} needs the name of its file, as in table = "{pack.name}_data".'
    for table in (
        table for table in pack.tables if isinstance(table.key, str) or not set(table.key) <= set(table.model_fields)
    ):
        yield f'the key of {table.__name__} must be a tuple of its columns, as in key = ("resource",).'
    if pack.settings is not None and not _is_class(pack.settings, Section):
        yield "settings must be a subclass of Section."
    elif pack.settings and (
        bare := [name for name, field in pack.settings.model_fields.items() if field.is_required()]
    ):
        yield f"the setting {bare[0]} needs a default, so that the pack runs on any case."


def _ids(pack: Pack) -> Iterator[str]:
    for rule in (rule for rule in pack.rules if not str(getattr(rule, "id", "")).startswith(f"{pack.name}.")):
        yield f"rule {getattr(rule, 'id', rule.__name__)} needs an id that starts with '{pack.name}.'."
    for rule_id, count in Counter(getattr(rule, "id", rule) for rule in pack.rules).items():
        if count > 1:
            classes = " and ".join(rule.__name__ for rule in pack.rules if getattr(rule, "id", rule) == rule_id)
            yield f"{classes} have the same id, {rule_id}. Give each its own."


def _of_rule(pack: Pack, rule: type[Rule]) -> Iterator[str]:
    problems = list(_members(cast(Hashable, rule))) or list(_names(pack, rule))
    yield from (f"rule {rule.id}: {text}" for text in problems)


@lru_cache(maxsize=512)
def _members(rule: Any) -> tuple[str, ...]:
    """A misspelt name would otherwise do nothing, in silence."""
    methods = list(hook_methods(rule))
    problems = [text for name, hook, marker in methods for text in _of_method(getattr(rule, name), hook, marker)]
    known, taken = [*HOOKS, *ATTRIBUTES], {name for name, _, _ in methods}
    for name in (name for name in dir(rule) if not name.startswith(("_", "mkt_")) and name not in taken):
        value = getattr(rule, name)
        if name in LISTS and not (isinstance(value, tuple | list) and all(isinstance(one, str) for one in value)):
            problems.append(f'{name} must be a tuple of texts, as in {name} = ("one",) with its comma.')
        elif callable(value) and f"mkt_{name}" in HOOKS:
            problems.append(f"there is no hook '{name}'. {suggest(name, HOOKS)}")
        elif name not in known and (near := difflib.get_close_matches(name, known, n=1, cutoff=0.85)):
            problems.append(f"mkt does not look at '{name}'. Did you mean '{near[0]}'? If not, rename it _{name}.")
    return tuple(problems)


def _of_method(method: object, hook: str, marker: Mapping[str, Any]) -> Iterator[str]:
    if hook not in (*HOOKS, *OLD_HOOKS):
        yield f"there is no hook '{hook}'. {suggest(hook, HOOKS)}"
    elif not callable(method):
        yield f"{hook} must be a method."
    else:
        yield from _arguments(hook, method)
        wraps = bool(marker.get("wrapper") or marker.get("hookwrapper"))
        if inspect.isgeneratorfunction(method) and not wraps:
            yield f"{hook} yields, so it would never run. To wrap other rules, mark it @hookimpl(wrapper=True)."
        if wraps and not inspect.isgeneratorfunction(method):
            yield f"{hook} is marked as a wrapper, so it must yield once, as in `return (yield)`."
        if marker.get("wrapper") and marker.get("hookwrapper"):
            yield f"{hook} is marked both wrapper and hookwrapper. Keep one."


def _arguments(hook: str, method: Callable[..., object]) -> list[str]:
    # As to pluggy, an argument with a default is the method's own. The first is the rule, under any name.
    parameters, offered = inspect.signature(method).parameters, ARGUMENTS[OLD_HOOKS.get(hook, hook)]
    taken = [one.name for one in parameters.values() if one.default is one.empty]
    if taken and taken[0] in offered:
        return [f"{hook} must take self first."]
    if hidden := [name for name in offered if name in parameters and name not in taken]:
        return [f"the argument '{hidden[0]}' of {hook} would never be given, because it has a default. Remove that."]
    current = ", ".join(name for name in offered if name not in RENAMED.get(hook, ()))
    return [
        f"{hook} has no argument '{name}'. It may take self and any of: {current}."
        for name in taken[1:]
        if name not in offered
    ]


def _names(pack: Pack, rule: type[Rule]) -> Iterator[str]:
    if _foreign(rule, pack):
        return
    tables, keys = _known(tuple(pack.tables), pack.name, pack.settings)
    for name in (name for name in rule.reads if name not in tables):
        yield f"it reads '{name}', which no table has. {suggest(name, tables)}"
    for key in (key for key in (*rule.settings, *rule.defaults) if key not in keys):
        yield f"there is no setting '{key}'. {suggest(key, keys)}"


@lru_cache(maxsize=64)
def _known(tables: tuple[type[Table], ...], name: str, section: type[Section] | None) -> tuple[list[str], list[str]]:
    schemas = merge_tables((*CORE_TABLES, *tables))
    columns = [f"{table}.{column}" for table, schema in schemas.items() for column in schema.model_fields]
    return [*schemas, *columns], list(setting_keys(settings_class({name: section} if section else {})))


def _foreign(rule: type[Rule], pack: Pack) -> bool:
    """Tell whether a rule builds on another pack, whose columns and settings it may then use."""
    return any("." in need and need.partition(".")[0] not in (pack.name, *RESERVED) for need in rule.needs)
