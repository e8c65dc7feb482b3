"""A stand-in for libmotioncapture's Python module. It opens no socket.

The host's name is the path of a file. While that is absent the server is down, and calls block as
the real ones do. Each connection adds its process id to the file beside it, with the suffix .pids.
"""

import os
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np


class MotionCapture:
    def __init__(self, switch):
        self._switch = switch

    def waitForNextFrame(self):
        time.sleep(0.01)
        while not self._switch.exists():
            time.sleep(0.01)

    @property
    def rigidBodies(self):
        nan = float("nan")
        return {
            "cf 1": _body("cf 1", (1.5, -0.25, 0.75), x=0.0, y=0.6, z=0.0, w=0.8),
            "marker": _body("marker", (1.0, 1.0, 1.0), x=nan, y=nan, z=nan, w=nan),
        }


def _body(name, position, **rotation):
    position = np.array(position, np.float32)
    return SimpleNamespace(name=name, position=position, rotation=SimpleNamespace(**rotation))


def connect(kind, configuration, /):
    if kind != "vicon":
        raise RuntimeError("Unknown motion capture type!")
    switch = Path(configuration["hostname"])
    with switch.with_suffix(".pids").open("a") as pids:
        print(os.getpid(), file=pids)
    print("a vendor's library may print", flush=True)
    client = MotionCapture(switch)
    client.waitForNextFrame()
    return client
