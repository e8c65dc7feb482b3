"""The attitude estimator for arrays and for single samples."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lie_observers.arrays import Array, Mask, checked_array
from lie_observers.errors import InputError, SettingError
from lie_observers.estimators.attitude.conversion import Conversion
from lie_observers.estimators.attitude.gating import answers, extrapolated, gate_rows
from lie_observers.estimators.attitude.inertial import NO_FIELD, Estimates, Inertial, Row, Rows
from lie_observers.estimators.attitude.kernel import loop
from lie_observers.estimators.attitude.kernel import state as layout
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps.gate import FalseStart, StampGate
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import IMU

_VERSION = 2  # of a pickled AttitudeEstimator


@dataclass(frozen=True, eq=False)
class AttitudeResult:
    """One row for each input row.

    `quaternion` (n, 4) is x, y, z, w of the body in the world. `angular_velocity` (n, 3) is the
    corrected gyro and `gyro_bias` (n, 3) its bias, in rad/s and body axes.
    """

    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    _conditions: NDArray[np.uint16] = field(repr=False)

    @property
    def at_rest(self) -> Mask:
        """Where (n,) the body is taken to be still."""
        return np.asarray(self._conditions & layout.AT_REST, dtype=bool)

    @property
    def field_disturbed(self) -> Mask:
        """Where (n,) the magnetic field is not trusted."""
        return np.asarray(self._conditions & layout.FIELD_DISTURBED, dtype=bool)

    @property
    def heading_free(self) -> Mask:
        """Where (n,) there is no field, so that heading drifts."""
        return np.asarray(self._conditions & layout.HEADING_FREE, dtype=bool)


class AttitudeEstimator:
    """Estimates attitude as samples come. It can be copied and pickled at any point."""

    def __init__(
        self, settings: AttitudeSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings = settings = settings or AttitudeSettings()
        if settings.observer != "inertial":
            raise SettingError(
                f"observer is {settings.observer}, which needs stamped samples. Leave it at "
                "inertial, or use lie_observers.run or lie_observers.observers."
            )
        self._notices = notices or Notices()
        self._conversion = Conversion(settings)
        self._inertial = Inertial(settings, self._notices)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (type(self), _VERSION), {**vars(self), "version": _VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if vars(self).pop("version", 1) < 2:
            self._gate: StampGate[Row] = StampGate(self._notices, IMU, unit=1.0)
            stamps = self._inertial.state.stamps
            if stamps.started:
                self._gate.skip(stamps.newest - stamps.period * np.arange(3.0)[::-1])

    def reset(self) -> None:
        """Forget everything."""
        self._inertial.reset()
        self._repair = StampRepair(self._notices, self._settings.stamps.constant_dt)
        self._gate = StampGate(self._notices, IMU, unit=1.0)

    @property
    def quaternion(self) -> Array:
        """x, y, z, w (4,) of the body in the world."""
        state, held = self._inertial.state, self._gate.held
        attitude = loop.attitude(state)
        if held is not None:
            rate = (held.gyro - self._inertial.gyro_bias).tolist()
            attitude = extrapolated(attitude, state.rate, rate, self._gate.lead)
        return self._conversion.attitude(attitude)

    @property
    def angular_velocity(self) -> Array:
        """The corrected gyro (3,), in rad/s."""
        return np.array(self._inertial.state.rate)

    @property
    def gyro_bias(self) -> Array:
        """(3,), in rad/s."""
        return np.asarray(self._inertial.gyro_bias + self._conversion.known_bias)

    @property
    def at_rest(self) -> bool:
        """Whether the body is taken to be still."""
        return bool(self._inertial.state.conditions & layout.AT_REST)

    @property
    def field_disturbed(self) -> bool:
        """Whether the magnetic field is not trusted."""
        return bool(self._inertial.state.conditions & layout.FIELD_DISTURBED)

    @property
    def heading_free(self) -> bool:
        """Whether there is no field, so that heading drifts."""
        return bool(self._inertial.state.conditions & layout.HEADING_FREE)

    def update(
        self, t: float, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None = None
    ) -> Array:
        """Take one sample in the units of `estimate_attitude`, and return the quaternion.

        It never waits for the compiler.
        """
        seconds, convert = float(checked_array("t", t, ())), self._conversion
        rate = convert.gyro.one(checked_array("gyro", gyro, (3,)))
        force = convert.accel.one(checked_array("accel", accel, (3,)))
        north = NO_FIELD if mag is None else convert.field(checked_array("mag", mag, (3,)))
        stand_in = self._repair.repair(0 if seconds == 0 else 1)
        if stand_in is not None:
            self._inertial.step(stand_in / NANOSECONDS, rate, force, north, 0.0)
            return self.quaternion
        for row in self._gate.push(seconds, Row(seconds, rate, force, north)):
            if isinstance(row, FalseStart):
                self._inertial.reset()
            else:
                self._inertial.step(*row)
        return self.quaternion

    def update_many(
        self, t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None = None
    ) -> AttitudeResult:
        """Take a block of samples, as `update` would one by one, but compiled."""
        return finished(self._run(self._rows(t, gyro, accel, mag), False), self._conversion)

    def _run(self, rows: Rows, smooth: bool) -> Estimates:
        inertial, count = self._inertial, len(rows.t)
        if self._settings.stamps.constant_dt:
            return run_rows(inertial, rows, smooth)
        rows, gated = gate_rows(self._gate, rows)
        before = inertial.latest()
        parts: list[Estimates] = []
        for first, end in pairwise([0, *gated.starts, len(rows.t)]):
            if parts:
                inertial.reset()
            part, kept = Rows._make(each[first:end] for each in rows), gated.passed[first:end]
            if not kept.all():
                part = Rows._make(each.compress(kept[: len(each)], axis=0) for each in part)
            parts.append(run_rows(inertial, part, smooth))
        estimates = answers(before, parts, rows.gyro, gated, smooth)
        return Estimates._make(each[len(rows.t) - count :] for each in estimates)

    def _rows(self, t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None) -> Rows:
        times, convert = np.ascontiguousarray(checked_array("t", t, (None,))), self._conversion
        shape = (len(times), 3)
        rows = Rows(
            times,
            convert.gyro.many(checked_array("gyro", gyro, shape)),
            convert.accel.many(checked_array("accel", accel, shape)),
            np.zeros((0, 3)) if mag is None else convert.fields(checked_array("mag", mag, shape)),
            np.zeros(0),
        )
        stands_still = len(times) > 20 and not math.fabs(float(times[-1]) - float(times[0])) > 0
        if stands_still and len(np.unique(times[np.isfinite(times)])) < 2:
            period = self._settings.stamps.constant_dt
            if not period:
                raise InputError(
                    "t never changes. Give the samples' times in seconds, or set constant_dt to "
                    "the sample period."
                )
            self._notices.warn(
                "zero_stamps", f"t never changes, so steps of constant_dt, {period:g} s, are used."
            )
        return rows


def _unpickle(kind: type[AttitudeEstimator], version: int) -> AttitudeEstimator:
    """Runs before the state is read, which in a later version may name classes that are unknown."""
    if version > _VERSION:
        raise InputError(
            f"This AttitudeEstimator was pickled as version {version}, and this release reads up "
            f"to version {_VERSION}. Upgrade lie_observers."
        )
    return kind.__new__(kind)


def estimate_attitude(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    mag: ArrayLike | None = None,
    smooth: bool = False,
    *,
    settings: AttitudeSettings | None = None,
    notices: Notices | None = None,
) -> AttitudeResult:
    """Estimate attitude from times (N,) in s, gyro (N, 3) in rad/s and accel (N, 3) in m/s².

    `mag` (N, 3) may be in any unit, and NaN where there is no sample. With `smooth`, each row
    uses the whole recording. Bad samples are skipped and reported to `notices`, or else logged.
    """
    estimator = AttitudeEstimator(settings, notices)
    estimates = estimator._run(estimator._rows(t, gyro, accel, mag), smooth)
    estimator._gate.finish()
    return finished(estimates, estimator._conversion)


def run_rows(inertial: Inertial, rows: Rows, smooth: bool, compile_it: bool = True) -> Estimates:
    """Rows whose stamps have passed a gate through an observer, which for `smooth` is fresh."""
    estimates, restarts = inertial.run(rows, compile_it)
    if smooth and len(rows.t):
        from lie_observers.estimators.attitude import smoothing  # SciPy is slow to import

        for first, end in pairwise([0, *restarts, len(rows.t)]):
            part = Rows(*(each[first:end] for each in rows))
            smoothed = smoothing.smooth(part, inertial.settings, compile_it)
            for name in Estimates._fields:
                getattr(estimates, name)[first:end] = getattr(smoothed, name)
    return estimates


def finished(estimates: Estimates, conversion: Conversion) -> AttitudeResult:
    """The kernel's estimates as the user asked for them."""
    return AttitudeResult(
        conversion.attitudes(estimates.quaternion),
        estimates.angular_velocity,
        conversion.biases(estimates.gyro_bias),
        estimates.conditions,
    )
