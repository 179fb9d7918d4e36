"""Single rules of the pack on top of the standard market, whose intervals last an hour and are cleared together."""

from singapore import column, non_risk_unit, requirement, violations
from small import flow, line, lmp, mw, near, offer, product_price, solve, unit

# Above 100 MW, loss = 0.03 F - 2, which is 4 MW at the rating.
LOSSY = line("ab", "a", "b", 200, resistance=0.01, loss_points=5)


def test_losses_alone():
    units = [unit("g", (500, 100), bus="a")]
    settings = {"penalty.branch": 1000, "sg_mce.penalty.line": 2000}
    result = solve(units, {"b": [150, 208]}, (), settings, branches=[LOSSY], plugins=["sg_mce.losses"])
    # F less half the loss is the demand. The overload of 10 MW pays both penalties, and no limit cuts the price.
    assert flow(result, "ab") + column(result, "sg_losses", "loss_mw") == near([149 / 0.985, 210, 2.538071, 4], 1e-4)
    assert lmp(result, "b") == near([100 * 1.015 / 0.985, 100 + 1000 + 2000])
    assert violations(result) == near({"branch_flow": 10, "line_violation": 10}, 1e-4)
    assert "sg_system" not in result.tables


def test_losses_with_their_correction():
    units = [unit("g", (300, -10), bus="a")]
    result = solve(units, {"b": [150, 160]}, branches=[LOSSY], plugins=["sg_mce.losses", "sg_mce.loss_correction"])
    # Without the correction, each interval would lose 4 MW.
    flows = [149 / 0.985, 159 / 0.985]
    assert flow(result, "ab") + mw(result, "g") == near([*flows, *(1.015 * each - 1 for each in flows)])
    assert lmp(result, "b") == near([-10 * 1.015 / 0.985] * 2)
    assert column(result, "sg_loss_correction", "outcome") == ["accepted"] * 2


def test_risk_based_reserve_alone():
    result = solve(
        [unit("g", (200, 30)), non_risk_unit("h", (300, 60))],
        [250, 40],
        [offer("h", "spin", 120, 5)],
        requirements=[requirement("spin", 20)],
        plugins=["sg_mce.risk"],
    )
    # Each MW of g saves 30 and needs 1.5 MW of `spin`, until the 120 MW run out. The standard market would buy 20.
    assert mw(result, "g") + mw(result, "h", "spin") == near([80, 40, 120, 60])
    assert lmp(result) + product_price(result, "spin") == near([60, 30 + 1.5 * 5, 30 / 1.5, 5])


def test_tie_breaking_alone():
    units = [unit("a", (60, 50)), unit("b", (40, 50)), unit("c", (100, 80))]
    offers = [offer("c", "spin", 30, 2), offer("a", "spin", 10, 2)]
    result = solve(units, [50, 70], offers, requirements=[requirement("spin", 20)], plugins=["sg_mce.tie_breaking"])
    # Energy is shared 3 to 2, and reserve 3 to 1.
    assert mw(result, "a") + mw(result, "b") == near([30, 42, 20, 28], 1e-8)
    assert mw(result, "c", "spin") + mw(result, "a", "spin") == near([15, 15, 5, 5], 1e-8)
    assert lmp(result) + product_price(result, "spin") == near([50, 50, 2, 2], 1e-9)
    assert result.summary["objective"] == near(120 * 50 + 40 * 2, 1e-8)
