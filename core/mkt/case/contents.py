"""The part of a case that depends only on its tables, not on the active rules."""

from functools import cached_property

import xarray as xr

from mkt.case.arrays import TableArrays
from mkt.case.fleet import Fleet
from mkt.case.products import product_attributes
from mkt.case.settings import Time
from mkt.case.source import Notes, Source
from mkt.case.tables import ENERGY
from mkt.case.validation import Schemas, validate


class CaseContents(TableArrays):
    """Validated tables and the arrays derived from them.

    With `one_model`, a case too large to clear as one model is rejected before any array is allocated.
    """

    def __init__(self, source: Source, schemas: Schemas, time: Time, *, one_model: bool) -> None:
        self.notes = Notes()
        super().__init__(validate(source, schemas, time, self.notes, one_model=one_model), schemas)

    def offers(self, product: str = ENERGY) -> xr.Dataset:
        return self.offer_curves(product, self.fleet.offer_floor if product == ENERGY else None)

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self)

    @cached_property
    def products(self) -> xr.Dataset:
        return product_attributes(self)
