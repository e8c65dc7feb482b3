"""Experiments through the nodes: any observer, odometry and pointing scored, and trials."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import as_mocap, motion, noisy
from nodes.test_comparison_node import ESTIMATE, TRUTH, VECTOR, Rig, samples
from observers.manual import install
from pose.test_papers_scheme import frame
from studies.recordings import write_trial

import lie_observers as lo
from lie_observers.cli.main import main
from lie_observers.deployment.plans import plan_replay
from lie_observers.files.config import Config
from lie_observers.recordings.bag_writer import write_bag


def replay(recording, out, *words, env=None):
    command = [sys.executable, "-m", "lie_observers", "live", "--replay", recording, "--out", out]
    subprocess.run([*command, "--set=replay.rate=0", *words], check=True, env=env, timeout=300)
    return json.loads((out / "metrics.json").read_text())


def test_the_manuals_observer_runs_in_attitude_node_as_it_does_offline(ros, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(install(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    trial = write_trial(tmp_path / "trial.mat", seconds=10)
    offline = lo.run(trial, settings={"observer": "complementary"})
    del sys.modules["my_observer"]
    metrics = replay(trial, tmp_path / "out", "--set=observer=complementary")
    assert metrics["status"]["attitude_node: observer"] == "complementary"
    found = np.loadtxt(tmp_path / "out/trajectory.tum")[:, 4:]
    assert found[1:] == pytest.approx(offline.quaternion[1:], abs=1e-6)

    diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", wait=False)
    command = [sys.executable, "-m", "lie_observers.ros.startup.executables", "attitude_node"]
    ros._run([*command, "--observer", "my_observer:Complementary"], tmp_path / "flag", None)
    ros.wait_until(lambda: "my_observer:Complementary" in str(diagnostics[-1:]))
    refused = ros.start("attitude_node", {"observer": "my_observer:Complementary"})
    assert refused.process.wait(90) == 2


def test_a_replays_report_has_the_nodes_warnings_though_no_diagnostics_came_in_time(ros, tmp_path):
    trial = write_trial(tmp_path / "trial.mat", seconds=5)
    config = Config(overrides={"replay.rate": 0.0, "gains.gain": 2.0})
    unheard = {"comparison_node": ["-r", "/diagnostics:=/unheard"]}
    player, *_ = (
        ros.start(plan.name, plan.parameters, arguments=unheard.get(plan.name, ()))
        for plan in plan_replay(config, [trial], None, tmp_path / "out")
    )
    assert player.process.wait(120) == 0
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["status"]["attitude_node: observer"] == "inertial"
    assert "gains_unused" in str([notice["key"] for notice in metrics["notices"]])


def test_the_papers_experiment_runs_on_the_simulators_cloud(ros_domain, tmp_path):
    bag, small = tmp_path / "bag", ["duration=12", "width=320", "height=180", "outputs=cloud"]
    assert main(["simulate", "--out", str(bag), *(f"--set=simulation.{s}" for s in small)]) == 0
    metrics = replay(bag, tmp_path / "out", "--config=zed_experiment")
    assert metrics["status"]["feature_node: source"] == "cloud_only"
    assert metrics["attitude_max_deg"] == pytest.approx(45, abs=3)
    assert metrics["ate_max_m"] == pytest.approx(3.12, abs=0.3)
    assert metrics["steady_ate_rmse_m"] < 0.1
    assert metrics["steady_attitude_rmse_deg"] < 5
    assert {"linear_velocity_rmse_m_s", "unfiltered_angular_velocity_rmse_rad_s"} <= metrics.keys()
    assert "compare.scale" not in str(metrics["notices"])


def test_a_bag_of_relative_vectors_is_replayed_into_pose_node_alone(ros_domain, tmp_path):
    write_bag(tmp_path / "bag", [("relative_vectors", frame(k)) for k in range(30)])
    assert replay(tmp_path / "bag", tmp_path / "out")["rows"] == 30
    found = np.loadtxt(tmp_path / "out/trajectory.tum")[:, 1:4]
    assert found == pytest.approx(lo.run(tmp_path / "bag").position, abs=1e-5)


def test_pointing_through_the_nodes_gets_its_offline_score(ros_domain, tmp_path):
    trial, settings = write_trial(tmp_path / "t.mat", seconds=12), {"estimate": "pointing"}
    settings["pointing.source"] = "mag"
    live = replay(trial, tmp_path / "out", *(f"--set={k}={v}" for k, v in settings.items()))
    offline = lo.run(trial, settings=settings).metrics
    assert live["kind"] == "pointing"
    for key in ("attitude_rmse_deg", "angular_velocity_rmse_rad_s"):
        assert live[key] == pytest.approx(offline[key], rel=0.01)


def test_odometry_is_scored_live_in_its_own_world(ros):
    rig = Rig(ros)
    rms = ros.collect("std_msgs/msg/Float64", "error/odom_position_rms")
    errors = ros.collect(VECTOR, "error/odom_position")
    odometry = ros.publisher("nav_msgs/msg/Odometry", "odom", latched=True, wait=False)
    ros.wait_until(lambda: rig.is_latched("odom"))
    ros.meet("comparison_node")
    poses = noisy(motion(rate=50, duration=10), 0.02, 0.1)
    for pose in samples(replace(poses, positions=poses.positions + 5), "body"):
        odometry.publish(rig.encoder.odometry(replace(pose, frame="odom"), *np.zeros((3, 6))))
    rig.wait_for(odom=500)
    rig.send(ESTIMATE, TRUTH)
    ros.wait_until(lambda: rms and errors, "the odometry's errors")
    assert errors[-1].header.frame_id == "odom"

    def live():
        return float(rig.status().get("odometry_ate_rmse_m", 0))

    ros.wait_until(lambda: live() == pytest.approx(0.02 * 3**0.5, rel=0.15), "its running RMS")
    rig.wait_for(pose=150, truth=500)
    assert rig.node.stop() == 0
    assert rig.metrics()["odometry_ate_rmse_m"] == pytest.approx(0.02 * 3**0.5, rel=0.1)
    assert rig.metrics()["ate_rmse_m"] < 0.004


def test_each_trial_keeps_its_folder_and_gets_a_row(ros):
    rig, sizes = Rig(ros), (0.002, 0.01, 0.005)

    def next_trial():
        return ros.call("std_srvs/srv/Trigger", "comparison_node/next_trial")

    assert not next_trial().success
    for at, size in enumerate(sizes):
        body = motion(rate=15, duration=10, start=20 * at)
        truth = as_mocap(motion(rate=50, duration=10, start=20 * at), late=0.075)
        rig.send(noisy(body, size, 0.1), truth)
        rig.wait_for(pose=150 * (at + 1), truth=500 * (at + 1))
        if at < 2:
            ros.wait_until(lambda at=at: next_trial().success or table(rig)[at:])
    assert rig.node.stop() == 0
    assert [row["name"] for row in table(rig)] == ["001", "002", "003"]
    for row, size in zip(table(rig), sizes, strict=True):
        own = json.loads((rig.out / "trials" / row["name"] / "metrics.json").read_text())
        assert own["rows"] == 150
        assert own["ate_rmse_m"] == pytest.approx(size * 3**0.5, rel=0.15)
        assert float(row["ate_rmse_m"]) == pytest.approx(own["ate_rmse_m"], abs=1e-6)
    assert (rig.out / "trials/002/log/estimate.tum").read_text().count("\n") == 150


def table(rig):
    path = rig.out / "trials/table.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
