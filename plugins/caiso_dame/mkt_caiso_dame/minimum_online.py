"""Minimum online commitment (MOC) constraints."""

from mkt.plugin import Audit, Case, Market, Quantity, Rule, faulty_rows, refuse
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission
from mkt_caiso_dame.products import MarketOrAudit
from mkt_caiso_dame.settings import DRAFT


class MinimumOnline(Rule):
    """A group of units keeps a minimum effective capacity online. This constrains commitment, and sets no price."""

    id = "caiso_dame.minimum_online"
    clause = f"{DRAFT}, 2"
    formula = r"\sum_{i \in g} e_{gi}\, UOL_{it}\, u_{it} \ge MOC_{gt}"
    needs = ("commitment", PricingRun.id)
    reads = ("caiso_online_groups", "caiso_online_members")
    settings = TRANSMISSION_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("caiso_online_groups")
        empty = ~rows["online_group"].isin(case.table("caiso_online_members")["online_group"])
        advice = "'{online_group}' has no rows in caiso_online_members (section 2). Add them."
        refuse(faulty_rows(case, "caiso_online_groups", empty, "online_group", advice))

    def mkt_constraints(self, market: Market) -> None:
        if (moc := market.case.array("caiso_online_groups", "mw", 0.0)).any():
            market.add_constraints("minimum_online", _online_capacity(market) >= moc, where=moc > 0)
            soften_as_transmission(market, "minimum_online")

    def mkt_checks(self, audit: Audit) -> None:
        if (moc := audit.case.array("caiso_online_groups", "mw", 0.0)).any():
            soften_as_transmission(audit, "minimum_online")
            audit.limit("minimum_online", _online_capacity(audit), lower=moc, where=moc > 0)


def _online_capacity(source: MarketOrAudit) -> Quantity:
    effective_mw = source.case.array("caiso_online_members", "effectiveness", 0.0) * source.case.fleet.max_mw
    return (source["on"] * effective_mw).sum("resource")
