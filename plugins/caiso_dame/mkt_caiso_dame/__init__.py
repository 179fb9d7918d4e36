"""California's day-ahead market rules for mkt."""

from pathlib import Path

from mkt.plugin import Pack
from mkt_caiso_dame.cascade import Cascade, Mileage
from mkt_caiso_dame.corrective import CorrectiveCapacity
from mkt_caiso_dame.deliverability import Deliverability
from mkt_caiso_dame.eligibility import BidLimits, Eligibility
from mkt_caiso_dame.flex import FlexBelowMinimum, FlexibleRamp
from mkt_caiso_dame.hours import DailyEnergy, HourlyBlocks, HourlyCommitment
from mkt_caiso_dame.interties import Interties
from mkt_caiso_dame.limits import CapacityLimits
from mkt_caiso_dame.losses import FallbackLimits, Losses
from mkt_caiso_dame.mitigation import Mitigation
from mkt_caiso_dame.multi_stage import MultiStage
from mkt_caiso_dame.penalties import BalancePenalty, Scarcity, TransmissionPenalty
from mkt_caiso_dame.pricing_run import PricingRun
from mkt_caiso_dame.ramping import SharedRamping
from mkt_caiso_dame.reserves import StateOfCharge, TimeDomain
from mkt_caiso_dame.residual import ResidualCommitment
from mkt_caiso_dame.settings import California
from mkt_caiso_dame.side_limits import GasBurn, MinimumOnline
from mkt_caiso_dame.tables import TABLES
from mkt_caiso_dame.uncertainty import FlexRequirements

TIME = (HourlyCommitment, HourlyBlocks)
PRODUCTS = (Eligibility, BidLimits, Cascade, Mileage, TimeDomain, FlexibleRamp, FlexBelowMinimum, FlexRequirements)
RESOURCES = (CapacityLimits, SharedRamping, MultiStage, DailyEnergy, StateOfCharge)
NETWORK = (Losses, FallbackLimits, CorrectiveCapacity, Interties, Deliverability, GasBurn, MinimumOnline)
PASSES = (Mitigation, PricingRun, BalancePenalty, TransmissionPenalty, Scarcity, ResidualCommitment)

pack = Pack(
    name="caiso_dame",
    title="California: the enhanced day-ahead market",
    api=1,
    rules=(*TIME, *PRODUCTS, *RESOURCES, *NETWORK, *PASSES),
    settings=California,
    tables=TABLES,
    examples=Path(__file__).parent / "examples",
)

__all__ = ["pack"]
