"""attitude_node at 1 kHz beside a bare echo node, for `benchmarks.attitude`.

Run as a module, it is that echo node.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from lie_observers.messages import decode
from lie_observers.ros.startup.domain import private_domain
from lie_observers.samples import ImuSample, MagSample

_IMU, _FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
_RATE = 1000  # Hz
_DEPTH = 2000


def measure(trial, seconds, is_echo, mag_rate):
    """Messages sent and lost, the median and 99th percentile of latency in ms, and CPU in %."""
    with (
        private_domain() as environment,
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, environment, ROS_LOG_DIR=folder),
    ):
        sys.path.append(str(Path(__file__).parents[1] / "test"))
        from nodes.harness import Graph

        graph = Graph(Path(folder))
        if is_echo:
            process = subprocess.Popen([sys.executable, "-m", __name__])
        else:
            process = graph.start("attitude_node").process
        try:
            return _play(graph, psutil.Process(process.pid), trial, seconds, mag_rate)
        finally:
            process.terminate()
            process.wait()
            graph.close()


def _play(graph, process, trial, seconds, mag_rate):
    from lie_observers.ros.runtime.message_types import ENCODER, message_class

    sent, heard = {}, {}

    def on_answer(message):
        heard[decode.stamp(message)] = time.perf_counter()

    graph.node.create_subscription(message_class(_IMU), "imu/data", on_answer, _DEPTH)
    imu = graph.publisher(_IMU, "imu/data_raw")
    mag = graph.publisher(_FIELD, "imu/mag") if mag_rate else None
    graph.spin(2.0)
    start, busy = time.perf_counter(), sum(process.cpu_times()[:2])
    for index in range(round(seconds * _RATE)):
        stamp, row = 10**9 + index * 10**9 // _RATE, int(index * trial.rate / _RATE)
        message = ENCODER.imu(ImuSample(stamp, trial.gyro[row], trial.accel[row], "imu"))
        graph.spin(max(start + index / _RATE - time.perf_counter(), 1e-5))
        if mag and index % (_RATE // mag_rate) == 0:
            mag.publish(ENCODER.mag(MagSample(stamp, trial.mag[row], "imu")))
        sent[stamp] = time.perf_counter()
        imu.publish(message)
    share = (sum(process.cpu_times()[:2]) - busy) / (time.perf_counter() - start)
    graph.spin(2.0)
    late = 1000 * np.array([heard[stamp] - sent[stamp] for stamp in heard])
    return len(sent), len(sent) - len(heard), *np.percentile(late, [50, 99]), round(100 * share)


def _echo():
    import rclpy
    from rclpy.signals import SignalHandlerOptions
    from sensor_msgs.msg import Imu

    # With rclpy's own handler, a SIGTERM now and then leaves `spin` waiting for good.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(Imu, "imu/data", _DEPTH)
    node.create_subscription(Imu, "imu/data_raw", publisher.publish, _DEPTH)
    rclpy.spin(node)


if __name__ == "__main__":
    _echo()
