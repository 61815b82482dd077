"""Simulates discrete-time multiserver buffers, solves them exactly, and shows where the two agree.

>>> import slotq
>>> results = slotq.solve({"source": [{"type": "iid", "batch": {"dist": "poisson", "mean": 0.5}}]})
>>> round(results.mean("delay"), 9)
1.5

A scenario is a path, or a dict with the keys of the TOML file. Keyword arguments are the flags of the
``slotq`` command, and give the same rows.
"""

from slotq._answers import Description, Diff, Dimensioning, Fit, Status
from slotq._commands import (
    compare,
    describe,
    diff,
    dimension,
    fit,
    load,
    merge,
    resume,
    simulate,
    solve,
    status,
)
from slotq._errors import Error, FileError, MissingValueError, SlotqWarning
from slotq._native import __version__
from slotq._results import Curve, Interval, Results

__all__ = [
    "Curve",
    "Description",
    "Diff",
    "Dimensioning",
    "Error",
    "FileError",
    "Fit",
    "Interval",
    "MissingValueError",
    "Results",
    "SlotqWarning",
    "Status",
    "__version__",
    "compare",
    "describe",
    "diff",
    "dimension",
    "fit",
    "load",
    "merge",
    "resume",
    "simulate",
    "solve",
    "status",
]
