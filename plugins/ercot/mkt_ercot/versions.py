"""The parameters that differ between the four versions of the rules."""

import math
from dataclasses import dataclass, replace

FIRST_STEPS = ((5, 250), (10, 300), (20, 400), (30, 500), (40, 1000), (50, 2250), (100, 4500))


@dataclass(frozen=True)
class Version:
    high_offer_cap: float
    base_case_cap: float
    """The shadow price cap of a base-case or voltage constraint (3.5)."""
    shortage_steps: tuple[tuple[float, float], ...]
    """The power balance penalty curve (4.3), as (up to MW, price). No step exceeds the offer cap plus 1."""
    reliability_floor: float
    """The offer floor of a unit committed by reliability unit commitment (RUC)."""
    co_optimised: bool = False
    """Whether real-time co-optimisation (RTC) applies: ancillary service demand curves, and one shortage price."""
    service_premiums: tuple[tuple[str, float], ...] = ()
    """How far above the value of lost load each service's demand curve starts."""
    caps_prices: bool = False
    """Whether real-time prices are capped at the value of lost load after the solve."""


V2021 = Version(9000, 9251, (*FIRST_STEPS, (150, 6000), (200, 7500), (math.inf, math.inf)), reliability_floor=1500)
V2022 = Version(5000, 5251, (*FIRST_STEPS, (math.inf, math.inf)), reliability_floor=250)
RTC = replace(V2022, shortage_steps=(), co_optimised=True)
V2025 = replace(RTC, service_premiums=(("reg_up", 4052), ("spin", 2051), ("ecrs", 50)), caps_prices=True)

VERSIONS = {"2021": V2021, "2022": V2022, "rtc": RTC, "2025": V2025}
