"""Transmission losses: a fixed share of demand, or marginal losses with loss factors."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, PowerFlow, Rule, Settings, Solution, names_where
from mkt.rules.loss_linearisation import LossLinearisation


class FixedLosses(Rule):
    """Losses are a fixed share of demand. They do not depend on the dispatch, so LMPs have no loss component.

    n is net injection, D fixed demand and lambda the setting `losses.share`.
    """

    id = "core.fixed_losses"
    clause = "mkt's own convention, losses as a share of demand"
    formula = r"n_{bt} \mathrel{-}= \lambda \max(D_{bt}, 0)"
    slots = ("losses",)
    settings = ("losses.method", "losses.share")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.losses.method == "fixed_share"

    def mkt_constraints(self, market: Market) -> None:
        market.injection.add(-_share_of_demand(market.case), loss_or_hvdc=True)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        on_islands = (Grid.of(solution.case).members * _share_of_demand(solution.case)).sum("bus")
        return {"losses": xr.Dataset({"mw": on_islands})}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        _withdraw(audit, _share_of_demand(audit.case))


def _withdraw(audit: Audit, mw: xr.DataArray) -> None:
    audit.injection, audit.loss_and_hvdc = audit.injection - mw, audit.loss_and_hvdc - mw


def _is_lossless(case: Case) -> bool:
    return not case.array("branches", "resistance", 0.0).any()


def _share_of_demand(case: Case) -> xr.DataArray:
    return case.settings.losses.share * case.demand.clip(min=0)


class MarginalLosses(Rule):
    """Marginal losses: loss factors from a power flow are updated at each trial dispatch until the losses converge.

    L is the losses of island i, withdrawn at the distributed reference: each bus by its share rho of the demand. n is
    net injection. At trial dispatch k an AC or DC power flow gives the losses ell and the loss factors LF. mkt keeps
    every tangent, starting from L >= 0. Where energy has no value, the latest tangent alone holds, as an equality.
    """

    id = "core.marginal_losses"
    clause = "Litvinov et al. 2004, marginal losses"
    formula = (
        r"n_{bt} \mathrel{-}= \rho_{bt} L_{it},\quad "
        r"L_{it} \ge \ell_i(n^k_t) + \sum_{b \in i} LF^k_{bt} (n_{bt} - n^k_{bt}) \text{ for each trial } k"
    )
    slots = ("losses",)
    needs = ("balance",)
    reads = ("branches.resistance", "branches.charging", "buses.voltage_pu", "buses.shunt_mvar", "demand.mvar")
    settings = ("losses.method", "losses.power_flow", "losses.tolerance_mw", "losses.iterations")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.losses.method == "marginal"

    def mkt_prepare(self, case: Case) -> None:
        if _is_lossless(case):
            case.assume("No branch has a resistance, so there are no losses")
            return
        if names := names_where(case.array("branches", "resistance").isnull()):
            case.warn(f"Branch {names} has no resistance, and so no losses.")
        if case.settings.losses.power_flow == "ac":
            if not PowerFlow.of(case).has_ac_data.all():
                case.warn(
                    "Losses are quadratic in the DC flows: an AC power flow needs buses.voltage_pu on each island."
                )
            else:
                case.assume(
                    "In the AC power flow, buses hold voltage_pu whatever runs there, and blank reactive data are 0"
                )

    def mkt_constraints(self, market: Market) -> None:
        if _is_lossless(market.case):
            return
        grid = Grid.of(market.case)
        losses = market.add_variables("losses", -np.inf, where=grid.members.any("bus"))
        market.injection.add(losses * -(grid.members * grid.reference), where=grid.members, loss_or_hvdc=True)
        linearisation = LossLinearisation(market)
        market.define("loss_iteration", linearisation)
        market.define("has_ac_flow", lambda: linearisation.ac)
        linearisation.add_tangents(0 * losses.const, 0 * grid.reference, grid.members.any("bus"))

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        # A trial dispatch that violates limits may be too far from a real operating point for Newton's method.
        if not (solution.outdated or _is_lossless(market.case)):
            market["loss_iteration"].update(solution)

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        if _is_lossless(solution.case):
            return {}
        case, linearisation = solution.case, solution.market["loss_iteration"]
        mw = solution.value("losses")
        error = abs(mw - PowerFlow.of(case).losses(solution.injection, linearisation.ac)["mw"])
        if names := names_where((error > 2 * case.settings.losses.tolerance_mw).any("island")):
            case.warn(f"Losses did not settle in interval {names}: they are up to {float(error.max()):.4g} MW off.")
        if names := names_where(linearisation.frozen.any("island")):
            case.warn(
                f"Loss factors in interval {names} are those of a nearby dispatch, as energy is worth little there."
            )
        if linearisation.used_equality:
            case.assume("Where more losses would lower the cost, the MILP bound holds only for the linearised losses")
        flags = {"ac": linearisation.ac.astype(int), "frozen_factors": linearisation.frozen.astype(int)}
        rows = xr.Dataset({"mw": mw, **flags}).to_dataframe(["island", "interval"])
        return {"losses": rows[Grid.of(case).members.any("bus").to_numpy().ravel()].reset_index()}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if not _is_lossless(audit.case):
            grid = Grid.of(audit.case)
            _withdraw(audit, (_loss_column(audit, "mw") * grid.members).sum("island") * grid.reference)
            audit.named["has_ac_flow"] = _loss_column(audit, "ac").max("island") == 1

    def mkt_checks(self, audit: Audit) -> None:
        if not _is_lossless(audit.case):
            audit.last(lambda: self._check_losses_and_prices(audit))

    def _check_losses_and_prices(self, audit: Audit) -> None:
        tolerance, members = audit.case.settings.losses.tolerance_mw, Grid.of(audit.case).members
        power_flow = PowerFlow.of(audit.case).losses(audit.injection, audit.named["has_ac_flow"])
        audit.equal("losses", "losses.csv's mw", _loss_column(audit, "mw"), power_flow["mw"], 2 * tolerance + 1e-4)
        audit.reported("losses")
        if not audit.of_schedule:
            return
        # The factors in force are those of trials whose losses are within the tolerance of this dispatch's.
        grid, loss = Grid.of(audit.case), audit.prices["loss"]
        energy = audit.prices["energy"] - grid.island_total(audit.local_price * grid.reference)
        exact = (_loss_column(audit, "frozen_factors") * members).sum("island") == 0
        price_tolerance = 1e-3 + abs(energy) * 0.5 * tolerance**0.5
        audit.equal(
            "losses",
            "the loss component",
            loss.where(exact),
            (-energy * power_flow["factor"]).where(exact),
            price_tolerance,
        )
        audit.parts["loss"] = loss


def _loss_column(audit: Audit, column: str) -> xr.DataArray:
    """Return a column of the result's losses.csv over (island, interval)."""
    return audit.table("losses", column, [Grid.of(audit.case).members.get_index("island"), "interval"]).fillna(0)
