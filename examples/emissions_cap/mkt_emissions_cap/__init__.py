"""A cap on the fleet's emissions."""

from math import inf

from pydantic import Field

from mkt.plugin import Audit, Limit, Market, Pack, Penalty, PenaltySetting, Quantity, Rule, Section, Table


class Settings(Section):
    cap: Limit = Field(default=inf, description="Tonnes per hour, in each interval")
    penalty: PenaltySetting = Field(default=Penalty.of(1000), description="Per tonne over the cap")


class Resources(Table):
    table = "resources"

    tonnes_per_mwh: float | None = Field(default=None, ge=0, description="Emissions; blank is none")


def emissions(source: Market | Audit) -> Quantity:
    """Return the fleet's tonnes per hour in each interval."""
    return (source["energy"] * source.case.array("resources", "tonnes_per_mwh", 0.0)).sum("resource")


class EmissionsCap(Rule):
    """The fleet emits no more than the cap in each interval, or pays a penalty for the excess.

    p is output, e its tonnes per MWh, E the cap, x the excess in tonnes per hour, and pi the penalty price.
    """

    id = "emissions_cap.limit"
    clause = "An invented rule, 1.1"
    formula = r"\sum_r e_r\, p_{rt} \le E + x_t,\ x_t \ge 0,\ \text{cost } \pi x_t"

    def mkt_constraints(self, market: Market) -> None:
        market.add_constraints("emissions", emissions(market) <= market.case.settings.of(Settings).cap, unit="t/h")

    def mkt_penalties(self, market: Market | Audit) -> None:
        market.soften("emissions", market.case.settings.of(Settings).penalty)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        self.mkt_penalties(audit)

    def mkt_checks(self, audit: Audit) -> None:
        dual = audit.limit("emissions", emissions(audit), upper=audit.case.settings.of(Settings).cap)
        # Under a binding cap, an emitting unit may stay below Pmax though the LMP is above its offer.
        constrained = (dual != 0) & (audit.case.array("resources", "tonnes_per_mwh", 0.0) > 0)
        audit.hold(up=constrained)


pack = Pack(
    name="emissions_cap",
    title="A cap on emissions",
    api=1,
    rules=(EmissionsCap,),
    settings=Settings,
    tables=(Resources,),
)
