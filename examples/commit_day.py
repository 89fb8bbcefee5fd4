"""Commit six units over a day, and verify the schedule."""

from pathlib import Path

import cbla

data = Path(__file__).parent / "data"
instance = cbla.Instance("paper30", load=data / "load.csv", units=data / "units.csv")
schedule = cbla.commit(instance)

print(f"${schedule.total_cost:,.2f}, with {schedule.shed_mwh:.2f} MWh shed")
print(schedule.on.T.astype(int))
assert cbla.verify(schedule, instance) == []
