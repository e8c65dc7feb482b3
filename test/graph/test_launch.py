import json
import re
import runpy
import subprocess
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from graph.robot import launched

from lie_observers.deployment.graph import NODES, known_keys, read_settings
from lie_observers.deployment.launches import LAUNCHES, plan_launch
from lie_observers.deployment.plans import plan_live
from lie_observers.errors import InputError
from lie_observers.files.config import config_folder

FILES = sorted((Path(__file__).parents[2] / "launch").glob("*.launch.py"))
needs_launch = pytest.mark.skipif(not find_spec("launch_ros"), reason="launch_ros is not installed")


def planned(name, **arguments):
    return {plan.name: plan.parameters for plan in plan_launch(name, arguments)}


def test_each_launch_file_is_its_description_with_described_arguments():
    assert [file.name for file in FILES] == [f"{name}.launch.py" for name in sorted(LAUNCHES)]
    for file, name in zip(FILES, sorted(LAUNCHES), strict=True):
        assert re.findall(r'launch_description\("(\w+)"\)', file.read_text()) == [name]
        arguments = LAUNCHES[name].arguments
        assert {"namespace", "params_file"} <= {each.name for each in arguments}
        assert all(each.description.endswith(".") for each in arguments)
        assert {each.key for each in arguments} <= {"", "use_sim_time", *known_keys()}
        assert set(LAUNCHES[name].nodes) <= NODES.keys()


@pytest.mark.parametrize("camera", ["zed_wrapper", "zed_wrapper_legacy", "zed_sdk", "realsense"])
def test_live_starts_what_the_launch_file_does(camera):
    assert plan_launch("zed_pose", {"camera": camera}) == plan_live(read_settings([Path(camera)]))


def test_arguments_beat_the_file_and_the_file_beats_the_preset(tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("image_topic: mine\nport: 1000\n")
    nodes = planned("zed_vicon", object="My Drone", port="2000", params_file=str(file))
    assert list(nodes) == ["vicon_bridge_node", "feature_node", "pose_node", "comparison_node"]
    assert nodes["vicon_bridge_node"]["port"] == 2000
    assert nodes["feature_node"]["image_topic"] == "mine"
    assert nodes["feature_node"]["depth_topic"] == "zed/zed_node/depth/depth_registered"
    assert nodes["comparison_node"]["truth_topic"] == "vicon/My_Drone/pose"


def test_a_replay_runs_in_simulated_time(small_bag):
    nodes = planned("replay", bag=str(small_bag))
    assert [each["use_sim_time"] for each in nodes.values()] == [False, True, True, True]
    assert nodes["replay_node"]["replay.wait_for"] == tuple(nodes)[1:]


def test_a_missing_or_bad_argument_is_refused_before_any_node_starts():
    with pytest.raises(InputError, match="object:="):
        planned("zed_vicon")
    with pytest.raises(InputError, match="true or false"):
        planned("attitude", publish_tf="sometimes")


def test_rviz_shows_only_topics_that_the_nodes_publish():
    layout = yaml.safe_load((config_folder() / "lie_observers.rviz").read_text())
    displays = layout["Visualization Manager"]["Displays"]
    shown = {each["Topic"]["Value"] for each in displays if "Topic" in each}
    assert len(shown) >= 5
    assert shown <= {key.default for name, key in known_keys().items() if name.endswith("_topic")}


@needs_launch
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_a_launch_file_declares_its_arguments(file):
    description = runpy.run_path(str(file))["generate_launch_description"]()
    declared = [each.name for each in description.get_launch_arguments()]
    assert declared == [each.name for each in LAUNCHES[file.name.split(".")[0]].arguments]
    released = import_module("lie_observers.ros.launching")  # as users' copies of the file have it
    assert runpy.run_path(str(file))["launch_description"] is released.launch_description


@needs_launch
def test_ros2_launch_replays_a_bag_to_its_end(ros2_launch, small_bag, tmp_path):
    arguments = [f"bag:={small_bag}", f"out:={tmp_path / 'out'}", "namespace:=robot"]
    subprocess.run([*ros2_launch, "replay.launch.py", *arguments], check=True, timeout=400)
    assert json.loads((tmp_path / "out/metrics.json").read_text())["ate_rmse_m"] < 0.05


@needs_launch
@pytest.mark.parametrize(
    "words",
    [
        ["attitude"],
        ["pointing"],
        ["zed_pose"],
        ["zed_vicon", "object:=zed", "bind_address:=127.0.0.1", "port:=51977"],
    ],
    ids=lambda words: words[0],
)
def test_ros2_launch_starts_every_node_in_the_namespace(words, ros2_launch, ros, tmp_path):
    heard = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", wait=False)
    command = [*ros2_launch, f"{words[0]}.launch.py", "namespace:=robot", *words[1:]]
    expected = {f"/robot/{node}" for node in LAUNCHES[words[0]].nodes}
    with launched(command, tmp_path) as launch:
        ros.wait_until(lambda: {message.status[0].name for message in heard} == expected)
    assert launch.returncode == 0


@needs_launch
def test_ros2_launch_fails_when_a_node_refuses_its_input(ros2_launch, tmp_path):
    arguments = ["camera:=zed_sdk", f"svo_file:={tmp_path / 'absent.svo2'}", "respawn:=true"]
    command = [*ros2_launch, "zed_pose.launch.py", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert ended.returncode == 1
    assert "zed_node ended with status 2" in ended.stdout
