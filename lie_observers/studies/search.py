"""A pattern (compass) search for positive gains, on a logarithmic grid."""

from collections.abc import Callable, Mapping, Sequence

from lie_observers.settings import Key

Gains = dict[str, float]
Point = tuple[int, ...]  # each gain's distance from its start, in factors of √2

_STEPS = (4, 2, 1)  # factors of 4, 2 and √2
_MAX_POWER = 12  # a factor of 64
_MIN_IMPROVEMENT = 0.003  # a smaller share of the cost is no reason to move
_MAX_MOVES = 3  # at each step


def search_gains(
    start: Gains,
    keys: Mapping[str, Key],
    costs_of: Callable[[Sequence[Gains]], Sequence[float]],
    progress: Callable[[float], object] = lambda _: None,
) -> Gains:
    """The gains of least cost within the keys' limits. `costs_of` gets a round's points at once."""
    costs: dict[tuple[float, ...], float] = {}

    def gains(point: Point) -> Gains:
        return {n: _scaled(start[n], power, keys[n]) for n, power in zip(start, point, strict=True)}

    def evaluate(points: Sequence[Point]) -> list[float]:
        wanted = [tuple(gains(point).values()) for point in points]
        if new := [each for each in dict.fromkeys(wanted) if each not in costs]:
            found = costs_of([dict(zip(start, each, strict=True)) for each in new])
            costs.update(zip(new, found, strict=True))
        return [costs[each] for each in wanted]

    centre: Point = (0,) * len(start)
    for stage, step in enumerate(_STEPS):
        for move in range(_MAX_MOVES):
            progress((stage + move / _MAX_MOVES) / len(_STEPS))
            better = _better_neighbour(centre, step, evaluate)
            if better is None:
                break
            centre = better
    return gains(centre)


def _better_neighbour(
    centre: Point, step: int, evaluate: Callable[[Sequence[Point]], list[float]]
) -> Point | None:
    polled = [
        (*centre[:axis], max(-_MAX_POWER, min(power + change, _MAX_POWER)), *centre[axis + 1 :])
        for axis, power in enumerate(centre)
        for change in (-step, step)
    ]
    cost, *around = evaluate([centre, *polled])
    threshold = cost * (1 - _MIN_IMPROVEMENT)
    combined = list(centre)
    for axis in range(len(centre)):
        least, point = min(zip(around[2 * axis : 2 * axis + 2], polled[2 * axis :], strict=False))
        if least < threshold:
            combined[axis] = point[axis]
    polled.append(tuple(combined))
    least, point = min(zip(evaluate(polled), polled, strict=True))
    return point if least < threshold else None


def _scaled(start: float, power: int, key: Key) -> float:
    value = float(f"{start * 2 ** (power / 2):.3g}") if power else start
    return float(min(max(value, key.low or 0.0), key.high or value))
