"""How much reserve a generator can give at each output."""

from collections.abc import Iterator
from itertools import pairwise

import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Solution, faulty_rows, names_where, refuse
from mkt_sg_mce.purchases import restricted
from mkt_sg_mce.services import (
    CLASSES,
    PRODUCT_SETTINGS,
    REGULATION,
    awards,
    derated,
    offered,
    products,
    standing,
    take_capacity,
    warn_of_idle,
)
from mkt_sg_mce.settings import APPENDIX, keys, sg
from mkt_sg_mce.violations import AT_LIMIT_MW, FacilityViolations, Source, facility_limit, hold_where_limited

LOADS = ("low_load_mw", "medium_load_mw", "high_load_mw", "standing_max_mw")
RESERVES = ("low_load_reserve_mw", "medium_load_reserve_mw", "high_load_reserve_mw")
SEGMENTS = ("envelope_low", "envelope_medium", "envelope_high")
COLUMNS = ("reserve_proportion", "generation_max_mw", *RESERVES)


class ReserveEnvelopes(Rule):
    """Each class of reserve fits under the generator's envelope. The classes share the same headroom."""

    id = "sg_mce.reserve_envelopes"
    clause = f"{APPENDIX}, D.17.2.3 to D.17.2.8 and D.21.5.1"
    formula = (
        r"R_r \le \min(\phi_r G_g,\ \bar G_r - G_g - Reg_g,\ envelope_r(G_g)),\ "
        r"R_{primary} > 0 \Rightarrow G_g \ge Low_g"
    )
    needs = ("core.dispatch", "commitment", "reserve_offers", FacilityViolations.id)
    reads = (*(f"resources.{name}" for name in LOADS), *(f"sg_standing.{name}" for name in COLUMNS))
    settings = (*PRODUCT_SETTINGS, *keys("facilities", "medium_load_share high_load_share"))

    def mkt_prepare(self, case: Case) -> Case:
        refuse(_problems(case))
        rows, offers = case.table("sg_standing"), _offers(case).any("interval")
        if len(rows):
            pairs = offers.to_series()
            used = rows.set_index(["product", "resource"]).index.isin(pairs.index[pairs])
            for column in COLUMNS:
                warn_of_idle(case, column, rows["resource"].notna() & used, "it is no generator's offer of reserve")
        if offers.any():
            _note_defaults(case, offers)
        _warn_of_idle_loads(case, offers)
        return take_capacity(case, CLASSES)

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        if (off := _load_is_off(case)).any():
            market.add_constraints("load_reserve_while_off", awards(market, CLASSES) <= 0, where=off)
        if not (offers := _offers(case)).any():
            return
        _limit(market, offers)
        reserve, most = awards(market, CLASSES), offered(case, CLASSES)
        if (online_only := _online_only(case, offers)).any():
            market.add_constraints("reserve_while_on", reserve - market["on"] * most <= 0, where=online_only)
            # The same as D.17.2.4 at whole statuses, and far tighter between them.
            top, limit = _top(market)
            slack = market["reserve_generation_max_violation"] + market.get("output_while_off", 0)
            market.headroom.limit("reserve_room_while_on", top - market["on"] * limit - slack <= 0, where=online_only)
        if (switched := _switched(case, offers)).any():
            low, lowest = case.array("resources", "low_load_mw", 0.0), case.fleet.lower.clip(max=0)
            eligible = market.add_indicators("reserve_eligible", switched)
            market.add_constraints("reserve_eligibility", reserve - eligible * most <= 0, where=switched)
            market.add_constraints("low_load", eligible * (low - lowest) - market["energy"] <= -lowest, where=switched)

    def mkt_outputs(self, solution: Solution) -> None:
        """The rules take a load's offer of reserve on trust, since it may stand on load that does not bid."""
        case, fleet = solution.case, solution.case.fleet
        scheduled = (fleet.sign < 0) & fleet.offers_energy & ~restricted(case)
        beyond = solution.awards.sel(product=products(case, CLASSES)) + solution.value("energy") > AT_LIMIT_MW
        if names := names_where(scheduled & beyond.any(("product", "interval"))):
            case.warn(f"{names}: more reserve is awarded than energy is bought. Only the offer limits it (D.17.2.1).")

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        audit.at_most(
            "reserve", "the reserve of a load that is off", awards(audit, CLASSES).where(_load_is_off(case)), 0.0
        )
        if not (offers := _offers(case)).any():
            return
        _limit(audit, offers)
        hold_where_limited(audit, up=("reserve_generation_max", *SEGMENTS), down=("reserve_proportion", *SEGMENTS))
        held = audit.awards.sel(product=offers["product"]) > AT_LIMIT_MW
        audit.never("reserve", held & _online_only(case, offers) & (audit.on == 0), "it gives reserve while it is off")
        output, low = audit.energy.where(held & _switched(case, offers)), case.array("resources", "low_load_mw", 0.0)
        audit.hold(down=audit.at_least("reserve", "the output behind primary reserve", output, low).any("product"))


def _offers(case: Case) -> xr.DataArray:
    """Where a generator offers reserve, over (product, resource, interval)."""
    return (offered(case, CLASSES) > 0) & (case.fleet.sign > 0)


def _load_is_off(case: Case) -> xr.DataArray:
    return (offered(case, CLASSES) > 0) & (case.fleet.sign < 0) & (case.fleet.fixed_status == 0)


def _online_only(case: Case, offers: xr.DataArray) -> xr.DataArray:
    return offers & standing(case, CLASSES, "reserve_proportion").isnull() & case.fleet.committable


def _switched(case: Case, offers: xr.DataArray) -> xr.DataArray:
    primary = offers["product"].isin(products(case, ["primary"]))
    return offers & primary & (case.array("resources", "low_load_mw") > case.fleet.lower.clip(max=0))


def _limit(source: Source, offers: xr.DataArray) -> None:
    case, generation, reserve = source.case, source["energy"], awards(source, CLASSES)
    share = standing(case, CLASSES, "reserve_proportion")
    facility_limit(source, "reserve_proportion", reserve - generation * share.fillna(0), offers & share.notnull())

    top, most = _top(source)
    facility_limit(source, "reserve_generation_max", top - most, offers, "headroom")
    for name, (start, slope) in zip(SEGMENTS, _lines(case), strict=True):
        if (where := offers & slope.notnull()).any():
            facility_limit(source, name, reserve - generation * slope.fillna(0) - start.fillna(0), where)


def _top(source: Source) -> tuple[Quantity, xr.DataArray]:
    """Return the two sides of D.17.2.4. Regulation that the standard market limits is in the headroom already."""
    case = source.case
    top = awards(source, CLASSES) + source["energy"]
    if case.claimed("capacity").sel(product=products(case, REGULATION)).any():
        top = top + awards(source, REGULATION).sum("product")
    return top, standing(case, CLASSES, "generation_max_mw").fillna(case.fleet.upper).clip(max=derated(case))


def _loads(case: Case) -> list[xr.DataArray]:
    low, medium, high, top = (case.array("resources", name) for name in LOADS)
    shares = sg(case).facilities
    return [low, medium.fillna(top * shares.medium_load_share), high.fillna(top * shares.high_load_share), top]


def _lines(case: Case) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """Yield each segment's reserve at no output, and its slope, over (resource, product); NaN with no envelope."""
    reserves = [*(standing(case, CLASSES, name) for name in RESERVES), xr.DataArray(0.0)]
    for (load, reserve), (next_load, next_reserve) in pairwise(zip(_loads(case), reserves, strict=True)):
        slope = (next_reserve - reserve) / (next_load - load)
        yield reserve - slope * load, slope


def _problems(case: Case) -> Iterator[str]:
    rows, resources = case.table("sg_standing"), case.table("resources")
    given = rows[list(RESERVES)].notna()
    for column in RESERVES:
        advice = "the envelope of '{resource}' lacks this point (D.17.2.5 to D.17.2.7). Give all three, or none."
        yield from faulty_rows(case, "sg_standing", given.any(axis=1) & ~given[column], column, advice)
    if not (enveloped := resources["resource"].isin(rows["resource"][given.any(axis=1)]).to_numpy()).any():
        return
    loads = [load.to_numpy() for load in _loads(case)]
    for column in (LOADS[0], LOADS[-1]):
        advice = "'{resource}' has a reserve envelope, which needs this load point (D.17.2.5 to D.17.2.7). Give it."
        yield from faulty_rows(case, "resources", enveloped & resources[column].isna(), column, advice)
    for clause, (column, lower), (following, upper) in zip(
        ("D.17.2.7", "D.17.2.6", "D.17.2.5"),
        zip(LOADS, loads, strict=True),
        zip(LOADS[1:], loads[1:], strict=True),
        strict=False,
    ):
        advice = f"the envelope of '{{resource}}' is out of order ({clause}). {column} must be below {following}."
        yield from faulty_rows(case, "resources", enveloped & (lower >= upper), column, advice)


def _warn_of_idle_loads(case: Case, offers: xr.DataArray) -> None:
    enveloped = (offers & standing(case, CLASSES, RESERVES[0]).notnull()).any("product")
    primary = (offers & offers["product"].isin(products(case, ["primary"]))).any("product")
    for column in LOADS:
        used = enveloped | (primary & (column == "low_load_mw"))
        if names := names_where(case.array("resources", column).notnull() & ~used):
            case.warn(f"resources.{column} of {names} is not used: there is no offer of reserve with an envelope.")


def _note_defaults(case: Case, offers: xr.DataArray) -> None:
    def blank(column: str) -> xr.DataArray:
        return (offers & standing(case, CLASSES, column).isnull()).any("product")

    if names := names_where(blank("generation_max_mw")):
        case.assume(f"sg_standing.generation_max_mw = max_mw: {names}")
    if names := names_where(blank("reserve_proportion")):
        case.assume(f"No sg_standing.reserve_proportion, so reserve needs only that the unit is not off: {names}")
    if names := names_where(blank(RESERVES[0])):
        case.assume(f"No reserve envelope, so D.17.2.5 to D.17.2.7 set no limit: {names}")
    primary = (offers & offers["product"].isin(products(case, ["primary"]))).any("product")
    if names := names_where(primary & case.array("resources", "low_load_mw").isnull()):
        case.assume(f"No resources.low_load_mw, so primary reserve needs no least output (D.17.2.8): {names}")
    steep = sum(1 * (offers & (start < -AT_LIMIT_MW)) for start, _ in _lines(case))
    if names := names_where((xr.DataArray(steep) > 0).any("product")):
        case.warn(f"The reserve envelope of {names} is below 0 at no output, so being idle is a violation (D.17.2.7).")
