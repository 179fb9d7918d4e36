"""The `[sg_mce]` section of `case.toml`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from mkt.plugin import Case, Penalty, PenaltySetting, Section, Settings

APPENDIX = "Singapore Electricity Market Rules, Appendix 6D"

Price = Annotated[float, Field(ge=-1e9, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]


def _non_decreasing(prices: tuple[float, ...]) -> tuple[float, ...]:
    if any(later < earlier for earlier, later in pairwise(prices)):
        raise ValueError("the penalty must not fall from one tranche to the next")
    return prices


ThreeTranches = Annotated[tuple[NonNegative, NonNegative, NonNegative], AfterValidator(_non_decreasing)]
TwoTranches = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_non_decreasing)]
PointCount = Annotated[int, Field(ge=3, le=201)]


class PriceRange(Section):
    """A section with a price floor and cap."""

    price_min: Price = Field(default=0, description="Price floor; unverified")
    price_max: Price = 0

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.price_min > self.price_max:
            raise ValueError("price_min is above price_max")
        return self


class Energy(PriceRange):
    price_min: Price = Field(default=-4500, description="Price floor; unverified")
    price_max: Price = Field(default=4500, description="Price cap")
    voll: NonNegative = Field(default=5000, description="Value of lost load (VoLL), used only in D.22A.2 and D.24.9")
    load_bid: NonNegative = Field(default=50000, description="The bid price of fixed demand; unverified")


class Penalties(Section):
    deficit: PenaltySetting = Field(default=Penalty.of(5000), description="Deficit generation at a node; unverified")
    excess: PenaltySetting = Field(default=Penalty.of(5000), description="Excess generation at a node; unverified")
    line: PenaltySetting = Field(default=Penalty.of(11000), description="A line's overload; unverified")
    security: PenaltySetting = Field(
        default=Penalty.of(30000), description="A security constraint's violation; unverified"
    )
    facility: PenaltySetting = Field(default=Penalty.of(100000), description="A facility's violations; unverified")


class Lines(Section):
    loss_points: PointCount = Field(default=9, description="NumPoints of a loss curve; our choice")
    loss_tolerance_mw: float = Field(
        default=0.1, ge=1e-4, description="Loss correction stops below this SysError; our choice"
    )
    most_solves: int = Field(
        default=20, ge=1, le=1000, description="Maximum solves of one period in loss correction; our choice"
    )
    rerun: bool = Field(default=False, description="Relax the limits of real lines, as in the re-run of D.16.4")
    additional_points: int = Field(
        default=8, ge=0, le=200, multiple_of=2, description="AdditionalNumPoints in a re-run; our choice"
    )


class Facilities(Section):
    ramping_minutes: NonNegative = Field(
        default=10, description="Minutes from the measurement of `initial_mw` to the first period; unverified"
    )
    combined_ramp_seconds: NonNegative = Field(default=30, description="CombinedRampThreshold; our choice")
    medium_load_share: Share = Field(default=0.75, description="MediumLoad over `standing_max_mw`; unverified")
    high_load_share: Share = Field(default=0.9, description="HighLoad over `standing_max_mw`; unverified")


class Service(PriceRange):
    product: str | None = None
    response_seconds: NonNegative = 0


class ReserveClass(Service):
    risk_factor: NonNegative = 1
    penalties: ThreeTranches = (0, 0, 0)
    first_tranche_share: Share = 0
    frequency_deviation: NonNegative = Field(default=0, description="AcceptableFreqDeviation")
    load_damping: NonNegative = Field(default=0, description="EstLoadDamping")
    turbine_damping: NonNegative = Field(default=0, description="EstGTOutputDamping")
    intertie_contribution: NonNegative = Field(default=1, description="EstIntertieContribution")
    load_share_max: NonNegative | None = Field(
        default=None, description="ILProportionMax; by default there is no limit"
    )


class Primary(ReserveClass):
    product: str | None = Field(default=None, description="The case's product, or `none`; by default `primary`")
    price_max: Price = Field(default=4250, description="Price cap; unverified")
    response_seconds: NonNegative = Field(default=9, description="ReserveResponsePeriod")
    risk_factor: NonNegative = Field(default=1, description="RiskAdjustmentFactor; unverified")
    penalties: ThreeTranches = Field(
        default=(310, 2550, 4500), description="Shortfall penalty by tranche; unverified but the first"
    )
    first_tranche_share: Share = Field(default=0.2, description="ViolationGroupProportion; unverified")


class Contingency(ReserveClass):
    product: str | None = Field(
        default=None, description="The case's product, or `none`; by default `contingency`, or else `spin`"
    )
    price_max: Price = Field(default=3250, description="Price cap; unverified")
    response_seconds: NonNegative = Field(default=600, description="ReserveResponsePeriod")
    risk_factor: NonNegative = Field(default=1.5, description="RiskAdjustmentFactor; unverified")
    penalties: ThreeTranches = Field(
        default=(185, 1950, 3500), description="Shortfall penalty by tranche; unverified but the first"
    )
    first_tranche_share: Share = Field(default=0.3, description="ViolationGroupProportion; unverified")


class Regulation(Service):
    product: str | None = Field(
        default=None, description="The case's product, or `none`; by default `regulation`, or else `reg_up`"
    )
    price_max: Price = Field(default=300, description="Price cap")
    response_seconds: NonNegative = Field(default=60, description="RegulationResponsePeriod")
    penalties: TwoTranches = Field(default=(305, 3000), description="Shortfall penalty by tranche; unverified")
    minimum_mw: NonNegative = Field(default=0, description="MinimumRegulation; our choice")
    start_in_range: bool = Field(
        default=False,
        description="An offer is eligible only if the expected start is within the regulation range; unverified",
    )


class Loads(Section):
    response_max_mw: NonNegative | None = Field(default=None, description="SystemLoadResponseMax; by default no limit")
    provider_share: Share = Field(
        default=1 / 3, description="Share of the consumers' saving that curtailed load is paid; unverified"
    )
    vested_share: Share = Field(default=0, description="Share of the load under vesting contracts; our choice")


class TemporaryCap(Section):
    threshold: Annotated[NonNegative, Field(gt=0)] | None = Field(
        default=None, description="MAPT: the trigger and the level of the cap. Setting it activates the rule"
    )
    window: int = Field(default=48, ge=1, description="Periods in the moving average")
    delay: int = Field(default=1, ge=0, description="Periods from the trigger to the first capped one; unverified")
    least_periods: int = Field(default=48, ge=1, description="Minimum duration of the cap, in periods; unverified")


class Singapore(Section):
    energy: Energy = Energy()
    penalty: Penalties = Penalties()
    lines: Lines = Lines()
    facilities: Facilities = Facilities()
    primary: Primary = Primary()
    contingency: Contingency = Contingency()
    regulation: Regulation = Regulation()
    loads: Loads = Loads()
    temporary_cap: TemporaryCap = TemporaryCap()


def sg_settings(source: Case | Settings) -> Singapore:
    """Return the pack's settings."""
    return (source.settings if isinstance(source, Case) else source).of(Singapore)


def setting_keys(sections: str, names: str) -> tuple[str, ...]:
    """Return dotted keys: ("primary contingency", "product") gives `sg_mce.primary.product` and its counterpart."""
    return tuple(f"sg_mce.{section}.{name}" for section in sections.split() for name in names.split())
