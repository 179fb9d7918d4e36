"""Limits on a resource's energy over a window of intervals."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, refuse


class EnergyLimits(Rule):
    """A resource's energy over a window lies between a least and a most."""

    id = "core.energy_limits"
    formula = r"\underline W_{rw} \le h \sum_{t \in w} |p_{rt}| \le \bar W_{rw}"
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
            held = (
                (binds & (windows["hours"] != 0)).groupby("resource").any().reindex_like(audit.energy, fill_value=False)
            )
            audit.hold(up=held, down=held)


def _windows(case: Case) -> xr.Dataset:
    """Each row of the table, with the signed hours by which each interval's injection counts."""
    rows = case.table("energy_limits").fillna(
        {"first": 1, "last": case.horizon.count, "min_mwh": -np.inf, "max_mwh": np.inf}
    )
    windows = xr.Dataset({name: ("window", rows[name].to_numpy()) for name in rows}).set_coords("resource")
    windows = windows.assign_coords(window=np.arange(1, len(rows) + 1))
    interval = xr.DataArray(case.horizon.intervals)
    inside = (windows["first"] <= interval) & (interval <= windows["last"])
    return windows.assign(hours=inside * case.horizon.hours * case.fleet.sign.sel(resource=windows["resource"]))
