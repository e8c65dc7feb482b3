import json

import numpy as np
import pytest
from conftest import skip_unless_required
from graph.hosts import can_make_hosts, two_hosts

from lie_observers.deployment.graph import read_settings
from lie_observers.deployment.plans import plan_replay


def wait_for_end(ros, *replays):
    ros.wait_until(lambda: all(r.process.poll() is not None for r in replays), deadline=400)
    assert [replay.process.returncode for replay in replays] == [0] * len(replays)


def assert_same(folder, offline):
    found, expected = (np.loadtxt(each / "trajectory.tum") for each in (folder, offline))
    assert np.allclose(found, expected, rtol=0, atol=1e-5)


def test_the_comparison_on_a_second_host_gives_the_same_result(ros, small_bag, small_run, tmp_path):
    if not can_make_hosts():
        skip_unless_required("NAMESPACES", "making network namespaces needs root and iproute2")
    with two_hosts(tmp_path) as (robot, desk):
        nodes = {}
        for plan in plan_replay(read_settings(), [small_bag], None, tmp_path / "out"):
            host = desk if plan.name == "comparison_node" else robot
            # With no file to take it from, the truth has to cross the wire too.
            parameters = {**plan.parameters, "compare.truth_inputs": ()}
            nodes[plan.name] = ros.start(
                plan.name, parameters, env=host.environment, prefix=host.prefix
            )
        wait_for_end(ros, nodes["replay_node"])
        assert desk.received_bytes() > 100_000
    assert_same(tmp_path / "out", small_run)
    found, expected = (
        json.loads((each / "metrics.json").read_text()) for each in (tmp_path / "out", small_run)
    )
    assert found["ate_rmse_m"] == pytest.approx(expected["ate_rmse_m"], abs=1e-6)


def test_two_robots_in_two_namespaces_do_not_mix(ros, tf, small_bag, small_run, tmp_path):
    settings = {"a": [], "b": ["body_frame=zed_imu_link", "pose.odom_frame=odom_b"]}
    edges = {name: ros.collect(tf, f"{name}/tf", wait=False) for name in ("a", "b", "")}
    replays = []
    for name, assignments in settings.items():
        config = read_settings([], assignments, name)
        plans = plan_replay(config, [small_bag], None, tmp_path / name)
        nodes = {plan.name: ros.start(plan.name, plan.parameters, namespace=name) for plan in plans}
        replays.append(nodes["replay_node"])
    wait_for_end(ros, *replays)
    assert_same(tmp_path / "a", small_run)
    a, b = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in settings)
    assert a[:, 0].tolist() == b[:, 0].tolist()
    worlds = {name: {m.transforms[0].header.frame_id for m in got} for name, got in edges.items()}
    assert worlds == {"a": {"odom"}, "b": {"odom_b"}, "": set()}
