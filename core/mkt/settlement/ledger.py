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
    """Return `settlement.csv`, and the ledger by interval that it sums. `published` is the table of LMPs."""
    solved, prices = cleared.solved, cleared.prices
    case, group = solved.case, solved.model.owners.group
    resource_lmp, award_price = energy_prices(case, prices.lmp), award_prices(case, prices.product)
    unit_revenue, other_revenue, unpriced = _revenue_coefficients(
        solved, cleared.payments, resource_lmp.ravel(), award_price.to_numpy().ravel()
    )
    own = revenues(case, resource_lmp, award_price.to_numpy(), solved.value("energy"), solved.awards)
    ledger = _ledger(solved, published, own | {"other_revenue": other_revenue, "cost": _offered_costs(solved)})
    resources = case.labels("resource")
    linked = np.bincount(group)[group] > 1
    about = case.table("resources").reset_index(drop=True)[["resource", *LABELS]].astype("str")
    about.insert(1, "group", resources[group].where(linked).astype("str"))
    table = settlement_table(ledger, about, np.zeros(case.horizon.count, int))
    lost = _lost_opportunity(solved, unit_revenue, unpriced, threads)
    table["lost_opportunity"] = np.where(table["make_whole"].isna(), np.nan, np.where(lost <= TOLERANCE, 0, lost))
    return table, ledger.assign(award_price=award_price)


def settlement_table(ledger: xr.Dataset, about: pd.DataFrame, periods: Ints) -> pd.DataFrame:
    """Return `settlement.csv` without lost opportunity cost.

    `about` has the table's text columns. `periods` gives each interval's make-whole period, counted from 0.
    """
    parts = {name: ledger[name].to_numpy() for name in ("cost", *REVENUES)}
    parts["revenue"] = np.sum([parts[name] for name in REVENUES], axis=0)
    amounts = {name: part.sum(axis=1) for name, part in parts.items()}
    amounts["make_whole"] = make_whole(parts["cost"] - parts["revenue"], about, periods)
    table = pd.DataFrame(amounts).reindex(columns=list(AMOUNTS))
    return pd.concat([about[["resource"]], table, about.drop(columns="resource")], axis="columns")


def _ledger(solved: SolvedModel, published: xr.Dataset, own: dict[str, Floats]) -> xr.Dataset:
    case, program, x = solved.case, solved.program, solved.x
    shed = shed_demand(case, solved.injection, _slack_injection(solved))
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


def _offered_costs(solved: SolvedModel) -> Floats:
    """Return each resource's as-offered cost, without penalties, over (resource, interval)."""
    program, x, model = solved.program, solved.x, solved.model
    cost = np.where(program.penalty, 0.0, (program.cost + program.slope * x / 2) * x)
    constant = model.resource_constant_cost
    return constant + _by_owner(cost, model.owners.of_columns(program), program.intervals(), constant.shape)


def _revenue_coefficients(
    solved: SolvedModel, payments: list[Expression], resource_lmp: Floats, award_price: Floats
) -> tuple[Floats, Floats, Bools]:
    """Return the revenue per unit of each column, each resource's other revenue, and the columns with no LMP."""
    model, x, hours = solved.model, solved.x, solved.case.horizon.hours
    energy, awards = model.linear(model.named["energy"])[1], model.supply.matrix(len(x))
    unit_revenue = energy.T @ np.nan_to_num(resource_lmp) + awards.T @ np.nan_to_num(award_price)
    other = np.zeros(model.resource_constant_cost.shape)
    for rate in payments:
        cells, matrix, const = model.linear(rate)
        unit_revenue += matrix.sum(axis=0)
        where = model.owners.resource_of(cells), cells.take(cells.mask["interval"])
        other += _by_owner(matrix @ x + const, *where, other.shape)
    return hours * unit_revenue, hours * other, np.asarray(abs(energy).T @ np.isnan(resource_lmp) > 0)


def _lost_opportunity(solved: SolvedModel, unit_revenue: Floats, unpriced: Bools, threads: int) -> Floats:
    """Return each group's lost opportunity cost, at the position of the group's first resource."""
    program, resources = solved.program, solved.case.labels("resource")
    ownership = solved.model.ownership()
    by_column = lost_opportunity_cost(
        program, ownership, solved.commitment, program.cost - unit_revenue, unpriced, threads
    )
    owned = ownership.of_columns != SYSTEM
    lost = np.bincount(ownership.of_columns[owned], by_column[owned], len(resources)).astype(float)
    if np.isnan(lost).any():
        solved.case.warn(
            f"Lost opportunity cost is blank for {format_names(resources[np.isnan(lost)])}: "
            "its self-scheduling subproblem has no optimum."
        )
    return lost


def _slack_injection(solved: SolvedModel) -> xr.DataArray:
    """Return what penalised slacks inject at each bus."""
    return solved.model.injection.labelled(
        solved.model.injection.matrix(len(solved.x)) @ (solved.program.penalty * solved.x)
    )
