"""A pandapower net as the JSON of its files, which the library converts."""

import json
from collections.abc import Mapping
from typing import Any


def to_json(net: Mapping[str, Any]) -> str:
    """Results are left out, so that solving a net does not make it another case."""
    entries = {
        name: {"_object": _table(value)} if hasattr(value, "columns") else value
        for name, value in net.items()
        if not name.startswith(("_", "res_")) and name != "std_types"
    }
    return json.dumps({"_object": entries}, default=_plain, skipkeys=True)


def _table(frame: Any) -> str:
    import pandas

    # The digits of pandapower.to_json. A GeoDataFrame's own method writes another layout.
    plain = pandas.DataFrame(frame)
    return str(plain.to_json(orient="split", double_precision=15, default_handler=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else type(value).__name__
