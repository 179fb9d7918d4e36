"""Hydroelectric cascades in the day-ahead lost cost EOP (2.4.23 and 2.4.24)."""

from collections.abc import Iterator

import numpy as np

from mkt.plugin import Audit, Case, Market
from mkt_ieso_eop.calculation import DAM_LC, MODEL, Calculation, ConstraintRule
from mkt_ieso_eop.constraint_algebra import Constraint
from mkt_ieso_eop.fleet import ENERGY
from mkt_ieso_eop.hydro_links import Link, check_hydro_input, mark_cascades, needs_row, record_infeasible_hours
from mkt_ieso_eop.hydro_override import eop_is_schedule
from mkt_ieso_eop.settings import APPENDIX, setting_keys
from mkt_ieso_eop.subproblem import Stage
from mkt_ieso_eop.tables import limit_columns


class LinkedHydro(ConstraintRule):
    """Downstream energy is the MWh ratio times upstream energy a time lag earlier, unless 2.4.24 fixes the EOP."""

    id = "ieso_eop.linked_hydro"
    clause = f"{APPENDIX}, 2.4.23 and 2.4.24"
    formula = (
        r"\sum_{b \in down} E_{b,h+Lag} = Ratio \sum_{b \in up} E_{bh},\ \text{or under 2.4.24 } E_{bh} = ASDG_{bh}"
    )
    reads = (
        *(f"ieso_{name}" for name in ("forebays", "links", "forbidden_regions", "start_levels")),
        *("resources.forebay", "resources.max_starts", *limit_columns("must_run_mw min_hourly_mw")),
    )
    settings = setting_keys("violations conversion_10 conversion_30")

    def mkt_prepare(self, case: Case) -> None:
        check_hydro_input(case)

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        """No constraint is on a single resource. Mark the cascades, and those that 2.4.24 takes out of the model."""
        if calculation.name == DAM_LC and Link.all_of(calculation.case):
            mark_cascades(calculation)
            calculation.overridden = eop_is_schedule(calculation)
        return iter(())

    def mkt_constraints(self, market: Market) -> None:
        stage: Stage = market["stage"]
        if ENERGY not in stage.products or not stage.calculation.linked.any():
            return
        energy = market["operating_point"][ENERGY]
        for link in Link.all_of(market.case):
            upstream = energy.sel(resource=link.upstream).sum("resource")
            downstream = energy.sel(resource=link.downstream).sum("resource")
            market.add_constraints(
                f"2.4.23 {link.name}", downstream == link.ratio * link.lagged(upstream), where=needs_row(stage, link)
            )
            record_infeasible_hours(stage, link)

    def mkt_checks(self, audit: Audit) -> None:
        super().mkt_checks(audit)
        audit.last(lambda: _audit_links(audit))


def _audit_links(audit: Audit) -> None:
    for calculation, points in audit.named[MODEL].items():
        energy = calculation.fleet.to_xarray(np.where(calculation.overridden, np.nan, points[ENERGY]))
        for link in Link.all_of(audit.case) if calculation.linked.any() else ():
            downstream, required = link.sides(energy)
            audit.at_most("eop", f"the mismatch of {link.name} (2.4.23)", abs(downstream - required), 0.0)
