"""One opened camera or SVO file: the only place that asks the SDK for images."""

import math
import os
import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from lie_observers.devices.zed import calibration, sdk
from lie_observers.devices.zed.sensors import Sensors
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.errors import InputError, SettingError
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, CameraSample

_OPEN_TIMEOUT = 2.0  # s; `open` holds the GIL, so the whole process waits for it


@dataclass(frozen=True, eq=False)
class Frame:
    """One grab. `camera` has its stamp, and `images` holds those that were asked for.

    `grey` is (height, width) and `colour` (height, width, 4) in BGRA, both uint8. `depth` is
    (height, width) in m, with NaN and ±inf for none. `cloud` is (height, width, 4) float32: x
    forward, y left and z up in m, then the bytes of BGRA.
    """

    camera: CameraSample
    images: dict[str, NDArray[Any]]


class ZedCamera:
    """Opens when it is made, in metres and ROS axes. `sensors` is None where there is no IMU."""

    def __init__(self, settings: ZedSettings, notices: Notices) -> None:
        self._sl = sl = sdk.load_sdk()
        self._settings, self._notices = settings, notices
        self._camera = sl.Camera()
        self._mats: dict[str, Any] = {}
        serial = f" {settings.serial_number}" if settings.serial_number else ""
        self._title = settings.svo_file or f"The ZED{serial}"
        try:
            self._check(self._camera.open(_init_parameters(sl, settings)), "open")
        except sdk.CameraError:
            self.close()
            raise
        information = self._camera.get_camera_information()
        native = information.camera_configuration.resolution
        factor = math.ceil(native.width / settings.max_width)
        width, height = native.width // factor, native.height // factor
        self._size = sl.Resolution(width, height)
        scaled = self._camera.get_camera_information(self._size)
        # `is_sensor_available` raises in SDK 4.0.
        has_imu = information.sensors_configuration.gyroscope_parameters.is_available
        self.frames = calibration.ZedFrames.named(settings.name)
        self.calibration = calibration.left_camera(scaled, width, height, self.frames)
        self.extrinsics = calibration.extrinsics(information, has_imu, self.frames)
        self.sensors = Sensors(sl, self._camera, self.frames.imu) if has_imu else None
        self.model: str = information.camera_model.name
        self.serial_number: int = information.serial_number
        self.frame_rate = float(information.camera_configuration.fps or settings.frame_rate)
        self.stamped = True
        self._grabbed = 0

    @property
    def frame_count(self) -> int:
        """How many frames an SVO file holds."""
        return max(0, int(self._camera.get_svo_number_of_frames()))

    def grab(self, wanted: Collection[str]) -> Frame | None:
        """Wait for the next frame, and copy out the `wanted` images. None at a file's end."""
        runtime = self._sl.RuntimeParameters()
        runtime.enable_depth = "depth" in wanted or "cloud" in wanted
        code = self._camera.grab(runtime)
        if code.name == "END_OF_SVOFILE_REACHED":
            return None
        self._grabbed += 1
        self._check(code, "give a frame")
        camera = replace(self.calibration, stamp=self._stamp())
        return Frame(camera, {name: self._retrieve(name) for name in wanted})

    def close(self) -> None:
        """Free the camera."""
        self._camera.close()

    def _retrieve(self, name: str) -> NDArray[Any]:
        sl = self._sl
        call, what = {
            "grey": (self._camera.retrieve_image, sl.VIEW.LEFT_GRAY),
            "colour": (self._camera.retrieve_image, sl.VIEW.LEFT),
            "depth": (self._camera.retrieve_measure, sl.MEASURE.DEPTH),
            "cloud": (self._camera.retrieve_measure, sl.MEASURE.XYZBGRA),
        }[name]
        if name not in self._mats:
            self._mats[name] = sl.Mat()
        # By position, since the third argument's name differs between SDK 4 and 5.
        self._check(call(self._mats[name], what, sl.MEM.CPU, self._size), "give an image")
        return self._mats[name].get_data().copy()  # the SDK writes the next frame over it

    def _stamp(self) -> int:
        stamp = int(self._camera.get_timestamp(self._sl.TIME_REFERENCE.IMAGE).get_nanoseconds())
        if stamp:
            return stamp
        self.stamped, is_file = False, bool(self._settings.svo_file)
        self._notices.warn(
            "zed zero stamps",
            f"{self._title} gives no stamps, so {'the frame rate' if is_file else 'receive time'} "
            f"is used. {'Record with compression' if is_file else 'Update the SDK'} to get them.",
        )
        return round(self._grabbed / self.frame_rate * NANOSECONDS) if is_file else time.time_ns()

    def _check(self, code: Any, action: str) -> None:
        if not sdk.succeeded(code):
            raise sdk.CameraError(f"{self._title} does not {action}", code)
        if code.value:
            self._notices.warn(f"zed {action}", f"{self._title} warns {sdk.explain(code)}")
        else:
            self._notices.clear(f"zed {action}")


def _init_parameters(sl: Any, settings: ZedSettings) -> Any:
    init = sl.InitParameters()
    init.coordinate_units = sl.UNIT.METER
    init.coordinate_system = sl.COORDINATE_SYSTEM.RIGHT_HANDED_Z_UP_X_FWD
    init.camera_image_flip = sl.FLIP_MODE.OFF
    init.depth_stabilization = 0  # it would run the SDK's own tracking, and blend past frames in
    init.depth_mode = _depth_mode(sl, settings.depth_mode)
    if settings.svo_file:
        path = os.path.expanduser(settings.svo_file)
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a file. Give the path of an SVO file.")
        init.set_from_svo_file(path)
        return init
    init.camera_resolution = sl.RESOLUTION[settings.resolution.upper()]
    init.camera_fps = settings.frame_rate
    init.open_timeout_sec = _OPEN_TIMEOUT
    init.async_grab_camera_recovery = True  # so that `grab` returns when the cable is pulled
    if settings.serial_number:
        init.set_from_serial_number(settings.serial_number)
    return init


def _depth_mode(sl: Any, name: str) -> Any:
    modes = sl.DEPTH_MODE.__members__
    if name == "auto":
        name = "NEURAL_LIGHT" if "NEURAL_LIGHT" in modes else "PERFORMANCE"
    if name not in modes:
        raise SettingError(
            f"ZED SDK {sl.Camera.get_sdk_version()} has no depth mode {name}. "
            "Set zed.depth_mode to auto."
        )
    return modes[name]
