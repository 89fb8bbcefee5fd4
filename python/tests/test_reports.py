"""The reports in a real browser."""

import os
import shutil

import pytest

SCHEDULE_CHARTS = {"on-off", "dispatch", "cost", "shedding", "voltages", "branches"}
FIT_CHARTS = {"scatter", "errors", "trade-off"}


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        # Chromium's sandbox does not start for root.
        yield driver.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)


@pytest.mark.parametrize(
    ("arguments", "charts"),
    [
        ("demo -o .", SCHEDULE_CHARTS),
        ("uc paper30 --report report.html", SCHEDULE_CHARTS),
        ("fit case24 --report report.html", FIT_CHARTS),
    ],
)
def test_a_report_shows_its_charts_on_a_phone(
    browser, command, tmp_path, monkeypatch, arguments, charts
):
    monkeypatch.chdir(tmp_path)
    command(*arguments.split())
    address, requests, errors = (tmp_path / "report.html").as_uri(), [], []
    page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(address)

    assert (requests, errors) == ([address], [])
    for chart in charts:
        assert page.locator(f"[data-chart={chart}] svg").first.bounding_box()["height"] > 40
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
