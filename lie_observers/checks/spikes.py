"""Single-sample spikes, as from a flipped bit: a jump far past the usual, which is gone at once.

A sample that jumps is held back, and the last one stands in. If the next comes back, it was a
spike. If not, what was held back is added to the next, so that the integral loses nothing.
"""

import math

from lie_observers.checks import repeats
from lie_observers.checks.imu_state import History, ImuChecks
from lie_observers.geometry.scalar import Triple, added, dot, minus, store, triple

_JUMP = 10.0  # times the usual step's RMS, which noise and vibration do not reach
# The next sample has come back if it is within so many usual steps, and this share of the jump. A
# knock rings, and does not.
_RETURN, _RETURN_SHARE = 4.0, 0.02
_CERTAIN = 20.0  # times the usual step, before and after, from which a spike is reported
_FADING = 0.8  # of the usual step's square, kept from window to window: about a second's memory


def screened(history: History, sample: Triple) -> tuple[Triple, Triple]:
    """The value that stands for a finite sample, and the value to integrate."""
    last, (x, y, z) = history.last, sample
    a, b, c = x - last[0], y - last[1], z - last[2]
    step = a * a + b * b + c * c
    if step > history.limit:
        return examined(history, sample, step)
    history.steps += step
    last[0], last[1], last[2] = x, y, z
    return sample, sample


def examined(history: History, sample: Triple, step: float) -> tuple[Triple, Triple]:
    """The same for a sample that jumps or follows a jump, or of a sensor that is not yet known."""
    last, integrand = triple(history.last), sample
    if history.holding:
        jump = minus(triple(history.held), last)
        size = dot(jump, jump)
        is_back = step < _RETURN**2 * history.usual_step + _RETURN_SHARE**2 * size
        if is_back and history.steps < size:
            history.newest_spike = max(history.newest_spike, size)
            integrand = added(sample, 0.5, minus(sample, last))
        else:
            integrand, step = added(sample, 1.0, jump), max(step, size)
        history.holding, history.jump = False, max(history.jump, step)
    elif step > history.jump:
        history.holding, history.limit = True, -1.0
        store(history.held, sample)
        return last, last
    elif history.started and step:
        repeats.watch_noise(history, sample)
    history.steps += step if history.started else 0.0
    history.started = True
    history.limit = history.jump if repeats.is_noisy(history) else -1.0
    store(history.last, sample)
    return sample, integrand


def forget(history: History) -> None:
    """Take the next sample as the first, as when the unit has changed."""
    history.started, history.holding, history.jump, history.limit = False, False, math.inf, -1.0
    history.usual_step, history.resolution = 0.0, math.inf


def end_window(checks: ImuChecks, history: History, count: float, least: float) -> None:
    """Learn the usual step from the window's `count` samples. A jump is at least √`least`."""
    history.usual_step = max(history.steps / count, _FADING * history.usual_step)
    if history.spike > _CERTAIN**2 * history.usual_step:  # since a knock would have rung by now
        history.spikes += 1
        checks.news |= history.spikes == 1
    history.spike, history.newest_spike = history.newest_spike, 0.0
    history.steps, history.jump = 0.0, max(least, _JUMP**2 * history.usual_step)
    if history.limit >= 0:
        history.limit = history.jump
