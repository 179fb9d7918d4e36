"""Explain a resource's commitment and dispatch in each interval, and its revenue, cost and uplift."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mkt.explanation.explanation import Explanation, format_money
from mkt.explanation.formatting import (
    as_words,
    cited_line,
    format_constraint,
    format_interval,
    rule_in_slot,
    shared_with,
)
from mkt.results.price_formation import Record
from mkt.results.tables import ResultTables, extra_tables, price_formation_of

MW_TOLERANCE, PRICE_TOLERANCE = 1e-4, 1e-3
REVENUE_TEXTS = {
    "energy_revenue": "Energy revenue, at the LMP of its bus",
    "product_revenue": "Ancillary service revenue",
    "other_revenue": "Other payments that rules make",
}


def explain_resource(result: ResultTables, resource: int, position: int | None) -> Explanation:
    """Explain a resource in the interval at index `position`, or over the whole horizon if that is None."""
    reasons = _DispatchReasons(result, resource)
    positions = range(len(reasons.mw)) if position is None else range(position, position + 1)
    account, data = extra_tables(result)["settlement"].iloc[resource], result.dataset.variables
    sums = {name: float(data[name].values[resource, positions].sum()) for name in (*REVENUE_TEXTS, "cost")}
    lines = [
        cited_line(result, sums[name], text, name, None)
        for name, text in REVENUE_TEXTS.items()
        if sums[name] or name == "energy_revenue"
    ]
    cost_text = (
        "The value of its cleared bids"
        if sums["cost"] < 0 and reasons.withdraws
        else "Offer, start-up and no-load costs"
    )
    lines.append(cited_line(result, -sums["cost"], cost_text, "cost", rule_in_slot(result, "offers")))
    if position is None and account["make_whole"] > 0:
        text = "Make-whole payment (uplift), which covers its loss"
        lines.append(cited_line(result, account["make_whole"], text, "make_whole", None))
    title = f"{account['resource']} ({as_words(account['kind'])} at {account['bus']})"
    title += " over the horizon" if position is None else f" in {format_interval(result, position)}"
    periods = list(reasons.periods(positions))
    if np.isnan(total := sum(one.amount for one in lines)):
        return Explanation(
            title, None, [], ["The profit is blank, because an LMP at its bus is blank."], periods=periods
        )
    notes = list(_notes(account, whole=position is None))
    return Explanation(f"{title} makes {format_money(total)}", total, lines, notes, periods=periods)


def _notes(account: Any, *, whole: bool) -> Iterator[str]:
    if isinstance(account["group"], str):
        yield f"This resource is in a linked group, whose joint costs and payments are settled with {account['group']}."
    elif whole and account["lost_opportunity"] > 0.005:
        more = format_money(account["lost_opportunity"])
        yield f"Lost opportunity cost: self-scheduling at these prices would earn {more} more, before make-whole."
    elif whole and not np.isnan(account["lost_opportunity"]):
        yield "No lost opportunity cost: self-scheduling at these prices would earn no more."


class _DispatchReasons:
    """Finds the reason for one resource's status and output in each interval."""

    def __init__(self, result: ResultTables, resource: int) -> None:
        self._result, self._causes, self._resource = result, price_formation_of(result), resource
        data, account = result.dataset, extra_tables(result)["settlement"].iloc[resource]
        self.mw = data["schedule"].sel(product="energy").values[resource]
        self.price = data["lmp"].sel(bus=account["bus"]).to_numpy()
        self.is_storage = account["kind"] == "storage"
        self.withdraws = account["kind"] in ("load", "export", "virtual_demand")
        self.on = np.nan_to_num(data["on"].values[resource], nan=1) if "on" in data else np.ones(len(self.mw))
        self.lower, self.upper, self.fixed, self.minimum_cost = (
            self._causes[name][resource] for name in ("lower", "upper", "fixed_status", "minimum_cost")
        )
        self.hours = result.summary["settings"]["time.minutes"] / 60
        self.has_status = "on" in data and not np.isnan(data["on"].values[resource]).all()
        self._in_state = self._hours_in_state()

    def _hours_in_state(self) -> np.ndarray:
        """Return the hours for which the unit has been on, or off, at the start of each interval."""
        initial, hours = self._causes.about["initial_hours"][self._resource], np.zeros(len(self.on))
        so_far = np.inf if initial == 0 else abs(initial) * ((initial > 0) == self.on[0])
        for at in range(len(self.on)):
            hours[at] = so_far = 0.0 if at and self.on[at] != self.on[at - 1] else so_far
            so_far += self.hours
        return hours

    def periods(self, positions: range) -> Iterator[Record]:
        """Yield each run of consecutive intervals that have the same reason."""
        for (reason, rule), run in itertools.groupby(positions, self._reason):
            at = list(run)
            mw, price = self.mw[at], self.price[at]
            prices = [None, None] if np.isnan(price).all() else [float(np.nanmin(price)), float(np.nanmax(price))]
            clause = self._causes.about["rules"].get(rule, {}).get("clause")
            cited = f" [{rule}: {clause}]" if rule else ""
            yield {
                "first": at[0] + 1,
                "last": at[-1] + 1,
                "mw": [float(mw.min()), float(mw.max())],
                "price": prices,
                "reason": reason + cited,
            }

    def _reason(self, at: int) -> tuple[str, str | None]:
        """Return the reason for an interval's dispatch, and the id of the rule behind it."""
        if self.on[at] == 0:
            return self._offline_reason(at)
        if np.isnan(self.price[at]):
            return "Its bus has no LMP", None
        if self.upper[at] - self.lower[at] < MW_TOLERANCE:
            return "Fixed output: minimum equals maximum" if self.upper[at] else "No available capacity", None
        record = self._causes.at(at)
        binding = next((one for one in record["holders"] if one["resource"] == self._resource), None)
        if any(
            one["resource"] == self._resource
            and one["name"] == "energy"
            and all(term["kind"] == "cost" for term in one["terms"])
            for one in record["sources"]
        ):
            return "Marginal: it sets the price", None
        text, rule = self._constraint_reason(binding, at) if binding else self._economic_reason(at)
        why_on, by = self._uneconomic_commitment_reason(at)
        return text + why_on, rule or by

    def _constraint_reason(self, binding: Record, at: int) -> tuple[str, str]:
        """Describe the binding constraint that keeps the resource from its economic output."""
        direction = "down" if binding["amount"] > 0 else "up"
        if binding.get("system"):
            return f"Constrained {direction} by the system limit '{format_constraint(binding)}'", binding["rule"]
        shared = shared_with(binding, at)
        sharing = f", which it shares with {shared}" if shared else ""
        return f"Constrained {direction} by its limit '{as_words(binding['name'])}'{sharing}", binding["rule"]

    def _economic_reason(self, at: int) -> tuple[str, str | None]:
        """Compare the resource's offer or bid with the LMP, when no constraint is recorded as binding it."""
        if self.is_storage:
            mode = (
                "Discharging" if self.mw[at] > MW_TOLERANCE else "Charging" if self.mw[at] < -MW_TOLERANCE else "Idle"
            )
            at_limit = min(self.upper[at] - self.mw[at], self.mw[at] - self.lower[at]) < MW_TOLERANCE and mode != "Idle"
            text = f"{mode}{' at full power' * bool(at_limit)}: set by its state of charge and other intervals' prices"
            return text, rule_in_slot(self._result, "storage")
        sign, curve_name = (-1, "bid") if self.withdraws else (1, "offer")
        mw, min_mw, max_mw = sign * self.mw[at], *sorted((sign * self.lower[at], sign * self.upper[at]))
        # The loss per MWh on the last MW cleared and on the next: offer - LMP, or LMP - bid.
        last_mw_loss, next_mw_loss = (
            sign * (self._offer_price(at, mw + step) - self.price[at]) for step in (-MW_TOLERANCE, MW_TOLERANCE)
        )
        if mw > min_mw + MW_TOLERANCE and last_mw_loss > PRICE_TOLERANCE:
            return f"Above its economic output for this {curve_name} and price: {self._out_of_merit_reason()}", None
        if mw < max_mw - MW_TOLERANCE and next_mw_loss < -PRICE_TOLERANCE:
            return f"Below its economic output for this {curve_name} and price: {self._out_of_merit_reason()}", None
        if mw >= max_mw - MW_TOLERANCE:
            relation = "within" if self.withdraws else "at or above"
            return f"At its maximum: the price is {relation} its {curve_name}", None
        if np.isnan(next_mw_loss):
            return f"At the end of its {curve_name}", None
        if abs(next_mw_loss) <= PRICE_TOLERANCE:
            return f"Its {curve_name} equals the price", None
        if 0 < mw <= min_mw + MW_TOLERANCE:
            where = "At its minimum"
        else:
            where = "At the end of a block" if mw > MW_TOLERANCE else "Not cleared"
        next_price = format_money(self._offer_price(at, mw + MW_TOLERANCE))
        return f"{where}: the {curve_name} for its next MW is {next_price}", None

    def _out_of_merit_reason(self) -> str:
        if not self._result.summary["pricing"]["of_schedule"]:
            return "the prices come from a pricing run with relaxed commitment"
        return "its intertemporal constraints, or a rule that adjusts its price, account for the difference"

    def _offer_price(self, at: int, mw: float) -> float:
        """Return the offer price at an output of `mw`: 0 with no offer, and NaN beyond the offer's end."""
        if not len(curve := self._causes.curve(self._resource, at)):
            return 0.0
        block = int(np.searchsorted(curve[:, 0], mw))
        if block == len(curve):
            return np.nan
        start, (end, first, last) = (
            curve[block - 1, 0] if block else min(self.lower.min(), 0) * (not self.withdraws),
            curve[block],
        )
        return float(first + (last - first) * (mw - start) / (end - start))

    def _max_hourly_profit(self, at: int) -> float:
        """Return the profit per online hour at the LMP and the most profitable output, before start-up cost."""
        curve, low, high = self._causes.curve(self._resource, at), self.lower[at], self.upper[at]
        edges = np.unique(np.concatenate([np.linspace(low, high, 9), curve[:, 0].clip(low, high)]))
        offer_prices = np.array([self._offer_price(at, mw) for mw in (edges[1:] + edges[:-1]) / 2])
        above = np.nan_to_num((self.price[at] - offer_prices) * np.diff(edges)).clip(min=0).sum()
        return float(self.price[at] * low - self.minimum_cost[at] + above)

    def _within_minimum_time(self, column: str, at: int) -> bool:
        """Return whether the minimum up or down time, `min_up_h` or `min_down_h`, is still running."""
        return bool(self._in_state[at] < self._causes.about[column][self._resource] - 1e-9 and self._in_state[at] > 0)

    def _offline_reason(self, at: int) -> tuple[str, str | None]:
        if self.fixed[at] == 0 or self.upper[at] < self.lower[at]:
            return "Off: its status was fixed before this run, or it is not available", None
        if not self._max_hourly_profit(at) > 0:
            return "Off: the LMP would not cover its running costs at any output", None
        if self._within_minimum_time("min_down_h", at):
            return "Off: its minimum down time has not passed", rule_in_slot(self._result, "commitment")
        why = "unit commitment found no cheaper schedule with it on"
        return f"Off, though the LMP would cover its running costs: {why}", rule_in_slot(self._result, "commitment")

    def _uneconomic_commitment_reason(self, at: int) -> tuple[str, str | None]:
        """Return a sentence on why a unit is committed although the LMP does not cover its running costs."""
        if not self.has_status or self.is_storage or self.withdraws or self._max_hourly_profit(at) >= -0.005:
            return "", None
        if self.fixed[at] == 1:
            return ". It runs at a loss on energy, but its status was fixed before this run", None
        why = (
            "its minimum up time has not passed"
            if self._within_minimum_time("min_up_h", at)
            else "unit commitment found no cheaper schedule with it off"
        )
        return f". It runs at a loss on energy, but {why}", rule_in_slot(self._result, "commitment")
