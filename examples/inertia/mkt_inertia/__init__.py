"""An inertia requirement, with its own product and price."""

from pydantic import Field

from mkt.plugin import Amount, Audit, Case, Market, Pack, Penalty, PenaltySetting, Rule, Section, Table


class Settings(Section):
    requirement: Amount = Field(default=0.0, description="MW-seconds, in each interval")
    penalty: PenaltySetting = Field(default=Penalty.of(100), description="Per MW-second and hour short")


class Resources(Table):
    table = "resources"

    inertia_mws: Amount | None = Field(default=None, description="Inertia while online, in MW-seconds")
    inertia_price: Amount | None = Field(default=None, description="Offer price; blank is a free, full award")


class InertiaRequirement(Rule):
    """Online resources meet the system's inertia requirement, or the shortage pays a penalty price.

    a is the award and H the inertia of a resource, in MW-seconds, and u its status. c is its offer price, R the
    requirement, s the shortage and pi the penalty price.
    """

    id = "inertia.requirement"
    clause = "An invented rule, 1.1"
    formula = (
        r"\sum_r a_{rt} + s_t \ge R,\ 0 \le a_{rt} \le H_r u_{rt},\ a_{rt} = H_r u_{rt} \text{ with no offer},\ "
        r"\text{cost } \sum_r c_r a_{rt} + \pi s_t"
    )

    def mkt_prepare(self, case: Case) -> Case | None:
        return case.with_product("inertia") if case.settings.of(Settings).requirement else None

    def mkt_constraints(self, market: Market) -> None:
        case, settings = market.case, market.case.settings.of(Settings)
        if not settings.requirement:
            return
        mws, price = case.fleet.by_interval("inertia_mws").fillna(0), case.array("resources", "inertia_price")
        sold = market.add_variables("inertia_sold", upper=mws, where=price.notnull())
        market.add_constraints("inertia_while_on", sold <= market["on"] * mws, where=price.notnull())
        market.add_cost(sold * price.fillna(0))
        market.supply.add(sold + market["on"] * mws * price.isnull(), product="inertia")
        market.supply.require("inertia", settings.requirement, product="inertia")
        market.soften("inertia", settings.penalty)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case, settings = audit.case, audit.case.settings.of(Settings)
        if not settings.requirement:
            return
        award, max_award = audit.awards.sel(product=["inertia"]), audit.on * case.array("resources", "inertia_mws", 0.0)
        price = case.array("resources", "inertia_price")
        audit.at_most("inertia", "the award", award, max_award)
        audit.at_least("inertia", "the award", award, max_award * price.isnull())
        audit.add_cost(award * price.fillna(0))
        audit.soften("inertia", settings.penalty)
        audit.require("inertia", award.sum("resource"), settings.requirement)


pack = Pack(name="inertia", title="Inertia", api=1, rules=(InertiaRequirement,), settings=Settings, tables=(Resources,))
