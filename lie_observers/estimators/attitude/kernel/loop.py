"""The fast step, which runs for every sample."""

import math
from typing import Any

from lie_observers.estimators.attitude.kernel import correction, health, tilt
from lie_observers.estimators.attitude.kernel.scalars import (
    Quaternion,
    Triple,
    added,
    cross,
    dot,
    exponential,
    product,
    rows,
    scaled,
    store,
    triple,
)
from lie_observers.estimators.attitude.kernel.state import (
    ACCEL,
    BAD_FIELD,
    BAD_SAMPLE,
    BIAS,
    DELAY,
    NO_GYRO,
    OFFSET,
    ROW,
    SATURATED,
    SCALE,
    SOFT,
    TIME_GAP,
    State,
)
from lie_observers.stamps import clock

WINDOW = 0.1371  # s; no usual period divides it, so rounding never decides where a window ends
# A sample stands for the middle of its step, as a sensor's own filter makes it, but for no time
# further back than this, in s. At low rates the gyro is then integrated by the trapezoid.
_LONGEST_LAG = 0.01
_LONGEST_HOLD = 0.11  # s for which the last good gyro sample stands in
_LATEST_TIME = 1e20  # past any clock, even in ns
_LARGEST_RATE = 4e3  # past any gyro, even in deg/s
_LARGEST_FORCE = 500.0  # m/s²
_LEAST_FORCE = 0.2  # g
_FIELD_RANGE = 300.0  # times the first field, either way
_MOST_STRAYS = 50
_LARGEST_DELAY_TURN = 0.8  # rad


def run(
    state: State,
    first: int,
    inputs: tuple[Any, Any, Any, Any, Any],
    outputs: tuple[Any, Any, Any, Any],
    trace: Any,
) -> tuple[int, int]:
    """Step from row `first` until time restarts. Return that row, and the rows put in `trace`.

    The inputs are t, gyro, accel, mag and the age of each mag, of which the last two may be empty.
    The outputs are quaternion, rate, bias and conditions.
    """
    t, gyro, accel, mag, ages = inputs
    quaternions, rates, biases, conditions = outputs
    traced, corrections = 0, state.corrections
    for i in range(first, len(t)):
        field = (mag[i, 0], mag[i, 1], mag[i, 2]) if len(mag) else (0.0, 0.0, 0.0)
        rate, force = (gyro[i, 0], gyro[i, 1], gyro[i, 2]), (accel[i, 0], accel[i, 1], accel[i, 2])
        if not step(state, t[i], rate, force, field, ages[i] if len(ages) else 0.0):
            return i, traced
        quaternions[i, 0], quaternions[i, 1], quaternions[i, 2], quaternions[i, 3] = attitude(state)
        for j in range(3):
            rates[i, j], biases[i, j] = state.rate[j], state.fit.values[BIAS + j]
        conditions[i] = state.conditions
        if state.corrections != corrections:
            corrections = state.corrections
            state.events |= state.conditions
            if traced < len(trace):
                state.trace[ROW] = i
                for j in range(len(state.trace)):
                    trace[traced, j] = state.trace[j]
                traced += 1
    return len(t), traced


def step(state: State, t: float, gyro: Triple, accel: Triple, mag: Triple, age: float) -> bool:
    """Take one sample, whose field is `age` s old. False, and nothing done, if time restarts."""
    stamps, window = state.stamps, state.window
    h = _advance_clock(state, t, gyro)
    if h < 0:
        return False
    if state.gains.stateless:
        correction.start_over(state)
    gyro = _usable_gyro(state, gyro, h)
    if h:
        lag = min(0.5 * stamps.period, _LONGEST_LAG)
        before = triple(state.health.gyro)
        mean = gyro
        if h > 2.001 * lag:
            mean = added(gyro, 0.5 - lag / h, added(before, -1.0, gyro))
            stamps.spare, stamps.spare_until = max(0.0, h - stamps.period), stamps.newest
            if stamps.spare:
                store(stamps.spare_gyro, added(gyro, h / stamps.spare, added(mean, -1.0, gyro)))
        raw = added(mean, -1.0, triple(state.fit.values, BIAS))
        turn = scaled(h, _rescaled(state, raw))
    else:
        # A sample that is late, or shares its stamp, replaces what a long step assumed for it.
        lag, share = 0.0, min(stamps.period, stamps.spare) if t <= stamps.spare_until else 0.0
        stamps.spare -= share
        mean = raw = gyro
        turn = scaled(share, added(gyro, -1.0, triple(stamps.spare_gyro)))
    quaternion = product((state.x, state.y, state.z, state.w), exponential(*turn))
    state.x, state.y, state.z, state.w = quaternion
    rate = _rescaled(state, added(gyro, -1.0, triple(state.fit.values, BIAS)))
    store(state.rate, rate)
    store(state.health.gyro, gyro)

    force = _usable_force(state, accel, h)
    has_force = dot(force, force) > _LEAST_FORCE**2
    if has_force:
        force = added(force, -1.0, triple(state.fit.values, ACCEL))
        force = added(force, -lag, cross(rate, force))
        if state.lost:
            correction.start_over(state)
            tilt.level(state, force)
            state.lost, h = False, 0.0
        window.force_time += h
    else:
        force = (0.0, 0.0, 0.0)

    matrix = rows((state.x, state.y, state.z, state.w))
    x, y, z = raw
    for i in range(3):
        a, b, c = row = scaled(h, matrix[i])
        rotation, slope = window.rotation[i], window.scale_slope[i]
        store(rotation, added(triple(rotation), 1.0, row))
        slope[0] += a * x
        slope[1] += b * y
        slope[2] += c * z
        slope[3] += a * y + b * x
        slope[4] += a * z + c * x
        slope[5] += b * z + c * y
        window.force[i] += dot(row, force)
        window.gyro[i] += h * mean[i]
    window.gyro_square += h * dot(mean, mean)
    window.time += h
    window.count += 1
    if state.gains.use_mag and state.tilt.levelled:
        _sum_field(state, matrix, rate, mag, age)
        if window.field_count and not state.heading.known:
            correction.first_heading(state)
    if window.time >= WINDOW:
        correction.correct(state)
    return True


def attitude(state: State) -> Quaternion:
    """The estimate, carried forward by the latency."""
    quaternion = state.x, state.y, state.z, state.w
    if state.gains.latency:
        return product(quaternion, exponential(*scaled(state.gains.latency, triple(state.rate))))
    return quaternion


def _advance_clock(state: State, t: float, gyro: Triple) -> float:
    """The time to integrate over, or -1 for a restart."""
    stamps = state.stamps
    if state.gains.constant_dt:
        t = stamps.newest + state.gains.constant_dt
    elif not abs(t) < _LATEST_TIME:
        state.events |= BAD_SAMPLE
        return 0.0
    if not stamps.started:
        stamps.started, stamps.first, stamps.newest = True, t, t
        return 0.0
    elapsed = t - stamps.newest
    kind = clock.classify(elapsed, stamps.period)
    if kind == clock.RESTART:
        stamps.jump = elapsed
        return -1.0
    if kind == clock.LATE or elapsed < 1e-9:
        stamps.period = clock.next_period(0.0, stamps.period)
        if elapsed or gyro == triple(state.health.gyro):  # late, or sent twice
            return 0.0
        stamps.burst += 1
        share = stamps.share if stamps.owed > 0.5 * stamps.share else 0.0
        stamps.owed -= share
        return share
    stamps.newest, stamps.period = t, clock.next_period(elapsed, stamps.period)
    if kind == clock.GAP:
        stamps.jump, stamps.spare, stamps.owed = elapsed, 0.0, 0.0
        state.events |= TIME_GAP
        correction.start_over(state)
        return 0.0
    elapsed, parts = max(elapsed + stamps.owed, 1e-9), min(stamps.burst, stamps.last_burst)
    stamps.share = elapsed / parts if parts > 1 else elapsed
    stamps.owed, stamps.last_burst, stamps.burst = elapsed - stamps.share, stamps.burst, 1.0
    return stamps.share


def _usable_gyro(state: State, gyro: Triple, h: float) -> Triple:
    checks = state.health
    if dot(gyro, gyro) < _LARGEST_RATE**2:
        if checks.gyro_silence:
            checks.gyro_silence = 0.0
            state.conditions &= ~NO_GYRO
        if health.saturation_ended(state, gyro, h):
            state.events |= SATURATED
            correction.start_over(state)
        return gyro
    state.events |= BAD_SAMPLE
    checks.gyro_silence += h
    if checks.gyro_silence <= _LONGEST_HOLD:
        return triple(checks.gyro)
    state.conditions |= NO_GYRO
    correction.start_over(state)
    return triple(state.fit.values, BIAS)


def _rescaled(state: State, rate: Triple) -> Triple:
    xx, yy, zz = triple(state.fit.values, SCALE)
    xy, xz, yz = triple(state.fit.values, SCALE + 3)
    return added(
        rate, 1.0, (dot((xx, xy, xz), rate), dot((xy, yy, yz), rate), dot((xz, yz, zz), rate))
    )


def _usable_force(state: State, accel: Triple, h: float) -> Triple:
    """In g, and zero for a bad sample."""
    square, window = dot(accel, accel), state.window
    if not square < _LARGEST_FORCE**2:
        state.events |= BAD_SAMPLE
        return 0.0, 0.0, 0.0
    if not state.health.force_scale:
        if not square:
            return accel
        health.guess_force_scale(state, accel)
    window.force_square += h * square
    store(window.body_force, added(triple(window.body_force), h, accel))
    return scaled(state.health.force_scale, accel)


def _sum_field(
    state: State, matrix: tuple[Triple, Triple, Triple], rate: Triple, mag: Triple, age: float
) -> None:
    heading, window, values = state.heading, state.window, state.fit.values
    square = dot(mag, mag)
    if not 1e-100 < square < 1e100:
        if square:  # zero stands for no sample
            state.events |= BAD_FIELD
        return
    if not 1 / _FIELD_RANGE**2 < square * heading.unit * heading.unit < _FIELD_RANGE**2:
        heading.strays += 1
        if heading.unit and heading.strays < _MOST_STRAYS:
            state.events |= BAD_FIELD
            return
        correction.forget_field(state)
        heading.unit = 1 / math.sqrt(square)
    heading.strays = 0.0
    delay = values[DELAY] + age
    if delay * delay * dot(rate, rate) > _LARGEST_DELAY_TURN**2:
        return
    x, y, z = body = added(scaled(heading.unit, mag), -1.0, triple(values, OFFSET))
    xx, yy, xy = triple(values, SOFT)
    xz, yz = values[SOFT + 3], values[SOFT + 4]
    field = (
        x - dot((xx, xy, xz), body),
        y - dot((xy, yy, yz), body),
        z - dot((xz, yz, -xx - yy), body),
    )
    swing = cross(rate, field)
    field = added(added(field, -delay, swing), 0.5 * delay * delay, cross(rate, swing))
    for i in range(3):
        store(window.field_rotation[i], added(triple(window.field_rotation[i]), 1.0, matrix[i]))
        window.field[i] += dot(matrix[i], field)
        window.delay_slope[i] += dot(matrix[i], swing)
        window.body_field[i] += body[i]
    window.field_count += 1
