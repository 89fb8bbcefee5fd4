"""The reports in a real browser."""

import json
import os
import re
import shutil

import pytest

import cbla

SCHEDULE_CHARTS = {"on-off", "dispatch", "prices", "bus-prices", "reserve", "network", "cost"}
SCHEDULE_CHARTS |= {"voltages", "branches"}
FIT_CHARTS = {"scatter", "errors", "trade-off"}
HOSTILE = '</script><img src=x onerror=alert(1)>"&'


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        # Chromium's sandbox does not start for root.
        yield driver.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page offline. By the test's end it must have fetched nothing and logged nothing."""
    path, requests, errors = tmp_path / "visited.html", [], []
    page = browser.new_page(offline=True)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))

    def visit(html, width=1100):
        path.write_text(html, encoding="utf-8")
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield visit
    page.close()
    assert (set(requests), errors) == ({path.as_uri()}, [])


@pytest.fixture(scope="module")
def schedule():
    hours = ["100000", "101000", "101100", "101101", "100101"]
    return cbla.score("paper30", [list(map(int, hour)) for hour in hours])


def charts(page):
    return set(page.locator("[data-chart]").evaluate_all("all => all.map(f => f.dataset.chart)"))


def tip(page, element):
    element.scroll_into_view_if_needed()
    page.evaluate("new Promise(requestAnimationFrame)")
    box = element.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=2)
    return page.locator("#tip").inner_text()


def cells(table, column):
    return table.locator(f"td:nth-child({column})").all_text_contents()


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("demo -o .", SCHEDULE_CHARTS),
        ("uc paper30 --report report.html", SCHEDULE_CHARTS | {"shedding"}),
        ("fit case24 --report report.html", FIT_CHARTS),
    ],
)
def test_a_report_shows_its_charts_on_a_phone(
    visit, command, tmp_path, monkeypatch, arguments, wanted
):
    monkeypatch.chdir(tmp_path)
    command(*arguments.split())
    page = visit((tmp_path / "report.html").read_text(), 390)
    for chart in wanted:
        assert page.locator(f"[data-chart={chart}] svg").first.bounding_box()["height"] > 40


def test_charts_give_values_on_hover_and_tables_sort(visit, schedule):
    page = visit(schedule.report().html)
    text = tip(page, page.locator("[data-chart=dispatch] .hover").nth(1))
    assert "hour 2" in text and "load: 192.1" in text
    assert f"gen 1: {schedule.p_mw[1, 0]:.1f}" in text

    page.get_by_text("Every unit that runs").click()
    table = page.locator("#supply details table")
    energies = sorted(mwh for mwh in schedule.p_mw.sum(0) if mwh > 0)
    for expected in (energies, energies[::-1]):
        table.get_by_role("button", name="energy (MWh)").click()
        assert [float(cell) for cell in cells(table, 5)] == pytest.approx(expected, abs=0.06)
    assert cells(page.locator("#prices table"), 1)[0].startswith("rating of branch 10 (6-8)")


def test_the_drawing_follows_its_controls(visit, schedule):
    page = visit(schedule.report().html)
    buses, drawing = page.locator(".map circle"), page.locator(".map")
    assert (buses.count(), page.locator(".map line").count()) == (30, 41)
    for hour in (0, 3):
        page.get_by_role("slider").fill(str(hour))
        assert page.locator("output").inner_text() == f"hour {hour + 1}"
        text = tip(page, buses.nth(7))
        assert f"Bus 8\n{schedule.vm_pu[hour, 7]:.3f} p.u." in text
        assert f"{schedule.price_per_mwh[hour, 7]:.2f} $/MWh" in text
        assert ("sheds" in text) == (hour == 3)
    assert "100% of its 32.0 MVA" in tip(page, page.locator(".map g:nth-of-type(4) line").first)

    by_voltage = buses.evaluate_all("all => all.map(dot => dot.getAttribute('fill'))")
    page.get_by_label("Colour buses by").select_option("price")
    assert buses.evaluate_all("all => all.map(dot => dot.getAttribute('fill'))") != by_voltage

    page.get_by_label("Find a bus").fill("30")
    prices = [float(cell) for cell in cells(page.locator("[data-part=selected] table"), 3)]
    assert prices == pytest.approx(schedule.price_per_mwh[:, 29], abs=0.006)
    page.get_by_label("Zoom in").click()
    before = drawing.get_attribute("viewBox").split()
    drawing.drag_to(
        drawing, source_position={"x": 400, "y": 150}, target_position={"x": 500, "y": 190}
    )
    drawing.drag_to(
        drawing, source_position={"x": 500, "y": 190}, target_position={"x": 450, "y": 170}
    )
    assert float(before[2]) == 500 and drawing.get_attribute("viewBox").split() != before

    page.get_by_text("Every bus and branch at this time").click()
    page.locator("[data-part=branches] input").fill("(6-8)")
    assert cells(page.locator("[data-part=branches] table"), 3) == ["100"]


def test_names_stay_text_and_coordinates_are_used(visit, tmp_path):
    def names(field, count):
        return f"mpc.{field} = {{{''.join(f'{HOSTILE + str(k)!r};' for k in range(count))}}};\n"

    case = tmp_path / "case.m"
    cbla.load_case("case30").save(case)
    places = ";".join(f"{k % 6} {k // 6}" for k in range(30))
    labels = names("bus_name", 30) + names("gen_name", 6) + names("genfuel", 6)
    case.write_text(f"{case.read_text()}{labels}mpc.bus_geo = [{places}];\n")
    page = visit(cbla.score(cbla.Instance(case, load=[150, 180]), [[1] * 6] * 2).report().html)
    assert HOSTILE in tip(page, page.locator(".map circle").first)
    assert HOSTILE in tip(page, page.locator("[data-chart=dispatch] .hover").first)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    columns = page.locator(".map circle").evaluate_all("all => all.map(d => d.cx.baseVal.value)")
    assert columns == sorted(columns[:6]) * 5
    assert not charts(page) & {"shedding", "curtailment", "storage", "shunts", "outages"}


def test_a_report_works_in_a_notebooks_frame(visit, schedule):
    frame = visit(schedule.report()._repr_html_()).frame_locator("iframe")
    frame.get_by_role("link", name="Flows and voltages").click()
    assert frame.locator(".map circle").count() == 30


def test_a_stored_schedule_needs_only_its_case(visit, command, schedule, tmp_path):
    stored = schedule.to_dict()
    for hour in stored["hours"]:
        del hour["binding"]
    path, case = tmp_path / "schedule.json", tmp_path / "case.m"
    path.write_text(json.dumps(stored))
    text = cbla.load_case("paper30")._native.to_matpower()
    case.write_text(re.sub("paper30", "mine", text))
    assert command("report", path, case)["faults"] is None
    assert command("report", path, "paper30", "-o", tmp_path / "full.html")["faults"] == []

    page = visit((tmp_path / "schedule.html").read_text())
    assert charts(page) >= SCHEDULE_CHARTS and "not verified" in page.inner_text("body")
    assert cells(page.locator("#prices table"), 1)[0].startswith("rating of branch 10 (6-8)")
    with pytest.raises(cbla.InputError, match="14 buses"):
        cbla.Schedule.load(path).report("case14")
    case.write_text(text + "mpc.branch(:, 3) = 2 * mpc.branch(:, 3);\n")
    with pytest.raises(cbla.InputError, match="out of balance"):
        cbla.Schedule.load(path).report(case)


def test_a_day_on_two_thousand_buses_fits_in_five_megabytes(visit, command, shared, tmp_path):
    case = shared / "data/large/texas2000.m"
    flow = cbla.power_flow(case)
    keys = ("p_mw", "q_mvar", "vm_pu", "va_deg")
    hour = {key: getattr(flow, key).tolist() for key in keys}
    hour |= {"on": [1] * len(flow.p_mw), "shed_mw": [0] * 2000}
    hour["price_per_mwh"] = (20 + flow.va_deg / 10).tolist()
    stored = {"format": "cbla-schedule", "version": 1, "total_cost": 0, "period_h": 0.25}
    (tmp_path / "day.json").write_text(json.dumps(stored | {"hours": [hour] * 96}))
    command("report", tmp_path / "day.json", case)
    assert (tmp_path / "day.html").stat().st_size < 5e6
    page = visit((tmp_path / "day.html").read_text(), 390)
    page.get_by_role("slider").fill("95")
    assert page.locator("output").inner_text() == "period 96 (23:45)"


def test_stores_curtailment_and_stress_in_quarter_hours(visit, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {
        "load": "hour,load_mw\n1,60\n2,200\n",
        "storage": "name,bus,power_mw,energy_mwh\nbattery,8,10,40\n",
        "profiles": "hour,gen_2\n1,80\n2,10\n",
    }
    instance = ["paper30", "--period-minutes", 15]
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
        instance += [f"--{name}", f"{name}.csv"]
    (tmp_path / "on.csv").write_text("g1,g2,g3,g4,g5,g6\n" + "1,1,0,1,0,0\n" * 8)
    hours = command("score", *instance, "--commitment", "on.csv", "-o", "day.json")["hours"]
    stress = ["stress", "day.json", *instance, "--report", "day.html", "--load-error", 0.05]
    found = command(*stress, "--outages", "branches", "--draws", 50)

    page = visit((tmp_path / "day.html").read_text(), 390)
    assert charts(page) >= {"curtailment", "storage", "stored", "outages", "error-rates"}
    assert f"in {found['outages']['broken']} of {found['outages']['tried']}" in page.inner_text(
        "h1"
    )
    curtailed_mwh = (
        sum(mw - hour["p_mw"][1] for mw, hour in zip([80] * 4 + [10] * 4, hours, strict=True)) / 4
    )
    assert float(cells(page.locator("#surplus table").first, 4)[0]) == pytest.approx(
        curtailed_mwh, abs=0.01
    )
    text = tip(page, page.locator("[data-chart=storage] .hover").nth(5))
    assert "period 6 (01:15)" in text
    assert float(text.split("battery: ")[1]) == pytest.approx(hours[5]["storage_mw"][0], abs=0.01)
    broken = {(own["outage"], own["hour"]) for own in found["outages"]["list"]}
    drawn = page.locator("[data-chart=outages] [data-tip]").evaluate_all(
        "all => all.map(cell => cell.dataset.tip)"
    )
    for outage, period, rest in (
        re.match(r"(.*), period (\d+).*\n(.*)", text).groups() for text in drawn
    ):
        assert ((outage, int(period)) in broken) == (rest != "nothing breaks")

    command(*stress, "--redispatch", "--scenarios", 3)
    assert "scenario-costs" in charts(visit((tmp_path / "day.html").read_text()))
