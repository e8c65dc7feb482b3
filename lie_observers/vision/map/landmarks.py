"""The bounded map of landmarks.

A landmark is kept as the camera that first saw it (its anchor) would measure it: a ray and an
inverse depth, with their covariance. That stays nearly Gaussian however far away the point is, so a
point with no depth yet already holds the rotation.
"""

import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Indices
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.tracking.patch_alignment import STORED_SIZE

LANDMARK = np.dtype(
    [
        ("map_id", "<u4"),  # 0 marks a free row
        ("anchor", "<f8", (3, 4)),  # world_from_camera
        ("state", "<f8", (3,)),  # x/z, y/z, 1/z in the anchor
        ("covariance", "<f8", (3, 3)),
        ("focal", "<f8", (2,)),  # of the anchor, in pixels of the patch
        ("hits", "<i8"),  # frames in which it was found
        ("misses", "<i8"),  # times in a row that it was looked for in vain
        ("born", "<i8"),  # the number of the frame that it comes from
        ("seen", "<i8"),  # of the last in which it was found
        ("tried", "<i8"),  # and of the last in which it was looked for
        ("descriptor", "u1", (128,)),
        ("patch", "u1", (2, STORED_SIZE, STORED_SIZE)),  # fine and coarse
    ]
)
MOST_MISSES = 8

_FARTHEST = 1e-3  # 1/m
_FRAMES_PER_HIT = 100  # that a landmark outlasts a less proven one by, when room is needed
_PROVEN = 30  # hits
_IN_USE = 5  # frames since it was seen


def new_map_id() -> int:
    """A number that no other map has, even one from before a restart."""
    return secrets.randbelow(2**32 - 1) + 1


class Landmarks:
    """A table of `LANDMARK` columns. `points` (n, 4) are homogeneous world coordinates."""

    def __init__(self, capacity: int) -> None:
        def column(name: str) -> NDArray[Any]:
            return np.zeros((capacity, *LANDMARK[name].shape), dtype=LANDMARK[name].base)

        self.map_id: NDArray[np.uint32] = column("map_id")
        self.anchor: Array = column("anchor")
        self.state: Array = column("state")
        self.covariance: Array = column("covariance")
        self.focal: Array = column("focal")
        self.hits: NDArray[np.int64] = column("hits")
        self.misses: NDArray[np.int64] = column("misses")
        self.born: NDArray[np.int64] = column("born")
        self.seen: NDArray[np.int64] = column("seen")
        self.tried: NDArray[np.int64] = column("tried")
        self.descriptor: Pixels = column("descriptor")
        self.patch: Pixels = column("patch")
        self.points: Array = np.zeros((capacity, 4))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.map_id))

    def of_map(self, map_id: int) -> Indices:
        """The rows of one map."""
        return np.flatnonzero(self.map_id == map_id)

    def add(self, records: NDArray[np.void], anchor: Array, map_id: int, frame: int) -> Indices:
        """Store new landmarks, which the camera at `anchor` saw in this frame."""
        records["anchor"], records["map_id"] = anchor[:3], map_id
        records["born"] = records["seen"] = records["tried"] = frame
        return self.store(records)

    def store(self, records: NDArray[np.void]) -> Indices:
        """Store `LANDMARK` records, in place of the least proven and longest unseen if need be."""
        rows = np.flatnonzero(self.map_id == 0)[: len(records)]
        if len(rows) < len(records):
            worth = self.seen + _FRAMES_PER_HIT * np.minimum(self.hits, _PROVEN)
            worth[self.seen >= self.seen.max() - _IN_USE] += _FRAMES_PER_HIT * (_PROVEN + 1)
            worth[self.map_id == 0] = -1
            rows = np.argsort(worth, kind="stable")[: len(records)]
        for name in LANDMARK.names or ():
            getattr(self, name)[rows] = records[name]
        self._locate(rows)
        return rows

    def records(self) -> NDArray[np.void]:
        """A copy of every landmark."""
        rows = np.flatnonzero(self.map_id)
        records = np.zeros(len(rows), dtype=LANDMARK)
        for name in LANDMARK.names or ():
            records[name] = getattr(self, name)[rows]
        return records

    def retire(self, rows: Indices) -> None:
        """Forget these landmarks."""
        self.map_id[rows] = self.misses[rows] = 0

    def move(self, rows: Indices, new_from_old: Array, map_id: int) -> None:
        """Hand landmarks over to another map, whose world differs by a rigid motion."""
        self.anchor[rows] = new_from_old[:3, :3] @ self.anchor[rows]
        self.anchor[rows, :, 3] += new_from_old[:3, 3]
        self.map_id[rows] = map_id
        self._locate(rows)

    def positions(self, rows: Indices) -> Array:
        """World positions (n, 3) in m."""
        return self.points[rows, :3] / self.points[rows, 3:]

    def jacobian(self, rows: Indices, pose: Array, expected: Array) -> Array:
        """The derivative (n, 3, 3) of `expected`, which is `project`'s result, by the state."""
        motion = self.anchor[rows][:, :, [0, 1, 3]]
        motion[:, :, 2] -= pose[:3, 3]
        motion = pose[:3, :3].T @ motion
        jacobian = -expected[:, :, None] * motion[:, 2:]
        jacobian[:, :2] += motion[:, :2]
        jacobian[:, 2, 2] += 1
        return np.asarray(jacobian * (expected[:, 2] / self.state[rows, 2])[:, None, None])

    def refine(self, rows: Indices, pose: Array, measured: Array, noise: Array) -> None:
        """One Kalman update of each landmark from a measurement (n, 3) with `noise` (n, 3, 3)."""
        expected = project(self.points[rows], pose)
        jacobian = self.jacobian(rows, pose, expected)
        shared = jacobian @ self.covariance[rows]
        total = shared @ jacobian.transpose(0, 2, 1) + noise
        gain = np.linalg.solve(total, shared).transpose(0, 2, 1)
        self.state[rows] += np.einsum("nij,nj->ni", gain, measured - expected)
        covariance = self.covariance[rows] - gain @ shared
        self.covariance[rows] = (covariance + covariance.transpose(0, 2, 1)) / 2
        self._locate(rows)

    def _locate(self, rows: Indices) -> None:
        self.state[rows, 2] = np.maximum(self.state[rows, 2], _FARTHEST)
        local = self.state[rows][:, [0, 1, 2, 2]]
        local[:, 2] = 1.0
        self.points[rows, :3] = np.einsum("nij,nj->ni", self.anchor[rows], local)
        self.points[rows, 3] = local[:, 3]
