"""Losses in the form that the native module takes."""

import math
from collections.abc import Callable

from ._native import InputError

Function = Callable[[float], float]
Loss = str | Function | tuple[str, str] | tuple[Function, Function]
Table = tuple[str, list[tuple[float, float]]]
NativeLoss = str | tuple[Table, Table]

LARGEST_ERROR = 1e4
FINEST_STEP = 1e-7
RELATIVE_STEP = 1e-3


def native_loss(loss: Loss) -> NativeLoss:
    match loss:
        case str():
            return loss
        case (str(safe), str(violation)):
            return f"{safe};{violation}"
        case (safe, violation) if callable(safe) and callable(violation):
            return _tabulate(safe, 1.0), _tabulate(violation, 1.0)
        case _ if callable(loss):
            return _tabulate(loss, -1.0), _tabulate(loss, 1.0)
    raise InputError("a loss is a name, a function, or a pair of expressions or of functions")


def _tabulate(function: Function, sign: float) -> Table:
    """The function at errors 0.1% apart, up to where it overflows."""
    points, size = [], 0.0
    while size < 1.01 * LARGEST_ERROR:
        value = float(function(sign * size))
        points.append((size, value))
        if not math.isfinite(value) or value > 1e110:
            break
        size += max(FINEST_STEP, RELATIVE_STEP * size)
    return getattr(function, "__name__", "function"), points
