"""What each resource earns, spends and forgoes at the published prices, and the market's books."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.errors import format_names
from mkt.model.ownership import SYSTEM
from mkt.model.solution import Prices, Solution
from mkt.model.terms import Bools, Floats, Ints, widened
from mkt.settlement.lost_opportunity import forgone_profit
from mkt.settlement.revenue import REVENUES, award_prices, energy_prices, network_books, revenues, shed_demand
from mkt.settlement.uplift import TOLERANCE, make_whole

AMOUNTS = ("revenue", "cost", "make_whole", "lost_opportunity", *REVENUES)
LABELS = ("bus", "kind", "owner", "fuel")


def settle(solution: Solution, prices: Prices, published: xr.Dataset, threads: int) -> tuple[pd.DataFrame, xr.Dataset]:
    """Return `settlement.csv`, and the ledger by interval that it sums. `published` is the table of bus prices."""
    case, group = solution.case, solution.market._builder.owners.group
    at_bus, for_awards = energy_prices(case, prices.lmp), award_prices(case, prices.product)
    earnings, other_revenue, unpriced = _earnings(solution, prices, at_bus.ravel(), for_awards.to_numpy().ravel())
    own = revenues(case, at_bus, for_awards.to_numpy(), solution.value("energy"), solution.awards)
    ledger = _ledger(solution, published, own | {"other_revenue": other_revenue, "cost": _costs(solution)})
    resources = case.labels("resource")
    linked = np.bincount(group)[group] > 1
    about = case.table("resources").reset_index(drop=True)[["resource", *LABELS]].astype("str")
    about.insert(1, "group", resources[group].where(linked).astype("str"))
    table = accounts(ledger, about, np.zeros(case.horizon.count, int))
    lost = _lost_opportunity(solution, earnings, unpriced, threads)
    table["lost_opportunity"] = np.where(table["make_whole"].isna(), np.nan, np.where(lost <= TOLERANCE, 0, lost))
    return table, ledger.assign(award_price=for_awards)


def accounts(ledger: xr.Dataset, about: pd.DataFrame, periods: Ints) -> pd.DataFrame:
    """Return `settlement.csv` with no lost opportunity. `about` has its columns of text, and `periods` count from 0."""
    parts = {name: ledger[name].to_numpy() for name in ("cost", *REVENUES)}
    parts["revenue"] = np.sum([parts[name] for name in REVENUES], axis=0)
    amounts = {name: part.sum(axis=1) for name, part in parts.items()}
    amounts["make_whole"] = make_whole(parts["cost"] - parts["revenue"], about, periods)
    table = pd.DataFrame(amounts).reindex(columns=list(AMOUNTS))
    return pd.concat([about[["resource"]], table, about.drop(columns="resource")], axis="columns")


def _ledger(solution: Solution, published: xr.Dataset, own: dict[str, Floats]) -> xr.Dataset:
    case, program, x = solution.case, solution._program, solution._x
    shed = shed_demand(case, solution.injection, _slack(solution))
    books = network_books(case, published, solution.value("energy"), shed)
    books["penalty_cost"] = np.bincount(
        program.intervals() - 1, program.penalty * program.cost * x, case.horizon.count
    ).astype(float)
    by_rule = solution.market._builder.cost_by_rule(x)
    return xr.Dataset(
        {
            **{name: (("resource", "interval"), amounts) for name, amounts in own.items()},
            **{name: ("interval", amounts) for name, amounts in books.items()},
            "rule_cost": (("rule", "interval"), np.reshape(list(by_rule.values()), (-1, case.horizon.count))),
            "demand": (("bus", "interval"), case.demand.to_numpy()),
            "shed": (("bus", "interval"), shed),
        },
        {dim: case.labels(dim) for dim in ("resource", "bus", "interval")} | {"rule": pd.Index(by_rule, dtype=object)},
    )


def _by_owner(values: Floats, owner: Ints, interval: Ints, shape: tuple[int, ...]) -> Floats:
    total, owned = np.zeros(shape), owner != SYSTEM
    np.add.at(total, (owner[owned], interval[owned] - 1), values[owned])
    return total


def _costs(solution: Solution) -> Floats:
    program, x, builder = solution._program, solution._x, solution.market._builder
    spent = np.where(program.penalty, 0.0, (program.cost + program.slope * x / 2) * x)
    constant = builder.own_constant_cost
    return constant + _by_owner(spent, builder.owners.of_columns(program), program.intervals(), constant.shape)


def _earnings(solution: Solution, prices: Prices, at_bus: Floats, for_awards: Floats) -> tuple[Floats, Floats, Bools]:
    """Return what a unit of each column earns, each resource's other revenue, and the energy that has no price."""
    market, x, hours = solution.market, solution._x, solution.case.horizon.hours
    builder = market._builder
    energy, awards = builder.linear(market["energy"])[1], widened(market.supply._total[0], len(x))
    earnings = energy.T @ np.nan_to_num(at_bus) + awards.T @ np.nan_to_num(for_awards)
    other = np.zeros(builder.own_constant_cost.shape)
    for rate in prices._payments:
        cells, matrix, const = builder.linear(rate)
        earnings += matrix.sum(axis=0)
        where = builder.owners.resource_of(cells), cells.take(cells.mask["interval"])
        other += _by_owner(matrix @ x + const, *where, other.shape)
    return hours * earnings, hours * other, np.asarray(abs(energy).T @ np.isnan(at_bus) > 0)


def _lost_opportunity(solution: Solution, earnings: Floats, unpriced: Bools, threads: int) -> Floats:
    """Return each group's at the position of its first resource."""
    program, resources = solution._program, solution.case.labels("resource")
    ownership = solution.market._builder.owners.ownership(program)
    forgone = forgone_profit(program, ownership, solution._commitment, program.cost - earnings, unpriced, threads)
    owned = ownership.of_columns != SYSTEM
    lost = np.bincount(ownership.of_columns[owned], forgone[owned], len(resources)).astype(float)
    if np.isnan(lost).any():
        solution.case.warn(
            f"Lost opportunity is blank for {format_names(resources[np.isnan(lost)])}: no best response was found."
        )
    return lost


def _slack(solution: Solution) -> xr.DataArray:
    """Return what penalised slacks inject at each bus."""
    return solution.market.injection._labelled(
        widened(solution.market.injection._total[0], len(solution._x)) @ (solution._program.penalty * solution._x)
    )
