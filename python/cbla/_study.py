"""Many days or scenarios, saved as they finish."""

import hashlib
import json
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from . import _native
from ._commitment import Method, Schedule, Solver, commit_settings, search_options, summary, verify
from ._hazards import Outages
from ._instance import Instance
from ._progress import progress, tracing
from ._support import PathLike, as_finished, names_its_options, submitted, to_json, write_atomically
from ._tables import Table


@dataclass
class Study:
    """The result of `commit_many`.

    `schedules` has each day that was solved, now or earlier, and `reused` names the earlier ones.
    `failures` has each other day's error.
    """

    schedules: dict[Any, Schedule] = field(default_factory=dict)
    failures: dict[Any, Exception] = field(default_factory=dict)
    reused: list[Any] = field(default_factory=list)

    def to_dataframe(self) -> Any:
        """Each solved day's costs as a pandas DataFrame."""
        return summary(self.schedules)

    def __repr__(self) -> str:
        cost = sum(schedule.total_cost for schedule in self.schedules.values())
        solved = f"{len(self.schedules)} days solved ({len(self.reused)} reused)"
        return f"<cbla.Study: {solved} for ${cost:,.2f}, {len(self.failures)} failed>"


@names_its_options
def commit_many(
    days: Mapping[Any, Instance | Mapping[str, Any]],
    folder: PathLike,
    *,
    method: Method | None = None,
    time_limit: float | None = None,
    polish: bool | None = None,
    alpha: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    gap: float | None = None,
    solver: Solver | None = None,
    as_published: bool | None = None,
    current_penalty: float | None = None,
    voltage_penalty: float | None = None,
    outages: Outages | None = None,
    emergency_rating: float | None = None,
    emergency_voltage: float | None = None,
    errors: Table | None = None,
    load_error: float | None = None,
    risk: float | None = None,
    confidence: float | None = None,
    draws: int | None = None,
    scenarios: int | None = None,
    window: int | None = None,
    look_ahead: int | None = None,
    executor: Any = None,
    verbose: bool = False,
    threads: int | None = None,
) -> Study:
    """Commit many independent days or scenarios, with the options of `commit`.

    days: by name, number or date, an `Instance` or the arguments to make one.
    folder: each schedule is saved there as NAME.json when it arrives. A rerun reuses those whose
        instance, options and cbla version are unchanged. A day that fails does not stop the rest.
    executor: a Dask client or a `concurrent.futures` executor. Each day then takes `threads`
        (default 1) on its worker. With none, days run here in turn, on all cores, and `verbose`
        prints their steps.
    """
    options = dict(locals())
    for name in days:
        if not re.fullmatch(r"\w[\w .+-]*", str(name)):
            raise _native.InputError(f"the day {name!r} cannot name a file; use letters and digits")
    folder, study = Path(folder), Study()
    _native.check_commit_options(to_json(search_options(options)))
    folder.mkdir(parents=True, exist_ok=True)
    if len({str(name) for name in days}) < len(days) or (
        len({str(name).casefold() for name in days}) < len(days) and _ignores_case(folder)
    ):
        raise _native.InputError("two days would share a file; let names differ by more than case")

    pending: dict[Any, tuple[Instance, str, str]] = {}
    for name, day in days.items():
        try:
            instance = day if isinstance(day, Instance) else Instance(**day)
            settings = commit_settings(options, instance)
        except (_native.InputError, TypeError) as error:
            study.failures[name] = error
            continue
        # Errors are clipped to the units' capacities, which the instance's digest leaves out.
        whole = "" if errors is None else hashlib.sha256(instance._native.to_bytes()).hexdigest()
        digest = _digest(settings, instance._digest() + whole)
        saved = _saved_schedule(folder / f"{name}.json", instance, settings, digest)
        if saved is None:
            pending[name] = instance, settings, digest
        else:
            study.schedules[name] = saved
            study.reused.append(name)

    def keep(name: Any, result: Callable[[], str]) -> None:
        instance, _, digest = pending[name]
        try:
            schedule = Schedule(result(), instance)
        except Exception as error:
            study.failures[name] = error
            return
        # The digest is inside the schedule's file, so the two cannot get out of step.
        write_atomically(
            folder / f"{name}.json", json.dumps({**schedule.to_dict(), "inputs": digest})
        )
        study.schedules[name] = schedule

    if executor is None:
        with progress() as line, tracing(verbose):
            for number, (name, (instance, settings, _)) in enumerate(pending.items(), 1):
                line.say(f"{name} ({number}/{len(pending)})")
                keep(name, partial(_commit_day, instance, settings, threads))
    else:
        calls = [(instance, settings, threads or 1) for instance, settings, _ in pending.values()]
        with submitted(executor, _commit_day, calls) as futures:
            names = dict(zip(futures, pending, strict=True))
            for future in as_finished(futures, "days"):
                keep(names[future], future.result)

    for name, failure in study.failures.items():
        warnings.warn(f"{name} failed: {failure}", _native.CblaWarning, stacklevel=2)
    study.schedules = {name: study.schedules[name] for name in days if name in study.schedules}
    return study


def _commit_day(instance: Instance, settings: str, threads: int | None) -> str:
    return instance._native.commit(settings, threads, None)


def _ignores_case(folder: Path) -> bool:
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".cbla-") as probe:
        return (folder / Path(probe.name).name.upper()).exists()


def _digest(settings: str, instance_digest: str) -> str:
    return hashlib.sha256(f"{_native.VERSION} {settings} {instance_digest}".encode()).hexdigest()


def _saved_schedule(path: Path, instance: Instance, settings: str, digest: str) -> Schedule | None:
    try:
        saved = json.loads(path.read_bytes())["inputs"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if saved == digest:
        return Schedule.load(path, instance)
    if saved != _digest(settings, instance._digest_of_files()):
        return None
    # The files are the same, but may have been misread when this was saved.
    try:
        schedule = Schedule.load(path, instance)
        return None if verify(schedule, instance) else schedule
    except _native.InputError:
        return None
