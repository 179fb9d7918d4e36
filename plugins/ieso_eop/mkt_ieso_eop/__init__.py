"""The IESO's economic operating points (EOPs), the reference schedules of its make-whole payments."""

from mkt.plugin import Pack
from mkt_ieso_eop.eop import OperatingPoints
from mkt_ieso_eop.hydro import LinkedHydro
from mkt_ieso_eop.laminations import Laminations
from mkt_ieso_eop.make_whole import MakeWhole
from mkt_ieso_eop.participant import EXAMPLES, operating_points
from mkt_ieso_eop.pseudo_units import PseudoUnits
from mkt_ieso_eop.ramping import EnergyRamping
from mkt_ieso_eop.resource_limits import (
    Capacity,
    Connection,
    FirmLoad,
    MinimumLoading,
    Regulation,
    Reliability,
    ReserveRamp,
    Seal,
)
from mkt_ieso_eop.settings import IesoSettings
from mkt_ieso_eop.tables import TABLES

LIMITS = (Capacity, MinimumLoading, Regulation, Seal, FirmLoad, Reliability, Connection, ReserveRamp)

pack = Pack(
    name="ieso_eop",
    title="IESO (Ontario): economic operating points",
    api=1,
    rules=(OperatingPoints, Laminations, *LIMITS, PseudoUnits, LinkedHydro, EnergyRamping, MakeWhole),
    settings=IesoSettings,
    tables=TABLES,
    examples=EXAMPLES,
)

__all__ = ["operating_points", "pack"]
