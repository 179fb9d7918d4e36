"""The columns and tables that the pack adds to a case."""

from typing import Annotated

from pydantic import Field

from mkt.plugin import Amount, Limit, Number, Refers, Table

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
    max_starts: Amount | None = Field(default=None, description="Most starts in a day, for the test of 2.4.24.2.2")


class Prices(Table):
    table = "ieso_prices"
    key = ("bus", "product", "interval")

    bus: Annotated[str, Refers("bus")] = Field(description="Pricing location")
    product: Product = Field(default="energy", description="`energy`, or the case's product for a reserve class")
    interval: int | None = Field(default=None, description="When")
    price: Number | None = Field(
        default=None, description="It wins over the reports. For an intertie in real time, the pre-dispatch price"
    )


class Schedules(Table):
    table = "ieso_schedules"
    key = ("resource", "product", "interval")

    resource: Resource = Field(description="Whose")
    product: Product = Field(default="energy", description="`energy`, or the case's product for a reserve class")
    interval: int | None = Field(default=None, description="When")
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

    resource: Resource = Field(description="Whose")
    interval: int | None = Field(default=None, description="When")
    regulation_mw: Amount | None = Field(default=None, description="A generator's regulation")
    seal_min_mw: Amount | None = Field(
        default=None, description="Least energy of a generator or load, for safety, equipment or applicable law"
    )
    seal_max_mw: Amount | None = Field(default=None, description="Most energy, for the same reasons")
    seal_fixed_mw: Amount | None = Field(default=None, description="Fixed energy, for the same reasons")
    reliability_mw: Amount | None = Field(
        default=None, description="Least energy of a generator or load, for reliability"
    )
    combined_cycle_mw: Amount | None = Field(
        default=None, description="Least energy of a non-quick start resource that is no pseudo-unit"
    )
    forecast_mw: Amount | None = Field(default=None, description="The IESO's forecast of a variable generator")
    own_forecast_mw: Amount | None = Field(
        default=None, description="The participant's forecast, which replaces that in the day-ahead market"
    )
    loading_point_10s_mw: Amount | None = Field(default=None, description="A generator's reserve loading point for 10S")
    loading_point_30r_mw: Amount | None = Field(default=None, description="A generator's reserve loading point for 30R")
    connected: bool | None = Field(
        default=None, description="Whether a generator or load is connected to the grid; blank is true"
    )
    eligible: bool | None = Field(default=None, description="Whether it is eligible for dispatch; blank is true")
    max_dr_mw: Amount | None = Field(
        default=None, description="A pseudo-unit's capability in its dispatchable region; blank is the region's size"
    )
    max_df_mw: Amount | None = Field(
        default=None, description="A pseudo-unit's capability in its duct firing region; blank is the region's size"
    )
    must_run_mw: Amount | None = Field(
        default=None, description="Hourly must-run of a linked generator, for the test of 2.4.24.2.1"
    )
    min_hourly_mw: Amount | None = Field(default=None, description="Its minimum hourly output, for the same test")


class RampRates(Table):
    table = "ieso_ramp_rates"
    key = ("resource", "interval")
    repeats = True

    resource: Resource = Field(description="A generator or load")
    interval: int | None = Field(
        default=None, description="When. Rows for one interval replace all those for every interval"
    )
    up_to_mw: Limit = Field(description="Where the range ends. The last range's rates hold beyond it")
    up_mw_per_min: Limit = Field(description="Rate of increase")
    down_mw_per_min: Limit = Field(description="Rate of decrease")


class PseudoUnits(Table):
    table = "ieso_pseudo_units"
    key = ("resource",)

    resource: Resource = Field(
        description="A generator. Its laminations up to `min_mw` are the minimum loading point region"
    )
    dispatchable_mw: Amount = Field(description="Size of the next region. Laminations beyond it are duct firing")
    ct_share_mlp: Share = Field(
        description="The combustion turbine's share of the first region; the steam turbine has the rest"
    )
    ct_share_dr: Share = Field(description="Its share of the dispatchable region")
    duct_ten_minute: bool | None = Field(
        default=None, description="Whether duct firing can give ten-minute reserve; blank is true"
    )


class Forebays(Table):
    table = "ieso_forebays"
    key = ("forebay",)

    forebay: str = Field(description="Name")
    min_mwh: Amount | None = Field(
        default=None, description="Shared minimum daily energy, for the test of 2.4.24.2.2 on a whole day"
    )
    max_mwh: Amount | None = Field(default=None, description="Shared maximum daily energy, for the same test")
    override: bool | None = Field(
        default=None, description="Settles 2.4.24 for all the forebays linked with this one; blank makes the tests"
    )


class Links(Table):
    table = "ieso_links"

    upstream: Forebay = Field(description="A forebay")
    downstream: Forebay = Field(description="The forebay that its water reaches")
    lag_h: Amount = Field(description="Time lag, in whole intervals' worth of hours")
    ratio: Annotated[float, Field(gt=0, le=1e6)] = Field(description="MWh downstream for each MWh upstream")


class ForbiddenRegions(Table):
    table = "ieso_forbidden_regions"

    resource: Resource = Field(description="A linked generator")
    from_mw: Amount = Field(description="Lower end, for the test of 2.4.24.2.1")
    to_mw: Amount = Field(description="Upper end")


class StartLevels(Table):
    table = "ieso_start_levels"

    resource: Resource = Field(description="A linked generator")
    mw: Amount = Field(description="A schedule that rises from below this to this or more counts as a start")


TABLES = (Resources, Prices, Schedules, Limits, RampRates, PseudoUnits, Forebays, Links, ForbiddenRegions, StartLevels)
