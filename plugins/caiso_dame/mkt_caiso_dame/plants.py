"""Multi-stage plants as the tables describe them: their configurations, transitions and initial state."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Quantity, faulty_rows

ENDS = ("from_configuration", "to_configuration")


def over(values: Quantity, incidence: xr.DataArray, dim: str = "transition") -> Quantity:
    """Sum values along a dimension, into the other dimension of a mask."""
    used = incidence.any([other for other in incidence.dims if other != dim])
    return (values.isel({dim: used.to_numpy()}) * (1.0 * incidence.isel({dim: used.to_numpy()}))).sum(dim)


class Plants:
    """Arrays over `plant`, `resource` and `transition`."""

    def __init__(self, case: Case) -> None:
        rows = case.table("caiso_transitions")
        self._rows, self._transitions = rows, pd.RangeIndex(1, len(rows) + 1, name="transition")
        plants, resources = xr.DataArray(case.labels("plant")), xr.DataArray(case.labels("resource"))
        self.members = plants == case.array("resources", "plant", None)
        self.configuration = self.members.any("plant")
        self.owns = plants == self.column("plant")
        self.leaves, self.enters = (resources == self.column(end) for end in ENDS)
        self.starts, self.stops = ~self.leaves.any("resource"), ~self.enters.any("resource")
        hours = case.fleet.initial_hours.where(self.members)
        self.initial_hours = case.array("caiso_plants", "initial_status_h").fillna(hours.max("resource"))
        """Hours on before the horizon, negative if off; NaN if that is not known."""

    @staticmethod
    def of(case: Case) -> "Plants":
        return case.derived(Plants)

    def column(self, name: str) -> xr.DataArray:
        """Return a column of `caiso_transitions`."""
        return xr.DataArray(self._rows[name].to_numpy(), coords=[self._transitions])

    def together(self, values: Quantity) -> Quantity:
        """Give each configuration the sum over its plant, and the other resources 0."""
        return over(over(values, self.members, "resource"), self.members, "plant")

    def gaps(self, case: Case) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the MW between the two ranges of each transition, upward and downward, over (transition, interval)."""
        low, high = case.fleet.lower, case.fleet.upper
        was_low, was_high = (limit.shift(interval=1).fillna(limit) for limit in (low, high))

        def between(entered: xr.DataArray, left: xr.DataArray) -> xr.DataArray:
            step = (self.enters * entered - self.leaves * left).sum("resource")
            return step.where(~self.starts & ~self.stops, 0)

        return between(low, was_high).clip(min=0), (-between(high, was_low)).clip(min=0)


def plant_problems(case: Case) -> Iterator[str]:
    """Yield what is wrong with the plants. Whether configurations can be reached is asked only of sound ones."""
    yield from list(_configuration_problems(case)) + list(_transition_problems(case)) or _unreachable(case)


def _configuration_problems(case: Case) -> Iterator[str]:
    rows, plants, hours = case.table("resources"), case.table("caiso_plants"), case.fleet.initial_hours.to_numpy()
    own, by_plant = (
        rows["plant"].notna(),
        rows.assign(on=hours > 0, quick=rows["start_minutes"].notna()).groupby("plant"),
    )
    tiered = rows["resource"].isin(case.table("startup_costs")["resource"])
    costs = "'{resource}' is a configuration. Put this cost in caiso_transitions (section 2)."
    for wrong, column, advice in (
        (rows["kind"] != "generator", "kind", "'{resource}' is a configuration, so it must be a generator."),
        (rows["bus"] != by_plant["bus"].transform("first"), "bus", "the configurations of '{plant}' must share a bus."),
        ((rows["startup_cost"] > 0) | tiered, "startup_cost", costs),
        (rows["shutdown_cost"] > 0, "shutdown_cost", costs),
        ((hours > 0) & (by_plant["on"].cumsum() > 1), "initial_status_h", "'{plant}' begins in two configurations."),
        (
            rows["start_minutes"].notna() & (by_plant["quick"].cumsum() > 1),
            "start_minutes",
            "give it for one configuration of '{plant}'.",
        ),
    ):
        yield from faulty_rows(case, "resources", own & wrong, column, advice)
    few = plants["plant"].map(rows["plant"].value_counts()).fillna(0) < 2
    advice = "'{plant}' needs at least two configurations (section 2). Name it in resources.plant."
    yield from faulty_rows(case, "caiso_plants", few, "plant", advice)
    given, known = (
        plants["initial_status_h"],
        plants["plant"].map(rows.assign(hours=hours).groupby("plant")["hours"].max()),
    )
    advice = "it does not agree with the initial state of the configurations of '{plant}'. Correct one of them."
    yield from faulty_rows(
        case, "caiso_plants", given.notna() & (np.sign(given) != np.sign(known.fillna(-1))), "initial_status_h", advice
    )


def _transition_problems(case: Case) -> Iterator[str]:
    rows, plant_of = case.table("caiso_transitions"), case.table("resources").set_index("resource")["plant"]
    for end in ENDS:
        foreign = rows[end].notna() & (rows[end].map(plant_of) != rows["plant"])
        yield from faulty_rows(
            case, "caiso_transitions", foreign, end, f"'{{{end}}}' is no configuration of '{{plant}}'."
        )
    start, end_ = (rows[end].fillna("") for end in ENDS)
    yield from faulty_rows(
        case, "caiso_transitions", start == end_, ENDS[1], "it ends where it starts. Delete the row."
    )
    yield from faulty_rows(
        case, "caiso_transitions", rows.duplicated(["plant", *ENDS]), ENDS[1], "an earlier row has this transition."
    )


def _unreachable(case: Case) -> Iterator[str]:
    rows, moves = case.table("resources"), case.table("caiso_transitions")
    hours, reached = case.fleet.initial_hours.to_numpy(), set()
    for plant, own in moves.fillna(dict.fromkeys(ENDS, "")).groupby("plant"):
        states = {"", *rows["resource"][(rows["plant"] == plant) & (hours > 0)]}
        while more := set(own[ENDS[1]][own[ENDS[0]].isin(states)]) - states:
            states |= more
        reached |= states
    lost = rows["plant"].notna() & ~rows["resource"].isin(reached) & ~(hours > 0)
    advice = (
        "no transition leads to '{resource}' from off, or from where '{plant}' begins (section 2). "
        "Add one to caiso_transitions."
    )
    yield from faulty_rows(case, "resources", lost, "plant", advice)
    starts = moves[moves[ENDS[0]].isna()].set_index(ENDS[1])["minutes"].fillna(0)
    slow = (
        rows["plant"].notna() & rows["start_minutes"].notna() & ~(rows["resource"].map(starts) <= rows["start_minutes"])
    )
    advice = "no transition starts '{plant}' into '{resource}' in this time (3.8). Correct one, or leave this blank."
    yield from faulty_rows(case, "resources", slow & ~lost, "start_minutes", advice)
