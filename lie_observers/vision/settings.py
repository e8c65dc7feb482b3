"""What the user can set in the vision front end."""

import re
from dataclasses import dataclass, field, replace

from lie_observers.errors import SettingError
from lie_observers.frames import FrameSettings
from lie_observers.imu_units import ImuUnits
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class VisionSettings(Settings):
    """How frames become relative vectors."""

    prefix = "vision."

    method: str = setting(
        "map",
        "Track against a map of landmarks, or frame to frame as the paper does, which is slower "
        "and drifts more.",
        choices=("map", "frame_to_frame"),
    )
    source: str = setting(
        "auto",
        "What gives depth: a depth image, a right image, a cloud, or a coloured cloud that is the "
        "image too. auto takes the first of these that arrives in full.",
        choices=("auto", "depth", "stereo", "cloud", "cloud_only"),
    )
    images: str = setting(
        "auto",
        "Raw images follow CameraInfo's K, D and R, and rectified ones its P. auto means "
        "rectified if the image topic's name has 'rect' in it.",
        choices=("auto", "raw", "rectified"),
    )
    use_gyro: bool = setting(True, "Let the gyro, where there is one, guide the matching.")
    pairing_tolerance: float = setting(
        0.02,
        "How far apart the stamps of an image and its depth, cloud or right image may be.",
        unit="s",
        low=0.0,
        high=1.0,
    )
    max_pixels: int = setting(
        510_000,
        "An image is shrunk by the smallest whole factor that leaves at most this many pixels.",
        low=19_200,
    )
    max_tracked: int = setting(
        250, "How many landmarks are searched for in each frame.", low=100, high=800
    )
    min_tracked: int = setting(
        12, "With fewer inliers than this, tracking is lost.", low=6, high=40
    )
    depth_noise: float = setting(
        0.004,
        "The standard deviation of measured depth at 1 m. It grows with the square of the range.",
        unit="m",
        low=1e-5,
        high=1.0,
    )
    min_depth: float = setting(0.2, "Nearer depth is not used.", unit="m", low=0.001)
    max_landmarks: int = setting(
        10_000,
        "The map's bound, at 1.3 kB a landmark. The least proven and longest unseen make room.",
        low=2000,
        high=1_000_000,
    )
    readout_time: float = setting(
        -1.0,
        "How long a rolling shutter takes from the top row to the bottom. 0 is a global shutter, "
        "and a negative value has it learnt from the motion.",
        unit="s",
        low=-1.0,
        high=0.1,
    )
    load_map: str = setting(
        "", "A saved map to start in. If it is also save_map, it need not exist yet."
    )
    save_map: str = setting("", "The file that the map is saved in at the end, and on request.")
    search_time: float = setting(
        10.0,
        "How long relocalisation in a loaded map is tried before a new world starts.",
        unit="s",
        low=0.0,
    )
    units: ImuUnits = field(default_factory=ImuUnits)
    frames: FrameSettings = field(default_factory=FrameSettings)
    mask: str = setting(
        "",
        "A picture file that is black where the left image is to be ignored, such as on propellers "
        "or a bumper, and white elsewhere. It is scaled to the image.",
    )
    correct_stereo: bool = setting(
        True, "Learn and correct a stereo rig's misalignment while running."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method != "map" and (self.load_map or self.save_map):
            raise SettingError(
                "vision.method frame_to_frame keeps no map to load or save. Set it to map."
            )

    def for_image_topic(self, topic: str) -> "VisionSettings":
        """These settings with `images: auto` decided by the topic's name."""
        rectified = re.search(r"(^|[/_])rect(ified)?($|[/_])", topic)
        return replace(self, images="rectified") if self.images == "auto" and rectified else self
