"""Samples to ROS 2 messages, in the classes of whichever library a `MessageTypes` stands for."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.messages import clouds
from lie_observers.samples import (
    NANOSECONDS,
    CameraSample,
    CloudSample,
    DepthSample,
    ImageSample,
    ImuSample,
    MagSample,
    PoseSample,
    RelativeVectors,
    TransformSample,
    TwistSample,
    VelocitySample,
)

_DATATYPE_OF = {np.dtype(code): number for number, code in clouds.DATATYPES.items()}


class MessageTypes(Protocol):
    """What differs between rclpy's message classes and those of rosbags."""

    def new(self, type_name: str) -> Any:
        """A message with default values, by a name such as `sensor_msgs/msg/Imu`."""

    def sequence(self, values: NDArray[Any]) -> Any:
        """A flat array of uint8 or float64 as the value of a variable-length field."""


def set_vector(target: Any, values: Array) -> None:
    """Fill a `Vector3` or `Point`."""
    target.x, target.y, target.z = values.tolist()


def set_quaternion(target: Any, values: Array) -> None:
    """Fill a `Quaternion`."""
    target.x, target.y, target.z, target.w = values.tolist()


def pose_sample(stamp: int, parent_from_child: Array, parent: str, child: str) -> PoseSample:
    """A pose matrix (4, 4) as the sample that `Encoder.pose` and its like take."""
    quaternion = so3.to_quaternion(parent_from_child[:3, :3])
    return PoseSample(stamp, parent_from_child[:3, 3], quaternion, parent, child)


class Encoder:
    """One method a message type."""

    def __init__(self, types: MessageTypes) -> None:
        self._types = types

    def stamped(self, type_name: str, stamp: int, frame: str) -> Any:
        """A default message with its header filled."""
        message = self._types.new(type_name)
        header = message.header
        header.stamp.sec, header.stamp.nanosec = divmod(int(stamp), NANOSECONDS)
        header.frame_id = frame
        return message

    def imu(self, sample: ImuSample) -> Any:
        """`Imu`, with its orientation marked as absent."""
        message = self.stamped("sensor_msgs/msg/Imu", sample.stamp, sample.frame)
        set_vector(message.angular_velocity, sample.gyro)
        set_vector(message.linear_acceleration, sample.accel)
        message.orientation_covariance[0] = -1.0
        return message

    def mag(self, sample: MagSample) -> Any:
        """`MagneticField`."""
        message = self.stamped("sensor_msgs/msg/MagneticField", sample.stamp, sample.frame)
        set_vector(message.magnetic_field, sample.field)
        return message

    def vector(self, stamp: int, values: Array, frame: str) -> Any:
        """`Vector3Stamped`."""
        message = self.stamped("geometry_msgs/msg/Vector3Stamped", stamp, frame)
        set_vector(message.vector, values)
        return message

    def twist(self, sample: TwistSample) -> Any:
        """`TwistStamped`."""
        message = self.stamped("geometry_msgs/msg/TwistStamped", sample.stamp, sample.frame)
        set_vector(message.twist.angular, sample.angular)
        set_vector(message.twist.linear, sample.linear)
        return message

    def velocity(self, sample: VelocitySample) -> Any:
        """`TwistStamped`, with no angular part."""
        return self.twist(TwistSample(sample.stamp, np.zeros(3), sample.linear, sample.frame))

    def pose(self, sample: PoseSample) -> Any:
        """`PoseStamped`."""
        message = self.stamped("geometry_msgs/msg/PoseStamped", sample.stamp, sample.frame)
        set_vector(message.pose.position, sample.position)
        set_quaternion(message.pose.orientation, sample.quaternion)
        return message

    def odometry(
        self, sample: PoseSample, twist: Array, pose_variances: Array, twist_variances: Array
    ) -> Any:
        """`Odometry`. The twist is (angular, linear), the variances (6,) are linear, angular."""
        message = self.stamped("nav_msgs/msg/Odometry", sample.stamp, sample.frame)
        message.child_frame_id = sample.child
        set_vector(message.pose.pose.position, sample.position)
        set_quaternion(message.pose.pose.orientation, sample.quaternion)
        set_vector(message.twist.twist.angular, twist[:3])
        set_vector(message.twist.twist.linear, twist[3:])
        message.pose.covariance[::7] = pose_variances
        message.twist.covariance[::7] = twist_variances
        return message

    def transform(self, sample: PoseSample | TransformSample) -> Any:
        """`TransformStamped`."""
        if isinstance(sample, TransformSample):
            sample = pose_sample(
                sample.stamp, sample.parent_from_child, sample.parent, sample.child
            )
        message = self.stamped("geometry_msgs/msg/TransformStamped", sample.stamp, sample.frame)
        message.child_frame_id = sample.child
        set_vector(message.transform.translation, sample.position)
        set_quaternion(message.transform.rotation, sample.quaternion)
        return message

    def tf(self, samples: Iterable[PoseSample | TransformSample]) -> Any:
        """`TFMessage`."""
        message = self._types.new("tf2_msgs/msg/TFMessage")
        message.transforms = [self.transform(sample) for sample in samples]
        return message

    def camera(self, sample: CameraSample) -> Any:
        """`CameraInfo`. An unknown R or P stays zero."""
        message = self.stamped("sensor_msgs/msg/CameraInfo", sample.stamp, sample.frame)
        message.width, message.height = int(sample.width), int(sample.height)
        message.distortion_model = sample.distortion_model
        message.d = self._types.sequence(np.asarray(sample.distortion, dtype=np.float64))
        message.k[:] = sample.intrinsics.ravel()
        if sample.rectification is not None:
            message.r[:] = sample.rectification.ravel()
        if sample.projection is not None:
            message.p[:] = sample.projection.ravel()
        return message

    def pixels(self, stamp: int, values: NDArray[Any], encoding: str, frame: str) -> Any:
        """`Image`, from an array (height, width[, channels]) that is in `encoding`."""
        message = self.stamped("sensor_msgs/msg/Image", stamp, frame)
        message.height, message.width = values.shape[:2]
        message.encoding, message.step = encoding, values[0].nbytes
        message.data = self._octets(values)
        return message

    def image(self, sample: ImageSample, bgra: bool = False) -> Any:
        """`Image` in mono8, or in bgra8 as a ZED sends it."""
        values, encoding = (_bgra(sample.pixels), "bgra8") if bgra else (sample.pixels, "mono8")
        return self.pixels(sample.stamp, values, encoding, sample.frame)

    def depth(self, sample: DepthSample) -> Any:
        """`Image` in 32FC1."""
        return self.pixels(sample.stamp, np.asarray(sample.metres, "<f4"), "32FC1", sample.frame)

    def cloud(self, sample: CloudSample) -> Any:
        """`PointCloud2` with x, y, z, and rgb where the sample has grey levels."""
        names = ("x", "y", "z", "rgb")
        values = np.asarray(sample.points, "<f4")
        if sample.pixels is not None:
            values = np.concatenate([values, _bgra(sample.pixels).view("<f4")], axis=2)
        dtype = np.dtype([(name, "<f4") for name in names[: values.shape[2]]])
        points = np.ascontiguousarray(values).view(dtype)[..., 0]
        return self._points(sample.stamp, points, sample.frame, dense=False)

    def relative_vectors(self, sample: RelativeVectors) -> Any:
        """The `PointCloud2` of `relative_vectors` and `directions`."""
        points = np.empty((1, len(sample.w)), clouds.VECTOR_POINT)
        values = (*sample.measured.T, *sample.reference.T, sample.w, sample.weight, sample.map_id)
        for name, column in zip(clouds.VECTOR_POINT.names or (), values, strict=True):
            points[name] = column
        return self._points(sample.stamp, points, sample.frame, dense=True)

    def _points(self, stamp: int, points: NDArray[Any], frame: str, dense: bool) -> Any:
        message = self.stamped("sensor_msgs/msg/PointCloud2", stamp, frame)
        message.height, message.width = points.shape
        message.point_step, message.row_step = points.itemsize, points.itemsize * points.shape[1]
        message.is_dense = dense
        message.data = self._octets(points)
        fields = []
        for name, (dtype, offset, *_) in (points.dtype.fields or {}).items():
            field = self._types.new("sensor_msgs/msg/PointField")
            field.name, field.offset, field.count = name, offset, 1
            field.datatype = _DATATYPE_OF[dtype]
            fields.append(field)
        message.fields = fields
        return message

    def _octets(self, values: NDArray[Any]) -> Any:
        return self._types.sequence(np.ascontiguousarray(values).reshape(-1).view(np.uint8))


def _bgra(pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    packed = pixels.astype("<u4") * np.uint32(0x010101) | np.uint32(0xFF000000)
    return packed.view(np.uint8).reshape(*pixels.shape, 4)
