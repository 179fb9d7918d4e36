"""Piecewise-linear losses, half of which are withdrawn at each end of a line."""

import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Prices, Rule, Solution, names_where
from mkt_sg_mce.loss_curves import LossCurves
from mkt_sg_mce.network import FLOW_READS, RATING_READS
from mkt_sg_mce.settings import APPENDIX, keys
from mkt_sg_mce.violations import AT_LIMIT_MW, LineViolations, charge_lines

# A curve ends at the rating. It runs on by this much, so that a full line's dual falls on its limit alone.
OVERHANG_MW = 1e-5
# It is a little steeper there, or a flow on the curve could use it too, and would seem to be at the curve's end.
OVERHANG_SLOPE = 1e-7
ENDS = ("from_bus", "to_bus")


def has_losses(case: Case) -> bool:
    """Tell whether any line has a loss curve."""
    return bool(len(case.labels("branch")) and LossCurves.of(case).present.any())


class Losses(Rule):
    """A line's flow and loss are one weighted mean of the points of its curve."""

    id = "sg_mce.losses"
    clause = f"{APPENDIX}, D.16.1.1, D.16.3, D.16.4.4, D.25.1.2C and D.25.1.9"
    formula = r"F_k = \sum_j w_{kj} F_{kj} + W^+_k - W^-_k,\ L_k = \sum_j w_{kj} L_{kj},\ \sum_j w_{kj} = 1"
    slots = ("losses", "losses.method")
    needs = ("balance", LineViolations.id)
    reads = ("branches.resistance", "branches.fixed_loss_mw", "branches.loss_points", *RATING_READS, *FLOW_READS)
    settings = keys("lines", "loss_points rerun additional_points")

    def mkt_prepare(self, case: Case) -> None:
        if case.settings.losses.method != "none":
            case.warn(f"The setting losses.method is not used: {self.id} decides the losses.")
        if case.labels("branch").empty:
            return
        resistance, curves = case.array("branches", "resistance"), LossCurves.of(case)
        if names := names_where(~curves.present.any("interval") & Grid.of(case).in_service.any("interval")):
            case.assume(f"No resistance, so no losses, and no curve to end the flow in a re-run: {names}")
        if names := names_where(resistance < 0):
            case.warn(f"Branch {names} has a negative resistance, which counts as 0: no curve may give energy.")
        if names := names_where(curves.unrated.any("interval") & (resistance > 0)):
            case.assume(f"No rating, so the points of the loss curve lie closer toward no flow: {names}")

    def mkt_variables(self, market: Market) -> None:
        if not has_losses(case := market.case):
            return
        curves = LossCurves.of(case)
        weight = market.add_variables("loss_weight", where=curves.present & curves.used)
        way = xr.DataArray([1, -1], coords={"direction": [1, -1]})
        overhang = market.add_variables("loss_overhang", upper=OVERHANG_MW, where=curves.present & (way != 0))
        beyond = market.add_variables("beyond_curve", where=curves.present & (way != 0))
        market.define("curve_flow", on_curve := (weight * curves.flow).sum("point"))
        market.define("curve_loss", lost := (weight * curves.loss).sum("point"))
        market.add_definition("loss_weights", weight.sum("point") == 1, where=curves.present)
        outside = ((overhang + beyond) * way).sum("direction")
        market.add_definition("loss_curve", on_curve + outside - market.flow == 0, where=curves.present)
        charge_lines(market, beyond.sum("direction"), curves.present)

        slope = curves.slope_at(curves.end) + OVERHANG_SLOPE
        market.define("line_loss", loss := lost + overhang.sum("direction") * slope)
        for end in ENDS:
            market.injection.add(loss * -0.5, bus=case.array("branches", end), loss_or_hvdc=True)
        # Where energy is worth nothing, there is no need to lose more of it than the lines would.
        market.add_tie_cost(loss)

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        """The balance at each bus prices flows as a whole. Take out what their losses account for."""
        if has_losses(case := solution.case):
            value, beyond = _outcome(solution)[["marginal_value", "beyond_curve_mw"]].values()
            on_curve = _on_curve(case, Grid.of(case).flows(solution.injection), beyond)
            prices.loss = prices.loss + (part := _price_part(case, value.where(on_curve, 0)))
            prices.congestion = prices.congestion - part

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if not has_losses(solution.case):
            return {}
        return {"sg_losses": _outcome(solution).where(LossCurves.of(solution.case).present)}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if has_losses(case := audit.case):
            audit.named["line_loss"] = loss = _reported(audit, "loss_mw")
            for end in ENDS:
                audit.inject(-loss / 2, case.array("branches", end), loss_or_hvdc=True)

    def mkt_checks(self, audit: Audit) -> None:
        if not has_losses(case := audit.case):
            return
        curves, flows, loss = LossCurves.of(case), Grid.of(case).flows(audit.injection), audit.named["line_loss"]
        beyond, value = _reported(audit, "beyond_curve_mw"), _reported(audit, "marginal_value")
        # A correction may have cut the curve short, and then more of a flow lies beyond it.
        cut = audit.named.get("losses_corrected", False)
        past_the_end = (abs(flows) - curves.end).clip(min=0).where(curves.present, 0)
        audit.at_least("losses", "the flow beyond the curve", beyond, past_the_end)
        charge_lines(audit, beyond, curves.present)
        audit.at_least("losses", "the loss", loss, curves.loss_at((abs(flows) - beyond).clip(min=0)))
        audit.at_most("losses", "the loss", loss, curves.most_loss())
        audit.last(lambda: _check_margins(audit, flows, value, curves.present & (beyond < 1e-7) & ~xr.DataArray(cut)))
        on_curve = _on_curve(case, flows, beyond)
        audit.parts["loss"] += _price_part(case, value.where(on_curve, 0))
        audit.parts["congestion"] += _price_part(case, value.where(~on_curve, 0))


def _on_curve(case: Case, flows: xr.DataArray, beyond: xr.DataArray) -> xr.DataArray:
    """Where the curve prices only losses. Its end is a limit, and what that costs is congestion."""
    return (beyond < 1e-7) & (abs(flows) < LossCurves.of(case).end + OVERHANG_MW / 2)


def _check_margins(audit: Audit, flows: xr.DataArray, value: xr.DataArray, on_curve: xr.DataArray) -> None:
    """Where energy is worth something, a line loses no more than it must, and that is valued at its ends' prices."""
    case, curves, loss = audit.case, LossCurves.of(audit.case), audit.named["line_loss"]
    raw = audit.prices["lmp"] - audit.prices["adjustment"] - audit.local_price
    worth = sum(raw.sel(bus=case.array("branches", end)).drop_vars("bus") for end in ENDS) / 2
    plain = on_curve & (worth > 1e-3)
    if not audit.of_schedule:
        return
    audit.equal("losses", "the loss", loss.where(plain), curves.loss_at(flows).where(plain))
    least, most = (curves.slope_at(flows + step) * worth for step in (-AT_LIMIT_MW, AT_LIMIT_MW))
    inside = plain & _on_curve(case, flows, 0 * flows)
    audit.equal("losses", "the marginal value of its loss", value.where(inside), value.clip(least, most).where(inside))


def _outcome(solution: Solution) -> xr.Dataset:
    loss = solution.value("line_loss")
    beyond = solution.value("beyond_curve").sum("direction")
    return xr.Dataset(
        {"loss_mw": loss, "beyond_curve_mw": beyond, "marginal_value": solution.duals("loss_curve", loss)}
    )


def _price_part(case: Case, value: xr.DataArray) -> xr.DataArray:
    """Return what a cost for each MW of flow adds to the price at each bus."""
    return -Grid.of(case).weighted_factors(value).transpose("bus", "interval")


def _reported(audit: Audit, column: str) -> xr.DataArray:
    values = audit.table("sg_losses", column, ["branch", "interval"])
    audit.never(
        "files", values.isnull() == LossCurves.of(audit.case).present, "sg_losses.csv has no row, or one too many"
    )
    return values.fillna(0)
