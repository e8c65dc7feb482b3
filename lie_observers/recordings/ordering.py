"""Merging the streams of several sensors by stamp, so that an outlier holds up no other sample.

No stamp is changed, and each stream keeps its own order, as a node would see it. The rule depends
on what can be seen ahead: a whole column in a text log (`monotonic`), the next sample in any other
stream (`with_merge_keys`), and nothing in a bag, whose topics come interleaved (`by_stamp`).
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import TypeVar

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.samples import NANOSECONDS, Sample
from lie_observers.stamps.gate import JITTER

T = TypeVar("T")

_LONGEST_WAIT = NANOSECONDS  # for a slower topic's message of the same instant
_MOST_WAITING = 20_000  # in case the times of receipt stand still
_LONGEST_GAP = 5  # sample periods that are interpolated across


def merge(streams: Iterable[Iterable[tuple[int, T]]]) -> Iterator[T]:
    """Interleave streams of (key, item) by key. At one key the earlier stream comes first."""
    return map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))


def monotonic(stamps: Stamps) -> Stamps:
    """The stamps, continued across clock resets, with an outlier midway between its neighbours."""
    keys = stamps.copy()
    before, own, after = stamps[:-2], keys[1:-1], stamps[2:]
    outside = np.maximum(before - own, own - after) > JITTER * NANOSECONDS
    np.copyto(own, before + (after - before) // 2, where=outside & (before <= after))
    keys[:1] = np.sort(keys[:2])[:1]
    steps = np.diff(keys, prepend=keys[:1])
    return keys - np.cumsum(np.where(steps < -NANOSECONDS, steps - 1, 0))


def interpolated(at: Stamps, stamps: Stamps, readings: Array) -> Array:
    """The readings (n, k) at other stamps: NaN in gaps and beyond the ends."""
    if np.array_equal(stamps, at):
        return readings
    own, wanted = monotonic(stamps), monotonic(at)
    rows = np.argsort(own, kind="stable")
    times, query = (own[rows] - own[0]).astype(float), (wanted - own[0]).astype(float)
    values = np.column_stack([np.interp(query, times, axis) for axis in readings[rows].T])
    after = np.searchsorted(times, query).clip(0, len(times) - 1)
    distance = np.minimum(abs(times[after] - query), abs(times[(after - 1).clip(0)] - query))
    period = np.median(np.diff(times)) if len(times) > 1 else 0
    values[distance > _LONGEST_GAP / 2 * period] = np.nan
    return values


def with_merge_keys(stream: Iterable[Sample]) -> Iterator[tuple[int, Sample]]:
    """Each sample with its stamp, or with the next one's where it is ahead of both neighbours."""
    samples = iter(stream)
    before, sample = None, next(samples, None)
    while sample:
        after = next(samples, None)
        is_wild = after and after.stamp < sample.stamp and (before or after).stamp <= after.stamp
        yield after.stamp if after and is_wild else sample.stamp, sample
        before, sample = sample, after


def by_stamp(
    arrivals: Iterable[tuple[int, str, int, T]], roles: Sequence[str]
) -> Iterator[tuple[str, int, T]]:
    """Merge (receipt, role, stamp, item) by stamp, and at one stamp in the order of `roles`."""
    queues: dict[str, deque[tuple[int, int, int, T]]] = {role: deque() for role in roles}
    ranks = {role: rank for rank, role in enumerate(roles)}
    latest: dict[str, int] = {}

    def earliest() -> tuple[str, int, T]:
        role = roles[min(queue[0][:2] for queue in queues.values() if queue)[1]]
        stamp, _, _, item = queues[role].popleft()
        return role, stamp, item

    def is_due(now: int) -> bool:
        waits = [now - queue[0][2] for queue in queues.values() if queue]
        return len(waits) == len(queues) or max(waits, default=0) > _LONGEST_WAIT

    for receipt, role, stamp, item in arrivals:
        # Nothing may wait behind an outlier stamp, nor one pass of a loop behind the next.
        if latest.get(role, stamp) - stamp > JITTER * NANOSECONDS:
            while any(queues.values()):
                yield earliest()
        latest[role] = stamp
        queues[role].append((stamp, ranks[role], receipt, item))
        while is_due(receipt) or len(queues[role]) > _MOST_WAITING:
            yield earliest()
    while any(queues.values()):
        yield earliest()
