"""The arrays and the series of NumPy, JAX, pandas and xarray, as the numbers and lists that a file would hold."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from assess.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


def is_array(value: object) -> bool:
    """Tell whether a value is an array, a Series or a DataFrame, or one of NumPy's or JAX's single numbers."""
    return hasattr(value, "__array__") and hasattr(value, "ndim")


def unmasked(value: T) -> T | np.ndarray:
    """Return a masked array with NaN for what it masks, and anything else as it is."""
    return np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) and hasattr(value, "astype") else value


def _in_order(value: object) -> list[object] | object:
    """Return an array's values as lists. One with labels must have any index of numbers in rising order."""
    indexes = [value.index] if hasattr(value, "index") else getattr(value, "indexes", {}).values()
    if any(index.dtype.kind in "iuf" and not index.is_monotonic_increasing for index in indexes):
        raise InputError("its values are taken in order, but its index is not. Use `.sort_index()` or `.to_numpy()`.")
    array = np.asarray(unmasked(value))
    return (array[:, 0] if hasattr(value, "columns") and array.shape[1] == 1 else array).tolist()


def _by_label(value: object) -> object:
    """Return a Series, a DataArray with one coordinate, or a DataFrame of one column by year, as a dictionary."""
    if len(getattr(value, "indexes", ())) == 1 and hasattr(value, "to_series"):
        value = value.to_series()
    if hasattr(value, "columns") and hasattr(value, "set_index"):
        columns = dict(value.set_index("year") if "year" in value.columns else value)  # type: ignore[arg-type]
        value = next(iter(columns.values())) if len(columns) == 1 else value
    return dict(value.items()) if hasattr(value, "items") else value


def as_plain(value: object) -> object:
    """Return a value with every array in it, however deep, as a number or a list."""
    if isinstance(value, Mapping):
        return {as_plain(key) if is_array(key) else key: as_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(as_plain, value))  # type: ignore[call-arg, call-overload]
    return list(value) if isinstance(value, range) else _in_order(value) if is_array(value) else value


def with_plain_numbers(value: object) -> object:
    """Return an array of no dimensions as a number, and anything else as it is."""
    return np.asarray(value).item() if is_array(value) and np.ndim(value) == 0 else value  # type: ignore[arg-type]


def takes_arrays(*labelled: str, tables: tuple[str, ...] = ()) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function take arrays for the numbers and lists among its keyword arguments.

    For one that is `labelled`, a Series is a dictionary by its index. `changes` and the `tables` are left as they are.
    """

    def plain(name: str, value: object) -> object:
        if name in ("changes", *tables):
            return value
        if name in labelled and is_array(value):
            value = _by_label(value)
        try:
            return as_plain(value)
        except InputError as fault:
            raise InputError(f"{name}: {fault}") from None

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            return function(*arguments, **{name: plain(name, value) for name, value in keywords.items()})  # type: ignore[arg-type]

        return call

    return decorate
