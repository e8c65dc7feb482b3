"""A recording's calibration, as settings, or the reason why it cannot give one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.estimators.attitude.calibration import alignment, ellipsoid, gyro_bias
from lie_observers.estimators.attitude.inertial import Inertial
from lie_observers.estimators.attitude.rows import Rows
from lie_observers.estimators.attitude.settings import AttitudeSettings
from lie_observers.estimators.attitude.synchroniser import Synchronised
from lie_observers.notices import Notices
from lie_observers.samples import Sample

_FITTED = ("gyro_bias", "mag_bias_x", "mag_bias_y", "mag_bias_z", "mag_matrix")
_MIN_FIELDS, _MAX_FIELDS = 50, 6000  # samples: five for each unknown, and a bound on the time
_MAX_VALUE = 1e50  # of a field in any unit, so that its fourth power is finite
_MIN_COVERAGE = 0.35  # of the sphere: less leaves the ellipsoid ill determined
_MAX_EXTRAPOLATION = 15.0  # times the error of full coverage, as readings on one side give
_MAX_SCATTER = 0.06  # of the field's strength: more than noise, so the field itself changed
_OUTLIER = 4 * _MAX_SCATTER  # from the sphere, past which a reading says nothing of the alignment
_MAX_AXIS_RATIO = 3.0  # of the ellipsoid, past any soft iron
_MAX_WORLD_RMS = 0.15  # of the strength: a field that varies more does not follow the gyro
_LARGE_MISALIGNMENT = np.radians(15)  # more than assembly explains, so the axes differ
_SIGMA_PER_MAD = 1.48  # of a normal distribution
_USUAL_FIELD = np.array([0.0, 0.5, -0.87])  # a unit vector with the 60° dip of middle latitudes
_TUMBLE = (
    "Record about a minute away from iron: lay the IMU still for 5 s, then rotate it slowly about "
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
    defaults = {key: getattr(AttitudeSettings(), key) for key in _FITTED}
    settings = replace(settings, stateless=False, **defaults)
    recording = Synchronised(samples, settings, notices)
    rows, convert = recording.blocks[-1], recording.synchroniser.conversion
    bias, seconds_at_rest = gyro_bias.bias_at_rest(rows)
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
    chosen = np.flatnonzero((np.abs(rows.mag) < _MAX_VALUE).all(axis=1) & rows.mag.any(axis=1))
    if len(chosen) < _MIN_FIELDS:
        raise InputError(f"{len(chosen)} magnetometer samples are too few to fit. {_TUMBLE}")
    chosen = chosen[:: 1 + len(chosen) // _MAX_FIELDS]
    motion = Inertial(replace(settings, use_mag=False), notices).run(rows, False, compile_it=False)
    rates = motion.angular_velocity[chosen]
    back = Rotation.from_rotvec(-rates * rows.mag_age[chosen, None])
    rotations = (Rotation.from_quat(motion.quaternion[chosen]) * back).as_matrix()
    t, fields = rows.t[chosen], rows.mag[chosen]

    shape = _checked_ellipsoid(fields, rotations)
    unit = shape.mapped(fields)
    steady = np.abs(np.linalg.norm(unit, axis=1) - 1) < _OUTLIER
    rotation, rms = alignment.fit(t[steady], rotations[steady], rates[steady], unit[steady])
    if rms > _MAX_WORLD_RMS:
        rotation = np.eye(3)
        notices.warn(
            "mag_against_gyro",
            "The calibrated field does not rotate as the gyro says, so its axes are left as they "
            "are. Check gyro_unit, and that both sensors' stamps come from one clock.",
        )
    elif (angle := Rotation.from_matrix(rotation).magnitude()) > _LARGE_MISALIGNMENT:
        notices.warn(
            "mag_turned",
            f"The magnetometer's axes are {np.degrees(angle):.0f}° from the IMU's. mag_matrix "
            "aligns them, so add no mag_mounting. Check the heading against a compass: if it "
            "is 180° off, the driver mirrors an axis, and mag_matrix must be negated.",
        )
    matrix = rotation @ shape.matrix / np.cbrt(np.linalg.det(shape.matrix))
    after = (fields - shape.centre) @ matrix.T
    iron = Iron(t, fields, after, rotations[:, 2], ellipsoid.coverage(unit))
    return iron, shape.centre, matrix


def _checked_ellipsoid(fields: Array, rotations: Array) -> ellipsoid.Ellipsoid:
    sphere = ellipsoid.fit_sphere(fields)
    _check_coverage(sphere.mapped(fields))
    shape = ellipsoid.fit_ellipsoid(fields, sphere)
    unit = shape.mapped(fields)
    scatter = _SIGMA_PER_MAD * np.median(np.abs(np.linalg.norm(unit, axis=1) - 1))
    sizes = np.linalg.eigvalsh(shape.matrix)
    if scatter > _MAX_SCATTER or not sizes[-1] < _MAX_AXIS_RATIO * sizes[0]:
        # The noise of a still sensor fills a little sphere of its own, so ask the gyro.
        _check_coverage(_USUAL_FIELD @ rotations)
        raise InputError(
            f"The magnetometer's readings lie on no plausible ellipsoid (they scatter by "
            f"{scatter:.0%}), so the field itself changed: iron, a magnet or a motor was near. "
            f"{_TUMBLE}"
        )
    _check_coverage(unit)
    return shape


def _check_coverage(directions: Array) -> None:
    share = ellipsoid.coverage(directions)
    if share < _MIN_COVERAGE:
        reason = f"{share:.0%}, where {_MIN_COVERAGE:.0%} is needed"
    elif ellipsoid.extrapolation(directions) > _MAX_EXTRAPOLATION:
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
    estimates = Inertial(settings, notices).run(rows._replace(mag=mag), True, compile_it=False)
    return np.asarray(np.median(estimates.gyro_bias, axis=0))
