"""Every PGLib case against its published cost."""

import re

from .common import case_path, cbla

TOLERANCE = 1e-4
# A case may take a second, and this long for each bus.
SECONDS_PER_BUS = 1e-3


def run_cases() -> None:
    folder = case_path("pglib").parent
    table = (folder / "BASELINE.md").read_text()
    rows = re.findall(r"\| (pglib_opf\w+) \| (\d+) \| \d+ \| [^|]+ \| ([^ |]+) ", table)
    right, in_time, total_s = 0, 0, 0.0
    for name, buses, cost in rows:
        own = cbla("opf", next(folder.rglob(f"{name}.m")), repeats=1)
        difference = own.answer["cost"] / float(cost) - 1
        allowed_s = 1 + SECONDS_PER_BUS * int(buses)
        right += abs(difference) <= TOLERANCE
        in_time += own.cpu_s <= allowed_s
        total_s += own.cpu_s
        if abs(difference) > TOLERANCE or own.cpu_s > allowed_s / 2:
            times = f"{own.cpu_s:6.1f} s of {allowed_s:4.1f}"
            print(f"{name:36}{times}  cost differs by {difference:+.0e}", flush=True)
    print(f"of {len(rows)} cases, {right} agree and {in_time} are in time; {total_s:.0f} s in all")
