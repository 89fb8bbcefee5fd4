"""The optimal power flow against Ipopt, and warm solves against cold ones."""

import json
import os
import subprocess
from functools import partial
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from .common import SCRATCH, bus_rows, case_path, cbla, matrices, report, timed


def ipopt_solve(case: dict[str, Any]) -> Any:
    """A call that solves PGLib's polar model from a flat start. Building it is not timed."""
    bus, gen, branch, base = case["bus"], case["gen"], case["branch"], case["baseMVA"]
    va, vm = casadi.SX.sym("va", len(bus)), casadi.SX.sym("vm", len(bus))
    pg, qg = casadi.SX.sym("pg", len(gen)), casadi.SX.sym("qg", len(gen))

    def summed_at(rows: Any) -> Any:
        ones = np.ones(len(rows)), (rows, np.arange(len(rows)))
        return casadi.DM(sparse.csc_matrix(ones, shape=(len(bus), len(rows))))

    start, end = bus_rows(case, branch[:, 0]), bus_rows(case, branch[:, 1])
    near, far = np.r_[start, end], np.r_[end, start]
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    ratio = np.where(branch[:, 8] > 0, branch[:, 8], 1) * np.exp(1j * np.radians(branch[:, 9]))
    own = np.tile(series + 0.5j * branch[:, 4], 2) / np.r_[abs(ratio) ** 2, np.ones(len(branch))]
    mutual = -np.r_[series / ratio.conj(), series / ratio]
    across, size = va[near] - va[far], vm[near] * vm[far] * abs(mutual)
    p = vm[near] ** 2 * own.real + size * casadi.cos(across - np.angle(mutual))
    q = -(vm[near] ** 2) * own.imag + size * casadi.sin(across - np.angle(mutual))
    at_gen, at_end = summed_at(bus_rows(case, gen[:, 0])), summed_at(near)
    rows = casadi.vertcat(
        at_gen @ pg - at_end @ p - (vm**2 * bus[:, 4] + bus[:, 2]) / base,
        at_gen @ qg - at_end @ q + (vm**2 * bus[:, 5] - bus[:, 3]) / base,
        p**2 + q**2,
        across[: len(branch)],
    )
    squared, linear, constant = case["gencost"][:, 4:7].T
    cost = casadi.sum1((pg * base) ** 2 * squared + pg * base * linear + constant)
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol(
        "opf", "ipopt", {"x": casadi.vertcat(va, vm, pg, qg), "f": cost, "g": rows}, options
    )
    turn, balanced = np.where(bus[:, 1] == 3, 0, np.inf), np.zeros(2 * len(bus))
    low = np.r_[-turn, bus[:, 12], gen[:, 9] / base, gen[:, 4] / base]
    high = np.r_[turn, bus[:, 11], gen[:, 8] / base, gen[:, 3] / base]
    return partial(
        solver,
        x0=np.r_[np.zeros(len(bus)), (low[len(bus) :] + high[len(bus) :]) / 2],
        lbx=low,
        ubx=high,
        lbg=np.r_[balanced, np.full(len(near), -np.inf), np.radians(branch[:, 11])],
        ubg=np.r_[balanced, np.tile(branch[:, 5] / base, 2) ** 2, np.radians(branch[:, 12])],
    )


def run() -> None:
    for short in ("case118_ieee", "case1354_pegase", "case2869_pegase"):
        name = f"pglib_opf_{short}"
        peer_s, found = timed(ipopt_solve(matrices(name)))
        for solver in ("auto", "pounce"):
            own = cbla("opf", case_path(name), "--nlp-solver", solver, "--no-bound", repeats=1)
            report(
                f"opf {short}, {solver}",
                "Ipopt",
                peer_s,
                own.cpu_s,
                "s",
                abs(own.answer["cost"] / float(found["f"]) - 1),
                1e-5,
            )


def run_warm() -> None:
    """Each hour of a schedule, with each unit switched in turn."""
    load, schedule = SCRATCH / "load.csv", SCRATCH / "uc.json"
    bench = os.environ.get("CBLA_NEIGHBOURS", "cargo bench --quiet --bench neighbours --").split()
    for name in ("case24_ieee_rts", "case73_ieee_rts", "case200_activ", "case500_goc"):
        case, peak_mw = (
            case_path(f"pglib_opf_{name}"),
            matrices(f"pglib_opf_{name}")["bus"][:, 2].sum(),
        )
        np.savetxt(load, np.linspace(0.6, 0.96, 5) * peak_mw, "%.2f", header="load_mw", comments="")
        cbla("uc", case, "--load", load, "--method", "dc", "-o", schedule, threads=2, repeats=1)
        files = json.dumps({"load": str(load)})
        times = json.loads(subprocess.check_output([*bench, case, schedule, files]))
        cold_ms, warm_ms, difference = (
            times[key] for key in ("cold_ms", "warm_ms", "largest_difference")
        )
        report(f"one unit away, {name}", "our cold solve", cold_ms, warm_ms, "ms", difference, 1e-5)
