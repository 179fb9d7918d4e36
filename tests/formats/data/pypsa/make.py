"""Save small invented networks, and PyPSA's own answers to them. It needs PyPSA 1.4.

With no argument it makes the files beside it. With FOLDER COUNT it makes that many random networks there instead.
"""

import json
import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa


def network(count, hours=1.0):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-07 06:00", periods=count, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings = n.snapshot_weightings * float(hours)
    return n


def grid():
    """Two voltages in one mesh, and a DC triangle behind links."""
    n = network(3, 0.5)
    n.add("Bus", ["a", "b", "c"], v_nom=380)
    n.add("Bus", ["d", "e"], v_nom=110)
    n.add("Bus", ["x", "y", "z"], v_nom=320, carrier="DC")
    n.add("LineType", "own", x_per_length=0.31, r_per_length=0.02)
    n.add("Line", "1", bus0="a", bus1="b", x=20, r=2, b=1e-4, s_nom=200, s_max_pu=[0.7, 0.3, 0.5])
    n.add("Line", "2", bus0="b", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=150, num_parallel=2, s_nom=900)
    n.add("Line", "3", bus0="a", bus1="c", type="own", length=90, s_nom=np.inf, v_ang_max=1.6)
    n.add("Line", "4", bus0="d", bus1="e", x=9, s_nom=300, num_parallel=3)
    n.add("Line", "spare", bus0="a", bus1="b", x=5, s_nom=500, active=False)
    n.add("Line", ["xy", "yz", "xz"], bus0=["x", "y", "x"], bus1=["y", "z", "z"], r=[1, 2, 4], x=7, s_nom=[99, 99, 14])
    n.add("Transformer", "1", bus0="b", bus1="d", x=0.1, s_nom=250, tap_ratio=1.05, tap_side=1, phase_shift=1.5)
    n.add("Transformer", "2", bus0="c", bus1="e", type="160 MVA 380/110 kV", tap_position=3)
    n.add("Link", "in", bus0="a", bus1="x", p_nom=80, efficiency=0.96, marginal_cost=1.5)
    n.add("Link", "both", bus0="e", bus1="y", p_nom=10, p_min_pu=-0.5)
    n.add("Generator", "cheap", bus="a", p_nom=900, marginal_cost=11, control="Slack")
    n.add("Generator", "middle", bus="c", p_nom=400, marginal_cost=[31, 33, 29])
    n.add("Generator", ["dear", "island"], bus=["d", "z"], p_nom=300, marginal_cost=[57, 83])
    n.add("Load", "town", bus="b", p_set=[213, 251, 97], q_set=40)
    n.add("Load", ["works", "homes", "rig"], bus=["e", "e", "z"], p_set=[61, 43, 47])
    n.add("ShuntImpedance", "bank", bus="d", b=1e-3, g=1e-4)
    return n


def dispatch():
    """Generators that are always on."""
    n = network(4, 2)
    n.add("Bus", "bus")
    add = lambda name, **attributes: n.add("Generator", name, bus="bus", **attributes)  # noqa: E731
    add("curved", p_nom=300, p_min_pu=0.1, marginal_cost=[20, 22, 19, 25], marginal_cost_quadratic=0.05)
    add("slow", p_nom=200, marginal_cost=12, ramp_limit_up=0.1, ramp_limit_down=0.2, p_init=30)
    add("wind", p_nom=90, p_max_pu=[0.9, 0.2, 0, 0.6])
    add("trade", p_nom=60, p_min_pu=-1, marginal_cost=33, marginal_cost_quadratic=0.1)
    add("pump", p_nom=40, sign=-1, marginal_cost=-31, ramp_limit_up=0.25, p_init=5, e_sum_max=110)
    add("kilowatts", p_nom=9000, sign=1e-3, marginal_cost=0.035)
    add("set", p_nom=50, marginal_cost=70, p_set=[10, np.nan, 25, np.nan])
    add("water", p_nom=70, marginal_cost=1, e_sum_max=170)
    add("contract", p_nom=30, marginal_cost=90, e_sum_min=50)
    add("retired", p_nom=500, active=False, p_nom_extendable=False)
    n.add("Load", "demand", bus="bus", p_set=[230, 390, 410, 260])
    n.add("Load", "roofs", bus="bus", p_set=12, sign=1)
    return n


def commitment():
    n = network(8, 0.5)
    n.add("Bus", "bus")
    add = lambda name, **attributes: n.add("Generator", name, bus="bus", committable=True, **attributes)  # noqa: E731
    ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.3, "ramp_limit_start_up": 0.5, "ramp_limit_shut_down": 0.45}
    add("coal", p_nom=200, p_min_pu=0.4, marginal_cost=20, stand_by_cost=130, p_init=100, **ramps)
    add(
        "gas",
        p_nom=120,
        p_min_pu=0.3,
        marginal_cost=35,
        start_up_cost=210,
        min_down_time=3,
        down_time_before=1,
        **ramps,
    )
    add("oil", p_nom=60, p_min_pu=0.5, marginal_cost=95, shut_down_cost=40, min_up_time=4, up_time_before=2)
    add("new", p_nom=40, p_min_pu=0.6, marginal_cost=28, stand_by_cost=[9, 8] * 4, min_down_time=5, up_time_before=0)
    n.add("Generator", "import", bus="bus", p_nom=400, marginal_cost=120)
    n.add("Load", "demand", bus="bus", p_set=[171, 233, 307, 352, 331, 243, 167, 131])
    return n


def storage():
    n = network(5, 2)
    n.add("Bus", ["bus", "tank"])
    n.add("Generator", "curved", bus="bus", p_nom=500, marginal_cost=[10, 45, 15, 60, 30], marginal_cost_quadratic=0.05)
    lossy = {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.01, "marginal_cost": 2}
    n.add("StorageUnit", "battery", bus="bus", p_nom=30, max_hours=3, state_of_charge_initial=50, **lossy)
    n.add(
        "StorageUnit", "pumped", bus="bus", p_nom=20, max_hours=5, p_min_pu=-0.6, cyclic_state_of_charge=True, **lossy
    )
    level = [np.nan, np.nan, 21, np.nan, 8]
    dam = {"p_min_pu": 0, "efficiency_store": 0, "inflow": [40, 3, 9, 0, 2], "state_of_charge_set": level}
    n.add("StorageUnit", "dam", bus="bus", p_nom=15, max_hours=2, **dam)
    n.add("Store", "battery", bus="tank", e_nom=60, e_initial=20, e_min_pu=0.1, standing_loss=0.02, marginal_cost=3)
    n.add("Link", ["fill", "draw"], bus0=["bus", "tank"], bus1=["tank", "bus"], p_nom=[18, 25], efficiency=[0.9, 0.8])
    n.add("Load", "demand", bus="bus", p_set=[150, 260, 170, 310, 220])
    return n


def random_network(seed):
    rng = np.random.default_rng(seed)
    count, buses = 6, [f"b{at}" for at in range(5)]
    n = network(count, rng.choice([0.25, 1, 3]))

    def value(low, high, *, series=True):
        return rng.uniform(low, high, count) if series and rng.random() < 0.4 else rng.uniform(low, high)

    def maybe(**ranges):
        return {name: rng.uniform(*span) for name, span in ranges.items() if rng.random() < 0.5}

    n.add("Bus", buses, v_nom=[220, 220, 220, 110, 110])
    for a, b in ((0, 1), (1, 2), (0, 2), (3, 4)):
        n.add("Line", f"{a}{b}", bus0=buses[a], bus1=buses[b], x=rng.uniform(5, 30), s_nom=90, s_max_pu=value(0.4, 1))
    for a, b in ((1, 3), (4, 2)):
        more = maybe(tap_ratio=(0.9, 1.1), phase_shift=(-2, 2), v_ang_max=(2.5, 5))
        n.add("Transformer", f"{a}{b}", bus0=buses[a], bus1=buses[b], x=0.1, s_nom=100, tap_side=seed % 2, **more)
    n.add("Link", "link", bus0="b0", bus1="b4", p_nom=25, **maybe(efficiency=(0.8, 1), marginal_cost=(0, 4)))
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=rng.uniform(30, 110, count))
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=300, marginal_cost=value(100, 200))
        more = maybe(ramp_limit_up=(0.2, 0.5), ramp_limit_down=(0.3, 0.5), p_init=(40, 50), e_sum_max=(200, 900))
        if seed % 2:
            more |= maybe(start_up_cost=(0, 500), shut_down_cost=(0, 200), stand_by_cost=(0, 900))
            more |= {name: rng.integers(4) for name in ("min_up_time", "min_down_time", "up_time_before")}
            more |= {"down_time_before": rng.choice([0, 0, 1, 2]), "committable": True, "p_min_pu": value(0.3, 0.4)}
            more |= {"ramp_limit_start_up": rng.uniform(0.4, 0.5), "ramp_limit_shut_down": rng.uniform(0.4, 0.6)}
        else:
            more |= maybe(marginal_cost_quadratic=(0, 0.2), p_min_pu=(-0.3, 0.1))
        n.add("Generator", bus, bus=bus, p_nom=120, p_max_pu=value(0.7, 1), marginal_cost=value(10, 90), **more)
    n.add("Generator", "sink", bus="b1", p_nom=40, sign=-1, marginal_cost=value(-70, -5))
    more = maybe(efficiency_store=(0.7, 1), efficiency_dispatch=(0.7, 1), standing_loss=(0, 0.05), marginal_cost=(0, 9))
    more |= maybe(state_of_charge_initial=(0, 40)) | {"cyclic_state_of_charge": rng.random() < 0.5}
    n.add("StorageUnit", "unit", bus="b3", p_nom=20, max_hours=2, p_max_pu=value(0.5, 1), inflow=value(0, 9), **more)
    more = maybe(e_initial=(0, 30), standing_loss=(0, 0.05)) | {"e_cyclic": rng.random() < 0.5}
    n.add("Store", "store", bus="b2", e_nom=30, e_max_pu=value(0.5, 1), marginal_cost=value(0, 9), **more)
    return n


def answer(n):
    status, _ = n.optimize(mip_rel_gap=0, time_limit=20, log_to_console=False, include_objective_constant=False)
    if status != "ok":
        return None
    active = n.generators.index[n.generators.active]
    series = {"lmp": n.buses_t.marginal_price, "mw": n.generators_t.p[active] * n.generators.sign[active]}
    if n.generators.committable.any():
        # PyPSA gives no prices where there are integers.
        series["lmp"] = pd.DataFrame()
    return {"cost": round(n.objective, 6)} | {name: frame.round(6).to_dict("list") for name, frame in series.items()}


def main(folder=None, count=0):
    logging.disable(logging.WARNING)
    networks = {f"random_{seed}": random_network(seed) for seed in range(int(count))}
    networks = networks or {make.__name__: make() for make in (grid, dispatch, commitment, storage)}
    folder, answers = Path(folder or Path(__file__).parent), {}
    for name, n in networks.items():
        # The classic format is a tenth of the size, so only one is saved as PyPSA would: as HDF5, with its results.
        if name != "dispatch":
            n.export_to_netcdf().to_netcdf(folder / f"{name}.nc", engine="scipy")
        answers[name] = answer(n)
        if name == "dispatch":
            n.export_to_netcdf(folder / f"{name}.nc")
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(found)}" for name, found in answers.items())
    (folder / "answers.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
