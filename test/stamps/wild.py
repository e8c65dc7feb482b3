"""Seeded lone outlier stamps: at any row of a stream, by any distance forward or back."""

from dataclasses import dataclass, replace
from itertools import product
from zlib import crc32

import numpy as np

from lie_observers.samples import NANOSECONDS

YEAR = 365 * 86400.0
ROWS = ("first", "second", "third", "within", "last")
DISTANCES = (
    "zero",
    "-periods",
    "+periods",
    "-second",
    "+second",
    "-any",
    "+any",
    "-years",
    "+years",
)


@dataclass(frozen=True)
class Fault:
    """Row `index` of a stream is `seconds` off, or zero if that is None."""

    index: int
    seconds: float | None
    is_certain: bool  # that no lost or late sample looks the same, so that it must be counted

    def stamp(self, true):
        return 0 if self.seconds is None else true + round(self.seconds * NANOSECONDS)

    def applied(self, samples, stream):
        affected = stream[self.index]
        return [replace(s, stamp=self.stamp(s.stamp)) if s is affected else s for s in samples]


def faults(seed, count, period, every=1):
    """For a stream of `count` samples `period` s apart. `every` thins them out for a slow test."""
    random = np.random.default_rng(crc32(seed.encode()))
    kinds = list(product(ROWS, DISTANCES))
    for row, distance in [*kinds[random.integers(every) :: every], ("within", "+second")]:
        within = random.integers(count // 3, 2 * count // 3)
        index = dict(zip(ROWS, (0, 1, 2, int(within), count - 1), strict=True))[row]
        size = {
            "zero": np.inf,
            "periods": period * random.uniform(1, 8),
            "second": 1.0,
            "any": 10 ** random.uniform(np.log10(period), 6),
            "years": YEAR * random.uniform(1, 50),
        }[distance.lstrip("+-")]
        seconds = None if distance == "zero" else float(size if distance[0] == "+" else -size)
        # At either end, a step of a few periods may as well be lost samples.
        least = 7 * period + 0.25 if row in ("first", "last") else 4 * period + 0.04
        yield Fault(index, seconds, size > least)


def assert_counted(fault, count, notices):
    assert fault.is_certain <= count <= 1, fault
    said = [each for each in notices.all() if each.key.startswith("wild_stamp ")]
    assert sum(each.count for each in said) == count, fault
    assert not any(key in notices for key in ("time_gap", "time_restart", "vision.rewound")), fault
