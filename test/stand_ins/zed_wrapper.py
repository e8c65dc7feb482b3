"""A publisher with the topics, encodings and QoS of Stereolabs' wrapper: `WIDTH HEIGHT RATE`.

It selects no DDS profile. The camera sways to and fro, so that its frames are rendered only once.
"""

import itertools
import math
import signal
import sys
import time

import numpy as np
import rclpy
from rclpy.signals import SignalHandlerOptions

from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.ports import profile
from lie_observers.samples import NANOSECONDS, CameraSample, DepthSample, ImageSample, ImuSample
from lie_observers.simulation import zed_recording as zed
from lie_observers.simulation.motion import inertial, mounted, room_motion
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.simulation.stereo_camera import StereoCamera

PERIOD = 2  # s, there and back
REACH = 0.5  # s of the room's motion
IMU_RATE = 100  # Hz
QUEUE_DEPTH = 10


def one_period(width, height, rate):
    """Seconds, role and message, in time order."""
    settings = SimulationSettings(width=width, height=height, frame_rate=rate)
    room, optical = room_motion(settings), zed.OPTICAL_FRAMES["left"]

    def body(seconds):
        return room(2 + REACH * math.sin(math.pi * seconds / PERIOD) ** 2)

    focal = 0.55 * width
    intrinsics = np.array([[focal, 0, width / 2], [0, focal, height / 2], [0, 0, 1]])
    calibration = CameraSample(0, width, height, intrinsics, frame=optical)
    camera, frames, events = StereoCamera(settings, calibration, body), [], []
    for index in range(PERIOD * rate // 2 + 1):
        pixels, inverse_depth = camera.expose(mounted(body, zed.body_from(optical)), index / rate)
        frames.append(
            {
                "camera_info": ENCODER.camera(calibration),
                "image": ENCODER.image(ImageSample(0, pixels, "left", optical), bgra=True),
                "depth": ENCODER.depth(DepthSample(0, camera.depth(inverse_depth), optical)),
            }
        )
    for index, frame in enumerate(frames + frames[-2:0:-1]):
        events += [(index / rate, role, message) for role, message in frame.items()]
    imu = mounted(body, zed.body_from(zed.IMU_FRAME))
    for seconds in np.arange(PERIOD * IMU_RATE) / IMU_RATE:
        sample = ImuSample(0, *inertial(imu, seconds), zed.IMU_FRAME)
        events.append((seconds, "imu", ENCODER.imu(sample)))
    return sorted(events, key=lambda event: event[0])


def main(width, height, rate):
    events = one_period(width, height, rate)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("zed_node", namespace="zed")
    publishers = {
        role: node.create_publisher(kind, zed.TOPICS[role], profile(QUEUE_DEPTH))
        for role, kind in {role: type(message) for _, role, message in events}.items()
    }
    for start in itertools.count(time.time_ns(), PERIOD * NANOSECONDS):
        for seconds, role, message in events:
            stamp = start + round(seconds * NANOSECONDS)
            time.sleep(max(stamp - time.time_ns(), 0) / NANOSECONDS)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
            publishers[role].publish(message)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
