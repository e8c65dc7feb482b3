"""A recording's calibration, as settings, or the reason why it cannot give one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.estimators.attitude.calibration import axes, ellipsoid, stillness
from lie_observers.estimators.attitude.calibration.ellipsoid import Ellipsoid
from lie_observers.estimators.attitude.estimator import run_rows
from lie_observers.estimators.attitude.inertial import Estimates, Inertial, Rows
from lie_observers.estimators.attitude.offline import gather_rows
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.notices import Notices
from lie_observers.samples import Sample

_FITTED = ("gyro_bias", "mag_bias_x", "mag_bias_y", "mag_bias_z", "mag_matrix")
_FEWEST_FIELDS, _MOST_FIELDS = 50, 6000
_LEAST_COVERAGE = 0.35
_MOST_EXTRAPOLATION = 15.0
_MOST_SCATTER = 0.06  # of the field's strength
_MOST_STRETCH = 3.0  # the ellipsoid's longest axis over its shortest
_MOST_SPREAD = 0.15  # of the field in the world, relative to its strength
_LARGE_TURN = np.radians(15)
_TUMBLE = (
    "Record about a minute away from iron: lay the IMU still for 5 s, then turn it slowly about "
    "every axis, upside down too, together with whatever it is fixed to."
)


@dataclass(frozen=True, eq=False)
class Iron:
    """The fields (n, 3) at times `t` (n,) in body axes, and the direction `up` (n, 3) there."""

    t: Array
    before: Array
    after: Array
    up: Array
    coverage: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """`values` are settings by key. `gyro` (n, 3) is in the sensor's axes, at times `t` (n,)."""

    values: dict[str, float | list[float]]
    t: Array
    gyro: Array
    seconds_at_rest: float
    iron: Iron | None


def calibrate(
    samples: Iterable[Sample], settings: AttitudeSettings, notices: Notices
) -> Calibration:
    """Fit the sensors as they are: a calibration that `settings` already holds is ignored."""
    defaults = AttitudeSettings()
    settings = replace(
        settings, stateless=False, **{key: getattr(defaults, key) for key in _FITTED}
    )
    intake, _, blocks = gather_rows(samples, settings, notices)
    rows, convert = blocks[-1], intake.conversion
    bias, seconds_at_rest = stillness.bias_at_rest(rows)
    values: dict[str, float | list[float]] = {}
    iron = None
    if (np.isfinite(rows.mag).all(axis=1) & rows.mag.any(axis=1)).any():
        unbiased = rows._replace(gyro=rows.gyro - bias)
        iron, centre, matrix = _fit_iron(unbiased, settings, notices)
        body = convert.body_from_mag
        values = dict(zip(_FITTED[1:4], (centre @ body).tolist(), strict=True))
        values["mag_matrix"] = (body.T @ matrix @ body).ravel().tolist()
        if not seconds_at_rest:
            bias = _bias_in_motion(rows, centre, matrix, settings, notices)
    elif not seconds_at_rest:
        raise InputError(
            "The recording has no magnetometer to calibrate, and the IMU never lies still for the "
            "gyro's bias. Record it at rest for 5 s, and check mag_topic and gyro_unit."
        )
    else:
        notices.inform("no_iron", "No magnetometer is in use, so only the gyro's bias is fitted.")
    values["gyro_bias"] = (bias @ convert.body_from_imu).tolist()
    return Calibration(values, rows.t, rows.gyro @ convert.body_from_imu, seconds_at_rest, iron)


def _fit_iron(
    rows: Rows, settings: AttitudeSettings, notices: Notices
) -> tuple[Iron, Array, Array]:
    """The fields before and after, the hard iron (3,) and the matrix (3, 3), in body axes."""
    chosen = np.flatnonzero((np.abs(rows.mag) < 1e50).all(axis=1) & rows.mag.any(axis=1))
    if len(chosen) < _FEWEST_FIELDS:
        raise InputError(f"{len(chosen)} magnetometer samples are too few to fit. {_TUMBLE}")
    chosen = chosen[:: 1 + len(chosen) // _MOST_FIELDS]
    motion = _observe(rows, replace(settings, use_mag=False), notices, smooth=False)
    rates = motion.angular_velocity[chosen]
    back = Rotation.from_rotvec(-rates * rows.mag_age[chosen, None])
    rotations = (Rotation.from_quat(motion.quaternion[chosen]) * back).as_matrix()
    t, fields = rows.t[chosen], rows.mag[chosen]

    shape = _checked_ellipsoid(fields, rotations)
    unit = shape.mapped(fields)
    steady = np.abs(np.linalg.norm(unit, axis=1) - 1) < 4 * _MOST_SCATTER
    turn, spread = axes.fit_turn(t[steady], rotations[steady], rates[steady], unit[steady])
    if spread > _MOST_SPREAD:
        turn = np.eye(3)
        notices.warn(
            "mag_against_gyro",
            "The calibrated field does not turn as the gyro says, so its axes are left as they "
            "are. Check gyro_unit, and that both sensors' stamps come from one clock.",
        )
    elif (angle := Rotation.from_matrix(turn).magnitude()) > _LARGE_TURN:
        notices.warn(
            "mag_turned",
            f"The magnetometer's axes are {np.degrees(angle):.0f}° from the IMU's. mag_matrix "
            "turns them back, so add no mag_mounting. Check the heading against a compass: if it "
            "is 180° off, the driver mirrors an axis, and mag_matrix must be negated.",
        )
    matrix = turn @ shape.matrix / np.cbrt(np.linalg.det(shape.matrix))
    after = (fields - shape.centre) @ matrix.T
    iron = Iron(t, fields, after, rotations[:, 2], ellipsoid.coverage(unit))
    return iron, shape.centre, matrix


def _checked_ellipsoid(fields: Array, rotations: Array) -> Ellipsoid:
    sphere = ellipsoid.fit_sphere(fields)
    _check_coverage(sphere.mapped(fields))
    shape = ellipsoid.fit_ellipsoid(fields, sphere)
    unit = shape.mapped(fields)
    scatter = 1.48 * np.median(np.abs(np.linalg.norm(unit, axis=1) - 1))
    sizes = np.linalg.eigvalsh(shape.matrix)
    if scatter > _MOST_SCATTER or not sizes[-1] < _MOST_STRETCH * sizes[0]:
        # The noise of a still sensor fills a little sphere of its own, so ask the gyro.
        _check_coverage(np.array([0.0, 0.5, -0.87]) @ rotations)
        raise InputError(
            f"The magnetometer's readings lie on no plausible ellipsoid (they scatter by "
            f"{scatter:.0%}), so the field itself changed: iron, a magnet or a motor was near. "
            f"{_TUMBLE}"
        )
    _check_coverage(unit)
    return shape


def _check_coverage(directions: Array) -> None:
    share = ellipsoid.coverage(directions)
    if share < _LEAST_COVERAGE:
        reason = f"{share:.0%}, where {_LEAST_COVERAGE:.0%} is needed"
    elif ellipsoid.extrapolation(directions) > _MOST_EXTRAPOLATION:
        reason = f"{share:.0%}, all on one side or in one band"
    else:
        return
    raise InputError(
        f"The motion covers too little of the sphere of directions to tell the iron: {reason}. "
        f"{_TUMBLE} For the gyro's bias alone, add --set use_mag=false."
    )


def _bias_in_motion(
    rows: Rows, centre: Array, matrix: Array, settings: AttitudeSettings, notices: Notices
) -> Array:
    notices.inform(
        "no_rest",
        "The IMU never lies still, so the gyro's bias comes from the motion, which is less exact. "
        "Start the recording with 5 s of rest.",
    )
    with np.errstate(invalid="ignore", over="ignore"):
        mag = (rows.mag - centre) @ matrix.T * rows.mag.any(axis=1, keepdims=True)
    estimates = _observe(rows._replace(mag=mag), settings, notices, smooth=True)
    return np.asarray(np.median(estimates.gyro_bias, axis=0))


def _observe(rows: Rows, settings: AttitudeSettings, notices: Notices, smooth: bool) -> Estimates:
    return run_rows(Inertial(settings, notices), rows, smooth, compile_it=False)
