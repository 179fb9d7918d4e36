"""Violation groups (D.21): the slacks of one facility or one line are summed, and the sum is penalised in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Penalty, PenaltyRule, Quantity, Rule
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings

TOLERANCE_MW = 1e-4
MarketOrAudit = Market | Audit


@dataclass
class ViolationGroup:
    """The sum of the slacks of each facility or line, over (resource or branch, interval)."""

    total: Quantity | float
    has_slack: xr.DataArray

    def add(self, slack: Quantity, where: xr.DataArray) -> None:
        """Add a slack, summed over any further dimension such as `product`."""
        further = [dim for dim in where.dims if dim not in self.has_slack.dims]
        self.total = (slack.sum(further) if further else slack) + self.total
        self.has_slack = self.has_slack | where.any(further)

    def max_mw(self) -> xr.DataArray:
        """Return the bound on the violation: infinite where there is a slack, and 0 elsewhere."""
        return xr.full_like(self.has_slack, np.inf, float).where(self.has_slack, 0)


def violation_group(source: MarketOrAudit, name: str) -> ViolationGroup:
    """Return the group `facility` or `line`."""
    group: ViolationGroup = source[f"{name}_group"]
    return group


def facility_limit(
    source: MarketOrAudit,
    name: str,
    left: Quantity,
    sense: Literal["<=", ">="],
    right: Quantity,
    *,
    where: xr.DataArray,
    shared: str | None = None,
) -> None:
    """State a soft constraint whose slack, `{name}_violation`, is part of the facility's violation (D.21.5).

    On a market this adds the row, and on an audit it recomputes the slack. `shared` names a shared sum, such as
    "headroom", through which other packs' awards tighten the constraint.
    """
    if not where.any():
        return
    excess = left - right if sense == "<=" else -(left - right)
    if isinstance(source, Market):
        where = where.broadcast_like(excess.const)
        slack = source.add_variables(f"{name}_violation", where=where)
        add_rows = getattr(source, shared).limit if shared else source.add_constraints
        add_rows(name, excess - slack <= 0, where=where)
        violation_group(source, "facility").add(slack, where)
        return
    excess = (excess + (source.used[shared] if shared else 0)).where(where)
    violation_group(source, "facility").add(excess.clip(min=0).fillna(0), excess.notnull())
    further = [dim for dim in excess.dims if dim not in ("resource", "interval")]
    source.named["facility_binds"][name] = (excess > -TOLERANCE_MW).any(further)


def binding_masks(audit: Audit, names: tuple[str, ...]) -> Iterator[xr.DataArray]:
    """Yield, over (resource, interval), where each named `facility_limit` binds or is violated."""
    masks = audit.named["facility_binds"]
    return (masks[name] for name in names if name in masks)


def hold_where_binding(audit: Audit, *, up: tuple[str, ...] = (), down: tuple[str, ...] = ()) -> None:
    """Exempt a facility from dispatch-price consistency, upward or downward, where one of the named limits binds."""
    for binds in binding_masks(audit, up):
        audit.hold(up=binds)
    for binds in binding_masks(audit, down):
        audit.hold(down=binds)


def add_line_slack(source: MarketOrAudit, slack: Quantity, where: xr.DataArray) -> None:
    """Add a slack over (branch, interval) to its violation group.

    A real line has its own group (D.21.1). An artificial line belongs to the facility that it connects (D.21.5.5).
    """
    case = source.case
    facility = case.array("branches", "connects")
    real = facility.isnull()
    violation_group(source, "line").add(slack * (1.0 * real), where & real)
    if len(artificial := case.labels("branch")[~real.to_numpy()]):
        connects = facility.sel(branch=artificial) == xr.DataArray(case.labels("resource"))
        slack, where = slack.sel(branch=artificial), where.sel(branch=artificial)
        violation_group(source, "facility").add(slack * (1.0 * connects), connects & where)


class _ViolationGroupRule(Rule):
    """Opens a group to which other rules add slacks, and then penalises the total."""

    name: ClassVar[str]
    dimension: ClassVar[str]

    def _penalty(self, case: Case) -> Penalty:
        penalty: Penalty = getattr(sg_settings(case).penalty, self.name)
        return penalty

    def _empty_group(self, case: Case) -> ViolationGroup:
        labels = [case.labels(self.dimension), case.horizon.intervals]
        return ViolationGroup(0.0, xr.DataArray(np.zeros([len(index) for index in labels], bool), coords=labels))

    def mkt_variables(self, market: Market) -> None:
        market.define(f"{self.name}_group", self._empty_group(market.case))

    def mkt_penalties(self, market: Market) -> None:
        group, name = violation_group(market, self.name), f"{self.name}_violation"
        if isinstance(group.total, Expression):
            penalty = self._penalty(market.case)
            blocks = 0.0 if penalty.hard else market.add_slack(name, penalty, up_to=group.max_mw())  # D.21.7, D.21.8
            market.add_definition(name, group.total - blocks == 0, where=group.has_slack)  # D.21.1, D.21.5

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named[f"{self.name}_group"] = group = self._empty_group(audit.case)
        audit.named[f"{self.name}_binds"] = {}

        def check_total() -> None:
            reported = audit.slack(f"{self.name}_violation", self._penalty(audit.case), group.max_mw())
            audit.equal(f"{self.name} violations", "the reported violation", reported, 0 * reported + group.total)

        audit.last(check_total)


class FacilityViolations(_ViolationGroupRule):
    """A facility's reserve, regulation, ramp, multi-unit, line and minimum stable load slacks share one penalty."""

    id = "sg_mce.facility_violations"
    clause = f"{APPENDIX}, D.21.5, D.21.5A, D.21.7 and D.21.8"
    formula = r"\sum_j V_{gj} = \sum \text{slacks of } g,\ \text{cost } \sum_j \pi_j V_{gj}"
    settings = setting_keys("penalty", "facility")
    name, dimension = "facility", "resource"


class LineViolations(_ViolationGroupRule):
    """A real line's overload and its flow beyond the ends of its loss curve share one penalty."""

    id = "sg_mce.line_violations"
    clause = f"{APPENDIX}, D.21.1, D.21.2, D.21.7 and D.21.8"
    formula = r"\sum_j V_{kj} = E^+_k + E^-_k + W^+_k + W^-_k,\ \text{cost } \sum_j \pi_j V_{kj}"
    needs = (FacilityViolations.id,)
    reads = ("branches.connects",)
    settings = setting_keys("penalty", "line")
    name, dimension = "line", "branch"


class SecurityViolations(PenaltyRule):
    """Security constraints are soft. N-1 flow limits count as security constraints, and have the same penalty."""

    id = "sg_mce.security_violations"
    clause = f"{APPENDIX}, D.20.1.1 and D.21.6"
    formula = r"\sum_k w_{sk} F_k + \sum_n w_{sn} N_n + \sum_g w_{sg} G_g + \sum_j V_{sj} \ge L_s"
    slots = ("penalty.branch",)
    settings = setting_keys("penalty", "security line")

    def mkt_penalties(self, market: MarketOrAudit) -> None:
        penalty = sg_settings(market.case).penalty
        market.soften("interface", penalty.security, called="security_violation")  # D.21.6
        market.soften("contingency_flow", penalty.security, called="contingency_overload", shared_over="contingency")
        # These rows exist only where another network rule takes the place of sg_mce.network.
        market.soften("branch_flow", penalty.line, called="overload")
