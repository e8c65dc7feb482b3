"""The bounded map of landmarks, and a frame's observations of them.

A landmark is in anchored inverse-depth form: a ray and an inverse depth in the camera that first
saw it, with their covariance. That stays nearly Gaussian however far away the point is, so a point
with no depth yet already holds the rotation.
"""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask
from lie_observers.samples import Pixels
from lie_observers.vision.camera.frame import Indices
from lie_observers.vision.camera.pinhole import project
from lie_observers.vision.compiler import compilable
from lie_observers.vision.tracking.patch_alignment import STORED_SIZE

LANDMARK = np.dtype(
    [
        ("map_id", "<u4"),  # 0 marks a free row
        ("anchor", "<f8", (3, 4)),  # world_from_camera
        ("state", "<f8", (3,)),  # x/z, y/z, 1/z in the anchor
        ("covariance", "<f8", (3, 3)),
        ("focal", "<f8", (2,)),  # of the anchor, in pixels of the patch
        ("hits", "<i8"),  # frames in which it was found
        ("misses", "<i8"),  # times in a row that it was searched for in vain
        ("born", "<i8"),  # the number of the frame that it comes from
        ("seen", "<i8"),  # of the last in which it was found
        ("tried", "<i8"),  # and of the last in which it was searched for
        ("descriptor", "u1", (128,)),
        ("patch", "u1", (2, STORED_SIZE, STORED_SIZE)),  # fine and coarse
    ]
)
Records = NDArray[np.void]  # of `LANDMARK`
MAX_MISSES = 8  # in a row, which with back-off span 500 frames: outlasts a passing occlusion
KNOWN_DEPTH = 0.01  # 1/m², the most variance of an inverse depth that can give a pose its scale

MIN_INVERSE_DEPTH = 1e-3  # 1/m: keeps a point in front of its anchor, and its position finite
_FRAMES_PER_HIT = 100  # that a hit prolongs life by in a full map: tuned, proven against recent
_PROVEN = 30  # hits, beyond which none counts, so that old landmarks make room in the end
_IN_USE = 5  # frames since it was seen, within which a landmark is the last to make room


def new_map_id() -> int:
    """A number that no other map has, even one from before a restart."""
    return secrets.randbelow(2**32 - 1) + 1


@dataclass(frozen=True, eq=False)
class Observations:
    """Of landmarks `ids` (n,): what was measured (n, 3) as x/z, y/z, 1/z, and its covariance.

    `phase` (n,) is when in the readout each was seen, from -0.5 at the top to 0.5 at the bottom.
    """

    ids: Indices
    measured: Array
    covariance: Array
    phase: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: Mask | Indices) -> "Observations":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Observations(*[column.take(rows, axis=0) for column in vars(self).values()])

    def joined(self, other: "Observations") -> "Observations":
        """These, and then the others."""
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return Observations(*map(np.concatenate, columns))


class Landmarks:
    """`LANDMARK` columns, whose rows are the ids. `points` (n, 4) are homogeneous, in the world."""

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
        self.evicted = 0  # landmarks that have had to make room

    def __len__(self) -> int:
        return int(np.count_nonzero(self.map_id))

    def of_map(self, map_id: int) -> Indices:
        """The landmarks of one map."""
        return np.flatnonzero(self.map_id == map_id)

    def add(self, records: Records, anchor: Array, map_id: int, number: int) -> Indices:
        """Store new landmarks, which the camera at `anchor` saw in frame `number`."""
        records["anchor"], records["map_id"] = anchor[:3], map_id
        records["born"] = records["seen"] = records["tried"] = number
        return self.store(records)

    def store(self, records: Records) -> Indices:
        """Store `LANDMARK` records, in place of the least proven and longest unseen if need be."""
        ids = np.flatnonzero(self.map_id == 0)[: len(records)]
        if len(ids) < len(records):
            self.evicted += len(records) - len(ids)
            priority = self.seen + _FRAMES_PER_HIT * np.minimum(self.hits, _PROVEN)
            priority[self.seen >= self.seen.max() - _IN_USE] += _FRAMES_PER_HIT * (_PROVEN + 1)
            priority[self.map_id == 0] = -1
            order = priority * len(priority) + np.arange(len(priority))  # no two are equal
            ids = np.sort(np.argpartition(order, len(records) - 1)[: len(records)])
        for name in LANDMARK.names or ():
            getattr(self, name)[ids] = records[name]
        self._update_points(ids)
        return ids

    def records(self) -> Records:
        """A copy of every landmark."""
        ids = np.flatnonzero(self.map_id)
        records = np.zeros(len(ids), dtype=LANDMARK)
        for name in LANDMARK.names or ():
            records[name] = getattr(self, name)[ids]
        return records

    def cull(self, ids: Indices) -> None:
        """Remove these landmarks."""
        self.map_id[ids] = self.misses[ids] = 0

    def transform(self, ids: Indices, new_from_old: Array, map_id: int) -> None:
        """Hand landmarks over to another map, whose world differs by a rigid motion."""
        self.anchor[ids] = new_from_old[:3, :3] @ self.anchor[ids]
        self.anchor[ids, :, 3] += new_from_old[:3, 3]
        self.map_id[ids] = map_id
        self._update_points(ids)

    def positions(self, ids: Indices) -> Array:
        """World positions (n, 3) in m."""
        points = self.points[ids]
        return points[:, :3] / points[:, 3:]

    @compilable
    def jacobian(self, ids: Indices, pose: Array, expected: Array) -> Array:
        """The Jacobian (n, 3, 3) of `expected`, which is `project`'s result, by the state."""
        motion = self.anchor[ids][:, :, [0, 1, 3]]
        motion[:, :, 2] -= pose[:3, 3]
        motion = pose[:3, :3].T @ motion
        jacobian = -expected[:, :, None] * motion[:, 2:]
        jacobian[:, :2] += motion[:, :2]
        jacobian[:, 2, 2] += 1
        return np.asarray(jacobian * (expected[:, 2] / self.state[ids, 2])[:, None, None])

    @compilable
    def refine(self, ids: Indices, pose: Array, measured: Array, noise: Array) -> None:
        """One Kalman update of each landmark from an observation (n, 3) with `noise` (n, 3, 3)."""
        expected = project(self.points[ids], pose)
        jacobian = self.jacobian(ids, pose, expected)
        cross = jacobian @ self.covariance[ids]
        total = cross @ jacobian.transpose(0, 2, 1) + noise
        gain = np.linalg.solve(total, cross).transpose(0, 2, 1)
        self.state[ids] += np.einsum("nij,nj->ni", gain, measured - expected)
        covariance = self.covariance[ids] - gain @ cross
        self.covariance[ids] = (covariance + covariance.transpose(0, 2, 1)) / 2
        self._update_points(ids)

    def _update_points(self, ids: Indices) -> None:
        self.state[ids, 2] = np.maximum(self.state[ids, 2], MIN_INVERSE_DEPTH)
        local = self.state[ids][:, [0, 1, 2, 2]]
        local[:, 2] = 1.0
        self.points[ids, :3] = np.einsum("nij,nj->ni", self.anchor[ids], local)
        self.points[ids, 3] = local[:, 3]
