"""Claims whose formula is a Python function."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from inspect import Parameter
from typing import Any

from slotq._errors import Error

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


def prepared(claim: Any) -> Any:
    """A claim, or a list of them, with each function in the form that the library calls."""
    if isinstance(claim, list | tuple):
        return [_prepared(each) for each in claim]
    return _prepared(claim)


def _prepared(claim: Any) -> Any:
    if not isinstance(claim, Mapping):
        return claim
    # Keys may be in any letter case.
    keys = {str(key).lower(): key for key in claim}
    function = claim[keys["formula"]] if "formula" in keys else None
    if not callable(function):
        return claim
    statistic = str(claim.get(keys.get("statistic"))).lower()
    name = getattr(function, "__name__", "")
    default = {"name": name} if "name" not in keys and name.isidentifier() else {}
    return {**default, **claim, keys["formula"]: _Formula(function, statistic)}


class _Formula:
    """Calls a function at each argument, with the parameters and figures that its signature names."""

    def __init__(self, function: Callable[..., Any], statistic: str) -> None:
        self._function = function
        self._has_argument = statistic in ("ccdf", "quantile")
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:
            # Some built-in functions have no signature.
            parameters = []
        if self._has_argument and parameters and parameters[0].kind in _POSITIONAL:
            del parameters[0]
        self._named = [each for each in parameters if each.kind in _NAMED]
        self._takes_all = any(each.kind is Parameter.VAR_KEYWORD for each in parameters)

    def __call__(self, arguments: list[float], names: dict[str, float]) -> list[float]:
        # As in a formula, letter case does not count; whole numbers can serve as indices.
        values = {name.lower(): _whole(value) for name, value in names.items()}
        keywords = {name: values[name.lower()] for name in names} if self._takes_all else {}
        for each in self._named:
            if each.name.lower() in values:
                keywords[each.name] = _whole(names.get(each.name, values[each.name.lower()]))
            elif each.default is Parameter.empty:
                raise Error(
                    f"the function of a claim takes `{each.name}`, which is no parameter or figure here\n"
                    f"help: the choices are {', '.join(f'`{name}`' for name in names)}"
                )
        if not self._has_argument:
            return [_number(self._function(**keywords))]
        return [_number(self._function(_whole(x), **keywords)) for x in arguments]


def _whole(value: float) -> float:
    return int(value) if value.is_integer() else value


def _number(value: Any) -> float:
    if value is None:
        return math.nan
    # A product of NumPy matrices is an array of one number.
    number = value.item() if getattr(value, "size", None) == 1 else value
    if isinstance(number, complex) and abs(number.imag) <= 1e-9 * abs(number.real):
        return number.real
    if not hasattr(number, "__float__") or getattr(number, "size", 1) != 1:
        raise Error(f"the function of a claim must return one real number, not {number!r:.60}")
    return float(number)
