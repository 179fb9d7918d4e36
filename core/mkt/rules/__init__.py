"""The standard market: ordinary rules on the public hooks, which fill the slots that no pack claims."""

from mkt.plugin import Pack
from mkt.rules.balance import Balance, Dispatch
from mkt.rules.capacity import Capacity
from mkt.rules.commitment import Commitment
from mkt.rules.energy_limits import EnergyLimits
from mkt.rules.fast_start import FastStart
from mkt.rules.interfaces import Interfaces
from mkt.rules.links import DcLinks
from mkt.rules.losses import FixedLosses, MarginalLosses
from mkt.rules.network import Network
from mkt.rules.offers import EnergyOffers
from mkt.rules.offline_reserve import OfflineReserve
from mkt.rules.penalties import BranchPenalty, ReservePenalty, ShortfallPenalty, SurplusPenalty
from mkt.rules.ramping import Ramping
from mkt.rules.requirements import Requirements
from mkt.rules.reserves import ReserveDelivery, ReserveOffers
from mkt.rules.security import SecurityConstraints
from mkt.rules.startup_costs import StartupCosts
from mkt.rules.storage import Storage

FLEET = (Dispatch, Commitment, StartupCosts, Capacity, EnergyOffers, Ramping, Storage, EnergyLimits)
GRID = (Balance, Network, SecurityConstraints, Interfaces, DcLinks, FixedLosses, MarginalLosses)
PRODUCTS = (ReserveOffers, ReserveDelivery, OfflineReserve, Requirements)
PENALTIES = (ShortfallPenalty, SurplusPenalty, BranchPenalty, ReservePenalty)

STANDARD = Pack(
    name="core", title="The standard market", api=1, rules=(*FLEET, *GRID, *PRODUCTS, *PENALTIES, FastStart)
)
