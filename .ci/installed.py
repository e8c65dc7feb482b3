"""Checks an installed lie_observers from outside the checkout: `installed.py demo|node`."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rclpy
from ament_index_python import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray

import lie_observers
from lie_observers.deployment.graph import NODES
from lie_observers.files.config import preset_files
from lie_observers.ros.startup.domain import private_domain

CHECKOUT = Path(__file__).resolve().parents[1]


def check_files(prefix, executables):
    assert CHECKOUT not in Path(lie_observers.__file__).resolve().parents
    assert set(preset_files()) == {path.stem for path in CHECKOUT.glob("config/*.yaml")}
    for path in [*CHECKOUT.glob("launch/*.launch.py"), *CHECKOUT.glob("config/*")]:
        assert (prefix / "share/lie_observers" / path.relative_to(CHECKOUT)).is_file(), path
    for name in ("lie-observers", *NODES):
        assert os.access(executables / name, os.X_OK), name


def check_demo():
    """A pip install: everything is on PATH, and the demo meets its bound."""
    check_files(Path(sys.prefix), Path(sys.prefix, "bin"))
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(["lie-observers", "demo", "--out", out], check=True)
        assert json.loads(Path(out, "metrics.json").read_text())["ate_rmse_m"] < 0.05
        assert Path(out, "report.html").is_file()


def check_node():
    """A colcon build: a node is where `ros2 run` looks, comes up, and exits cleanly."""
    prefix = Path(get_package_prefix("lie_observers"))
    check_files(prefix, prefix / "lib/lie_observers")
    with private_domain() as environment:
        os.environ.update(environment)
        rclpy.init()
        listener, heard = rclpy.create_node("check"), []
        listener.create_subscription(DiagnosticArray, "/diagnostics", heard.append, 1)
        node = subprocess.Popen([prefix / "lib/lie_observers/attitude_node"])
        deadline = time.monotonic() + 60
        while not heard and node.poll() is None and time.monotonic() < deadline:
            rclpy.spin_once(listener, timeout_sec=0.1)
        node.send_signal(signal.SIGINT)
        assert node.wait(60) == 0
        assert heard[0].status[0].name == "/attitude_node"


{"demo": check_demo, "node": check_node}[sys.argv[1]]()
print(f"The installed {sys.argv[1]} works.")
