"""The standard market against an independent formulation, on small random cases."""

from functools import cache

import pytest

import mkt
import small
from oracles.random_cases import is_round, random_case
from oracles.rows import select
from oracles.standard import Market

PLAIN_SEEDS = range(40)
# Between them these make every feature matter. In 137, a quick-start unit is fixed off and must hold no reserve.
FULL_SEEDS = [102, 104, 105, 106, 107, 108, 109, 110, 112, 114, 119, 121, 122, 131, 137, 139]
SEEDS = [*PLAIN_SEEDS, *FULL_SEEDS]
PERTURBATION_MW = 1e-3


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-4)


@cache
def oracle(seed):
    """Return the market and its optimum, which is None if there is no schedule."""
    market = Market(random_case(seed))
    return market, market.solve()


def column(result, table, keys, name):
    frame = result.table(table)
    return {tuple(row[key] for key in keys): row[name] for row in frame.to_dict("records")}


def marginal_costs(market, statuses, objective, perturbed, where):
    """Return the objective's change per MWh for a little less, then a little more. Infinite if infeasible."""
    found = []
    for more in (-PERTURBATION_MW, PERTURBATION_MW):
        moved = market.solve(statuses | perturbed(*where, more), relaxed=True)
        found.append(((moved.objective if moved else float("inf")) - objective) / (more * market.hours))
    return found


def is_tied(market, statuses, quantity, found, reported):
    """Whether the optimum is degenerate: a tiny reward moves a quantity from the value found to the one reported."""
    toward = 1 if reported > found else -1
    rewarded = market.program.minimise(market.objective - 1e-4 * toward * quantity, statuses)
    return toward * (rewarded.value(quantity) - reported) > -1e-4


def check_quantities(result, statuses, dispatch, market):
    schedule = column(result, "schedule", ("resource", "product", "interval"), "mw")
    reported = {
        "energy": {(name, t): mw for (name, product, t), mw in schedule.items() if product == "energy"},
        "award": {key: schedule.get(key, 0) for key in market.award},
        "flow": column(result, "flows", ("branch", "interval"), "mw"),
    }
    assert not [key for key, mw in schedule.items() if key[1] != "energy" and key not in market.award and mw > 1e-6]
    assert not [key for key, mw in reported["flow"].items() if key not in market.flow and abs(mw) > 1e-6]

    # Each quantity must equal the oracle's unless it is tied, and all of them together must be an optimum.
    fixed_to_result = Market(market.case)
    for name, values in reported.items():
        quantities = getattr(market, name)
        for key, quantity in quantities.items():
            found = dispatch.value(quantity)
            assert values[key] == close(found) or is_tied(market, statuses, quantity, found, values[key]), (name, key)
            rounding = fixed_to_result.program.variable(("rounding", name, key), -1e-6, 1e-6)
            fixed_to_result.program.require(("reported", name, key), quantity == values[key] + rounding)
    audit = fixed_to_result.solve(statuses)
    assert audit, "the reported schedule breaks a rule"
    assert audit.objective == pytest.approx(dispatch.objective, abs=1e-2)
    assert audit.value(fixed_to_result.cost) == pytest.approx(result.summary["cost"], abs=1e-2)


def fixed_for_pricing(market, statuses, directions, objective):
    """Return the pricing run's fixed binaries: statuses, and directions with a minimum rate or an integrality gap."""
    has_min_rate = {
        name for name, unit in market.resources.items() if {"min_charge_mw", "min_discharge_mw"} & set(unit.row)
    }
    fixed = statuses | {name: bounds for name, bounds in directions.items() if name[1] in has_min_rate}
    return fixed if market.solve(fixed, relaxed=True).objective > objective - 1e-7 else statuses | directions


def check_prices(result, statuses, dispatch, market):
    lmps = column(result, "prices", ("bus", "interval"), "lmp")
    product_prices = column(result, "product_prices", ("product", "region", "interval"), "price")
    wrong = {}
    for prices, places, perturbed in (
        (lmps, market.demand, market.with_more_demand),
        (product_prices, market.required, market.with_more_required),
    ):
        for where in places:
            low, high = sorted(marginal_costs(market, statuses, dispatch.objective, perturbed, where))
            if not low - 1e-2 <= prices[where] <= high + 1e-2:
                wrong[where] = f"{prices[where]} is not between {low} and {high}"
    assert not wrong, wrong


@pytest.mark.parametrize("seed", SEEDS)
def test_objective_schedule_and_prices_match(seed):
    market, best = oracle(seed)
    case = mkt.Case.from_tables(**random_case(seed))
    if best is None:
        with pytest.raises(mkt.NoScheduleError):
            mkt.solve(case, gap=0)
        return

    result = mkt.solve(case, gap=0)

    assert result.summary["objective"] == close(best.objective)
    statuses = market.fix_commitment(column(result, "commitment", ("resource", "interval"), "on"))
    schedule = column(result, "schedule", ("resource", "product", "interval"), "mw")
    energy = {(name, t): mw for (name, product, t), mw in schedule.items() if product == "energy"}
    directions = market.fix_directions(energy | column(result, "flows", ("branch", "interval"), "mw"))
    dispatch = market.solve(statuses | directions)
    assert dispatch, "the reported statuses break a rule"
    assert dispatch.objective == close(best.objective)
    check_quantities(result, statuses | directions, dispatch, market)
    check_prices(result, fixed_for_pricing(market, statuses, directions, dispatch.objective), dispatch, market)
    small.audit(case, result)


def feasible_seeds(seeds=SEEDS):
    return [seed for seed in seeds if oracle(seed)[1]]


def optimal_commitment(seed):
    market, best = oracle(seed)
    return market.fix_commitment({name[1:]: round(best.values[name]) for name in market.program.binaries})


def test_most_seeds_are_feasible_and_some_are_not():
    assert 0.8 * len(SEEDS) <= len(feasible_seeds()) < len(SEEDS)


def test_round_seeds_put_demand_on_steps():
    def on_a_step(seed):
        market, best = oracle(seed)
        for where in market.demand:
            less, more = marginal_costs(
                market, optimal_commitment(seed), best.objective, market.with_more_demand, where
            )
            if market.demand[where] > 0 and less + 1 < more:
                return True
        return False

    assert sum(on_a_step(seed) for seed in feasible_seeds(PLAIN_SEEDS) if is_round(seed)) >= 5


RULES = [
    *("minimum", "maximum", "must run", "fixed on", "fixed off", "start-up cost", "colder start"),
    *("minimum up", "minimum down", "initial minimum up", "initial minimum down"),
    *("ramp up", "ramp down", "initial ramp up", "initial ramp down", "start-up cap", "start-up ramp"),
    *("shut-down cap", "shut-down ramp", "initial shut-down cap", "initial shut-down ramp"),
    *("balance", "shed no more than demand", "flow follows angles", "forward limit", "reverse limit"),
    *("requirement", "reserve only online"),
    *("supplier's capacity up", "supplier's capacity down", "consumer's capacity up", "consumer's capacity down"),
    *("supplier's delivery up", "supplier's delivery down", "consumer's delivery up", "consumer's delivery down"),
]
FULL_RULES = [
    *("flow follows angles after a loss", "balance after a loss", "forward emergency limit", "reverse emergency limit"),
    *("interface maximum", "interface minimum"),
    *("link's forward limit", "link's reverse limit", "link's least flow", "one way at a time"),
    *("SOC balance", "minimum SOC", "maximum SOC", "minimum final SOC", "maximum final SOC", "cyclic"),
    *("maximum charge", "maximum discharge", "minimum charge", "minimum discharge", "never both at once"),
    *("energy behind reserve up", "energy behind reserve down"),
    *("storage's capacity up", "storage's capacity down", "storage's delivery up", "storage's delivery down"),
    *("minimum energy", "maximum energy", "shut-down cost"),
    *("award is online or offline", "offline reserve only while off", "offline capacity", "offline delivery"),
    *("offline reserve after minimum down", "offline reserve after initial minimum down"),
]


def test_every_rule_is_listed():
    assert set().union(*(oracle(seed)[0].program.rules() for seed in SEEDS)) == {*RULES, *FULL_RULES}


# Where to begin looking for the rarer features. This only saves time: the search goes on through every seed.
FIRST_SEED = {
    "must run": 9,
    "fixed on": 20,
    "minimum down": 12,
    "initial minimum up": 15,
    "initial shut-down cap": 34,
    "shed no more than demand": 10,
    "holds at switch": 17,
    "min_down_h rounded up": 25,
    "maximum SOC": 112,
    "availability.energy_mwh": 114,
    "storage's delivery down": 121,
    "no contingencies": 121,
    "storage's delivery up": 122,
    "minimum charge": 131,
}


def seeds_for(feature):
    seeds = FULL_SEEDS if feature in (*FULL_RULES, *FULL_EDITS) else PLAIN_SEEDS
    return sorted(feasible_seeds(seeds), key=lambda seed: seed != FIRST_SEED.get(feature))


def differs(other, seed):
    return other is None or abs(other.objective - oracle(seed)[1].objective) > 0.01


@pytest.mark.parametrize("rule", RULES + FULL_RULES)
def test_rule_binds_in_some_seed(rule):
    seeds = [seed for seed in seeds_for(rule) if rule in oracle(seed)[0].program.rules()]
    assert any(differs(oracle(seed)[0].solve(without=rule), seed) for seed in seeds)


def edited(table, change):
    """Return an edit that maps each row of a table to a new row, or to None to drop it."""
    return lambda case: case | {table: [new for row in case.get(table, []) if (new := change(row))]}


def blanked(table, name):
    return edited(table, lambda row: {key: cell for key, cell in row.items() if key != name})


def without_kind(kind):
    def edit(case):
        names = {row["resource"] for row in case["resources"] if row["kind"] == kind}
        return edited("resources", lambda row: None if row["resource"] in names else row)(case)

    return edit


def with_setting(key, change):
    def edit(case):
        settings = case["settings"]
        return case | {"settings": settings | {key: change(settings[key])}} if key in settings else case

    return edit


def rounded_down(name):
    def edit(case):
        hours = case["settings"]["time.minutes"] / 60
        return edited("resources", lambda row: row | {name: row[name] // hours * hours} if name in row else row)(case)

    return edit


def islands_joined(case):
    reached = {"bus0"}
    for _ in case["buses"]:
        for row in case["branches"]:
            if row.get("in_service", True) and reached & (ends := {row["from_bus"], row["to_bus"]}):
                reached |= ends
    apart = [row["bus"] for row in case["buses"] if row["bus"] not in reached]
    ties = [{"branch": "tie", "from_bus": "bus0", "to_bus": bus, "reactance": 0.1} for bus in apart[:1]]
    return case | {"branches": case["branches"] + ties}


def region_widened(region):
    def edit(case):
        return case | {
            "regions": case.get("regions", []) + [{"region": region, "bus": row["bus"]} for row in case["buses"]]
        }

    return edit


def started_from_off(row):
    return row if {"initial_mw", "initial_status_h"} & set(row) else row | {"initial_mw": 0}


EDITS = {
    "islands": islands_joined,
    "free first interval": edited("resources", started_from_off),
    "fixed injection": edited("demand", lambda row: row if row["mw"] >= 0 else None),
    "holds at switch": with_setting("ramping.holds_at_switch", lambda holds: False),
    "two levels of nesting": edited(
        "products", lambda row: row | {"counts_toward": None} if row.get("counts_toward") == "non_spin" else row
    ),
}
for table, names in {
    "resources": ["max_mw", "startup_cost", "min_load_cost", "initial_mw", "initial_status_h"],
    "availability": ["min_mw", "max_mw"],
    "branches": ["tap", "shift_deg", "in_service"],
    "products": ["counts_toward", "ramp_share", "minutes"],
}.items():
    EDITS |= {f"{table}.{name}": blanked(table, name) for name in names}
for table in ("offers", "demand", "requirements"):
    EDITS[f"{table} for one interval"] = edited(table, lambda row: None if "interval" in row else row)
for kind in ("generator", "load", "import", "export", "virtual_supply", "virtual_demand"):
    EDITS[kind] = without_kind(kind)
for name in ("min_up_h", "min_down_h"):
    EDITS[f"{name} rounded up"] = rounded_down(name)
for region in ("north", "pocket"):
    EDITS[f"region {region}"] = region_widened(region)
for name in ("shortfall", "surplus", "branch", "reserve"):
    key = f"penalty.{name}"
    EDITS[f"{key} as a price"] = with_setting(key, lambda old: old if isinstance(old, list | str) else 2 * old)
    EDITS[f"{key} as a curve"] = with_setting(key, lambda old: old[0][1] if isinstance(old, list) else old)
    EDITS[f"{key} hard"] = with_setting(key, lambda old: 30 if old == "hard" else old)


def without_contingencies(is_dropped):
    """Return an edit that drops each contingency for whose rows `is_dropped` is true."""

    def edit(case):
        names = {row["contingency"] for row in case["contingencies"]}
        dropped = {name for name in names if is_dropped(select(case, "contingencies", contingency=name))}
        return edited("contingencies", lambda row: None if row["contingency"] in dropped else row)(case)

    return edit


def without_rows(table, is_dropped):
    return edited(table, lambda row: None if is_dropped(row) else row)


def made_soft(table):
    return edited(table, lambda row: row | {"penalty": 40} if row.get("penalty") == float("inf") else row)


FULL_EDITS = {
    "all contingencies": with_setting("network.contingencies", lambda old: "listed" if old == "all" else old),
    "no contingencies": with_setting("network.contingencies", lambda old: "listed" if old == "none" else old),
    "loss of a branch": without_contingencies(lambda lost: len(lost) == 1 and "branch" in lost[0]),
    "loss of a resource": without_contingencies(lambda lost: len(lost) == 1 and "resource" in lost[0]),
    "loss of several": without_contingencies(lambda lost: len(lost) > 1),
    "no emergency limits": with_setting("network.emergency_limits", lambda old: True),
    "fixed share of losses": with_setting("losses.method", lambda old: "none"),
    "losses.share": with_setting("losses.share", lambda old: 0.02),
    "hard branch": made_soft("branches"),
    "hard requirement": made_soft("requirements"),
    "charge bids": without_rows("offers", lambda row: row.get("product") == "charge"),
    "discharge offers": without_rows("offers", lambda row: "store" in row["resource"] and "product" not in row),
    "demand curves": without_rows("demand_curves", lambda row: True),
}
for table, names in {
    "branches": ["emergency_limit_mw", "penalty"],
    "branch_availability": ["in_service", "limit_mw", "emergency_limit_mw"],
    "dc_links": ["min_mw", "efficiency", "price"],
    "interface_terms": ["weight"],
    "requirements": ["penalty"],
    "products": ["offline", "sustain_minutes"],
    "energy_limits": ["first", "last"],
    "availability": ["inflow_mw", "energy_mwh", "min_mwh", "max_charge_mw", "discharge_efficiency"],
    "resources": [
        *("participation", "start_minutes", "max_charge_mw", "min_mwh", "initial_mwh"),
        *("charge_efficiency", "discharge_efficiency", "self_discharge_per_h"),
    ],
}.items():
    FULL_EDITS |= {f"{table}.{name}": blanked(table, name) for name in names}
for table in ("interfaces", "demand_curves"):
    FULL_EDITS[f"{table} for one interval"] = without_rows(table, lambda row: "interval" in row)
for name in ("branch", "link", "resource"):
    FULL_EDITS[f"interface on a {name}"] = without_rows("interface_terms", lambda row, name=name: name in row)


@pytest.mark.parametrize("feature", EDITS | FULL_EDITS)
def test_input_matters_in_some_seed(feature):
    def matters(seed):
        case = oracle(seed)[0].case
        other = {table: rows for table, rows in (EDITS | FULL_EDITS)[feature](case).items() if table in case}
        return other != case and differs(Market(other).solve(), seed)

    assert any(matters(seed) for seed in seeds_for(feature))
