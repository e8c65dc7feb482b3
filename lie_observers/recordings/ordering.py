"""From the order in which messages were received to the order of their stamps."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from lie_observers.samples import NANOSECONDS
from lie_observers.stamps.gate import JITTER

T = TypeVar("T")

LONGEST_WAIT = NANOSECONDS  # for a slower topic's message of the same instant
_MOST_WAITING = 20_000  # in case the times of receipt stand still


def by_stamp(
    arrivals: Iterable[tuple[int, str, int, T]], roles: Sequence[str]
) -> Iterator[tuple[str, int, T]]:
    """Interleave (receipt, role, stamp, item) by stamp, and at one stamp in the order of `roles`.

    Each role keeps its own order, as a node would see it.
    """
    queues: dict[str, deque[tuple[int, int, int, T]]] = {role: deque() for role in roles}
    ranks = {role: rank for rank, role in enumerate(roles)}
    latest: dict[str, int] = {}

    def earliest() -> tuple[str, int, T]:
        role = roles[min(queue[0][:2] for queue in queues.values() if queue)[1]]
        stamp, _, _, item = queues[role].popleft()
        return role, stamp, item

    def is_due(now: int) -> bool:
        waits = [now - queue[0][2] for queue in queues.values() if queue]
        return len(waits) == len(queues) or max(waits, default=0) > LONGEST_WAIT

    for receipt, role, stamp, item in arrivals:
        # Nothing may wait behind a wild stamp, nor one pass of a loop behind the next.
        if latest.get(role, stamp) - stamp > JITTER * NANOSECONDS:
            while any(queues.values()):
                yield earliest()
        latest[role] = stamp
        queues[role].append((stamp, ranks[role], receipt, item))
        while is_due(receipt) or len(queues[role]) > _MOST_WAITING:
            yield earliest()
    while any(queues.values()):
        yield earliest()
