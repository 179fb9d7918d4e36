"""Lines, losses and their correction, multi-unit facilities and security constraints."""

from math import degrees, inf

from singapore import cells, column, messages, solve, violations
from small import flow, line, lmp, mw, near, unit

# The loss curve has the points (0, 0), (100, 1) and (200, 4) in both directions. Above 100 MW, loss = 0.03 F - 2.
LOSSY = line("ab", "a", "b", 200, resistance=0.01, loss_points=5)
# A congested line's flow may pass the end of its loss curve by 0.00001 MW.
OVERHANG_TOLERANCE = 1e-4


def test_each_direction_has_its_limit_and_an_overload_pays_the_line_s_blocks():
    result = solve(
        [unit("g", (300, 20), bus="a"), unit("h", (300, 50), bus="b")],
        {"a": [0, 345, 400], "b": [150, 0, 0]},
        settings={"penalty.line": [[10, 1000], [inf, 11_000]]},
        branches=[line("ab", "a", "b", 100, reverse_limit_mw=40)],
    )
    # Toward a, 10 MW of overload at 1,000 come before a deficit at 5,000, and the rest after it.
    assert flow(result, "ab") + flow(result, "ab", "limit_mw") == near([100, -45, -50, 100, 40, 40])
    assert lmp(result, "a") + lmp(result, "b") == near([20, 1050, 4500, 50, 50, 50])
    assert violations(result) == near({"line_violation": 5 + 10, "shortfall": 50})


def test_dc_power_flow_with_a_phase_shifter_and_a_zero_reactance_line():
    lines = [
        line("plain", "a", "b", 50),
        line("shifted", "a", "b", shift_deg=degrees(0.02)),
        line("coupler", "b", "c", reactance=0),
        line("beside", "b", "c"),
    ]
    result = solve([unit("g", (300, 20), bus="a"), unit("h", (300, 50), bus="c")], {"c": [100]}, branches=lines)
    # At 1,000 MW a radian the shifted line carries 20 MW less than the congested line. b and c have one angle.
    assert [flow(result, row["branch"])[0] for row in lines] == near([50, 30, 80, 0])
    assert [lmp(result, bus)[0] for bus in "abc"] == near([20, 50, 50])


def test_a_fixed_loss_adds_to_each_segment_in_either_direction():
    backward = line("ba", "b", "a", 200, resistance=0.01, loss_points=5, fixed_loss_mw=1)
    result = solve([unit("g", (300, 100), bus="a")], {"b": [50, 150]}, branches=[backward])
    # The loss is 1 + 0.01 F and then 0.03 F - 1. F less half of it is the demand.
    low, high = 50.5 / 0.995, 149.5 / 0.985
    assert flow(result, "ba") == near([-low, -high])
    assert column(result, "sg_losses", "loss_mw") == near([1 + 0.01 * low, 0.03 * high - 1])
    assert mw(result, "g") == near([51 + 0.01 * low, 149 + 0.03 * high])
    assert lmp(result, "b") == near([100 * 1.005 / 0.995, 100 * 1.015 / 0.985])


def test_an_unrated_line_has_a_curve_and_a_negative_resistance_loses_nothing():
    lines = [line("ab", "a", "b", resistance=0.01), line("bc", "b", "c", 200, resistance=-0.01)]
    result = solve([unit("g", (300, 100), bus="a")], {"c": [150]}, branches=lines)
    # The points are the powers of root 2, so the chord is from 128 to 181 MW.
    low, high = 128, 128 * 2**0.5
    slope, offset = (low + high) / 10_000, low * high / 10_000
    line_flow = (150 - offset / 2) / (1 - slope / 2)
    assert column(result, "sg_losses", "loss_mw") == near([slope * line_flow - offset, 0])
    assert lmp(result, "b") + lmp(result, "c") == near([100 * (1 + slope / 2) / (1 - slope / 2)] * 2)
    assert "negative resistance" in messages(result)


def test_a_rerun_relaxes_real_lines_and_extends_their_loss_curves():
    def clear(rerun):
        units = [unit("g", (500, 100), bus="a"), unit("h", (500, 1000), bus="b"), unit("wind", (50, 5), bus="c")]
        settings = {"lines.rerun": rerun, "lines.additional_points": 2, "penalty.line": [[10, 500], [inf, 11_000]]}
        lines = [LOSSY, line("spur", "c", "a", 20, connects="wind")]
        return solve(units, {"b": [250, 350]}, settings=settings, branches=lines)

    # A MW past the rating is past the curve too, so that MW pays 2 x 500 to save 900. 198 MW arrive.
    first = clear(rerun=False)
    assert flow(first, "ab") + mw(first, "h") + lmp(first, "b") == near(
        [200, 200, 52, 152, 1000, 1000], OVERHANG_TOLERANCE
    )
    # The curve gains the point (300, 9), and loses 0.05 F - 6 on the way. Past it, 10 MW pay 500 once.
    rerun = clear(rerun=True)
    assert flow(rerun, "ab") + mw(rerun, "h") == near([247 / 0.975, 310, 0, 350 - 310 + 4.5], OVERHANG_TOLERANCE)
    assert lmp(rerun, "b") == near([100 * 1.025 / 0.975, 1000])
    assert violations(rerun) == near({"line_violation": 10}, OVERHANG_TOLERANCE)
    # The artificial line keeps its limit.
    assert mw(rerun, "wind") + lmp(rerun, "c") == near([20, 20, 5, 5])


def test_losses_are_corrected_before_the_next_period_ramps_from_them():
    units = [unit("g", (300, -10), bus="a", initial_mw=140, ramp_up_mw_per_min=1), unit("h", (300, 50), bus="b")]
    case = units, {"b": [150, 190, 160]}
    # Without the correction, the line loses 4 MW whenever the price is negative.
    uncorrected = solve(*case, branches=[LOSSY], without=["sg_mce.loss_correction"])
    assert mw(uncorrected, "g") == near([154, 154 + 30, 164], OVERHANG_TOLERANCE)
    # F = (demand - 1) / 0.985, and g gives 1.015 F - 1. In period 2 g is at its ramp limit, and h sets the price.
    result = solve(*case, branches=[LOSSY])
    first, last = (1.015 * (demand - 1) / 0.985 - 1 for demand in (150, 160))
    flows = [(output + 1) / 1.015 for output in (first, first + 30, last)]
    assert mw(result, "g") + flow(result, "ab") == near([first, first + 30, last, *flows])
    assert column(result, "sg_losses", "loss_mw") == near([0.03 * each - 2 for each in flows])
    assert lmp(result, "a") == near([-10, 50 * 0.985 / 1.015, -10])
    assert column(result, "sg_loss_correction", "solves") == [2, 1, 2]
    assert messages(result) == ""


def test_the_correction_stops_at_its_limit_at_its_tolerance_or_at_a_line_violation():
    result = solve(
        [unit("g", (300, -10), bus="a")],
        {"b": [150, 190, 130], "c": [0, 0, 20]},
        settings={"lines.most_solves": 1, "lines.loss_tolerance_mw": 1, "penalty.line": 100},
        branches=[LOSSY, line("spur", "b", "c", 10)],
    )
    # Each period loses 4 MW, where flows of 152, 192 and 152 lose 2.56, 3.76 and 2.56.
    assert mw(result, "g") + lmp(result, "c") == near([154, 194, 154, -10, -10, 90], OVERHANG_TOLERANCE)
    assert column(result, "sg_loss_correction", "sys_error_mw") == near([1.44, 0.24, 1.44], OVERHANG_TOLERANCE)
    assert column(result, "sg_loss_correction", "outcome") == ["solve_limit", "accepted", "line_violation"]
    assert "reached sg_mce.lines.most_solves in interval 1: up to 1.44 MW" in messages(result)
    assert "barred by a line violation (D.22.2) in interval 3" in messages(result)


def unit_row(name, resource, bus, proportion, **columns):
    return {"unit": name, "resource": resource, "bus": bus, "proportion": proportion, **columns}


def test_connected_units_keep_their_proportions_and_their_mean_price_is_limited_last():
    unit_rows = [
        unit_row("gas", "plant", "a", 0.5),
        unit_row("steam", "plant", "b", 0.25),
        unit_row("spare", "plant", "b", 0.25, connected=False),
    ]
    result = solve(
        [unit("plant", (200, 10), bus="b"), unit("h", (300, 100), bus="b")],
        {"b": [100]},
        settings={"energy.price_min": -20},
        branches=[line("ab", "a", "b", 20)],
        sg_units=unit_rows,
    )
    # Two thirds of the plant cross the line. The plant is marginal, so 2/3 of a's price and 1/3 of 100 make 10.
    assert mw(result, "plant") + column(result, "sg_unit_flows", "mw") == near([30, 20, 10, 0])
    assert column(result, "sg_nodes", "raw_price") + lmp(result, "a") == near([-35, 100, -20])
    # The mean of the limited prices would be 20.
    assert column(result, "sg_facilities", "mep") == near([10, 100])
    assert column(result, "settlement", "revenue") == near([30 * 10 / 2, 70 * 100 / 2])


def test_ratios_and_artificial_lines_are_violated_at_the_facility_s_penalty():
    unit_rows = [
        unit_row("gas", "plant", "a", 0.5, max_mw=60),
        unit_row("steam", "plant", "a", 0.5),
        unit_row("left", "twin", "a", 0.5),
        unit_row("right", "twin", "a", 0.5, connected=False),
    ]
    weights = [("heat", "gas", 1), ("heat", "steam", -3), ("even", "left", 1), ("even", "right", -1)]
    units = [unit("plant", (200, 10), bus="a"), unit("twin", (50, 15), bus="a"), unit("wind", (50, 5), bus="c")]
    result = solve(
        [*units, unit("h", (300, 100), bus="a")],
        {"a": [200]},
        settings={"penalty.facility": [[5, 30], [inf, 100_000]]},
        branches=[line("spur", "c", "a", 20, connects="wind")],
        sg_units=unit_rows,
        sg_unit_ratios=[dict(zip(("ratio", "unit", "weight"), row, strict=True)) for row in weights],
    )
    # Each facility violates by 5 MW at 30. The plant overloads `gas`, where a MW yields 4/3 MW and not 1/3.
    assert column(result, "sg_unit_flows", "mw") + mw(result, "wind") == near([65, 65 / 3, 5, 0, 25])
    assert lmp(result, "a") + lmp(result, "c") == near([100, 5])
    assert violations(result) == near({"facility_violation": 15})


def test_security_constraints_on_a_line_a_node_and_a_generator():
    limits = [("corridor", 1, -60), ("pocket", 2, -30), ("fixing", 3, 25), ("fixing", 4, 120)]
    result = solve(
        [unit("g", (300, 20), bus="a"), unit("h", (300, 50), bus="b"), unit("k", (100, 80), bus="b")],
        {"b": [150] * 4},
        branches=[line("ab", "a", "b")],
        interfaces=[{"interface": name, "interval": interval, "min_mw": min_mw} for name, interval, min_mw in limits],
        interface_terms=[
            {"interface": "corridor", "branch": "ab", "weight": -1},
            {"interface": "pocket", "bus": "b"},
            {"interface": "fixing", "resource": "k"},
        ],
    )
    # b imports 60 and then 30 MW. Then k must give 25, and at last 20 more than it has.
    assert mw(result, "g") + mw(result, "k") == near([60, 30, 125, 50, 0, 0, 25, 100])
    assert lmp(result, "b") == near([50, 50, 20, 20])
    assert cells(result, "interfaces", "mw", interface="fixing")[2:] == near([25, 100])
    assert violations(result) == near({"interface": 20})
    assert result.summary["penalty_cost"] == near(20 * 30_000 / 2)
