"""Pseudo-units: the limits of their regions, and their shares for the combustion and the steam turbine."""

from collections.abc import Iterator

import numpy as np

from mkt.plugin import Case, faulty_rows, refuse
from mkt_ieso_eop.calculation import RT_LOC, Calculation, Limit, LimitRule
from mkt_ieso_eop.fleet import ENERGY, Fleet
from mkt_ieso_eop.given import ByProduct
from mkt_ieso_eop.limits import below_minimum, columns, only_for
from mkt_ieso_eop.settings import APPENDIX, keys


class PseudoUnits(LimitRule):
    """Energy and reserve fit in a pseudo-unit's regions, and are shared between its two turbines."""

    id = "ieso_eop.pseudo_units"
    clause = (
        f"{APPENDIX}, 2.4.20 to 2.4.22, 2.6.3, 2.6.4, 3.4.17 to 3.4.19, 3.5.3, 3.5.4, 4.4.26 to 4.4.28, 4.5.3 and 4.5.4"
    )
    formula = r"E_{DR} \le MaxDR,\ E_{DF} \le MaxDF,\ R \le MaxDR + MaxDF,\ CT = s_{MLP} E_{MLP} + s_{DR} E_{DR}"
    needs = (*LimitRule.needs, "ieso_eop.minimum_loading")
    reads = ("ieso_pseudo_units", *columns("max_dr_mw max_df_mw"))
    settings = keys("duct_firing_limit lost_cost_room")

    def mkt_prepare(self, case: Case) -> None:
        fleet = Fleet.of(case)
        others = ~case.table("ieso_pseudo_units")["resource"].isin(case.labels("resource")[fleet.generator.to_numpy()])
        advice = "'{resource}' is no generator, so it cannot be a pseudo-unit (2.2.29). Delete the row."
        refuse(faulty_rows(case, "ieso_pseudo_units", others, "resource", advice))
        only_for(case, "max_dr_mw max_df_mw", fleet.pseudo, "a pseudo-unit")

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        fleet, pseudo = calculation.fleet, calculation.fleet.pseudo
        if not pseudo.any():
            return
        most = fleet.minimum + fleet.usable_dr + fleet.max_df.clip(max=fleet.duct_mw)
        yield from calculation.at_most("2.4.20 3.4.17 4.4.26", {ENERGY: 1.0}, most, pseudo)
        # Only the energy above the minimum loading point shares the two regions, and only in section 4.
        shares = 1.0 * (~below_minimum(calculation) & (calculation.name == RT_LOC))
        room = fleet.max_dr + fleet.max_df + shares * fleet.minimum
        for reserve in calculation.sums(calculation.given.classes):
            yield from calculation.at_most("2.4.21 3.4.18 4.4.27", reserve | {ENERGY: shares}, room, pseudo)
        yield from calculation.at_most(
            "2.4.22 3.4.19 4.4.28",
            dict.fromkeys((ENERGY, "10S", "10N"), 1.0),
            fleet.minimum + fleet.dispatchable_mw,
            calculation.case.array("ieso_pseudo_units", "duct_ten_minute") == 0,
            spares=calculation.settings.duct_firing_limit == "reserve_only",
        )


def combustion_turbines(calculation: Calculation, points: ByProduct) -> ByProduct:
    """Return the combustion turbine's MW of each product. The steam turbine has the rest."""
    fleet, cells = calculation.fleet, calculation.fleet.cells
    of_minimum, of_range = (cells(fleet.case.array("ieso_pseudo_units", f"ct_share_{name}")) for name in ("mlp", "dr"))
    at_minimum = np.minimum(points[ENERGY], cells(fleet.minimum))
    in_range = np.minimum(points[ENERGY] - at_minimum, cells(fleet.usable_dr))
    found = {ENERGY: at_minimum * of_minimum + in_range * of_range}
    shared = calculation.name == RT_LOC or calculation.settings.lost_cost_room == "less_energy"
    room = cells(fleet.dispatchable_mw) - (in_range if shared else 0)
    for product in calculation.given.classes:
        placed = np.minimum(room, points[product])
        found[product], room = placed * of_range, room - placed
    return found
