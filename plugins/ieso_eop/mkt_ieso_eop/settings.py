"""The pack's section of `case.toml`."""

from typing import Literal

from pydantic import Field

from mkt.plugin import Case, Section

APPENDIX = "IESO Market Rule Amendment Proposal MR-00454-R03, Appendix 7.8"


class Ontario(Section):
    calculations: Literal["all", "day_ahead", "real_time"] = "all"
    product_10s: str | None = None
    product_10n: str | None = None
    product_30r: str | None = None
    max_price: float = Field(default=2000, description="Unverified")
    lost_cost_order: Literal["in_turn", "joint"] = "in_turn"
    ties: Literal["nearest", "lowest"] = "nearest"
    lost_cost_reserve_ramp: bool = False
    lost_cost_combined_cycle: bool = False
    lost_cost_room: Literal["whole", "less_energy"] = "whole"
    duct_firing_limit: Literal["as_printed", "reserve_only"] = "as_printed"
    zero_if: Literal["neither", "disconnected"] = "neither"
    ramp_ranges: Literal["through", "starting"] = "through"
    chain_across_days: bool = False
    payments: Literal["by_direction", "as_recalled"] = "by_direction"
    violations: bool | None = None
    conversion_10: float = Field(default=0, ge=0, description="Our choice")
    conversion_30: float = Field(default=0, ge=0, description="Our choice")


def ontario(case: Case) -> Ontario:
    return case.settings.of(Ontario)


def keys(names: str) -> tuple[str, ...]:
    """Return the dotted keys of some settings, named with spaces between."""
    return tuple(f"ieso_eop.{name}" for name in names.split())
