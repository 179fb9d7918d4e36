"""N-1 security: post-contingency flow limits, screened with LODFs and added as lazy constraints."""

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Contingencies, Market, Rule, Solution, faulty_rows, format_names, refuse
from mkt.rules.network import OVERLOAD_TOLERANCE_MW

MAX_ROWS_PER_INTERVAL = 200
KEY = ["branch", "contingency", "interval"]


class ContingencyConstraints(Rule):
    """Preventive N-1 security: after each contingency, flows stay within emergency limits with no redispatch.

    Contingency c takes out branches k and resources r, one or several. F is the base-case flow, LODF the line outage
    distribution factor, and E the emergency limit. p is a lost resource's output, and G the post-contingency flow on l
    when other generators pick up 1 MW of it by their participation factors, which is mkt's own convention.
    A contingency that would split an island, or whose lost output no generator can pick up, is skipped.
    """

    id = "core.contingencies"
    clause = "Guo et al. 2009, line outage distribution factors"
    formula = r"\left| F_{lt} + \sum_{k \in c} LODF_{lkct} F_{kt} + \sum_{r \in c} G_{lrct}\, p_{rt} \right| \le E_{lt}"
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
        rows, contingencies = case.table("contingencies"), Contingencies.of(case)
        empty = rows["branch"].isna() & rows["resource"].isna()
        refuse(faulty_rows(case, "contingencies", empty, "branch", "name a branch or a resource."))
        if len(rows) and case.settings.network.contingencies == "none":
            case.warn("The table contingencies is not used, because network.contingencies is none.")
        if len(islanding := contingencies.islanding):
            case.warn(f"Skipped, because they would split the grid: contingency {format_names(islanding)}.")
        if len(uncovered := contingencies.uncovered):
            names = format_names(uncovered)
            case.warn(f"Skipped, because no other generator can pick up the loss: contingency {names}.")
        if len(contingencies.lost_resources):
            case.assume(
                "A lost resource is picked up by the other generators on its island in proportion to participation, "
                "or else to max_mw, whether or not the market commits them"
            )

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        contingencies = Contingencies.of(market.case)
        if contingencies.names.empty or market.case.labels("branch").empty:
            return
        every_overload = _needs_every_overload(market)
        rows = contingencies.overloads(solution.injection, solution.value("energy"), worst_only=not every_overload)
        rows = _new_overloads(rows, solution.rows("contingency_flow"), every_overload=every_overload)
        if len(rows):
            _add_post_contingency_limits(market, rows.groupby("interval").head(MAX_ROWS_PER_INTERVAL))

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        contingencies = Contingencies.of(solution.case)
        reasons = {"splits the grid": contingencies.islanding, "nobody picks up the loss": contingencies.uncovered}
        skipped = [{"contingency": name, "reason": reason} for reason, names in reasons.items() for name in names]
        return {"skipped_contingencies": pd.DataFrame(skipped)} if skipped else {}

    def mkt_checks(self, audit: Audit) -> None:
        case, contingencies = audit.case, Contingencies.of(audit.case)
        if contingencies.names.empty or case.labels("branch").empty:
            return
        every_overload = _needs_every_overload(audit)
        listed = audit.reported("contingency_flow").rename(columns={"element": "branch"})[KEY]
        known = {
            "branch": case.labels("branch"),
            "contingency": contingencies.names,
            "interval": case.horizon.intervals,
        }
        listed = listed[listed.isin({name: list(labels) for name, labels in known.items()}).all(axis=1)]
        overloads = contingencies.overloads(audit.injection, audit.energy, worst_only=not every_overload)
        after = contingencies.linear(pd.concat([listed, overloads[KEY]]).astype({"interval": int}).drop_duplicates())
        flows = after.flows(audit.injection, audit.energy)
        flows = flows.assign_coords(direction=("row", np.where(flows > 0, 1, -1)))
        duals = audit.limit("contingency_flow", flows, lower=-after.limit, upper=after.limit)

        audit.parts["congestion"] += audit.by_interval(after.factors * duals)
        # A resource whose own loss binds is worth less, or more, than the LMP at its bus.
        constrained = audit.by_interval(abs(after.on_lost * duals)) > 0
        constrained = constrained.reindex_like(audit.energy, fill_value=False)
        audit.hold(up=constrained, down=constrained)


def _add_post_contingency_limits(market: Market, rows: pd.DataFrame) -> None:
    """Limit the flow of each (branch, contingency, interval) in the direction of its overload."""
    contingencies = Contingencies.of(market.case)
    after, forward = contingencies.linear(rows), rows["direction"].to_numpy() > 0
    lost_output_flow = None
    if len(contingencies.lost_resources):
        energy = market["energy"].sel(resource=contingencies.lost_resources).sel(interval=after.base["interval"])
        lost_output_flow = (energy * after.on_lost).sum("resource")
    lower, upper = (-after.limit).where(~forward, -np.inf), after.limit.where(forward, np.inf)
    factors = after.factors.assign_coords(direction=("row", rows["direction"].to_numpy()))
    market.injection.limit(
        "contingency_flow", factors, lower=lower - after.base, upper=upper - after.base, plus=lost_output_flow
    )


def _needs_every_overload(market: Market | Audit) -> bool:
    """Tell whether every overload needs a row, and not only the worst contingency of each branch.

    Under a shift factor cutoff, the contingency with the worst true flow may not be the worst in the model.
    """
    cutoff = market.case.settings.network.shift_factor_cutoff
    return cutoff > 0 or market.each_violation_counts("contingency_flow", "contingency")


def _new_overloads(overloads: pd.DataFrame, added: pd.DataFrame, *, every_overload: bool) -> pd.DataFrame:
    """Leave out the overloads that a row of the model already has as a penalised violation."""
    if added.empty:
        return overloads
    key = [*KEY, "direction"] if every_overload else ["branch", "interval"]
    paid = overloads.merge(added.groupby(key, as_index=False)["violation"].max(), how="left", on=key)["violation"]
    covered = paid.notna() if every_overload else overloads["excess"] <= paid + OVERLOAD_TOLERANCE_MW
    return overloads[~covered]
