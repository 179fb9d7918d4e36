"""The data stored with a result so that its prices and schedules can be explained without the case or a solver."""

import itertools
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

GROUP = "causes"
BY_RESOURCE = ("lower", "upper", "fixed_status", "minimum_cost")
Record = dict[str, Any]


@dataclass(frozen=True)
class PriceFormation:
    """Marginal units, binding constraints and offers, by interval. Resources and buses are given by position.

    `data` has these variables:

        BY_RESOURCE: each over (resource, interval)
        island: over (bus, interval)
        factors: shift factors over (constraint, bus), which the records of `limits` refer to
        offers: a row per block: resource, first interval of the curve, end MW, start price, end price
        text: JSON lines, `about` and then one record per interval
    """

    data: xr.Dataset

    @classmethod
    def of(cls, about: Record, intervals: Iterable[Record], arrays: dict[str, np.ndarray]) -> Self:
        lines = (
            json.dumps(part, separators=(",", ":"), allow_nan=False) for part in itertools.chain([about], intervals)
        )
        text = np.frombuffer("\n".join(lines).encode(), np.uint8)
        dims = dict.fromkeys(BY_RESOURCE, ("of_resource", "of_interval"))
        dims |= {
            "island": ("of_bus", "of_interval"),
            "factors": ("of_limit", "of_bus"),
            "offers": ("of_block", "of_term"),
        }
        return cls(
            xr.Dataset({name: (dims[name], values) for name, values in arrays.items()} | {"text": ("byte", text)})
        )

    @cached_property
    def _lines(self) -> list[bytes]:
        return self.data["text"].to_numpy().tobytes().split(b"\n")

    @cached_property
    def about(self) -> Record:
        """The `rules`, with each rule's clause and purpose; the `branches`' buses; and minimum up and down times."""
        found: Record = json.loads(self._lines[0])
        return found

    def at(self, position: int) -> Record:
        """Return an interval's `sources`, `limits`, `requirements`, `changes`, `ranges` and `holders`."""
        found: Record = json.loads(self._lines[1 + position])
        return found

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data.variables[name].to_numpy()

    def curve(self, resource: int, position: int) -> np.ndarray:
        """Return a resource's energy offer in one interval, a row per block: end MW, start price, end price."""
        rows = self["offers"]
        rows = rows[(rows[:, 0] == resource) & (rows[:, 1] <= position)]
        rows = rows[rows[:, 1] == rows[:, 1].max(initial=0), 2:]
        return np.asarray(rows[~np.isnan(rows[:, 0])])

    def blocks(self, position: int) -> pd.DataFrame:
        """Return the blocks of every resource's energy offer in one interval."""
        rows = pd.DataFrame(self["offers"], columns=["resource", "since", "to_mw", "from_price", "to_price"])
        rows = rows[rows["since"] <= position].astype({"resource": int})
        rows = rows[rows["since"] == rows.groupby("resource")["since"].transform("max")].dropna()
        return rows.assign(from_mw=rows.groupby("resource")["to_mw"].shift(fill_value=0.0))

    def first(self, count: int) -> "PriceFormation":
        """Return the causes of the first few intervals."""
        data = self.data.isel(of_interval=slice(count), of_block=self["offers"][:, 1] < count).drop_vars("text")
        text = np.frombuffer(b"\n".join(self._lines[: 1 + count]), np.uint8)
        return PriceFormation(data.assign(text=("byte", text)).copy(deep=True))

    @classmethod
    def joined(cls, parts: Sequence["PriceFormation"]) -> Self:
        """Concatenate the causes of consecutive results."""
        counts = np.cumsum([0, *(part.data.sizes["of_interval"] for part in parts)])
        arrays = {name: np.hstack([part[name] for part in parts]) for name in (*BY_RESOURCE, "island")}
        arrays["offers"] = np.vstack(
            [part["offers"] + [0, before, 0, 0, 0] for part, before in zip(parts, counts, strict=False)]
        )
        factors: dict[bytes, int] = {}

        def renumbered(part: "PriceFormation", position: int) -> Record:
            record = part.at(position)
            for limit in record["limits"]:
                limit["factors"] = factors.setdefault(part["factors"][limit["factors"]].tobytes(), len(factors))
            return record

        intervals = (renumbered(part, at) for part in parts for at in range(part.data.sizes["of_interval"]))
        about = parts[0].about | {
            "rules": {rule: words for part in parts for rule, words in part.about["rules"].items()}
        }
        joined = cls.of(about, intervals, arrays)
        distinct = np.frombuffer(b"".join(factors)).reshape(len(factors), joined.data.sizes["of_bus"])
        return cls(joined.data.assign(factors=(("of_limit", "of_bus"), distinct)))
