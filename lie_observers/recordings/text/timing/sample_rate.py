"""The sample rate that the lines above a header state, as a rate or as a period."""

import re

from lie_observers.recordings.text.parsing.table import Table
from lie_observers.recordings.text.parsing.units import SCALES, unit_key

_RATE = re.compile(
    r"(export frame|sampl\w*|update|output|frame|data|(?<!ana)log\w*)?[ _]?"
    r"(?:rate|freq\w*|\bfs\b|\bodr\b)"
    r"[ _]?(?:[(\[]?hz[)\]]?)?[\s\"':=,;]+(\d{1,6}(?:\.\d+|,\d+(?= ?hz|;))?) ?(k?)"
    r"|()(\d{1,6}(?:[.,]\d+)?) ?(k?)hz\b",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    r"(?:(?:sampl|log)\w{0,5}[ _]?(?:period|interval|time)|time[ _]?step|\bdt\b)"
    r"[ _]?[(\[]?([^\W\d]{0,12})[)\]]?[ \t\"':=,;]+(\d{1,9}(?:[.,]\d+)?)[ \t,;]?([^\W\d]{0,12})",
    re.IGNORECASE,
)


def declared_rate(table: Table) -> float:
    """In Hz, and 0 where none is stated."""
    if table.section and (alone := re.search(r"(?m)^\"?(\d+(?:\.\d+)?)[\s\",;]*$", table.preamble)):
        return float(alone[1])
    found = []
    for match in _RATE.finditer(table.preamble):
        word, number, kilo = match.groups()[:3] if match[2] else match.groups()[3:]
        line = table.preamble[: match.start()].rpartition("\n")[2][-30:]
        if not re.search(r"(?i)baud|cut|filter|band|analog", line):
            rate = float(number.replace(",", ".")) * (1000 if kilo else 1)
            found.append((("export" in (word or "").lower(), bool(word), bool(match[2])), rate))
    return max(found, key=lambda entry: entry[0])[1] if found else _by_period(table.preamble)


def _by_period(preamble: str) -> float:
    for before, number, after in _PERIOD.findall(preamble):
        unit = SCALES["time"].get(unit_key(before or after), 0.0)
        if 1e-6 <= (period := float(number.replace(",", ".")) * unit) <= 1:
            return 1 / period
    return 0.0
