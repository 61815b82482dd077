"""The rows of a result, as floats, arrays and tables.

NumPy is imported where it is used, so that the ``slotq`` command starts without it.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

from slotq import _native
from slotq._answers import Answer, StrPath, has_values, param_columns
from slotq._errors import MissingValueError, warn

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import NDArray
    from typing_extensions import Unpack

Kind = Literal["exact", "estimate", "approximation", "bound", "claim"]
Statistic = Literal["mean", "variance", "ccdf", "quantile"]
PointKey = int | Mapping[str, float] | None
Row = dict[str, Any]

_COLUMNS = ["metric", "class", "statistic", "at", "kind", "method", "value", "low", "high"]
_COLUMNS += ["standard_error", "status"]


class Interval(NamedTuple):
    """A value, and the ends of its 95% interval, which are NaN where it has none."""

    value: float
    low: float
    high: float


class Curve(NamedTuple):
    """Values over ``x``, and the ends of their 95% intervals, which are NaN where there is none."""

    x: NDArray[Any]
    value: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


class Choice(TypedDict, total=False):
    """The keywords that choose among the rows of one point. See :class:`Results`."""

    kind: Kind | None
    method: str | None
    class_: str | None


class Results(Answer):
    """The rows that :func:`simulate`, :func:`solve` or :func:`compare` gave, and the verdict on them.

    The methods that read values share these keywords:

    kind
        ``"exact"``, ``"estimate"``, ``"approximation"``, ``"bound"`` or ``"claim"``. By default the exact
        value, or the estimate where there is none.
    method
        The method, or the name of a claim. It is needed where several formulas give the value.
    class_
        The name of a class. By default all packets.
    point
        In a sweep, the index of a point, or values that identify it, such as ``{"rho": 0.9}``.

    They raise :class:`MissingValueError`, with the reason, for a value that the result does not hold.
    """

    @property
    def failed(self) -> bool:
        """Whether a disagreement, a broken bound or a false claim was found."""
        return self.verdict is not None and not self.verdict["passed"]

    @property
    def verdict(self) -> dict[str, Any] | None:
        """``passed``, ``outcome``, ``summary`` and ``details``; None when there was nothing to judge."""
        verdict: dict[str, Any] | None = self._data["verdict"]
        return verdict

    @property
    def incomplete(self) -> str | None:
        """What is lacking, if the run was stopped early or shards were missing."""
        incomplete: str | None = self._data["incomplete"]
        return incomplete

    @property
    def points(self) -> list[dict[str, Any]]:
        """Each point as in ``result.json``: its ``params``, ``model``, ``rows``, ``scores`` and so on."""
        return list(self._data["points"])

    def mean(self, metric: str, *, point: PointKey = None, **choice: Unpack[Choice]) -> float:
        """E[X] of a metric such as ``"delay"`` or ``"loss_ratio"``."""
        return self._single(metric, "mean", None, point, choice).value

    def variance(self, metric: str, *, point: PointKey = None, **choice: Unpack[Choice]) -> float:
        """Var[X]."""
        return self._single(metric, "variance", None, point, choice).value

    def quantile(self, metric: str, tail: float, *, point: PointKey = None, **choice: Unpack[Choice]) -> float:
        """The least x with P(X > x) < ``tail``, which must be among the scenario's ``quantiles``."""
        return self._single(metric, "quantile", tail, point, choice).value

    def interval(
        self,
        metric: str,
        statistic: Statistic = "mean",
        at: float | None = None,
        *,
        point: PointKey = None,
        **choice: Unpack[Choice],
    ) -> Interval:
        """One value with its interval. ``at`` is the threshold of a ccdf, or the tail of a quantile.

        Unless ``kind`` or ``method`` is given, it is the estimate.
        """
        if not (choice.get("kind") or choice.get("method")):
            choice["kind"] = "estimate"
        return self._single(metric, statistic, at, point, choice)

    def ccdf(self, metric: str, *, point: PointKey = None, **choice: Unpack[Choice]) -> Curve:
        """P(X > x) at each threshold x that the result holds.

        Where a run saw too little, ``low`` and ``high`` are NaN or only bound the value; the column
        ``status`` of :meth:`to_pandas` marks those rows.
        """
        rows = select(self._point(point), metric, "ccdf", None, **choice)
        return curve([row["at"] for row in rows], rows)

    def sweep(
        self,
        metric: str,
        statistic: Statistic = "mean",
        at: float | None = None,
        *,
        where: Mapping[str, float] | None = None,
        **choice: Unpack[Choice],
    ) -> Curve:
        """One statistic over the swept parameter. A point without it, such as an unstable one, gives NaN.

        ``where`` fixes all other swept parameters.
        """
        free = [name for name in self._data["swept"] if name not in (where or {})]
        if len(free) != 1:
            raise MissingValueError(f"one swept parameter must be left free by `where`, but these are: {free}")
        points = [each for each in self.points if has_values(each["params"], where or {})]
        rows: list[Row] = []
        missing = MissingValueError(f"no point has {where}")
        for each in points:
            try:
                rows.append(_one(each, metric, statistic, at, choice))
            except MissingValueError as error:
                rows.append({})
                missing = error
        if not any(rows):
            raise missing
        return curve([each["params"][free[0]] for each in points], rows)

    def to_pandas(self) -> pd.DataFrame:
        """All rows, with a column for each swept parameter. It needs pandas."""
        import pandas as pd

        swept = self._data["swept"]
        params = [param_columns(point["params"], swept, _COLUMNS) for point in self.points]
        rows = [own | row for own, point in zip(params, self.points, strict=True) for row in point["rows"]]
        frame = pd.DataFrame(rows, columns=[*param_columns({}, swept, _COLUMNS), *_COLUMNS])
        return frame.astype(dict.fromkeys(["at", "value", "low", "high", "standard_error"], "float64"))

    def plot(
        self,
        metric: str,
        ax: Axes | None = None,
        *,
        class_: str | None = None,
        point: PointKey = None,
        methods: list[str] | None = None,
        label: str | None = None,
    ) -> Axes:
        """Draws P(X > x) on a logarithmic axis, and returns the axes. It needs matplotlib.

        Exact values are a line, estimates are marks with their 95% intervals, and claims are dashed.
        Estimates that the run could not resolve are left out.

        Args:
            metric: Such as ``"delay"``.
            ax: Where to draw. By default a new figure.
            class_: The name of a class. By default all packets.
            point: The point of a sweep.
            methods: The methods or claims to draw. By default all but the built-in formulas.
            label: Put before each entry of the legend, to tell several calls on one ``ax`` apart.
        """
        from slotq._plot import plot_tail

        return plot_tail(self._point(point), metric, ax, class_, methods, label)

    def save(self, folder: StrPath, *, overwrite: bool = False) -> None:
        """Writes what ``--out`` does: ``result.json``, ``result.csv``, ``report.html`` and the figures.

        A folder with the result of another scenario is refused, unless ``overwrite`` is set.
        """
        self._output.save(folder, overwrite)

    def _repr_html_(self) -> str:
        return self._output.html()

    def __reduce__(self) -> tuple[Callable[[str], Results], tuple[str]]:
        return _from_json, (self._output.json(),)

    def _point(self, key: PointKey) -> dict[str, Any]:
        points = self.points
        if key is not None and not isinstance(key, Mapping):
            if not -len(points) <= operator.index(key) < len(points):
                raise MissingValueError(f"there is no point {key}; the result has {len(points)}")
            return points[key]
        found = [point for point in points if has_values(point["params"], key or {})]
        if not found:
            raise MissingValueError(f"no point has {key}")
        if len(found) > 1:
            raise MissingValueError(f"give `point`: an index, or a value for each of {self._data['swept']}")
        return found[0]

    def _single(self, metric: str, statistic: str, at: float | None, point: PointKey, choice: Choice) -> Interval:
        row = _one(self._point(point), metric, statistic, at, choice)
        if "status" in row:
            warn(f"the estimate of the {statistic} of {metric} is {row['status']}")
        return _interval(row)


def _from_json(text: str) -> Results:
    return Results(_native.results_from_json(text))


def _interval(row: Row) -> Interval:
    return Interval(*(math.nan if row.get(name) is None else float(row[name]) for name in Interval._fields))


def curve(x: list[float], rows: list[Row]) -> Curve:
    """The rows as arrays; an empty row gives NaN."""
    import numpy as np

    value, low, high = np.array([_interval(row) for row in rows]).T.copy()
    return Curve(np.array(x), value, low, high)


def _one(point: dict[str, Any], metric: str, statistic: str, at: float | None, choice: Choice) -> Row:
    if at is None and statistic in ("ccdf", "quantile"):
        raise MissingValueError(f"a {statistic} needs `at`")
    return select(point, metric, statistic, at, **choice)[0]


def select(
    point: dict[str, Any],
    metric: str,
    statistic: str,
    at: float | None,
    *,
    kind: str | None = None,
    method: str | None = None,
    class_: str | None = None,
) -> list[Row]:
    """One row for each ``at``, in order. Of several estimates it takes the first that has no status."""
    if point["error"] is not None:
        raise MissingValueError(f"this point has no rows: {point['error']}")
    # The only class has no rows of its own.
    if [class_] == point["model"]["classes"]:
        class_ = None
    rows: list[Row] = point["rows"]
    wanted = {"metric": metric, "class": class_, "statistic": statistic}
    optional = {"kind": kind, "method": method, "at": at}
    for name, value in (wanted | {name: value for name, value in optional.items() if value is not None}).items():
        matching = [row for row in rows if row[name] == value]
        if not matching:
            raise _missing(point, f"{statistic} of {metric}", name, value, rows, kind)
        rows = matching
    if kind is None and method is None:
        exact, estimates = ([row for row in rows if row["kind"] == each] for each in ("exact", "estimate"))
        if not exact and not estimates:
            raise _missing(point, f"{statistic} of {metric}", "kind", "exact", rows, "exact")
        rows = exact or estimates
    methods = sorted({row["method"] for row in rows})
    if len(methods) > 1 and rows[0]["kind"] not in ("exact", "estimate"):
        raise MissingValueError(f"give `method`, one of {', '.join(methods)}")
    by_at: dict[float, Row] = {}
    for row in sorted(rows, key=lambda row: "status" in row):
        by_at.setdefault(row["at"] or 0, row)
    return [by_at[each] for each in sorted(by_at)]


def _missing(
    point: dict[str, Any], what: str, name: str, value: object, rows: list[Row], kind: str | None
) -> MissingValueError:
    known = list(dict.fromkeys(repr(row[name]) for row in rows))
    choices = ", ".join(known[:20] + ["..."] * (len(known) > 20)) or "none"
    reasons = [
        f"\n  left out: {each['what']}, as {each['reason']}"
        for each in point["omissions"]
        if name not in ("class", "at") and (each["kind"] == (kind or "exact") or each["what"] == value)
    ]
    return MissingValueError(f"there is no {what} with {name} {value!r}; the result has {choices}{''.join(reasons)}")
