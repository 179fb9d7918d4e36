"""Read a MATPOWER case (format version 2) as the DC optimal power flow (DC OPF) that `rundcopf` solves."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import ENERGY
from mkt.errors import InputError, format_names
from mkt.formats.matpower.ac_data import ac_column, reactive_demand, voltage_setpoints
from mkt.formats.matpower.costs import Block, read_costs
from mkt.formats.matpower.matrix import Floats, Mask, Matrix
from mkt.formats.matpower.mfile import Struct, parse_struct

BASE_MVA = 100.0
REFERENCE, ISOLATED = 3, 4
# MATPOWER drops the limit of a branch rated this high.
UNLIMITED_MW = 1e10
# The DC OPF uses only RATE_A. RATE_C is read as the emergency rating, and applies if the user turns that setting on.
SETTINGS = {"time.intervals": 1, "network.emergency_limits": False} | {
    f"penalty.{name}": "hard" for name in ("shortfall", "surplus", "branch", "reserve")
}

REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
# Labels and the results of an earlier solve.
IGNORED_FIELDS = ("version", "areas", "gentype", "genfuel", "name", "f", "et", "success", "iterations", "dclinecost")
ALWAYS_APPLIED = {"A": "constraints", "N": "costs", "H": "costs", "Cw": "costs", "userfcn": "callbacks"}
TOGGLES = {"dcline": "dcline", "reserves": "reserves", "if": "iflims", "softlims": "softlims"}

_SIGNATURE = re.compile(r"\.(?:bus|gen|baseMVA)\s*=|function\s*\[\s*baseMVA\b")


def recognises(text: str) -> bool:
    """Tell whether a text looks like a MATPOWER case."""
    return _SIGNATURE.search(text) is not None


def read(text: str, path: Path) -> Source:
    """Convert a case to a single-interval economic dispatch with hard limits and no unit commitment."""
    notes = Notes()
    struct = parse_struct(text, path.name)
    _check_version(struct, notes)
    _check_fields(struct, notes)
    bus, gen, branch, gencost = (Matrix.of(struct, field) for field in ("bus", "gen", "branch", "gencost"))
    _check_buses(bus)
    connected = bus["BUS_TYPE"] != ISOLATED
    if not connected.all():
        notes.warn(
            f"{bus.origin}: bus {format_names(_names(bus['BUS_I'][~connected]))} is isolated (type 4). "
            "As in MATPOWER, its demand, generators and branches are left out."
        )
    ends = [_bus_rows(branch, column, bus) for column in ("F_BUS", "T_BUS")]
    in_service = (branch["BR_STATUS"] != 0) & connected[ends[0]] & connected[ends[1]]
    _check_reference_buses(bus, ends[0][in_service], ends[1][in_service])
    gen_rows = _bus_rows(gen, "GEN_BUS", bus)
    online = (gen["GEN_STATUS"] > 0) & connected[gen_rows]
    # At 1 per unit, a shunt's conductance draws GS MW.
    demand = (bus["PD"] + bus["GS"]) * connected
    names = _names(bus["BUS_I"])
    mvar = reactive_demand(bus, gen, gen_rows, online, notes) * connected
    buses = {
        "bus": names,
        "zone": _names(bus["BUS_AREA"]),
        "kv": _positive_or_nan(bus["BASE_KV"]),
        "voltage_pu": voltage_setpoints(bus, gen, gen_rows, online, notes),
        "shunt_mvar": ac_column(bus, "BS", notes) * connected,
    }
    raw_tables = {
        "buses": bus.raw_table(buses),
        "demand": bus.raw_table({"bus": names, "mw": demand, "mvar": mvar}, (demand != 0) | (mvar != 0)),
        "branches": _branches(branch, in_service, _base_mva(struct), notes),
        **_generators(gen, gencost, online, demand, notes),
    }
    return Source(path.stem, raw_tables, dict(SETTINGS), "MATPOWER", tuple(notes.assumptions), tuple(notes.warnings))


def _check_version(struct: Struct, notes: Notes) -> None:
    version = struct.fields.get("version")
    if version is None:
        notes.assume(f"{struct.origin('version')} = '2'")
    elif version.strip("' ") not in ("2", "2.0"):
        raise InputError(
            f"{struct.origin('version')} is {version}, and mkt reads case format version 2. "
            "Load the case in MATPOWER and write it out with savecase."
        )


def _check_fields(struct: Struct, notes: Notes) -> None:
    if missing := [field for field in REQUIRED if field not in struct.fields]:
        raise InputError(*(f"{struct.origin(field)} is missing, and prices need it. Add it." for field in missing))
    for field in dict.fromkeys(field.partition(".")[0] for field in struct.fields if struct.holds(field)):
        origin = struct.origin(field)
        if field in ALWAYS_APPLIED:
            raise InputError(
                f"{origin}: MATPOWER would apply these user {ALWAYS_APPLIED[field]}, and mkt cannot. "
                "Delete the field to clear the case without them."
            )
        if field in TOGGLES:
            if field != "dcline" or _has_dc_line(struct):
                notes.warn(f"{origin} is left out, as in MATPOWER unless toggle_{TOGGLES[field]} is on.")
        elif field not in REQUIRED + IGNORED_FIELDS and not field.endswith("_name"):
            notes.warn(f"{origin} is no part of MATPOWER's DC optimal power flow, and is left out.")


def _has_dc_line(struct: Struct) -> bool:
    status = struct.matrix("dcline")[:, 2:3] if "dcline" in struct.fields else np.ones(1)
    return bool(status.any())


def _base_mva(struct: Struct) -> float:
    base = struct.matrix("baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{struct.origin('baseMVA')} must be one number above 0, such as 100.")
    return float(base.item())


def _names(numbers: Floats) -> list[str]:
    return [f"{number:.15g}" for number in numbers.tolist()]


def _positive_or_nan(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _check_buses(bus: Matrix) -> None:
    numbers = bus["BUS_I"]
    if not len(bus):
        raise InputError(f"{bus.origin} is empty. Give at least one bus.")
    bus.refuse(numbers % 1 != 0, "BUS_I", "{} is no bus number. Give a whole number.")
    bus.refuse(pd.Index(numbers).duplicated(), "BUS_I", "an earlier row is bus {} too. Renumber one.")
    bus.refuse(~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE", "{} is no bus type. Give 1, 2, 3 or 4.")


def _bus_rows(matrix: Matrix, column: str, bus: Matrix) -> np.ndarray:
    rows = pd.Index(bus["BUS_I"]).get_indexer(pd.Index(matrix[column]))
    matrix.refuse(rows < 0, column, "there is no bus {}. Correct the number, or add the bus.")
    return rows


def _check_reference_buses(bus: Matrix, from_rows: np.ndarray, to_rows: np.ndarray) -> None:
    """MATPOWER fixes the angle of every reference bus, so two in one island force a flow between them."""
    reference = bus["BUS_TYPE"] == REFERENCE
    if reference.sum() > 1:
        from scipy.sparse import coo_array, csgraph

        links = coo_array((np.ones(len(from_rows)), (from_rows, to_rows)), shape=(len(bus), len(bus)))
        _, island = csgraph.connected_components(links.tocsr(), directed=False)
        second = reference & pd.Index(np.where(reference, island, -1)).duplicated()
        advice = "its island has a reference bus already, and mkt cannot fix two angles. Make this one type 2."
        bus.refuse(second, "BUS_TYPE", advice)


def _branches(branch: Matrix, in_service: Mask, base_mva: float, notes: Notes) -> RawTable:
    branch.refuse(branch["F_BUS"] == branch["T_BUS"], "T_BUS", "both ends are at bus {}. Correct one of them.")
    branch.refuse(branch["RATE_A"] < 0, "RATE_A", "{} is below 0. Give the limit in MW, or 0 for none.")
    branch.refuse(branch["TAP"] < 0, "TAP", "{} is below 0. Give the turns ratio, or 0 for a line.")
    angmin, angmax = _angle_limits(branch, in_service, notes)
    columns = {
        "branch": [f"b{row + 1}" for row in range(len(branch))],
        "from_bus": _names(branch["F_BUS"]),
        "to_bus": _names(branch["T_BUS"]),
        "reactance": branch["BR_X"] * (BASE_MVA / base_mva),
        "resistance": branch["BR_R"] * (BASE_MVA / base_mva),
        "charging": ac_column(branch, "BR_B", notes) * (base_mva / BASE_MVA),
        "limit_mw": np.where(branch["RATE_A"] < UNLIMITED_MW, _positive_or_nan(branch["RATE_A"]), np.nan),
        "emergency_limit_mw": _positive_or_nan(branch["RATE_C"]),
        "tap": np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        "shift_deg": branch["SHIFT"],
        "min_angle_deg": angmin,
        "max_angle_deg": angmax,
        "in_service": in_service,
    }
    return branch.raw_table(columns)


def _angle_limits(branch: Matrix, in_service: Mask, notes: Notes) -> tuple[Floats, Floats]:
    """Return angle-difference limits as in `makeAang`: two zeros or 360 degrees mean none; a single zero is a limit."""
    angmin, angmax = branch["ANGMIN"], branch["ANGMAX"]
    limited = in_service & ((angmin != 0) | (angmax != 0)) & ((angmin > -360) | (angmax < 360))
    branch.refuse(limited & (angmin > angmax), "ANGMAX", "{} is below ANGMIN. Swap them.")
    if (one_way := limited & ((angmin == 0) | (angmax == 0))).any():
        notes.warn(
            f"{branch.origin}, row {format_names(np.flatnonzero(one_way) + 1)}: one angle limit is 0. It is enforced, "
            "as in current MATPOWER; PYPOWER takes it for none. For no limit, give -360 or 360."
        )
    return np.where(limited & (angmin >= -360), angmin, np.nan), np.where(limited & (angmax <= 360), angmax, np.nan)


def _generators(gen: Matrix, gencost: Matrix, online: Mask, demand: Floats, notes: Notes) -> dict[str, RawTable]:
    pmin, pmax = _output_range(gen, online, demand, notes)
    costs = read_costs(gencost, online, pmin, pmax, notes)
    rows = range(1, len(gen) + 1)
    resources = {
        "resource": [f"g{row}" for row in rows],
        "bus": _names(gen["GEN_BUS"]),
        "kind": "generator",
        "min_mw": pmin,
        "max_mw": pmax,
        "must_run": True,
        "min_load_cost": [costs[row].min_load_cost if row in costs else np.nan for row in rows],
    }
    owners = [row for row, cost in costs.items() for _ in cost.blocks]
    blocks = [block for cost in costs.values() for block in cost.blocks]
    offers = pd.DataFrame(blocks, index=owners, columns=list(Block._fields), dtype=float)
    offers = offers.assign(resource=[f"g{row}" for row in owners], product=ENERGY)
    if offers["start_price"].isna().all():
        del offers["start_price"]
    return {"resources": gen.raw_table(resources), "offers": RawTable(gencost.origin, offers)}


def _output_range(gen: Matrix, online: Mask, demand: Floats, notes: Notes) -> tuple[Floats, Floats]:
    pmin, pmax = (np.where(online, gen[column], 0.0) for column in ("PMIN", "PMAX"))
    gen.refuse(pmin == np.inf, "PMIN", "{} cannot be reached. Give a number.")
    gen.refuse((pmax < pmin) | (pmax == -np.inf), "PMAX", "{} is below PMIN. Correct one of them.")
    unbounded = np.isinf(pmin) | np.isinf(pmax)
    if not unbounded.any():
        return pmin, pmax
    # No generator can inject or withdraw more than all others together, unless another is unbounded the opposite way.
    sizes = np.abs(np.concatenate([demand, pmin, pmax]))
    big_m = 10.0 ** np.ceil(np.log10(2 * sizes[np.isfinite(sizes)].sum() + 1))
    rows = format_names(np.flatnonzero(unbounded) + 1)
    text = f"{gen.origin}, row {rows}: an infinite PMIN or PMAX is taken as {big_m:g} MW"
    if unbounded.sum() > 1 and np.isinf(pmin).any() and np.isinf(pmax).any():
        notes.warn(f"{text}. If a schedule reaches that, give a real limit.")
    else:
        notes.assume(f"{text}, which no schedule can reach")
    return np.maximum(pmin, -big_m), np.minimum(pmax, big_m)
