"""One period of a schedule written into a copy of its pandapower net."""

import copy
import json
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._pandapower import to_json

if TYPE_CHECKING:
    from ._commitment import Schedule

# A difference from `runpp` beyond this is worth a warning.
SAME_VOLTAGE_PU = 1e-4


def to_pandapower(schedule: "Schedule", net: Any, period: int) -> Any:
    import pandapower

    data = schedule.to_dict()
    if not 0 <= period < len(data["hours"]):
        raise _native.InputError(f"there is no period {period}; give 0 to {len(data['hours']) - 1}")
    case = _native.Case.from_pandapower("pandapower", to_json(net))
    # A net's file numbers its buses from 1, and has its gens before its external grids.
    numbers, own = np.array(data["buses"]), np.array(case.buses())
    is_from_file = len(numbers) == len(own) and (numbers == own + 1).all()
    origins = _generator_origins(net, is_from_file)
    if (
        len(numbers) != len(own)
        or not (is_from_file or (numbers == own).all())
        or len(origins) > len(data["generators"])
    ):
        raise _native.InputError(
            "the net has other buses or units than the schedule; give the one that it was made for"
        )
    net, hour = copy.deepcopy(net), data["hours"][period]
    buses, stated = len(net.bus), json.loads(case.bus_table())
    vm_pu, va_deg = (
        dict(zip(net.bus.index, hour[key], strict=False)) for key in ("vm_pu", "va_deg")
    )

    _write_loads(net, schedule, stated, period)
    batteries = _write_generators(net, origins, hour, vm_pu, va_deg)
    _write_stores(net, schedule, period, batteries, int(is_from_file))
    _write_dc_lines(net, data.get("links", []), hour, vm_pu)
    _write_compensators(net, stated, hour, vm_pu)
    for bus, mvar, fixed in zip(net.bus.index, hour.get("shunt_mvar", []), stated, strict=False):
        if abs(mvar - fixed["shunt_mvar"]) > 1e-9:
            pandapower.create_shunt(net, bus, q_mvar=fixed["shunt_mvar"] - mvar, name="switched")

    ours = np.array(hour["vm_pu"][:buses])
    start = {
        "init_vm_pu": list(np.where(ours > 0, ours, 1.0)),
        "init_va_degree": hour["va_deg"][:buses],
    }
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False, **start)
    error_pu = np.abs(net.res_bus.vm_pu.fillna(0).to_numpy() - ours).max()
    if error_pu > SAME_VOLTAGE_PU:
        message = (
            f"runpp's voltages differ from the schedule's by up to {error_pu:.2g} p.u.; "
            "check that this is its net, and the warnings on reading it"
        )
        warnings.warn(message, _native.CblaWarning, stacklevel=3)
    return net


def _is_controllable(table: Any) -> Any:
    return table.get("controllable", table.in_service & False).eq(True)


def _generator_origins(net: Any, is_from_file: bool) -> list[tuple[str, int]]:
    """The table and index behind each of the first generator rows. The others hold voltages."""
    tables = ["gen", "ext_grid", "sgen"] if is_from_file else ["ext_grid", "gen", "sgen"]
    origins = [(table, index) for table in tables for index in net[table].index]
    for table in ("load", "storage"):
        origins += [(table, index) for index in net[table].index[_is_controllable(net[table])]]
    return origins


def _set(net: Any, table: str, index: int, **values: Any) -> None:
    for key, value in values.items():
        net[table].loc[index, key] = value


def _write_loads(net: Any, schedule: "Schedule", stated: list[dict[str, Any]], period: int) -> None:
    """The plain loads at a bus take up its change in proportion; with none, a new load does."""
    import pandapower

    served = schedule._table("loads").loc[period + 1]
    varies = net.load.filter(regex="^const_").fillna(0).ne(0).any(axis=1)
    plain = net.load[net.load.in_service & ~_is_controllable(net.load) & ~varies]
    rests = {}
    for key, unit in (("p_mw", "mw"), ("q_mvar", "mvar")):
        changes = served[f"served_{unit}"].to_numpy() - [bus[f"load_{unit}"] for bus in stated]
        changes = net.bus.assign(change=changes[: len(net.bus)]).change.where(
            net.bus.in_service, 0.0
        )
        totals = (
            (plain[key] * plain.scaling)
            .groupby(plain.bus)
            .sum()
            .reindex(net.bus.index, fill_value=0.0)
        )
        has_load = totals.abs() > 1e-9
        factors = 1 + (changes / totals).where(has_load, 0.0)
        net.load.loc[plain.index, key] = plain[key] * factors[plain.bus].to_numpy()
        rests[key] = changes.where(~has_load, 0.0)
    for bus in net.bus.index[(rests["p_mw"].abs() + rests["q_mvar"].abs()) > 1e-9]:
        pandapower.create_load(net, bus, rests["p_mw"][bus], rests["q_mvar"][bus], name="scheduled")


def _write_generators(
    net: Any,
    origins: list[tuple[str, int]],
    hour: dict[str, Any],
    vm_pu: dict[int, float],
    va_deg: dict[int, float],
) -> list[int]:
    """Returns the storages that the schedule may have as stores."""
    batteries = []
    for (table, index), on, p_mw, q_mvar in zip(
        origins, hour["on"], hour["p_mw"], hour["q_mvar"], strict=False
    ):
        row = net[table].loc[index]
        is_lit = vm_pu[row.bus] > 0
        if table in ("ext_grid", "gen"):
            # A slack that is off stays in service, since runpp needs one. It then gives nothing.
            is_slack = table == "ext_grid" or bool(row.get("slack", False))
            _set(net, table, index, in_service=bool(row.in_service and is_lit and (on or is_slack)))
            _set(net, table, index, vm_pu=vm_pu[row.bus] if is_lit else row.vm_pu)
            values = (
                {"va_degree": va_deg[row.bus]}
                if table == "ext_grid"
                else {"p_mw": p_mw, "scaling": 1.0}
            )
            _set(net, table, index, **values)
            continue
        sign = 1 if table == "sgen" else -1
        _set(net, table, index, p_mw=sign * p_mw, q_mvar=sign * q_mvar, scaling=1.0)
        if table == "storage" and row.in_service and 0 < row.max_e_mwh < 1e8:
            batteries.append(index)
    return batteries


def _write_stores(
    net: Any, schedule: "Schedule", period: int, batteries: list[int], first_bus: int
) -> None:
    """A store that is none of the net's batteries becomes a new one."""
    import pandapower

    for row, store in enumerate(json.loads(schedule._own_instance()._native.stores())):
        bus = store["bus"] - first_bus
        index = next((index for index in batteries if net.storage.bus[index] == bus), None)
        if index is None:
            index = pandapower.create_storage(
                net, bus, 0.0, store["energy_mwh"], name=store["name"]
            )
        else:
            batteries.remove(index)
        _set(
            net,
            "storage",
            index,
            p_mw=-schedule.storage_mw[period, row],
            q_mvar=-schedule.storage_mvar[period, row],
        )
        _set(
            net,
            "storage",
            index,
            soc_percent=100 * schedule.stored_mwh[period, row] / max(store["energy_mwh"], 1e-9),
        )


def _write_dc_lines(
    net: Any, links: list[str], hour: dict[str, Any], vm_pu: dict[int, float]
) -> None:
    sent_mw = dict(zip(links, hour.get("link_sent_mw", []), strict=True))
    for number, (index, line) in enumerate(net.dcline.iterrows(), 1):
        _set(
            net,
            "dcline",
            index,
            vm_from_pu=vm_pu[line.from_bus] or 1.0,
            vm_to_pu=vm_pu[line.to_bus] or 1.0,
        )
        if f"DC line {number}" in sent_mw:
            # It keeps its direction, which its sign gives, even when it is idle.
            size_mw = max(sent_mw[f"DC line {number}"], 1e-12)
            _set(net, "dcline", index, p_mw=size_mw if line.p_mw > 0 else -size_mw)


def _write_compensators(
    net: Any, stated: list[dict[str, Any]], hour: dict[str, Any], vm_pu: dict[int, float]
) -> None:
    """Each holds the voltage that the dispatch chose. An extended ward's is at its inner bus."""
    for table in ("svc", "ssc"):
        if table in net and len(net[table]):
            net[table]["set_vm_pu"] = [vm_pu[bus] or 1.0 for bus in net[table].bus]
    for bus, inner_pu in list(zip(stated, hour["vm_pu"], strict=True))[len(net.bus) :]:
        if ward := re.match(r"inside xward (\d+)", bus["name"]):
            _set(net, "xward", int(ward[1]), vm_pu=inner_pu or 1.0)
