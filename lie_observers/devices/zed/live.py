"""A camera that is opened again whenever it was lost."""

import threading
import time
from collections.abc import Collection
from dataclasses import replace

from lie_observers.devices.zed import sdk
from lie_observers.devices.zed.camera import Frame, ZedCamera
from lie_observers.devices.zed.sensors import Reading
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.notices import Notices
from lie_observers.samples import TransformSample

_PAUSE = 0.1  # s
_RETRY_PAUSE = 0.5  # s between two tries to open
_RECOVERY = 5.0  # s that the SDK gets to bring a camera back by itself
_BATCH_POLL = 0.004  # s
_SINGLE_POLL = 0.001  # s; the SDK asks for 800 Hz
_IDLE_FRACTION = 0.9  # of the frame period


class LiveZed:
    """One thread calls `next_frame` and another `next_readings`. Neither blocks for long."""

    def __init__(self, settings: ZedSettings, notices: Notices) -> None:
        sl = sdk.load_sdk()
        self._settings, self._notices = settings, notices
        self._grab_holds_gil = sdk.major_version(sl) < 5
        self._camera: ZedCamera | None = None
        self._closing = threading.Lock()
        self._failing_since: float | None = None
        self._next_grab = 0.0
        self._status: dict[str, object] = {"sdk": sl.Camera.get_sdk_version(), "connected": False}
        self._opened = 0
        self.extrinsics: list[TransformSample] = []
        notices.inform(
            "zed opening",
            "Opening the ZED. The first use of a neural depth mode takes the SDK some minutes.",
        )

    def status(self) -> dict[str, object]:
        """The camera, and whether it is there."""
        return {**self._status, "reconnections": max(0, self._opened - 1)}

    def next_frame(self, wanted: Collection[str]) -> Frame | None:
        """The next frame, or None while there is no camera. A fatal error is raised."""
        time.sleep(max(0.0, self._next_grab - time.monotonic()))
        try:
            camera = self._camera or self._open()
            frame = camera.grab(wanted)
        except sdk.CameraError as error:
            self._fail(error)
            return None
        if self._grab_holds_gil:
            # Waiting for the frame inside `grab` would stop the IMU's thread and the node.
            self._next_grab = time.monotonic() + _IDLE_FRACTION / camera.frame_rate
        self._failing_since = None
        self._status["connected"] = True
        self._notices.clear("zed camera")
        return frame

    def next_readings(self) -> list[Reading]:
        """The IMU's and magnetometer's new readings."""
        with self._closing:
            sensors = self._camera.sensors if self._camera and not self._failing_since else None
            readings = sensors.read() if sensors else []
        if not readings:
            time.sleep((_BATCH_POLL if sensors.batched else _SINGLE_POLL) if sensors else _PAUSE)
        return readings

    def close(self) -> None:
        """Free the camera."""
        with self._closing:
            camera, self._camera = self._camera, None
        if camera is not None:
            camera.close()

    def _open(self) -> ZedCamera:
        self._camera = camera = ZedCamera(self._settings, self._notices)
        self._failing_since = None
        self._opened += 1
        # Another camera would have other extrinsics, and may be another robot's.
        self._settings = replace(self._settings, serial_number=camera.serial_number)
        self.extrinsics = camera.extrinsics
        size = f"{camera.calibration.width} x {camera.calibration.height}"
        self._status.update(model=camera.model, serial_number=camera.serial_number, size=size)
        self._notices.inform(
            "zed opened",
            f"{camera.model} {camera.serial_number} gives {size} at {camera.frame_rate:g} Hz.",
        )
        if camera.sensors is None:
            self._notices.inform("zed imu", "This ZED has no IMU, so it gives images only.")
        elif not camera.sensors.batched:
            self._notices.inform(
                "zed imu",
                "This SDK keeps only the newest IMU sample, so some are lost. "
                "SDK 5.1 and later give them all.",
            )
        return camera

    def _fail(self, error: sdk.CameraError) -> None:
        if error.fatal:
            raise error
        now = time.monotonic()
        self._failing_since = self._failing_since or now
        self._status["connected"] = False
        self._notices.warn("zed camera", f"{error} Trying again.")
        if error.code != "CAMERA_REBOOTING" or now - self._failing_since > _RECOVERY:
            self.close()
        self._next_grab = now + (_PAUSE if self._camera else _RETRY_PAUSE)
