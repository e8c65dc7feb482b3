"""The sign of a phone's accelerometer."""

import zipfile

import numpy as np
import pytest
from recordings.bag_files import IMU, bag
from recordings.motion import ACCEL, GYRO, ROTATION, T, read, saved, table
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.samples import ImuSample

HEADER = "version,device name,platform,sensors,standardisation\n"


def export(folder, sign, metadata):
    files = {
        f"{name}.csv": table("seconds_elapsed,z,y,x", T, values[:, ::-1])
        for name, values in (("Gyroscope", GYRO), ("TotalAcceleration", sign * ACCEL))
    }
    return saved(folder, files | ({"Metadata.csv": metadata} if metadata else {}))


def ups(quaternions):
    return Rotation.from_quat(quaternions).inv().apply([0, 0, 1])


@pytest.mark.parametrize(
    ("metadata", "sign"),
    [
        (HEADER + "3,iPhone13,1,ios,Gravity|Gyroscope,false", -1),
        ("Walk 2\n\n" + HEADER.upper().replace(",", ";") + '3;iPad;"iOS";Gravity;FALSE\r\n', -1),
        (HEADER + "3,iPhone,ios,Gravity,true", 1),
        (HEADER + "3,Studios,android,Gravity,false", 1),
    ],
    ids=range(4),
)
def test_the_metadata_gives_the_sign(tmp_path, metadata, sign):
    folder = export(tmp_path, sign, metadata)
    files = sorted(folder.iterdir())
    with zipfile.ZipFile(tmp_path / "walk.zip", "w") as archive:
        for file in files:
            archive.write(file, file.name)
    for paths in ([folder], files[::2], [tmp_path / "walk.zip"]):
        np.testing.assert_allclose(read(*paths).accel, ACCEL, atol=1e-5)


@pytest.mark.parametrize(
    ("metadata", "sign", "at_rest"),
    [
        ("", -1, "down"),
        (HEADER + "3,a,ios", -1, "down"),
        (HEADER + "3,a,ios", 1, "up"),
        (None, -1, "down"),
    ],
    ids=["no metadata", "turned once", "turned already", "a bag"],
)
def test_the_setting_beats_the_recording(tmp_path, metadata, sign, at_rest):
    if metadata is None:
        path = bag(tmp_path, {"imu": [ImuSample(s.stamp, s.gyro, -s.accel) for s in IMU]})
    else:
        path = export(tmp_path, sign, metadata)
    run = lo.run(path, settings={"accel_at_rest": at_rest})
    np.testing.assert_allclose(ups(run.quaternion), ups(ROTATION.as_quat()), atol=0.03)


def test_an_export_without_its_metadata_is_pointed_out(tmp_path):
    assert "platform_unknown" in [notice.key for notice in read(export(tmp_path, 1, "")).notices]


def test_a_real_iphone_agrees_with_its_own_orientation(data):
    folder = data / "field/iphone_sensor_logger"
    run, own = lo.run(folder), np.genfromtxt(folder / "Orientation.csv", delimiter=",", names=True)
    rows = np.searchsorted(run.t, own["time"] / 1e9).clip(0, len(run.t) - 1)
    theirs = ups(np.column_stack([own[f"q{axis}"] for axis in "xyzw"]))
    assert np.degrees(np.median(np.linalg.norm(ups(run.quaternion[rows]) - theirs, axis=1))) < 2
