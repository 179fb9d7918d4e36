"""ERCOT's real-time security-constrained economic dispatch (SCED) and day-ahead market (DAM), as rules for mkt."""

from pathlib import Path

from mkt.plugin import Pack
from mkt_ercot.ancillary_services import AncillaryServicePenalties, SelfArranged
from mkt_ercot.dam_penalties import BalancePenalty, NetworkPenalties
from mkt_ercot.demand_curves import AncillaryServiceDemandCurves
from mkt_ercot.disclosure import read as read_disclosure
from mkt_ercot.dispatch_limits import DispatchLimits
from mkt_ercot.mitigation import TwoStepMitigation
from mkt_ercot.offer_limits import OfferLimits
from mkt_ercot.power_balance import PowerBalancePenalty, PriceCaps
from mkt_ercot.proxy_curves import ProxyCurves
from mkt_ercot.ptp_obligations import PtpObligations
from mkt_ercot.sced import Sced
from mkt_ercot.settings import ErcotSettings
from mkt_ercot.settlement_points import SettlementPoints
from mkt_ercot.shadow_price_caps import ShiftFactorCutoff, TransmissionCaps
from mkt_ercot.tables import TABLES

BOTH_MARKETS = (OfferLimits, AncillaryServiceDemandCurves, SettlementPoints)
SCED = (Sced, DispatchLimits, ProxyCurves, TwoStepMitigation)
SCED_CAPS = (PowerBalancePenalty, PriceCaps, ShiftFactorCutoff, TransmissionCaps)
DAM = (BalancePenalty, NetworkPenalties, SelfArranged, AncillaryServicePenalties, PtpObligations)

pack = Pack(
    name="ercot",
    title="ERCOT (Texas): real-time SCED and the day-ahead market",
    api=1,
    rules=(*BOTH_MARKETS, *SCED, *SCED_CAPS, *DAM),
    settings=ErcotSettings,
    tables=TABLES,
    readers=(read_disclosure,),
    examples=Path(__file__).parent / "examples",
)

__all__ = ["pack"]
