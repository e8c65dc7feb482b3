"""A ZED's IMU and magnetometer in SI units, with each reading given once."""

from typing import Any

import numpy as np

from lie_observers.devices.zed.sdk import succeeded
from lie_observers.samples import NANOSECONDS, ImuSample, MagSample

Reading = ImuSample | MagSample

_TESLA = 1e-6  # in a microtesla
_CLOCK_STEP = NANOSECONDS  # a stamp further back is no repeat: the clock was set


class Sensors:
    """Reads from an open `sl.Camera`. Without `batched`, the SDK holds only the newest reading."""

    def __init__(self, sl: Any, camera: Any, frame: str) -> None:
        self._sl, self._camera, self._frame = sl, camera, frame
        self._newest = {"imu": 0, "mag": 0}
        self.batched = hasattr(camera, "get_sensors_data_batch")

    def read(self) -> list[Reading]:
        """The readings since the last call."""
        batch: list[Any] = []
        if self.batched:
            code = self._camera.get_sensors_data_batch(batch)
        else:
            batch.append(self._sl.SensorsData())
            code = self._camera.get_sensors_data(batch[0], self._sl.TIME_REFERENCE.CURRENT)
        readings: list[Reading] = []
        for data in batch if succeeded(code) else ():
            imu, mag = data.get_imu_data(), data.get_magnetometer_data()
            if stamp := self._new_stamp("mag", mag):
                field = _TESLA * np.array(mag.get_magnetic_field_calibrated(), dtype=float)
                readings.append(MagSample(stamp, field, self._frame))
            if stamp := self._new_stamp("imu", imu):
                gyro = np.radians(np.array(imu.get_angular_velocity(), dtype=float))
                accel = np.array(imu.get_linear_acceleration(), dtype=float)
                # Old SVO files hold the orientation only, and give zeros or denormals for these.
                if np.abs(accel).max() > 1e-12:
                    readings.append(ImuSample(stamp, gyro, accel, self._frame))
        return readings

    def _new_stamp(self, sensor: str, data: Any) -> int:
        stamp = int(data.timestamp.get_nanoseconds()) if data.is_available else 0
        if not stamp or 0 <= self._newest[sensor] - stamp < _CLOCK_STEP:
            return 0
        self._newest[sensor] = stamp
        return stamp
