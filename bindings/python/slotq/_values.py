"""Turns NumPy's values, and others like them, into Python's own."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

# A longer array of one dimension is handed over as one block of doubles.
_LONG = 100_000
# 4 GB as doubles.
_MOST_IN_BLOCK = 500_000_000
_MOST_IN_LISTS = 20_000_000
_EXACT_IN_DOUBLE = 2**53


def plain(value: Any) -> object:
    """A dict, list, text or number for ``value``, or the bytes of its doubles if it is a long array.

    Raises:
        ValueError: It has no such form. The caller adds the key.
    """
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "toarray"):
        _check_size(value.shape[0] * value.shape[-1], _MOST_IN_LISTS)
        return _array(value.toarray())
    if hasattr(value, "__array__"):
        return _array(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        _check_size(len(value[: _MOST_IN_LISTS + 1] if isinstance(value, range) else value), _MOST_IN_LISTS)
        return list(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    raise ValueError(f"expected a number, text, a list, an array or a dict, found {type(value).__name__}")


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"this has more numbers than the limit of {limit}")


def _array(value: Any) -> object:
    import numpy as np

    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise ValueError("this array has masked entries")
    array = np.asarray(value)
    _check_size(array.size, _MOST_IN_BLOCK if array.ndim == 1 else _MOST_IN_LISTS)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise ValueError("expected real numbers, found complex ones")
        array = array.real
    kind, is_long = array.dtype.kind, array.ndim == 1 and array.size > _LONG
    if kind in "OUT" or (kind == "b" and array.ndim == 0):
        return array.tolist()
    if kind in "mM":
        raise ValueError("give times as numbers, such as array.astype('int64') with their `unit`")
    if kind not in "biuf":
        raise ValueError(f"expected numbers, found an array of {array.dtype}")
    if kind == "b":
        array = array.astype(np.uint8)
    elif kind == "f":
        # By way of its shortest digits, so that a float32 of 0.1 means 0.1, as it would in a file.
        is_rounded = array.itemsize < 8 and not is_long
        array = (array.astype(str) if is_rounded else array).astype(np.float64, copy=False)
    if is_long and (kind == "f" or max(int(array.max()), -int(array.min())) <= _EXACT_IN_DOUBLE):
        return array.astype(np.float64, copy=False).tobytes()
    _check_size(array.size, _MOST_IN_LISTS)
    return array.tolist()
