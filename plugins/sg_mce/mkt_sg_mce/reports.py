"""Audit one of the pack's own result tables."""

import xarray as xr

from mkt.plugin import Audit


def check_table(audit: Audit, name: str, expected: xr.Dataset, tolerance: float | xr.Dataset = 1e-3) -> None:
    """Compare each column of a table, blanks included, with what the schedule and prices imply."""
    for column, values in expected.items():
        published = audit.table(name, str(column), [values.get_index(dim) for dim in values.dims])
        leeway = tolerance if isinstance(tolerance, float) else tolerance.get(column, 1e-3)
        audit.equal(name, f"{name}.csv's {column}", published, values, leeway)
