"""Commitment instances."""

import hashlib
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._case import Case, CaseLike, load_case
from ._support import PathLike, to_json
from ._tables import Table, as_source


class Instance:
    """A network with its hourly load and its units' rules.

    load: the system's MW in each hour, or a table (a path, a DataFrame or a dict of columns).
        A pandas index of times is checked as a time column is.
    units: a table of unit rules. day: a pglib-uc file, in place of both.
    date: the day to pick from a longer table. hours: keep only so many.
    column: the header of the load, where a table has several. sheet: its sheet in a workbook.
    where: the rows to keep, as {"zone": "AE"}. A list of values, or "*", adds up their loads.
    shed_price: in $/MWh; 500 for paper30, else 10,000.
    switched_shunts: let each bus's shunt susceptance take any value from 0 to the case's.

    It pickles whole, so it can go to a machine that has none of its files.
    """

    def __init__(
        self,
        case: CaseLike,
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
    ) -> None:
        self.case: Case = load_case(case)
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
        }
        options |= {key: own for key, own in further.items() if own}
        given = {"load": load, "units": units, "day": day}
        sources = {key: as_source(own, key) for key, own in given.items() if own is not None}
        self._read(options, sources, warns=True)

    def _read(
        self, options: dict[str, Any], sources: dict[str, _native.Source], warns: bool
    ) -> None:
        files = to_json({key: key for key in sources} | options)
        self._native = _native.Instance(self.case._native, files, sources, warns)
        hashes = {key: hashlib.sha256(sources[key].data()).hexdigest() for key in sorted(sources)}
        self._inputs = options, hashes

    @property
    def hours(self) -> int:
        """The length of the horizon."""
        return self._native.hours()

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
        return f"<cbla.Instance {self.case.name}: {self.hours} hours>"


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
