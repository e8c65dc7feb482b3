"""The entry for arrays: `estimate_attitude` for a recording, and `AttitudeEstimator` to go on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lie_observers.arrays import Array, Mask, checked_array
from lie_observers.errors import InputError, SettingError
from lie_observers.estimators.attitude.block_gate import GatedBlock, predicted
from lie_observers.estimators.attitude.conversion import Conversion
from lie_observers.estimators.attitude.inertial import Inertial
from lie_observers.estimators.attitude.kernel import flags, loop
from lie_observers.estimators.attitude.rows import NO_FIELD, Estimates, Row, Rows
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.stream import scheme_of
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.stamps.gate import FalseStart, StampGate
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import IMU

_VERSION = 5  # of a pickled AttitudeEstimator
_DEFAULTS = AttitudeSettings()  # checked once, which takes as long as filtering 2000 rows
_MAX_BURST = 20  # rows that may share one stamp before t counts as standing still


@dataclass(frozen=True, eq=False)
class AttitudeResult:
    """One row for each input row.

    `quaternion` (n, 4) is x, y, z, w of the body in the world. `angular_velocity` (n, 3) is the
    corrected gyro and `gyro_bias` (n, 3) its bias, in rad/s and body axes.
    """

    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    _conditions: NDArray[np.uint32] = field(repr=False)

    @property
    def at_rest(self) -> Mask:
        """Where (n,) the body is taken to be still."""
        return np.asarray(self._conditions & flags.AT_REST, dtype=bool)

    @property
    def field_disturbed(self) -> Mask:
        """Where (n,) the magnetic field is taken to be disturbed."""
        return np.asarray(self._conditions & flags.FIELD_DISTURBED, dtype=bool)

    @property
    def heading_free(self) -> Mask:
        """Where (n,) there is no field, so that heading drifts."""
        return np.asarray(self._conditions & flags.HEADING_FREE, dtype=bool)


def estimate_attitude(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    mag: ArrayLike | None = None,
    smooth: bool = False,
    *,
    settings: AttitudeSettings | None = None,
    notices: Notices | None = None,
    velocity: ArrayLike | None = None,
) -> AttitudeResult:
    """Estimate attitude from times (N,) in s, gyro (N, 3) in rad/s and accel (N, 3) in m/s².

    `mag` (N, 3) may be in any unit. `velocity` (N, 3) is the IMU's own, in m/s and its axes. Both
    are NaN where there is no sample. With `smooth`, each row uses the whole recording. Bad samples
    are skipped and reported to `notices`, or else logged.
    """
    estimator = AttitudeEstimator(settings, notices)
    result = estimator._estimate(estimator._to_body(t, gyro, accel, mag, velocity), smooth)
    estimator._gate.finish()
    return result


class AttitudeEstimator:
    """Estimates attitude as samples come. It can be copied and pickled at any point."""

    def __init__(
        self, settings: AttitudeSettings | None = None, notices: Notices | None = None
    ) -> None:
        self._settings = settings = settings or _DEFAULTS
        if settings.observer != "inertial":
            raise SettingError(
                f"observer is {settings.observer}, which needs stamped samples. Leave it at "
                "inertial, or use lie_observers.run or lie_observers.observers."
            )
        self._notices = notices or Notices()
        scheme_of(settings, None, self._notices)  # to say which settings have no effect
        self._conversion = Conversion(settings)
        self._inertial = Inertial(settings, self._notices)
        self._reset_stamps()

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
        self._reset_stamps()

    def _reset_stamps(self) -> None:
        self._repair = StampRepair(self._notices, self._settings.stamps.constant_dt)
        self._gate = StampGate(self._notices, IMU, unit=1.0)

    @property
    def quaternion(self) -> Array:
        """x, y, z, w (4,) of the body in the world."""
        state, held = self._inertial.state, self._gate.held
        attitude = loop.attitude(state)
        if held is not None:
            rate = (held.gyro - self._inertial.gyro_bias).tolist()
            attitude = predicted(attitude, state.rate, rate, self._gate.lead)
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
        return bool(self._inertial.state.conditions & flags.AT_REST)

    @property
    def field_disturbed(self) -> bool:
        """Whether the magnetic field is taken to be disturbed."""
        return bool(self._inertial.state.conditions & flags.FIELD_DISTURBED)

    @property
    def heading_free(self) -> bool:
        """Whether there is no field, so that heading drifts."""
        return bool(self._inertial.state.conditions & flags.HEADING_FREE)

    def update(
        self,
        t: float,
        gyro: ArrayLike,
        accel: ArrayLike,
        mag: ArrayLike | None = None,
        *,
        velocity: ArrayLike | None = None,
    ) -> Array:
        """Take one sample in the units of `estimate_attitude`, and return the quaternion.

        It never waits for the compiler.
        """
        seconds, convert = float(checked_array("t", t, ())), self._conversion
        rate = convert.gyro.one(checked_array("gyro", gyro, (3,)))
        force = convert.accel.one(checked_array("accel", accel, (3,)))
        north = NO_FIELD if mag is None else convert.field(checked_array("mag", mag, (3,)))
        stand_in = self._repair.repair(0 if seconds == 0 else 1)  # a time, if t is missing
        sample = Row(seconds if stand_in is None else stand_in / NANOSECONDS, rate, force, north)
        if velocity is not None:
            known = convert.velocity.one(checked_array("velocity", velocity, (3,)))
            sample = sample._replace(velocity=known)
        for row in self._gate.push(seconds, sample) if stand_in is None else (sample,):
            if isinstance(row, FalseStart):
                self._inertial.reset()
            else:
                self._inertial.step(row)
        return self.quaternion

    def update_many(
        self,
        t: ArrayLike,
        gyro: ArrayLike,
        accel: ArrayLike,
        mag: ArrayLike | None = None,
        *,
        velocity: ArrayLike | None = None,
    ) -> AttitudeResult:
        """Take a block of samples, as `update` would one by one, but compiled."""
        return self._estimate(self._to_body(t, gyro, accel, mag, velocity), smooth=False)

    def _estimate(self, rows: Rows, smooth: bool) -> AttitudeResult:
        """Gate the stamps, filter and smooth, and convert to the world."""
        inertial = self._inertial
        self._check_time_passes(rows.t)
        if self._settings.stamps.constant_dt:
            return AttitudeResult(*self._conversion.to_world(inertial.run(rows, smooth)))
        block, before = GatedBlock(self._gate, rows), inertial.latest()
        estimates: list[Estimates] = []
        for segment in block.segments():
            if estimates:
                inertial.reset()
            estimates.append(inertial.run(segment, smooth))
        return AttitudeResult(*self._conversion.to_world(block.fill(before, estimates, smooth)))

    def _to_body(
        self, t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: Any, velocity: Any
    ) -> Rows:
        times, convert = np.ascontiguousarray(checked_array("t", t, (None,))), self._conversion
        shape = (len(times), 3)
        rows = Rows(
            times,
            convert.gyro.many(checked_array("gyro", gyro, shape)),
            convert.accel.many(checked_array("accel", accel, shape)),
        )
        if mag is not None:
            rows = rows._replace(mag=convert.fields(checked_array("mag", mag, shape)))
        if velocity is not None:
            known = convert.velocity.many(checked_array("velocity", velocity, shape))
            rows = rows._replace(velocity=known)
        return rows

    def _check_time_passes(self, t: Array) -> None:
        stands_still = len(t) > _MAX_BURST and not abs(float(t[-1]) - float(t[0])) > 0
        if stands_still and len(np.unique(t[np.isfinite(t)])) < 2:
            period = self._settings.stamps.constant_dt
            if not period:
                raise InputError(
                    "t never changes. Give the samples' times in seconds, or set constant_dt to "
                    "the sample period."
                )
            self._notices.warn(
                "zero_stamps", f"t never changes, so steps of constant_dt, {period:g} s, are used."
            )


def _unpickle(kind: type[AttitudeEstimator], version: int) -> AttitudeEstimator:
    """Runs before the state is read, which in a later version may name classes that are unknown."""
    if version > _VERSION:
        raise InputError(
            f"This AttitudeEstimator was pickled as version {version}, and this release reads up "
            f"to version {_VERSION}. Upgrade lie_observers."
        )
    return kind.__new__(kind)
