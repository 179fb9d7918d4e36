"""Risk, reserve, load response and regulation: D.17, D.18 and D.19.2, with their violation tranches."""

from math import inf

from oracles.lp import total
from oracles.sg_mce_inputs import first


class Services:
    """A part of `sg_mce_program.Model`, whose helpers it uses."""

    def risk(self, c):
        inputs, v = self.inputs, self.v
        rows = inputs.resources

        def loss_on_trip(g):
            return v("Generation", g) + inputs.estimated_effectiveness(g, c) * self.award(g, c)

        load_damping = 1.0
        for factor in ("intertie_contribution", "frequency_deviation", "load_damping"):
            load_damping *= inputs.setting(f"{c}.{factor}")
        for g in inputs.generators:
            if not first(rows[g].risk_generator, rows[g].kind != "import"):
                continue
            others = [h for h in inputs.generators if h != g]
            damped = total(v("Generation", i) for i in others if rows[i].damping)
            response = load_damping * v("TotalPurchase") - inputs.setting(f"{c}.turbine_damping") * damped
            raw = loss_on_trip(g) - response + total(loss_on_trip(h) for h in others if rows[h].secondary_risk)
            self.row("D.17.1.1", (g, c), v("Risk", c) >= inputs.setting(f"{c}.risk_factor") * raw)
        self.row("D.17.1.2", (c,), v("Risk", c) >= inputs.requirement.get(c, 0))

    def reserve_supply(self, c):
        inputs = self.inputs
        for name in inputs.offering(c):
            blocks, cost = self.blocks("D.17.2.1", ("RawReserveBlock", name, c), inputs.offers[name, c])
            self.cost += cost  # D.14
            self.row("D.17.2.2", (name, c), self.award(name, c) == blocks)
            if name in inputs.generators:
                self.generator_reserve(name, c)

    def generator_reserve(self, g, c):
        inputs, v = self.inputs, self.v
        row, standing, r = inputs.resources[g], inputs.standing[g, c], (g, c)
        mw, reserve, big_m = v("Generation", g), self.award(g, c), inputs.big_m(g)

        def excess(name):
            return self.slack(g, "Reserve", name, *r)

        if standing.reserve_proportion is not None:
            self.row("D.17.2.3", r, reserve - excess("ExcessRawReserve") <= standing.reserve_proportion * mw)
        elif row.min_mw:  # What takes the place of D.17.2.3 when the proportion is not given.
            self.row("D.17.2.3 blank", r, reserve <= big_m * v("MSLSelector", g))
        max_mw = first(standing.generation_max_mw, inputs.capacity(g))
        self.row("D.17.2.4", r, mw + reserve + self.award(g, "regulation") - excess("ExcessResGen") <= max_mw)
        if standing.low_load_reserve_mw is not None:
            top, low = row.standing_max_mw, row.low_load_mw
            medium = first(row.medium_load_mw, inputs.setting("facilities.medium_load_share") * top)
            high = first(row.high_load_mw, inputs.setting("facilities.high_load_share") * top)
            at_low, at_medium, at_high = (standing[f"{level}_load_reserve_mw"] for level in ("low", "medium", "high"))
            slope = -at_high / (top - high)
            self.row("D.17.2.5", r, reserve - excess("ExcessResGenSegment1") <= at_high + slope * (mw - high))
            slope = (at_high - at_medium) / (high - medium)
            self.row("D.17.2.6", r, reserve - excess("ExcessResGenSegment2") <= at_medium + slope * (mw - medium))
            slope = (at_medium - at_low) / (medium - low)
            self.row("D.17.2.7", r, reserve - excess("ExcessResGenSegment3") <= at_low + slope * (mw - low))
        if c == "primary" and row.low_load_mw is not None:
            switch = v("ReserveEligibilitySwitch", g)
            self.row("D.17.2.8.1", r, reserve - big_m * switch <= 0)
            self.row("D.17.2.8.2", r, mw + big_m * (1 - switch) >= row.low_load_mw)
        if (response := self.combined_response(g, c)) is None:
            return
        if standing.max_response_mw is not None:
            self.row("D.19.2.1", r, response - excess("ExcessResRamp") <= standing.max_response_mw)
        if standing.combined_proportion is not None:
            self.row("D.19.2.2", r, response - excess("ExcessResPropRamp") <= standing.combined_proportion * mw)

    def combined_response(self, g, product):
        """The award plus its share of the energy ramp, or None where D.19.2 does not apply."""
        inputs = self.inputs
        seconds = inputs.setting(f"{product}.response_seconds")
        if seconds <= inputs.setting("facilities.combined_ramp_seconds"):
            return None
        if inputs.start[g] is None:
            return self.award(g, product)
        ratio = first(inputs.standing[g, product].response_ratio, seconds / (60 * inputs.minutes))
        return self.award(g, product) + ratio * (self.v("Generation", g) - inputs.start[g])

    def reserve_balance(self, c):
        inputs, v = self.inputs, self.v
        groups, risk, deficit = inputs.groups(c), v("Risk", c), v("DeficitReserve", c)
        for x, blocks in groups.items():
            response, effective = self.blocks("D.17.3.2", ("GroupResponse", c, x), blocks)
            self.row("D.17.3.1", (c, x), response <= total(self.award(name, c) for name in inputs.members(c, x)))
            self.row("D.17.3.3", (c, x), v("EffectiveReserve", c, x) == effective)
        supply = total(v("EffectiveReserve", c, x) for x in groups)
        self.row("D.17.3.4", (c,), supply + deficit >= risk + self.perturbation(c, ("D.17.3.4", c)))
        tranches = [(inf, price) for price in inputs.setting(f"{c}.penalties")]
        self.violation_group("D.21.3", (c,), tranches, deficit)
        one, two = v("ViolationGroupBlock", c, 0), v("ViolationGroupBlock", c, 1)
        self.row("D.21.3.1", (c,), one <= inputs.setting(f"{c}.first_tranche_share") * risk)
        self.row("D.21.3.2", (c,), one + two <= risk - inputs.requirement.get(c, 0))

    def load_response(self):
        """Loads that name no zone make up the zone None. With no class at all, the limits still hold curtailment."""
        inputs, v = self.inputs, self.v
        zones = {None: None} | {row.load_zone: row.max_response_mw for row in inputs.rows("sg_load_zones")}
        curtailed = {p: v("CurtailedLoad", p) for p in inputs.restricted}
        for c in inputs.classes or [None]:
            for z, max_mw in zones.items():
                loads = [p for p in inputs.of_kind("load") if inputs.resources[p].load_zone == z]
                self.row("D.17.3.5", (z, c), v("ZoneResponse", z, c) == total(self.award(p, c) for p in loads))
                if max_mw is not None:
                    in_zone = total(curtailed[p] for p in loads if p in curtailed)
                    self.row("D.17.3.6", (z, c), v("ZoneResponse", z, c) + in_zone <= max_mw)
            response = total(v("ZoneResponse", z, c) for z in zones)
            if c and (share := inputs.setting(f"{c}.load_share_max")) is not None:
                self.row("D.17.3.7", (c,), response <= share * v("Risk", c))
            if (max_mw := inputs.setting("loads.response_max_mw")) is not None:
                self.row("D.17.4.1", (c,), response + total(curtailed.values()) <= max_mw)
            for p in inputs.offering(c):
                if p in curtailed:
                    selector = v("LoadEnergyReserveSelector", p)
                    self.row("D.17.4.2.1", (p, c), curtailed[p] - inputs.big_m(p) * selector <= 0)
                    self.row("D.17.4.2.2", (p, c), self.award(p, c) - (1 - selector) * inputs.big_m(p) <= 0)

    def regulation(self):
        inputs, v = self.inputs, self.v
        if not inputs.regulated:
            return
        for g in inputs.offering("regulation"):
            blocks, cost = self.blocks("D.18.1.1", ("RegulationBlock", g, "regulation"), inputs.offers[g, "regulation"])
            self.cost += cost  # D.14
            mw, award, switch = v("Generation", g), v("Regulation", g), v("RegulationEligibilitySwitch", g)
            (low, high), big_m = inputs.regulation_range(g), inputs.big_m(g)
            excess, deficit = (self.slack(g, "Regulation", name, g) for name in ("ExcessRegGen", "DeficitRegGen"))
            self.row("D.18.1.2", (g,), award == blocks)
            self.row("D.18.1.3", (g,), mw + award - excess - big_m * (1 - switch) <= high)
            self.row("D.18.1.4", (g,), mw - award + deficit + big_m * (1 - switch) >= low)
            self.row("D.18.1.5", (g,), award - big_m * switch <= 0)
            response, max_mw = self.combined_response(g, "regulation"), inputs.standing[g, "regulation"].max_response_mw
            if response is not None and max_mw is not None:
                self.row("D.19.2.3", (g,), response - self.slack(g, "Regulation", "ExcessRegRamp", g) <= max_mw)
        required, deficit = inputs.requirement.get("regulation", 0), v("DeficitRegulation")
        supply = total(v("Regulation", g) for g in inputs.offering("regulation"))
        self.row("D.18.2.1", (), supply + deficit >= required + self.perturbation("regulation", ("D.18.2.1",)))
        tranches = [(inf, price) for price in inputs.setting("regulation.penalties")]
        self.violation_group("D.21.4", ("regulation",), tranches, deficit)
        above_minimum = max(0, required - inputs.setting("regulation.minimum_mw"))
        self.row("D.21.4.1", (), v("ViolationGroupBlock", "regulation", 0) <= above_minimum)
