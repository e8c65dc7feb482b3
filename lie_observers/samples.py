"""The typed, stamped values that flow between the parts.

Stamps are integer nanoseconds, units are SI, quaternions are x, y, z, w, and a pose `a_from_b` is
the 4x4 matrix that takes coordinates in frame b to frame a. `frame` is a ROS frame name, empty
where the source has none.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Mask, Stamps

NANOSECONDS = 1_000_000_000  # in a second

Side = Literal["left", "right"]  # a single camera is the left one
Pixels = NDArray[np.uint8]


@dataclass(frozen=True, eq=False, slots=True)
class ImuSample:
    """Gyro (3,) in rad/s and specific force (3,) in m/s². An absent one is NaN."""

    stamp: int
    gyro: Array
    accel: Array
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class MagSample:
    """The magnetic field (3,), in whatever unit the source uses."""

    stamp: int
    field: Array
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class DirectionSample:
    """A direction (3,) in `frame`, from the sensor whose topic is `sensor`."""

    stamp: int
    direction: Array
    sensor: str = ""
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class TwistSample:
    """A measured velocity in the axes of `frame`: angular (3,) in rad/s, linear (3,) in m/s."""

    stamp: int
    angular: Array
    linear: Array
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class VelocitySample:
    """The linear velocity (3,) of the origin of `frame`, in its axes and m/s, to aid attitude."""

    stamp: int
    linear: Array
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class CameraSample:
    """A camera's calibration, with the meaning of `sensor_msgs/CameraInfo`.

    `intrinsics` is K (3, 3), `rectification` R (3, 3) and `projection` P (3, 4). Where the last
    two are None, a stereo pair's geometry is the transform between the cameras' frames.
    """

    stamp: int
    width: int
    height: int
    intrinsics: Array
    distortion: Array = field(default_factory=lambda: np.zeros(0))
    distortion_model: str = "plumb_bob"
    rectification: Array | None = None
    projection: Array | None = None
    side: Side = "left"
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class ImageSample:
    """A grey image (height, width), in an optical frame: x right, y down, z forward."""

    stamp: int
    pixels: Pixels
    side: Side = "left"
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class DepthSample:
    """Depth (height, width) along the left camera's z in metres, NaN where there is none."""

    stamp: int
    metres: NDArray[np.float32]
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class CloudSample:
    """Points (height, width, 3) in `frame`, not finite where there is none, and their grey levels.

    An unorganised cloud has height 1.
    """

    stamp: int
    points: NDArray[np.float32]
    pixels: Pixels | None = None
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class TransformSample:
    """A fixed mounting of frame `child` on frame `parent`."""

    stamp: int
    parent: str
    child: str
    parent_from_child: Array


@dataclass(frozen=True, eq=False, slots=True)
class PoseSample:
    """The pose of `child` in `frame` as a source gave it: a hidden body may be zero or NaN."""

    stamp: int
    position: Array
    quaternion: Array
    frame: str = ""
    child: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class RelativeVectors:
    """Columns of an observer's matrices, one a row. No rows means that tracking is lost.

    `measured` (n, 3) is in `frame`, and `reference` (n, 3) is the same thing in the world of map
    number `map_id`. `w` (n,) is 1 for a position and 0 for a direction.
    """

    stamp: int
    measured: Array
    reference: Array
    w: Array
    weight: Array
    map_id: int = 0
    frame: str = ""


Sample = (
    ImuSample
    | MagSample
    | DirectionSample
    | TwistSample
    | VelocitySample
    | CameraSample
    | ImageSample
    | DepthSample
    | CloudSample
    | TransformSample
    | PoseSample
    | RelativeVectors
)


@dataclass(frozen=True, eq=False, slots=True)
class AttitudeEstimate:
    """World-from-body quaternion (4,), with body rate (3,) and gyro bias (3,) in rad/s."""

    stamp: int
    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    frame: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class PoseEstimate:
    """The observer's pose of the body `frame`, and its twist (angular, linear) in body axes.

    Each camera frame gives one estimate with `at_frame` set, and each IMU sample one without.
    `unfiltered` is a frame's own rigid fit in the same world, None while tracking is lost.
    `world_from_body` may jump when tracking resumes. `odom_from_body` never does, and is given for
    IMU samples, or for frames while no IMU is fused. `coasted` is the time in s since landmarks or
    a twist were last measured.
    """

    stamp: int
    world_from_body: Array
    twist: Array
    at_frame: bool = True
    unfiltered: Array | None = None
    gyro_bias: Array | None = None
    accel_bias: Array | None = None
    frame: str = ""
    odom_from_body: Array | None = None
    coasted: float = 0.0


@dataclass(frozen=True, eq=False, slots=True)
class Trajectory:
    """Stamps (n,), positions (n, 3) and quaternions (n, 4). Attitude alone has zero positions.

    In a truth, hidden rows may be zero or NaN, and `scored` (n,) marks the rows that count where a
    data set leaves some out.
    """

    stamps: Stamps
    positions: Array
    quaternions: Array
    scored: Mask | None = None
