"""What the simulated ZED sees, how it moves and how good its sensors are."""

from dataclasses import dataclass

from lie_observers.errors import SettingError
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class SimulationSettings(Settings):
    """A camera carried through a room. The same settings always give the same recording."""

    prefix = "simulation."

    seed: int = setting(0, "Chooses the textures, the path and the noise.", low=0)
    duration: float = setting(15.0, "Length of the recording.", unit="s", low=0.1, high=86400)
    width: int = setting(640, "Image width.", unit="px", low=32, high=4096)
    height: int = setting(360, "Image height.", unit="px", low=32, high=4096)
    frame_rate: float = setting(15.0, "Camera frames a second.", unit="Hz", low=0.1, high=200)
    imu_rate: float = setting(200.0, "IMU rate. 0 leaves the IMU out.", unit="Hz", low=0, high=4000)
    truth_rate: float = setting(
        100.0, "Motion-capture rate. 0 leaves it out.", unit="Hz", low=0, high=4000
    )
    outputs: tuple[str, ...] = setting(
        ("image", "depth"),
        "What the camera publishes for each frame.",
        choices=("image", "depth", "cloud", "right_image"),
    )

    scene: str = setting(
        "room", "A room with boxes in it, or a single flat wall.", choices=("room", "wall")
    )
    moving_object: bool = setting(False, "A board drifts about in a third of the view.")
    blank: tuple[float, ...] = setting(
        (), "Start and end of a time in which the lens is covered.", unit="s", lengths=(0, 2)
    )

    speed: float = setting(0.5, "Peak speed along each level axis.", unit="m/s", low=0, high=5)
    turn_rate: float = setting(0.5, "Peak rate of panning.", unit="rad/s", low=0, high=10)
    shake: float = setting(
        0.0, "Amplitude of a tremor of a few hertz, as of a hand.", unit="rad", low=0, high=0.1
    )
    run_up: float = setting(
        1.0, "Time to gather speed from rest. 0 starts in motion.", unit="s", low=0, high=60
    )

    exposure: float = setting(
        0.0, "Shutter time, which blurs motion. 0 is sharp.", unit="s", low=0, high=0.1
    )
    pixel_noise: float = setting(2.0, "Image noise, in grey levels.", low=0, high=100)
    disparity_noise: float = setting(
        0.1, "Stereo matching noise: depth noise grows with range squared.", unit="px", low=0
    )
    gyro_noise: float = setting(2e-4, "Gyro noise density.", unit="rad/s/√Hz", low=0)
    accel_noise: float = setting(2e-3, "Accelerometer noise density.", unit="m/s²/√Hz", low=0)
    gyro_bias: tuple[float, ...] = setting(
        (0.004, -0.006, 0.005), "Gyro bias.", unit="rad/s", lengths=(3,)
    )
    accel_bias: tuple[float, ...] = setting(
        (0.04, -0.03, 0.05), "Accelerometer bias.", unit="m/s²", lengths=(3,)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.blank and self.blank[0] > self.blank[1]:
            raise SettingError("simulation.blank ends before it starts. Give [start, end].")
