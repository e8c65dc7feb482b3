"""What an autopilot logged, in our axes and units, and the choice of its sensors and truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array, Stamps
from lie_observers.errors import InputError
from lie_observers.messages.topics import SensorTopics
from lie_observers.notices import Notices
from lie_observers.recordings.names import listing, words
from lie_observers.recordings.recording import MAX_STAMP, Recording, Sources, Stream, merged
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import ImuSample, MagSample, Trajectory

FRAME = "base_link"
MAX_LOG = 1 << 32  # bytes: the most that a file on an autopilot's FAT32 card can have

_HUGE = 1e30  # no reading is as large, and only damage gives such a value


@dataclass(frozen=True, eq=False)
class Topic:
    """The messages of one name and instance: stamps (n,), and a column (n,) for each field."""

    stamps: Stamps
    fields: Mapping[str, NDArray[Any]]

    @classmethod
    def of(cls, fields: Mapping[str, NDArray[Any]], microseconds: Array) -> "Topic":
        """From the messages whose time can be a stamp."""
        valid = (microseconds >= 0) & (microseconds < MAX_STAMP // 1000)
        kept = fields if valid.all() else {name: rows[valid] for name, rows in fields.items()}
        return cls(microseconds[valid].astype(np.int64) * 1000, kept)

    def has(self, *names: str) -> bool:
        """Whether it has messages, and these fields."""
        return bool(len(self.stamps)) and all(name in self.fields for name in names)

    def values(self, *names: str) -> Array:
        """These fields side by side (n, k), NaN where one is no reading."""
        with np.errstate(invalid="ignore"):
            values = np.column_stack([self.fields[name].astype(np.float64) for name in names])
            return np.where(np.abs(values) < _HUGE, values, np.nan)


@dataclass(frozen=True, eq=False)
class Readings:
    """Stamps (n,) with rows (n, 6) of gyro and accelerometer, or (n, 3) of the field in tesla."""

    stamps: Stamps
    values: Array
    in_body_axes: bool = True

    @property
    def live_count(self) -> int:
        """How many rows are finite and not all zero."""
        return int((np.abs(self.values).sum(axis=1) > 0).sum())


@dataclass
class Flight:
    """Each part by its name in the log, the most fitting first.

    `captured` names the poses that are motion capture or a simulator's, and so may be the truth.
    """

    path: Path
    kind: str
    imus: dict[str, Readings] = field(default_factory=dict)
    mags: dict[str, Readings] = field(default_factory=dict)
    poses: dict[str, Trajectory] = field(default_factory=dict)
    captured: set[str] = field(default_factory=set)
    unused: dict[str, str] = field(default_factory=dict)

    def recording(self, settings: InputSettings, notices: Notices) -> Recording:
        """With one IMU and one magnetometer."""
        streams: dict[str, Stream] = {}
        sources: Sources = {}
        if name := self._imu(settings, notices):
            imu, units = self.imus[name], settings.units
            # An estimator converts from the units that are set, and these are SI already.
            gyro, accel = (
                imu.values[:, :3] / units.gyro_scale,
                imu.values[:, 3:] / units.accel_scale,
            )
            streams["imu"] = Stream(name, len(gyro), "rad/s, m/s²")
            sources["imu"] = lambda: map(ImuSample, imu.stamps.data, gyro, accel, repeat(FRAME))
            if imu.in_body_axes and (name := self._mag(settings, notices)):
                mag = self.mags[name]
                streams["mag"] = Stream(name, len(mag.stamps), "T")
                sources["mag"] = lambda: map(MagSample, mag.stamps.data, mag.values, repeat(FRAME))
        if truth := self._truth(settings, notices):
            streams["truth"] = Stream(truth, len(self.poses[truth].stamps), "m")
        used = {stream.source for stream in streams.values()}
        others = {
            name: f"another {noun}, of {len(readings.stamps):,} samples"
            for noun, sensors in (("IMU", self.imus), ("magnetometer", self.mags))
            for name, readings in sensors.items()
            if name not in used
        }
        return Recording(
            self.path.resolve().name if self.path.is_dir() else self.path.stem,
            self.kind,
            streams,
            partial(merged, sources),
            partial(self.poses.__getitem__, truth) if truth else None,
            unused=others | self.unused,
            trajectories=tuple(self.poses),
        )

    def trajectory(
        self, name: str, as_truth: bool, settings: InputSettings, notices: Notices
    ) -> Trajectory:
        """The poses of this name, or without one the motion capture or the autopilot's estimate."""
        if not self.poses:
            raise InputError(f"{self.path} holds no attitude or pose. Give a log of a flight.")
        if name:
            found = _named(name, self.poses)
        elif as_truth:
            found = self._truth(settings, Notices(lambda _: None))
        else:
            found = next((each for each in self.poses if each not in self.captured), "")
        if not found:
            lack = f"poses named {name}" if name else "motion capture" if as_truth else "estimate"
            raise InputError(
                f"{self.path} has no {lack}. It has {listing(self.poses)}. Name one after the "
                f"path, as in {self.path}:{next(iter(self.poses))}"
            )
        if not name and len(self.poses) > 1:
            notices.inform(
                f"chosen:{self.path}:{as_truth}",
                f"{found} is read from {self.path}. For other poses, write {self.path}:NAME.",
            )
        return self.poses[found]

    def _imu(self, settings: InputSettings, notices: Notices) -> str:
        if not self.imus or not settings.topics.imu_topic:
            return ""
        name = _named(settings.sensor, self.imus) if settings.sensor else _first_sound(self.imus)
        if not name:
            raise InputError(
                f"input.sensor is {settings.sensor}, and {self.path} has no such IMU. Give it one "
                f"of {listing(self.imus)}."
            )
        if len(self.imus) > 1 and not settings.sensor:
            notices.inform("chosen:imu", _choice(name, self.imus, "input.sensor"))
        if not self.imus[name].in_body_axes:
            notices.warn(
                "board_axes",
                f"{name} is uncalibrated and in the board's axes, which may not be the vehicle's, "
                "so no magnetometer is used with it. Log sensor_combined to have both.",
            )
        return name

    def _mag(self, settings: InputSettings, notices: Notices) -> str:
        wanted = settings.topics.mag_topic
        live = {name: mag for name, mag in self.mags.items() if mag.live_count}
        if not wanted or not live:
            return ""
        name = _named(wanted, live) or _first_sound(live)
        if len(live) > 1 and not _named(wanted, live):
            notices.inform("chosen:mag", _choice(name, live, "mag_topic"))
        return name

    def _truth(self, settings: InputSettings, notices: Notices) -> str:
        wanted = settings.topics.truth_topic
        if not wanted or not self.poses:
            return ""
        choices = f"To score against one of {listing(self.poses)}, add --set truth_topic=NAME."
        if wanted != SensorTopics.truth_topic:
            if not (name := _named(wanted, self.poses)):
                notices.warn("no_truth", f"The log has no poses named {wanted}. {choices}")
        elif name := next((each for each in self.poses if each in self.captured), ""):
            notices.inform("chosen:truth", f"{name} is taken as the truth. {choices}")
        else:
            notices.inform("no_truth", f"The log names no poses as motion capture. {choices}")
        return name


def instance_name(name: str, instance: int) -> str:
    """The first instance of a topic goes by the topic's name."""
    return f"{name}_{instance}" if instance else name


def check_size(path: Path) -> None:
    """Refuse a log that is too large to be one."""
    if (size := path.stat().st_size) > MAX_LOG:
        raise InputError(
            f"{path} has {size:,} bytes, and a log of at most {MAX_LOG:,} is read. Cut out the "
            "part that you need."
        )


def report_damage(path: Path, is_cut: bool, is_damaged: bool, notices: Notices) -> None:
    """Say what a log has lost."""
    if is_cut:
        notices.warn(
            f"cut_short:{path}",
            f"{path} was cut short, as after a crash or a power loss. All before the cut is used.",
        )
    if is_damaged:
        notices.warn(
            f"damaged:{path}",
            f"A part of {path} is damaged, and its messages are left out. Copy the file from the "
            "card again to have them.",
        )


def _choice(name: str, names: Iterable[str], key: str) -> str:
    others = listing(each for each in names if each != name)
    return f"{name} is used, and not {others}. To choose another, add --set {key}=NAME."


def _named(wanted: str, names: Iterable[str]) -> str:
    """In any spelling: IMU[1] is IMU_1, and IMU[0] is IMU."""
    spelt = words(wanted.rpartition("/")[2])
    return next((name for name in names if spelt in (words(name), [*words(name), "0"])), "")


def _first_sound(sensors: Mapping[str, Readings]) -> str:
    """The first that has at least half as many readings as any, and so did not fail early."""
    counts = {name: readings.live_count for name, readings in sensors.items()}
    return next(name for name, count in counts.items() if 2 * count >= max(counts.values()))
