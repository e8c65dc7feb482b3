"""The pose paper's scheme, and the user's own observer, on frames of relative vectors."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from evaluation.motions import quiet
from rosbags.highlevel import AnyReader

import lie_observers as lo
from lie_observers import observers
from lie_observers.cli.main import main
from lie_observers.deployment.graph import read_settings
from lie_observers.estimators.schemes.pose import pose_estimator
from lie_observers.estimators.schemes.settings import PoseSchemeSettings
from lie_observers.geometry import se3, so3
from lie_observers.geometry.groups import SE3
from lie_observers.offline.job import open_job
from lie_observers.offline.pipeline import track_images
from lie_observers.recordings.bag_writer import write_bag

TWIST = np.array([0.05, -0.03, 0.1, 0.2, 0.1, -0.05])
POINTS = np.random.default_rng(0).uniform([2, -2, -1.2], [4, 2, 1.2], (40, 3))
PAPER = read_settings([Path("zed_experiment")]).settings(PoseSchemeSettings)


def true_pose(k):
    return se3.exp(k / 15 * TWIST)


def frame(k, map_id=0, map_from_world=None, points=POINTS):
    body, ones = se3.apply(se3.inverse(true_pose(k)), points), np.ones(len(points))
    in_map = points if map_from_world is None else se3.apply(map_from_world, points)
    return lo.RelativeVectors(10**9 + round(k / 15 * 1e9), body, in_map, ones, ones, map_id, "body")


def estimates(frames, scheme=PAPER, own=None, notices=None):
    estimator = pose_estimator(lo.PoseSettings(), scheme, notices or quiet(), own)
    return [each for vectors in frames for each in estimator.process(vectors)] + estimator.finish()


def error(estimate, k):
    apart = se3.inverse(true_pose(k)) @ estimate.world_from_body
    return np.linalg.norm(apart[:3, 3]), np.degrees(so3.angle(apart[:3, :3]))


def test_the_preset_starts_at_the_papers_first_pose_and_twist_and_converges():
    found = estimates(map(frame, range(400)))
    first = found[0].world_from_body
    assert so3.log(first[:3, :3]) == pytest.approx(np.pi / 4 * np.array([3, 6, 2]) / 7)
    assert first[:3, 3] == pytest.approx([2.5, 0.5, -1.8])
    assert found[0].twist == pytest.approx([-0.41976, -0.1305, -0.1305, -0.09, 0.05, 0.7])
    assert error(found[0], 0) == pytest.approx((3.12, 45), abs=0.01)
    assert error(found[-1], 399) == pytest.approx((0, 0), abs=1e-3)
    assert found[-1].twist == pytest.approx(TWIST, abs=1e-4)
    assert found[-1].odom_from_body == pytest.approx(found[-1].world_from_body)


def test_after_a_reset_it_starts_from_the_first_pose_again():
    estimator = pose_estimator(lo.PoseSettings(), PAPER, quiet())
    for start in (0, 30):
        found = [each for k in range(start, start + 30) for each in estimator.process(frame(k, 1))]
        assert found[0].world_from_body[:3, 3] == pytest.approx([2.5, 0.5, -1.8])
        estimator.reset()


def test_a_new_map_lost_frames_and_a_gap_leave_it_on_the_path():
    other, none = se3.exp(np.ones(6)), POINTS[:0]
    steps = [*range(30), *range(90, 200)]
    frames = [
        frame(k, 7 if k >= 15 else 0, other if k >= 15 else None, none if lost else POINTS)
        for k in steps
        for lost in [20 <= k < 23 or 120 <= k < 180]
    ]
    found = estimates(frames, PoseSchemeSettings(observer="variational"))
    for k, estimate in zip(steps, found, strict=True):
        if not 127 <= k < 180:
            assert error(estimate, k) == pytest.approx((0, 0), abs=0.03), k
    at_rest = found[steps.index(130) : steps.index(180)]
    assert not np.any([each.twist for each in at_rest])
    assert np.ptp([each.world_from_body for each in at_rest], axis=0).max() == 0


def test_unstable_gains_are_refused_with_the_condition():
    with pytest.raises(lo.SettingError, match="h²α < 4M"):
        estimates(map(frame, range(30)), replace(PAPER, position_stiffness=500.0))
    with pytest.raises(lo.SettingError, match="positive definite"):
        replace(PAPER, rotation_damping=(1.0, -1.0, 1.0))


def test_the_default_observer_warns_of_the_schemes_settings_and_inertial_pose_is_refused():
    estimates([frame(0)], replace(PAPER, observer="inertial"), notices=(notices := quiet()))
    assert "pose.gains_unused" in notices
    inertial = observers.InertialPose(observers.InertialPoseGains(0.1, 1, 1.5, 9, 27, 27))
    with pytest.raises(lo.InputError, match="InertialPose"):
        estimates([], own=inertial)


def test_the_real_recording_starts_far_off_and_ends_within_a_decimetre_and_five_degrees(
    data, tmp_path
):
    recording = data / "rgbd_dataset_freiburg1_xyz"
    assert main(["run", str(recording), "--config", "zed_experiment", "--out", str(tmp_path)]) == 0
    with (tmp_path / "errors.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["run"] == "estimate"]
    errors = np.array([[row["position_error_m"], row["attitude_error_deg"]] for row in rows], float)
    assert errors[0] == pytest.approx([3.12, 45], rel=0.05)
    assert (np.sqrt(np.mean(errors[-len(rows) // 4 :] ** 2, axis=0)) < [0.1, 5]).all()
    notices = json.loads((tmp_path / "metrics.json").read_text())["notices"]
    assert [each["key"] for each in notices if each["warning"]] == []
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for title in ("Position", "Attitude", "Linear velocity", "Angular velocity"):
        assert f"<figcaption>{title} error</figcaption>" in page
    assert page.count('"label": "unfiltered"') == 4


@pytest.fixture(scope="module")
def vectors_bag(small_bag, tmp_path_factory):
    """What a robot records that has no room for images."""
    notices, bag = quiet(), tmp_path_factory.mktemp("vectors") / "bag"
    topics = {lo.RelativeVectors: "robot/relative_vectors", lo.ImuSample: "robot/imu"}
    topics[lo.TransformSample] = "tf_static"
    samples = track_images(open_job([small_bag], read_settings(), notices), notices).samples
    write_bag(bag, [(topics[type(each)], each) for each in samples if type(each) in topics])
    return bag


def test_a_bag_of_relative_vectors_and_an_imu_gives_the_pose_of_the_images(
    vectors_bag, small_run, capsys
):
    run = lo.run(vectors_bag)
    assert run.metrics["status"]["imu"]
    assert run.position == pytest.approx(np.loadtxt(small_run / "trajectory.tum")[:, 1:4], abs=1e-4)
    assert lo.run(vectors_bag, settings={"estimate": "attitude"}).metrics["kind"] == "attitude"
    assert main(["inspect", str(vectors_bag)]) == 0
    assert "To estimate pose" in capsys.readouterr().out


def test_an_own_pose_observer_runs_as_on_the_recordings_measurements(vectors_bag):
    own = observers.GradientObserver(SE3, observers.GradientGains(0.05))
    run = lo.run(vectors_bag, observer=own, settings={"pose.initial_pose": [1, 0, 0, 0, 0, 0, 1]})
    t, measurements = lo.read_measurements(vectors_bag)
    assert t == pytest.approx(run.t, abs=1e-6)
    reference, _, weights = measurements[9].pairs(4)
    stiffness = (reference[1:, :3].T * weights[1:]) @ reference[1:, :3]
    assert stiffness == pytest.approx(np.diag([30, 20, 10]), abs=1e-6)
    states = observers.track(own, own.start(se3.exp(np.eye(6)[3])), t, measurements)
    assert np.array([s.estimate[:3, 3] for s in states]) == pytest.approx(run.position, abs=1e-4)


def test_the_bag_holds_odometry_truth_and_errors_and_its_removal_is_said(small_bag, tmp_path):
    words = ["run", str(small_bag), "--out", str(tmp_path), "--set=pose.observer=variational"]
    assert main([*words, "--bag"]) == 0
    metrics, found = json.loads((tmp_path / "metrics.json").read_text()), {}
    with AnyReader([tmp_path / "estimates_bag"]) as bag:
        for connection, _, raw in bag.messages():
            found.setdefault(connection.topic, []).append(bag.deserialize(raw, connection.msgtype))
    for name, key in (
        ("position", "ate_rmse_m"),
        ("linear_velocity", "linear_velocity_rmse_m_s"),
        ("angular_velocity", "angular_velocity_rmse_rad_s"),
    ):
        squares = [m.vector.x**2 + m.vector.y**2 + m.vector.z**2 for m in found[f"/error/{name}"]]
        assert np.sqrt(np.mean(squares)) == pytest.approx(metrics[key])
    assert len(found["/truth_aligned"]) == len(found["/error/attitude"]) == metrics["pairs"]
    speed = np.genfromtxt(tmp_path / "states.csv", delimiter=",", names=True)[
        "linear_velocity_x_m_s"
    ]
    assert [m.twist.twist.linear.x for m in found["/odom"]] == pytest.approx(speed)

    assert "results.bag_removed" not in str(metrics["notices"])
    assert (
        main(["compare", *(str(tmp_path / "estimates_bag"),) * 2, "--out", str(tmp_path / "o")])
        == 0
    )
    assert "results.bag_removed" in str(lo.run(small_bag, tmp_path).metrics["notices"])
    assert not (tmp_path / "estimates_bag").exists()
