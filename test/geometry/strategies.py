"""Hypothesis strategies that dwell on the angles where formulas lose digits."""

import numpy as np
from hypothesis import strategies as st

from lie_observers.geometry import se3, so3


def vectors(size=3, limit=10.0):
    number = st.floats(-limit, limit, allow_subnormal=False)
    return st.lists(number, min_size=size, max_size=size).map(np.array)


directions = (
    vectors(limit=1.0)
    .filter(lambda v: np.linalg.norm(v) > 0.01)
    .map(lambda v: v / np.linalg.norm(v))
)
small_angles = st.floats(-14, -1).map(lambda power: 10.0**power)
angles = st.one_of(st.floats(0, 3.1), small_angles, small_angles.map(lambda gap: np.pi - gap))
rotation_vectors = st.builds(np.multiply, directions, angles)
rotations = rotation_vectors.map(so3.exp)
twists = st.builds(np.append, rotation_vectors, vectors())
poses = twists.map(se3.exp)
