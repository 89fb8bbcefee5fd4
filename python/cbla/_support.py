"""What the other modules share: JSON, arrays, tables, files and executors."""

import functools
import inspect
import json
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._native import InputError
from ._progress import INTERVAL_S, progress

P = ParamSpec("P")
T = TypeVar("T")
Floats = NDArray[np.float64]
PathLike = str | os.PathLike[str]


class UnknownOptionError(InputError, TypeError):
    """A keyword that the function does not take."""


def names_its_options(function: Callable[P, T]) -> Callable[P, T]:
    """Refuses an unknown keyword as an `InputError` that lists the known ones."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        for name in options:
            if name not in known:
                choices = ", ".join(f"`{own}`" for own in known)
                raise UnknownOptionError(f"unknown option `{name}`, expected one of {choices}")
        return function(*arguments, **options)

    return checked


def given(**options: Any) -> dict[str, Any]:
    """The options that are not None, so that the library's defaults hold for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def to_json(value: Any) -> str:
    def plain(value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value.tolist()

    try:
        return json.dumps(value, default=plain, allow_nan=False)
    except (AttributeError, ValueError) as error:
        raise InputError(f"a setting is not a finite number, a text or a list: {error}") from None


def column(rows: Sequence[Mapping[str, Any]], key: str) -> Floats:
    """One key of each row, with NaN where it is None."""
    return np.array([row[key] for row in rows], dtype=float)


def dataframe(*arguments: Any, **options: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe() needs pandas: pip install 'cbla[pandas]'") from None
    return pandas.DataFrame(*arguments, **options)


def choose(tables: Mapping[str, T], name: str) -> T:
    if name not in tables:
        raise InputError(f"no table is called {name!r}; choose {' or '.join(tables)}")
    return tables[name]


def load_bytes(load: Any, data: bytes) -> Any:
    """Pickles of version 0.1.0 call this by name, with `Samples.load` or `Model.load`."""
    return load.__self__._from_bytes(data)


def write_atomically(path: Path, text: str) -> None:
    temporary = path.with_name(f".cbla-{uuid.uuid4().hex}")
    try:
        temporary.write_text(text, encoding="utf-8")
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def as_executor(executor: Any) -> Executor:
    """A Dask client through its own `concurrent.futures` face, or any other executor as it is."""
    own: Executor = (
        executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    )
    return own


def count_workers(executor: Any) -> int:
    """How many tasks can run at once, as far as that can be known."""
    if hasattr(executor, "nthreads"):
        return max(2, int(sum(executor.nthreads().values())))
    return os.cpu_count() or 2


@contextmanager
def submitted(
    executor: Any, job: Callable[..., T], calls: Sequence[tuple[Any, ...]]
) -> Iterator[list[Future[T]]]:
    """A future for each call. What has not started when the block is left is cancelled."""
    pool = as_executor(executor)
    futures = [pool.submit(job, *arguments) for arguments in calls]
    try:
        yield futures
    finally:
        for future in futures:
            future.cancel()


def as_finished(futures: Sequence[Future[T]], noun: str) -> Iterator[Future[T]]:
    """Each future when it is done, with their count as the progress."""
    pending = set(futures)
    with progress() as line:
        while pending:
            line.say(f"{len(futures) - len(pending)}/{len(futures)} {noun} done")
            done, pending = wait(pending, INTERVAL_S, FIRST_COMPLETED)
            yield from done


def in_order(executor: Any, job: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    with submitted(executor, job, calls) as futures:
        for future in as_finished(futures, "tasks"):
            if future.exception() is not None:
                break
        return [future.result() for future in futures]
