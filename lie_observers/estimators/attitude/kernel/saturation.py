"""Gyro saturation: the largest rate stays flat at the most it has ever read, and then falls fast.

A driver that filters or rescales its values leaves no exact repeats, so the shape tells. A smooth
peak stays at its top about as long as it takes to fall by a fifth, and a clipped one far longer.
"""

from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.geometry.scalar import Triple, triple

_MIN_RANGE = 2.1  # rad/s: just under the least range of a gyro, 125°/s
_FLAT = 0.02  # of the range, by which a calibrated gyro's limit wavers
_FALL = 0.2  # of the range, over which the slope after the top is measured
_MIN_FLATNESS = 3.0  # the time at the top over that of the fall; a parabola's is 0.9 to 1.6
_MAX_FLAT = 0.3  # s, past which a top without exact repeats is taken for a steady spin
_MIN_REPEATED = 0.015  # s, and two samples, since a peak may repeat its value by chance
_MIN_FROZEN = 0.1  # s, where no axis changes, as when a driver repeats a sample


def lost_rotation(state: State, gyro: Triple, h: float) -> float:
    """Zero, or after a saturation about how many rad the gyro has missed."""
    clip, given = state.clipping, state.gains.gyro_range
    largest = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    if not clip.top_time and largest < (1 - _FLAT) * (given or max(clip.peak, _MIN_RANGE)):
        return 0.0
    clip.peak = max(clip.peak, largest)
    if not clip.top_time or (largest > (1 + _FLAT) * clip.level and not given):
        clip.level = given or largest
        clip.top_time = clip.fall_time = clip.repeated_time = 0.0
    if largest >= (1 - _FLAT) * clip.level:
        clip.top_time += h
        clip.fall_time = 0.0
        _count_repeats(state, gyro, largest, h)
        return 0.0
    clip.fall_time += h
    if largest > (1 - _FALL) * clip.level and clip.fall_time <= clip.top_time:
        return 0.0
    top, clip.top_time = clip.top_time, 0.0
    is_flat = _MIN_FLATNESS * clip.fall_time < top < _MAX_FLAT
    if not (given or is_flat or is_clipped(state)):
        return 0.0
    clip.repeated_time = 0.0
    # The area under a parabola that spans the top, and ends with the slope of the fall.
    return (clip.level - largest) / max(clip.fall_time, state.stamps.period) * top * top / 6


def is_clipped(state: State) -> bool:
    """Whether the gyro is certainly at its limit."""
    clip = state.clipping
    if state.gains.gyro_range:
        return clip.top_time > 0
    return clip.repeated_time > max(_MIN_REPEATED, 1.5 * state.stamps.period)


def _count_repeats(state: State, gyro: Triple, largest: float, h: float) -> None:
    clip, last = state.clipping, triple(state.health.gyro)
    if largest == max(abs(last[0]), abs(last[1]), abs(last[2])):
        clip.repeated_time += h if gyro != last or clip.top_time > _MIN_FROZEN else 0.0
    elif not is_clipped(state):
        clip.repeated_time = 0.0
