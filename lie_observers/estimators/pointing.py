"""A pointing direction and the angular velocity, from a gyro and one direction sensor."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.imu import ImuMonitor
from lie_observers.errors import SettingError
from lie_observers.estimators.directions.gains import sphere_observer, stable_time_constant
from lie_observers.estimators.directions.propagation import DirectionPropagator, unit_rows
from lie_observers.estimators.schemes.guard import Guarded, has_velocity_error
from lie_observers.estimators.schemes.registry import OwnObserver, chosen, observer_setting
from lie_observers.estimators.schemes.settings import MATRIX, NUMBER, RATE, matrix
from lie_observers.estimators.timing import StampSettings
from lie_observers.frames import Extrinsics, FrameSettings
from lie_observers.geometry import sphere
from lie_observers.geometry.wahba import Pairs
from lie_observers.imu_units import ImuUnits
from lie_observers.notices import Notices
from lie_observers.observers import (
    GradientGains,
    GradientSphere,
    Measurement,
    Observer,
    SphereGains,
    VariationalSphere,
)
from lie_observers.samples import DirectionSample, ImuSample, MagSample, Sample, TransformSample
from lie_observers.settings import Settings, setting
from lie_observers.stamps import clock
from lie_observers.stamps.gate import FalseStart
from lie_observers.stamps.repair import StampRepair
from lie_observers.stamps.streams import IMU, StreamGates

_GAINS = {"variational": ("inertia", "damping", "stiffness"), "gradient": ("gain",)}
_SENSOR = "the direction sensor"
_NO_BIAS = np.zeros(3)
_ANY_REFERENCE = np.array([[0.0, 0.0, 1.0]])  # an observer on the sphere never reads it
_MAX_EARLY = 1000  # directions kept before the first IMU sample; bounds the memory


@dataclass(frozen=True)
class PointingSettings(Settings):
    """Which observer on the sphere runs, and how hard it filters."""

    prefix = "pointing."

    observer: str = observer_setting(
        "pointing",
        tuple(_GAINS),
        "variational is of second order, and filters noise harder. gradient is of first order.",
    )
    time_constant: float = setting(
        0.5,
        "How long the direction is averaged. Longer rejects more noise, and needs a better gyro.",
        unit="s",
        low=0.001,
        high=1e6,
        live=True,
    )
    timeout: float = setting(
        2.0,
        "How long the last direction stays in use, and how late one may arrive.",
        unit="s",
        low=0.01,
        high=600.0,
        live=True,
    )
    stamps: StampSettings = field(default_factory=StampSettings)
    units: ImuUnits = field(default_factory=ImuUnits)
    frames: FrameSettings = field(default_factory=FrameSettings)
    source: str = setting(
        "direction",
        "What measures the direction: direction_topic, the accelerometer, or mag_topic.",
        choices=("direction", "accel", "mag"),
    )
    inertia: tuple[float, ...] = setting(
        (), "J of variational. With pointing.damping, it replaces the time constant.", **MATRIX
    )
    damping: tuple[float, ...] = setting((), "D of variational.", **MATRIX)
    stiffness: float = setting(0.0, "k of variational. 0 means 1.", **NUMBER)
    gain: float = setting(0.0, "k of gradient, in place of the time constant.", **NUMBER)
    initial_direction: tuple[float, ...] = setting(
        (), "The first estimate, in the body's axes. Empty is the first measured.", lengths=(0, 3)
    )
    initial_angular_velocity: tuple[float, ...] = setting(
        (), "The first estimate of variational. Empty is the gyro's.", **RATE
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.initial_direction and not any(self.initial_direction):
            raise SettingError("pointing.initial_direction is zero. Give it a direction.")
        self.named_observer()

    def named_observer(self) -> Observer[Any] | None:
        """The built-in scheme with the gains that are given by name, or None if it has none."""
        if not any(getattr(self, name) for name in _GAINS.get(self.observer, ())):
            return None
        if self.observer == "gradient":
            return GradientSphere(GradientGains(self.gain))
        if not (self.inertia and self.damping):
            raise SettingError(
                "The observer has only some of its gains. Give both pointing.inertia and "
                "pointing.damping, or none to have them follow pointing.time_constant."
            )
        gains = SphereGains(matrix(self.inertia), matrix(self.damping), self.stiffness or 1.0)
        return VariationalSphere(gains)


@dataclass(frozen=True, eq=False, slots=True)
class PointingEstimate:
    """The unit direction (3,) and the angular velocity (3,) in rad/s, in the axes of `frame`."""

    stamp: int
    direction: Array
    angular_velocity: Array
    frame: str = ""


class PointingEstimator:
    """Gives one estimate for each IMU sample that is not held back, from the first direction on."""

    def __init__(
        self,
        settings: PointingSettings | None = None,
        notices: Notices | None = None,
        own: OwnObserver = None,
    ) -> None:
        self._settings, self._notices = settings or PointingSettings(), notices or Notices()
        self._name, own = chosen("pointing", self._settings.observer, _GAINS, own)
        fixed = self._settings.named_observer() if own is None else own
        self._fixed = None if fixed is None else Guarded(fixed, (3,))
        self._extrinsics = Extrinsics(self._settings.frames, self._notices)
        imu = StampRepair(self._notices, self._settings.stamps.constant_dt)
        # To the propagator, a stamp of 0 is the time of the IMU sample that follows.
        direction = StampRepair(self._notices, 0.0, "direction", "zero_direction_stamps", lambda: 0)
        self._gates = StreamGates(self._notices, {IMU: imu, _SENSOR: direction})
        self._imu_frame: str | None = None
        self.reset()
        self._report_unused()

    def _report_unused(self) -> None:
        others = [n for scheme, names in _GAINS.items() if scheme != self._name for n in names]
        others += [] if has_velocity_error(self._observer) else ["initial_angular_velocity"]
        if unused := ", ".join(f"pointing.{n}" for n in others if getattr(self._settings, n)):
            text = f"Without effect on the observer {self._name}: {unused}."
            self._notices.warn("pointing.gains_unused", f"{text} Set pointing.observer.")

    def reset(self) -> None:
        """Start afresh."""
        self._gates.reset()
        self._restart()

    def _restart(self) -> None:
        self._directions = DirectionPropagator(self._notices, self._settings.timeout)
        # Kept, since a sample that makes no step needs the last step's gains for its velocity.
        self._observer = self._fixed or sphere_observer(self._name, self._settings.time_constant)
        self._early: deque[DirectionSample] = deque(maxlen=_MAX_EARLY)
        self._monitor = ImuMonitor(self._notices)
        self._state: Any = None
        self._initialised = False

    def retune(self, settings: PointingSettings) -> None:
        """Take new values of the live settings."""
        self._settings, self._directions.timeout = settings, settings.timeout

    def status(self) -> dict[str, str | float | int | bool]:
        """What a user may want to see of the state."""
        return {
            "observer": self._name,
            "coasting": not self._directions.in_use,
            "wild_stamps": self._gates.wild,
        }

    def process(self, sample: Sample) -> PointingEstimate | None:
        """Take any sample."""
        if isinstance(sample, TransformSample):
            self._extrinsics.add(sample)
        source = self._settings.source
        if isinstance(sample, MagSample) and source == "mag":
            sample = DirectionSample(sample.stamp, sample.field, frame=sample.frame)
        elif not isinstance(sample, ImuSample | DirectionSample) or (
            isinstance(sample, DirectionSample) and source != "direction"
        ):
            return None
        estimate = None
        for each in self._gates.admit(IMU if isinstance(sample, ImuSample) else _SENSOR, sample):
            if isinstance(each, ImuSample):
                self._imu_frame = each.frame
                each = self._monitor.screen(self._settings.units.to_si(each))
                while self._early:
                    self._add(self._early.popleft())
                if source == "accel":
                    self._add(DirectionSample(each.stamp, each.accel, frame=each.frame))
                estimate = self._step(each)
            elif isinstance(each, DirectionSample):
                self._add(each)
            elif each == FalseStart(IMU):
                self._restart()
            else:
                self._directions.forget(_SENSOR)
                self._early.clear()
                self._initialised = False
        if estimate and self._gates.replaces_stamps:
            return replace(estimate, stamp=sample.stamp)
        return estimate

    @property
    def _body_frame(self) -> str:
        return self._settings.frames.body_frame or self._imu_frame or ""

    def _add(self, sample: DirectionSample) -> None:
        if self._imu_frame is None:  # the body's frame is not known yet
            self._early.append(sample)
            return
        observed = Pairs(_ANY_REFERENCE, sample.direction[None], np.ones(1))
        reference, measured, weights = unit_rows(self._notices, _SENSOR, observed)
        if len(weights):
            pairs = Pairs(reference, self._in_body(measured, sample.frame), weights)
            self._directions.add(0 if self._gates.replaces_stamps else sample.stamp, _SENSOR, pairs)

    def _step(self, sample: ImuSample) -> PointingEstimate | None:
        settings, directions = self._settings, self._directions
        gyro = self._in_body(sample.gyro, sample.frame)
        kind, h = directions.advance(sample.stamp, gyro, _NO_BIAS)
        if kind == clock.RESTART:
            self._state = None
        if kind in (clock.RESTART, clock.GAP):
            self._initialised = False
        observed = directions.current().get(_SENSOR)
        now = Measurement(directions.gyro, *(observed or ()))
        if observed and not self._initialised:
            self._state, self._initialised = self._start(observed.measured[0]), True
        elif self._state is None:
            return None
        elif h:
            tau = stable_time_constant(settings.time_constant, h)
            self._observer = self._fixed or sphere_observer(self._name, tau)
            self._state = self._observer.step(self._state, Measurement(directions.rate), now, h)
        if observed:
            self._notices.clear("pointing_coasts")
        elif self._initialised:
            self._notices.warn(
                "pointing_coasts",
                f"No direction for {settings.timeout:g} s, so the estimate follows the gyro alone. "
                "Check the sensor, or raise pointing.timeout if it is that slow.",
            )
        rate = self._observer.velocity(self._state, now)
        return PointingEstimate(sample.stamp, self._state.estimate.copy(), rate, self._body_frame)

    def _start(self, measured: Array) -> Any:
        """From the first estimate, and after a gap from the measured direction."""
        start: Any = self._observer.start
        if self._state is not None:
            return start(measured)
        given, rate = self._settings.initial_direction, self._settings.initial_angular_velocity
        direction = sphere.normalise(np.array(given)) if given else measured
        if rate and has_velocity_error(self._observer):
            return start(direction, self._directions.gyro - rate)
        return start(direction)

    def _in_body(self, vectors: Array, frame: str) -> Array:
        if frame == self._body_frame:
            return vectors
        rotation = self._extrinsics.rotation(self._body_frame, frame)
        self._extrinsics.report()
        return vectors if rotation is None else np.asarray(vectors @ rotation.T)
