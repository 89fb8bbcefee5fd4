"""Networks."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._pandapower import to_json
from ._support import PathLike


class Case:
    """A power network. Make one with `load_case`."""

    def __init__(self, native: _native.Case) -> None:
        self._native = native

    @property
    def name(self) -> str:
        """The name that reports use."""
        return self._native.name()

    @property
    def base_mva(self) -> float:
        """The base of all per-unit values."""
        return self._native.base_mva()

    @property
    def load_mw(self) -> float:
        """The total active load."""
        return self._native.load_mw()

    @property
    def buses(self) -> NDArray[np.int64]:
        """The number of each bus row."""
        return np.array(self._native.buses(), dtype=np.int64)

    @property
    def warnings(self) -> list[str]:
        """What was approximated on reading, or chosen to make the network solvable."""
        return self._native.warnings()

    def save(self, path: PathLike) -> None:
        """Write a MATPOWER .m file."""
        self._native.save(path)

    def __repr__(self) -> str:
        return f"<cbla.Case {self.name}: {len(self.buses)} buses, {self.load_mw:.1f} MW>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self._native.to_bytes(),)


CaseLike = Case | PathLike | Mapping[str, Any]


def load_case(source: CaseLike) -> Case:
    """Load a case from a file, a built-in name, a PYPOWER dict or a pandapower net.

    The built-in names are case14, case24, case30, case118 and paper30. A pandapower net keeps its
    bus indices as bus numbers. Every function that takes a case also takes any of these.
    """
    if isinstance(source, Case):
        return source
    if isinstance(source, str | os.PathLike):
        case = Case(_native.Case.load(source))
    elif isinstance(source, Mapping) and "ext_grid" in source:
        case = Case(_native.Case.from_pandapower("pandapower", to_json(source)))
    elif isinstance(source, Mapping):
        case = _from_pypower("pypower", source)
    else:
        raise _native.InputError(
            f"a {type(source).__name__} is no case; give a path, a PYPOWER dict or a pandapower net"
        )
    for warning in case.warnings:
        warnings.warn(f"{case.name}: {warning}", _native.CblaWarning, stacklevel=2)
    return case


def _from_bytes(data: bytes) -> Case:
    return Case(_native.Case.from_bytes(data))


def _from_matpower(name: str, text: str) -> Case:
    """Pickles of version 0.1.0 call this by name."""
    return Case(_native.Case.from_matpower(name, text))


def _from_pypower(name: str, matrices: Mapping[str, Any]) -> Case:
    lines = ["mpc.version = '2';"]
    for field in ("baseMVA", "bus", "gen", "branch", "gencost", "dcline"):
        if field in matrices:
            values = np.atleast_2d(np.real_if_close(matrices[field]))
            if values.dtype.kind not in "iuf":
                raise _native.InputError(f"{name}: {field!r} is not an array of real numbers")
            rows = (" ".join(map(repr, row)) for row in values.astype(float).tolist())
            lines += [f"mpc.{field} = [", *rows, "];"]
    return _from_matpower(name, "\n".join(lines))
