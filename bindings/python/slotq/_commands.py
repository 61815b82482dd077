"""The functions of the package: one for each command."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

from slotq import _claims, _flags, _native
from slotq._answers import Answer, Description, Diff, Dimensioning, Fit, Status, StrPath
from slotq._errors import Error, FileError, warn
from slotq._flags import Number, Shard, as_text
from slotq._progress import reporter
from slotq._results import Results

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

Scenario = StrPath | Mapping[str, Any]
Values = Mapping[str, Number] | None
Claims = Sequence[Mapping[str, Any]] | Mapping[str, Any] | None
AnswerType = TypeVar("AnswerType", bound=Answer)


@overload
def simulate(
    scenario: Scenario,
    *,
    set: Values = None,
    claims: Claims = None,
    out: StrPath | None = None,
    shard: None = None,
    **flags: Unpack[_flags.Run],
) -> Results: ...
@overload
def simulate(
    scenario: Scenario, *, set: Values = None, out: StrPath, shard: Shard, **flags: Unpack[_flags.Run]
) -> None: ...
def simulate(
    scenario: Scenario,
    *,
    set: Values = None,
    claims: Claims = None,
    out: StrPath | None = None,
    shard: Shard | None = None,
    **flags: Unpack[_flags.Run],
) -> Results | None:
    """Estimates by simulation. Without ``slots``, ``precision`` or ``time`` it takes a few seconds at most.

    Args:
        scenario: A path; a dict with the keys of the file, in which arrays may stand for lists; the text
            of a file, if it has several lines; or a :class:`Fit`.
        set: Other numbers or expressions for parameters, such as ``{"rho": 0.9}``.
        claims: Further claims, each a dict with the keys of ``[[claim]]``. A ``formula`` may be a function
            ``f(x, ...)``, or ``f(...)`` for a mean or a variance. Its other arguments name parameters or
            figures of the model, such as ``load``.
        out: A folder for the checkpoints, the result and the report. The same call continues the run.
        shard: ``(I, N)``: do only this share of the work, and return None. :func:`merge` gives the result.
        restart: Discard the run that ``out`` holds.
        checkpoint_every: The time between checkpoints; 30 s by default.
        slots: Stop after so many measured slots, over all replications.
        precision: Stop when the means and the requested tails are within this share, such as 0.01.
        time: Stop after about this long: seconds, a ``timedelta``, or text such as ``"2h"``.
        rare: Also estimate rare tails and loss ratios, by importance sampling or splitting.
        seed: The seed of all random streams; 1 by default.
        replications: The number of independent replications.
        warmup: The slots that each replication runs before it measures.
        plain_engine: Use the slow engine against which the others are tested.
        threads: By default one for each core.
        simd: The instruction set of the kernels.
        progress: Whether to show a bar, or a function that is told the share that is done. By default a bar
            shows in a terminal and in a notebook.

    Raises:
        Error: The scenario or a setting is not valid.
    """
    return _simulate("simulate", _scenario(scenario, set, claims), out, shard, flags)


@overload
def compare(
    scenario: Scenario,
    *,
    set: Values = None,
    claims: Claims = None,
    out: StrPath | None = None,
    shard: None = None,
    **flags: Unpack[_flags.Run],
) -> Results: ...
@overload
def compare(
    scenario: Scenario, *, set: Values = None, out: StrPath, shard: Shard, **flags: Unpack[_flags.Run]
) -> None: ...
def compare(
    scenario: Scenario,
    *,
    set: Values = None,
    claims: Claims = None,
    out: StrPath | None = None,
    shard: Shard | None = None,
    **flags: Unpack[_flags.Run],
) -> Results | None:
    """Simulates, solves, and judges one against the other; see :attr:`Results.failed`.

    The arguments are those of :func:`simulate`.
    """
    return _simulate("compare", _scenario(scenario, set, claims), out, shard, flags)


def solve(
    scenario: Scenario,
    *,
    set: Values = None,
    claims: Claims = None,
    out: StrPath | None = None,
    restart: bool = False,
    **flags: Unpack[_flags.Machine],
) -> Results:
    """Gives the exact results and the approximations that apply.

    The arguments are as for :func:`simulate`. Where no exact method applies, asking the result for the value
    raises :class:`MissingValueError` with the reason.
    """
    text = as_text("solve", flags, _flags.Machine, restart=restart)
    return _warned(Results(_run("solve", _scenario(scenario, set, claims), text, out, flags)))


def describe(scenario: Scenario, *, set: Values = None) -> Description:
    """Checks a scenario, and gives its load, its time scale and the methods that apply."""
    return _warned(Description(_native.describe(_scenario(scenario, set, None))))


def dimension(
    scenario: Scenario,
    vary: str | tuple[str, Number, Number],
    require: str | Sequence[str],
    *,
    set: Values = None,
    simulate: bool = False,
    out: StrPath | None = None,
    **flags: Unpack[_flags.Simulation],
) -> Dimensioning:
    """Finds the last value of a parameter that meets a requirement, by each method.

    Args:
        scenario: As for :func:`simulate`, as are ``set`` and the other keywords.
        vary: The parameter and its range: ``"capacity=1..500"`` or ``("capacity", 1, 500)``.
        require: One condition or several, such as ``"P(delay > 40) < 1e-4"`` or ``"loss_ratio < 1e-9"``.
        simulate: Simulate even where a formula answers. Any setting of the simulation implies it.
        out: A folder for the answers.
    """
    text = as_text("dimension", flags, _flags.Simulation, simulate=simulate)
    if text.keys() - _flags.Machine.__annotations__.keys():
        text["simulate"] = ""
    if not isinstance(vary, str):
        if len(vary) != 3:
            raise Error("`vary` is a name, a least and a largest value, such as ('capacity', 1, 500)")
        vary = f"{vary[0]}={vary[1]}..{vary[2]}"
    conditions = [require] if isinstance(require, str) else list(require)
    source = _scenario(scenario, set, None)
    _create(out)
    with reporter(flags.get("progress")) as progress:
        found = Dimensioning(_native.dimension(source, vary, conditions, text, progress))
    if out is not None:
        found.save(out)
    return _warned(found)


def fit(trace: StrPath | ArrayLike, *, out: StrPath | None = None, **flags: Unpack[_flags.Fitting]) -> Fit:
    """Fits a source to measured traffic. The result can be given to the other calls as a scenario.

    Args:
        trace: A file, or an array with a row for each slot, or with ``slot`` for each packet.
        out: A folder for the fitted scenario and the report.
        states: The states of the source.
        servers: The servers of the buffer; by default the fewest that keep the load below 0.95.
        method: As ``--method`` of ``slotq fit``.
        flags: The others are the keys of a ``trace`` source, such as ``column``, ``slot`` and ``unit``.
    """
    text = as_text("fit", flags, _flags.Fitting)
    _create(out)
    with reporter(flags.get("progress")) as progress:
        fitted = Fit(_native.fit(trace, text, progress))
    if out is not None:
        fitted.save(out)
    return _warned(fitted)


def diff(old: Results | StrPath, new: Results | StrPath, *, tolerance: Number = 1e-6) -> Diff:
    """Tells whether two results, or two saved ones, differ.

    Estimates may differ by chance, and all other rows by ``tolerance``, relatively.
    """
    before, after = (each._output if isinstance(each, Results) else _native.load(each) for each in (old, new))
    return Diff(_native.diff(before, after, str(tolerance)))


def load(path: StrPath) -> Results:
    """Reads a saved result from its JSON file, or from the folder that holds it."""
    return _warned(Results(_native.load(path)))


@overload
def resume(folder: StrPath, *, shard: None = None, **flags: Unpack[_flags.Resume]) -> Results: ...
@overload
def resume(folder: StrPath, *, shard: Shard, **flags: Unpack[_flags.Resume]) -> None: ...
def resume(folder: StrPath, *, shard: Shard | None = None, **flags: Unpack[_flags.Resume]) -> Results | None:
    """Continues a run from its folder alone; or one of its shards, and then returns None."""
    text = as_text("resume", flags, _flags.Resume, shard=shard)
    with reporter(flags.get("progress")) as progress:
        output = _native.resume(folder, text, progress)
    return _warned(Results(output)) if shard is None else None


def merge(folder: StrPath, *, partial: bool = False, **flags: Unpack[_flags.Machine]) -> Results:
    """Puts the shards of a run together, and writes the result into its folder.

    With ``partial`` it merges an incomplete set too, and marks the result.
    """
    text = as_text("merge", flags, _flags.Machine, partial=partial)
    with reporter(flags.get("progress")) as progress:
        return _warned(Results(_native.merge(folder, text, progress)))


def status(folder: StrPath) -> Status:
    """Gives the progress and the precision of the run in a folder, also while it is running."""
    return Status(_native.status(folder))


def _simulate(
    job: Literal["simulate", "compare"],
    scenario: _native._Scenario,
    out: StrPath | None,
    shard: Shard | None,
    flags: _flags.Run,
) -> Results | None:
    text = as_text(job, flags, _flags.Run, shard=shard)
    if {"shard", "restart"} <= text.keys():
        raise Error("`shard` cannot be used with `restart`, which would discard the other shards")
    output = _run(job, scenario, text, out, flags)
    return _warned(Results(output)) if shard is None else None


def _run(
    job: str, scenario: _native._Scenario, text: dict[str, str], out: StrPath | None, flags: _flags.Machine
) -> _native.Output:
    for name in ("shard", "restart", "checkpoint_every"):
        if name in text and out is None:
            raise Error(f"`{name}` needs `out`")
    with reporter(flags.get("progress")) as progress:
        return _native.run(job, scenario, text, out, progress)


def _scenario(scenario: Scenario, values: Values, claims: Claims) -> _native._Scenario:
    if values is not None and not hasattr(values, "items"):
        raise Error("`set` is a dict, such as {'rho': 0.9}")
    added = _claims.prepared([] if claims is None else claims)
    source: _native._Scenario = {
        "path": None,
        "text": None,
        "keys": None,
        "set": [(name, str(value)) for name, value in dict(values or {}).items()],
        "claims": added if isinstance(added, list) else [added],
    }
    if isinstance(scenario, Fit):
        source["text"] = scenario.scenario
    elif isinstance(scenario, Mapping):
        source["keys"] = {
            key: _claims.prepared(value) if str(key).lower() == "claim" else value for key, value in scenario.items()
        }
    elif isinstance(scenario, str) and "\n" in scenario:
        source["text"] = scenario
    elif isinstance(scenario, str | os.PathLike):
        source["path"] = scenario
    else:
        raise Error(f"a scenario is a path or a dict, not {type(scenario).__name__}")
    return source


def _create(folder: StrPath | None) -> None:
    """A folder that cannot be made should not cost the work."""
    if folder is not None:
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise FileError(f"cannot create {os.fspath(folder)}: {error.strerror}") from None


def _warned(answer: AnswerType) -> AnswerType:
    if isinstance(answer, Results) and answer._output.incomplete():
        warn(f"the result is incomplete: {answer.incomplete}")
    for message in answer.warnings:
        warn(message)
    return answer
