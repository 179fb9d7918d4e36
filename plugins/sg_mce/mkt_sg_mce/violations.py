"""Violation groups: each adds up the slacks of one facility or line, and prices their sum in blocks."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Grid, Market, Penalty, PenaltyRule, Quantity, Rule
from mkt_sg_mce.settings import APPENDIX, keys, sg

AT_LIMIT_MW = 1e-4
Source = Market | Audit


@dataclass
class Group:
    """The slacks of a violation group, over (its elements, interval)."""

    total: Quantity | float
    present: xr.DataArray

    def add(self, slack: Quantity, where: xr.DataArray) -> None:
        others = [dim for dim in where.dims if dim not in self.present.dims]
        self.total = (slack.sum(others) if others else slack) + self.total
        self.present = self.present | where.any(others)


def group(source: Source, name: str) -> Group:
    """Return the group `facility` or `line`."""
    found: Group = source[f"{name}_group"]
    return found


def facility_limit(source: Source, name: str, excess: Quantity, where: xr.DataArray, room: str | None = None) -> None:
    """Keep `excess` at or below 0, or else count it as a facility's violation. Other packs' awards share the `room`."""
    if not where.any():
        return
    if isinstance(source, Market):
        where = where.broadcast_like(excess.const)
        slack = source.add_variables(f"{name}_violation", where=where)
        (getattr(source, room).limit if room else source.add_constraints)(name, excess - slack <= 0, where=where)
        group(source, "facility").add(slack, where)
        return
    over = (excess + (source.used[room] if room else 0)).where(where)
    group(source, "facility").add(over.clip(min=0).fillna(0), over.notnull())
    binds = (over > -AT_LIMIT_MW).any([dim for dim in over.dims if dim not in ("resource", "interval")])
    source.named["facility_binds"][name] = binds


class _ViolationGroup(Rule):
    name: ClassVar[str]
    over: ClassVar[str]

    def _penalty(self, case: Case) -> Penalty:
        penalty: Penalty = getattr(sg(case).penalty, self.name)
        return penalty

    def _empty(self, case: Case) -> Group:
        labels = [case.labels(self.over), case.horizon.intervals]
        return Group(0.0, xr.DataArray(np.zeros([len(index) for index in labels], bool), coords=labels))

    def mkt_variables(self, market: Market) -> None:
        market.define(f"{self.name}_group", self._empty(market.case))

    def mkt_penalties(self, market: Market) -> None:
        own, name = group(market, self.name), f"{self.name}_violation"
        if isinstance(own.total, Expression):
            penalty = self._penalty(market.case)
            paid = 0.0 if penalty.hard else market.add_slack(name, penalty, up_to=_unlimited(own.present))
            market.add_definition(name, own.total - paid == 0, where=own.present)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named[f"{self.name}_group"] = own = self._empty(audit.case)
        audit.named[f"{self.name}_binds"] = {}

        def check() -> None:
            paid = audit.slack(f"{self.name}_violation", self._penalty(audit.case), _unlimited(own.present))
            audit.equal(f"{self.name} violations", "the reported violation", paid, 0 * paid + own.total)

        audit.last(check)


def _unlimited(where: xr.DataArray) -> xr.DataArray:
    return xr.full_like(where, np.inf, float).where(where, 0)


class FacilityViolations(_ViolationGroup):
    """A facility pays for the sum of all its violations: reserve, regulation, ramp, units, lines and minimum load."""

    id = "sg_mce.facility_violations"
    clause = f"{APPENDIX}, D.21.5, D.21.5A, D.21.7 and D.21.8"
    formula = r"\sum_j V_{gj} = \sum \text{slacks of } g,\ \text{cost } \sum_j \pi_j V_{gj}"
    settings = keys("penalty", "facility")
    name, over = "facility", "resource"


class LineViolations(_ViolationGroup):
    """A real line pays for the sum of its overloads and of its flow beyond the ends of its loss curve."""

    id = "sg_mce.line_violations"
    clause = f"{APPENDIX}, D.21.1, D.21.2, D.21.7 and D.21.8"
    formula = r"\sum_j V_{kj} = E^+_k + E^-_k + W^+_k + W^-_k,\ \text{cost } \sum_j \pi_j V_{kj}"
    needs = (FacilityViolations.id,)
    reads = ("branches.connects",)
    settings = keys("penalty", "line")
    name, over = "line", "branch"


def charge_lines(source: Source, slack: Quantity, where: xr.DataArray) -> None:
    """Count a slack over (branch, interval) as its line's violation, or its facility's if the line connects one."""
    case = source.case
    owner = case.array("branches", "connects")
    group(source, "line").add(slack * (1.0 * owner.isnull()), where & owner.isnull())
    if len(lines := case.labels("branch")[owner.notnull().to_numpy()]):
        own = owner.sel(branch=lines) == xr.DataArray(case.labels("resource"))
        group(source, "facility").add(slack.sel(branch=lines) * (1.0 * own), own & where.sel(branch=lines))


class EnergyViolations(Rule):
    """Any node may take deficit generation, or be rid of excess. Fixed demand is a bid, if a very high one."""

    id = "sg_mce.energy_violations"
    clause = f"{APPENDIX}, D.14 and D.16.1.2 to D.16.1.4"
    formula = r"n_b \mathrel{+}= \sum_j Deficit_{bj} - \sum_j Excess_{bj}"
    slots = ("penalty.shortfall", "penalty.surplus")
    settings = (*keys("penalty", "deficit excess"), *keys("energy", "load_bid"))

    def mkt_variables(self, market: Market) -> None:
        for name, sign, penalty, up_to in _blocks(market.case):
            if not penalty.hard and up_to.any():
                slack = market.add_slack(name, penalty, up_to)
                market.injection.add(slack * sign)
                # Where it makes no difference, a shortfall is shown where the demand is.
                market.add_tie_cost(slack * (1 - Grid.of(market.case).reference))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        for name, sign, penalty, up_to in _blocks(audit.case):
            audit.named[name] = mw = audit.slack(name, penalty, up_to)
            audit.injection, audit.shed = audit.injection + sign * mw, audit.shed + sign * mw

    def mkt_checks(self, audit: Audit) -> None:
        audit.last(lambda: _check_prices(audit))


def _check_prices(audit: Audit) -> None:
    for name, sign, penalty, up_to in _blocks(audit.case):
        mw, price = audit.named[name], sign * (audit.prices["lmp"] - audit.prices["adjustment"])
        if name == "unserved_bid":
            price = price - audit.named.get("damping_value", 0.0)
        last, following = (mw.copy(data=penalty.price_at(mw.to_numpy() + step)) for step in (0, AT_LIMIT_MW))
        wrong = ((mw > AT_LIMIT_MW) & ~(price >= last - 1e-3)) | ((price > following + 1e-3) & (mw < up_to - 1e-3))
        audit.never("dispatch-price consistency", wrong, f"the price does not agree with the penalty for {name}")


def _blocks(case: Case) -> list[tuple[str, float, Penalty, xr.DataArray]]:
    deficit, bid = sg(case).penalty.deficit, sg(case).energy.load_bid
    anywhere = xr.full_like(case.demand, np.inf)
    always_served = deficit.max_mw == np.inf and deficit.prices.max() < bid
    return [
        ("shortfall", 1.0, deficit, anywhere),
        ("surplus", -1.0, sg(case).penalty.excess, anywhere),
        ("unserved_bid", 1.0, Penalty.of(bid), case.demand.clip(min=0) * (not always_served)),
    ]


class SecurityViolations(PenaltyRule):
    """A security constraint may be broken at a price. So may a limit after a contingency, which is one in effect."""

    id = "sg_mce.security_violations"
    clause = f"{APPENDIX}, D.20.1.1 and D.21.6"
    formula = r"\sum_k w_{sk} F_k + \sum_n w_{sn} N_n + \sum_g w_{sg} G_g + \sum_j V_{sj} \ge L_s"
    slots = ("penalty.branch",)
    settings = keys("penalty", "security line")

    def mkt_penalties(self, market: Source) -> None:
        penalty = sg(market.case).penalty
        market.soften("interface", penalty.security, called="security_violation")
        market.soften("contingency_flow", penalty.security, called="contingency_overload", shared_over="contingency")
        market.soften("branch_flow", penalty.line, called="overload")


def hold_where_limited(audit: Audit, *, up: tuple[str, ...] = (), down: tuple[str, ...] = ()) -> None:
    """Tell the audit that a facility at one of these limits cannot follow the price that way."""
    binds = audit.named["facility_binds"]
    for way, names in (("up", up), ("down", down)):
        for name in set(names) & set(binds):
            audit.hold(**{way: binds[name]})
