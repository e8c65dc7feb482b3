"""Starts real nodes as processes, and talks to them over real DDS."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from lie_observers.files.config import parameter_file_text
from lie_observers.ros.runtime.message_types import ENCODER, message_class
from lie_observers.ros.runtime.ports import profile

ROOT = Path(__file__).resolve().parents[2]
DEADLINE = 90.0  # s; only a failing test waits this long
LOST_REPLY = "failed to send response"  # how rclpy's warning begins
MOST_CALLS = 100  # a lost reply takes 0.1 s, and discovery is repeated within seconds


class NodeProcess:
    def __init__(self, command, log_path, environment):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=subprocess.STDOUT, env=environment
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def stop(self, how=signal.SIGINT):
        """Signal the node and return its exit status."""
        self.process.send_signal(how)
        return self.process.wait(DEADLINE)


class Graph:
    """The test's own node, and the nodes under test. Types are named as `sensor_msgs/msg/Imu`."""

    encoder = ENCODER

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("test", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def start(self, name, parameters=None, *, namespace="", arguments=(), env=None, prefix=()):
        """Start one of the package's nodes. `arguments` follow `--ros-args`."""
        stem = self.folder / f"{name}-{len(self.processes)}"
        file = stem.with_suffix(".yaml")
        file.write_text(parameter_file_text({"/**": parameters or {}}))
        command = [
            *prefix,
            sys.executable,
            "-m",
            "lie_observers.ros.startup.executables",
            name,
            "--ros-args",
        ]
        command += ["--params-file", str(file), "-r", f"__ns:=/{namespace}", *arguments]
        return self._run(command, stem, env)

    def start_wrapper(self, width, height, rate, env=None):
        """Start the stand-in for the ZED wrapper."""
        script = ROOT / "test/stand_ins/zed_wrapper.py"
        command = [sys.executable, str(script), *map(str, (width, height, rate))]
        return self._run(command, self.folder / f"wrapper-{len(self.processes)}", env)

    def _run(self, command, stem, env):
        environment = {**os.environ, "PYTHONWARNINGS": f"always:{LOST_REPLY}", **(env or {})}
        paths = [str(ROOT), environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        self.processes.append(NodeProcess(command, stem.with_suffix(".log"), environment))
        return self.processes[-1]

    def publisher(self, type_name, topic, *, reliable=True, latched=False, depth=5000, wait=True):
        """A publisher; with `wait`, one that a node has subscribed to."""
        qos = profile(depth, reliable, latched)
        publisher = self.node.create_publisher(message_class(type_name), topic, qos)
        if wait:
            self.wait_until(publisher.get_subscription_count, f"a subscriber on {topic}")
        return publisher

    def collect(self, type_name, topic, *, latched=False, depth=5000, wait=True):
        """A list that fills with the topic's messages while the test waits."""
        messages = []
        qos = profile(depth, latched=latched)
        self.node.create_subscription(message_class(type_name), topic, messages.append, qos)
        if wait:
            self.wait_until(lambda: self.node.count_publishers(topic), f"a publisher on {topic}")
        return messages

    def call(self, type_name, service, **fields):
        """Call a service, such as a `std_srvs/srv/Trigger`, and return its response.

        Fast DDS drops the reply to a client that the server has not yet wholly discovered.
        The call is repeated only where a node has logged that.
        """
        kind = message_class(type_name)
        client = self.node.create_client(kind, service)
        self.wait_until(client.service_is_ready, f"the service {service}")
        for _ in range(MOST_CALLS):
            if (response := self._call_once(client, kind.Request(**fields))) is not None:
                return response
        raise AssertionError(f"{service} could not reply to any of {MOST_CALLS} calls.")

    def _call_once(self, client, request):
        lost = self._logs().count(LOST_REPLY)
        future = client.call_async(request)
        self.wait_until(
            lambda: future.done() or self._logs().count(LOST_REPLY) > lost,
            f"an answer from {client.srv_name}",
        )
        return future.result()

    def _logs(self):
        return "\n".join(each.log for each in self.processes)

    def meet(self, node):
        """Wait until `node` has discovered the publishers and subscriptions made so far.

        That the test sees the node does not show it. But a process's endpoints are announced in
        order, so a reply to a newer client does.
        """
        self.call("rcl_interfaces/srv/GetParameters", f"{node}/get_parameters")

    def set_parameter(self, node, key, value):
        parameters = [Parameter(key, value=value).to_parameter_msg()]
        service = f"{node}/set_parameters"
        response = self.call("rcl_interfaces/srv/SetParameters", service, parameters=parameters)
        return response.results[0]

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def wait_until(self, condition, what="the condition", deadline=DEADLINE):
        end = time.monotonic() + deadline
        while not condition():
            crashed = any("Traceback" in each.log for each in self.processes if each.process.poll())
            if crashed or time.monotonic() > end:
                raise AssertionError(f"Waited in vain for {what}. The nodes said:\n{self._logs()}")
            self._executor.spin_once(0.02)

    def close(self):
        for each in self.processes:
            each.process.terminate()
        for each in self.processes:
            try:
                each.process.wait(20)
            except subprocess.TimeoutExpired:
                each.process.kill()
                each.process.wait()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
        for each in self.processes:
            assert "Traceback" not in each.log, each.log
