"""The part of `pyzed.sl` that lie_observers uses, with the SDK's names, defaults and units.

It keeps the SDK's traps: millimetres and image axes by default, deg/s and µT, getters that return
one shared list, and a `Mat` whose memory the next frame overwrites.
"""

import json
import math
from enum import Enum
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from lie_observers.frames import BODY_FROM_OPTICAL
from pyzed import scene as _scene

_CODES = """POTENTIAL_CALIBRATION_ISSUE CONFIGURATION_FALLBACK SENSORS_DATA_REQUIRED CORRUPTED_FRAME
CAMERA_REBOOTING SUCCESS FAILURE NO_GPU_COMPATIBLE NOT_ENOUGH_GPU_MEMORY CAMERA_NOT_DETECTED
SENSORS_NOT_AVAILABLE INVALID_RESOLUTION LOW_USB_BANDWIDTH INVALID_SVO_FILE END_OF_SVOFILE_REACHED
INVALID_FUNCTION_PARAMETERS CAMERA_NOT_INITIALIZED NO_GPU_DETECTED"""
_VERSION = tuple(map(int, _scene.Scene.current().version.split(".")))

ERROR_CODE = Enum("ERROR_CODE", _CODES, start=-5)
UNIT = Enum("UNIT", "MILLIMETER METER")
COORDINATE_SYSTEM = Enum("COORDINATE_SYSTEM", "IMAGE RIGHT_HANDED_Z_UP_X_FWD")
DEPTH_MODE = Enum(
    "DEPTH_MODE",
    "PERFORMANCE QUALITY ULTRA NEURAL NEURAL_PLUS" + (" NEURAL_LIGHT" if _VERSION >= (5,) else ""),
)
FLIP_MODE = Enum("FLIP_MODE", "OFF ON AUTO")
MEASURE = Enum("MEASURE", "DEPTH XYZBGRA")
MEM = Enum("MEM", "CPU")
MODEL = Enum("MODEL", "ZED ZED_M ZED2 ZED2i")
RESOLUTION = Enum("RESOLUTION", "HD2K HD1080 HD1200 HD720 SVGA VGA AUTO")
TIME_REFERENCE = Enum("TIME_REFERENCE", "IMAGE CURRENT")
VIEW = Enum("VIEW", "LEFT LEFT_GRAY")

_SIZES = {"HD2K": (2208, 1242), "HD1080": (1920, 1080), "HD720": (1280, 720), "VGA": (672, 376)}
_SIZES["AUTO"] = _SIZES["HD720"]
_TINT = np.array([0.8, 1.0, 0.9])  # blue, green, red


class Resolution:
    def __init__(self, width=0, height=0):
        self.width, self.height = width, height


class Timestamp:
    def __init__(self):
        self.data_ns = 0

    def get_nanoseconds(self):
        return self.data_ns


class _Parameters:
    """Like a Cython class, it takes no new attribute, and no value of another type."""

    def __setattr__(self, name, value):
        if type(value) is not type(getattr(self, name)):
            raise TypeError(f"{name} cannot be {value!r}")
        super().__setattr__(name, value)


class InitParameters(_Parameters):
    camera_resolution = RESOLUTION.AUTO
    camera_fps = 0
    depth_mode = DEPTH_MODE.NEURAL
    depth_stabilization = 30
    coordinate_units = UNIT.MILLIMETER
    coordinate_system = COORDINATE_SYSTEM.IMAGE
    camera_image_flip = FLIP_MODE.AUTO
    open_timeout_sec = 5.0
    async_grab_camera_recovery = False
    _serial_number = 0
    _svo_file = ""

    def set_from_serial_number(self, serial_number):
        self._serial_number = serial_number

    def set_from_svo_file(self, svo_input_filename):
        self._svo_file = svo_input_filename


class RuntimeParameters(_Parameters):
    enable_depth = True


class Mat:
    def __init__(self):
        self._data = np.zeros(0)

    def get_data(self, memory_type=MEM.CPU, deep_copy=False):
        return self._data.copy() if deep_copy else self._data

    def _fill(self, values):
        if (self._data.shape, self._data.dtype) != (values.shape, values.dtype):
            self._data = np.empty_like(values)
        self._data[...] = values
        return ERROR_CODE.SUCCESS


class IMUData:
    def __init__(self):
        self.is_available, self.timestamp = False, Timestamp()
        self._gyro = self._accel = (0.0, 0.0, 0.0)

    def get_angular_velocity(self, angular_velocity=[0, 0, 0]):  # noqa: B006
        angular_velocity[:] = self._gyro
        return angular_velocity

    def get_linear_acceleration(self, linear_acceleration=[0, 0, 0]):  # noqa: B006
        linear_acceleration[:] = self._accel
        return linear_acceleration


class MagnetometerData:
    def __init__(self):
        self.is_available, self.timestamp = False, Timestamp()
        self._field = np.zeros(3)

    def get_magnetic_field_calibrated(self):
        return self._field.copy()


class SensorsData:
    def __init__(self):
        self._imu, self._magnetometer = IMUData(), MagnetometerData()

    def get_imu_data(self):
        return self._imu

    def get_magnetometer_data(self):
        return self._magnetometer


class Camera:
    def __init__(self):
        self._scene = None

    @staticmethod
    def get_sdk_version():
        return ".".join(map(str, _VERSION))

    def open(self, py_init=None):
        self._init = init = py_init or InitParameters()
        self._is_file, scene = bool(init._svo_file), _scene.Scene.current()
        if scene.open_code != "SUCCESS" and ERROR_CODE[scene.open_code].value > 0:
            return ERROR_CODE[scene.open_code]
        if self._is_file:
            try:
                scene = _scene.Scene(**json.loads(Path(init._svo_file).read_bytes()))
            except (OSError, ValueError):
                return ERROR_CODE.INVALID_SVO_FILE
            settings = scene.settings
            self._size, self._fps = (settings.width, settings.height), settings.frame_rate
        elif not scene.plugged or init._serial_number not in (0, scene.serial_number):
            return ERROR_CODE.CAMERA_NOT_DETECTED
        elif init.camera_resolution.name not in _SIZES:
            return ERROR_CODE.INVALID_RESOLUTION
        else:
            self._size, self._fps = _SIZES[init.camera_resolution.name], init.camera_fps or 60
        self._scene, self._imu, self._optics = scene, _scene.Imu(scene), {}
        self._frame = -1
        self._reading = -1 if self._is_file else int(self._scene.now() * self._imu.rate)
        self._scale = 1.0 if init.coordinate_units is UNIT.METER else 1000.0
        optical = init.coordinate_system is COORDINATE_SYSTEM.IMAGE
        self._axes = BODY_FROM_OPTICAL.T if optical else np.eye(4)  # from those with x forward
        return ERROR_CODE[scene.open_code]

    def close(self):
        self._scene = None

    def grab(self, py_runtime=None):
        if self._scene is None:
            return ERROR_CODE.CAMERA_NOT_INITIALIZED
        self._has_depth = (py_runtime or RuntimeParameters()).enable_depth
        if self._is_file:
            if self._frame + 1 >= self.get_svo_number_of_frames():
                return ERROR_CODE.END_OF_SVOFILE_REACHED
            self._frame += 1
        else:
            self._frame = max(self._frame + 1, int(self._scene.now() * self._fps))
            if not self._scene.wait_plugged(self._frame / self._fps):
                self._reading = int(self._scene.now() * self._imu.rate)  # it measures nothing
                recovers = self._init.async_grab_camera_recovery
                return ERROR_CODE.CAMERA_REBOOTING if recovers else ERROR_CODE.CAMERA_NOT_DETECTED
        return ERROR_CODE[self._scene.grab_codes.get(str(self._frame), "SUCCESS")]

    def get_svo_number_of_frames(self):
        return math.ceil(self._scene.settings.duration * self._fps) if self._is_file else -1

    def get_timestamp(self, time_reference):
        is_image = time_reference is TIME_REFERENCE.IMAGE
        stamp = self._stamp(self._frame / self._fps if is_image else self._scene.now())
        return stamp if self._scene.stamped else Timestamp()

    def get_camera_information(self, resizer=None):
        width, height = self._size_of(resizer)
        if resizer is not None:
            self._optics_of(resizer)  # building the room would hold up the first frame
        left = dict(zip(("fx", "fy", "cx", "cy"), _scene.lens(width, height), strict=True))
        transform = self._axes @ _scene.LEFT_FROM_IMU @ self._axes.T
        transform[:3, 3] *= self._scale
        return SimpleNamespace(
            camera_model=MODEL[self._scene.model],
            serial_number=self._scene.serial_number,
            camera_configuration=SimpleNamespace(
                resolution=Resolution(width, height),
                fps=float(self._fps),
                calibration_parameters=SimpleNamespace(
                    left_cam=SimpleNamespace(**left),
                    get_camera_baseline=lambda: _scene.BASELINE * self._scale,
                ),
            ),
            sensors_configuration=SimpleNamespace(
                camera_imu_transform=SimpleNamespace(m=transform.astype(np.float32).astype(float)),
                gyroscope_parameters=SimpleNamespace(is_available=self._scene.has_imu),
            ),
        )

    def retrieve_image(self, py_mat, view=VIEW.LEFT, mem_type=MEM.CPU, resolution=None):
        grey, _ = self._optics_of(resolution).at(self._frame / self._fps)
        return py_mat._fill(grey if view is VIEW.LEFT_GRAY else _bgra(grey))

    def retrieve_measure(self, py_mat, measure=MEASURE.DEPTH, mem_type=MEM.CPU, resolution=None):
        if not self._has_depth:
            return ERROR_CODE.INVALID_FUNCTION_PARAMETERS
        optics = self._optics_of(resolution)
        grey, metres = optics.at(self._frame / self._fps)
        depth = metres * np.float32(self._scale)
        if measure is MEASURE.DEPTH:
            return py_mat._fill(depth)
        rays = optics.rays @ (self._axes @ BODY_FROM_OPTICAL)[:3, :3].T
        points = (rays * np.where(np.isfinite(depth), depth, np.nan)[..., None]).astype(np.float32)
        return py_mat._fill(np.dstack([points, _bgra(grey).view(np.float32)]))

    def get_sensors_data(self, py_sensor_data, time_reference=TIME_REFERENCE.CURRENT):
        if not self._scene.has_imu:
            return ERROR_CODE.SENSORS_NOT_AVAILABLE
        is_current = time_reference is TIME_REFERENCE.CURRENT
        if self._is_file and is_current:
            return ERROR_CODE.INVALID_FUNCTION_PARAMETERS
        seconds = self._scene.now() if is_current else self._frame / self._fps
        self._measure(py_sensor_data, int(seconds * self._imu.rate))
        return ERROR_CODE.SUCCESS

    if _VERSION >= (5, 1):

        def get_sensors_data_batch(self, py_sensor_data):
            py_sensor_data.clear()
            if not self._scene.has_imu:
                return ERROR_CODE.SENSORS_NOT_AVAILABLE
            seconds = (self._frame + 0.3) / self._fps if self._is_file else self._scene.now()
            first, self._reading = self._reading + 1, int(seconds * self._imu.rate)
            if self._scene.plugged:
                for index in range(first, self._reading + 1):
                    py_sensor_data.append(self._measure(SensorsData(), index))
            return ERROR_CODE.SUCCESS

    def _measure(self, data, index):
        imu, mag, axes = data._imu, data._magnetometer, self._axes[:3, :3]
        imu.is_available, imu.timestamp = True, self._stamp(index / self._imu.rate)
        if self._scene.full_sensors:
            rate, force = self._imu.inertial(index)
            imu._gyro, imu._accel = np.degrees(axes @ rate).tolist(), (axes @ force).tolist()
        if self._scene.model.startswith("ZED2"):
            index -= index % _scene.SAMPLES_A_FIELD
            mag.is_available, mag.timestamp = True, self._stamp(index / self._imu.rate)
            mag._field = axes @ self._imu.field(index)
        return data

    def _stamp(self, seconds):
        stamp = Timestamp()
        stamp.data_ns = self._scene.start + round(seconds * 1e9)
        return stamp

    def _size_of(self, resolution):
        given = resolution is not None and resolution.width
        return (resolution.width, resolution.height) if given else self._size

    def _optics_of(self, resolution):
        size = self._size_of(resolution)
        if size not in self._optics:
            self._optics[size] = _scene.Optics(self._scene, *size)
        return self._optics[size]


def _bgra(grey):
    return np.dstack([grey[..., None] * _TINT, np.full(grey.shape, 255)]).astype(np.uint8)
