"""DataFrames and dicts of columns, passed through the command's own table readers."""

import csv
import io
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._native import InputError, Source
from ._support import PathLike

T = TypeVar("T")
Table = PathLike | Mapping[str, ArrayLike]
MISSING = {"None", "nan", "NaT", "<NA>"}


def has_columns(table: Any) -> bool:
    return hasattr(table, "columns") or isinstance(table, Mapping)


def has_times(table: Any) -> bool:
    return bool(_index_columns(table))


def as_csv(table: Any, argument: str) -> bytes:
    """A table as its file would be. A plain list or a Series is the system's load."""
    if hasattr(table, "columns"):
        columns = [(name, table.iloc[:, k]) for k, name in enumerate(table.columns)]
    else:
        columns = list(table.items()) if has_columns(table) else [("load_mw", table)]
    columns = _index_columns(table) + columns
    if any(np.ndim(own) > 1 for _, own in columns):
        raise InputError(f"{argument}: a matrix has no column names; give a DataFrame or a dict")
    cells = [[str(cell) for cell in (own if np.ndim(own) else [own])] for _, own in columns]
    if len({len(own) for own in cells}) > 1:
        raise InputError(f"{argument}: the columns differ in length; make them agree")
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(name for name, _ in columns)
    for number, row in enumerate(zip(*cells, strict=True), 1):
        # An empty cell keeps a unit's default, but a row of them would be passed over.
        if MISSING.issuperset(row):
            raise InputError(f"{argument}, row {number}: it has only NaN or None; fill it in")
        writer.writerow("" if cell in MISSING else cell for cell in row)
    return text.getvalue().encode()


def _index_columns(table: Any) -> list[tuple[Any, Any]]:
    """The levels of a pandas index that have a name, or hold times."""
    if not hasattr(table, "iloc"):
        return []
    taken = getattr(table, "columns", ())
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    return [
        (level.name or "", level)
        for level in levels
        if level.name not in taken and (level.name or any(":" in str(at) for at in level[:1]))
    ]


def as_source(table: Any, argument: str) -> Source:
    """A path's contents, or a table in memory, whose messages name the argument and the row."""
    if isinstance(table, str | os.PathLike):
        return Source.read(table)
    return Source(argument, as_csv(table, argument))


def read_table(table: Any, argument: str, read: Callable[[Source], T]) -> T:
    return read(as_source(table, argument))
