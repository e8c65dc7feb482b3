"""What the IMU's checks have found, as notices that name the suspects."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks import gyro
from lie_observers.checks.imu_state import ImuChecks, Regression
from lie_observers.checks.regression import AxisFit, fit_axes
from lie_observers.notices import Notices

GYRO_KEYS = ("check.gyro", "gyro_unit")
_SUSPECT_KEYS = (*GYRO_KEYS, "check.accel_axes", "check.mag_axes")
_PAUSE = 4.0  # s until the next diagnosis, which costs far more than the checks
_SAME_SCALE = 1.3  # a factor that acceleration or iron may feign
_SCALE_RESIDUAL = 0.1  # the most that a fit may leave, to claim another scale
_MAX_SKIPPED = 0.1  # of the time: the windows that remain of a faster motion understate it
_EXACT = 0.01  # the most that it may leave to clear the gyro, which is a tenth in scale
_SOME_POWER = 0.01  # rad²/s, from which a reference can speak for a gyro, though not against it
_CLEARLY = 2.0  # the factor between two residuals at which a reference takes a side
_DEGREES = (40.0, 80.0)  # about the 57 degrees of a radian
_OVERSTATED = 20.0  # times the rotation seen: a multirotor's thrust hides up to a factor of 5
_FROZEN = {
    "gyro": ("gyro", "rotation is not followed"),
    "accel": ("accelerometer", "tilt is not corrected"),
    "mag": ("magnetometer", "heading is not corrected"),
}


class _Witness:
    """What one reference says of the gyro."""

    def __init__(self, regression: Regression) -> None:
        self._moment, self._power = np.array(regression.moment), regression.power
        entries = [gyro.information(regression, i, j) for i in range(9) for j in range(9)]
        self._information = np.reshape(entries, (9, 9))
        self.has_moved = self._power > _SOME_POWER
        given = self._residual(np.eye(3)) if self.has_moved else np.inf
        self.bears_out, self.vouches = given < gyro.MAX_RESIDUAL, given < _EXACT
        predicted = float(self._information[::4, ::4].sum())
        self.sees_little = predicted > _OVERSTATED**2 * self._power
        self.fault: AxisFit | None = None
        if gyro.is_outdone(regression):
            fit = fit_axes(self._information, self._moment, self._power)
            is_rescaled = not 1 / _SAME_SCALE < fit.scale < _SAME_SCALE
            is_whole = regression.skipped < _MAX_SKIPPED * regression.time
            if fit.residual < _SCALE_RESIDUAL and is_whole if is_rescaled else not fit.keeps_axes:
                self.fault = fit

    def side(self, fit: AxisFit) -> int:
        """1 if it confirms another reference's fit, −1 if it prefers the gyro as given, else 0."""
        if not self.has_moved:
            return 0
        given, fitted = self._residual(np.eye(3)), self._residual(fit.scale * fit.axes)
        if given < 1 and fitted > _CLEARLY * given + _SCALE_RESIDUAL / 2:
            return -1
        return int(fitted < 1 and given > _CLEARLY * fitted + _SCALE_RESIDUAL / 2)

    def _residual(self, matrix: Array) -> float:
        m = matrix.ravel()
        return float(1 + (m @ self._information @ m - 2 * m @ self._moment) / self._power)


def is_borne_out(checks: ImuChecks) -> bool:
    """Whether gravity has lately moved as the gyro says."""
    return _Witness(checks.gravity).bears_out


def report(checks: ImuChecks, notices: Notices) -> str:
    """Tell the news. Gives the key of a warning about axes or scale, if there is cause for one."""
    _report_histories(checks, notices)
    gravity, north = _Witness(checks.gravity), _Witness(checks.north)
    key, text = _diagnose(gravity, north, checks.impossible)
    moved = [each.bears_out for each in (gravity, north) if each.has_moved]
    if key or (moved and all(moved)):
        checks.suspected = bool(key)
        for each in set(_SUSPECT_KEYS) - {key}:
            notices.clear(each)
    if key:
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


def _diagnose(gravity: _Witness, north: _Witness, impossible: bool) -> tuple[str, str]:
    """The key and text of the warning that the evidence calls for, or two empty strings."""
    for witness, other, role in ((gravity, north, "accel"), (north, gravity, "mag")):
        if (fit := witness.fault) is None:
            continue
        side = other.side(fit)
        is_mirrored = fit.is_unique and np.linalg.det(fit.axes) < 0  # as no vector's axes make it
        if side >= 0 or (is_mirrored and role == "mag"):
            return _gyro_fault(fit, role, side > 0)
        if not fit.keeps_axes and 1 / _SAME_SCALE < fit.scale < _SAME_SCALE:
            return f"check.{role}_axes", _other_fault(role)
    if not impossible:
        return "", ""
    if north.vouches:
        return "check.accel_axes", _other_fault("accel")
    if gravity.sees_little:
        return "gyro_unit", _IN_DEGREES
    return "check.gyro", (
        "The gyro contradicts gravity, so the attitude is wrong: by its rotation, the body would "
        "be falling. Unless it is, check the gyro's unit, signs and axes, the "
        "accelerometer's axes, and the unit of the stamps."
    )


_IN_DEGREES = (
    "The gyro reads far more than the body rotates, so the attitude is wrong. "
    "If it is in deg/s, set gyro_unit to deg/s."
)


def _gyro_fault(fit: AxisFit, role: str, is_confirmed: bool) -> tuple[str, str]:
    if fit.keeps_axes and _DEGREES[0] < 1 / fit.scale < _DEGREES[1]:
        return "gyro_unit", _IN_DEGREES
    is_rescaled = not 1 / _SAME_SCALE < fit.scale < _SAME_SCALE
    seen = "gravity" if role == "accel" else "the magnetic field"
    seen = "gravity and the magnetic field" if is_confirmed else seen
    changes = [] if fit.keeps_axes else [f"with its axes read as {fit.wording}"]
    changes += [f"if multiplied by {fit.scale:.2g}"] if is_rescaled else []
    text = f"The gyro contradicts {seen}, so the attitude is wrong. It fits {' and '.join(changes)}"
    text += "." if fit.is_unique or fit.keeps_axes else ", as far as this motion tells."
    text += " Mend that in its driver"
    text += ", or check the unit of the stamps." if is_rescaled else "."
    if role == "mag" and not is_confirmed:
        text += " Or else the magnetometer is at fault: run `lie-observers calibrate`."
    elif not is_confirmed and not is_rescaled and np.linalg.det(fit.axes) > 0:
        text += " Or else the accelerometer's axes are the wrong ones."
    return "check.gyro", text


def _other_fault(role: str) -> str:
    if role == "mag":
        return (
            "The magnetometer's axes contradict the gyro's, which gravity bears out, so the "
            "heading is wrong. Run `lie-observers calibrate`, or set mag_mounting."
        )
    return (
        "The accelerometer contradicts the gyro, which the magnetic field bears out, so the tilt "
        "is wrong. Check its signs and axes in its driver."
    )
