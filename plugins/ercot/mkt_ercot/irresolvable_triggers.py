"""When a constraint is irresolvable by SCED, and which resources then set its cap and its net margin (3.6.1)."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from mkt.plugin import InputError
from mkt_ercot.constraint_history import Constraint, rows_for_constraint

SPELL_HOURS, SPELL_DAYS = 2, 4
ROLLING_HOURS, ROLLING_DAYS = 20, 30
MIN_SHIFT_FACTOR = 0.02


@dataclass(frozen=True)
class ResourcesCAndD:
    """Of the resources that relieve a constraint, C has the smallest shift factor in magnitude and D the largest."""

    c: str
    c_shift_factor: float
    c_offer_cap: float
    d: str
    d_settlement_point: str

    @property
    def relief_cost(self) -> float:
        """What one MW of relief costs from C at its highest mitigated offer."""
        return self.c_offer_cap / abs(self.c_shift_factor)


def unresolved_hours(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one constraint's hours on each day: `total`, `longest` spell, and `rolling` total.

    `days_running` counts the days in a row with a spell that is over the limit.
    """
    runs = runs[runs["unresolved"]]
    if runs.empty:
        return pd.DataFrame(columns=["total", "longest", "rolling", "days_running"], dtype=float)
    spell = (runs["start"] != runs["end"].shift()).cumsum()
    seconds = (runs["end"] - runs["start"]).dt.total_seconds().groupby([runs["day"], spell]).sum().groupby(level=0)
    days = pd.DataFrame({"total": seconds.sum(), "longest": seconds.max()})
    days = days.reindex(pd.date_range(runs["day"].min(), runs["day"].max()).date, fill_value=0.0)
    hours = days.assign(rolling=days["total"].rolling(ROLLING_DAYS, min_periods=1).sum()).round(3) / 3600
    long = hours["longest"] > SPELL_HOURS
    return hours.assign(days_running=long.groupby((~long).cumsum()).cumsum())


def first_trigger(runs: pd.DataFrame) -> tuple[date, str] | None:
    """Return the first day on which one constraint's runs meet a trigger, and its letter."""
    hours = unresolved_hours(runs)
    met = {"A": hours["days_running"] > SPELL_DAYS, "B": hours["rolling"] > ROLLING_HOURS}
    for day in hours.index[met["A"] | met["B"]]:
        return day, " and ".join(letter for letter, days in met.items() if days[day])
    return None


def choose_resources(shift_factors: pd.DataFrame, constraint: Constraint, day: date) -> ResourcesCAndD | None:
    """Choose C and D from the latest shift factors as of `day`. None if no resource relieves the constraint enough."""
    rows = rows_for_constraint(shift_factors, constraint)
    rows = rows[rows["date"] <= day]
    if rows.empty:
        raise InputError(f"{constraint} is irresolvable on {day}, and has no shift factors by then (3.6.1). Add them.")
    for column in ("contingency", "direction"):
        rows = rows[rows[column].notna()] if rows[column].notna().any() else rows
    rows = rows[(rows["date"] == rows["date"].max()) & (rows["shift_factor"] <= -MIN_SHIFT_FACTOR)]
    if rows.empty:
        return None
    weakest = rows[rows["shift_factor"] == rows["shift_factor"].max()]
    for name in weakest.loc[weakest["mitigated_offer_cap"].isna(), "resource"]:
        raise InputError(f"'{name}' is resource C of {constraint}, and needs a mitigated_offer_cap (3.6.2 F).")
    c = weakest.sort_values(["mitigated_offer_cap", "resource"], ascending=[False, True]).iloc[0]
    d = rows.sort_values(["shift_factor", "resource"]).iloc[0]
    return ResourcesCAndD(
        c["resource"], c["shift_factor"], c["mitigated_offer_cap"], d["resource"], d["settlement_point"]
    )
