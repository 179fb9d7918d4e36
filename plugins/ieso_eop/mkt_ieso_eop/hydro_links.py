"""The links between forebays: which resources and hours 2.4.23 pairs, and checks of their input."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Expression, faulty_rows, format_names, lagged_sum, refuse
from mkt_ieso_eop.calculation import DAM_LC, Calculation, EnergyBound
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW, Bools, IesoFleet, dispatch_days
from mkt_ieso_eop.subproblem import Stage
from mkt_ieso_eop.tables import refuse_limits_unless


@dataclass(frozen=True)
class Link:
    """A row of `ieso_links`: an element of LNK (2.2.28)."""

    name: str
    upstream: pd.Index
    """The generators of the upstream forebay."""
    downstream: pd.Index
    lag: int
    """In intervals."""
    ratio: float
    arrives: xr.DataArray
    """Over `interval`: true at h + Lag, if h is in the same dispatch day."""

    @staticmethod
    def all_of(case: Case) -> list["Link"]:
        return case.derived(_read_links)

    def lagged(self, mw: Expression) -> Expression:
        """Move each interval's expression from h to h + Lag."""
        return lagged_sum(mw, xr.DataArray([1.0], coords={"lag": [self.lag]}))

    def sides(self, mw: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Evaluate the left and right side of 2.4.23 at h + Lag. Both are NaN in an hour that is not paired."""
        # Plain arrays: this runs several times for each link, and xarray's overhead would dominate.
        values, resources, paired = mw.to_numpy(), mw.get_index("resource"), self.arrives.to_numpy()
        up, down = (values[resources.isin(end)].sum(axis=0) for end in (self.upstream, self.downstream))
        left, right = np.where(paired, [down, self.ratio * np.roll(up, self.lag)], np.nan)
        return self.arrives.copy(deep=False, data=left), self.arrives.copy(deep=False, data=right)


def _read_links(case: Case) -> list[Link]:
    forebay, resources, links = case.array("resources", "forebay", None).to_numpy(), case.labels("resource"), []
    day = xr.DataArray(dispatch_days(case), coords=[case.horizon.intervals])
    for row in case.table("ieso_links").to_dict("records"):
        up, down, lag = row["upstream"], row["downstream"], round(row["lag_h"] / case.horizon.hours)
        ends = resources[forebay == up], resources[forebay == down]
        links.append(Link(f"{up} to {down}", *ends, lag, row["ratio"], arrives=day.shift(interval=lag) == day))
    return links


def has_linked_forebay(case: Case) -> xr.DataArray:
    links = case.table("ieso_links")
    return case.array("resources", "forebay", "").isin([*links["upstream"], *links["downstream"]])


def mark_cascades(calculation: Calculation) -> None:
    """Set the calculation's `linked` and `cascade_day`. A cascade is a connected set of linked forebays."""
    case, resources = calculation.case, calculation.case.labels("resource")
    calculation.linked, cascade = np.zeros(calculation.cascade_day.shape, bool), np.arange(len(resources))
    for link in Link.all_of(case):
        up, down, arrivals = (
            resources.isin(link.upstream),
            resources.isin(link.downstream),
            np.flatnonzero(link.arrives),
        )
        calculation.linked[np.ix_(up, arrivals - link.lag)] = True
        calculation.linked[np.ix_(down, arrivals)] = True
        merged = cascade[up | down]
        cascade[np.isin(cascade, merged)] = merged.min()
    by_day = cascade[:, None] + len(cascade) * dispatch_days(case)
    calculation.cascade_day = np.where(has_linked_forebay(case).to_numpy()[:, None], by_day, -1)


def needs_row(stage: Stage, link: Link) -> xr.DataArray:
    """Tell in which intervals 2.4.23 is a row: the cascade is being solved, and some energy in the row is not fixed."""
    low, high = stage.bounds(ENERGY)
    ranges = np.array(link.sides(stage.calculation.fleet.to_xarray(high - low)))
    return link.arrives.copy(data=_is_solved(stage, link) & (ranges > 0).any(axis=0))


def _is_solved(stage: Stage, link: Link) -> Bools:
    downstream = stage.calculation.case.labels("resource").isin(link.downstream)
    return np.asarray(stage.solvable(ENERGY)[downstream].all(axis=0))


def record_infeasible_hours(stage: Stage, link: Link) -> None:
    """Record each hour in which the minimum of one side of 2.4.23 exceeds the maximum of the other."""
    calculation, solved = stage.calculation, _is_solved(stage, link)
    (min_down, min_up), (max_down, max_up) = (
        np.array(link.sides(calculation.fleet.to_xarray(mw))) for mw in stage.bounds(ENERGY)
    )
    resources, (lower, upper) = calculation.case.labels("resource"), calculation.energy_range

    def describe(generators: pd.Index, lag: int, arrival: int, bound: EnergyBound) -> str:
        return " and ".join(
            f"{calculation.fleet.describe(at, arrival - lag)} ({calculation.clause_at(bound, at, arrival - lag)})"
            for at in resources.get_indexer(generators).tolist()
        )

    up, down = (link.upstream, link.lag), (link.downstream, 0)
    for minimum, maximum, too_high, too_low in ((min_up, max_down, up, down), (min_down, max_up, down, up)):
        for arrival in np.flatnonzero(solved & (minimum > maximum + TOLERANCE_MW)).tolist():
            cascade_day = calculation.cascade_day[resources.get_loc(link.downstream[0]), arrival]
            calculation.infeasible_links = calculation.infeasible_links | (calculation.cascade_day == cascade_day)
            calculation.conflicts.append(
                f"{DAM_LC}: by 2.4.23, the minimum energy of {describe(*too_high, arrival, lower)} "
                f"needs more than the maximum of {describe(*too_low, arrival, upper)}."
            )


def check_hydro_input(case: Case) -> None:
    """Refuse faulty hydroelectric input, and warn of input that no clause would read."""
    refuse(_input_errors(case))
    refuse_limits_unless(
        case, "must_run_mw min_hourly_mw", has_linked_forebay(case), "a generator with a linked forebay"
    )
    forebays, links, resources = (case.table(name) for name in ("ieso_forebays", "ieso_links", "resources"))
    limited = forebays.dropna(subset=["min_mwh", "max_mwh", "override"], how="all")["forebay"]
    if unlinked := sorted(set(limited) - {*links["upstream"], *links["downstream"]}):
        case.warn(f"ieso_forebays is not used for {format_names(unlinked)}: only 2.4.24 reads it, and needs a link.")
    with_max_starts = resources["resource"][resources["max_starts"] > 0]
    if uncounted := sorted(set(with_max_starts) - set(case.table("ieso_start_levels")["resource"])):
        case.warn(f"max_starts is not used for {format_names(uncounted)}: counting starts needs ieso_start_levels.")


def _input_errors(case: Case) -> Iterator[str]:
    links, resources, linked = case.table("ieso_links"), case.table("resources"), has_linked_forebay(case).to_numpy()
    not_generator = resources["forebay"].notna() & ~IesoFleet.of(case).generator.to_numpy()
    yield from faulty_rows(
        case, "resources", not_generator, "forebay", "only a generator has a forebay. Leave it blank."
    )
    for end in ("upstream", "downstream"):
        advice = f"no generator has the forebay '{{{end}}}'. Name it in resources.forebay."
        yield from faulty_rows(case, "ieso_links", ~links[end].isin(resources["forebay"]), end, advice)
    repeated = (links["upstream"] == links["downstream"]) | links.duplicated(["upstream", "downstream"])
    yield from faulty_rows(case, "ieso_links", repeated, "downstream", "a link joins two forebays, once (2.2.28).")
    lag = links["lag_h"].astype(float) / case.horizon.hours
    advice = "it is not a whole number of intervals. Round it."
    yield from faulty_rows(case, "ieso_links", (lag - lag.round()).abs() > 1e-9, "lag_h", advice)
    advice = "'{resource}' has no linked forebay, and only 2.4.24 uses this. Leave it out."
    yield from faulty_rows(case, "resources", resources["max_starts"].notna() & ~linked, "max_starts", advice)
    for table in ("ieso_forbidden_regions", "ieso_start_levels"):
        others = ~case.table(table)["resource"].isin(resources["resource"][linked])
        yield from faulty_rows(case, table, others, "resource", advice)
    regions = case.table("ieso_forbidden_regions")
    crossed = regions["from_mw"] > regions["to_mw"]
    yield from faulty_rows(case, "ieso_forbidden_regions", crossed, "to_mw", "it is below from_mw. Swap them.")
