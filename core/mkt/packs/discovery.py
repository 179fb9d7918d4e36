"""Find installed packs. A pack is imported only when it is asked for, so a broken one stops no other run."""

from collections import Counter
from importlib.metadata import EntryPoint, entry_points

from mkt.errors import InputError, PackError, suggest
from mkt.packs.rule import API_VERSION, Pack

GROUP = "mkt.packs"


def installed() -> dict[str, EntryPoint]:
    """Return the entry point of each installed pack, by name."""
    return {entry.name: entry for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name)}


def version_of(name: str) -> str | None:
    """Return the version of the distribution that brings a pack."""
    entry = installed().get(name)
    return entry.dist.version if entry and entry.dist else None


def load_pack(name: str) -> Pack:
    """Import an installed pack."""
    entries = installed()
    if name not in entries:
        raise InputError(f"No pack named '{name}' is installed. {suggest(name, entries)}")
    try:
        pack = entries[name].load()
    except Exception as error:
        raise PackError(f"Pack '{name}' cannot be imported: {type(error).__name__}: {error}") from error
    if not isinstance(pack, Pack) or pack.name != name:
        raise PackError(f"The entry point of pack '{name}' must be a mkt.plugin.Pack of that name.")
    return checked(pack)


def checked(pack: Pack) -> Pack:
    """Refuse a pack that this core cannot run."""
    if pack.api != API_VERSION:
        raise PackError(f"Pack '{pack.name}' is written for plugin API {pack.api}; this mkt has API {API_VERSION}.")
    for rule, count in Counter(getattr(rule, "id", rule.__name__) for rule in pack.rules).items():
        if not rule.startswith(f"{pack.name}."):
            raise PackError(f"Rule {rule} of pack '{pack.name}' needs an id that starts with '{pack.name}.'.")
        if count > 1:
            raise PackError(f"Pack '{pack.name}' has {count} rules with the id {rule}. Give each its own.")
    return pack
