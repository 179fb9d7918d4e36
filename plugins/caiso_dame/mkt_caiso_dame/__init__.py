"""CAISO's Day-Ahead Market Enhancements (DAME), as rules for mkt. Numbers such as 3.11 are sections of the draft."""

from pathlib import Path

from mkt.plugin import Pack
from mkt_caiso_dame.capacity_limits import CapacityLimits
from mkt_caiso_dame.cascade import Cascade
from mkt_caiso_dame.corrective_capacity import CorrectiveCapacity
from mkt_caiso_dame.daily_energy import DailyEnergy
from mkt_caiso_dame.deliverability import Deliverability
from mkt_caiso_dame.eligibility import BidLimits, Eligibility
from mkt_caiso_dame.flex_below_minimum import FlexBelowMinimum
from mkt_caiso_dame.flex_requirements import FlexRequirements
from mkt_caiso_dame.flexible_ramp import FlexibleRamp
from mkt_caiso_dame.gas_burn import GasBurn
from mkt_caiso_dame.hourly import HourlyBlocks, HourlyCommitment
from mkt_caiso_dame.interties import Interties
from mkt_caiso_dame.losses import FallbackLimits, Losses
from mkt_caiso_dame.mileage import Mileage
from mkt_caiso_dame.minimum_online import MinimumOnline
from mkt_caiso_dame.mitigation import Mitigation
from mkt_caiso_dame.multi_stage import MultiStage
from mkt_caiso_dame.penalties import BalancePenalty, Scarcity, TransmissionPenalty
from mkt_caiso_dame.pricing_run import PricingRun
from mkt_caiso_dame.ramping import SharedRamping
from mkt_caiso_dame.residual_commitment import ResidualCommitment
from mkt_caiso_dame.settings import CaisoSettings
from mkt_caiso_dame.state_of_charge import StateOfCharge
from mkt_caiso_dame.tables import TABLES
from mkt_caiso_dame.ten_minute_capability import TimeDomain

TIME = (HourlyCommitment, HourlyBlocks)
PRODUCTS = (Eligibility, BidLimits, Cascade, Mileage, TimeDomain, FlexibleRamp, FlexBelowMinimum, FlexRequirements)
RESOURCES = (CapacityLimits, SharedRamping, MultiStage, DailyEnergy, StateOfCharge)
NETWORK = (Losses, FallbackLimits, CorrectiveCapacity, Interties, Deliverability, GasBurn, MinimumOnline)
PASSES = (Mitigation, PricingRun, BalancePenalty, TransmissionPenalty, Scarcity, ResidualCommitment)

pack = Pack(
    name="caiso_dame",
    title="CAISO: Day-Ahead Market Enhancements",
    api=1,
    rules=(*TIME, *PRODUCTS, *RESOURCES, *NETWORK, *PASSES),
    settings=CaisoSettings,
    tables=TABLES,
    examples=Path(__file__).parent / "examples",
)

__all__ = ["pack"]
