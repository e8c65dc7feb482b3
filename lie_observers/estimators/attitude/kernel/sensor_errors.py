"""Online calibration: regularised least squares on the loops' own residuals, with forgetting.

Each loop carries the Jacobian of its state by the parameters θ, through the same recursion as the
state. A residual y with Jacobian u adds w (y − u·δ)² to a cost in the step δ, which fades with
time. The loops' gains never depend on that cost.

A parameter is learnt only as far as the motion reveals it:

- Where u itself may be off by ε, the expected cost also holds w (ε·θ)². So a direction in which u
  is no larger than its error stays at its prior, however long the data go on.
- Gyros' biases differ a hundredfold, so that prior's variance is the one that the data bear out
  (MacKay's evidence approximation). The axes that show tell how good the hidden one is.
- Old data fade, and the prior does not, so what later data do not bear out goes back to it.
"""

from collections.abc import Sequence

from lie_observers.estimators.attitude.kernel import algebra, layout
from lie_observers.estimators.attitude.kernel.layout import BIAS, DELAY, OFFSET, SCALE, SOFT, SPEED
from lie_observers.estimators.attitude.kernel.state import Fit, State
from lie_observers.geometry.scalar import TINY, Vector

# Tuned: forgetting sooner follows a change, and also more of the motion's residuals.
_SPEED_TIME, _DRIFT_TIME, _OTHER_TIME = 60.0, 160.0, 560.0  # s in which information fades
_BIAS_AFTER_REST = 3.5e-4  # rad/s by which the bias in motion differs from that at rest
# Tuned: less belief in the first prior finds a large error sooner, and more of the motion too.
_BELIEF = 0.1  # the revealed axes that the bias's first prior counts as
_SPEED_VARIANCE = 30.0  # times that of the loop's velocity, which shows only the speed's changes
_CERTAIN = 1e14  # (s/rad)²: an information that outweighs all else, and so fixes the bias
_MAX_DELAY = 0.2  # s, past any magnetometer's: it bounds a fit that runs away
_MAX_SCALE = 0.25  # the same for scale errors and soft iron, and in g for accelerometer bias


def observe(
    fit: Fit, jacobian: Sequence[float], first: int, residual: float, weight: float
) -> None:
    """Add a residual, with its Jacobian by the parameters from `first` on."""
    start = max(first, 0)  # so that Numba need not wrap an index
    for i in range(len(jacobian)):
        weighted, row = weight * jacobian[i], fit.information[start + i]
        fit.gradient[start + i] += weighted * residual
        for j in range(i + 1):
            row[start + j] += weighted * jacobian[j]


def discount(fit: Fit, first: int, error: Sequence[float], weight: float) -> None:
    """Allow for an error in a Jacobian by the parameters from `first` on."""
    residual = 0.0
    for i in range(len(error)):
        residual += error[i] * (fit.prior_mean[first + i] - fit.values[first + i])
    observe(fit, error, first, residual, weight)


def isolate(fit: Fit, index: int, information: float) -> None:
    """Replace all that the data have said of one parameter by this information."""
    for j in range(index):
        fit.information[index][j] = 0.0
    for i in range(index, layout.PARAMETERS):
        fit.information[i][index] = 0.0
    fit.information[index][index] = information
    fit.gradient[index] = 0.0


def update(state: State, was_at_rest: bool) -> None:
    """Move the parameters to the cost's minimum, and the loops to where they would then be."""
    fit, rest, tilt = state.fit, state.rest, state.tilt
    _forget(state)
    _adapt_priors(state)
    sets_bias = rest.detected or was_at_rest
    if sets_bias:
        for i in range(3):
            isolate(fit, BIAS + i, _CERTAIN)
            bias = rest.gyro[i] if rest.detected else rest.bias[i]
            fit.gradient[BIAS + i] = _CERTAIN * (bias - fit.values[BIAS + i])
    step = fit.jacobian
    for i in range(layout.PARAMETERS):
        step[i] = fit.gradient[i] + fit.prior[i] * (fit.prior_mean[i] - fit.values[i])
    algebra.solve(fit.information, fit.prior, fit.factor, step)
    if sets_bias:
        for i in range(3):
            information = 1 / _BIAS_AFTER_REST**2 if rest.detected else rest.bias_information[i]
            fit.information[BIAS + i][BIAS + i] = information
    _bound(fit, DELAY, DELAY + 1, _MAX_DELAY)
    _bound(fit, SCALE, SPEED, _MAX_SCALE)
    _bound(fit, SOFT, DELAY, _MAX_SCALE)
    _apply(state, step)
    for i in range(layout.PARAMETERS):  # at the minimum, the data pull as hard as the prior
        fit.gradient[i] = fit.prior[i] * (fit.values[i] - fit.prior_mean[i])
    fit.since_solved = 0.0
    if rest.detected and rest.confirmed:  # what motion later says of the bias is not true of now
        for j in range(BIAS, SCALE):
            state.heading.error_jacobian[j] = 0.0
            for axis in range(2):
                tilt.error_jacobian[axis][j] = tilt.velocity_jacobian[axis][j] = 0.0


def _forget(state: State) -> None:
    fit, keep = state.fit, state.fit.jacobian
    for i in range(layout.PARAMETERS):
        time = _DRIFT_TIME if i < SCALE or OFFSET <= i < SOFT else _OTHER_TIME
        keep[i] = 1 / (1 + 0.5 * fit.since_solved / (_SPEED_TIME if SPEED <= i < OFFSET else time))
        row = fit.information[i]
        for j in range(i + 1):
            row[j] *= keep[i] * keep[j]
        fit.gradient[i] *= keep[i] * keep[i]


def _adapt_priors(state: State) -> None:
    """Give the bias the variance that its revealed axes show, and the speed that of the motion."""
    fit, first = state.fit, state.gains.prior
    square = revealed = 0.0
    for i in range(BIAS, SCALE):
        square += first[i] * fit.values[i] * fit.values[i]
        # Cubed, since the diagonal counts as the bias's what other parameters explain as well.
        revealed += (fit.information[i][i] / (fit.information[i][i] + fit.prior[i])) ** 3
    for i in range(BIAS, SCALE):
        fit.prior[i] = first[i] * (_BELIEF + revealed) / (_BELIEF + square)
    variance = _SPEED_VARIANCE * state.tilt.velocity_variance + TINY
    for i in range(SPEED, OFFSET):
        fit.prior[i] = first[i] + 1 / variance


def _bound(fit: Fit, first: int, end: int, limit: float) -> None:
    for i in range(first, end):
        fit.jacobian[i] = max(-limit - fit.values[i], min(fit.jacobian[i], limit - fit.values[i]))


def _apply(state: State, step: Vector) -> None:
    tilt, heading = state.tilt, state.heading
    east = north = up = 0.0
    for j in range(layout.PARAMETERS):
        state.fit.values[j] += step[j]
        up += heading.error_jacobian[j] * step[j]
    for j in range(layout.INERTIAL):
        east += tilt.error_jacobian[0][j] * step[j]
        north += tilt.error_jacobian[1][j] * step[j]
        tilt.velocity[0] -= tilt.velocity_jacobian[0][j] * step[j]
        tilt.velocity[1] -= tilt.velocity_jacobian[1][j] * step[j]
    for axis in range(3):
        recent = reference = 0.0
        for j in range(layout.MAGNETIC):
            recent += heading.recent.jacobian[axis][j] * step[OFFSET + j]
            reference += heading.reference.jacobian[axis][j] * step[OFFSET + j]
        heading.recent.value[axis] -= recent
        if axis and not state.iron.attached:
            heading.reference.value[axis] -= reference
    algebra.rotate_world(state, east, north, up)
