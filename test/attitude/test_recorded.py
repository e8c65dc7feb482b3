"""Real recordings, and `run` with each observer."""

from functools import partial

import numpy as np
import pytest
from attitude.bodies import quiet
from observers import streams
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import lie_observers as lo
from benchmarks import attitude_peers, attitude_robots, attitude_trials
from lie_observers.cli.main import main
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.recordings.bag_writer import write_bag
from lie_observers.recordings.opening import open_recording


def total_and_inclination(found, trial):
    truth = trial["opt_quat"]
    rows = np.flatnonzero(trial["movement"].ravel() * np.isfinite(truth[:, 0]))[::20]
    error = Rotation.from_quat(found[rows]) * Rotation.from_quat(np.roll(truth[rows], -1, 1)).inv()
    angles = error.magnitude(), np.arccos(np.clip(error.as_matrix()[:, 2, 2], -1, 1))
    return np.degrees(np.sqrt(np.mean(np.square(angles), axis=1)))


@pytest.mark.parametrize(("smooth", "bound"), [(False, 0.60), (True, 0.60)])
def test_broad_beside_vqf(data, smooth, bound):
    pytest.importorskip("numba")
    vqf = pytest.importorskip("vqf")
    errors = []
    for file in sorted((data / "broad").glob("*.mat")):
        trial = loadmat(file)
        sensors = [np.ascontiguousarray(trial[f"imu_{n}"], float) for n in ("gyr", "acc", "mag")]
        period = 1 / trial["sampling_rate"].item()
        t = period * np.arange(len(sensors[0]))
        ours = lo.estimate_attitude(t, *sensors, smooth, notices=quiet()).quaternion
        peer = vqf.offlineVQF(*sensors, period) if smooth else vqf.VQF(period).updateBatch(*sensors)
        both = ours, np.roll(peer["quat9D"], -1, axis=1)
        errors.append([total_and_inclination(each, trial) for each in both])
    ours, peer = np.mean(errors, axis=0)
    assert ours[0] <= min(bound * peer[0], 2.3)
    assert ours[1] <= peer[1]


@pytest.fixture
def robots(data):
    pytest.importorskip("numba")
    pytest.importorskip("vqf")
    return attitude_robots


@pytest.mark.parametrize(("smooth", "bounds"), [(False, [0.95, 0.75]), (True, [0.8, 0.8])])
def test_robots_beside_vqf(robots, smooth, bounds):
    runs = (
        partial(attitude_trials.ours, smooth=smooth),
        attitude_peers.offline_vqf if smooth else attitude_peers.vqf,
    )
    errors = np.array([[robots.mean(each, run) for run in runs] for each in robots.sets().values()])
    assert len(errors) == 12
    assert (np.median(errors[:, 0] / errors[:, 1], axis=0) <= bounds).all()
    assert sum(robots.is_lost(*each) for each in errors) <= 2
    assert not any(robots.is_lost(*each, 1.25) for each in errors)


def test_a_cars_speed_aids_it(robots):
    assert robots.mean(robots.sets()["car_kitti"], robots.aided)[0] < 0.7


def test_only_the_trial_that_saturates_is_said_to(robots):
    def saturates(trial):
        notices = quiet()
        lo.estimate_attitude(*trial.arrays, notices=notices)
        return "gyro_saturated" in notices

    found = [each.name for trials in robots.sets().values() for each in trials if saturates(each)]
    assert found == ["Test02a_Trial1_Segment_3"]


def test_an_upside_down_imu_with_half_its_fields_nan(data, tmp_path):
    bag = data / "bags/phidgets_imu_upside_down.bag"
    assert main(["run", str(bag), "--out", str(tmp_path)]) == 0
    rows = np.loadtxt(tmp_path / "trajectory.tum")
    imu = [
        s for s in open_recording([bag], notices=quiet()).samples(["imu"]) if hasattr(s, "accel")
    ]
    assert len(rows) == len(imu)
    assert np.isfinite(rows).all()
    force = np.mean([each.accel for each in imu if each.stamp < imu[0].stamp + 10**9], axis=0)
    up = Rotation.from_quat(rows[0, 4:]).as_matrix()[2]
    assert up @ force / np.linalg.norm(force) > np.cos(np.radians(5))


@pytest.mark.parametrize(
    "name",
    ["bags/ardrone_imu.bag", "bags/map1_final.bag", "logs/xio_sensor_data.csv", "logs/xsens.txt"],
)
def test_a_sound_imu_raises_no_false_alarm(data, name):
    notices = quiet()
    estimate_recording(open_recording([data / name], notices=quiet()).samples(), notices=notices)
    alarms = {"gyro_unit", "accel_unit", "gyro_saturated", "no_gravity", "no_gyro", "bad_imu"}
    assert not alarms & {each.key for each in notices.all()}


@pytest.mark.parametrize("observer", ["inertial", "variational", "multirate", "gradient"])
def test_run_takes_direction_sensors_with_each_observer(tmp_path, observer):
    imu = streams.imu(6, gravity=9.81)
    sensors = streams.observations(6, 7), streams.observations(6, 3, streams.STAR, "star")
    samples = streams.merged(imu, *sensors)
    write_bag(tmp_path / "bag", ((getattr(s, "sensor", "imu/data_raw"), s) for s in samples))
    values = {"observer": [observer], **streams.TWO_SENSORS}
    words = [f"--set={key}={','.join(map(str, value))}" for key, value in values.items()]
    assert main(["run", str(tmp_path / "bag"), "--out", str(tmp_path), *words]) == 0
    last = Rotation.from_quat(np.loadtxt(tmp_path / "trajectory.tum")[-1, 4:])
    error = last * Rotation.from_matrix(streams.attitude_at(imu[-1].stamp)).inv()
    assert np.degrees(error.magnitude()) < 1.0
