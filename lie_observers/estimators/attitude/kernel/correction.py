"""The slow step, which acts on a window's sums."""

from lie_observers.estimators.attitude.kernel import heading, health, iron, learning, rest, tilt
from lie_observers.estimators.attitude.kernel.scalars import clear, dot, triple, turn_world
from lie_observers.estimators.attitude.kernel.state import (
    AT_REST,
    BIAS,
    FIELD_DISTURBED,
    HEADING_FREE,
    LEVELLED,
    NO_FIELD,
    NO_GYRO,
    OFFSET,
    PARAMETERS,
    SPAN,
    TURN,
    State,
    Window,
)

_SOLVE_PERIOD = 0.53  # s
_FIELD_PATIENCE = 2.0


def correct(state: State) -> None:
    """Correct tilt and heading, learn, and start a new window."""
    window, span = state.window, state.window.time
    _start_trace(state, span)
    bias = triple(state.fit.values, BIAS)
    power = (window.gyro_square - 2 * dot(bias, triple(window.gyro))) / span + dot(bias, bias)
    state.rate_power += min(1.0, span) * (max(0.0, power) - state.rate_power)
    conditions = health.check(state) | (state.conditions & NO_GYRO)
    has_force = window.force_time > 0 and state.health.force * state.health.force_scale > 0.4
    learn = not (state.health.pinned or state.health.gyro_silence)

    east = north = 0.0
    tilt.drift(state)
    heading.drift(state)
    if has_force and state.tilt.levelled:
        east, north = tilt.correct(state, learn)
        turn_world(state, east, north, 0.0)
        state.trace[TURN], state.trace[TURN + 1] = east, north
    has_field = window.field_count > 0 and heading.measure(state, east, north)
    was_at_rest = state.rest.holds
    rest.detect(state, has_force and learn, has_field)
    if has_field:
        heading.correct(state, learn and has_force)
        iron.gather(state)

    state.fit.since_solved += span
    if state.fit.since_solved >= _SOLVE_PERIOD or state.rest.holds != was_at_rest:
        if has_field:
            iron.refit(state)
        learning.update(state, was_at_rest)
    state.conditions = conditions | _heading_conditions(state) | (AT_REST * state.rest.holds)
    _empty(window)


def start_over(state: State) -> None:
    """Distrust the attitude, as after a gap, and keep what is known of the sensors."""
    state.lost, state.heading.known = True, False
    state.rest.time, state.rest.holds, state.rest.confirmed = 0.0, False, False
    state.iron.count = 0.0
    clear(state.fit.gradient)
    _empty(state.window)
    _start_trace(state, 0.0)
    state.trace[LEVELLED] = 1.0


def forget_field(state: State) -> None:
    """Drop all that was learnt of the magnetometer, as when its unit changes."""
    found = state.heading
    found.known, found.trust = False, 1.0
    found.reference_memory = found.reference_seen = found.reference_tried = 0.0
    found.deviation = found.unrest = state.iron.count = state.iron.attached = 0.0
    for index in range(OFFSET, PARAMETERS):
        state.fit.values[index] = 0.0
        learning.isolate(state.fit, index, state.gains.prior[index])
        state.fit.anchor[index], state.fit.slack[index] = 1.0, 0.0
    _empty_field(state.window)


def first_heading(state: State) -> None:
    """Use the first field at once, without waiting for its window to end."""
    if heading.measure(state, 0.0, 0.0):
        if state.window.time:  # else it belongs to the levelling that has just been made
            _start_trace(state, 0.0)
        heading.find_north(state)
        state.conditions &= ~(HEADING_FREE | NO_FIELD)
        _empty(state.window)
    else:
        _empty_field(state.window)


def _empty(window: Window) -> None:
    window.time = window.count = window.gyro_square = 0.0
    window.force_time = window.force_square = 0.0
    for i in range(3):
        window.gyro[i] = window.force[i] = window.body_force[i] = 0.0
        clear(window.rotation[i])
        clear(window.scale_slope[i])
    _empty_field(window)


def _empty_field(window: Window) -> None:
    window.field_count = 0.0
    for i in range(3):
        window.field[i] = window.body_field[i] = window.delay_slope[i] = 0.0
        clear(window.field_rotation[i])


def _start_trace(state: State, span: float) -> None:
    clear(state.trace)
    state.trace[SPAN] = span
    state.corrections += 1


def _heading_conditions(state: State) -> int:
    if state.heading.silence > _FIELD_PATIENCE:
        return HEADING_FREE | (NO_FIELD * state.gains.use_mag)
    if not state.heading.known:
        return HEADING_FREE
    limit = 0.3 if state.conditions & FIELD_DISTURBED else 0.1
    return FIELD_DISTURBED * (state.heading.trust < limit)
