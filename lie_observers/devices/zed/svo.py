"""An SVO file as samples in time order, for `run`, and at its own pace for zed_node."""

import time
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from pathlib import Path

import numpy as np

from lie_observers.devices.zed.camera import Frame, ZedCamera
from lie_observers.devices.zed.sdk import CameraError
from lie_observers.devices.zed.sensors import Reading
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.notices import Notices
from lie_observers.samples import (
    NANOSECONDS,
    DepthSample,
    ImageSample,
    ImuSample,
    MagSample,
    Sample,
)

SUFFIXES = (".svo", ".svo2")

_PROBED_FRAMES = 5
_MAX_FAILURES = 30  # frames in a row
_MAX_PAUSE = 1.0  # s that a gap in the file is played for
_IMAGE_OF_ROLE = {"image": "grey", "depth": "depth"}


class SvoFile:
    """`counts` holds about how many samples each role has, and `transforms` the extrinsics."""

    def __init__(
        self, path: Path, settings: ZedSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings = replace(settings or ZedSettings(), svo_file=str(path))
        self._notices = notices or Notices()
        with closing(ZedCamera(self._settings, self._notices)) as camera:
            self.transforms, self.body_frame = camera.extrinsics, camera.frames.body
            frames = camera.frame_count
            probes = [readings for _, readings in islice(self._grabs(camera, set), _PROBED_FRAMES)]
            has_imu, usable = camera.sensors is not None, camera.stamped
        self.counts = dict.fromkeys(("camera_info", "image", "depth"), frames)
        imu, mag = (
            sum(isinstance(each, kind) for readings in probes for each in readings)
            for kind in (ImuSample, MagSample)
        )
        # One reading a frame is too few to integrate.
        if usable and imu > len(probes):
            found = {"imu": imu, "mag": mag}
            self.counts.update({role: n * frames // len(probes) for role, n in found.items() if n})
        elif has_imu:
            self._notices.warn(
                "zed svo imu",
                f"{path} gives no IMU samples at their own rate, so only its images are used. "
                "Record an SVO2 file, and read it with ZED SDK 5.1 or later.",
            )

    def samples(self, roles: Collection[str] | None = None) -> Iterator[Sample]:
        """The samples of `roles`, by default all those in `counts`, from the beginning."""
        roles = self.counts.keys() if roles is None else roles
        images = [image for role, image in _IMAGE_OF_ROLE.items() if role in roles]
        for item in self.play(lambda: images):
            if isinstance(item, Frame):
                yield from _frame_samples(item, "camera_info" in roles)
            elif ("imu" if isinstance(item, ImuSample) else "mag") in roles:
                yield item

    def play(self, wanted: Callable[[], Collection[str]]) -> Generator[Frame | Reading, None, None]:
        """Frames and readings in time order. `wanted` names the images of each next frame."""
        ahead: list[Reading] = []
        with closing(ZedCamera(self._settings, self._notices)) as camera:
            for frame, readings in self._grabs(camera, wanted):
                if "imu" in self.counts:
                    ahead = sorted([*ahead, *readings], key=attrgetter("stamp"))
                # Whatever is far ahead stems from before a step of the clock.
                later = range(frame.camera.stamp + 1, frame.camera.stamp + NANOSECONDS)
                yield from (each for each in ahead if each.stamp not in later)
                ahead = [each for each in ahead if each.stamp in later]
                yield frame
        yield from ahead

    def _grabs(
        self, camera: ZedCamera, wanted: Callable[[], Collection[str]]
    ) -> Iterator[tuple[Frame, list[Reading]]]:
        failures = 0
        while True:
            try:
                frame = camera.grab(wanted())
            except CameraError as error:
                failures += 1
                if error.fatal and error.code != "INVALID_SVO_FILE":
                    raise
                if failures >= _MAX_FAILURES:
                    self._notices.warn("zed svo end", f"{error} The rest of the file is left out.")
                    return
                self._notices.warn("zed svo frame", f"{error} That frame is left out.")
                continue
            if frame is None:
                return
            failures, sensors = 0, camera.sensors
            yield frame, sensors.read() if sensors and sensors.batched else []


def in_real_time(items: Iterator[Frame | Reading]) -> Iterator[Frame | Reading]:
    """Give each item when its stamp is due. A slow machine plays slowly, and drops nothing."""
    newest, due = None, time.monotonic()
    for item in items:
        stamp = item.camera.stamp if isinstance(item, Frame) else item.stamp
        step = 0.0 if newest is None else (stamp - newest) / NANOSECONDS
        now = time.monotonic()
        due = now if newest is None else max(due, now - 0.1) + min(max(step, 0.0), _MAX_PAUSE)
        newest = stamp
        time.sleep(max(0.0, due - now))
        yield item


def _frame_samples(frame: Frame, with_calibration: bool) -> Iterator[Sample]:
    stamp, optical = frame.camera.stamp, frame.camera.frame
    if with_calibration:
        yield frame.camera
    if (depth := frame.images.get("depth")) is not None:
        depth[~(np.isfinite(depth) & (depth > 0))] = np.nan
        yield DepthSample(stamp, depth, optical)
    if "grey" in frame.images:
        yield ImageSample(stamp, frame.images["grey"], "left", optical)
