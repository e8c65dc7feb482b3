"""ROS messages to samples. A message is any object with the fields of its ROS 1 or ROS 2 type."""

from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.geometry import se3, so3
from lie_observers.messages import clouds, images
from lie_observers.samples import (
    NANOSECONDS,
    CameraSample,
    CloudSample,
    DepthSample,
    DirectionSample,
    ImageSample,
    ImuSample,
    MagSample,
    PoseSample,
    RelativeVectors,
    Side,
    TransformSample,
    TwistSample,
    VelocitySample,
)

# The types of a whole pose and of a twist, the usual one first.
POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TransformStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
TWIST_TYPES = (
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "nav_msgs/msg/Odometry",
)

_XYZ = ("x", "y", "z")
_REFERENCE = ("ref_x", "ref_y", "ref_z")


def stamp(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    time = message.header.stamp
    return int(time.sec) * NANOSECONDS + int(time.nanosec)


def stamp_fields(message: Any) -> tuple[int, int]:
    """The header's `sec` and `nanosec`, as the driver filled them."""
    time = message.header.stamp
    return time.sec, time.nanosec


def frame_id(message: Any) -> str:
    """The header's frame, without the leading slash of ROS 1."""
    return str(message.header.frame_id).lstrip("/")


def imu(message: Any) -> ImuSample:
    """From `Imu`. By REP 145 a covariance that starts with -1 marks its field as absent."""
    gyro, accel = _vector(message.angular_velocity), _vector(message.linear_acceleration)
    if message.angular_velocity_covariance[0] == -1:
        gyro[:] = np.nan
    if message.linear_acceleration_covariance[0] == -1:
        accel[:] = np.nan
    return ImuSample(stamp(message), gyro, accel, frame_id(message))


def mag(message: Any) -> MagSample:
    """From `MagneticField`, or the `Vector3Stamped` that older drivers send."""
    field = message.vector if hasattr(message, "vector") else message.magnetic_field
    return MagSample(stamp(message), _vector(field), frame_id(message))


def direction(message: Any, sensor: str = "") -> DirectionSample:
    """From `Vector3Stamped`."""
    return DirectionSample(stamp(message), _vector(message.vector), sensor, frame_id(message))


def twist(message: Any) -> TwistSample:
    """From `TwistStamped`, `TwistWithCovarianceStamped` or `Odometry`."""
    value = getattr(message.twist, "twist", message.twist)
    frame = getattr(message, "child_frame_id", message.header.frame_id).lstrip("/")
    return TwistSample(stamp(message), _vector(value.angular), _vector(value.linear), frame)


def velocity(message: Any) -> VelocitySample:
    """The linear part of `twist`."""
    measured = twist(message)
    return VelocitySample(measured.stamp, measured.linear, measured.frame)


def pose(message: Any) -> PoseSample:
    """From `PoseStamped`, `PoseWithCovarianceStamped`, `Odometry` or `TransformStamped`.

    `Imu` and `QuaternionStamped` give their orientation at position zero.
    """
    if hasattr(message, "transform"):
        position, rotation = _vector(message.transform.translation), message.transform.rotation
    elif hasattr(message, "pose"):
        value = getattr(message.pose, "pose", message.pose)
        position, rotation = _vector(value.position), value.orientation
    else:
        position = np.zeros(3)
        rotation = message.quaternion if hasattr(message, "quaternion") else message.orientation
    quaternion = np.array([rotation.x, rotation.y, rotation.z, rotation.w], dtype=np.float64)
    child = getattr(message, "child_frame_id", "").lstrip("/")
    return PoseSample(stamp(message), position, quaternion, frame_id(message), child)


def pose_matrix(sample: PoseSample) -> Array | None:
    """A pose as a matrix (4, 4), or None where its quaternion is zero or a value is not finite."""
    values = np.abs([*sample.position, *sample.quaternion])
    if not (values < 1e100).all() or not sample.quaternion.any():  # larger ones overflow
        return None
    return se3.from_parts(so3.from_quaternion(sample.quaternion), sample.position)


def transform(message: Any) -> TransformSample:
    """From a `TransformStamped` that holds a static transform."""
    value = pose(message)
    if (matrix := pose_matrix(value)) is None:
        raise InputError(
            f"The transform from {value.frame} to {value.child} is zero or not finite. "
            "Correct its publisher, or give it in static_transforms."
        )
    return TransformSample(value.stamp, value.frame, value.child, matrix)


def camera(message: Any, side: Side = "left") -> CameraSample:
    """From `CameraInfo`, for its ROI. An all-zero R or P, as if uncalibrated, becomes None."""
    names = "kdrp" if hasattr(message, "k") else "KDRP"
    k, d, r, p = (np.array(getattr(message, name), dtype=np.float64) for name in names)
    size, roi = (int(message.width), int(message.height)), getattr(message, "roi", None)
    if roi and roi.width and roi.height:
        corner, crop = np.array([roi.x_offset, roi.y_offset]), (int(roi.width), int(roi.height))
        if (corner + crop <= size).all():  # or else the driver has cropped K and the size itself
            size = crop
            k[[2, 5]] -= corner * k.any()
            p[[2, 6]] -= corner * p.any()
    return CameraSample(
        stamp(message),
        *size,
        k.reshape(3, 3),
        d,
        message.distortion_model or "plumb_bob",
        r.reshape(3, 3) if r.any() else None,
        p.reshape(3, 4) if p.any() else None,
        side,
        frame_id(message),
    )


def image(message: Any, side: Side = "left") -> ImageSample:
    """From `Image` or `CompressedImage`."""
    return ImageSample(stamp(message), images.grey(message), side, frame_id(message))


def depth(message: Any, steps_per_metre: float = 0.0) -> DepthSample:
    """From `Image` or `CompressedImage`. Integers are millimetres by default."""
    return DepthSample(stamp(message), images.metres(message, steps_per_metre), frame_id(message))


def cloud(message: Any) -> CloudSample:
    """From a `PointCloud2` with x, y, z, and with packed rgb or rgba where it is coloured."""
    points = clouds.points(message, _XYZ)
    colour = next((name for name in ("rgb", "rgba") if name in clouds.field_names(message)), None)
    pixels = None
    if colour and points.size and points[colour].itemsize == 4:
        channels = np.ascontiguousarray(points[colour]).view(np.uint8).reshape(*points.shape, 4)
        pixels = images.to_grey(channels[..., ::-1] if message.is_bigendian else channels)
    positions = clouds.columns(points, _XYZ, np.float32)
    return CloudSample(stamp(message), positions, pixels, frame_id(message))


def relative_vectors(message: Any) -> RelativeVectors:
    """From a `relative_vectors` or `directions` cloud. Absent, `w` is 0 and `weight` is 1."""
    if message.width * message.height == 0:
        none = np.zeros((0, 3))
        return RelativeVectors(
            stamp(message), none, none, none[:, 0], none[:, 0], 0, frame_id(message)
        )
    points = clouds.points(message, _XYZ + _REFERENCE).ravel()
    names = clouds.field_names(message)
    w, weight = (
        points[name].astype(np.float64) if name in names else np.full(len(points), default)
        for name, default in (("w", 0.0), ("weight", 1.0))
    )
    return RelativeVectors(
        stamp(message),
        clouds.columns(points, _XYZ, np.float64),
        clouds.columns(points, _REFERENCE, np.float64),
        w,
        weight,
        int(points["map"][0]) if "map" in names else 0,
        frame_id(message),
    )


def _vector(value: Any) -> Array:
    return np.array([value.x, value.y, value.z], dtype=np.float64)
