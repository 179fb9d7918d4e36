"""The tables of a case. The manual's reference is written from these descriptions."""

from typing import Annotated, Literal

from pydantic import Field

from mkt.case.schema import Amount, Limit, Number, Refers, Table

SYSTEM = "system"
ENERGY = "energy"
CHARGE = "charge"
WITHDRAWING = ("load", "export", "virtual_demand")

Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, lt=1)]
Kind = Literal["generator", "storage", "load", "import", "export", "virtual_supply", "virtual_demand"]


class Buses(Table):
    table = "buses"
    key = ("bus",)

    bus: str = Field(description="Name")
    zone: str | None = Field(None, description="Zone; each zone is a region")
    kv: Amount | None = Field(None, description="Nominal voltage")
    voltage_pu: Annotated[float, Field(gt=0.5, lt=1.5)] | None = Field(
        None, description="For AC losses: the voltage that generators hold here"
    )
    shunt_mvar: Number | None = Field(None, description="For AC losses: what shunts inject at 1 per unit")


class Branches(Table):
    table = "branches"
    key = ("branch",)

    branch: str = Field(description="Name")
    from_bus: Annotated[str, Refers("bus")] = Field(description="Flow is positive from this bus")
    to_bus: Annotated[str, Refers("bus")] = Field(description="The other end")
    reactance: Number = Field(description="Per unit on 100 MVA")
    resistance: Number | None = Field(None, description="Per unit on 100 MVA")
    charging: Number | None = Field(None, description="For AC losses: total line charging, per unit on 100 MVA")
    limit_mw: Limit | None = Field(None, description="Limit in either direction; blank is none")
    emergency_limit_mw: Limit | None = Field(None, description="Limit after a contingency; blank is `limit_mw`")
    tap: Annotated[Number, Field(gt=0)] = Field(1.0, description="Turns ratio at `from_bus`")
    shift_deg: Number = Field(0.0, description="Phase shift; positive lessens the flow from `from_bus`")
    min_angle_deg: Number | None = Field(None, description="Least angle of `from_bus` over `to_bus`")
    max_angle_deg: Number | None = Field(None, description="Greatest angle of `from_bus` over `to_bus`")
    in_service: bool = Field(True, description="A branch out of service carries nothing")
    penalty: Limit | None = Field(None, description="Replaces `penalty.branch` here; `inf` is hard")


class BranchAvailability(Table):
    table = "branch_availability"
    key = ("branch", "interval")

    branch: Annotated[str, Refers("branch")] = Field(description="Whose state changes")
    interval: int | None = Field(None, description="Blank is every interval")
    in_service: bool | None = Field(None, description="Replaces the branch's own, as do the next two")
    limit_mw: Limit | None = Field(None, description="Limit in either direction")
    emergency_limit_mw: Limit | None = Field(None, description="Limit after a contingency")


class DcLinks(Table):
    table = "dc_links"
    key = ("link",)

    link: str = Field(description="Name; not that of a branch")
    from_bus: Annotated[str, Refers("bus")] = Field(description="Flow is positive from this bus")
    to_bus: Annotated[str, Refers("bus")] = Field(description="The other end")
    max_mw: Number = Field(description="Greatest flow, measured at the end that sends")
    min_mw: Number | None = Field(None, description="Least flow; blank is `max_mw` the other way")
    efficiency: Efficiency = Field(1.0, description="Share of the flow that arrives")
    price: Amount = Field(0.0, description="For each MWh sent")


class Contingencies(Table):
    table = "contingencies"
    key = ("contingency",)
    repeats = True

    contingency: str = Field(description="Name; its rows are lost together")
    branch: Annotated[str | None, Refers("branch")] = Field(None, description="A branch that is lost")
    resource: Annotated[str | None, Refers("resource")] = Field(None, description="A resource that is lost")


class Interfaces(Table):
    table = "interfaces"
    key = ("interface", "interval")

    interface: str = Field(description="Name")
    interval: int | None = Field(None, description="Blank is every interval")
    min_mw: Number | None = Field(None, description="Least weighted sum; blank is none")
    max_mw: Number | None = Field(None, description="Greatest weighted sum; blank is none")


class InterfaceTerms(Table):
    table = "interface_terms"
    key = ("interface",)
    repeats = True

    interface: Annotated[str, Refers("interface")] = Field(description="The sum that this term is in")
    branch: Annotated[str | None, Refers("branch")] = Field(None, description="The term is this branch's flow,")
    link: Annotated[str | None, Refers("link")] = Field(None, description="or this DC link's flow,")
    resource: Annotated[str | None, Refers("resource")] = Field(None, description="or this resource's injection,")
    bus: Annotated[str | None, Refers("bus")] = Field(
        None, description="or the net injection at this bus, without losses and DC links"
    )
    weight: Number = Field(1.0, description="Multiplies the term")


class Resources(Table):
    table = "resources"
    key = ("resource",)

    resource: str = Field(description="Name")
    bus: Annotated[str | None, Refers("bus")] = Field(None, description="May be blank when there is one bus")
    kind: Kind = Field("generator", description="Withdrawing kinds state positive MW and the price they will pay")
    owner: str | None = Field(None, description="A label")
    fuel: str | None = Field(None, description="A label")
    min_mw: Number = Field(0.0, description="Least output while on; negative only with `must_run`")
    max_mw: Number | None = Field(None, description="Capacity; blank is the end of the energy offer")
    must_run: bool = Field(False, description="Never switched off")
    startup_cost: Amount | None = Field(None, description="For each start")
    shutdown_cost: Amount | None = Field(None, description="For each stop")
    min_load_cost: Number | None = Field(None, description="Per hour on; replaces the offer below `min_mw`")
    min_up_h: Amount | None = Field(None, description="Least time on after a start")
    min_down_h: Amount | None = Field(None, description="Least time off after a stop")
    ramp_up_mw_per_min: Limit | None = Field(None, description="Blank is no limit")
    ramp_down_mw_per_min: Limit | None = Field(None, description="Blank is no limit")
    startup_mw: Limit | None = Field(None, description="Cap in the first interval on; blank is `min_mw` plus a ramp")
    shutdown_mw: Limit | None = Field(None, description="Cap in the last interval on; blank is `min_mw` plus a ramp")
    initial_mw: Number | None = Field(None, description="Output before the first interval")
    initial_status_h: Number | None = Field(None, description="Hours on before the first interval; negative: hours off")

    start_minutes: Amount | None = Field(None, description="Time from off to `min_mw`; blank gives no offline reserve")
    participation: Amount | None = Field(None, description="Weight in picking up a lost resource; blank is `max_mw`")
    max_charge_mw: Amount | None = Field(None, description="Storage: blank is `max_mw`, which limits discharging")
    min_charge_mw: Amount | None = Field(None, description="Storage: least MW while charging")
    min_discharge_mw: Amount | None = Field(None, description="Storage: least MW while discharging")
    energy_mwh: Amount | None = Field(None, description="Storage: highest level; required")
    min_mwh: Amount | None = Field(None, description="Storage: lowest level; blank is 0")
    initial_mwh: Amount | None = Field(
        None, description="Storage: level at the start; blank is the lowest, or free if `cyclic`"
    )
    final_min_mwh: Amount | None = Field(None, description="Storage: lowest level at the end")
    final_max_mwh: Amount | None = Field(None, description="Storage: highest level at the end")
    cyclic: bool | None = Field(None, description="Storage: it ends at the level at which it starts")
    charge_efficiency: Efficiency | None = Field(None, description="Storage: MWh stored for each taken; blank is 1")
    discharge_efficiency: Efficiency | None = Field(None, description="Storage: MWh given for each drawn; blank is 1")
    self_discharge_per_h: Share | None = Field(None, description="Storage: share of the level lost in an hour")


class EnergyLimits(Table):
    table = "energy_limits"
    key = ("resource",)
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="Whose energy is limited, in its own direction")
    first: Annotated[int, Field(ge=1)] | None = Field(
        None, description="Number of the window's first interval; blank is 1"
    )
    last: Annotated[int, Field(ge=1)] | None = Field(None, description="Number of its last; blank is the horizon's")
    min_mwh: Number | None = Field(None, description="Least energy over the window")
    max_mwh: Number | None = Field(None, description="Most energy over the window")


class StartupCosts(Table):
    table = "startup_costs"
    key = ("resource", "offline_h")

    resource: Annotated[str, Refers("resource")] = Field(description="Its rows stand in place of a `startup_cost`")
    offline_h: Amount = Field(description="Hours off from which this cost applies; the first also covers less")
    cost: Amount = Field(description="For each start; never less than after a shorter time")


class Offers(Table):
    table = "offers"
    key = ("resource", "product", "interval")
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="Who offers")
    product: Annotated[str, Refers("offered")] = Field(
        ENERGY, description="`energy`, a product, or `charge`: storage's bid"
    )
    interval: int | None = Field(None, description="Rows for one interval replace the whole curve there")
    up_to_mw: Number = Field(description="End of the block, counted from 0 MW")
    price: Number = Field(description="Price of the block, or of its end if it is sloped")
    start_price: Number | None = Field(None, description="Price at the start of a sloped block")


class Demand(Table):
    table = "demand"
    key = ("bus", "interval")
    wide = ("bus", "mw")

    bus: Annotated[str | None, Refers("bus")] = Field(None, description="May be blank when there is one bus")
    interval: int | None = Field(None, description="Blank is every interval")
    mw: Number = Field(description="Fixed demand; negative is a fixed injection")
    mvar: Number | None = Field(None, description="For AC losses: reactive demand")


class Availability(Table):
    table = "availability"
    key = ("resource", "interval")
    wide = ("resource", "max_mw")

    resource: Annotated[str, Refers("resource")] = Field(description="Whose limits change")
    interval: int | None = Field(None, description="Blank is every interval")
    min_mw: Number | None = Field(None, description="Replaces the resource's `min_mw`")
    max_mw: Number | None = Field(None, description="Replaces the resource's `max_mw`")
    status: bool | None = Field(None, description="Fixes it on (1) or off (0), whatever `must_run` says")
    may_start: bool | None = Field(
        None, description="It is fixed off, yet could be started, so it gives offline reserve"
    )
    output_cap_mw: Amount | None = Field(None, description="Caps a supplier's energy, and leaves products its capacity")
    inflow_mw: Amount | None = Field(None, description="Storage: what flows into the store, and may be spilled")
    min_load_cost: Number | None = Field(None, description="Replaces the resource's own, as do all that follow")
    max_charge_mw: Amount | None = Field(None, description="Storage")
    min_charge_mw: Amount | None = Field(None, description="Storage")
    min_discharge_mw: Amount | None = Field(None, description="Storage")
    energy_mwh: Amount | None = Field(None, description="Storage")
    min_mwh: Amount | None = Field(None, description="Storage")
    charge_efficiency: Efficiency | None = Field(None, description="Storage")
    discharge_efficiency: Efficiency | None = Field(None, description="Storage")
    self_discharge_per_h: Share | None = Field(None, description="Storage")


class Products(Table):
    table = "products"
    key = ("product",)

    product: str = Field(description="Name; a row for a built-in product replaces it")
    direction: Literal["up", "down"] | None = Field(None, description="May be blank for a built-in product")
    minutes: Amount | None = Field(None, description="Time to deliver: awards are limited to that much ramp")
    counts_toward: Annotated[str | None, Refers("product")] = Field(None, description="A lesser product that it meets")
    ramp_share: Amount = Field(0.0, description="Share of an award that counts against the ramp between intervals")
    offline: bool | None = Field(None, description="Whether a unit that is off may give it; blank: only `non_spin`")
    sustain_minutes: Amount | None = Field(None, description="How long storage must keep it up; blank is 60")


class Regions(Table):
    table = "regions"
    key = ("region",)
    repeats = True

    region: str = Field(description="Name; its rows list its members")
    zone: Annotated[str | None, Refers("zone")] = Field(None, description="A member zone")
    bus: Annotated[str | None, Refers("bus")] = Field(None, description="A member bus")


class Requirements(Table):
    table = "requirements"
    key = ("product", "region", "interval")

    product: Annotated[str, Refers("product")] = Field(description="What is required")
    region: Annotated[str, Refers("region")] = Field(SYSTEM, description="`system`, a zone or a region")
    interval: int | None = Field(None, description="Blank is every interval")
    mw: Amount = Field(description="Adds to that of each product that counts toward this one in the same region")
    penalty: Limit | None = Field(None, description="Replaces `penalty.reserve` here; `inf` is hard")


class DemandCurves(Table):
    table = "demand_curves"
    key = ("product", "region", "interval")
    repeats = True

    product: Annotated[str, Refers("product")] = Field(description="What is bought, on top of any requirement")
    region: Annotated[str, Refers("region")] = Field(SYSTEM, description="`system`, a zone or a region")
    interval: int | None = Field(None, description="Rows for one interval replace the whole curve there")
    up_to_mw: Amount = Field(description="End of the block, counted from 0 MW")
    price: Amount = Field(description="What the block is worth, or its end if it is sloped; it must not rise")
    start_price: Amount | None = Field(None, description="Price at the start of a sloped block")


CORE_TABLES: tuple[type[Table], ...] = (
    Buses,
    Branches,
    BranchAvailability,
    DcLinks,
    Contingencies,
    Interfaces,
    InterfaceTerms,
    Resources,
    EnergyLimits,
    StartupCosts,
    Offers,
    Demand,
    Availability,
    Products,
    Regions,
    Requirements,
    DemandCurves,
)

# Direction and minutes to deliver.
BUILT_IN_PRODUCTS = {
    "reg_up": ("up", 5.0),
    "reg_down": ("down", 5.0),
    "spin": ("up", 10.0),
    "non_spin": ("up", 10.0),
    "flex_up": ("up", 15.0),
    "flex_down": ("down", 15.0),
}
