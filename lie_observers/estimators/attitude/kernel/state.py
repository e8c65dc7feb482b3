"""Everything that the inertial observer remembers.

A list named `*_slope` or `slope` holds a quantity's derivative by each sensor parameter that is
still to be learnt. World axes are east, north and up.
"""

# ruff: noqa: RUF009  (`_vector` and `_matrix` give fields with factories)

from dataclasses import dataclass, field
from typing import Any

Vector = list[float]
Matrix = list[list[float]]

# Where the sensor parameters stand in `Fit.values`.
BIAS = 0  # gyro bias in rad/s
SCALE = 3  # gyro scale and cross-axis error: xx, yy, zz, xy, xz, yz
ACCEL = 9  # accelerometer bias in g
OFFSET = 12  # hard iron, in units of the first field seen
SOFT = 15  # soft iron, without trace: xx, yy, xy, xz, yz
DELAY = 20  # of the magnetometer behind the gyro, in s
PARAMETERS = 21
INERTIAL = OFFSET  # how many belong to the gyro and the accelerometer
MAGNETIC = PARAMETERS - OFFSET

# Bits of `State.conditions`, which hold while they last.
AT_REST = 1
FIELD_DISTURBED = 2
HEADING_FREE = 4
NO_FIELD = 8
NO_GRAVITY = 16
NO_GYRO = 32
ACCEL_IN_G = 64
GYRO_IN_DEGREES = 128
TOO_SLOW = 256
# Bits of `State.events`, which stay until they are read.
TIME_GAP = 1 << 9
SATURATED = 1 << 10
NEW_FIELD = 1 << 11
NEW_OFFSET = 1 << 12
BAD_FIELD = 1 << 13
BAD_SAMPLE = 1 << 14


def _vector(size: int = 3) -> Any:
    return field(default_factory=lambda: [0.0] * size)


def _matrix(rows: int = 3, columns: int = 3) -> Any:
    return field(default_factory=lambda: [[0.0] * columns for _ in range(rows)])


@dataclass(slots=True)
class Gains:
    """The settings, as the kernel reads them."""

    tilt_time: float = 0.0
    heading_time: float = 0.0
    constant_dt: float = 0.0
    gyro_range: float = 0.0
    latency: float = 0.0
    first_yaw: float = 0.0
    use_mag: bool = True
    stateless: bool = False
    learn_iron: bool = True
    prior: Vector = _vector(PARAMETERS)  # 1 / the square of each parameter's usual size


@dataclass(slots=True)
class Stamps:
    """The sample clock. A long step leaves `spare` seconds for late samples of its time."""

    started: bool = False
    first: float = 0.0
    newest: float = 0.0
    period: float = 0.0
    jump: float = 0.0
    spare: float = 0.0
    spare_until: float = 0.0
    spare_gyro: Vector = _vector()
    # Where samples keep coming in bursts with one stamp, a step is shared out among them.
    burst: float = 1.0
    last_burst: float = 1.0
    share: float = 0.0
    owed: float = 0.0


@dataclass(slots=True)
class Window:
    """Sums since the last correction: over time for the IMU, over samples for the field."""

    time: float = 0.0
    count: float = 0.0
    gyro: Vector = _vector()
    gyro_square: float = 0.0
    rotation: Matrix = _matrix()
    scale_slope: Matrix = _matrix(3, 6)
    force_time: float = 0.0
    force: Vector = _vector()  # world frame, in g
    body_force: Vector = _vector()  # as it came
    force_square: float = 0.0
    field_count: float = 0.0
    field: Vector = _vector()  # world frame
    body_field: Vector = _vector()
    field_rotation: Matrix = _matrix()
    delay_slope: Vector = _vector()


@dataclass(slots=True)
class Tilt:
    """The second-order loop. `velocity` is in g s, and `gravity` in g."""

    levelled: bool = False
    age: float = 0.0
    steps: float = 0.0
    gravity: float = 1.0
    velocity: Vector = _vector()
    velocity_power: float = 4e-4
    motion: float = 0.0  # mean square of the body's own acceleration, in g²
    settled: float = 0.0  # from 0 after a start in motion, to 1
    error_slope: Matrix = _matrix(2, INERTIAL)
    velocity_slope: Matrix = _matrix(2, INERTIAL)


@dataclass(slots=True)
class Field:
    """A field in the world frame."""

    value: Vector = _vector()
    slope: Matrix = _matrix(3, MAGNETIC)


@dataclass(slots=True)
class Heading:
    """The first-order loop, and the field that it trusts."""

    unit: float = 0.0  # 1 / the strength of the first field seen
    known: bool = False
    silence: float = 0.0  # s since the last field
    strays: float = 0.0  # samples in a row that were far off in strength
    now: Field = field(default_factory=Field)
    recent: Field = field(default_factory=Field)
    reference: Field = field(default_factory=Field)  # its east is zero
    reference_memory: float = 0.0
    reference_seen: float = 0.0
    reference_tried: float = 0.0  # s of motion in which it held
    rival: Vector = _vector()
    rival_seen: float = 0.0
    deviation: float = 0.0  # mean square, relative to the strength
    unrest: float = 0.0
    trust: float = 0.0
    memory: float = 0.0  # s of trusted field that the heading rests on
    mean_error: float = 0.0
    error_slope: Vector = _vector(PARAMETERS)


@dataclass(slots=True)
class Iron:
    """Running means of R and of f = R m, for a large or sudden offset in m."""

    count: float = 0.0
    rotation: Matrix = _matrix()
    gram: Matrix = _matrix()  # RᵀR, which is not I for a window's mean R
    field: Vector = _vector()
    body_field: Vector = _vector()  # Rᵀf
    square: float = 0.0
    attached: float = 0.0  # s since a magnet was attached, or 0
    home: Vector = _vector()  # the offset before that
    home_seen: float = 0.0
    normal: Matrix = _matrix()
    step: Vector = _vector()


@dataclass(slots=True)
class Rest:
    """A stretch of steady gyro, and a line through the turn that the other sensors saw in it."""

    time: float = 0.0
    gyro: Vector = _vector()
    holds: bool = False
    bias: Vector = _vector()  # to go back to, should this prove to be a turn
    bias_weight: Vector = _vector()
    allowed: float = 0.0  # the change of bias that needs no proof
    confirmed: bool = False
    since_confirmed: float = 1e9
    up: Vector = _vector()
    east: Vector = _vector()
    turn: Vector = _vector()
    line: Matrix = _matrix(3, 6)  # for each axis: count, mean t, mean y, var t, cov, var y


@dataclass(slots=True)
class Fit:
    """The sensor parameters, and the normal equations of the cost that they minimise."""

    values: Vector = _vector(PARAMETERS)
    normal: Matrix = _matrix(PARAMETERS, PARAMETERS)  # its lower triangle
    gradient: Vector = _vector(PARAMETERS)
    anchor: Vector = _vector(PARAMETERS)  # the share of the first prior, about zero, still in it
    slack: Vector = _vector(PARAMETERS)  # by which the prior's variance has grown, relatively
    since_solved: float = 0.0
    row: Vector = _vector(PARAMETERS)
    field_row: Vector = _vector(MAGNETIC)
    factor: Matrix = _matrix(PARAMETERS, PARAMETERS)


@dataclass(slots=True)
class Health:
    """What tells a wrong unit, a dead sensor or a saturated gyro."""

    gyro: Vector = _vector()  # the last good sample
    gyro_silence: float = 0.0
    peak: Vector = _vector()
    pinned: float = 0.0  # s
    pinned_needs: float = 0.0
    force_scale: float = 0.0  # to g; 0 before the first sample
    force: float = 0.0  # the running mean of its size, as it came
    last: Matrix = _matrix(2, 3)  # the last window's force and field in body axes
    predicted: Vector = _vector(2)
    observed: Vector = _vector(2)


@dataclass(slots=True)
class State:
    """The attitude x, y, z, w of the body in the world, and all the above."""

    gains: Gains
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0
    lost: bool = True  # until the next force levels it
    rate: Vector = _vector()
    rate_power: float = 0.0  # mean square over the last second
    conditions: int = HEADING_FREE
    events: int = 0
    stamps: Stamps = field(default_factory=Stamps)
    window: Window = field(default_factory=Window)
    tilt: Tilt = field(default_factory=Tilt)
    heading: Heading = field(default_factory=Heading)
    iron: Iron = field(default_factory=Iron)
    rest: Rest = field(default_factory=Rest)
    fit: Fit = field(default_factory=Fit)
    health: Health = field(default_factory=Health)
    # What the smoother needs of the last correction, and how many there have been.
    trace: Vector = _vector(13)
    corrections: int = 0


# Where things stand in `State.trace`.
SPAN = 0  # s that the window covers
TURN = 1  # the correction about east, north and up
PUSH = 4  # the integral of the force that reads as tilt about east and north
TILT_RATE = 6  # the loop's natural frequency; 0 without gravity
HEADING_ERROR = 7
HEADING_WEIGHT = 8
HEADING_DRIFT = 9
DIP_TANGENT = 10
LEVELLED = 11  # 1 where the observer levelled anew
ROW = 12
