"""What the IMU's checks have found, as notices that name the suspects."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks import gyro, repeats
from lie_observers.checks.imu_state import ImuChecks, Regression
from lie_observers.checks.regression import AxisFit, fit_axes
from lie_observers.notices import Notices

GYRO_KEYS = ("check.gyro", "gyro_unit")
_SUSPECT_KEYS = (*GYRO_KEYS, "check.accel_axes", "check.mag_axes")
_PAUSE = 4.0  # s until the next diagnosis, which costs far more than the checks
_AXES_RESIDUAL = 0.2  # the most that a fit of one reference alone may leave, to claim other axes
_BOTH_RESIDUAL = 0.03  # and any fit, to claim other axes and another scale at once
_UNCLEAR = 3.0  # times less, to claim a scale that is not gross or confirmed
_MAX_BIAS = 0.15  # rad/s, of a cheap gyro
_AXES = [i for i in range(12) if i % 4 != 3]  # M's places in the normal equations
_EXACT = 0.01  # the most residual that clears the gyro: a tenth in scale
_SOME_POWER = 0.01  # rad²/s, from which a reference can speak for a gyro, though not against it
_UNEXPLAINED = 0.04  # rad²/s of a reference's motion, which an axis that reads zero has missed
_CLEARLY, _MARGIN = 2.0, 0.03  # the factor and gap between two residuals that decide
_DEGREES = (40.0, 80.0)  # about the 57 degrees of a radian
_OVERSTATED = 20.0  # times the rotation seen: a multirotor's thrust hides up to a factor of 5
_FROZEN = {
    "gyro": ("gyro", "rotation is not followed"),
    "accel": ("accelerometer", "tilt is not corrected"),
    "mag": ("magnetometer", "heading is not corrected"),
}


class _Witness:
    """What one reference says of the gyro. A residual is a share of the reference's motion."""

    def __init__(self, regression: Regression) -> None:
        self._moment, self._power = np.array(regression.moment), regression.power
        entries = [gyro.information(regression, i, j) for i in range(12) for j in range(12)]
        self._information = np.reshape(entries, (12, 12))
        of_axes = self._information[np.ix_(_AXES, _AXES)]
        self.has_moved = self._power > _SOME_POWER
        self._given = self._residual(np.eye(3)) if self.has_moved else np.inf
        self.bears_out, self.vouches = self._given < gyro.MAX_RESIDUAL, self._given < _EXACT
        self.sees_little = of_axes[::4, ::4].sum() > _OVERSTATED**2 * self._power
        self._is_whole = gyro.is_whole(regression)
        self.is_unexplained = self.has_moved and self._given * self._power > _UNEXPLAINED
        self.fits: list[AxisFit] = []
        if gyro.is_outdone(regression):
            fit = fit_axes(of_axes, self._moment[_AXES], self._power)
            residual, scales = gyro.axis_scales(regression)
            by_axis = AxisFit(np.diag(scales), 1.0, residual, fit.residual_as_given, True)
            is_better = by_axis.factor > gyro.GROSS and _UNCLEAR * residual + _EXACT < fit.residual
            fits = [by_axis, fit] if is_better and by_axis.keeps_axes else [fit]
            self.fits = [each for each in fits if self.side(each) > 0]

    def side(self, fit: AxisFit) -> int:
        """1 if it prefers a fit, −1 if it prefers the gyro as given, else 0."""
        if not self.has_moved:
            return 0
        fitted = self._residual(fit.scale * fit.axes)
        if self._given < 1 and fitted > _CLEARLY * self._given + _MARGIN:
            return -1
        return int(fitted < 1 and self._given > _CLEARLY * fitted + _MARGIN)

    def is_sure(self, fit: AxisFit, is_confirmed: bool) -> bool:
        """Whether its fit is too good for acceleration or iron to feign, and shows a fault."""
        if not gyro.is_rescaled(fit.factor):
            return not fit.keeps_axes and (is_confirmed or fit.residual < _AXES_RESIDUAL)
        is_clear = is_confirmed or (fit.factor > gyro.GROSS and fit.is_isotropic)
        limit = gyro.MAX_RESCALED if fit.keeps_axes else _BOTH_RESIDUAL
        return self._is_whole and fit.residual < limit / (1 if is_clear else _UNCLEAR)

    def _residual(self, matrix: Array) -> float:
        """With the bias that suits it best, as far as a gyro may have one."""
        m = np.column_stack([matrix, np.zeros(3)]).ravel()
        of_bias, gradient = self._information[3::4, 3::4], self._moment - self._information @ m
        ridge = _EXACT * (np.trace(of_bias) or 1.0) * np.eye(3)
        bias = np.linalg.solve(of_bias + ridge, gradient[3::4])
        m[3::4] = bias * _MAX_BIAS / max(float(np.linalg.norm(bias)), _MAX_BIAS)
        return float(1 + (m @ self._information @ m - 2 * m @ self._moment) / self._power)


def is_borne_out(checks: ImuChecks) -> bool:
    """Whether gravity has lately moved as the gyro says."""
    return _Witness(checks.gravity).bears_out


def report(checks: ImuChecks, notices: Notices) -> str:
    """Tell the news. Gives the key of a warning about axes or scale, if there is cause for one."""
    _report_histories(checks, notices)
    gravity, north = _Witness(checks.gravity), _Witness(checks.north)
    key, text = _dead_axis(checks, gravity, north) or _diagnose(gravity, north, checks.impossible)
    moved = [each.bears_out for each in (gravity, north) if each.has_moved]
    if key or (moved and all(moved)):
        checks.suspected = bool(key)
        for each in set(_SUSPECT_KEYS) - {key}:
            notices.clear(each)
    stands = any(each.active and each.key == key for each in notices.all())
    if key and not (stands and text is _FALLING):  # which says less than a fit
        notices.warn(key, text)
    checks.news, checks.impossible, checks.until_fitted = False, False, _PAUSE
    return key


def _report_histories(checks: ImuChecks, notices: Notices) -> None:
    for role, (name, loss) in _FROZEN.items():
        history = getattr(checks, role)
        if history.frozen:
            notices.warn(
                f"check.{role}_frozen",
                f"The {name} is frozen: it repeats the same values under new stamps, so it is left "
                f"out, and {loss}. Check its cable, its supply and its driver.",
            )
        else:
            notices.clear(f"check.{role}_frozen")
        if history.spikes:
            notices.warn(
                f"check.{role}_spikes",
                f"The {name} has single-sample spikes, which are left out. Check its bus: the "
                "cable, the pull-ups and the clock rate.",
            )


def _dead_axis(checks: ImuChecks, gravity: _Witness, north: _Witness) -> tuple[str, str] | None:
    """An axis that repeats itself. One that reads zero counts only if a motion is unexplained."""
    for role, witnesses in (("gyro", [gravity, north]), ("accel", [gravity]), ("mag", [north])):
        history = getattr(checks, role)
        if repeats.has_still_axis(history) and (
            not repeats.is_blank(history) or any(w.is_unexplained or w.fits for w in witnesses)
        ):
            return "check.gyro" if role == "gyro" else f"check.{role}_axes", (
                f"The {_FROZEN[role][0]}'s {'xyz'[history.still_axis]} axis is frozen: it repeats "
                "one value while the others change, so the attitude is wrong. Check that the "
                "driver reads all three axes, and that none is at the end of its range."
            )
    return None


def _diagnose(gravity: _Witness, north: _Witness, impossible: bool) -> tuple[str, str]:
    """The key and text of the warning that the evidence calls for, or two empty strings."""
    sides = (gravity, north, "accel"), (north, gravity, "mag")
    for fit, witness, other, role in [(fit, *each) for each in sides for fit in each[0].fits]:
        side = other.side(fit)
        if not witness.is_sure(fit, side > 0):
            continue
        is_mirrored = fit.is_unique and np.linalg.det(fit.axes) < 0  # as no vector's axes make it
        if side >= 0 or (is_mirrored and role == "mag"):
            return _gyro_fault(fit, role, side > 0)
        if not gyro.is_rescaled(fit.factor) and fit.residual < gyro.MAX_RESCALED:
            return f"check.{role}_axes", _other_fault(role)
    if not impossible:
        return "", ""
    if north.vouches:
        return "check.accel_axes", _other_fault("accel")
    if gravity.sees_little:
        return "gyro_unit", _IN_DEGREES
    return "check.gyro", _FALLING


_FALLING = (
    "The gyro contradicts gravity, so the attitude is wrong: by its rotation, the body would be "
    "falling. Unless it is, check the gyro's unit, signs and axes, the accelerometer's axes, and "
    "the unit of the stamps."
)
_SWINGING = " A sound IMU may look so if it swings on a long arm."
_IN_DEGREES = (
    "The gyro reads far more than the body rotates, so the attitude is wrong. "
    "If it is in deg/s, set gyro_unit to deg/s."
)


def _gyro_fault(fit: AxisFit, role: str, is_confirmed: bool) -> tuple[str, str]:
    if fit.keeps_axes and _DEGREES[0] < 1 / fit.scale < _DEGREES[1]:
        return "gyro_unit", _IN_DEGREES
    is_rescaled = gyro.is_rescaled(fit.factor)
    seen = "gravity" if role == "accel" else "the magnetic field"
    seen = "gravity and the magnetic field" if is_confirmed else seen
    changes = [] if fit.keeps_axes else [f"with its axes read as {fit.wording}"]
    by = f"{fit.scale:.2g}" if fit.is_isotropic else ", ".join(f"{s:.2g}" for s in fit.scales)
    changes += [f"if multiplied by {by}{' on x, y, z' * (not fit.is_isotropic)}"] * is_rescaled
    text = f"The gyro contradicts {seen}, so the attitude is wrong. It fits {' and '.join(changes)}"
    text += "." if fit.is_unique or fit.keeps_axes else ", as far as this motion tells."
    text += " Mend that in its driver"
    text += ", or check the unit of the stamps." if is_rescaled else "."
    if role == "mag" and not is_confirmed:
        text += " Or else the magnetometer is at fault: run `lie-observers calibrate`."
    elif not is_confirmed and not is_rescaled and np.linalg.det(fit.axes) > 0:
        text += " Or else the accelerometer's axes are the wrong ones."
    return "check.gyro", text + _SWINGING * (role == "accel" and not is_confirmed)


def _other_fault(role: str) -> str:
    if role == "mag":
        return (
            "The magnetometer's axes contradict the gyro's, which gravity bears out, so the "
            "heading is wrong. Run `lie-observers calibrate`, or set mag_mounting."
        )
    return (
        "The accelerometer contradicts the gyro, which the magnetic field bears out, so the tilt "
        "is wrong. Check its signs and axes in its driver." + _SWINGING
    )
