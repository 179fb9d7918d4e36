"""Piecewise-linear transmission losses (D.16.3), half of which are withdrawn at each end of a line."""

import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Prices, Rule, Solution, names_where
from mkt_sg_mce.loss_curves import LossCurves
from mkt_sg_mce.network import FLOW_READS, RATING_READS, weighted_ptdf
from mkt_sg_mce.settings import APPENDIX, setting_keys
from mkt_sg_mce.violation_groups import TOLERANCE_MW, LineViolations, add_line_slack

# A loss curve ends at the line's rating, so the duals of a congested line would be degenerate. The overhang extends
# the curve by this much, which puts the whole shadow price on the flow limit.
OVERHANG_MW = 1e-5
# The overhang is steeper than the last segment by this much, so that a flow within the curve does not use it.
OVERHANG_SLOPE = 1e-7
LINE_ENDS = ("from_bus", "to_bus")


def has_losses(case: Case) -> bool:
    """Tell whether any line has a loss curve."""
    return bool(len(case.labels("branch")) and LossCurves.of(case).has_curve.any())


class Losses(Rule):
    """A line's flow and loss are the same convex combination of the points of its piecewise-linear loss curve."""

    id = "sg_mce.losses"
    clause = f"{APPENDIX}, D.16.1.1, D.16.3, D.16.4.4, D.25.1.2C and D.25.1.9"
    formula = r"F_k = \sum_j w_{kj} F_{kj} + W^+_k - W^-_k,\ L_k = \sum_j w_{kj} L_{kj},\ \sum_j w_{kj} = 1"
    slots = ("losses", "losses.method")
    needs = ("balance", LineViolations.id)
    reads = ("branches.resistance", "branches.fixed_loss_mw", "branches.loss_points", *RATING_READS, *FLOW_READS)
    settings = setting_keys("lines", "loss_points rerun additional_points")

    def mkt_prepare(self, case: Case) -> None:
        if case.settings.losses.method != "none":
            case.warn(f"The setting losses.method is not used: {self.id} decides the losses.")
        if case.labels("branch").empty:
            return
        resistance, curves = case.array("branches", "resistance"), LossCurves.of(case)
        if names := names_where(~curves.has_curve.any("interval") & Grid.of(case).in_service.any("interval")):
            case.assume(f"No resistance, so no losses, and no loss curve to bound the flow in a re-run: {names}")
        if names := names_where(resistance < 0):
            case.warn(f"Branch {names} has a negative resistance, which counts as 0: losses cannot be negative.")
        if names := names_where(curves.unrated.any("interval") & (resistance > 0)):
            case.assume(f"No rating, so the points of the loss curve are spaced geometrically: {names}")

    def mkt_variables(self, market: Market) -> None:
        if not has_losses(case := market.case):
            return
        curves, direction = LossCurves.of(case), xr.DataArray([1, -1], coords={"direction": [1, -1]})
        lines, both_directions = curves.has_curve, curves.has_curve & (direction != 0)
        weight = market.add_variables("loss_weight", where=lines & curves.is_distinct)
        overhang = market.add_variables("loss_overhang", upper=OVERHANG_MW, where=both_directions)
        beyond = market.add_variables("beyond_curve", where=both_directions)  # DeficitWLineFlow, ExcessWLineFlow
        add_line_slack(market, beyond.sum("direction"), lines)

        # D.16.3.3
        market.add_definition("loss_weights", weight.sum("point") == 1, where=lines)
        # D.16.3.1
        market.define("curve_flow", curve_flow := (weight * curves.flow).sum("point"))
        off_curve = ((overhang + beyond) * direction).sum("direction")
        market.add_definition("loss_curve", curve_flow + off_curve - market.flow == 0, where=lines)
        # D.16.3.2
        market.define("curve_loss", curve_loss := (weight * curves.loss).sum("point"))
        overhang_loss = overhang.sum("direction") * (curves.slope_at(curves.max_flow) + OVERHANG_SLOPE)
        market.define("line_loss", loss := curve_loss + overhang_loss)
        # D.16.1.1
        for end in LINE_ENDS:
            market.injection.add(loss * -0.5, bus=case.array("branches", end), loss_or_hvdc=True)
        # At a price of 0, non-physical losses cost nothing. Prefer the schedule with the smallest losses.
        market.add_tie_cost(loss)

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        """The core counts all price differences between buses as congestion. Move the marginal loss component out."""
        if has_losses(case := solution.case):
            dual, beyond = _losses_table(solution)[["marginal_value", "beyond_curve_mw"]].values()
            within_curve = _is_within_curve(case, Grid.of(case).flows(solution.injection), beyond)
            loss_component = -weighted_ptdf(case, dual.where(within_curve, 0))
            prices.loss, prices.congestion = prices.loss + loss_component, prices.congestion - loss_component

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if not has_losses(solution.case):
            return {}
        return {"sg_losses": _losses_table(solution).where(LossCurves.of(solution.case).has_curve)}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if has_losses(case := audit.case):
            audit.named["line_loss"] = loss = _reported_column(audit, "loss_mw")
            for end in LINE_ENDS:
                audit.inject(-loss / 2, case.array("branches", end), loss_or_hvdc=True)

    def mkt_checks(self, audit: Audit) -> None:
        if not has_losses(case := audit.case):
            return
        curves, flows, loss = LossCurves.of(case), Grid.of(case).flows(audit.injection), audit.named["line_loss"]
        beyond, dual = _reported_column(audit, "beyond_curve_mw"), _reported_column(audit, "marginal_value")
        # This is only a lower bound: loss correction may have shortened the curve, leaving more flow beyond it.
        beyond_full_curve = (abs(flows) - curves.max_flow).clip(min=0).where(curves.has_curve, 0)
        audit.at_least("losses", "the flow beyond the curve", beyond, beyond_full_curve)
        add_line_slack(audit, beyond, curves.has_curve)
        audit.at_least("losses", "the loss", loss, curves.loss_at((abs(flows) - beyond).clip(min=0)))
        audit.at_most("losses", "the loss", loss, curves.max_loss())
        corrected = xr.DataArray(audit.named.get("losses_corrected", False))
        audit.last(lambda: _check_marginal_losses(audit, flows, dual, curves.has_curve & (beyond < 1e-7) & ~corrected))
        within_curve = _is_within_curve(case, flows, beyond)
        audit.parts["loss"] -= weighted_ptdf(case, dual.where(within_curve, 0))
        audit.parts["congestion"] -= weighted_ptdf(case, dual.where(~within_curve, 0))


def _is_within_curve(case: Case, flows: xr.DataArray, beyond: xr.DataArray) -> xr.DataArray:
    """Tell where the dual of D.16.3.1 prices losses alone. At the curve's end it prices a limit, as congestion."""
    return (beyond < 1e-7) & (abs(flows) < LossCurves.of(case).max_flow + OVERHANG_MW / 2)


def _check_marginal_losses(audit: Audit, flows: xr.DataArray, dual: xr.DataArray, where: xr.DataArray) -> None:
    """At a positive price, check that the loss is on the curve and that dual = slope x the mean price of both ends."""
    case, curves, loss = audit.case, LossCurves.of(audit.case), audit.named["line_loss"]
    raw_price = audit.prices["lmp"] - audit.prices["adjustment"] - audit.local_price
    mean_price = sum(raw_price.sel(bus=case.array("branches", end)).drop_vars("bus") for end in LINE_ENDS) / 2
    where = where & (mean_price > 1e-3)
    if not audit.of_schedule:
        return
    audit.equal("losses", "the loss", loss.where(where), curves.loss_at(flows).where(where))
    # At a breakpoint, any slope between those of its two segments is valid.
    low, high = (curves.slope_at(flows + step) * mean_price for step in (-TOLERANCE_MW, TOLERANCE_MW))
    where = where & _is_within_curve(case, flows, 0 * flows)
    audit.equal("losses", "the marginal value of its loss", dual.where(where), dual.clip(low, high).where(where))


def _losses_table(solution: Solution) -> xr.Dataset:
    loss = solution.value("line_loss")
    beyond = solution.value("beyond_curve").sum("direction")
    return xr.Dataset(
        {"loss_mw": loss, "beyond_curve_mw": beyond, "marginal_value": solution.duals("loss_curve", loss)}
    )


def _reported_column(audit: Audit, column: str) -> xr.DataArray:
    values = audit.table("sg_losses", column, ["branch", "interval"])
    wrong = values.isnull() == LossCurves.of(audit.case).has_curve
    audit.never("files", wrong, "sg_losses.csv has no row, or one too many")
    return values.fillna(0)
