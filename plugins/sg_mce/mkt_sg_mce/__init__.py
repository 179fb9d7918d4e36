"""Singapore's market rules for mkt."""

from pathlib import Path

from mkt.plugin import Pack
from mkt_sg_mce.settings import Singapore
from mkt_sg_mce.tables import TABLES

pack = Pack(
    name="sg_mce",
    title="Singapore: the market clearing engine",
    api=1,
    rules=(),
    settings=Singapore,
    tables=TABLES,
    examples=Path(__file__).parent / "examples",
)

__all__ = ["pack"]
