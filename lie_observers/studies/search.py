"""A pattern search for positive gains, in steps that are factors."""

from collections.abc import Callable, Mapping, Sequence

from lie_observers.settings import Key

Gains = dict[str, float]
Point = tuple[int, ...]  # each gain's distance from its start, in factors of √2

_STEPS = (4, 2, 1)
_FARTHEST = 12  # a factor of 64
_LEAST_GAIN = 0.003  # a smaller share of the cost is no reason to move
_MOST_MOVES = 3  # at each step


def search_gains(
    start: Gains,
    keys: Mapping[str, Key],
    costs_of: Callable[[Sequence[Gains]], Sequence[float]],
    progress: Callable[[float], object] = lambda _: None,
) -> Gains:
    """The gains of least cost within the keys' limits. `costs_of` gets a round's tries at once."""
    costs: dict[tuple[float, ...], float] = {}

    def gains(point: Point) -> Gains:
        return {n: _scaled(start[n], power, keys[n]) for n, power in zip(start, point, strict=True)}

    def evaluate(points: Sequence[Point]) -> list[float]:
        wanted = [tuple(gains(point).values()) for point in points]
        if new := [each for each in dict.fromkeys(wanted) if each not in costs]:
            found = costs_of([dict(zip(start, each, strict=True)) for each in new])
            costs.update(zip(new, found, strict=True))
        return [costs[each] for each in wanted]

    here: Point = (0,) * len(start)
    for stage, step in enumerate(_STEPS):
        for move in range(_MOST_MOVES):
            progress((stage + move / _MOST_MOVES) / len(_STEPS))
            better = _better_neighbour(here, step, evaluate)
            if better is None:
                break
            here = better
    return gains(here)


def _better_neighbour(
    here: Point, step: int, evaluate: Callable[[Sequence[Point]], list[float]]
) -> Point | None:
    tries = [
        (*here[:axis], max(-_FARTHEST, min(power + change, _FARTHEST)), *here[axis + 1 :])
        for axis, power in enumerate(here)
        for change in (-step, step)
    ]
    cost, *around = evaluate([here, *tries])
    enough = cost * (1 - _LEAST_GAIN)
    together = list(here)
    for axis in range(len(here)):
        least, point = min(zip(around[2 * axis : 2 * axis + 2], tries[2 * axis :], strict=False))
        if least < enough:
            together[axis] = point[axis]
    tries.append(tuple(together))
    least, point = min(zip(evaluate(tries), tries, strict=True))
    return point if least < enough else None


def _scaled(start: float, power: int, key: Key) -> float:
    value = float(f"{start * 2 ** (power / 2):.3g}") if power else start
    return float(min(max(value, key.low or 0.0), key.high or value))
