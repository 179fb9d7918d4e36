"""Corrective capacity: post-contingency (N-1) redispatch that brings flows back within their limits in time.

The draft names the product, from CAISO's Contingency Modeling Enhancements, without a formula. A "move" is one
resource's redispatch after one corrective contingency.
"""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Contingencies,
    Expression,
    Grid,
    Market,
    Prices,
    Quantity,
    Rule,
    Solution,
    format_names,
    names_where,
)
from mkt_caiso_dame.capacity_limits import economic_range
from mkt_caiso_dame.eligibility import VIRTUAL
from mkt_caiso_dame.hourly import is_hourly
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission
from mkt_caiso_dame.products import SIGN, Direction, at_resources
from mkt_caiso_dame.ramp_capability import (
    RAMP_RATE_READS,
    has_ramp_limit,
    ramp_capability,
    scheduled_ramp_capability,
    validate_ramp_rates,
)
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys

FLOW_KEY = ["branch", "contingency", "interval"]
CHECK = "corrective capacity"


class CorrectiveCapacity(Rule):
    """After each corrective contingency, a balanced redispatch can bring every branch within its limit in time."""

    id = "caiso_dame.corrective_capacity"
    clause = f"{DRAFT}, 2, 3.6 and 3.7"
    formula = (
        r"\sum_i \Delta P_{ic} = 0,\ |F_{kc}(EN + \Delta P_c)| \le \bar F_k,\ "
        r"LEL \le EN + \Delta P_c \le UEL,\ -RRD_{20}(EN) \le \Delta P_c \le RRU_{20}(EN)"
    )
    needs = ("core.dispatch", "commitment", "balance", PricingRun.id)
    reads = (
        "caiso_corrective_contingencies",
        "branches.corrective_limit_mw",
        "resources.corrective_price",
        *RAMP_RATE_READS,
    )
    settings = (
        *setting_keys("corrective", "minutes"),
        *setting_keys("sustain_minutes", "reserve"),
        *TRANSMISSION_SETTINGS,
    )
    rows = ("corrective_flow",)

    def mkt_prepare(self, case: Case) -> None:
        price = case.array("resources", "corrective_price")
        if case.labels("corrective").empty:
            if price.notnull().any() or case.array("branches", "corrective_limit_mw").notnull().any():
                case.warn(
                    "There is no corrective contingency, so corrective_price and corrective_limit_mw are not used."
                )
            return
        validate_ramp_rates(case)
        if names := names_where(_can_redispatch(case).any("interval") & price.isnull()):
            case.assume(f"resources.corrective_price = 0: {names}")
        if islanding := [name for name, outage in case.derived(_contingencies).items() if len(outage.islanding)]:
            case.warn(f"Skipped, because they would cause islanding: corrective contingency {format_names(islanding)}.")

    def mkt_constraints(self, market: Market) -> None:
        if (case := market.case).labels("corrective").empty:
            return
        where = _can_redispatch(case).expand_dims(corrective=case.labels("corrective"))
        move = {direction: _add_move(market, direction, where) for direction in SIGN}
        if (storage := where & case.fleet.is_storage).any() and market.get("level") is not None:
            for direction, limit in _storage_limits(
                case, market["level"], market["charge"], market["discharge"]
            ).items():
                market.add_constraints(f"corrective_stored_{direction}", move[direction] - limit <= 0, where=storage)
        market.define("corrective_move", moves := move["up"] - move["down"])
        market.add_constraints("corrective_balance", _island_sum(case, moves) == 0, where=_island_exists(case))
        soften_as_transmission(market, "corrective_flow")

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        """Add |F(EN + move)| <= limit for each branch that the trial solution overloads, on the overloaded side."""
        for name, outage in (case := market.case).derived(_contingencies).items():
            moves = market["corrective_move"].sel(corrective=name, drop=True)
            injection = _redispatched(case, solution.injection, solution.value(moves))
            if (overloads := outage.overloads(injection, solution.value("energy"), worst_only=False)).empty:
                continue
            flow, direction = outage.linear(overloads), overloads["direction"].to_numpy()
            move_flow = (moves.sel(interval=flow.base["interval"]) * at_resources(case, flow.factors)).sum("resource")
            market.injection.limit(
                "corrective_flow",
                flow.factors.assign_coords(direction=("row", direction)),
                lower=(-flow.limit).where(direction <= 0, -np.inf) - flow.base,
                upper=flow.limit.where(direction > 0, np.inf) - flow.base,
                plus=move_flow,
            )

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        if (case := solution.case).labels("corrective").empty:
            return {}
        like = xr.zeros_like(_island_exists(case), float).expand_dims(corrective=case.labels("corrective"))
        flows = solution.rows("corrective_flow")
        flows = flows.assign(dual=-flows["shadow_price"] * flows.get("direction", 1))
        price = _locational_prices(case, solution.duals("corrective_balance", like), flows)
        prices.pay(solution.market["corrective_move"] * at_resources(case, price).fillna(0))
        moves = xr.Dataset({"mw": _moves_to_report(solution), "price": at_resources(case, price)})
        return {
            "caiso_corrective_moves": moves.where(_can_redispatch(case)),
            "caiso_corrective_prices": xr.Dataset({"price": price}),
        }

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if len(audit.case.labels("corrective")):
            moves, price = _published_moves(audit), audit.case.array("resources", "corrective_price", 0.0)
            audit.add_cost(price * (moves.clip(min=0).max("corrective") - moves.clip(max=0).min("corrective")))

    def mkt_checks(self, audit: Audit) -> None:
        if (case := audit.case).labels("corrective").empty:
            return
        moves = _published_moves(audit)
        binds = _check_move_limits(audit, moves)
        balance = audit.limit(
            "corrective_balance", _island_sum(case, moves), lower=0, upper=0, where=_island_exists(case)
        )
        soften_as_transmission(audit, "corrective_flow")
        price = _locational_prices(case, balance, _check_flows(audit, moves))
        published = audit.table("caiso_corrective_prices", "price", ["corrective", "bus", "interval"])
        if audit.of_schedule:
            audit.equal(CHECK, "the price", published, price)
        congestion = price - (balance * Grid.of(case).members).sum("island")
        audit.parts["congestion"] = audit.parts["congestion"] + congestion.sum("corrective")
        audit.pay(moves * at_resources(case, published))
        constrained = (binds & (abs(at_resources(case, price)) > 1e-6)).any("corrective")
        audit.hold(up=constrained, down=constrained)


def _add_move(market: Market, direction: Direction, where: xr.DataArray) -> Expression:
    """Add and return the moves in one direction, with their limits and their cost."""
    case, price = market.case, market.case.array("resources", "corrective_price", 0.0)
    move = market.add_variables(f"corrective_{direction}", where=where)
    # EN + move up <= UEL,  LEL <= EN - move down
    room = (market["on"] * _economic_limit(case, direction) - market["energy"]) * SIGN[direction]
    market.add_constraints(f"corrective_room_{direction}", move - room <= 0, where=where)
    # move up <= RRU(EN, 20 min),  move down <= RRD(EN, 20 min)
    if (limited := where & has_ramp_limit(case, direction)).any():
        capability = scheduled_ramp_capability(market, direction, caiso_settings(case).corrective.minutes)
        market.add_constraints(f"corrective_ramp_{direction}", move - capability <= 0, where=limited)
    # The award is the largest move over all contingencies.
    if (priced := _can_redispatch(case) & (price > 0)).any():
        award = market.add_variables(f"corrective_award_{direction}", where=priced)
        market.add_constraints(f"corrective_award_{direction}", move - award <= 0, where=priced)
        market.add_cost(award * price)
    return move


def _contingencies(case: Case) -> dict[str, Contingencies]:
    rows = case.table("caiso_corrective_contingencies").rename(columns={"corrective": "contingency"})
    rating = Grid.of(case).rating
    limits = case.array("branches", "corrective_limit_mw").broadcast_like(rating).fillna(rating)
    return {str(name): Contingencies(case, lost, limits) for name, lost in rows.groupby("contingency", sort=False)}


def _can_redispatch(case: Case) -> xr.DataArray:
    lel, uel = economic_range(case)
    return (uel > lel) & ~case.fleet.kind.isin(VIRTUAL) & ~is_hourly(case) & (case.fleet.fixed_status != 0)


def _economic_limit(case: Case, direction: Direction) -> xr.DataArray:
    lel, uel = economic_range(case)
    return uel if direction == "up" else lel


def _storage_limits(case: Case, level: Quantity, charge: Quantity, discharge: Quantity) -> dict[Direction, Quantity]:
    """Return the moves that storage can sustain for as long as spinning reserve. Ceasing to charge is a move up."""
    column, hours = case.fleet.by_interval, max(caiso_settings(case).sustain_minutes.reserve, 1) / 60
    usable = (level - column("min_mwh", 0.0)) * column("discharge_efficiency", 1.0)
    space = (column("energy_mwh", 0.0) - level) * (1 / column("charge_efficiency", 1.0))
    return {"up": charge + usable * (1 / hours), "down": discharge + space * (1 / hours)}


def _island_exists(case: Case) -> xr.DataArray:
    return Grid.of(case).members.any("bus")


def _island_sum(case: Case, moves: Quantity) -> Quantity:
    return (moves * (1.0 * at_resources(case, Grid.of(case).members))).sum("resource")


def _redispatched(case: Case, injection: xr.DataArray, moves: xr.DataArray) -> xr.DataArray:
    """Return the bus injections after the moves."""
    return injection + Grid.of(case).at_buses(moves, case.fleet.bus)


def _locational_prices(case: Case, balance_dual: xr.DataArray, flows: pd.DataFrame) -> xr.DataArray:
    """Return the price of a move at each bus: the balance's dual, plus shift factor times each flow's signed `dual`."""
    price = (balance_dual * Grid.of(case).members).sum("island").transpose("corrective", "bus", "interval").copy()
    for position, (name, outage) in enumerate(case.derived(_contingencies).items()):
        if len(flows) and len(binding := flows[(flows["contingency"] == name) & (flows["dual"] != 0)]):
            effect = outage.linear(binding).factors.to_numpy() * binding[["dual"]].to_numpy()
            np.add.at(price.values[position].T, binding["interval"].to_numpy() - 1, effect)
    return price


def _moves_to_report(solution: Solution) -> xr.DataArray:
    """Return the moves, or 0 where the contingency overloads nothing: a move that costs nothing is arbitrary there."""
    moves, energy = solution.value("corrective_move"), solution.value("energy")
    needed = [
        moves["interval"].isin(outage.overloads(solution.injection, energy, worst_only=True)["interval"])
        for outage in solution.case.derived(_contingencies).values()
    ]
    return moves.where(xr.concat(needed, solution.case.labels("corrective")), 0)


def _published_moves(audit: Audit) -> xr.DataArray:
    return audit.table("caiso_corrective_moves", "mw", ["corrective", "resource", "interval"]).fillna(0)


def _check_move_limits(audit: Audit, moves: xr.DataArray) -> xr.DataArray:
    """Audit each resource's limits on its moves, and return where its economic limit or its ramp binds."""
    case, energy, binds = audit.case, audit.energy, xr.DataArray(False)
    for direction, sign in SIGN.items():
        room = (sign * (audit.on * _economic_limit(case, direction) - energy)).clip(min=0)
        capability = ramp_capability(case, direction, energy, caiso_settings(case).corrective.minutes)
        max_move = room.where(_can_redispatch(case), 0).clip(max=capability)
        binds = binds | audit.at_most(CHECK, f"the move {direction}", sign * moves, max_move)
    if case.fleet.is_storage.any():
        level = audit.table("storage", "end_mwh", ["resource", "interval"])
        for direction, limit in _storage_limits(case, level, (-energy).clip(min=0), energy.clip(min=0)).items():
            audit.at_most(CHECK, f"the move {direction} of storage", SIGN[direction] * moves, limit)
    return binds


def _check_flows(audit: Audit, moves: xr.DataArray) -> pd.DataFrame:
    """Audit the flows after the moves. Return those that are reported or overloaded, with their duals."""
    case, flows, limits = audit.case, [], []
    listed = audit.reported("corrective_flow").rename(columns={"element": "branch"})[FLOW_KEY]
    listed = listed[listed["branch"].isin(case.labels("branch")) & listed["interval"].isin(case.horizon.intervals)]
    for name, outage in case.derived(_contingencies).items():
        injection = _redispatched(case, audit.injection, moves.sel(corrective=name, drop=True))
        overloads = outage.overloads(injection, audit.energy, worst_only=False)[FLOW_KEY]
        rows = pd.concat([listed[listed["contingency"] == name], overloads])
        after = outage.linear(rows.astype({"interval": int}).drop_duplicates())
        flows.append(after.flows(injection, audit.energy))
        limits.append(after.limit)
    flow, limit = xr.concat(flows, "row"), xr.concat(limits, "row")
    duals = audit.limit("corrective_flow", flow, lower=-limit, upper=limit)
    return pd.DataFrame({name: duals[name].to_numpy() for name in FLOW_KEY} | {"dual": duals.to_numpy()})
