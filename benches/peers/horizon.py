"""Storage, quarter hours, a rolled week, and UnitCommitment.jl's days."""

import csv
import runpy
import subprocess
import time
from pathlib import Path
from typing import Any

from .common import COMMAND, SCRATCH, Run, cbla
from .large import SHARED, show

DATA = SHARED / "data"
RTS = DATA / "rts-gmlc"
API118 = DATA / "commitment/api118"
# Each day of the week, as a share of api118's load.
DAY_SCALES = [1.0, 0.98, 1.01, 0.99, 0.97, 0.88, 0.85]
# The authors' cost under DC with N-1, and our time limit in seconds.
UCJL_DAYS = {"case118": (5_766_284, 60), "case1354pegase": (19_112_530, 180)}


def once(*arguments: object) -> Run:
    return cbla(*arguments, threads=2, repeats=1)


def judge(claim: str, holds: bool) -> None:
    print(f"  {'met' if holds else 'NOT MET':8}{claim}", flush=True)


def faults(schedule: Any, *arguments: object, **options: object) -> list[str]:
    check = runpy.run_path(str(SHARED / "tools/check_schedule.py"))["check"]
    return list(check(schedule, *arguments, **options)[0])


def storage() -> None:
    case, day, stores = RTS / "RTS_GMLC.m", RTS / "2020-01-27.json", RTS / "storage.csv"
    found = once("uc", case, "--day", day, "--hours", 24, "--storage", stores, "--time-limit", 90)
    show("uc RTS-GMLC 01-27 --storage", found)
    assert not faults(found.answer, case, 10_000, day=day, storage=stores)
    judge("at most $583,676, a fixed daily cycle's cost", found.answer["total_cost"] <= 583_676)


def quarter_hours() -> None:
    folder, table = DATA / "commitment/day30", SCRATCH / "hourly.csv"
    day30 = [folder / "day30.m", "--load", folder / "load.csv", "--units", folder / "units.csv"]
    rts = [RTS / "RTS_GMLC.m", "--day", RTS / "2020-07-06.json", "--hours", 24]
    for name, instance in [("day30", day30), ("RTS-GMLC 07-06", rts)]:
        hourly = once("uc", *instance, "-o", table)
        quarters = once("uc", *instance, "--period-minutes", 15)
        show(f"uc {name}", hourly)
        show("  in quarter hours", quarters)
        cost = hourly.answer["total_cost"]
        if instance is rts:
            judge("at most 6 times the hourly time", quarters.wall_s <= 6 * hourly.wall_s)
            continue
        scored = once("score", *instance, "--period-minutes", 15, "--commitment", table)
        judge("repeated, it scores the same", abs(scored.answer["total_cost"] / cost - 1) < 1e-6)
        judge("uc finds one no dearer", quarters.answer["total_cost"] <= cost * (1 + 1e-6))


def kill_after(windows: int, arguments: list[object], output: Path) -> None:
    last = Path(f"{output}.windows/window-{windows:04}.json")
    command = [COMMAND, *map(str, arguments), "-o", str(output), "--threads", "2"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while not last.exists() and process.poll() is None:
            time.sleep(0.1)
        process.kill()


def week_load() -> Path:
    with (API118 / "load.csv").open() as file:
        day_mw = [float(row["load_mw"]) for row in csv.DictReader(file)]
    load = SCRATCH / "week.csv"
    load.write_text("load_mw\n" + "".join(f"{s * mw:.2f}\n" for s in DAY_SCALES for mw in day_mw))
    return load


def week() -> None:
    load, output = week_load(), SCRATCH / "week.json"
    case, units = API118 / "api118.m", API118 / "units.csv"
    line: list[object] = ["uc", case, "--load", load, "--units", units, "--shed-price", 500]
    line += ["--window", 24, "--look-ahead", 12]
    whole = once(*line)
    show("uc api118, a week", whole)
    assert not faults(whole.answer, case, 500, load=load, units=units)
    judge("within 120 s", whole.wall_s <= 120)
    kill_after(3, line, output)
    resumed = once(*line, "-o", output)
    show("  killed after three days, and resumed", resumed)
    judge("the same schedule", resumed.answer == whole.answer)


def unitcommitment_jl() -> None:
    for name, (authors, seconds) in UCJL_DAYS.items():
        instance = [DATA / f"matpower/{name}.m", "--day", DATA / f"uc-jl/{name}-2017-02-01.json.gz"]
        if name == "case118":
            copper = once("uc", *instance, "--method", "copper", "--no-polish").answer
            excess = copper["milp_objective"] / authors - 1
            judge(
                f"copper's MILP is within 0.2% of the authors': {excess:+.3%}", abs(excess) < 2e-3
            )
        found = once("uc", *instance, "--time-limit", seconds, "-o", SCRATCH / "day.json")
        show(f"uc {name} (DC: ${authors:,})", found)
        assert not once("verify", SCRATCH / "day.json", *instance).answer["faults"]


def run() -> None:
    if not DATA.is_dir():
        print(f"horizon: skipped, since {DATA} is missing; set CBLA_SHARED")
        return
    for part in (storage, quarter_hours, week, unitcommitment_jl):
        part()
