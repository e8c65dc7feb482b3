"""The inertial observer that both entries run: its kernel, with gains, restarts and notices."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks import imu_diagnosis
from lie_observers.estimators.attitude import diagnostics
from lie_observers.estimators.attitude.kernel import compiled, correction, flags, layout, loop
from lie_observers.estimators.attitude.kernel.state import Gains, State
from lie_observers.estimators.attitude.migration import Migrated, add_speed
from lie_observers.estimators.attitude.rows import Estimates, Row, Rows
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.notices import Notices
from lie_observers.stamps import clock

# The priors' standard deviations, in `layout`'s units: a MEMS sensor as it leaves the factory.
_BIAS_PRIOR = [0.02] * 3
_SCALE_PRIOR = [0.0045] * 3 + [0.003] * 3 + [0.0025] * 3  # scale, cross-axis, accelerometer bias
_SPEED_PRIOR = [0.6] * 2  # 6 m/s, between a walker and a car
_IRON_PRIOR = [0.022] * 8 + [0.05]  # hard and soft iron, delay
_FIXED = [1e-9] * 9  # in place of either, so narrow that nothing is learnt
_NO_TRACE = np.zeros((0, layout.TRACED))


class Inertial(Migrated):
    """Takes samples singly in plain Python, or in blocks through the compiler, to the same end."""

    def __init__(self, settings: AttitudeSettings, notices: Notices) -> None:
        self.settings, self._notices, self._reported = settings, notices, 0
        self.reset()

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        add_speed(self.state, gains_of(self.settings).prior)

    @property
    def gyro_bias(self) -> Array:
        """(3,), in rad/s."""
        return np.array(self.state.fit.values[layout.BIAS : layout.SCALE])

    def reset(self) -> None:
        """Forget everything."""
        self.state = State(gains_of(self.settings))
        self.is_aided = False  # by another source of heading, so that no field is missed

    def retune(self, settings: AttitudeSettings) -> None:
        """Take new values of the live settings. A new hard iron voids what was learnt of it."""
        old, self.settings, self.state.gains = self.settings, settings, gains_of(settings)
        if any(getattr(old, f"mag_bias_{a}") != getattr(settings, f"mag_bias_{a}") for a in "xyz"):
            correction.forget_field(self.state)

    def step(self, row: Row) -> None:
        """Take one sample."""
        if not loop.step(self.state, *row):
            self._restart()
            loop.step(self.state, *row)
        if self.state.events or self.state.checks.news or self.state.conditions != self._reported:
            self._report()

    def run(self, rows: Rows, smooth: bool, compile_it: bool = True) -> Estimates:
        """Filter a block whose stamps have passed a gate, and then `smooth` it on its own."""
        estimates, starts, row = Estimates.empty(len(rows.t)), [0], 0
        while row < len(rows.t):
            row, _ = compiled.run(self.state, row, rows, estimates, _NO_TRACE, compile_it)
            restarts = row < len(rows.t) and not self.state.checks.news
            self._report()
            if restarts:
                self._restart()
                starts.append(row)
        if smooth:
            from lie_observers.estimators.attitude import smoothing  # SciPy is slow to import

            for first, end in pairwise([*starts, row] if row else []):
                part = Rows._make(each[first:end] for each in rows)
                out = Estimates._make(each[first:end] for each in estimates)
                smoothing.smooth(part, self.state.gains, out, compile_it)
        return estimates

    def latest(self) -> Estimates:
        """The present estimate, as one row."""
        state = self.state
        rows = (np.array([each]) for each in (loop.attitude(state), state.rate, self.gyro_bias))
        return Estimates._make([*rows, np.array([state.conditions], np.uint32)])

    def _restart(self) -> None:
        clock.report_restart(self._notices, "IMU", -self.state.stamps.jump)
        self.state = State(gains_of(self.settings))

    def _report(self) -> None:
        state = self.state
        raised = (state.events | state.conditions) & ~self._reported
        raised &= ~flags.NO_FIELD if self.is_aided else ~0
        diagnostics.report(self._notices, raised, state)
        if state.checks.news:
            imu_diagnosis.report(state.checks, self._notices)
        self._reported, state.events = state.conditions, 0


def gains_of(settings: AttitudeSettings) -> Gains:
    """The settings, as the kernel reads them."""
    scale = _SCALE_PRIOR if settings.learn_scale else _FIXED
    iron = _IRON_PRIOR if settings.learn_iron else _FIXED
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
        prior=[deviation**-2 for deviation in _BIAS_PRIOR + scale + _SPEED_PRIOR + iron],
    )
