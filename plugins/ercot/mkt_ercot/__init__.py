"""ERCOT's market rules for mkt."""

from pathlib import Path

from mkt.plugin import Pack
from mkt_ercot.day_ahead import BalancePenalty, NetworkPenalties
from mkt_ercot.disclosure import read as read_disclosure
from mkt_ercot.dispatch_limits import DispatchLimits
from mkt_ercot.mitigation import TwoStepMitigation
from mkt_ercot.obligations import Obligations
from mkt_ercot.offers import OfferLimits, ProxyCurves
from mkt_ercot.power_balance import PowerBalancePenalty, PriceCaps
from mkt_ercot.real_time import RealTimeDispatch
from mkt_ercot.services import SelfArranged, ServiceDemandCurves, ServicePenalties
from mkt_ercot.settings import Ercot
from mkt_ercot.settlement_points import SettlementPoints
from mkt_ercot.tables import TABLES
from mkt_ercot.transmission import ShiftFactorCutoff, TransmissionCaps

BOTH = (OfferLimits, ServiceDemandCurves, SettlementPoints)
REAL_TIME = (RealTimeDispatch, DispatchLimits, ProxyCurves, TwoStepMitigation)
CAPS = (PowerBalancePenalty, PriceCaps, ShiftFactorCutoff, TransmissionCaps)
DAY_AHEAD = (BalancePenalty, NetworkPenalties, SelfArranged, ServicePenalties, Obligations)

pack = Pack(
    name="ercot",
    title="ERCOT (Texas): real-time dispatch and the day-ahead market",
    api=1,
    rules=(*BOTH, *REAL_TIME, *CAPS, *DAY_AHEAD),
    settings=Ercot,
    tables=TABLES,
    readers=(read_disclosure,),
    examples=Path(__file__).parent / "examples",
)

__all__ = ["pack"]
