"""What each resource earns, spends and forgoes at the published prices, and the market's books."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.engine.opportunity import forgone_profit
from mkt.errors import some
from mkt.model.books import award_prices, energy_prices, network_books, revenues
from mkt.model.ownership import SYSTEM
from mkt.model.solution import Prices, Solution
from mkt.model.terms import Bools, Floats, Ints, widened

# Amounts below this are the solver's tolerances.
NOTHING = 1e-6


def settle(
    solution: Solution, prices: Prices, published: xr.Dataset, threads: int
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return `settlement.csv` and the books. `published` is the table of bus prices."""
    case, owners = solution.case, solution.market._builder.owners
    resources, energy = case.labels("resource"), solution.value("energy")
    earnings, other_revenue, unpriced = _earnings(solution, prices)
    parts = revenues(case, prices.lmp, prices.product, energy, solution.awards) | {"other_revenue": other_revenue}
    revenue, cost = np.sum(list(parts.values()), axis=0), _costs(solution)
    shortfall = np.bincount(owners.group, cost - revenue, len(resources))
    lost = np.where(np.isnan(shortfall), np.nan, _lost_opportunity(solution, earnings, unpriced, threads))
    amounts = {
        "revenue": revenue,
        "cost": cost,
        "make_whole": np.where(shortfall <= NOTHING, 0, shortfall),
        "lost_opportunity": np.where(lost <= NOTHING, 0, lost),
        **parts,
    }
    linked = np.bincount(owners.group)[owners.group] > 1
    table = pd.DataFrame(
        {"resource": resources, **amounts, "group": resources[owners.group].where(linked).astype("str")}
    )
    books = network_books(case, published, energy, solution.injection, _slack(solution))
    books |= {name: float(amount.sum()) for name, amount in amounts.items()}
    paid = sum(books[name] for name in ("load_energy_payment", "product_revenue", "other_revenue", "make_whole"))
    return table, {"load_payment": paid, **books}


def _by_owner(values: Floats, owner: Ints, count: int) -> Floats:
    return np.bincount(owner[owner != SYSTEM], values[owner != SYSTEM], count).astype(float)


def _costs(solution: Solution) -> Floats:
    program, x, constant = solution._program, solution._x, solution.market._builder.own_constant_cost
    spent = np.where(program.penalty, 0.0, (program.cost + program.slope * x / 2) * x)
    return constant + _by_owner(spent, solution.market._builder.owners.of_columns(program), len(constant))


def _earnings(solution: Solution, prices: Prices) -> tuple[Floats, Floats, Bools]:
    """Return what a unit of each column earns, each resource's other revenue, and the energy that has no price."""
    market, x, hours = solution.market, solution._x, solution.case.horizon.hours
    builder = market._builder
    energy, awards = builder.linear(market["energy"])[1], widened(market.supply._total[0], len(x))
    at_bus = energy_prices(market.case, prices.lmp).ravel()
    for_awards = award_prices(market.case, prices.product).to_numpy().ravel()
    earnings = energy.T @ np.nan_to_num(at_bus) + awards.T @ np.nan_to_num(for_awards)
    other = np.zeros(len(builder.own_constant_cost))
    for rate in prices._payments:
        cells, matrix, const = builder.linear(rate)
        earnings += matrix.sum(axis=0)
        other += _by_owner(matrix @ x + const, builder.owners.resource_of(cells), len(other))
    return hours * earnings, hours * other, np.asarray(abs(energy).T @ np.isnan(at_bus) > 0)


def _lost_opportunity(solution: Solution, earnings: Floats, unpriced: Bools, threads: int) -> Floats:
    """Return each group's at the position of its first resource."""
    program, resources = solution._program, solution.case.labels("resource")
    ownership = solution.market._builder.owners.ownership(program)
    forgone = forgone_profit(program, ownership, solution._commitment, program.cost - earnings, unpriced, threads)
    lost = _by_owner(forgone, ownership.of_columns, len(resources))
    if np.isnan(lost).any():
        solution.case.warn(
            f"Lost opportunity is blank for {some(resources[np.isnan(lost)])}: no best response was found."
        )
    return lost


def _slack(solution: Solution) -> xr.DataArray:
    """Return what penalised slacks inject at each bus."""
    return solution.market.injection._labelled(
        widened(solution.market.injection._total[0], len(solution._x)) @ (solution._program.penalty * solution._x)
    )
