"""Commit units with Egret's tight formulation. The last line printed is the outcome, as JSON."""

import argparse
import json
import math
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers import pglib_uc_parser
from egret.parsers.rts_gmlc import parser as rts_gmlc_parser
from pyomo.contrib.appsi.solvers import Highs
from pyomo.environ import ConcreteModel, Var

SLACKS = {"LoadShedding", "OverGeneration", "ReserveShortfall", "negLoadGenerateMismatch", "posLoadGenerateMismatch"}


def pglib_model(path: Path) -> ConcreteModel:
    data = pglib_uc_parser.create_ModelData(str(path))
    model = create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")
    # Egret puts a price on missing the balance or the reserve; pglib-uc forbids both.
    for variable in model.component_objects(Var):
        if variable.local_name in SLACKS:
            variable.setub(0)
    return model


def rts_model(source: Path, day: datetime) -> ConcreteModel:
    data = rts_gmlc_parser.create_ModelData(str(source), day, day + timedelta(days=1))
    # With bus angles every line limit is in the model, so one call to the solver is enough.
    return create_tight_unit_commitment_model(data, network_constraints="btheta_power_flow")


def solve(model: ConcreteModel, gap: float, time_limit: float) -> dict[str, Any]:
    solver = Highs()
    solver.highs_options = {"threads": 1, "mip_rel_gap": gap, "time_limit": time_limit, "output_flag": False}
    solver.config.load_solution = False  # Loading raises when time ran out before any schedule.
    results = solver.solve(model)
    reason = results.termination_condition.name
    objective, bound = (
        value if value is not None and math.isfinite(value) else None
        for value in (results.best_feasible_objective, results.best_objective_bound)
    )
    outcome = {"status": "time limit" if reason == "maxTimeLimit" else reason, "objective": objective, "bound": bound}
    if objective is not None:
        results.solution_loader.load_vars()  # Reading the schedule back is part of a user's run.
        if objective and bound is not None:
            outcome["gap"] = (objective - bound) / abs(objective)
    return outcome


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a pglib-uc file or, with --day, an RTS-GMLC folder")
    parser.add_argument("--day", type=datetime.fromisoformat, help="the RTS-GMLC day to clear")
    parser.add_argument("--gap", type=float, required=True)
    parser.add_argument("--time-limit", type=float, required=True, help="seconds in the solver")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    model = rts_model(arguments.case / "SourceData", arguments.day) if arguments.day else pglib_model(arguments.case)
    print(json.dumps(solve(model, arguments.gap, arguments.time_limit)))


if __name__ == "__main__":
    main()
