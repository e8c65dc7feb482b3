"""`wrapper:=` against a stand-in for Stereolabs' package, which needs the ZED SDK to build."""

import json
import subprocess

import pytest
import yaml
from graph.robot import launched
from graph.test_launch import planned

from lie_observers.deployment import zed_wrapper
from lie_observers.errors import InputError, UnavailableError

# Like the real one, it has arguments of the same names as ours, with other defaults.
LAUNCH_FILE = """
import json, pathlib
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

def report(context):
    given = dict(context.launch_configurations)
    given["parameters"] = pathlib.Path(given["ros_params_override_path"]).read_text()
    given["profiles"] = [v for k, v in context.environment.items() if "PROFILES_FILE" in k]
    pathlib.Path(__file__).with_name("report.json").write_text(json.dumps(given))

def generate_launch_description():
    defaults = {"serial_number": "0", "use_sim_time": "false", "namespace": ""}
    declared = [DeclareLaunchArgument(n, default_value=v) for n, v in defaults.items()]
    return LaunchDescription([*declared, OpaqueFunction(function=report)])
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def of_version(version):
        share = tmp_path / "share/zed_wrapper"
        (share / "launch").mkdir(parents=True)
        (share / "package.xml").write_text(f"<package><version>{version}</version></package>")
        (share / "launch/zed_camera.launch.py").write_text(LAUNCH_FILE)
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
        return share

    return of_version


def test_without_the_package_it_says_so(monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    with pytest.raises(UnavailableError, match="zed_wrapper"):
        planned("zed_pose", wrapper="zed2i")


def test_it_goes_with_no_other_driver(install):
    install("5.4.1")
    with pytest.raises(InputError, match="camera:=zed_sdk"):
        planned("zed_pose", wrapper="zed2i", camera="zed_sdk")


@pytest.mark.parametrize(
    ("version", "namespace", "topic"),
    [
        ("5.4.1", "", "zed/zed_node/rgb/color/rect/image"),
        ("5.10.0", "", "zed/zed_node/rgb/color/rect/image"),
        ("5.0.0", "", "zed/zed_node/rgb/image_rect_color"),
        ("5.1.0", "robot", "zed/rgb/color/rect/image"),
    ],
)
def test_the_nodes_hear_the_topics_of_the_installed_version(install, version, namespace, topic):
    install(version)
    nodes = planned("zed_pose", wrapper="zed2i", namespace=namespace)
    assert nodes["feature_node"]["image_topic"] == topic
    assert nodes["pose_node"]["imu_topic"] == topic.partition("rgb")[0] + "imu/data"


def test_the_wrapper_leaves_tf_to_us_and_sends_what_we_can_take(tmp_path):
    ours = {"wrapper": "zedx", "serial_number": "7", "namespace": "", "svo_file": ""}
    arguments = zed_wrapper.launch_arguments({**ours, "use_sim_time": ""}, tmp_path)
    with open(arguments.pop("ros_params_override_path")) as file:
        parameters = yaml.safe_load(file)["/**"]["ros__parameters"]
    assert arguments == {
        "camera_model": "zedx",
        "serial_number": "7",
        **dict.fromkeys(("publish_tf", "publish_map_tf", "enable_ipc"), "false"),
        "publish_imu_tf": "true",
    }
    assert parameters["general.pub_resolution"] == "CUSTOM"
    assert repr(parameters["general.pub_frame_rate"]) == "30.0"  # it refuses a whole number


def test_ros2_launch_gives_it_our_profile_and_none_of_our_own_arguments(install, ros2_launch, ros):
    report = install("5.4.1") / "launch/report.json"
    heard = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", wait=False)
    with launched([*ros2_launch, "zed_pose.launch.py", "wrapper:=zed2i"], ros.folder):
        ros.wait_until(lambda: len({message.status[0].name for message in heard}) == 2)
    given = json.loads(report.read_text())
    assert (given["camera_model"], given["serial_number"]) == ("zed2i", "0")
    assert (given["publish_tf"], given["use_sim_time"]) == ("false", "false")
    assert "pub_frame_rate" in given["parameters"]
    assert given["profiles"][0].endswith("fastdds_localhost.xml")


@pytest.mark.parametrize(
    ("argument", "package"), [("wrapper:=zed2i", "zed_wrapper"), ("rviz:=true", "rviz2")]
)
def test_ros2_launch_names_a_missing_package(ros2_launch, argument, package):
    if subprocess.run(["ros2", "pkg", "prefix", package]).returncode == 0:
        pytest.skip(f"{package} is installed")
    command = [*ros2_launch, "zed_pose.launch.py", argument]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert ended.returncode == 1
    assert f"{package} is not installed" in ended.stdout
    assert "process started" not in ended.stdout
