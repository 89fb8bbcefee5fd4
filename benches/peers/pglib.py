"""Every PGLib case against its published cost, and the small ones against their gaps."""

import re

from .common import case_path, cbla

TOLERANCE = 1e-4
# A case may take a second, and this long for each bus.
SECONDS_PER_BUS = 1e-3
# Up to so many buses, a typical case's gap may be this far above that of second-order cones.
GAP_BUSES, GAP_POINTS = 300, 0.05


def run_cases() -> None:
    folder = case_path("pglib").parent
    table = (folder / "BASELINE.md").read_text()
    rows = re.findall(
        r"\| (pglib_opf\w+) \| (\d+) \| \d+ \| [^|]+ \| ([^ |]+) \| [^|]+ \| ([^ |]+) ", table
    )
    right, in_time, total_s = 0, 0, 0.0
    for name, buses, cost, cone_gap in rows:
        own = cbla("opf", next(folder.rglob(f"{name}.m")), repeats=1)
        difference = own.answer["cost"] / float(cost) - 1
        allowed_s = 1 + SECONDS_PER_BUS * int(buses)
        right += abs(difference) <= TOLERANCE
        in_time += own.cpu_s <= allowed_s
        total_s += own.cpu_s
        if "__" not in name and int(buses) <= GAP_BUSES:
            gap = 100 * own.answer["gap"]
            verdict = "" if gap <= float(cone_gap) + GAP_POINTS else "  TOO WIDE"
            print(f"{name:36}gap {gap:5.2f}%, and {cone_gap}% by cones{verdict}", flush=True)
        if abs(difference) > TOLERANCE or own.cpu_s > allowed_s / 2:
            times = f"{own.cpu_s:6.1f} s of {allowed_s:4.1f}"
            print(f"{name:36}{times}  cost differs by {difference:+.0e}", flush=True)
    print(f"of {len(rows)} cases, {right} agree and {in_time} are in time; {total_s:.0f} s in all")
