"""The input and the settings that each rule uses."""

from collections.abc import Iterable

from mkt.case.settings import setting_keys
from mkt.packs.rule import Pack, Rule, pack_of


class RuleInputs:
    """What some rules list as theirs, and what their packs bring that no rule lists."""

    def __init__(self, rules: Iterable[type[Rule]], packs: Iterable[Pack]) -> None:
        rules = list(rules)
        self.reads = {name for rule in rules for name in rule.reads}
        self.settings = {key for rule in rules for key in rule.settings}
        self.clears = any("balance" in rule.slots for rule in rules)
        active = {pack_of(rule.id) for rule in rules}
        for pack in (pack for pack in packs if pack.name in active):
            self.reads |= unlisted_input(pack)
            self.settings |= unlisted_settings(pack)


def unlisted_input(pack: Pack) -> set[str]:
    listed = {name for rule in pack.rules for name in rule.reads}
    columns = (
        f"{table.table}.{name}"
        for table in pack.tables
        if table.table not in listed
        for name in table.model_fields
        if name not in table.key
    )
    return set(columns) - listed


def unlisted_settings(pack: Pack) -> set[str]:
    listed = {key for rule in pack.rules for key in rule.settings}
    return set(setting_keys(pack.settings, f"{pack.name}.") if pack.settings else ()) - listed
