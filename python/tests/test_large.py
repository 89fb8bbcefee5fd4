"""Large networks, switched shunts and the plan."""

import runpy

import numpy as np
import pytest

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


@pytest.mark.parametrize(
    ("day", "flags", "most"),
    [
        ("carolina500-summer", [], 1.001 * 765_105),
        ("texas2000-summer", [], 25_400_000),
        ("texas2000-winter", ["--switched-shunts", "--solver", "microlp"], 1.01 * 11_764_774),
    ],
)
def test_a_large_day(shared, command, day, flags, most):
    folder = shared / "data/large"
    case, day = folder / f"{day.split('-')[0]}.m", folder / f"{day}.json"
    schedule = command("uc", case, "--day", day, *flags)
    check = runpy.run_path(str(shared / "tools/check_schedule.py"))["check"]
    assert check(schedule, case, 10_000, day=day, switched_shunts=bool(flags))[0] == []
    assert schedule["shed_mwh"] < 1e-3
    assert schedule["lower_bound"] < schedule["total_cost"] <= most
