import json
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from lie_observers.files.output import staged_folder


def live(*words):
    command = [sys.executable, "-m", "lie_observers", "live", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finished(process):
    output, _ = process.communicate(timeout=500)
    assert "Traceback" not in output, output
    return process.returncode, output


@pytest.mark.parametrize("estimate", ["pose", "attitude"])
def test_a_replay_through_the_nodes_equals_the_offline_run(
    estimate, command, small_bag, ros_domain, tmp_path
):
    choice = ["--set", f"estimate={estimate}"]
    offline, folder = command("run", small_bag, *choice)
    out = tmp_path / "live"
    status, output = finished(live("--replay", small_bag, *choice, "--out", out))
    assert status == 0, output
    assert f"Results are in {out}" in output
    for path in folder.glob("*.tum"):
        if path.name in ("trajectory.tum", "unfiltered.tum"):
            assert np.allclose(np.loadtxt(out / path.name), np.loadtxt(path), rtol=0, atol=1e-5)
    online = json.loads((out / "metrics.json").read_text())
    assert online["attitude_rmse_deg"] == pytest.approx(offline["attitude_rmse_deg"], abs=0.01)
    # An attitude's states come with the diagnostics, which a quick replay may outrun.
    assert {path.name for path in out.iterdir()} | {"states.csv"} == {
        path.name for path in folder.iterdir()
    }


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_replay_leaves_no_node_and_keeps_earlier_results(how, small_bag, ros, tmp_path):
    out = tmp_path / "out"
    with staged_folder(out, ()) as staged:
        (staged / "metrics.json").write_text("earlier")
    slowly = ["--set", "estimate=attitude", "--set", "replay.rate=0.01"]
    process = live("--replay", small_bag, *slowly, "--out", out)
    try:
        estimates = ros.collect("sensor_msgs/msg/Imu", "imu/data")
        ros.wait_until(lambda: estimates, "an estimate")
        nodes = psutil.Process(process.pid).children()
    finally:
        process.send_signal(how)
    assert finished(process)[0] == (130 if how == signal.SIGINT else -how)
    assert len(nodes) == 3

    def runs(node):
        try:
            return node.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    ros.wait_until(lambda: not any(map(runs, nodes)), "the nodes' end")
    assert (out / "metrics.json").read_text() == "earlier"


def test_on_a_robot_a_killed_node_comes_back_and_ctrl_c_ends_cleanly(ros):
    process = live("--config", "imu", "--namespace", "robot")
    try:
        ros.publisher("sensor_msgs/msg/Imu", "/robot/imu/data_raw")
        (first,) = psutil.Process(process.pid).children()
        first.kill()
        ros.wait_until(
            lambda: set(psutil.Process(process.pid).children()) - {first}, "a new process"
        )
    finally:
        process.send_signal(signal.SIGINT)
    status, output = finished(process)
    assert status == 0, output
    assert "restarting" in output
