"""The slow step, which acts on a window's sums."""

from lie_observers.checks import gyro, repeats
from lie_observers.estimators.attitude.kernel import (
    faults,
    flags,
    hard_iron,
    heading,
    layout,
    motion,
    rest,
    saturation,
    sensor_errors,
    tilt,
)
from lie_observers.estimators.attitude.kernel.state import State, Window
from lie_observers.estimators.attitude.kernel.translation import measured_velocity
from lie_observers.geometry.scalar import clear

_SOLVE_PERIOD = 0.53  # s, about four windows: the solve is the costliest part
_FIELD_TIMEOUT = 2.0  # s without a field before heading is free, which a 1 Hz sensor never reaches
_DISTURBED, _UNDISTURBED = 0.1, 0.3  # the field's weights at which the flag flips, with hysteresis


def correct(state: State) -> None:
    """Check for faults, correct tilt, detect rest, correct heading, and learn the sensors."""
    window, health = state.window, state.health
    _start_trace(state, window.time)
    motion.measure_gyro(state)
    was_frozen = state.checks.gyro.frozen
    conditions = faults.check(state) | (state.conditions & flags.NO_GYRO)
    has_force = window.force_time > 0 and health.force * health.force_scale > faults.MIN_GRAVITY
    learn = not (
        saturation.is_clipped(state)
        or health.gyro_outage
        or repeats.may_be_frozen(state.checks.gyro)
    )

    tilt.propagate(state)
    heading.propagate(state)
    east, north = tilt.correct(state, learn) if has_force and state.tilt.levelled else (0.0, 0.0)
    has_field = window.field_count > 0 and heading.measure(state, east, north)
    was_at_rest = state.rest.detected
    rest.detect(state, has_force and learn and not measured_velocity.is_moving(state), has_field)
    if has_field:
        heading.correct(state, learn and has_force)
        hard_iron.observe(state)

    state.fit.since_solved += window.time
    if state.fit.since_solved >= _SOLVE_PERIOD or state.rest.detected != was_at_rest:
        if has_field:
            hard_iron.refit(state)
        sensor_errors.update(state, was_at_rest)
    heading.limit_rate(state)
    conditions |= measured_velocity.conditions(state)
    state.conditions = conditions | _heading_flags(state) | (flags.AT_REST * state.rest.detected)
    _empty(window)
    if was_frozen and not state.checks.gyro.frozen:
        start_over(state)


def start_over(state: State) -> None:
    """Reinitialise the attitude, as after a gap, and keep what is known of the sensors."""
    state.lost, state.heading.known = True, False
    state.rest.time, state.rest.detected, state.rest.confirmed = 0.0, False, False
    state.iron.count = state.heading.withheld = 0.0
    gyro.interrupt(state.checks)
    _empty(state.window)
    _start_trace(state, 0.0)
    state.trace[layout.LEVELLED] = 1.0


def forget_field(state: State) -> None:
    """Drop all that was learnt of the magnetometer, as when its unit changes."""
    learnt, fit = state.heading, state.fit
    learnt.known, learnt.field_weight = False, 1.0
    learnt.reference_information = learnt.reference_motion_time = learnt.scatter = 0.0
    learnt.deviation = learnt.change_variance = state.iron.count = state.iron.attached = 0.0
    for index in range(layout.OFFSET, layout.PARAMETERS):
        fit.values[index] = fit.prior_mean[index] = 0.0
        fit.prior[index] = state.gains.prior[index]
        sensor_errors.isolate(fit, index, 0.0)
    gyro.forget(state.checks.north)
    _empty_field(state.window)


def first_heading(state: State) -> None:
    """Use the first field at once, without waiting for its window to end."""
    if heading.measure(state, 0.0, 0.0):
        if state.window.time:  # else it belongs to the levelling that has just been made
            _start_trace(state, 0.0)
        heading.initialise(state)
        state.conditions &= ~(flags.HEADING_FREE | flags.NO_FIELD)
        _empty(state.window)
    else:
        _empty_field(state.window)


def _empty(window: Window) -> None:
    window.time = window.count = window.gyro_square = window.force_time = window.force_square = 0.0
    window.gyro_steps = 0.0
    for i in range(3):
        window.gyro[i] = window.velocity_increment[i] = window.body_force[i] = 0.0
        clear(window.rotation[i])
        clear(window.scale_jacobian[i])
    _empty_field(window)


def _empty_field(window: Window) -> None:
    window.field_count = 0.0
    for i in range(3):
        window.field[i] = window.body_field[i] = window.delay_jacobian[i] = 0.0
        clear(window.field_rotation[i])


def _start_trace(state: State, duration: float) -> None:
    clear(state.trace)
    state.trace[layout.DURATION] = duration
    state.corrections += 1


def _heading_flags(state: State) -> int:
    if state.heading.since_field > _FIELD_TIMEOUT:
        return flags.HEADING_FREE | (flags.NO_FIELD * state.gains.use_mag)
    if not state.heading.known:
        return flags.HEADING_FREE
    limit = _UNDISTURBED if state.conditions & flags.FIELD_DISTURBED else _DISTURBED
    return flags.FIELD_DISTURBED * (state.heading.field_weight < limit)
