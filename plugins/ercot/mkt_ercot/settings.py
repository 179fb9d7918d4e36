"""The `[ercot]` section of `case.toml`."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mkt.plugin import Case, Section, Settings
from mkt_ercot.versions import VERSIONS, Version

METHODOLOGY = "ERCOT Methodology for Setting Maximum Shadow Prices for Network and Power Balance Constraints"
PROTOCOLS = "ERCOT Nodal Protocols"
OFFER_FLOOR = -250.0
OFFER_CAP_SETTINGS = ("ercot.version", "ercot.offer_cap", "ercot.high_offer_cap", "ercot.low_offer_cap")

# Table 2-1: up to kV, and the penalty in the base case.
DAM_BANDS = (
    (10, 350e3),
    (20, 450e3),
    (30, 550e3),
    (50, 650e3),
    (100, 750e3),
    (120, 850e3),
    (150, 950e3),
    (1e9, 1050e3),
)


class ErcotSettings(Section):
    version: str = Field(default="2022", description="`2021`, `2022`, `rtc` or `2025`")
    market: Literal["sced", "dam"] = Field(
        default="sced", description="Real-time economic dispatch (`sced`), or the day-ahead market (`dam`)"
    )
    offer_cap: Literal["high", "low"] = Field(default="high", description="Which system-wide offer cap is in force")
    high_offer_cap: float = Field(
        default=5000, gt=0, le=1e9, description="High system-wide offer cap (HCAP); 9,000 in version `2021`"
    )
    low_offer_cap: float = Field(default=2000, gt=0, le=1e9, description="Low system-wide offer cap (LCAP)")
    real_time_offer_cap: float = Field(
        default=2000, gt=0, le=1e9, description="Real-time offer cap (RTSWCAP), in versions `rtc` and `2025`"
    )
    default_kv: float = Field(default=345, gt=0, description="The voltage of a branch whose buses give none")
    shift_factor_cutoff: float = Field(
        default=1e-4, ge=0, le=0.1, description="Smaller shift factors (PTDFs) are set to 0"
    )
    reliability_floor: float = Field(
        default=250, description="Offer floor of a unit committed for reliability (RUC); in `2021` 1,500, unverified"
    )
    non_spin_is_held: bool = Field(
        default=False,
        description="Whether a non-spin responsibility lowers the high ancillary service limit (HASL); unverified",
    )
    regulation_ramp_share: float = Field(
        default=0,
        ge=0,
        le=1,
        description="Share of regulation, per 5 minutes, that is subtracted from the ramp rate; unverified",
    )
    mitigation_margin: float = Field(
        default=0.01,
        ge=0,
        le=0.01,
        description="Share of the mitigated offer cap added to the reference LMP; unverified",
    )
    most_planned_intervals: int = Field(
        default=96, ge=1, description="A longer real-time horizon is committed by the hour, not by the interval"
    )
    dam_balance_penalty: float = Field(
        default=5e6, gt=0, le=1e9, description="Day-ahead penalty for over- and under-generation"
    )
    dam_base_case_penalties: tuple[tuple[float, float], ...] = Field(
        default=DAM_BANDS,
        min_length=1,
        description="Day-ahead base-case overload penalties: [up to kV, penalty] for each band, rising",
    )
    dam_contingency_discount: float = Field(
        default=50e3, ge=0, description="Day-ahead: how far a post-contingency penalty is below the base-case one"
    )
    dam_non_thermal_penalty: float = Field(
        default=1e6, gt=0, le=1e9, description="Day-ahead penalty for an interface (generic constraint)"
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_version(cls, given: Any) -> Any:
        version = VERSIONS.get(str(given.get("version", "2022")).lower()) if isinstance(given, dict) else None
        defaults = {name: getattr(version, name) for name in ("high_offer_cap", "reliability_floor") if version}
        return defaults | given if defaults else given

    @field_validator("version", mode="before")
    @classmethod
    def _known_version(cls, value: Any) -> str:
        if str(value).lower() not in VERSIONS:
            raise ValueError(f"the versions of the caps in sections 3.5 and 4 are {', '.join(VERSIONS)}")
        return str(value).lower()

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low_offer_cap > self.high_offer_cap:
            raise ValueError("ercot.low_offer_cap must not be above ercot.high_offer_cap")
        ends, penalties = zip(*self.dam_base_case_penalties, strict=True)
        if list(ends) != sorted(set(ends)) or min(penalties) <= self.dam_contingency_discount:
            raise ValueError(
                "ercot.dam_base_case_penalties must rise in kV, and exceed the contingency discount (Table 2-1)"
            )
        return self

    @property
    def version_data(self) -> Version:
        """The parameters of the chosen version."""
        return VERSIONS[self.version]

    @property
    def swcap(self) -> float:
        """The system-wide offer cap in force, HCAP or LCAP. It is also the value of lost load (VOLL)."""
        return self.high_offer_cap if self.offer_cap == "high" else self.low_offer_cap

    @property
    def market_offer_cap(self) -> float:
        """The offer cap of this market: RTSWCAP in a co-optimised SCED, and otherwise SWCAP."""
        co_optimised_sced = self.market == "sced" and self.version_data.co_optimised
        return min(self.real_time_offer_cap, self.swcap) if co_optimised_sced else self.swcap


def ercot_settings(source: Case | Settings) -> ErcotSettings:
    """Return the pack's settings."""
    return (source.settings if isinstance(source, Case) else source).of(ErcotSettings)
