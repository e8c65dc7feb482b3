"""Where the benchmarks find their recordings, and how they print their Markdown."""

import os
from pathlib import Path

from lie_observers.notices import Notices

DATA = Path(os.environ.get("LIE_OBSERVERS_DATA", Path(__file__).parents[2] / "shared" / "data"))


def quiet():
    """Notices that stay out of the tables."""
    return Notices(lambda _: None)


def row(*cells):
    """Floats get two decimals."""
    texts = (f"{each:.2f}" if isinstance(each, float) else str(each) for each in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def table(titles, rows):
    header(*titles)
    for cells in rows:
        row(*cells)
    print()
