"""The chosen topics of a bag as one stream of samples."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lie_observers.errors import InputError
from lie_observers.frames import FrameTree
from lie_observers.messages import decode
from lie_observers.messages.images import check_depth_scale
from lie_observers.notices import Notices
from lie_observers.recordings.bags.bag import Bag
from lie_observers.recordings.bags.depth_registration import registered
from lie_observers.recordings.bags.survey import is_large
from lie_observers.recordings.bags.topic_selection import Roles, is_registered
from lie_observers.recordings.calibration import pinhole_camera
from lie_observers.recordings.ordering import by_stamp
from lie_observers.recordings.recording import ROLES
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import NANOSECONDS, CameraSample, ImuSample, Sample
from lie_observers.stamps.receipts import MOST_MESSAGES, REFERENCES, WINDOW, StampCheck

_MOST_IMAGES = 150  # of a topic, that are read ahead for their stamps: a window at 30 Hz
_HELD_FOR = NANOSECONDS // 5  # an accelerometer's reading, for the gyro on another topic
_CALIBRATIONS = ("camera_info", "right_camera_info", "depth_info")
_NAN = np.full(3, np.nan)


def gyro_sample(message: Any) -> ImuSample:
    """From `Imu`, or from a `Vector3Stamped` of angular velocity."""
    if hasattr(message, "vector"):
        vector = decode.direction(message)
        return ImuSample(vector.stamp, vector.direction, _NAN, vector.frame)
    return decode.imu(message)


def _accel(message: Any) -> ImuSample:
    sample = gyro_sample(message)
    return replace(sample, accel=sample.gyro) if hasattr(message, "vector") else sample


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "mag": decode.mag,
    "directions": decode.relative_vectors,
    "relative_vectors": decode.relative_vectors,
    "accel": _accel,
    "imu": gyro_sample,
    "measured_twist": decode.twist,
    "velocity": decode.velocity,
    "cloud": decode.cloud,
    "right_image": partial(decode.image, side="right"),
    "image": decode.image,
}


class SampleStream:
    """All topics are put on the clock of the IMU, or else of the camera."""

    def __init__(self, bag: Bag, roles: Roles, settings: InputSettings, notices: Notices) -> None:
        self._bag, self._notices = bag, notices
        self._roles = {role: source for role, source in roles.items() if role not in _CALIBRATIONS}
        self._check = StampCheck(notices)
        for role, source in self._roles.items():
            self._check.add(role, source.topic, role, source.is_stamped)
        self._starts = {r: next(bag.messages([s.channel]))[0] for r, s in self._roles.items()}
        self._read_ahead()
        check = self._check.copy()
        firsts = {role: decode.stamp_fields(each.probes[0]) for role, each in self._roles.items()}
        self.start = min((check.stamp(r, *firsts[r], self._starts[r]) for r in firsts), default=0)
        self._cameras = {
            role: decode.camera(roles[role].probes[-1], "right" if "right" in role else "left")
            for role in _CALIBRATIONS
            if role in roles
        }
        if settings.intrinsics and "image" in roles:
            height, width = decode.image(roles["image"].probes[0]).pixels.shape
            self._cameras["camera_info"] = pinhole_camera(
                0, (width, height), settings.intrinsics, settings.distortion, roles["image"].frame
            )
        if depth := roles.get("depth"):
            check_depth_scale(depth.probes[0], settings.depth_scale, depth.topic, notices)
        self._depth = partial(decode.depth, steps_per_metre=settings.depth_scale)
        known: dict[str, Callable[[Any], Any]] = {**_DECODERS, "depth": self._depth}
        self._decoders = {
            role: known.get(role, partial(decode.direction, sensor=role)) for role in self._roles
        }

    def register_depth(self, tree: FrameTree) -> None:
        """Where depth comes from another camera than the image, register it to the image."""
        depth, image = self._roles.get("depth"), self._roles.get("image")
        if not depth or not image or is_registered(depth, image):
            return
        extrinsic = tree.lookup(image.frame, depth.frame)
        depth_info, camera = self._cameras.get("depth_info"), self._cameras["camera_info"]
        text = f"{depth.topic} is in the frame {depth.frame}, and {image.topic} in {image.frame}."
        if (
            extrinsic is None
            or depth_info is None
            or not all(map(_is_pinhole, (depth_info, camera)))
        ):
            self._notices.warn(
                "unregistered_depth",
                f"{text} The bag lacks the TF or CameraInfo to register one to the other, so they "
                "are taken as registered. If they are not, record the aligned depth topic.",
            )
            return
        self._notices.inform("registered_depth", f"{text} The depth is registered to the image.")
        self._decoders["depth"] = lambda message: registered(
            self._depth(message), depth_info, camera, extrinsic
        )

    def samples(self, wanted: Collection[str]) -> Iterator[Sample]:
        """The calibration, then the samples of these roles by stamp."""
        for role, camera in self._cameras.items():
            if role in wanted:
                yield replace(camera, stamp=self.start)
        known = [role for role in ROLES if role in wanted and role in self._roles]
        others = [
            r for r in self._roles if r not in ROLES and (r if r != "accel" else "imu") in wanted
        ]
        accel: ImuSample | None = None
        refusals: dict[str, InputError] = {}
        decoded = set()
        for role, stamp, message in by_stamp(self._stamped(others + known), others + known):
            try:
                sample = self._decoders[role](message)
            except InputError as error:
                refusals[role] = InputError(f"{self._roles[role].topic}: {error}")
                self._notices.warn(f"undecodable:{role}", f"{refusals[role]} It is left out.")
                continue
            decoded.add(role)
            sample = sample if sample.stamp == stamp else replace(sample, stamp=stamp)
            if role == "accel":
                accel = sample
                continue
            if role == "imu" and "accel" in self._roles:
                is_fresh = accel is not None and abs(stamp - accel.stamp) < _HELD_FOR
                sample = replace(sample, accel=accel.accel if accel and is_fresh else _NAN)
            yield sample
        for role in refusals.keys() - decoded:
            raise refusals[role]

    def _read_ahead(self) -> None:
        """Judge the first window of each topic, so that its verdict holds from the start."""
        reference = [role for role in REFERENCES if role in self._roles][:1]
        left = dict(self._starts)
        while left:  # the latest first, so that the reference keeps the verdict on its own start
            since = max(left.values()) - NANOSECONDS
            roles = [role for role, start in left.items() if start >= since]
            earlier = {role: start for role, start in left.items() if start < since}
            # A clock is compared only once both topics are received.
            roles = list(left) if set(roles) & set(reference) else [*roles, *reference]
            left = earlier
            counts: Counter[str] = Counter()
            for receipt, role, view in self._arrivals(roles, since):
                counts[role] += 1
                most = _MOST_IMAGES if is_large(self._roles[role].channel) else MOST_MESSAGES
                if receipt > since + NANOSECONDS + WINDOW or counts[role] > most:
                    break
                self._check.preview(role, *decode.stamp_fields(view), receipt)
            self._check.judge(is_all=True)

    def _stamped(self, roles: list[str]) -> Iterator[tuple[int, str, int, Any]]:
        check = self._check.copy()
        for receipt, role, view in self._arrivals(roles):
            yield receipt, role, check.stamp(role, *decode.stamp_fields(view), receipt), view
        check.finish()

    def _arrivals(self, roles: list[str], since: float = -np.inf) -> Iterator[tuple[int, str, Any]]:
        by_channel: dict[Any, list[str]] = {}
        for role in roles:
            by_channel.setdefault(self._roles[role].channel, []).append(role)
        for receipt, channel, data in self._bag.messages(by_channel):
            if receipt < since:
                continue
            sharing = by_channel[channel]
            message = self._roles[sharing[0]].parse(data)
            if message is None:
                self._notices.warn(
                    f"unparsable:{channel.topic}",
                    f"Some messages on {channel.topic} are damaged, and are left out. "
                    "Copy the bag again to have them.",
                )
                continue
            for role in sharing:
                yield receipt, role, self._roles[role].view(message)


def _is_pinhole(camera: CameraSample) -> bool:
    has_focal = np.isfinite(camera.intrinsics).all() and (np.diag(camera.intrinsics) > 0).all()
    return bool(camera.width and camera.height and has_focal)
