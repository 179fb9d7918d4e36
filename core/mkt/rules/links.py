"""DC links, whose flows the market chooses."""

from collections.abc import Iterator

import xarray as xr

from mkt.plugin import Audit, Case, Market, Prices, Rule, Solution, faulty_rows, refuse

AT_LIMIT_MW = 1e-4


class DcLinks(Rule):
    """A link sends power one way at a time between two buses, and some of it may be lost on the way."""

    id = "core.dc_links"
    formula = r"n_{from} \mathrel{+}= \eta f^- - f^+,\ n_{to} \mathrel{+}= \eta f^+ - f^-,\ f^+ f^- = 0"
    slots = ("dc_links",)
    reads = ("dc_links",)

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))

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
        market.injection.add(back * efficiency - forward, bus=case.array("dc_links", "from_bus"), loss_or_hvdc=True)
        market.injection.add(forward * efficiency - back, bus=case.array("dc_links", "to_bus"), loss_or_hvdc=True)
        # At a negative price a lossy link would otherwise burn energy by sending both ways.
        if (lossy := (low < 0) & (high > 0) & (efficiency < 1)).any():
            sends = market.add_indicators("link_sends", lossy)
            market.add_constraints("link_forward", forward <= sends * high, where=lossy)
            market.add_constraints("link_back", back - sends * low <= -low, where=lossy)

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("link").empty:
            return {}
        price = prices.energy + prices.congestion + prices.loss - solution.local_price
        table = _flow_table(case, solution.value("link_flow"), price)
        return {"flows": table.rename(link="branch")}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case = audit.case
        if case.labels("link").empty:
            return
        flow = audit.flows("mw").rename(branch="link").sel(link=case.labels("link"))
        audit.never("files", flow.isnull(), "flows.csv has no value")
        audit.named["link_flow"] = flow = flow.fillna(0)
        forward, back, efficiency = flow.clip(min=0), (-flow).clip(min=0), case.array("dc_links", "efficiency")
        audit.inject(back * efficiency - forward, case.array("dc_links", "from_bus"), loss_or_hvdc=True)
        audit.inject(forward * efficiency - back, case.array("dc_links", "to_bus"), loss_or_hvdc=True)
        audit.add_cost(abs(flow) * case.array("dc_links", "price"))
        low, high = _range(case)
        audit.at_least("DC links", "the flow", flow, low)
        audit.at_most("DC links", "the flow", flow, high)

    def mkt_checks(self, audit: Audit) -> None:
        if (flow := audit.named.get("link_flow")) is not None:
            audit.last(lambda: self._check(audit, flow))

    def _check(self, audit: Audit, flow: xr.DataArray) -> None:
        case, price = audit.case, audit.prices["lmp"] - audit.prices["adjustment"] - audit.local_price
        for column, expected in _flow_table(case, flow, price).items():
            published = audit.flows(str(column)).rename(branch="link").sel(link=flow["link"])
            audit.equal("flows", f"flows.csv's {column}", published, expected)
        # An interface gives a link a price of its own, and a lossy one that stands still may be barred from turning.
        free = (case.array("dc_links", "efficiency") == 1) | (abs(flow) > AT_LIMIT_MW)
        free &= ~case.labels("link").isin(case.table("interface_terms")["link"])[:, None] & audit.complete
        (low, high), (more, less) = _range(case), _margins(case, flow, price)
        wanting = ((more > 1e-3) & (flow < high - AT_LIMIT_MW)) | ((less > 1e-3) & (flow > low + AT_LIMIT_MW))
        audit.never(
            "dispatch-price consistency", free & wanting, "at these prices the link would rather carry another flow"
        )


def _margins(case: Case, flow: xr.DataArray, price: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return what one more MW of flow would earn, and one less."""
    at_from, at_to = (price.sel(bus=case.array("dc_links", end)).drop_vars("bus") for end in ("from_bus", "to_bus"))
    efficiency, fee = case.array("dc_links", "efficiency"), case.array("dc_links", "price")
    forward, back = efficiency * at_to - at_from - fee, efficiency * at_from - at_to - fee
    return forward.where(flow > -AT_LIMIT_MW, -back), back.where(flow < AT_LIMIT_MW, -forward)


def _flow_table(case: Case, flow: xr.DataArray, price: xr.DataArray) -> xr.Dataset:
    (low, high), (more, less) = _range(case), _margins(case, flow, price)
    saving = more.where(flow >= high - AT_LIMIT_MW, 0).clip(min=less.where(flow <= low + AT_LIMIT_MW, 0))
    return xr.Dataset(
        {"mw": flow, "limit_mw": high.where(flow > -AT_LIMIT_MW, -low), "shadow_price": saving.clip(min=0)}
    )


def _range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    high = case.array("dc_links", "max_mw").expand_dims(interval=case.horizon.intervals, axis=-1)
    return (case.array("dc_links", "min_mw") + 0 * high).fillna(-high), high


def _problems(case: Case) -> Iterator[str]:
    if (rows := case.table("dc_links")).empty:
        return
    crossed = rows["min_mw"].fillna(-rows["max_mw"]) > rows["max_mw"]
    yield from faulty_rows(
        case, "dc_links", crossed, "max_mw", "{max_mw:g} is below the least flow. Correct one of them."
    )
    yield from faulty_rows(
        case, "dc_links", rows["from_bus"] == rows["to_bus"], "to_bus", "both ends are at '{to_bus}'."
    )
    taken = rows["link"].isin(case.labels("branch"))
    yield from faulty_rows(case, "dc_links", taken, "link", "'{link}' is a branch too. Rename one of them.")
