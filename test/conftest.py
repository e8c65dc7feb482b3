import os
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from lie_observers.cli.main import main
from lie_observers.ros.startup.domain import private_domain

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the nodes, so that sums round alike

ROOT = Path(__file__).resolve().parents[1]


def skip_unless_required(what, reason):
    """Skip, unless LIE_OBSERVERS_REQUIRE_<what>=1 says that it has to be there."""
    if os.environ.get(f"LIE_OBSERVERS_REQUIRE_{what}") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "ros_domain" in item.fixturenames:
            item.add_marker(pytest.mark.ros)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which are not part of the project."""
    folder = Path(os.environ.get("LIE_OBSERVERS_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        skip_unless_required("DATA", f"no recordings in {folder}: set LIE_OBSERVERS_DATA")
    return folder


@pytest.fixture
def ros_domain(monkeypatch, tmp_path):
    """Keeps the test and its child processes on localhost, in a DDS domain of their own."""
    if find_spec("rclpy") is None:
        skip_unless_required("ROS", "no rclpy: source ROS 2, or install the [ros] extra")
    with private_domain() as environment:
        for name, value in {**environment, "ROS_LOG_DIR": str(tmp_path / "ros-log")}.items():
            monkeypatch.setenv(name, value)
        yield


@pytest.fixture
def ros(ros_domain, tmp_path):
    """A `nodes.harness.Graph`."""
    from nodes.harness import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()


@pytest.fixture(scope="session")
def autopilot():
    """Says that the libraries of the autopilots' logs are there."""
    if find_spec("pyulog") is None or find_spec("pymavlink") is None:
        skip_unless_required("AUTOPILOT", "no pyulog or pymavlink: install the [autopilot] extra")


@pytest.fixture
def tf():
    """The name of the real TF message type."""
    if find_spec("tf2_msgs") is None:
        skip_unless_required("TF", "no tf2_msgs: `make test` builds it beside the ROS wheels")
    return "tf2_msgs/msg/TFMessage"


@pytest.fixture(scope="session")
def small_bag(tmp_path_factory):
    """Four seconds of the simulated ZED."""
    bag = tmp_path_factory.mktemp("simulated") / "bag"
    small = ["simulation.duration=4", "simulation.width=480", "simulation.height=270"]
    assert main(["simulate", "--out", str(bag), *(f"--set={each}" for each in small)]) == 0
    return bag


@pytest.fixture(scope="session")
def small_run(small_bag):
    """The folder of that bag's offline results."""
    assert main(["run", str(small_bag), "--out", str(small_bag.parent / "results")]) == 0
    return small_bag.parent / "results"
