"""Outages and forecast errors, on their way to the library."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from . import _native
from ._support import given
from ._tables import Table, as_source, has_columns

Outages = Literal["branches", "units", "all", "contingencies"] | Table | Sequence[Mapping[str, Any]]
SECURITY = (
    "outages",
    "emergency_rating",
    "emergency_voltage",
    "errors",
    "load_error",
    "risk",
    "confidence",
    "draws",
)


def read_outages(outages: Outages, owner: _native.Case | _native.Instance) -> Any:
    if isinstance(outages, str) and outages == "contingencies":
        outages = json.loads(owner.contingencies()) if isinstance(owner, _native.Instance) else []
        if not outages:
            raise _native.InputError("no day file lists contingencies; give other outages")
    if isinstance(outages, str | os.PathLike):
        return json.loads(_case_of(owner).load_outages(outages))
    if has_columns(outages):
        return json.loads(_case_of(owner).read_outages(as_source(outages, "outages")))
    return {"listed": list(outages)}


def read_errors(errors: Table, case: _native.Case) -> Any:
    return json.loads(case.read_errors(as_source(errors, "errors")))


def security(options: Mapping[str, Any], owner: _native.Case | _native.Instance) -> dict[str, Any]:
    """The library's settings for those options that are in `SECURITY`."""
    own = given(**{name: options.get(name) for name in SECURITY})
    for name, needed in [
        ("emergency_rating", {"outages"}),
        ("emergency_voltage", {"outages"}),
        ("draws", {"errors", "load_error"}),
    ]:
        if name in own and not needed & set(own):
            raise _native.InputError(f"{name} needs {' or '.join(sorted(needed))}")
    if "emergency_voltage" in own:
        own["emergency_voltage_pu"] = own.pop("emergency_voltage")
    if "outages" in own:
        own["outages"] = read_outages(own["outages"], owner)
    if "errors" in own:
        own["errors"] = read_errors(own["errors"], _case_of(owner))
    if "load_error" in own:
        own["errors"] = own.get("errors", {"table": None}) | {"load_share": own.pop("load_error")}
    return own


def _case_of(owner: _native.Case | _native.Instance) -> _native.Case:
    return owner if isinstance(owner, _native.Case) else owner.case()
