"""HVDC links, whose flows are decision variables."""

from collections.abc import Iterator

import xarray as xr

from mkt.plugin import Audit, Case, Market, Prices, Rule, Solution, faulty_rows, refuse

AT_LIMIT_MW = 1e-4


class DcLinks(Rule):
    """An HVDC link sends power one way at a time between two buses, with losses in proportion to its flow.

    f+ and f- are the MW sent forward and back on link k, measured at the sending end. eta is its efficiency, c its
    price, and n the net injection at its ends. A binary enforces f+ f- = 0 on a lossy link that can flow either way.
    """

    id = "core.dc_links"
    clause = "mkt's own convention, HVDC links"
    formula = (
        r"n_{from,t} \mathrel{+}= \eta_k f^-_{kt} - f^+_{kt},\quad "
        r"n_{to,t} \mathrel{+}= \eta_k f^+_{kt} - f^-_{kt},\quad "
        r"f^{\min}_k \le f^+_{kt} - f^-_{kt} \le f^{\max}_k,\quad f^\pm_{kt} \ge 0,\quad f^+_{kt} f^-_{kt} = 0,\quad "
        r"\text{cost } c_k (f^+_{kt} + f^-_{kt})"
    )
    slots = ("dc_links",)
    reads = ("dc_links",)

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_problems(case))

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        if case.labels("link").empty:
            return
        min_mw, max_mw = _flow_limits(case)
        forward = market.add_variables("link_forward", min_mw.clip(min=0), max_mw.clip(min=0))
        back = market.add_variables("link_back", (-max_mw).clip(min=0), (-min_mw).clip(min=0))
        market.define("link_flow", forward - back)
        market.add_cost((forward + back) * case.array("dc_links", "price"))
        efficiency = case.array("dc_links", "efficiency")
        market.injection.add(back * efficiency - forward, bus=case.array("dc_links", "from_bus"), loss_or_hvdc=True)
        market.injection.add(forward * efficiency - back, bus=case.array("dc_links", "to_bus"), loss_or_hvdc=True)
        # At a negative price a lossy link would otherwise dissipate energy by sending both ways at once.
        if (lossy := (min_mw < 0) & (max_mw > 0) & (efficiency < 1)).any():
            is_forward = market.add_indicators("link_sends", lossy)
            market.add_constraints("link_forward", forward <= is_forward * max_mw, where=lossy)
            market.add_constraints("link_back", back - is_forward * min_mw <= -min_mw, where=lossy)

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
        min_mw, max_mw = _flow_limits(case)
        audit.at_least("DC links", "the flow", flow, min_mw)
        audit.at_most("DC links", "the flow", flow, max_mw)

    def mkt_checks(self, audit: Audit) -> None:
        if (flow := audit.named.get("link_flow")) is not None:
            audit.last(lambda: self._check_flows_and_prices(audit, flow))

    def _check_flows_and_prices(self, audit: Audit, flow: xr.DataArray) -> None:
        case, price = audit.case, audit.prices["lmp"] - audit.prices["adjustment"] - audit.local_price
        for column, expected in _flow_table(case, flow, price).items():
            published = audit.flows(str(column)).rename(branch="link").sel(link=flow["link"])
            audit.equal("flows", f"flows.csv's {column}", published, expected)
        # Left out: a link in an interface, whose dual it also faces, and an idle lossy link, whose binary may bind.
        free = (case.array("dc_links", "efficiency") == 1) | (abs(flow) > AT_LIMIT_MW)
        free &= ~case.labels("link").isin(case.table("interface_terms")["link"])[:, None] & audit.complete
        (min_mw, max_mw), (more, less) = _flow_limits(case), _marginal_profits(case, flow, price)
        would_move = ((more > 1e-3) & (flow < max_mw - AT_LIMIT_MW)) | ((less > 1e-3) & (flow > min_mw + AT_LIMIT_MW))
        audit.never(
            "dispatch-price consistency", free & would_move, "at these LMPs another flow on the link would earn more"
        )


def _marginal_profits(case: Case, flow: xr.DataArray, price: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the profit at these prices of one more MW of forward flow, and of one MW less."""
    at_from, at_to = (price.sel(bus=case.array("dc_links", end)).drop_vars("bus") for end in ("from_bus", "to_bus"))
    efficiency, fee = case.array("dc_links", "efficiency"), case.array("dc_links", "price")
    forward, back = efficiency * at_to - at_from - fee, efficiency * at_from - at_to - fee
    return forward.where(flow > -AT_LIMIT_MW, -back), back.where(flow < AT_LIMIT_MW, -forward)


def _flow_table(case: Case, flow: xr.DataArray, price: xr.DataArray) -> xr.Dataset:
    (min_mw, max_mw), (more, less) = _flow_limits(case), _marginal_profits(case, flow, price)
    saving = more.where(flow >= max_mw - AT_LIMIT_MW, 0).clip(min=less.where(flow <= min_mw + AT_LIMIT_MW, 0))
    return xr.Dataset(
        {"mw": flow, "limit_mw": max_mw.where(flow > -AT_LIMIT_MW, -min_mw), "shadow_price": saving.clip(min=0)}
    )


def _flow_limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    max_mw = case.array("dc_links", "max_mw").expand_dims(interval=case.horizon.intervals, axis=-1)
    return (case.array("dc_links", "min_mw") + 0 * max_mw).fillna(-max_mw), max_mw


def _input_problems(case: Case) -> Iterator[str]:
    if (rows := case.table("dc_links")).empty:
        return
    crossed = rows["min_mw"].fillna(-rows["max_mw"]) > rows["max_mw"]
    yield from faulty_rows(
        case, "dc_links", crossed, "max_mw", "{max_mw:g} is below the minimum flow. Correct one of them."
    )
    yield from faulty_rows(
        case, "dc_links", rows["from_bus"] == rows["to_bus"], "to_bus", "both ends are at '{to_bus}'."
    )
    taken = rows["link"].isin(case.labels("branch"))
    yield from faulty_rows(case, "dc_links", taken, "link", "'{link}' is a branch too. Rename one of them.")
