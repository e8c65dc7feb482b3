"""The names of the topics, for nodes and for bags alike."""

from collections.abc import Collection
from dataclasses import dataclass

from lie_observers import samples
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class SensorTopics(Settings):
    """Where each sensor's messages are. In a bag, a topic left at its default is found by type."""

    imu_topic: str = setting("imu/data_raw", "Imu messages.")
    mag_topic: str = setting("imu/mag", "MagneticField messages.")
    image_topic: str = setting("image", "The left or only image, raw or compressed.")
    camera_info_topic: str = setting("camera_info", "That image's CameraInfo.")
    depth_topic: str = setting("depth", "The depth image, registered to that image.")
    cloud_topic: str = setting("cloud", "An organised point cloud, in place of depth.")
    right_image_topic: str = setting("right/image", "A stereo pair's right image.")
    right_camera_info_topic: str = setting("right/camera_info", "The right image's CameraInfo.")
    measured_twist_topic: str = setting("measured_twist", "A twist from wheels or Doppler.")
    directions_topic: str = setting("directions", "A changing set of directions, as a cloud.")
    direction_topic: str = setting("direction", "The one direction that pointing_node follows.")
    truth_topic: str = setting("truth", "Motion-capture poses. No estimator reads them.")
    velocity_topic: str = setting(
        "", "Odometry or a twist, from wheels or Doppler, whose linear velocity aids the attitude."
    )


@dataclass(frozen=True)
class EstimateTopics(Settings):
    """The topics that one node publishes and another reads."""

    relative_vectors_topic: str = setting(
        "relative_vectors", "What feature_node measures of each frame, for pose_node."
    )
    pose_topic: str = setting("pose", "The observer's pose, once for each camera frame.")
    unfiltered_topic: str = setting(
        "pose_unfiltered", "Each frame's own solution, without the observer."
    )
    odom_topic: str = setting("odom", "Continuous odometry, at the IMU's rate where there is one.")
    attitude_topic: str = setting("attitude", "The estimated attitude.")


_ROLES: dict[type, str] = {
    samples.ImuSample: "imu",
    samples.MagSample: "mag",
    samples.ImageSample: "image",
    samples.CameraSample: "camera_info",
    samples.DepthSample: "depth",
    samples.CloudSample: "cloud",
    samples.TwistSample: "measured_twist",
    samples.VelocitySample: "velocity",
    samples.RelativeVectors: "directions",
}


def role_of(sample: samples.Sample, among: Collection[str] = ()) -> str:
    """A sample's key among the topics without `_topic`, or a direction sensor's topic.

    A cloud of vectors is `directions`, unless `relative_vectors` is `among` the roles and fits it.
    """
    if isinstance(sample, samples.RelativeVectors) and "relative_vectors" in among:
        is_frame = "directions" not in among or sample.w.any() or not len(sample.w)
        return "relative_vectors" if is_frame else "directions"
    if isinstance(sample, samples.DirectionSample):
        return sample.sensor
    side = "right_" if getattr(sample, "side", "") == "right" else ""
    return side + _ROLES.get(type(sample), "")
