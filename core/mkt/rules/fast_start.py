"""Fast-start pricing."""

import xarray as xr

from mkt.plugin import Case, Market, Rule, Settings, names_where


class FastStart(Rule):
    """In the pricing run a unit that starts quickly may be partly on, so its start and minimum load can set prices."""

    id = "core.fast_start"
    formula = (
        r"0 \le u_{rt} \le u^*_{rt} \text{ (or } 1 \text{) for fast-start } r,\ u_{rt} = u^*_{rt} \text{ for the rest}"
    )
    slots = ("fast_start",)
    needs = ("commitment",)
    reads = ("resources.start_minutes", "resources.min_up_h")
    settings = tuple(f"pricing.fast_start_{name}" for name in ("minutes", "min_up_h", "offline"))

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.pricing.fast_start

    def mkt_prepare(self, case: Case) -> None:
        pricing = case.settings.pricing
        if pricing.method != "fixed":
            case.warn(f"Fast-start pricing has no effect: pricing.method = {pricing.method} frees every unit.")
        elif names := names_where(_fast(case)):
            case.assume(f"Fast-start units: {names}")
        else:
            case.warn(
                f"No unit is fast-start. That takes a status, start_minutes of at most {pricing.fast_start_minutes:g} "
                f"and min_up_h of at most {pricing.fast_start_min_up_h:g}."
            )

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        market.relax_in_pricing(market["on"], where=_fast(case), may_rise=case.settings.pricing.fast_start_offline)

    def mkt_checks(self) -> None:
        """It sets no limit on the schedule."""


def _fast(case: Case) -> xr.DataArray:
    pricing = case.settings.pricing
    quick = case.array("resources", "start_minutes") <= pricing.fast_start_minutes
    return case.fleet.committable & quick & (case.array("resources", "min_up_h", 0.0) <= pricing.fast_start_min_up_h)
