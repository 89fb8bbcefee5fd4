"""Samples of the AC power flow."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._case import Case, CaseLike, load_case
from ._hazards import read_errors
from ._support import (
    Floats,
    PathLike,
    count_workers,
    dataframe,
    given,
    in_order,
    names_its_options,
    to_json,
)
from ._tables import Table, read_table

# With an executor, no task solves more samples than this.
MAX_BLOCK = 50_000


class Samples:
    """One row per sample, in p.u. `samples["vm_7"]` is a column.

    Make them with `sample`, with `Samples.load`, or from any source: `columns` is a DataFrame or a
    dict of arrays, in which those named p_* and q_* are the features.
    """

    def __init__(self, columns: Mapping[str, ArrayLike] | _native.Samples) -> None:
        if isinstance(columns, _native.Samples):
            self._native = columns
            return
        features = [name for name in columns if str(name).startswith(("p_", "q_"))]
        quantities = [name for name in columns if name not in features]
        if not features:
            raise _native.InputError("no column is a feature; name the inputs p_* and q_*")
        try:
            values = np.stack(
                [np.asarray(columns[name], float) for name in features + quantities], 1
            )
        except ValueError as error:
            raise _native.InputError(
                f"the columns are not equally long lists of numbers: {error}"
            ) from None
        self._native = _native.Samples(features, list(map(str, quantities)), values.tobytes())

    @classmethod
    def load(cls, path: PathLike) -> "Samples":
        """Read a table or a .npz file."""
        return cls(_native.Samples.load(path))

    def save(self, path: PathLike) -> None:
        """Write a .csv or .npz file."""
        self._native.save(path)

    @property
    def feature_names(self) -> list[str]:
        """The columns of `features`."""
        return self._native.features()

    @property
    def quantity_names(self) -> list[str]:
        """The columns of `quantities`."""
        return self._native.quantities()

    @property
    def failed(self) -> list[int]:
        """The numbers, from 0, of the samples that have no solution and so no row."""
        return self._native.failed()

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.feature_names + self.quantity_names)}

    @cached_property
    def _values(self) -> Floats:
        values = np.frombuffer(self._native.values()).reshape(-1, len(self._columns))
        values.flags.writeable = False
        return values

    @property
    def features(self) -> Floats:
        """The net injections: samples by features."""
        return self._values[:, : len(self.feature_names)]

    @property
    def quantities(self) -> Floats:
        """The results: samples by quantities."""
        return self._values[:, len(self.feature_names) :]

    def to_dataframe(self) -> Any:
        """All columns as a pandas DataFrame."""
        return dataframe(self._values.copy(), columns=list(self._columns))

    def __getitem__(self, name: str) -> Floats:
        return self._values[:, self._columns[name]]

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        features, quantities = len(self.feature_names), len(self.quantity_names)
        columns = f"{features} features and {quantities} quantities"
        return f"<cbla.Samples: {len(self):,} samples of {columns}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Samples._from_bytes, (self._native.to_bytes(),)

    @classmethod
    def _from_bytes(cls, data: bytes) -> "Samples":
        return cls(_native.Samples.from_bytes(data))


SamplesLike = Samples | PathLike | Mapping[str, ArrayLike]
Names = str | Sequence[str] | None
Vary = Literal["all", "loads", "pq-loads"]
Balance = Literal["slack", "generators"]
GeneratorBuses = Literal["pv", "pq"]
Bounds = Sequence[float]
Ranges = Table | Mapping[int, Bounds | Mapping[str, Bounds]] | Sequence[Mapping[str, Any]]


def as_samples(source: SamplesLike) -> Samples:
    if isinstance(source, Samples):
        return source
    return Samples.load(source) if isinstance(source, str | os.PathLike) else Samples(source)


def native_points(points: SamplesLike | None) -> _native.Samples | None:
    return None if points is None else as_samples(points)._native


def error_region(errors: Table | None, case: Case) -> dict[str, Any]:
    return {} if errors is None else {"spread": 0, "errors": read_errors(errors, case._native)}


def sample_settings(
    samples: int, seed: int, quantities: Names, region: Mapping[str, Any]
) -> dict[str, Any]:
    ranges = region.get("ranges")
    if isinstance(ranges, str | os.PathLike) or hasattr(ranges, "columns"):
        ranges = json.loads(read_table(ranges, "ranges", _native.read_ranges))
    elif isinstance(ranges, Mapping):
        ranges = [
            {"bus": bus, **(own if isinstance(own, Mapping) else {"p_mw": own})}
            for bus, own in ranges.items()
        ]
    names = [quantities] if isinstance(quantities, str) else list(quantities or [])
    return {
        "samples": samples,
        "seed": seed,
        "quantities": names,
        "region": {**region, "ranges": ranges or []},
    }


@names_its_options
def sample(
    case: CaseLike,
    samples: int = 1000,
    *,
    seed: int = 0,
    quantities: Names = None,
    points: SamplesLike | None = None,
    threads: int | None = None,
    executor: Any = None,
    spread: float | None = None,
    vary: Vary | None = None,
    balance: Balance | None = None,
    tie_pq: bool | None = None,
    generator_buses: GeneratorBuses | None = None,
    q_limits: bool | None = None,
    ranges: Ranges | None = None,
    errors: Table | None = None,
) -> Samples:
    """Draw operating points and solve the AC power flow of each.

    quantities: names or globs such as "vm_*"; by default, PQ-bus voltages and from-end currents.
    points: operating points (p_7, q_7 in p.u.) to solve instead of drawing any.
    executor: a Dask client or a `concurrent.futures` executor, to spread blocks of samples over.

    The rest is the region that is sampled:
    spread: each injection varies by up to this share of its own (default 0.3).
    vary: which injections vary (default "all", which has the generators' P too).
    balance: who follows the load (default "slack").
    tie_pq: draw a bus's P and Q together, which keeps a load's power factor (default False).
    generator_buses: whether those hold their voltage or their reactive output (default "pv").
    q_limits: let go of a voltage at its generators' reactive limit (default False).
    ranges: buses with a range of their own: a table, `{bus: (min_mw, max_mw)}` or
        `{bus: {"p_mw": (min, max), "q_mvar": (min, max)}}`.
    errors: a table of forecast errors, whose rows are drawn whole; the spread's default is then 0.
    """
    region = given(
        spread=spread,
        vary=vary,
        balance=balance,
        tie_pq=tie_pq,
        generator_buses=generator_buses,
        q_limits=q_limits,
        ranges=ranges,
    )
    case = load_case(case)
    settings = sample_settings(samples, seed, quantities, error_region(errors, case) | region)
    if executor is None or points is not None or samples < 1:
        return Samples(
            _native.Samples.draw(case._native, to_json(settings), native_points(points), threads)
        )
    size = min(MAX_BLOCK, -(-samples // (2 * count_workers(executor))))
    blocks = [
        {**settings, "first_sample": first, "samples": min(size, samples - first)}
        for first in range(0, samples, size)
    ]
    parts = in_order(
        executor, _draw_block, [(case, to_json(block), threads or 1) for block in blocks]
    )
    joined = Samples(_native.Samples.join([part._native for part in parts]))
    if joined.failed:
        message = f"{len(joined.failed)} of {samples} samples have no power flow solution"
        warnings.warn(message, _native.CblaWarning, stacklevel=2)
    return joined


def _draw_block(case: Case, settings: str, threads: int) -> Samples:
    return Samples(_native.Samples.draw(case._native, settings, None, threads))
