"""From a case and an operator's load table to a schedule that survives any one outage.

The table has the layout of PJM's download of metered load, with made-up figures. As a command:

    cbla uc paper30 --load examples/data/metered_load.csv --date 2025-01-15 --where 'zone=*' \\
        --units examples/data/units.csv --outages all --emergency-rating 1.25 --report secure.html
"""

from pathlib import Path

import cbla

data = Path(__file__).parent / "data"
instance = cbla.Instance(
    "paper30",  # or the path of your own case
    load=data / "metered_load.csv",
    date="2025-01-15",
    where={"zone": ["NORTH", "SOUTH"]},
    units=data / "units.csv",
)

cheapest = cbla.commit(instance)
print(cheapest)
print(cbla.stress(cheapest, instance, outages="all", emergency_rating=1.25))

secure = cbla.commit(instance, outages="all", emergency_rating=1.25)
print(secure)
print(f"Security adds {secure.total_cost / cheapest.total_cost - 1:.0%}.")
secure.report().save("secure.html")

assert cbla.verify(secure, instance) == []
assert secure.to_dict()["outages"]["broken"] == 0
