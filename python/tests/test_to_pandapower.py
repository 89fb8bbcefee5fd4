"""A schedule written back into its pandapower net, against runpp."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import cbla

pytestmark = pytest.mark.filterwarnings("ignore")


def priced(net):
    """Gives every source a cost and limits, and the net a battery."""
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 200.0
    net.poly_cost = net.poly_cost.iloc[:0]
    for table, price in (("ext_grid", 40), ("gen", 30), ("sgen", 1)):
        units = net[table]
        size_mw = 500.0 if table == "ext_grid" else units.p_mw.abs()
        units["controllable"], units["min_p_mw"], units["max_p_mw"] = True, 0.0, size_mw
        units["min_q_mvar"], units["max_q_mvar"] = -size_mw / 2, size_mw / 2
        for index in units.index:
            pp.create_poly_cost(net, index, table, price, cp2_eur_per_mw2=0.5)
    limits = {"min_p_mw": -0.5, "max_p_mw": 0.5, "min_q_mvar": -0.1, "max_q_mvar": 0.1}
    battery = pp.create_storage(
        net, net.load.bus.iloc[-1], 0, 2, soc_percent=50, controllable=True, **limits
    )
    pp.create_poly_cost(net, battery, "storage", 0)
    return net


def multivoltage():
    """Its switches carry tens of MVAr, which on a base of 1 MVA would put 3e-5 p.u. across them."""
    net = priced(pandapower.networks.example_multivoltage())
    net.sn_mva = 100
    return net


def with_dc_line():
    net = priced(pandapower.networks.case14())
    limits = {
        f"{end}_q_{side}_mvar": mvar
        for side in ("from", "to")
        for end, mvar in (("min", -5), ("max", 5))
    }
    pp.create_dcline(net, 4, 13, 2, 2.0, 0.1, 1.0, 1.0, max_p_mw=20, **limits)
    return net


NETS = {
    "simple": lambda: priced(pandapower.networks.example_simple()),
    "multivoltage": multivoltage,
    "cigre": lambda: priced(pandapower.networks.create_cigre_network_mv(with_der="all")),
    "dc line": with_dc_line,
}


@pytest.mark.parametrize("name", NETS)
@pytest.mark.parametrize("is_from_file", [False, True])
def test_runpp_gives_the_schedules_voltages(name, is_from_file, tmp_path):
    net = NETS[name]()
    pp.to_json(net, str(tmp_path / "net.json"))
    case, before_mw = (
        cbla.load_case(tmp_path / "net.json" if is_from_file else net),
        net.load.p_mw.sum(),
    )
    options = {"dispatch_dc_lines": name == "dc line", "switched_shunts": is_from_file}
    instance = cbla.Instance(case, case.load_mw * np.array([0.5, 0.9]), **options)
    schedule = cbla.commit(instance, "dc", polish=False)
    assert np.abs(schedule.storage_mw).max() > 1e-3
    for period in range(2):
        solved = schedule.to_pandapower(net, period)
        pp.runpp(solved, calculate_voltage_angles=True, init="dc", numba=False)
        error_pu = solved.res_bus.vm_pu.fillna(0) - schedule.vm_pu[period, : len(net.bus)]
        assert error_pu.abs().max() < 1e-6
        assert solved.res_storage.p_mw.iloc[-1] == pytest.approx(-schedule.storage_mw[period, -1])
    assert net.load.p_mw.sum() == before_mw


def test_a_store_from_a_table_is_added_and_another_net_is_refused():
    net = NETS["simple"]()
    net.storage = net.storage.iloc[:0]
    net.poly_cost = net.poly_cost[net.poly_cost.et != "storage"]
    storage = {"name": ["new"], "bus": [6], "power_mw": [1], "energy_mwh": [4]}
    schedule = cbla.commit(cbla.Instance(net, [1.0, 3.0], storage=storage), "dc", polish=False)
    solved = schedule.to_pandapower(net, 1)
    assert list(solved.storage.name) == ["new"]
    assert np.allclose(solved.res_bus.vm_pu, schedule.vm_pu[1, : len(net.bus)], atol=1e-6)
    with pytest.raises(cbla.InputError, match="other buses"):
        schedule.to_pandapower(NETS["cigre"](), 0)
    with pytest.raises(cbla.InputError, match="give 0 to 1"):
        schedule.to_pandapower(net, 2)
