"""Instances in memory, short periods, rolling, and UnitCommitment.jl's files."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import cbla

LOAD_MW = [150, 190, 230, 160]


def test_setters_give_what_the_tables_do():
    units = {"gen": [2], "min_up_h": [3], "initial_h": [1], "must_run": [0]}
    profiles = pd.DataFrame({"hour": [1, 2, 3, 4], "gen_6": [25, 10, 0, 5]})
    storage = {"bus": [8], "power_mw": [5], "energy_mwh": [10]}
    load = {"load_mw": LOAD_MW, "reserve_mw": [7] * 4}
    read = cbla.Instance("paper30", load, units, profiles=profiles, storage=storage)
    built = cbla.Instance("paper30", LOAD_MW)
    built.set_unit(2, min_up_h=3, initial_h=1, must_run=False)
    built.set_profiles(profiles)
    built.set_storage(storage)
    built.set_reserve(7)
    assert pickle.loads(pickle.dumps(built))._digest() == read._digest()
    with pytest.raises(cbla.InputError, match=r"min_up_h.*negative"):
        built.set_unit(1, min_up_h=-1)
    assert built._digest() == read._digest()


def test_plain_loads_are_periods_and_timed_ones_are_repeated():
    assert cbla.Instance("paper30", LOAD_MW, period_minutes=15).hours == 4
    hourly = pd.Series(LOAD_MW, pd.date_range("2020-07-06", periods=4, freq="h"))
    instance = cbla.Instance("paper30", hourly, period_minutes=15)
    assert (instance.hours, instance.period_h) == (16, 0.25)


def test_a_fixed_status_holds():
    instance = cbla.Instance("paper30", LOAD_MW[:2])
    instance.set_status(5, [True, None])
    instance.set_status("gen_1", [None, False])
    schedule = cbla.commit(instance, "copper")
    assert schedule.on[0, 4] and not schedule.on[1, 0]


def test_days_in_turn_are_a_rolled_horizon(tmp_path):
    units = {"gen": np.arange(1, 7), "min_up_h": [3] * 6}
    whole, first, second = (
        cbla.Instance("paper30", load, units) for load in (LOAD_MW, LOAD_MW[:2], LOAD_MW[2:])
    )
    earlier = cbla.commit(first, "copper")
    second.start_after(first, earlier)
    later = cbla.commit(second, "copper")
    assert cbla.score(whole, np.vstack([earlier.on, later.on])).total_cost == pytest.approx(
        earlier.total_cost + later.total_cost
    )
    options = {"window": 2, "look_ahead": 0, "checkpoint": tmp_path}
    rolled = cbla.commit(whole, "copper", **options)
    assert cbla.verify(rolled, whole) == []
    with pytest.warns(cbla.CblaWarning, match="2 of 2 windows"):
        assert cbla.commit(whole, "copper", **options).to_dict() == rolled.to_dict()


def test_a_day_with_its_own_network_needs_no_case(root):
    instance = cbla.Instance(day=root / "examples/data/ucjl.json")
    assert [own["name"] for own in instance.contingencies] == ["c1", "c2"]
    assert cbla.commit(instance).total_cost == pytest.approx(1960)


def test_the_test_instances_of_unitcommitment_jl_verify(shared):
    days = [*(shared / "data/uc-jl").glob("case14*"), *(shared / "data/uc-jl").glob("ucjl-*")]
    assert len(days) == 8
    for day in days:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cbla.CblaWarning)
            instance = cbla.Instance("case14", day=day)
        assert cbla.verify(cbla.commit(instance, "copper"), instance) == [], day.name
