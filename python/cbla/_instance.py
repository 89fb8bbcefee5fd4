"""Commitment instances."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._case import Case, CaseLike, load_case
from ._pypsa import as_path, is_pypsa
from ._support import PathLike, to_json
from ._tables import Table, as_source, has_columns, has_times

if TYPE_CHECKING:
    from ._commitment import Schedule


class Instance:
    """A network with its hourly load and its units' rules.

    case: may be left out if `day` has its own network, as UnitCommitment.jl's do from 0.5 on.
        A PyPSA network, as a `Network`, a .nc file or a folder, is a whole instance.
    load: the system's MW in each period, or a table (a path, a DataFrame or a dict of columns).
        A pandas index of times is a time column. Other series are aligned to these times.
    units: a table of unit rules. day: a pglib-uc or UnitCommitment.jl file, in place of both.
    profiles: a table of the MW that wind and solar units have. storage: a table of stores.
    period_minutes: the length of a period, a divisor of 60 or whole hours. Rules keep their
        meaning in hours.
    reserve_column: the header of the reserve. reserve_share: or hold this share of the load.
    date: the day to pick from a longer table. hours: keep only so many.
    column: the header of the load, where a table has several. sheet: its sheet in a workbook.
    where: the rows to keep, as {"zone": "AE"}. A list of values, or "*", adds up their loads.
    shed_price: in $/MWh; 500 for paper30, else 10,000.
    switched_shunts: let each bus's shunt susceptance take any value from 0 to the case's.
    dispatch_dc_lines: let each DC line carry any power within its limits. A PyPSA link always does.
    power_factor, voltage_range: what to assume where the network gives no reactive range or no
        voltage limits. For PyPSA they are 0.95 and (0.95, 1.05).

    It pickles whole, so it can go to a machine that has none of its files.
    """

    def __init__(
        self,
        case: CaseLike | None = None,
        load: Table | ArrayLike | None = None,
        units: Table | None = None,
        *,
        day: PathLike | None = None,
        date: str | None = None,
        column: str | None = None,
        where: Mapping[str, Any] | None = None,
        sheet: str | None = None,
        hours: int | None = None,
        shed_price: float | None = None,
        switched_shunts: bool = False,
        profiles: Table | None = None,
        storage: Table | None = None,
        period_minutes: int | None = None,
        reserve_column: str | None = None,
        reserve_share: float | None = None,
        dispatch_dc_lines: bool = False,
        power_factor: float | None = None,
        voltage_range: tuple[float, float] | None = None,
    ) -> None:
        network = day if case is None else case
        if network is None:
            raise _native.InputError("give a case, or a day of UnitCommitment.jl 0.5")
        if not is_pypsa(network):
            self.case: Case = load_case(network)
        options: dict[str, Any] = {
            "date": date and str(date),
            "hours": hours,
            "shed_price": shed_price,
        }
        further = {
            "column": None if column is None else str(column),
            "where": _filters(where or {}),
            "sheet": sheet,
            "switched_shunts": bool(switched_shunts),
            "dispatch_dc_lines": bool(dispatch_dc_lines),
        }
        options |= {key: own for key, own in further.items() if own}
        timing = {
            "period_minutes": period_minutes,
            "reserve_column": reserve_column,
            "reserve_share": reserve_share,
            "power_factor": power_factor,
            "voltage_range": voltage_range,
        }
        options |= {key: own for key, own in timing.items() if own is not None}
        if period_minutes is not None and period_minutes > 0 and period_minutes != 60:
            load = _with_periods(load, period_minutes)
        given = {"load": load, "units": units, "day": day, "profiles": profiles, "storage": storage}
        sources = {key: as_source(own, key) for key, own in given.items() if own is not None}
        if not is_pypsa(network):
            self._read(options, sources, warns=True)
            return
        with as_path(network) as path:
            files = to_json({key: key for key in sources} | options)
            self._replace(_native.Instance.from_pypsa(path, files, sources))
        self.case = Case(self._native.case())

    def _read(
        self, options: dict[str, Any], sources: dict[str, _native.Source], warns: bool
    ) -> None:
        files = to_json({key: key for key in sources} | options)
        self._native = _native.Instance(self.case._native, files, sources, warns)
        hashes = {key: hashlib.sha256(sources[key].data()).hexdigest() for key in sorted(sources)}
        self._inputs = options, hashes

    @property
    def hours(self) -> int:
        """The number of periods, which are hours unless `period_h` says otherwise."""
        return self._native.hours()

    @property
    def period_h(self) -> float:
        """The length of a period."""
        return self._native.period_h()

    @property
    def contingencies(self) -> list[dict[str, Any]]:
        """The outages that its day file lists, for `outages=`."""
        return list(json.loads(self._native.contingencies()))

    def set_units(self, units: Table) -> None:
        """Change the rules, costs or initial states that a table of units gives."""
        self._update("units", units)

    def set_unit(self, unit: int | str, **rules: float | bool) -> None:
        """Change one unit, by its name or its row from 1. The rules are a table's columns."""
        cells = {key: [int(own) if isinstance(own, bool) else own] for key, own in rules.items()}
        self.set_units({"gen": [unit], **cells})

    def set_status(self, unit: int | str, on: Sequence[bool | None]) -> None:
        """Fix a unit on or off in each period, or leave the period to the search with None."""
        states = [None if own is None or own != own else bool(own) for own in on]
        self._replace(self._native.with_status(str(unit), states))

    def set_profiles(self, profiles: Table) -> None:
        """Give wind and solar units their MW in each period: a column for each, by its name."""
        self._update("profiles", profiles)

    def set_storage(self, storage: Table) -> None:
        """Replace the stores: `bus`, `power_mw`, `energy_mwh`, and any further columns."""
        self._update("storage", storage)

    def set_reserve(self, reserve_mw: ArrayLike) -> None:
        """Hold this spinning reserve: one value, or one for each period."""
        self._replace(self._native.with_reserve(self._by_period(reserve_mw)))

    def set_prices(self, unit: int | str, price_per_mwh: ArrayLike) -> None:
        """Replace a unit's running cost by a price: one value, or one for each period."""
        self._replace(self._native.with_prices(str(unit), self._by_period(price_per_mwh)))

    def set_ratings(self, branch: int, rating_mva: ArrayLike) -> None:
        """Rate a branch, by its row from 1: one value, or one for each period."""
        if branch < 1:
            raise _native.InputError(f"there is no branch {branch}; count from 1")
        self._replace(self._native.with_ratings(branch - 1, self._by_period(rating_mva)))

    def _by_period(self, given: ArrayLike) -> list[float]:
        values = np.asarray(given, float)
        return list((values.ravel() if values.ndim else np.full(self.hours, values)).tolist())

    def start_after(self, earlier: "Instance", schedule: "Schedule") -> None:
        """Start the units and stores where a schedule of an earlier instance ends."""
        self._replace(self._native.after(earlier._native, schedule._text))

    def _update(self, key: str, table: Table) -> None:
        self._replace(self._native.updated(to_json({key: key}), {key: as_source(table, key)}))

    def _replace(self, native: _native.Instance) -> None:
        # Its files no longer describe it.
        self._native, self._inputs = (
            native,
            ({}, {"changed": hashlib.sha256(native.to_bytes()).hexdigest()}),
        )

    def _digest(self) -> str:
        return hashlib.sha256(self._native.bytes_without_labels()).hexdigest()

    def _digest_of_files(self) -> str:
        """What version 0.1.0 knew an instance by."""
        described = to_json([self.case._native.to_matpower(), *self._inputs])
        return hashlib.sha256(described.encode()).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_native": self._native.to_bytes()}

    def __setstate__(self, state: dict[str, Any] | tuple[Any, ...]) -> None:
        if isinstance(state, dict):
            vars(self).update(state, _native=_native.Instance.from_bytes(state["_native"]))
            return
        # Version 0.1.0 pickled the files, and gave their warnings when it first read them.
        self.case, options, files = state
        self._read(options, {key: _native.Source(key, files[key]) for key in files}, warns=False)

    def __repr__(self) -> str:
        return f"<cbla.Instance {self.case.name}: {self.hours * self.period_h:g} hours>"


def _with_periods(load: Any, minutes: int) -> Any:
    """Plain values, with no times, are one for each period."""
    if load is None or has_columns(load) or np.ndim(load) != 1 or has_times(load):
        return load
    return {f"period_{minutes}_min": np.arange(1, len(load) + 1), "load_mw": load}


def _filters(where: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not isinstance(where, Mapping):
        raise _native.InputError('where: give a dict of columns and values, as {"zone": "AE"}')
    return [
        (str(column), str(value))
        for column, values in where.items()
        for value in (
            values if hasattr(values, "__iter__") and not isinstance(values, str) else [values]
        )
    ]
