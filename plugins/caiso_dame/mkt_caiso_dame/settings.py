"""The `[caiso_dame]` section of `case.toml`."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from mkt.plugin import Case, Penalty, PenaltySetting, Section, Settings

DRAFT = "CAISO, Day-Ahead Market Enhancements Draft Technical Description 5.0"

Size = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Percentile = Annotated[float, Field(ge=0, le=100)]
Multiplier = Annotated[float, Field(ge=1, le=1e3)]


def _endless(curve: Penalty) -> Penalty:
    if curve.max_mw < math.inf:
        raise ValueError("the last step must have no end: give inf as its MW")
    return curve


Curve = Annotated[PenaltySetting, AfterValidator(_endless)]


class Bids(Section):
    energy_floor: float = Field(default=-150, ge=-1e9, le=1e9, description="Lowest energy bid; unverified")
    energy_cap: Size = Field(default=1000, description="Highest energy bid; unverified")
    reserve_cap: Size = Field(default=250, description="Highest bid for a reserve; unverified")


class RampSharing(Section):
    regulation: Share = Field(default=1, description="The ramp that a MW of regulation takes; our choice")
    spin: Share = Field(default=1, description="The same of spin; our choice")
    non_spin: Share = Field(default=1, description="The same of non-spin; our choice")
    flex: Share = Field(default=1, description="The same of flexible ramp; our choice")


class SustainMinutes(Section):
    regulation: Size = Field(
        default=60, description="How long storage must keep up regulation, unless `products` says; unverified"
    )
    reserve: Size = Field(default=30, description="The same of spin and non-spin; second-hand")
    flex: Size = Field(default=15, description="The same of flexible ramp; our choice")


class Flex(Section):
    upper_percentile: Percentile = Field(default=97.5, description="Of the forecast errors; unverified")
    lower_percentile: Percentile = Field(default=2.5, description="Of the forecast errors; unverified")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower_percentile > self.upper_percentile:
            raise ValueError("lower_percentile is above upper_percentile")
        return self


class Mileage(Section):
    up_multiplier: Multiplier | None = Field(default=None, description="The system's mileage for a MW of regulation")
    down_multiplier: Multiplier | None = Field(default=None, description="The same, downward")


class Corrective(Section):
    minutes: Size = Field(default=20, description="Of ramp after a corrective contingency; unverified")


class Scheduling(Section):
    balance: Size = Field(default=6500, description="Penalty on a shortfall or a surplus; unverified")
    transmission: Size = Field(default=5000, description="On a limit of the network; unverified")
    regulation: Size = Field(default=2500, description="On regulation, with the rows below it; unverified")
    spin: Size = Field(default=2250, description="On spin, with the row below it; unverified")
    non_spin: Size = Field(default=2000, description="On non-spin; unverified")
    flex: Size = Field(default=1500, description="On flexible ramp; our choice")
    mileage: Size = Field(default=500, description="On mileage; our choice")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.regulation >= self.spin >= self.non_spin:
            raise ValueError("the penalties must not rise from regulation to spin to non_spin")
        return self


class Pricing(Section):
    shortfall: Curve = Field(default=Penalty.of(1000), description="Price of a shortfall of energy; unverified")
    surplus: Curve = Field(default=Penalty.of(150), description="Of a surplus; unverified")
    transmission: Curve = Field(default=Penalty.of(1000), description="Of a relaxed limit; unverified")
    non_spin: Curve = Field(
        default=Penalty.of([(70, 500), (210, 600), (None, 700)]), description="Scarcity curve; second-hand"
    )
    spin: Curve = Field(default=Penalty.of(100), description="Adds to non-spin's; second-hand")
    reg_up: Curve = Field(default=Penalty.of(200), description="Adds to spin's; unverified")
    reg_down: Curve = Field(
        default=Penalty.of([(32, 500), (84, 600), (None, 700)]), description="Scarcity curve; unverified"
    )
    flex_up: Curve = Field(default=Penalty.of(247), description="The real-time market's cap; unverified")
    flex_down: Curve = Field(default=Penalty.of(155), description="The same, downward; unverified")
    mileage: Curve = Field(default=Penalty.of(50), description="The cap on mileage bids; unverified")
    margin_mw: float = Field(default=0.1, ge=0.001, le=1e9, description="Beyond each relaxation; our choice")


class Mitigation(Section):
    reference_bus: str | None = Field(default=None, description="What shift factors are measured against")
    pivotal_suppliers: int = Field(default=3, ge=0, description="Portfolios that the test withdraws; unverified")
    default_bid_adder: Size = Field(default=0.1, description="On `variable_cost`")
    commitment_cap: Size = Field(default=1.25, description="Times a proxy cost; unverified")


class Residual(Section):
    enabled: bool = Field(default=False, description="Run residual commitment afterwards")
    schedule_penalty: Size = Field(default=250, description="For each MWh by which it cuts a schedule; our choice")


class California(Section):
    bids: Bids = Bids()
    ramp_sharing: RampSharing = RampSharing()
    sustain_minutes: SustainMinutes = SustainMinutes()
    flex: Flex = Flex()
    mileage: Mileage = Mileage()
    corrective: Corrective = Corrective()
    scheduling: Scheduling = Scheduling()
    pricing: Pricing = Pricing()
    mitigation: Mitigation = Mitigation()
    residual: Residual = Residual()


def caiso(source: Case | Settings) -> California:
    """Return the pack's settings."""
    return (source.settings if isinstance(source, Case) else source).of(California)


def keys(section: str, names: str) -> tuple[str, ...]:
    """Return the dotted keys of some settings of a section, which are given with spaces between."""
    return tuple(f"caiso_dame.{section}.{name}" for name in names.split())
