"""Min-max decimation: the points of a long series that a plot needs, with every peak and gap."""

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array

_BUCKETS = 1000  # about one for each pixel of a plot's width


def peak_rows(values: Array) -> NDArray[np.intp]:
    """Sorted rows of `values` (n,) or (n, k): the ends, each bucket's extremes and first gap."""
    count = len(values)
    if count <= 2 * _BUCKETS:
        return np.arange(count)
    size = -(-count // _BUCKETS)
    starts = np.arange(0, count, size)
    rows = [np.array([0, count - 1])]
    for column in values.reshape(count, -1).T:
        grid = np.pad(column, (0, -count % size), mode="edge").reshape(-1, size)
        missing = ~np.isfinite(grid)
        rows.append(starts + np.where(missing, np.inf, grid).argmin(axis=1))
        rows.append(starts + np.where(missing, -np.inf, grid).argmax(axis=1))
        rows.append((starts + missing.argmax(axis=1))[missing.any(axis=1)])
    return np.unique(np.minimum(np.concatenate(rows), count - 1))
