"""Fit case24 to a violation rate of 1%, and check that rate on fresh samples."""

import cbla

case = cbla.load_case("case24")
model = cbla.fit(case, risk=0.01)
check = cbla.check(model, case, samples=20_000)

print(
    f"{len(model.quantities)} approximations, violated {check.mean_violation_rate:.2%} of the time"
)
assert 0.005 < check.mean_violation_rate < 0.013
