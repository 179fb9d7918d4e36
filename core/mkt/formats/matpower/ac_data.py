"""The data of a MATPOWER case that only the AC power flow needs."""

import numpy as np

from mkt.case.source import Notes
from mkt.errors import format_names
from mkt.formats.matpower.matrix import Floats, Mask, Matrix

PQ = 1
MIN_VOLTAGE_PU, MAX_VOLTAGE_PU = 0.5, 1.5


def ac_column(matrix: Matrix, column: str, notes: Notes) -> Floats:
    """Return a column with 0 in place of Inf and NaN."""
    usable = np.isfinite(matrix[column])
    if not usable.all():
        rows = format_names(np.flatnonzero(~usable) + 1)
        notes.warn(f"{matrix.origin}, row {rows}: {column} is not a number. AC losses take it as 0.")
    return np.where(usable, matrix[column], 0.0)


def reactive_demand(bus: Matrix, gen: Matrix, gen_rows: np.ndarray, online: Mask, notes: Notes) -> Floats:
    """Return each bus's reactive demand: QD, minus the QG of generators at PQ buses."""
    fixed = online & (bus["BUS_TYPE"][gen_rows] == PQ)
    supplied = np.bincount(gen_rows, ac_column(gen, "QG", notes) * fixed, len(bus))
    return ac_column(bus, "QD", notes) - supplied


def voltage_setpoints(bus: Matrix, gen: Matrix, gen_rows: np.ndarray, online: Mask, notes: Notes) -> Floats:
    """Return the voltage set point of each PV bus. As in `runpf`, the last generator at a bus sets it."""
    regulating = online & (bus["BUS_TYPE"][gen_rows] != PQ)
    usable = regulating & (gen["VG"] > MIN_VOLTAGE_PU) & (gen["VG"] < MAX_VOLTAGE_PU)
    if (out_of_range := regulating & ~usable).any():
        notes.warn(
            f"{gen.origin}, row {format_names(np.flatnonzero(out_of_range) + 1)}: VG is not between {MIN_VOLTAGE_PU} "
            f"and {MAX_VOLTAGE_PU} per unit, so for AC losses the generator holds no voltage."
        )
    voltages = np.full(len(bus), np.nan)
    for row, voltage in zip(gen_rows[usable].tolist(), gen["VG"][usable].tolist(), strict=True):
        voltages[row] = voltage
    return voltages
