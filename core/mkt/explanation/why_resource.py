"""Why a resource ran, stopped or was held where it was, and what it earned and lost."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mkt.explanation.explanation import Explanation, money
from mkt.explanation.wording import constraint, in_slot, line, shared_with, when, words
from mkt.results.causes import Record
from mkt.results.tables import ResultTables, causes_of, frames_of

NEAR_MW, NEAR_PRICE = 1e-4, 1e-3
AMOUNTS = {
    "energy_revenue": "Its energy, at the price of its bus",
    "product_revenue": "Its awards, at their prices",
    "other_revenue": "What rules pay beyond that",
}


def explain_resource(result: ResultTables, resource: int, position: int | None) -> Explanation:
    """Explain one interval, or all."""
    story = _Story(result, resource)
    positions = range(len(story.mw)) if position is None else range(position, position + 1)
    account, data = frames_of(result)["settlement"].iloc[resource], result.dataset.variables
    sums = {name: float(data[name].values[resource, positions].sum()) for name in (*AMOUNTS, "cost")}
    lines = [
        line(result, sums[name], text, name, None)
        for name, text in AMOUNTS.items()
        if sums[name] or name == "energy_revenue"
    ]
    what = (
        "What its bids are worth to it"
        if sums["cost"] < 0 and story.withdraws
        else "Its offers, starts and minimum load"
    )
    lines.append(line(result, -sums["cost"], what, "cost", in_slot(result, "offers")))
    if position is None and account["make_whole"] > 0:
        lines.append(
            line(result, account["make_whole"], "A make-whole payment, which covers its loss", "make_whole", None)
        )
    title = f"{account['resource']} ({words(account['kind'])} at {account['bus']})"
    title += " over the horizon" if position is None else f" in {when(result, position)}"
    periods = list(story.periods(positions))
    if np.isnan(total := sum(one.amount for one in lines)):
        return Explanation(title, None, [], ["Its profit is blank, because a price at its bus is."], periods=periods)
    return Explanation(
        f"{title} makes {money(total)}", total, lines, list(_notes(account, whole=position is None)), periods=periods
    )


def _notes(account: Any, *, whole: bool) -> Iterator[str]:
    if isinstance(account["group"], str):
        yield f"It is linked with others. Their joint costs and payments are on the account of {account['group']}."
    elif whole and account["lost_opportunity"] > 0.005:
        more = money(account["lost_opportunity"])
        yield f"Lost opportunity: at these prices its own best schedule would have made {more} more, before make-whole."
    elif whole and not np.isnan(account["lost_opportunity"]):
        yield "At these prices, no other schedule would have made it more."


class _Story:
    """One resource's figures, over the intervals."""

    def __init__(self, result: ResultTables, resource: int) -> None:
        self._result, self._causes, self._resource = result, causes_of(result), resource
        data, account = result.dataset, frames_of(result)["settlement"].iloc[resource]
        self.mw = data["schedule"].sel(product="energy").values[resource]
        self.price = data["lmp"].sel(bus=account["bus"]).to_numpy()
        self.stores, self.withdraws = (
            account["kind"] == "storage",
            account["kind"] in ("load", "export", "virtual_demand"),
        )
        self.on = np.nan_to_num(data["on"].values[resource], nan=1) if "on" in data else np.ones(len(self.mw))
        self.lower, self.upper, self.fixed, self.minimum_cost = (
            self._causes[name][resource] for name in ("lower", "upper", "fixed_status", "minimum_cost")
        )
        self.hours = result.summary["settings"]["time.minutes"] / 60
        self.switches = "on" in data and not np.isnan(data["on"].values[resource]).all()
        self._in_state = self._hours_in_state()

    def _hours_in_state(self) -> np.ndarray:
        """How long, at the start of each interval, it has had that interval's status."""
        initial, found = self._causes.about["initial_hours"][self._resource], np.zeros(len(self.on))
        so_far = np.inf if initial == 0 else abs(initial) * ((initial > 0) == self.on[0])
        for at in range(len(self.on)):
            found[at] = so_far = 0.0 if at and self.on[at] != self.on[at - 1] else so_far
            so_far += self.hours
        return found

    def periods(self, positions: range) -> Iterator[Record]:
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
        if self.on[at] == 0:
            return self._off(at)
        if np.isnan(self.price[at]):
            return "Its bus has no price", None
        if self.upper[at] - self.lower[at] < NEAR_MW:
            return "Its limits leave no choice" if self.upper[at] else "It has no capacity", None
        record = self._causes.at(at)
        holder = next((one for one in record["holders"] if one["resource"] == self._resource), None)
        if any(
            one["resource"] == self._resource
            and one["name"] == "energy"
            and all(term["kind"] == "cost" for term in one["terms"])
            for one in record["sources"]
        ):
            return "Marginal: it sets the price", None
        text, rule = self._held(holder, at) if holder else self._by_price(at)
        why_on, by = self._on_at_a_loss(at)
        return text + why_on, rule or by

    def _held(self, holder: Record, at: int) -> tuple[str, str]:
        way = "down" if holder["amount"] > 0 else "up"
        if holder.get("system"):
            return f"Held {way} by the limit '{constraint(holder)}'", holder["rule"]
        shared = shared_with(holder, at)
        return f"Held {way} by its limit '{words(holder['name'])}'" + f", which it shares with {shared}" * bool(
            shared
        ), holder["rule"]

    def _by_price(self, at: int) -> tuple[str, str | None]:
        if self.stores:
            doing = "Discharging" if self.mw[at] > NEAR_MW else "Charging" if self.mw[at] < -NEAR_MW else "Idle"
            full = (
                " in full"
                if min(self.upper[at] - self.mw[at], self.mw[at] - self.lower[at]) < NEAR_MW and doing != "Idle"
                else ""
            )
            return f"{doing}{full}: its level, and the prices of other intervals, decide", in_slot(
                self._result, "storage"
            )
        sign, own = (-1, "bid") if self.withdraws else (1, "offer")
        mw, least, most = sign * self.mw[at], *sorted((sign * self.lower[at], sign * self.upper[at]))
        last, following = (sign * (self._asked(at, mw + step) - self.price[at]) for step in (-NEAR_MW, NEAR_MW))
        if mw > least + NEAR_MW and last > NEAR_PRICE:
            return f"Above what its {own} would give at this price: {self._unexplained()}", None
        if mw < most - NEAR_MW and following < -NEAR_PRICE:
            return f"Below what its {own} would give at this price: {self._unexplained()}", None
        if mw >= most - NEAR_MW:
            return f"At its maximum: the price is {'within' if self.withdraws else 'at or above'} its {own}", None
        if np.isnan(following):
            return f"At the end of its {own}", None
        if abs(following) <= NEAR_PRICE:
            return f"Its {own} equals the price", None
        where = (
            "At its minimum"
            if 0 < mw <= least + NEAR_MW
            else "At the end of a block"
            if mw > NEAR_MW
            else "Not cleared"
        )
        return f"{where}: the {own} for its next MW is {money(self._asked(at, mw + NEAR_MW))}", None

    def _unexplained(self) -> str:
        if not self._result.summary["pricing"]["of_schedule"]:
            return "the prices come from a run in which statuses may be fractions"
        return "its own limits in other intervals, or a rule on its price, come between"

    def _asked(self, at: int, mw: float) -> float:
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

    def _best_margin(self, at: int) -> float:
        """Return what an hour on would earn at this price, at the best output and before any start."""
        curve, low, high = self._causes.curve(self._resource, at), self.lower[at], self.upper[at]
        edges = np.unique(np.concatenate([np.linspace(low, high, 9), curve[:, 0].clip(low, high)]))
        asked = np.array([self._asked(at, mw) for mw in (edges[1:] + edges[:-1]) / 2])
        above = np.nan_to_num((self.price[at] - asked) * np.diff(edges)).clip(min=0).sum()
        return float(self.price[at] * low - self.minimum_cost[at] + above)

    def _bound_by(self, column: str, at: int) -> bool:
        return bool(self._in_state[at] < self._causes.about[column][self._resource] - 1e-9 and self._in_state[at] > 0)

    def _off(self, at: int) -> tuple[str, str | None]:
        if self.fixed[at] == 0 or self.upper[at] < self.lower[at]:
            return "Off: its status was fixed before this run, or it is not available", None
        if not self._best_margin(at) > 0:
            return "Off: at no output would the price cover its costs", None
        if self._bound_by("min_down_h", at):
            return "Off: its minimum down time has not passed", in_slot(self._result, "commitment")
        why = "the search found no cheaper schedule with it on"
        return f"Off, though the price would cover its running costs: {why}", in_slot(self._result, "commitment")

    def _on_at_a_loss(self, at: int) -> tuple[str, str | None]:
        if not self.switches or self.stores or self.withdraws or self._best_margin(at) >= -0.005:
            return "", None
        if self.fixed[at] == 1:
            return ". It loses on energy, but its status was fixed before this run", None
        why = (
            "its minimum up time has not passed"
            if self._bound_by("min_up_h", at)
            else "the search found no cheaper schedule with it off"
        )
        return f". It loses on energy, but {why}", in_slot(self._result, "commitment")
