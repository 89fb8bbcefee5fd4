"""One line that says how a long call is getting on, in a terminal or a notebook."""

import json
import multiprocessing
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# A call that ends sooner shows nothing.
DELAY_S = 1.0
INTERVAL_S = 0.2

_is_wanted: bool | None = None
_local = threading.local()


def show_progress(shown: bool | None = True) -> None:
    """Show the progress of long calls always (True), never (False), or as at first (None): in a
    notebook, and where standard error is a terminal."""
    global _is_wanted
    _is_wanted = shown


def _is_in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def _is_shown() -> bool:
    # Workers share their parent's terminal, and would write over each other.
    is_worker = multiprocessing.parent_process() is not None
    if is_worker or threading.current_thread() is not threading.main_thread():
        return False
    if _is_wanted is not None:
        return _is_wanted
    with suppress(AttributeError, OSError, ValueError):
        return _is_in_notebook() or sys.stderr.isatty()
    return False


class Line:
    """The line of the outermost call. A call within it adds its own words."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self._is_shown, self._started = _is_shown(), time.monotonic()
        self._next = self._started + DELAY_S
        self._width = 0
        self._display: Any = None
        self.steps: list[dict[str, Any]] | None = None
        self.is_verbose = False

    def say(self, words: str) -> None:
        self.parts[-1], now = words, time.monotonic()
        if self._is_shown and not self.is_verbose and now >= self._next:
            self._next = now + INTERVAL_S
            words = ": ".join(filter(None, self.parts)) or "working"
            self._draw(f"cbla, {now - self._started:.0f} s: {words}")

    def tell(
        self, stage: str, done: int, total: int, cost: float | None, bound: float | None
    ) -> None:
        """The library calls this while it works."""
        words = f"{stage} {done:,}/{total:,}" if total else stage
        if cost is not None:
            gap = "" if bound is None else f", gap {(cost - bound) / max(abs(cost), 1e-9):.2%}"
            words += f" (best so far ${cost:,.2f}{gap})"
        self.say(words)

    def step(self, row: str, text: str) -> None:
        """The library calls this with each row of a search's trace."""
        if self.steps is not None:
            self.steps.append(json.loads(row))
        if self.is_verbose:
            with suppress(AttributeError, OSError, ValueError):
                print(text, file=sys.stderr, flush=True)

    def end(self) -> None:
        self.parts.pop()
        if not self.parts:
            _local.line = None
            if self._width:
                self._draw("")

    def _draw(self, text: str) -> None:
        if _is_in_notebook():
            shown = {"text/plain": text} if text else {"text/plain": "", "text/html": ""}
            if self._display is None:
                display = sys.modules["IPython.display"].display
                self._display = display(shown, raw=True, display_id=True)
            else:
                self._display.update(shown, raw=True)
        else:
            text = text[: shutil.get_terminal_size().columns - 1]
            # A closed standard error must not stop the work.
            with suppress(AttributeError, OSError, ValueError):
                sys.stderr.write("\r" + text.ljust(self._width) + ("" if text else "\r"))
                sys.stderr.flush()
        self._width = len(text)


def begin() -> Line:
    line: Line = getattr(_local, "line", None) or Line()
    _local.line = line
    line.parts.append("")
    return line


@contextmanager
def progress() -> Iterator[Line]:
    line = begin()
    try:
        yield line
    finally:
        line.end()


@contextmanager
def tracing(verbose: bool) -> Iterator[list[dict[str, Any]]]:
    """Gathers the steps of the searches within it, and prints them if `verbose`."""
    with progress() as line:
        outer, steps = (line.steps, line.is_verbose), list[dict[str, Any]]()
        line.steps, line.is_verbose = steps, verbose
        try:
            yield steps
        finally:
            line.steps, line.is_verbose = outer
