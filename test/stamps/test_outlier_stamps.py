"""A lone outlier stamp costs that sample and is counted, in every estimator and on every stream."""

from functools import cache

import numpy as np
import pytest
from attitude.bodies import quiet, record, swaying, turning
from numpy.testing import assert_allclose
from observers import streams
from pose.scenes import Scene
from scipy.spatial.transform import Rotation
from stamps.wild import Fault, assert_counted, faults
from vision.scenes import of_kind, scene, track

import lie_observers as lo
from lie_observers.estimators.attitude.stream import AttitudeStream, estimate_recording
from lie_observers.estimators.pointing import PointingEstimator
from lie_observers.geometry import se3
from lie_observers.samples import NANOSECONDS

TRIAL = record(swaying(rest=0.5), 3)


def times_with_outlier(fault):
    t = 1.7e9 + TRIAL.t
    t[fault.index] = 0.0 if fault.seconds is None else t[fault.index] + fault.seconds
    return t


def apart(first, second):
    """In degrees."""
    return np.degrees((Rotation.from_quat(first) * Rotation.from_quat(second).inv()).magnitude())


def spared(fault, count):
    """The rows that the fault must leave alone: all but its own, or else the converged ones."""
    if fault.index < 2:
        return np.arange(count // 2, count)
    rows = np.arange(count)
    return rows[(rows < fault.index) | (rows > fault.index + 2 * (not fault.is_certain))]


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("with_mag", [False, True])
def test_attitude_from_arrays(with_mag, smooth):
    sensors = TRIAL.arrays[1 : 4 if with_mag else 3]
    clean = lo.estimate_attitude(TRIAL.t, *sensors, smooth=smooth, notices=quiet()).quaternion
    for fault in faults(f"arrays {with_mag} {smooth}", len(clean), 0.01):
        notices = quiet()
        found = lo.estimate_attitude(
            times_with_outlier(fault), *sensors, smooth=smooth, notices=notices
        )
        assert apart(found.quaternion, clean)[spared(fault, len(clean))].max() < 0.5, fault
        assert_counted(fault, int("wild_stamp IMU" in notices), notices)


def test_samples_blocks_and_whole_arrays_agree():
    random, sensors = np.random.default_rng(0), TRIAL.arrays[1:]
    for fault in faults("agree", len(TRIAL.t), 0.01, every=2):
        rows = times_with_outlier(fault), *sensors
        whole = lo.estimate_attitude(*rows, notices=quiet()).quaternion
        singly, blocks = (lo.AttitudeEstimator(notices=quiet()) for _ in range(2))
        assert_allclose([singly.update(*row) for row in zip(*rows, strict=True)], whole, 0, 1e-9)
        cuts = sorted(fault.index + random.integers(0, 3, 3))
        parts = zip(*(np.split(each, cuts) for each in rows), strict=True)
        assert_allclose(
            np.vstack([blocks.update_many(*p).quaternion for p in parts]), whole, 0, 1e-9
        )


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("kind", [lo.ImuSample, lo.MagSample])
def test_attitude_from_stamped_samples(kind, smooth):
    samples = list(TRIAL.samples())
    clean = estimate_recording(samples, None, quiet(), smooth)
    for fault in faults(f"{kind.__name__} {smooth}", len(TRIAL.t), 0.01, every=2):
        notices = quiet()
        found = estimate_recording(
            fault.applied(samples, of_kind(samples, kind)), None, notices, smooth
        )
        rows = spared(fault, len(TRIAL.t))
        own = [found.stamps.tolist().index(stamp) for stamp in clean.stamps[rows]]
        assert apart(found.quaternion[own], clean.quaternion[rows]).max() < 0.5, fault
        assert_counted(fault, found.status["wild_stamps"], notices)


def test_the_answer_to_an_outlier_is_the_last_estimate_with_its_own_stamp():
    imu = of_kind(list(TRIAL.samples()), lo.ImuSample)
    answers = list(
        map(AttitudeStream(None, quiet()).process, Fault(99, 1e6, True).applied(imu, imu))
    )
    assert answers[99].stamp == imu[98].stamp
    assert_allclose(answers[99].quaternion, answers[98].quaternion, 0, 0)


def test_a_stamp_a_second_ahead_keeps_the_yaw():
    trial = record(turning(0.5), 4, bias=0.0, noise=0.0)
    trial.t[300] += 1
    result = lo.estimate_attitude(*trial.arrays[:3], notices=quiet())
    assert trial.errors(result.quaternion)[301:].max() < 0.5


def as_cloud(sample):
    rows = sample.direction[None], streams.SUN[None], np.zeros(1), np.ones(1)
    return lo.RelativeVectors(sample.stamp, *rows, frame="imu")


@pytest.mark.parametrize("affected", ["imu", "sun", "cloud"])
@pytest.mark.parametrize("observer", ["inertial", "variational", "multirate", "gradient"])
def test_attitude_from_direction_sensors(observer, affected):
    imu, sun = streams.imu(2, gravity=9.81), streams.observations(2, 10)
    sun = list(map(as_cloud, sun)) if affected == "cloud" else sun
    samples = streams.merged(imu, sun, streams.observations(2, 7, streams.STAR, "star"))
    settings = lo.AttitudeSettings.from_values({"observer": observer, **streams.TWO_SENSORS})

    def errors(samples, notices):
        stream = AttitudeStream(settings, notices)
        found = streams.estimates_of(stream, samples)[-25:-1]
        stream.synchroniser.gates.finish()
        return [streams.attitude_error(e.stamp, e.quaternion) for e in found], stream.status()

    clean, _ = errors(samples, quiet())
    stream, period = (imu, 0.02) if affected == "imu" else (sun, 0.1)
    for fault in faults(observer + affected, len(stream), period, every=4):
        notices = quiet()
        found, status = errors(fault.applied(samples, stream), notices)
        assert max(found) < max(clean) + allowance(fault, period), fault
        assert_counted(fault, status["wild_stamps"], notices)


def allowance(fault, period):
    """In degrees. A stamp too near to be told from a true one mistimes a rotation at 60°/s."""
    return 0.1 if fault.is_certain else 60 * period


@pytest.mark.parametrize("affected", ["imu", "direction"])
def test_pointing(affected):
    imu, sun = streams.imu(2), streams.observations(2, 10)
    samples = streams.merged(imu, sun)
    stream, period = (imu, 0.02) if affected == "imu" else (sun, 0.1)
    for fault in faults(affected, len(stream), period):
        notices = quiet()
        estimator = PointingEstimator(None, notices)
        found = streams.estimates_of(estimator, fault.applied(samples, stream))
        errors = [streams.pointing_error(e.stamp, e.direction) for e in found[-50:-1]]
        assert max(errors) < allowance(fault, period), fault
        assert len(found) >= len(imu) - (11 if fault.index < 2 else 3), fault
        if fault.index < len(stream) - 1:  # it has no end at which to count the last
            assert_counted(fault, estimator.status()["wild_stamps"], notices)


@pytest.mark.parametrize("affected", ["left", "depth", "imu"])
def test_vision(affected):
    room = scene(width=320, height=180)
    images = [each for each in of_kind(room.samples, lo.ImageSample) if each.side == "left"]
    kinds = {"depth": lo.DepthSample, "imu": lo.ImuSample}
    stream = of_kind(room.samples, kinds[affected]) if affected in kinds else images
    period, stamps = (stream[1].stamp - stream[0].stamp) / NANOSECONDS, {s.stamp for s in images}
    for fault in faults(affected, len(stream), period, every=4):
        results, front_end, notices = track(fault.applied(room.samples, stream))
        early = affected != "imu" and fault.index < 2
        results = [each for each in results if each.stamp in stamps][2 * early :]
        lost = 0 if affected == "imu" else 5 if early else 1 if fault.is_certain else 2
        assert len(results) >= len(images) - lost, fault
        assert len({each.map_id for each in results}) == 1, fault
        assert room.worst(results)[0] < 0.02, fault
        assert_counted(fault, front_end.status()["wild_stamps"], notices)


@cache
def flight(imu_rate):
    flight = Scene(duration=2.0, imu_rate=imu_rate, frame_rate=20, run_up=0)
    for frame in flight.frames:
        t = (frame.stamp - flight.frames[0].stamp) / NANOSECONDS
        twist = se3.log(se3.inverse(flight.motion(t)) @ flight.motion(t + 1e-4)) / 1e-4
        flight.twists.append(lo.TwistSample(frame.stamp, twist[:3], twist[3:]))
    return flight


@pytest.mark.parametrize(
    ("affected", "imu_rate"), [("imu", 100), ("frames", 100), ("frames", 0), ("twists", 100)]
)
def test_pose(affected, imu_rate):
    room = flight(imu_rate)
    stream, samples, stamps = (
        getattr(room, affected),
        room.samples(),
        {f.stamp for f in room.frames},
    )
    clean, period = room.run(), (stream[1].stamp - stream[0].stamp) / NANOSECONDS
    for fault in faults(f"{affected} {imu_rate}", len(stream), period, every=2):
        notices = quiet()
        estimator = lo.PoseEstimator(None, notices)
        found = [e for s in fault.applied(samples, stream) for e in estimator.process(s)]
        found += estimator.finish()
        assert_counted(fault, estimator.status()["wild_stamps"], notices)
        if not fault.is_certain:
            assert len(room.scored(found).frames) >= len(stamps) - 3, fault
            continue
        early = affected == "frames" and fault.index < 2
        if early:  # what came of the first two frames is invalid
            found = found[
                next(i for i, e in enumerate(found) if e.stamp == stream[2].stamp and e.at_frame) :
            ]
        run = room.scored([e for e in found if e.stamp in stamps or not e.at_frame])
        assert len(run.frames) >= len(stamps) - (affected == "frames") - early, fault
        assert run.ate() < clean.ate() + 0.002, fault
        assert np.all(
            np.less(run.longest_odom_step(), 2.5 * np.array(clean.longest_odom_step()))
        ), fault
