"""What the other nodes of this namespace say on `/diagnostics`, gathered for the report."""

import re
from typing import Any

import numpy as np

from lie_observers.evaluation.results.run_result import Series
from lie_observers.notices import Notice

_MAX_ITEMS = 500
_MAX_POINTS = 2000  # of a plot, before it is decimated
_PLOTTED = re.compile("bias|inliers|landmarks")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")


class Peers:
    """The notices and last status of each node beside `own_name`, and their biases over time."""

    def __init__(self, own_name: str) -> None:
        self._own_name = own_name
        self.notices: dict[str, Notice] = {}
        self.status: dict[str, str] = {}
        self._history: dict[tuple[str, int], list[tuple[int, list[float]]]] = {}
        self._min_step = 1
        self._earlier: dict[str, str] = {}  # the warnings of earlier trials

    def receive(self, message: Any, stamp: int | None) -> None:
        """Take a `DiagnosticArray`. `stamp` is that of the latest estimate."""
        for entry in message.status:
            namespace, _, node = entry.name.rpartition("/")
            beside = namespace == self._own_name.rpartition("/")[0] and entry.name != self._own_name
            if beside and entry.hardware_id == "lie_observers":
                for item in entry.values[:_MAX_ITEMS]:
                    is_over = item.value not in entry.message
                    if not (
                        is_over and self._earlier.get(item.key.partition(": ")[2]) == item.value
                    ):
                        self._take(node, item.key, item.value, stamp)

    def next_trial(self) -> None:
        """Forget the plots, and the warnings unless they hold again. A peer repeats them all."""
        self._history, self._min_step = {}, 1
        self._earlier |= {name: each.text for name, each in self.notices.items() if each.warning}
        self.notices = {name: each for name, each in self.notices.items() if not each.warning}

    def series(self) -> list[Series]:
        """The biases and the counts of landmarks over time."""
        return [
            Series(title, np.array([row[0] for row in rows]), np.array([row[1] for row in rows]))
            for (title, _), rows in self._history.items()
        ]

    def _take(self, node: str, key: str, value: str, stamp: int | None) -> None:
        level, _, name = key.partition(": ")
        if level in ("warning", "note"):
            if len(self.notices) < _MAX_ITEMS:
                self.notices[name] = Notice(name, value, level == "warning")
            return
        title = f"{node}: {key}"
        if title not in self.status and len(self.status) >= _MAX_ITEMS:
            return
        self.status[title] = value
        numbers = [float(word) for word in _NUMBER.findall(value)] if _PLOTTED.search(key) else []
        if stamp is not None and len(numbers) in (1, 3):
            rows = self._history.setdefault((title, len(numbers)), [])
            if not rows or abs(stamp - rows[-1][0]) >= self._min_step:
                rows.append((stamp, numbers))
            if len(rows) > _MAX_POINTS:
                del rows[1::2]
                self._min_step = abs(rows[-1][0] - rows[0][0]) // len(rows)
