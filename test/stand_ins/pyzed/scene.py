"""What the stand-in camera is and sees. None of this is in the real SDK.

The variable ZED_STAND_IN holds a `Scene` as JSON, and so does a stand-in's SVO file.
"""

import json
import os
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3
from lie_observers.samples import CameraSample
from lie_observers.simulation.motion import inertial, mounted, room_motion
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.simulation.stereo_camera import BASELINE, StereoCamera

FOLDER = Path(__file__).resolve().parents[1]  # on the path, it makes `import pyzed.sl` work
FIELD = np.array([0.0, 20.0, -45.0])  # µT, in the room's axes
BODY_FROM_LEFT = se3.exp(np.array([0, 0, 0, 0, BASELINE / 2, 0]))
# Rotated far more than a real one, so that a transform taken the wrong way round shows.
LEFT_FROM_IMU = se3.exp(np.array([0.1, -0.2, 0.3, -0.002, -0.023, -0.002]))
SAMPLES_A_FIELD = 4


@dataclass
class Scene:
    """The camera's time is zero at `start`, in ns. It is gone while the file `unplugged` exists.

    It follows the wall clock, or with `clock` the seconds that `set_time` puts in that file.
    """

    start: int = field(default_factory=time.time_ns)
    simulation: dict = field(default_factory=dict)  # arguments of SimulationSettings
    version: str = "5.1.0"
    model: str = "ZED2i"
    serial_number: int = 31415926
    unplugged: str = ""
    clock: str = ""
    open_code: str = "SUCCESS"
    grab_codes: dict = field(default_factory=dict)  # by the frame's index, as text
    stamped: bool = True
    full_sensors: bool = True  # False is an SVO of the first generation

    @classmethod
    def current(cls):
        return cls(**json.loads(os.environ.get("ZED_STAND_IN", "{}")))

    def text(self):
        return json.dumps(asdict(self))

    def environment(self):
        """The variables under which a child process finds this camera."""
        paths = filter(None, [str(FOLDER), os.environ.get("PYTHONPATH")])
        return {"ZED_STAND_IN": self.text(), "PYTHONPATH": os.pathsep.join(paths)}

    @property
    def settings(self):
        return SimulationSettings(**self.simulation)

    @property
    def plugged(self):
        return not (self.unplugged and os.path.exists(self.unplugged))

    @property
    def has_imu(self):
        return self.model != "ZED"

    def now(self):
        if self.clock:
            return float(Path(self.clock).read_text())
        return (time.time_ns() - self.start) / 1e9

    def set_time(self, seconds):
        draft = Path(f"{self.clock}.new")
        draft.write_text(repr(seconds))
        draft.replace(self.clock)

    def wait_plugged(self, seconds):
        """Wait until that time. False if the camera is unplugged before."""
        while self.plugged and (left := seconds - self.now()) > 0:
            time.sleep(0.01 if self.clock else left)
        return self.plugged

    def motion(self):
        """The true pose (4, 4) of the point between the lenses, by seconds since `start`."""
        return room_motion(self.settings)


def lens(width, height):
    """fx, fy, cx and cy."""
    return 0.55 * width, 0.55 * width, 0.503 * width, 0.495 * height


class Optics:
    """Images of one size, in metres and optical axes."""

    def __init__(self, scene, width, height):
        fx, fy, cx, cy = lens(width, height)
        camera = CameraSample(0, width, height, np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]))
        self._optical = mounted(scene.motion(), BODY_FROM_LEFT @ BODY_FROM_OPTICAL)
        self._camera = StereoCamera(scene.settings, camera, scene.motion())
        columns, rows = np.meshgrid(np.arange(width), np.arange(height))
        self.rays = np.dstack([(columns - cx) / fx, (rows - cy) / fy, np.ones(rows.shape)])
        self._last = (None, None, None)

    def at(self, seconds):
        """The grey image and the depth."""
        if self._last[0] != seconds:
            grey, inverse_depth = self._camera.expose(self._optical, seconds)
            self._last = (seconds, grey, self._camera.depth(inverse_depth))
        return self._last[1:]


class Imu:
    """Readings by index, in SI units and the IMU's axes with x forward."""

    def __init__(self, scene):
        self._settings = scene.settings
        self._motion = mounted(scene.motion(), BODY_FROM_LEFT @ LEFT_FROM_IMU)
        self.rate = self._settings.imu_rate

    def inertial(self, index):
        settings = self._settings
        noise = np.random.default_rng([settings.seed, index]).normal(0, self.rate**0.5, (2, 3))
        rate, force = inertial(self._motion, index / self.rate)
        return (
            rate + settings.gyro_bias + settings.gyro_noise * noise[0],
            force + settings.accel_bias + settings.accel_noise * noise[1],
        )

    def field(self, index):
        return FIELD @ self._motion(index / self.rate)[:3, :3]
