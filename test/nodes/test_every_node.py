"""What every node owes its user, whatever it estimates."""

import signal

import pytest
from devices.tracker_bytes import free_port
from stand_ins.pyzed.scene import Scene

from lie_observers.deployment.graph import NODES, keys_of

# What each says when nothing arrives.
SILENCE = {
    "attitude_node": "/imu/data_raw for",
    "pointing_node": "/direction for",
    "feature_node": "/image for",
    "pose_node": "/relative_vectors for",
    "comparison_node": "/pose for",
    "vicon_bridge_node": "No datagram on 127.0.0.1",
}
SIGNALS = {"a": signal.SIGINT, "b": signal.SIGTERM}  # by the namespace of the node that gets it


@pytest.mark.parametrize("name", NODES)
def test_a_node_describes_its_parameters_reports_and_exits_cleanly(name, ros, small_bag, tmp_path):
    def start(namespace):
        parameters = {
            "silence_timeout": 1,  # a whole number for a float
            "bind_address": "127.0.0.1",
            "port": free_port(),
            "compare.out": str(tmp_path / namespace),
            "replay.inputs": [str(small_bag)],
            "replay.rate": 0.001,
            "zed.max_width": 160,
        }
        return ros.start(name, parameters, namespace=namespace, env=Scene().environment())

    def have_reported():
        assert all(node.process.poll() is None for node in nodes), [node.log for node in nodes]
        names = {each.status[0].name for each in heard if said in each.status[0].message}
        return names == {f"/{namespace}/{name}" for namespace in SIGNALS}

    heard = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", wait=False)
    nodes, said = [*map(start, SIGNALS)], SILENCE.get(name, "")
    ros.wait_until(have_reported, "diagnostics")
    assert said in nodes[0].log

    service = ("rcl_interfaces/srv/DescribeParameters", f"a/{name}/describe_parameters")
    described = ros.call(*service, names=sorted(keys_of(name))).descriptors
    assert len([each for each in described if each.description]) == len(keys_of(name))
    assert not ros.set_parameter(f"a/{name}", "silence_timeout", 2.0).successful
    assert [node.stop(how) for node, how in zip(nodes, SIGNALS.values(), strict=True)] == [0, 0]


def test_a_node_refuses_a_misspelt_parameter_naming_the_nearest(ros):
    node = ros.start("pose_node", {"pose.time_constnat": 1.0})
    assert node.process.wait(90) == 2
    assert "Did you mean pose.time_constant?" in node.log
