"""`mkt verify` passes honest results, and names the check that each kind of tampering breaks."""

import json
import re
import shutil

import pandas as pd
import pytest

import mkt
from small import line, offer, unit


def fleet_tables():
    """One bus, with prices of 30, 80 and 30. `mid` runs at 30, 100 and 40 MW, and `peak` at 0, 25 and 0."""
    off = {"min_mw": 10, "initial_status_h": -5}
    units = [
        unit("base", (80, 10), min_mw=20, must_run=True),
        unit("mid", (100, 30), **off, startup_cost=100, min_up_h=3, ramp_up_mw_per_min=1.5),
        unit("peak", (50, 80)),
        unit("hydro", (10, 5)),
        unit("quick", (40, 200), **off, start_minutes=5, ramp_up_mw_per_min=1),
        unit("store", (10, 20), kind="storage", energy_mwh=20, initial_mwh=15, final_min_mwh=5, charge_efficiency=0.9),
    ]
    return tables(
        units,
        {None: [120, 220, 130]},
        offers=[offer("mid", "spin", 30, 2), offer("peak", "spin", 30, 6), offer("quick", "non_spin", 30, 1)],
        requirements=[{"product": "spin", "mw": 20}, {"product": "non_spin", "mw": 10}],
        demand_curves=[{"product": "non_spin", "up_to_mw": 3, "price": 4}],
        energy_limits=[{"resource": "hydro", "first": 2, "last": 2, "max_mwh": 5}],
    )


def grid_tables():
    """A triangle on which the loss of `ab` holds imports to `c` at 120 MW, and a bus for each other limit.

    In interval 2, `spur` is overloaded by 5 MW and `isle` sheds 12 MW behind a full link. `alone` always spills 5 MW.
    """
    return tables(
        [unit("cheap", (300, 10), bus="a"), unit("dear", (100, 50), bus="c"), unit("wind", (50, 0), bus="hill")],
        {"c": [150, 160], "end": [5, 15], "isle": [9, 30], "alone": [-5, -5]},
        buses=[{"bus": bus} for bus in ("a", "b", "c", "end", "hill", "isle", "alone")],
        branches=[
            line("ab", "a", "b"),
            line("bc", "b", "c"),
            line("ac", "a", "c", 100, emergency_limit_mw=120),
            line("spur", "c", "end", 10, emergency_limit_mw=50, penalty=200),
            line("feeder", "hill", "a"),
        ],
        contingencies=[{"contingency": "storm", "branch": "ab"}],
        dc_links=[{"link": "cable", "from_bus": "a", "to_bus": "isle", "max_mw": 20, "efficiency": 0.9, "price": 1}],
        interfaces=[{"interface": "export", "max_mw": 30}],
        interface_terms=[{"interface": "export", "branch": "feeder"}],
    )


def pair_tables():
    """Two buses and a line with resistance."""
    units = [unit("far", (200, 10), bus="a"), unit("near", (200, 50), bus="b")]
    return tables(units, {"b": [100]}, branches=[line("ab", "a", "b", resistance=0.02)])


def tables(units, demand, offers=(), **others):
    blocks = [offer(row["resource"], "energy", *block) for row in units for block in row["blocks"]]
    return {
        "resources": [{key: cell for key, cell in row.items() if key != "blocks"} for row in units],
        "offers": [*blocks, *offers],
        "demand": [{"bus": bus, "interval": t, "mw": mw} for bus, row in demand.items() for t, mw in enumerate(row, 1)],
        **others,
    }


class Folder:
    """A result folder to tamper with, and the case folder to verify it against."""

    def __init__(self, case, path):
        self.case, self.path = case, path

    def read(self, table):
        return pd.read_csv(self.path / f"{table}.csv", dtype=str, keep_default_na=False)

    def write(self, table, frame):
        frame.to_csv(self.path / f"{table}.csv", index=False)

    def find(self, table, where):
        frame = self.read(table)
        found = (frame[list(where)] == [str(cell) for cell in where.values()]).all(axis=1)
        assert found.any(), (table, where)
        return frame, found

    def put(self, table, columns, text, **where):
        frame, found = self.find(table, where)
        frame.loc[found, columns.split()] = str(text)
        self.write(table, frame)

    def add(self, table, columns, more, **where):
        frame, found = self.find(table, where)
        for column in columns.split():
            frame.loc[found, column] = (frame.loc[found, column].astype(float) + more).astype(str)
        self.write(table, frame)

    def drop(self, table, **where):
        frame, found = self.find(table, where)
        self.write(table, frame[~found])

    def repeat(self, table, **changes):
        frame = self.read(table)
        self.write(table, pd.concat([frame, frame.head(1).assign(**changes)]))

    def remove(self, name):
        (self.path / name).unlink()

    def move(self, interval, product="energy", **more_mw):
        for resource, more in more_mw.items():
            self.add("schedule", "mw", more, resource=resource, interval=interval, product=product)

    def summary(self, change):
        path = self.path / "summary.json"
        summary = json.loads(path.read_text())
        change(summary)
        path.write_text(json.dumps(summary))

    def restate(self, figure, more):
        """Change a cost, and the objective and the bound with it."""
        self.summary(lambda s: s.update({name: s[name] + more for name in (figure, "objective", "bound")}))

    def claim(self, settings):
        self.summary(lambda summary: summary["settings"].update(settings))

    def reprice(self, more, bus, interval, **element):
        """Raise a bus's price, its energy part and the shadow price of its balance together."""
        self.add("prices", "lmp energy", more, bus=bus, interval=interval)
        self.add("constraints", "shadow_price", more, constraint="balance", interval=interval, **element)


DESIGNS = {
    "fleet": (fleet_tables, {}),
    "grid": (grid_tables, {}),
    "marginal": (pair_tables, {"settings": {"losses.method": "marginal", "losses.power_flow": "dc"}}),
    "fixed share": (pair_tables, {"settings": {"losses.method": "fixed_share", "losses.share": 0.05}}),
    "ercot fleet": (fleet_tables, {"plugins": ["ercot"]}),
    "ercot grid": (grid_tables, {"plugins": ["ercot"]}),
    "insecure": (grid_tables, {"settings": {"network.contingencies": "none"}}),
    "unlimited energy": (fleet_tables, {"without": ["core.energy_limits"]}),
}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Return the untouched folder of a design, solving it on first use."""
    folders = {}

    def get(design):
        if design not in folders:
            make, options = DESIGNS[design]
            case = tmp_path_factory.mktemp("case")
            for table, rows in make().items():
                pd.DataFrame(rows, dtype=object).to_csv(case / f"{table}.csv", index=False)
            folders[design] = Folder(case, tmp_path_factory.mktemp("solved") / "result")
            mkt.solve(mkt.read(case), gap=0, **options).save(folders[design].path)
        return folders[design]

    return get


@pytest.fixture
def copy_of(solved, tmp_path):
    return lambda design: Folder(solved(design).case, shutil.copytree(solved(design).path, tmp_path / "result"))


@pytest.fixture
def faults(mkt_cli):
    """Verify a folder that must fail, and return the text of each failed check."""

    def verify(folder):
        run = mkt_cli("verify", folder.case, folder.path)
        assert run.code == 1, run.out + run.err
        assert "Traceback" not in run.err
        found = {}
        for check, text in re.findall(r"^Fault in ([^:]+): (.*)$", run.out, re.MULTILINE):
            found[check] = f"{found.get(check, '')}{text}\n"
        return found

    return verify


@pytest.mark.parametrize("design", DESIGNS)
def test_untouched_result_passes(design, solved, mkt_cli):
    run = mkt_cli("verify", solved(design).case, solved(design).path)
    assert run.code == 0, run.out + run.err
    assert "Not audited" not in run.out


def stop_early(folder):
    folder.put("commitment", "on", 0, resource="mid", interval=3)
    folder.move(3, mid=-40, peak=40)


def overdraw_store(folder):
    folder.move(3, store=2, mid=-2)
    folder.add("storage", "end_mwh", -2, interval=3)
    folder.restate("cost", 2 * (20 - 30))


def overdraw_hydro(folder):
    folder.move(2, hydro=2, peak=-2)
    folder.restate("cost", 2 * (5 - 80))


def overuse_cheap_reserve(folder):
    folder.move(1, "spin", mid=2, peak=-2)
    folder.restate("cost", 2 * (2 - 6))


def run_dearer_unit(folder):
    folder.move(1, mid=-5, peak=5)
    folder.restate("cost", 5 * (80 - 30))


def raise_spin_price(folder):
    """At 50, `peak` would sell all the spin that it offered at 6."""
    folder.add("product_prices", "price", 44, product="spin", interval=1)
    frame = folder.read("constraints")
    (element,) = {name for name in frame["element"] if name.startswith("spin")}
    folder.add("constraints", "shadow_price", 44, element=element, interval=1)


def import_beyond_security(folder):
    folder.move(1, cheap=6, dear=-6)
    for branch, more in ("ab", 2), ("bc", 2), ("ac", 4):
        folder.add("flows", "mw", more, branch=branch, interval=1)
    folder.restate("cost", 6 * (10 - 50))


def export_beyond_interface(folder):
    folder.move(1, wind=5, cheap=-5)
    folder.add("flows", "mw", 5, branch="feeder", interval=1)
    folder.add("interfaces", "mw", 5, interval=1)
    folder.restate("cost", -5 * 10)


def overfill_link(folder):
    folder.move(2, cheap=10)
    folder.add("flows", "mw", 10, branch="cable", interval=2)
    folder.add("constraints", "violation", -9, constraint="shortfall")
    folder.restate("cost", 10 * (10 + 1))
    folder.restate("penalty_cost", -9 * 10000)


def hide_overload(folder):
    folder.put("constraints", "violation", 0, element="spur")
    folder.restate("penalty_cost", -5 * 200)


def hide_shortfall(folder):
    folder.drop("constraints", constraint="shortfall")
    folder.restate("penalty_cost", -12 * 10000)


def shed_more_than_demand(folder):
    folder.put("constraints", "violation", 40, constraint="shortfall")


def understate_losses(folder):
    folder.add("losses", "mw", -1, interval=1)
    folder.move(1, far=-1)
    folder.add("flows", "mw", -1, branch="ab")
    folder.restate("cost", -10)


def widen_gap(summary):
    summary.update(bound=0.9 * summary["objective"], gap=0.1)


# Each changes several figures together, so that the files still agree with one another.
CONSISTENT_EDITS = {
    "store overdrawn": ("fleet", overdraw_store, "storage"),
    "hydro overdrawn": ("fleet", overdraw_hydro, "energy limits"),
    "reserve beyond the ramp": ("fleet", overuse_cheap_reserve, "delivery"),
    "MW moved to a dearer unit": ("fleet", run_dearer_unit, "dispatch-price consistency"),
    "lmp and energy part raised": ("fleet", lambda f: f.add("prices", "lmp energy", 5, interval=1), "price parts"),
    "lmp, energy part and dual raised": ("fleet", lambda f: f.reprice(5, "system", 1), "dispatch-price consistency"),
    "product price and dual raised": ("fleet", raise_spin_price, "dispatch-price consistency"),
    "cost understated": ("fleet", lambda f: f.restate("cost", -1), "cost"),
    "wide gap called optimal": ("fleet", lambda f: f.summary(widen_gap), "gap"),
    "insecure import": ("grid", import_beyond_security, "contingency flow"),
    "interface exceeded": ("grid", export_beyond_interface, "interface"),
    "link overfilled": ("grid", overfill_link, "DC links"),
    "price beyond an open link raised": (
        "grid",
        lambda f: f.reprice(500, "isle", 1, element="isle"),
        "dispatch-price consistency",
    ),
    "overload hidden": ("grid", hide_overload, "branch flow"),
    "shortfall hidden": ("grid", hide_shortfall, "balance"),
    "penalty understated": ("grid", lambda f: f.restate("penalty_cost", -1), "cost"),
    "losses understated": ("marginal", understate_losses, "losses"),
}
PARTS = "lmp energy congestion loss"
# Each makes one change, and leaves the other figures as they were.
SIMPLE_EDITS = {
    "energy from nowhere": ("fleet", lambda f: f.move(1, mid=0.01), "balance"),
    "above the maximum": ("fleet", lambda f: f.move(1, base=1, mid=-1), "limits"),
    "output while off": ("fleet", lambda f: f.move(1, quick=5, mid=-5), "limits"),
    "too steep": ("fleet", lambda f: f.move(1, mid=-25, peak=25), "ramps"),
    "must-run unit off": ("fleet", lambda f: f.put("commitment", "on", 0, resource="base", interval=1), "status"),
    "stopped early": ("fleet", stop_early, "minimum times"),
    "award beyond its offer": ("fleet", lambda f: f.move(1, "spin", peak=30), "awards"),
    "offline award out of reach": ("fleet", lambda f: f.move(1, "non_spin", quick=5), "offline reserve"),
    "requirement unmet": ("fleet", lambda f: f.move(1, "spin", peak=-1), "requirement"),
    "level invented": ("fleet", lambda f: f.add("storage", "end_mwh", 1, interval=3), "storage"),
    "product price raised": ("fleet", lambda f: f.add("product_prices", "price", 1, product="spin"), "product prices"),
    "product price blanked": (
        "fleet",
        lambda f: f.put("product_prices", "price", "", product="spin"),
        "product prices",
    ),
    "price blanked": ("fleet", lambda f: f.put("prices", PARTS, "", interval=1), "dispatch-price consistency"),
    "price of shed demand blanked": (
        "grid",
        lambda f: f.put("prices", PARTS, "", bus="isle", interval=2),
        "shortfall",
    ),
    "lmp raised": ("grid", lambda f: f.add("prices", "lmp", 0.01, bus="b"), "price parts"),
    "congestion invented": ("grid", lambda f: f.add("prices", "lmp congestion", 5, bus="b"), "price parts"),
    "flow misstated": ("grid", lambda f: f.add("flows", "mw", 1, branch="ab"), "flows"),
    "link's shadow price misstated": ("grid", lambda f: f.add("flows", "shadow_price", 7, branch="cable"), "flows"),
    "shed beyond demand": ("grid", shed_more_than_demand, "shortfall"),
    "negative surplus": ("grid", lambda f: f.put("constraints", "violation", -5, constraint="surplus"), "surplus"),
    "loss part changed": ("marginal", lambda f: f.add("prices", "lmp loss", 1, bus="a"), "losses"),
    "missing row": ("fleet", lambda f: f.drop("schedule", resource="peak", product="energy", interval=1), "files"),
    "repeated row": ("marginal", lambda f: f.repeat("prices"), "files"),
    "unknown row": ("fixed share", lambda f: f.repeat("schedule", resource="ghost", mw="0"), "files"),
    "text in a number": ("fixed share", lambda f: f.put("schedule", "mw", "n/a", resource="far"), "files"),
    "text in a constraint": ("grid", lambda f: f.put("constraints", "interval", "x", contingency="storm"), "files"),
    "missing schedule": ("fleet", lambda f: f.remove("schedule.csv"), "files"),
    "missing prices": ("marginal", lambda f: f.remove("prices.csv"), "files"),
    "missing constraints": ("grid", lambda f: f.remove("constraints.csv"), "files"),
    "security claimed": ("insecure", lambda f: f.claim({"network.contingencies": "listed"}), "contingency flow"),
    "rule claimed": (
        "unlimited energy",
        lambda f: f.summary(lambda s: s["design"].update(without=[])),
        "energy limits",
    ),
    "higher losses claimed": ("fixed share", lambda f: f.claim({"losses.share": 0.06}), "balance"),
}


@pytest.mark.parametrize("name", CONSISTENT_EDITS | SIMPLE_EDITS)
def test_tampering_is_named(name, copy_of, faults):
    design, tamper, check = (CONSISTENT_EDITS | SIMPLE_EDITS)[name]
    folder = copy_of(design)
    tamper(folder)
    assert check in faults(folder)


def test_fault_says_where_and_by_how_much(copy_of, faults):
    folder = copy_of("fleet")
    folder.move(3, base=1, mid=-1)
    assert re.search(r"base.*interval 3.* 81, above 80", faults(folder)["limits"])


def test_result_of_another_case_fails(solved, faults):
    assert "files" in faults(Folder(solved("grid").case, solved("fleet").path))


def test_result_of_an_edited_case_fails(solved, tmp_path, faults):
    case = Folder(None, shutil.copytree(solved("fixed share").case, tmp_path / "case"))
    case.add("offers", "price", 1, resource="far")
    assert {"cost", "dispatch-price consistency"} <= set(faults(Folder(case.path, solved("fixed share").path)))


NO_RESULT = {
    "no folder": lambda f: shutil.rmtree(f.path),
    "no summary": lambda f: f.remove("summary.json"),
    "summary cut short": lambda f: (f.path / "summary.json").write_text('{"format": 1, "sta'),
    "summary is a list": lambda f: (f.path / "summary.json").write_text("[]"),
    "cost is text": lambda f: f.summary(lambda s: s.update(cost="much")),
    "no gap among the options": lambda f: f.summary(lambda s: s["options"].pop("gap")),
    "unknown pack": lambda f: f.summary(lambda s: s["design"].update(plugins=["atlantis"])),
    "unknown setting": lambda f: f.claim({"losses.colour": "red"}),
}


@pytest.mark.parametrize("name", NO_RESULT)
def test_a_folder_that_is_not_a_result_is_bad_input(name, copy_of, mkt_cli):
    folder = copy_of("fixed share")
    NO_RESULT[name](folder)
    run = mkt_cli("verify", folder.case, folder.path)
    assert (run.code, run.out) == (2, "")
    assert run.err
    assert "Traceback" not in run.err
