"""The fixed-interval smoother: least squares on the error that the observer leaves.

The observer runs forward, backward and forward again, each pass starting with the sensor errors
and the attitude at which the last one ended. The error e that is left in the last pass is small,
and changes by the corrections c that it applied and by the gyro's drift. So e minimises

    Σ |Δe + c|² / (drift · dt)  +  Σ dt · |v|²  +  Σ weight · (heading error − e_z)²

where v is the horizontal velocity that the corrected attitude implies. Both parts are banded.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from lie_observers.arrays import Array
from lie_observers.checks import spikes
from lie_observers.checks.imu_steps import WINDOW
from lie_observers.estimators.attitude.conversion import products, yaw_between
from lie_observers.estimators.attitude.kernel import compiled, layout
from lie_observers.estimators.attitude.kernel.state import Gains, State
from lie_observers.estimators.attitude.kernel.translation import velocity
from lie_observers.estimators.attitude.rows import Estimates, Rows

# Tuned: higher follows the accelerometer and the field more closely, and the gyro less.
_TILT_BANDWIDTH = 1.05  # of the smoother, over the observer's
_HEADING_DRIFT = 3.0  # its variance, over what the observer takes it for
_INHERITED = 0.5  # of the last pass's information, since the next one sees the same data again
_MIN_WINDOWS = 3  # fewer do not fill the band of the equations
_RIDGE = 1e-9  # s: keeps the observer's own answer where nothing else decides
_MAX_TILT_WEIGHT, _MIN_DRIFT = 1e9, 1e-6  # s³ and 1/s: they keep the equations well conditioned


def smooth(rows: Rows, gains: Gains, out: Estimates, compile_it: bool) -> None:
    """Put in `out` the smoothed estimates of rows in which time does not restart."""
    gains = replace(gains, smoothing=True)
    state, trace = State(gains), np.zeros((len(rows.t), layout.TRACED))
    compiled.run(state, 0, rows, out, trace, compile_it)
    start = tuple(out.quaternion[0])
    for block in (_reversed(rows), rows):
        state = _reversed_state(state)
        _, count = compiled.run(state, 0, block, out, trace, compile_it)
    trace = trace[:count]
    if count > _MIN_WINDOWS and not gains.stateless:
        tilt = np.column_stack([_tilt_error(trace, axis) for axis in range(2)])
        _correct(out.quaternion, trace, np.column_stack([tilt, _heading_error(trace, tilt[:, 1])]))
    if not trace[:, layout.HEADING_WEIGHT].any():  # then heading starts as the observer's does
        yaw = yaw_between(start, tuple(out.quaternion[0]))
        out.quaternion[:] = products(np.array(yaw), out.quaternion)


def _reversed(rows: Rows) -> Rows:
    t = np.fmax.accumulate(np.where(np.isfinite(rows.t), rows.t, np.nan))
    # A step takes its rate from the sample at its later end, whichever way time runs.
    gyro = np.concatenate([rows.gyro[-1:], rows.gyro[:0:-1]])
    flipped = (-t[::-1], -gyro, rows.accel[::-1], rows.mag[::-1], -rows.mag_age[::-1])
    velocity = -rows.velocity[::-1], -rows.velocity_age[::-1]
    return Rows(*map(np.ascontiguousarray, flipped + velocity))


def _reversed_state(end: State) -> State:
    """The start of a pass, given what one in the other direction knew at its `end`."""
    start, signs = (
        State(end.gains, end.x, end.y, end.z, end.w, end.lost),
        np.ones(layout.PARAMETERS),
    )
    signs[layout.BIAS : layout.SCALE] = signs[layout.DELAY] = -1.0
    signs[layout.SPEED : layout.OFFSET] = -1.0
    fit = start.fit
    fit.values, fit.prior = (signs * end.fit.values).tolist(), end.fit.prior
    fit.prior_mean = (signs * end.fit.prior_mean).tolist()
    fit.information = (_INHERITED * np.outer(signs, signs) * end.fit.information).tolist()
    fit.gradient = (_INHERITED * signs * end.fit.gradient).tolist()
    start.health.force, start.health.force_scale = end.health.force, end.health.force_scale
    start.rate_power, start.checks = end.rate_power, end.checks
    for history in (end.checks.gyro, end.checks.accel, end.checks.mag):
        spikes.forget(history)
    tilt, heading = start.tilt, start.heading = end.tilt, end.heading
    start.iron.attached, start.iron.detached_offset = end.iron.attached, end.iron.detached_offset
    start.velocity, start.measured, aid = end.velocity, end.measured, end.velocity
    start.roughness, aid.drag_sign = end.roughness, -aid.drag_sign
    aid.drag_force = [-each for each in aid.drag_force]
    velocity.start_over(start)
    tilt.velocity = [-each for each in tilt.velocity]
    for jacobian in (*tilt.error_jacobian, *tilt.velocity_jacobian, heading.error_jacobian):
        jacobian[:] = [0.0] * len(jacobian)
    heading.since_field = 0.0
    # The reference may soon follow the field at this end, as it does where the observer starts.
    heading.reference_information = min(heading.reference_information, WINDOW)
    return start


def _tilt_error(trace: Array, axis: int) -> Array:
    """The error just before each correction."""
    rate, applied = trace[:, layout.FREQUENCY], trace[:, layout.CORRECTION + axis]
    seen = rate > 0
    if seen.sum() < _MIN_WINDOWS:
        return np.zeros(len(trace))
    dt = np.where(seen, trace[:, layout.DURATION], WINDOW)
    # With v at the windows' ends as the unknown, e = (velocity increment − Δv) / dt.
    error_from_v = sparse.diags([1 / dt, -1 / dt], [0, 1], (len(dt), len(dt) + 1))
    measured = trace[:, layout.INCREMENT + axis] / dt
    frequency = _TILT_BANDWIDTH * np.interp(np.arange(len(rate)), np.flatnonzero(seen), rate[seen])
    coupling = np.minimum(seen[1:] * seen[:-1] / (frequency[1:] ** 4 * dt[1:]), _MAX_TILT_WEIGHT)
    change = _difference(len(dt)) @ error_from_v
    normal = change.T @ sparse.diags(coupling) @ change + sparse.diags(np.r_[dt[0], dt])
    velocity = _solve(normal, -change.T @ (coupling * (np.diff(measured) + applied[:-1])), 2)
    return np.where(seen, measured + error_from_v @ velocity, 0.0)


def _heading_error(trace: Array, about_north: Array) -> Array:
    weight, applied = trace[:, layout.HEADING_WEIGHT], trace[:, layout.CORRECTION + 2]
    # The field was read after the tilt correction, and a steep one maps tilt into heading.
    left = about_north - trace[:, layout.CORRECTION + 1]
    measured = trace[:, layout.HEADING_ERROR] + trace[:, layout.DIP_TANGENT] * left
    drift = _HEADING_DRIFT * trace[1:, layout.HEADING_DRIFT] * trace[1:, layout.DURATION]
    # A first fix of north spans no time and breaks nothing, but a new levelling does.
    coupling = (trace[1:, layout.LEVELLED] == 0) / np.maximum(drift, _MIN_DRIFT)
    change = _difference(len(weight))
    normal = change.T @ sparse.diags(coupling) @ change + sparse.diags(weight + _RIDGE)
    return _solve(normal, weight * measured - change.T @ (coupling * applied[:-1]), 1)


def _difference(size: int) -> sparse.spmatrix:
    return sparse.diags([-1.0, 1.0], [0, 1], (size - 1, size))


def _solve(normal: sparse.spmatrix, vector: Array, width: int) -> Array:
    bands = [np.pad(normal.diagonal(-k), (0, k)) for k in range(width + 1)]
    return np.asarray(solveh_banded(bands, vector, lower=True))


def _correct(quaternions: Array, trace: Array, before: Array) -> None:
    """Apply the errors, which run in straight lines from one correction to the next."""
    after = before - trace[:, layout.CORRECTION : layout.CORRECTION + 3]
    # The rows up to a levelling do not lead to it.
    breaks = np.flatnonzero(trace[1:, layout.LEVELLED]) + 1
    before[breaks] = after[breaks - 1]
    at = trace[:, layout.ROW]
    knots, values = np.column_stack([at - 0.5, at]).ravel(), np.stack([before, after], axis=1)
    index = np.arange(len(quaternions))
    east, north, up = (np.interp(index, knots, each) for each in values.reshape(-1, 3).T)
    angle = np.hypot(east, north)
    scale, zero = 0.5 * np.sinc(angle / (2 * np.pi)), np.zeros_like(angle)
    tilt = np.array([scale * east, scale * north, zero, np.cos(angle / 2)]).T
    yaw = np.array([zero, zero, np.sin(up / 2), np.cos(up / 2)]).T
    quaternions[:] = products(yaw, products(tilt, quaternions))
