"""Unit commitment."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._case import CaseLike, load_case
from ._instance import Instance
from ._report import Report
from ._support import Floats, PathLike, choose, column, dataframe, to_json
from ._tables import Table, has_columns, read_table


class Schedule:
    """A commitment with its AC dispatch. Costs are in $.

    `on`, `p_mw` and `q_mvar` are hours by generator rows. `vm_pu`, `va_deg`, `shed_mw` and
    `price_per_mwh` are hours by bus rows, as is `shunt_mvar` if shunts are switched. `storage_mw`,
    `storage_mvar` and `stored_mwh` are hours by stores. An "hour" lasts `period_h`. `plan` says
    which algorithms ran. `to_dict()` has every key of the schedule file.
    """

    def __init__(self, text: str, instance: Instance | None = None) -> None:
        self._text, self._instance = text, instance
        data = self.to_dict()
        self.method: str = data["method"]
        self.status: str = data["status"]
        self.total_cost: float = data["total_cost"]
        self.shed_mwh: float = data["shed_mwh"]
        self.cost_before_polish: float | None = data["cost_before_polish"]
        self.cheapest_of_all: bool = data.get("cheapest_of_all", False)
        self.lower_bound: float | None = data["lower_bound"]
        self.gap: float | None = data["gap"]
        self.faults: list[str] = data["faults"]
        self.explanations: list[dict[str, Any]] = data["explanations"]
        self.plan: dict[str, Any] | None = data.get("plan")
        hours = data["hours"]
        self.on = column(hours, "on").astype(bool)
        self.p_mw: Floats = column(hours, "p_mw")
        self.q_mvar: Floats = column(hours, "q_mvar")
        self.vm_pu: Floats = column(hours, "vm_pu")
        self.va_deg: Floats = column(hours, "va_deg")
        self.shed_mw: Floats = column(hours, "shed_mw")
        self.price_per_mwh: Floats = column(hours, "price_per_mwh")
        self.shunt_mvar: Floats = np.array([hour.get("shunt_mvar", []) for hour in hours], float)
        self.period_h: float = data.get("period_h") or 1.0
        self.storage_mw, self.storage_mvar, self.stored_mwh = (
            np.array([hour.get(key, []) for hour in hours], float)
            for key in ("storage_mw", "storage_mvar", "stored_mwh")
        )

    @classmethod
    def load(cls, path: PathLike, instance: Instance | None = None) -> "Schedule":
        """Read a .json file. Only `report` needs the instance."""
        return cls(_native.load_schedule(path), instance)

    def save(self, path: PathLike) -> None:
        """Write the schedule as .json, or its commitment as .csv."""
        _native.save_schedule(self._text, path)

    def to_dict(self) -> dict[str, Any]:
        """The contents of the schedule file."""
        return dict(json.loads(self._text))

    def to_dataframe(self, table: str = "generators") -> Any:
        """The "generators", "buses" or "stores" as a DataFrame, with a row per hour and each."""
        tables = {
            "generators": ("gen", "on", "p_mw", "q_mvar"),
            "buses": ("bus", "vm_pu", "va_deg", "shed_mw", "price_per_mwh", "shunt_mvar"),
            "stores": ("store", "storage_mw", "storage_mvar", "stored_mwh"),
        }
        label, *keys = choose(tables, table)
        hours, count = getattr(self, keys[0]).shape
        names = self.to_dict().get(table) or range(1, count + 1)
        columns = {"hour": np.repeat(np.arange(1, hours + 1), count), label: np.tile(names, hours)}
        columns |= {key: getattr(self, key).ravel() for key in keys if getattr(self, key).size}
        return dataframe(columns).set_index(["hour", label])

    def report(self, case: CaseLike | None = None) -> Report:
        """Charts of the schedule. One that was loaded without its instance needs the `case`."""
        if self._instance is not None:
            return Report(self._instance._native.report([self._text]))
        if case is None:
            raise _native.InputError(
                "a report needs the instance; give it to Schedule.load, or give report the case"
            )
        return Report(_native.report_on_case(self._text, load_case(case)._native))

    def __repr__(self) -> str:
        return (
            f"<cbla.Schedule {self.method}: ${self.total_cost:,.2f}, {self.shed_mwh:.2f} MWh shed>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, (self._text, self._instance)


def summary(schedules: Mapping[str, Schedule]) -> Any:
    keys = ("cost_before_polish", "total_cost", "shed_mwh", "lower_bound", "gap", "status")
    rows = [{key: getattr(schedule, key) for key in keys} for schedule in schedules.values()]
    return dataframe(rows, index=list(schedules))


class Comparison(Mapping[str, Schedule]):
    """Each method's schedule for one instance, by the method's name."""

    def __init__(self, texts: Sequence[str], instance: Instance) -> None:
        self._instance = instance
        self._schedules = {own.method: own for own in (Schedule(text, instance) for text in texts)}

    def __getitem__(self, method: str) -> Schedule:
        return self._schedules[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._schedules)

    def __len__(self) -> int:
        return len(self._schedules)

    def to_dataframe(self) -> Any:
        """Each method's costs as a pandas DataFrame."""
        return summary(self)

    def report(self) -> Report:
        """Charts of all the schedules."""
        return Report(self._instance._native.report([own._text for own in self.values()]))

    def __repr__(self) -> str:
        return f"<cbla.Comparison of {', '.join(self)}>"


def as_instance(instance: Instance | str) -> Instance:
    return instance if isinstance(instance, Instance) else Instance(instance)


def commit_settings(options: Mapping[str, Any]) -> str:
    with_units = {"time_limit": "time_limit_s", "window": "window_h", "look_ahead": "look_ahead_h"}
    return to_json({with_units.get(key, key): options[key] for key in sorted(options)})


def commit(
    instance: Instance | str,
    method: Literal["cbla", "taylor", "dc", "copper"] = "cbla",
    *,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    **options: Any,
) -> Schedule:
    """Commit the units of an `Instance` (or of "paper30"), and dispatch them under AC.

    options: `polish=True`, `time_limit` in seconds, `alpha=100`, `samples=1000`, `seed=0`, `gap`,
        `solver="highs"|"microlp"`, `as_published=False`, `current_penalty`, `voltage_penalty`;
        `window` and `look_ahead` in hours, to roll through a long horizon.
    checkpoint: a folder in which finished windows are kept, and from which a later call resumes.

    At the time limit the best schedule so far is returned. Ctrl-C raises `KeyboardInterrupt`.
    """
    instance = as_instance(instance)
    settings = commit_settings({**options, "method": method})
    return Schedule(instance._native.commit(settings, threads, checkpoint), instance)


def compare(instance: Instance | str, *, threads: int | None = None, **options: Any) -> Comparison:
    """Run every method on one instance, with the options of `commit`."""
    instance = as_instance(instance)
    return Comparison(instance._native.compare(commit_settings(options), threads), instance)


def score(
    instance: Instance | str, on: Table | ArrayLike, *, threads: int | None = None
) -> Schedule:
    """Find the AC cost of a commitment: a table with a column per unit, or a matrix of hours by
    generator rows, of 0 and 1."""
    instance = as_instance(instance)
    # pandas numbers a matrix's columns from 0, and those numbers name no unit.
    is_numbered = all(name == k for k, name in enumerate(getattr(on, "columns", [None])))
    if isinstance(on, str | os.PathLike) or (has_columns(on) and not is_numbered):
        on = read_table(on, "on", instance._native.read_commitment)
    states = np.asarray(on)
    if states.ndim != 2 or not np.isin(states, (0, 1)).all():
        raise _native.InputError("a commitment is a matrix of hours by generators, of 0 and 1")
    return Schedule(instance._native.score(states.astype(bool).tolist(), threads), instance)


def verify(schedule: Schedule, instance: Instance | str) -> list[str]:
    """Recheck a schedule, solving nothing. Returns its faults, so an empty list is a pass."""
    return list(json.loads(as_instance(instance)._native.verify(schedule._text))["faults"])
