"""The progress bar of a long call."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[float], object] | None

# A call that has ended by then shows no bar.
_DELAY_SECONDS = 0.5
_WIDTH = 40


class _Bar:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._shown = ""

    def __call__(self, share: float) -> None:
        seconds = time.monotonic() - self._start
        line = f"slotq [{'=' * int(share * _WIDTH):<{_WIDTH}}] {int(100 * share):3}%  {seconds:.0f}s"
        if seconds > _DELAY_SECONDS and line != self._shown:
            self._shown = line
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._shown:
            print(f"\r{' ' * len(self._shown)}\r", end="", file=sys.stderr, flush=True)


def _is_interactive() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", None)
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (is_terminal is not None and bool(is_terminal()))


@contextmanager
def reporter(progress: Progress) -> Iterator[Callable[[float], object] | None]:
    """The function that is told the share of the work that is done, if any."""
    if callable(progress):
        yield progress
    elif _is_interactive() if progress is None else progress:
        bar = _Bar()
        try:
            yield bar
        finally:
            bar.clear()
    else:
        yield None
