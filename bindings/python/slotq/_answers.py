"""What the calls return, apart from the rows of a result."""

from __future__ import annotations

import html
import json
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from slotq import _native
from slotq._errors import MissingValueError

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]


class Answer:
    """The output of a command. It prints as the command's text."""

    def __init__(self, output: _native.Output) -> None:
        self._output = output

    @cached_property
    def _data(self) -> dict[str, Any]:
        return self.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with ``--json``, as a new dict."""
        data: dict[str, Any] = json.loads(self._output.json())
        return data

    @property
    def warnings(self) -> list[str]:
        """The warnings that the call gave."""
        return self._output.warnings()

    def __repr__(self) -> str:
        return self._output.text().rstrip()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>{self._output.html()}"


class Record(Answer, Mapping[str, Any]):
    """An answer that is also a read-only mapping, with the fields of the command's JSON."""

    def __getitem__(self, key: str) -> Any:
        return self._data[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)


class Description(Record):
    """A scenario's load and time scale, and the methods that apply. ``["points"]`` has each point."""


class Status(Record):
    """How far a run has come: ``["shards"]``, ``["done"]``, and the ``["estimates"]`` so far."""


class Diff(Record):
    """How a new result departs from an old one. ``["differences"]`` lists the rows."""

    @property
    def differs(self) -> bool:
        """Whether anything differs by more than chance or the tolerance."""
        return bool(self["differences"] or self["missing_points"])


class Fit(Record):
    """A trace beside the source that was fitted to it. It can be given as a scenario."""

    @property
    def scenario(self) -> str:
        """The TOML text of a scenario with the fitted source."""
        return str(self["scenario"])

    def save(self, folder: StrPath) -> None:
        """Writes what ``slotq fit --out`` does, with the scenario as ``fitted.toml``."""
        self._output.save(folder)


class Dimensioning(Record):
    """The last value of a parameter that meets a requirement. ``["answers"]`` has each method's."""

    def value(self, method: str | None = None, *, point: Mapping[str, float] | None = None) -> float:
        """The answer of one method: by default the exact one, or else that of the simulation.

        An approximation is given only by name. ``point`` has the values of the swept parameters.

        Raises:
            MissingValueError: No value meets the requirement, or the method could not decide.
        """
        answers = [each for each in self["answers"] if has_values(each["params"], point or {})]
        if len({tuple(each["params"].values()) for each in answers}) != 1:
            raise MissingValueError(f"give `point`, with one value for each of {self['swept']}")
        if method is None:
            chosen = [each for kind in ("exact", "estimate") for each in answers if each["kind"] == kind]
        else:
            chosen = [each for each in answers if each["method"] == method]
        decided = next((each for each in chosen if each["status"] != "undecided"), None)
        if decided is None:
            reasons = [f"{each['method']}: {each['reason']}" for each in chosen]
            methods = f"the methods are {', '.join(each['method'] for each in answers)}"
            raise MissingValueError(f"there is no answer; {'; '.join(reasons) or methods}")
        if decided["value"] is None:
            raise MissingValueError(f"no value of {self['vary']} in the range meets the requirement")
        value: float = decided["value"]
        return value

    def to_pandas(self) -> pd.DataFrame:
        """One row for each point and method. It needs pandas."""
        import pandas as pd

        columns = ["method", "kind", "value", "low", "high", "status", "goal", "reason"]
        return pd.DataFrame(
            param_columns(each["params"], self["swept"], columns) | {name: each[name] for name in columns}
            for each in self["answers"]
        )

    def save(self, folder: StrPath) -> None:
        """Writes what ``slotq dimension --out`` does."""
        self._output.save(folder)


def has_values(params: Mapping[str, float], wanted: Mapping[str, float]) -> bool:
    """Whether ``params`` has the ``wanted`` values, but for the rounding in a sweep's steps."""
    return all(name in params and abs(params[name] - value) <= 1e-12 * abs(value) for name, value in wanted.items())


def param_columns(params: Mapping[str, float], swept: list[str], taken: list[str]) -> dict[str, Any]:
    """The swept parameters as columns. One that is named like a fixed column gets the prefix ``param_``."""
    return {f"param_{name}" if name in taken else name: params.get(name) for name in swept}
