"""DC links, whose flows the market chooses."""

from collections.abc import Iterator

import xarray as xr

from mkt.plugin import Audit, Case, InputError, Market, Prices, Rule, Solution, faulty_rows

AT_LIMIT_MW = 1e-6


class DcLinks(Rule):
    """A link sends power one way at a time between two buses, and some of it may be lost on the way."""

    id = "core.dc_links"
    formula = r"n_{from} \mathrel{+}= \eta f^- - f^+,\ n_{to} \mathrel{+}= \eta f^+ - f^-,\ f^+ f^- = 0"
    slots = ("dc_links",)
    reads = ("dc_links",)

    def mkt_prepare(self, case: Case) -> None:
        if problems := list(_problems(case)):
            raise InputError(*problems)

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        if case.labels("link").empty:
            return
        low, high = _range(case)
        forward = market.add_variables("link_forward", low.clip(min=0), high.clip(min=0))
        back = market.add_variables("link_back", (-high).clip(min=0), (-low).clip(min=0))
        market.define("link_flow", forward - back)
        market.add_cost((forward + back) * case.array("dc_links", "price"))
        efficiency = case.array("dc_links", "efficiency")
        market.injection.add(back * efficiency - forward, bus=case.array("dc_links", "from_bus"))
        market.injection.add(forward * efficiency - back, bus=case.array("dc_links", "to_bus"))
        # At a negative price a lossy link would otherwise burn energy by sending both ways.
        if (lossy := (low < 0) & (high > 0) & (efficiency < 1)).any():
            sends = market.add_indicators("link_sends", lossy)
            market.add_constraints("link_forward", forward <= sends * high, where=lossy)
            market.add_constraints("link_back", back - sends * low <= -low, where=lossy)

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("link").empty:
            return {}
        flow, (low, high) = solution.value("link_flow"), _range(case)
        at_from, at_to = (
            (prices.energy + prices.congestion + prices.loss).sel(bus=case.array("dc_links", end)).drop_vars("bus")
            for end in ("from_bus", "to_bus")
        )
        efficiency, price = case.array("dc_links", "efficiency"), case.array("dc_links", "price")
        forward, back = efficiency * at_to - at_from - price, efficiency * at_from - at_to - price
        more = forward.where(high >= 0, -back).where(flow >= high - AT_LIMIT_MW, 0)
        less = back.where(low <= 0, -forward).where(flow <= low + AT_LIMIT_MW, 0)
        columns = {"mw": flow, "limit_mw": high.where(flow >= 0, -low), "shadow_price": more.clip(min=less).clip(min=0)}
        return {"flows": xr.Dataset(columns).rename(link="branch")}

    def mkt_tally(self, audit: Audit) -> None:
        case = audit.case
        if case.labels("link").empty:
            return
        flow = audit.flows("mw").rename(branch="link").sel(link=case.labels("link"))
        audit.never("files", flow.isnull(), "flows.csv has no value")
        audit.named["link_flow"] = flow = flow.fillna(0)
        forward, back, efficiency = flow.clip(min=0), (-flow).clip(min=0), case.array("dc_links", "efficiency")
        audit.inject(back * efficiency - forward, case.array("dc_links", "from_bus"))
        audit.inject(forward * efficiency - back, case.array("dc_links", "to_bus"))
        audit.add_cost(abs(flow) * case.array("dc_links", "price"))
        low, high = _range(case)
        audit.at_least("DC links", "the flow", flow, low)
        audit.at_most("DC links", "the flow", flow, high)


def _range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    high = case.array("dc_links", "max_mw").expand_dims(interval=case.horizon.intervals, axis=-1)
    return (case.array("dc_links", "min_mw") + 0 * high).fillna(-high), high


def _problems(case: Case) -> Iterator[str]:
    rows = case.table("dc_links")
    crossed = rows["min_mw"].fillna(-rows["max_mw"]) > rows["max_mw"]
    yield from faulty_rows(
        case, "dc_links", crossed, "max_mw", "{max_mw:g} is below the least flow. Correct one of them."
    )
    yield from faulty_rows(
        case, "dc_links", rows["from_bus"] == rows["to_bus"], "to_bus", "both ends are at '{to_bus}'."
    )
    taken = rows["link"].isin(case.labels("branch"))
    yield from faulty_rows(case, "dc_links", taken, "link", "'{link}' is a branch too. Rename one of them.")
