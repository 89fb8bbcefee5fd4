"""Fitting, checking and using models."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._case import Case, CaseLike, case_of_model, load_case
from ._losses import Loss, NativeLoss, native_loss
from ._report import Report
from ._sampling import (
    Balance,
    GeneratorBuses,
    Names,
    Ranges,
    Samples,
    SamplesLike,
    Vary,
    as_samples,
    error_region,
    native_points,
    sample_settings,
)
from ._support import (
    Floats,
    PathLike,
    column,
    count_workers,
    dataframe,
    given,
    in_order,
    names_its_options,
    to_json,
)
from ._tables import Table


@dataclass(frozen=True, eq=False)
class Constraints:
    """`A @ x <= b` and `lower <= x <= upper`, for net injections x in p.u. Unpacks as `A, b`.

    `features` names the entries of x, and `names` the rows. `guarantee` says what is promised of a
    point that meets them.
    """

    A: Floats = field(repr=False)
    b: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    features: list[str]
    names: list[str]
    guarantee: str = ""

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.A, self.b))

    def __repr__(self) -> str:
        return (
            f"<cbla.Constraints: A @ x <= b, {len(self.b)} rows in {len(self.features)} features>"
        )

    def to_dataframe(self) -> Any:
        """A, with b as its last column, as a pandas DataFrame."""
        return dataframe(np.c_[self.A, self.b], index=self.names, columns=[*self.features, "b"])


def _unpack(packed: tuple[str, bytearray]) -> Constraints:
    data = json.loads(packed[0])
    lower, upper, b = (np.array(data[key], float) for key in ("lower", "upper", "b"))
    lower[np.isnan(lower)], upper[np.isnan(upper)] = -np.inf, np.inf
    a = np.frombuffer(packed[1]).reshape(len(b), len(data["features"]))
    return Constraints(a, b, lower, upper, data["features"], data["names"], data["guarantee"])


Optimiser = Callable[[Constraints, np.random.Generator], ArrayLike | Mapping[str, float] | None]


def _native_optimiser(
    at_optima: bool | Optimiser,
) -> bool | Callable[[tuple[str, bytearray], list[int]], list[list[float]]]:
    if isinstance(at_optima, bool | np.bool_):
        return bool(at_optima)
    if not callable(at_optima):
        raise _native.InputError(
            f"at_optima is {at_optima!r}; give True, or a function of the constraints and a "
            "NumPy generator that returns an optimum"
        )

    def optima(packed: tuple[str, bytearray], seeds: list[int]) -> list[list[float]]:
        rows = _unpack(packed)
        points = (at_optima(rows, np.random.default_rng(seed)) for seed in seeds)
        return [_point(x, rows.features) for x in points if x is not None]

    return optima


def _point(x: Any, features: list[str]) -> list[float]:
    try:
        values = np.asarray(_by_name(x, features), float)
    except (TypeError, ValueError) as error:
        raise _native.InputError(f"the optimiser gave no point: {error}") from None
    if values.ndim != 1:
        raise _native.InputError(
            f"the optimiser gave the shape {values.shape}; give one value for each feature"
        )
    return list(values.tolist())


def _by_name(x: Any, features: list[str]) -> Any:
    labels = x.keys() if hasattr(x, "keys") else ()
    names = {*x.feature_names} if isinstance(x, Samples) else {*labels}
    if not any(isinstance(name, str) for name in names):
        return x
    if missing := [name for name in features if name not in names]:
        raise _native.InputError(f"x has no {missing[0]!r}; give every one of model.features")
    return np.stack(np.broadcast_arrays(*(x[name] for name in features)), -1)


class Model:
    """Linear approximations: `prediction = intercepts + coefficients @ x`, in p.u.

    `features` names the entries of x. `quantities`, `directions` and `pieces` have one entry per
    approximation. `intercepts` and `coefficients` have one per piece, an approximation's in a run:
    an overestimate is the largest of its pieces, and an underestimate the least. `info` holds the
    rest of the model file: case, region, loss, seed and risk.
    """

    def __init__(self, native: _native.Model) -> None:
        self._native = native
        self.info: dict[str, Any] = json.loads(native.outline())
        self._rows: list[dict[str, Any]] = self.info.pop("approximations")
        self.features: list[str] = self.info.pop("features")
        self.quantities: list[str] = [row["quantity"] for row in self._rows]
        self.directions: list[str] = [row["direction"] for row in self._rows]
        planes = [[row, *row.pop("further_pieces", [])] for row in self._rows]
        self.pieces: list[int] = [len(same) for same in planes]
        self.intercepts: Floats = column([plane for same in planes for plane in same], "intercept")

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        """Read a .json or .npz file."""
        return cls(_native.Model.load(path))

    def save(self, path: PathLike) -> None:
        """Write a .json or .npz file."""
        self._native.save(path)

    @cached_property
    def coefficients(self) -> Floats:
        """Pieces by features."""
        shape = len(self.intercepts), len(self.features)
        return np.frombuffer(self._native.coefficients()).reshape(shape)

    def predict(self, x: ArrayLike | Samples | Mapping[str, ArrayLike]) -> Floats:
        """Each approximation at one point, at each row of a matrix, or at each sample.

        Samples, a DataFrame, a Series and a dict are read by name, and an array in the order of
        `features`.
        """
        values = np.asarray(_by_name(x, self.features), float)
        if values.shape[-1:] != (len(self.features),):
            raise _native.InputError(
                f"x has the shape {values.shape}; give {len(self.features)} values for each point, "
                "in the order of model.features"
            )
        planes = np.asarray(values @ self.coefficients.T + self.intercepts)
        if len(self.intercepts) == len(self.pieces):
            return planes
        signs = np.where(np.array(self.directions) == "over", 1.0, -1.0)
        starts = np.cumsum(self.pieces) - self.pieces
        highest = np.maximum.reduceat(planes * np.repeat(signs, self.pieces), starts, axis=-1)
        return np.asarray(signs * highest)

    def constraints(self, case: CaseLike) -> Constraints:
        """The case's limits as linear constraints, a row for each piece. Warns if they clash."""
        return _unpack(self._native.constraints(case_of_model(case, self.info["case"])))

    def export(self, case: CaseLike, path: PathLike) -> None:
        """Write those constraints as a .lp, .mps, .csv or .mat file."""
        self._native.export(case_of_model(case, self.info["case"]), path)

    def report(self, source: CaseLike | Samples) -> Report:
        """Charts of the model on fresh samples of its case, or on given samples."""
        if isinstance(source, Samples):
            return Report(self._native.report_on(source._native))
        return Report(self._native.report(case_of_model(source, self.info["case"])))

    def to_dataframe(self) -> Any:
        """Each approximation's errors and violation rates as a pandas DataFrame."""
        table = dataframe(self._rows).drop(columns="coefficients", errors="ignore")
        return table.assign(pieces=self.pieces) if max(self.pieces, default=1) > 1 else table

    def __repr__(self) -> str:
        case, risk = self.info.get("case"), self.info.get("risk")
        source = f" of {case['name']}" if case else ""
        calibrated = "" if risk is None else f", at a risk of {risk:.2%}"
        calibrated += " at the optima" if "at_optima" in self.info else ""
        size = f"{len(self._rows)} approximations{source} in {len(self.features)} features"
        return f"<cbla.Model: {size}{calibrated}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model._from_bytes, (self._native.to_bytes(),)

    @classmethod
    def _from_bytes(cls, data: bytes) -> "Model":
        return cls(_native.Model.from_bytes(data))


class Check:
    """A model on fresh samples.

    `violation_rate` and `mean_abs_error` have one entry per approximation. `joint_violation_rate`
    is the share of the `samples` that violate any, and `mean_violation_rate` the mean rate.
    `is_fresh` is False if the samples are rows of errors that the model was fitted to.

    If the samples are optima, `at_optima` says how the case's limits fare under AC: `optima`,
    `broken`, `violation_rate`, `unsolved`, `worst_excess` and `limits`. Otherwise it is None.
    """

    at_optima: dict[str, Any] | None = None

    def __init__(self, text: str) -> None:
        data = json.loads(text)
        self.is_fresh: bool = data["is_fresh"]
        self.at_optima = data.get("at_optima")
        self._rows: list[dict[str, Any]] = data["approximations"]
        self.samples: int = data["converged"]
        self.mean_violation_rate: float = data["mean_violation_rate"]
        self.joint_violation_rate: float = data["joint_violation_rate"]
        self.violation_rate: Floats = column(self._rows, "violation_rate")
        self.mean_abs_error: Floats = column(self._rows, "mean_abs_error")

    def to_dataframe(self) -> Any:
        """Each approximation beside the Taylor and DC models, as a pandas DataFrame."""
        return dataframe(self._rows)

    def __repr__(self) -> str:
        if found := self.at_optima:
            return f"<cbla.Check: {found['broken']} of {found['optima']} optima break a limit>"
        return f"<cbla.Check: {self.mean_violation_rate:.2%} violated on {self.samples} samples>"


@dataclass(frozen=True)
class _Recipe:
    """A fit's settings, in a form that pickles."""

    settings: str
    points: Samples | None
    alpha: float
    loss: NativeLoss
    by_quantity: list[tuple[str, NativeLoss]]

    def native(self) -> _native.Fit:
        return _native.Fit(
            self.settings, native_points(self.points), self.alpha, self.loss, self.by_quantity
        )


@names_its_options
def fit(
    source: CaseLike | Samples,
    samples: int = 1000,
    *,
    loss: Loss = "quadratic",
    alpha: float = 100.0,
    loss_for: Mapping[str, Loss] | None = None,
    direction: Literal["auto", "over", "under", "both"] = "auto",
    risk: float | None = None,
    confidence: float | None = None,
    joint: bool = False,
    pieces: int = 1,
    at_optima: bool | Optimiser = False,
    screen: bool = False,
    slope: Literal["auto", "full", "taylor"] = "auto",
    held_out: int | None = None,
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
) -> Model:
    """Fit linear approximations that err on the safe side, to a case or to `Samples`.

    loss: "quadratic", "linear", "hard", "hard-squared" or "exponential"; a pair (safe, violating)
        of expressions in e or of functions of the error's size; or one function of the signed
        error, which is positive on the violating side. It must be convex and zero at zero.
    loss_for: other losses by name or glob, such as {"vm_*": "hard", "i_*": "linear:10"}.
    risk: the violation rate to calibrate to, with `confidence`; `joint` counts any violation.
    pieces: the most planes for each approximation.
    at_optima: make `risk` that of any limit breaking under AC, at an optimum over the model's
        constraints. True takes random linear objectives. A function takes the `Constraints` and a
        NumPy generator, draws one problem of yours, and returns its optimum (an array, or a mapping
        by feature), or None if it has none. It gets the same `Constraints` object many times over.
    executor: a Dask client or a `concurrent.futures` executor, to spread a case's quantities over.

    The sampling arguments and the region are those of `sample`.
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
    if errors is not None:
        if isinstance(source, Samples) or hasattr(source, "columns"):
            raise _native.InputError("errors need a case, not samples")
        source = load_case(source)
        region = error_region(errors, source) | region
    if risk is None and (joint or confidence is not None):
        raise _native.InputError("joint and confidence need a risk, such as risk=0.01")
    optimiser = _native_optimiser(at_optima)
    if optimiser and risk is None:
        raise _native.InputError("at_optima needs a risk, such as risk=0.01")
    settings = {
        "sampling": sample_settings(samples, seed, quantities, region),
        "directions": direction,
        "risk": None if risk is None else {"rate": risk, "confidence": confidence, "joint": joint},
        "screen": screen,
        "slope": slope,
        "pieces": pieces,
        "held_out_samples": held_out,
    }
    by_quantity = [(glob, native_loss(own)) for glob, own in (loss_for or {}).items()]
    points = None if points is None else as_samples(points)
    recipe = _Recipe(to_json(settings), points, alpha, native_loss(loss), by_quantity)
    if hasattr(source, "columns"):
        source = Samples(cast(Mapping[str, ArrayLike], source))
    if isinstance(source, Samples):
        if region or points is not None or executor is not None:
            raise _native.InputError("a region, points and an executor need a case, not samples")
        if optimiser:
            raise _native.InputError("at_optima needs a case's limits, and samples have none")
        return Model(recipe.native().of_samples(source._native, threads))
    case, native = load_case(source), recipe.native()
    if executor is None:
        return Model(native.of_case(case._native, optimiser, threads))
    count = 2 * count_workers(executor)
    parts = in_order(
        executor, _fit_part, [(case, recipe, part, count, threads or 1) for part in range(count)]
    )
    return Model(native.join(case._native, [part._native for part in parts], optimiser, threads))


def _fit_part(case: Case, recipe: _Recipe, part: int, parts: int, threads: int) -> Model:
    return Model(recipe.native().part(case._native, part, parts, threads))


@names_its_options
def check(
    model: Model | PathLike,
    case: CaseLike,
    samples: int | None = None,
    *,
    at_optima: bool | Optimiser = False,
    seed: int = 0,
    points: SamplesLike | None = None,
    threads: int | None = None,
    spread: float | None = None,
    vary: Vary | None = None,
    balance: Balance | None = None,
    tie_pq: bool | None = None,
    generator_buses: GeneratorBuses | None = None,
    q_limits: bool | None = None,
    ranges: Ranges | None = None,
    errors: Table | None = None,
) -> Check:
    """Measure a model on fresh samples of its region, which may be changed as in `sample`.

    at_optima: measure it at optima over its constraints instead, which are found as in `fit`.
    samples: by default 10,000, or 1,000 optima.
    """
    optimiser = _native_optimiser(at_optima)
    if samples is None:
        samples = 1000 if optimiser else 10_000
    if isinstance(case, Samples):
        raise _native.InputError("check needs the case; give the samples as points=")
    model = model if isinstance(model, Model) else Model.load(model)
    region = given(
        spread=spread,
        vary=vary,
        balance=balance,
        tie_pq=tie_pq,
        generator_buses=generator_buses,
        q_limits=q_limits,
        ranges=ranges,
    )
    if optimiser and (errors is not None or region.keys() - {"generator_buses", "q_limits"}):
        raise _native.InputError("optima lie in the model's own region; leave that as it is")
    stored = model.info["region"] or {}
    if errors is not None:
        kept = {"spread": stored["spread"]} if "errors" in stored else {}
        region = error_region(errors, load_case(case)) | kept | region
    settings = sample_settings(samples, seed, None, stored | region)
    native = case_of_model(case, model.info["case"])
    text = model._native.check(native, to_json(settings), native_points(points), optimiser, threads)
    return Check(text)
