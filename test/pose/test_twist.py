"""A measured twist, as from wheels."""

import numpy as np
import pytest
from pose.scenes import LIVELY, Scene, rms, seconds

from lie_observers.geometry import se3
from lie_observers.samples import NANOSECONDS, TwistSample
from lie_observers.simulation.motion import twist

NAN = np.nan


def with_twists(scene, factors=1.0, mounting=(0.3, 0, 1.5, -0.4, 0.1, -0.3), noise=0.01):
    random, start = np.random.default_rng(1), scene.frames[0].stamp
    wheels = se3.adjoint(se3.inverse(scene.mount("wheels", mounting)))
    for index in range(round(30 * seconds(scene.frames[-1])) + 3):
        measured = factors * (wheels @ twist(scene.motion, index / 30) + random.normal(0, noise, 6))
        stamp = start + index * NANOSECONDS // 30
        scene.twists.append(TwistSample(stamp, measured[:3], measured[3:], "wheels"))
    return scene


def twist_error(run):
    late = run.odometry[len(run.odometry) // 4 :]
    return rms(np.array([each.twist - twist(run.scene.motion, seconds(each)) for each in late]))


@pytest.mark.parametrize("imu_rate", [0, 100])
def test_it_carries_a_long_blank_time(imu_rate):
    scene = Scene(duration=6, blank=(1, 6), imu_rate=imu_rate, run_up=0)
    unaided = scene.run(coast_time=1.0)
    assert with_twists(scene).run(coast_time=1.0).worst() < 0.06
    assert unaided.worst() > 0.3


def test_without_an_imu_it_steadies_the_pose_between_frames():
    scene = Scene(duration=6, imu_rate=0, **LIVELY)
    alone, aided = scene.run(), with_twists(scene, noise=0.002).run()
    assert rms(np.diff(aided.errors(), axis=0)) < 0.9 * rms(np.diff(alone.errors(), axis=0))
    assert twist_error(aided) < twist_error(alone)


@pytest.mark.parametrize("imu_rate", [0, 100])
@pytest.mark.parametrize("factor", [-1, 0, 1.2, 1000])
def test_a_wrong_one_does_no_harm_while_landmarks_are_seen(factor, imu_rate):
    scene = Scene(imu_rate=imu_rate, **LIVELY)
    alone, aided = scene.run(), with_twists(scene, factor).run()
    assert aided.ate() < 1.1 * alone.ate()
    assert twist_error(aided) < 1.2 * twist_error(alone)


@pytest.mark.parametrize("imu_rate", [0, 100])
@pytest.mark.parametrize("factors", [[1, 1, 1, NAN, NAN, NAN], [NAN] * 6, [1, 1, 1] + [np.inf] * 3])
def test_one_without_a_linear_part_does_not_aid_the_position(factors, imu_rate):
    scene = Scene(duration=9, blank=(2, 9), imu_rate=imu_rate)
    last = with_twists(scene, np.array(factors)).run(coast_time=1.0).frames[-1]
    assert last.coasted == pytest.approx(7, abs=0.1)
    assert np.linalg.norm(last.twist[3:]) < 0.03


def test_one_absurd_twist_in_a_blank_time_is_soon_forgotten():
    scene = Scene(imu_rate=0, blank=(1, 1.2), **LIVELY)
    stamp = scene.frames[16].stamp
    scene.twists.append(TwistSample(stamp, np.array([900.0, -400, 70]), np.full(3, 500.0), ""))
    last = scene.run().frames[-1]
    assert last.twist == pytest.approx(twist(scene.motion, seconds(last)), abs=0.5)


def test_the_axes_that_it_leaves_out_come_to_rest():
    def ahead(time):
        return se3.from_parts(np.eye(3), np.array([0.5 * time, 0, 0]))

    scene = Scene(ahead, duration=20, blank=(2, 20), imu_rate=50)
    with_twists(scene, np.array([NAN, NAN, 1, 1, NAN, NAN]), mounting=np.zeros(6))
    last = scene.run(coast_time=1.0).frames[-1]
    assert last.coasted == 0
    assert last.twist[3:] == pytest.approx([0.5, 0, 0], abs=0.03)
