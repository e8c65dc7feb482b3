"""What the core has to tell the user, whichever shell it runs in."""

import logging
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Notice:
    """One condition. `active` holds while it lasts, and `count` is how often it was met."""

    key: str
    text: str
    warning: bool
    count: int = 1
    active: bool = True


def _log(notice: Notice) -> None:
    level = logging.WARNING if notice.warning else logging.INFO
    logging.getLogger("lie_observers").log(level, notice.text)


class Notices:
    """Collects conditions by key, and passes each to `listener` when it is first met.

    A node logs them and shows the active ones as diagnostics. The command line prints them and
    puts them in the report. By default they go to the `lie_observers` logger.
    """

    def __init__(self, listener: Callable[[Notice], None] = _log) -> None:
        self._listener = listener
        self._by_key: dict[str, Notice] = {}

    def warn(self, key: str, text: str) -> None:
        """Report trouble. `text` names the cause and the remedy."""
        self._add(key, text, warning=True)

    def advise(self, key: str, text: str) -> None:
        """Warn of trouble whose remedy may become clearer. A changed `text` is passed on again."""
        self._add(key, text, warning=True, follow_text=True)

    def inform(self, key: str, text: str) -> None:
        """Report a choice that was made for the user."""
        self._add(key, text, warning=False)

    def adopt(self, notice: Notice) -> None:
        """Report what another `Notices` has met."""
        self._add(notice.key, notice.text, notice.warning)

    def clear(self, key: str) -> None:
        """Mark a condition as over. It stays in the list for the report."""
        if key in self._by_key:
            self._by_key[key].active = False

    def all(self) -> list[Notice]:
        """Every condition met so far, oldest first."""
        return list(self._by_key.values())

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def _add(self, key: str, text: str, warning: bool, follow_text: bool = False) -> None:
        notice = self._by_key.get(key)
        if notice is None:
            notice = self._by_key[key] = Notice(key, text, warning)
            self._listener(notice)
            return
        returned, changed = not notice.active, follow_text and text != notice.text
        notice.text, notice.active = text, True
        notice.count += 1
        # A condition that comes and goes is repeated ever more rarely, with no need for a clock.
        if changed or (returned and notice.count & (notice.count - 1) == 0):
            self._listener(notice)
