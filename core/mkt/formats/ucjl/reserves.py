"""The reserves of UnitCommitment.jl. Each is a product of its own, which only its eligible units offer."""

import math

import numpy as np

from mkt.case.tables import SYSTEM
from mkt.formats.tabular.json_fields import JsonNode
from mkt.formats.ucjl.fields import FieldReader, Row, Rows, Values, distinct_steps, name_in, section, type_of
from mkt.formats.ucjl.thermal import RAMP_DOWN, SHUTDOWN

AMOUNT, PENALTY, ELIGIBILITY = "Amount (MW)", "Shortfall penalty ($/MW)", "Reserve eligibility"
# Format 0.2 has one reserve, which later versions of the package name r1.
OLD_AMOUNT, OLD_PENALTY = "Spinning (MW)", "Reserve shortfall penalty ($/MW)"
OLD_ELIGIBILITY, OLD_NAME = "Provides spinning reserves?", "r1"


class Reserves:
    """The products and requirements of a file, and the offers that meet them."""

    def __init__(self, root: JsonNode, reader: FieldReader) -> None:
        self._reader, self._parameters = reader, root["Parameters"]
        self._products: dict[str, list[str]] = {}
        self._spinning: set[str] = set()
        self.rows: Rows = {"products": [], "requirements": []}
        members = section(root, "Reserves")
        self._is_format_0_2 = OLD_AMOUNT in members
        if self._is_format_0_2:
            self._add_format_0_2(members)
            return
        if OLD_PENALTY in self._parameters:
            reader.notes.warn(
                f"{self._parameters[OLD_PENALTY].place} is not used, as in UnitCommitment.jl from 0.3 on. "
                f"Give each reserve its own {PENALTY}."
            )
        for name, reserve in members.items():
            reader.check_keys(reserve, ("Type", AMOUNT, PENALTY), "Reserves")
            kind = type_of(reserve, ("spinning", "flexiramp"))
            add = self._add_spinning if kind == "spinning" else self._add_flexiramp
            add(name, reader.values(reserve[AMOUNT], 0), self._penalties(reserve, PENALTY))

    @property
    def unit_fields(self) -> tuple[str, ...]:
        """The fields by which a unit says that it is eligible."""
        return (OLD_ELIGIBILITY,) if self._is_format_0_2 else (ELIGIBILITY,)

    def offers(self, unit: JsonNode, mw: float) -> list[Row]:
        """Return a thermal unit's offers of up to `mw`, which cost nothing."""
        if self._is_format_0_2:
            eligible = {OLD_NAME: self._format_0_2_eligibility(unit)}
        else:
            listed = unit[ELIGIBILITY].items() if ELIGIBILITY in unit else []
            eligible = {name_in(item, self._products, "reserve"): np.ones(1) for item in listed}
        if (RAMP_DOWN in unit or SHUTDOWN in unit) and any(
            eligible[name].any() for name in self._spinning & {*eligible}
        ):
            self._reader.notes.warn(
                f"Spinning reserve counts against a unit's {SHUTDOWN}, and not against its {RAMP_DOWN}. In "
                "UnitCommitment.jl's default model it is the other way round, so the cost may differ."
            )
        return [
            {"product": product, "interval": interval, "up_to_mw": mw * shares[at], "price": 0.0}
            for name, shares in eligible.items()
            for product in self._products[name]
            for at, interval in distinct_steps(shares)
            if mw and shares.any()
        ]

    def _format_0_2_eligibility(self, unit: JsonNode) -> Values:
        """Return a unit's eligibility for the reserve of format 0.2, by time step.

        UnitCommitment.jl 0.2 defaults to eligible. Later versions, which require `Version`, default to not eligible.
        """
        default = "Version" not in self._parameters
        if OLD_ELIGIBILITY not in unit:
            self._reader.notes.warn(
                f"{self._reader.origin}: a unit without '{OLD_ELIGIBILITY}' is {'' if default else 'not '}eligible, "
                f"as in UnitCommitment.jl {'0.2' if default else 'from 0.3 on'}. Other versions differ, so give it."
            )
        return self._reader.flags(unit, OLD_ELIGIBILITY, default=default).astype(float)

    def _penalties(self, node: JsonNode, key: str) -> Values:
        """Return shortfall penalties by step. A missing or negative penalty makes the requirement hard."""
        if key not in node:
            return np.full(self._reader.count, math.nan)
        prices = self._reader.values(node[key])
        return np.where(prices < 0, math.inf, prices * self._reader.per_hour)

    def _add_format_0_2(self, members: dict[str, JsonNode]) -> None:
        for name, other in members.items():
            if name != OLD_AMOUNT:
                raise other.fault(f"beside {OLD_AMOUNT}, format 0.2 has no reserve. Write them all as format 0.4 does.")
        amounts = self._reader.values(members[OLD_AMOUNT], 0)
        self._add_spinning(OLD_NAME, amounts, self._penalties(self._parameters, OLD_PENALTY))

    def _add_spinning(self, name: str, amounts: Values, penalties: Values) -> None:
        # Spinning reserve has no response time: it shares the step's ramp limit with energy.
        self._spinning.add(name)
        self._add(name, {"product": name, "direction": "up", "ramp_share": 1.0}, amounts, penalties)

    def _add_flexiramp(self, name: str, amounts: Values, penalties: Values) -> None:
        self._reader.notes.warn(
            f"Flexiramp {name} becomes {name}_up and {name}_down: capacity that an online unit can reach in one time "
            "step. As in UnitCommitment.jl, none is needed in the last step. Its WanHob2016 model also counts units "
            "that start or stop in the next step, and lifts the ramp limits there, so the cost may differ."
        )
        for direction in ("up", "down"):
            product = {
                "product": f"{name}_{direction}",
                "direction": direction,
                "minutes": self._reader.minutes,
                "ramp_share": 0.0,
            }
            self._add(name, product, np.append(amounts[:-1], 0.0), penalties)

    def _add(self, name: str, product: Row, amounts: Values, penalties: Values) -> None:
        self._products.setdefault(name, []).append(product["product"])
        self.rows["products"].append(product | {"offline": False})
        self.rows["requirements"] += [
            {"product": product["product"], "region": SYSTEM, "interval": interval, "mw": mw, "penalty": penalty}
            for interval, (mw, penalty) in enumerate(zip(amounts, penalties, strict=True), 1)
        ]
