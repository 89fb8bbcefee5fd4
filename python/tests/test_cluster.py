import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import cbla


class DieOnce(WorkerPlugin):
    """Kills the first worker that finishes a task, while it holds that result and more work."""

    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **kwargs):
        if finish == "memory":
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as own, Client(own) as client:
        yield client


@pytest.fixture(params=["healthy", "killed"])
def cluster(request, client, tmp_path):
    client.wait_for_workers(2)
    if request.param == "killed":
        client.register_plugin(DieOnce(tmp_path / "died"), name="die-once")
    yield client
    assert (tmp_path / "died").exists() == (request.param == "killed")


def days(*peaks_mw):
    return {f"peak {mw}": cbla.Instance("case14", [150, mw]) for mw in peaks_mw}


def test_samples_equal_the_local_ones(cluster):
    spread = cbla.sample("case118", 5001, seed=3, executor=cluster)
    local = cbla.sample("case118", 5001, seed=3)
    np.testing.assert_array_equal(spread.features, local.features)
    np.testing.assert_array_equal(spread.quantities, local.quantities)


def test_models_agree_with_the_local_ones(cluster):
    spread = cbla.fit("case24", risk=0.05, joint=True, executor=cluster)
    local = cbla.fit("case24", risk=0.05, joint=True)
    assert (spread.quantities, spread.directions) == (local.quantities, local.directions)
    np.testing.assert_allclose(spread.coefficients, local.coefficients, atol=1e-9)
    np.testing.assert_allclose(spread.intercepts, local.intercepts, atol=1e-9)


def test_schedules_equal_the_local_ones(cluster, tmp_path):
    instances = days(200, 250, 300)
    study = cbla.commit_many(instances, tmp_path / "study", executor=cluster)
    for name, instance in instances.items():
        np.testing.assert_array_equal(study.schedules[name].p_mw, cbla.commit(instance).p_mw)


def test_a_rerun_skips_unchanged_days_and_a_failure_loses_no_other(tmp_path):
    broken = {"broken": {"case": "case14", "load": tmp_path / "missing.csv"}}
    with ThreadPoolExecutor(2) as pool, pytest.warns(cbla.CblaWarning, match="broken failed"):
        first = cbla.commit_many(broken | days(200, 250), tmp_path, executor=pool)
    assert (list(first.failures), list(first.schedules)) == (["broken"], ["peak 200", "peak 250"])

    changed = days(200) | {"peak 250": cbla.Instance("case14", [160, 250])}
    second = cbla.commit_many(changed, tmp_path)
    assert second.reused == ["peak 200"]
    assert second.schedules["peak 250"].total_cost > first.schedules["peak 250"].total_cost


def test_days_may_differ_only_by_case_where_their_files_can(tmp_path):
    (tmp_path / "probe").touch()
    if (tmp_path / "PROBE").exists():
        pytest.skip("this file system ignores case")
    named = dict(zip("aA", days(200, 250).values(), strict=True))
    study = cbla.commit_many(named, tmp_path, method="copper")
    assert study.schedules["a"].total_cost < study.schedules["A"].total_cost
    with pytest.raises(cbla.InputError, match="share a file"):
        cbla.commit_many({1: named["a"], "1": named["A"]}, tmp_path)
