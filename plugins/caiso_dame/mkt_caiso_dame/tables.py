"""The columns and tables that the pack adds to a case."""

from typing import Annotated

from pydantic import Field

from mkt.plugin import Amount, Limit, Number, Refers, Table
from mkt_caiso_dame.settings import Multiplier, Share

Rate = Annotated[float, Field(ge=1e-6, le=1e9)]


class _Limits(Table):
    economic_min_mw: Number | None = Field(
        default=None, description="Lower economic limit (LEL): a self-schedule, while online"
    )
    capacity_limit_mw: Amount | None = Field(default=None, description="Capacity limit (CL); blank is `max_mw`")
    regulation_min_mw: Number | None = Field(
        default=None, description="Lower regulating limit (LRL); blank is `min_mw`"
    )
    regulation_max_mw: Number | None = Field(
        default=None, description="Upper regulating limit (URL); blank is `max_mw`"
    )


class Resources(_Limits):
    table = "resources"

    hourly: bool | None = Field(default=None, description="One energy schedule for each hour, and no flexible ramp")
    daily_min_mwh: Amount | None = Field(default=None, description="Minimum energy in a trading day")
    daily_max_mwh: Amount | None = Field(default=None, description="Maximum energy in a trading day")
    plant: Annotated[str | None, Refers("plant")] = Field(
        default=None, description="The multi-stage plant of which the resource is a configuration"
    )
    gas_area: Annotated[str | None, Refers("gas_area")] = Field(
        default=None, description="The gas area that supplies it"
    )
    gas_mmcf_per_mwh: Amount | None = Field(default=None, description="Gas burn rate")
    corrective_price: Amount | None = Field(default=None, description="Corrective capacity bid; blank is 0")
    variable_cost: Number | None = Field(default=None, description="With the adder, gives a flat default energy bid")
    proxy_startup_cost: Amount | None = Field(
        default=None, description="Proxy cost that caps a mitigated start-up bid; blank is no cap"
    )
    proxy_min_load_cost: Amount | None = Field(
        default=None, description="Proxy cost that caps a mitigated minimum load bid"
    )
    net_buyer: bool | None = Field(default=None, description="The owner is a net buyer, and so never pivotal")
    residual_price: Amount | None = Field(default=None, description="RUC capacity bid; blank is 0")


class Availability(_Limits):
    table = "availability"


class Demand(Table):
    table = "demand"

    forecast_mw: Number | None = Field(default=None, description="Demand forecast for RUC; blank is `mw`")


class Buses(Table):
    table = "buses"

    fallback_limit_mw: Limit | None = Field(
        default=None, description="Limit on net injection in intervals with no AC power flow solution"
    )


class Branches(Table):
    table = "branches"

    corrective_limit_mw: Limit | None = Field(
        default=None, description="Flow limit after corrective redispatch; blank is `limit_mw`"
    )


class Services(Table):
    """Each resource's certification, initial award and mileage multiplier, by product."""

    table = "caiso_services"
    key = ("resource", "product")

    resource: Annotated[str, Refers("resource")] = Field(description="The provider")
    product: Annotated[str, Refers("product")] = Field(description="The product")
    certified_mw: Limit | None = Field(default=None, description="Certified capacity, which caps the award")
    initial_mw: Amount | None = Field(default=None, description="The award before the first interval; blank is 0")
    mileage_multiplier: Multiplier | None = Field(
        default=None, description="Maximum mileage per MW of regulation; blank is 1"
    )


class RampRates(Table):
    """Ramp rates that depend on output."""

    table = "caiso_ramp_rates"
    key = ("resource",)
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="A generator")
    up_to_mw: Number = Field(description="Upper end of the output range; the last range has no end")
    up_mw_per_min: Rate = Field(description="Ramp-up rate in the range")
    down_mw_per_min: Rate = Field(description="Ramp-down rate in the range")


class RampSharing(Table):
    """The shared ramping coefficients of 3.11, by interval."""

    table = "caiso_ramp_sharing"
    key = ("product", "interval")

    product: Annotated[str, Refers("product")] = Field(description="An ancillary service, or flexible ramp")
    interval: int | None = Field(default=None, description="Blank is every interval")
    share: Share = Field(description="Ramp reserved per MW of award; replaces the setting")


class ForecastErrors(Table):
    """Historical forecast errors, one observation a row."""

    table = "caiso_forecast_errors"
    key = ("region",)
    repeats = True

    region: Annotated[str, Refers("region")] = Field(default="system", description="The region of the forecast")
    hour: Annotated[int, Field(ge=0, le=23)] | None = Field(
        default=None, description="Hour of the day; blank serves the hours with no rows"
    )
    error_mw: Number = Field(description="The 15-minute market's forecast less the day-ahead physical supply")


class Regions(Table):
    """Regional deliverability: N-1 simultaneous export and import limits."""

    table = "caiso_regions"
    key = ("region", "interval")

    region: Annotated[str, Refers("region")] = Field(description="A region below the system")
    interval: int | None = Field(default=None, description="Blank is every interval")
    export_limit_mw: Limit | None = Field(default=None, description="Export limit (NEL)")
    import_limit_mw: Limit | None = Field(default=None, description="Import limit (NIL)")
    loss_share: Share | None = Field(default=None, description="Losses as a fraction of fixed demand; blank is 0")
    flex_up_mw: Amount | None = Field(default=None, description="Regional flexible ramp up requirement (FRUR)")
    flex_down_mw: Amount | None = Field(default=None, description="Regional flexible ramp down requirement (FRDR)")


class Interties(Table):
    """Intertie transmission corridors and scheduling limits."""

    table = "caiso_interties"
    key = ("intertie", "interval")

    intertie: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    import_limit_mw: Limit | None = Field(default=None, description="Import limit (UFL)")
    export_limit_mw: Limit | None = Field(default=None, description="Export limit (LFL), as a positive number")


class IntertieMembers(Table):
    """The imports and exports that each intertie limit covers."""

    table = "caiso_intertie_members"
    key = ("intertie", "resource")

    intertie: Annotated[str, Refers("intertie")] = Field(description="The intertie")
    resource: Annotated[str, Refers("resource")] = Field(description="An import or an export")


class CorrectiveContingencies(Table):
    """Corrective contingencies: branch outages after which resources have time to redispatch."""

    table = "caiso_corrective_contingencies"
    key = ("corrective",)
    repeats = True

    corrective: str = Field(description="Name; rows with one name are simultaneous outages")
    branch: Annotated[str, Refers("branch")] = Field(description="The outaged branch")


class GasAreas(Table):
    """Limits on gas burn."""

    table = "caiso_gas_areas"
    key = ("gas_area", "interval")

    gas_area: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    daily_limit_mmcf: Amount | None = Field(default=None, description="Gas burn limit for a trading day")
    share: Share | None = Field(
        default=None, description="The interval's share of the daily limit; blank follows demand"
    )
    scheduled_mmcf: Amount | None = Field(default=None, description="Adds to the interval's allowance")


class OnlineGroups(Table):
    """Minimum online commitment."""

    table = "caiso_online_groups"
    key = ("online_group", "interval")

    online_group: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    mw: Amount = Field(description="Minimum effective capacity online")


class OnlineMembers(Table):
    """The units in each minimum online commitment group."""

    table = "caiso_online_members"
    key = ("online_group", "resource")

    online_group: Annotated[str, Refers("online_group")] = Field(description="The group")
    resource: Annotated[str, Refers("resource")] = Field(description="A member")
    effectiveness: Amount = Field(default=1.0, description="Effectiveness factor on the unit's `max_mw`")


class Plants(Table):
    """Multi-stage generators."""

    table = "caiso_plants"
    key = ("plant",)

    plant: str = Field(description="Name")
    min_up_h: Amount | None = Field(default=None, description="Minimum up time, over all configurations")
    min_down_h: Amount | None = Field(default=None, description="Minimum down time")
    initial_status_h: Number | None = Field(
        default=None,
        description="Hours online before the horizon, negative if offline; blank follows the configurations",
    )
    initial_free_h: Amount | None = Field(
        default=None, description="Hours since the plant's last award, before which no transition began; blank is long"
    )


class Transitions(Table):
    """The transition matrix: every allowed transition, start-ups and shutdowns included."""

    table = "caiso_transitions"
    key = ("plant",)
    repeats = True

    plant: Annotated[str, Refers("plant")] = Field(description="The plant")
    from_configuration: Annotated[str | None, Refers("resource")] = Field(default=None, description="Blank is offline")
    to_configuration: Annotated[str | None, Refers("resource")] = Field(default=None, description="Blank is offline")
    cost: Amount | None = Field(default=None, description="Cost per transition; blank is 0")
    minutes: Amount | None = Field(default=None, description="Transition time; blank is 0")
    most_per_day: Annotated[int, Field(ge=0)] | None = Field(
        default=None, description="Maximum number in a trading day; blank is no limit"
    )
    proxy_cost: Amount | None = Field(default=None, description="Proxy cost that caps a mitigated transition cost")


class DefaultBids(Table):
    """Default energy bids."""

    table = "caiso_default_bids"
    key = ("resource", "interval")
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="A generator")
    interval: int | None = Field(default=None, description="Rows for one interval replace the whole curve there")
    up_to_mw: Amount = Field(description="Upper end of the block; the last block has no end")
    price: Number = Field(description="Non-decreasing from block to block")


class Mitigation(Table):
    """The resources flagged for mitigation. The trial run writes this table for the mitigated run."""

    table = "caiso_mitigation"
    key = ("resource", "interval")

    resource: Annotated[str, Refers("resource")] = Field(description="The flagged resource")
    interval: int | None = Field(default=None, description="Blank is every interval")
    competitive_lmp: Number = Field(description="LMP less the congestion from non-competitive constraints")


class Relaxations(Table):
    """The relaxed constraints. The scheduling run writes this table for the pricing run."""

    table = "caiso_relaxations"

    constraint: str = Field(description="As in `constraints.csv`")
    element: str = Field(description="The row's labels, joined by slashes")
    interval: int = Field(description="The interval of the relaxation")
    mw: Amount = Field(description="The size of the relaxation")


TABLES = (
    Resources,
    Availability,
    Demand,
    Buses,
    Branches,
    Services,
    RampRates,
    RampSharing,
    ForecastErrors,
    Regions,
    Interties,
    IntertieMembers,
    CorrectiveContingencies,
    GasAreas,
    OnlineGroups,
    OnlineMembers,
    Plants,
    Transitions,
    DefaultBids,
    Mitigation,
    Relaxations,
)
