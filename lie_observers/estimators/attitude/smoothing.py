"""Attitude from a whole recording: the path of least action, given what the observer learnt.

The observer runs forward, backward and forward again, each pass starting with the sensor errors
and the attitude at which the last one ended. The error e that is left in the last pass is small,
and changes by the corrections c that it made and by the gyro's drift. So e minimises

    Σ |Δe + c|² / (drift · span)  +  Σ span · |v|²  +  Σ weight · (heading error − e_z)²

where v is the horizontal velocity that the corrected attitude implies. Both parts are banded.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.conversion import products
from lie_observers.estimators.attitude.inertial import Estimates, Rows, fresh_state
from lie_observers.estimators.attitude.kernel import compiled, loop
from lie_observers.estimators.attitude.kernel import state as layout
from lie_observers.estimators.attitude.kernel.scalars import product
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.settings import AttitudeSettings

_TILT_BANDWIDTH = 1.3  # of the smoother, over the observer's
_HEADING_DRIFT = 2.0  # its power, over what the observer takes it for
_ANCHOR = 1e-9  # keeps the observer's own answer where nothing else decides


def smooth(rows: Rows, settings: AttitudeSettings, compile_it: bool = True) -> Estimates:
    """The smoothed estimates of rows in which time does not restart."""
    state = fresh_state(settings)
    estimates = Estimates.empty(len(rows.t))
    trace = np.zeros((len(rows.t), layout.ROW + 1))
    compiled.run(state, 0, rows, tuple(estimates), trace, compile_it)
    start = estimates.quaternion[0].copy()
    for block in (_reversed(rows), rows):
        state = _turned_round(state, fresh_state(settings))
        _, count = compiled.run(state, 0, block, tuple(estimates), trace, compile_it)
    trace = trace[:count]
    if count > 3 and not settings.stateless:
        tilt = np.column_stack([_tilt_error(trace, axis) for axis in range(2)])
        error = np.column_stack([tilt, _heading_error(trace, tilt[:, 1])])
        _correct(estimates.quaternion, trace, error)
    if not trace[:, layout.HEADING_WEIGHT].any():
        _keep_first_heading(estimates.quaternion, start)
    return estimates


def _reversed(rows: Rows) -> Rows:
    known = np.isfinite(rows.t)
    t = np.fmax.accumulate(np.where(known, rows.t, np.nan))
    # A step takes its rate from the sample at its later end, whichever way time runs.
    gyro = np.concatenate([rows.gyro[-1:], rows.gyro[:0:-1]])
    flipped = (-t[::-1], -gyro, rows.accel[::-1], rows.mag[::-1], -rows.mag_age[::-1])
    return Rows(*map(np.ascontiguousarray, flipped))


def _turned_round(end: State, start: State) -> State:
    """`start`, given what a pass in the other direction knew at its `end`."""
    signs = np.ones(layout.PARAMETERS)
    signs[layout.BIAS : layout.SCALE] = signs[layout.DELAY] = -1.0
    start.fit.values = (signs * end.fit.values).tolist()
    # Halved, since the next pass sees the same data again.
    prior = np.array(start.gains.prior) / (1 + np.array(end.fit.slack))
    normal = np.outer(signs, signs) * end.fit.normal + np.diag(prior)
    start.fit.normal = (normal / 2).tolist()
    # The prior pulls toward zero anew, or each pass would fit the motion's own residuals further.
    anchor = np.array(end.fit.anchor)
    start.fit.gradient = (-prior * (anchor > 0) * start.fit.values).tolist()
    start.fit.anchor, start.fit.slack = ((anchor > 0) * (1 + anchor) / 2).tolist(), end.fit.slack
    start.x, start.y, start.z, start.w, start.lost = end.x, end.y, end.z, end.w, end.lost
    start.health.force, start.health.force_scale = end.health.force, end.health.force_scale
    start.rate_power = end.rate_power
    tilt, heading = start.tilt, start.heading = end.tilt, end.heading
    start.iron.attached, start.iron.home = end.iron.attached, end.iron.home
    tilt.velocity = [-each for each in tilt.velocity]
    for slope in (*tilt.error_slope, *tilt.velocity_slope, heading.error_slope):
        slope[:] = [0.0] * len(slope)
    heading.memory, heading.silence = min(heading.memory, 10.0), 0.0
    return start


def _tilt_error(trace: Array, axis: int) -> Array:
    """The error just before each correction."""
    rate, turn = trace[:, layout.TILT_RATE], trace[:, layout.TURN + axis]
    seen = rate > 0
    if seen.sum() < 3:
        return np.zeros(len(trace))
    span = np.where(seen, trace[:, layout.SPAN], loop.WINDOW)
    # With v at the windows' ends as the unknown, e = (push − Δv) / span.
    error_from_v = sparse.diags([1 / span, -1 / span], [0, 1], (len(span), len(span) + 1))
    measured = trace[:, layout.PUSH + axis] / span
    frequency = _TILT_BANDWIDTH * np.interp(np.arange(len(rate)), np.flatnonzero(seen), rate[seen])
    stiffness = seen[1:] * seen[:-1] / (frequency[1:] ** 4 * span[1:])
    stiffness = np.minimum(stiffness, 1e9)
    change = _difference(len(span)) @ error_from_v
    normal = change.T @ sparse.diags(stiffness) @ change + sparse.diags(np.r_[span[0], span])
    velocity = _solve(normal, -change.T @ (stiffness * (np.diff(measured) + turn[:-1])), 2)
    return np.where(seen, measured + error_from_v @ velocity, 0.0)


def _heading_error(trace: Array, about_north: Array) -> Array:
    weight, turn = trace[:, layout.HEADING_WEIGHT], trace[:, layout.TURN + 2]
    # The field was read after the tilt correction, and a steep one turns tilt into heading.
    left = about_north - trace[:, layout.TURN + 1]
    measured = trace[:, layout.HEADING_ERROR] + trace[:, layout.DIP_TANGENT] * left
    drift = _HEADING_DRIFT * trace[1:, layout.HEADING_DRIFT] * trace[1:, layout.SPAN]
    # A first fix of north spans no time and breaks nothing, but a new levelling does.
    stiffness = (trace[1:, layout.LEVELLED] == 0) / np.maximum(drift, 1e-6)
    change = _difference(len(weight))
    normal = change.T @ sparse.diags(stiffness) @ change + sparse.diags(weight + _ANCHOR)
    return _solve(normal, weight * measured - change.T @ (stiffness * turn[:-1]), 1)


def _difference(size: int) -> sparse.spmatrix:
    return sparse.diags([-1.0, 1.0], [0, 1], (size - 1, size))


def _solve(normal: sparse.spmatrix, vector: Array, width: int) -> Array:
    bands = [np.pad(normal.diagonal(-k), (0, k)) for k in range(width + 1)]
    return np.asarray(solveh_banded(bands, vector, lower=True))


def _correct(quaternions: Array, trace: Array, before: Array) -> None:
    """Apply the errors, which run in straight lines from one correction to the next."""
    after = before - trace[:, layout.TURN : layout.TURN + 3]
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


def _keep_first_heading(quaternions: Array, start: Array) -> None:
    """With no field, heading starts where the observer's does."""
    x, y, z, w = quaternions[0]
    _, _, z, w = product(tuple(start), (-x, -y, -z, w))
    half = np.arctan2(z, w)
    quaternions[:] = products(np.array([0.0, 0.0, np.sin(half), np.cos(half)]), quaternions)
