"""The schemas of the core input tables. The reference manual is generated from these descriptions."""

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
    """The buses (nodes) of the network."""

    table = "buses"
    key = ("bus",)

    bus: str = Field(description="Name of the bus")
    zone: str | None = Field(None, description="The bus's zone. Each zone is also a reserve region")
    kv: Amount | None = Field(None, description="Nominal voltage in kV")
    voltage_pu: Annotated[float, Field(gt=0.5, lt=1.5)] | None = Field(
        None, description="For AC losses: voltage set point, which makes this a PV bus"
    )
    shunt_mvar: Number | None = Field(None, description="For AC losses: shunt MVAr injected at 1 per unit voltage")


class Branches(Table):
    """AC transmission lines and transformers."""

    table = "branches"
    key = ("branch",)

    branch: str = Field(description="Name of the branch")
    from_bus: Annotated[str, Refers("bus")] = Field(description="Flow is positive from this bus")
    to_bus: Annotated[str, Refers("bus")] = Field(description="Flow is positive toward this bus")
    reactance: Number = Field(description="Series reactance, per unit on 100 MVA")
    resistance: Number | None = Field(None, description="For losses: series resistance, per unit on 100 MVA")
    charging: Number | None = Field(
        None, description="For AC losses: total line charging susceptance, per unit on 100 MVA"
    )
    limit_mw: Limit | None = Field(None, description="Normal rating, in either direction; blank is unlimited")
    emergency_limit_mw: Limit | None = Field(
        None, description="Emergency (post-contingency) rating; blank is `limit_mw`"
    )
    tap: Annotated[Number, Field(gt=0)] = Field(1.0, description="Off-nominal tap ratio at `from_bus`")
    shift_deg: Number = Field(0.0, description="Phase shift; a positive shift reduces the flow from `from_bus`")
    min_angle_deg: Number | None = Field(None, description="Minimum angle difference, `from_bus` minus `to_bus`")
    max_angle_deg: Number | None = Field(None, description="Maximum angle difference, `from_bus` minus `to_bus`")
    in_service: bool = Field(True, description="Whether the branch is in service")
    penalty: Limit | None = Field(
        None, description="Overrides `penalty.branch` for this branch; `inf` makes its limits hard"
    )


class BranchAvailability(Table):
    """Branch outages and ratings by interval."""

    table = "branch_availability"
    key = ("branch", "interval")

    branch: Annotated[str, Refers("branch")] = Field(description="The branch")
    interval: int | None = Field(None, description="Blank is every interval")
    in_service: bool | None = Field(None, description="Overrides `in_service` in `branches`")
    limit_mw: Limit | None = Field(None, description="Overrides the normal rating")
    emergency_limit_mw: Limit | None = Field(None, description="Overrides the emergency rating")


class DcLinks(Table):
    """HVDC links, whose flows the market schedules."""

    table = "dc_links"
    key = ("link",)

    link: str = Field(description="Name of the link, which must differ from every branch's")
    from_bus: Annotated[str, Refers("bus")] = Field(description="Flow is positive from this bus")
    to_bus: Annotated[str, Refers("bus")] = Field(description="Flow is positive toward this bus")
    max_mw: Number = Field(description="Maximum flow, measured at the sending end")
    min_mw: Number | None = Field(None, description="Minimum flow; blank is minus `max_mw`")
    efficiency: Efficiency = Field(1.0, description="MW received per MW sent")
    price: Amount = Field(0.0, description="Cost per MWh sent")


class Contingencies(Table):
    """The contingency list for N-1 and N-k security."""

    table = "contingencies"
    key = ("contingency",)
    repeats = True

    contingency: str = Field(description="Name of the contingency. Rows with the same name are outaged together")
    branch: Annotated[str | None, Refers("branch")] = Field(None, description="An outaged branch")
    resource: Annotated[str | None, Refers("resource")] = Field(None, description="An outaged resource")


class Interfaces(Table):
    """Interface, flowgate and nomogram limits, each on a weighted sum of the terms in `interface_terms`."""

    table = "interfaces"
    key = ("interface", "interval")

    interface: str = Field(description="Name of the interface")
    interval: int | None = Field(None, description="Blank is every interval")
    min_mw: Number | None = Field(None, description="Lower limit on the weighted sum; blank is unlimited")
    max_mw: Number | None = Field(None, description="Upper limit on the weighted sum; blank is unlimited")


class InterfaceTerms(Table):
    """The terms of each interface. A row names one branch, link, resource or bus."""

    table = "interface_terms"
    key = ("interface",)
    repeats = True

    interface: Annotated[str, Refers("interface")] = Field(description="The interface that the term belongs to")
    branch: Annotated[str | None, Refers("branch")] = Field(None, description="The term is this branch's flow")
    link: Annotated[str | None, Refers("link")] = Field(None, description="The term is this HVDC link's flow")
    resource: Annotated[str | None, Refers("resource")] = Field(
        None, description="The term is this resource's injection"
    )
    bus: Annotated[str | None, Refers("bus")] = Field(
        None, description="The term is the net injection at this bus, excluding losses and HVDC links"
    )
    weight: Number = Field(1.0, description="Coefficient of the term")


class Resources(Table):
    """Generators, storage, price-responsive loads, imports, exports and virtual bids."""

    table = "resources"
    key = ("resource",)

    resource: str = Field(description="Name of the resource")
    bus: Annotated[str | None, Refers("bus")] = Field(
        None, description="The resource's bus; may be blank if the case has one bus"
    )
    kind: Kind = Field(
        "generator",
        description="Type of resource. A `load`, `export` or `virtual_demand` gives positive MW and bid prices",
    )
    owner: str | None = Field(None, description="Market participant, as a label")
    fuel: str | None = Field(None, description="Fuel type, as a label")
    min_mw: Number = Field(0.0, description="Minimum output while on (Pmin); negative only with `must_run`")
    max_mw: Number | None = Field(None, description="Maximum output (Pmax); blank is the end of the energy offer")
    must_run: bool = Field(False, description="Whether the unit is always committed")
    startup_cost: Amount | None = Field(None, description="Start-up cost, per start")
    shutdown_cost: Amount | None = Field(None, description="Shut-down cost, per stop")
    min_load_cost: Number | None = Field(
        None,
        description="Minimum-load cost per hour on: the no-load cost plus the cost of energy up to `min_mw`. It "
        "replaces the offer below `min_mw`",
    )
    min_up_h: Amount | None = Field(None, description="Minimum up time")
    min_down_h: Amount | None = Field(None, description="Minimum down time")
    ramp_up_mw_per_min: Limit | None = Field(None, description="Ramp-up rate; blank is unlimited")
    ramp_down_mw_per_min: Limit | None = Field(None, description="Ramp-down rate; blank is unlimited")
    startup_mw: Limit | None = Field(
        None,
        description="Start-up limit: maximum output in the first interval on; blank is `min_mw` plus one interval's "
        "ramp",
    )
    shutdown_mw: Limit | None = Field(
        None,
        description="Shut-down limit: maximum output in the last interval on; blank is `min_mw` plus one interval's "
        "ramp",
    )
    initial_mw: Number | None = Field(None, description="Output before the first interval")
    initial_status_h: Number | None = Field(
        None, description="Hours on before the first interval, or negative hours off"
    )

    start_minutes: Amount | None = Field(
        None,
        description="Start-up time, from off to `min_mw`; if blank, the unit provides no offline (non-spinning) "
        "reserve",
    )
    participation: Amount | None = Field(
        None,
        description="Participation factor in replacing a resource lost in a contingency; blank is `max_mw` for a "
        "generator, otherwise 0",
    )
    max_charge_mw: Amount | None = Field(
        None, description="Storage: maximum charging power; blank is `max_mw`, the maximum discharging power"
    )
    min_charge_mw: Amount | None = Field(None, description="Storage: minimum power while charging")
    min_discharge_mw: Amount | None = Field(None, description="Storage: minimum power while discharging")
    energy_mwh: Amount | None = Field(None, description="Storage: maximum state of charge; required")
    min_mwh: Amount | None = Field(None, description="Storage: minimum state of charge; blank is 0")
    initial_mwh: Amount | None = Field(
        None, description="Storage: initial state of charge; blank is the minimum, or free if `cyclic`"
    )
    final_min_mwh: Amount | None = Field(None, description="Storage: minimum state of charge at the end of the horizon")
    final_max_mwh: Amount | None = Field(None, description="Storage: maximum state of charge at the end of the horizon")
    cyclic: bool | None = Field(None, description="Storage: whether the final state of charge equals the initial")
    charge_efficiency: Efficiency | None = Field(None, description="Storage: MWh stored per MWh withdrawn; blank is 1")
    discharge_efficiency: Efficiency | None = Field(
        None, description="Storage: MWh injected per MWh taken from storage; blank is 1"
    )
    self_discharge_per_h: Share | None = Field(
        None, description="Storage: standing loss, as a share of the state of charge per hour"
    )


class EnergyLimits(Table):
    """Limits on a resource's total energy over a range of intervals, such as a daily hydro or fuel limit."""

    table = "energy_limits"
    key = ("resource",)
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(
        description="The resource. A withdrawing resource's energy counts as positive"
    )
    first: Annotated[int, Field(ge=1)] | None = Field(
        None, description="Number of the first interval of the range; blank is 1"
    )
    last: Annotated[int, Field(ge=1)] | None = Field(
        None, description="Number of the last interval of the range; blank is the end of the horizon"
    )
    min_mwh: Number | None = Field(None, description="Minimum energy over the range")
    max_mwh: Number | None = Field(None, description="Maximum energy over the range")


class StartupCosts(Table):
    """Start-up costs that depend on the time offline, such as hot, warm and cold starts."""

    table = "startup_costs"
    key = ("resource", "offline_h")

    resource: Annotated[str, Refers("resource")] = Field(
        description="The generator, whose `startup_cost` must be blank"
    )
    offline_h: Amount = Field(
        description="Hours offline from which this cost applies; the first tier also covers shorter times"
    )
    cost: Amount = Field(description="Cost per start; must not decrease with `offline_h`")


class Offers(Table):
    """Offer and bid curves for energy and reserve products, with one row for each block."""

    table = "offers"
    key = ("resource", "product", "interval")
    repeats = True

    resource: Annotated[str, Refers("resource")] = Field(description="The resource that offers or bids")
    product: Annotated[str, Refers("offered")] = Field(
        ENERGY, description="`energy`, a reserve product, or `charge` for storage's bid to charge"
    )
    interval: int | None = Field(
        None, description="Blank is every interval; rows for one interval replace the whole curve in that interval"
    )
    up_to_mw: Number = Field(description="Cumulative MW at the end of the block, counted from 0 MW")
    price: Number = Field(description="Price of the block; for a sloped block, the price at its end")
    start_price: Number | None = Field(None, description="Price at the start of a sloped block")


class Demand(Table):
    """Fixed (price-inelastic) demand."""

    table = "demand"
    key = ("bus", "interval")
    wide = ("bus", "mw")

    bus: Annotated[str | None, Refers("bus")] = Field(None, description="The bus; may be blank if the case has one bus")
    interval: int | None = Field(None, description="Blank is every interval")
    mw: Number = Field(description="Fixed demand; negative is a fixed injection")
    mvar: Number | None = Field(None, description="For AC losses: reactive demand")


class Availability(Table):
    """Resource parameters by interval: forecasts, derates, outages and fixed commitments."""

    table = "availability"
    key = ("resource", "interval")
    wide = ("resource", "max_mw")

    resource: Annotated[str, Refers("resource")] = Field(description="The resource")
    interval: int | None = Field(None, description="Blank is every interval")
    min_mw: Number | None = Field(None, description="Overrides `min_mw` in `resources`")
    max_mw: Number | None = Field(None, description="Overrides `max_mw` in `resources`")
    status: bool | None = Field(None, description="Fixed commitment: on (1) or off (0). It overrides `must_run`")
    may_start: bool | None = Field(
        None, description="Whether a unit that is fixed off could still start, and so provides offline reserve"
    )
    output_cap_mw: Amount | None = Field(
        None, description="Cap on a supplier's energy only; the capacity above it can still provide reserve"
    )
    inflow_mw: Amount | None = Field(None, description="Storage: natural inflow, which may be spilled")
    min_load_cost: Number | None = Field(None, description="Overrides `min_load_cost` in `resources`")
    max_charge_mw: Amount | None = Field(None, description="Overrides `max_charge_mw` in `resources`")
    min_charge_mw: Amount | None = Field(None, description="Overrides `min_charge_mw` in `resources`")
    min_discharge_mw: Amount | None = Field(None, description="Overrides `min_discharge_mw` in `resources`")
    energy_mwh: Amount | None = Field(None, description="Overrides `energy_mwh` in `resources`")
    min_mwh: Amount | None = Field(None, description="Overrides `min_mwh` in `resources`")
    charge_efficiency: Efficiency | None = Field(None, description="Overrides `charge_efficiency` in `resources`")
    discharge_efficiency: Efficiency | None = Field(None, description="Overrides `discharge_efficiency` in `resources`")
    self_discharge_per_h: Share | None = Field(None, description="Overrides `self_discharge_per_h` in `resources`")


class Products(Table):
    """Reserve (ancillary service) products, such as regulation, spinning reserve and flexible ramping."""

    table = "products"
    key = ("product",)

    product: str = Field(description="Name of the product. A row with a built-in product's name redefines that product")
    direction: Literal["up", "down"] | None = Field(
        None, description="`up` or `down`; may be blank for a built-in product"
    )
    minutes: Amount | None = Field(None, description="Response time: awards are limited to the ramp rate times this")
    counts_toward: Annotated[str | None, Refers("product")] = Field(
        None, description="A lower-quality product whose requirement this product also meets (cascading)"
    )
    ramp_share: Amount = Field(
        0.0, description="Ramp sharing: the fraction of an award that counts against the ramp limit between intervals"
    )
    offline: bool | None = Field(
        None, description="Whether offline units may provide the product; blank is true only for `non_spin`"
    )
    sustain_minutes: Amount | None = Field(
        None, description="Duration for which storage must be able to sustain an award; blank is 60"
    )


class Regions(Table):
    """Reserve regions, as sets of zones and buses."""

    table = "regions"
    key = ("region",)
    repeats = True

    region: str = Field(description="Name of the region, with one row for each member")
    zone: Annotated[str | None, Refers("zone")] = Field(None, description="A member zone")
    bus: Annotated[str | None, Refers("bus")] = Field(None, description="A member bus")


class Requirements(Table):
    """Reserve (ancillary service) requirements."""

    table = "requirements"
    key = ("product", "region", "interval")

    product: Annotated[str, Refers("product")] = Field(description="The product required")
    region: Annotated[str, Refers("region")] = Field(SYSTEM, description="`system`, a zone or a region")
    interval: int | None = Field(None, description="Blank is every interval")
    mw: Amount = Field(
        description="The requirement. It adds to those, in the same region, of the products that count toward this "
        "product"
    )
    penalty: Limit | None = Field(
        None, description="Overrides `penalty.reserve` for this requirement; `inf` makes it hard"
    )


class DemandCurves(Table):
    """Reserve demand curves, such as an operating reserve demand curve (ORDC), with one row for each block."""

    table = "demand_curves"
    key = ("product", "region", "interval")
    repeats = True

    product: Annotated[str, Refers("product")] = Field(
        description="The product, which is bought in addition to any requirement"
    )
    region: Annotated[str, Refers("region")] = Field(SYSTEM, description="`system`, a zone or a region")
    interval: int | None = Field(
        None, description="Blank is every interval; rows for one interval replace the whole curve in that interval"
    )
    up_to_mw: Amount = Field(description="Cumulative MW at the end of the block, counted from 0 MW")
    price: Amount = Field(description="Value of the block, or of its end if sloped; must not increase along the curve")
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

# Each product's direction and response time in minutes.
BUILT_IN_PRODUCTS = {
    "reg_up": ("up", 5.0),
    "reg_down": ("down", 5.0),
    "spin": ("up", 10.0),
    "non_spin": ("up", 10.0),
    "flex_up": ("up", 15.0),
    "flex_down": ("down", 15.0),
}
