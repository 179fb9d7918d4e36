"""What the charts show, and where a report is written."""

import pytest

import mkt
from small import line, near, offer, solve, unit


@pytest.fixture(scope="module")
def result():
    """In the second hour the line is congested: coal sends 100 MW, the mill's bid does not clear, and gas makes 50."""
    units = [
        unit("coal", (80, 20), (200, 25), bus="A", fuel="coal", min_mw=40),
        unit("gas", (100, 50), bus="B", fuel="gas"),
        unit("mill", (10, 30), bus="B", kind="load"),
    ]
    more = {"branches": [line("AB", "A", "B", 100)], "requirements": [{"product": "spin", "mw": 5}]}
    return solve(units, {"B": [50, 150]}, [offer("gas", "spin", 9, 2)], **more)


def traces(figure, part="y"):
    return {trace.name: near(list(trace[part])) for trace in figure.data if trace.name}


def test_charts_over_time_hold_each_value_to_its_interval_s_end(result):
    assert traces(result.plot()) == {"A": [20, 25, 25], "B": [20, 50, 50]}
    supply = {"coal": [60, 100, 100], "gas": [0, 50, 50], "load": [-10, 0, 0], "fixed demand": [50, 150, 150]}
    assert traces(result.plot("dispatch")) == supply
    assert (traces(result.plot("product_prices")), traces(result.plot("awards"))) == (
        {"spin": [2] * 3},
        {"spin": [5] * 3},
    )
    heat = result.plot("bus_prices").data[0]
    assert dict(zip(heat.y, map(list, heat.z), strict=True)) == {"B": [20, 50], "A": [20, 25]}
    assert list(result.plot("commitment").data[0].z[0]) == [1, 1]
    assert traces(result.plot("settlement"))["Revenue"] == [60 * 20 + 100 * 25, 50 * 50 + 2 * 5 * 2, -10 * 20]


def test_the_offer_stack_starts_at_the_total_minimum_output(result):
    stack = result.plot("offer_stack")
    assert (traces(stack, "x")["offers"], traces(stack)["offers"]) == ([40, 80, 200, 300], [20, 25, 50, 50])
    assert (traces(stack, "x")["cleared"], traces(stack)["cleared"]) == ([150], [50])


def test_the_network_marks_a_branch_only_while_it_is_congested(result):
    texts = [[list(trace.text) for trace in result.plot("network", interval=at).data[2:]] for at in (1, 2)]
    assert texts == [[[], ["A: 20.00", "B: 20.00"]], [["AB: shadow price 25.00"], ["A: 25.00", "B: 50.00"]]]


def test_a_chart_that_cannot_be_drawn_says_why():
    plain = solve([unit("g", (100, 20))], [50])
    for chart, words in (("network", "nothing to show"), ("dispach", "Did you mean 'dispatch'")):
        with pytest.raises(mkt.InputError, match=words):
            plain.plot(chart)


def test_a_report_replaces_only_a_report_and_does_not_keep_its_result_from_being_replaced(result, tmp_path, mkt_cli):
    result.save(folder := tmp_path / "result")
    assert mkt.report(folder) == mkt.report(folder) == folder / "report.html"
    (mine := tmp_path / "mine.html").write_text("Mine")
    assert (mkt_cli("report", folder, "--out", mine).code, mine.read_text()) == (2, "Mine")
    assert mkt_cli("report", tmp_path / "absent").code == 2
    result.save(folder)
    assert not (folder / "report.html").exists()
