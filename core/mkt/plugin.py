"""Everything that a pack may import. The manual's "Writing rules" shows how it is used."""

from mkt.assignments import parse_assignments
from mkt.audit.audit import Audit
from mkt.case.case import Case
from mkt.case.columns import typed_table
from mkt.case.curves import area_under, clip_curves, curves_through, join_curves, limit_prices, price_at
from mkt.case.editing import overriding
from mkt.case.messages import faulty_rows, named
from mkt.case.moments import parse_moment
from mkt.case.penalty import Penalty, PenaltySetting
from mkt.case.schema import Amount, Limit, Number, Refers, Table
from mkt.case.settings import Section, Settings
from mkt.case.source import Notes, Sheet, Source
from mkt.case.window import Past, Window
from mkt.errors import InputError, refuse, some, suggest
from mkt.formats.saving import replacing
from mkt.formats.table_files import first_lines, read_table, write_table
from mkt.formats.text import read_bytes
from mkt.model.books import award_prices
from mkt.model.market import Market
from mkt.model.solution import Clearing, Prices, Solution
from mkt.model.terms import Expression, Quantity
from mkt.model.time import following, lagged_sum, previous, window
from mkt.network.grid import Grid
from mkt.network.losses import PowerFlow
from mkt.network.outages import Outages
from mkt.packs.hooks import Clear, Respond
from mkt.packs.rule import Pack, PenaltyRule, Rule

__all__ = [
    "Amount",
    "Audit",
    "Case",
    "Clear",
    "Clearing",
    "Expression",
    "Grid",
    "InputError",
    "Limit",
    "Market",
    "Notes",
    "Number",
    "Outages",
    "Pack",
    "Past",
    "Penalty",
    "PenaltyRule",
    "PenaltySetting",
    "PowerFlow",
    "Prices",
    "Quantity",
    "Refers",
    "Respond",
    "Rule",
    "Section",
    "Settings",
    "Sheet",
    "Solution",
    "Source",
    "Table",
    "Window",
    "area_under",
    "award_prices",
    "clip_curves",
    "curves_through",
    "faulty_rows",
    "first_lines",
    "following",
    "join_curves",
    "lagged_sum",
    "limit_prices",
    "named",
    "overriding",
    "parse_assignments",
    "parse_moment",
    "previous",
    "price_at",
    "read_bytes",
    "read_table",
    "refuse",
    "replacing",
    "some",
    "suggest",
    "typed_table",
    "window",
    "write_table",
]
