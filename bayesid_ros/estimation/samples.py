"""Checks the samples that a user gives."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bayesid_ros.arrays import Array
from bayesid_ros.errors import InputError


def as_samples(u: ArrayLike, y: ArrayLike, inputs: int) -> tuple[Array, Array]:
    """`u` with a row per input, and `y` as a vector of the same length."""
    u, y = as_numbers("u", u), as_numbers("y", y)
    if y.ndim == 1 and (u.shape == (len(y), inputs) or (inputs == 1 and u.shape == y.shape)):
        return u.reshape(-1, inputs).T, y
    columns, outputs = as_columns("u", u, inputs), as_columns("y", y, 1)
    if len(columns) != len(outputs):
        raise InputError(
            f"u has {len(columns)} samples and y has {len(outputs)}; give one y for each u."
        )
    return columns.T, outputs[:, 0]


def as_columns(name: str, values: ArrayLike, count: int) -> Array:
    """`values` with the shape (samples, count). Of several signals, a vector is one sample."""
    array = as_numbers(name, values)
    if count == 1:
        if array.ndim > 1 and array.size not in array.shape:
            cure = ", or set inputs to its number of columns" if name == "u" else ""
            raise InputError(
                f"{name} has the shape {array.shape}; give one signal, as a 1-D array{cure}."
            )
    elif array.shape != (0,) and (array.ndim > 2 or array.shape[-1:] != (count,)):
        raise InputError(
            f"{name} has the shape {array.shape}; give a row per sample and a column for each "
            f"of the {count} inputs."
        )
    return array.reshape(-1, count)


def as_numbers(name: str, values: ArrayLike) -> Array:
    if type(values) is np.ndarray and values.dtype == float:
        return values
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error}).") from None
