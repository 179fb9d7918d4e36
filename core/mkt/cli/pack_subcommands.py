"""Subcommands that packs add, such as `mkt ercot`. A pack is imported only when its command is run."""

from importlib.metadata import entry_points
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from mkt.errors import PackError

GROUP = "mkt.commands"


class WithPackCommands(TyperGroup):
    """Adds a command for each entry point in the group `mkt.commands`, which names a `typer.Typer`."""

    def list_commands(self, ctx: Any) -> list[str]:
        own = super().list_commands(ctx)
        return own + sorted(set(entry_points(group=GROUP).names) - set(own))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if (own := super().get_command(ctx, cmd_name)) or cmd_name not in entry_points(group=GROUP).names:
            return own
        return TyperCommand(cmd_name, help=f"The commands of the {cmd_name} pack.")

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if name is None or name in self.commands:
            return name, command, rest
        try:
            return name, typer.main.get_group(entry_points(group=GROUP)[name].load()), rest
        except Exception as error:
            raise PackError(f"The command '{name}' cannot be imported: {type(error).__name__}: {error}") from error
