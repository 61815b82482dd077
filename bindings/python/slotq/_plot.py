"""Draws a tail with matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from slotq._errors import MissingValueError
from slotq._results import Row, curve

_MOST_MARKS = 25
_MARKERS = "osD^v"
_DASHES = ["--", "-.", ":"]
# With estimates in the figure, the lines end this factor below the smallest of them.
_DEPTH_BELOW_ESTIMATES = 100.0


def plot_tail(
    point: dict[str, Any],
    metric: str,
    ax: Axes | None,
    class_: str | None,
    methods: list[str] | None,
    label: str | None,
) -> Axes:
    """See :meth:`slotq.Results.plot`."""
    series = _series(point, metric, class_, methods)
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
    estimates = [row for (kind, _), rows in series.items() if kind == "estimate" for row in rows]
    floor = min((row["value"] for row in estimates), default=0.0) / _DEPTH_BELOW_ESTIMATES
    # Exact values and estimates share a colour, so that each call on one `ax` has its own.
    colour: Any = None
    marks = dashes = 0
    for (kind, method), rows in series.items():
        shown = [row for row in rows if row["value"] >= floor] or rows
        x, value, low, high = curve([row["at"] for row in shown], shown)
        name = "exact" if kind == "exact" else method if kind == "claim" else method.replace("_", " ")
        name = _as_text(name if label is None else f"{label}: {name}")
        if kind == "estimate":
            keep = _evenly_spaced(x)
            errors = [(value - low)[keep], (high - value)[keep]]
            style: dict[str, Any] = {"markersize": 3.5, "markerfacecolor": "none", "linewidth": 0.8, "capsize": 2}
            marker = _MARKERS[marks % len(_MARKERS)]
            bars = ax.errorbar(x[keep], value[keep], errors, fmt=marker, color=colour, label=name, **style)
            colour, marks = bars.lines[0].get_color(), marks + 1
        elif kind == "exact":
            colour = ax.plot(x, value, linewidth=1.2, color=colour, label=name)[0].get_color()
        else:
            ax.plot(x, value, _DASHES[dashes % len(_DASHES)], linewidth=1.2, label=name)
            dashes += 1
    ax.set_yscale("log")
    ax.set_xlabel("$x$")
    subject = metric.replace("_", " ") + ("" if class_ is None else f" of {_as_text(class_)}")
    ax.set_ylabel(f"P({subject} > $x$)")
    ax.grid(True, linewidth=0.4, alpha=0.5)
    ax.legend(frameon=False)
    return ax


def _series(
    point: dict[str, Any], metric: str, class_: str | None, methods: list[str] | None
) -> dict[tuple[str, str], list[Row]]:
    """The rows that a logarithmic axis can show, by kind and method, the exact ones first."""
    if point["model"] is not None and [class_] == point["model"]["classes"]:
        class_ = None
    subject = (metric, class_, "ccdf")
    rows = [row for row in point["rows"] if (row["metric"], row["class"], row["statistic"]) == subject]
    series: dict[tuple[str, str], list[Row]] = {}
    for row in sorted(rows, key=lambda row: (row["kind"] != "exact", row["at"])):
        is_default = row["kind"] in ("exact", "estimate", "claim")
        is_wanted = is_default if methods is None else row["method"] in methods or row["kind"] in methods
        if is_wanted and row["value"] > 0 and "status" not in row:
            series.setdefault((row["kind"], row["method"]), []).append(row)
    unknown = set(methods or ()) - {name for row in rows for name in (row["kind"], row["method"])}
    if unknown or not series:
        known = ", ".join(sorted({row["method"] for row in rows})) or "none"
        what = f"by {', '.join(sorted(unknown))}" if unknown else "above 0"
        raise MissingValueError(f"there is no tail of {metric} {what}; its methods are {known}")
    return series


def _evenly_spaced(x: np.typing.NDArray[Any]) -> np.typing.NDArray[np.intp]:
    return np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _MOST_MARKS)))


def _as_text(name: str) -> str:
    """matplotlib reads ``$`` as mathematics, and hides a label that begins with ``_``."""
    return name.replace("$", r"\$").lstrip("_")
