"""Outages and forecast errors: Python against the command, and both against an outside script."""

import importlib
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import cbla

pytestmark = pytest.mark.filterwarnings("ignore::cbla.CblaWarning")


@pytest.fixture(scope="module")
def schedule():
    return cbla.commit(cbla.Instance("paper30", hours=2), "copper")


def test_python_finds_what_the_command_does(schedule, command, root, tmp_path):
    listed, errors = root / "examples/data/outages.csv", root / "examples/data/errors.csv"
    schedule.save(tmp_path / "day.json")
    flags = ("--hours", 2, "--outages", listed, "--errors", errors, "--draws", 50)
    expected = command("stress", tmp_path / "day.json", "paper30", *flags)
    found = cbla.stress(schedule, outages=pd.read_csv(listed), errors=pd.read_csv(errors), draws=50)
    assert found.to_dict() == expected == pickle.loads(pickle.dumps(found)).to_dict()
    assert found.to_dataframe("hours")["rate"].tolist() == expected["errors"]["by_hour"]
    assert "outage pairs" in repr(found) and "<svg" in found.report().html

    by_rows = cbla.stress(schedule, outages=[{"name": "line 6-8", "branches": [9]}]).outages
    assert by_rows["list"] == [own for own in found.outages["list"] if own["outage"] == "line 6-8"]
    with pytest.raises(cbla.InputError, match="'wind' matches no unit"):
        cbla.stress(schedule, errors={"wind": [1.0, 2.0]})


def test_an_executor_changes_no_scenario(schedule):
    options = {"load_error": 0.05, "redispatch": True, "scenarios": 5, "outages": "units"}
    alone = cbla.stress(schedule, **options)
    with ThreadPoolExecutor(2) as pool:
        assert cbla.stress(schedule, executor=pool, **options).to_dict() == alone.to_dict()
    assert alone.to_dataframe("scenarios")["cost"].nunique() == 5


def test_the_forecast_as_actual_costs_what_was_scheduled(schedule):
    actual = {"load_mw": [hour["load_mw"] for hour in schedule.to_dict()["hours"]]}
    found = cbla.stress(schedule, actual=actual).redispatch
    assert found["expected_cost"] == pytest.approx(schedule.total_cost, rel=1e-6)


def test_every_call_takes_the_hazards(root, tmp_path):
    instance, errors = cbla.Instance("paper30", hours=1), root / "examples/data/errors.csv"
    assert cbla.power_flow("case14", outages="branches").outages["skipped"] == 1
    assert cbla.opf("case14", load_error=0.01, draws=20).errors["draws"] == 20
    assert cbla.score(instance, np.ones((1, 6)), errors=errors, draws=20).errors["draws"] == 20
    assert cbla.fit("case30", 50, errors=errors, quantities="vm_8").info["region"]["spread"] == 0
    for reused in ([], [1]):
        study = cbla.commit_many({1: instance}, tmp_path, method="dc", errors=errors, scenarios=3)
        assert (len(study.schedules[1].redispatch["scenarios"]), study.reused) == (3, reused)


def test_the_options_of_commit_are_named_wherever_they_apply():
    options = set(inspect.signature(cbla.commit).parameters) - {"instance", "checkpoint"}
    for function in (cbla.compare, cbla.commit_many):
        assert options <= set(inspect.signature(function).parameters)


def test_stress_agrees_with_the_script(shared, monkeypatch):
    pytest.importorskip("scipy")
    monkeypatch.syspath_prepend(shared / "tools")
    script, folder = importlib.import_module("stress_schedule"), shared / "data/rts-gmlc"
    case, day = script.read_case(folder / "RTS_GMLC.m"), folder / "2020-01-27.json"
    instance = cbla.Instance(folder / "RTS_GMLC.m", day=day, hours=1)
    schedule = cbla.commit(instance, "copper", polish=False)
    hours = script.hours_of(schedule.to_dict(), case, day=day)

    judged = script.outages(case, hours, "all", 1.25)
    report = cbla.stress(schedule, outages="all", emergency_rating=1.25).outages
    ours = {
        f"branch {pair['branches'][0]}"
        if pair["branches"]
        else f"gen {pair['generators'][0]}": pair
        for pair in report["list"]
    }
    broken = {name: limits for (_, name), limits in judged.items() if limits}
    assert report["tried"] == len(judged) and set(ours) == set(broken) != set()
    for name, limits in broken.items():
        for own in ours[name]["limits"]:
            assert own["excess"] == pytest.approx(limits[own["limit"].split(" (")[0]], abs=1e-3)

    errors, grid = pd.read_csv(folder / "wind_errors_hour_ahead.csv")[:150], script.Grid(case)
    states = [hours[0].after(grid, errors=row) for row in errors.to_dict("records")]
    rate = np.mean([bool(script.broken(grid, own, case["branch"][:, 5])) for own in states])
    assert cbla.stress(schedule, errors=errors).errors["violation_rate"] == pytest.approx(rate)
