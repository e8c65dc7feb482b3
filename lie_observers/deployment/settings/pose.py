"""What pose_node publishes."""

from dataclasses import dataclass

from lie_observers.errors import SettingError
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class PoseOutputSettings(Settings):
    """The frames, TF edges and variances of pose_node's outputs."""

    prefix = "pose."

    map_frame: str = setting("map", "The frame of `pose` and `path`, fixed to the landmarks.")
    odom_frame: str = setting("odom", "The frame of `odom`, in which the body never jumps.")
    publish_tf: bool = setting(True, "Broadcast TF. Off, neither edge is sent.")
    publish_map_tf: bool = setting(True, "Broadcast the edge from map to odom too.")
    odom_rate: float = setting(
        0.0,
        "The highest rate of `odom`, `twist` and TF. 0 sends one for each IMU message.",
        unit="Hz",
        low=0.0,
        high=1e6,
        live=True,
    )
    pose_variances: tuple[float, ...] = setting(
        (1e-3, 1e-3, 1e-3, 3e-4, 3e-4, 3e-4),
        "Odometry's variances of x, y, z, roll, pitch and yaw, while tracking.",
        unit="m², rad²",
        low=1e-12,
        lengths=(6,),
        live=True,
    )
    twist_variances: tuple[float, ...] = setting(
        (2.5e-3,) * 6,
        "Odometry's variances of linear and angular velocity, while tracking.",
        unit="(m/s)², (rad/s)²",
        low=1e-12,
        lengths=(6,),
        live=True,
    )
    path_length: int = setting(
        1000, "The most poses in `path`. A longer path is decimated.", low=2, high=100_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.map_frame and self.odom_frame) or self.map_frame == self.odom_frame:
            raise SettingError(
                "pose.map_frame and pose.odom_frame are empty or the same. Give each a name."
            )


@dataclass(frozen=True)
class PoseTopics(Settings):
    """The topics that only pose_node has."""

    twist_topic: str = setting("twist", "The estimated twist, in the body's axes.")
    path_topic: str = setting("path", "The path so far, once a second.")
    state_topic: str = setting(
        "tracking_state", "For a failsafe, latched: starting, tracking, coasting or lost."
    )
    set_pose_topic: str = setting("initialpose", "Sets the pose in the map frame, as RViz does.")
    room_pose_topic: str = setting(
        "", "Poses, as from Vicon, of which one is taken to put the map frame on theirs."
    )
