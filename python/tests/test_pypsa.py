"""PyPSA networks, there and back, against PyPSA's own optimiser and power flow.

CBLA_SEEDS=100 tries so many random networks.
"""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas
import pypsa
import pytest

import cbla

pytestmark = pytest.mark.filterwarnings("ignore")

SEEDS = range(int(os.environ.get("CBLA_SEEDS", "4")))


def solve(network):
    options = {"mip_rel_gap": 1e-6, "threads": 1}
    status = network.optimize(solver_options=options, log_to_console=False)
    assert status == ("ok", "optimal")
    return network


def lossless_network(seed):
    """Two AC triangles and a bus that only a link feeds. No rating binds."""
    random, network, count = np.random.default_rng(seed), pypsa.Network(), 8
    network.set_snapshots(pandas.date_range("2030-01-01", periods=count, freq="h"))
    weights = network.snapshot_weightings
    weights.loc[:, :] = [1.0, 3.0, 0.5, random.uniform(1, 4, (count, 1))][seed % 4]
    if seed % 5 == 4:
        weights["objective"] *= 7

    def series(low, high):
        return pandas.Series(random.uniform(low, high, count), network.snapshots)

    buses = list("abcdef")
    network.add("Bus", [*buses, "far"], v_nom=380.0)
    for ends in ["ab", "bc", "ca", "de", "ef", "fd"]:
        network.add("Line", ends, bus0=ends[0], bus1=ends[1], x=random.uniform(2, 9), s_nom=5000)
    for bus in [*buses, "far"]:
        network.add("Load", bus, bus=bus, p_set=series(30, 110))
    for number in range(4):
        is_on = random.random() < 0.5
        network.add(
            "Generator",
            f"coal {number}",
            bus=random.choice(buses),
            committable=True,
            p_nom=random.uniform(80, 170),
            p_min_pu=random.uniform(0.2, 0.4),
            p_max_pu=series(0.7, 1) if number == 0 else 1.0,
            marginal_cost=series(10, 60) if number < 2 else random.uniform(20, 50),
            stand_by_cost=random.uniform(0, 300),
            start_up_cost=random.uniform(0, 1500),
            shut_down_cost=random.uniform(0, 200),
            min_up_time=random.integers(4),
            min_down_time=random.integers(4),
            up_time_before=random.integers(1, 3) * is_on,
            down_time_before=random.integers(3) * (not is_on),
            ramp_limit_up=random.uniform(0.15, 0.6),
            ramp_limit_down=random.uniform(0.3, 0.6),
            ramp_limit_start_up=random.uniform(0.45, 1),
            ramp_limit_shut_down=random.uniform(0.45, 1),
        )
    for bus in "ad":
        network.add("Generator", f"peak {bus}", bus=bus, p_nom=900, marginal_cost=series(70, 120))
        network.add("Generator", f"wind {bus}", bus=bus, p_nom=130, p_max_pu=series(0, 1))
    network.add(
        "Generator", "slow", bus="e", p_nom=90, marginal_cost=series(5, 90), ramp_limit_up=0.2
    )
    network.add("Link", "tie", bus0="b", bus1="e", p_nom=60, p_min_pu=-1, p_max_pu=series(0.5, 1))
    network.add("Link", "east", bus0="c", bus1="f", p_nom=50, efficiency=0.95, marginal_cost=1)
    network.add("Link", "feed", bus0="f", bus1="far", p_nom=200, efficiency=series(0.9, 1))
    network.add(
        "StorageUnit",
        "battery",
        bus="c",
        p_nom=40,
        max_hours=3,
        efficiency_store=0.9,
        efficiency_dispatch=0.95,
        standing_loss=0.01,
        marginal_cost=series(0, 3),
        cyclic_state_of_charge=seed % 2 == 0,
        state_of_charge_initial=30 * (seed % 2),
    )
    network.add(
        "StorageUnit",
        "dam",
        bus="d",
        p_nom=25,
        p_min_pu=0,
        max_hours=2,
        efficiency_dispatch=0.9,
        inflow=series(0, 60),
        cyclic_state_of_charge=seed % 3 == 0,
    )
    network.add("Bus", "tank", carrier="H2")
    network.add("Store", "tank", bus="tank", e_nom=150, e_cyclic=True, e_max_pu=series(0.6, 1))
    network.add("Link", "fill", bus0="e", bus1="tank", p_nom=40, efficiency=0.85)
    network.add("Link", "burn", bus0="tank", bus1="e", p_nom=50, efficiency=0.8, marginal_cost=1)
    return network


def lossy_network():
    """Every kind of branch and shunt, with a line that cannot carry all the cheap power."""
    network = pypsa.Network(name="lossy")
    network.set_snapshots(pandas.date_range("2030-06-01 06:00", periods=3, freq="h"))
    network.add("Bus", ["north", "south"], v_nom=380.0)
    network.add("Bus", ["town", "mill"], v_nom=110.0)
    network.add("Bus", "village", v_nom=20.0)
    kind = "Al/St 240/40 4-bundle 380.0"
    network.add(
        "Line",
        "long",
        bus0="north",
        bus1="south",
        type=kind,
        length=120,
        num_parallel=2,
        s_nom=200,
        s_max_pu=[1.0, 0.6, 0.8],
    )
    network.add("Line", "short", bus0="town", bus1="mill", r=2, x=8, g=1e-5, b=6e-5, s_nom=150)
    network.add(
        "Transformer", "typed", bus0="south", bus1="town", type="160 MVA 380/110 kV", tap_position=1
    )
    network.add(
        "Transformer",
        "shifted",
        bus0="south",
        bus1="mill",
        s_nom=200,
        r=0.004,
        x=0.1,
        g=0.002,
        b=-0.01,
        tap_ratio=1.02,
        tap_side=1,
        phase_shift=1.0,
    )
    network.add(
        "Transformer", "plain", bus0="town", bus1="village", model="pi", s_nom=40, x=0.1, b=-0.02
    )
    network.add("ShuntImpedance", "bank", bus="mill", g=2e-5, b=5e-4)
    network.add("Load", "town", bus="town", p_set=[120, 160, 140], q_set=20)
    network.add("Load", "village", bus="village", p_set=15, q_set=[2, 3, 4])
    network.add("Generator", "hydro", bus="north", p_nom=400, marginal_cost=5)
    network.add("Generator", "gas", bus="mill", p_nom=200, marginal_cost=60, control="PV")
    network.add("Generator", "spare", bus="town", p_nom=50, active=False)
    network.add("StorageUnit", "battery", bus="village", p_nom=5, state_of_charge_initial=4)
    return network


def assert_round_trip(schedule, network):
    """PyPSA's power flow stays at the schedule, and within every rating."""
    solved = schedule.to_pypsa(network)
    p_mw, flows_mw = solved.generators_t.p.copy(), solved.lines_t.p0.copy()
    assert solved.pf(use_seed=True).converged.all(axis=None)
    assert (solved.generators_t.p - p_mw).abs().max(axis=None) < 0.01
    assert (solved.lines_t.p0 - flows_mw).abs().max(axis=None) < 0.01
    assert np.allclose(solved.buses_t.v_mag_pu[schedule.bus_names], schedule.vm_pu, atol=1e-6)
    for name, key in (("Line", "lines"), ("Transformer", "transformers")):
        branches, flows = getattr(solved, key), getattr(solved, f"{key}_t")
        ratings_mva = branches.s_nom.where(~branches.s_nom_extendable, branches.s_nom_opt)
        ratings_mva = solved.get_switchable_as_dense(name, "s_max_pu") * ratings_mva
        for end in "01":
            excess_mva = np.hypot(flows[f"p{end}"], flows[f"q{end}"]) - ratings_mva
            assert not (excess_mva > 1e-3).any(axis=None)
    return solved


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lossless_network_costs_what_it_does_in_pypsa(seed):
    network = lossless_network(seed)
    instance = cbla.Instance(network, power_factor=0.5)
    schedule = cbla.commit(instance, threads=1)
    assert schedule.total_cost == pytest.approx(solve(network).objective, rel=1e-3)
    assert schedule.lower_bound <= network.objective * (1 + 1e-6)
    assert cbla.verify(schedule, instance) == []
    if seed < 2:
        solved = assert_round_trip(schedule, network)
        assert solved.buses_t.p["tank"].abs().max() < 1e-6


def test_the_network_its_folder_and_its_file_give_one_schedule(tmp_path, command):
    network = lossy_network()
    network.export_to_csv_folder(tmp_path / "folder")
    network.export_to_netcdf(tmp_path / "file.nc")
    schedule = cbla.commit(network)
    for path in ("folder", "file.nc"):
        assert command("uc", tmp_path / path) == schedule.to_dict()
    assert schedule.to_dict()["assumed"] == {"power_factor": 0.95, "voltage_range_pu": [0.95, 1.05]}
    assert network.generators_t.p_set.empty

    solved = assert_round_trip(pickle.loads(pickle.dumps(schedule)), network)
    flows = schedule.to_dataframe("branches").query("name == 'long'")
    assert list(flows.time) == list(network.snapshots)
    assert np.allclose(flows.p_from_mw, solved.lines_t.p0["long"], atol=1e-3)
    assert flows.loading_percent.iloc[1] == pytest.approx(100, abs=0.01)
    units = schedule.to_dataframe("units")
    assert units.energy_mwh["gas"] == pytest.approx(solved.generators_t.p["gas"].sum(), abs=1e-3)
    assert units.running_cost.sum() == pytest.approx(schedule.total_cost)

    schedule.save(tmp_path / "schedule.json")
    assert_round_trip(cbla.Schedule.load(tmp_path / "schedule.json"), network)
    with pytest.raises(cbla.InputError, match="the network lacks 'north'"):
        schedule.to_pypsa(lossless_network(0))


def test_a_power_flow_of_the_first_snapshot_is_pypsas():
    network = lossy_network()
    network.generators.loc[["hydro", "gas"], "p_set"] = [100.0, 40.0]
    network.generators.loc["hydro", "control"] = "Slack"
    network.storage_units["p_set"] = 2.0
    ours = cbla.power_flow(network)
    network.pf()
    assert np.allclose(ours.vm_pu, network.buses_t.v_mag_pu.iloc[0], atol=1e-8)
    assert np.allclose(ours.va_deg, np.degrees(network.buses_t.v_ang.iloc[0]), atol=1e-6)


def test_pypsas_dispatch_is_repaired_with_less_change_than_the_cheapest_has():
    network = solve(lossy_network())
    instance = cbla.Instance(network)
    repaired, cheapest = cbla.score(instance, near="solved"), cbla.commit(instance)
    given = np.hstack([network.generators_t.p[["hydro", "gas"]], network.storage_units_t.p])
    repaired_mwh, cheapest_mwh = (
        np.abs(np.hstack([schedule.p_mw, schedule.storage_mw]) - given).sum()
        for schedule in (repaired, cheapest)
    )
    assert repaired.near["changed_mwh"] == pytest.approx(repaired_mwh, abs=0.01)
    assert repaired.near["loss_mwh"] - 0.01 <= repaired_mwh <= cheapest_mwh + 0.01
    assert any("branch 'long'" in cause["limit"] for cause in repaired.near["limits"])
    assert_round_trip(repaired, network)
    table = pandas.concat(
        [network.generators_t.p[["hydro", "gas"]], network.storage_units_t.p], axis=1
    )
    assert cbla.score(instance, near=table).near == repaired.near


def test_what_is_not_modelled_is_named():
    network = lossy_network()
    network.add("GlobalConstraint", "cap", sense="<=", constant=1.0)
    network.generators.loc["gas", "e_sum_max"] = 10.0
    network.lines["colour"] = "red"
    with pytest.warns(cbla.CblaWarning) as caught:
        cbla.Instance(network)
    said = "\n".join(str(warning.message) for warning in caught)
    for words in ["constraint 'cap'", "'gas': its e_sum_max", "colour of the lines", "0.95"]:
        assert words in said
    assert [warning.category for warning in caught].count(cbla.CblaWarning) == 4


def test_every_attribute_of_pypsa_is_known():
    network = solve(lossless_network(0))
    network.add("Transformer", "spare", bus0="a", bus1="b", x=0.1, s_nom=10)
    network.add("ShuntImpedance", "spare", bus="a")
    for key in (
        "buses",
        "generators",
        "loads",
        "lines",
        "transformers",
        "links",
        "stores",
        "storage_units",
    ):
        table = getattr(network, key)
        # PyPSA writes a column whose type is not its default's.
        numbers = table.select_dtypes(["number", "bool"]).columns
        table[numbers] = table[numbers].astype(object)
    with pytest.warns(cbla.CblaWarning) as caught:
        cbla.Instance(network)
    assert not [warning for warning in caught if "not known" in str(warning.message)]


def test_what_cannot_be_scheduled_is_refused_with_the_remedy():
    planning, coupled, staged = lossy_network(), lossy_network(), lossy_network()
    planning.generators.loc["gas", "p_nom_extendable"] = True
    coupled.add("Bus", "boiler", carrier="heat")
    coupled.add("Load", "radiator", bus="boiler", p_set=1)
    staged.investment_periods = [2030, 2040]
    for network, words in [
        (planning, r"^the network: .* extendable for generator 'gas'. Solve it with n.optimize"),
        (coupled, r"load 'radiator' is at bus 'boiler', whose carrier is heat"),
        (staged, r"has investment periods"),
    ]:
        with pytest.raises(cbla.InputError, match=words):
            cbla.Instance(network)


def test_importing_cbla_does_not_import_pypsa():
    code = "import sys, cbla; sys.exit('pypsa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_scigrid_holds_under_pypsas_power_flow(shared):
    path = shared / "data/pypsa/scigrid-de"
    schedule = cbla.commit(cbla.Instance(path.with_suffix(".nc"), hours=2), polish=False)
    assert schedule.shed_mwh == 0
    assert cbla.verify(schedule, cbla.Instance(path, hours=2)) == []
    assert_round_trip(schedule, pypsa.Network(path.with_suffix(".nc")))


def test_pypsas_planning_examples_once_solved(shared):
    storage, meshed = (
        solve(pypsa.Network(shared / f"data/pypsa/{name}.nc"))
        for name in ("storage-hvdc", "ac-dc-meshed")
    )
    schedule = cbla.commit(storage)
    assert schedule.period_h == 3
    solved = assert_round_trip(schedule, storage)
    assert solved.storage_units_t.state_of_charge["Storage 3"].iloc[3] == pytest.approx(
        50, abs=0.01
    )
    with pytest.raises(cbla.InputError, match="'Norwich DC' has the carrier DC"):
        cbla.Instance(meshed)
