import json
import pickle
import shutil

import pytest

import cbla

pytestmark = pytest.mark.filterwarnings("ignore::cbla.CblaWarning")


def copy(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture
def partly_priced(tmp_path):
    """A case that MATPOWER's format cannot hold: one unit has a cost, and the spare has none."""
    bus = {"vm": 1, "va": 0, "vmin": 0.9, "vmax": 1.1, "base_kv": 230}
    unit = {"gen_bus": 1, "pg": 0, "qg": 0, "pmin": 0, "pmax": 2, "qmin": -1, "qmax": 1, "vg": 1}
    line = {"br_r": 0, "br_x": 0.01, "br_status": 1, "tap": 1, "shift": 0, "transformer": False}
    network = {
        "per_unit": True,
        "baseMVA": 100,
        "bus": {
            "1": bus | {"index": 1, "bus_i": 1, "bus_type": 3},
            "2": bus | {"index": 2, "bus_i": 2, "bus_type": 1},
        },
        "load": {"1": {"index": 1, "load_bus": 2, "pd": 0.5, "qd": 0, "status": 1}},
        "gen": {
            "1": unit | {"index": 1, "gen_status": 1, "model": 2, "ncost": 2, "cost": [700, 0]},
            "2": unit | {"index": 2, "gen_status": 0},
        },
        "branch": {"1": line | {"index": 1, "f_bus": 1, "t_bus": 2, "angmin": -1, "angmax": 1}},
    }
    (tmp_path / "case.json").write_text(json.dumps(network))
    return cbla.load_case(tmp_path / "case.json")


def test_a_case_pickles_whole(partly_priced):
    copied = copy(partly_priced)
    assert copied.warnings == partly_priced.warnings
    # 50 MW at $7/MWh, over a line with no loss.
    assert cbla.opf(copied).cost == pytest.approx(350)
    assert cbla.commit(copy(cbla.Instance(copied, [80]))).total_cost == pytest.approx(560)


def test_an_instance_pickles_without_its_files(tmp_path):
    (tmp_path / "load.csv").write_text("load_mw\n200\n260\n")
    units = {"gen": [1], "ramp_up_mw": [10], "initial_mw": [100]}
    instance = cbla.Instance("case14", tmp_path / "load.csv", units, shed_price=900)
    (tmp_path / "load.csv").unlink()
    schedule = cbla.commit(copy(instance), "copper")
    assert schedule.p_mw[:, 0] == pytest.approx([110, 120], abs=1e-3)
    assert cbla.verify(schedule, instance) == []


def test_pickles_of_the_first_release_open(root):
    case, instance, samples, model = pickle.loads((root / "tests/fixtures/v1.pickle").read_bytes())
    assert (case.load_mw, instance.hours, len(samples)) == (pytest.approx(0.91), 2, 20)
    assert model.predict(samples)[:, 0] == pytest.approx(samples.quantities[:, 0], abs=1e-2)


def test_a_study_of_the_first_release_is_reused_unless_it_was_misread(root, tmp_path):
    shutil.copytree(root / "tests/fixtures/study-v1", tmp_path, dirs_exist_ok=True)
    days = {
        "plain": cbla.Instance("case14", [200]),
        # These rows were taken in the file's order.
        "shuffled": cbla.Instance("case14", {"OPR_HR": [2, 1], "MW": [200, 150]}),
    }
    study = cbla.commit_many(days, tmp_path, method="copper")
    assert study.reused == ["plain"]
    assert study.schedules["shuffled"].to_dict()["hours"][0]["load_mw"] == pytest.approx(150)
