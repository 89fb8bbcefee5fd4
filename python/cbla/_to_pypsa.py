"""A schedule written into a copy of its PyPSA network."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._native import InputError
from ._pypsa import quiet
from ._support import Floats, dataframe

if TYPE_CHECKING:
    from ._commitment import Schedule


def to_pypsa(schedule: "Schedule", network: Any) -> Any:
    data = schedule.to_dict()
    _require_fit(data, network)
    with quiet():
        copy = _copy(network, len(data["hours"]))
        _add_slack_generators(copy, data)
        _write_generators(copy, schedule, data["generators"])
        _write_loads(copy, schedule, data["bus_names"])
        _write_stores(copy, schedule, data.get("stores", []))
        _write_links(copy, data.get("links", []), schedule.link_sent_mw)
        _write_buses(copy, schedule, data["bus_names"])
        _write_branches(copy, schedule)
    return copy


def _require_fit(data: dict[str, Any], network: Any) -> None:
    def refuse(cause: str) -> InputError:
        return InputError(f"{cause}; give the network that the schedule was made for")

    if not data.get("bus_names"):
        raise refuse("the schedule is not of a PyPSA network")
    holders = {f"{bus} converter" for bus in data["bus_names"]}
    known = {
        "bus_names": set(network.buses.index),
        "generators": set(network.generators.index) | holders,
        "links": set(network.links.index),
        "stores": set(network.storage_units.index) | set(_store_names(network)),
    }
    for key, names in known.items():
        for name in data.get(key, []):
            if name not in names:
                raise refuse(f"the network lacks {name!r}, of the schedule's {key}")
    active = network.generators.index[network.generators.active & (network.generators.p_nom > 0)]
    for name in active.difference(data["generators"]):
        raise refuse(f"the schedule lacks the generator {name!r}")
    periods, times = len(data["hours"]), data.get("times")
    stamps = [str(snapshot)[:19] for snapshot in network.snapshots[:periods]]
    if len(stamps) < periods or (times and hasattr(network.snapshots, "hour") and times != stamps):
        raise refuse("the schedule's periods are not the network's first snapshots")
    if any(hour.get("shunt_mvar") for hour in data["hours"]):
        raise InputError("PyPSA's shunts do not vary in time; leave out switched_shunts")


def _copy(network: Any, periods: int) -> Any:
    """PyPSA refuses to copy a network while it holds a solver's model."""
    model = getattr(network, "_model", None)
    network._model = None
    try:
        copy = network.copy()
    finally:
        network._model = model
    if periods < len(copy.snapshots):
        copy.set_snapshots(copy.snapshots[:periods])
    return copy


def _put(network: Any, key: str, attributes: str, names: Sequence[str], values: Any) -> None:
    """Sets these columns of each series, and keeps its others."""
    series, order = getattr(network, f"{key}_t"), getattr(network, key).index
    for attribute in attributes.split():
        columns = dict(series[attribute].items())
        columns |= dict(zip(names, np.asarray(values, float).T, strict=True))
        frame = dataframe(
            {name: columns[name] for name in order if name in columns}, index=network.snapshots
        )
        series[attribute] = frame.rename_axis(columns=order.name)


def _add_slack_generators(network: Any, data: dict[str, Any]) -> None:
    """`pf` needs a generator in each sub-network, even at a store's own bus."""
    for bus in data["bus_names"]:
        name = f"{bus} converter"
        if name in data["generators"] and name not in network.generators.index:
            network.add("Generator", name, bus=bus, p_nom=0.0)
    network.determine_network_topology()
    fed = set(network.buses.sub_network[network.generators.bus])
    for bus in network.sub_networks.slack_bus[~network.sub_networks.index.isin(fed)]:
        network.add("Generator", f"{bus} slack", bus=bus, p_nom=0.0)
    network.determine_network_topology()


def _write_generators(network: Any, schedule: "Schedule", names: list[str]) -> None:
    idle = list(network.generators.index.difference(names))
    zeros = np.zeros((len(network.snapshots), len(idle)))
    sign = network.generators.sign[names].to_numpy()
    _put(network, "generators", "p_set p", names + idle, np.hstack([schedule.p_mw / sign, zeros]))
    _put(network, "generators", "q_set q", names + idle, np.hstack([schedule.q_mvar / sign, zeros]))
    units = network.generators.loc[names]
    chosen = units.committable.to_numpy(bool)
    on = schedule.on[:, chosen].astype(float)
    steps = np.diff(on, axis=0, prepend=[units.up_time_before[chosen] > 0])
    for key, values in {"status": on, "start_up": steps > 0, "shut_down": steps < 0}.items():
        _put(network, "generators", key, list(units.index[chosen]), values)


def _write_loads(network: Any, schedule: "Schedule", buses: list[str]) -> None:
    """The loads at a bus share what is shed there."""
    loads = network.loads[network.loads.active]
    names, rows = list(loads.index), dataframe(index=buses).index.get_indexer(loads.bus)
    wanted = {
        key: network.get_switchable_as_dense("Load", f"{key}_set")[names].to_numpy() for key in "pq"
    }
    totals_mw = np.zeros_like(schedule.shed_mw)
    np.add.at(totals_mw.T, rows, (-loads.sign.to_numpy() * wanted["p"]).T)
    served = 1 - schedule.shed_mw / np.where(totals_mw > 0, totals_mw, np.inf)
    for key, values in wanted.items():
        attributes = f"{key} {key}_set" if schedule.shed_mw.any() else key
        _put(network, "loads", attributes, names, values * served[:, rows])


def _store_names(network: Any) -> dict[str, str]:
    """Each store by what a schedule may call it."""
    return {f"{name}{end}": name for name in network.stores.index for end in ("", " (store)")}


def _write_stores(network: Any, schedule: "Schedule", names: list[str]) -> None:
    # What the schedule left out stands idle.
    for key, attributes in {
        "storage_units": "p_set q_set p q",
        "stores": "p_set q_set p q",
        "links": "p_set p0 p1",
    }.items():
        every = list(getattr(network, key).index)
        _put(network, key, attributes, every, np.zeros((len(network.snapshots), len(every))))
    units = network.storage_units
    working = units.index[
        units.active & (units.p_nom.where(~units.p_nom_extendable, units.p_nom_opt) > 0)
    ]
    rows = [row for row, name in enumerate(names) if name in working]
    p_mw = schedule.storage_mw[:, rows]
    results = {
        "p_set p": p_mw,
        "q_set q": schedule.storage_mvar[:, rows],
        "p_dispatch": p_mw.clip(min=0),
        "p_store": (-p_mw).clip(min=0),
        "state_of_charge": schedule.stored_mwh[:, rows],
    }
    if schedule.spill_mw.size:
        scales = network.snapshot_weightings.stores.to_numpy()[:, None] / schedule.period_h
        results["spill"] = schedule.spill_mw[:, rows] / scales
    for attributes, values in results.items():
        _put(network, "storage_units", attributes, [names[row] for row in rows], values)
    for row in sorted(set(range(len(names))) - set(rows)):
        name = _store_names(network)[names[row]]
        p_mw = schedule.storage_mw[:, row]
        if network.stores.bus[name] not in schedule.bus_names:
            p_mw = _pass_through_links(network, network.stores.bus[name], p_mw)
        _put(network, "stores", "p_set p", [name], p_mw[:, None])
        _put(network, "stores", "e", [name], schedule.stored_mwh[:, [row]])


def _pass_through_links(network: Any, bus: str, output_mw: Floats) -> Floats:
    """Sets a store's links so that the AC bus gets this. Returns what the store gives."""
    links, given_mw = network.links, np.zeros_like(output_mw)
    capacities = links.p_nom.where(~links.p_nom_extendable, links.p_nom_opt)
    links = links[links.active & (capacities > 1e-5) & ((links.bus0 == bus) | (links.bus1 == bus))]
    low, high, efficiencies = (
        network.get_switchable_as_dense("Link", key)
        for key in ("p_min_pu", "p_max_pu", "efficiency")
    )
    for name, is_inward in (links.bus1 == bus).items():
        efficiency = efficiencies[name].to_numpy()
        sent_mw = -output_mw if is_inward else output_mw / efficiency
        is_open = np.where(sent_mw > 0, high[name] > 0, low[name] < 0)
        sent_mw = np.where(is_open, sent_mw, 0.0)
        _write_links(network, [name], sent_mw[:, None])
        given_mw += -efficiency * sent_mw if is_inward else sent_mw
    return given_mw


def _write_links(network: Any, names: list[str], sent_mw: Floats) -> None:
    efficiencies = network.get_switchable_as_dense("Link", "efficiency")[names].to_numpy()
    _put(network, "links", "p_set p0 p" if "p" in network.links_t else "p_set p0", names, sent_mw)
    _put(network, "links", "p1", names, -efficiencies * sent_mw)


def _write_buses(network: Any, schedule: "Schedule", names: list[str]) -> None:
    """`pf` puts each slack bus at an angle of 0, so its seed must too."""
    slacks = network.sub_networks.slack_bus[network.buses.sub_network[names]]
    va_rad = np.radians(schedule.va_deg)
    origins = dataframe(index=names).index.get_indexer(slacks)
    _put(network, "buses", "v_ang", names, va_rad - va_rad[:, origins])
    _put(
        network,
        "buses",
        "v_mag_pu v_mag_pu_set",
        names,
        np.where(schedule.vm_pu > 0, schedule.vm_pu, 1.0),
    )
    scales = network.snapshot_weightings.objective.to_numpy()[:, None] / schedule.period_h
    # PyPSA's own prices are those of another dispatch.
    network.buses_t["marginal_price"] = network.buses_t["marginal_price"].iloc[:, :0]
    if schedule.price_per_mwh.size:
        _put(network, "buses", "marginal_price", names, schedule.price_per_mwh / scales)
    for power in "pq":
        given = np.zeros((len(network.snapshots), len(network.buses)))
        for key in ("generators", "loads", "storage_units", "stores"):
            items = getattr(network, key)[lambda items: items.active]
            values = getattr(network, f"{key}_t")[power][items.index].to_numpy(
                float
            ) * items.sign.to_numpy(float)
            np.add.at(given.T, network.buses.index.get_indexer(items.bus), values.T)
        for end in "01" if power == "p" else "":
            drawn = network.links_t[f"p{end}"][network.links.index].to_numpy(float)
            np.add.at(
                given.T, network.buses.index.get_indexer(network.links[f"bus{end}"]), -drawn.T
            )
        _put(network, "buses", power, list(network.buses.index), given)


def _write_branches(network: Any, schedule: "Schedule") -> None:
    flows, first = schedule.to_dataframe("branches"), 0
    columns = {"p0": "p_from_mw", "q0": "q_from_mvar", "p1": "p_to_mw", "q1": "q_to_mvar"}
    for key in ("lines", "transformers"):
        names = list(getattr(network, key).query("active").index)
        for attribute, column in columns.items():
            values = flows[column].to_numpy().reshape(len(network.snapshots), -1)
            _put(network, key, attribute, names, values[:, first : first + len(names)])
        first += len(names)
