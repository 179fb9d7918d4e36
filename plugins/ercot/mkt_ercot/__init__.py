"""ERCOT's market rules for mkt."""

from mkt.plugin import Pack
from mkt_ercot.power_balance import PowerBalancePenalty
from mkt_ercot.settings import Ercot
from mkt_ercot.transmission import TransmissionCaps

pack = Pack(
    name="ercot",
    title="ERCOT (Texas): caps on shadow prices",
    api=1,
    rules=(PowerBalancePenalty, TransmissionCaps),
    settings=Ercot,
)

__all__ = ["pack"]
