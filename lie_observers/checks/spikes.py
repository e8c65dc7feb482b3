"""Single-sample spikes, as from a flipped bit: a jump far past the usual, which is gone at once.

A sample that jumps is held back, and the last one stands in. If the next comes back, it was a
spike. If not, what was held back is added to the next, so that the integral loses nothing.
"""

import math

from lie_observers.checks import repeats
from lie_observers.checks.imu_state import History, ImuChecks
from lie_observers.geometry.scalar import Triple, added, minus, store, triple

# One sum of the axes stands for a sample, at a third of the cost. No whole numbers cancel in it.
_Y, _Z = math.e / 3, math.pi / 3
_JUMP = 10.0  # times the usual step's RMS, which noise and vibration do not reach
# The next sample has come back if it is within so many usual steps, and this share of the jump. A
# knock rings, and does not.
_RETURN, _RETURN_SHARE = 5.0, 0.02
_CERTAIN = 25.0  # times the usual step, before and after, from which a spike is reported
_WATCHED = 0.02  # share of the samples in which a sensor that has shown no noise is examined for it
_FADING = 0.8  # of the usual step's square, kept from window to window: about a second's memory


def is_usual(history: History, sample: Triple) -> bool:
    """Take a sample. If this is false, `examined` must take it instead."""
    value = sample[0] + _Y * sample[1] + _Z * sample[2]
    step = value - history.last
    step *= step
    if not step <= history.limit:
        return False
    history.count += 1
    history.steps += step
    history.last = value
    return True


def examined(history: History, sample: Triple, last: Triple) -> tuple[Triple, Triple]:
    """The value that stands for an unusual, finite sample, and the value to integrate.

    `last` stands in for one that is held back.
    """
    value, integrand = sample[0] + _Y * sample[1] + _Z * sample[2], sample
    step = (value - history.last) ** 2 if history.started else 0.0
    if history.held:
        size, history.held = history.held, 0.0
        is_back = step < _RETURN**2 * history.usual_step + _RETURN_SHARE**2 * size
        if is_back and history.steps < size:
            history.newest_spike = max(history.newest_spike, size)
            integrand = added(sample, 1.0, minus(sample, last))
        else:
            integrand = added(sample, 1.0, minus(triple(history.sample), last))
            step = max(step, size)
            history.jump = max(history.jump, _JUMP**2 * step)
    elif step > history.jump:
        history.held, history.limit = step, -1.0
        store(history.sample, sample)
        return last, last
    elif step and not repeats.is_noisy(history):
        history.credit -= 1
        repeats.watch_noise(history, sample)
    history.count += 1
    history.steps += step
    history.started, history.last = True, value
    store(history.sample, sample)
    if repeats.is_noisy(history):
        _set_limit(history)
    return sample, integrand


def forget(history: History) -> None:
    """Take the next sample as the first, as when the unit has changed."""
    history.started, history.jump, history.limit = False, math.inf, -1.0
    history.held = history.usual_step = 0.0


def end_window(checks: ImuChecks, history: History, least: float) -> None:
    """Learn the usual step from the window. A jump is at least √`least`."""
    if not history.count:
        return
    history.usual_step = max(history.steps / history.count, _FADING * history.usual_step)
    if history.spike > _CERTAIN**2 * history.usual_step:  # since a knock would have rung by now
        history.spikes += 1
        checks.news |= history.spikes == 1
    history.spike, history.newest_spike = history.newest_spike, 0.0
    history.credit += _WATCHED * history.count
    history.count = history.steps = 0.0
    history.jump = max(least, _JUMP**2 * history.usual_step) if least else history.jump
    _set_limit(history)


def _set_limit(history: History) -> None:
    is_known = history.started and (repeats.is_noisy(history) or history.credit < 0)
    is_changing = history.steps > 0 or not history.repeated
    history.limit = history.jump if is_known and is_changing and not history.held else -1.0
