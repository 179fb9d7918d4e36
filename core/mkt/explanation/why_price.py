"""A price as a sum: what the marginal source costs, the way from there to here, and what rules then did."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mkt.errors import format_names
from mkt.explanation.explanation import Explanation, Line, money
from mkt.explanation.wording import constraint, in_slot, line, megawatts, range_note, shared_with, when, words
from mkt.results.causes import Record
from mkt.results.tables import ResultTables, causes_of, frames_of

# Less than this is the rounding of the result's figures.
ROUNDING = 1e-5
LIMIT = "{name} binds{over}: shadow price {shadow_price}, shift factor {here} here and {there} at {source}"
LOSSES = "Marginal losses between {source} and here"
OTHER = "Other limits on the network"
BLANK = "The price is blank: demand there can neither rise nor fall."


class Interval:
    """Explains the prices of one interval."""

    def __init__(self, result: ResultTables, position: int) -> None:
        self.result, self.position, self.causes = result, position, causes_of(result)
        self.record = self.causes.at(position)
        data = result.dataset.variables
        self.buses, self.resources = result.dataset.get_index("bus"), result.dataset.get_index("resource")
        self.lmp, self.loss, self.energy = (
            data[name].values[:, position] for name in ("lmp", "lmp_loss", "lmp_energy")
        )
        self.island = self.causes["island"][:, position]

    @cached_property
    def sources(self) -> list[Record]:
        return [source for source in self.record["sources"] if "bus" in source]

    @cached_property
    def anchors(self) -> np.ndarray:
        """For each bus, the source that explains it best: the plainest, then the nearest in price. -1 if none."""
        best, chosen = np.full(len(self.lmp), np.inf), np.full(len(self.lmp), -1)
        raw = np.nan_to_num(self.lmp) - sum(
            np.array(change["buses"]) for change in self.record["changes"] if "buses" in change
        )
        for number, source in enumerate(self.sources):
            kinds = [term["kind"] for term in source["terms"]]
            apart = np.abs(raw - sum(term["amount"] for term in source["terms"]))
            # One that has this very price comes first, even if its cost takes more lines to tell.
            score = 4 * ("far_end" in kinds) + (apart > ROUNDING) * (2 + apart / (1 + apart) / 2) + ("limit" in kinds)
            score = np.where(self.island == self.island[source["bus"]], score, np.inf)
            score[source["bus"]] -= 0.1 * (not source["at_reference"])
            best, chosen = np.minimum(score, best), np.where(score < best, number, chosen)
        return chosen

    def name_of(self, source: Record) -> str:
        if source.get("at_reference"):
            return "the reference"
        if source["resource"] is not None and not source["penalty"]:
            return str(self.resources[source["resource"]])
        return str(self.buses[source["bus"]]) if "bus" in source else words(source["name"])

    def source_lines(self, source: Record) -> list[Line]:
        """Return what one more MW from a source costs."""
        product = source.get("product") or "energy"
        costs = {term["rule"]: term["amount"] for term in source["terms"] if term["kind"] == "cost"}
        rule = in_slot(self.result, "offers" if product == "energy" else "reserve_offers")
        if source["resource"] is None or source["penalty"]:
            rule = source["rule"]
        elif rule not in costs and source["name"] != "energy":
            rule = next(iter(costs), source["rule"])
        changes = source.get("offer_changes", {})
        lines = [self._first_line(source, product, costs.pop(rule, 0.0) - sum(changes.values()), rule)]
        lines += [
            self._line(step, f"A rule changed that offer. {self.purpose(by)}", "mitigation", by)
            for by, step in changes.items()
        ]
        lines += [
            self._line(cost, f"A further cost of it. {self.purpose(by)}", "cost", by) for by, cost in costs.items()
        ]
        return lines + [self._term(source, term) for term in source["terms"] if term["kind"] != "cost"]

    def purpose(self, rule: str) -> str:
        return str(self.causes.about["rules"].get(rule, {}).get("purpose", ""))

    def _line(self, amount: float, text: str, kind: str, rule: str | None, **details: Any) -> Line:
        return line(self.result, amount, text.strip(), kind, rule, **details)

    def _first_line(self, source: Record, product: str, amount: float, rule: str | None) -> Line:
        if source["penalty"]:
            where = "" if source.get("at_reference") or not source["element"] else f" at {source['element']}"
            step = f"step {source['step']} of its penalty" if source["steps"] > 1 else "its penalty"
            text = f"The {words(source['name'])}{where} is {megawatts(source['mw'])}, and is priced at {step}"
            return self._line(amount, text, "penalty", rule, mw=source["mw"], step=source["step"])
        if source["resource"] is None:
            verb = "values the last MW at this" if source.get("buys") else "is marginal, at this price"
            return self._line(amount, f"The {constraint(source)} {verb}", "offer", rule)
        name, bus = self.name_of(source), frames_of(self.result)["settlement"]["bus"].to_numpy()[source["resource"]]
        schedule = self.result.dataset["schedule"]
        mw = float(schedule.values[source["resource"], self.position, schedule.get_index("product").get_loc(product)])
        what = f"its offer of {product}" if product != "energy" else "its bid" if mw < 0 else "its offer"
        text = f"{name} at {bus} is marginal, at {megawatts(mw)}: {what}"
        return self._line(amount, text, "offer", rule, resource=name, mw=mw)

    def _term(self, source: Record, term: Record) -> Line:
        amount, rule = term["amount"], term["rule"]
        if term["kind"] == "far_end":
            return self._line(amount, f"The price at its other end, {self.buses[term['bus']]}", "constraint", rule)
        if term.get("system"):
            each, name = amount / term["shadow_price"], constraint(term)
            text = (
                f"The limit '{name}' binds: shadow price {money(term['shadow_price'])}, "
                f"times {each:.4g} for each MW of {self.name_of(source)}"
            )
            return self._line(
                amount,
                text,
                "constraint",
                rule,
                constraint=term["name"],
                shadow_price=term["shadow_price"],
                factor=each,
            )
        shared = shared_with(term, self.position)
        text = (
            f"Opportunity cost: it shares its limit '{words(term['name'])}' with {shared}"
            if shared
            else f"What its limit '{words(term['name'])}' costs"
        )
        return self._line(amount, text, "opportunity", rule, constraint=term["name"])

    def limit_words(self, limit: Record) -> dict[str, str]:
        """Return the parts of `LIMIT` that are the same at every bus."""
        name, over = constraint(limit), f", {megawatts(limit['violation'])} over its limit, at a penalty"
        return {
            "name": name[0].upper() + name[1:],
            "over": over * (limit["violation"] > ROUNDING),
            "shadow_price": money(limit["shadow_price"]),
        }

    def _reference_line(self, bus: int) -> Line:
        """Where nothing can be named as marginal, the sum starts from the energy part."""
        method = self.result.summary["pricing"]["method"]
        why = (
            "no resource or penalty is free to follow demand"
            if self.causes.about["traced"]
            else f"{words(method)} pricing has no one marginal offer"
        )
        return self._line(
            self.energy[bus], f"The price at the reference; {why}", "other", in_slot(self.result, "balance")
        )

    def limits_in(self, island: int) -> list[Record]:
        """Return the priced limits that some bus of an island weighs on."""
        factors, inside = self.causes["factors"], self.island == island
        return [
            one for one in self.record["limits"] if abs(factors[one["factors"], inside] + one["offset"]).max() > 1e-9
        ]

    def change_line(self, rule: str, amount: float) -> Line:
        return self._line(amount, f"Changed afterwards. {self.purpose(rule)}", "adjustment", rule)

    def start_of(self, bus: int) -> tuple[list[Line], str, int | None]:
        """Return the cost of the source that explains a bus, its name, and its own bus; None for the reference."""
        if self.anchors[bus] < 0:
            return [self._reference_line(bus)], "the reference", None
        source = self.sources[self.anchors[bus]]
        return self.source_lines(source), self.name_of(source), None if source["at_reference"] else source["bus"]

    def _network_lines(self, bus: int, name: str, there: int | None) -> Iterator[Line]:
        for limit in self.limits_in(self.island[bus]):
            factors = self.causes["factors"][limit["factors"]] + limit["offset"]
            here, other = float(factors[bus]), 0.0 if there is None else float(factors[there])
            shown = {key: f"{round(factor, 4) + 0.0:.4f}" for key, factor in (("here", here), ("there", other))}
            text = LIMIT.format(**self.limit_words(limit), **shown, source=name)
            details = {key: limit[key] for key in ("element", "contingency", "shadow_price", "violation")}
            yield self._line(
                limit["shadow_price"] * (other - here),
                text,
                "constraint",
                limit["rule"],
                constraint=limit["name"],
                shift_factor=here,
                shift_factor_at_source=other,
                **details,
            )
        if abs(loss := self.loss[bus] - (0.0 if there is None else self.loss[there])) > ROUNDING:
            yield self._line(loss, LOSSES.format(source=name), "losses", in_slot(self.result, "losses"))

    def at_bus(self, bus: int) -> Explanation:
        title, price = f"The price at {self.buses[bus]} in {when(self.result, self.position)}", float(self.lmp[bus])
        if np.isnan(price):
            return Explanation(title, None, [], [BLANK])
        lines, name, there = self.start_of(bus)
        lines += sorted(self._network_lines(bus, name, there), key=lambda one: -abs(one.amount))
        changes = [(change["rule"], change["buses"][bus]) for change in self.record["changes"] if "buses" in change]
        ranges = [one for one in self.record["ranges"] if one.get("bus") == bus]
        notes = self.marginal_note(self.island[bus])
        return self._whole(
            f"{title} is {money(price)} per MWh", price, lines, changes, ranges, notes, in_slot(self.result, "network")
        )

    def marginal_note(self, island: int) -> list[str]:
        firsts = [
            self.source_lines(source)[0]
            for source in self.sources
            if self.island[source["bus"]] == island and source["resource"] is not None and not source["penalty"]
        ]
        offers = [f"{first.details['resource']} at {money(first.amount)}" for first in firsts]
        return (
            [f"The marginal resources, with their offers: {format_names(dict.fromkeys(offers), 12)}."]
            if len(set(offers)) > 1
            else []
        )

    def of_product(self, product: str, region: str) -> Explanation:
        title = f"The price of {product} in {region} in {when(self.result, self.position)}"
        price = float(self.result.dataset["product_price"].sel(product=product, region=region).values[self.position])
        if np.isnan(price):
            return Explanation(title, None, [], ["The price is blank: nothing is required or bought."])
        about, rows = self.causes.about, {row["row"]: row for row in self.record["requirements"]}
        own = {
            at: 1.0
            for at, row in rows.items()
            if row["product"] in about["meets"].get(product, [product]) and row["region"] in about["within"][region]
        }
        source = self._product_source(product, own)
        lines, counted = (self.source_lines(source), dict(source["toward"])) if source else ([], {})
        lines += [
            self._requirement(rows[at], share)
            for at in rows
            if abs(share := own.get(at, 0) - counted.get(at, 0)) > 1e-9
        ]
        if not lines:
            lines = [
                self._line(0, "A little less of it would save nothing", "other", in_slot(self.result, "requirements"))
            ]
        mine = [
            [one for one in self.record[name] if (one.get("product"), one.get("region")) == (product, region)]
            for name in ("changes", "ranges")
        ]
        changes = [(change["rule"], change["amount"]) for change in mine[0]]
        return self._whole(f"{title} is {money(price)} per MW and hour", price, lines, changes, mine[1], [], None)

    def _product_source(self, product: str, own: dict[int, float]) -> Record | None:
        """Prefer the source that meets just the same requirements, and then an award of the product itself."""

        def distance(source: Record) -> tuple[int, bool, bool, int]:
            toward = dict(source["toward"])
            return len(toward.keys() ^ own.keys()), source["buys"], source["product"] != product, len(source["terms"])

        found = [one for one in self.record["sources"] if own.keys() & dict(one.get("toward", ())).keys()]
        return min(found, key=distance, default=None)

    def _requirement(self, row: Record, share: float) -> Line:
        verb = "It meets" if share > 0 else "Unlike that source, it does not meet"
        text = (
            f"{verb} the requirement of {row['product']} in {row['region']}, whose shadow price is {money(row['dual'])}"
        )
        return self._line(
            share * row["dual"],
            text,
            "constraint",
            row["rule"],
            product=row["product"],
            region=row["region"],
            shadow_price=row["dual"],
        )

    def _whole(
        self,
        title: str,
        price: float,
        lines: list[Line],
        changes: list[tuple[str, float]],
        ranges: list[Record],
        notes: list[str],
        network: str | None,
    ) -> Explanation:
        changed = [self.change_line(rule, amount) for rule, amount in changes if abs(amount) > ROUNDING]
        rest = price - sum(one.amount for one in (*lines, *changed))
        if abs(rest) > ROUNDING:
            lines = [*lines, self._line(rest, OTHER if network else "Other limits", "other", network)]
        notes = [
            *notes,
            *(range_note(one["low"], one["high"], exact=one["exact"]) for one in ranges),
            *self.pricing_note,
        ]
        return Explanation(
            title, price, lines + changed, notes, next(((one["low"], one["high"]) for one in ranges), None)
        )

    @cached_property
    def pricing_note(self) -> list[str]:
        if self.result.summary["pricing"]["of_schedule"]:
            return []
        unknown = "" if self.causes.about["traced"] else " Whether they are unique is not known."
        return [f"Prices come from a run in which some statuses may be fractions, and not from the schedule.{unknown}"]
