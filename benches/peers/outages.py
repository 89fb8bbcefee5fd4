"""Power flows after outages and forecast errors: against lightsim2grid, and over whole days."""

import json
from functools import partial

import numpy as np
from lightsim2grid import lightsim2grid_cpp
from lightsim2grid.network import init_from_matpower

from .common import SCRATCH, case_path, cbla, matrices, report, timed
from .large import SHARED

# Newton's refactoring policy with its period, and the most iterations.
MODES = {"chord": ((2, 1), 40), "every 2": ((1, 2), 14), "every 4": ((1, 4), 18)}
# The case, its day, the time for its schedule, and the tests.
DAYS = [
    (
        "rts-gmlc/RTS_GMLC.m",
        "rts-gmlc/2020-07-06.json",
        20,
        [["--outages", "all"], ["--load-error", "0.02", "--draws", "10000"]],
    ),
    (
        "large/texas2000.m",
        "large/texas2000-summer.json",
        60,
        [["--outages", "branches"], ["--load-error", "0.02", "--draws", "500"]],
    ),
]


def run() -> None:
    for name in ("case1354pegase", "case2869pegase"):
        own = cbla("pf", case_path(name), "--outages", "branches")
        buses, outages = own.answer["buses"], own.answer["outages"]
        lowest = np.sort([one["lowest_vm_pu"] for one in outages["list"] if one["converged"]])
        start = np.array([bus["vm_pu"] * np.exp(1j * np.radians(bus["va_deg"])) for bus in buses])
        case = matrices(name)
        grid = init_from_matpower({key: case[key] for key in ("baseMVA", "bus", "gen", "branch")})
        results = []
        for mode, (policy, iterations) in MODES.items():
            study = lightsim2grid_cpp.ContingencyAnalysisCPP(grid)
            study.change_algorithm(lightsim2grid_cpp.AlgorithmType.NRSing_KLU)
            config = study.get_algo_config()
            kept = config.int_params
            config.int_params = [kept[0], policy[0], kept[2], policy[1], *kept[4:]]
            study.set_algo_config(config)
            study.add_all_n1()
            # Its tolerance is in MVA.
            seconds, _ = timed(partial(study.compute, start, iterations, 1e-8 * case["baseMVA"]))
            found = np.sort(abs(study.get_voltages()[:, : len(buses)]).min(1))
            found = found[found > 0]
            difference = abs(found - lowest).max() if len(found) == len(lowest) else np.inf
            results.append((-len(found), seconds / len(found), mode, difference))
        _, peer_s, mode, difference = min(results)
        work, own_s = f"pf --outages {name}", own.cpu_s / len(lowest)
        report(work, f"lightsim2grid, {mode}", 1e6 * peer_s, 1e6 * own_s, "us", difference, 1e-6)


def run_days() -> None:
    if not (SHARED / "data").is_dir():
        print(f"screening: skipped, since {SHARED / 'data'} is missing; set CBLA_SHARED")
        return
    for case, day, seconds, tests in DAYS:
        instance = [SHARED / "data" / case, "--day", SHARED / "data" / day, "--hours", 24]
        schedule = SCRATCH / "schedule.json"
        found = cbla("uc", *instance, "--time-limit", seconds, threads=2, repeats=1)
        schedule.write_text(json.dumps(found.answer))
        for flags in tests:
            own = cbla("stress", schedule, *instance, *flags, threads=2, repeats=1)
            outages = own.answer.get("outages")
            flows = outages["tried"] if outages else 24 * own.answer["errors"]["draws"]
            print(
                f"{' '.join(['stress', day, *flags]):72}{flows:8,} power flows"
                f"{own.wall_s:6.1f} s on two threads{1e6 * own.cpu_s / flows:7.1f} us each",
                flush=True,
            )
