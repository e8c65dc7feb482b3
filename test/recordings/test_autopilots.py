"""The logs of PX4 and ArduPilot give the known motion in the axes and units of ROS."""

import sys

import numpy as np
import pytest
from recordings import flight_logs as logs
from recordings.flight_logs import FORCES, MICROS, MOCAP, PX4, RATES, ardupilot, dataflash, ulog
from recordings.motion import ACCEL, GYRO, MAG, POSITION, ROTATION, read, saved
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.cli.main import main
from lie_observers.errors import InputError, UnavailableError
from lie_observers.recordings.autopilots import flight
from lie_observers.recordings.opening import read_trajectory
from lie_observers.studies.sources import find_sources

pytestmark = pytest.mark.usefixtures("autopilot")

TYPES = {
    "sensor_combined": "SensorCombined",
    "vehicle_magnetometer": "VehicleMagnetometer",
    "vehicle_attitude": "VehicleAttitude",
    "vehicle_local_position": "VehicleLocalPosition",
    "vehicle_mocap_odometry": "VehicleOdometry",
    "rate_ctrl_status": "RateCtrlStatus",
}


def px4_bag(folder, topics):
    """Its messages are received in bursts, long after their stamps."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    with Writer(folder / "bag", version=8) as writer:
        for (name, _), fields in topics.items():
            kind = f"px4_msgs/msg/{TYPES[name]}"
            lines = [f"float32{list(v.shape[1:]) or ''} {key}" for key, v in fields.items()]
            store.register(get_types_from_msg("\n".join(["uint64 timestamp", *lines]), kind))
            connection = writer.add_connection(f"/fmu/out/{name}", kind, typestore=store)
            for at, time in enumerate(MICROS.tolist()):
                values = (v[at].astype("f4") if v.ndim > 1 else v[at] for v in fields.values())
                data = store.serialize_cdr(store.types[kind](time, *values), kind)
                writer.write(connection, 10**18 + at // 5 * 50_000_000 + at % 5, data)
    return folder / "bag"


PX4_FORMS = {
    "ulog": lambda folder, topics: saved(folder, ulog(topics), "log.ulg"),
    "ulog2csv": lambda folder, topics: saved(folder, logs.ulog2csv(topics)),
    "bag": px4_bag,
}
ARDUPILOT_FORMS = {
    "binary": lambda folder, **how: saved(folder, dataflash(*ardupilot(**how)), "1.BIN"),
    "old": lambda folder, **how: saved(folder, dataflash(*ardupilot(True, **how)), "1.BIN"),
    "text": lambda folder, **how: saved(folder, logs.dataflash_text(*ardupilot(**how)), "1.log"),
}


def keys(found):
    return {notice.key.partition(":")[0] for notice in found.notices}


def assert_sensors(found):
    assert [sample.stamp for sample in found.imu] == (MICROS * 1000).tolist()
    np.testing.assert_allclose(found.gyro, GYRO, atol=1e-5)
    np.testing.assert_allclose(found.accel, ACCEL, atol=1e-5)
    np.testing.assert_allclose([sample.field for sample in found.mag], MAG * 1e-6, atol=1e-7)


def assert_poses(poses, positions=POSITION):
    assert poses.stamps.tolist() == (MICROS * 1000).tolist()
    np.testing.assert_allclose(poses.positions, positions, atol=1e-5)
    assert (Rotation.from_quat(poses.quaternions).inv() * ROTATION).magnitude().max() < 2e-4


@pytest.mark.parametrize("form", PX4_FORMS)
def test_px4_and_its_own_estimate_which_is_no_truth_unasked(tmp_path, form):
    path = PX4_FORMS[form](tmp_path, PX4)
    found = read(path)
    assert_sensors(found)
    assert found.recording.truth() is None
    with pytest.raises(InputError, match="Name"):
        read_trajectory(path)
    assert_poses(read_trajectory(f"{path}:vehicle_attitude"), POSITION * 0)
    assert_poses(read(path, truth_topic="vehicle_attitude").recording.truth(), POSITION * 0)
    local = read_trajectory(f"{path}:vehicle_local_position")
    np.testing.assert_allclose(local.positions, POSITION, atol=1e-5)


@pytest.mark.parametrize("form", PX4_FORMS)
def test_logged_motion_capture_is_the_truth(tmp_path, form):
    path = PX4_FORMS[form](tmp_path, PX4 | MOCAP)
    assert_poses(read(path).recording.truth())
    assert_poses(read_trajectory(path))


def test_the_local_position_takes_the_attitude_between_its_samples(tmp_path):
    files = logs.ulog2csv(PX4)
    header, *rows = files["log_vehicle_attitude_0.csv"].splitlines()
    files["log_vehicle_attitude_0.csv"] = "\n".join([header, *rows[::2]])
    poses = read_trajectory(saved(tmp_path, files), as_truth=False)
    assert (Rotation.from_quat(poses.quaternions).inv() * ROTATION)[:-1].magnitude().max() < 1e-3


def test_px4s_other_imus_are_listed_and_can_be_chosen(tmp_path, capsys):
    span = np.full(len(RATES), 4000.0)
    increments = {"delta_angle": RATES * 0.004, "delta_velocity": FORCES * 0.004}
    topics = PX4 | {
        ("vehicle_imu", 1): increments | {"delta_angle_dt": span, "delta_velocity_dt": span},
        ("sensor_gyro", 0): logs.xyz(RATES) | {"device_id": span},
        ("sensor_accel", 0): logs.xyz(FORCES * 2) | {"device_id": span + 1},
        ("sensor_accel", 1): logs.xyz(FORCES) | {"device_id": span},
    }
    path = saved(tmp_path, ulog(topics), "log.ulg")
    assert main(["inspect", str(path)]) == 0
    assert "vehicle_imu_1" in capsys.readouterr().out.partition("Not used")[2]
    assert_sensors(read(path, sensor="vehicle_imu_1"))
    raw = read(path, sensor="sensor_gyro")
    np.testing.assert_allclose(raw.accel, ACCEL, atol=1e-5)
    assert "board_axes" in keys(raw)
    with pytest.raises(InputError, match="sensor_combined, vehicle_imu_1, sensor_gyro"):
        read(path, sensor="thigh")


def test_a_folder_of_ulog2csv_is_one_recording_of_one_log(tmp_path):
    folder = saved(tmp_path, logs.ulog2csv(PX4))
    assert [source.path for source in find_sources([folder], None, folder / "out")] == [folder]
    saved(tmp_path, logs.ulog2csv(PX4, "other"))
    with pytest.raises(InputError, match="several logs: log, other"):
        read(folder)
    assert_sensors(read(*folder.glob("other_*")))


@pytest.mark.parametrize("form", ARDUPILOT_FORMS)
def test_ardupilot_with_a_trimmed_board(tmp_path, form):
    path = ARDUPILOT_FORMS[form](tmp_path, trim=(0.05, -0.03))
    found = read(path)
    assert_sensors(found)
    assert found.recording.truth() is None
    assert_poses(read_trajectory(path, as_truth=False))
    assert_poses(read(path, truth_topic="ATT").recording.truth(), POSITION * 0)
    second = read(path, sensor="IMU2" if form == "old" else "IMU[1]")
    np.testing.assert_allclose(second.gyro, 2 * GYRO, atol=1e-5)


def test_pymavlinks_own_reader_agrees_with_the_log_that_is_written(tmp_path):
    from pymavlink.DFReader import DFReader_binary

    reader = DFReader_binary(str(ARDUPILOT_FORMS["binary"](tmp_path)))
    rolls = [message.Roll for message in iter(lambda: reader.recv_match(type="ATT"), None)]
    reader.filehandle.close()
    expected = logs.NED_FROM_FRD.as_euler("ZYX", degrees=True)[:, 2]
    np.testing.assert_allclose(rolls, expected, atol=0.006)


def test_a_compass_that_the_autopilot_does_not_use_is_left_out(tmp_path):
    assert not read(ARDUPILOT_FORMS["binary"](tmp_path, COMPASS_USE=0)).mag


def test_the_inclination_of_a_dataflash_log_is_the_autopilots(tmp_path):
    run = lo.run(ARDUPILOT_FORMS["binary"](tmp_path), settings={"truth_topic": "ATT"})
    up = Rotation.from_quat(run.quaternion).inv().apply([0, 0, 1])
    assert np.degrees(np.linalg.norm(up - ROTATION.inv().apply([0, 0, 1]), axis=1)).max() < 2
    assert run.metrics["inclination_rmse_deg"] < 2


def test_the_inclination_of_a_real_ulog_is_the_autopilots(data):
    path = data / "field/px4.ulg"
    run, own = lo.run(path), read_trajectory(f"{path}:vehicle_attitude")
    rows = np.searchsorted(run.t, own.stamps / 1e9).clip(0, len(run.t) - 1)
    ups = (
        Rotation.from_quat(q).inv().apply([0, 0, 1])
        for q in (run.quaternion[rows], own.quaternions)
    )
    assert np.degrees(np.linalg.norm(np.subtract(*ups), axis=1)).max() < 1
    assert "attitude_rmse_deg" not in run.metrics


@pytest.mark.parametrize("cut", [1, 2, 3, 11, 30])
@pytest.mark.parametrize("name", ["log.ulg", "1.bin"])
def test_a_log_that_is_cut_gives_all_before_the_cut(tmp_path, name, cut):
    def log(count):
        micros = MICROS[:count]
        return ulog(PX4, micros) if name == "log.ulg" else dataflash(*ardupilot(micros=micros))

    assert "cut_short" not in keys(read(saved(tmp_path, log(100), name)))
    found = read(saved(tmp_path, log(101)[: len(log(100)) + cut], name))
    np.testing.assert_allclose(found.gyro, GYRO[:100], atol=1e-5)
    assert len(found.mag) == 100
    assert keys(found) & {"cut_short", "damaged"} == {"cut_short"}


@pytest.mark.parametrize("damage", [bytes(500), b"\xa3\x95\x77" * 9, b""])
def test_dataflash_goes_on_after_damage(tmp_path, damage):
    data = dataflash(*ardupilot())
    found = read(saved(tmp_path, data[:20_000] + damage + data[20_500:], "1.bin"))
    rows = np.searchsorted(MICROS * 1000, [sample.stamp for sample in found.imu])
    np.testing.assert_allclose(found.gyro, GYRO[rows], atol=1e-5)
    assert len(rows) >= len(MICROS) - 5
    assert "damaged" in keys(found)


@pytest.mark.parametrize(
    "data",
    [
        ulog({}) + b"\x0d\x00Fa:b[60000] c;" + b"\x11\x00Fb:float[60000] c;" + b"\x04\0A\0\0\0a",
        ulog({}) + b"\x01\x00Zz" * 5000 + b"\x11\x27\x00" + bytes(11),
        b"",
    ],
    ids=["a huge array", "a size past the end", "empty"],
)
def test_a_ulog_whose_definitions_are_damaged_is_refused(tmp_path, data):
    with pytest.raises(InputError, match="ULog"):
        read(saved(tmp_path, data, "log.ulg"))


@pytest.mark.parametrize(("library", "name"), [("pyulog", "log.ulg"), ("pymavlink", "1.bin")])
def test_a_missing_library_and_a_log_past_the_limit_are_named(tmp_path, monkeypatch, library, name):
    path = saved(tmp_path, ulog(PX4) if library == "pyulog" else dataflash(*ardupilot()), name)
    monkeypatch.setattr(flight, "MAX_LOG", 1000)
    with pytest.raises(InputError, match="at most 1,000"):
        read(path)
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, "pymavlink.DFReader", raising=False)
    with pytest.raises(UnavailableError, match=f"pip install .*{library}"):
        read(path)
