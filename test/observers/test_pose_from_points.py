import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers.cases import CASES, LANDMARKS

from lie_observers import observers as ob
from lie_observers.geometry import se3, wahba

TWIST, TIMES = CASES["pose"].twist, np.arange(0, 9, 0.1)
WORLD = LANDMARKS[:, :3]


def seen(t, velocity, rows=slice(None)):
    body = se3.apply(se3.exp(-t * TWIST), WORLD)
    return ob.Measurement.of_landmarks(velocity, WORLD[rows], body[rows])


@pytest.mark.parametrize("gyro", [None, TWIST[:3]], ids=["points alone", "with a gyro"])
@pytest.mark.parametrize("name", ["pose", "continuous pose"])
def test_pose_and_twist_converge_while_the_landmarks_in_view_change(name, gyro):
    observer, random = ob.PoseFromPoints(CASES[name].observer, 0.2), np.random.default_rng(0)
    measurements = [seen(t, gyro, random.permutation(6)[:4]) for t in TIMES]
    start = observer.start(CASES[name].start().estimate)
    *_, state = ob.track(observer, start, TIMES, measurements)
    assert_allclose(state.twist, TWIST, atol=1e-6)
    assert_allclose(state.estimate, se3.exp(TIMES[-1] * TWIST), atol=0.01)


def test_without_points_the_twist_is_held():
    observer, blind = ob.PoseFromPoints(CASES["pose"].observer, 0.2), ob.Measurement(None)
    state = observer.step(observer.start(np.eye(4), TWIST), seen(0, None), blind, 0.1)
    assert_allclose(state.estimate, se3.exp(0.1 * TWIST), atol=1e-14)
    assert_allclose(observer.velocity(state, blind), TWIST)


def test_landmarks_can_be_given_the_papers_weights():
    rows = ob.Measurement.of_landmarks(TWIST, WORLD, WORLD, stiffness=[30, 20, 10])
    assert_allclose(rows.reference[0], [*WORLD.mean(axis=0), 1])
    relative = rows.reference[1:, :3]
    assert_allclose(relative.T * rows.weights[1:] @ relative, np.diag([30, 20, 10]), atol=1e-12)


BEACONS = np.random.default_rng(2).uniform(-1, 1, (30, 3))
OBSERVER = ob.PoseFromPoints(
    ob.VariationalPose(ob.PoseGains(0.25, 0.06, 2, 0.5), partial=True), 0.2
)
ELSEWHERE = se3.exp(np.array([1.0, -0.5, 0.3, 4.0, 2.0, -3.0]))
with_and_without_gyro = pytest.mark.parametrize("gyro", [None, TWIST[:3]], ids=["alone", "gyro"])


def in_body(t, world):
    return se3.apply(se3.exp(-t * TWIST), world)


def run(measurements, observer=OBSERVER, start=ELSEWHERE, times=TIMES):
    return list(ob.track(observer, observer.start(start), times, measurements))


def designed_from_a_changing_set(t, gyro, random):
    world = random.permutation(BEACONS)[:20]
    weights = random.uniform(0.1, 1, 20)
    return ob.Measurement.of_landmarks(gyro, world, in_body(t, world), weights, [3, 2, 1])


def never_seen_twice(t, gyro, random):
    world = random.uniform(-1, 1, (8, 3))
    return ob.Measurement.of_landmarks(gyro, world, in_body(t, world))


def a_new_position_among_fixed_directions(t, gyro, random):
    reference = random.permutation([[0, 0, 1, 0], [0, 1, 0, 0], [*random.uniform(-1, 1, 3), 1]])
    return ob.Measurement(gyro, reference, reference @ se3.exp(-t * TWIST).T, [2, 3, 2.5])


def wrong_rows_of_no_weight(t, gyro, random):
    weights = random.permutation([0, 1, 1, 1, 1, 1])
    return ob.Measurement.of_landmarks(
        gyro, WORLD, in_body(t, WORLD) + 5 * (weights == 0)[:, None], weights
    )


@with_and_without_gyro
@pytest.mark.parametrize(
    "frame",
    [
        designed_from_a_changing_set,
        never_seen_twice,
        a_new_position_among_fixed_directions,
        wrong_rows_of_no_weight,
    ],
)
def test_any_rows_give_the_filters_step_response_while_the_pose_is_far_off(frame, gyro):
    random = np.random.default_rng(0)
    states = run([frame(t, gyro, random) for t in TIMES])
    expected = -np.expm1(-TIMES[1:, None] / 0.2) * TWIST
    if gyro is not None:
        expected[:, :3] = gyro
    assert_allclose([state.twist for state in states[1:]], expected, atol=1e-9)
    assert [state.twist_age for state in states] == [np.inf] + [0] * (len(TIMES) - 1)
    assert_allclose(states[-1].estimate, se3.exp(TIMES[-1] * TWIST), atol=0.01)


@with_and_without_gyro
@pytest.mark.parametrize("fixed", [0, 3], ids=["all refined", "three stay"])
def test_refined_landmarks_give_the_twist_and_less_jitter_than_the_frames(gyro, fixed):
    random, measurements, fits = np.random.default_rng(0), [], []
    for t in TIMES:
        world = BEACONS + random.normal(0, 0.002, (30, 3)) * (np.arange(30) >= fixed)[:, None]
        body, rows = in_body(t, BEACONS) + random.normal(0, 0.005, (30, 3)), random.permutation(30)
        measurements.append(ob.Measurement.of_landmarks(gyro, world[rows], body[rows], [0.1] * 30))
        fits.append(wahba.rigid_fit(world, body))
    states = run(measurements, start=np.eye(4))

    def jitter(poses):
        errors = [
            pose[:3, 3] - se3.exp(t * TWIST)[:3, 3] for t, pose in zip(TIMES, poses, strict=True)
        ]
        return np.std(np.diff(errors[45:], axis=0))

    # Of white errors' differences, a filter of gain a = 1 − exp(−h/τ) leaves a / √(2 − a) = 0.31.
    unfiltered = [se3.log(each) / 0.1 for each in np.linalg.inv(fits[44:-1]) @ fits[45:]]
    errors = [state.twist - TWIST for state in states[45:]]
    assert np.linalg.norm(errors) < 0.4 * np.linalg.norm(unfiltered - TWIST)
    assert jitter([state.estimate for state in states]) < 0.7 * jitter(fits)


@with_and_without_gyro
def test_errors_in_a_survey_do_not_reach_the_twist(gyro):
    random = np.random.default_rng(0)
    surveyed, body = WORLD + random.normal(0, 0.05, (6, 3)), [in_body(t, WORLD) for t in TIMES]
    rows = [random.permutation(6)[:5] for _ in TIMES]
    states = run(
        ob.Measurement.of_landmarks(gyro, surveyed[i], points[i])
        for i, points in zip(rows, body, strict=True)
    )
    assert_allclose(states[-1].twist, TWIST, atol=1e-9)


def test_one_landmark_is_enough_with_a_gyro():
    assert_allclose(run(seen(t, TWIST[:3], [0]) for t in TIMES)[-1].twist, TWIST, atol=1e-9)


@with_and_without_gyro
def test_frames_without_points_are_bridged(gyro):
    states = run(ob.Measurement(gyro) if i % 3 != 1 else seen(t, gyro) for i, t in enumerate(TIMES))
    assert_allclose([state.twist_age for state in states[:8]], [np.inf] * 4 + [0, 0.1, 0.2, 0])
    assert_allclose(states[7].twist[3:], -np.expm1(-0.6 / 0.2) * TWIST[3:], atol=1e-9)
    assert_allclose(states[-1].twist, TWIST, atol=1e-9)


@pytest.mark.parametrize(
    "reference",
    [LANDMARKS[:0], LANDMARKS[:1], LANDMARKS[:2], np.eye(4)[:3]],
    ids=["none", "one point", "two points", "directions alone"],
)
def test_the_state_shows_how_long_the_twist_has_been_held(reference):
    poor = [ob.Measurement(None, reference, reference @ se3.exp(-t * TWIST).T) for t in TIMES]
    assert run(poor)[-1].twist_age == np.inf
    states = run([seen(t, None) if i < 60 or i > 69 else poor[i] for i, t in enumerate(TIMES)])
    assert_allclose([state.twist_age for state in states[59:71]], [*0.1 * np.arange(11), 0])
    assert_allclose([state.twist for state in states[59:]], [TWIST] * 31, atol=1e-9)


def test_a_gap_of_over_half_a_turn_is_not_taken_for_a_turn_back():
    times, blind = np.arange(0, 12, 0.1), ob.Measurement(None)
    assert np.pi < 8 * np.linalg.norm(TWIST[:3]) < 2 * np.pi
    states = run([blind if 3 < t < 11 else seen(t, None) for t in times], times=times)
    assert_allclose([state.twist for state in states[30:]], [TWIST] * 90, atol=1e-5)
    assert states[-1].twist_age == 0


@with_and_without_gyro
@pytest.mark.parametrize("lost", [0, 4])
@pytest.mark.parametrize("name", ["pose", "continuous pose"])
def test_a_change_of_map_is_no_motion_and_the_pose_goes_on_in_the_new_one(name, lost, gyro):
    def frame(i, t):
        if 60 - lost <= i < 60:
            return ob.Measurement(gyro)
        world, map_id = (WORLD, 7) if i < 60 else (se3.apply(ELSEWHERE, WORLD), 8)
        return ob.Measurement.of_landmarks(gyro, world, in_body(t, WORLD), map_id=map_id)

    observer = ob.PoseFromPoints(CASES[name].observer, 0.2)
    states = run([frame(*each) for each in enumerate(TIMES)], observer, np.eye(4))
    assert_allclose([state.twist_age for state in states[60:62]], [0.1 * (lost + 1), 0])
    for t, state in zip(TIMES[60:], states[60:], strict=True):
        assert_allclose(state.twist, TWIST, atol=1e-9)
        assert_allclose(state.estimate, ELSEWHERE @ se3.exp(t * TWIST), atol=1e-3)


def test_the_first_map_leaves_the_first_estimate_alone():
    first = ob.Measurement.of_landmarks(None, WORLD, WORLD, map_id=7)
    state = OBSERVER.step(OBSERVER.start(ELSEWHERE), ob.Measurement(None), first, 0.1)
    assert_allclose(state.estimate, ELSEWHERE, atol=1e-12)
