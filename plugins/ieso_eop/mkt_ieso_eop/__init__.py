"""Ontario's economic operating points for mkt."""

from mkt.plugin import Pack
from mkt_ieso_eop.hydro import LinkedHydro
from mkt_ieso_eop.laminations import Laminations
from mkt_ieso_eop.limits import (
    Capacity,
    Connection,
    FirmLoad,
    MinimumLoading,
    Regulation,
    Reliability,
    ReserveRamp,
    Seal,
)
from mkt_ieso_eop.participant import EXAMPLES, operating_points
from mkt_ieso_eop.payments import MakeWhole
from mkt_ieso_eop.points import OperatingPoints
from mkt_ieso_eop.pseudo_units import PseudoUnits
from mkt_ieso_eop.ramping import RampChain
from mkt_ieso_eop.settings import Ontario
from mkt_ieso_eop.tables import TABLES

LIMITS = (Capacity, MinimumLoading, Regulation, Seal, FirmLoad, Reliability, Connection, ReserveRamp)

pack = Pack(
    name="ieso_eop",
    title="Ontario: economic operating points",
    api=1,
    rules=(OperatingPoints, Laminations, *LIMITS, PseudoUnits, LinkedHydro, RampChain, MakeWhole),
    settings=Ontario,
    tables=TABLES,
    examples=EXAMPLES,
)

__all__ = ["operating_points", "pack"]
