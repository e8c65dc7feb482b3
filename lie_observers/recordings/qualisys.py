"""The 6D export of Qualisys Track Manager (QTM).

Its Euler angles follow a definition that each project may change and the file does not state, so
the rotation matrix is read. Older versions name only the first body's columns.
"""

import re
from dataclasses import replace

from lie_observers.recordings.text.parsing.table import Column, Table

_BODY_NAMES = re.compile(r"(?im)^\W*body_names\b.*")
_MATRIX = [f"matrix{row}{column}" for column in "123" for row in "123"]  # QTM writes by columns
_BODY = ["tx(mm)", "ty(mm)", "tz(mm)", "", "", "", "", *_MATRIX]  # angles and residual between


def with_qualisys_names(table: Table) -> Table:
    """The table with each body's position and matrix named. Any other table stays as it is."""
    names = [column.name.lower() for column in table.columns]
    listed = _BODY_NAMES.search(table.preamble)
    first = names.index("rot[0]") - _BODY.index(_MATRIX[0]) if "rot[0]" in names else -1
    if not listed or first < 0:
        return table
    columns = [Column(column.name) for column in table.columns[:first]]
    bodies = [cell.strip('" ') for cell in table.split(listed[0])[1:]]
    for body in filter(None, bodies):
        while len(columns) < len(names) and not _is_used(table, len(columns)):
            columns.append(Column())  # an empty column parts two bodies
        columns += [Column(name, (body,)) for name in _BODY]
    columns += [Column()] * (len(names) - len(columns))
    return replace(table, columns=tuple(columns[: len(names)]))


def _is_used(table: Table, index: int) -> bool:
    return bool(table.columns[index].name) or any(
        any(row[index : index + 1]) for row in table.sample
    )
