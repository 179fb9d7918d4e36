"""The `[sg_mce]` section of `case.toml`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from mkt.plugin import Case, Penalty, PenaltySetting, Section, Settings

APPENDIX = "Singapore Electricity Market Rules, Appendix 6D"

Price = Annotated[float, Field(ge=-1e9, le=1e9)]
Size = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]


def _rising(prices: tuple[float, ...]) -> tuple[float, ...]:
    if any(later < earlier for earlier, later in pairwise(prices)):
        raise ValueError("the penalty must not fall from one tranche to the next")
    return prices


ThreeTranches = Annotated[tuple[Size, Size, Size], AfterValidator(_rising)]
TwoTranches = Annotated[tuple[Size, Size], AfterValidator(_rising)]
Points = Annotated[int, Field(ge=3, le=201)]


class Limited(Section):
    """A section with limits on a price."""

    price_min: Price = Field(default=0, description="Lower price limit; unverified")
    price_max: Price = 0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.price_min > self.price_max:
            raise ValueError("price_min is above price_max")
        return self


class Energy(Limited):
    price_min: Price = Field(default=-4500, description="Lower price limit; unverified")
    price_max: Price = Field(default=4500, description="Upper price limit")
    voll: Size = Field(default=5000, description="Value of lost load, for D.22A.2 and D.24.9 alone")
    load_bid: Size = Field(default=50000, description="What fixed demand bids; unverified")


class Violations(Section):
    deficit: PenaltySetting = Field(default=Penalty.of(5000), description="Deficit generation at a node; unverified")
    excess: PenaltySetting = Field(default=Penalty.of(5000), description="Excess generation at a node; unverified")
    line: PenaltySetting = Field(default=Penalty.of(11000), description="A line's violations; unverified")
    security: PenaltySetting = Field(default=Penalty.of(30000), description="A security constraint's; unverified")
    facility: PenaltySetting = Field(default=Penalty.of(100000), description="A facility's violations; unverified")


class Lines(Section):
    loss_points: Points = Field(default=9, description="NumPoints of a loss curve; our choice")
    loss_tolerance_mw: float = Field(default=0.1, ge=1e-4, description="The SysError that is accepted; our choice")
    most_solves: int = Field(default=20, ge=1, le=1000, description="Of one period, to correct losses; our choice")
    rerun: bool = Field(default=False, description="Relax the real lines, as in D.16.4")
    additional_points: int = Field(
        default=8, ge=0, le=200, multiple_of=2, description="AdditionalNumPoints in a re-run; our choice"
    )


class Facilities(Section):
    ramping_minutes: Size = Field(default=10, description="From the measured start to the period; unverified")
    combined_ramp_seconds: Size = Field(default=30, description="CombinedRampThreshold; our choice")
    medium_load_share: Share = Field(default=0.75, description="MediumLoad over `standing_max_mw`; unverified")
    high_load_share: Share = Field(default=0.9, description="HighLoad over `standing_max_mw`; unverified")


class Service(Limited):
    product: str | None = None
    response_seconds: Size = 0


class ReserveClass(Service):
    risk_factor: Size = 1
    penalties: ThreeTranches = (0, 0, 0)
    first_tranche_share: Share = 0
    frequency_deviation: Size = Field(default=0, description="AcceptableFreqDeviation")
    load_damping: Size = Field(default=0, description="EstLoadDamping")
    turbine_damping: Size = Field(default=0, description="EstGTOutputDamping")
    intertie_contribution: Size = Field(default=1, description="EstIntertieContribution")
    load_share_max: Size | None = Field(default=None, description="ILProportionMax; by default there is no limit")


class Primary(ReserveClass):
    product: str | None = Field(default=None, description="The case's product, or `none`; by default `primary`")
    price_max: Price = Field(default=4250, description="Upper price limit; unverified")
    response_seconds: Size = Field(default=9, description="ReserveResponsePeriod")
    risk_factor: Size = Field(default=1, description="RiskAdjustmentFactor; unverified")
    penalties: ThreeTranches = Field(default=(310, 2550, 4500), description="By tranche; unverified but the first")
    first_tranche_share: Share = Field(default=0.2, description="ViolationGroupProportion; unverified")


class Contingency(ReserveClass):
    product: str | None = Field(
        default=None, description="The case's product, or `none`; by default `contingency`, or else `spin`"
    )
    price_max: Price = Field(default=3250, description="Upper price limit; unverified")
    response_seconds: Size = Field(default=600, description="ReserveResponsePeriod")
    risk_factor: Size = Field(default=1.5, description="RiskAdjustmentFactor; unverified")
    penalties: ThreeTranches = Field(default=(185, 1950, 3500), description="By tranche; unverified but the first")
    first_tranche_share: Share = Field(default=0.3, description="ViolationGroupProportion; unverified")


class Regulation(Service):
    product: str | None = Field(
        default=None, description="The case's product, or `none`; by default `regulation`, or else `reg_up`"
    )
    price_max: Price = Field(default=300, description="Upper price limit")
    response_seconds: Size = Field(default=60, description="RegulationResponsePeriod")
    penalties: TwoTranches = Field(default=(305, 3000), description="By tranche; unverified")
    minimum_mw: Size = Field(default=0, description="MinimumRegulation; our choice")
    start_in_range: bool = Field(
        default=False, description="An offer counts only if the unit starts the period within its range; unverified"
    )


class Loads(Section):
    response_max_mw: Size | None = Field(default=None, description="SystemLoadResponseMax; by default no limit")
    provider_share: Share = Field(default=1 / 3, description="Of consumers' saving, paid for curtailment; unverified")
    vested_share: Share = Field(default=0, description="Of the load, under vesting contracts; our choice")


class TemporaryCap(Section):
    threshold: Annotated[Size, Field(gt=0)] | None = Field(
        default=None, description="MAPT, which is the cap too. Giving it switches the rule on"
    )
    window: int = Field(default=48, ge=1, description="Periods in the moving average")
    delay: int = Field(default=1, ge=0, description="Periods from the trigger to the first capped one; unverified")
    least_periods: int = Field(default=48, ge=1, description="How long the cap lasts at least; unverified")


class Singapore(Section):
    energy: Energy = Energy()
    penalty: Violations = Violations()
    lines: Lines = Lines()
    facilities: Facilities = Facilities()
    primary: Primary = Primary()
    contingency: Contingency = Contingency()
    regulation: Regulation = Regulation()
    loads: Loads = Loads()
    temporary_cap: TemporaryCap = TemporaryCap()


def sg(source: Case | Settings) -> Singapore:
    """Return the pack's settings."""
    return (source.settings if isinstance(source, Case) else source).of(Singapore)


def keys(sections: str, names: str) -> tuple[str, ...]:
    """Return the dotted keys of some settings in each of some sections. Both are lists with spaces between."""
    return tuple(f"sg_mce.{section}.{name}" for section in sections.split() for name in names.split())
