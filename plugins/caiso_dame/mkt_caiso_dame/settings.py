"""The `[caiso_dame]` section of `case.toml`."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from mkt.plugin import Case, Penalty, PenaltySetting, Section, Settings

DRAFT = "CAISO, Day-Ahead Market Enhancements Draft Technical Description 5.0"

NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Percentile = Annotated[float, Field(ge=0, le=100)]
Multiplier = Annotated[float, Field(ge=1, le=1e3)]


def _require_unbounded(curve: Penalty) -> Penalty:
    if curve.max_mw < math.inf:
        raise ValueError("the last step must have no end: give inf as its MW")
    return curve


Curve = Annotated[PenaltySetting, AfterValidator(_require_unbounded)]


class Bids(Section):
    energy_floor: float = Field(default=-150, ge=-1e9, le=1e9, description="Energy bid floor; unverified")
    energy_cap: NonNegative = Field(default=1000, description="Energy bid cap; unverified")
    reserve_cap: NonNegative = Field(default=250, description="Ancillary service bid cap; unverified")


class RampSharing(Section):
    regulation: Share = Field(default=1, description="Alpha of 3.11: ramp reserved per MW of regulation; our choice")
    spin: Share = Field(default=1, description="Beta: ramp reserved per MW of spinning reserve; our choice")
    non_spin: Share = Field(default=1, description="Gamma: ramp reserved per MW of non-spinning reserve; our choice")
    flex: Share = Field(default=1, description="Delta: ramp reserved per MW of flexible ramp; our choice")


class SustainMinutes(Section):
    regulation: NonNegative = Field(
        default=60, description="How long storage must sustain regulation, if `products` does not say; unverified"
    )
    reserve: NonNegative = Field(default=30, description="How long storage must sustain spin and non-spin; second-hand")
    flex: NonNegative = Field(default=15, description="How long storage must sustain flexible ramp; our choice")


class Flex(Section):
    upper_percentile: Percentile = Field(
        default=97.5, description="Forecast error percentile that sets FRUR; unverified"
    )
    lower_percentile: Percentile = Field(
        default=2.5, description="Forecast error percentile that sets FRDR; unverified"
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower_percentile > self.upper_percentile:
            raise ValueError("lower_percentile is above upper_percentile")
        return self


class Mileage(Section):
    up_multiplier: Multiplier | None = Field(default=None, description="System mileage per MW of regulation up")
    down_multiplier: Multiplier | None = Field(default=None, description="System mileage per MW of regulation down")


class Corrective(Section):
    minutes: NonNegative = Field(
        default=20, description="Time for redispatch after a corrective contingency; unverified"
    )


class Scheduling(Section):
    balance: NonNegative = Field(default=6500, description="Penalty price of the power balance; unverified")
    transmission: NonNegative = Field(default=5000, description="Penalty price of a transmission limit; unverified")
    regulation: NonNegative = Field(
        default=2500, description="Penalty price of regulation; upward, it includes spin's; unverified"
    )
    spin: NonNegative = Field(default=2250, description="Penalty price of spin, including non-spin's; unverified")
    non_spin: NonNegative = Field(default=2000, description="Penalty price of non-spin; unverified")
    flex: NonNegative = Field(default=1500, description="Penalty price of flexible ramp; our choice")
    mileage: NonNegative = Field(default=500, description="Penalty price of mileage; our choice")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.regulation >= self.spin >= self.non_spin:
            raise ValueError("the penalties must not rise from regulation to spin to non_spin")
        return self


class Pricing(Section):
    shortfall: Curve = Field(default=Penalty.of(1000), description="Price of an energy shortfall; unverified")
    surplus: Curve = Field(default=Penalty.of(150), description="Price of an energy surplus; unverified")
    transmission: Curve = Field(default=Penalty.of(1000), description="Price of a relaxed limit; unverified")
    non_spin: Curve = Field(
        default=Penalty.of([(70, 500), (210, 600), (None, 700)]), description="Non-spin scarcity curve; second-hand"
    )
    spin: Curve = Field(default=Penalty.of(100), description="Scarcity price, added to non-spin's; second-hand")
    reg_up: Curve = Field(default=Penalty.of(200), description="Scarcity price, added to spin's; unverified")
    reg_down: Curve = Field(
        default=Penalty.of([(32, 500), (84, 600), (None, 700)]),
        description="Regulation down scarcity curve; unverified",
    )
    flex_up: Curve = Field(default=Penalty.of(247), description="Scarcity price: the real-time FRU cap; unverified")
    flex_down: Curve = Field(default=Penalty.of(155), description="Scarcity price: the real-time FRD cap; unverified")
    mileage: Curve = Field(default=Penalty.of(50), description="Scarcity price: the mileage bid cap; unverified")
    margin_mw: float = Field(
        default=0.1, ge=0.001, le=1e9, description="Further relaxation allowed at the pricing run's price; our choice"
    )


class Mitigation(Section):
    reference_bus: str | None = Field(default=None, description="Reference bus of the shift factors (PTDFs)")
    pivotal_suppliers: int = Field(
        default=3, ge=0, description="Portfolios that the pivotal supplier test removes; unverified"
    )
    default_bid_adder: NonNegative = Field(
        default=0.1, description="Fraction added to `variable_cost` for a default energy bid"
    )
    commitment_cap: NonNegative = Field(
        default=1.25, description="Cap on a commitment cost, as a multiple of its proxy cost; unverified"
    )


class Residual(Section):
    enabled: bool = Field(default=False, description="Run residual unit commitment (RUC) after the market")
    schedule_penalty: NonNegative = Field(
        default=250, description="Penalty per MWh by which RUC reduces a schedule; our choice"
    )


class CaisoSettings(Section):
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


def caiso_settings(source: Case | Settings) -> CaisoSettings:
    """Return the pack's settings."""
    return (source.settings if isinstance(source, Case) else source).of(CaisoSettings)


def setting_keys(section: str, names: str) -> tuple[str, ...]:
    """Return the dotted keys of a section's settings. `names` are separated by spaces."""
    return tuple(f"caiso_dame.{section}.{name}" for name in names.split())
