"""Velocity aiding: what a sound velocity gains, and that a faulty one does no harm."""

import numpy as np
import pytest
from attitude.bodies import START, estimate, quiet, rms
from attitude.vehicles import car
from numpy.testing import assert_allclose
from recordings.bag_files import bag
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.cli.main import main
from lie_observers.estimators.attitude.stream import estimate_recording
from lie_observers.geometry import se3
from lie_observers.samples import NANOSECONDS, TransformSample, VelocitySample

TRIAL, VELOCITY = car()
WHEELS = "/jackal_velocity_controller/odom"


def tilt(velocity, smooth=False, trial=TRIAL, start=0.0):
    result, said = estimate(trial, smooth, with_mag=False, velocity=velocity, use_mag=False)
    return rms(trial.tilt_errors(result.quaternion)[trial.during(start)]), set(said)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("every", [1, 10, 50])
def test_it_takes_the_bodys_acceleration_out_at_any_rate(every, smooth):
    sparse = np.full_like(VELOCITY, np.nan)
    sparse[::every] = VELOCITY[::every]
    error, said = tilt(sparse, smooth, start=10)
    assert error < 0.25
    assert not said


def test_noisy_wheels_raise_no_alarm():
    error, said = tilt(
        VELOCITY + np.random.default_rng(0).normal(0, 0.05, VELOCITY.shape), start=10
    )
    assert error < 0.25
    assert not said


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("speed", [8.0, 1.0, 0.3])
@pytest.mark.parametrize("factor", [-1.0, 3.6, 1000.0])
def test_a_wrong_sign_or_unit_is_dropped(factor, speed, smooth):
    trial, velocity = car(speed=speed)
    error, said = tilt(factor * velocity, smooth, trial)
    assert said == {"velocity_dropped"}
    assert error <= 1.01 * tilt(None, smooth, trial)[0]


@pytest.mark.parametrize(
    ("key", "end", "change"),
    [
        ("velocity_stopped", np.inf, lambda v: np.nan * v),
        ("velocity_stopped", 35, lambda v: np.inf + v),
        ("velocity_dropped", np.inf, lambda v: 0 * v),
        ("velocity_dropped", np.inf, lambda v: v[0]),
        ("velocity_dropped", 28, lambda v: 1.4 * v),
        ("velocity_dropped", 25.3, lambda v: 1e4 * v),
    ],
)
def test_one_that_stops_sticks_or_slips_is_dropped(key, end, change):
    faulty, rows = VELOCITY.copy(), TRIAL.during(25, end)
    faulty[rows] = change(faulty[rows])
    error, said = tilt(faulty, start=25)
    assert said == {key}
    assert error <= tilt(None, start=25)[0]


def test_it_is_used_again_after_a_slip():
    faulty = VELOCITY.copy()
    faulty[TRIAL.during(10, 13)] *= 1.4
    assert tilt(faulty, start=45)[0] < 0.25


def test_streaming_agrees_with_arrays_on_a_mounted_imu():
    trial, mounting = TRIAL[:1000], Rotation.from_euler("xyz", [3.0, 0.4, 1.0])
    gyro, accel, velocity = map(mounting.inv().apply, (trial.gyro, trial.accel, VELOCITY[:1000]))
    settings = lo.AttitudeSettings(imu_mounting=(3.0, 0.4, 1.0))
    estimator = lo.AttitudeEstimator(settings, quiet())
    rows = zip(trial.t, gyro, accel, velocity, strict=True)
    singly = [estimator.update(*row[:3], velocity=row[3]) for row in rows]
    result = lo.estimate_attitude(trial.t, gyro, accel, velocity=velocity, settings=settings)
    assert_allclose(singly, result.quaternion, atol=1e-9)
    assert trial.tilt_errors(result.quaternion)[-1] < 0.25


def test_a_wrong_shape_is_refused():
    with pytest.raises(lo.InputError, match="velocity"):
        tilt(VELOCITY[:, 0])


def from_axle(late=0):
    """The IMU's samples, and at 10 Hz those of a sensor that is 2 m behind it and rotated."""
    axes, position = Rotation.from_euler("xyz", [np.pi, 0, 1.0]), np.array([-2.0, 0.5, -1.0])
    samples = [TransformSample(START, "imu", "axle", se3.from_parts(axes.as_matrix(), position))]
    rate = (TRIAL.gyro + np.roll(TRIAL.gyro, -1, axis=0)) / 2
    measured = axes.inv().apply(VELOCITY + np.cross(rate, position))
    for row, imu in enumerate(list(TRIAL.samples())[1::2]):
        if row % 5 == 0 and row >= late:
            stamp = START + round(TRIAL.t[row - late] * NANOSECONDS)
            samples.append(VelocitySample(stamp, measured[row - late], "axle"))
        samples.append(imu)
    return samples


@pytest.mark.parametrize(("late", "smooth"), [(0, False), (0, True), (8, False)])
def test_samples_count_in_their_own_frame_and_at_their_own_time(late, smooth):
    track = estimate_recording(from_axle(late), notices=quiet(), smooth=smooth)
    assert rms(TRIAL.tilt_errors(track.quaternion)[TRIAL.during(10)]) < 0.15


def test_a_frame_without_a_transform_is_reported():
    notices = quiet()
    estimate_recording(from_axle()[1:], notices=notices)
    assert "velocity_mounting" in notices
    assert "velocity_dropped" in notices


def test_a_bags_topic_is_pointed_out_and_used_only_when_named(tmp_path, capsys):
    transform, *samples = from_axle()
    topics = {"/tf_static": [transform], "/imu": [], "/wheels": []}
    for each in samples:
        topics["/wheels" if isinstance(each, VelocitySample) else "/imu"].append(each)
    file = bag(tmp_path, topics)
    assert main(["inspect", str(file)]) == 0
    assert "velocity_topic=/wheels" in capsys.readouterr().out
    errors = []
    for words in ([], ["--set", "velocity_topic=/wheels"]):
        assert main(["run", str(file), "--out", str(tmp_path / "out"), *words]) == 0
        found = np.loadtxt(tmp_path / "out/trajectory.tum")[:, 4:]
        errors.append(rms(TRIAL.tilt_errors(found)[TRIAL.during(10)]))
    assert errors[1] < 0.15 < 1.0 < errors[0]


@pytest.mark.parametrize(
    "words", [["velocity_topic=/none"], [f"velocity_topic={WHEELS}", "observer=gradient"]]
)
def test_a_velocity_that_cannot_be_used_is_reported(data, tmp_path, capsys, words):
    settings = [f"--set={word}" for word in words]
    assert main(["run", str(data / "bags/test2.bag"), "--out", str(tmp_path), *settings]) == 0
    assert "velocity_topic" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(12))
def test_no_mixture_of_bad_values_gives_nan_or_an_exception(seed):
    random, trial = np.random.default_rng(seed), TRIAL[:500]
    sensors = [trial.gyro, trial.accel, trial.mag, VELOCITY[:500].copy()]
    for values in sensors * 2:
        first, count = random.integers(400), random.choice([1, 10, 150])
        values[first : first + count] = random.choice([0, np.nan, np.inf, 1e-30, 400, 1e5, 1e300])
    estimator = lo.AttitudeEstimator(notices=quiet())
    for t, *row, velocity in zip(trial.t, *sensors, strict=True):
        assert np.isfinite(estimator.update(t, *row, velocity=velocity)).all()
    assert np.isfinite(estimate(trial, smooth=True, velocity=sensors[3])[0].quaternion).all()


def test_a_field_with_no_force_since_levelling_is_no_error():
    trial, estimator = TRIAL[:50], lo.AttitudeEstimator(notices=quiet())
    trial.accel[1:] = np.nan
    assert np.isfinite([estimator.update(*row) for row in zip(*trial.arrays, strict=True)]).all()
