"""The inertial observer behind its kernel: gains from settings, restarts, and notices."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.kernel import compiled, correction, loop
from lie_observers.estimators.attitude.kernel import state as layout
from lie_observers.estimators.attitude.kernel.scalars import Triple
from lie_observers.estimators.attitude.kernel.state import Gains, State
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.wording import say
from lie_observers.notices import Notices
from lie_observers.stamps import clock

Status = dict[str, str | float | int | bool]

NO_FIELD: Triple = (0.0, 0.0, 0.0)
_NO_TRACE = np.zeros((0, layout.ROW + 1))
_FIXED = 1e-9  # the size of a parameter that is not to be learnt


class Row(NamedTuple):
    """One IMU sample in SI units and body axes, at `t` s."""

    t: float
    gyro: Triple
    accel: Triple
    mag: Triple
    mag_age: float = 0.0


class Rows(NamedTuple):
    """Samples in SI units and body axes. `mag` is zero or empty where there is none.

    `mag_age` is how many seconds each field is older than its row, and may be empty.
    """

    t: Array
    gyro: Array
    accel: Array
    mag: Array
    mag_age: Array


class Estimates(NamedTuple):
    """One row for each sample, in ENU. `conditions` holds the kernel's bits."""

    quaternion: Array
    angular_velocity: Array
    gyro_bias: Array
    conditions: NDArray[np.uint16]

    @classmethod
    def empty(cls, count: int) -> "Estimates":
        """Room for `count` rows."""
        # One allocation, which is large enough for huge pages sooner than three would be.
        block = np.empty(10 * count)
        return cls(
            block[: 4 * count].reshape(count, 4),
            block[4 * count : 7 * count].reshape(count, 3),
            block[7 * count :].reshape(count, 3),
            np.empty(count, np.uint16),
        )


class Inertial:
    """Takes samples singly in plain Python, or in blocks through the compiler, to the same end."""

    def __init__(self, settings: AttitudeSettings, notices: Notices) -> None:
        self.settings, self._notices = settings, notices
        self._said = 0
        self.reset()

    @property
    def gyro_bias(self) -> Array:
        """(3,), in rad/s."""
        return np.array(self.state.fit.values[layout.BIAS : layout.SCALE])

    def reset(self) -> None:
        """Forget everything."""
        self.state = fresh_state(self.settings)
        self.is_aided = False  # by another source of heading, so that no field is missed

    def forget_field(self) -> None:
        """Forget what was learnt of the magnetometer."""
        correction.forget_field(self.state)

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings."""
        self.settings, self.state.gains = settings, _gains(settings)

    def step(self, t: float, gyro: Triple, accel: Triple, mag: Triple, mag_age: float) -> None:
        """Take one sample."""
        if not loop.step(self.state, t, gyro, accel, mag, mag_age):
            self._restart()
            loop.step(self.state, t, gyro, accel, mag, mag_age)
        if self.state.events or self.state.conditions != self._said:
            self._report()

    def run(self, rows: Rows, compile_it: bool = True) -> tuple[Estimates, list[int]]:
        """Take a block. Also gives the rows at which time restarted."""
        estimates, reached = Estimates.empty(len(rows.t)), 0
        restarts: list[int] = []
        while True:
            reached, _ = compiled.run(
                self.state, reached, rows, tuple(estimates), _NO_TRACE, compile_it
            )
            self._report()
            if reached == len(rows.t):
                return estimates, restarts
            restarts.append(reached)
            self._restart()

    def latest(self) -> Estimates:
        """The present estimate, as one row."""
        state = self.state
        rows = (np.array([each]) for each in (loop.attitude(state), state.rate, self.gyro_bias))
        return Estimates._make([*rows, np.array([state.conditions], np.uint16)])

    def status(self) -> Status:
        """What a user may want to see of the state."""
        conditions, values = self.state.conditions, self.state.fit.values
        unit = self.state.heading.unit or 1.0
        return {
            "at_rest": bool(conditions & layout.AT_REST),
            "field_disturbed": bool(conditions & layout.FIELD_DISTURBED),
            "heading_free": bool(conditions & layout.HEADING_FREE),
            "gyro_scale_error": " ".join(f"{v:.4f}" for v in values[layout.SCALE :][:3]),
            "mag_offset": " ".join(f"{v / unit:.4g}" for v in values[layout.OFFSET :][:3]),
            "mag_delay_s": round(values[layout.DELAY], 4),
        }

    def _restart(self) -> None:
        clock.say_restart(self._notices, "IMU", -self.state.stamps.jump)
        self.state = fresh_state(self.settings)

    def _report(self) -> None:
        state = self.state
        raised = (state.events | state.conditions) & ~self._said
        say(self._notices, raised & ~layout.NO_FIELD if self.is_aided else raised, state)
        self._said, state.events = state.conditions, 0


def fresh_state(settings: AttitudeSettings) -> State:
    """The state before any sample."""
    state = State(_gains(settings))
    for index, weight in enumerate(state.gains.prior):
        state.fit.normal[index][index], state.fit.anchor[index] = weight, 1.0
    return state


def _gains(settings: AttitudeSettings) -> Gains:
    # How large each error is in a MEMS sensor as it leaves the factory.
    scale = [0.004] * 3 + [0.0025] * 3 + [0.0016] * 3 if settings.learn_scale else [_FIXED] * 9
    iron = [0.02] * 8 + [0.05] if settings.learn_iron else [_FIXED] * 9
    return Gains(
        tilt_time=settings.tilt_time_constant,
        heading_time=settings.heading_time_constant,
        constant_dt=settings.stamps.constant_dt,
        gyro_range=settings.gyro_range,
        latency=settings.latency,
        # With no magnetometer, yaw starts at zero in the world frame that was asked for.
        first_yaw=0.0 if settings.world_frame == "enu" else math.pi / 2,
        use_mag=settings.use_mag,
        stateless=settings.stateless,
        learn_iron=settings.learn_iron,
        prior=[size**-2 for size in [0.016] * 3 + scale + iron],
    )
