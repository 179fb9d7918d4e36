"""Corrective capacity: room to move after a contingency, so that flows are back within their limits in time."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Contingencies,
    Grid,
    Market,
    Prices,
    Quantity,
    Rule,
    Solution,
    format_names,
    names_where,
)
from mkt_caiso_dame.capability import RATE_READS, SIGN, check_rates, limited, ramp, reach
from mkt_caiso_dame.eligibility import VIRTUAL
from mkt_caiso_dame.hours import hourly
from mkt_caiso_dame.limits import economic_range
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, relax_limits
from mkt_caiso_dame.settings import DRAFT, caiso, keys

KEY = ["branch", "contingency", "interval"]
DIMS = ["corrective", "resource", "interval"]


class CorrectiveCapacity(Rule):
    """For each corrective contingency, resources hold moves that add up to nothing and relieve every branch."""

    id = "caiso_dame.corrective_capacity"
    clause = f"{DRAFT}, 2, 3.6 and 3.7"
    formula = (
        r"\sum_i \Delta P_{ic} = 0,\ |F_{kc}(EN + \Delta P_c)| \le \bar F_k,\ "
        r"LEL \le EN + \Delta P_c \le UEL,\ |\Delta P_c| \le RR_{20}"
    )
    needs = ("core.dispatch", "commitment", "balance", PricingRun.id)
    reads = (
        "caiso_corrective_contingencies",
        "branches.corrective_limit_mw",
        "resources.corrective_price",
        *RATE_READS,
    )
    settings = (*keys("corrective", "minutes"), *keys("sustain_minutes", "reserve"), *TRANSMISSION_SETTINGS)
    rows = ("corrective_flow",)

    def mkt_prepare(self, case: Case) -> None:
        price = case.array("resources", "corrective_price")
        if case.labels("corrective").empty:
            if price.notnull().any() or case.array("branches", "corrective_limit_mw").notnull().any():
                case.warn(
                    "There is no corrective contingency, so corrective_price and corrective_limit_mw are not used."
                )
            return
        check_rates(case)
        if names := names_where(_movers(case).any("interval") & price.isnull()):
            case.assume(f"resources.corrective_price = 0: {names}")
        if splitting := [name for name, outage in case.derived(_outages).items() if len(outage.islanding)]:
            case.warn(f"Skipped, because they would split the grid: corrective contingency {format_names(splitting)}.")

    def mkt_constraints(self, market: Market) -> None:
        if (case := market.case).labels("corrective").empty:
            return
        energy, price, parts = market["energy"], case.array("resources", "corrective_price", 0.0), []
        where = _movers(case).expand_dims(corrective=case.labels("corrective"))
        for way, limit in zip(SIGN, economic_range(case)[::-1], strict=True):
            parts.append(move := market.add_variables(f"corrective_{way}", where=where))
            market.add_constraints(
                f"corrective_room_{way}", move + (energy - market["on"] * limit) * SIGN[way] <= 0, where=where
            )
            if (slow := where & limited(case, way)).any():
                market.add_constraints(
                    f"corrective_ramp_{way}", move - reach(market, way, caiso(case).corrective.minutes) <= 0, where=slow
                )
            if (paid := _movers(case) & (price > 0)).any():
                largest = market.add_variables(f"corrective_award_{way}", where=paid)
                market.add_constraints(f"corrective_award_{way}", move - largest <= 0, where=paid)
                market.add_cost(largest * price)
        if (stores := where & case.fleet.is_storage).any() and market.get("level") is not None:
            charge, discharge = market["charge"], market["discharge"]
            for way, move, most in zip(SIGN, parts, _stored(case, market["level"], charge, discharge), strict=True):
                market.add_constraints(f"corrective_stored_{way}", move - most <= 0, where=stores)
        market.define("corrective_move", moves := parts[0] - parts[1])
        market.add_constraints(
            "corrective_balance", (moves * _on_island(case)).sum("resource") == 0, where=_islands(case)
        )
        relax_limits(market, "corrective_flow")

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        for name, outage in (case := market.case).derived(_outages).items():
            moves = market["corrective_move"].sel(corrective=name, drop=True)
            rows = outage.overloads(
                _moved(case, solution.injection, solution.value(moves)), solution.value("energy"), worst_only=False
            )
            if rows.empty:
                continue
            after, forward = outage.linear(rows), rows["direction"].to_numpy() > 0
            factors = after.factors.assign_coords(direction=("row", rows["direction"].to_numpy()))
            moved = (moves.sel(interval=after.base["interval"]) * _at_resources(case, after.factors)).sum("resource")
            lower, upper = (-after.limit).where(~forward, -np.inf), after.limit.where(forward, np.inf)
            market.injection.limit(
                "corrective_flow", factors, lower=lower - after.base, upper=upper - after.base, plus=moved
            )

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        if (case := solution.case).labels("corrective").empty:
            return {}
        like = xr.zeros_like(_islands(case), float).expand_dims(corrective=case.labels("corrective"))
        rows = solution.rows("corrective_flow")
        rows = rows.assign(dual=-rows["shadow_price"] * rows.get("direction", 1))
        price = _prices(case, solution.duals("corrective_balance", like), rows)
        prices.pay(solution.market["corrective_move"] * _at_resources(case, price).fillna(0))
        moves = xr.Dataset({"mw": _needed_moves(solution), "price": _at_resources(case, price)})
        return {
            "caiso_corrective_moves": moves.where(_movers(case)),
            "caiso_corrective_prices": xr.Dataset({"price": price}),
        }

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if len(audit.case.labels("corrective")):
            moves, price = _reported_moves(audit), audit.case.array("resources", "corrective_price", 0.0)
            audit.add_cost(price * (moves.clip(min=0).max("corrective") - moves.clip(max=0).min("corrective")))

    def mkt_checks(self, audit: Audit) -> None:
        if (case := audit.case).labels("corrective").empty:
            return
        moves, check, binds = _reported_moves(audit), "corrective capacity", xr.DataArray(False)
        for way, limit in zip(SIGN, economic_range(case)[::-1], strict=True):
            room = (SIGN[way] * (audit.on * limit - audit.energy)).clip(min=0).where(_movers(case), 0)
            most = room.clip(max=ramp(case, way, audit.energy, caiso(case).corrective.minutes))
            binds = binds | audit.at_most(check, f"the move {way}", SIGN[way] * moves, most)
        if case.fleet.is_storage.any():
            level, energy = audit.table("storage", "end_mwh", DIMS[1:]), audit.energy
            for way, most in zip(SIGN, _stored(case, level, (-energy).clip(min=0), energy.clip(min=0)), strict=True):
                audit.at_most(check, f"the move {way} of a store", SIGN[way] * moves, most)
        balance = audit.limit(
            "corrective_balance", (moves * _on_island(case)).sum("resource"), lower=0, upper=0, where=_islands(case)
        )
        relax_limits(audit, "corrective_flow")
        price = _prices(case, balance, _check_flows(audit, moves))
        published = audit.table("caiso_corrective_prices", "price", ["corrective", "bus", "interval"])
        if audit.of_schedule:
            audit.equal(check, "the price", published, price)
        audit.parts["congestion"] = audit.parts["congestion"] + (
            price - (balance * Grid.of(case).members).sum("island")
        ).sum("corrective")
        audit.pay(moves * _at_resources(case, published))
        held = (binds & (abs(_at_resources(case, price)) > 1e-6)).any("corrective")
        audit.hold(up=held, down=held)


def _outages(case: Case) -> dict[str, Contingencies]:
    rows = case.table("caiso_corrective_contingencies").rename(columns={"corrective": "contingency"})
    rating = Grid.of(case).rating
    limits = case.array("branches", "corrective_limit_mw").broadcast_like(rating).fillna(rating)
    return {str(name): Contingencies(case, own, limits) for name, own in rows.groupby("contingency", sort=False)}


def _movers(case: Case) -> xr.DataArray:
    low, high = economic_range(case)
    return (high > low) & ~case.fleet.kind.isin(VIRTUAL) & ~hourly(case) & (case.fleet.fixed_status != 0)


def _stored(case: Case, level: Quantity, charge: Quantity, discharge: Quantity) -> tuple[Quantity, Quantity]:
    """Return the moves up and down that a store can keep up for as long as a reserve, after stopping what it does."""
    column, hours = case.fleet.by_interval, max(caiso(case).sustain_minutes.reserve, 1) / 60
    usable = (level - column("min_mwh", 0.0)) * column("discharge_efficiency", 1.0)
    space = (column("energy_mwh", 0.0) - level) * (1 / column("charge_efficiency", 1.0))
    return charge + usable * (1 / hours), discharge + space * (1 / hours)


def _islands(case: Case) -> xr.DataArray:
    return Grid.of(case).members.any("bus")


def _at_resources(case: Case, values: xr.DataArray) -> xr.DataArray:
    return values.sel(bus=case.fleet.bus).drop_vars("bus")


def _on_island(case: Case) -> xr.DataArray:
    return 1.0 * _at_resources(case, Grid.of(case).members)


def _moved(case: Case, injection: xr.DataArray, moves: xr.DataArray) -> xr.DataArray:
    return injection + Grid.of(case).at_buses(moves, case.fleet.bus)


def _prices(case: Case, balance: xr.DataArray, rows: pd.DataFrame) -> xr.DataArray:
    """Return the worth of a move at each bus, given the signed `dual` of each row on a flow."""
    price = (balance * Grid.of(case).members).sum("island").transpose("corrective", "bus", "interval").copy()
    for at, (name, outage) in enumerate(case.derived(_outages).items()):
        if len(rows) and len(own := rows[(rows["contingency"] == name) & (rows["dual"] != 0)]):
            effect = outage.linear(own).factors.to_numpy() * own[["dual"]].to_numpy()
            np.add.at(price.values[at].T, own["interval"].to_numpy() - 1, effect)
    return price


def _needed_moves(solution: Solution) -> xr.DataArray:
    """Moves that cost nothing are the solver's choice. Show none where the flows need none."""
    moves = solution.value("corrective_move")
    needed = [
        moves["interval"].isin(
            outage.overloads(solution.injection, solution.value("energy"), worst_only=True)["interval"]
        )
        for outage in solution.case.derived(_outages).values()
    ]
    return moves.where(xr.concat(needed, solution.case.labels("corrective")), 0)


def _reported_moves(audit: Audit) -> xr.DataArray:
    return audit.table("caiso_corrective_moves", "mw", DIMS).fillna(0)


def _check_flows(audit: Audit, moves: xr.DataArray) -> pd.DataFrame:
    """Audit the flows after the moves, and return those that are listed or overloaded, with their duals."""
    case, flows, limits = audit.case, [], []
    listed = audit.reported("corrective_flow").rename(columns={"element": "branch"})[KEY]
    listed = listed[listed["branch"].isin(case.labels("branch")) & listed["interval"].isin(case.horizon.intervals)]
    for name, outage in case.derived(_outages).items():
        injection = _moved(case, audit.injection, moves.sel(corrective=name, drop=True))
        rows = pd.concat(
            [listed[listed["contingency"] == name], outage.overloads(injection, audit.energy, worst_only=False)[KEY]]
        )
        after = outage.linear(rows.astype({"interval": int}).drop_duplicates())
        flows.append(after.flows(injection, audit.energy))
        limits.append(after.limit)
    flow, limit = xr.concat(flows, "row"), xr.concat(limits, "row")
    duals = audit.limit("corrective_flow", flow, lower=-limit, upper=limit)
    return pd.DataFrame({name: duals[name].to_numpy() for name in KEY} | {"dual": duals.to_numpy()})
