"""Which ZED to open, and how."""

from dataclasses import dataclass

from lie_observers.errors import SettingError
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class ZedSettings(Settings):
    """The camera or file, and the size and quality of its images."""

    prefix = "zed."

    serial_number: int = setting(
        0, "The camera to open. 0 takes the first that is found.", low=0, high=2**32 - 1
    )
    svo_file: str = setting("", "An SVO file for zed_node to play in place of a camera.")
    name: str = setting("zed", "What the frames' names start with, as in zed_camera_link.")
    resolution: str = setting(
        "auto",
        "The camera's video mode. auto is the SDK's choice for the model.",
        choices=("auto", "HD2K", "HD1200", "HD1080", "HD720", "SVGA", "VGA"),
    )
    frame_rate: int = setting(
        15, "The camera takes the nearest rate that it has.", unit="Hz", low=1, high=120
    )
    max_width: int = setting(
        960,
        "Images are shrunk by the smallest whole factor that leaves them at most this wide.",
        unit="px",
        low=160,
    )
    depth_mode: str = setting(
        "auto",
        "The SDK's depth mode. auto is NEURAL_LIGHT, or PERFORMANCE before SDK 5.",
        choices=(
            "auto",
            "NEURAL_LIGHT",
            "NEURAL",
            "NEURAL_PLUS",
            "PERFORMANCE",
            "QUALITY",
            "ULTRA",
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.name:
            raise SettingError("zed.name is empty. Give it a word, such as zed.")
