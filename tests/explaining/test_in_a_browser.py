"""Reports in Chromium, which scripts/install_browser.sh installs."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import mkt
from mkt.explanation.explanation import format_money
from mkt.reports import price_explorer as explorer
from small import case, line, offer, unit

A, B, RED = "<i>A</i> & Co", "</script>", "[red]"
TAG = '<img src="x" onerror="alert(1)">'


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run scripts/install_browser.sh")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@contextlib.contextmanager
def open_report(browser, path, width=1200):
    """Open a report, and check that every chart is drawn with no script error and no network request."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda sent: None if sent.url == path.as_uri() or sent.url[:5] == "data:" else faults.append(sent.url),
    )
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=120_000)
    drawn = "charts => charts.map(chart => chart.querySelectorAll('.trace path, .hm image').length)"
    assert min(page.eval_on_selector_all(".chart", drawn)) > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    yield page
    page.close()
    assert faults == []


def case_with_markup_in_names(demand=(60, 150, 140), **settings):
    units = [unit(RED, (300, 20), bus=A, fuel=TAG, min_mw=10), unit("%{y} $x$", (300, 50), bus=B, fuel=B)]
    branches = [
        line("AB", A, B, resistance=0.01),
        line("BC", B, "007", resistance=0.01),
        line(TAG, A, "007", 80, resistance=0.01),
    ]
    more = {"branches": branches, "requirements": [{"product": "spin", "mw": 5}], "settings": settings}
    return case(units, {"007": list(demand)}, [offer(RED, "spin", 9, 2)], **more)


def explanation_on_page(page):
    rows = page.eval_on_selector_all(
        "#explanation tbody tr",
        "rows => rows.map(row => [...row.querySelectorAll('.number, div')].map(cell => cell.textContent))",
    )
    return page.text_content("#explanation h3"), sorted(rows), page.locator("#explanation p").all_text_contents()


def explanation_in_python(why):
    return (
        why.title,
        sorted([format_money(one.amount), one.text, f"{one.rule}: {one.clause}"] for one in why.lines),
        why.notes,
    )


def test_the_page_explains_each_price_as_python_does_and_names_stay_text(browser, tmp_path):
    """Between them, the intervals have congestion, losses, a penalty and a cap."""
    result = mkt.solve(case_with_markup_in_names((60, 150, 700)), ["sg_mce"])
    with open_report(browser, mkt.report(result, tmp_path / "report.html")) as page:
        assert page.locator(".chart").count() == 9
        kinds = set()
        for row in result.table("prices").itertuples():
            page.fill("#bus", row.bus)
            page.select_option("#interval", index=row.interval - 1)
            why = result.explain(bus=row.bus, interval=row.interval)
            assert explanation_on_page(page) == explanation_in_python(why)
            kinds |= {one.kind for one in why.lines}
        assert kinds >= {"offer", "constraint", "losses", "penalty", "adjustment"}
        assert set(page.locator(".legendtext, .ytick, .xtick").all_text_contents()) >= {A, B, RED, TAG, "007"}
        assert set(page.locator("td").all_text_contents()) >= {A, B, RED, TAG, "%{y} $x$"}
        assert page.locator("main i, main img").count() == 0
        page.fill("#bus", "00")
        assert "Similar names: 007" in page.text_content("#explanation")


def test_a_click_on_a_price_opens_its_explanation_on_a_narrow_screen(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MAX_INTERVALS", 2)
    real_time = mkt.RealTime(actual=case_with_markup_in_names((70, 140, 130)), step="3h")
    mkt.simulate(case_with_markup_in_names(), tmp_path / "days", step="3h", real_time=real_time)
    with open_report(browser, mkt.report(tmp_path / "days"), width=380) as page:
        assert "Real time" in page.locator("h2").all_text_contents()
        heat = page.locator(".chart").nth(1).locator(".nsewdrag")
        box = heat.bounding_box()
        # The last row is the cheapest bus, and the last column the third interval.
        heat.click(position={"x": box["width"] * 5 / 6, "y": box["height"] * 5 / 6}, force=True, delay=100)
        assert page.text_content("#explanation h3") == f"The price at {A} in interval 3 is 20.00 per MWh"
        page.select_option("#interval", index=0)
        assert "mkt explain RESULT" in page.text_content("#explanation")


def test_the_comparison_page(browser, tmp_path):
    # With no limit, the price at 007 is 20 throughout. With it, 80 in the hour of 150 MW.
    results = {
        A: mkt.solve(case_with_markup_in_names((60, 150))),
        B: mkt.solve(case_with_markup_in_names((60, 150)), without=["core.network"]),
    }
    with open_report(browser, mkt.report(results, tmp_path / "both.html")) as page:
        assert page.locator(".headline dt").all_text_contents() == [A, B]
        assert page.locator(".headline .value").all_text_contents() == [
            format_money((60 * 20 + 150 * 80) / 210),
            "20.00",
        ]
        assert "core.network" in page.locator("td").all_text_contents()


def test_the_experiment_page(browser, tmp_path):
    mkt.write(case([unit("g", (100, 20))], [50, 150], settings={"time.minutes": 1440}), tmp_path / "case")
    study = f'cases = ["case"]\ndays = [1, 2]\n[designs."{A}"]\n[designs.hard]\nsettings.penalty.shortfall = "hard"'
    (tmp_path / "study.toml").write_text(study)
    mkt.experiment(tmp_path / "study.toml", workers=1)
    with open_report(browser, mkt.report(tmp_path / "study_results")) as page:
        assert page.locator(".headline .value").all_text_contents() == [
            format_money((50 * 20 + 150 * 10_000) / 200),
            "-",
        ]
        assert "hard, case, 2 failed" in page.text_content(".warnings")
        assert A in page.locator(".legendtext").all_text_contents()
