"""The price of breaking a limit: one price, a step curve, or none because the limit is hard."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from mkt.aliases import aliased
from mkt.case.schema import LARGEST

FORMS = 'give a price, "hard", or steps of [up to MW, price] such as [[50, 1000], [inf, 5000]]'


@aliased("Penalty")
@dataclass(frozen=True)
class Penalty:
    """Steps of (up to MW, price per MWh). Each step prices only its own MW, and past the last the limit is hard."""

    steps: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        if not all(0 <= price <= LARGEST for _, price in self.steps):
            raise ValueError(f"a penalty's price must lie between 0 and {LARGEST:g}")
        for (end, price), (next_end, next_price) in pairwise([(0.0, 0.0), *self.steps]):
            if not (next_end > end and next_price >= price):
                raise ValueError("from step to step the MW must rise and the price must not fall")

    @classmethod
    def of(cls, value: Any) -> "Penalty":
        """Read a price, "hard", or a list of steps. A step's MW may be `inf` or None for no end."""
        if isinstance(value, Penalty):
            return value
        if isinstance(value, str) and value.strip().lower() == "hard":
            return cls(())
        try:
            pairs = value if isinstance(value, list | tuple) and value else [(None, value)]
            steps = tuple((math.inf if end is None else _number(end), _number(price)) for end, price in pairs)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(FORMS) from None
        return cls(steps)

    @property
    def hard(self) -> bool:
        """Whether no violation is allowed."""
        return not self.steps

    @property
    def widths(self) -> NDArray[np.float64]:
        """MW in each step."""
        return np.diff([0.0, *(end for end, _ in self.steps)])

    @property
    def max_mw(self) -> float:
        """The largest violation that is allowed."""
        return self.steps[-1][0] if self.steps else 0.0

    @property
    def prices(self) -> NDArray[np.float64]:
        """Price of each step."""
        return np.array([price for _, price in self.steps], dtype=float)

    def price_at(self, mw: NDArray[np.float64]) -> NDArray[np.float64]:
        """Price of the last MW of a violation; infinite past the last step."""
        step = np.searchsorted(np.cumsum(self.widths), mw - 1e-6)
        return np.append(self.prices, np.inf)[step]

    def plain(self) -> Any:
        """Return the form that `of` reads, fit for JSON and TOML."""
        if self.hard:
            return "hard"
        if self.steps[0][0] == math.inf:
            return self.steps[0][1]
        return [["inf" if end == math.inf else end, price] for end, price in self.steps]


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError
    return float(value)


PenaltySetting = Annotated[Penalty, PlainValidator(Penalty.of), PlainSerializer(Penalty.plain)]
