"""Large networks, switched shunts and the plan."""

import pickle
import runpy

import numpy as np

import cbla


def test_switched_shunts_stay_within_the_cases():
    instance = cbla.Instance("case24", [1800, 2600], switched_shunts=True)
    schedule = cbla.commit(instance, "taylor", polish=False)
    assert cbla.verify(schedule, instance) == []
    assert schedule.plan["slopes"] == "taylor"
    # The only shunt is a reactor of 100 MVAr at bus 6.
    assert np.all((schedule.shunt_mvar[:, 5] >= -100) & (schedule.shunt_mvar[:, 5] <= 0))
    assert not np.delete(schedule.shunt_mvar, 5, axis=1).any()

    fixed, switched = cbla.opf("case24"), cbla.opf("case24", switched_shunts=True)
    assert switched.cost <= fixed.cost + 0.01
    assert (fixed.shunt_mvar.size, switched.shunt_mvar.size) == (0, 24)


def test_a_day_on_500_buses(shared, command):
    case, day = shared / "data/large/carolina500.m", shared / "data/large/carolina500-summer.json"
    schedule = command("uc", case, "--day", day)
    check = runpy.run_path(str(shared / "tools/check_schedule.py"))["check"]
    assert check(schedule, case, 10_000, day=day)[0] == []
    assert schedule["plan"]["strategy"] == "branch_and_bound"
    assert schedule["shed_mwh"] < 1e-3
    # With no network, the linear relaxation costs $670,223. Clarabel's semidefinite one has 3.9%.
    assert 735_000 < schedule["lower_bound"] < schedule["total_cost"] <= 1.001 * 765_105


def test_a_schedule_keeps_its_trace(capsys):
    schedule = cbla.commit(cbla.Instance("case14", [150, 250]), verbose=True)
    assert [schedule.trace[at]["master"] for at in (0, -1)] == ["start", "final"]
    assert abs(schedule.trace[-1]["best_cost"] - schedule.total_cost) < 0.01
    assert "final" in capsys.readouterr().err and schedule.secure is None
    assert pickle.loads(pickle.dumps(schedule)).trace == schedule.trace
