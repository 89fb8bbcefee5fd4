"""A PyPSA network on its way to the library's converter. PyPSA itself is never imported."""

import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from ._native import InputError


class Network(Protocol):
    """A `pypsa.Network`."""

    def export_to_csv_folder(self, path: Any) -> Any: ...


def is_pypsa(source: object) -> bool:
    """Whether it is a `Network`, its folder or a .nc file."""
    if isinstance(source, str | os.PathLike):
        return Path(source, "buses.csv").is_file() or Path(source).suffix.lower() == ".nc"
    return hasattr(type(source), "export_to_csv_folder")


@contextmanager
def as_path(source: Any) -> Iterator[Path]:
    """A path as it is, or a `Network` as the folder that PyPSA writes, which keeps every digit."""
    if isinstance(source, str | os.PathLike):
        yield Path(source)
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "network")
        with quiet():
            source.export_to_csv_folder(folder)
        try:
            yield folder
        except InputError as error:
            # The user has no such files.
            place = re.escape(str(folder)) + r"([/\\][\w-]+\.csv(, line \d+)?)?"
            raise InputError(re.sub(place, "the network", str(error))) from None


@contextmanager
def quiet() -> Iterator[None]:
    """Keeps PyPSA from logging steps that the user did not ask for."""
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
