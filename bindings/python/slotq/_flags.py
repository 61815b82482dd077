"""The keyword arguments of the calls, which are the flags of the command."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal, SupportsFloat, TypedDict

from slotq._errors import Error
from slotq._progress import Progress

# Text is read as on the command line: "1e9", "2^20", "1%".
Number = SupportsFloat | str
Duration = SupportsFloat | str | timedelta
Shard = tuple[int, int] | str

_SWITCHES = {"rare", "plain_engine", "restart", "partial", "simulate"}


class Machine(TypedDict, total=False):
    """What changes the speed and the display, never the rows."""

    threads: int | None
    simd: Literal["auto", "avx512", "avx2", "scalar"] | None
    progress: Progress


class Simulation(Machine, total=False):
    """What decides the rows of a simulation. See :func:`slotq.simulate`."""

    slots: Number | None
    precision: Number | None
    time: Duration | None
    rare: bool
    seed: Number | None
    replications: Number | None
    warmup: Number | None
    plain_engine: bool


class Run(Simulation, total=False):
    """With those of a run folder."""

    restart: bool
    checkpoint_every: Duration | None


class Resume(Machine, total=False):
    """See :func:`slotq.resume`."""

    checkpoint_every: Duration | None


class Fitting(TypedDict, total=False):
    """See :func:`slotq.fit`."""

    states: int | None
    servers: int | None
    method: str | None
    column: int | str | None
    slot: Duration | None
    times: Literal["timestamps", "gaps"] | None
    unit: Literal["s", "ms", "us", "ns"] | None
    size: int | str | None
    link_rate: Number | None
    service_column: int | str | None
    service_unit: str | None
    link: str | None
    decimal: Literal[".", ","] | None
    progress: Progress


def as_text(command: str, given: Mapping[str, Any], known: type, **others: Any) -> dict[str, str]:
    """The flags as the command line would have them. ``known`` is the TypedDict that lists ``given``."""
    for name in given:
        if name not in known.__annotations__:
            raise TypeError(f"{command}() got an unexpected keyword argument {name!r}")
    flags = {}
    for name, value in {**given, **others}.items():
        if value is None or name == "progress":
            continue
        if name in _SWITCHES:
            # `restart="no"` must not discard a run.
            if value not in (True, False):
                raise Error(f"invalid value for `{name}`: give True or False")
            if value:
                flags[name] = ""
        elif isinstance(value, timedelta):
            flags[name] = f"{value.total_seconds():.6f}s"
        elif name == "shard" and isinstance(value, tuple | list):
            flags[name] = "/".join(map(str, value))
        else:
            flags[name] = str(value)
    return flags
