"""Singapore's market clearing engine (MCE): co-optimised economic dispatch of energy, reserve and regulation."""

from pathlib import Path

from mkt.plugin import Pack
from mkt_sg_mce.counterfactual import Counterfactual
from mkt_sg_mce.downloads import read_downloads
from mkt_sg_mce.energy_violations import EnergyViolations
from mkt_sg_mce.generation import DispatchPeriods, MinimumStableLoad, SelfCommitment
from mkt_sg_mce.load_response import LoadResponse
from mkt_sg_mce.loss_correction import LossCorrection
from mkt_sg_mce.losses import Losses
from mkt_sg_mce.market_prices import MarketPrices
from mkt_sg_mce.multi_unit import MultiUnitFacilities
from mkt_sg_mce.network import Network
from mkt_sg_mce.offer_stack import read_offer_stack
from mkt_sg_mce.price_limits import PriceLimits
from mkt_sg_mce.ramping import CombinedRamping, Ramping
from mkt_sg_mce.regulation_balance import RegulationBalance
from mkt_sg_mce.regulation_range import RegulationRange
from mkt_sg_mce.reserve_balance import ReserveBalance
from mkt_sg_mce.reserve_envelopes import ReserveEnvelopes
from mkt_sg_mce.restricted_bids import RestrictedBids
from mkt_sg_mce.risk import Risk
from mkt_sg_mce.settings import Singapore
from mkt_sg_mce.tables import TABLES
from mkt_sg_mce.temporary_cap import TemporaryCap
from mkt_sg_mce.tie_breaking import TieBreaking
from mkt_sg_mce.violation_groups import FacilityViolations, LineViolations, SecurityViolations

ENERGY = (DispatchPeriods, SelfCommitment, MinimumStableLoad, RestrictedBids, Ramping, TieBreaking)
NETWORK = (Network, Losses, LossCorrection, MultiUnitFacilities)
SERVICES = (Risk, ReserveBalance, ReserveEnvelopes, LoadResponse, RegulationRange, RegulationBalance, CombinedRamping)
VIOLATIONS = (EnergyViolations, FacilityViolations, LineViolations, SecurityViolations)
PRICES = (PriceLimits, MarketPrices, Counterfactual, TemporaryCap)

pack = Pack(
    name="sg_mce",
    title="Singapore: the market clearing engine",
    api=1,
    rules=(*ENERGY, *NETWORK, *SERVICES, *VIOLATIONS, *PRICES),
    settings=Singapore,
    tables=TABLES,
    readers=(read_offer_stack,),
    examples=Path(__file__).parent / "examples",
)

__all__ = ["pack", "read_downloads"]
