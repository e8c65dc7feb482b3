"""A Tracker that watches the stand-in ZED, from another world frame and with offset markers."""

import threading
import time
from contextlib import closing, contextmanager

import numpy as np

from lie_observers.devices.vicon.simulator import TrackerSimulator
from lie_observers.geometry import se3, so3

RATE = 100  # Hz
VICON_FROM_ROOM = se3.exp(np.array([0.0, 0.0, 0.8, 1.0, -2.0, 0.1]))
BODY_FROM_MARKERS = se3.exp(np.array([0.2, -0.1, 0.4, -0.02, 0.01, 0.04]))


def markers(motion, number):
    """The position and quaternion that Tracker reports in the frame of this number."""
    pose = VICON_FROM_ROOM @ motion(number / RATE) @ BODY_FROM_MARKERS
    return pose[:3, 3], so3.to_quaternion(pose[:3, :3])


@contextmanager
def following(scene, port, name="zed"):
    """Send the camera's pose to `port` on loopback, by the wall clock, while the block runs."""
    stop, motion = threading.Event(), scene.motion()

    def stream():
        with closing(TrackerSimulator(port)) as tracker:
            number = int(scene.now() * RATE) + 1
            while not stop.is_set():
                poses = {name: markers(motion, number)}
                time.sleep(max(0.0, number / RATE - scene.now()))
                tracker.send(number, poses)
                number += 1

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
