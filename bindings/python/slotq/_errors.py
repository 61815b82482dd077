"""Exceptions and warnings."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class Error(ValueError):
    """Bad input, or a request that cannot be met. The message is that of the ``slotq`` command.

    Attributes:
        key: The place of the fault in a scenario that is a dict, such as ``source[0].matrices[1]``.
    """

    key: str | None = None


class FileError(Error, OSError):
    """A file or folder could not be read or written."""


class MissingValueError(Error, LookupError):
    """A result does not hold the value that was asked for, or holds several."""


class SlotqWarning(UserWarning):
    """Something to know before trusting a result."""


def warn(message: str) -> None:
    """Gives a warning, at the line that called this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SlotqWarning, stacklevel=level)
