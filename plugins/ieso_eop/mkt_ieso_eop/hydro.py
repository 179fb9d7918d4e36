"""Linked forebays in the day-ahead lost cost point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, faulty_rows, format_names, lagged_sum, refuse
from mkt_ieso_eop.calculation import DAM_LC, MODEL, Calculation, Limit, LimitRule
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Bools, Fleet, Floats, dispatch_days
from mkt_ieso_eop.laminations import Stage
from mkt_ieso_eop.limits import columns, only_for
from mkt_ieso_eop.override import overrides
from mkt_ieso_eop.settings import APPENDIX, keys


@dataclass(frozen=True)
class Link:
    name: str
    upstream: Bools
    downstream: Bools
    lag: int
    ratio: float
    arrivals: np.ndarray
    """The positions of the intervals whose water left upstream on the same day."""

    def sides(self, mw: Floats) -> tuple[Floats, Floats]:
        """Return, for each arrival, the energy due downstream, and what is made there."""
        return self.ratio * mw[self.upstream].sum(axis=0)[self.arrivals - self.lag], mw[self.downstream].sum(axis=0)[
            self.arrivals
        ]


class LinkedHydro(LimitRule):
    """What a forebay releases fixes the energy of the next, after the lag. Or else the schedule stands."""

    id = "ieso_eop.linked_hydro"
    clause = f"{APPENDIX}, 2.4.23 and 2.4.24"
    formula = r"\sum_{b \in down} E_{b,h+Lag} = Ratio \sum_{b \in up} E_{bh}"
    reads = (
        *(f"ieso_{name}" for name in ("forebays", "links", "forbidden_regions", "start_levels")),
        *("resources.forebay", "resources.max_starts", *columns("must_run_mw min_hourly_mw")),
    )
    settings = keys("violations conversion_10 conversion_30")

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))
        only_for(case, "must_run_mw min_hourly_mw", _linked(case), "a generator with a linked forebay")
        forebays, links, resources = (case.table(name) for name in ("ieso_forebays", "ieso_links", "resources"))
        limited = forebays.dropna(subset=["min_mwh", "max_mwh", "override"], how="all")["forebay"]
        if alone := sorted(set(limited) - {*links["upstream"], *links["downstream"]}):
            case.warn(
                f"ieso_forebays is not used for {format_names(alone)}: only 2.4.24 reads it, and that needs a link."
            )
        counted = resources["resource"][resources["max_starts"] > 0]
        if uncounted := sorted(set(counted) - set(case.table("ieso_start_levels")["resource"])):
            case.warn(f"max_starts is not used for {format_names(uncounted)}: counting starts needs ieso_start_levels.")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        """It has none on a single resource. It marks the cells that are tied together, or left at their schedule."""
        if calculation.name == DAM_LC and (links := _links(case := calculation.case)):
            calculation.linked, cascade = np.zeros(calculation.group.shape, bool), np.arange(len(calculation.group))
            for link in links:
                calculation.linked[np.ix_(link.upstream, link.arrivals - link.lag)] = True
                calculation.linked[np.ix_(link.downstream, link.arrivals)] = True
                joined = cascade[link.upstream | link.downstream]
                cascade[np.isin(cascade, joined)] = joined.min()
            by_day = cascade[:, None] + len(cascade) * dispatch_days(case)
            calculation.group = np.where(_linked(case).to_numpy()[:, None], by_day, -1)
            calculation.overridden = overrides(calculation)
        return iter(())

    def mkt_constraints(self, market: Market) -> None:
        stage: Stage = market["stage"]
        calculation = stage.calculation
        if ENERGY not in stage.products or not calculation.linked.any():
            return
        energy, solvable, (low, high) = market["operating_point"][ENERGY], stage.solvable(ENERGY), stage.span(ENERGY)
        for link in _links(market.case):
            held = np.asarray(solvable[link.downstream][:, link.arrivals].all(axis=0))
            calculation.conflicts += _conflicts(calculation, link, held, low, high)
            free = np.any(link.sides(high - low), axis=0)
            upstream, downstream = (
                energy.isel(resource=side).sum("resource") for side in (link.upstream, link.downstream)
            )
            arriving = lagged_sum(upstream, xr.DataArray([link.ratio], coords={"lag": [link.lag]}))
            where = downstream.const["interval"].isin(1 + link.arrivals[held & free])
            market.add_constraints(f"2.4.23 {link.name}", downstream - arriving == 0, where=where)

    def mkt_checks(self, audit: Audit) -> None:
        super().mkt_checks(audit)
        audit.last(lambda: _check_links(audit))


def _check_links(audit: Audit) -> None:
    for calculation in (one for one in audit.named[MODEL] if one.linked.any()):
        energy = np.where(calculation.overridden, np.nan, audit.named[MODEL][calculation][ENERGY])
        for link in _links(audit.case):
            due, made = (xr.DataArray(mw, coords={"interval": 1 + link.arrivals}) for mw in link.sides(energy))
            audit.at_most("eop", f"the mismatch of {link.name} (2.4.23)", abs(due - made), 0.0)


def _links(case: Case) -> list[Link]:
    forebay, days, links = case.array("resources", "forebay", None).to_numpy(), dispatch_days(case), []
    for row in case.table("ieso_links").to_dict("records"):
        lag = round(row["lag_h"] / case.horizon.hours)
        arrivals = np.arange(lag, len(days))
        sides = forebay == row["upstream"], forebay == row["downstream"]
        name = f"{row['upstream']} to {row['downstream']}"
        links.append(Link(name, *sides, lag, row["ratio"], arrivals[days[arrivals] == days[arrivals - lag]]))
    return links


def _linked(case: Case) -> xr.DataArray:
    links = case.table("ieso_links")
    return case.array("resources", "forebay", "").isin([*links["upstream"], *links["downstream"]])


def _conflicts(calculation: Calculation, link: Link, held: Bools, low: Floats, high: Floats) -> Iterator[str]:
    """Name the arrivals at which one side's least energy is more than the other's most."""
    (least_due, least_made), (most_due, most_made) = link.sides(low), link.sides(high)
    ends = (link.upstream, link.arrivals - link.lag), (link.downstream, link.arrivals)
    for too_much, sides in ((least_due > most_made + NEAR_MW, ends), (least_made > most_due + NEAR_MW, ends[::-1])):
        for at in np.flatnonzero(too_much & held).tolist():
            calculation.broken_links = calculation.broken_links | (
                calculation.group == calculation.group[link.downstream, link.arrivals[at]][0]
            )
            floor, cap = (
                " and ".join(
                    f"{calculation.fleet.place(one, when[at])} ({calculation.clause_at(edge, one, when[at])})"
                    for one in np.flatnonzero(members).tolist()
                )
                for (members, when), edge in zip(sides, calculation.energy_range, strict=True)
            )
            yield f"{DAM_LC}: by 2.4.23, the least energy of {floor} needs more than the most of {cap}."


def _problems(case: Case) -> Iterator[str]:
    links, resources, linked = case.table("ieso_links"), case.table("resources"), _linked(case).to_numpy()
    hydro = resources["forebay"].notna() & ~Fleet.of(case).generator.to_numpy()
    yield from faulty_rows(case, "resources", hydro, "forebay", "only a generator has a forebay. Leave it blank.")
    for end in ("upstream", "downstream"):
        advice = f"no generator has the forebay '{{{end}}}'. Name it in resources.forebay."
        yield from faulty_rows(case, "ieso_links", ~links[end].isin(resources["forebay"]), end, advice)
    again = (links["upstream"] == links["downstream"]) | links.duplicated(["upstream", "downstream"])
    yield from faulty_rows(case, "ieso_links", again, "downstream", "a link joins two forebays, once (2.2.28).")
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
