"""Choose the rules of a run: what was asked for, what that needs, and standard rules in the slots left over."""

from collections.abc import Container, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from mkt.case.settings import Settings
from mkt.errors import InputError, PackError, suggest
from mkt.packs.discovery import checked, load_pack
from mkt.packs.rule import Pack, Rule

Rules = dict[str, type[Rule]]


def pack_of(rule_id: str) -> str:
    """Return the pack's part of a rule's id."""
    return rule_id.partition(".")[0]


class Selection:
    """What `--plugins`, `--without` and `--prefer` ask for."""

    def __init__(
        self, standard: Pack, plugins: Iterable[str | Pack], without: Iterable[str], prefer: Iterable[str]
    ) -> None:
        plugins = list(plugins)
        self._standard = standard
        self.plugins = sorted({plugin.name if isinstance(plugin, Pack) else plugin for plugin in plugins})
        self.without, self.prefer = sorted(set(without)), list(dict.fromkeys(prefer))
        given = {plugin.name: checked(plugin) for plugin in plugins if isinstance(plugin, Pack)}
        self.packs = {standard.name: standard} | given
        for name in self.plugins:
            self._load(pack_of(name))
        self.packs = {name: self.packs[name] for name in sorted(self.packs, key=lambda n: (n != standard.name, n))}
        self._known: Rules = {rule.id: rule for pack in self.packs.values() for rule in pack.rules}
        self._check_names()

    def _load(self, name: str) -> None:
        if name not in self.packs:
            self.packs[name] = load_pack(name)

    def _check_names(self) -> None:
        named = [("--plugins", name) for name in self.plugins if "." in name] + [("--without", n) for n in self.without]
        problems = [
            f"{flag}: there is no rule '{name}' in the active packs. {suggest(name, self._known)}"
            for flag, name in named
            if name not in self._known
        ]
        problems += [
            f"--prefer: pack '{name}' is not active. {suggest(name, self.packs)}"
            for name in self.prefer
            if name not in self.packs
        ]
        if problems:
            raise InputError(*problems)

    def rules(
        self, settings: Settings, without: Iterable[str] = (), adding: Iterable[type[Rule]] = ()
    ) -> list[type[Rule]]:
        """Return the active rules, each after those that it needs and otherwise by id. A pass may drop and add some."""
        dropped = {*self.without, *without}
        asked = self._asked(settings, dropped) | {rule.id: rule for rule in adding}
        standard = {rule.id: rule for rule in self._standard.rules if rule.applies(settings) and rule.id not in dropped}
        chosen = self._settle_slots(standard | asked, asked)
        earlier = {rule.id: self._needed(rule, chosen) for rule in chosen.values()}
        for rule in chosen.values():
            for other in chosen.values():
                if {other.id, *other.slots} & set(rule.before):
                    earlier[other.id].add(rule.id)
        return _in_order(chosen, earlier)

    def defaults(self, settings: Settings, given: Container[str]) -> dict[str, tuple[Any, str]]:
        """Return each setting that is not given and has a default from some rule, with that rule."""
        found: dict[str, tuple[Any, str]] = {}
        for name, rule in sorted(self._asked(settings, set(self.without)).items()):
            for key, value in rule.defaults.items():
                if key not in given and found.setdefault(key, (value, name))[0] != value:
                    raise InputError(f"{found[key][1]} and {name} have other defaults for {key}. Choose with --set.")
        return found

    def _asked(self, settings: Settings, dropped: set[str]) -> Rules:
        waiting = [name for name in self.plugins if "." in name]
        for name in set(self.plugins) & set(self.packs) - {self._standard.name}:
            waiting += [rule.id for rule in self.packs[name].rules if rule.applies(settings)]
        asked: Rules = {}
        while waiting:
            name = waiting.pop()
            if name not in asked and name not in dropped:
                asked[name] = self._known[name]
                waiting += [need for need in asked[name].needs if need in self._known and not self._is_standard(need)]
        return asked

    def _is_standard(self, rule_id: str) -> bool:
        return pack_of(rule_id) == self._standard.name

    def _settle_slots(self, candidates: Rules, asked: Rules) -> Rules:
        """Give each slot to the best-ranked claim. A rule that loses one slot is dropped whole."""

        def rank(rule_id: str) -> int:
            pack = pack_of(rule_id)
            return self.prefer.index(pack) if pack in self.prefer else len(self.prefer) + (rule_id not in asked)

        owners: dict[str, str] = {}
        chosen: Rules = {}
        clashes = []
        for name in sorted(candidates, key=lambda name: (rank(name), name)):
            rivals = {slot: owners[slot] for slot in candidates[name].slots if slot in owners}
            if not rivals:
                chosen[name] = candidates[name]
                owners |= dict.fromkeys(candidates[name].slots, name)
            elif all(rank(rival) == rank(name) for rival in rivals.values()):
                clashes += [_clash(rival, name, slot) for slot, rival in rivals.items()]
        if clashes:
            raise InputError(*clashes)
        return chosen

    def _needed(self, rule: type[Rule], chosen: Rules) -> set[str]:
        providers = {slot: other.id for other in chosen.values() for slot in (other.id, *other.slots)}
        possible = {slot for other in self._known.values() for slot in (other.id, *other.slots)}
        for need in rule.needs:
            if need not in possible:
                raise PackError(f"{rule.id} needs '{need}', which is no rule or slot. {suggest(need, possible)}")
            if need not in providers:
                raise InputError(
                    f"{rule.id} needs '{need}', which is not active. Keep that, or add --without {rule.id} as well."
                )
        return {providers[need] for need in rule.needs}


def _clash(first: str, second: str, slot: str) -> str:
    cures = [f"--prefer {pack_of(name)}" for name in (first, second) if pack_of(first) != pack_of(second)]
    cures += [f"--without {first}", f"--without {second}"]
    return f"{first} and {second} both claim the slot '{slot}'. Settle it with {', '.join(cures[:-1])} or {cures[-1]}."


def _in_order(rules: Rules, needs: Mapping[str, set[str]]) -> list[type[Rule]]:
    sorter = TopologicalSorter(needs)
    try:
        sorter.prepare()
    except CycleError as error:
        raise PackError(f"Rules need each other in a circle: {' -> '.join(error.args[1])}. Remove one need.") from None
    order: list[str] = []
    while sorter.is_active():
        ready: Sequence[str] = sorted(sorter.get_ready())
        order += ready
        sorter.done(*ready)
    return [rules[name] for name in order]
