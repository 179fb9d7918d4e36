"""Assertions on a result, which list the cells that differ."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from mkt.errors import suggest
from mkt.run.result import Result

Expected = float | Sequence[float]
"""One value for all intervals, or one value per interval. NaN stands for a blank."""


def assert_prices(result: Result, expected: Expected | Mapping[str, Expected], tolerance: float = 1e-6) -> None:
    """Assert the LMPs: at the buses of a dict, or else at every bus."""
    __tracebackhide__ = True
    lmp = result.prices["lmp"]
    _compare(
        "price",
        lmp,
        "bus",
        expected if isinstance(expected, Mapping) else dict.fromkeys(lmp["bus"].values, expected),
        tolerance,
    )


def assert_schedule(
    result: Result, expected: Mapping[str, Expected], product: str = "energy", tolerance: float = 1e-6
) -> None:
    """Assert the scheduled MW of some resources. A missing award counts as 0, and a withdrawal is negative."""
    __tracebackhide__ = True
    _compare(
        f"MW of {product}",
        _select(result.schedule["mw"], "product", product).fillna(0),
        "resource",
        expected,
        tolerance,
    )


def assert_product_prices(
    result: Result, expected: Mapping[str, Expected], region: str = "system", tolerance: float = 1e-6
) -> None:
    """Assert the prices of some ancillary service products in a region."""
    __tracebackhide__ = True
    _compare(
        f"price in {region}", _select(result.product_prices["price"], "region", region), "product", expected, tolerance
    )


def _select(values: xr.DataArray, dim: str, label: str) -> xr.DataArray:
    if label not in values.get_index(dim):
        raise AssertionError(f"The result has no {dim} '{label}'. {suggest(label, values.get_index(dim))}")
    return values.sel({dim: label})


def _compare(what: str, values: xr.DataArray, dim: str, expected: Mapping[str, Expected], tolerance: float) -> None:
    __tracebackhide__ = True
    if not expected:
        raise AssertionError("Nothing is expected, so nothing would be checked.")
    lines = [
        line
        for label, due in expected.items()
        for line in _differences(f"{dim} {label}", _select(values, dim, label), due, tolerance)
    ]
    if lines:
        raise AssertionError("\n  ".join([f"The {what} is not as expected:", *lines]))


def _differences(name: str, found: xr.DataArray, expected: Expected, tolerance: float) -> Iterator[str]:
    due = np.asarray(expected, dtype=float)
    if due.ndim and len(due) != found.size:
        yield f"{name}: {len(due)} values are expected, and the result has {found.size} intervals"
        return
    for interval, (value, wanted) in enumerate(
        zip(found.to_numpy(), np.broadcast_to(due, found.shape), strict=True), 1
    ):
        if not np.isclose(value, wanted, rtol=0, atol=tolerance, equal_nan=True):
            yield f"{name}, interval {interval}: {value:.10g}, not {wanted:.10g} ({value - wanted:+.4g})"
