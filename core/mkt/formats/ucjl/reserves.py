"""The reserves of UnitCommitment.jl. Each is a product of its own, which only its eligible units offer."""

import math

import numpy as np

from mkt.case.tables import SYSTEM
from mkt.formats.tabular.json_fields import Node
from mkt.formats.ucjl.fields import Reader, Row, Rows, Values, name_in, section, steps, type_of
from mkt.formats.ucjl.thermal import RAMP_DOWN, SHUTDOWN

AMOUNT, PENALTY, ELIGIBILITY = "Amount (MW)", "Shortfall penalty ($/MW)", "Reserve eligibility"
# Format 0.2 has one reserve, which later versions of the package name r1.
OLD_AMOUNT, OLD_PENALTY = "Spinning (MW)", "Reserve shortfall penalty ($/MW)"
OLD_ELIGIBILITY, OLD_NAME = "Provides spinning reserves?", "r1"


class Reserves:
    """The products and requirements of a file, and the offers that meet them."""

    def __init__(self, root: Node, reader: Reader) -> None:
        self._reader, self._parameters = reader, root["Parameters"]
        self._products: dict[str, list[str]] = {}
        self._spinning: set[str] = set()
        self.rows: Rows = {"products": [], "requirements": []}
        members = section(root, "Reserves")
        self._old = OLD_AMOUNT in members
        if self._old:
            self._add_old(members)
            return
        if OLD_PENALTY in self._parameters:
            reader.notes.warn(
                f"{self._parameters[OLD_PENALTY].place} is not used, as in UnitCommitment.jl from 0.3 on. "
                f"Give each reserve its own {PENALTY}."
            )
        for name, reserve in members.items():
            reader.check_keys(reserve, ("Type", AMOUNT, PENALTY), "Reserves")
            add = self._add_spinning if type_of(reserve, ("spinning", "flexiramp")) == "spinning" else self._add_ramp
            add(name, reader.values(reserve[AMOUNT], 0), self._penalties(reserve, PENALTY))

    @property
    def unit_fields(self) -> tuple[str, ...]:
        """The fields by which a unit says that it is eligible."""
        return (OLD_ELIGIBILITY,) if self._old else (ELIGIBILITY,)

    def offers(self, unit: Node, mw: float) -> list[Row]:
        """Return a thermal unit's offers of up to `mw`, which cost nothing."""
        if self._old:
            eligible = {OLD_NAME: self._old_eligibility(unit)}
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
            for at, interval in steps(shares)
            if mw and shares.any()
        ]

    def _old_eligibility(self, unit: Node) -> Values:
        """0.2 took a unit as eligible unless told. Later versions, which alone ask for `Version`, do the opposite."""
        default = "Version" not in self._parameters
        if OLD_ELIGIBILITY not in unit:
            self._reader.notes.warn(
                f"{self._reader.origin}: a unit without '{OLD_ELIGIBILITY}' is {'' if default else 'not '}eligible, "
                f"as in UnitCommitment.jl {'0.2' if default else 'from 0.3 on'}. Other versions differ, so give it."
            )
        return self._reader.flags(unit, OLD_ELIGIBILITY, default=default).astype(float)

    def _penalties(self, node: Node, key: str) -> Values:
        """A blank leaves the requirement to `penalty.reserve`, which is hard. So is a negative penalty."""
        if key not in node:
            return np.full(self._reader.count, math.nan)
        prices = self._reader.values(node[key])
        return np.where(prices < 0, math.inf, prices * self._reader.per_hour)

    def _add_old(self, members: dict[str, Node]) -> None:
        for name, other in members.items():
            if name != OLD_AMOUNT:
                raise other.fault(f"beside {OLD_AMOUNT}, format 0.2 has no reserve. Write them all as format 0.4 does.")
        amounts = self._reader.values(members[OLD_AMOUNT], 0)
        self._add_spinning(OLD_NAME, amounts, self._penalties(self._parameters, OLD_PENALTY))

    def _add_spinning(self, name: str, amounts: Values, penalties: Values) -> None:
        # It has no time to deliver: it shares the step's ramp with energy.
        self._spinning.add(name)
        self._add(name, {"product": name, "direction": "up", "ramp_share": 1.0}, amounts, penalties)

    def _add_ramp(self, name: str, amounts: Values, penalties: Values) -> None:
        self._reader.notes.warn(
            f"Flexiramp {name} becomes {name}_up and {name}_down: room that a unit which is on can reach in one time "
            "step. As in UnitCommitment.jl, none is needed in the last step. Its WanHob2016 model also counts units "
            "that start or stop in the next step, and lifts the ramp limits there, so the cost may differ."
        )
        for way in ("up", "down"):
            product = {"product": f"{name}_{way}", "direction": way, "minutes": self._reader.minutes, "ramp_share": 0.0}
            self._add(name, product, np.append(amounts[:-1], 0.0), penalties)

    def _add(self, name: str, product: Row, amounts: Values, penalties: Values) -> None:
        self._products.setdefault(name, []).append(product["product"])
        self.rows["products"].append(product | {"offline": False})
        self.rows["requirements"] += [
            {"product": product["product"], "region": SYSTEM, "interval": interval, "mw": mw, "penalty": penalty}
            for interval, (mw, penalty) in enumerate(zip(amounts, penalties, strict=True), 1)
        ]
