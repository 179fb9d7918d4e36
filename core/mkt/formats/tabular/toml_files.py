"""Read TOML files, with errors that name the file and key."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mkt.errors import InputError, suggest
from mkt.formats.tabular.text import decode, read_bytes
from mkt.input_limits import MAX_NESTING, MAX_TOML_MB, check_nesting, nesting_error

LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse the text of a file."""
    # The parser's memory grows with the square of a key's parts.
    if LONG_KEY.search(text):
        raise nesting_error(origin)
    try:
        check_nesting(origin, document := tomllib.loads(text))
    except RecursionError:
        raise nesting_error(origin) from None
    except ValueError as error:
        raise InputError(f"{origin} is not valid TOML: {error}. Text values need quotation marks.") from None
    return document


def read_toml(path: Path) -> "TomlTable":
    """Read a file in any usual encoding."""
    return TomlTable(parse_toml(decode(read_bytes(path, MAX_TOML_MB), path.name, []), str(path)), str(path))


@dataclass(frozen=True)
class TomlTable:
    """Typed access to one TOML table."""

    values: Mapping[str, Any]
    origin: str
    prefix: str = ""

    def fault(self, key: str, advice: str) -> InputError:
        """Return the error for a key."""
        return InputError(f"{self.origin}, {self.prefix}{key}: {advice}")

    def only(self, *known: str) -> None:
        """Raise `InputError` for any key not in `known`."""
        unknown = [key for key in self.values if key not in known]
        if problems := [str(self.fault(key, f"there is no such key here. {suggest(key, known)}")) for key in unknown]:
            raise InputError(*problems)

    def check_format(self, readable: int) -> None:
        """Refuse a file that is meant for a later version."""
        if self.values.get("format", readable) != readable:
            raise self.fault(
                "format", f"this version of mkt reads format {readable}. For a newer one, upgrade mkt-core."
            )

    def get(self, key: str, kind: type | tuple[type, ...], advice: str, default: Any = None) -> Any:
        """Return the value of `key`, or `default` if it is absent. Raise with `advice` if it is not of type `kind`."""
        if key not in self.values:
            return default
        if not isinstance(value := self.values[key], kind) or isinstance(value, bool):
            raise self.fault(key, advice)
        return value

    def table(self, key: str) -> "TomlTable":
        """Return a table within this one; an empty one if it is absent."""
        values = self.get(key, Mapping, f"give a table, headed [{self.prefix}{key}].", {})
        return TomlTable(values, self.origin, f"{self.prefix}{key}.")

    def names(self, key: str, *also: type) -> list[Any]:
        """Return a list of strings. A single string counts as a list of one."""
        advice = f'give names in quotation marks, as in {key} = ["one", "two"].'
        value = self.get(key, (str, list, tuple), advice, [])
        names = [value] if isinstance(value, str) else list(value)
        if not all(isinstance(name, (str, *also)) for name in names):
            raise self.fault(key, advice)
        return names
