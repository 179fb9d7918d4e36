"""Every component attribute of PyPSA 1.4, classified as read, refused or ignored.

A file stores only the attributes that differ from their defaults, so the defaults are listed here too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, nan

Default = float | str


@dataclass(frozen=True)
class Attributes:
    """The attributes of one kind of component."""

    noun: str
    read: Mapping[str, Default]
    refused: Mapping[str, Default] = field(default_factory=dict)
    """Attributes that affect the dispatch and that mkt does not model. Each must be at its default."""
    ignored: str = ""
    """Labels, results, and attributes that matter only to capacity expansion or to a refused attribute."""


def _investment(size: str) -> str:
    sizes = " ".join(f"{size}_{end}" for end in ("mod", "min", "max", "set", "opt"))
    return f"{sizes} capital_cost overnight_cost discount_rate fom_cost build_year lifetime capital_cost_piecewise_opt "


_RESULTS = "p q mu_upper mu_lower marginal_cost_piecewise_opt "
_COMMITMENT_RESULTS = (
    "status start_up shut_down maintenance maintenance_start mu_p_set mu_ramp_limit_up mu_ramp_limit_down "
    "maintenance_duration maintenance_pu maintenance_events n_mod "
)
_RAMPS = dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), nan)
_COMMITMENT = dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"), 0) | {
    "up_time_before": 1,
    "down_time_before": 0,
}
_ONE_PORT: dict[str, Default] = {"bus": "", "carrier": "", "active": 1, "q_set": 0}
_RANGE = {"p_nom": 0, "p_min_pu": 0, "p_max_pu": 1, "p_set": nan}
_COSTS = {"marginal_cost": 0, "marginal_cost_quadratic": 0}
_PASSIVE: dict[str, Default] = {"bus0": "", "bus1": "", "type": "", "active": 1, "x": 0, "r": 0, "b": 0, "g": 0}
_PASSIVE |= {"s_nom": 0, "s_max_pu": 1, "num_parallel": 1, "v_ang_min": -inf, "v_ang_max": inf}
_PASSIVE_IGNORED = (
    _investment("s_nom") + _RESULTS + "sub_network p0 q0 p1 q1 x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff loss "
)

COMPONENTS = {
    "buses": Attributes(
        "Bus",
        {"v_nom": 1, "carrier": "AC", "v_mag_pu_set": 1},
        ignored="type x y unit location v_mag_pu_min v_mag_pu_max control generator sub_network p q v_mag_pu v_ang "
        "marginal_price",
    ),
    "loads": Attributes("Load", {**_ONE_PORT, "p_set": 0, "sign": -1}, ignored="type p q"),
    "shunt_impedances": Attributes(
        "ShuntImpedance", {"bus": "", "g": 0, "b": 0, "active": 1}, ignored="sign p q g_pu b_pu v_nom"
    ),
    "generators": Attributes(
        "Generator",
        {**_ONE_PORT, **_COSTS, **_COMMITMENT, **_RAMPS, "control": "PQ", "sign": 1, "efficiency": 1, "committable": 0}
        | {**_RANGE, "p_nom_mod": 0, "p_init": nan, "e_sum_min": -inf, "e_sum_max": inf},
        {"p_nom_extendable": 0, "maintainable": 0},
        _investment("p_nom") + _RESULTS + _COMMITMENT_RESULTS + "type weight",
    ),
    "storage_units": Attributes(
        "StorageUnit",
        {**_ONE_PORT, **_COSTS, "p_nom": 0, "p_min_pu": -1, "p_max_pu": 1, "max_hours": 1, "spill_cost": 0}
        | {"efficiency_store": 1, "efficiency_dispatch": 1, "standing_loss": 0, "inflow": 0}
        | {"state_of_charge_initial": 0, "state_of_charge_set": nan, "cyclic_state_of_charge": 0},
        {"p_nom_extendable": 0, "sign": 1, "marginal_cost_storage": 0}
        | {"p_set": nan, "p_dispatch_set": nan, "p_store_set": nan},
        _investment("p_nom") + _RESULTS + "type control state_of_charge_initial_per_period p_dispatch p_store spill "
        "cyclic_state_of_charge_per_period state_of_charge mu_state_of_charge_set mu_energy_balance",
    ),
    "stores": Attributes(
        "Store",
        {**_ONE_PORT, **_COSTS, "e_nom": 0, "e_min_pu": 0, "e_max_pu": 1, "e_initial": 0, "e_cyclic": 0}
        | {"e_set": nan, "standing_loss": 0},
        {"e_nom_extendable": 0, "sign": 1, "marginal_cost_storage": 0, "p_set": nan},
        _investment("e_nom") + _RESULTS + "type e_initial_per_period e_cyclic_per_period e mu_energy_balance",
    ),
    "lines": Attributes(
        "Line",
        {**_PASSIVE, "length": 0, "carrier": ""},
        {"s_nom_extendable": 0},
        _PASSIVE_IGNORED + "terrain_factor v_nom",
    ),
    "transformers": Attributes(
        "Transformer",
        {**_PASSIVE, "tap_ratio": 1, "tap_side": 0, "tap_position": 0}
        | {"phase_shift": 0, "phase_shift_min": 0, "phase_shift_max": 0},
        {"s_nom_extendable": 0},
        _PASSIVE_IGNORED + "model phase_shift_opt",
    ),
    "links": Attributes(
        "Link",
        {"bus0": "", "bus1": "", "carrier": "", "active": 1, "efficiency": 1, "marginal_cost": 0, **_RANGE},
        {"p_nom_extendable": 0, "committable": 0, "maintainable": 0, "delay": 0, "marginal_cost_quadratic": 0} | _RAMPS,
        _investment("p_nom")
        + _RESULTS
        + _COMMITMENT_RESULTS
        + " ".join(_COMMITMENT)
        + " type length terrain_factor p_init cyclic_delay p0 p1",
    ),
    "processes": Attributes("Process", {"active": 1}),
    "global_constraints": Attributes(
        "GlobalConstraint",
        {"type": "primary_energy", "carrier_attribute": "co2_emissions", "sense": "==", "constant": 0},
        ignored="investment_period bus mu",
    ),
    "line_types": Attributes(
        "LineType",
        {"f_nom": 50, "r_per_length": 0, "x_per_length": 0, "c_per_length": 0},
        ignored="i_nom mounting cross_section references",
    ),
    "transformer_types": Attributes(
        "TransformerType",
        dict.fromkeys(("s_nom", "vsc", "vscr", "phase_shift", "tap_side", "tap_neutral", "tap_step"), 0),
        ignored="f_nom v_nom_0 v_nom_1 pfe i0 tap_min tap_max references",
    ),
    "carriers": Attributes("Carrier", {}),
}
# No attribute of these affects the dispatch, except a carrier attribute that a global constraint names.
DESCRIPTIVE = ("carriers", "shapes", "sub_networks", "snapshots", "investment_periods")
