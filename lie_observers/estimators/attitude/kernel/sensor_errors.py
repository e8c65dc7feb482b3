"""Online calibration: recursive least squares on the loops' own residuals, with forgetting.

Each loop carries the Jacobian of its state by the parameters θ, through the same recursion as the
state. A residual y with Jacobian u adds w (y − u·δ)² to a cost in the step δ, whose information
matrix fades with time toward a prior. The loops' gains never depend on that cost.
"""

from lie_observers.estimators.attitude.kernel import algebra, layout
from lie_observers.estimators.attitude.kernel.layout import ACCEL, BIAS, DELAY, OFFSET, SCALE, SOFT
from lie_observers.estimators.attitude.kernel.state import Fit, State, Vector

# Tuned: forgetting sooner follows a sensor's drift, and also more of the motion's residuals.
_BIAS_TIME, _OFFSET_TIME, _OTHER_TIME = 160.0, 230.0, 560.0  # s in which information fades
_BIAS_AFTER_REST = 3.5e-4  # rad/s by which the bias in motion differs from that at rest
# Tuned: a heavier tail finds a large error sooner, and holds a good sensor less firmly.
_INERTIAL_TAIL, _OFFSET_TAIL = 1.3, 3.0  # inflation for each squared normalised residual
_MAX_INFLATION = 100.0  # of a prior's variance: ten times its standard deviation
_CERTAIN = 1e14  # (s/rad)²: an information that outweighs all else, and so fixes the bias
_MAX_DELAY = 0.2  # s, past any magnetometer's: it bounds a fit that runs away
_MAX_SCALE = 0.25  # the same for scale errors and soft iron, and in g for accelerometer bias


def observe(fit: Fit, jacobian: Vector, first: int, residual: float, weight: float) -> None:
    """Add a residual, with its Jacobian by the parameters from `first` on."""
    for i in range(len(jacobian)):
        weighted, row = weight * jacobian[i], fit.information[first + i]
        fit.gradient[first + i] += weighted * residual
        for j in range(i + 1):
            row[first + j] += weighted * jacobian[j]


def isolate(fit: Fit, index: int, information: float) -> None:
    """Replace all evidence on one parameter by its present value, with this information."""
    for j in range(index):
        fit.information[index][j] = 0.0
    for i in range(index, layout.PARAMETERS):
        fit.information[i][index] = 0.0
    fit.information[index][index] = information
    fit.gradient[index] = fit.prior_share[index] = 0.0


def update(state: State, was_at_rest: bool) -> None:
    """Move the parameters to the cost's minimum, and the loops to where they would then be."""
    fit, rest, tilt = state.fit, state.rest, state.tilt
    _forget(state)
    _inflate_prior(state, BIAS, SCALE, _INERTIAL_TAIL)
    _inflate_prior(state, SCALE, ACCEL, _INERTIAL_TAIL)
    _inflate_prior(state, ACCEL, OFFSET, _INERTIAL_TAIL)
    _inflate_prior(state, OFFSET, SOFT, _OFFSET_TAIL)
    sets_bias = rest.detected or was_at_rest
    if sets_bias:
        for i in range(3):
            isolate(fit, BIAS + i, _CERTAIN)
            bias = rest.gyro[i] if rest.detected else rest.bias[i]
            fit.gradient[BIAS + i] = _CERTAIN * (bias - fit.values[BIAS + i])
    algebra.solve(fit.information, fit.factor, fit.gradient)
    if sets_bias:
        for i in range(3):
            information = 1 / _BIAS_AFTER_REST**2 if rest.detected else rest.bias_information[i]
            fit.information[BIAS + i][BIAS + i] = information
    _bound(fit, DELAY, DELAY + 1, _MAX_DELAY)
    _bound(fit, SCALE, OFFSET, _MAX_SCALE)
    _bound(fit, SOFT, DELAY, _MAX_SCALE)
    _apply(state, fit.gradient)
    algebra.clear(fit.gradient)
    fit.since_solved = 0.0
    if rest.detected and rest.confirmed:  # what motion later says of the bias is not true of now
        for j in range(BIAS, SCALE):
            state.heading.error_jacobian[j] = 0.0
            for axis in range(2):
                tilt.error_jacobian[axis][j] = tilt.velocity_jacobian[axis][j] = 0.0


def _forget(state: State) -> None:
    fit, keep = state.fit, state.fit.jacobian
    for i in range(layout.PARAMETERS):
        time = _OFFSET_TIME if OFFSET <= i < SOFT else _OTHER_TIME
        keep[i] = 1 / (1 + 0.5 * fit.since_solved / (_BIAS_TIME if i < SCALE else time))
        row = fit.information[i]
        for j in range(i + 1):
            row[j] *= keep[i] * keep[j]
        row[i] += (1 - keep[i] * keep[i]) * state.gains.prior[i] / (1 + fit.inflation[i])
        fit.prior_share[i] *= keep[i] * keep[i]


def _inflate_prior(state: State, first: int, end: int, tail: float) -> None:
    """Give the prior a heavy tail: a sensor that proves far off may be further off still."""
    fit, prior = state.fit, state.gains.prior
    residual = 0.0  # the mean square of the normalised residuals from the prior
    for i in range(first, end):
        residual += prior[i] * fit.values[i] * fit.values[i] / (end - first)
    inflation = min(tail * residual, _MAX_INFLATION)
    for i in range(first, end):
        if inflation > fit.inflation[i]:
            lost = 1 / (1 + fit.inflation[i]) - 1 / (1 + inflation)
            removed = fit.prior_share[i] * prior[i] * lost
            fit.information[i][i] -= removed
            fit.gradient[i] += removed * fit.values[i]
            fit.inflation[i] = inflation


def _bound(fit: Fit, first: int, end: int, limit: float) -> None:
    for i in range(first, end):
        fit.gradient[i] = max(-limit - fit.values[i], min(fit.gradient[i], limit - fit.values[i]))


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
