"""The fast step, which runs for every sample: strapdown integration, and the window's sums."""

import math
from typing import Any

from lie_observers.checks import spikes
from lie_observers.checks.imu_steps import MAX_FORCE, MAX_RATE, WINDOW, screened
from lie_observers.estimators.attitude.kernel import (
    correction,
    faults,
    flags,
    layout,
    saturation,
    tilt,
)
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.estimators.attitude.kernel.translation import measured_velocity
from lie_observers.geometry.scalar import (
    Quaternion,
    Triple,
    accumulate,
    added,
    cross,
    dot,
    exponential,
    minus,
    product,
    rotation_matrix,
    scaled,
    store,
    triple,
)
from lie_observers.stamps import clock

# A sample stands for the middle of its step, as a sensor's own filter makes it, but for no time
# further back than this, in s. At low rates the gyro is then integrated by the trapezoid.
_MAX_LAG = 0.01
_LONG_STEP = 2.001  # lags: just over a regular step, so that rounding does not make that one long
_MIN_STEP = 1e-9  # s: a stamp's resolution
_MAX_HOLD = 0.11  # s for which the last good gyro sample stands in: one sample at 10 Hz
_MAX_TIME = 1e20  # past any clock, even in ns
_MIN_FORCE = 0.2  # g, below which the body is in free fall and the force shows no vertical
_MIN_SQUARE, _MAX_SQUARE = 1e-100, 1e100  # of a field in any unit, so that products stay finite
_FIELD_RANGE = 300.0  # times the first field, either way: past a magnet, short of mT against µT
_MAX_OUTLIERS = 50  # samples in a row outside that range, after which the unit has changed
_MAX_LOST = 0.5  # rad missed in saturation, past which one sample's attitude is the better guess
_MAX_SPEED = 1e6  # past any velocity, even in mm/s
_MAX_DELAY_ROTATION = 0.8  # rad, past which a second-order series no longer undoes the delay


def run(state: State, first: int, inputs: Any, outputs: Any, trace: Any) -> tuple[int, int]:
    """Step from row `first` until time restarts, or the checks have news.

    It returns the next row, and the number of rows put in `trace`. The inputs are the arrays of
    `Rows`, and the outputs those of `Estimates`.
    """
    t, gyro, accel, mag, ages, velocities, velocity_ages = inputs
    quaternions, rates, biases, conditions = outputs
    traced, corrections = 0, state.corrections
    for i in range(first, len(t)):
        field = (mag[i, 0], mag[i, 1], mag[i, 2]) if len(mag) else (0.0, 0.0, 0.0)
        rate, force = (gyro[i, 0], gyro[i, 1], gyro[i, 2]), (accel[i, 0], accel[i, 1], accel[i, 2])
        v = math.nan, math.nan, math.nan
        if len(velocities):
            v = velocities[i, 0], velocities[i, 1], velocities[i, 2]
        age, v_age = ages[i] if len(ages) else 0.0, velocity_ages[i] if len(velocity_ages) else 0.0
        if not step(state, t[i], rate, force, field, age, v, v_age):
            return i, traced
        quaternions[i, 0], quaternions[i, 1], quaternions[i, 2], quaternions[i, 3] = attitude(state)
        for j in range(3):
            rates[i, j], biases[i, j] = state.rate[j], state.fit.values[layout.BIAS + j]
        conditions[i] = state.conditions
        if state.corrections != corrections:
            corrections = state.corrections
            state.events |= state.conditions
            if traced < len(trace):
                state.trace[layout.ROW] = i
                for j in range(layout.TRACED):
                    trace[traced, j] = state.trace[j]
                traced += 1
            if state.checks.news and not state.gains.smoothing:
                return i + 1, traced
    return len(t), traced


def step(
    state: State,
    t: float,
    gyro: Triple,
    accel: Triple,
    mag: Triple,
    age: float,
    v: Triple,
    v_age: float,
) -> bool:
    """Take one `Row`. False, and nothing done, if time restarts."""
    h = _advance_clock(state, t, gyro)
    if h < 0:
        return False
    if state.gains.stateless:
        correction.start_over(state)
    lag = min(0.5 * state.stamps.period, _MAX_LAG) if h else 0.0
    mean_gyro, unbiased, rate = _integrate_gyro(state, t, _checked_gyro(state, gyro, h), h, lag)
    has_force, force = _specific_force(state, accel, rate, h, lag)
    if has_force and state.lost:
        tilt.level(state, force)
        correction.start_over(state)
        state.lost, h = False, 0.0
    state.window.force_time += h if has_force else 0.0
    rotation = rotation_matrix((state.x, state.y, state.z, state.w))
    _sum_inertial(state, h, mean_gyro, unbiased, force, rotation)
    if dot(v, v) < _MAX_SPEED**2 and not state.lost:
        measured_velocity.observe(state, rotation, force, v, v_age)
    if state.gains.use_mag and state.tilt.levelled:
        if _check_field(state, mag):
            is_usual = dot(mag, mag) < state.checks.mag.limit
            field = mag if is_usual else screened(state.checks.mag, mag)
            if is_usual or dot(field, field):
                _sum_field(state, rotation, rate, field, age)
        if state.window.field_count and not state.heading.known:
            correction.first_heading(state)
    if state.window.time >= WINDOW:
        store(state.checks.force, accel)
        correction.correct(state)
    return True


def attitude(state: State) -> Quaternion:
    """The estimate, predicted ahead by the latency."""
    quaternion = state.x, state.y, state.z, state.w
    if state.heading.withheld:
        quaternion = product(exponential(0.0, 0.0, -state.heading.withheld), quaternion)
    if state.gains.latency:
        return product(quaternion, exponential(*scaled(state.gains.latency, triple(state.rate))))
    return quaternion


def _advance_clock(state: State, t: float, gyro: Triple) -> float:
    """The time to integrate over, or -1 for a restart."""
    stamps = state.stamps
    if state.gains.constant_dt:
        t = stamps.newest + state.gains.constant_dt
    elif not abs(t) < _MAX_TIME:
        state.events |= flags.BAD_SAMPLE
        return 0.0
    if not stamps.started:
        stamps.started, stamps.first, stamps.newest = True, t, t
        return 0.0
    elapsed = t - stamps.newest
    kind = clock.classify(elapsed, stamps.period)
    if kind == clock.RESTART:
        stamps.jump = elapsed
        return -1.0
    if kind == clock.LATE or elapsed < _MIN_STEP:
        stamps.period = clock.next_period(0.0, stamps.period)
        if elapsed or gyro == triple(state.health.gyro):  # late, or sent twice
            return 0.0
        stamps.burst += 1
        h = stamps.step if stamps.remainder > 0.5 * stamps.step else 0.0
        stamps.remainder -= h
        return h
    stamps.newest, stamps.period = t, clock.next_period(elapsed, stamps.period)
    if kind == clock.GAP:
        stamps.jump, stamps.spare, stamps.remainder = elapsed, 0.0, 0.0
        state.events |= flags.TIME_GAP
        correction.start_over(state)
        return 0.0
    elapsed, burst = (
        max(elapsed + stamps.remainder, _MIN_STEP),
        min(stamps.burst, stamps.last_burst),
    )
    stamps.step = elapsed / burst if burst > 1 else elapsed
    stamps.remainder, stamps.last_burst, stamps.burst = elapsed - stamps.step, stamps.burst, 1.0
    return stamps.step


def _checked_gyro(state: State, sample: Triple, h: float) -> Triple:
    """The sample, or what stands in for a bad one."""
    health, square = state.health, dot(sample, sample)
    if square < MAX_RATE**2:
        gyro = (
            sample if square < state.checks.gyro.limit else faults.screened_gyro(state, sample, h)
        )
        if health.gyro_outage:
            health.gyro_outage = 0.0
            state.conditions &= ~flags.NO_GYRO
        lost = saturation.lost_rotation(state, gyro, h)
        if lost:
            state.events |= flags.SATURATED
            state.window.gyro_steps += lost * lost
            if lost > _MAX_LOST:
                correction.start_over(state)
        return gyro
    state.events |= flags.BAD_SAMPLE
    health.gyro_outage += h
    if health.gyro_outage <= _MAX_HOLD:
        return triple(health.gyro)
    state.conditions |= flags.NO_GYRO
    correction.start_over(state)
    return triple(state.fit.values, layout.BIAS)


def _integrate_gyro(
    state: State, t: float, gyro: Triple, h: float, lag: float
) -> tuple[Triple, Triple, Triple]:
    """Propagate the attitude. Gives the step's mean gyro, that less bias, and the present rate."""
    stamps, bias, mean = state.stamps, triple(state.fit.values, layout.BIAS), gyro
    if h:
        if h > _LONG_STEP * lag:
            mean = added(gyro, 0.5 - lag / h, minus(triple(state.health.gyro), gyro))
            stamps.spare, stamps.spare_until = max(0.0, h - stamps.period), stamps.newest
            if stamps.spare:
                store(stamps.spare_gyro, added(gyro, h / stamps.spare, minus(mean, gyro)))
        unbiased = minus(mean, bias)
        increment = scaled(h, _rescaled(state, unbiased))
    else:
        # A sample that is late, or shares its stamp, replaces what a long step assumed for it.
        replaced = min(stamps.period, stamps.spare) if t <= stamps.spare_until else 0.0
        stamps.spare -= replaced
        unbiased, increment = gyro, scaled(replaced, minus(gyro, triple(stamps.spare_gyro)))
    quaternion = product((state.x, state.y, state.z, state.w), exponential(*increment))
    state.x, state.y, state.z, state.w = quaternion
    rate = _rescaled(state, minus(gyro, bias))
    store(state.rate, rate)
    change = minus(gyro, triple(state.health.gyro))
    state.window.gyro_steps += h * h * dot(change, change)
    store(state.health.gyro, gyro)
    return mean, unbiased, rate


def _rescaled(state: State, rate: Triple) -> Triple:
    xx, yy, zz = triple(state.fit.values, layout.SCALE)
    xy, xz, yz = triple(state.fit.values, layout.SCALE + 3)
    error = dot((xx, xy, xz), rate), dot((xy, yy, yz), rate), dot((xz, yz, zz), rate)
    return added(rate, 1.0, error)


def _specific_force(
    state: State, sample: Triple, rate: Triple, h: float, lag: float
) -> tuple[bool, Triple]:
    """Whether there is one, and its value in g, without bias and `lag` s later."""
    square, window, history = dot(sample, sample), state.window, state.checks.accel
    if not square < MAX_FORCE**2:
        state.events |= flags.BAD_SAMPLE
        return False, (0.0, 0.0, 0.0)
    if square and not state.health.force_scale:
        faults.guess_force_scale(state, sample)
    accel = sample
    if square >= history.limit:
        accel = screened(history, sample)
        square = dot(accel, accel)
    window.force_square += h * square
    accumulate(window.body_force, h, accel)
    force = scaled(state.health.force_scale, accel)
    if not dot(force, force) > _MIN_FORCE**2:
        return False, (0.0, 0.0, 0.0)
    force = minus(force, triple(state.fit.values, layout.ACCEL))
    return True, added(force, -lag, cross(rate, force))


def _sum_inertial(
    state: State, h: float, gyro: Triple, unbiased: Triple, force: Triple, rotation: Any
) -> None:
    """Add the velocity increment, the gyro and their Jacobians to the window."""
    window, (x, y, z) = state.window, unbiased
    for i in range(3):
        a, b, c = row = scaled(h, rotation[i])
        store(window.rotation[i], added(triple(window.rotation[i]), 1.0, row))
        jacobian = window.scale_jacobian[i]
        jacobian[0] += a * x
        jacobian[1] += b * y
        jacobian[2] += c * z
        jacobian[3] += a * y + b * x
        jacobian[4] += a * z + c * x
        jacobian[5] += b * z + c * y
        window.velocity_increment[i] += dot(row, force)
        window.gyro[i] += h * gyro[i]
    window.gyro_square += h * dot(gyro, gyro)
    window.time += h
    window.count += 1


def _check_field(state: State, mag: Triple) -> bool:
    """Whether the sample is usable. The first one, or a lasting change of unit, sets the scale."""
    heading, square = state.heading, dot(mag, mag)
    if not _MIN_SQUARE < square < _MAX_SQUARE:
        if square:  # zero stands for no sample
            state.events |= flags.BAD_FIELD
        return False
    scale = heading.field_scale
    if not 1 / _FIELD_RANGE**2 < square * scale * scale < _FIELD_RANGE**2:
        heading.outliers += 1
        if scale and heading.outliers < _MAX_OUTLIERS:
            state.events |= flags.BAD_FIELD
            return False
        correction.forget_field(state)
        spikes.forget(state.checks.mag)
        heading.field_scale = 1 / math.sqrt(square)
    heading.outliers = 0.0
    return True


def _sum_field(state: State, rotation: Any, rate: Triple, mag: Triple, age: float) -> None:
    """Undo hard iron, soft iron and delay, and add the field and its Jacobians to the window."""
    window, values = state.window, state.fit.values
    delay = values[layout.DELAY] + age
    if delay * delay * dot(rate, rate) > _MAX_DELAY_ROTATION**2:
        return
    body = minus(scaled(state.heading.field_scale, mag), triple(values, layout.OFFSET))
    xx, yy, xy = triple(values, layout.SOFT)
    xz, yz = values[layout.SOFT + 3], values[layout.SOFT + 4]
    soft = dot((xx, xy, xz), body), dot((xy, yy, yz), body), dot((xz, yz, -xx - yy), body)
    field = minus(body, soft)
    derivative = cross(rate, field)
    field = added(added(field, -delay, derivative), 0.5 * delay * delay, cross(rate, derivative))
    for i in range(3):
        accumulate(window.field_rotation[i], 1.0, rotation[i])
        window.field[i] += dot(rotation[i], field)
        window.delay_jacobian[i] += dot(rotation[i], derivative)
        window.body_field[i] += body[i]
    window.field_count += 1
