"""Test helpers for pack authors. The pytest fixtures `sample_case` and `mkt_cli` need no import."""

from mkt.testing.cases import case, line, offer, sample_case, unit
from mkt.testing.conformance import check_pack
from mkt.testing.expectations import assert_prices, assert_product_prices, assert_schedule
from mkt.testing.solving import assert_audit_passes, solve

__all__ = [
    "assert_audit_passes",
    "assert_prices",
    "assert_product_prices",
    "assert_schedule",
    "case",
    "check_pack",
    "line",
    "offer",
    "sample_case",
    "solve",
    "unit",
]
