"""Unit commitment."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._case import CaseLike, load_case
from ._hazards import Outages, security
from ._instance import Instance
from ._progress import tracing
from ._pypsa import Network
from ._report import Report
from ._support import Floats, PathLike, choose, column, dataframe, given, names_its_options, to_json
from ._tables import Table, as_source, has_columns, read_table
from ._to_pandapower import to_pandapower
from ._to_pypsa import to_pypsa

Method = Literal["cbla", "taylor", "dc", "copper"]
Solver = Literal["highs", "microlp"]
RENAMED = {"time_limit": "time_limit_s", "window": "window_h", "look_ahead": "look_ahead_h"}
SEARCH = {"method", "polish", "alpha", "samples", "seed", "gap", "solver", "scenarios", *RENAMED}
SEARCH |= {"as_published", "current_penalty", "voltage_penalty"}


class Schedule:
    """A commitment with its AC dispatch. Costs are in $.

    `on`, `p_mw` and `q_mvar` are hours by generator rows. `vm_pu`, `va_deg`, `shed_mw` and
    `price_per_mwh` are hours by bus rows, as is `shunt_mvar` if shunts are switched. `storage_mw`,
    `storage_mvar`, `stored_mwh` and any `spill_mw` are hours by stores, and `link_sent_mw` and
    `link_received_mw` hours by links. `times` has each period's start, if the load has dates, and
    `near` what `score` changed in a given dispatch. An "hour" lasts `period_h`. `plan` says
    which algorithms ran. `outages`, `errors` and `redispatch` are as in `Stress`. `to_dict()` has
    every key of the schedule file.

    No schedule can cost less than `lower_bound`, and `gap` is the share of the cost above that.
    The bound leaves out outages and a risk. With those, `cost_without_security` is the least cost
    that a brief search found without them, and only the gap below it is unproven.

    `secure` is None unless outages or a risk were asked for. `trace` has a dict for each step of
    the search of `commit`: `step`, `seconds`, `work`, `master`, `cost`, `best_cost` and
    `lower_bound`. It is not saved in the file.
    """

    def __init__(
        self, text: str, instance: Instance | None = None, trace: Sequence[dict[str, Any]] = ()
    ) -> None:
        self._text, self._instance, self.trace = text, instance, list(trace)
        data = self.to_dict()
        self.method: str = data["method"]
        self.status: str = data["status"]
        self.total_cost: float = data["total_cost"]
        self.shed_mwh: float = data["shed_mwh"]
        self.cost_before_polish: float | None = data["cost_before_polish"]
        self.cheapest_of_all: bool = data.get("cheapest_of_all", False)
        self.lower_bound: float | None = data["lower_bound"]
        self.gap: float | None = data["gap"]
        self.cost_without_security: float | None = data.get("cost_without_security")
        self.faults: list[str] = data["faults"]
        self.explanations: list[dict[str, Any]] = data["explanations"]
        self.plan: dict[str, Any] | None = data.get("plan")
        self.secure: bool | None = data.get("secure")
        self.outages: dict[str, Any] | None = data.get("outages")
        self.errors: dict[str, Any] | None = data.get("errors")
        self.redispatch: dict[str, Any] | None = data.get("redispatch")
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
        self.storage_mw, self.storage_mvar, self.stored_mwh, self.spill_mw = (
            np.array([hour.get(key, []) for hour in hours], float)
            for key in ("storage_mw", "storage_mvar", "stored_mwh", "spill_mw")
        )
        self.link_sent_mw, self.link_received_mw = (
            np.array([hour.get(key, []) for hour in hours], float)
            for key in ("link_sent_mw", "link_received_mw")
        )
        self.times: list[str] = data.get("times", [])
        self.bus_names: list[str] = data.get("bus_names", [])
        self.near: dict[str, Any] | None = data.get("near")

    @classmethod
    def load(cls, path: PathLike, instance: Instance | None = None) -> "Schedule":
        """Read a .json file. `report`, `to_pandapower` and some tables need the instance."""
        return cls(_native.load_schedule(path), instance)

    def save(self, path: PathLike) -> None:
        """Write the schedule as .json, or its commitment as .csv."""
        _native.save_schedule(self._text, path)

    def to_dict(self) -> dict[str, Any]:
        """The contents of the schedule file."""
        return dict(json.loads(self._text))

    def to_dataframe(self, table: str = "generators") -> Any:
        """The "generators", "buses", "stores", "links" or "branches" as a DataFrame, with a row per
        hour and each; or the "units", with their totals. Where the load has dates, `time` has them.
        """
        tables = {
            "generators": ("gen", "on", "p_mw", "q_mvar"),
            "buses": ("bus", "vm_pu", "va_deg", "shed_mw", "price_per_mwh", "shunt_mvar"),
            "stores": ("store", "storage_mw", "storage_mvar", "stored_mwh", "spill_mw"),
            "links": ("link", "link_sent_mw", "link_received_mw"),
            "branches": (),
            "units": (),
        }
        if not choose(tables, table):
            return self._table(table)
        label, *keys = tables[table]
        hours, count = getattr(self, keys[0]).shape
        names = self.to_dict().get(table) or range(1, count + 1)
        columns = {"hour": np.repeat(np.arange(1, hours + 1), count), label: np.tile(names, hours)}
        columns |= {key: getattr(self, key).ravel() for key in keys if getattr(self, key).size}
        if table == "buses" and self.bus_names:
            columns["name"] = np.tile(self.bus_names, hours)
        if self.times:
            columns["time"] = np.repeat(self.times, count)
        return _with_times(dataframe(columns).set_index(["hour", label]))

    def _table(self, name: str) -> Any:
        """One of the library's own tables, which need the instance."""
        frame = dataframe(**json.loads(self._own_instance()._native.table(self._text, name)))
        if name == "units":
            return frame.set_index("name")
        frame = frame.rename(columns={frame.columns[0]: "hour"})
        return _with_times(frame.set_index(list(frame.columns[:2])))

    def _own_instance(self) -> Instance:
        if self._instance is None:
            raise _native.InputError("this needs the instance; give it to Schedule.load")
        return self._instance

    def to_pypsa(self, network: Network) -> Any:
        """A copy of its PyPSA network, with the schedule as its set points and results.
        `pf(use_seed=True)` reproduces it."""
        if self._instance is not None or not self.bus_names:
            return to_pypsa(self, network)
        instance = Instance(network, power_factor=1.0, voltage_range=(1.0, 1.0))
        return to_pypsa(Schedule(self._text, instance), network)

    def to_pandapower(self, net: Mapping[str, Any], period: int) -> Any:
        """A copy of its pandapower net, with one period, from 0, as its set points and results.
        `runpp` reproduces it."""
        return to_pandapower(self, net, period)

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
        return Schedule, (self._text, self._instance, self.trace)


def _with_times(frame: Any) -> Any:
    import pandas

    if "time" in frame and len(frame):
        # One column cannot hold several offsets from UTC.
        has_offsets = frame["time"].str.slice(19).nunique() > 1
        frame["time"] = pandas.to_datetime(frame["time"], utc=has_offsets)
    return frame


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


def as_instance(instance: Instance | str | Network) -> Instance:
    return instance if isinstance(instance, Instance) else Instance(instance)


def search_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The library's settings for those options that are in `SEARCH`, and are not None."""
    own = given(**{name: options.get(name) for name in sorted(SEARCH)})
    return {RENAMED.get(name, name): value for name, value in own.items()}


def commit_settings(options: Mapping[str, Any], instance: Instance) -> str:
    hazards = security(options, instance._native)
    return to_json(search_options(options) | given(security=hazards or None))


@names_its_options
def commit(
    instance: Instance | str | Network,
    method: Method = "cbla",
    *,
    time_limit: float | None = None,
    polish: bool = True,
    alpha: float = 100.0,
    samples: int = 1000,
    seed: int = 0,
    gap: float | None = None,
    solver: Solver | None = None,
    as_published: bool = False,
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
    checkpoint: PathLike | None = None,
    verbose: bool = False,
    threads: int | None = None,
) -> Schedule:
    """Commit the units of an `Instance` (or of "paper30"), and dispatch them under AC.

    time_limit: in seconds; the best schedule so far is then returned.
    polish: improve the MILP's schedule by local search on AC costs.
    alpha, samples, seed: the weight on violations in each hour's fits, and their samples.
    gap: the relative gap at which a MILP solve stops. solver: by default, HiGHS if it is built in.
    as_published: use the paper's formulations, with its `current_penalty` and `voltage_penalty`.

    outages: "branches", "units", "all", or the day file's "contingencies"; a table or a MATPOWER
        contab; or dicts with a `name`, and the rows from 0 of `branches` and `generators`.
    emergency_rating: after an outage, the multiple of a branch's largest rating (default 1).
    emergency_voltage: the p.u. by which voltage ranges then widen (default 0.05).
    errors: a table of past errors in MW, with a column for any unit, load_mw, area_1 or bus_7.
    load_error: independent normal errors of this share of each bus's load.
    risk: in each hour, the most that the chance of any broken limit may be, with `confidence`.
    draws: errors to try in each hour for the reported rates (default 1000).
    scenarios: commit for the least expected cost under redispatch, from this many weighted ones.

    window, look_ahead: roll through a long horizon, in hours. Finished windows are kept in the
        folder `checkpoint`, and a later call resumes from them.

    verbose: print a row for each step of the search, on standard error.

    Ctrl-C raises `KeyboardInterrupt`.
    """
    options, instance = dict(locals()), as_instance(instance)
    if checkpoint is not None and window is None:
        raise _native.InputError("a checkpoint keeps the windows of a rolling horizon; give window")
    settings = commit_settings(options, instance)
    with tracing(verbose) as steps:
        text = instance._native.commit(settings, threads, checkpoint)
    return Schedule(text, instance, steps)


@names_its_options
def compare(
    instance: Instance | str | Network,
    *,
    method: Method | None = None,
    time_limit: float | None = None,
    polish: bool = True,
    alpha: float = 100.0,
    samples: int = 1000,
    seed: int = 0,
    gap: float | None = None,
    solver: Solver | None = None,
    as_published: bool = False,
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
    verbose: bool = False,
    threads: int | None = None,
) -> Comparison:
    """Run every method on one instance, with the options of `commit`. They share the time limit,
    and `method` changes nothing."""
    options, instance = dict(locals()), as_instance(instance)
    settings = commit_settings(options, instance)
    with tracing(verbose):
        return Comparison(instance._native.compare(settings, threads), instance)


@names_its_options
def score(
    instance: Instance | str | Network,
    on: Table | ArrayLike | None = None,
    *,
    near: Table | None = None,
    method: Literal["cbla", "taylor"] = "cbla",
    time_limit: float | None = None,
    seed: int = 0,
    outages: Outages | None = None,
    emergency_rating: float | None = None,
    emergency_voltage: float | None = None,
    errors: Table | None = None,
    load_error: float | None = None,
    risk: float | None = None,
    confidence: float | None = None,
    draws: int | None = None,
    threads: int | None = None,
) -> Schedule:
    """Find the AC cost of a commitment: a table with a column per unit, or a matrix of hours by
    generator rows, of 0 and 1.

    near: find the fewest MWh of change that make this dispatch hold: a table with a column of MW
        for each unit, store and link, or "solved" for a PyPSA network's own. Its units stay on and
        off as they are, or as in `on`. The schedule's `near` says what moved, and why.

    Its dispatch answers to outages and a risk as in `commit`, with margins by `method`.
    """
    options, instance = dict(locals()), as_instance(instance)
    settings = commit_settings(options, instance)
    states = None if on is None else _states(on, instance)
    if near is not None:
        source = None if isinstance(near, str) and near == "solved" else as_source(near, "near")
        return Schedule(instance._native.score_near(source, states, settings, threads), instance)
    if states is None:
        raise _native.InputError("give a commitment as `on`, or a dispatch as `near`")
    return Schedule(instance._native.score(states, settings, threads), instance)


def _states(on: Any, instance: Instance) -> list[list[bool]]:
    # pandas numbers a matrix's columns from 0, and those numbers name no unit.
    is_numbered = all(name == k for k, name in enumerate(getattr(on, "columns", [None])))
    if isinstance(on, str | os.PathLike) or (has_columns(on) and not is_numbered):
        on = read_table(on, "on", instance._native.read_commitment)
    states = np.asarray(on)
    if states.ndim != 2 or not np.isin(states, (0, 1)).all():
        raise _native.InputError("a commitment is a matrix of hours by generators, of 0 and 1")
    return list(states.astype(bool).tolist())


def verify(schedule: Schedule, instance: Instance | str | Network) -> list[str]:
    """Recheck a schedule, solving nothing. Returns its faults, so an empty list is a pass."""
    return list(json.loads(as_instance(instance)._native.verify(schedule._text))["faults"])
