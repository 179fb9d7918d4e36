"""The arithmetic of shadow price caps: sections 3.2 to 3.5, and 3.7 of the 2025 text on IROLs.

An IROL is an interconnection reliability operating limit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from mkt.plugin import InputError, Notes, Number, Table, read_table
from mkt_ercot.reports import Report
from mkt_ercot.versions import VERSIONS

SHORTAGE_PENALTY_2025 = 11_052.01
MIN_IROL_SHIFT_FACTOR = 0.1

ShiftFactor = Annotated[float, Field(ge=-1, le=1)]


def generic_cap(kv: ArrayLike, *, base_case: ArrayLike, version: str = "2022") -> NDArray[np.float64]:
    """Return the generic shadow price cap (3.5) for each voltage. A transformer has its higher side's voltage."""
    if version.lower() not in VERSIONS:
        raise InputError(f"There is no version '{version}' of the caps in 3.5. Choose from {', '.join(VERSIONS)}.")
    volts, base = np.asarray(kv, dtype=float), np.asarray(base_case, dtype=bool)
    if (~base & ~(volts >= 0)).any():
        raise InputError("The cap after a contingency depends on the voltage (3.5). Give one of 0 kV or more.")
    post_contingency = np.select([volts > 200, volts >= 100], [4500.0, 3500.0], 2800.0)
    return np.where(base, float(VERSIONS[version.lower()].base_case_cap), post_contingency)[()]


def cap_from_congestion_component(congestion_component: float, efficiency_threshold: float) -> float:
    """Return the cap that gives this congestion component at a shift factor equal to the threshold (3.2, 3.4)."""
    component = require_positive("congestion component", congestion_component)
    return component / require_positive("efficiency threshold, a fraction,", efficiency_threshold, maximum=1)


def max_offer_gap(cap: float, shift_factor_gap: float) -> float:
    """Return the widest gap between two offers that is still redispatched under a cap (3.5.1)."""
    return require_positive("cap", cap) * require_positive("shift factor gap, a fraction,", shift_factor_gap, maximum=2)


def min_shift_factor_gap(cap: float, offer_gap: float) -> float:
    """Return the narrowest gap between two shift factors at which this gap in offers is redispatched (3.5.1)."""
    return require_positive("offer gap", offer_gap) / require_positive("cap", cap)


def congestion_component(shadow_price: float, shift_factor: float) -> float:
    """Return what one constraint adds to the price at a bus (3.1)."""
    if not (abs(shift_factor) <= 1 and 0 <= shadow_price < math.inf):
        raise InputError("A shift factor is a fraction from -1 to 1, and a shadow price is 0 or more.")
    return 0.0 - shift_factor * shadow_price


def require_positive(name: str, value: float, maximum: float = math.inf) -> float:
    """Return `value`, or refuse it unless it is finite, above 0 and at most `maximum`."""
    if not (0 < value <= maximum and math.isfinite(value)):
        bound = f" and at most {maximum:g}" if math.isfinite(maximum) else ""
        raise InputError(f"The {name} must be above 0{bound}, and is {value:g}.")
    return value


@dataclass(frozen=True)
class Unit:
    """A unit that may back down for an interconnection reliability limit. Its limits are the seasonal ones."""

    resource: str
    shift_factor: float
    hsl: float
    lsl: float
    offer_floor: float


class Units(Table):
    table = "units"

    resource: str
    shift_factor: ShiftFactor
    hsl: Number
    lsl: Number
    offer_floor: Number


def read_units(path: Path, notes: Notes) -> list[Unit]:
    """Read the units of `irol_cap`."""
    report = Report.of(read_table(path, notes), Units, notes, {"offer_floor": ("mitigated_offer_floor",)})
    report.refuse(report.rows["hsl"] < report.rows["lsl"], "hsl", "{hsl:g} is below lsl, {lsl:g}. Correct one of them.")
    report.refuse(report.rows["resource"].duplicated(), "resource", "'{resource}' is listed twice. Keep one row.")
    return [Unit(*row) for row in report.rows.itertuples(index=False)]


def irol_cap(
    units: Iterable[Unit], frequency_bias_mw: float, balance_penalty: float = SHORTAGE_PENALTY_2025
) -> tuple[float, Unit | None]:
    """Return the raised cap of an interconnection reliability limit, and unit H (3.7 of the 2025 text).

    The cap is never below the base-case cap, which also applies when no unit qualifies.
    """
    require_positive("frequency bias", frequency_bias_mw)
    require_positive("balance penalty", balance_penalty)
    base = float(VERSIONS["2025"].base_case_cap)
    effective = [unit for unit in units if unit.shift_factor >= MIN_IROL_SHIFT_FACTOR]
    if not effective:
        return base, None
    ranked = sorted(effective, key=lambda unit: (-unit.shift_factor, unit.resource))
    reached = np.cumsum([unit.hsl - unit.lsl for unit in ranked]).round(6) >= frequency_bias_mw
    h = ranked[int(reached.argmax()) if reached.any() else -1]
    return max(base, (balance_penalty - h.offer_floor) / h.shift_factor), h
