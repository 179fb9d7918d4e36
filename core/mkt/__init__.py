"""Clear electricity markets, with each market's rules as a plugin. Packs import `mkt.plugin`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mkt.errors import InputError, Interrupted, MktError, NoScheduleError, PackError

if TYPE_CHECKING:
    from mkt.case.case import Case
    from mkt.explanation.explanation import Explanation
    from mkt.reports import report
    from mkt.run.api import prepare, read, solve, write
    from mkt.run.building import MarketModel, build
    from mkt.run.result import Result, load
    from mkt.studies.comparison import Comparison, compare
    from mkt.studies.experiment.run import experiment
    from mkt.studies.simulation.real_time import RealTime
    from mkt.studies.simulation.simulate import simulate
    from mkt.verification import verify

__all__ = [
    "Case",
    "Comparison",
    "Explanation",
    "InputError",
    "Interrupted",
    "MarketModel",
    "MktError",
    "NoScheduleError",
    "PackError",
    "RealTime",
    "Result",
    "build",
    "compare",
    "experiment",
    "load",
    "prepare",
    "read",
    "report",
    "simulate",
    "solve",
    "verify",
    "write",
]

# These bring in pandas and linopy, which take seconds, so they are imported on first use.
_HOMES = {
    "Case": "mkt.case.case",
    "Comparison": "mkt.studies.comparison",
    "Explanation": "mkt.explanation.explanation",
    "MarketModel": "mkt.run.building",
    "build": "mkt.run.building",
    "RealTime": "mkt.studies.simulation.real_time",
    "Result": "mkt.run.result",
    "compare": "mkt.studies.comparison",
    "experiment": "mkt.studies.experiment.run",
    "simulate": "mkt.studies.simulation.simulate",
    "load": "mkt.run.result",
    "prepare": "mkt.run.api",
    "read": "mkt.run.api",
    "report": "mkt.reports",
    "solve": "mkt.run.api",
    "write": "mkt.run.api",
    "verify": "mkt.verification",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mkt' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
