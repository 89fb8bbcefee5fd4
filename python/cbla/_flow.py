"""Power flow and optimal power flow."""

import json
from typing import Any, Literal

import numpy as np

from ._case import CaseLike, load_case
from ._hazards import Outages, read_outages, security
from ._support import Floats, choose, column, dataframe, to_json
from ._tables import Table


class _OperatingPoint:
    def __init__(self, text: str) -> None:
        self._data: dict[str, Any] = json.loads(text)
        buses, generators = self._data["buses"], self._data["generators"]
        self.buses = np.array([bus["bus"] for bus in buses])
        self.vm_pu: Floats = column(buses, "vm_pu")
        self.va_deg: Floats = column(buses, "va_deg")
        self.p_mw: Floats = column(generators, "p_mw")
        self.q_mvar: Floats = column(generators, "q_mvar")
        self.loading_percent: Floats = column(self._data["branches"], "loading_percent")
        self.loss_mw: float = self._data["loss_mw"]
        self.outages: dict[str, Any] | None = self._data.get("outages")

    def to_dataframe(self, table: str = "buses") -> Any:
        """The "buses", "generators" or "branches" as a pandas DataFrame."""
        index = choose({"buses": "bus", "generators": "gen", "branches": "branch"}, table)
        return dataframe(self._data[table]).set_index(index)


class PowerFlow(_OperatingPoint):
    """A solved power flow.

    `buses`, `vm_pu` and `va_deg` are by bus row, `p_mw` and `q_mvar` by generator row, and
    `loading_percent` by branch row (NaN with no rating). `load_mw` and `loss_mw` are totals.
    With outages, `outages` has `tried`, `solved`, `skipped`, `lowest_vm_pu` and `list`.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.load_mw: float = self._data["load_mw"]

    def to_dataframe(self, table: str = "buses") -> Any:
        """The "buses", "generators", "branches" or "outages" as a pandas DataFrame."""
        if table != "outages" or self.outages is None:
            return super().to_dataframe(table)
        rows = self.outages["list"]
        return dataframe(rows, columns=list(rows[0]) if rows else ["outage"]).set_index("outage")

    def __repr__(self) -> str:
        return f"<cbla.PowerFlow: {self.load_mw:.2f} MW of load, {self.loss_mw:.3f} MW lost>"


class OptimalPowerFlow(_OperatingPoint):
    """An optimal dispatch: the arrays of `PowerFlow`, `cost` in $/h, `shed_mw` in all, and
    `price_per_mwh` by bus row. `shunt_mvar`, at 1 p.u., is by bus row too if shunts are switched,
    and `dc_lines` lists what each dispatched DC line carries. `outages` and `errors` are as in
    `Stress`. `secure`, `lower_bound`, `gap` and `cost_without_security` are as in `Schedule`, and
    `proven_global` says whether the gap is at most 0.01%."""

    # Pickles of earlier releases lack these.
    lower_bound: float | None = None
    gap: float | None = None
    proven_global: bool = False
    cost_without_security: float | None = None

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.cost: float = self._data["cost"]
        self.lower_bound = self._data["lower_bound"]
        self.gap = self._data["gap"]
        self.proven_global = self._data["proven_global"]
        self.cost_without_security = self._data.get("cost_without_security")
        self.shed_mw: float = self._data["shed_mw"]
        self.price_per_mwh: Floats = column(self._data["buses"], "price_per_mwh")
        switched = [bus for bus in self._data["buses"] if "shunt_mvar" in bus]
        self.shunt_mvar: Floats = column(switched, "shunt_mvar")
        self.errors: dict[str, Any] | None = self._data.get("errors")
        self.secure: bool | None = self._data.get("secure")
        self.dc_lines: list[dict[str, float]] = self._data.get("dc_lines", [])

    def __repr__(self) -> str:
        return f"<cbla.OptimalPowerFlow: {self.cost:,.2f} $/h, {self.shed_mw:.2f} MW shed>"


def power_flow(
    case: CaseLike,
    *,
    q_limits: bool = False,
    outages: Outages | None = None,
    threads: int | None = None,
) -> PowerFlow:
    """Solve the AC power flow. Raises `NoSolutionError` if it does not converge.

    outages: solve it again after each of these, given as for `commit`.
    """
    native, settings = load_case(case)._native, to_json({"q_limits": q_limits})
    if outages is None:
        return PowerFlow(native.power_flow(settings))
    listed = to_json(read_outages(outages, native))
    return PowerFlow(native.power_flow_with_outages(settings, listed, threads))


def opf(
    case: CaseLike,
    *,
    shed_price: float | None = None,
    switched_shunts: bool = False,
    dispatch_dc_lines: bool = False,
    no_bound: bool = False,
    method: Literal["cbla", "taylor"] = "cbla",
    seed: int = 0,
    outages: Outages | None = None,
    emergency_rating: float | None = None,
    emergency_voltage: float | None = None,
    errors: Table | None = None,
    load_error: float | None = None,
    risk: float | None = None,
    confidence: float | None = None,
    draws: int | None = None,
    threads: int | None = None,
) -> OptimalPowerFlow:
    """Find the cheapest AC dispatch. Load is shed only with a `shed_price`, in $/MWh.

    switched_shunts: let each bus's shunt susceptance take any value from 0 to the case's.
    dispatch_dc_lines: let each DC line carry any power within its limits.
    no_bound: leave out the lower bound, which takes longer than the dispatch.

    It answers to outages and a risk as in `commit`, with margins by `method`.
    """
    options, native = dict(locals()), load_case(case)._native
    names = ("shed_price", "switched_shunts", "dispatch_dc_lines", "no_bound", "method", "seed")
    hazards = security(options, native)
    settings = {name: options[name] for name in names} | {"security": hazards}
    # One period on its own has no work for a second thread.
    return OptimalPowerFlow(native.opf(to_json(settings), threads if hazards else 1))
