"""Flows after contingencies.

An outage is the phase shift that brings the lost branches' flows to zero, so it needs no new factorisation and works
for couplers too. Outages of one branch, which are nearly all, are screened a block at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.aliases import aliased
from mkt.case.case import Case
from mkt.errors import InputError
from mkt.network.connectivity import bridges, splits
from mkt.network.grid import Grid
from mkt.network.ptdf import DcNetwork
from mkt.network.topology import Floats, Ints, Topology

BLOCK = 128
# Outage factors are kept between rounds up to this many numbers, and computed again beyond it.
MAX_KEPT = 30_000_000
OVERLOAD_MW = 1e-6


@dataclass(frozen=True)
class Outage:
    """Branches and resources, by position, that are lost together."""

    name: str
    branches: Ints
    resources: Ints

    @property
    def simple(self) -> bool:
        return len(self.branches) == 1 and not len(self.resources)


@dataclass(frozen=True)
class AfterOutage:
    """Some flows after contingencies, as linear functions along the dimension `row`."""

    factors: xr.DataArray
    """On net injections, over (row, bus)."""
    on_lost: xr.DataArray
    """On the energy of the resources that some contingency loses, over (row, resource)."""
    base: xr.DataArray
    limit: xr.DataArray

    def flows(self, injection: xr.DataArray, energy: xr.DataArray) -> xr.DataArray:
        """Evaluate the flows."""
        then = {"interval": self.base["interval"]}
        lost = energy.sel(resource=self.on_lost["resource"]).sel(then)
        return self.base + (self.factors * injection.sel(then)).sum("bus") + (self.on_lost * lost).sum("resource")


@aliased("Contingencies")
class Contingencies:
    """The contingencies that a case asks for; or others, as `rows` of that table, with `limits` (branch, interval)."""

    def __init__(self, case: Case, rows: pd.DataFrame | None = None, limits: xr.DataArray | None = None) -> None:
        self._case, self._grid, self._network = case, Grid.of(case), case.derived(DcNetwork)
        self._outages = list(_asked_for(case)) if rows is None else _listed(case, rows)
        self.names = pd.Index([outage.name for outage in self._outages], dtype=object)
        self._bus = self._network.bus_positions(case.fleet.bus)
        self._lost = np.unique([at for outage in self._outages for at in outage.resources]).astype(np.intp)
        limits = self._grid.emergency_rating.fillna(self._grid.rating) if limits is None else limits
        self._limit = limits.transpose("branch", "interval").to_numpy()
        self._kept: dict[tuple[int, int], Floats] = {}

    @staticmethod
    def of(case: Case) -> "Contingencies":
        """Return the contingencies of a case, analysed only once."""
        return case.derived(Contingencies)

    @property
    def lost_resources(self) -> pd.Index:
        """The resources that some contingency loses."""
        return self._case.labels("resource")[self._lost]

    @cached_property
    def _islanding(self) -> np.ndarray:
        """Over (topology, outage)."""
        found = np.zeros((len(self._network.topologies), len(self._outages)), bool)
        for state, topology in enumerate(self._network.topologies):
            alone = bridges(topology)
            for at, outage in enumerate(self._outages):
                lost = outage.branches
                found[state, at] = alone[lost].any() or (len(lost) > 1 and splits(topology, lost))
        return found

    @property
    def islanding(self) -> pd.Index:
        """The contingencies that split the grid in some interval. They are skipped there."""
        return self.names[np.flatnonzero(self._islanding.any(axis=0))]

    @property
    def uncovered(self) -> pd.Index:
        """The contingencies that in some interval leave nobody to pick up a lost resource. They are skipped there."""
        return self.names[np.flatnonzero([np.isnan(self._pickup(outage)).any() for outage in self._outages])]

    @cached_property
    def _participation(self) -> Floats:
        fleet = self._case.fleet
        capacity = fleet.max_mw.clip(min=0).where(fleet.kind == "generator", 0)
        weight = self._case.array("resources", "participation").fillna(capacity).where(fleet.fixed_status != 0, 0)
        return weight.transpose("resource", "interval").to_numpy()

    def _pickup(self, outage: Outage) -> Floats:
        """Return the change in injections per MW of each lost resource, over (lost, bus, interval)."""
        island = self._grid.island.to_numpy()
        change = np.zeros((len(outage.resources), *island.shape))
        if len(outage.resources):
            weight = np.zeros(island.shape)
            np.add.at(
                weight, np.delete(self._bus, outage.resources), np.delete(self._participation, outage.resources, 0)
            )
            for own, bus in zip(change, self._bus[outage.resources], strict=True):
                near = weight * (island == island[bus])
                own += near / np.where(near.any(axis=0), near.sum(axis=0), np.nan)
                own[bus] -= 1
        return change

    def overloads(self, injection: xr.DataArray, energy: xr.DataArray, *, worst_only: bool) -> pd.DataFrame:
        """List `branch`, `contingency`, `interval`, `direction` and `excess` of each overload, or of the worst."""
        # A flow within the cutoff's margin of its limit may be over it as the model sees it.
        limit = self._limit - self._grid.cutoff_margin(injection).to_numpy()
        found: list[tuple[np.ndarray, ...]] = [(*np.zeros((4, 0), np.intp), np.zeros(0))]
        for outages, interval, after in self._screen(injection, energy.transpose("resource", "interval").to_numpy()):
            # That margin can exceed the limit, and the model's flow may then run against the true one.
            for sign in (1, -1):
                excess = sign * after - limit[:, [interval]]
                if worst_only:
                    branch = np.flatnonzero(excess.max(axis=1, initial=0) > OVERLOAD_MW)
                    which = excess[branch].argmax(axis=1)
                else:
                    branch, which = np.nonzero(excess > OVERLOAD_MW)
                at, direction = np.full(len(branch), interval + 1), np.full(len(branch), sign)
                found.append((branch, outages[which], at, direction, excess[branch, which]))
        branch, outage, intervals, direction, excess = map(np.concatenate, zip(*found, strict=True))
        labels = {
            "branch": self._case.labels("branch")[branch],
            "contingency": self.names[outage],
            "interval": intervals,
        }
        rows = pd.DataFrame(labels | {"direction": direction, "excess": excess}).sort_values(
            "excess", ascending=False, kind="stable"
        )
        return (rows.drop_duplicates(["branch", "interval"]) if worst_only else rows).reset_index(drop=True)

    def _screen(self, injection: xr.DataArray, energy: Floats) -> Iterator[tuple[Ints, int, Floats]]:
        """Yield some outages, an interval's position, and the flows after them over (branch, outage)."""
        flows = self._grid.flows(injection).to_numpy()
        for state, topology in enumerate(self._network.topologies):
            intervals = np.flatnonzero(self._network.topology_of_interval == state)
            # The loss of a branch that is out already is no event.
            events = [
                at
                for at, outage in enumerate(self._outages)
                if len(outage.resources) or topology.live[outage.branches].any()
            ]
            studied = [at for at in events if not self._islanding[state, at]]
            simple = np.array([at for at in studied if self._outages[at].simple], dtype=np.intp)
            for first in range(0, len(simple), BLOCK):
                block = simple[first : first + BLOCK]
                lost = np.concatenate([self._outages[at].branches for at in block])
                factors = self._block_factors((state, first), lost)
                for interval in intervals.tolist():
                    yield block, interval, flows[:, [interval]] + factors * flows[lost, interval]
            for at in (at for at in studied if not self._outages[at].simple):
                after = self._after(self._outages[at], topology, intervals, flows, energy)
                for column, interval in enumerate(intervals.tolist()):
                    yield np.array([at]), interval, after[:, [column]]

    def _block_factors(self, key: tuple[int, int], lost: Ints) -> Floats:
        if key in self._kept:
            return self._kept[key]
        response = _shift_response(self._network.topologies[key[0]], lost)
        factors: Floats = -response / response[lost, np.arange(len(lost))]
        if (len(self._kept) + 1) * len(factors) * BLOCK <= MAX_KEPT:
            self._kept[key] = factors
        return factors

    def _after(self, outage: Outage, topology: Topology, intervals: Ints, flows: Floats, energy: Floats) -> Floats:
        change = (self._pickup(outage) * energy[outage.resources, None]).sum(axis=0)[:, intervals]
        before = flows[:, intervals] + topology.flows(np.nan_to_num(change))
        lost, factors = _outage_factors(topology, outage)
        return np.where(np.isnan(change).any(axis=0), 0.0, before + factors @ before[lost])

    def linear(self, rows: pd.DataFrame) -> AfterOutage:
        """Return the flow of each `branch` after its `contingency` in its `interval`."""
        grid = self._grid
        branch = self._case.labels("branch").get_indexer(pd.Index(rows["branch"]))
        outage, interval = self.names.get_indexer(pd.Index(rows["contingency"])), rows["interval"].to_numpy() - 1
        combination = self._combination(branch, outage, self._network.topology_of_interval[interval])
        factors = self._network.ptdf(combination, interval, grid.reference.to_numpy())
        on_lost = np.zeros((len(rows), len(self._lost)))
        for at in np.unique(outage):
            own, lost = np.flatnonzero(outage == at), self._outages[at]
            for resource, change in zip(np.searchsorted(self._lost, lost.resources), self._pickup(lost), strict=True):
                on_lost[own, resource] = (factors[own] * change.T[interval[own]]).sum(axis=1)
        base = (combination @ grid.phase_shifter_flow.to_numpy())[np.arange(len(rows)), interval]
        labels = {name: ("row", rows[name].to_numpy()) for name in ("branch", "contingency", "interval")}
        kept, of_demand = grid.cut_off(
            xr.DataArray(factors, dims=("row", "bus"), coords=labels | {"bus": self._case.labels("bus")})
        )
        return AfterOutage(
            kept,
            xr.DataArray(on_lost, dims=("row", "resource"), coords=labels | {"resource": self.lost_resources}),
            of_demand + base,
            xr.DataArray(self._limit[branch, interval], dims="row", coords=labels),
        )

    def _combination(self, branch: Ints, outage: Ints, state: Ints) -> sparse.csr_array:
        """Write each flow after an outage as a sum of flows before it."""
        rows, columns, weights = [np.arange(len(branch))], [branch], [np.ones(len(branch))]
        for at, own_state in np.unique([outage, state], axis=1).T:
            own = np.flatnonzero((outage == at) & (state == own_state))
            lost, factors = _outage_factors(self._network.topologies[own_state], self._outages[at])
            rows.append(np.repeat(own, len(lost)))
            columns.append(np.tile(lost, len(own)))
            weights.append(factors[branch[own]].ravel())
        shape = len(branch), len(self._case.labels("branch"))
        return sparse.csr_array((np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))), shape=shape)


def _shift_response(topology: Topology, branches: Ints) -> Floats:
    shifts = np.zeros((len(topology.live), len(branches)))
    shifts[branches, np.arange(len(branches))] = 1
    return topology.shifted_flows(shifts)


def _outage_factors(topology: Topology, outage: Outage) -> tuple[Ints, Floats]:
    """Return the lost branches that were in service, and the share of their flows that moves to each branch."""
    lost = outage.branches[topology.live[outage.branches]]
    response = _shift_response(topology, lost)
    try:
        return lost, -response @ np.linalg.inv(response[lost])
    except np.linalg.LinAlgError:
        raise InputError(f"After contingency {outage.name}, reactances around a loop add up to 0.") from None


def _listed(case: Case, table: pd.DataFrame) -> list[Outage]:
    def lost(rows: pd.DataFrame, dim: str) -> Ints:
        return np.flatnonzero(case.labels(dim).isin(rows.get(dim, [])))

    groups = table.groupby("contingency", sort=False)
    return [Outage(str(name), lost(rows, "branch"), lost(rows, "resource")) for name, rows in groups]


def _asked_for(case: Case) -> Iterator[Outage]:
    mode, branches = case.settings.network.contingencies, case.labels("branch")
    listed = _listed(case, case.table("contingencies"))
    if mode != "none":
        yield from listed
    if mode == "all":
        covered, taken = {outage.branches[0] for outage in listed if outage.simple}, {outage.name for outage in listed}
        for at, name in enumerate(branches):
            if at not in covered:
                yield Outage(f"{name} alone" if name in taken else name, np.array([at]), np.zeros(0, np.intp))
