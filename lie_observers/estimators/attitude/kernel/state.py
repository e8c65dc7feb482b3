"""The inertial observer's state. World axes are east, north and up.

A Jacobian is by the sensor parameters of `layout`, and an information is an inverse variance.
These classes are pickled, so a renamed field needs an entry in `migration.RENAMED`.
"""

# ruff: noqa: RUF009  (`zeros` gives fields with factories)

from dataclasses import dataclass, field

from lie_observers.checks.imu_state import ImuChecks
from lie_observers.estimators.attitude.kernel.flags import HEADING_FREE
from lie_observers.estimators.attitude.kernel.layout import INERTIAL, MAGNETIC, PARAMETERS, TRACED
from lie_observers.estimators.attitude.migration import Migrated
from lie_observers.geometry.scalar import Matrix, Vector, zeros


@dataclass(slots=True)
class Gains(Migrated):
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
    smoothing: bool = False
    prior: Vector = zeros(PARAMETERS)  # the information of each parameter's prior


@dataclass(slots=True)
class Stamps(Migrated):
    """The sample clock, in s. A long step leaves `spare` seconds for late samples of its time."""

    started: bool = False
    first: float = 0.0
    newest: float = 0.0
    period: float = 0.0
    jump: float = 0.0
    spare: float = 0.0
    spare_until: float = 0.0
    spare_gyro: Vector = zeros(3)
    # Where samples keep coming in bursts with one stamp, the time is shared out among them.
    burst: float = 1.0
    last_burst: float = 1.0
    step: float = 0.0
    remainder: float = 0.0


@dataclass(slots=True)
class Window(Migrated):
    """Sums since the last correction: over time for the IMU, over samples for the field."""

    time: float = 0.0
    count: float = 0.0
    gyro: Vector = zeros(3)
    gyro_square: float = 0.0
    gyro_steps: float = 0.0  # rad²: squares of rotations that the integration may have missed
    rotation: Matrix = zeros(3, 3)
    scale_jacobian: Matrix = zeros(3, 6)
    force_time: float = 0.0
    velocity_increment: Vector = zeros(3)  # of the specific force, in the world frame and g s
    body_force: Vector = zeros(3)  # in the accelerometer's own unit
    force_square: float = 0.0
    field_count: float = 0.0
    field: Vector = zeros(3)  # world frame
    body_field: Vector = zeros(3)
    field_rotation: Matrix = zeros(3, 3)
    delay_jacobian: Vector = zeros(3)


@dataclass(slots=True)
class Tilt(Migrated):
    """The second-order loop. `velocity` is in g s, and `gravity` in g."""

    levelled: bool = False
    age: float = 0.0  # s since levelling
    steps: float = 0.0
    gravity: float = 1.0
    velocity: Vector = zeros(3)
    velocity_variance: float = 4e-4  # (g s)²: 0.2 m/s, until it has been measured
    acceleration_variance: float = 0.0  # g², of the body's own acceleration
    body_force: Matrix = zeros(2, 3)  # in g: its running mean, and that of its change from it
    world_force: Matrix = zeros(2, 3)
    force_variance: float = 0.0  # g², of the lesser of those changes
    convergence: float = 0.0  # from 0 after a start in motion, to 1
    error_jacobian: Matrix = zeros(2, INERTIAL)
    velocity_jacobian: Matrix = zeros(2, INERTIAL)


@dataclass(slots=True)
class Measured(Migrated):
    """A measured velocity, in g s and the world frame."""

    exists: bool = False
    verified: bool = False
    wrong: bool = False
    last: Vector = zeros(3)  # east, north, up
    since: float = 1e9  # s from that sample to the window's start: never
    pending: Vector = zeros(2)  # the accelerometer's change in that time
    interval: float = 0.0  # s between the samples that end in the window
    change: Vector = zeros(2)  # over that interval
    inertial_change: Vector = zeros(2)
    checks: float = 0.0  # windows in the two filters
    filtered: Matrix = zeros(2, 3)  # for each axis: velocity, tilt and smoothed velocity
    inertial: Matrix = zeros(2, 3)
    moments: Vector = zeros(3)  # of their outputs: the inertial square, the measured, the product
    totals: Vector = zeros(3)  # their integrals, for as long as it is not verified


@dataclass(slots=True)
class Velocity(Migrated):
    """The body's own velocity. A Jacobian has the loop's error and velocity for each axis."""

    aided: bool = False  # by the measured one
    provisional: bool = False  # that is, before it has been verified
    aid_jacobian: Matrix = zeros(2, 2)
    drag_jacobian: Matrix = zeros(2, 2)
    course: Vector = field(default_factory=lambda: [1.0, 0.0])
    drag_sign: float = 1.0  # −1 where time runs backward
    drag: float = 0.0  # s
    drag_force: Vector = zeros(2)  # east and north, in g
    drag_means: Matrix = zeros(2, 2)
    drag_moments: Vector = zeros(3)


@dataclass(slots=True)
class Field(Migrated):
    """A magnetic field in the world frame."""

    value: Vector = zeros(3)
    jacobian: Matrix = zeros(3, MAGNETIC)


@dataclass(slots=True)
class Heading(Migrated):
    """The first-order loop and its reference field. Information is in s of undisturbed field."""

    field_scale: float = 0.0  # 1 / the strength of the first field seen
    known: bool = False
    since_field: float = 0.0  # s
    outliers: float = 0.0  # samples in a row that were far off in strength
    now: Field = field(default_factory=Field)
    recent: Field = field(default_factory=Field)
    reference: Field = field(default_factory=Field)  # its east is zero
    reference_information: float = 0.0
    reference_motion_time: float = 0.0  # s for which it has held in motion
    candidate: Vector = zeros(3)  # the candidate field, which may replace the reference
    candidate_time: float = 0.0
    deviation: float = 0.0  # mean square from the reference, relative to the strength
    change_variance: float = 0.0  # the same from the recent field
    scatter: float = 0.0  # the usual deviation of these surroundings
    field_weight: float = 0.0  # from 0 for a disturbed field, to 1
    information: float = 0.0
    mean_error: float = 0.0
    withheld: float = 0.0  # rad of correction that the output has yet to follow
    error_jacobian: Vector = zeros(PARAMETERS)


@dataclass(slots=True)
class Iron(Migrated):
    """Running means of R and of f = R m, for a large or sudden hard-iron offset in m."""

    count: float = 0.0
    rotation: Matrix = zeros(3, 3)
    gram: Matrix = zeros(3, 3)  # RᵀR, which is not I for a window's mean R
    field: Vector = zeros(3)
    body_field: Vector = zeros(3)  # Rᵀf
    square: float = 0.0
    attached: float = 0.0  # s since a magnet was attached, or 0
    detached_offset: Vector = zeros(3)  # the offset before that
    detached_time: float = 0.0  # s for which that offset has fitted again
    normal: Matrix = zeros(3, 3)
    step: Vector = zeros(3)


@dataclass(slots=True)
class Rest(Migrated):
    """An interval of steady gyro, and a regression on the rotation that the other sensors saw."""

    time: float = 0.0
    gyro: Vector = zeros(3)
    detected: bool = False
    bias: Vector = zeros(3)  # to go back to, should this prove to be a rotation
    bias_information: Vector = zeros(3)
    allowed: float = 0.0  # the change of bias that needs no evidence
    confirmed: bool = False
    since_confirmed: float = 1e9  # s: never
    up: Vector = zeros(3)
    east: Vector = zeros(3)
    rotation: Vector = zeros(3)
    line: Matrix = zeros(3, 6)  # for each axis: count, mean t, mean y, var t, cov, var y


@dataclass(slots=True)
class Fit(Migrated):
    """The sensor parameters, and the normal equations of the cost that they minimise."""

    values: Vector = zeros(PARAMETERS)
    information: Matrix = zeros(PARAMETERS, PARAMETERS)  # the data's; its lower triangle
    gradient: Vector = zeros(PARAMETERS)
    prior_mean: Vector = zeros(PARAMETERS)  # zero, or what a rest or a magnet has shown
    prior: Vector = zeros(PARAMETERS)  # its information, as the data have adapted it
    since_solved: float = 0.0
    jacobian: Vector = zeros(PARAMETERS)  # this and the next two are scratch
    field_jacobian: Vector = zeros(MAGNETIC)
    factor: Matrix = zeros(PARAMETERS, PARAMETERS)


@dataclass(slots=True)
class Health(Migrated):
    """The state of fault detection: a wrong unit or a dead sensor."""

    gyro: Vector = zeros(3)  # the last good sample
    gyro_outage: float = 0.0  # s
    force_scale: float = 0.0  # to g; 0 before the first sample
    force: float = 0.0  # the running mean of its norm, in the accelerometer's own unit


@dataclass(slots=True)
class Clipping(Migrated):
    """The top of a peak of the gyro's largest axis, in rad/s and s."""

    peak: float = 0.0  # of all time
    level: float = 0.0
    top_time: float = 0.0
    repeated_time: float = 0.0
    fall_time: float = 0.0


@dataclass(slots=True)
class State(Migrated):
    """The attitude x, y, z, w of the body in the world, and all the above."""

    gains: Gains
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0
    lost: bool = True  # until the next specific force levels it
    rate: Vector = zeros(3)
    rate_power: float = 0.0  # (rad/s)²: mean square over the last second
    roughness: float = 0.0  # rad²/s: the same of the windows' `gyro_steps`
    drift: float = 1.0  # the gyro's drift variance, over that at rest
    conditions: int = HEADING_FREE
    events: int = 0
    stamps: Stamps = field(default_factory=Stamps)
    window: Window = field(default_factory=Window)
    tilt: Tilt = field(default_factory=Tilt)
    measured: Measured = field(default_factory=Measured)
    velocity: Velocity = field(default_factory=Velocity)
    heading: Heading = field(default_factory=Heading)
    iron: Iron = field(default_factory=Iron)
    rest: Rest = field(default_factory=Rest)
    fit: Fit = field(default_factory=Fit)
    health: Health = field(default_factory=Health)
    checks: ImuChecks = field(default_factory=ImuChecks)
    clipping: Clipping = field(default_factory=Clipping)
    trace: Vector = zeros(TRACED)  # what the smoother needs of the last correction
    corrections: int = 0

    def __post_init__(self) -> None:
        self.fit.prior = list(self.gains.prior)
