"""A schedule under outages and forecast errors."""

import json
from typing import Any

from . import _native
from ._commitment import Schedule, as_instance
from ._hazards import Outages, security
from ._instance import Instance
from ._report import Report
from ._support import (
    PathLike,
    choose,
    count_workers,
    dataframe,
    given,
    in_order,
    names_its_options,
    to_json,
)
from ._tables import Table, as_source


class Stress:
    """What a stress test found.

    `outages`, `errors` and `redispatch` are dicts with the keys of the command's JSON, or None
    for a test that was not asked for.
    """

    def __init__(self, text: str, schedule: Schedule, instance: Instance) -> None:
        self._text, self._schedule, self._instance = text, schedule, instance
        data = self.to_dict()
        self.outages: dict[str, Any] | None = data.get("outages")
        self.errors: dict[str, Any] | None = data.get("errors")
        self.redispatch: dict[str, Any] | None = data.get("redispatch")

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return dict(json.loads(self._text))

    def save(self, path: PathLike) -> None:
        """Write it all as .json, or the list of its one test as .csv."""
        _native.save_stress(self._text, path)

    def to_dataframe(self, table: str | None = None) -> Any:
        """A pandas DataFrame of the limits that "outages" break, the errors' rates by "hours" or
        "limits", or the "scenarios". By default, the first of those that it has."""
        tables: dict[str, list[dict[str, Any]]] = {}
        if self.outages is not None:
            tables["outages"] = [
                {"hour": pair["hour"], "outage": pair["outage"], **limit}
                for pair in self.outages["list"]
                for limit in pair["limits"]
            ]
        if self.errors is not None:
            hours = zip(self.errors["by_hour"], self.errors["intervals_by_hour"], strict=True)
            tables["hours"] = [
                {"hour": hour, "rate": rate, "low": low, "high": high}
                for hour, (rate, (low, high)) in enumerate(hours, 1)
            ]
            tables["limits"] = self.errors["by_limit"]
        if self.redispatch is not None:
            tables["scenarios"] = self.redispatch["scenarios"]
        return dataframe(choose(tables, table or next(iter(tables))))

    def report(self) -> Report:
        """Charts of the findings, and of the schedule."""
        return Report(self._instance._native.stress_report(self._schedule._text, self._text))

    def __repr__(self) -> str:
        parts = []
        if own := self.outages:
            parts.append(f"{own['broken']} of {own['tried']} outage pairs break a limit")
        if own := self.errors:
            parts.append(f"{own['violation_rate']:.2%} of draws break a limit")
        if own := self.redispatch:
            cost, shed = own["expected_cost"], own["expected_shed_mwh"]
            parts.append(f"redispatch costs ${cost:,.2f} and sheds {shed:.2f} MWh on average")
        return f"<cbla.Stress: {'; '.join(parts)}>"


@names_its_options
def stress(
    schedule: Schedule | PathLike,
    instance: Instance | str | None = None,
    *,
    outages: Outages | None = None,
    emergency_rating: float | None = None,
    emergency_voltage: float | None = None,
    errors: Table | None = None,
    load_error: float | None = None,
    draws: int | None = None,
    redispatch: bool = False,
    scenarios: int | None = None,
    actual: Table | None = None,
    date: str | None = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Any = None,
) -> Stress:
    """Put anyone's schedule through outages and forecast errors, under the AC equations.

    instance: by default, the one that the schedule was made from.
    outages, emergency_rating, emergency_voltage, errors, load_error, draws: as in `commit`.
    redispatch: keep the commitment, and give each of the `scenarios` (default `draws`, or 200) a
        new AC dispatch with no reserve. No day of a table is tried twice.
    actual: redispatch for a table of what really happened, at the load's times. `date` picks its
        day, where the load has no dates.
    executor: a Dask client or a `concurrent.futures` executor, to spread the scenarios over.
    """
    options = dict(locals())
    if not isinstance(schedule, Schedule):
        schedule = Schedule.load(schedule)
    instance = schedule._instance if instance is None else as_instance(instance)
    if instance is None:
        raise _native.InputError("stress needs the instance of a schedule that was loaded")
    if scenarios is not None and not redispatch:
        raise _native.InputError("scenarios need redispatch=True")
    native, text = instance._native, schedule._text
    settings = given(
        security=security(options, native),
        seed=seed,
        redispatch=redispatch,
        scenarios=draws if scenarios is None else scenarios,
    )
    if actual is not None:
        source = as_source(actual, "actual")
        settings["actual"] = json.loads(native.case().read_actuals(source, date and str(date)))
    if executor is None or not redispatch or actual is not None:
        return Stress(native.stress(text, to_json(settings), threads), schedule, instance)

    # The first part has the outages too.
    count, rest = 4 * count_workers(executor), settings["security"] | {"outages": None}
    parts = [settings | {"part": (0, count)}]
    parts += [settings | {"part": (part, count), "security": rest} for part in range(1, count)]
    calls = [(instance, text, to_json(part), threads or 1) for part in parts]
    return Stress(_native.join_stress(in_order(executor, _stress_part, calls)), schedule, instance)


def _stress_part(instance: Instance, schedule: str, settings: str, threads: int) -> str:
    return instance._native.stress(schedule, settings, threads)
