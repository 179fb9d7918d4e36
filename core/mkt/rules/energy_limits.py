"""Energy limits over a window of intervals, such as a hydro unit's daily energy budget."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, refuse


class EnergyLimits(Rule):
    """A resource's energy over a window of intervals lies between a minimum and a maximum.

    W is a window, with limits Emin and Emax in MWh, and h the hours in an interval. p is injection, and sigma is -1 for
    a resource that withdraws and else 1. Storage therefore counts its discharge less its charge.
    """

    id = "core.energy_limits"
    clause = "mkt's own convention, energy limits"
    formula = r"E^{\min}_{rW} \le h \sum_{t \in W} \sigma_r p_{rt} \le E^{\max}_{rW}"
    slots = ("energy_limits",)
    needs = ("core.dispatch",)
    reads = ("energy_limits",)

    def mkt_prepare(self, case: Case) -> None:
        rows, count = case.table("energy_limits"), case.horizon.count
        if rows.empty:
            return
        checks = (
            (rows["first"].fillna(1) > rows["last"].fillna(count), "first", "the window ends before it starts."),
            (rows["last"] > count, "last", f"the window goes past the {count} intervals. Shorten it, and its energy."),
            (rows["min_mwh"] > rows["max_mwh"], "max_mwh", "it is below min_mwh. Correct one of them."),
            (rows["min_mwh"].isna() & rows["max_mwh"].isna(), "max_mwh", "give min_mwh, max_mwh or both."),
        )
        refuse([problem for check in checks for problem in faulty_rows(case, "energy_limits", *check)])

    def mkt_constraints(self, market: Market) -> None:
        if len(market.case.table("energy_limits")):
            windows = _windows(market.case)
            mwh = (market["energy"].sel(resource=windows["resource"]) * windows["hours"]).sum("interval")
            market.add_constraints("least_energy", mwh >= windows["min_mwh"], unit="MWh")
            market.add_constraints("most_energy", mwh <= windows["max_mwh"], unit="MWh")

    def mkt_checks(self, audit: Audit) -> None:
        if len(audit.case.table("energy_limits")):
            windows = _windows(audit.case)
            mwh = (audit.energy.sel(resource=windows["resource"]) * windows["hours"]).sum("interval")
            binds = audit.at_least("energy limits", "the energy", mwh, windows["min_mwh"])
            binds |= audit.at_most("energy limits", "the energy", mwh, windows["max_mwh"])
            limited = (binds & (windows["hours"] != 0)).groupby("resource").any()
            limited = limited.reindex_like(audit.energy, fill_value=False)
            audit.hold(up=limited, down=limited)


def _windows(case: Case) -> xr.Dataset:
    """Return the table over `window`, with `hours`: sigma h in the intervals of the window, and 0 outside."""
    rows = case.table("energy_limits").fillna(
        {"first": 1, "last": case.horizon.count, "min_mwh": -np.inf, "max_mwh": np.inf}
    )
    windows = xr.Dataset({name: ("window", rows[name].to_numpy()) for name in rows}).set_coords("resource")
    windows = windows.assign_coords(window=np.arange(1, len(rows) + 1))
    interval = xr.DataArray(case.horizon.intervals)
    inside = (windows["first"] <= interval) & (interval <= windows["last"])
    return windows.assign(hours=inside * case.horizon.hours * case.fleet.sign.sel(resource=windows["resource"]))
