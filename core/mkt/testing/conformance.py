"""Conformance checks that every pack must pass, whatever its rules."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case
from mkt.case.overrides import overriding
from mkt.engine.options import Options
from mkt.errors import InputError, NoScheduleError, format_names, suggest
from mkt.model.market import builder_of
from mkt.model.program import Problem
from mkt.packs.discovery import load_pack
from mkt.packs.rule import Pack, pack_of
from mkt.run.api import solve
from mkt.run.passes import ClearedPass, Passes, RunState
from mkt.run.preparation import Run, select
from mkt.testing import cases
from mkt.testing.solving import assert_audit_passes

PERTURBATION_MW = 0.25
MAX_PERTURBED = 3
# Iterated losses are exact only to a tolerance, which a difference over a small step magnifies.
PRICE_TOLERANCE, PRICE_SHARE = 0.01, 0.005


def check_pack(
    pack: Pack | str, case: Case | None = None, *, settings: Mapping[str, Any] | None = None, skip: Iterable[str] = ()
) -> None:
    """Assert that a pack passes the conformance checks.

    `case` and `settings` should make the pack's constraints bind; the default case is `sample_case()`. `skip` may name
    any of the checks: `audit`, `order`, `prices`, `interval_length`, `rows`, `absent_input`.
    """
    __tracebackhide__ = True
    trial = _Trial(load_pack(pack) if isinstance(pack, str) else pack, case or cases.sample_case(), settings or {})
    skip = [skip] if isinstance(skip, str) else list(skip)
    for name in (name for name in skip if name not in CHECKS):
        raise InputError(f"There is no check '{name}'. {suggest(name, CHECKS)}")
    faults = [f"\n  {name}: {fault}" for name, check in CHECKS.items() if name not in skip for fault in check(trial)]
    if faults:
        raise AssertionError(f"Pack '{trial.pack.name}' does not conform:{''.join(faults)}")


@dataclasses.dataclass
class _Trial:
    pack: Pack
    case: Case
    settings: Mapping[str, Any]

    def run(self, pack: Pack | None = None) -> Run:
        return Run(self.case, select([pack or self.pack], (), ()), self.settings)

    @cached_property
    def state(self) -> RunState:
        return RunState(self.run(), Options(gap=0))

    @cached_property
    def clearing(self) -> ClearedPass:
        return self.state.published_pass()


def _check_audit(trial: _Trial) -> Iterator[str]:
    try:
        assert_audit_passes(trial.case, solve(trial.case, [trial.pack], trial.settings, gap=0), trial.pack)
    except AssertionError as error:
        yield str(error)


def _check_order(trial: _Trial) -> Iterator[str]:
    """Check that every build gives the same matrix in any rule order, and that resource order changes no cost."""

    def built(pack: Pack) -> Problem:
        run = trial.run(pack)
        return builder_of(run.design.build(run.case)).program.problem()

    first, second = built(trial.pack), built(dataclasses.replace(trial.pack, rules=trial.pack.rules[::-1]))
    vectors = ("cost", "slope", "lower", "upper", "row_lower", "row_upper")
    if (
        not all(np.array_equal(getattr(first, name), getattr(second, name)) for name in vectors)
        or (first.matrix - second.matrix).count_nonzero()
    ):
        yield "a second build gives another model. Keep no state on a rule's class or module, and use no randomness."
    given = trial.run().given
    turned = solve(given.replace(resources=given.table("resources")[::-1]), [trial.pack], gap=0).summary["objective"]
    if not np.isclose(turned, trial.clearing.objective, rtol=1e-5):
        yield (
            f"with the resources in reverse order the objective is {turned:,.2f}, not {trial.clearing.objective:,.2f}. "
            "Match values by their labels, not by their positions."
        )


def _check_prices(trial: _Trial) -> Iterator[str]:
    """Check that LMPs lie between the left and right finite differences of cost with respect to demand."""
    clearing, case, design = trial.clearing, trial.clearing.given, trial.clearing.design
    if not clearing.cleared.pricing.of_schedule:
        return
    prices, sequential = clearing.prices, clearing.solution.market.sequential
    price = (prices.energy + prices.congestion + prices.loss).where(
        abs(prices.lmp - prices.energy - prices.congestion - prices.loss) < 1e-6
    )
    again = Passes(trial.state, design, design.procedures)

    def slope(bus: str, interval: int, mw: float) -> float:
        moved = (case.demand.sel(bus=[bus], interval=[interval]) + mw).to_dataset(name="mw")
        perturbed = case.replace(demand=overriding(case.table("demand"), moved))
        change = (
            again(perturbed, sequential=sequential, fixed_commitment=clearing).solution.objective
            - clearing.solution.objective
        )
        return float((change.sel(interval=interval) if sequential else change.sum()) / mw / case.horizon.hours)

    for (bus, interval), published in _sample_prices(price.where(case.demand > PERTURBATION_MW)):
        less, more = (_slope_or_infinity(slope, bus, interval, way * PERTURBATION_MW) for way in (-1, 1))
        tolerance = PRICE_TOLERANCE + PRICE_SHARE * abs(published)
        if not less - tolerance <= published <= more + tolerance:
            yield (
                f"the price at {bus} in interval {interval} is {published:,.3f}, but less demand saves {less:,.3f} and "
                f"more costs {more:,.3f}. State a limit that grows with demand on market.injection, not on case.demand."
            )


def _slope_or_infinity(slope: Callable[[str, int, float], float], bus: str, interval: int, mw: float) -> float:
    try:
        return slope(bus, interval, mw)
    except NoScheduleError:
        return float(np.copysign(np.inf, mw))


def _sample_prices(price: xr.DataArray) -> list[tuple[Any, float]]:
    """Return a few cells, evenly spaced in rank from the lowest price to the highest."""
    ranked = price.transpose("bus", "interval").to_series().dropna().sort_values(kind="stable")
    picked = np.unique(np.linspace(0, len(ranked) - 1, min(MAX_PERTURBED, len(ranked))).round().astype(int))
    return list(ranked.iloc[picked].items())


def _check_interval_length(trial: _Trial) -> Iterator[str]:
    """Check that, without intertemporal constraints, half an hour costs half as much at the same prices."""
    given = trial.run().given
    peak, rows = int(given.demand.sum("bus").to_numpy().argmax()) + 1, given.table("resources")
    timed = [
        name
        for name in map(str, rows)
        if name.startswith(("initial_", "final_", "prior_", "daily_", "ramp_", "cyclic"))
    ]
    is_storage = rows["kind"] == "storage"
    rows = rows.assign(
        **dict.fromkeys(timed), **{name: rows[name].mask(is_storage, 0.0) for name in ("max_mw", "max_charge_mw")}
    )
    alone = given.replace(resources=rows, energy_limits=pd.DataFrame())
    hour, half = (solve(alone.sampled([peak], minutes), [trial.pack], gap=0) for minutes in (60, 30))
    costs = hour.summary["objective"], half.summary["objective"]
    if not np.isclose(costs[0], 2 * costs[1], rtol=1e-5):
        yield (
            f"an hour costs {costs[0]:,.2f}, and half an hour {costs[1]:,.2f}. State MW and costs per hour: "
            "the core applies the length of an interval."
        )
    elif not np.allclose(hour.prices["lmp"], half.prices["lmp"], PRICE_SHARE, PRICE_TOLERANCE, equal_nan=True):
        yield "half an hour has other prices than an hour. Prices are per MWh, whatever the length of an interval."


def _check_rows(trial: _Trial) -> Iterator[str]:
    """Check for rows lost in alignment, which keeps only the labels that two arrays share."""
    case = trial.clearing.solution.case
    for block in trial.clearing.cleared.solved.program.rows:
        indexes = block.cells.mask.indexes if pack_of(block.rule) == trial.pack.name else {}
        for dim in (dim for dim in ("interval", "resource") if dim in indexes):
            if len(missing := case.labels(dim).difference(indexes[dim])):
                names = format_names(missing)
                yield f"{block.name} of {block.rule} lacks {dim} {names}. Leave rows out only with where=."


def _check_absent_input(trial: _Trial) -> Iterator[str]:
    """Check that a pack given none of its own input leaves the standard result of a plain dispatch case."""
    units = [cases.unit("coal", (120, 20), (260, 25), bus="a"), cases.unit("gas", (300, 45), bus="b")]
    plain = cases.case(units, {"b": [60, 110], "c": [70, 160]}, branches=cases.triangle())
    ours, standard = (solve(plain, plugins, gap=0).dataset.sel(product="energy") for plugins in ([trial.pack], []))
    for name in (name for name in ("lmp", "schedule") if not np.allclose(ours[name], standard[name], atol=1e-6)):
        yield f"it changes the {name} of a plain case that has none of its input. Give defaults that do nothing."


CHECKS: dict[str, Callable[[_Trial], Iterator[str]]] = {
    "audit": _check_audit,
    "order": _check_order,
    "prices": _check_prices,
    "interval_length": _check_interval_length,
    "rows": _check_rows,
    "absent_input": _check_absent_input,
}
