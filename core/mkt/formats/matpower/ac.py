"""What an AC power flow needs of a MATPOWER case, and a DC one does not."""

import numpy as np

from mkt.case.source import Notes
from mkt.errors import format_names
from mkt.formats.matpower.matrix import Floats, Mask, Matrix

PQ = 1
LOWEST_PU, HIGHEST_PU = 0.5, 1.5


def ac_column(matrix: Matrix, column: str, notes: Notes) -> Floats:
    """Return a column with 0 in place of Inf and NaN."""
    usable = np.isfinite(matrix[column])
    if not usable.all():
        rows = format_names(np.flatnonzero(~usable) + 1)
        notes.warn(f"{matrix.origin}, row {rows}: {column} is not a number. AC losses take it as 0.")
    return np.where(usable, matrix[column], 0.0)


def reactive_demand(bus: Matrix, gen: Matrix, gen_rows: np.ndarray, online: Mask, notes: Notes) -> Floats:
    """Return QD, less the output of the generators that hold no voltage."""
    fixed = online & (bus["BUS_TYPE"][gen_rows] == PQ)
    supplied = np.bincount(gen_rows, ac_column(gen, "QG", notes) * fixed, len(bus))
    return ac_column(bus, "QD", notes) - supplied


def held_voltages(bus: Matrix, gen: Matrix, gen_rows: np.ndarray, online: Mask, notes: Notes) -> Floats:
    """Return the voltage that generators hold at each bus. As in `runpf`, the last at a bus decides."""
    holding = online & (bus["BUS_TYPE"][gen_rows] != PQ)
    usable = holding & (gen["VG"] > LOWEST_PU) & (gen["VG"] < HIGHEST_PU)
    if (odd := holding & ~usable).any():
        notes.warn(
            f"{gen.origin}, row {format_names(np.flatnonzero(odd) + 1)}: VG is not between {LOWEST_PU} and {HIGHEST_PU} "
            "per unit, so for AC losses the generator holds no voltage."
        )
    voltages = np.full(len(bus), np.nan)
    for row, voltage in zip(gen_rows[usable].tolist(), gen["VG"][usable].tolist(), strict=True):
        voltages[row] = voltage
    return voltages
