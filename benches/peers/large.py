"""Days on 500 to 10,000 buses: cost, time and memory against size."""

import os
import runpy
from pathlib import Path

from .common import SCRATCH, Run, cbla

SHARED = Path(os.environ.get("CBLA_SHARED", "../shared"))
SWITCHED = "--switched-shunts"
# The day, its time limit in seconds, and further flags.
DAYS = [
    ("carolina500-summer", 30, []),
    ("texas2000-summer", 60, []),
    ("texas2000-winter", 60, [SWITCHED]),
    ("texas2000-winter", 240, []),
    ("west10k-summer", 600, [SWITCHED]),
    ("texas2000-summer", 300, ["--solver", "microlp"]),
]


def show(work: str, run: Run) -> None:
    schedule = run.answer
    gap = "" if schedule["gap"] is None else f"gap {schedule['gap']:6.2%}"
    print(
        f"{work:48}${schedule['total_cost']:>11,.0f} {schedule['shed_mwh']:7.1f} MWh shed {gap:11}"
        f"{run.wall_s:6.1f} s {run.peak_mb:5.0f} MB  {schedule['status']}",
        flush=True,
    )


def run() -> None:
    folder = SHARED / "data/large"
    if not folder.is_dir():
        print(f"large: skipped, since {folder} is missing; set CBLA_SHARED")
        return
    check = runpy.run_path(str(SHARED / "tools/check_schedule.py"))["check"]
    for name, seconds, flags in DAYS:
        case, day = folder / f"{name.split('-')[0]}.m", folder / f"{name}.json"
        instance = [case, "--day", day, *([SWITCHED] if SWITCHED in flags else [])]
        search = [flag for flag in flags if flag != SWITCHED]
        found = cbla("uc", *instance, *search, "--time-limit", seconds, threads=2, repeats=1)
        show(" ".join(["uc", name, *flags]), found)

        table = SCRATCH / "on.csv"
        rows = [found.answer["generators"], *(hour["on"] for hour in found.answer["hours"])]
        table.write_text("\n".join(",".join(map(str, row)) for row in rows))
        scored = cbla("score", *instance, "--commitment", table, threads=2, repeats=1)
        show("  score of its commitment", scored)
        for own in (found, scored):
            faults, _ = check(own.answer, case, 10_000, day=day, switched_shunts=SWITCHED in flags)
            assert not faults, faults
