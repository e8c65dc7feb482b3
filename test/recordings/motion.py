"""A known motion, what an IMU reads of it, and ways to write and read that as a log."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from lie_observers.notices import Notices
from lie_observers.recordings.opening import open_recording
from lie_observers.recordings.settings import InputSettings
from lie_observers.samples import ImuSample, MagSample

G = 9.80665
RATE = 100
T = np.arange(300) / RATE


def attitude(t):
    angles = [0.9 * np.sin(2 * t), 0.7 * np.sin(1.3 * t + 1), 1.1 * np.sin(0.9 * t)]
    return Rotation.from_rotvec(np.column_stack(angles))


ROTATION = attitude(T)
POSITION = np.column_stack([np.sin(T), 0.5 * np.cos(2 * T), 1 + 0.1 * T])
GYRO = (attitude(T - 1e-5).inv() * attitude(T + 1e-5)).as_rotvec() / 2e-5
ACCEL = ROTATION.inv().apply([0, 0, G])
MAG = ROTATION.inv().apply([0, 20, -40])
DEGREES = np.degrees(GYRO)


def table(header, *parts, separator=",", digits=7):
    """Text with a row for each time. A part is one or more columns, or one cell for every row."""
    count = max(len(part) for part in parts if not isinstance(part, str))
    columns = []
    for part in parts:
        array = np.array([part] * count if isinstance(part, str) else part).reshape(count, -1)
        for column in array.T.tolist():
            columns.append([f"{c:.{digits}f}" if isinstance(c, float) else str(c) for c in column])
    rows = [separator.join(row) for row in zip(*columns, strict=True)]
    return "\n".join([*([header] if header else []), *rows, ""])


def ticks(per_second, start=0):
    return start + np.arange(len(T), dtype=np.int64) * round(per_second / RATE)


@dataclass
class Read:
    recording: object
    imu: list
    mag: list
    notices: list

    @property
    def seconds(self):
        return np.array([sample.stamp - self.imu[0].stamp for sample in self.imu]) / 1e9

    @property
    def gyro(self):
        return np.array([sample.gyro for sample in self.imu])

    @property
    def accel(self):
        return np.array([sample.accel for sample in self.imu])

    @property
    def warnings(self):
        return [notice.text for notice in self.notices if notice.warning]

    def says(self, text):
        return any(text in notice.text for notice in self.notices)


def settings_from(values):
    keys = {
        key if key in InputSettings.declared() else f"input.{key}": v for key, v in values.items()
    }
    return InputSettings.from_values(keys)


def read(*paths, **settings):
    notices = Notices(lambda _: None)
    recording = open_recording(paths, settings_from(settings), notices)
    samples = list(recording.samples())
    imu, mag = ([s for s in samples if isinstance(s, kind)] for kind in (ImuSample, MagSample))
    return Read(recording, imu, mag, notices.all())


def saved(folder, content, name="log.csv"):
    """The path of one file, or the folder of several that `content` holds by name."""
    for file, text in (content if isinstance(content, dict) else {name: content}).items():
        (folder / file).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder if isinstance(content, dict) else folder / name


def assert_is_the_motion(found, has_mag, tolerance=1e-5):
    np.testing.assert_allclose(found.seconds, T, atol=1e-6)
    np.testing.assert_allclose(found.gyro, GYRO, atol=tolerance)
    np.testing.assert_allclose(found.accel, ACCEL, atol=10 * tolerance)
    assert len(found.mag) == (len(T) if has_mag else 0)
    if has_mag:
        fields = np.array([sample.field for sample in found.mag])
        np.testing.assert_allclose(fields / np.linalg.norm(fields[0]), MAG / 2000**0.5, atol=2e-3)
