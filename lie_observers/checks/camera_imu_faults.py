"""Reads the fault off the fits of the camera on the IMU, and words it."""

import math
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.camera_imu_fit import RotationFit, ScaleFit
from lie_observers.checks.gyro import GROSS
from lie_observers.checks.regression import fit_axes
from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3, so3
from lie_observers.imu_units import STANDARD_GRAVITY

_TIGHT = 0.04  # of the camera's power, that a right model leaves: a fifth of the rate
_EXPLAINED = 0.3  # of the residual as given, that it leaves at most
_TIE, _NEGLIGIBLE = 2.0, 0.004  # a simpler model ties with the best within this factor, plus this
_SAME_SCALE = 1.12  # beyond the tolerances of a gyro and of a calibrated lens together
_DEGREES = (45.0, 72.0)  # about the 57 degrees of a radian
_FOCAL_RANGE = 3.0  # times a focal length may be wrong, with tracking still possible
# Degrees of a wrong mounting: more than its tolerances explain, and than the observer learns.
_MISALIGNED, _ALLOWED_FOR = 5.0, 30.0
_SECOND_AXIS = 0.02  # of the power, off the main axis of rotation, that determines a mounting
_ISOTROPIC = 0.05  # by which one gyro's scale differs between its axes, at most
_CORRELATED = 0.7  # r² of a slope that is believed
_SCALE_R2, _MIN_FELT = 0.9, 0.04  # r², and m/s² of acceleration: far over a MEMS sensor's drift
_WRONG_SCALE = 1.25  # beyond what tracking and an accelerometer's own scale explain
_OPTICAL = BODY_FROM_OPTICAL[:3, :3]
_DIFFERS = "The gyro does not rotate as the camera does. "
_MEND = "mend /tf_static, or set static_transforms"
_PATTERN = (
    "something that moves with it: a projector's dots, dirt, a part of the robot, or a frozen "
    "image. Turn the projector off, clean the lens, or set vision.mask."
)


class Rig(NamedTuple):
    """The frames' names and `imu_from_camera` (4, 4), as the mountings have it.

    The vectors are `optical`, or else have x forward. A camera is `in_doubt` if only they say so,
    and neither its name nor its mounting. An IMU that `is_parent` has frames hanging from it.
    """

    camera: str = ""
    imu: str = ""
    imu_from_camera: Array = np.eye(4)
    optical: bool = True
    in_doubt: bool = False
    is_parent: bool = False

    def entry(self, correction: Array) -> str:
        """The remedy for camera = `correction` (3, 3) · gyro."""
        if not self.camera or not self.imu or self.camera == self.imu:
            return "give the camera and the IMU a frame each, and join them in static_transforms"
        pose = self.imu_from_camera
        pose = se3.from_parts(correction.T @ pose[:3, :3], pose[:3, 3])
        names = (self.imu, self.camera) if self.is_parent else (self.camera, self.imu)
        pose = pose if self.is_parent else se3.inverse(pose)
        values = np.append(pose[:3, 3], so3.to_quaternion(pose[:3, :3])).round(3) + 0.0
        text = " ".join([*names, *(f"{value:g}" for value in values)])
        return f"{_MEND} to '{text}'"


class Fault(NamedTuple):
    """A notice's key and text, and its `kind`. One that is not `firm` waits for more motion."""

    key: str
    kind: str
    text: str
    firm: bool = True


UNKNOWN = Fault(
    "check.camera_rotation",
    "unknown",
    "The camera and the IMU did not rotate alike, too briefly to tell why, so pose goes without "
    "the IMU. Check its mounting, unit and clock, and that the camera sees a still scene.",
    firm=False,
)
OF_THE_CAMERA = Fault(
    "check.camera_rotation",
    "camera",
    "The IMU shows that the camera's rotation is wrong, as the fault named before would make it.",
)
ACCEL_AXES = Fault(
    "check.accel_axes",
    "axes",
    "The accelerometer contradicts the gyro, which the camera bears out, so the tilt is wrong. "
    "Check its signs and axes in its driver.",
)


def rotation_fault(fit: RotationFit, rig: Rig, borne_out: bool, contradicted: bool) -> Fault | None:
    """Why the two disagree. Gravity may have `borne_out` the gyro, or `contradicted` it."""
    scale, view = fit.scale, rig.imu_from_camera[:3, 2 if rig.optical else 0]
    best = min(fit.residual(scale * fit.rotation(mirrored)) for mirrored in (False, True))
    tight = min(_TIGHT, _EXPLAINED * (fit.misfit / fit.size) ** 2 * max(scale**-2, 1))
    limit = min(_TIE * best + _NEGLIGIBLE, tight)
    if fit.delay_residual <= limit:
        return Fault(
            "check.camera_delay",
            "delay",
            f"The camera's stamps are {1000 * abs(fit.delay):.0f} ms "
            f"{'earlier' if fit.delay > 0 else 'later'} than the IMU's for the same motion. Have "
            "one clock stamp both, at the time of measurement.",
        )
    along = np.outer(view, view)
    (roll, roll_r2), (pan, pan_r2) = fit.slope(along), fit.slope(np.eye(3) - along)
    pans_wrongly = pan_r2 > _CORRELATED and pan > 0 and _SAME_SCALE < _factor(pan) < _FOCAL_RANGE
    rolls_rightly = roll_r2 > _CORRELATED and roll > 0 and _factor(roll) < _factor(pan) ** 0.4
    by_lens = fit.residual(along + pan * (np.eye(3) - along))
    scales, by_axis = fit.axis_scales()
    is_gross = max(map(_factor, scales)) > GROSS > min(map(_factor, scales))
    if is_gross and by_axis < tight and _TIE * by_axis + _NEGLIGIBLE < min(best, by_lens):
        text = ", ".join(f"{each:g}" for each in scales.round(1) + 0.0)
        text = f"Its x, y and z read {text} times as much: check each axis in its driver."
        return Fault("pose.gyro", "axis scale", _DIFFERS + text)
    if pans_wrongly and (rolls_rightly or borne_out) and by_lens < _TIE * best + _NEGLIGIBLE:
        return Fault(
            "check.focal_length",
            "focal",
            f"The camera pans and tilts {pan:.2f} times as far as the IMU, so the pose is wrong. "
            "A wrong focal length does that: check fx and fy against the images' size and lens.",
            by_lens < tight,
        )
    is_scaled = _factor(scale) > _SAME_SCALE
    if best < tight and is_scaled and not borne_out:
        rolls_alike = roll_r2 > _CORRELATED and abs(roll - pan) < _ISOTROPIC * pan
        return _gyro_scale(fit, pans_wrongly and not rolls_alike and not contradicted)
    if best < tight and not is_scaled and fit.residual(scale * np.eye(3)) > limit:
        return _wrong_axes(fit, rig, limit, borne_out, contradicted)
    if contradicted or (scale > _FOCAL_RANGE and not borne_out):
        text = "No sign, unit, mounting or delay explains that. Check the gyro and its range"
        text += "." if contradicted else ", or else whether something that moves fills the view."
        return Fault("pose.gyro", "erratic", _DIFFERS + text, False)
    if fit.is_steady and scale < 1 / _FOCAL_RANGE and not borne_out:
        text = "It reads a steady rate that the camera does not see. Check gyro_unit and its bias, "
        text += f"or else that the camera does not track {_PATTERN}"
        return Fault("pose.gyro", "steady", _DIFFERS + text, False)
    gyro = "" if borne_out else " Else check the IMU's clock, mounting, unit and range."
    witness = ", which gravity bears out" * borne_out
    if scale < 0.7 and abs(fit.slope(np.eye(3))[0]) < 0.5:
        text = (
            f"The camera sees far less rotation than the IMU{witness}, so the pose is wrong. Its "
        )
        text += f"intrinsics are far off, or it tracks {_PATTERN}{gyro}"
        return Fault("check.camera_pattern", "pattern", text, borne_out)
    return Fault(
        "check.camera_rotation",
        "unexplained",
        f"The camera's rotation is {fit.misfit / fit.size:.0%} off the IMU's{witness}, so the pose "
        "may be wrong. Check the camera's calibration and stamps, that the two are rigidly joined, "
        f"and that it does not track {_PATTERN}{gyro}",
        False,
    )


def scale_fault(fit: ScaleFit) -> Fault | None:
    """Why the accelerations differ, if they do. The size of gravity says whose scale is wrong."""
    if fit.scale < 0:
        text = "The accelerometer feels the opposite of the camera's motion. Check its sign "
        return Fault("check.accel_scale", "sign", text + "(accel_at_rest), and its mounting.")
    size = fit.gravity / STANDARD_GRAVITY
    if _factor(fit.scale * size) > _WRONG_SCALE:
        return Fault(
            "check.depth_scale",
            "depth",
            f"The camera moves {float(f'{fit.scale * size:.2g}'):g} times as far as the IMU feels, "
            "so the path's scale is wrong. Check that depth is in metres (input.depth_scale), or "
            "the stereo baseline and the focal length.",
        )
    if _factor(size) > _WRONG_SCALE:
        text = f"The accelerometer reads {size:.2g} times what gravity and the camera say. "
        return Fault("check.accel_scale", "scale", text + "Check its unit and range.")
    return None


def shows_scale(fit: ScaleFit, tilt_noise: float) -> bool:
    """Whether the motion has told the scale, beyond the gravity that a tilt in rad lets in."""
    return fit.r2 > _SCALE_R2 and fit.felt > max(_MIN_FELT, 2 * tilt_noise * STANDARD_GRAVITY)


def _gyro_scale(fit: RotationFit, may_be_focal: bool) -> Fault:
    ratio = 1 / fit.scale
    if _DEGREES[0] < ratio < _DEGREES[1]:
        text = f"It reads {ratio:.0f} times as much: set gyro_unit to deg/s."
        return Fault("pose.gyro", "degrees", _DIFFERS + text)
    text = f"It reads {ratio:.3g} times as much: check gyro_unit and the driver's range"
    text += ", or else the camera's focal length." if may_be_focal else "."
    return Fault("pose.gyro", "scale", _DIFFERS + text, not may_be_focal)


def _wrong_axes(
    fit: RotationFit, rig: Rig, limit: float, borne_out: bool, contradicted: bool
) -> Fault | None:
    moments, rotation = fit.gyro.T @ fit.gyro, fit.rotation()
    determined = bool(np.linalg.eigvalsh(moments)[1] > _SECOND_AXIS * moments.trace())
    mounted = rig.imu_from_camera[:3, :3]
    for axes in () if contradicted else (_OPTICAL.T, _OPTICAL):
        if fit.residual(fit.scale * (correction := mounted @ axes @ mounted.T)) > limit:
            continue
        if rig.in_doubt and axes is not _OPTICAL and determined and borne_out:
            return x_forward(rig.camera, "the optical frame from now on")
        text = (
            f"'{rig.camera}' and '{rig.imu}' differ by the rotation between an optical frame and "
            "one with x forward, so one sensor's messages name the wrong one. Mend that frame_id. "
            f"Failing that, {rig.entry(correction)}."
        )
        text += "" if borne_out else " Else check the order of the IMU driver's axes."
        return Fault("check.optical_frame", "either", text, determined and borne_out)
    wired = fit_axes(np.kron(np.eye(3), moments), (fit.camera.T @ fit.gyro).ravel(), fit.power)
    is_wired = wired.residual <= limit and not wired.keeps_axes
    angle = math.degrees(so3.angle(rotation))
    is_rotated = fit.residual(fit.scale * rotation) <= limit
    remedy = rig.entry(wired.axes if is_wired else rotation) if determined else _MEND
    rotated = f"The IMU is rotated by {angle:.0f}° from its mounting: {remedy}."
    if is_rotated and angle < _ALLOWED_FOR:
        return Fault("pose.alignment", "mounting", rotated) if angle > _MISALIGNED else None
    as_wired = f"It fits with {wired.wording} in place of x, y, z"
    if not determined:
        text = f"{as_wired}. " * is_wired + "Check its signs, and its mounting in /tf_static or "
        text += "static_transforms. Rotation about a second axis would tell which."
        return Fault("pose.gyro", "one axis", _DIFFERS + text, False)
    if is_wired and (contradicted or np.linalg.det(wired.axes) < 0):
        return Fault("pose.gyro", "wiring", f"{_DIFFERS}{as_wired}: mend the driver's axes.")
    if not is_rotated:
        text = "Its axes are mirrored: mend the driver's signs, and then check its mounting."
        return Fault("pose.gyro", "mirrored", _DIFFERS + text)
    gyro_alone = "" if borne_out or not is_wired else f" Or the gyro alone needs {wired.wording}."
    return Fault("pose.gyro", "axes", _DIFFERS + rotated + gyro_alone)


def x_forward(camera: str, optical: str) -> Fault:
    """Images that name a `camera` frame with x forward, and are taken to be in `optical`."""
    return Fault(
        "check.optical_frame",
        "x forward",
        f"The images name '{camera}', which has x forward, so pose takes them to be in {optical}, "
        "with z forward. Have the driver put the optical frame in their frame_id.",
    )


def _factor(ratio: float) -> float:
    """By how many times a positive `ratio` differs from 1, either way."""
    return max(ratio, 1 / max(ratio, 1e-12))
