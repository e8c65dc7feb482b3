"""Text files as a recording, or as one trajectory."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from pathlib import Path

from lie_observers.arrays import Stamps
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.recordings.names import best, has_words, listing, names_wheels, words
from lie_observers.recordings.ordering import merge, monotonic
from lie_observers.recordings.phones import is_from_ios
from lie_observers.recordings.positions import read_positions
from lie_observers.recordings.qualisys import with_qualisys_names
from lie_observers.recordings.recording import Recording, Stream, is_planar, truth_alone
from lie_observers.recordings.settings import InputSettings
from lie_observers.recordings.text.parsing.table import Table, read_tables
from lie_observers.recordings.text.quantities import column_layouts
from lie_observers.recordings.text.quantities.imu import ImuLog, read_imu
from lie_observers.recordings.text.quantities.rigid_bodies import Body, find_bodies, read_body
from lie_observers.recordings.text.quantities.vectors import SENSORS, Vector, find_vectors
from lie_observers.samples import ImuSample, MagSample, Sample, Trajectory

FRAME = "imu"

_NOUNS = {"gyro": "gyro", "accel": "accelerometer", "gravity": "gravity", "mag": "magnetometer"}


@dataclass
class _File:
    """What was recognised in one file. `remarks` are about vectors that lack an axis."""

    path: Path
    tables: list[Table]
    sensors: list[Vector]
    bodies: list[Body]
    remarks: list[str]

    def why_unusable(self) -> str:
        """Why nothing in it can be used, and the remedy."""
        table = self.tables[-1]
        if not table.has_header:
            return (
                "has no header that names its columns. Name them in order, and check this guess: "
                f"--set input.columns={column_layouts.suggestion(table)}"
            )
        spans = " ".join(text for column in table.columns for text in column.above).lower()
        if any(table.section == "Trajectories" for table in self.tables) or "marker" in spans:
            return (
                "has the positions of markers, and no rigid body with an orientation. Define one "
                "in the capture software, and export its Segments, Objects or Rigid Bodies"
            )
        if any(column.name == "Format Version" for column in table.columns):
            return "is a Motive export with no body in it. Export it with Rigid Bodies switched on"
        names = listing((column.name for column in table.columns if column.name), 16)
        return (
            f"has no gyro, accelerometer or orientation among its columns ({names}). Name them in "
            "order, as in --set input.columns=time,gx,gy,gz,ax,ay,az or time,x,y,z,qx,qy,qz,qw"
        )


def open_logs(
    name: str,
    given: Sequence[Path],
    found: Sequence[Path],
    settings: InputSettings,
    notices: Notices,
    frame: str = FRAME,
) -> Recording:
    """Open the files that were `given`, and the usable ones of those `found` in a folder."""
    files = [_recognise(path, settings) for path in given]
    unused: dict[str, str] = {}
    for path in found:
        try:
            files.append(_recognise(path, settings))
        except InputError as error:
            unused[path.name] = str(error).removeprefix(f"{path} ").rstrip(".")
    for file in files:
        _report_axes(file, notices)
        if not file.sensors and not file.bodies:
            if file.path in given and len(files) == 1 and not file.remarks:
                if positions := _positions_alone(file, settings.for_truth(), notices):
                    return truth_alone(name, file.path, positions)
                raise InputError(f"{file.path} {file.why_unusable()}.")
            unused[file.path.name] = file.why_unusable()
        if file.remarks:
            unused[file.path.name] = ", ".join(file.remarks)

    sensors = [vector for file in files for vector in file.sensors]
    imu = read_imu(sensors, settings, notices)
    streams: dict[str, Stream] = {}
    if imu:
        if settings.units.accel_at_rest == "auto" and is_from_ios(imu, [*given, *found], notices):
            imu = replace(imu, accel=-imu.accel)
        sources = dict.fromkeys(v.table.name for v in imu.used if v.quantity != "mag")
        streams["imu"] = Stream(", ".join(sources), len(imu.accel), imu.units)
        if mag := imu.mag:
            unit = mag.vector.scale("mag")
            streams["mag"] = Stream(mag.vector.table.name, len(mag.stamps), unit[1] if unit else "")
    used = {(vector.quantity, vector.name) for vector in imu.used} if imu else set()
    for vector in sensors:
        if not imu:
            lacking = "accelerometer" if vector.quantity == "gyro" else "gyro"
            unused[vector.label] = (
                f"{_NOUNS[vector.quantity]}, and no {lacking} to go with it. Give that file too, "
                "or name its columns in input.columns"
            )
        elif (vector.quantity, vector.name) not in used:
            unused[vector.label] = f"another {_NOUNS[vector.quantity]}"

    bodies = [body for file in files for body in file.bodies]
    captured = [
        body
        for file in files
        for body in file.bodies
        if body.is_captured(bool(file.sensors))
        or (file.path in given and body.position and not file.sensors)
    ]
    truth = None
    if body := _truth(bodies, captured, settings, notices):
        truth = read_body(body, settings.for_truth(), notices)
        if settings.body or body.is_captured(False) or not _is_wheel_odometry(body, truth):
            notices.inform("chosen:truth", f"{body.label} is taken as the motion capture.")
            streams["truth"] = Stream(body.label, len(truth.stamps))
        else:
            text = f"{body.label} looks like wheel odometry, which is no truth."
            notices.inform("no_truth", f"{text} To score against it, give it with --truth.")
            truth = body = None
    unused |= {other.orientation.label: "an orientation" for other in bodies if other is not body}
    return Recording(
        name,
        "text log",
        streams,
        partial(_samples, imu, frame),
        (lambda: truth) if truth else None,
        unused=unused,
        trajectories=tuple(dict.fromkeys(body.name for body in bodies if not imu)),
    )


def read_text_trajectory(
    path: Path, settings: InputSettings, notices: Notices, name: str = "", as_truth: bool = True
) -> Trajectory:
    """The poses of the body of this name, or of the only one that fits."""
    file = _recognise(path, settings, poses_only=True)
    settings = settings.for_truth() if as_truth else settings
    if not file.bodies:
        if positions := _positions_alone(file, settings, notices):
            return positions
        raise InputError(f"{path} {_no_poses(file)}.")
    name = name or (settings.body if len(file.bodies) > 1 else "")
    if name:
        bodies = _bodies_named(file.bodies, name)
    else:
        bodies = best(
            file.bodies, lambda body: (body.is_captured(True) == as_truth, bool(body.position))
        )
    if len(bodies) != 1:
        cause = f"no one body named {name}" if name else "several bodies"
        raise InputError(
            f"{path} has {cause}: {listing(body.name for body in file.bodies)}. Name one after "
            f"the path, as in '{path}:{file.bodies[0].name}'"
        )
    if not bodies[0].position:
        _report_axes(file, notices)
    return read_body(bodies[0], settings, notices)


def _positions_alone(file: _File, settings: InputSettings, notices: Notices) -> Trajectory | None:
    return None if file.sensors else read_positions(file.tables[-1], settings, notices)


def _report_axes(file: _File, notices: Notices) -> None:
    for remark in file.remarks:
        text = f"{file.path.name} {remark}, which is left out. Log all three."
        notices.warn(f"axes:{text}", text)


def _recognise(path: Path, settings: InputSettings, poses_only: bool = False) -> _File:
    def recognised(tables: list[Table]) -> _File:
        file = _File(path, tables, [], [], [])
        for table in (part for whole in tables for part in column_layouts.by_source(whole)):
            vectors, remarks = find_vectors(table)
            file.sensors += [vector for vector in vectors if vector.quantity in SENSORS]
            file.bodies += find_bodies(vectors)
            file.remarks += remarks
        return file

    tables = [*map(with_qualisys_names, read_tables(path, settings.encoding))]
    own = recognised([t if t.has_header else column_layouts.with_known_layout(t) for t in tables])
    if not settings.columns:
        return own
    # The names are meant for a log or for a trajectory, and a run may well read one of each.
    is_trajectory = own.bodies and not own.sensors
    if is_trajectory and len(settings.columns) > len(tables[-1].columns):
        return own
    named = recognised([column_layouts.with_names(table, settings.columns) for table in tables])
    is_for_log = named.sensors and (poses_only or own.tables[-1].has_header)
    return own if is_trajectory and is_for_log else named


def _no_poses(file: _File) -> str:
    table = file.tables[-1]
    if not table.has_header:
        return (
            f"has {len(table.columns)} columns and no header, and is not in TUM's form, "
            "`time x y z qx qy qz qw` with a unit quaternion. Name the columns in input.columns"
        )
    return (
        "holds sensor readings and no poses. Give a trajectory"
        if file.sensors
        else file.why_unusable()
    )


def _bodies_named(bodies: Sequence[Body], name: str) -> list[Body]:
    found = [body for body in bodies if has_words(body.name, name)]
    return best(found, lambda body: words(body.name) == words(name))


def _truth(
    bodies: list[Body], captured: list[Body], settings: InputSettings, notices: Notices
) -> Body | None:
    if not settings.topics.truth_topic or not bodies:
        return None
    found = _bodies_named(bodies, settings.body) if settings.body else captured
    if len(found) == 1:
        return found[0]
    if found or (settings.body and captured):
        notices.warn(
            "no_truth",
            "It is not evident which body carried the sensor, so nothing is scored. Choose one of "
            f"{listing(body.name for body in found or bodies)} with --set input.body=NAME.",
        )
    return None


def _is_wheel_odometry(body: Body, poses: Trajectory) -> bool:
    return names_wheels(body.label) or (body.position is not None and is_planar(poses))


def _samples(imu: ImuLog | None, frame: str, roles: Collection[str]) -> Iterator[Sample]:
    """Each sensor keeps the order of its rows, and at one stamp the magnetometer comes first."""
    # An array's `data` gives Python integers one by one, with no list of them all.
    streams: list[tuple[Stamps, Iterator[Sample]]] = []
    if imu and (mag := imu.mag) and "mag" in roles:
        fields = map(MagSample, mag.stamps.data, mag.values, repeat(frame))
        streams.append((mag.stamps, fields))
    if imu and (gyro := imu.gyro) and "imu" in roles:
        readings = map(ImuSample, gyro.stamps.data, gyro.values, imu.accel, repeat(frame))
        streams.append((gyro.stamps, readings))
    return merge(zip(monotonic(stamps).data, samples, strict=True) for stamps, samples in streams)
