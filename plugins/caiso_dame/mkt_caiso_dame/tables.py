"""The columns and tables that the pack adds to a case."""

from typing import Annotated

from pydantic import Field

from mkt.plugin import Amount, Limit, Number, Refers, Table
from mkt_caiso_dame.settings import Multiplier, Share

Rate = Annotated[float, Field(ge=1e-6, le=1e9)]


class _Limits(Table):
    economic_min_mw: Number | None = Field(default=None, description="LEL: a self-schedule, which holds while it is on")
    capacity_limit_mw: Amount | None = Field(default=None, description="CL; blank is `max_mw`")
    regulation_min_mw: Number | None = Field(default=None, description="LRL; blank is `min_mw`")
    regulation_max_mw: Number | None = Field(default=None, description="URL; blank is `max_mw`")


class Resources(_Limits):
    table = "resources"

    hourly: bool | None = Field(default=None, description="One energy schedule for each hour, and no flexible ramp")
    daily_min_mwh: Amount | None = Field(default=None, description="Least energy in a trading day")
    daily_max_mwh: Amount | None = Field(default=None, description="Most energy in a trading day")
    plant: Annotated[str | None, Refers("plant")] = Field(
        default=None, description="It is a configuration of this plant"
    )
    gas_area: Annotated[str | None, Refers("gas_area")] = Field(default=None, description="Where its gas comes from")
    gas_mmcf_per_mwh: Amount | None = Field(default=None, description="What it burns")
    corrective_price: Amount | None = Field(default=None, description="Its bid for corrective capacity; blank is 0")
    variable_cost: Number | None = Field(default=None, description="With the adder, a flat default energy bid")
    proxy_startup_cost: Amount | None = Field(
        default=None, description="What its start-up bid is mitigated by, if at all"
    )
    proxy_min_load_cost: Amount | None = Field(default=None, description="What its minimum load bid is mitigated by")
    net_buyer: bool | None = Field(default=None, description="Its owner is never pivotal")
    residual_price: Amount | None = Field(default=None, description="Its bid for residual capacity; blank is 0")


class Availability(_Limits):
    table = "availability"


class Demand(Table):
    table = "demand"

    forecast_mw: Number | None = Field(default=None, description="What residual commitment must meet; blank is `mw`")


class Buses(Table):
    table = "buses"

    fallback_limit_mw: Limit | None = Field(
        default=None, description="On the net injection, where there is no AC power flow"
    )


class Branches(Table):
    table = "branches"

    corrective_limit_mw: Limit | None = Field(
        default=None, description="After the corrective moves; blank is `limit_mw`"
    )


class Services(Table):
    """What is known of a resource beyond its offer of a product."""

    table = "caiso_services"
    key = ("resource", "product")

    resource: Annotated[str, Refers("resource")] = Field(description="Who gives it")
    product: Annotated[str, Refers("product")] = Field(description="What it gives")
    certified_mw: Limit | None = Field(default=None, description="Caps the award")
    initial_mw: Amount | None = Field(default=None, description="The award before the first interval; blank is 0")
    mileage_multiplier: Multiplier | None = Field(default=None, description="For regulation; blank is 1")


class RampRates(Table):
    """Ramp rates that depend on output."""

    table = "caiso_ramp_rates"
    key = ("resource",)
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="A generator")
    up_to_mw: Number = Field(description="End of the range; the last runs on")
    up_mw_per_min: Rate = Field(description="Upward rate in the range")
    down_mw_per_min: Rate = Field(description="Downward rate in the range")


class RampSharing(Table):
    """The coefficients of 3.11, by interval."""

    table = "caiso_ramp_sharing"
    key = ("product", "interval")

    product: Annotated[str, Refers("product")] = Field(description="A reserve, or flexible ramp")
    interval: int | None = Field(default=None, description="Blank is every interval")
    share: Share = Field(description="Replaces the setting")


class ForecastErrors(Table):
    """A history of errors, one a row."""

    table = "caiso_forecast_errors"
    key = ("region",)
    repeats = True

    region: Annotated[str, Refers("region")] = Field(default="system", description="Whose error it is")
    hour: Annotated[int, Field(ge=0, le=23)] | None = Field(
        default=None, description="Blank serves the hours with no rows"
    )
    error_mw: Number = Field(description="The 15-minute market's forecast less the day-ahead physical supply")


class Regions(Table):
    """Limits on what a region delivers or takes."""

    table = "caiso_regions"
    key = ("region", "interval")

    region: Annotated[str, Refers("region")] = Field(description="A region below the system")
    interval: int | None = Field(default=None, description="Blank is every interval")
    export_limit_mw: Limit | None = Field(default=None, description="NEL: on its net export")
    import_limit_mw: Limit | None = Field(default=None, description="NIL: on its net import")
    loss_share: Share | None = Field(default=None, description="Its losses over its fixed demand; blank is 0")
    flex_up_mw: Amount | None = Field(default=None, description="Its own need of flexible ramp up")
    flex_down_mw: Amount | None = Field(default=None, description="The same, downward")


class Interties(Table):
    """Intertie transmission corridors and scheduling limits."""

    table = "caiso_interties"
    key = ("intertie", "interval")

    intertie: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    import_limit_mw: Limit | None = Field(default=None, description="UFL: toward the market")
    export_limit_mw: Limit | None = Field(default=None, description="LFL, as a positive number")


class IntertieMembers(Table):
    """The resources that each limit binds."""

    table = "caiso_intertie_members"
    key = ("intertie", "resource")

    intertie: Annotated[str, Refers("intertie")] = Field(description="The limit")
    resource: Annotated[str, Refers("resource")] = Field(description="An import or an export")


class CorrectiveContingencies(Table):
    """Contingencies after which resources have time to move."""

    table = "caiso_corrective_contingencies"
    key = ("corrective",)
    repeats = True

    corrective: str = Field(description="Name; its rows are lost together")
    branch: Annotated[str, Refers("branch")] = Field(description="A branch that is lost")


class GasAreas(Table):
    """Limits on gas burn."""

    table = "caiso_gas_areas"
    key = ("gas_area", "interval")

    gas_area: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    daily_limit_mmcf: Amount | None = Field(default=None, description="For a whole day")
    share: Share | None = Field(default=None, description="The interval's part of it; blank follows demand")
    scheduled_mmcf: Amount | None = Field(default=None, description="Adds to the interval's allowance")


class OnlineGroups(Table):
    """Minimum online commitment."""

    table = "caiso_online_groups"
    key = ("online_group", "interval")

    online_group: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    mw: Amount = Field(description="The effective capacity that must be on")


class OnlineMembers(Table):
    """Who counts toward each group."""

    table = "caiso_online_members"
    key = ("online_group", "resource")

    online_group: Annotated[str, Refers("online_group")] = Field(description="The group")
    resource: Annotated[str, Refers("resource")] = Field(description="A member")
    effectiveness: Amount = Field(default=1.0, description="Multiplies its `max_mw`")


class Plants(Table):
    """Multi-stage generators."""

    table = "caiso_plants"
    key = ("plant",)

    plant: str = Field(description="Name")
    min_up_h: Amount | None = Field(default=None, description="Least time on, in whatever configurations")
    min_down_h: Amount | None = Field(default=None, description="Least time off")
    initial_status_h: Number | None = Field(default=None, description="Blank follows its configurations")
    initial_free_h: Amount | None = Field(
        default=None, description="Hours since it last held an award: no transition began before. Blank is long"
    )


class Transitions(Table):
    """The transitions that are allowed, starts and stops included."""

    table = "caiso_transitions"
    key = ("plant",)
    repeats = True

    plant: Annotated[str, Refers("plant")] = Field(description="Whose transition it is")
    from_configuration: Annotated[str | None, Refers("resource")] = Field(default=None, description="Blank is off")
    to_configuration: Annotated[str | None, Refers("resource")] = Field(default=None, description="Blank is off")
    cost: Amount | None = Field(default=None, description="For each time; blank is 0")
    minutes: Amount | None = Field(default=None, description="How long it takes; blank is 0")
    most_per_day: Annotated[int, Field(ge=0)] | None = Field(default=None, description="Blank is no limit")
    proxy_cost: Amount | None = Field(default=None, description="What the cost is mitigated by")


class DefaultBids(Table):
    """Default energy bids."""

    table = "caiso_default_bids"
    key = ("resource", "interval")
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="A generator")
    interval: int | None = Field(default=None, description="Rows for one interval replace the whole curve there")
    up_to_mw: Amount = Field(description="End of the block; the last runs on")
    price: Number = Field(description="It must not fall")


class Mitigation(Table):
    """Made by the trial run for the next."""

    table = "caiso_mitigation"
    key = ("resource", "interval")

    resource: Annotated[str, Refers("resource")] = Field(description="Who is flagged")
    interval: int | None = Field(default=None, description="Blank is every interval")
    competitive_lmp: Number = Field(description="Its price without the constraints that are not competitive")


class Relaxations(Table):
    """Made by the scheduling run for the pricing run."""

    table = "caiso_relaxations"

    constraint: str = Field(description="As in `constraints.csv`")
    element: str = Field(description="Its labels")
    interval: int = Field(description="When it was relaxed")
    mw: Amount = Field(description="By how much")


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
