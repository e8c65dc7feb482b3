"""The gyro against gravity and the field.

A vector d that is fixed in the world moves in the body as ḋ = d × Mω, and M = I for a sound gyro.
That is linear in M, so ḋ is regressed on ω. Both sides pass one low-pass filter, which leaves the
equation true and takes out most of the body's own acceleration.

In violent motion that regression drowns, and a second test holds: rotated into the world by a sound
gyro, the specific force adds up to gravity, since no body gains vertical speed without end.
"""

import math

from lie_observers.checks import repeats
from lie_observers.checks.imu_state import History, ImuChecks, Regression
from lie_observers.geometry.scalar import Triple, added, clear, cross, dot, scaled, triple

_FILTER_TIME = 0.6  # s, for each of two stages: longer than a step or a swing of the hand
_FILTER_STEP = 0.5  # s, which that filter's output needs, at a quarter of the cost
_MEMORY = 10.0  # s over which the evidence fades
_FIT_PERIOD = 1.5  # s
_MAX_CHANGE = 0.6  # rad in a window, past which a chord no longer stands for the arc
_MIN_TIME = 3.0  # s of evidence: less fits some map by chance
_MIN_POWER = 0.025  # rad²/s of the reference's motion, as of 0.07 rad/s for 5 s
MAX_RESIDUAL = 0.3  # of that power, which a map may leave and still explain the motion
MAX_RESCALED = 0.12  # the same for a map with another scale
_SAME_SCALE, _MAX_SKIPPED = 1.3, 0.1  # a factor, and a share of the time
GROSS = 1.8  # a scale that acceleration or iron seldom feign, on one axis or on all
_BETTER, _MARGIN = 4.0, 0.04  # the factor and share by which the gyro as given must fit worse
_RIDGE = 0.02  # of the power: holds at 1 the scale of an axis about which little has rotated
_ORDERS = ((0, 1, 2), (1, 0, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0), (2, 0, 1))
_SPAN = 8.0  # s over which the force is added up
_MAX_DIVE = 2.5  # g s: 25 m/s of vertical speed, which only aerobatics gain within that
_LEAST_RANGE, _AT_PEAK = 1.8, 1e-3  # g from which a force may be clipped, and the share it wavers
_MAX_RANGE = 72.0  # rad/s: just over the largest range of a gyro, 4000°/s


def end_window(
    checks: ImuChecks, dt: float, rotation: Triple, force: Triple, field: Triple
) -> None:
    """Take a window's `rotation` by the gyro, and its mean force and field, each zero if absent."""
    before = checks.rotation
    x, y, z = rotation
    # From the middle of the last window to the middle of this one.
    between = (x + before[0]) / 2, (y + before[1]) / 2, (z + before[2]) / 2
    before[0], before[1], before[2] = x, y, z
    _add(checks.gravity, dt, between, force)
    _add(checks.north, dt, between, field)
    if x * x + y * y + z * z > (_MAX_RANGE * dt) ** 2:
        checks.impossible = True
    checks.since_filtered += dt
    if checks.since_filtered < _FILTER_STEP:
        return
    _filter(checks.gravity, checks.since_filtered)
    _filter(checks.north, checks.since_filtered)
    checks.until_fitted -= checks.since_filtered
    checks.since_filtered = 0.0
    if checks.until_fitted <= 0:
        checks.until_fitted = _FIT_PERIOD
        gravity, north = checks.gravity, checks.north
        checks.news |= (
            checks.suspected
            or checks.impossible
            or _may_be_dead(checks.gyro, max(gravity.power, north.power))
            or _may_be_dead(checks.accel, gravity.power)
            or _may_be_dead(checks.mag, north.power)
            or is_outdone(gravity)
            or is_outdone(north)
        )


def add_increment(
    checks: ImuChecks, dt: float, increment: Triple, force: float, to_g: float
) -> None:
    """Take a window's velocity increment in the world in g s, and its force's RMS norm."""
    if to_g * force > 1 and _is_clipped(checks, to_g):  # which loses gravity too
        clear(checks.spans[0])
        clear(checks.spans[1])
    for i in range(2):
        span = checks.spans[i]
        span[0] += increment[0]
        span[1] += increment[1]
        span[2] += increment[2]
        span[3] += min(to_g * force, 1.0) * dt
        span[4] += dt
        if span[3] > _MAX_DIVE and span[3] - math.sqrt(dot(triple(span), triple(span))) > _MAX_DIVE:
            checks.impossible = True
        if span[4] > _SPAN / 2 and span[4] > checks.spans[1 - i][4] > _SPAN / 2:
            clear(span)


def interrupt(checks: ImuChecks) -> None:
    """Note that the next window does not follow from the last, as after a gap or saturation."""
    clear(checks.gravity.last)
    clear(checks.north.last)
    clear(checks.spans[0])
    clear(checks.spans[1])


def forget(regression: Regression) -> None:
    """Drop the evidence so far."""
    for i in range(12):
        clear(regression.products[i])
    for i in range(5):
        clear(regression.sums[i])
        clear(regression.halfway[i])
    clear(regression.filtered)
    clear(regression.moment)
    clear(regression.last)
    regression.power = regression.time = regression.skipped = 0.0


def information(regression: Regression, i: int, j: int) -> float:
    """An entry of the normal matrix, by the rows of (M, bias) (3, 4)."""
    products, a, b = regression.products, 3 * (i % 4), 3 * (j % 4)
    first, second = a + j // 4, b + i // 4
    entry = -products[max(first, second)][min(first, second)]
    if i // 4 == j // 4:
        a, b = max(a, b), min(a, b)
        entry += products[a][b] + products[a + 1][b + 1] + products[a + 2][b + 2]
    return entry


def is_rescaled(scale: float) -> bool:
    """Whether a scale is further from 1 than acceleration or iron often feign."""
    return not 1 / _SAME_SCALE < scale < _SAME_SCALE


def is_whole(regression: Regression) -> bool:
    """Whether it can show a scale: the windows that remain of a fast motion understate that."""
    return regression.skipped < _MAX_SKIPPED * regression.time


def is_outdone(regression: Regression) -> bool:
    """Whether other axes or another scale explain the reference's motion, and far better."""
    power, moment, allowed = regression.power, regression.moment, 0.0
    if power < _MIN_POWER or regression.time < _MIN_TIME:
        return False
    for order in _ORDERS:
        i, j, k = order[0], 4 + order[1], 8 + order[2]
        own = information(regression, i, i) + information(regression, j, j)
        own += information(regression, k, k)
        xy, xz = 2 * information(regression, i, j), 2 * information(regression, i, k)
        yz = 2 * information(regression, j, k)
        if not allowed:
            given = 1 + (own + xy + xz + yz - 2 * (moment[i] + moment[j] + moment[k])) / power
            allowed = min(MAX_RESIDUAL, (given - _MARGIN) / _BETTER)
            if allowed <= 0:
                return False
        for y in (1.0, -1.0):  # and the sign of all three is that of `shared`
            for z in (1.0, -1.0):
                shared = moment[i] + y * moment[j] + z * moment[k]
                predicted = own + y * xy + z * xz + y * z * yz
                if shared * shared > (1 - allowed) * power * predicted:
                    if not is_rescaled(abs(shared) / predicted):
                        return True
                    is_close = shared * shared > (1 - MAX_RESCALED) * power * predicted
                    if is_close and is_whole(regression):
                        return True
    residual, scales = axis_scales(regression)
    is_gross = max(scales) > GROSS or min(scales) < 1 / GROSS
    return is_gross and residual < min(allowed, MAX_RESCALED) and is_whole(regression)


def axis_scales(regression: Regression) -> tuple[float, Triple]:
    """The residual of the diagonal M that fits best, and its diagonal."""
    power, ridge = regression.power, _RIDGE * regression.power
    xx, yy = information(regression, 0, 0), information(regression, 5, 5)
    zz, xy = information(regression, 10, 10), information(regression, 0, 5)
    xz, yz = information(regression, 0, 10), information(regression, 5, 10)
    a, b, c = (xx + ridge, xy, xz), (xy, yy + ridge, yz), (xz, yz, zz + ridge)
    moment = regression.moment[0], regression.moment[5], regression.moment[10]
    right = added(moment, ridge, (1.0, 1.0, 1.0))
    adjugate = dot(cross(b, c), right), dot(cross(c, a), right), dot(cross(a, b), right)
    scales = scaled(1 / dot(a, cross(b, c)), adjugate)
    predicted = dot(scales, right) - ridge * dot(scales, scales)
    return 1 + (predicted - 2 * dot(scales, moment)) / power, scales


def _may_be_dead(history: History, power: float) -> bool:
    return repeats.has_still_axis(history) and (power > _MIN_POWER or not repeats.is_blank(history))


def _is_clipped(checks: ImuChecks, to_g: float) -> bool:
    """Whether an axis of the window's last force reads just what its peak so far has read."""
    is_clipped = False
    for i in range(3):
        value, end = to_g * abs(checks.force[i]), 2 * i + (checks.force[i] > 0)
        if value > _LEAST_RANGE:
            is_clipped |= abs(value - checks.peaks[end]) < _AT_PEAK * value
            checks.peaks[end] = max(checks.peaks[end], value)
    return is_clipped


def _add(regression: Regression, dt: float, rotation: Triple, mean: Triple) -> None:
    last, (x, y, z) = regression.last, mean
    a, b, c = last[0], last[1], last[2]
    last[0], last[1], last[2] = x, y, z
    u, v, w, x, y, z = x - a, y - b, z - c, x + a, y + b, z + c
    square = x * x + y * y + z * z
    if not 4 * (u * u + v * v + w * w) < _MAX_CHANGE**2 * square:
        regression.skipped += dt if square else 0.0
        return
    scale, sums = 1 / math.sqrt(square), regression.sums
    for i in range(4):
        row, angle = sums[i], scale * (rotation[i] if i < 3 else dt)
        row[0] += angle * x
        row[1] += angle * y
        row[2] += angle * z
    row = sums[4]
    row[0] += 2 * scale * u
    row[1] += 2 * scale * v
    row[2] += 2 * scale * w
    regression.time += dt


def _filter(regression: Regression, dt: float) -> None:
    """Step the low-pass filter, and add its output to the normal equations."""
    if not regression.time:
        return
    gain, kept, out = dt / (dt + _FILTER_TIME), _MEMORY / (dt + _MEMORY), regression.filtered
    for i in range(5):
        sums, halfway = regression.sums[i], regression.halfway[i]
        for j in range(3):
            halfway[j] += gain * (sums[j] / dt - halfway[j])
            out[3 * i + j] += gain * (halfway[j] - out[3 * i + j])
            sums[j] = 0.0
    for i in range(12):
        row, value = regression.products[i], dt * out[i]
        for j in range(i + 1):
            row[j] = kept * row[j] + value * out[j]
    x, y, z, moment = dt * out[12], dt * out[13], dt * out[14], regression.moment
    for i in range(4):
        a, b, c = triple(out, 3 * i)
        moment[i] = kept * moment[i] + y * c - z * b
        moment[4 + i] = kept * moment[4 + i] + z * a - x * c
        moment[8 + i] = kept * moment[8 + i] + x * b - y * a
    regression.power = kept * regression.power + (x * x + y * y + z * z) / dt
    regression.time *= kept
    regression.skipped *= kept
