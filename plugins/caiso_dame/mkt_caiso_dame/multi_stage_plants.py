"""The input of multi-stage generators: configurations, transition matrix and initial state, and their validation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Quantity, faulty_rows
from mkt_caiso_dame.products import Direction

FROM, TO = ENDS = ("from_configuration", "to_configuration")


def sum_into(values: Quantity, incidence: xr.DataArray, dim: str = "transition") -> Quantity:
    """Multiply by a boolean incidence matrix: sum values along `dim`, into the matrix's other dimension."""
    used = incidence.any([other for other in incidence.dims if other != dim])
    return (values.isel({dim: used.to_numpy()}) * (1.0 * incidence.isel({dim: used.to_numpy()}))).sum(dim)


class Plants:
    """Incidence matrices and data over `plant`, `resource` and `transition`."""

    def __init__(self, case: Case) -> None:
        rows = case.table("caiso_transitions")
        self._rows, self._transitions = rows, pd.RangeIndex(1, len(rows) + 1, name="transition")
        self._horizon = case.horizon
        plants, resources = xr.DataArray(case.labels("plant")), xr.DataArray(case.labels("resource"))
        self.members = plants == case.array("resources", "plant", None)
        self.is_configuration = self.members.any("plant")
        self.has_transition = plants == self.column("plant")
        self.leaves, self.enters = (resources == self.column(end) for end in ENDS)
        """Over (resource, transition): the transition is out of, or into, the configuration."""
        self.is_startup, self.is_shutdown = ~self.leaves.any("resource"), ~self.enters.any("resource")
        hours = case.fleet.initial_hours.where(self.members)
        self.initial_hours = case.array("caiso_plants", "initial_status_h").fillna(hours.max("resource"))
        """Hours online before the horizon, negative if offline; NaN if unknown."""

    @staticmethod
    def of(case: Case) -> "Plants":
        return case.derived(Plants)

    def column(self, name: str) -> xr.DataArray:
        """Return a column of `caiso_transitions`."""
        return xr.DataArray(self._rows[name].to_numpy(), coords=[self._transitions])

    @property
    def transition_intervals(self) -> xr.DataArray:
        """Each transition's time, rounded up to whole intervals."""
        return self._horizon.covering(self.column("minutes").fillna(0) / 60).clip(max=self._horizon.count)

    @property
    def takes_time_to_leave(self) -> xr.DataArray:
        """Which configurations have a transition out of them with a positive time."""
        return (self.leaves & (self.transition_intervals > 0)).any("transition")

    def total(self, values: Quantity) -> Quantity:
        """Sum values over `resource` into values over `plant`."""
        return sum_into(values, self.members, "resource")

    def plant_sum(self, values: Quantity) -> Quantity:
        """Give each configuration its plant's total, and the other resources 0."""
        return sum_into(self.total(values), self.members, "plant")

    def transitions_made(self, switched: xr.DataArray) -> xr.DataArray:
        """Return 1 for each transition that matches the changes of commitment status, over (transition, interval)."""
        differs = (self.members & (switched != 1 * self.enters - 1 * self.leaves)).any("resource")
        return 1.0 * (self.has_transition & ~differs).any("plant")

    def range_gaps(self, case: Case) -> dict[Direction, xr.DataArray]:
        """Return the MW between the operating ranges of each transition's two ends, over (transition, interval)."""
        lol, uol = case.fleet.lower, case.fleet.upper
        previous_lol, previous_uol = (limit.shift(interval=1).fillna(limit) for limit in (lol, uol))

        def step(after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
            mw = (self.enters * after - self.leaves * before).sum("resource")
            return mw.where(~self.is_startup & ~self.is_shutdown, 0)

        return {"up": step(lol, previous_uol).clip(min=0), "down": (-step(uol, previous_lol)).clip(min=0)}


def plant_input_errors(case: Case) -> Iterator[str]:
    """Yield the errors in the plants' input. Reachability is checked only if there is no other error."""
    yield from [*_configuration_errors(case), *_transition_errors(case)] or _reachability_errors(case)


def _configuration_errors(case: Case) -> Iterator[str]:
    rows, plants, hours = case.table("resources"), case.table("caiso_plants"), case.fleet.initial_hours.to_numpy()
    by_plant = rows.assign(hours=hours, on=hours > 0, fast_start=rows["start_minutes"].notna()).groupby("plant")
    tiered = rows["resource"].isin(case.table("startup_costs")["resource"])
    second_fast_start = rows["start_minutes"].notna() & (by_plant["fast_start"].cumsum() > 1)
    costs = "'{resource}' is a configuration. Put this cost in caiso_transitions (section 2)."
    for wrong, column, advice in (
        (rows["kind"] != "generator", "kind", "'{resource}' is a configuration, so it must be a generator."),
        (rows["bus"] != by_plant["bus"].transform("first"), "bus", "the configurations of '{plant}' must share a bus."),
        ((rows["startup_cost"] > 0) | tiered, "startup_cost", costs),
        (rows["shutdown_cost"] > 0, "shutdown_cost", costs),
        ((hours > 0) & (by_plant["on"].cumsum() > 1), "initial_status_h", "'{plant}' begins in two configurations."),
        (second_fast_start, "start_minutes", "give it for one configuration of '{plant}'."),
    ):
        yield from faulty_rows(case, "resources", rows["plant"].notna() & wrong, column, advice)
    too_few = plants["plant"].map(rows["plant"].value_counts()).fillna(0) < 2
    advice = "'{plant}' needs at least two configurations (section 2). Name it in resources.plant."
    yield from faulty_rows(case, "caiso_plants", too_few, "plant", advice)
    given, implied = plants["initial_status_h"], plants["plant"].map(by_plant["hours"].max())
    disagrees = given.notna() & (np.sign(given) != np.sign(implied.fillna(-1)))
    advice = "it does not agree with the initial state of the configurations of '{plant}'. Correct one of them."
    yield from faulty_rows(case, "caiso_plants", disagrees, "initial_status_h", advice)


def _transition_errors(case: Case) -> Iterator[str]:
    table = "caiso_transitions"
    rows, plant_of = case.table(table), case.table("resources").set_index("resource")["plant"]
    for end in ENDS:
        other_plant = rows[end].notna() & (rows[end].map(plant_of) != rows["plant"])
        yield from faulty_rows(case, table, other_plant, end, f"'{{{end}}}' is not a configuration of '{{plant}}'.")
    loop = rows[FROM].fillna("") == rows[TO].fillna("")
    yield from faulty_rows(case, table, loop, TO, "it ends where it starts. Delete the row.")
    yield from faulty_rows(case, table, rows.duplicated(["plant", *ENDS]), TO, "an earlier row has this transition.")


def _reachability_errors(case: Case) -> Iterator[str]:
    rows, transitions = case.table("resources"), case.table("caiso_transitions")
    initially_on, reachable = case.fleet.initial_hours.to_numpy() > 0, set()
    for plant, edges in transitions.fillna(dict.fromkeys(ENDS, "")).groupby("plant"):
        states = {"", *rows["resource"][(rows["plant"] == plant) & initially_on]}
        while more := set(edges[TO][edges[FROM].isin(states)]) - states:
            states |= more
        reachable |= states
    unreachable = rows["plant"].notna() & ~rows["resource"].isin(reachable) & ~initially_on
    advice = (
        "no transition leads to '{resource}' from offline, or from the initial state of '{plant}' (section 2). "
        "Add one to caiso_transitions."
    )
    yield from faulty_rows(case, "resources", unreachable, "plant", advice)
    startup_minutes = rows["resource"].map(transitions[transitions[FROM].isna()].set_index(TO)["minutes"].fillna(0))
    too_slow = rows["plant"].notna() & rows["start_minutes"].notna() & ~(startup_minutes <= rows["start_minutes"])
    advice = "no transition starts '{plant}' into '{resource}' in this time (3.8). Correct one, or leave this blank."
    yield from faulty_rows(case, "resources", too_slow & ~unreachable, "start_minutes", advice)
