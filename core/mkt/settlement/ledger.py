"""Settlement of one pass: each resource's revenue, cost, uplift and lost opportunity cost, and what load pays."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.errors import format_names
from mkt.model.ownership import SYSTEM
from mkt.model.solved import ClearedModel, SolvedModel
from mkt.model.terms import Bools, Expression, Floats, Ints
from mkt.settlement.lost_opportunity import lost_opportunity_cost
from mkt.settlement.revenue import REVENUES, award_prices, energy_prices, load_payment_and_rents, revenues, shed_demand
from mkt.settlement.uplift import TOLERANCE, make_whole

AMOUNTS = ("revenue", "cost", "make_whole", "lost_opportunity", *REVENUES)
LABELS = ("bus", "kind", "owner", "fuel")


def settle(cleared: ClearedModel, published: xr.Dataset, threads: int) -> tuple[pd.DataFrame, xr.Dataset]:
    """Return `settlement.csv`, and the ledger by interval that it sums. `published` is the table of bus prices."""
    solved, prices = cleared.solved, cleared.prices
    case, group = solved.case, solved.model.owners.group
    at_bus, for_awards = energy_prices(case, prices.lmp), award_prices(case, prices.product)
    earnings, other_revenue, unpriced = _earnings(
        solved, cleared.payments, at_bus.ravel(), for_awards.to_numpy().ravel()
    )
    own = revenues(case, at_bus, for_awards.to_numpy(), solved.value("energy"), solved.awards)
    ledger = _ledger(solved, published, own | {"other_revenue": other_revenue, "cost": _costs(solved)})
    resources = case.labels("resource")
    linked = np.bincount(group)[group] > 1
    about = case.table("resources").reset_index(drop=True)[["resource", *LABELS]].astype("str")
    about.insert(1, "group", resources[group].where(linked).astype("str"))
    table = accounts(ledger, about, np.zeros(case.horizon.count, int))
    lost = _lost_opportunity(solved, earnings, unpriced, threads)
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


def _ledger(solved: SolvedModel, published: xr.Dataset, own: dict[str, Floats]) -> xr.Dataset:
    case, program, x = solved.case, solved.program, solved.x
    shed = shed_demand(case, solved.injection, _slack(solved))
    balance = load_payment_and_rents(case, published, solved.value("energy"), shed)
    balance["penalty_cost"] = np.bincount(
        program.intervals() - 1, program.penalty * program.cost * x, case.horizon.count
    ).astype(float)
    by_rule = solved.model.cost_by_rule(x)
    return xr.Dataset(
        {
            **{name: (("resource", "interval"), amounts) for name, amounts in own.items()},
            **{name: ("interval", amounts) for name, amounts in balance.items()},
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


def _costs(solved: SolvedModel) -> Floats:
    program, x, model = solved.program, solved.x, solved.model
    spent = np.where(program.penalty, 0.0, (program.cost + program.slope * x / 2) * x)
    constant = model.resource_constant_cost
    return constant + _by_owner(spent, model.owners.of_columns(program), program.intervals(), constant.shape)


def _earnings(
    solved: SolvedModel, payments: list[Expression], at_bus: Floats, for_awards: Floats
) -> tuple[Floats, Floats, Bools]:
    """Return what a unit of each column earns, each resource's other revenue, and the energy that has no price."""
    model, x, hours = solved.model, solved.x, solved.case.horizon.hours
    energy, awards = model.linear(model.named["energy"])[1], model.supply.matrix(len(x))
    earnings = energy.T @ np.nan_to_num(at_bus) + awards.T @ np.nan_to_num(for_awards)
    other = np.zeros(model.resource_constant_cost.shape)
    for rate in payments:
        cells, matrix, const = model.linear(rate)
        earnings += matrix.sum(axis=0)
        where = model.owners.resource_of(cells), cells.take(cells.mask["interval"])
        other += _by_owner(matrix @ x + const, *where, other.shape)
    return hours * earnings, hours * other, np.asarray(abs(energy).T @ np.isnan(at_bus) > 0)


def _lost_opportunity(solved: SolvedModel, earnings: Floats, unpriced: Bools, threads: int) -> Floats:
    """Return each group's at the position of its first resource."""
    program, resources = solved.program, solved.case.labels("resource")
    ownership = solved.model.ownership()
    forgone = lost_opportunity_cost(program, ownership, solved.commitment, program.cost - earnings, unpriced, threads)
    owned = ownership.of_columns != SYSTEM
    lost = np.bincount(ownership.of_columns[owned], forgone[owned], len(resources)).astype(float)
    if np.isnan(lost).any():
        solved.case.warn(
            f"Lost opportunity cost is blank for {format_names(resources[np.isnan(lost)])}: "
            "its self-scheduling subproblem has no optimum."
        )
    return lost


def _slack(solved: SolvedModel) -> xr.DataArray:
    """Return what penalised slacks inject at each bus."""
    return solved.model.injection.labelled(
        solved.model.injection.matrix(len(solved.x)) @ (solved.program.penalty * solved.x)
    )
