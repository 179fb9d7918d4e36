"""Everything that a pack may import. The manual's "Writing rules" shows how it is used."""

from mkt.aliases import alias_module
from mkt.case.case import Case
from mkt.case.columns import typed_table
from mkt.case.curves import area_under, clip_curves, curves_through, join_curves, limit_prices, price_at
from mkt.case.dates import parse_moment
from mkt.case.messages import faulty_rows, names_where
from mkt.case.overrides import overriding
from mkt.case.penalty import Penalty, PenaltySetting
from mkt.case.schema import Amount, Limit, Number, Refers, Table
from mkt.case.set_option import parse_assignments
from mkt.case.settings import Section, Settings
from mkt.case.simulation_window import Past, Window
from mkt.case.source import Notes, RawTable, Source
from mkt.checks.audit import Audit
from mkt.errors import InputError, format_names, refuse, suggest
from mkt.formats.atomic_writes import replacing
from mkt.formats.tabular.table_files import first_lines, read_table, write_table
from mkt.formats.tabular.text import read_bytes
from mkt.model.market import Market
from mkt.model.prices import Prices
from mkt.model.solution import Clearing, Solution
from mkt.model.terms import Expression, Quantity
from mkt.model.time import following, lagged_sum, previous, window
from mkt.network.contingencies import Contingencies
from mkt.network.grid import Grid
from mkt.network.losses import PowerFlow
from mkt.packs.hooks import Clear, SelfSchedule, hookimpl
from mkt.packs.rule import Pack, PenaltyRule, Rule
from mkt.settlement.revenue import award_prices

__all__ = [
    "Amount",
    "Audit",
    "Case",
    "Clear",
    "Clearing",
    "Contingencies",
    "Expression",
    "Grid",
    "InputError",
    "Limit",
    "Market",
    "Notes",
    "Number",
    "Pack",
    "Past",
    "Penalty",
    "PenaltyRule",
    "PenaltySetting",
    "PowerFlow",
    "Prices",
    "Quantity",
    "RawTable",
    "Refers",
    "Rule",
    "Section",
    "SelfSchedule",
    "Settings",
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
    "format_names",
    "hookimpl",
    "join_curves",
    "lagged_sum",
    "limit_prices",
    "names_where",
    "overriding",
    "parse_assignments",
    "parse_moment",
    "previous",
    "price_at",
    "read_bytes",
    "read_table",
    "refuse",
    "replacing",
    "suggest",
    "typed_table",
    "window",
    "write_table",
]
alias_module(globals())
