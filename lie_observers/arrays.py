"""Array type names, and the check that turns a caller's value into an array."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lie_observers.errors import InputError

Array = NDArray[np.float64]
Stamps = NDArray[np.int64]
Mask = NDArray[np.bool_]


def checked_array(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """Return `value` as float64 of the given shape, in which None stands for any length."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error}). Pass numbers.") from None
    if array.ndim != len(shape) or any(
        wanted not in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    ):
        wanted_shape = str(shape).replace("None", "N")
        raise InputError(f"{name} has shape {array.shape}. Pass an array of shape {wanted_shape}.")
    return array
