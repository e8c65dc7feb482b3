"""Drivers that misfill their stamps, and the ways in which messages come to be received."""

import numpy as np

from lie_observers.notices import Notices
from lie_observers.stamps.receipts import StampCheck

S = 10**9
START = 1_723_456_789_345_678_000

# From the time in ns to sec and nanosec. The fields of these still hold the time.
RECOVERABLE = {
    "wrapped": lambda t: (t // S, t % 2**32),
    "wrapped to 31 bits": lambda t: (t // S, t % 2**31),
    "microseconds": lambda t: (t // S, t % S // 10**3),
    "milliseconds": lambda t: (t // S, t % S // 10**6),
    "all in microseconds": lambda t: divmod(t // 10**3, S),
    "all in milliseconds": lambda t: divmod(t // 10**6, S),
}
LOST = {
    "whole seconds": lambda t: (t // S, 0),
    "no seconds": lambda t: (0, t % S),
    "stuck seconds": lambda t: (START // S, t % S),
    "wrapped alone": lambda t: (0, t % 2**32),
    "wrapped and carried": lambda t: divmod(t // S * S + t % 2**32, S),
    "another clock's ns": lambda t: (t // S, (t + 1_987_654_321) % 2**32),
    "another clock's fraction": lambda t: (t // S, (t + S // 3) % S),
    "wrapped microseconds": lambda t: (t // S, t // 10**3 % 2**32),
    "all in seconds": lambda t: divmod(t // S, S),
    "swapped": lambda t: (t % S, t // S),
}
MISFILLED = RECOVERABLE | LOST


def sound(t):
    return divmod(t, S)


def times(rate, seconds=12, start=START):
    return start + np.arange(round(rate * seconds)) * S // rate


def late(t, seed=0, latency=0.002):
    jitter = np.random.default_rng(seed).exponential(0.001, len(t))
    return np.maximum.accumulate(t + ((latency + jitter) * S).astype(int))


def live(**topics):
    """Each role's stamps as a node gets them, and the notices, from (fields, times, receipts)."""
    notices = Notices(lambda _: None)
    check, stamps = StampCheck(notices, live=True), {role: [] for role in topics}
    arrivals = []
    for role, (fill, t, receipts) in topics.items():
        check.add(role, f"/{role}", role)
        arrivals += [
            (r, role, fill(own)) for own, r in zip(t.tolist(), receipts.tolist(), strict=True)
        ]
    for receipt, role, fields in sorted(arrivals, key=lambda each: each[0]):
        stamps[role].append(check.stamp(role, *fields, receipt))
    return {role: np.array(each) for role, each in stamps.items()}, notices


def keys(notices):
    return {notice.key for notice in notices.all() if notice.warning}
