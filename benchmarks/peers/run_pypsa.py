"""Solve a MATPOWER case's DC optimal power flow with PyPSA. The last line printed is the outcome, as JSON."""

import argparse
import json
from collections import Counter
from pathlib import Path

import networkx as nx
import pandas as pd
import pypsa
from matpowercaseframes import CaseFrames

POLYNOMIAL = 2


def bus_names(numbers: pd.Series) -> pd.Series:
    return numbers.astype(int).astype(str)


def in_service(table: pd.DataFrame, prefix: str, status: pd.Series) -> pd.DataFrame:
    """Keep the rows in service, named by their place in the file."""
    named = table.set_axis([f"{prefix}{row}" for row in range(1, len(table) + 1)])
    return named[status.to_numpy() > 0]


def add_buses(network: pypsa.Network, case: CaseFrames) -> None:
    buses = case.bus.set_axis(bus_names(case.bus.BUS_I).tolist())
    network.add("Carrier", "AC")
    network.add("Bus", buses.index)
    # At 1 per unit of voltage, a shunt conductance is a load.
    network.add("Load", buses.index, bus=buses.index, p_set=buses.PD + buses.GS)


def add_generators(network: pypsa.Network, case: CaseFrames) -> float:
    """Add the generators and return their fixed cost, for which PyPSA has no attribute."""
    units = in_service(case.gen, "g", case.gen.GEN_STATUS)
    costs = in_service(case.gencost, "g", case.gen.GEN_STATUS)
    if not (costs.MODEL.eq(POLYNOMIAL) & costs.NCOST.eq(3)).all():
        raise SystemExit("Only quadratic polynomial costs are supported.")
    size = units[["PMIN", "PMAX"]].abs().max(axis="columns").clip(lower=1.0)
    network.add(
        "Generator",
        units.index,
        bus=bus_names(units.GEN_BUS),
        p_nom=size,
        p_min_pu=units.PMIN / size,
        p_max_pu=units.PMAX / size,
        marginal_cost=costs.C1,
        marginal_cost_quadratic=costs.C2,
    )
    return float(costs.C0.sum())


def add_branches(network: pypsa.Network, case: CaseFrames) -> None:
    rows = in_service(case.branch, "b", case.branch.BR_STATUS)
    if rows.RATE_A.le(0).any():
        raise SystemExit("Every branch needs a rating.")
    # A DC flow sees a tap only as a factor on the reactance, so only phase shifters need be transformers.
    reactance = rows.BR_X * rows.TAP.replace(0, 1) / float(case.baseMVA)
    table = pd.DataFrame(
        {"bus0": bus_names(rows.F_BUS), "bus1": bus_names(rows.T_BUS), "s_nom": rows.RATE_A, "x": reactance}
    )
    lines = table[rows.SHIFT == 0]
    network.add("Line", lines.index, **lines)
    # PyPSA states a transformer's reactance on its own rating.
    shifters = table.assign(x=reactance * rows.RATE_A, phase_shift=rows.SHIFT)[rows.SHIFT != 0]
    if len(shifters):
        network.add("Transformer", shifters.index, **shifters)


def allow_shedding(network: pypsa.Network, price: float) -> None:
    loads = network.loads.query("p_set > 0").add_prefix("shed_", axis="index")
    network.add("Generator", loads.index, bus=loads.bus, p_nom=loads.p_set, marginal_cost=price)


def read_network(path: Path) -> tuple[pypsa.Network, float]:
    """Return the network and its fixed cost. PyPSA's own importer loses costs and statuses."""
    case, network = CaseFrames(str(path)), pypsa.Network()
    add_buses(network, case)
    add_branches(network, case)
    return network, add_generators(network, case)


def outages(network: pypsa.Network) -> pd.MultiIndex:
    """List each branch whose loss leaves the grid whole."""
    branches = network.passive_branches()
    corridors = [tuple(sorted(ends)) for ends in branches[["bus0", "bus1"]].to_numpy()]
    circuits = Counter(corridors)
    bridges = {tuple(sorted(ends)) for ends in nx.bridges(nx.Graph(corridors))}
    return branches.index[[circuits[corridor] > 1 or corridor not in bridges for corridor in corridors]]


def optimise(network: pypsa.Network, time_limit: float, *, secure: bool) -> str:
    """Solve, and return the solver's reason for stopping."""
    options = {
        "solver_name": "highs",
        "solver_options": {"threads": 1, "time_limit": time_limit, "output_flag": False},
        "io_api": "direct",  # Spares PyPSA the round trip through an LP file.
    }
    model = {"include_objective_constant": False}
    if secure:
        solve = network.optimize.optimize_security_constrained
        return str(solve(branch_outages=outages(network), model_kwargs=model, **options)[1])
    return str(network.optimize(**model, **options)[1])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--contingencies", action="store_true", help="withstand the loss of any one branch")
    parser.add_argument("--shortfall", type=float, help="allow shedding at this price per MWh")
    parser.add_argument("--time-limit", type=float, required=True, help="seconds in the solver")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    network, fixed_cost = read_network(arguments.case)
    if arguments.shortfall is not None:
        allow_shedding(network, arguments.shortfall)
    status = optimise(network, arguments.time_limit, secure=arguments.contingencies)
    outcome: dict[str, str | float] = {"status": status.replace("_", " ")}
    if status == "optimal":  # An unfinished linear program proves nothing.
        objective = network.objective + fixed_cost
        outcome |= {"objective": objective, "bound": objective, "gap": 0.0}
    print(json.dumps(outcome))


if __name__ == "__main__":
    main()
