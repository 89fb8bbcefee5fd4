"""How much solar a feeder can host: our constraints in your own highspy model, confirmed by AC."""

from pathlib import Path

import highspy
import numpy as np

import cbla

data = Path(__file__).parent / "data"
case = cbla.load_case(data / "feeder.m")
limits = cbla.fit(case, spread=0, ranges=data / "solar.csv", risk=0.001).constraints(case)

highs = highspy.Highs()
highs.silent()
x = [highs.addVariable(low, high) for low, high in zip(limits.lower, limits.upper, strict=True)]
for row, b in zip(limits.A, limits.b, strict=True):
    highs.addConstr(
        highs.qsum(a * own for a, own in zip(row, x, strict=True) if abs(a) > 1e-9) <= b
    )
highs.maximize(highs.qsum(x))
best = dict(zip(limits.features, highs.vals(x), strict=True))
for feature, injection in best.items():
    print(f"{feature}: {injection * case.base_mva:.3f} MW net")

flow = cbla.sample(case, points={name: [value] for name, value in best.items()}, quantities="vm_*")
highest = np.max(flow.quantities)
print(f"The AC power flow's highest voltage is {highest:.4f} p.u., against a limit of 1.05.")
assert 1.045 < highest <= 1.05
