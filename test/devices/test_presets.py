from pathlib import Path

import pytest

from lie_observers.deployment.graph import read_settings
from lie_observers.deployment.plans import plan_live
from lie_observers.simulation.zed_recording import TOPICS


def plan(preset):
    return {each.name: each.parameters for each in plan_live(read_settings([Path(preset)]))}


@pytest.mark.parametrize("preset", ["zed_wrapper", "zed_wrapper_legacy", "realsense"])
def test_another_drivers_preset_starts_the_pose_nodes_on_relative_topics(preset):
    nodes = plan(preset)
    assert list(nodes) == ["feature_node", "pose_node"]
    assert nodes["pose_node"]["imu_topic"] == nodes["feature_node"]["imu_topic"]
    assert not any(str(value).startswith("/") for value in nodes["feature_node"].values())


def test_the_wrappers_preset_hears_the_simulated_zed():
    topics = plan("zed_wrapper")["feature_node"]
    for role in ("image", "camera_info", "depth", "cloud", "imu"):
        assert f"/{topics[f'{role}_topic']}" == TOPICS[role]


def test_the_sdks_preset_starts_zed_node_on_the_topics_that_feature_node_hears():
    nodes = plan("zed_sdk")
    assert list(nodes) == ["zed_node", "feature_node", "pose_node"]
    for role in ("image", "camera_info", "depth", "imu"):
        assert nodes["zed_node"][f"{role}_topic"] == nodes["feature_node"][f"{role}_topic"]
