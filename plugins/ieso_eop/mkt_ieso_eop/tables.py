"""The columns and tables that the pack adds to a case. `docs/ieso-input.md` says what each means."""

from typing import Annotated

from pydantic import Field

from mkt.plugin import Amount, Limit, Number, Refers, Table

Resource = Annotated[str, Refers("resource")]
Product = Annotated[str, Refers("offered")]
Forebay = Annotated[str, Refers("forebay")]
Share = Annotated[float, Field(ge=0, le=1)]


class Resources(Table):
    table = "resources"

    non_quick_start: bool | None = None
    reserve_ramp_mw_per_min: Limit | None = None
    forebay: Annotated[str | None, Refers("forebay")] = None
    max_starts: Amount | None = None


class Prices(Table):
    table = "ieso_prices"
    key = ("bus", "product", "interval")

    bus: Annotated[str, Refers("bus")]
    product: Product = "energy"
    interval: int | None = None
    price: Number | None = None


class Schedules(Table):
    table = "ieso_schedules"
    key = ("resource", "product", "interval")

    resource: Resource
    product: Product = "energy"
    interval: int | None = None
    mw: Amount | None = None
    day_ahead_mw: Amount | None = None
    metered_mw: Amount | None = None


class Limits(Table):
    table = "ieso_limits"
    key = ("resource", "interval")

    resource: Resource
    interval: int | None = None
    regulation_mw: Amount | None = None
    seal_min_mw: Amount | None = None
    seal_max_mw: Amount | None = None
    seal_fixed_mw: Amount | None = None
    reliability_mw: Amount | None = None
    combined_cycle_mw: Amount | None = None
    forecast_mw: Amount | None = None
    own_forecast_mw: Amount | None = None
    loading_point_10s_mw: Amount | None = None
    loading_point_30r_mw: Amount | None = None
    connected: bool | None = None
    eligible: bool | None = None
    max_dr_mw: Amount | None = None
    max_df_mw: Amount | None = None
    must_run_mw: Amount | None = None
    min_hourly_mw: Amount | None = None


class RampRates(Table):
    table = "ieso_ramp_rates"
    key = ("resource", "interval")
    repeats = True

    resource: Resource
    interval: int | None = None
    up_to_mw: Limit
    up_mw_per_min: Limit
    down_mw_per_min: Limit


class PseudoUnits(Table):
    table = "ieso_pseudo_units"
    key = ("resource",)

    resource: Resource
    dispatchable_mw: Amount
    ct_share_mlp: Share
    ct_share_dr: Share
    duct_ten_minute: bool | None = None


class Forebays(Table):
    table = "ieso_forebays"
    key = ("forebay",)

    forebay: str
    min_mwh: Amount | None = None
    max_mwh: Amount | None = None
    override: bool | None = None


class Links(Table):
    table = "ieso_links"

    upstream: Forebay
    downstream: Forebay
    lag_h: Amount
    ratio: Annotated[float, Field(gt=0, le=1e6)]


class ForbiddenRegions(Table):
    table = "ieso_forbidden_regions"

    resource: Resource
    from_mw: Amount
    to_mw: Amount


class StartLevels(Table):
    table = "ieso_start_levels"

    resource: Resource
    mw: Amount


TABLES = (Resources, Prices, Schedules, Limits, RampRates, PseudoUnits, Forebays, Links, ForbiddenRegions, StartLevels)
