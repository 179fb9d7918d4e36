"""The columns and tables that the pack adds to a case."""

from typing import Annotated, Literal

from pydantic import Field

from mkt.plugin import Amount, Number, Refers, Table


class Resources(Table):
    table = "resources"

    offer_from_mw: Amount | None = Field(default=None, description="Where a partial offer curve starts")
    reliability_commitment: bool | None = Field(
        default=None, description="Whether it was committed for reliability (RUC)"
    )
    mitigated_offer_cap: Number | None = Field(
        default=None, description="Mitigated offer cap (MOC); blank is never mitigated"
    )
    mitigated_offer_floor: Number | None = Field(default=None, description="Mitigated offer floor; blank is none")
    subject_to_mitigation: bool | None = Field(
        default=None, description="Replaces the outcome of the constraint competitiveness test"
    )


class Availability(Table):
    table = "availability"

    output_schedule_mw: Amount | None = Field(
        default=None, description="Output schedule, around which a proxy offer curve is built"
    )
    hdl_mw: Number | None = Field(default=None, description="A high dispatch limit from telemetry or an operator")
    ldl_mw: Number | None = Field(default=None, description="A low dispatch limit from telemetry or an operator")
    sequence: Literal["starting", "stopping"] | None = Field(
        default=None, description="A unit in its start-up or shut-down sequence moves at its full ramp rate"
    )
    mitigated_offer_cap: Number | None = Field(default=None, description="Replaces `resources.mitigated_offer_cap`")


class Requirements(Table):
    table = "requirements"

    self_arranged_mw: Amount | None = Field(
        default=None, description="The self-arranged part, which the day-ahead market does not buy"
    )


class Caps(Table):
    """Shadow price caps of named constraints. Where several rows match, the most specific wins."""

    table = "ercot_caps"
    key = ("element",)
    repeats = True

    element: str = Field(description="A branch or an interface")
    contingency: str | None = Field(
        default=None, description="`base` for the base case; blank is the base case and every contingency"
    )
    direction: Literal["forward", "reverse"] | None = Field(
        default=None, description="`forward` is from `from_bus`; blank is both"
    )
    cap: Amount | None = Field(default=None, description="Replaces the generic shadow price cap")
    competitive: bool | None = Field(
        default=None, description="Replaces the outcome of the constraint competitiveness test"
    )


class Responsibilities(Table):
    """Ancillary service responsibilities in real time, in the versions without co-optimisation."""

    table = "ercot_responsibilities"
    key = ("product", "resource", "interval")

    product: Annotated[str, Refers("product")] = Field(description="The ancillary service")
    resource: Annotated[str, Refers("resource")] = Field(description="The resource that provides it")
    interval: int | None = Field(default=None, description="Blank is every interval")
    mw: Amount = Field(description="Capacity that SCED may not dispatch")


class Hubs(Table):
    """A hub's price is the simple average of its buses' LMPs."""

    table = "ercot_hubs"
    key = ("hub", "bus")

    hub: str = Field(description="Name; not that of a bus or zone")
    bus: Annotated[str, Refers("bus")] = Field(description="A bus of the hub")


class Obligations(Table):
    """Point-to-point (PTP) obligations in the day-ahead market."""

    table = "ercot_obligations"
    key = ("obligation", "interval")

    obligation: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    side: Literal["bid", "offer"] = Field(default="bid", description="An offer sells a congestion revenue right")
    source: str = Field(description="A bus, hub or zone")
    sink: str = Field(description="A bus, hub or zone")
    mw: Amount = Field(description="Maximum MW; it may clear in part")
    price: Number = Field(description="Bid or offer for the spread: sink price less source price")


class Statuses(Table):
    """Written by the unit commitment that precedes SCED."""

    table = "ercot_statuses"
    key = ("resource", "interval")

    resource: Annotated[str, Refers("resource")] = Field(description="A unit whose status the case left open")
    interval: int = Field(description="The interval")
    status: bool = Field(description="On or off")


class Reference(Table):
    """Written by step 1 of SCED."""

    table = "ercot_reference"
    key = ("resource", "interval")

    resource: Annotated[str, Refers("resource")] = Field(description="A resource with a mitigated offer cap or floor")
    interval: int = Field(description="The interval")
    reference_lmp: Number = Field(description="The LMP at the resource's bus with only competitive constraints")
    mitigated: bool = Field(description="Whether its offer is capped")


class ServiceCuts(Table):
    """Written by the day-ahead market's first run."""

    table = "ercot_service_cuts"
    key = ("product", "region", "interval")

    product: Annotated[str, Refers("product")] = Field(description="The ancillary service")
    region: Annotated[str, Refers("region")] = Field(description="Where it is required")
    interval: int = Field(description="The interval")
    mw: Amount = Field(description="The MW that could not be bought, and was taken off the requirement")


TABLES = (
    Resources,
    Availability,
    Requirements,
    Caps,
    Responsibilities,
    Hubs,
    Obligations,
    Statuses,
    Reference,
    ServiceCuts,
)
