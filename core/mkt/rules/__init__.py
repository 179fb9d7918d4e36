"""The standard market: ordinary rules on the public hooks, which fill the slots that no pack claims."""

from mkt.plugin import Pack
from mkt.rules.balance import Balance, Dispatch
from mkt.rules.capacity import Capacity
from mkt.rules.commitment import Commitment, StartupCosts
from mkt.rules.network import Network
from mkt.rules.offers import EnergyOffers
from mkt.rules.penalties import BranchPenalty, ReservePenalty, ShortfallPenalty, SurplusPenalty
from mkt.rules.ramping import Ramping
from mkt.rules.reserves import Requirements, ReserveDelivery, ReserveOffers

STANDARD = Pack(
    name="core",
    title="The standard market",
    api=1,
    rules=(
        Dispatch,
        Commitment,
        StartupCosts,
        Capacity,
        EnergyOffers,
        Ramping,
        Balance,
        Network,
        ReserveOffers,
        ReserveDelivery,
        Requirements,
        ShortfallPenalty,
        SurplusPenalty,
        BranchPenalty,
        ReservePenalty,
    ),
)
