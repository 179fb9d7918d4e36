"""The MILP solvers that linopy can call, and each solver's names for the MIP gap, time limit and thread count."""

from dataclasses import dataclass, field
from typing import Any

import linopy

from mkt.errors import InputError, suggest


@dataclass(frozen=True)
class SolverOptionNames:
    install: str
    gap: str
    seconds: str
    threads: str | None = None
    quiet: dict[str, Any] = field(default_factory=dict)


SOLVERS = {
    "scip": SolverOptionNames("pip install pyscipopt", "limits/gap", "limits/time", quiet={"display/verblevel": 0}),
    "gurobi": SolverOptionNames("pip install gurobipy", "MIPGap", "TimeLimit", "Threads", {"OutputFlag": 0}),
    "cplex": SolverOptionNames("pip install cplex", "mip.tolerances.mipgap", "timelimit", "threads"),
    "xpress": SolverOptionNames("pip install xpress", "MIPRELSTOP", "TIMELIMIT", "THREADS"),
    "copt": SolverOptionNames("pip install coptpy", "RelGap", "TimeLimit", "Threads"),
    "mosek": SolverOptionNames(
        "pip install mosek", "MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_MIO_MAX_TIME", "MSK_IPAR_NUM_THREADS"
    ),
    "cbc": SolverOptionNames("conda install -c conda-forge coin-or-cbc", "ratioGap", "seconds", "threads"),
}


def check_solver(name: str) -> None:
    """Refuse a solver that is unknown or not installed."""
    if name not in SOLVERS:
        raise InputError(f"There is no solver '{name}'. {suggest(name, ['highs', *SOLVERS])}")
    if name not in linopy.available_solvers:
        raise InputError(f"The solver {name} is not installed. Run `{SOLVERS[name].install}`, or leave out --solver.")
