"""The most that relieving a transmission constraint may cost."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Outages, Penalty, Rule, named
from mkt_ercot.settings import METHODOLOGY, Ercot

BASE_CASE_CAP = Penalty.of(5251)


class TransmissionCaps(Rule):
    """A constraint is violated rather than relieved at more than its cap. Each monitored one is capped on its own."""

    id = "ercot.transmission_caps"
    clause = f"{METHODOLOGY}, 3.5"
    formula = r"|F_{ct}| \le \bar F_{ct} + o_{ct},\ \text{cost } Cap_c\, o_{ct}"
    slots = ("penalty.branch",)
    reads = ("buses.kv",)
    settings = ("ercot.default_kv",)

    def mkt_prepare(self, case: Case) -> None:
        if len(Outages.of(case).names) and (names := named(_branch_kv(case).isnull())):
            kv = case.settings.of(Ercot).default_kv
            case.warn(f"Branch {names} has no voltage, so its cap is that of {kv:g} kV (3.5). Give buses.kv.")

    def mkt_penalties(self, market: Market | Audit) -> None:
        caps = contingency_caps(market.case).to_series()
        market.soften("branch_flow", BASE_CASE_CAP, called="overload")
        market.soften("interface", BASE_CASE_CAP, called="interface_overload")
        market.soften("contingency_flow", lambda rows: caps[rows["branch"]], called="contingency_overload")

    def mkt_tally(self, audit: Audit) -> None:
        self.mkt_penalties(audit)


def contingency_caps(case: Case) -> xr.DataArray:
    """Return each branch's cap after a contingency, by its voltage."""
    kv = _branch_kv(case).fillna(case.settings.of(Ercot).default_kv)
    return kv.copy(data=np.select([kv > 200, kv >= 100], [4500.0, 3500.0], 2800.0))


def _branch_kv(case: Case) -> xr.DataArray:
    """A transformer has the voltage of its higher side."""
    kv = case.array("buses", "kv")
    start, end = (kv.sel(bus=case.array("branches", column)).drop_vars("bus") for column in ("from_bus", "to_bus"))
    return start.copy(data=np.fmax(start.to_numpy(), end.to_numpy()))
