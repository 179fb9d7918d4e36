"""Choose the rules of a run: what was asked for, what that needs, and standard rules in the slots left over."""

import copy
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from mkt.case.settings import Settings
from mkt.errors import InputError, PackError, suggest
from mkt.packs.conflicts import SlotConflict, SlotConflictError
from mkt.packs.discovery import installed, load_pack
from mkt.packs.inspection import check_pack_declaration
from mkt.packs.rule import Pack, Rule, pack_of
from mkt.packs.rule_errors import naming_rule_in_errors

Rules = dict[str, type[Rule]]


class Selection:
    """What `--plugins`, `--without` and `--prefer` ask for."""

    def __init__(
        self, standard: Pack, plugins: Iterable[str | Pack], without: Iterable[str], prefer: Iterable[str]
    ) -> None:
        plugins = list(plugins)
        self._standard = standard
        self.plugins = sorted({plugin.name if isinstance(plugin, Pack) else plugin for plugin in plugins})
        self.without, self.prefer = sorted(set(without)), list(dict.fromkeys(prefer))
        self.given = {plugin.name: check_pack_declaration(plugin) for plugin in plugins if isinstance(plugin, Pack)}
        """The packs that were handed over as objects, and need not be installed."""
        self.packs = {standard.name: standard} | self.given
        for name in self.plugins:
            self._load(pack_of(name))
        self.packs = {name: self.packs[name] for name in sorted(self.packs, key=lambda n: (n != standard.name, n))}
        self._known: Rules = {rule.id: rule for pack in self.packs.values() for rule in pack.rules}
        self.losers: dict[str, str] = {}
        """The rules that lost a slot which only the case brought to light, each with the reason."""
        self._check_names()

    def _load(self, name: str) -> None:
        if name not in self.packs:
            self.packs[name] = load_pack(name)
        for need in (pack_of(need) for rule in self.packs[name].rules for need in rule.needs if "." in need):
            if need not in self.packs and need in installed():
                self._load(need)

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

    def amended(self, prefer: Iterable[str], without: Iterable[str]) -> Self:
        """Return the selection with further packs preferred, and further rules left out."""
        other = copy.copy(self)
        other.prefer, other.without = [*self.prefer, *prefer], sorted({*self.without, *without})
        return other

    def resolving(self, conflict: SlotConflict) -> Self:
        """Return the selection without the loser of a conflict that only the case brought to light."""
        winner, loser = sorted(conflict[:2], key=self._rank)
        if self._rank(winner) == self._rank(loser):
            raise SlotConflictError([conflict])
        other = copy.copy(self)
        other.losers = self.losers | {loser: f"{winner} takes the slot '{conflict.slot}'"}
        return other

    def rules(
        self, settings: Settings, without: Iterable[str] = (), adding: Iterable[type[Rule]] = ()
    ) -> list[type[Rule]]:
        """Return the active rules, each after those that it needs and otherwise by id. A pass may drop and add some."""
        chosen, _ = self._choose(settings, set(without), {rule.id: rule for rule in adding})
        return _in_order(chosen, self.precedence(chosen.values()))

    def precedence(self, rules: Iterable[type[Rule]]) -> dict[str, set[str]]:
        """Return, for each active rule, those that `needs` and `before` put ahead of it."""
        chosen = {rule.id: rule for rule in rules}
        earlier = {rule.id: self._needed(rule, chosen) for rule in chosen.values()}
        for rule in chosen.values():
            for other in chosen.values():
                if {other.id, *other.slots} & set(rule.before):
                    earlier[other.id].add(rule.id)
        return earlier

    def possible(self, settings: Settings) -> list[type[Rule]]:
        """Return the active rules, and those that a case's own settings could switch on."""
        whole = [
            rule
            for name, pack in self.packs.items()
            if name in (self._standard.name, *self.plugins)
            for rule in pack.rules
        ]
        return [*self.rules(settings), *(rule for rule in whole if not _applies(rule, settings))]

    def displaced(self, settings: Settings) -> dict[str, str]:
        """Return the rules that were asked for and are not active, each with the reason."""
        return self._choose(settings, set(), {})[1]

    def defaults(self, settings: Settings, given: Container[str]) -> dict[str, tuple[Any, str]]:
        """Return each setting that is not given and has a default from some rule, with that rule."""
        found: dict[str, tuple[Any, str]] = {}
        for name, rule in sorted(self._choose(settings, set(), {})[0].items()):
            for key, value in rule.defaults.items():
                if key not in given and found.setdefault(key, (value, name))[0] != value:
                    advice = f"--set {key}={found[key][0]} or --set {key}={value}"
                    raise InputError(f"{found[key][1]} and {name} have other defaults for {key}. Choose with {advice}.")
        return found

    def with_dependents(self, rule_id: str, settings: Settings) -> list[str]:
        """Return a rule, and all the rules asked for that cannot do without it."""
        return [rule_id, *_dependents({rule_id}, self._asked(settings, set(self.without)))]

    def _choose(self, settings: Settings, without: set[str], adding: Rules) -> tuple[Rules, dict[str, str]]:
        """A rule that loses one slot goes whole, with those that need it and those that only it needed."""
        lost = dict(self.losers)
        while True:
            dropped = {*self.without, *without, *lost}
            asked = self._asked(settings, dropped) | adding
            standard = {r.id: r for r in self._standard.rules if _applies(r, settings) and r.id not in dropped}
            chosen, losers, conflicts = self._assign_slots(standard | asked, asked)
            orphans = {name: f"it needs {need}" for name in asked for need in asked[name].needs if need in lost}
            # One at a time, since a loser may take with it the rule that the next one loses to.
            if loser := next(iter((orphans or losers).items()), None):
                lost[loser[0]] = loser[1]
                adding = {name: rule for name, rule in adding.items() if name not in lost}
            elif conflicts:
                raise SlotConflictError(conflicts)
            else:
                return chosen, lost

    def _asked(self, settings: Settings, dropped: set[str]) -> Rules:
        waiting = [name for name in self.plugins if "." in name]
        for name in set(self.plugins) & set(self.packs) - {self._standard.name}:
            waiting += [rule.id for rule in self.packs[name].rules if _applies(rule, settings)]
        asked: Rules = {}
        while waiting:
            name = waiting.pop()
            if name not in asked and name not in dropped:
                asked[name] = self._known[name]
                waiting += [need for need in asked[name].needs if need in self._known and not self._is_standard(need)]
        return dict(sorted(asked.items()))

    def _is_standard(self, rule_id: str) -> bool:
        return pack_of(rule_id) == self._standard.name

    def _rank(self, rule_id: str) -> int:
        pack = pack_of(rule_id)
        return self.prefer.index(pack) if pack in self.prefer else len(self.prefer)

    def _assign_slots(self, candidates: Rules, asked: Rules) -> tuple[Rules, dict[str, str], list[SlotConflict]]:
        """Give each slot to the best-ranked claim. Return the winners, the losers that were asked for, and the ties."""

        def rank(rule_id: str) -> tuple[int, bool]:
            return self._rank(rule_id), rule_id not in asked

        owners: dict[str, str] = {}
        chosen: Rules = {}
        losers, conflicts = {}, []
        for name in sorted(candidates, key=lambda name: (rank(name), name)):
            rivals = {slot: owners[slot] for slot in candidates[name].slots if slot in owners}
            better = [f"{rival} takes the slot '{slot}'" for slot, rival in rivals.items() if rank(rival) < rank(name)]
            if not rivals:
                chosen[name] = candidates[name]
                owners |= dict.fromkeys(candidates[name].slots, name)
            elif not better:
                conflicts += [SlotConflict(rival, name, slot) for slot, rival in rivals.items()]
            elif name in asked:
                losers[name] = better[0]
        return chosen, losers, conflicts

    def _needed(self, rule: type[Rule], chosen: Rules) -> set[str]:
        providers = {slot: other.id for other in chosen.values() for slot in (other.id, *other.slots)}
        possible = {slot for other in self._known.values() for slot in (other.id, *other.slots)}
        for need in rule.needs:
            if need not in possible:
                raise PackError(
                    f"Rule {rule.id} needs '{need}', which is no installed rule or slot. {suggest(need, possible)}"
                )
            if need not in providers:
                stranded = ",".join(_dependents(possible - set(providers), chosen))
                raise InputError(
                    f"{rule.id} needs '{need}', which is not active. Keep that, or add --without {stranded}"
                )
        return {providers[need] for need in rule.needs}


def _applies(rule: type[Rule], settings: Settings) -> bool:
    with naming_rule_in_errors(rule.id, "applies"):
        return rule.applies(settings)


def _dependents(missing: set[str], rules: Rules) -> Iterator[str]:
    """Yield the rules that need what is missing, directly or not."""
    left = dict(rules)
    while found := [name for name, rule in left.items() if missing.intersection(rule.needs)]:
        yield from found
        missing = {provided for name in found for provided in (name, *left.pop(name).slots)}


def _in_order(rules: Rules, needs: Mapping[str, set[str]]) -> list[type[Rule]]:
    sorter = TopologicalSorter(needs)
    try:
        sorter.prepare()
    except CycleError as error:
        raise PackError(
            f"Rules need each other in a circle: {' -> '.join(error.args[1])}. Remove one from needs or before."
        ) from None
    order: list[str] = []
    while sorter.is_active():
        ready: Sequence[str] = sorted(sorter.get_ready())
        order += ready
        sorter.done(*ready)
    return [rules[name] for name in order]
