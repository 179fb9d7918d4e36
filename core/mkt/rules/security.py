"""Preventive security: the schedule must survive each contingency as it stands."""

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Contingencies, Market, Rule, Solution, faulty_rows, format_names, refuse
from mkt.rules.network import OVERLOAD_MW

MAX_ROWS_PER_INTERVAL = 200
KEY = ["branch", "contingency", "interval"]


class SecurityConstraints(Rule):
    """After each contingency, flows stay within emergency limits. Other generators pick up a lost resource."""

    id = "core.contingencies"
    formula = (
        r"\left| F_{lt} + \sum_{k \in c} OF_{lkc} F_{kt} + \sum_{r \in c} GF_{lrc}\, p_{rt} \right| \le \bar E_{lt}"
    )
    slots = ("contingencies",)
    needs = ("core.dispatch", "balance")
    reads = (
        "contingencies",
        "branches.emergency_limit_mw",
        "branch_availability.emergency_limit_mw",
        "resources.participation",
    )
    settings = ("network.contingencies", "network.emergency_limits")
    rows = ("contingency_flow",)

    def mkt_prepare(self, case: Case) -> None:
        rows, outages = case.table("contingencies"), Contingencies.of(case)
        empty = rows["branch"].isna() & rows["resource"].isna()
        refuse(faulty_rows(case, "contingencies", empty, "branch", "name a branch or a resource."))
        if len(rows) and case.settings.network.contingencies == "none":
            case.warn("The table contingencies is not used, because network.contingencies is none.")
        if len(outages.islanding):
            case.warn(f"Skipped, because they would split the grid: contingency {format_names(outages.islanding)}.")
        if len(outages.uncovered):
            case.warn(
                f"Skipped, because no other generator can pick up the loss: contingency {format_names(outages.uncovered)}."
            )
        if len(outages.lost_resources):
            case.assume(
                "A lost resource is picked up by the other generators on its island in proportion to participation, "
                "or else to max_mw, whether or not the market commits them"
            )

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        outages = Contingencies.of(market.case)
        if outages.names.empty or market.case.labels("branch").empty:
            return
        each_counts = _each_counts(market)
        rows = outages.overloads(solution.injection, solution.value("energy"), worst_only=not each_counts)
        rows = _not_yet_covered(rows, solution.rows("contingency_flow"), each_counts=each_counts)
        if rows.empty:
            return
        rows = rows.groupby("interval").head(MAX_ROWS_PER_INTERVAL)
        after, forward = outages.linear(rows), rows["direction"].to_numpy() > 0
        lost = None
        if len(outages.lost_resources):
            energy = market["energy"].sel(resource=outages.lost_resources).sel(interval=after.base["interval"])
            lost = (energy * after.on_lost).sum("resource")
        lower, upper = (-after.limit).where(~forward, -np.inf), after.limit.where(forward, np.inf)
        factors = after.factors.assign_coords(direction=("row", rows["direction"].to_numpy()))
        market.injection.limit(
            "contingency_flow", factors, lower=lower - after.base, upper=upper - after.base, plus=lost
        )

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        outages = Contingencies.of(solution.case)
        reasons = {"splits the grid": outages.islanding, "nobody picks up the loss": outages.uncovered}
        skipped = [{"contingency": name, "reason": reason} for reason, names in reasons.items() for name in names]
        return {"skipped_contingencies": pd.DataFrame(skipped)} if skipped else {}

    def mkt_checks(self, audit: Audit) -> None:
        case, outages = audit.case, Contingencies.of(audit.case)
        if outages.names.empty or case.labels("branch").empty:
            return
        each_counts = _each_counts(audit)
        listed = audit.reported("contingency_flow").rename(columns={"element": "branch"})[KEY]
        known = {"branch": case.labels("branch"), "contingency": outages.names, "interval": case.horizon.intervals}
        listed = listed[listed.isin({name: list(labels) for name, labels in known.items()}).all(axis=1)]
        overloads = outages.overloads(audit.injection, audit.energy, worst_only=not each_counts)
        after = outages.linear(pd.concat([listed, overloads[KEY]]).astype({"interval": int}).drop_duplicates())
        flows = after.flows(audit.injection, audit.energy)
        flows = flows.assign_coords(direction=("row", np.where(flows > 0, 1, -1)))
        duals = audit.limit("contingency_flow", flows, lower=-after.limit, upper=after.limit)

        audit.parts["congestion"] += audit.by_interval(after.factors * duals)
        # A resource whose own loss binds is worth less, or more, than the price at its bus.
        own = audit.by_interval(abs(after.on_lost * duals)) > 0
        own = own.reindex_like(audit.energy, fill_value=False)
        audit.hold(up=own, down=own)


def _each_counts(market: Market | Audit) -> bool:
    """Tell whether every overload needs a row. Under a cutoff, the true worst may not be the model's."""
    cutoff = market.case.settings.network.shift_factor_cutoff
    return cutoff > 0 or market.each_violation_counts("contingency_flow", "contingency")


def _not_yet_covered(overloads: pd.DataFrame, added: pd.DataFrame, *, each_counts: bool) -> pd.DataFrame:
    """Leave out the overloads that the model already pays for."""
    if added.empty:
        return overloads
    key = [*KEY, "direction"] if each_counts else ["branch", "interval"]
    paid = overloads.merge(added.groupby(key, as_index=False)["violation"].max(), how="left", on=key)["violation"]
    covered = paid.notna() if each_counts else overloads["excess"] <= paid + OVERLOAD_MW
    return overloads[~covered]
