"""pandapower nets, as files and as objects, against runpp and runopp.

CBLA_ALL_NETS=1 tries every network of pandapower.networks, which takes minutes.
"""

import copy
import inspect
import os

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.networks
import pandas
import pytest

import cbla
from cbla._pandapower_v1 import to_pypower

pytestmark = pytest.mark.filterwarnings("ignore")

QUICK = [
    "case24_ieee_rts",
    "case118",
    "example_simple",
    "example_multivoltage",
    "create_cigre_network_lv",
    "mv_oberrhein",
    "ieee_european_lv_asymmetric",
]


def every_network():
    for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction):
        if make.__module__.startswith("pandapower.networks") and not name.startswith("_"):
            parameters = inspect.signature(make).parameters.values()
            if all(
                own.default is not own.empty or own.kind == own.VAR_KEYWORD for own in parameters
            ):
                yield name


@pytest.fixture
def both_routes(tmp_path):
    def load(net):
        pp.to_json(net, str(tmp_path / "net.json"))
        return cbla.load_case(tmp_path / "net.json"), cbla.load_case(net)

    return load


def assert_runpps_voltages(net, cases):
    expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    is_fused = (net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm <= 0)
    found = []
    for case, first_number in zip(cases, (1, 0), strict=True):
        assert list(case.buses[: len(net.bus)]) == list(net.bus.index + first_number)
        flow = cbla.power_flow(case)
        found.append((flow.vm_pu * np.exp(1j * np.radians(flow.va_deg)))[: len(net.bus)])
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)
    tolerance = 2e-5 if is_fused.any() else 1e-6
    np.testing.assert_allclose(found[0], expected.fillna(0), rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", list(every_network()) if "CBLA_ALL_NETS" in os.environ else QUICK)
def test_pandapowers_networks_give_its_voltages(both_routes, name):
    net = getattr(pandapower.networks, name)()
    cases = both_routes(net)
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        pytest.skip("runpp finds no solution")
    assert_runpps_voltages(net, cases)


def random_net(seed):
    """A ring at 110 kV, with every element that is modelled exactly, in random states."""
    draw = np.random.default_rng(seed)
    between = draw.uniform

    def mostly():
        return bool(draw.random() < 0.85)

    def one_of(*choices):
        return choices[draw.integers(len(choices))]

    def tap(prefix, *sides):
        kind = one_of("Ratio", "Symmetrical", "Ideal", None)
        in_degrees = kind == "Ideal" and mostly()
        values = dict(side=one_of(*sides, None), pos=draw.integers(-3, 4), neutral=1)
        values |= dict(changer_type=kind, step_percent=0 if in_degrees else 1.2)
        values["step_degree"] = 0.8 if in_degrees else 0 if kind == "Ideal" else one_of(0, 60)
        return {f"{prefix}_{name}": value for name, value in values.items()}

    net = pp.create_empty_network(sn_mva=one_of(1, 100), f_hz=one_of(50, 60))
    ring = pp.create_buses(net, 7, 110, index=draw.permutation(40)[:7])
    middle, low, spur, far = (pp.create_bus(net, kv) for kv in (20, 10, 20, 110))
    net.bus.loc[[spur, far, ring[5]], "in_service"] = [mostly(), mostly(), mostly()]
    for start, end in [
        *zip(ring, np.roll(ring, 1), strict=True),
        (ring[2], far),
        (ring[0], ring[3]),
    ]:
        line = pp.create_line_from_parameters(
            net, start, end, between(5, 30), 0.1, 0.4, 10, 0.6, g_us_per_km=one_of(0, 0.5)
        )
        net.line.loc[line, ["parallel", "in_service"]] = one_of(1, 2), mostly() or mostly()
        pp.create_switch(net, one_of(start, end), line, "l", closed=mostly())
    pp.create_ext_grid(net, ring[0], 1.02, va_degree=between(-2, 2))
    pp.create_ext_grid(net, ring[3], 1.01, va_degree=between(-2, 2), in_service=mostly())
    pp.create_gen(net, ring[1], 20, 1.015, scaling=0.8, in_service=mostly())
    pp.create_sgen(net, ring[1], 3, 1, scaling=0.5)
    pp.create_switch(net, ring[2], ring[6], "b", closed=not mostly(), z_ohm=one_of(0, 2))
    pp.create_impedance(net, ring[1], ring[5], 0.02, 0.1, 50, gf_pu=0.01, bf_pu=0.02, bt_pu=0.03)
    pp.create_ward(net, ring[2], 2, 1, 3, -2, in_service=mostly())
    pp.create_xward(net, ring[6], 2, 1, 1, 1, 1, 40, 1.0, in_service=mostly())
    pp.create_shunt(net, ring[5], -3, 0.1, vn_kv=115, step=2, max_step=3)
    pp.create_storage(net, middle, -1, 5, q_mvar=0.3)
    pp.create_motor(net, low, 1.5, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_asymmetric_load(net, spur, 0.3, 0.2, 0.1, 0.1, scaling=2)
    pp.create_asymmetric_sgen(net, spur, 0.1, 0, 0.3, q_b_mvar=0.1)
    pp.create_load(net, far, 8, 3, const_z_p_percent=40, const_z_q_percent=70)
    pp.create_loads(net, [ring[4], middle, low], [30, 6, 3], [9, 2, 1], scaling=0.9)
    pp.create_dcline(net, ring[0], ring[4], between(-9, 9), 2, 0.3, 1.02, 1.0, in_service=mostly())
    trafo = pp.create_transformer_from_parameters(
        net, ring[4], spur, 25, 115, 21, 0.4, 11, 20, 0.3, 150, parallel=one_of(1, 2)
    )
    leakage = dict(leakage_resistance_ratio_hv=0.3, leakage_reactance_ratio_hv=0.8)
    for column, value in (tap("tap", "hv", "lv") | tap("tap2", "hv", "lv") | leakage).items():
        net.trafo[column] = [value]
    pp.create_switch(net, one_of(ring[4], spur), trafo, "t", closed=mostly())
    nameplate = (112, 20.5, 10, 40, 25, 15, 10, 7, 12, 0.3, 0.25, 0.35, 30, 0.4, 30, 150)
    trafo = pp.create_transformer3w_from_parameters(net, ring[3], middle, low, *nameplate)
    taps = tap("tap", "hv", "mv", "lv")
    taps["tap_at_star_point"] = taps["tap_changer_type"] != "Ideal" and one_of(True, False)
    for column, value in taps.items():
        net.trafo3w[column] = [value]
    pp.create_switch(net, one_of(ring[3], middle, low), trafo, "t3", closed=mostly())
    pp.set_user_pf_options(
        net, trafo_model=one_of("t", "pi"), trafo3w_losses=one_of("hv", "mv", "lv", "star")
    )
    return net


@pytest.mark.parametrize("seed", range(20))
def test_random_nets_give_pandapowers_voltages(both_routes, seed):
    net = random_net(seed)
    cases = both_routes(net)
    pp.runpp(net, numba=False)
    assert_runpps_voltages(net, cases)


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_loadings_and_outages_are_pandapowers(seed):
    net = random_net(seed)
    flow = cbla.power_flow(net, outages="branches")
    pp.runpp(net, numba=False)
    lines = len(net.line)
    assert flow.loading_percent[lines] == pytest.approx(net.res_trafo.loading_percent[0])
    compared = 0
    for outage in flow.outages["list"]:
        rest, row = copy.deepcopy(net), outage["branches"][0] - 1
        if outage["outage"].startswith("transformer"):
            rest.trafo3w["in_service"] = False
        elif row <= lines:
            table, index = (rest.line, row) if row < lines else (rest.trafo, 0)
            circuits = table.parallel[index]
            table.loc[index, ["parallel", "in_service"]] = max(circuits - 1, 1), circuits > 1
        else:
            continue
        pp.runpp(rest, numba=False)
        if outage["lowest_bus"] in net.bus.index:
            assert outage["lowest_vm_pu"] == pytest.approx(rest.res_bus.vm_pu.min(), abs=1e-6)
            compared += 1
    assert compared > 5


def test_a_battery_is_a_store_and_a_unit_goes_by_its_name():
    net = pandapower.networks.case9()
    net.gen["name"] = ["Coal", "Wind"]
    limits = dict(min_p_mw=-20, max_p_mw=20, min_q_mvar=0, max_q_mvar=0, controllable=True)
    pp.create_storage(net, 4, 0, 30, soc_percent=50, name="Cell", **limits)
    instance = cbla.Instance(net, [300, 150], profiles={"hour": [1, 2], "Wind": [40, 40]})
    schedule = cbla.commit(instance, "copper").to_dict()
    assert schedule["stores"] == ["Cell"] and "Wind" in schedule["generators"]
    stored_mwh = [hour["stored_mwh"][0] for hour in schedule["hours"]]
    assert stored_mwh == pytest.approx([0, 15], abs=0.01)


def with_characteristics(net):
    net["trafo_characteristic_table"] = pandas.DataFrame(
        dict(id_characteristic=0, step=[1, 2], voltage_ratio=[1.02, 1.05], angle_deg=[1, 3])
        | dict(vk_percent=[11, 14], vkr_percent=[0.3, 0.5])
    )
    columns = ["tap_dependency_table", "id_characteristic_table", "tap_pos", "tap_side"]
    net.trafo.loc[0, columns] = True, 0, 2, "lv"
    net["shunt_characteristic_table"] = pandas.DataFrame(
        dict(id_characteristic=4, step=[1, 2], q_mvar=[-1, -5], p_mw=[0.1, 0.2])
    )
    pp.create_shunt(net, 5, 1, step=2, max_step=2)
    net.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = True, 4


def with_compensators(net):
    net.trafo["shift_degree"] = 0.0
    pp.create_svc(net, 5, 100, -200, 1.0, 140, controllable=False)
    pp.create_svc(net, 13, 10, -20, 1.0, 140)
    pp.create_ssc(net, 9, 0, 2, set_vm_pu=0.95)
    pp.create_tcsc(net, 4, 11, 1, -10, 0, 100, controllable=False)


def with_warm_lines(net):
    net.line["temperature_degree_celsius"] = 70.0
    pp.set_user_pf_options(net, consider_line_temperature=True, neglect_open_switch_branches=True)


@pytest.mark.parametrize("change", [with_characteristics, with_compensators, with_warm_lines])
def test_rarer_parts_give_pandapowers_voltages(both_routes, change):
    net = pandapower.networks.create_cigre_network_mv()
    change(net)
    cases = both_routes(net)
    pp.runpp(net, numba=False)
    assert_runpps_voltages(net, cases)


def with_a_fixed_gen(net):
    net.gen["controllable"] = [False, True]


def with_flexible_parts(net):
    limits = dict(min_p_mw=-10, max_p_mw=30, min_q_mvar=-5, max_q_mvar=0, controllable=True)
    pp.create_poly_cost(net, pp.create_load(net, 4, 5, **limits), "load", -30)
    pp.create_poly_cost(net, pp.create_storage(net, 5, 5, 50, **limits), "storage", 3)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 5, **limits), "sgen", 4, cq2_eur_per_mvar2=1)
    pp.create_sgen(net, 6, 7, 2)
    net.gen["min_vm_pu"], net.gen["max_vm_pu"] = 0.95, 1.01


def with_piecewise_costs(net):
    net.poly_cost = net.poly_cost.iloc[:1].assign(cp0_eur=0.0, cp2_eur_per_mw2=0.0)
    pp.create_pwl_cost(net, 0, "gen", [[10, 60, 2], [60, 300, 9]])
    pp.create_pwl_cost(net, 1, "gen", [[10, 90, 3], [90, 270, 7]])


@pytest.mark.parametrize("change", [with_a_fixed_gen, with_flexible_parts, with_piecewise_costs])
def test_dispatches_cost_what_runopp_finds(both_routes, change):
    net = pandapower.networks.case9()
    change(net)
    costs = [cbla.opf(case).cost for case in both_routes(net)]
    pp.runopp(net, numba=False)
    assert costs == pytest.approx([net.res_cost] * 2, rel=1e-5)


def test_both_routes_name_what_is_lost_first(both_routes):
    net = pandapower.networks.example_simple()
    pandapower.control.ContinuousTapControl(net, 0, 1.0)
    net.load["growth"] = 1.02
    from_file, from_object = (case.warnings for case in both_routes(net))
    assert from_file == from_object
    assert "controller 0: not run" in from_file[0]
    assert "load column growth" in from_file[1]


def test_a_model_still_serves_once_its_net_is_solved():
    net = pandapower.networks.case9()
    model = cbla.fit(net, samples=100)
    pp.runpp(net, numba=False)
    assert len(model.constraints(net).b) > 0


def model_of_the_first_release(net):
    return cbla.fit(to_pypower(net), 200, quantities="vm_*")


def test_the_first_releases_digest_of_a_net_is_found_again():
    model = model_of_the_first_release(pandapower.networks.case9())
    assert model.info["case"]["hash"] == "a96bf41c9568568e6a9d8a8d7a836691"


@pytest.mark.parametrize("name", ["case9", "example_simple"])
def test_a_model_of_the_first_release_serves_its_net_and_no_other(name):
    net = getattr(pandapower.networks, name)()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    model = model_of_the_first_release(net)
    for source in (net, cbla.load_case(net)):
        found, expected = (cbla.check(model, own, 200) for own in (source, to_pypower(net)))
        assert list(found.mean_abs_error) == list(expected.mean_abs_error)
        assert f"{model.quantities[-1]}_min" in model.constraints(source).names
    net.load.p_mw *= 1.01
    with pytest.raises(cbla.InputError, match="another case"):
        model.constraints(net)


def test_a_model_of_a_net_that_the_first_release_misread_is_refused():
    net = pandapower.networks.case9()
    net.load["const_z_p_percent"] = net.load["const_z_q_percent"] = 100.0
    with pytest.raises(cbla.InputError, match="misread"):
        cbla.check(model_of_the_first_release(net), net)
