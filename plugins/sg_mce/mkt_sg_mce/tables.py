"""The columns and tables that the pack adds to a case."""

from typing import Annotated

from pydantic import Field

from mkt.plugin import Amount, Limit, Number, Refers, Table
from mkt_sg_mce.settings import PointCount

Fraction = Annotated[float, Field(gt=0, le=1)]


class Resources(Table):
    table = "resources"

    risk_generator: bool | None = Field(
        default=None, description="Its trip sets a risk (D.17.1.1); blank is true for a generator"
    )
    secondary_risk: bool | None = Field(default=None, description="It would trip along with any risk generator")
    damping: bool | None = Field(default=None, description="A damping generator: its output falls with the frequency")
    prior_schedule_mw: Amount | None = Field(
        default=None, description="The schedule before the first period, toward which `initial_mw` is still moving"
    )
    low_load_mw: Amount | None = Field(default=None, description="LowLoad; below it there is no primary reserve")
    medium_load_mw: Amount | None = Field(default=None, description="MediumLoad; blank is a share of the standing max")
    high_load_mw: Amount | None = Field(default=None, description="HighLoad; blank is a share of the standing max")
    standing_max_mw: Amount | None = Field(default=None, description="StandingReserveGenerationMax")
    regulation_min_mw: Number | None = Field(default=None, description="RegulationMin; blank is `min_mw`")
    regulation_max_mw: Number | None = Field(default=None, description="RegulationMax; blank is `max_mw`")
    restricted: bool | None = Field(default=None, description="A load's bid is a restricted energy bid; blank is true")
    total_load_mw: Amount | None = Field(default=None, description="TotalLoad of a restricted bid; blank is its bid")
    load_zone: Annotated[str | None, Refers("load_zone")] = Field(default=None, description="A load's zone")


class Branches(Table):
    table = "branches"

    reverse_limit_mw: Limit | None = Field(
        default=None, description="The rating toward `from_bus`; blank is `limit_mw`"
    )
    fixed_loss_mw: Amount | None = Field(default=None, description="Loss at zero flow")
    loss_points: PointCount | None = Field(default=None, description="Replaces `sg_mce.lines.loss_points`")
    connects: Annotated[str | None, Refers("resource")] = Field(
        default=None, description="Makes it an artificial line of type 2, whose violations count as this facility's"
    )


class StandingData(Table):
    """The standing data of one facility's offer of a reserve class, or of regulation. A blank sets no limit."""

    table = "sg_standing"
    key = ("resource", "product")

    resource: Annotated[str, Refers("resource")] = Field(description="The facility")
    product: Annotated[str, Refers("product")] = Field(description="The reserve class or regulation")
    group: str | None = Field(default=None, description="Its reserve provider group; with none, it is fully effective")
    effectiveness: Annotated[float, Field(ge=0, le=1)] | None = Field(
        default=None, description="EstReserveEffectiveness; blank is the effectiveness of its group's first block"
    )
    reserve_proportion: Amount | None = Field(
        default=None, description="ReserveProportion; if blank, the unit need only be online"
    )
    generation_max_mw: Amount | None = Field(default=None, description="ReserveGenerationMax; blank is `max_mw`")
    low_load_reserve_mw: Amount | None = Field(default=None, description="LowLoadReserve. Give all three, or none")
    medium_load_reserve_mw: Amount | None = Field(default=None, description="MediumLoadReserve")
    high_load_reserve_mw: Amount | None = Field(default=None, description="HighLoadReserve")
    max_response_mw: Amount | None = Field(default=None, description="MaxResponse, of reserve or regulation")
    response_ratio: Amount | None = Field(
        default=None, description="Blank is the response period over the length of an interval; unverified"
    )
    combined_proportion: Amount | None = Field(default=None, description="ReserveProportionCombined")


class GroupBlocks(Table):
    """The effectiveness blocks of the reserve provider groups."""

    table = "sg_groups"
    key = ("group", "product")
    repeats = True

    group: str = Field(description="Name; both classes may use the same name")
    product: Annotated[str, Refers("product")] = Field(description="The product of its class")
    up_to_mw: Limit | None = Field(default=None, description="End of the block, counted from 0 MW; blank is unlimited")
    effectiveness: Fraction = Field(description="Effective MW per raw MW; it must not rise from block to block")


class Units(Table):
    """The units of multi-unit facilities. Each stands for an artificial line of type 1."""

    table = "sg_units"
    key = ("unit",)

    unit: str = Field(description="Name")
    resource: Annotated[str, Refers("resource")] = Field(
        description="Its facility, which then injects nothing at its own bus"
    )
    bus: Annotated[str, Refers("bus")] = Field(description="The bus at which it injects")
    proportion: Fraction = Field(description="Its share of the facility; the shares add up to 1")
    connected: bool = Field(default=True, description="A unit that is not connected has no output")
    max_mw: Limit | None = Field(default=None, description="The forward limit of its line")


class UnitRatios(Table):
    """Multi-unit constraints. A facility with none keeps its connected units in proportion."""

    table = "sg_unit_ratios"
    key = ("ratio",)
    repeats = True

    ratio: str = Field(description="Name; its rows' weighted flows add up to 0")
    unit: Annotated[str, Refers("unit")] = Field(description="A unit; all are of one facility")
    weight: Number = Field(description="Multiplies the unit's flow")


class LoadNodes(Table):
    """Restricted energy bids that withdraw at other buses than their own."""

    table = "sg_load_nodes"
    key = ("resource", "bus")

    resource: Annotated[str, Refers("resource")] = Field(description="The load")
    bus: Annotated[str, Refers("bus")] = Field(description="One of its nodes")
    proportion: Fraction = Field(description="The maximum share of its bid bought at this node; the shares add up to 1")


class LoadZones(Table):
    """Zonal limits on loads' reserve plus curtailment."""

    table = "sg_load_zones"
    key = ("load_zone",)

    load_zone: str = Field(description="Name")
    max_response_mw: Limit = Field(description="ZoneResponseMax")


class EarlierPrices(Table):
    """Prices before the horizon, for the temporary cap's moving average."""

    table = "sg_earlier_prices"

    periods_before: Annotated[int, Field(ge=1)] = Field(description="1 is the period just before the first")
    rusep: Number = Field(description="USEP without the temporary cap")


TABLES = (Resources, Branches, StandingData, GroupBlocks, Units, UnitRatios, LoadNodes, LoadZones, EarlierPrices)
