"""The five nodes of zed_vicon.launch.py on the stand-in ZED and Tracker, and their faults."""

import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial

import numpy as np
from devices.tracker_bytes import free_port
from stand_ins.pyzed.scene import Scene
from stand_ins.vicon import following

from lie_observers.deployment.launches import plan_launch
from lie_observers.files.config import parameter_file_text
from lie_observers.messages import decode

POSE = "geometry_msgs/msg/PoseStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
# A topic of each node that shows it at work.
OUTPUTS = {
    "zed_node": ("sensor_msgs/msg/CameraInfo", "zed/camera_info"),
    "vicon_bridge_node": (POSE, "vicon/zed/pose"),
    "feature_node": ("sensor_msgs/msg/PointCloud2", "relative_vectors"),
    "pose_node": (POSE, "pose"),
    "comparison_node": ("geometry_msgs/msg/Vector3Stamped", "error/position"),
}
SMALL_CAMERA = {"zed.max_width": 320, "zed.frame_rate": 10}


class Robot:
    """`camera` holds zed_node's settings, and `scene` the arguments of its `Scene`.

    As a context manager it starts the nodes, and Tracker by the wall clock.
    """

    def __init__(self, ros, camera=SMALL_CAMERA, **scene):
        self.ros, self.out, self.port = ros, ros.folder / "out", free_port()
        self.unplugged = ros.folder / "unplugged"
        self.scene = Scene(unplugged=str(self.unplugged), **scene)
        file = ros.folder / "robot.yaml"
        file.write_text(parameter_file_text({"zed_node": camera}))
        arguments = {"camera": "zed_sdk", "object": "zed", "bind_address": "127.0.0.1"}
        arguments |= {"port": str(self.port), "out": str(self.out), "params_file": str(file)}
        self.plans = {plan.name: plan.parameters for plan in plan_launch("zed_vicon", arguments)}
        self.nodes = {}
        self._tracker = ExitStack()

    def __enter__(self):
        self.start(*self.plans)
        self._start_tracker()
        return self

    def __exit__(self, *_):
        self._tracker.close()

    def start(self, *names):
        for name in names:
            self.nodes[name] = self.ros.start(name, self.plans[name], env=self.scene.environment())

    def stop(self):
        """Stop the nodes, upstream ones first, and return their exit statuses."""
        return [node.stop() for node in self.nodes.values()]

    @cached_property
    def _heard(self):
        return {name: self.ros.collect(*OUTPUTS[name], wait=False) for name in OUTPUTS}

    def wait_for_output(self, after=lambda: None):
        """Call `after`. The seconds from then until each node has given output of a later time."""
        heard = self._heard
        since, waits = time.time_ns(), {}
        after()

        def all_are_heard():
            for name, messages in heard.items():
                if any(_is_news(message, since) for message in messages):
                    waits.setdefault(name, (time.time_ns() - since) / 1e9)
                messages.clear()
            return len(waits) == len(heard)

        self.ros.wait_until(all_are_heard, "every node's output")
        return waits

    def kill_and_restart(self, name):
        self.nodes[name].stop(signal.SIGKILL)
        self.ros.spin(1.0)
        return self.wait_for_output(lambda: self.start(name))

    def unplug_camera(self, seconds):
        self.unplugged.touch()
        self.ros.spin(seconds)
        return self.wait_for_output(self.unplugged.unlink)

    def stop_tracker(self, seconds):
        self._tracker.close()
        self.ros.spin(seconds)
        return self.wait_for_output(self._start_tracker)

    def _start_tracker(self):
        self._tracker.enter_context(following(self.scene, self.port))


@contextmanager
def launched(command, folder):
    """A `ros2 launch` that gets Ctrl-C at the end."""
    # A suite that runs in a shell's background would hand down an ignored SIGINT.
    hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, cwd=folder, preexec_fn=hear_ctrl_c) as launch:
        try:
            yield launch
        finally:
            launch.send_signal(signal.SIGINT)


def _is_news(message, since):
    # A cloud without points says that the camera is lost.
    return decode.stamp(message) > since and getattr(message, "width", 1) > 0


def steps(odometry):
    """The seconds and the metres from each odometry message to the next."""
    poses = [decode.pose(message) for message in odometry]
    moves = np.diff([pose.position for pose in poses], axis=0)
    return np.diff([pose.stamp for pose in poses]) / 1e9, np.linalg.norm(moves, axis=1)
