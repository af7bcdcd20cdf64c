"""Names for the array types, and some quick operations on vectors."""

from functools import lru_cache
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
_T = TypeVar("_T", bound=np.generic)


def total(values: Array) -> float:
    """The sum of a short vector, in a third of the time that `ndarray.sum` takes."""
    return float(values.dot(ones(len(values))))


def lagged(signal: NDArray[_T], count: int) -> NDArray[_T]:
    """A view whose row `i` is `signal[i + count - 1], ..., signal[i]`."""
    signal = np.ascontiguousarray(signal)
    size = signal.itemsize
    shape = (len(signal) - count + 1, count)
    return np.ndarray(shape, signal.dtype, signal, (count - 1) * size, (size, -size))


def fft_size(least: int) -> int:
    """A quick length that is at most a third more. This spares the import of `scipy.fft`."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5))


@lru_cache(maxsize=32)
def ones(count: int) -> Array:
    """Shared, and so not to be changed."""
    return np.ones(count)
