"""The `zed_sdk` preset against Vicon, as `live` would start it, on the two stand-ins."""

from pathlib import Path

from lie_observers.devices.vicon.names import object_topic
from lie_observers.ros.graph import read_settings
from lie_observers.ros.plans import plan_live


def start_robot(ros, scene, port, out, camera, bridge=None):
    """The five nodes by name, upstream ones first. `camera` holds `key=value` texts."""
    own = ["bind_address=127.0.0.1", f"port={port}", f"truth_topic={object_topic('zed')}"]
    names = "nodes=zed_node,vicon_bridge_node,feature_node,pose_node"
    nodes = {}
    for plan in plan_live(read_settings([Path("zed_sdk")], [names, *own, *camera]), out):
        extra = (bridge or {}) if plan.name == "vicon_bridge_node" else {}
        parameters = {**plan.parameters, **extra}
        nodes[plan.name] = ros.start(plan.name, parameters, env=scene.environment())
    return nodes
