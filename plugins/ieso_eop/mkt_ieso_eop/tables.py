"""The columns and tables that the pack adds to a case."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from mkt.plugin import Amount, Case, Limit, Number, Refers, Table, faulty_rows, refuse

Resource = Annotated[str, Refers("resource")]
Product = Annotated[str, Refers("offered")]
Forebay = Annotated[str, Refers("forebay")]
Share = Annotated[float, Field(ge=0, le=1)]


class Resources(Table):
    table = "resources"

    non_quick_start: bool | None = Field(
        default=None, description="Blank is true for a generator with a `min_mw` above 0. A pseudo-unit always is"
    )
    reserve_ramp_mw_per_min: Limit | None = Field(
        default=None,
        description=(
            "Operating reserve ramp rate; blank is a generator's `ramp_up_mw_per_min`, or a load's "
            "`ramp_down_mw_per_min`"
        ),
    )
    forebay: Annotated[str | None, Refers("forebay")] = Field(
        default=None, description="The forebay of a hydroelectric generator"
    )
    max_starts: Amount | None = Field(
        default=None, description="Maximum number of starts per day, for the test of 2.4.24.2.2"
    )


class Prices(Table):
    table = "ieso_prices"
    key = ("bus", "product", "interval")

    bus: Annotated[str, Refers("bus")] = Field(description="Pricing location")
    product: Product = Field(default="energy", description="`energy`, or the case's product for a reserve class")
    interval: int | None = Field(default=None, description="The interval; blank is every interval")
    price: Number | None = Field(
        default=None, description="Overrides the price reports. For an intertie in real time, the pre-dispatch price"
    )


class Schedules(Table):
    table = "ieso_schedules"
    key = ("resource", "product", "interval")

    resource: Resource = Field(description="The resource")
    product: Product = Field(default="energy", description="`energy`, or the case's product for a reserve class")
    interval: int | None = Field(default=None, description="The interval; blank is every interval")
    mw: Amount | None = Field(
        default=None, description="This market's schedule. Where energy has one, a blank reserve class is 0"
    )
    day_ahead_mw: Amount | None = Field(
        default=None, description="For real-time payments; blank is that of the day-ahead case, or else 0"
    )
    metered_mw: Amount | None = Field(
        default=None, description="For real-time payments of energy; blank is the schedule"
    )


class Limits(Table):
    table = "ieso_limits"
    key = ("resource", "interval")

    resource: Resource = Field(description="The resource")
    interval: int | None = Field(default=None, description="The interval; blank is every interval")
    regulation_mw: Amount | None = Field(default=None, description="A generator's regulation")
    seal_min_mw: Amount | None = Field(
        default=None, description="Minimum energy of a generator or load, for safety, equipment or applicable law"
    )
    seal_max_mw: Amount | None = Field(
        default=None, description="Maximum energy, for safety, equipment or applicable law"
    )
    seal_fixed_mw: Amount | None = Field(
        default=None, description="Fixed energy, for safety, equipment or applicable law"
    )
    reliability_mw: Amount | None = Field(
        default=None, description="Minimum energy of a generator or load, for reliability"
    )
    combined_cycle_mw: Amount | None = Field(
        default=None, description="Minimum energy of a non-quick start resource that is not a pseudo-unit"
    )
    forecast_mw: Amount | None = Field(default=None, description="The IESO's forecast of a variable generator")
    own_forecast_mw: Amount | None = Field(
        default=None, description="The participant's forecast, which replaces `forecast_mw` in the day-ahead market"
    )
    loading_point_10s_mw: Amount | None = Field(default=None, description="A generator's reserve loading point for 10S")
    loading_point_30r_mw: Amount | None = Field(default=None, description="A generator's reserve loading point for 30R")
    connected: bool | None = Field(
        default=None, description="Whether a generator or load is connected to the grid; blank is true"
    )
    eligible: bool | None = Field(
        default=None, description="Whether a generator or load is eligible for dispatch; blank is true"
    )
    max_dr_mw: Amount | None = Field(
        default=None, description="A pseudo-unit's capability in its dispatchable region; blank is the region's size"
    )
    max_df_mw: Amount | None = Field(
        default=None, description="A pseudo-unit's capability in its duct firing region; blank is the region's size"
    )
    must_run_mw: Amount | None = Field(
        default=None, description="Hourly must-run of a linked generator, for the test of 2.4.24.2.1"
    )
    min_hourly_mw: Amount | None = Field(
        default=None, description="Minimum hourly output of a linked generator, for the test of 2.4.24.2.1"
    )


class RampRates(Table):
    table = "ieso_ramp_rates"
    key = ("resource", "interval")
    repeats = True

    resource: Resource = Field(description="A generator or load")
    interval: int | None = Field(
        default=None, description="Blank is every interval. An interval's own rows replace all the blank ones"
    )
    up_to_mw: Limit = Field(description="Where the range ends. The last range's rates hold beyond it")
    up_mw_per_min: Limit = Field(description="Ramp-up rate within the range")
    down_mw_per_min: Limit = Field(description="Ramp-down rate within the range")


class PseudoUnits(Table):
    table = "ieso_pseudo_units"
    key = ("resource",)

    resource: Resource = Field(
        description="A generator. Its laminations up to `min_mw` are the minimum loading point region"
    )
    dispatchable_mw: Amount = Field(
        description="Size of the dispatchable region (QDR). Laminations beyond it are duct firing"
    )
    ct_share_mlp: Share = Field(
        description="The combustion turbine's share of the minimum loading point region; the steam turbine has the rest"
    )
    ct_share_dr: Share = Field(description="The combustion turbine's share of the dispatchable region")
    duct_ten_minute: bool | None = Field(
        default=None, description="Whether duct firing can provide ten-minute reserve; blank is true"
    )


class Forebays(Table):
    table = "ieso_forebays"
    key = ("forebay",)

    forebay: str = Field(description="Name")
    min_mwh: Amount | None = Field(
        default=None, description="Shared minimum daily energy, for the test of 2.4.24.2.2 on a whole day"
    )
    max_mwh: Amount | None = Field(default=None, description="Shared maximum daily energy, for the test of 2.4.24.2.2")
    override: bool | None = Field(
        default=None,
        description="Whether 2.4.24 applies to this forebay's whole cascade; blank leaves that to the clause's tests",
    )


class Links(Table):
    table = "ieso_links"

    upstream: Forebay = Field(description="A forebay")
    downstream: Forebay = Field(description="The forebay that its water reaches")
    lag_h: Amount = Field(description="Time lag in hours; a whole number of intervals")
    ratio: Annotated[float, Field(gt=0, le=1e6)] = Field(description="MWh downstream for each MWh upstream")


class ForbiddenRegions(Table):
    table = "ieso_forbidden_regions"

    resource: Resource = Field(description="A linked generator")
    from_mw: Amount = Field(description="Lower end, for the test of 2.4.24.2.1")
    to_mw: Amount = Field(description="Upper end")


class StartLevels(Table):
    table = "ieso_start_levels"

    resource: Resource = Field(description="A linked generator")
    mw: Amount = Field(
        description="Start indication value: a schedule that rises from below it to it or above is a start"
    )


TABLES = (Resources, Prices, Schedules, Limits, RampRates, PseudoUnits, Forebays, Links, ForbiddenRegions, StartLevels)


def limit_columns(names: str) -> tuple[str, ...]:
    """Return columns of `ieso_limits`, given with spaces between, in the form of a rule's `reads`."""
    return tuple(f"ieso_limits.{name}" for name in names.split())


def refuse_limits_unless(case: Case, names: str, resources: xr.DataArray, kind: str) -> None:
    """Refuse a value in these columns of `ieso_limits` for any resource outside the mask `resources`."""
    rows = case.table("ieso_limits")
    others = ~rows["resource"].isin(case.labels("resource")[resources.to_numpy()])
    advice = f"'{{resource}}' is not {kind}. Leave it blank."
    refuse(
        problem
        for name in names.split()
        for problem in faulty_rows(case, "ieso_limits", others & rows[name].notna(), name, advice)
    )
