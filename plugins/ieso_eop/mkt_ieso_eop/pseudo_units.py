# ruff: noqa: SIM300 (E, R and X are decision variables, not constants, and must stand on the left)
"""Pseudo-units: one combustion turbine (CT) and its share of a steam turbine (ST), offered as one resource.

Output fills three regions in order: minimum loading point (MLP), dispatchable (DR) and duct firing (DF).
"""

from collections.abc import Iterator

import numpy as np

from mkt.plugin import Case, faulty_rows, refuse
from mkt_ieso_eop.calculation import RT_LOC, Calculation, ConstraintRule
from mkt_ieso_eop.constraint_algebra import Constraint, E, total
from mkt_ieso_eop.fleet import ENERGY, IesoFleet
from mkt_ieso_eop.prices_and_schedules import ByProduct
from mkt_ieso_eop.resource_limits import scheduled_below_mlp
from mkt_ieso_eop.settings import APPENDIX, setting_keys
from mkt_ieso_eop.tables import limit_columns, refuse_limits_unless


class PseudoUnits(ConstraintRule):
    """Energy and reserve fit in a pseudo-unit's regions, and are shared between its two turbines."""

    id = "ieso_eop.pseudo_units"
    clause = (
        f"{APPENDIX}, 2.4.20 to 2.4.22, 2.6.3, 2.6.4, 3.4.17 to 3.4.19, 3.5.3, 3.5.4, 4.4.26 to 4.4.28, 4.5.3 and 4.5.4"
    )
    formula = (
        r"E_{DR} \le MaxDR,\ E_{DF} \le MaxDF,\ R \le MaxDR + MaxDF,\ "
        r"E + R_{10S} + R_{10N} \le MLP + QDR \text{ if flagged},\ CT = s_{MLP} E_{MLP} + s_{DR} E_{DR}"
    )
    needs = (*ConstraintRule.needs, "ieso_eop.minimum_loading")
    reads = ("ieso_pseudo_units", *limit_columns("max_dr_mw max_df_mw"))
    settings = setting_keys("duct_firing_limit lost_cost_room")

    def mkt_prepare(self, case: Case) -> None:
        fleet = IesoFleet.of(case)
        others = ~case.table("ieso_pseudo_units")["resource"].isin(case.labels("resource")[fleet.generator.to_numpy()])
        advice = "'{resource}' is not a generator, so it cannot be a pseudo-unit (2.2.29). Delete the row."
        refuse(faulty_rows(case, "ieso_pseudo_units", others, "resource", advice))
        refuse_limits_unless(case, "max_dr_mw max_df_mw", fleet.pseudo_unit, "a pseudo-unit")

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        fleet, pseudo_unit = calculation.fleet, calculation.fleet.pseudo_unit
        if not pseudo_unit.any():
            return
        # The energy curve omits the derated part of DR, so E_DR <= MaxDR and E_DF <= MaxDF are one bound on E.
        max_energy = fleet.mlp + fleet.usable_dr + fleet.max_df.clip(max=fleet.duct_mw)
        yield Constraint("2.4.20 3.4.17 4.4.26", E <= max_energy, where=pseudo_unit)
        # E_DR + E_DF, which only section 4 counts against reserve.
        above_mlp = (E - fleet.mlp) * (1.0 * (~scheduled_below_mlp(calculation) & (calculation.name == RT_LOC)))
        for R in calculation.each_or_total(calculation.inputs.classes):
            yield Constraint("2.4.21 3.4.18 4.4.27", above_mlp + R <= fleet.max_dr + fleet.max_df, where=pseudo_unit)
        yield Constraint(
            "2.4.22 3.4.19 4.4.28",
            E + total(["10S", "10N"]) <= fleet.mlp + fleet.dispatchable_mw,
            where=calculation.case.array("ieso_pseudo_units", "duct_ten_minute") == 0,
            reserve_only=calculation.settings.duct_firing_limit == "reserve_only",
        )


def combustion_turbine_eops(calculation: Calculation, points: ByProduct) -> ByProduct:
    """Return the combustion turbine's MW of each product. The steam turbine has the rest."""
    fleet, to_numpy = calculation.fleet, calculation.fleet.to_numpy
    share_mlp, share_dr = (to_numpy(fleet.case.array("ieso_pseudo_units", f"ct_share_{at}")) for at in ("mlp", "dr"))
    # 2.6.3, 3.5.3, 4.5.3
    mlp_energy = np.minimum(points[ENERGY], to_numpy(fleet.mlp))
    dr_energy = np.minimum(points[ENERGY] - mlp_energy, to_numpy(fleet.usable_dr))
    ct = {ENERGY: mlp_energy * share_mlp + dr_energy * share_dr}
    # 2.6.4, 3.5.4, 4.5.4: 10S, 10N and 30R fill the dispatchable region in that order.
    less_energy = calculation.name == RT_LOC or calculation.settings.lost_cost_room == "less_energy"
    room_dr = to_numpy(fleet.dispatchable_mw) - (dr_energy if less_energy else 0)
    for product in calculation.inputs.classes:
        dr_reserve = np.minimum(room_dr, points[product])
        ct[product], room_dr = dr_reserve * share_dr, room_dr - dr_reserve
    return ct
