"""The IMU against gravity, the field and its own past, by each estimator that reads one."""

import itertools
import re

import numpy as np
import pytest
from attitude.bodies import estimate, quiet, record, swaying, tumbling, turning
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.checks.regression import AXES, fit_axes
from lie_observers.cli.main import main
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.estimators.pointing import PointingEstimator, PointingSettings
from lie_observers.recordings.bag_writer import write_bag

SWAYING = record(swaying(), 13)  # which leaves 10 s of motion
SENSORS = ["gyro", "accel", "mag"]
NEGATED, SWAPPED = -np.eye(3), np.eye(3)[[1, 0, 2]]


def findings(said):
    return {key for key in said if key.startswith("check.") or key == "gyro_unit"}


def found(trial, **options):
    return findings(estimate(trial, **options)[1])


def mapped(trial, sensor, matrix):
    return trial.but(**{sensor: getattr(trial, sensor) @ np.transpose(matrix)})


def frozen(trial, sensors, start, end=np.inf):
    changed, rows = trial[:], trial.during(start, end)
    for sensor in sensors:
        values = getattr(changed, sensor)
        values[rows] = values[rows][0]
    return changed


def turn(rate, start, end=np.inf):
    return lambda t: Rotation.from_rotvec(np.outer(t.clip(start, end) - start, [0, 0, rate]))


@pytest.mark.parametrize("scale", [0.5, 1.0, 3.0])
def test_the_regression_finds_every_map_of_axes(scale):
    x = np.random.default_rng(0).normal(size=(50, 3))
    for axes in AXES:
        y = scale * x @ axes.T
        fit = fit_axes(np.kron(np.eye(3), x.T @ x), (y.T @ x).ravel(), np.sum(y * y))
        assert np.array_equal(fit.axes, axes)
        assert fit.is_unique
        assert fit.scale == pytest.approx(scale)
        assert fit.residual_as_given == pytest.approx(np.sum((y - x) ** 2) / np.sum(y * y))


@pytest.mark.parametrize("with_mag", [False, True])
def test_every_other_map_of_the_gyros_axes_is_named_within_ten_seconds(with_mag):
    for axes in AXES[1:]:
        assert found(mapped(SWAYING, "gyro", axes), with_mag=with_mag) == {"check.gyro"}, axes


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (NEGATED, "-x, -y, -z"),
        (np.diag([1, -1, 1]), "x, -y, z"),
        (np.eye(3)[[1, 2, 0]], "z, x, y"),
        (2 * np.eye(3), "by 0.5"),
        (0.25 * np.eye(3), "by 4"),
    ],
)
def test_the_warning_gives_the_map_that_undoes_the_fault(matrix, words):
    trial = record(swaying(), 30, bias=0.0)
    assert words in estimate(mapped(trial, "gyro", matrix))[1]["check.gyro"]


@pytest.mark.parametrize("with_mag", [False, True])
@pytest.mark.parametrize("rate", [20, 100, 1000])
@pytest.mark.parametrize("scale", [0.25, 0.5, 0.7, 1.5, 2, 8, 57.3])
def test_a_wrong_scale_is_named(scale, rate, with_mag):
    trial = record(swaying(), 13, rate)
    key = "gyro_unit" if scale == 57.3 else "check.gyro"
    assert found(trial.but(gyro=scale * trial.gyro), with_mag=with_mag) == {key}


@pytest.mark.parametrize("with_mag", [False, True])
@pytest.mark.parametrize("scales", [[2, 1, 1], [1, 0.4, 1], [1, 1, 4], [2, 2, 1]])
def test_a_scale_of_some_axes_alone_is_named(scales, with_mag):
    said = estimate(mapped(record(swaying(), 20), "gyro", np.diag(scales)), with_mag=with_mag)[1]
    assert findings(said) == {"check.gyro"}
    factors = re.search(r"by (.*) on x, y, z", said["check.gyro"])[1].split(", ")
    assert_allclose(np.array(factors, dtype=float) * scales, 1, atol=0.2)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(("start", "is_zero"), [(0, False), (6, False), (0, True)])
@pytest.mark.parametrize("sensor", SENSORS)
def test_one_axis_that_is_frozen_or_dead_is_named(sensor, start, is_zero, axis):
    trial = SWAYING[:]
    values, rows = getattr(trial, sensor), trial.during(start)
    values[rows, axis] = 0.0 if is_zero else values[rows, axis][0]
    key = "check.gyro" if sensor == "gyro" else f"check.{sensor}_axes"
    said = estimate(trial)[1]
    assert findings(said) == {key}
    assert f" {'xyz'[axis]} axis" in said[key]


def test_a_gyro_that_only_ever_reads_zero_is_named_once_the_body_tilts():
    assert found(SWAYING.but(gyro=0 * SWAYING.gyro)) == {"check.gyro_frozen"}


def test_a_level_robot_may_have_a_gyro_of_one_axis():
    assert not found(mapped(record(turn(0.5, 3, 20), 30), "gyro", np.diag([0, 0, 1])))


@pytest.mark.parametrize("rate", [-0.2, 0.5])
def test_a_rovers_negated_yaw_rate_is_named_with_the_compass_as_a_suspect(rate):
    trial = mapped(record(turning(rate, 3), 14), "gyro", np.diag([1, 1, -1]))
    assert "magnetometer" in estimate(trial)[1]["check.gyro"]


@pytest.mark.parametrize("sensor", ["accel", "mag"])
@pytest.mark.parametrize("matrix", [SWAPPED @ np.diag([1, 1, -1]), np.diag([1, -1, 1]), SWAPPED])
def test_a_gyro_that_the_third_sensor_bears_out_is_not_blamed(sensor, matrix):
    assert found(mapped(record(swaying(), 30), sensor, matrix)) == {f"check.{sensor}_axes"}


@pytest.mark.parametrize("matrix", [NEGATED, SWAPPED, np.diag([1, 1, -1]), 2 * np.eye(3)])
def test_violent_motion_shows_a_wrong_gyro_too(matrix):
    trial = record(lambda t: tumbling(0)(5 * t), 10, 200, shake=15.0)
    assert not found(trial, with_mag=False)
    assert found(mapped(trial, "gyro", matrix), with_mag=False) == {"check.gyro"}


def test_the_warning_ends_once_the_gyro_is_right():
    trial, notices = record(swaying(), 80), quiet()
    trial.gyro[trial.during(0, 20)] *= -1
    lo.estimate_attitude(*trial.arrays, notices=notices)
    assert [each.active for each in notices.all() if each.key == "check.gyro"] == [False]


@pytest.mark.parametrize("rate", [20, 100, 1000])
@pytest.mark.parametrize("motion", [swaying(), turning(0.0), turning(0.2, 3)])
@pytest.mark.parametrize("sensors", [["gyro"], ["accel"], ["mag"], ["gyro", "accel"], SENSORS])
def test_a_frozen_sensor_is_named_and_no_other(sensors, motion, rate):
    trial = frozen(record(motion, 12, rate), sensors, 8)
    assert found(trial) == {f"check.{sensor}_frozen" for sensor in sensors}


@pytest.mark.parametrize("motion", [swaying(), turn(0.1, 4), turn(-0.6, 4)])
def test_a_compass_that_never_changes_leaves_the_heading_to_the_gyro(motion):
    trial = frozen(record(motion, 20), ["mag"], 0)
    result, said = estimate(trial)
    assert findings(said) == {"check.mag_frozen"}
    assert trial.errors(result.quaternion).max() < 3.0


@pytest.mark.parametrize("smooth", [False, True])
def test_the_attitude_stops_with_a_frozen_imu_and_recovers_with_it(smooth):
    trial, notices = frozen(record(swaying(), 40), SENSORS, 8, 20), quiet()
    result = lo.estimate_attitude(*trial.arrays, smooth=smooth, notices=notices)
    assert trial.errors(result.quaternion)[trial.during(28)].max() < 2.0
    assert not any(each.active for each in notices.all() if each.key.endswith("_frozen"))
    if not smooth:
        held = Rotation.from_quat(result.quaternion[trial.during(10, 20)])
        assert (held * held[0].inv()).magnitude().max() < np.radians(1)


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize(("axis", "sign"), list(itertools.product(range(3), (1, -1))))
@pytest.mark.parametrize(
    ("sensor", "size"), [("gyro", 8.7), ("gyro", 35.7), ("accel", 78.5), ("mag", 4900.0)]
)
def test_spikes_are_left_out_and_named(sensor, size, axis, sign, noise):
    sound = record(swaying(size=0.5), 13, noise=noise)
    trial = sound[:]
    getattr(trial, sensor)[150::170, axis] += sign * size
    result, said = estimate(trial)
    assert findings(said) == {f"check.{sensor}_spikes"}
    assert trial.but(truth=estimate(sound)[0].quaternion).errors(result.quaternion).max() < 0.1


@pytest.mark.parametrize("rate", [-6.0, 3.0])
def test_a_real_jump_loses_no_rotation(rate):
    trial = record(turn(rate, 3, 3.7), 5, bias=0.0)
    result, said = estimate(trial)
    assert not findings(said)
    assert np.sum(trial.errors(result.quaternion) > 0.5) <= 2  # the two samples that are held back


@pytest.mark.parametrize("seed", range(6))
def test_a_cheap_gyros_bias_is_not_taken_for_a_wrong_axis(seed):
    bias = np.random.default_rng(seed).normal(0, 0.06, 3)
    assert not found(record(lambda t: swaying(0, 0.3)(t / 2), 40, bias=bias))


def coarse(trial):
    """As a hobbyist's sketch prints it: two decimals of rad/s and of g, and whole µT."""
    accel = 9.81 * np.round(trial.accel / 9.81, 2)
    return trial.but(gyro=trial.gyro.round(2), accel=accel, mag=trial.mag.round())


def held_field(trial):
    return trial.but(mag=trial.mag[np.arange(len(trial.t)) // 100 * 100])


def zero_at_rest(trial):
    return trial.but(gyro=trial.gyro * (np.abs(trial.gyro).max(axis=1) > 0.02)[:, None])


@pytest.mark.parametrize("change", [lambda trial: trial, coarse, held_field, zero_at_rest])
@pytest.mark.parametrize("noise", [0.0, 0.1, 1.0])
@pytest.mark.parametrize(
    "motion",
    [turning(0.0), turning(0.3), turn(1.0, 3, 9), tumbling(), lambda t: swaying(0)(t.clip(0, 9))],
)
def test_a_sound_imu_raises_nothing_however_quiet_or_coarse(motion, noise, change):
    assert not found(change(record(motion, 30, noise=noise)))


def faulty(kind):
    if kind == "check.gyro":
        return mapped(SWAYING, "gyro", NEGATED)
    trial = frozen(SWAYING, ["accel"], 6) if kind == "check.accel_frozen" else SWAYING[:]
    trial.gyro[500::200, 1] += 30.0 * (kind == "check.gyro_spikes")
    return trial


KINDS = ["check.gyro", "check.accel_frozen", "check.gyro_spikes"]


@pytest.mark.parametrize("kind", KINDS)
def test_samples_and_arrays_give_the_same(kind):
    trial, notices = faulty(kind), quiet()
    track = estimate_recording(trial.samples(), notices=notices)
    result, said = estimate(trial)
    assert {each.key for each in notices.all()} == set(said) >= {kind}
    assert_allclose(track.quaternion, result.quaternion, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_papers_observers_and_pointing_are_checked_too(kind):
    notices = quiet()
    settings = lo.AttitudeSettings(observer="variational")
    estimate_recording(faulty(kind).samples(), settings, notices)
    assert findings(each.key for each in notices.all()) == {kind}
    notices = quiet()
    pointing = PointingEstimator(PointingSettings(source="accel"), notices)
    for sample in faulty(kind).samples():
        pointing.process(sample)
    assert findings(each.key for each in notices.all()) == {kind}


def test_a_papers_observer_stops_with_a_frozen_imu():
    trial = frozen(record(turning(0.3), 20), SENSORS, 8)
    settings = lo.AttitudeSettings(observer="variational")
    held = Rotation.from_quat(estimate_recording(trial.samples(), settings, quiet()).quaternion)
    assert (held[1200].inv() * held[-1]).magnitude() < 0.1 * 0.3 * 8


@pytest.mark.parametrize("kind", KINDS)
def test_inspect_says_what_run_says(kind, tmp_path, capsys):
    trial = faulty(kind)
    topics = itertools.cycle(["imu/mag", "imu/data_raw"])
    write_bag(tmp_path / "bag", zip(topics, trial.samples(), strict=False))
    assert main(["inspect", str(tmp_path / "bag")]) == 0
    assert estimate(trial)[1][kind] in " ".join(capsys.readouterr().out.split())


def keys_of(*arrays):
    notices = quiet()
    lo.estimate_attitude(*arrays, notices=notices)
    return findings(each.key for each in notices.all())


def broad(path):
    trial = loadmat(path)
    t = np.arange(len(trial["imu_gyr"])) / trial["sampling_rate"].item()
    return t, trial["imu_gyr"], trial["imu_acc"], trial["imu_mag"]


def test_no_sound_recording_raises_anything(data):
    pytest.importorskip("numba")
    trials = {path.stem: broad(path) for path in data.glob("broad/*.mat")}
    for path in data.glob("imu/*/*.npz"):
        trials[path] = [np.load(path).get(name) for name in ("t", *SENSORS)]
    assert len(trials) > 80
    assert not [name for name, each in trials.items() if keys_of(*each) | keys_of(*each[:3])]


@pytest.mark.parametrize("matrix", [NEGATED, np.diag([1, 1, -1]), SWAPPED, 2 * np.eye(3)])
def test_a_fault_put_into_each_broad_trial_is_named(data, matrix):
    pytest.importorskip("numba")
    paths = sorted(data.glob("broad/*.mat"))
    assert paths
    for t, gyro, accel, mag in map(broad, paths):
        assert keys_of(t, gyro @ matrix.T, accel, mag) == {"check.gyro"}


def test_the_vectornavs_gyro_is_named(data):
    notices = quiet()
    estimate_recording(lo.read_samples(data / "field/vectornav_gyro_wrong.bag"), notices=notices)
    assert findings(each.key for each in notices.all()) == {"check.gyro"}
    # Later it only shows a body that would be falling, which must not hide the fit.
    assert any("multiplied by" in each.text for each in notices.all())
