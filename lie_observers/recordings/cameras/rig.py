"""The calibration of one camera or a stereo pair, whichever file it came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lie_observers.arrays import Array, checked_array
from lie_observers.errors import InputError
from lie_observers.geometry import se3, so3
from lie_observers.samples import CameraSample, TransformSample

Size = tuple[int, int]  # width and height in pixels

LEFT, RIGHT, IMU = "left_optical_frame", "right_optical_frame", "imu"
# By the names of Kalibr, EuRoC and ROS: the model of CameraInfo.
DISTORTION_MODELS = {
    "radial-tangential": "plumb_bob",
    "radtan": "plumb_bob",
    "plumb_bob": "plumb_bob",
    "none": "plumb_bob",
    "rational_polynomial": "rational_polynomial",
    "equidistant": "equidistant",
    "equi": "equidistant",
}

_LARGEST = 1e9  # no number of a calibration is larger, and sums of such do not overflow
_MAX_ASPECT_ERROR = 0.02  # more than rounding a size gives, less than 16:9 against 16:10
_MAX_SKEW = 1e-2  # of a rotation matrix's entries: more than rounding to three digits


@dataclass(frozen=True, eq=False)
class Rig:
    """`source` names the files. An image's stamp plus `time_shift` in ns is on the IMU's clock."""

    source: str
    left: CameraSample
    right: CameraSample | None = None
    right_from_left: Array | None = None
    left_from_imu: Array | None = None
    time_shift: int = 0

    @property
    def baseline(self) -> float:
        """In m, by the cameras' P or else by their transform. It is 0 where neither gives one."""
        projections = [each.projection if each else None for each in (self.left, self.right)]
        left, right = (0.0 if p is None else p[0, 3] / (p[0, 0] or 1) for p in projections)
        if left == right and self.right_from_left is not None:
            return float(np.linalg.norm(self.right_from_left[:3, 3]))
        return float(abs(right - left)) if self.right else 0.0

    def with_baseline(self, metres: float) -> "Rig":
        """As a rectified pair. Without a right camera, that is like the left."""
        moved = se3.from_parts(np.eye(3), np.array([-metres, 0.0, 0.0]))
        return replace(self, right=self.right or self.left, right_from_left=moved)

    def cameras(self, stamp: int) -> list[CameraSample]:
        """The left, and then any right."""
        left = replace(self.left, stamp=stamp, side="left", frame=LEFT)
        right = self.right and replace(self.right, stamp=stamp, side="right", frame=RIGHT)
        return [left, right] if right else [left]

    def transforms(self, stamp: int) -> list[TransformSample]:
        """The extrinsics that are known."""
        edges = ((IMU, LEFT, self.left_from_imu), (LEFT, RIGHT, self.right_from_left))
        return [
            TransformSample(stamp, parent, child, se3.inverse(child_from_parent))
            for parent, child, child_from_parent in edges
            if child_from_parent is not None
        ]


def is_same_shape(first: Size, second: Size) -> bool:
    """Whether one image may be a scaled copy of the other."""
    return abs(first[0] * second[1] / (first[1] * second[0]) - 1) < _MAX_ASPECT_ERROR


def numbers(label: str, value: Any, count: int | None) -> Array:
    """An entry's finite numbers, from a list, a list of rows, or a matrix with `data`."""
    value = value.get("data") if isinstance(value, dict) else value
    if value is None:
        raise InputError(f"{label} is missing. Add it, or calibrate the camera again.")
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        value = [cell for row in value for cell in row]
    try:
        # YAML 1.1 takes 1e-05 for text, and decimal commas come from some locales.
        values = [float(str(cell).replace(",", ".")) for cell in _as_list(value)]
    except ValueError:
        raise InputError(f"{label} is {value!r:.60}. Give it numbers.") from None
    if count is not None and len(values) != count:
        raise InputError(f"{label} has {len(values)} numbers. Give it {count}.")
    found = checked_array(label, values, (None,))
    if not (np.abs(found) < _LARGEST).all():
        raise InputError(f"{label} is not finite, or far too large. Calibrate the camera again.")
    return found


def rigid_motion(label: str, value: Any) -> Array:
    """An entry that is a 4 x 4 matrix by rows."""
    matrix = numbers(label, value, 16).reshape(4, 4)
    rotation = so3.nearest(matrix[:3, :3])
    if np.abs(rotation - matrix[:3, :3]).max() > _MAX_SKEW or matrix[3, :3].any():
        raise InputError(f"{label} is no rigid motion. Give its 4 x 4 by rows.")
    return se3.from_parts(rotation, matrix[:3, 3])


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
