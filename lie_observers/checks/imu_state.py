"""The state of the IMU's checks, which are scalar Python so that the attitude kernel compiles them.

These classes are pickled with an `AttitudeEstimator`.
"""

# ruff: noqa: RUF009  (`zeros` gives fields with factories)

import math
from dataclasses import dataclass, field

from lie_observers.geometry.scalar import Matrix, Vector, zeros


@dataclass(slots=True)
class History:
    """One sensor's recent past, in its own unit. A step is a sample's change from that."""

    is_rate: bool = False  # and so near zero at rest, unlike the force and the field
    mean: Vector = zeros(3)  # of the last window
    sample: Vector = zeros(3)  # the last one that was examined
    changed: bool = False  # whether one of those, in this window, differed from the one before
    seen: bool = False  # whether there was any
    usual_step: float = 0.0  # the recent peak of the windows' mean squared step
    jump: float = math.inf  # the squared step past which a sample may be a spike
    limit: float = -1.0  # the squared norm from which a sample is examined
    held: float = 0.0  # the squared step to a sample that is held back
    newest_spike: float = 0.0  # the largest in this window, squared
    spike: float = 0.0  # and in the one before
    spikes: int = 0
    differences: Matrix = zeros(2, 3)  # the last first and second difference
    reversals: int = 0  # of the second
    noise: float = 0.0  # the evidence that it has any
    credit: float = 150.0  # samples that may still be examined for it
    resolution: float = math.inf  # the least second difference of an axis
    repeated: float = 0.0  # s for which it has not changed
    missed: Vector = zeros(3)  # rad by which it should have changed meanwhile
    mean_rate: Vector = zeros(3)  # the gyro's, meanwhile
    overdue: float = 0.0  # s for which that has been too much
    frozen: bool = False
    still_axis: int = -1  # one that repeats itself alone, or −1
    still_time: float = 0.0  # s in which the other axes have changed meanwhile


@dataclass(slots=True)
class Regression:
    """The change of a reference vector, gravity or the field, against the gyro's rotation.

    Rows 0 to 2 of a matrix are the reference's direction times the rotation about x, y and z. Row 3
    is that times the time, for a bias, and row 4 is its change. `products` has those of the first
    twelve numbers, in its lower triangle.
    """

    last: Vector = zeros(3)  # the last window's mean, or zero
    sums: Matrix = zeros(5, 3)  # since the last step of the filter
    halfway: Matrix = zeros(5, 3)  # after its first stage
    filtered: Vector = zeros(15)  # rad/s
    products: Matrix = zeros(12, 12)
    moment: Vector = zeros(12)  # by the rows of (M, bias)
    power: float = 0.0  # rad²/s
    time: float = 0.0  # s of evidence
    skipped: float = 0.0  # s in which it moved too fast to be evidence


@dataclass(slots=True)
class ImuChecks:
    """All the above. `news` asks the caller to run `imu_diagnosis.report`."""

    gyro: History = field(default_factory=lambda: History(is_rate=True))
    accel: History = field(default_factory=History)
    mag: History = field(default_factory=History)
    gravity: Regression = field(default_factory=Regression)
    north: Regression = field(default_factory=Regression)  # the magnetic field's
    rotation: Vector = zeros(3)  # in the last window
    force_before: Vector = zeros(3)  # when the gyro last changed
    since_filtered: float = 0.0  # s
    until_fitted: float = 0.0  # s
    # Two staggered spans: the velocity increment in the world, that of gravity alone, and the time.
    spans: Matrix = zeros(2, 5)
    force: Vector = zeros(3)  # the last window's last sample
    peaks: Vector = zeros(6)  # g: the most that those have read on each axis, either way
    impossible: bool = False  # whether the gyro has implied a motion that no body makes
    suspected: bool = False  # whether a warning about the axes or the scale stands
    news: bool = False
