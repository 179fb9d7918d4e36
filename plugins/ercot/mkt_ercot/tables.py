"""The columns and tables that the pack adds to a case."""

from typing import Annotated, Literal

from pydantic import Field

from mkt.plugin import Amount, Number, Refers, Table


class Resources(Table):
    table = "resources"

    offer_from_mw: Amount | None = Field(default=None, description="Where a partial offer curve starts")
    reliability_commitment: bool | None = Field(default=None, description="It was committed for reliability")
    mitigated_offer_cap: Number | None = Field(default=None, description="Blank: never mitigated")
    mitigated_offer_floor: Number | None = Field(default=None, description="Blank: no floor")
    subject_to_mitigation: bool | None = Field(default=None, description="Replaces the outcome of the competitive test")


class Availability(Table):
    table = "availability"

    output_schedule_mw: Amount | None = Field(default=None, description="A proxy curve holds it here")
    hdl_mw: Number | None = Field(default=None, description="A high dispatch limit from telemetry or an operator")
    ldl_mw: Number | None = Field(default=None, description="A low dispatch limit from telemetry or an operator")
    sequence: Literal["starting", "stopping"] | None = Field(default=None, description="It moves at its full ramp")
    mitigated_offer_cap: Number | None = Field(default=None, description="Replaces the resource's own")


class Requirements(Table):
    table = "requirements"

    self_arranged_mw: Amount | None = Field(default=None, description="The part that the day-ahead market need not buy")


class Caps(Table):
    """Caps for named constraints. Where several rows fit, the most specific wins."""

    table = "ercot_caps"
    key = ("element",)
    repeats = True

    element: str = Field(description="A branch or an interface")
    contingency: str | None = Field(default=None, description="`base` for the base case; blank is that and every other")
    direction: Literal["forward", "reverse"] | None = Field(default=None, description="From `from_bus`; blank is both")
    cap: Amount | None = Field(default=None, description="Replaces the generic cap")
    competitive: bool | None = Field(default=None, description="Replaces the outcome of the competitive test")


class Responsibilities(Table):
    """Services that a resource must hold in real time, before co-optimisation."""

    table = "ercot_responsibilities"
    key = ("product", "resource", "interval")

    product: Annotated[str, Refers("product")] = Field(description="The service")
    resource: Annotated[str, Refers("resource")] = Field(description="Who holds it")
    interval: int | None = Field(default=None, description="Blank is every interval")
    mw: Amount = Field(description="Kept out of the dispatch")


class Hubs(Table):
    """A hub's price is the plain mean of its buses'."""

    table = "ercot_hubs"
    key = ("hub", "bus")

    hub: str = Field(description="Name; not that of a bus or zone")
    bus: Annotated[str, Refers("bus")] = Field(description="A member")


class Obligations(Table):
    """Point-to-point obligations in the day-ahead market."""

    table = "ercot_obligations"
    key = ("obligation", "interval")

    obligation: str = Field(description="Name")
    interval: int | None = Field(default=None, description="Blank is every interval")
    side: Literal["bid", "offer"] = Field(default="bid", description="An offer sells a congestion revenue right")
    source: str = Field(description="A bus, hub or zone")
    sink: str = Field(description="A bus, hub or zone")
    mw: Amount = Field(description="It may clear in part")
    price: Number = Field(description="For the sink's price less the source's")


class Statuses(Table):
    """Made by the commitment that precedes real-time dispatch."""

    table = "ercot_statuses"
    key = ("resource", "interval")

    resource: Annotated[str, Refers("resource")] = Field(description="A unit whose status the case left open")
    interval: int = Field(description="When")
    status: bool = Field(description="On or off")


class Reference(Table):
    """Made by the first step of real-time dispatch."""

    table = "ercot_reference"
    key = ("resource", "interval")

    resource: Annotated[str, Refers("resource")] = Field(description="A resource with a mitigated offer cap or floor")
    interval: int = Field(description="When")
    reference_lmp: Number = Field(description="The price at its bus with only competitive constraints")
    mitigated: bool = Field(description="Whether its offer is capped")


class ServiceCuts(Table):
    """Made by the day-ahead market's first run."""

    table = "ercot_service_cuts"
    key = ("product", "region", "interval")

    product: Annotated[str, Refers("product")] = Field(description="The service")
    region: Annotated[str, Refers("region")] = Field(description="Where it is required")
    interval: int = Field(description="When")
    mw: Amount = Field(description="What could not be bought, and was taken off the requirement")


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
