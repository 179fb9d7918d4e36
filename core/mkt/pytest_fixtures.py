"""Fixtures that pytest loads wherever mkt is installed. They import nothing heavy until a test asks for them."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import pytest

if TYPE_CHECKING:
    from mkt.case.case import Case


class Ended(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def sample_case() -> "Case":
    """Three invented hours with commitment, ramps, storage, a bid, reserves and congestion."""
    from mkt import testing

    return testing.sample_case()


@pytest.fixture
def mkt_cli(capfd: pytest.CaptureFixture[str], monkeypatch: pytest.MonkeyPatch) -> Callable[..., Ended]:
    """Run `mkt` with some arguments, in this process, and return its exit `code`, `out` and `err`."""
    from mkt.cli import main

    def run(*arguments: object) -> Ended:
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["mkt", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Ended(int(stop.value.code or 0), *capfd.readouterr())

    return run
