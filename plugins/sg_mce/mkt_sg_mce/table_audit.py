"""The audit of the pack's result tables."""

import xarray as xr

from mkt.plugin import Audit

TOLERANCE = 1e-3


def check_table(audit: Audit, name: str, expected: xr.Dataset) -> None:
    """Compare each column of a table, blanks included, with the values that the schedule and prices imply."""
    for column, values in expected.items():
        published = audit.table(name, str(column), [values.get_index(dim) for dim in values.dims])
        audit.equal(name, f"{name}.csv's {column}", published, values, TOLERANCE)
