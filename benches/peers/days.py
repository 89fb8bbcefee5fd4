"""Every benchmark day beside the best cost that any run has found for it.

CBLA_DAYS picks runs by a part of their names, as `plain,texas`. Traces go to `target/traces`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .common import case_path, cbla
from .horizon import DATA, RTS, faults, week_load
from .security import EMERGENCY_RATING, HOUR_AHEAD, is_chosen

TRACES = Path("target/traces")
# The best known costs of RTS-GMLC's days: plain, with outages, and with a risk of 5%.
RTS_COSTS = {
    "01-27": (657_244, 877_555, 714_890),
    "02-09": (1_299_394, 1_340_736, 1_299_689),
    "03-05": (1_176_748, 1_408_875, 1_192_721),
    "04-03": (1_246_887, 1_281_578, 1_262_063),
    "05-05": (1_392_085, 1_439_905, 1_406_057),
    "06-09": (2_130_603, 2_164_770, 2_134_112),
    "07-06": (2_162_828, 2_198_211, 2_170_631),
    "08-12": (2_592_352, 2_640_705, 2_600_858),
    "09-20": (1_425_705, 1_454_850, 1_442_619),
    "10-27": (908_150, 1_141_346, 969_113),
    "11-25": (782_617, 885_917, 864_583),
    "12-23": (1_574_817, 1_632_277, 1_593_586),
}


@dataclass
class Day:
    """`files` are options of both `uc` and `check_schedule.py`. With none, it is not checked."""

    name: str
    best_cost: float
    limit_s: float
    case: Path
    files: dict[str, Any]
    flags: list[object] = field(default_factory=list)
    shed_price: float = 10_000

    def run(self) -> None:
        options: list[object] = ["--shed-price", self.shed_price] if self.files else []
        for key, value in self.files.items():
            options += [f"--{key.replace('_', '-')}", *([] if value is True else [value])]
        options += [*self.flags, "--time-limit", self.limit_s]
        trace = TRACES / f"{self.name.replace(' ', '-')}.csv"
        found = cbla("uc", self.case, *options, "--trace", trace, threads=2, repeats=1)
        schedule, cost = found.answer, found.answer["total_cost"]
        notes = [f"{schedule['shed_mwh']:.1f} MWh shed", schedule["status"]]
        if schedule["gap"] is not None:
            notes.append(f"gap {schedule['gap']:.2%}")
        if schedule["cost_before_polish"]:
            notes.append(f"{schedule['cost_before_polish'] / cost - 1:+.2%} before polish")
        if schedule.get("outages"):
            notes.append(f"{schedule['outages']['broken']} pairs broken")
        if schedule.get("errors"):
            errors = schedule["errors"]
            notes.append(f"rate {errors['violation_rate']:.1%}, {len(errors['unmet'])} unmet")
        if self.files:
            notes += faults(schedule, self.case, self.shed_price, **self.files)
        print(
            f"{self.name:28}${cost:>11,.0f} {cost / self.best_cost - 1:+8.3%} "
            f"{found.wall_s:6.1f} s {found.peak_mb:5.0f} MB  {', '.join(notes)}",
            flush=True,
        )


def rts_days() -> Iterator[Day]:
    folder = case_path("pglib").parents[1] / "uc/rts_gmlc"
    hours: list[object] = ["--hours", 24]
    for name, (plain, secure, risky) in RTS_COSTS.items():
        case, files = RTS / "RTS_GMLC.m", {"day": folder / f"2020-{name}.json"}
        kinds = "all" if name == "07-06" else "branches"
        outages = [*hours, "--outages", kinds, "--emergency-rating", EMERGENCY_RATING]
        risk = [*hours, "--errors", HOUR_AHEAD, "--risk", 0.05]
        yield Day(f"{name} plain", plain, 15, case, files, hours)
        yield Day(f"{name} outages", secure, 120, case, files, outages)
        yield Day(f"{name} risk", risky, 120, case, files, risk)
        if name == "01-27":
            padded, stores = RTS / "RTS_GMLC_padded.m", {"storage": RTS / "storage.csv"}
            yield Day(f"{name} padded outages", secure, 240, padded, files, outages)
            yield Day(f"{name} padded risk", risky, 240, padded, files, risk)
            yield Day(f"{name} storage", 556_210, 90, case, files | stores, hours)
        if name == "07-06":
            quarters = ["--day", files["day"], *hours, "--period-minutes", 15]
            yield Day(f"{name} quarter hours", 2_445_448, 60, case, {}, quarters)


def large_days() -> Iterator[Day]:
    runs: list[tuple[str, float, float, bool, list[object]]] = [
        ("carolina500-summer", 765_093, 30, False, []),
        ("texas2000-summer", 25_333_714, 60, False, []),
        ("texas2000-summer microlp", 25_333_714, 300, False, ["--solver", "microlp"]),
        ("texas2000-summer outages", 26_757_696, 600, True, ["--outages", "branches"]),
        ("texas2000-summer risk", 25_463_543, 600, False, ["--load-error", 0.02, "--risk", 0.05]),
        ("texas2000-winter fixed", 12_238_445, 240, False, []),
        ("texas2000-winter switched", 11_716_933, 60, True, []),
        ("west10k-summer", 39_188_498, 600, True, []),
    ]
    for name, cost, limit_s, is_switched, flags in runs:
        files: dict[str, Any] = {"day": DATA / f"large/{name.split()[0]}.json"}
        files |= {"switched_shunts": True} if is_switched else {}
        yield Day(name, cost, limit_s, DATA / f"large/{name.split('-')[0]}.m", files, flags)


def other_days() -> Iterator[Day]:
    folder = DATA / "commitment/api118"
    case, files = folder / "api118.m", {"load": folder / "load.csv", "units": folder / "units.csv"}
    yield Day("api118 day", 4_570_841, 120, case, files, shed_price=500)
    rolling: list[object] = ["--window", 24, "--look-ahead", 12]
    yield Day("api118 week", 28_916_489, 120, case, files | {"load": week_load()}, rolling, 500)
    for name, cost, limit_s in [("case118", 5_898_657, 60), ("case1354pegase", 19_964_025, 180)]:
        day: list[object] = ["--day", DATA / f"uc-jl/{name}-2017-02-01.json.gz"]
        yield Day(f"uc-jl {name}", cost, limit_s, DATA / f"matpower/{name}.m", {}, day)


def run() -> None:
    if not DATA.is_dir():
        print(f"days: skipped, since {DATA} is missing; set CBLA_SHARED")
        return
    TRACES.mkdir(parents=True, exist_ok=True)
    for day in (*rts_days(), *large_days(), *other_days()):
        if is_chosen(day.name):
            day.run()
