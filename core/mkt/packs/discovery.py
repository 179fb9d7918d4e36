"""Find installed packs. A pack is imported only when it is asked for, so a broken one stops no other run."""

from importlib.metadata import EntryPoint, entry_points

from mkt.errors import InputError, PackError, suggest
from mkt.packs.inspection import check_pack_declaration
from mkt.packs.rule import Pack
from mkt.packs.rule_errors import describe_error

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
    if len(rivals := {entry.value for entry in entry_points(group=GROUP, name=name)}) > 1:
        raise PackError(f"Pack '{name}' is installed twice, as {' and '.join(sorted(rivals))}. Uninstall one.")
    try:
        pack = entries[name].load()
    except (Exception, SystemExit) as error:
        raise PackError(f"Pack '{name}' cannot be imported: {describe_error(error)}") from error
    if not isinstance(pack, Pack) or pack.name != name:
        raise PackError(
            f"Pack '{name}': its entry point, {entries[name].value}, must be a mkt.plugin.Pack of that name."
        )
    return check_pack_declaration(pack)
