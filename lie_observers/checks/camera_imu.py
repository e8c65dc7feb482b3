"""The camera against the IMU: a gate for each frame, and a regression for the cause."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks import camera_imu_faults as faults
from lie_observers.checks.camera_imu_faults import Fault, Rig
from lie_observers.checks.camera_imu_fit import MAX_BIAS, RotationFit, Steps, fit_scale
from lie_observers.checks.imu import ImuMonitor
from lie_observers.checks.imu_diagnosis import GYRO_KEYS
from lie_observers.geometry import so3
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps.imu_buffer import Span

_TOLERANCE = 0.5  # of the faster rate: far over any scale error, and under a wrong axis or sign
_GAIN = 0.15  # for each frame, so that six in a row must disagree
_DROP_AT, _RESUME_AT = 0.6, 0.05  # shares of disagreeing frames, far apart so as not to chatter
# The camera's glitches make it the faster. A gyro that is ten times as fast, and 1 rad/s more, has
# another unit, and two such frames drop it.
_GROSS_RATIO, _GROSS_MARGIN, _GROSS_GAIN = 10.0, 1.0, 0.5
_FORCE_TIME = 3.0  # s, over which any motion leaves about 1 g
_FORCE_RANGE = (4.0, 80.0)  # m/s²: a hand that shakes the sensor keeps up 4 g
_WINDOW = 6.0  # s of frames in a fit: a few swings of a hand, and little drift of a bias
# s between fits: while a cause is sought, while all agrees, and once the cause is named.
_REVIEW, _QUIET_REVIEW, _NAMED_REVIEW = 0.5, 1.0, 3.0
_STEP = 0.15  # s over which rates are taken: a frame's noise counts little, and a tremor survives
# s to either side of a second difference. With the first, 2 mm of noise make 0.03 m/s². The other
# is for a far scene, whose positions are noisier.
_SPANS = (0.4, 1.0)
_MIN_STEPS = 9  # steps, for a fit of four unknowns and a delay
_PATIENCE = 3.0  # s of disagreement, after which the suspects are named if the cause is not
_ONSET = 1.0  # s before the gate drops the gyro, in which the fault has begun
# A misfit in rad/s beside the frames' own noise, and as a share of the rates: under the first there
# is no fault, and over the second there is one even if nothing explains it. Sound rigs have 0.003.
_SOUND, _LOOSE = (0.015, 0.05), (0.03, 0.2)
_MIN_PROOF = 0.15  # rad/s of rotation that agrees, to prove the gyro: rest proves nothing
_LEARNT_DELAY, _JITTER = 0.1, 0.01  # s, which the observer allows for, and that then do no harm
# What vision may have said of the camera, and the kinds of firm fault that this can feign.
_BENDS_THE_PATH = {
    "vision.depth_unit", "check.depth_kind", "check.depth_registration", "check.baseline",
    "check.intrinsics", "check.fixed_pattern",
}  # fmt: skip
_FEIGNED = ("focal", "pattern", "mounting", "axis scale")


class Deferring(Notices):
    """Passes on an IMU monitor's notices, but those that blame the gyro only if no camera `sees`.

    A camera tells whether the gyro or the accelerometer is at fault, which gravity cannot.
    """

    def __init__(self, notices: Notices, sees: Callable[[], bool]) -> None:
        super().__init__()
        self._notices, self._sees = notices, sees

    def clear(self, key: str) -> None:
        self._notices.clear(key)

    def _add(self, key: str, text: str, warning: bool, follow_text: bool = False) -> None:
        if key not in GYRO_KEYS or not self._sees():
            self._notices._add(key, text, warning, follow_text)


class _Verdict:
    """One notice at a time, for a fault that two fits in a row have found."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self.said: Fault | None = None
        self.found: Fault | None = None

    @property
    def is_pending(self) -> bool:
        """Whether a fault has been found, but none said."""
        return self.found is not None and self.said is None

    def take(self, fault: Fault | None, now: bool = False) -> None:
        """Take a fit's result, and say it `now` or when it is repeated. None clears the notice."""
        before, self.found, said = self.found, fault, self.said
        if fault and not now and (before is None or before.kind != fault.kind):
            return
        if said and (fault is None or fault.key != said.key):
            self._notices.clear(said.key)
        if fault:
            is_new = said is None or said.kind != fault.kind
            (self._notices.advise if is_new else self._notices.warn)(fault.key, fault.text)
        self.said = fault


class CameraImuCheck:
    """Says whether pose may use the gyro and the accelerometer, and names what is wrong.

    The gate drops a gyro within a few frames. The notice waits until the fit shows the cause, so
    that it does not blame the wrong sensor. `monitor` tells what gravity says of the gyro.
    """

    def __init__(self, notices: Notices, monitor: ImuMonitor, rig: Rig) -> None:
        self._notices, self._monitor = notices, monitor
        self._rotation, self._scale = _Verdict(notices), _Verdict(notices)
        self.reset(rig)

    def reset(self, rig: Rig) -> None:
        """Trust the IMU again, with these mountings."""
        self.rig, self.accel_usable, self._passes, self._fits = rig, True, True, True
        self._disagreement = 0.0  # the recent share of rotating frames on which the two differ
        self._force, self._force_time = 0.0, 0.0
        self._rotation.take(None)
        self._scale.take(None)
        self.rewind()

    def rewind(self) -> None:
        """Forget the frames but not the gate's state, for a run over the same time again."""
        self._readings: deque[tuple[float, Span]] = deque()  # with the time of each one's end
        self._rows: deque[Array] = deque()
        self._span: Span | None = None
        self._last: tuple[float, Array] | None = None
        self._origin: int | None = None
        self._run, self._offset, self._due = 0, 0.0, _QUIET_REVIEW
        self._troubled_since: float | None = None
        self._tilt_noise = 0.0  # rad, of a frame's attitude in the last fit
        self._is_telling = False  # whether the last fit had rotation enough to prove the gyro

    @property
    def gyro_usable(self) -> bool:
        """Whether the gyro rotates about as the camera does."""
        return self._passes and self._fits

    @property
    def is_x_forward(self) -> bool:
        """Whether the camera's frame has proved to have x forward, unlike its vectors."""
        return self._rotation.said is not None and self._rotation.said.kind == "x forward"

    def add_readings(self, span: Span | None, end: int) -> None:
        """Take the IMU's readings of a step, which has its `end` at this time in ns."""
        before, self._span = self._span, span
        if span is None:
            if self._monitor.is_frozen:  # which explains the last frames
                self.rewind()
            return
        if before is None:  # the gyro's integral does not cross a gap
            self._readings.clear()
        self._readings.append((time := self._seconds(end), span))
        while self._readings[0][0] < time - _WINDOW:
            self._readings.popleft()
        force, h = np.linalg.norm(span.values[:, 3:], axis=1).mean(), span.steps.sum()
        if not math.isfinite(force):
            return
        self._force_time = min(self._force_time + h, _FORCE_TIME)
        self._force += h / self._force_time * (force - self._force)
        self.accel_usable = bool(_FORCE_RANGE[0] < self._force < _FORCE_RANGE[1])
        if self.accel_usable:
            self._notices.clear("pose.accel")
        else:
            self._notices.warn(
                "pose.accel",
                f"The accelerometer reads {self._force:.2g} on average, not 9.8 m/s², so pose goes "
                "without it. If it is in g, set accel_unit. If its driver removes gravity, turn "
                "that off.",
            )

    def drop_pose(self) -> None:
        """Note that the next pose does not follow from the last."""
        self._last = None

    def add_pose(self, stamp: int, pose: Array) -> None:
        """Take the IMU's pose (4, 4) after that step, as the frame with this stamp gives it."""
        time, attitude = self._seconds(stamp), pose[:3, :3]
        last, self._last = self._last, (time, attitude)
        if last is None or self._span is None or time <= last[0]:
            self._run += 1
            return
        (start, before), (steps, values) = last, self._span
        camera, integral, h = so3.log(before.T @ attitude), steps @ values, steps.sum()
        self._gate(camera / h, integral[:3] / h, time)
        integral *= (time - start) / h  # which differs while the clocks' offset is being learnt
        gained = before @ so3.exp(camera / 2) @ integral[3:]
        head = np.array([start, time, self._run])
        row = [head, camera, integral[:3], pose[:3, 3], gained, attitude.ravel()]
        self._rows.append(np.concatenate(row))
        self._offset = self._readings[-1][0] - time
        if time >= self._due:
            self._forget(time - _WINDOW)
            self._review(time)
            is_open = self._troubled_since is not None or self._scale.is_pending
            is_named = self._rotation.said and self._rotation.found is self._rotation.said
            wait = _NAMED_REVIEW if is_named else _REVIEW if is_open else _QUIET_REVIEW
            self._due = time + wait

    def finish(self) -> None:
        """Say what has been found, at the end of the input."""
        if self._rows and not self._monitor.is_frozen:
            self._review(self._rows[-1][1], final=True)

    @property
    def _camera_is_faulty(self) -> bool:
        return any(each.active and each.key in _BENDS_THE_PATH for each in self._notices.all())

    def _seconds(self, stamp: int) -> float:
        self._origin = stamp if self._origin is None else self._origin
        return (stamp - self._origin) / NANOSECONDS

    def _forget(self, before: float) -> None:
        while self._rows and self._rows[0][0] < before:
            self._rows.popleft()

    def _gate(self, camera_rate: Array, gyro_rate: Array, time: float) -> None:
        camera, gyro = math.hypot(*camera_rate.tolist()), math.hypot(*gyro_rate.tolist())
        if (faster := max(camera, gyro)) < MAX_BIAS:
            return
        differs = math.dist(camera_rate, gyro_rate) > max(MAX_BIAS, _TOLERANCE * faster)
        gain = _GROSS_GAIN if gyro > _GROSS_MARGIN + _GROSS_RATIO * camera else _GAIN
        self._disagreement += gain * (differs - self._disagreement)
        self._passes = self._disagreement < (_DROP_AT if self._passes else _RESUME_AT)
        if not self._passes and self._troubled_since is None:
            self._troubled_since = time
            self._forget(time - _ONSET)

    def _review(self, time: float, final: bool = False) -> None:
        table = np.array(self._rows)
        times, run = table[:, :2], table[:, 2]
        camera, gyro, position, velocity = (table[:, at : at + 3] for at in (3, 6, 9, 12))
        attitude = table[:, 15:].reshape(-1, 3, 3)
        steps = Steps(times, camera, gyro, position, attitude, velocity, run)
        self._review_rotation(steps, time, final)
        if self._troubled_since is not None or not self.accel_usable:
            return
        for span in _SPANS:
            fit = fit_scale(steps, span)
            fault = faults.scale_fault(fit) if fit else None
            if fit and faults.shows_scale(fit, self._tilt_noise):
                self._scale.take(fault, now=final and self._scale.is_pending)
                return
            if fault is None:
                break
        if self._is_telling and self._monitor.gyro_is_contradicted:
            self._scale.take(faults.ACCEL_AXES, now=final)
        else:
            self._scale.found = None

    def _review_rotation(self, steps: Steps, time: float, final: bool) -> None:
        verdict, since = self._rotation, self._troubled_since
        is_overdue = since is not None and (final or time - since >= _PATIENCE)
        first, count = steps.spaced(_STEP, stride=True)
        period = float(self._readings[-1][1].steps.max()) if self._readings else 0.0
        fit = RotationFit(steps, first, count, period) if len(first) >= _MIN_STEPS else None
        self._is_telling = fit is not None and fit.size > _MIN_PROOF
        self._tilt_noise, fault = _STEP * fit.noise if fit else 0.0, None
        if fit and (fit.exceeds(*_SOUND) or abs(self._offset) > 0.99 * _LEARNT_DELAY):
            fault = self._diagnose(fit)
            if fault and not fault.firm and self._passes and not fit.exceeds(*_LOOSE):
                fault = None
        if fit and fault:
            self._troubled_since = time if since is None else since
            self._fits = since is None or not fit.exceeds(_LOOSE[0], _TOLERANCE)
            if self._camera_is_faulty and not (fault.firm and fault.kind not in _FEIGNED):
                fault = faults.OF_THE_CAMERA
            if fault.kind != "x forward" and not self.gyro_usable:
                fault = fault._replace(text=f"{fault.text} Pose goes without the IMU.")
            if fault.firm or (is_overdue and not (verdict.said and verdict.said.firm)):
                verdict.take(fault, now=is_overdue and verdict.said is None)
        elif not self._passes:
            if is_overdue and fit and self._is_telling and fit.misfit < _TOLERANCE * fit.size:
                self._disagreement = 0.0  # single frames differ, by their stamps' jitter
            elif is_overdue and verdict.said is None:
                verdict.take(faults.UNKNOWN, now=True)
        elif fit and (verdict.said is None or self._is_telling):
            self._troubled_since, self._fits = None, True
            verdict.take(None)

    def _diagnose(self, fit: RotationFit) -> Fault | None:
        steps = np.concatenate([[0.0], *(span.steps for _, span in self._readings)])
        rates = np.vstack([np.zeros(3), *(span.values[:, :3] for _, span in self._readings)])
        times = self._readings[-1][0] - steps.sum() + np.cumsum(steps)
        fit.shift(times, np.cumsum(steps[:, None] * rates, axis=0), self._offset)
        witness = self._monitor.gyro_is_borne_out, self._monitor.gyro_is_contradicted
        fault = faults.rotation_fault(fit, self.rig, *witness)
        if fault and fault.kind == "delay":
            return fault if abs(fit.delay) > _JITTER + self._passes * _LEARNT_DELAY else None
        return fault
