"""The pack's section of `case.toml`."""

from typing import Literal

from pydantic import Field

from mkt.plugin import Case, Section

APPENDIX = "IESO Market Rule Amendment Proposal MR-00454-R03, Appendix 7.8"


class IesoSettings(Section):
    calculations: Literal["all", "day_ahead", "real_time"] = Field(
        default="all", description="After a clearing: `all`, `day_ahead` or `real_time`"
    )
    product_10s: str | None = Field(
        default=None,
        description=(
            "The case's product for 10S, or `none`; blank is the first offered of `10S`, `spin` and `contingency`"
        ),
    )
    product_10n: str | None = Field(
        default=None,
        description="The case's product for 10N; blank is `10N`, `ecrs`, or a `non_spin` of at most 10 minutes",
    )
    product_30r: str | None = Field(
        default=None, description="The case's product for 30R; blank is `30R`, or a `non_spin` that is not 10N"
    )
    max_price: float = Field(
        default=2000, description="The maximum market clearing price, at which a load's bid is firm; unverified"
    )
    lost_cost_order: Literal["in_turn", "joint"] = Field(
        default="in_turn",
        description=("`in_turn`: energy, 10S, 10N and 30R, each with the earlier ones fixed. `joint`: co-optimised"),
    )
    ties: Literal["nearest", "lowest"] = Field(
        default="nearest",
        description=(
            "Tie-breaking: the EOP `nearest` the schedule, or the `lowest`; for energy, then 10S, 10N and 30R. With no "
            "schedule, the lowest"
        ),
    )
    lost_cost_reserve_ramp: bool = Field(
        default=False, description="Whether 4.4.22 also limits each class in the lost cost EOPs"
    )
    lost_cost_combined_cycle: bool = Field(
        default=False, description="Whether 4.4.19 also holds for the lost cost EOPs"
    )
    lost_cost_room: Literal["whole", "less_energy"] = Field(
        default="whole",
        description=(
            "For the turbines' shares of lost cost reserve: the `whole` dispatchable region, or that `less_energy`"
        ),
    )
    duct_firing_limit: Literal["as_printed", "reserve_only"] = Field(
        default="as_printed",
        description=(
            "`as_printed`, or `reserve_only`: energy may use duct firing, and ten-minute reserve gets "
            "what is left below it"
        ),
    )
    zero_if: Literal["neither", "disconnected"] = Field(
        default="neither",
        description=(
            "4.4.3 and 4.4.4 apply if a resource is `neither` connected nor eligible, or if it is `disconnected`"
        ),
    )
    ramp_ranges: Literal["through", "starting"] = Field(
        default="through",
        description=(
            "`through`: the ramp rate changes at each break point. `starting`: the rate of the first range"
            " entered holds throughout"
        ),
    )
    chain_across_days: bool = Field(
        default=False, description="Whether a day's first interval ramps from the last of the day before"
    )
    payments: Literal["by_direction", "as_recalled"] = Field(
        default="by_direction",
        description=(
            "In real time, `by_direction`: lost cost needs a schedule above the EOP, and lost "
            "opportunity one below it; another product can only lower the amount. `as_recalled`: no such "
            "test"
        ),
    )
    violations: bool | None = Field(
        default=None,
        description=(
            "Whether the day-ahead run violated any constraint of 2.4.24.1; blank is false, or after a "
            "clearing whether it paid a penalty in any interval"
        ),
    )
    conversion_10: float = Field(
        default=0, ge=0, description="MWh that a MW of ten-minute reserve counts for in 2.4.24.2.2; our choice"
    )
    conversion_30: float = Field(
        default=0, ge=0, description="MWh that a MW of thirty-minute reserve counts for in 2.4.24.2.2; our choice"
    )


def ieso_settings(case: Case) -> IesoSettings:
    return case.settings.of(IesoSettings)


def setting_keys(names: str) -> tuple[str, ...]:
    """Return the dotted keys of some settings, named with spaces between."""
    return tuple(f"ieso_eop.{name}" for name in names.split())
