"""Batch power flow against lightsim2grid, on the very same injections."""

from functools import partial
from typing import Any

import numpy as np
from lightsim2grid import lightsim2grid_cpp
from lightsim2grid.network import init_from_matpower

from .common import SCRATCH, Floats, bus_rows, case_path, cbla, matrices, report, timed

# The case, our number of samples, and how many of them the peer solves.
CASES = [
    ("case118", 200_000, 2_000),
    ("case1354pegase", 20_000, 200),
    ("case2869pegase", 10_000, 100),
    ("case9241pegase", 3_000, 40),
]
# An algorithm, and for Newton the refactoring policy and its period.
MODES = {
    "Newton": ("NRSing_KLU", None),
    "chord": ("NRSing_KLU", (2, 1)),
    "every 2": ("NRSing_KLU", (1, 2)),
    "every 4": ("NRSing_KLU", (1, 4)),
    "FDPF XB": ("FDPF_XB_KLU", None),
    "FDPF BX": ("FDPF_BX_KLU", None),
}


def loads_of(case: dict[str, Any], samples: Any) -> Floats:
    """P and Q load, by sample and bus, that give the samples' net injections."""
    generation = np.zeros((2, len(case["bus"])))
    np.add.at(generation.T, bus_rows(case, case["gen"][:, 0]), case["gen"][:, 1:3])
    loads = np.repeat(case["bus"][:, 2:4].T[:, None], len(samples["features"]), axis=1)
    for name, injections in zip(samples["feature_names"], samples["features"].T, strict=True):
        kind, row = int(name[0] == "q"), bus_rows(case, int(name[2:]))
        loads[kind, :, row] = generation[kind, row] - injections * case["baseMVA"]
    return np.asarray(loads)


def run() -> None:
    for name, own_count, peer_count in CASES:
        case, command = matrices(name), ["sample", case_path(name), "--vary", "loads"]
        own_s = cbla(*command, "--samples", own_count).cpu_s / own_count
        cbla(
            *command,
            "--samples",
            peer_count,
            "--quantity",
            "vm_*",
            "-o",
            SCRATCH / "s.npz",
            repeats=1,
        )
        samples = dict(np.load(SCRATCH / "s.npz"))
        rows = bus_rows(case, [int(name[3:]) for name in samples["quantity_names"]])
        buses = cbla("pf", case_path(name), repeats=1).answer["buses"]
        start = np.array([bus["vm_pu"] * np.exp(1j * np.radians(bus["va_deg"])) for bus in buses])

        grid = init_from_matpower({key: case[key] for key in ("baseMVA", "bus", "gen", "branch")})
        for algorithm in ("FDPF_XB_KLU", "FDPF_BX_KLU", "NRSing_KLU"):
            grid.change_algorithm(getattr(lightsim2grid_cpp.AlgorithmType, algorithm))
        loads = loads_of(case, samples)[:, :, [load.bus_id for load in grid.get_loads()]]
        results = []
        for mode, (algorithm, policy) in MODES.items():
            sweep = lightsim2grid_cpp.InjectionSweepCPP(grid)
            sweep.change_algorithm(getattr(lightsim2grid_cpp.AlgorithmType, algorithm))
            if policy:
                config = sweep.get_algo_config()
                kept = config.int_params
                config.int_params = [kept[0], policy[0], kept[2], policy[1], *kept[4:]]
                sweep.set_algo_config(config)
            sweep.modify_load_p(np.ascontiguousarray(loads[0]))
            sweep.modify_load_q(np.ascontiguousarray(loads[1]))
            # Its tolerance is in MVA.
            solve = partial(sweep.compute, start, 60, 1e-8 * case["baseMVA"])
            seconds = min(timed(solve)[0] for _ in range(3)) / len(loads[0])
            difference = abs(abs(sweep.get_voltages()[:, rows]) - samples["quantities"]).max()
            results.append((not difference < 1e-7, seconds, mode, difference))
        _, peer_s, mode, difference = min(results)
        report(
            f"sample {name}",
            f"lightsim2grid, {mode}",
            1e6 * peer_s,
            1e6 * own_s,
            "us",
            difference,
            1e-7,
        )


def run_q_limits() -> None:
    for name, count, _ in CASES[:3]:
        command = ["sample", case_path(name), "--vary", "loads", "--samples", count]
        free_s, held_s = (cbla(*command, *flags).cpu_s / count for flags in ([], ["--q-limits"]))
        print(
            f"{'sample --q-limits ' + name:38}{1e6 * held_s:9.4g} us,"
            f"{held_s / free_s:5.1f} times as long as without",
            flush=True,
        )
