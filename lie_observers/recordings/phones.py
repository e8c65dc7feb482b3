"""What a phone's recording says of its platform.

iOS reports the negative of the specific force, so at rest its accelerometer points down. The gyro
and the magnetometer are as on Android.
"""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.files.textfile import read_lines
from lie_observers.notices import Notices
from lie_observers.recordings.names import words
from lie_observers.recordings.text.quantities.imu import ImuLog

_METADATA = "metadata.csv"  # of the Sensor Logger app
_METADATA_LINES = 50  # it has two, and someone may have put a title above them
_PLATFORM = re.compile(r"(?m)(?:^|[,;|\t ])[\"' ]*(ios|android)[\"' ]*(?:$|[,;|\t ])")
_TRUE = re.compile(r"\b(true|wahr|vrai|verdadero)\b")  # a spreadsheet translates it
_CORE_MOTION = re.compile(r"accelerometer acceleration|(motion )?user acceleration")
_SENSOR_LOGGER = ["seconds", "elapsed"]  # a column of each of its files


def is_from_ios(imu: ImuLog, files: Sequence[Path], notices: Notices) -> bool:
    """Whether the log, or the metadata beside it or among `files`, says that iOS's sign holds."""
    accel = next(vector for vector in imu.used if vector.quantity in ("accel", "gravity"))
    beside = accel.table.path.parent.glob("[Mm][Ee][Tt][Aa]*")
    path = next((path for path in (*beside, *files) if path.name.lower() == _METADATA), None)
    points_down = _metadata_says_down(path) if path else None
    evidence = "Metadata.csv says iOS"
    if points_down is None and _CORE_MOTION.match(" ".join(words(accel.column.name))):
        points_down, evidence = True, f"{accel.label} is a name from iOS"
    if points_down:
        notices.inform(
            "accel_negated",
            f"{evidence}, whose accelerometer points down at rest, so its sign is turned. If that "
            "was done already, add --set accel_at_rest=up.",
        )
    elif points_down is None and _SENSOR_LOGGER in [words(c.name) for c in accel.table.columns]:
        notices.inform(
            "platform_unknown",
            f"No Metadata.csv names the platform of {accel.table.name}. If it is iOS, the result "
            "is upside down: add --set accel_at_rest=down.",
        )
    return bool(points_down)


def _metadata_says_down(path: Path) -> bool | None:
    """None where it names no platform. With `standardisation` on, the app turns the sign itself."""
    try:
        text = "\n".join(islice(read_lines(path), _METADATA_LINES)).lower()
    except InputError:
        return None
    # A device's name may hold a comma, as iPhone13,1 does, so a cell's place says little.
    values = text.partition("platform")[2]
    if not (platforms := _PLATFORM.findall(values)):
        return None
    return platforms[-1] == "ios" and not ("standardisation" in text and _TRUE.search(values))
