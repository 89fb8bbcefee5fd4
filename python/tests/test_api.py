import pickle
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower
import pandapower.networks
import pandas
import pytest

import cbla

# By enumeration of all commitments, each scored in Ipopt.
PAPER30_OPTIMUM = 21887.8573


def test_power_flow_and_opf_give_matpowers_figures():
    assert cbla.power_flow("case14").loss_mw == pytest.approx(13.393, abs=1e-3)
    solved = cbla.opf("case30")
    assert solved.cost == pytest.approx(576.89, abs=0.01)
    assert solved.proven_global and 576.83 < solved.lower_bound < solved.cost
    assert cbla.opf("case30", no_bound=True).gap is None
    assert solved.to_dataframe("generators")["p_mw"].tolist() == solved.p_mw.tolist()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    ["case14", "case33bw", "case118", "example_simple", "mv_oberrhein", "create_cigre_network_mv"],
)
def test_a_pandapower_net_gives_pandapowers_voltages(name):
    net = getattr(pandapower.networks, name)()
    found = cbla.power_flow(net).to_dataframe().loc[net.bus.index]
    pandapower.runpp(net, numba=False, calculate_voltage_angles=True)
    np.testing.assert_allclose(found["vm_pu"], net.res_bus["vm_pu"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["va_deg"], net.res_bus["va_degree"], rtol=0, atol=1e-4)


def test_outages_give_pandapowers_lowest_voltages():
    net = pandapower.networks.case30()
    found = cbla.power_flow(net, outages="branches")
    assert (found.outages["solved"], found.outages["skipped"]) == (39, 2)
    listed = cbla.power_flow(net, outages={"branch": [6, 10]}).to_dataframe("outages")
    for line, lowest_vm_pu in zip([5, 9], listed["lowest_vm_pu"], strict=True):
        net.line["in_service"] = net.line.index != line
        pandapower.runpp(net, numba=False)
        assert lowest_vm_pu == pytest.approx(net.res_bus["vm_pu"].min(), abs=1e-6)


def test_a_pypower_dict_solves_as_by_hand():
    two_buses = {
        "baseMVA": 100,
        "bus": [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9],
            [2, 1, 100, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9],
        ],
        "gen": [[1, 0, 0, 99, -99, 1, 100, 1, 200, 0]],
        "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
    }
    # V^4 - V^2 + (P X)^2 = 0
    expected = np.sqrt((1 + np.sqrt(1 - 4 * 0.1**2)) / 2)
    assert cbla.power_flow(two_buses).vm_pu[1] == pytest.approx(expected, abs=1e-8)


def test_a_function_as_loss_gives_the_built_in_fit():
    samples = cbla.sample("case24", 300, quantities="i_3_24")
    built_in = cbla.fit(samples, alpha=10)
    own = cbla.fit(samples, loss=lambda e: 10 * e * e if e > 0 else e * e)
    np.testing.assert_allclose(own.predict(samples), built_in.predict(samples), atol=1e-5)
    with pytest.raises(cbla.InputError, match="convex"):
        cbla.fit(samples, loss=lambda e: abs(e) ** 0.5)


def test_hard_constraints_exclude_every_sampled_overload():
    model = cbla.fit("case30", 500, loss="hard", quantities="i_6_8")
    samples = cbla.sample("case30", 500, quantities="i_6_8")
    A, b = model.constraints("case30")
    is_overloaded = samples["i_6_8"] > 0.32 + 1e-9
    assert is_overloaded.any()
    assert (samples.features[is_overloaded] @ A.T > b).all()


def test_objects_pickle_and_share_files_with_the_command(command, tmp_path):
    def copy(value):
        return pickle.loads(pickle.dumps(value))

    samples = cbla.sample(copy(cbla.load_case("case14")), 200)
    np.testing.assert_array_equal(copy(samples).quantities, samples.quantities)
    command("fit", "case14", "--samples", 200, "-o", tmp_path / "model.json")
    model = copy(cbla.fit("case14", 200))
    saved = cbla.Model.load(tmp_path / "model.json")
    np.testing.assert_array_equal(saved.coefficients, model.coefficients)
    assert len(cbla.check(model, "case14", 500).to_dataframe()) == len(model.to_dataframe())

    schedule = copy(cbla.commit(copy(cbla.Instance("paper30"))))
    assert schedule.total_cost == pytest.approx(PAPER30_OPTIMUM, rel=1e-6)
    assert cbla.score("paper30", schedule.on).total_cost == pytest.approx(schedule.total_cost)
    assert cbla.verify(schedule, "paper30") == []
    assert schedule.to_dataframe().shape == (30, 3)
    assert "<iframe" in schedule.report()._repr_html_()
    schedule.save(tmp_path / "schedule.json")
    assert command("verify", tmp_path / "schedule.json", "paper30")["faults"] == []


def test_errors_carry_the_commands_message(tmp_path):
    (tmp_path / "load.csv").write_text("load_mw\n100\nmany\n")
    with pytest.raises(cbla.InputError, match=r"load\.csv.*3.*many"):
        cbla.Instance("case30", tmp_path / "load.csv")
    with pytest.raises(cbla.InputError, match="sprad"):
        cbla.sample("case14", sprad=0.1)
    with pytest.raises(cbla.NoSolutionError):
        cbla.score("paper30", np.zeros((5, 6)))


def test_labelled_inputs_are_read_by_name():
    samples = cbla.sample("case14", 200, quantities="vm_14")
    frame = samples.to_dataframe()
    model, backwards = cbla.fit(frame), frame.iloc[:, ::-1]
    expected = model.predict(samples.features)
    np.testing.assert_allclose(model.predict(backwards), expected)
    np.testing.assert_allclose(model.predict(backwards.iloc[3]), expected[3])
    np.testing.assert_allclose(model.predict(backwards.iloc[3].to_dict()), expected[3])
    with pytest.raises(cbla.InputError, match="p_14"):
        model.predict(frame.drop(columns="p_14"))

    on = cbla.commit("paper30").on
    states = pandas.DataFrame(on, columns=[f"gen_{row}" for row in range(1, 7)])
    for table in (states.iloc[:, ::-1].assign(hour=range(1, 6)), pandas.DataFrame(on)):
        np.testing.assert_array_equal(cbla.score("paper30", table).on, on)

    ranges = pandas.DataFrame({"p_max_mw": [-5], "p_min_mw": [-6]}, pandas.Index([14], name="bus"))
    assert (abs(cbla.sample("case14", 50, ranges=ranges)["p_14"] + 0.055) <= 0.005).all()


def test_a_pandas_time_index_is_checked():
    def load(step, **zone):
        return pandas.Series(200.0, pandas.date_range("2020-03-28", periods=72, freq=step, **zone))

    assert cbla.Instance("case14", load("h", tz="Europe/Berlin"), date="2020-03-29").hours == 23
    column = load("h").rename_axis("time").reset_index(name="load_mw")
    for table in (column, {name: column[name].to_numpy() for name in column}):
        assert cbla.Instance("case14", table, date="2020-03-29").hours == 24
    with pytest.warns(cbla.CblaWarning, match=r"^load: its rows of 15 minutes are averaged"):
        assert cbla.Instance("case14", load("15min")).hours == 18
    with pytest.raises(cbla.InputError, match=r"^load, row 3: there is a gap.*row 2"):
        cbla.Instance("case14", load("h").iloc[[0, 1, 3]])
    for bad in (np.nan, -5):
        with pytest.raises(cbla.InputError, match=r"^load, row 2"):
            cbla.Instance("case14", [200, bad])


@pytest.mark.filterwarnings("ignore::cbla.CblaWarning")
def test_column_and_where_choose_the_load():
    frame = pandas.DataFrame({"hour": [1, 1, 1], "zone": [7, 8, 9], "value": [50, 70, 200]})

    def load_mw(**where):
        instance = cbla.Instance("case14", frame, column="value", where=where)
        return cbla.commit(instance, "copper").to_dict()["hours"][0]["load_mw"]

    assert load_mw(zone=9) == pytest.approx(200)
    assert load_mw(zone=[7, 8]) == pytest.approx(120)
    with pytest.raises(cbla.InputError, match=r"^load, row 2.*row 1"):
        load_mw()


def test_reading_touches_neither_the_disk_nor_the_warning_filters(monkeypatch, tmp_path):
    def forbidden(*arguments, **options):
        raise AssertionError("the process's warning filters were touched")

    case, samples = cbla.load_case("case14"), cbla.sample("case14", 100, quantities="vm_14")
    table = {"load_mw": [200], "remark": ["cold"]}
    warned = pytest.warns(cbla.CblaWarning, match="^load: .*remark")
    with warned as caught, monkeypatch.context() as patch, ThreadPoolExecutor(4) as pool:
        patch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.setattr(warnings, name, forbidden)
        instances = list(pool.map(lambda _: cbla.Instance(case, table), range(20)))
        pickle.loads(pickle.dumps([instances, samples, cbla.fit(samples)]))
    assert len(caught) == 20


def test_a_wrong_option_is_named(tmp_path):
    with pytest.raises(cbla.InputError, match=r"^seed: .*None.*an int"):
        cbla.sample("case14", seed=None)
    with pytest.raises(cbla.InputError, match=r"timelimit.*`time_limit`"):
        cbla.commit_many({1: cbla.Instance("paper30")}, tmp_path, timelimit=5)


def test_ctrl_c_stops_a_long_call():
    # A shell's background job inherits an ignored SIGINT.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "import cbla; model = cbla.fit('case118'); print(flush=True);"
        "cbla.check(model, 'case118', 100_000_000)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
