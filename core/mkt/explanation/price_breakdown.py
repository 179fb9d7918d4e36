"""Break an LMP or an ancillary service price into the marginal offer, congestion, losses and later adjustments.

    LMP[bus] = marginal cost of the source
             + sum over binding constraints of shadow price * (PTDF[source] - PTDF[bus])
             + loss component[bus] - loss component[source]
             + adjustments

A source is a marginal resource or penalty step, as `price_tracing` recorded it after the pricing run.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mkt.errors import format_names
from mkt.explanation.explanation import Explanation, Line, format_money
from mkt.explanation.formatting import (
    as_words,
    cited_line,
    format_constraint,
    format_interval,
    format_mw,
    range_note,
    rule_in_slot,
    shared_with,
)
from mkt.results.price_formation import Record
from mkt.results.tables import ResultTables, extra_tables, price_formation_of

# Differences below this come from the rounding of the result's tables.
ROUNDING = 1e-5
CONGESTION_TEXT = "{name} binds{over}: shadow price {shadow_price}, shift factor {here} here and {there} at {source}"
LOSSES_TEXT = "Marginal losses between {source} and here"
OTHER_TEXT = "Other network constraints"
BLANK_TEXT = "The price is blank: demand there can neither rise nor fall."


class PriceExplainer:
    """Explains the prices of one interval."""

    def __init__(self, result: ResultTables, position: int) -> None:
        self.result, self.position, self.causes = result, position, price_formation_of(result)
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
    def source_of_bus(self) -> np.ndarray:
        """For each bus, the index of the source from which its LMP is explained; -1 if its island has none.

        A source whose marginal cost equals the LMP is preferred, then one that is bound by none of its own limits, then
        the nearest in price. The far end of a DC link comes last.
        """
        best, chosen = np.full(len(self.lmp), np.inf), np.full(len(self.lmp), -1)
        unadjusted_lmp = np.nan_to_num(self.lmp) - sum(
            np.array(change["buses"]) for change in self.record["changes"] if "buses" in change
        )
        for number, source in enumerate(self.sources):
            kinds = [term["kind"] for term in source["terms"]]
            price_gap = np.abs(unadjusted_lmp - sum(term["amount"] for term in source["terms"]))
            score = (
                4 * ("far_end" in kinds)
                + (price_gap > ROUNDING) * (2 + price_gap / (1 + price_gap) / 2)
                + ("limit" in kinds)
            )
            score = np.where(self.island == self.island[source["bus"]], score, np.inf)
            score[source["bus"]] -= 0.1 * (not source["at_reference"])
            best, chosen = np.minimum(score, best), np.where(score < best, number, chosen)
        return chosen

    def name_of(self, source: Record) -> str:
        if source.get("at_reference"):
            return "the reference"
        if source["resource"] is not None and not source["penalty"]:
            return str(self.resources[source["resource"]])
        return str(self.buses[source["bus"]]) if "bus" in source else as_words(source["name"])

    def source_lines(self, source: Record) -> list[Line]:
        """Return the components of a source's marginal cost: its offer, mitigation, adders and opportunity costs."""
        product = source.get("product") or "energy"
        costs = {term["rule"]: term["amount"] for term in source["terms"] if term["kind"] == "cost"}
        rule = rule_in_slot(self.result, "offers" if product == "energy" else "reserve_offers")
        if source["resource"] is None or source["penalty"]:
            rule = source["rule"]
        elif rule not in costs and source["name"] != "energy":
            rule = next(iter(costs), source["rule"])
        changes = source.get("offer_changes", {})
        lines = [self._marginal_offer_line(source, product, costs.pop(rule, 0.0) - sum(changes.values()), rule)]
        lines += [
            self._line(step, f"A rule mitigated or changed the offer. {self.purpose(by)}", "mitigation", by)
            for by, step in changes.items()
        ]
        lines += [
            self._line(cost, f"A cost on top of the offer. {self.purpose(by)}", "cost", by)
            for by, cost in costs.items()
        ]
        return lines + [self._constraint_line(source, term) for term in source["terms"] if term["kind"] != "cost"]

    def purpose(self, rule: str) -> str:
        return str(self.causes.about["rules"].get(rule, {}).get("purpose", ""))

    def _line(self, amount: float, text: str, kind: str, rule: str | None, **details: Any) -> Line:
        return cited_line(self.result, amount, text.strip(), kind, rule, **details)

    def _marginal_offer_line(self, source: Record, product: str, amount: float, rule: str | None) -> Line:
        """Return the line of the marginal offer, bid or penalty step."""
        if source["penalty"]:
            where = "" if source.get("at_reference") or not source["element"] else f" at {source['element']}"
            step = f"step {source['step']} of its penalty" if source["steps"] > 1 else "its penalty"
            text = f"The {as_words(source['name'])}{where} is {format_mw(source['mw'])}, and is priced at {step}"
            return self._line(amount, text, "penalty", rule, mw=source["mw"], step=source["step"])
        if source["resource"] is None:
            verb = "values the last MW at this price" if source.get("buys") else "is marginal, at this price"
            return self._line(amount, f"The {format_constraint(source)} {verb}", "offer", rule)
        name, bus = self.name_of(source), extra_tables(self.result)["settlement"]["bus"].to_numpy()[source["resource"]]
        schedule = self.result.dataset["schedule"]
        mw = float(schedule.values[source["resource"], self.position, schedule.get_index("product").get_loc(product)])
        what = f"its offer of {product}" if product != "energy" else "its bid" if mw < 0 else "its offer"
        text = f"{name} at {bus} is marginal, at {format_mw(mw)}: {what}"
        return self._line(amount, text, "offer", rule, resource=name, mw=mw)

    def _constraint_line(self, source: Record, term: Record) -> Line:
        """Return the line of a constraint that adds to a source's marginal cost."""
        amount, rule = term["amount"], term["rule"]
        if term["kind"] == "far_end":
            return self._line(amount, f"The LMP at the link's other end, {self.buses[term['bus']]}", "constraint", rule)
        if term.get("system"):
            factor, name = amount / term["shadow_price"], format_constraint(term)
            text = (
                f"The constraint '{name}' binds: shadow price {format_money(term['shadow_price'])}, "
                f"times {factor:.4g} for each MW of {self.name_of(source)}"
            )
            return self._line(
                amount,
                text,
                "constraint",
                rule,
                constraint=term["name"],
                shadow_price=term["shadow_price"],
                factor=factor,
            )
        shared = shared_with(term, self.position)
        text = (
            f"Opportunity cost: it shares its limit '{as_words(term['name'])}' with {shared}"
            if shared
            else f"Opportunity cost of its limit '{as_words(term['name'])}'"
        )
        return self._line(amount, text, "opportunity", rule, constraint=term["name"])

    def congestion_fields(self, limit: Record) -> dict[str, str]:
        """Return the fields of `CONGESTION_TEXT` that are the same at every bus."""
        name, over = format_constraint(limit), f", {format_mw(limit['violation'])} over its limit, at a penalty"
        return {
            "name": name[0].upper() + name[1:],
            "over": over * (limit["violation"] > ROUNDING),
            "shadow_price": format_money(limit["shadow_price"]),
        }

    def _energy_component_line(self, bus: int) -> Line:
        """Return the LMP's energy component, from which the sum starts when no marginal source is known."""
        method = self.result.summary["pricing"]["method"]
        why = (
            "no resource or penalty is marginal"
            if self.causes.about["traced"]
            else f"{as_words(method)} pricing has no single marginal offer"
        )
        return self._line(
            self.energy[bus], f"The LMP's energy component; {why}", "other", rule_in_slot(self.result, "balance")
        )

    def binding_constraints(self, island: int) -> list[Record]:
        """Return the binding constraints on which some bus of an island has a non-zero shift factor."""
        factors, inside = self.causes["factors"], self.island == island
        return [
            one for one in self.record["limits"] if abs(factors[one["factors"], inside] + one["offset"]).max() > 1e-9
        ]

    def adjustment_line(self, rule: str, amount: float) -> Line:
        return self._line(amount, f"Adjusted after the pricing run. {self.purpose(rule)}", "adjustment", rule)

    def marginal_source(self, bus: int) -> tuple[list[Line], str, int | None]:
        """Return the lines, name and bus of the source that explains a bus. The bus is None for the reference."""
        if self.source_of_bus[bus] < 0:
            return [self._energy_component_line(bus)], "the reference", None
        source = self.sources[self.source_of_bus[bus]]
        return self.source_lines(source), self.name_of(source), None if source["at_reference"] else source["bus"]

    def _network_lines(self, bus: int, name: str, source_bus: int | None) -> Iterator[Line]:
        """Yield the congestion and the marginal losses between the source's bus and `bus`."""
        for limit in self.binding_constraints(self.island[bus]):
            factors = self.causes["factors"][limit["factors"]] + limit["offset"]
            here, other = float(factors[bus]), 0.0 if source_bus is None else float(factors[source_bus])
            shown = {key: f"{round(factor, 4) + 0.0:.4f}" for key, factor in (("here", here), ("there", other))}
            text = CONGESTION_TEXT.format(**self.congestion_fields(limit), **shown, source=name)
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
        if abs(loss := self.loss[bus] - (0.0 if source_bus is None else self.loss[source_bus])) > ROUNDING:
            yield self._line(loss, LOSSES_TEXT.format(source=name), "losses", rule_in_slot(self.result, "losses"))

    def explain_lmp(self, bus: int) -> Explanation:
        """Explain the LMP at a bus."""
        title = f"The price at {self.buses[bus]} in {format_interval(self.result, self.position)}"
        price = float(self.lmp[bus])
        if np.isnan(price):
            return Explanation(title, None, [], [BLANK_TEXT])
        lines, name, source_bus = self.marginal_source(bus)
        lines += sorted(self._network_lines(bus, name, source_bus), key=lambda one: -abs(one.amount))
        changes = [(change["rule"], change["buses"][bus]) for change in self.record["changes"] if "buses" in change]
        ranges = [one for one in self.record["ranges"] if one.get("bus") == bus]
        notes = self.marginal_note(self.island[bus])
        title += f" is {format_money(price)} per MWh"
        return self._explanation(title, price, lines, changes, ranges, notes, rule_in_slot(self.result, "network"))

    def marginal_note(self, island: int) -> list[str]:
        offer_lines = [
            self.source_lines(source)[0]
            for source in self.sources
            if self.island[source["bus"]] == island and source["resource"] is not None and not source["penalty"]
        ]
        offers = [f"{first.details['resource']} at {format_money(first.amount)}" for first in offer_lines]
        if len(set(offers)) < 2:
            return []
        return [f"The marginal resources, with their offers: {format_names(dict.fromkeys(offers), 12)}."]

    def explain_product_price(self, product: str, region: str) -> Explanation:
        """Explain a product's price: a marginal award, plus the shadow prices of the other requirements it meets."""
        title = f"The price of {product} in {region} in {format_interval(self.result, self.position)}"
        price = float(self.result.dataset["product_price"].sel(product=product, region=region).values[self.position])
        if np.isnan(price):
            return Explanation(title, None, [], ["The price is blank: nothing is required or bought."])
        about, rows = self.causes.about, {row["row"]: row for row in self.record["requirements"]}
        met_by_product = {
            at: 1.0
            for at, row in rows.items()
            if row["product"] in about["meets"].get(product, [product]) and row["region"] in about["within"][region]
        }
        source = self._product_source(product, met_by_product)
        lines, met_by_source = (self.source_lines(source), dict(source["toward"])) if source else ([], {})
        lines += [
            self._requirement_line(rows[at], share)
            for at in rows
            if abs(share := met_by_product.get(at, 0) - met_by_source.get(at, 0)) > 1e-9
        ]
        if not lines:
            rule = rule_in_slot(self.result, "requirements")
            lines = [self._line(0, "A lower requirement would save nothing", "other", rule)]
        of_this_product = [
            [one for one in self.record[name] if (one.get("product"), one.get("region")) == (product, region)]
            for name in ("changes", "ranges")
        ]
        changes = [(change["rule"], change["amount"]) for change in of_this_product[0]]
        return self._explanation(
            f"{title} is {format_money(price)} per MW and hour", price, lines, changes, of_this_product[1], [], None
        )

    def _product_source(self, product: str, met_by_product: dict[int, float]) -> Record | None:
        """Choose the marginal award: first by meeting the same requirements, then by being of the same product."""

        def distance(source: Record) -> tuple[int, bool, bool, int]:
            toward = dict(source["toward"])
            differing = toward.keys() ^ met_by_product.keys()
            return len(differing), source["buys"], source["product"] != product, len(source["terms"])

        found = [one for one in self.record["sources"] if met_by_product.keys() & dict(one.get("toward", ())).keys()]
        return min(found, key=distance, default=None)

    def _requirement_line(self, row: Record, share: float) -> Line:
        verb = "The product meets" if share > 0 else "Unlike the marginal award, the product does not meet"
        price = format_money(row["dual"])
        text = f"{verb} the requirement of {row['product']} in {row['region']}, whose shadow price is {price}"
        return self._line(
            share * row["dual"],
            text,
            "constraint",
            row["rule"],
            product=row["product"],
            region=row["region"],
            shadow_price=row["dual"],
        )

    def _explanation(
        self,
        title: str,
        price: float,
        lines: list[Line],
        changes: list[tuple[str, float]],
        ranges: list[Record],
        notes: list[str],
        network: str | None,
    ) -> Explanation:
        """Add the adjustments, a line for any untraced remainder, and the notes on degeneracy and the pricing run."""
        changed = [self.adjustment_line(rule, amount) for rule, amount in changes if abs(amount) > ROUNDING]
        remainder = price - sum(one.amount for one in (*lines, *changed))
        if abs(remainder) > ROUNDING:
            lines = [*lines, self._line(remainder, OTHER_TEXT if network else "Other constraints", "other", network)]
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
        unknown = "" if self.causes.about["traced"] else " They may not be unique."
        return [f"Prices come from a pricing run with relaxed (fractional) commitment, not from the schedule.{unknown}"]
