"""The `[ercot]` section of `case.toml`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mkt.plugin import Section

METHODOLOGY = "ERCOT Methodology for Setting Maximum Shadow Prices for Network and Power Balance Constraints"


class Ercot(Section):
    offer_cap: Literal["high", "low"] = Field("high", description="Which system-wide offer cap is in force")
    high_offer_cap: float = Field(5000, gt=0, le=1e9, description="HCAP, per MWh")
    low_offer_cap: float = Field(2000, gt=0, le=1e9, description="LCAP, per MWh")
    default_kv: float = Field(default=345, gt=0, description="The voltage of a branch whose buses give none")

    @model_validator(mode="after")
    def _caps_in_order(self) -> Self:
        if self.low_offer_cap > self.high_offer_cap:
            raise ValueError("ercot.low_offer_cap must not be above ercot.high_offer_cap")
        return self

    @property
    def cap_in_force(self) -> float:
        """SWCAP."""
        return self.high_offer_cap if self.offer_cap == "high" else self.low_offer_cap
