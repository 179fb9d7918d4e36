"""Everything that a pack may import. `docs/plugins.md` shows how it is used."""

from mkt.audit.audit import Audit
from mkt.case.case import Case
from mkt.case.curves import area_under, clip_curves, price_at
from mkt.case.messages import faulty_rows, named
from mkt.case.penalty import Penalty, PenaltySetting
from mkt.case.schema import Amount, Limit, Number, Refers, Table
from mkt.case.settings import Section, Settings
from mkt.errors import InputError, some
from mkt.model.market import Market
from mkt.model.solution import Prices, Solution
from mkt.model.terms import Expression
from mkt.model.time import following, lagged_sum, previous, window
from mkt.network.grid import Grid
from mkt.network.losses import PowerFlow
from mkt.network.outages import Outages
from mkt.packs.rule import Pack, Rule

__all__ = [
    "Amount",
    "Audit",
    "Case",
    "Expression",
    "Grid",
    "InputError",
    "Limit",
    "Market",
    "Number",
    "Outages",
    "Pack",
    "Penalty",
    "PenaltySetting",
    "PowerFlow",
    "Prices",
    "Refers",
    "Rule",
    "Section",
    "Settings",
    "Solution",
    "Table",
    "area_under",
    "clip_curves",
    "faulty_rows",
    "following",
    "lagged_sum",
    "named",
    "previous",
    "price_at",
    "some",
    "window",
]
