"""The standard market: security-constrained unit commitment (SCUC) and economic dispatch (SCED) with reserves.

These are ordinary rules on the public hooks, and fill the slots that no pack claims. In their formulas r is a resource,
t an interval, b a bus, l a branch and j a reserve product, and (x)+ is max(x, 0). Costs are per hour unless stated.

A `clause` names where the formulation is found, and the rule's docstring says what mkt adds. The equation numbers of
papers are as Egret and UnitCommitment.jl cite them.

- CAISO (2019). Day-Ahead Market Enhancements PendingRows Technical Description (DAME), version 5.0.
- Damci-Kurt, Kucukyavuz, Rajan and Atamturk (2016). A polyhedral study of production ramping.
- Gentile, Morales-Espana and Ramos (2017). A tight MIP formulation of the unit commitment problem with start-up and
  shut-down constraints.
- Guo, Fu, Li and Shahidehpour (2009). Direct calculation of line outage distribution factors.
- Knueven, Ostrowski and Watson (2020). On mixed-integer programming formulations for the unit commitment problem.
- Litvinov, Zheng, Rosenwald and Shamsollahi (2004). Marginal loss modeling in LMP calculation.
- Morales-Espana, Latorre and Ramos (2013). Tight and compact MILP formulation for the thermal unit commitment problem.
- PJM. Manual 11: Energy & Ancillary Services Market Operations.
- Rajan and Takriti (2005). Minimum up/down polytopes of the unit commitment problem with start-up costs.
- Schweppe, Caramanis, Tabors and Bohn (1988). Spot Pricing of Electricity.
- Stott, Jardim and Alsac (2009). DC power flow revisited.
"""

from mkt.plugin import Pack
from mkt.rules.capacity import Capacity
from mkt.rules.contingencies import ContingencyConstraints
from mkt.rules.dc_links import DcLinks
from mkt.rules.energy_limits import EnergyLimits
from mkt.rules.energy_offers import EnergyOffers
from mkt.rules.fast_start_pricing import FastStartPricing
from mkt.rules.interfaces import Interfaces
from mkt.rules.losses import FixedLosses, MarginalLosses
from mkt.rules.network import Network
from mkt.rules.offline_reserve import OfflineReserve
from mkt.rules.penalties import BranchPenalty, ReservePenalty, ShortfallPenalty, SurplusPenalty
from mkt.rules.power_balance import Dispatch, PowerBalance
from mkt.rules.ramping import Ramping
from mkt.rules.reserve_requirements import ReserveRequirements
from mkt.rules.reserves import ReserveDelivery, ReserveOffers
from mkt.rules.startup_costs import StartupCosts
from mkt.rules.storage import Storage
from mkt.rules.unit_commitment import UnitCommitment

RESOURCES = (Dispatch, UnitCommitment, StartupCosts, Capacity, EnergyOffers, Ramping, Storage, EnergyLimits)
TRANSMISSION = (PowerBalance, Network, ContingencyConstraints, Interfaces, DcLinks, FixedLosses, MarginalLosses)
RESERVES = (ReserveOffers, ReserveDelivery, OfflineReserve, ReserveRequirements)
PENALTIES = (ShortfallPenalty, SurplusPenalty, BranchPenalty, ReservePenalty)

STANDARD = Pack(
    name="core",
    title="The standard market",
    api=1,
    rules=(*RESOURCES, *TRANSMISSION, *RESERVES, *PENALTIES, FastStartPricing),
)
