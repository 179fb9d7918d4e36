"""Contingency analysis: N-1 and N-k screening of a dispatch, and post-contingency flows as linear constraints.

Branch outages use LODFs (see `mkt.network.lodf`). The output of an outaged resource is redistributed by participation
factors. Single-branch (N-1) contingencies, which are nearly all, are screened in vectorised batches.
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
from mkt.network.dc_power_flow import DcPowerFlow, Floats, Ints
from mkt.network.grid import Grid
from mkt.network.islanding import causes_islanding, islanding_branches
from mkt.network.lodf import multiple_outage_lodf, single_outage_lodf
from mkt.network.ptdf import DcNetwork

BATCH_SIZE = 128
# LODFs are cached between screenings up to this many values, and recomputed beyond it.
MAX_CACHED_LODFS = 30_000_000
OVERLOAD_TOLERANCE_MW = 1e-6


@dataclass(frozen=True)
class Contingency:
    """One contingency: the positions of the branches and resources that are outaged together."""

    name: str
    branches: Ints
    resources: Ints

    @property
    def single_branch(self) -> bool:
        return len(self.branches) == 1 and not len(self.resources)


@dataclass(frozen=True)
class PostContingencyFlows:
    """Post-contingency flows as linear functions of the dispatch, with one `row` for each monitored flow.

    flow = base + sum over buses of factors * injection + sum over resources of on_lost * energy
    """

    factors: xr.DataArray
    """Post-contingency PTDFs (OTDFs), over (row, bus)."""
    on_lost: xr.DataArray
    """MW of flow per MW of an outaged resource's pre-contingency output, over (row, resource)."""
    base: xr.DataArray
    """The constant flow, from phase shifters and from fixed demand whose PTDF is below the cutoff."""
    limit: xr.DataArray
    """The post-contingency rating."""

    def flows(self, injection: xr.DataArray, energy: xr.DataArray) -> xr.DataArray:
        """Return each row's flow at net injections (bus, interval) and resource outputs (resource, interval)."""
        row_interval = {"interval": self.base["interval"]}
        outaged_mw = energy.sel(resource=self.on_lost["resource"]).sel(row_interval)
        return (
            self.base
            + (self.factors * injection.sel(row_interval)).sum("bus")
            + (self.on_lost * outaged_mw).sum("resource")
        )


@aliased("Contingencies")
class Contingencies:
    """N-1 and N-k contingency analysis on the DC network, with LODFs.

    By default the contingency list follows the setting `network.contingencies`, and the limits are the emergency
    ratings. To study others, give `rows` in the form of the `contingencies` table, and `limits` over (branch,
    interval).
    """

    def __init__(self, case: Case, rows: pd.DataFrame | None = None, limits: xr.DataArray | None = None) -> None:
        self._case, self._grid, self._network = case, Grid.of(case), case.derived(DcNetwork)
        self._contingencies = list(_contingency_list(case)) if rows is None else _from_table(case, rows)
        self.names = pd.Index([outage.name for outage in self._contingencies], dtype=object)
        """The names of the contingencies."""
        self._bus = self._network.bus_positions(case.fleet.bus)
        outaged = [at for outage in self._contingencies for at in outage.resources]
        self._outaged_resources = np.unique(outaged).astype(np.intp)
        limits = self._grid.emergency_rating.fillna(self._grid.rating) if limits is None else limits
        self._limit = limits.transpose("branch", "interval").to_numpy()
        self._lodf_cache: dict[tuple[int, int], Floats] = {}

    @staticmethod
    def of(case: Case) -> "Contingencies":
        """Return the default `Contingencies` of a case. It is built once and cached."""
        return case.derived(Contingencies)

    @property
    def lost_resources(self) -> pd.Index:
        """The resources that are outaged in any contingency."""
        return self._case.labels("resource")[self._outaged_resources]

    @cached_property
    def _islanding(self) -> np.ndarray:
        """Whether a contingency causes islanding, over (topology, contingency)."""
        islanding = np.zeros((len(self._network.topologies), len(self._contingencies)), bool)
        for number, topology in enumerate(self._network.topologies):
            is_bridge = islanding_branches(topology)
            for at, outage in enumerate(self._contingencies):
                outaged = outage.branches
                islanding[number, at] = is_bridge[outaged].any() or (
                    len(outaged) > 1 and causes_islanding(topology, outaged)
                )
        return islanding

    @property
    def islanding(self) -> pd.Index:
        """The contingencies that cause islanding in any interval. Screening skips them in those intervals."""
        return self.names[np.flatnonzero(self._islanding.any(axis=0))]

    @property
    def uncovered(self) -> pd.Index:
        """The contingencies that, in any interval, leave no participating resource to replace an outaged one.

        Screening skips them in those intervals.
        """
        uncovered = [np.isnan(self._redistribution(outage)).any() for outage in self._contingencies]
        return self.names[np.flatnonzero(uncovered)]

    @cached_property
    def _participation(self) -> Floats:
        fleet = self._case.fleet
        capacity = fleet.max_mw.clip(min=0).where(fleet.kind == "generator", 0)
        weight = self._case.array("resources", "participation").fillna(capacity).where(fleet.fixed_status != 0, 0)
        return weight.transpose("resource", "interval").to_numpy()

    def _redistribution(self, outage: Contingency) -> Floats:
        """Return the change in net injections per MW of each outaged resource, over (resource, bus, interval).

        The other resources on its island replace the MW in proportion to their participation factors; NaN if none can.
        """
        island = self._grid.island.to_numpy()
        change = np.zeros((len(outage.resources), *island.shape))
        if len(outage.resources):
            weight = np.zeros(island.shape)
            np.add.at(
                weight, np.delete(self._bus, outage.resources), np.delete(self._participation, outage.resources, 0)
            )
            for resource_change, bus in zip(change, self._bus[outage.resources], strict=True):
                on_island = weight * (island == island[bus])
                resource_change += on_island / np.where(on_island.any(axis=0), on_island.sum(axis=0), np.nan)
                resource_change[bus] -= 1
        return change

    def overloads(self, injection: xr.DataArray, energy: xr.DataArray, *, worst_only: bool) -> pd.DataFrame:
        """Run contingency screening on a dispatch, and return the post-contingency overloads, largest first.

        The columns are `branch`, `contingency`, `interval`, `direction` (1 or -1) and `excess` in MW. `worst_only`
        keeps only the largest overload of each branch and interval.
        """
        # The model's flows use cut-off PTDFs, so a true flow within that margin of its limit may violate it there.
        limit = self._limit - self._grid.cutoff_margin(injection).to_numpy()
        found: list[tuple[np.ndarray, ...]] = [(*np.zeros((4, 0), np.intp), np.zeros(0))]
        for outages, interval, after in self._screen(injection, energy.transpose("resource", "interval").to_numpy()):
            # Check both directions: if the margin exceeds the limit, the model's flow may oppose the true flow.
            for sign in (1, -1):
                excess = sign * after - limit[:, [interval]]
                if worst_only:
                    branch = np.flatnonzero(excess.max(axis=1, initial=0) > OVERLOAD_TOLERANCE_MW)
                    which = excess[branch].argmax(axis=1)
                else:
                    branch, which = np.nonzero(excess > OVERLOAD_TOLERANCE_MW)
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
        """Yield a batch of contingencies, an interval's position, and post-contingency flows (branch, contingency)."""
        flows = self._grid.flows(injection).to_numpy()
        for number, topology in enumerate(self._network.topologies):
            intervals = np.flatnonzero(self._network.topology_of_interval == number)
            # Skip a contingency whose branches are all out of service already.
            effective = [
                at
                for at, outage in enumerate(self._contingencies)
                if len(outage.resources) or topology.in_service[outage.branches].any()
            ]
            studied = [at for at in effective if not self._islanding[number, at]]
            single_branch = np.array([at for at in studied if self._contingencies[at].single_branch], dtype=np.intp)
            for first in range(0, len(single_branch), BATCH_SIZE):
                batch = single_branch[first : first + BATCH_SIZE]
                outaged = np.concatenate([self._contingencies[at].branches for at in batch])
                lodf = self._cached_lodf((number, first), outaged)
                for interval in intervals.tolist():
                    yield batch, interval, flows[:, [interval]] + lodf * flows[outaged, interval]
            for at in (at for at in studied if not self._contingencies[at].single_branch):
                after = self._flows_after_multiple_outage(self._contingencies[at], topology, intervals, flows, energy)
                for column, interval in enumerate(intervals.tolist()):
                    yield np.array([at]), interval, after[:, [column]]

    def _cached_lodf(self, key: tuple[int, int], outaged: Ints) -> Floats:
        if key in self._lodf_cache:
            return self._lodf_cache[key]
        lodf = single_outage_lodf(self._network.topologies[key[0]], outaged)
        if (len(self._lodf_cache) + 1) * len(lodf) * BATCH_SIZE <= MAX_CACHED_LODFS:
            self._lodf_cache[key] = lodf
        return lodf

    def _flows_after_multiple_outage(
        self, outage: Contingency, topology: DcPowerFlow, intervals: Ints, flows: Floats, energy: Floats
    ) -> Floats:
        change = (self._redistribution(outage) * energy[outage.resources, None]).sum(axis=0)[:, intervals]
        before = flows[:, intervals] + topology.flows(np.nan_to_num(change))
        outaged, lodf = multiple_outage_lodf(topology, outage.branches, outage.name)
        return np.where(np.isnan(change).any(axis=0), 0.0, before + lodf @ before[outaged])

    def linear(self, rows: pd.DataFrame) -> PostContingencyFlows:
        """Return, as linear functions, the post-contingency flows of `rows` of `branch`, `contingency` and `interval`.

        Each flow is `base`, plus `factors` (row, bus) times net injections, plus `on_lost` (row, resource) times the
        outputs of outaged resources. The result also has the ratings, `limit`, and evaluates flows with
        `flows(injection, energy)`.
        """
        grid = self._grid
        branch = self._case.labels("branch").get_indexer(pd.Index(rows["branch"]))
        outage, interval = self.names.get_indexer(pd.Index(rows["contingency"])), rows["interval"].to_numpy() - 1
        branch_weights = self._lodf_weights(branch, outage, self._network.topology_of_interval[interval])
        factors = self._network.ptdf(branch_weights, interval, grid.reference.to_numpy())
        on_lost = np.zeros((len(rows), len(self._outaged_resources)))
        for at in np.unique(outage):
            matching, contingency = np.flatnonzero(outage == at), self._contingencies[at]
            resources = np.searchsorted(self._outaged_resources, contingency.resources)
            for resource, change in zip(resources, self._redistribution(contingency), strict=True):
                on_lost[matching, resource] = (factors[matching] * change.T[interval[matching]]).sum(axis=1)
        base = (branch_weights @ grid.phase_shifter_flow.to_numpy())[np.arange(len(rows)), interval]
        labels = {name: ("row", rows[name].to_numpy()) for name in ("branch", "contingency", "interval")}
        kept_factors, demand_flow = grid.cut_off(
            xr.DataArray(factors, dims=("row", "bus"), coords=labels | {"bus": self._case.labels("bus")})
        )
        return PostContingencyFlows(
            kept_factors,
            xr.DataArray(on_lost, dims=("row", "resource"), coords=labels | {"resource": self.lost_resources}),
            demand_flow + base,
            xr.DataArray(self._limit[branch, interval], dims="row", coords=labels),
        )

    def _lodf_weights(self, branch: Ints, outage: Ints, topology_of: Ints) -> sparse.csr_array:
        """Return weights (row, branch) on base-case flows: 1 on the monitored branch, LODFs on the outaged ones."""
        rows, columns, weights = [np.arange(len(branch))], [branch], [np.ones(len(branch))]
        for at, topology_number in np.unique([outage, topology_of], axis=1).T:
            matching = np.flatnonzero((outage == at) & (topology_of == topology_number))
            contingency, topology = self._contingencies[at], self._network.topologies[topology_number]
            outaged, lodf = multiple_outage_lodf(topology, contingency.branches, contingency.name)
            rows.append(np.repeat(matching, len(outaged)))
            columns.append(np.tile(outaged, len(matching)))
            weights.append(lodf[branch[matching]].ravel())
        shape = len(branch), len(self._case.labels("branch"))
        return sparse.csr_array((np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))), shape=shape)


def _from_table(case: Case, table: pd.DataFrame) -> list[Contingency]:
    def positions(rows: pd.DataFrame, dim: str) -> Ints:
        return np.flatnonzero(case.labels(dim).isin(rows.get(dim, [])))

    groups = table.groupby("contingency", sort=False)
    return [Contingency(str(name), positions(rows, "branch"), positions(rows, "resource")) for name, rows in groups]


def _contingency_list(case: Case) -> Iterator[Contingency]:
    """Yield the contingency list that `network.contingencies` selects. `all` adds an N-1 outage of each branch."""
    mode, branches = case.settings.network.contingencies, case.labels("branch")
    listed = _from_table(case, case.table("contingencies"))
    if mode != "none":
        yield from listed
    if mode == "all":
        covered = {outage.branches[0] for outage in listed if outage.single_branch}
        taken = {outage.name for outage in listed}
        for at, name in enumerate(branches):
            if at not in covered:
                yield Contingency(f"{name} alone" if name in taken else name, np.array([at]), np.zeros(0, np.intp))
