"""Build the tables of a result from a cleared pass."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.messages import names_where
from mkt.errors import PackError
from mkt.formats.rounding import DECIMALS, round_table
from mkt.model.prices import Prices
from mkt.model.program import Block
from mkt.model.solved import ClearedModel, SolvedModel
from mkt.model.terms import element_names
from mkt.results.folder import TABLE_NAME
from mkt.results.layouts import LAYOUTS
from mkt.settlement.ledger import settle

TOLERANCE = 1e-6
Outputs = list[tuple[str, Mapping[str, Any]]]


def assemble(cleared: ClearedModel, outputs: Outputs, threads: int) -> tuple[xr.Dataset, dict[str, pd.DataFrame]]:
    """Return the standard tables and the ledger as one dataset, and the other tables by name."""
    solved, prices = cleared.solved, cleared.prices
    tables: dict[str, Any] = {
        "schedule": _schedule(solved),
        "prices": _bus_prices(solved, prices),
        "product_prices": xr.Dataset(
            {"price": prices.product.dropna("product", how="all").dropna("region", how="all")}
        ),
        "constraints": _constraints(solved),
        **_penalties(solved),
    }
    tables["settlement"], ledger = settle(cleared, tables["prices"], threads)
    for rule, answer in outputs:
        for name, table in answer.items():
            if name == "flows" and name in tables:
                table = xr.concat([tables.pop(name), table], "branch")
            if name in (*tables, "penalties") or not TABLE_NAME.fullmatch(name):
                raise PackError(f"Rule {rule}: the table name '{name}' is taken, or is not lower case letters and _.")
            if not isinstance(table, pd.DataFrame | xr.Dataset):
                raise PackError(
                    f"Rule {rule}: the table '{name}' must be a DataFrame or a Dataset, as from to_dataset()."
                )
            tables[name] = table
    arrays = [
        tables[name][column].transpose(*layout.dims).reset_coords(drop=True).rename(variable)
        for name, layout in LAYOUTS.items()
        for column, variable in layout.columns.items()
        if column in tables.get(name, ())
    ]
    case = solved.case
    products = pd.Index(["energy", *case.labels("product")], dtype=object)
    products = products[products.isin([name for array in arrays for name in array.indexes.get("product", ())])]
    parts = [*arrays, ledger.transpose(..., "interval", "product")]
    dataset = xr.merge(
        [part.reindex(product=products) if "product" in part.dims else part for part in parts], join="exact"
    )
    if (starts := case.horizon.starts) is not None:
        dataset = dataset.assign_coords(start=("interval", np.array([start.isoformat() for start in starts], object)))
    frames = {
        name: table if isinstance(table, pd.DataFrame) else table.to_dataframe().dropna(how="all").reset_index()
        for name, table in tables.items()
        if name not in LAYOUTS
    }
    return dataset.round(DECIMALS) + 0.0, {name: round_table(frame) for name, frame in frames.items()}


def _schedule(solved: SolvedModel) -> xr.Dataset:
    """Return energy for every resource, and each product's awards for the resources that are eligible."""
    supply = solved.model.supply
    eligible = supply.labelled(1.0 * np.diff(supply.matrix(len(solved.x)).indptr)).any("interval")
    awards = solved.awards.where(eligible).dropna("product", how="all")
    required = solved.program.weights("supply", solved.awards.size).sum(axis=0)
    if names := names_where(~supply.labelled(required).any(("resource", "interval")) & eligible.any("resource")):
        solved.case.warn(f"No active rule requires {names}, which is offered.")
    energy = solved.value("energy").expand_dims(product=np.array(["energy"], object))
    return xr.Dataset({"mw": xr.concat([energy, awards], "product")})


def _bus_prices(solved: SolvedModel, prices: Prices) -> xr.Dataset:
    # Where the duals give no price and a rule supplies one, the entire LMP is that rule's adjustment.
    parts = {name: getattr(prices, name) for name in ("energy", "congestion", "loss")}
    parts = {name: part.fillna(0).where(prices.lmp.notnull()) for name, part in parts.items()}
    adjustment = prices.lmp - sum(parts.values())
    if (abs(adjustment) > TOLERANCE).any():
        parts["adjustment"] = adjustment
    if names := names_where(prices.lmp.isnull().any("interval")):
        solved.case.warn(f"Some prices at bus {names} are blank: demand there can neither rise nor fall.")
    return xr.Dataset({"lmp": prices.lmp, **parts})


def _constraints(solved: SolvedModel) -> pd.DataFrame:
    """Return `constraints.csv`: the binding or violated system constraints, and the slacks in use."""
    program = solved.program
    parts = [
        _constraint_rows(block, solved.describe(block)) for block in program.rows if block.system and not block.defining
    ]
    parts += [_constraint_rows(block, slack) for block, slack in _slacks(solved) if "row" not in block.cells.dims]
    table = pd.concat(parts, ignore_index=True)
    table["violation"] = table["violation"].where(table["violation"] > TOLERANCE, 0.0)
    table = table[(table["shadow_price"].abs() > TOLERANCE) | (table["violation"] > 0)]
    return table.sort_values(["interval", "constraint", "element", "contingency"], kind="stable")


def _constraint_rows(block: Block, rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.assign(rule=block.rule, constraint=block.name, element=element_names(rows[block.labels.columns]))
    table = table.reindex(
        columns=["rule", "constraint", "element", "contingency", "interval", "shadow_price", "violation"]
    )
    return table.astype({"element": "str", "contingency": "str"})


def _slacks(solved: SolvedModel) -> Iterator[tuple[Block, pd.DataFrame]]:
    """Yield each penalty slack's non-zero cells, with their MW, the price of the last MW, and their cost."""
    program, hours = solved.program, solved.case.horizon.hours
    for block in program.columns:
        mw, cost = solved.x[block.span], program.cost[block.span]
        if block.penalty and (used := mw > TOLERANCE).any():
            steps = block.labels.assign(violation=mw, shadow_price=cost / hours, cost=cost * mw)[used]
            summed = {"violation": "sum", "shadow_price": "max", "cost": "sum"}
            yield block, steps.groupby(list(block.labels), sort=False, as_index=False).agg(summed)


def _penalties(solved: SolvedModel) -> dict[str, pd.DataFrame]:
    """Return `penalties.csv`, the cost of each violation, if there are violations."""
    parts = [_constraint_rows(block, slack).assign(cost=slack["cost"]) for block, slack in _slacks(solved)]
    names = {"constraint": "violation", "violation": "mw", "shadow_price": "price"}
    return {"penalties": pd.concat(parts).rename(columns=names)} if parts else {}
