"""The files that pyulog's ulog2csv makes of a ULog: LOG_TOPIC_INSTANCE.csv for each topic."""

import re
from collections.abc import Sequence
from pathlib import Path

from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.autopilots.flight import Flight, Topic
from lie_observers.recordings.autopilots.px4 import TOPICS, px4_flight
from lie_observers.recordings.names import listing
from lie_observers.recordings.text.parsing.loading import load
from lie_observers.recordings.text.parsing.table import read_tables

_NAME = re.compile(rf"(?:(.*)_)?({'|'.join(TOPICS)})_(\d{{1,3}})\.csv(?:\.gz)?", re.IGNORECASE)
_ANY_TOPIC = re.compile(r".*_\d+\.csv(\.gz)?", re.IGNORECASE)
_COMMON_NAMES = ("sensor_gyro", "sensor_accel")  # any logger may name a file so
_USED = re.compile(
    r"timestamp(_sample)?|[xyz]|(xy|z)_valid|device_id|\w+_timestamp_relative|delta_\w+_dt"
    r"|(q|position|gyro_rad|accelerometer_m_s2|magnetometer_ga|delta_angle|delta_velocity)\[\d\]"
)


def ulog2csv_files(files: Sequence[Path]) -> list[Path]:
    """Those of these files that are topics of PX4 logs. One alone is read as any other table."""
    matches = filter(None, (_NAME.fullmatch(file.name) for file in files))
    logs = tuple({match[1] or "" for match in matches if match[2].lower() not in _COMMON_NAMES})
    found = [f for f in files if f.name.startswith(logs) and _ANY_TOPIC.fullmatch(f.name)]
    return found if len(found) > 1 else []


def read_ulog2csv(path: Path, files: Sequence[Path], encoding: str, notices: Notices) -> Flight:
    """Read the topics that hold sensors and poses. `path` is what the user gave."""
    matches = {file: match for file in files if (match := _NAME.fullmatch(file.name))}
    if len(logs := sorted({match[1] or "" for match in matches.values()})) > 1:
        raise InputError(
            f"{path} holds the topics of several logs: {listing(logs)}. Give the files of one, as "
            f"in {path / logs[0]}_*.csv"
        )
    topics, unused = {}, {}
    for file, match in matches.items():
        name = match[2].lower()
        try:
            topics[name, int(match[3])] = _topic(file, encoding, notices)
        except InputError as error:
            if name == "sensor_combined":
                raise
            unused[file.name] = str(error).removeprefix(f"{file} ").rstrip(".")
            notices.warn(f"unreadable_part:{file.name}", f"{error} The other topics are used.")
    flight = px4_flight(path, "PX4 log from ulog2csv", topics)
    flight.unused |= unused
    return flight


def _topic(file: Path, encoding: str, notices: Notices) -> Topic:
    table = read_tables(file, encoding)[-1]
    names = {column.name.lower(): index for index, column in enumerate(table.columns)}
    used = {name: index for name, index in names.items() if _USED.fullmatch(name)}
    if "timestamp" not in used:
        raise InputError(f"{file} has no column named timestamp. Run ulog2csv again.")
    columns, _ = load(table, set(used.values()), (), notices)
    times = columns[used["timestamp"]]
    topic = Topic.of({name: columns[at] for name, at in used.items()}, times)
    if untimed := len(times) - len(topic.stamps):
        text = f"Rows of {file.name} whose time cannot be read are left out: {untimed:,}."
        notices.warn(f"untimed:{file}", text)
    return topic
