"""Rate and latency through feature_node and pose_node, for `benchmarks.vision`."""

import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from lie_observers.messages import decode
from lie_observers.ros.startup.domain import private_domain
from lie_observers.ros.startup.fastdds import select_profile

_WARM_UP = 10  # frames


def through_nodes(camera, frames, rate):
    """Poses a second, frames without one, and latencies in ms from sending a frame to its pose."""
    before = dict(os.environ)
    try:
        with private_domain() as environment, tempfile.TemporaryDirectory() as folder:
            os.environ.update(environment, ROS_LOG_DIR=folder)
            select_profile(images=True)
            sys.path.append(str(Path(__file__).parents[1] / "test"))
            from nodes.harness import Graph

            graph = Graph(Path(folder))
            try:
                sent, heard = _play(graph, camera, list(frames), rate)
            finally:
                graph.close()
    finally:
        os.environ.clear()
        os.environ.update(before)
    stamps = list(sent)[_WARM_UP:]
    late = np.array([heard[stamp] - sent[stamp] for stamp in stamps if stamp in heard]) * 1000
    span = (sent[stamps[-1]] - sent[stamps[0]]) * len(stamps) / (len(stamps) - 1)
    latencies = (f"{each:.0f}" for each in np.percentile(late, [50, 95, 100]))
    return f"{len(late) / span:.1f}", f"{len(stamps) - len(late)} of {len(stamps)}", *latencies


def _play(graph, camera, frames, rate):
    from lie_observers.ros.runtime.message_types import ENCODER, message_class

    sent, heard = {}, {}

    def on_pose(message):
        heard[decode.stamp(message)] = time.perf_counter()

    graph.start("feature_node")
    graph.start("pose_node")
    graph.node.create_subscription(
        message_class("geometry_msgs/msg/PoseStamped"), "pose", on_pose, 100
    )
    info = graph.publisher("sensor_msgs/msg/CameraInfo", "camera_info")
    images, depths = (
        graph.publisher("sensor_msgs/msg/Image", topic, depth=4) for topic in ("image", "depth")
    )
    graph.wait_until(lambda: graph.node.count_publishers("pose"))
    graph.spin(2.0)
    start = time.perf_counter()
    for index, (image, depth) in enumerate(frames):
        # A ZED stamps both alike.
        messages = ENCODER.image(image), ENCODER.depth(replace(depth, stamp=image.stamp))
        graph.spin(max(start + index / rate - time.perf_counter(), 0.001))
        sent[image.stamp] = time.perf_counter()
        info.publish(ENCODER.camera(camera))
        images.publish(messages[0])
        depths.publish(messages[1])
    graph.spin(2.0)
    return sent, heard
