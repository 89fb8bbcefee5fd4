"""Economic dispatch with losses in Pyomo, over many loads: our constraints beside a DC model's.

It needs `pip install pyomo highspy`.
"""

import re
import tempfile
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

import cbla

SPREAD, RISK, TRIALS = 0.15, 0.02, 200
# MATPOWER's columns.
TYPE, PD, QD, VMAX, VMIN = 1, 2, 3, 11, 12
PG, QMAX, QMIN, VG, PMAX, PMIN = 1, 3, 4, 5, 8, 9
REACTANCE, RATING = 3, 5


def read_matrices(name: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        cbla.load_case(name).save(Path(folder, "case.m"))
        found = re.findall(r"mpc\.(\w+) = \[([^\]]*)", Path(folder, "case.m").read_text())
    return {key: np.loadtxt(rows.replace(";", "").splitlines()) for key, rows in found}


# case30 numbers its buses from 1, has at most one unit at a bus, and lists the reference first.
BASE = 100.0
CASE: dict[str, Any] = read_matrices("case30") | {"baseMVA": BASE}
BUS, GEN, BRANCH, COST = CASE["bus"], CASE["gen"], CASE["branch"], CASE["gencost"][:, 4:]
UNIT_BUSES = GEN[:, 0].astype(int) - 1
# The LP cannot move the voltage set points, as `cbla opf` does.
GEN[:, VG] = 1.04
BUS[:, [PD, QD]] *= 0.9
REGION: dict[str, Any] = {
    "spread": SPREAD,
    "vary": "pq-loads",
    "ranges": {
        int(bus + 1): (unit[PMIN] - BUS[bus, PD], unit[PMAX] - BUS[bus, PD])
        for bus, unit in zip(UNIT_BUSES[1:], GEN[1:], strict=True)
    },
}
LOSSES = cbla.fit(CASE, 4000, quantities="loss", pieces=24, alpha=1, **REGION)


def draw_buses(rng: np.random.Generator) -> Any:
    buses, varies = BUS.copy(), BUS[:, [TYPE]] == 1
    buses[:, [PD, QD]] *= 1 + varies * rng.uniform(-SPREAD, SPREAD, (len(BUS), 2))
    return buses


class Dispatch:
    """One LP, built once and solved for each load. Powers are in p.u."""

    def __init__(self, rows: cbla.Constraints, losses: cbla.Model | None) -> None:
        units, self.features = range(len(GEN)), rows.features
        self.lp = lp = pyo.ConcreteModel()
        lp.load_at = pyo.Param(["p", "q"], range(len(BUS)), mutable=True, initialize=0.0)
        lp.output = pyo.Var(units, bounds=lambda _, unit: tuple(GEN[unit, [PMIN, PMAX]] / BASE))
        lp.cost, lp.x = pyo.Var(units), pyo.Var(rows.features)
        lp.loss = pyo.Var(bounds=(0, None if losses else 0))
        lp.rows = pyo.ConstraintList()
        for name in rows.features:
            kind, bus = name[0], int(name[2:]) - 1
            made = sum(lp.output[unit] for unit in units if kind == "p" and UNIT_BUSES[unit] == bus)
            lp.rows.add(lp.x[name] == made - lp.load_at[kind, bus])
        demand = sum(lp.load_at["p", bus] for bus in range(len(BUS)))
        lp.rows.add(sum(lp.output.values()) == demand + lp.loss)
        for slopes, side in zip(rows.A, rows.b, strict=True):
            lp.rows.add(self.linear(slopes) <= side)
        if losses:
            for slopes, intercept in zip(losses.coefficients, losses.intercepts, strict=True):
                lp.rows.add(lp.loss >= intercept + self.linear(slopes))
        for unit, (square, slope, fixed) in enumerate(COST):
            for mw in np.linspace(GEN[unit, PMIN], GEN[unit, PMAX], 30):
                rise = (2 * square * mw + slope) * BASE * lp.output[unit]
                lp.rows.add(lp.cost[unit] >= fixed - square * mw**2 + rise)
        lp.total = pyo.Objective(expr=sum(lp.cost.values()))
        self.solver = Highs()
        self.solver.config.load_solution = False
        # Only the loads change, so Pyomo need look for nothing else.
        for option in self.solver.update_config:
            self.solver.update_config[option] = option == "update_params"

    def linear(self, slopes: Any) -> Any:
        return sum(a * self.lp.x[name] for a, name in zip(slopes, self.features, strict=True))

    def solve(self, buses: Any) -> dict[str, float] | None:
        """The net injections of the cheapest dispatch, if there is one."""
        for (kind, bus), load in self.lp.load_at.items():
            load.value = buses[bus, PD if kind == "p" else QD] / BASE
        result = self.solver.solve(self.lp)
        if result.best_feasible_objective is None:
            return None
        result.solution_loader.load_vars()
        return {name: x.value for name, x in self.lp.x.items()}


@lru_cache(maxsize=1)
def dispatch_over(rows: cbla.Constraints) -> Dispatch:
    return Dispatch(rows, LOSSES)


def dc_rows(ours: cbla.Constraints) -> cbla.Constraints:
    """The ratings on DC flows, in the same features."""
    ends = np.eye(len(BUS))[BRANCH[:, :2].astype(int) - 1]
    incidence = (ends[:, 0] - ends[:, 1])[:, 1:]
    flows = incidence / BRANCH[:, [REACTANCE]]
    by_bus = flows @ np.linalg.inv(incidence.T @ flows)
    a = np.transpose([by_bus[:, int(name[2:]) - 2] * (name[0] == "p") for name in ours.features])
    return replace(ours, A=np.r_[a, -a], b=np.tile(BRANCH[:, RATING] / BASE, 2))


def under_ac(dispatch: Dispatch, buses: Any) -> tuple[bool, float]:
    """Whether every limit holds, and the cost, when the reference bus makes up the balance."""
    units = GEN.copy()
    units[:, PG] = [BASE * output.value for output in dispatch.lp.output.values()]
    flow = cbla.power_flow(CASE | {"bus": buses, "gen": units})
    holds = (
        np.nanmax(flow.loading_percent) <= 100.1
        and np.all((BUS[:, VMIN] - 1e-4 <= flow.vm_pu) & (flow.vm_pu <= BUS[:, VMAX] + 1e-4))
        and np.all((GEN[:, QMIN] - 0.1 <= flow.q_mvar) & (flow.q_mvar <= GEN[:, QMAX] + 0.1))
        and GEN[0, PMIN] - 0.1 <= flow.p_mw[0] <= GEN[0, PMAX] + 0.1
    )
    square, slope, fixed = COST.T
    return bool(holds), float(np.sum(square * flow.p_mw**2 + slope * flow.p_mw + fixed))


model = cbla.fit(
    CASE,
    quantities=["vm_*", "s_*", "qg_*"],
    risk=RISK,
    at_optima=lambda rows, rng: dispatch_over(rows).solve(draw_buses(rng)),
    **REGION,
)
limits = model.constraints(CASE)
print(limits.guarantee)

rng = np.random.default_rng(1)
loads = [draw_buses(rng) for _ in range(TRIALS)]
optimal_costs = [cbla.opf(CASE | {"bus": buses}).cost for buses in loads]
print(f"\nOver {TRIALS} loads:  dispatched  AC holds  cost above cbla opf")
shares, dispatches = {}, {"DC": Dispatch(dc_rows(limits), None), "cbla": dispatch_over(limits)}
for name, dispatch in dispatches.items():
    outcomes = []
    for buses, optimal_cost in zip(loads, optimal_costs, strict=True):
        if dispatch.solve(buses):
            holds, cost = under_ac(dispatch, buses)
            outcomes.append((holds, cost / optimal_cost - 1))
    shares[name], extra_cost = np.mean(outcomes, axis=0)
    print(f"{name:16}{len(outcomes):11}{shares[name]:10.1%}{extra_cost:21.2%}")
assert shares["cbla"] >= 1 - 2 * RISK
