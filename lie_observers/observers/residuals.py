"""The weighted residuals P − ĝ L on any matrix group: their cost and its derivatives."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry.groups import MatrixGroup
from lie_observers.geometry.wahba import Pairs


def gradient(group: MatrixGroup, estimate: Array, pairs: Pairs) -> Array:
    """T (dimension,), T_k = ⟨(P − ĝ L) W, B_k ĝ L⟩: how fast the cost falls along B_k ĝ."""
    predicted = pairs.measured @ estimate.T
    moment = ((pairs.reference - predicted).T * pairs.weights) @ predicted
    return np.asarray(group.basis.reshape(group.dimension, -1) @ moment.ravel())


def stiffness(group: MatrixGroup, rows: Array, weights: Array) -> Array:
    """H (dimension, dimension), H_jk = ⟨B_j P W, B_k P⟩: the Hessian where ĝ L = P is `rows`."""
    moved = (group.basis @ (rows.T * np.sqrt(weights))).reshape(group.dimension, -1)
    return np.asarray(moved @ moved.T)
