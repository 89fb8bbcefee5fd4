"""Commitment instances."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._case import Case, CaseLike, load_case
from ._support import PathLike, to_json
from ._tables import Table, as_csv, read_as_files


class Instance:
    """A network with its hourly load and its units' rules.

    load: the system's MW in each hour, or a table (a path, a DataFrame or a dict of columns).
        A pandas index of times is checked as a time column is.
    units: a table of unit rules. day: a pglib-uc file, in place of both.
    date: the day to pick from a longer table. hours: keep only so many.
    shed_price: in $/MWh; 500 for paper30, else 10,000.
    switched_shunts: let each bus's shunt susceptance take any value from 0 to the case's.

    It holds its files' contents, so it can go to a machine that has none of them.
    """

    def __init__(
        self,
        case: CaseLike,
        load: Table | ArrayLike | None = None,
        units: Table | None = None,
        *,
        day: PathLike | None = None,
        date: str | None = None,
        hours: int | None = None,
        shed_price: float | None = None,
        switched_shunts: bool = False,
    ) -> None:
        self.case: Case = load_case(case)
        self._options = {"date": date and str(date), "hours": hours, "shed_price": shed_price}
        if switched_shunts:
            self._options["switched_shunts"] = True
        given = {"load": load, "units": units, "day": day}
        paths = {key: own for key, own in given.items() if isinstance(own, str | os.PathLike)}
        self._files = {
            key: as_csv(own, key)
            for key, own in given.items()
            if own is not None and key not in paths
        }
        self._read(paths)
        self._files |= {key: Path(path).read_bytes() for key, path in paths.items()}

    def _read(self, paths: Mapping[str, PathLike]) -> None:
        def read(written: Mapping[str, PathLike]) -> _native.Instance:
            files = {**written, **paths, **self._options}
            return _native.Instance(self.case._native, to_json(files))

        self._native = read_as_files(self._files, read)

    @property
    def hours(self) -> int:
        """The length of the horizon."""
        return self._native.hours()

    def _digest(self) -> str:
        files = {key: hashlib.sha256(data).hexdigest() for key, data in sorted(self._files.items())}
        described = to_json([self.case._native.to_matpower(), self._options, files])
        return hashlib.sha256(described.encode()).hexdigest()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.case, self._options, self._files

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.case, self._options, self._files = state
        with warnings.catch_warnings():
            # They were given when the instance was made.
            warnings.simplefilter("ignore", _native.CblaWarning)
            self._read({})

    def __repr__(self) -> str:
        return f"<cbla.Instance {self.case.name}: {self.hours} hours>"
