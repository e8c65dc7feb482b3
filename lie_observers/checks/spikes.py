"""Single-sample spikes, as from a flipped bit: a jump far past the usual, which is gone at once.

A sample that jumps is held back, and the last one stands in. If the next comes back, it was a
spike. If not, what was held back is added to the next, so that the integral loses nothing.

To cost next to nothing, only a sample whose squared norm reaches `History.limit` is examined.
"""

import math

from lie_observers.checks import repeats
from lie_observers.checks.imu_state import History, ImuChecks
from lie_observers.geometry.scalar import Triple, added, clear, dot, minus, store, triple

_JUMP = 8.0  # times the usual step's RMS, which noise and vibration do not reach
# The next sample has come back if it is within so many usual steps, and this share of the jump. A
# knock rings, and does not.
_RETURN, _RETURN_SHARE = 4.0, 0.03
_CERTAIN = 20.0  # times the usual step, before and after, from which a spike is reported
_RISE = 1.5  # of the mean square, which a motion that speeds up may reach without being examined
_FADING = 0.8  # of the usual step's square, kept from window to window: about a second's memory


def examined(history: History, sample: Triple, last: Triple) -> tuple[Triple, Triple]:
    """The value that stands for a finite sample, and the value to integrate.

    `last` is the last accepted sample or their recent mean, and stands in for one held back.
    """
    change, integrand = minus(sample, last), sample
    step = dot(change, change)
    if history.held:
        size, history.held = history.held, 0.0
        if step < _RETURN**2 * history.usual_step + _RETURN_SHARE**2 * size:
            history.newest_spike = max(history.newest_spike, size)
            integrand = added(sample, 1.0, change)
        else:
            integrand = added(sample, 1.0, minus(triple(history.sample), last))
            history.jump = math.inf  # until the window's end has learnt what is usual now
    elif step > history.jump:
        history.held, history.limit = step, -1.0
        store(history.sample, sample)
        return last, last
    else:
        repeats.watch(history, sample)
        if history.limit >= 0:
            history.limit = _RISE * dot(sample, sample) + history.jump
    store(history.sample, sample)
    return sample, integrand


def forget(history: History) -> None:
    """Take the next sample as the first, as when the unit has changed."""
    history.jump, history.limit, history.held, history.usual_step = math.inf, -1.0, 0.0, 0.0
    clear(history.mean)


def end_window(
    checks: ImuChecks, history: History, mean: Triple, step: float, least: float
) -> None:
    """Learn what is usual from a window's `mean`, and the mean squared `step` within it.

    A jump is at least √`least`, which is zero if there was no sample.
    """
    if least:
        change = minus(mean, triple(history.mean))
        is_compared = not history.is_rate and dot(change, change) != dot(mean, mean)
        _learn(checks, history, step + dot(change, change) * is_compared, least)
        store(history.mean, mean)
        history.limit = _RISE * dot(mean, mean) + history.jump
    if history.held or repeats.is_watched(history):
        history.limit = -1.0


def _learn(checks: ImuChecks, history: History, step: float, least: float) -> None:
    history.usual_step = max(step, _FADING * history.usual_step)
    if history.spike > _CERTAIN**2 * history.usual_step:  # since a knock would have rung by now
        history.spikes += 1
        checks.news |= history.spikes == 1
    history.spike, history.newest_spike = history.newest_spike, 0.0
    history.jump = max(least, _JUMP**2 * history.usual_step)
