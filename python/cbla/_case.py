"""Networks."""

import json
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._pandapower import to_json
from ._pandapower_v1 import to_pypower
from ._pypsa import Network, as_path, is_pypsa
from ._support import PathLike

# Version 0.1.0 joined switched buses exactly, which moves voltages by less than this.
SAME_VOLTAGE_PU = 1e-4


class Case:
    """A power network. Make one with `load_case`."""

    def __init__(self, native: _native.Case, net: Mapping[str, Any] | None = None) -> None:
        self._native = native
        self._net = net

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


CaseLike = Case | PathLike | Mapping[str, Any] | Network


def load_case(source: CaseLike) -> Case:
    """Load a case from a file, a built-in name, a PYPOWER dict or a pandapower net, or the first
    snapshot of a PyPSA network.

    The built-in names are case14, case24, case30, case118 and paper30. A pandapower net keeps its
    bus indices as bus numbers. Every function that takes a case also takes any of these.
    """
    if isinstance(source, Case):
        return source
    if is_pypsa(source):
        with as_path(source) as path:
            case = Case(_native.Case.load(path))
    elif isinstance(source, str | os.PathLike):
        case = Case(_native.Case.load(source))
    elif isinstance(source, Mapping) and "ext_grid" in source:
        case = Case(_native.Case.from_pandapower("pandapower", to_json(source)), source)
    elif isinstance(source, Mapping):
        case = _from_pypower("pypower", source)
    else:
        raise _native.InputError(
            f"a {type(source).__name__} is no case; give a path, a PYPOWER dict or a pandapower "
            "net, or a PyPSA network"
        )
    for warning in case.warnings:
        warnings.warn(f"{case.name}: {warning}", _native.CblaWarning, stacklevel=2)
    return case


def case_of_model(source: CaseLike, made_for: Mapping[str, str] | None) -> _native.Case:
    """The case or, for a model that version 0.1.0 fitted to the same net, that version's case."""
    case = load_case(source)
    if case._net is None or made_for is None or made_for["hash"] == case._native.digest():
        return case._native
    try:
        former = _from_pypower(case.name, to_pypower(case._net))._native
    except Exception:  # Whatever pandapower raises, that version fitted no model to this net.
        return case._native
    if former.digest() != made_for["hash"]:
        return case._native
    then, now = (_voltages_pu(own)[: len(case._net["bus"])] for own in (former, case._native))
    if then.shape != now.shape or np.abs(then - now).max() > SAME_VOLTAGE_PU:
        raise _native.InputError(
            "the model was fitted by version 0.1.0, which misread this net; fit it again"
        )
    return former


def _voltages_pu(case: _native.Case) -> NDArray[np.complex128]:
    buses = json.loads(case.power_flow("{}"))["buses"]
    return np.array([bus["vm_pu"] * np.exp(1j * np.radians(bus["va_deg"])) for bus in buses])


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
