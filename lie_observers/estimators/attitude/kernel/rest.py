"""Rest detection: at rest the mean gyro is its bias, and in a slow steady rotation it is not.

The gyro alone cannot tell them apart. So through each interval of steady gyro, a line is fitted to
the rotation that gravity and the field show. Until its slope is significant, rest is assumed if
the bias that it gives is plausible, and the old bias is kept ready to go back to.
"""

import math

from lie_observers.estimators.attitude.kernel import algebra
from lie_observers.estimators.attitude.kernel.layout import BIAS
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import (
    TINY,
    Triple,
    Vector,
    accumulate,
    added,
    clear,
    cross,
    dot,
    minus,
    normalised,
    scaled,
    store,
    triple,
)

# A steady gyro. Looser limits find rest on a worse sensor, and take more slow motion for it.
_MIN_TIME = 1.5  # s, which a pause in a motion does not last
_MEAN_TIME = 10.0  # s over which the gyro is averaged, so that the mean follows a drifting bias
_STEADY = 0.006  # rad/s by which a window's mean may differ from the interval's, besides noise
_STEADY_NOISE = 5.0  # variances of a window's mean that are put down to noise
_MAX_NOISE = 0.06  # rad/s RMS, past which the body vibrates
_MAX_BIAS = 0.35  # rad/s: 20°/s, the data sheets' limit for the cheapest gyros
# The change of bias that is believed without evidence. A rotation as slow is taken for bias.
_PLAUSIBLE_BIAS = 0.035  # rad/s, with nothing known
_PLAUSIBLE_CHANGE = 0.004  # rad/s, straight after a rest
_PLAUSIBLE_DRIFT = 1e-4  # rad/s more for each second since
_PLAUSIBLE_VERTICAL = 2.0  # times the horizontal bias: far off on two axes, it may be on the third
_PLAUSIBLE_DEVIATIONS = 2.0  # of the bias's prior in the shortest rest, and more in a longer one
_MAX_CREEP = 3e-5  # rad/s²: how fast a known bias may change, as it does with temperature
# The test of the slope. A stricter one errs less often, and takes longer.
_LINE_TIME = 10.0  # s over which the line is fitted, so that a rotation which begins late shows
_MIN_POINTS = 6  # windows, for a usable standard error
_MIN_FIELD_WEIGHT = 0.5  # below which the field's rotation may be a disturbance's
_MIN_RATE = 0.0015  # rad/s, below which a rotation counts as rest
_CONFIRM, _EXCLUDE, _REFUTE = 2.0, 3.0, 5.0  # standard errors, for the tests in `_is_rest`
_MAX_SEEN = 0.3  # of an implausible change of bias, that may show as rotation


def detect(state: State, has_force: bool, has_field: bool) -> None:
    """Update `rest.detected` from the window."""
    window, rest, dt = state.window, state.rest, state.window.time
    mean = scaled(1 / dt, triple(window.gyro))
    variance = max(0.0, window.gyro_square / dt - dot(mean, mean))
    change = minus(mean, triple(rest.gyro))
    rest.since_confirmed += dt
    is_moving = dot(change, change) > _STEADY**2 + _STEADY_NOISE * variance / window.count
    if is_moving or variance > _MAX_NOISE**2 or dot(mean, mean) > _MAX_BIAS**2 or not has_force:
        if rest.detected:  # it ends with no sign of a rotation
            _keep_bias(state, triple(state.fit.values, BIAS))
            store(state.fit.prior_mean, triple(rest.bias))
            rest.since_confirmed = 0.0 if rest.confirmed else rest.since_confirmed
        rest.time, rest.detected, rest.confirmed = 0.0, False, False
        store(rest.gyro, mean)
        return
    if not rest.time:
        for axis in range(3):
            clear(rest.line[axis])
            rest.rotation[axis] = rest.up[axis] = rest.east[axis] = 0.0
        plausible = _PLAUSIBLE_CHANGE + _PLAUSIBLE_DRIFT * rest.since_confirmed
        rest.allowed = min(_PLAUSIBLE_BIAS, plausible)
    if rest.time < _MIN_TIME:
        _keep_bias(state, triple(state.fit.values, BIAS))
    rest.time += dt
    accumulate(rest.gyro, dt / max(dt, min(rest.time, _MEAN_TIME)), change)
    _fit_rotation(state, has_field and state.heading.field_weight > _MIN_FIELD_WEIGHT)
    rest.detected = rest.time >= _MIN_TIME and _is_rest(state)


def _keep_bias(state: State, bias: Triple) -> None:
    store(state.rest.bias, bias)
    for i in range(3):
        state.rest.bias_information[i] = state.fit.information[BIAS + i][BIAS + i]


def _fit_rotation(state: State, has_field: bool) -> None:
    window, rest = state.window, state.rest
    up = normalised(triple(window.body_force))
    rotation = algebra.applied(window.rotation, cross(up, triple(rest.up)))
    store(rest.up, up)
    for axis in range(2):
        rest.rotation[axis] += rotation[axis] / window.time
        _fit_line(rest.line[axis], rest.time, rest.rotation[axis], window.time)
    if has_field:
        east = normalised(cross(triple(window.body_field), up))
        rest.rotation[2] += dot(cross(east, triple(rest.east)), up)
        store(rest.east, east)
        _fit_line(rest.line[2], rest.time, rest.rotation[2], window.time)


def _fit_line(line: Vector, time: float, value: float, dt: float) -> None:
    line[0] = min(line[0] + 1, 1 + _LINE_TIME / dt)
    gain, x, y = 1 / line[0], time - line[1], value - line[2]
    line[1] += gain * x
    line[2] += gain * y
    line[3] = (1 - gain) * (line[3] + gain * x * x)
    line[4] = (1 - gain) * (line[4] + gain * x * y)
    line[5] = (1 - gain) * (line[5] + gain * y * y)


def _is_rest(state: State) -> bool:
    """Test the rate that the lines show against the change of bias that rest would imply."""
    window, rest = state.window, state.rest
    change = minus(triple(rest.gyro), triple(rest.bias))
    in_world = scaled(1 / window.time, algebra.applied(window.rotation, change))
    deviations = _PLAUSIBLE_DEVIATIONS * rest.time / _MIN_TIME
    allowed = min(rest.allowed, deviations / math.sqrt(state.fit.prior[BIAS]))
    confirmed, vertical = True, allowed
    if rest.allowed == _PLAUSIBLE_BIAS:
        vertical = max(vertical, _PLAUSIBLE_VERTICAL * algebra.horizontal(in_world))
    for axis in range(3):
        line, implied = rest.line[axis], abs(in_world[axis])
        if rest.confirmed and implied < _MIN_RATE:
            continue
        if line[0] < _MIN_POINTS:
            seen, error = 0.0, 1.0  # rad/s: nothing is known
            confirmed = confirmed and rest.time > _MEAN_TIME
        else:
            seen = abs(line[4] / line[3])
            error = math.sqrt(max(0.0, line[5] / line[3] - seen * seen) / (line[0] - 2))
            confirmed = confirmed and seen + _CONFIRM * error < _MIN_RATE
        if seen > max(_MIN_RATE, _REFUTE * error):
            return False
        is_implausible = implied > (vertical if axis == 2 else allowed)
        if is_implausible and seen + _EXCLUDE * error > _MAX_SEEN * implied:
            return False
    if confirmed:
        size = math.sqrt(dot(change, change)) + TINY
        gain = min(1.0, _MAX_CREEP * window.time / size) if rest.confirmed else 1.0
        _keep_bias(state, added(triple(rest.bias), gain, change))
        store(state.fit.prior_mean, triple(rest.bias))
        rest.confirmed, rest.since_confirmed, rest.allowed = True, 0.0, _PLAUSIBLE_CHANGE
    return True
