"""The four rule sets, as data."""

import math
from dataclasses import dataclass, replace

FIRST_STEPS = ((5, 250), (10, 300), (20, 400), (30, 500), (40, 1000), (50, 2250), (100, 4500))


@dataclass(frozen=True)
class Version:
    high_offer_cap: float
    base_case_cap: float
    """Section 3.5."""
    shortage_steps: tuple[tuple[float, float], ...]
    """Section 4.3, as (up to MW, price). No step exceeds the offer cap plus 1."""
    reliability_floor: float
    """The least offer of a unit that was committed for reliability."""
    co_optimised: bool = False
    """Whether the boxed text applies: services are bought on demand curves, and a shortage has one price."""
    service_premiums: tuple[tuple[str, float], ...] = ()
    """How far above the value of lost load each service's demand curve starts."""
    caps_prices: bool = False
    """Whether real-time prices are held to the value of lost load after the solve."""


V2021 = Version(9000, 9251, (*FIRST_STEPS, (150, 6000), (200, 7500), (math.inf, math.inf)), reliability_floor=1500)
V2022 = Version(5000, 5251, (*FIRST_STEPS, (math.inf, math.inf)), reliability_floor=250)
RTC = replace(V2022, shortage_steps=(), co_optimised=True)
V2025 = replace(RTC, service_premiums=(("reg_up", 4052), ("spin", 2051), ("ecrs", 50)), caps_prices=True)

VERSIONS = {"2021": V2021, "2022": V2022, "rtc": RTC, "2025": V2025}
