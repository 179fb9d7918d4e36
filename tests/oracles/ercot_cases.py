"""Seeded random ERCOT cases, as plain tables. Hardly any two numbers are alike, so ties are rare."""

from oracles import ercot, ercot_grid

LOW = {"ercot.offer_cap": "low"}
OTHER_CAPS = {"ercot.high_offer_cap": 7000, "ercot.low_offer_cap": 3000}
SERVICES = ("reg_up", "reg_down", "spin", "non_spin")


def network(rng, voltages, tightest):
    """Return a ring with chords and perhaps a spur, and contingencies that leave it whole."""
    buses = [f"bus{number}" for number in range(rng.randint(3, 5))]
    ends = [(bus, buses[number - 1]) for number, bus in enumerate(buses)]
    ring = len(ends)
    ends += [rng.sample(buses, 2) for _ in range(rng.randint(1, 2))]
    contingencies = [
        {"contingency": f"loss{number}", "branch": f"line{lost}"}
        for number, lost in enumerate(rng.sample(range(ring), rng.randint(1, 2)))
    ]
    if rng.random() < 0.3:
        contingencies.append({"contingency": "loss0", "branch": f"line{ring}"})
    if rng.random() < 0.4:
        ends.append(("spur", rng.choice(buses)))
        buses.append("spur")
    branches = []
    for number, pair in enumerate(ends):
        start, end = rng.sample(pair, 2)
        row = {"branch": f"line{number}", "from_bus": start, "to_bus": end, "reactance": rng.uniform(0.03, 0.3)}
        if number == 0 or rng.random() < 0.6:
            row["limit_mw"] = rng.uniform(tightest, 2 * tightest + 20)
            if rng.random() < 0.75:
                row["emergency_limit_mw"] = row["limit_mw"] * rng.uniform(1.05, 1.6)
        if rng.random() < 0.2:
            row["tap"] = rng.uniform(0.9, 1.1)
        if rng.random() < 0.15:
            row["shift_deg"] = rng.uniform(-2, 2)
        branches.append(row)
    return {
        "buses": [{"bus": bus, "kv": rng.choice(voltages)} for bus in buses],
        "branches": branches,
        "contingencies": contingencies,
    }


def demand(rng, buses, totals):
    weights = {bus: rng.uniform(1, 4) for bus in rng.sample(buses, rng.randint(2, len(buses)))}
    found = []
    for t, mw in enumerate(totals, 1):
        weights = {bus: weight * rng.uniform(0.85, 1.15) for bus, weight in weights.items()}
        found += [{"bus": bus, "interval": t, "mw": mw * w / sum(weights.values())} for bus, w in weights.items()]
    return found


def blocks(rng, name, start, end, min_price, max_price, sloped=0.0):
    ends = [*sorted(rng.uniform(start + 1, end - 1) for _ in range(rng.randint(0, 2))), end]
    prices = sorted(rng.uniform(min_price, max_price) for _ in range(2 * len(ends)))
    found = []
    for number, mw in enumerate(ends):
        found.append({"resource": name, "up_to_mw": mw, "price": prices[2 * number + 1]})
        if rng.random() < sloped:
            found[-1]["start_price"] = prices[2 * number]
    return found


def add_real_time_offer(rng, case, unit):
    name, lsl, hsl = unit["resource"], unit["min_mw"], unit["max_mw"]
    style = rng.choice(["whole"] * 5 + ["late", "short", "schedule", "weather", "reliability"])
    if style == "schedule":
        for t in range(1, case["settings"]["time.intervals"] + 1):
            mw = rng.uniform(lsl + 2, hsl - 2)
            case["availability"].append({"resource": name, "interval": t, "output_schedule_mw": mw})
    elif style == "weather":
        unit["fuel"] = rng.choice(["wind", "solar"])
    else:
        prices = rng.choice([(-60, 60), (10, 120), (10, 120), (100, 1900)])
        start = lsl + (hsl - lsl) * rng.uniform(0.2, 0.5) if style == "late" else lsl
        end = lsl + (hsl - lsl) * rng.uniform(0.3, 0.7) if style == "short" else hsl
        offer = blocks(rng, name, start, end, *prices, sloped=0.6)
        case["offers"] += offer
        if style == "late":
            unit["offer_from_mw"] = start
        if style == "reliability":
            unit["reliability_commitment"] = True


def add_real_time_unit(rng, case, name, bus, owners):
    hsl = rng.uniform(50, 130)
    lsl = rng.choice([0, rng.uniform(0.1, 0.4) * hsl])
    unit = {"resource": name, "bus": bus, "min_mw": lsl, "max_mw": hsl, "must_run": True}
    add_real_time_offer(rng, case, unit)
    # Responsibilities take at most a fifth of the range from either end, and the unit starts between them.
    for product in SERVICES:
        if rng.random() < 0.2 and case["settings"]["ercot.version"] in ("2021", "2022"):
            mw = (hsl - lsl) * rng.uniform(0.03, 0.1)
            case["ercot_responsibilities"].append({"product": product, "resource": name, "mw": mw})
    unit["initial_mw"] = lsl + (hsl - lsl) * rng.uniform(0.2, 0.8)
    if rng.random() < 0.6:
        unit |= {"ramp_up_mw_per_min": rng.uniform(1, 8), "ramp_down_mw_per_min": rng.uniform(1, 8)}
    if rng.random() < 0.8:
        unit["owner"] = f"owner{rng.randrange(owners)}"
    case["resources"].append(unit)


def add_mitigation(rng, unit):
    if rng.random() < 0.7:
        unit["mitigated_offer_cap"] = rng.uniform(20, 150)
        if rng.random() < 0.25:
            unit["subject_to_mitigation"] = rng.random() < 0.5
    if rng.random() < 0.5:
        unit["mitigated_offer_floor"] = rng.uniform(-100, -20)


def named_caps(rng, case):
    """Each row of an element is more specific than the one before."""
    found = []
    for branch in case["branches"]:
        if "limit_mw" not in branch or rng.random() < 0.6:
            continue
        row = {"element": branch["branch"]}
        narrower = [("contingency", rng.choice(["base", "loss0"])), ("direction", rng.choice(["forward", "reverse"]))]
        rng.shuffle(narrower)
        for cells in ([], narrower[:1], narrower):
            if rng.random() < 0.6:
                found.append(row | dict(cells) | {"cap": rng.uniform(100, 2500)})
                if rng.random() < 0.4:
                    found[-1]["competitive"] = rng.random() < 0.7
    return found


def fit_limits(rng, case):
    """Put each limit near the flow of a dispatch with no limits, where a few owners can relieve it."""
    ample = {"limit_mw": 1e4, "emergency_limit_mw": 1e4}
    free = ercot.dispatch(case | {"branches": [row | ample for row in case["branches"]]})[0].base_points
    flows = {c.key: ercot.modelled_flow(case, c, free) for c in ercot_grid.constraints(case, 1)}
    for row in case["branches"]:
        own = {key: mw for key, mw in flows.items() if key[0] == row["branch"]}
        if own:
            row["limit_mw"] = 1 + max(own[row["branch"], "base", sense] for sense in (1, -1)) * rng.uniform(0.6, 1.2)
            row["emergency_limit_mw"] = row["limit_mw"] + max(own.values()) * rng.uniform(0.1, 0.7)


def real_time(rng, version, loading, intervals, two_steps, many_owners):
    """`loading` is the demand over the units' first output. With `many_owners`, constraints can be competitive."""
    settings = {"time.minutes": 5, "time.intervals": intervals, "ercot.version": version}
    settings |= rng.choice([{}, {}, {}, {}, {}, LOW, LOW, OTHER_CAPS, LOW | OTHER_CAPS])
    settings |= rng.choice([{}, {}, {"ercot.shift_factor_cutoff": rng.uniform(0.04, 0.1)}])
    settings |= rng.choice([{}, {}, {"ercot.mitigation_margin": 0.004}])
    case = network(rng, [69, 69, 69, 100, 138, 200, 345], rng.choice([10, 25, 50]))
    case |= {"settings": settings, "resources": [], "offers": [], "availability": [], "ercot_responsibilities": []}
    buses = [row["bus"] for row in case["buses"]]
    for number in range(18 if many_owners else rng.randint(5, 8)):
        add_real_time_unit(rng, case, f"unit{number}", rng.choice(buses), 14 if many_owners else 4)
    for unit in case["resources"] if two_steps else ():
        add_mitigation(rng, unit)
    first = loading * sum(unit["initial_mw"] for unit in case["resources"])
    case["demand"] = demand(rng, buses, [first * rng.uniform(0.85, 1.15) for _ in range(settings["time.intervals"])])
    if many_owners:
        fit_limits(rng, case)
    case["ercot_caps"] = named_caps(rng, case)
    return {name: table for name, table in case.items() if table}


def day_ahead(rng, tightest):
    hours = rng.randint(2, 3)
    case = network(rng, rng.choice([[10, 13.8, 25, 34.5], [13.8, 50, 69, 115], [69, 120, 138, 150, 345]]), tightest)
    case["settings"] = {"time.intervals": hours, "ercot.market": "dam", "ercot.shift_factor_cutoff": 0.1}
    case["settings"] |= rng.choice([{}, {}, LOW])
    buses, resources, offers = [row["bus"] for row in case["buses"]], [], []
    for number in range(rng.randint(4, 5)):
        name, hsl = f"unit{number}", rng.uniform(70, 140)
        lsl = hsl * rng.uniform(0.1, 0.4)
        resources.append(
            {
                "resource": name,
                "bus": rng.choice(buses),
                "min_mw": lsl,
                "max_mw": hsl,
                "startup_cost": rng.uniform(100, 1500),
                "min_load_cost": lsl * rng.uniform(20, 70),
                "initial_status_h": rng.choice([-5, 5]),
            }
        )
        offers += blocks(rng, name, lsl, hsl, 10, 90)
        for product in SERVICES:
            if rng.random() < 0.7:
                offers += [row | {"product": product} for row in blocks(rng, name, 0, rng.uniform(5, 20), 1, 30)]
    capacity = sum(unit["max_mw"] for unit in resources)
    for kind in ("virtual_supply", "virtual_demand", "load"):
        resources.append({"resource": kind, "kind": kind, "bus": rng.choice(buses)})
        curve = blocks(rng, kind, 0, rng.uniform(10, 40), 20, 120)
        if kind != "virtual_supply":
            curve = [row | {"price": mirror["price"]} for row, mirror in zip(curve, reversed(curve), strict=True)]
        offers += curve

    case |= {"resources": resources, "offers": offers, "requirements": [], "ercot_obligations": []}
    case["demand"] = demand(rng, buses, [capacity * rng.uniform(0.25, 0.65) for _ in range(hours)])
    for product in SERVICES:
        for t in range(1, hours + 1) if any(row.get("product") == product for row in offers) else ():
            mw = rng.uniform(50, 70) if rng.random() < 0.15 else rng.uniform(5, 15)
            arranged = rng.choice([{}, {"self_arranged_mw": mw * rng.uniform(0.1, 0.5)}])
            case["requirements"].append({"product": product, "interval": t, "mw": mw} | arranged)
    for number, side in enumerate(("bid", "bid", "offer")):
        source, sink = rng.sample(buses, 2)
        row = {"obligation": f"ptp{number}", "side": side, "source": source, "sink": sink}
        row |= {"mw": rng.uniform(5, 30), "price": rng.uniform(-5, 25)}
        case["ercot_obligations"].append(row | rng.choice([{}, {}, {"interval": 2}]))
    return case
