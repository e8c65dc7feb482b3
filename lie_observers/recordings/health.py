"""The rate, gaps and frame of each stream of a recording, and what is wrong with its values."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lie_observers import samples
from lie_observers.arrays import Array, Stamps
from lie_observers.frames import FrameSettings, FrameTree
from lie_observers.imu_units import STANDARD_GRAVITY, ImuUnits
from lie_observers.messages.topics import role_of
from lie_observers.notices import Notices
from lie_observers.recordings.recording import Recording
from lie_observers.recordings.text.quantities.unit_inference import GYRO_RANGE
from lie_observers.samples import NANOSECONDS

_GAP = 5  # median sample periods


@dataclass
class StreamHealth:
    """Times are in seconds. A gap is a step of more than five median sample periods."""

    count: int
    frame: str
    start: float = 0.0
    duration: float = 0.0
    rate: float = 0.0
    gaps: int = 0
    longest_gap: float = 0.0
    steps_back: int = 0
    repeats: int = 0

    @classmethod
    def of(cls, stamps: Stamps, frame: str = "") -> "StreamHealth":
        """From stamps in the order in which they come."""
        health = cls(len(stamps), frame, float(stamps[0]) / NANOSECONDS)
        steps = np.diff(stamps) / NANOSECONDS
        health.steps_back, health.repeats = int((steps < 0).sum()), int((steps == 0).sum())
        if (steps > 0).any():
            is_gap = steps > _GAP * np.median(steps[steps > 0])
            usual = steps[(steps >= 0) & ~is_gap]
            health.duration = (int(stamps.max()) - int(stamps.min())) / NANOSECONDS
            health.rate = float(1 / usual.mean())
            health.gaps, health.longest_gap = int(is_gap.sum()), float(steps.max())
        return health


@dataclass
class _Collected:
    frame: str
    stamps: "array[int]" = field(default_factory=lambda: array("q"))
    magnitudes: "array[float]" = field(default_factory=lambda: array("d"))


def examine(
    recording: Recording,
    frames: FrameSettings,
    units: ImuUnits,
    notices: Notices,
    progress: Callable[[float], None] = lambda _: None,
) -> dict[str, StreamHealth]:
    """Read all of a recording. Each thing that is wrong becomes a warning."""
    seen: dict[str, _Collected] = {}
    total = max(recording.sample_count, 1)
    for count, sample in enumerate(recording.samples()):
        if not isinstance(sample, samples.TransformSample):
            stream = seen.setdefault(role_of(sample, recording.streams), _Collected(sample.frame))
            stream.stamps.append(sample.stamp)
            stream.magnitudes.extend(_magnitudes(sample, units))
        if count % (total // 200 + 1) == 0:
            progress(min(count / total, 1.0))
    found = {role: StreamHealth.of(np.array(s.stamps), s.frame) for role, s in seen.items()}
    for role, stream in seen.items():
        _check_values(role, np.reshape(stream.magnitudes, (len(stream.stamps), -1)), notices)
    _check_extrinsics(recording, frames, found, notices)
    if truth := recording.truth():
        found["truth"] = StreamHealth.of(truth.stamps)
        _check_truth(truth, found, notices)
    for role, health in found.items():
        _check_stamps(role, health, notices)
    return found


def _magnitudes(sample: samples.Sample, units: ImuUnits) -> list[float]:
    """The few numbers of a sample that show a wrong unit or a dead sensor."""
    match sample:
        case samples.ImuSample():
            in_si = units.to_si(sample)
            return [math.hypot(*in_si.gyro), math.hypot(*in_si.accel)]
        case samples.MagSample():
            return [math.hypot(*sample.field)]
        case samples.DepthSample():
            return [float(np.isfinite(sample.metres).mean())]
        case samples.CameraSample():
            return [float(sample.intrinsics[0, 0])]
    return [1.0]


def _check_values(role: str, magnitudes: Array, notices: Notices) -> None:
    is_finite = np.isfinite(magnitudes).all(axis=1)
    if missing := int((~is_finite).sum()):
        notices.warn(
            f"not_finite:{role}",
            f"{missing:,} of {len(magnitudes):,} {role} samples are not finite. Those are skipped.",
        )
    if not is_finite.any():
        return
    median = np.median(magnitudes[is_finite], axis=0)
    text = ""
    if role == "imu":
        peak = np.percentile(magnitudes[is_finite, 0], 99)
        if peak > GYRO_RANGE:
            notices.warn(
                "gyro_unit",
                f"The gyro reaches {peak:.0f}, too much for rad/s. If it is in deg/s, add "
                "--set gyro_unit=deg/s.",
            )
        if not 0.6 < median[1] / STANDARD_GRAVITY < 2:
            text = (
                f"The accelerometer usually reads {median[1]:.3g}, and gravity is 9.81 m/s². If it "
                "is in g, add --set accel_unit=g. If gravity was removed, log it with gravity."
            )
    elif role == "mag" and not median[0]:
        text = "The magnetometer reads zero, so heading is free. Switch it on in the driver."
    elif role == "depth" and median[0] < 0.05:
        text = f"Only {median[0]:.0%} of the pixels have a depth. Check the camera's range."
    elif role.endswith("camera_info") and not median[0] > 0:
        text = f"{role} has no focal length. Calibrate the camera, or set input.intrinsics."
    if text:
        notices.warn(f"values:{role}", text)


def _check_stamps(role: str, health: StreamHealth, notices: Notices) -> None:
    if health.gaps:
        notices.warn(
            f"gaps:{role}",
            f"{role} has gaps: {health.gaps:,}, the longest of {health.longest_gap:.3g} s. "
            "Check the link and the recorder's load.",
        )
    if health.steps_back or health.repeats > health.count / 100:
        notices.warn(
            f"order:{role}",
            f"Of {role}'s stamps, {health.steps_back:,} go back and {health.repeats:,} repeat. "
            "Have the driver stamp each sample when it is measured.",
        )


def _check_extrinsics(
    recording: Recording, frames: FrameSettings, found: dict[str, StreamHealth], notices: Notices
) -> None:
    tree = FrameTree(frames)
    for transform in recording.transforms:
        tree.add(transform)
    imu = found["imu"].frame if "imu" in found else ""
    for role in ("mag", "image", "cloud"):
        frame = found[role].frame if role in found else ""
        if imu and frame and tree.lookup(imu, frame) is None:
            notices.warn(
                f"mounting:{frame}",
                f"No fixed transform joins the IMU's frame {imu} to {frame}, that of {role}. "
                "Record /tf_static, or give it in static_transforms.",
            )


def _check_truth(
    truth: samples.Trajectory, found: dict[str, StreamHealth], notices: Notices
) -> None:
    oriented = np.abs(truth.quaternions).sum(axis=1) > 0
    valid = np.isfinite(truth.positions).all(axis=1) & (oriented | ~oriented.any())
    if hidden := int((~valid).sum()):
        notices.inform("hidden", f"The body is hidden in {hidden:,} rows of the motion capture.")
    own, sensor = found["truth"], found.get("imu") or found.get("image") or found.get("cloud")
    if sensor and not -own.duration <= own.start - sensor.start <= sensor.duration:
        notices.inform(
            "truth_clock",
            "The motion capture is on another clock. Scoring finds the offset from the motion.",
        )
