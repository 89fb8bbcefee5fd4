"""Schedules under outages and forecast errors, judged by scripts that share no code with cbla.

CBLA_DAYS picks the days, as `01-27,07-06,texas`. By default it is all twelve, and Texas.
"""

import csv
import importlib
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .common import SCRATCH, Run, case_path, cbla
from .large import SHARED

RTS = SHARED / "data/rts-gmlc"
HOUR_AHEAD, DAY_AHEAD = (RTS / f"wind_errors_{ahead}_ahead.csv" for ahead in ("hour", "day"))
EMERGENCY_RATING = 1.25
# Cables whose reactors stay connected, so that no schedule survives their loss.
HOPELESS = {"branch 10", "branch 51", "branch 89"}
EXTRA_RESERVES_MW = (0, 600, 1200)
HELD_BACK_DAYS = 200
SCRIPT_DRAWS = 500
# The days that also get the baselines: the plain schedule, and Taylor's margins.
FEATURED = ("2020-01-27", "2020-07-06")


def script(name: str) -> Any:
    sys.path.insert(0, str(SHARED / "tools"))
    return importlib.import_module(name)


@dataclass
class Day:
    name: str
    case: Path
    file: Path
    flags: tuple[str, ...] = ("--hours", "24")

    def run(self, command: str, *flags: object) -> Run:
        return cbla(
            command, self.case, "--day", self.file, *self.flags, *flags, threads=2, repeats=1
        )

    def commit(self, seconds: float, *flags: object) -> Run:
        found = self.run("uc", "--time-limit", seconds, *flags)
        switched = "--switched-shunts" in self.flags
        check = script("check_schedule").check
        faults, _ = check(found.answer, self.case, 10_000, day=self.file, switched_shunts=switched)
        assert not faults, faults
        return found

    def stress(self, schedule: Any, *flags: object) -> Run:
        path = SCRATCH / "stressed.json"
        path.write_text(json.dumps(schedule))
        instance = [self.case, "--day", self.file, *self.flags]
        return cbla("stress", path, *instance, *flags, threads=2, repeats=1)

    def hours(self, schedule: Any) -> tuple[Any, Any]:
        case = script("check_schedule").read_case(self.case)
        return case, script("stress_schedule").hours_of(schedule, case, day=self.file)


def is_chosen(name: str) -> bool:
    chosen = os.environ.get("CBLA_DAYS", "")
    return RTS.is_dir() and any(part in name for part in chosen.split(","))


def rts_days() -> Iterator[Day]:
    if not RTS.is_dir():
        print(f"skipped, since {RTS} is missing; set CBLA_SHARED")
    for file in sorted((case_path("pglib").parents[1] / "uc/rts_gmlc").glob("*.json")):
        if is_chosen(file.stem):
            yield Day(file.stem, RTS / "RTS_GMLC.m", file)


def texas(*flags: str) -> Day:
    folder = SHARED / "data/large"
    return Day("texas2000-summer", folder / "texas2000.m", folder / "texas2000-summer.json", flags)


def show(day: Day, work: str, run: Run, figures: str) -> None:
    cost, shed_mwh = run.answer["total_cost"], run.answer["shed_mwh"]
    totals = f"${cost:>11,.0f} {shed_mwh:7.1f} MWh shed {run.wall_s:6.1f} s"
    print(f"{day.name:17}{work:24}{totals}  {figures}", flush=True)


def broken_pairs(report: Any) -> set[tuple[int, str]]:
    """As the script names them."""
    return {
        (
            pair["hour"],
            f"branch {pair['branches'][0]}" if pair["branches"] else f"gen {pair['generators'][0]}",
        )
        for pair in report["list"]
    }


def run_outages() -> None:
    for day in rts_days():
        kinds = "all" if "07-06" in day.name else "branches"
        flags = ("--outages", kinds, "--emergency-rating", EMERGENCY_RATING)
        runs = {"plain": day.commit(30)} if day.name in FEATURED else {}
        runs[kinds] = day.commit(120, *flags)
        for work, found in runs.items():
            judged = script("stress_schedule").outages(
                *day.hours(found.answer), kinds, EMERGENCY_RATING
            )
            broken = {pair for pair, limits in judged.items() if limits}
            ours = broken_pairs(day.stress(found.answer, *flags).answer["outages"])
            avoidable = sum(outage not in HOPELESS for _, outage in broken)
            counts = f"{len(broken)} of {len(judged)} pairs broken, {avoidable} besides the cables"
            show(day, work, found, f"{counts}; stress differs on {len(ours ^ broken)}")
    if is_chosen("texas"):
        day, flags = texas("--switched-shunts"), ("--outages", "branches", "--emergency-rating", 1)
        plain, secure = day.commit(60), day.commit(600, *flags)
        before = day.stress(plain.answer, *flags)
        report, after = before.answer["outages"], secure.answer["outages"]
        counts = f"{report['broken']} of {report['tried']} pairs broken"
        show(day, "plain", plain, f"{counts}; stress takes {before.wall_s:.1f} s")
        aside = {(hour, own["outage"]) for own in after["set_aside"] for hour in own["hours"]}
        left = [
            sum((pair["hour"], pair["outage"]) not in aside for pair in own["list"])
            for own in (report, after)
        ]
        counts = (
            f"{after['broken']} pairs broken; of those not set aside, {left[0]} became {left[1]}"
        )
        show(day, "branches", secure, counts)


def split(table: Path, rows_each: int, held_back: int) -> tuple[Path, Path]:
    """A table's rows or days at random: those for a run, and those held back from it."""
    header, *rows = table.read_text().splitlines()
    order = np.random.default_rng(0).permutation(len(rows) // rows_each)
    paths = SCRATCH / "given.csv", SCRATCH / "held.csv"
    for path, chosen in zip(paths, (order[held_back:], order[:held_back]), strict=True):
        kept = [row for at in sorted(chosen) for row in rows[at * rows_each : (at + 1) * rows_each]]
        path.write_text("\n".join([header, *kept]))
    return paths


def rates(report: Any) -> str:
    return f"mean {report['violation_rate']:.2%}, worst hour {max(report['by_hour']):.2%}"


def show_risk(day: Day, method: str, risk: float) -> None:
    given, held = split(HOUR_AHEAD, 1, 2196)
    found = day.commit(120, "--errors", given, "--risk", risk, "--method", method)
    ours = day.stress(found.answer, "--errors", held, "--draws", 10_000).answer["errors"]
    judged = script("stress_schedule").forecast_errors(*day.hours(found.answer), held, SCRIPT_DRAWS)
    rate = np.mean([bool(limits) for limits in judged.values()])
    unmet = len(found.answer["errors"]["unmet"])
    figures = f"{rates(ours)}, {unmet} hours unmet; by the script, mean {rate:.2%}"
    show(day, f"{method}, risk {risk}", found, figures)
    deviation = np.sqrt(max(ours["violation_rate"], 1e-3) / len(judged))
    assert abs(rate - ours["violation_rate"]) <= 4 * deviation, "the rates disagree"


def run_risk() -> None:
    for day in rts_days():
        if day.name in FEATURED:
            plain = day.commit(30)
            whole = day.stress(plain.answer, "--errors", HOUR_AHEAD, "--draws", 10_000)
            show(day, "plain", plain, f"{rates(whole.answer['errors'])} in {whole.wall_s:.1f} s")
        for method in ("cbla", "taylor") if day.name in FEATURED else ("cbla",):
            for risk in (0.05, 0.01):
                show_risk(day, method, risk)
    if is_chosen("texas"):
        day = texas()
        found = day.commit(600, "--load-error", 0.02, "--risk", 0.05)
        fresh = day.stress(found.answer, "--load-error", 0.02, "--seed", 1).answer["errors"]
        show(day, "cbla, risk 0.05", found, rates(fresh))


def with_extra_reserve(day: Day, extra_mw: float) -> Day:
    """The reserve is raised by so much, or by the wind's forecast if that is less."""
    data = json.loads(day.file.read_text())
    with DAY_AHEAD.open() as file:
        farms = [data["renewable_generators"][name] for name in next(csv.reader(file))[1:]]
    wind_mw = np.sum([farm["power_output_maximum"] for farm in farms], axis=0)
    data["reserves"] = (data["reserves"] + np.minimum(wind_mw, extra_mw)).tolist()
    path = SCRATCH / day.file.name
    path.write_text(json.dumps(data))
    return Day(day.name, day.case, path)


def run_scenarios() -> None:
    totals: dict[str, list[float]] = {}
    for day in rts_days():
        given, held = split(DAY_AHEAD, 24, HELD_BACK_DAYS)
        runs = {
            f"{mw} MW of reserve": with_extra_reserve(day, mw).commit(20)
            for mw in EXTRA_RESERVES_MW
        }
        runs["20 scenarios"] = day.commit(60, "--errors", given, "--scenarios", 20)
        for work, found in runs.items():
            own = day.stress(found.answer, "--errors", held, "--redispatch").answer["redispatch"]
            cost, shed_mwh = own["expected_cost"], own["expected_shed_mwh"]
            figures = f"expected ${cost:,.0f} and {shed_mwh:.1f} MWh shed"
            if day.name in (RTS / "wind_actual.csv").read_text():
                real = day.stress(found.answer, "--actual", RTS / "wind_actual.csv").answer[
                    "redispatch"
                ]
                figures += (
                    f"; actual ${real['expected_cost']:,.0f} and {real['expected_shed_mwh']:.1f}"
                )
            show(day, work, found, figures)
            totals.setdefault(work, []).append(cost)
    for work, costs in totals.items():
        print(f"{f'{len(costs)} days':17}{work:24}expected ${sum(costs):,.0f}")
