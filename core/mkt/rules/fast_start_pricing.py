"""Fast-start pricing by integer relaxation."""

import xarray as xr

from mkt.plugin import Case, Market, Rule, Settings, names_where


class FastStartPricing(Rule):
    """The pricing run relaxes the commitment of fast-start units, so start-up and no-load costs can set the LMP.

    u is the status in the pricing run, and u* that of the schedule. A unit is in the fast-start set FS if its
    `start_minutes` and `min_up_h` are within the settings. Under `pricing.fast_start_offline` its upper bound is 1.
    """

    id = "core.fast_start"
    clause = "PJM Manual 11, fast-start pricing"
    formula = r"0 \le u_{rt} \le u^*_{rt} \text{ for } r \in FS,\quad u_{rt} = u^*_{rt} \text{ for } r \notin FS"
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
            case.warn(f"Fast-start pricing has no effect: pricing.method = {pricing.method} relaxes every unit.")
        elif names := names_where(_is_fast_start(case)):
            case.assume(f"Fast-start units: {names}")
        else:
            case.warn(
                f"No unit is fast-start. That takes a status, start_minutes of at most {pricing.fast_start_minutes:g} "
                f"and min_up_h of at most {pricing.fast_start_min_up_h:g}."
            )

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        market.relax_in_pricing(
            market["on"], where=_is_fast_start(case), may_rise=case.settings.pricing.fast_start_offline
        )

    def mkt_checks(self) -> None:
        """The rule does not constrain the schedule. This hook marks it as audited."""


def _is_fast_start(case: Case) -> xr.DataArray:
    pricing = case.settings.pricing
    quick = case.array("resources", "start_minutes") <= pricing.fast_start_minutes
    return case.fleet.committable & quick & (case.array("resources", "min_up_h", 0.0) <= pricing.fast_start_min_up_h)
