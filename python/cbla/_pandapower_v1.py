"""A pandapower net as version 0.1.0 converted it, for the models that it stored.

A case's digest takes in every bit of its numbers, so only this arithmetic finds their case again.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._support import Floats

# Columns of the PYPOWER matrices.
NUMBER, KIND, LOAD_MW, SHUNT_MW, SHUNT_MVAR, VM_MAX, VM_MIN = 0, 1, 2, 4, 5, 11, 12
Q_MAX, Q_MIN, MACHINE_BASE, P_MAX, P_MIN = 3, 4, 6, 8, 9
FROM, TO, TAP, STATUS = 0, 1, 8, 10
PQ, ISOLATED = 1, 4
# pandapower writes 1e9 for no limit.
NO_LIMIT = 1e8


def to_pypower(net: Any) -> dict[str, Any]:
    """The net's buses come first, in its order and with its indices as numbers."""
    from pandapower.converter.pypower import to_ppc

    net = copy.deepcopy(net)
    for table in (net.line, net.trafo, net.trafo3w):
        if "max_loading_percent" not in table:
            table["max_loading_percent"] = 100.0
    ppc = to_ppc(net, init="flat", mode="pf")
    bus, gen, branch = (np.array(ppc[name].real) for name in ("bus", "gen", "branch"))
    _move_branch_shunts(ppc, bus, branch)
    branch[:, 5:8] = np.nan_to_num(branch[:, 5:8])
    gen[:, MACHINE_BASE] = np.nan_to_num(gen[:, MACHINE_BASE], nan=ppc["baseMVA"])
    _set_limits(net, gen)
    case = {"baseMVA": ppc["baseMVA"], "gen": gen}

    # Buses that closed switches fuse share one row of `bus`. The first keeps that row, and each
    # other hangs on it by a branch that carries nothing.
    numbers = np.arange(len(bus)) + int(net.bus.index.max()) + 1
    rows, ties, owned = [], [], set()
    for index, row in zip(net.bus.index, net._pd2ppc_lookups["bus"][net.bus.index], strict=True):
        is_live = 0 <= row < len(bus)
        own = bus[row if is_live else 0, :13].copy()
        if is_live and row not in owned:
            owned.add(row)
            numbers[row] = index
        else:
            own[KIND], own[LOAD_MW : SHUNT_MVAR + 1] = PQ if is_live else ISOLATED, 0.0
            ties += [[numbers[row], index, 0, 1e-3, 0, 0, 0, 0, 0, 0, 1, 0, 0]] if is_live else []
        own[NUMBER] = index
        rows.append(own)
    bus[:, NUMBER] = numbers
    case["bus"] = np.array(rows + [bus[row, :13] for row in range(len(bus)) if row not in owned])
    for column, name in ((VM_MAX, "max_vm_pu"), (VM_MIN, "min_vm_pu")):
        if name in net.bus:
            limits = case["bus"][: len(net.bus), column]
            limits[:] = np.where(net.bus[name].notna(), net.bus[name], limits)
    _hold_set_points(net, gen, case["bus"], numbers)
    gen[:, 0] = numbers[gen[:, 0].astype(int)]
    branch[:, [FROM, TO]] = numbers[branch[:, [FROM, TO]].astype(int)]
    case["branch"] = np.array([*branch[:, :13], *ties])
    return case


def _hold_set_points(net: Any, gen: Floats, bus: Floats, numbers: NDArray[np.int64]) -> None:
    """As in pandapower's OPF: what is not controllable keeps its voltage, and a gen its power."""
    for element, by_default in (("ext_grid", False), ("gen", True)):
        for index, unit in net[element][net._is_elements[element]].iterrows():
            stated = unit.get("controllable")
            if stated if isinstance(stated, bool | np.bool_) else by_default:
                continue
            own = gen[net._pd2ppc_lookups[element][index]]
            bus[bus[:, NUMBER] == numbers[int(own[0])], VM_MAX : VM_MIN + 1] = unit.vm_pu
            if element == "gen":
                own[[P_MAX, P_MIN]] = unit.p_mw * unit.scaling


def _move_branch_shunts(ppc: dict[str, Any], bus: Floats, branch: Floats) -> None:
    """Iron losses and uneven charging become bus shunts, which keeps the voltages."""

    def extra(name: str) -> Floats:
        in_service = ppc["internal"]["branch_is"]
        return np.array(ppc.get(name, np.zeros(len(in_service))).real[in_service])

    half = ppc["baseMVA"] * branch[:, STATUS] / 2
    tap = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])
    near, far = branch[:, FROM].astype(int), branch[:, TO].astype(int)
    np.add.at(bus[:, SHUNT_MW], near, half * extra("branch_g") / tap**2)
    np.add.at(bus[:, SHUNT_MW], far, half * (extra("branch_g") + extra("branch_g_asym")))
    np.add.at(bus[:, SHUNT_MVAR], far, half * extra("branch_b_asym"))


def _set_limits(net: Any, gen: Floats) -> None:
    limits = {P_MAX: "max_p_mw", P_MIN: "min_p_mw", Q_MAX: "max_q_mvar", Q_MIN: "min_q_mvar"}
    for element in ("ext_grid", "gen"):
        rows = net._pd2ppc_lookups.get(element)
        for index, unit in net[element][net._is_elements[element]].iterrows():
            for column, name in limits.items():
                limit = float(unit.get(name, np.nan))
                open_limit = np.inf if name.startswith("max") else -np.inf
                gen[rows[index], column] = limit if abs(limit) < NO_LIMIT else open_limit
