"""Bags and logs as real tools wrote them: each gives a result with no flags, or names the cause."""

import json

import numpy as np
import pytest
from recordings.motion import G, read
from scipy.spatial.transform import Rotation

from lie_observers.cli.main import main
from lie_observers.recordings.opening import read_trajectory

# The number of IMU samples, their rate in Hz, and the other streams.
USABLE = {
    "bags/phidgets_imu_upside_down.bag": (13964, 250, {"mag"}),
    "bags/ardrone_imu.bag": (4308, 50, {"mag"}),
    "bags/map1_final.bag": (1009, 100, {"truth"}),
    "bags/test2.bag": (3061, 50, set()),
    "logs/xio_sensor_data.csv": (13514, 100, {"mag"}),
    "logs/xsens.txt": (953, 50, {"mag"}),
    "logs/ximu3": (500, 50, {"mag"}),
    "logs/rostopic": (3441, 40, {"mag"}),
    "logs/repoimu_tstick_02_1.csv": (8993, 100, {"mag", "truth"}),
}
REFUSED = {
    "bags/nav2_turtlebot.mcap": "To score its poses, use `lie-observers compare`",
    "bags/tf_example": "/tf:odom.base_footprint: poses",
    "bags/wbag": "HHH: std_msgs/msg/String",
    "bags/data_circle2": "imu_msg/msg/IMUmsg is a custom type whose definition is not in the bag",
    "logs/motive_take.csv": "Rigid Body 1: poses",
    "logs/nexus_markers_only.csv": "markers, and no rigid body",
}


def tilt(vectors):
    return np.degrees(np.arccos(vectors[..., 2] / np.linalg.norm(vectors, axis=-1)))


def test_every_file_is_listed(data):
    found = {f"{kind}/{path.name}" for kind in ("bags", "logs") for path in (data / kind).iterdir()}
    assert found == {*USABLE, *REFUSED}


@pytest.mark.parametrize("name", USABLE)
def test_the_estimated_up_follows_the_accelerometer(data, tmp_path, name):
    count, rate, others = USABLE[name]
    found = read(data / name)
    assert (len(found.imu), set(found.recording.streams)) == (count, {"imu", *others})
    assert count / found.seconds[-1] == pytest.approx(rate, rel=0.07)
    assert np.median(np.linalg.norm(found.accel, axis=1)) == pytest.approx(G, rel=0.05)
    assert not found.warnings

    assert main(["run", str(data / name), "--out", str(tmp_path)]) == 0
    estimate = read_trajectory(tmp_path / "trajectory.tum")
    assert np.isfinite(estimate.quaternions).all()
    stamps = np.array([sample.stamp for sample in found.imu])
    accel = found.accel[np.searchsorted(stamps, estimate.stamps).clip(0, count - 1)]
    upward = Rotation.from_quat(estimate.quaternions).apply(accel)
    # A body's own acceleration averages out: 1 m/s gained in 3 s tilts the mean by 2°.
    means = upward[: count - count % (3 * rate)].reshape(-1, 3 * rate, 3).mean(axis=1)
    assert np.median(tilt(means)) < 5
    assert tilt(upward[:rate].mean(axis=0)) < 5
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics.get("attitude_rmse_deg") is not None) == ("truth" in others)


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_without_sensors_names_the_cause(data, tmp_path, capsys, name):
    assert main(["run", str(data / name), "--out", str(tmp_path / "out")]) == 2
    assert REFUSED[name] in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_quadrotors_truth_is_its_odometry_topic_and_not_its_setpoints(data):
    assert read(data / "bags/map1_final.bag").recording.streams["truth"].source == "odom"


def test_a_custom_imu_type_is_read_once_its_definition_is_given(data, tmp_path):
    fields = ["std_msgs/Header header", "sensor_msgs/Imu imu", "sensor_msgs/MagneticField field"]
    (tmp_path / "IMUmsg.msg").write_text("\n".join([*fields, "string raw"]))
    found = read(data / "bags/data_circle2", message_folders=[str(tmp_path)])
    assert len(found.imu) == len(found.mag) == 2617
    assert np.median(np.linalg.norm(found.accel, axis=1)) == pytest.approx(G, rel=0.05)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("logs/motive_take.csv", 250),
        ("bags/tf_example", 517),
        ("bags/nav2_turtlebot.mcap:/odom", 2639),
    ],
)
def test_the_poses_of_files_without_sensors(data, name, count):
    found = read_trajectory(data / name, as_truth=False)
    assert len(found.stamps) == count
    np.testing.assert_allclose(np.linalg.norm(found.quaternions, axis=1), 1, atol=1e-4)
