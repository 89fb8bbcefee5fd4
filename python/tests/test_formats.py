"""Networks as other tools save them, against those tools' own results."""

import json

import numpy as np
import pytest
from scipy.io import loadmat


def powermodels(mpc):
    """A PYPOWER case in PowerModels' per-unit dictionary, with keys in text order."""
    base, rad = float(mpc["baseMVA"]), np.radians
    tables = {name: [] for name in ("bus", "load", "shunt", "gen", "branch", "dcline", "storage")}
    for number, kind, pd, qd, gs, bs, area, vm, va, kv, zone, vmax, vmin in mpc["bus"][:, :13]:
        at = int(number)
        bus = dict(index=at, bus_i=at, bus_type=int(kind), area=int(area), zone=int(zone))
        tables["bus"].append(bus | dict(vm=vm, va=rad(va), base_kv=kv, vmax=vmax, vmin=vmin))
        tables["load"].append(dict(load_bus=at, pd=pd / base, qd=qd / base, status=1))
        tables["shunt"].append(dict(shunt_bus=at, gs=gs / base, bs=bs / base, status=1))
    for gen, cost in zip(mpc["gen"], mpc["gencost"], strict=True):
        powers = dict(pg=1, qg=2, qmax=3, qmin=4, pmax=8, pmin=9)
        tables["gen"].append(
            {key: gen[column] / base for key, column in powers.items()}
            | dict(gen_bus=int(gen[0]), vg=gen[5], mbase=gen[6], gen_status=int(gen[7]))
            | dict(model=2, ncost=3, cost=list(cost[4:7] * base ** np.arange(2, -1, -1)))
        )
    for start, end, r, x, b, rate, _, _, tap, shift, status, low, high in mpc["branch"][:, :13]:
        tables["branch"].append(
            dict(f_bus=int(start), t_bus=int(end), br_r=r, br_x=x, br_status=int(status))
            | dict(g_fr=0, g_to=0, b_fr=b / 2, b_to=b / 2, rate_a=rate / base)
            | dict(tap=tap or 1, shift=rad(shift), transformer=bool(tap))
            | dict(angmin=rad(low), angmax=rad(high))
        )
    network = dict(name="net", per_unit=True, baseMVA=base)
    for name, table in tables.items():
        indexed = [{"index": row} | own for row, own in enumerate(table, 1)]
        network[name] = {str(own["index"]): own for own in indexed}
    return json.dumps(network, sort_keys=True)


def test_powermodels_json_equals_its_matpower_twin(shared, command, tmp_path):
    twin = shared / "data/other-formats/case30.mat"
    (tmp_path / "net.json").write_text(powermodels(loadmat(twin, simplify_cells=True)["mpc"]))
    found, expected = command("opf", tmp_path / "net.json"), command("opf", twin)
    assert found["cost"] == pytest.approx(expected["cost"], rel=1e-7)
    assert [bus["bus"] for bus in found["buses"]] == list(range(1, 31))


def test_psse_raw_gives_its_twins_magnitudes(shared, command):
    found = command("pf", shared / "data/other-formats/RTS-GMLC.RAW")["buses"]
    twin = command("pf", shared / "data/rts-gmlc/RTS_GMLC.m")["buses"]
    expected = {bus["bus"]: bus["vm_pu"] for bus in twin}
    assert {bus["bus"]: bus["vm_pu"] for bus in found} == pytest.approx(expected, abs=1e-6)
