"""A ZED or an SVO file on the sensor topics, through the ZED SDK."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lie_observers.deployment.settings.zed import ZedNodeSettings
from lie_observers.devices.zed.calibration import ZedFrames
from lie_observers.devices.zed.camera import Frame
from lie_observers.devices.zed.live import LiveZed
from lie_observers.devices.zed.sensors import Reading
from lie_observers.devices.zed.settings import ZedSettings
from lie_observers.devices.zed.svo import SvoFile, in_real_time
from lie_observers.messages.topics import SensorTopics
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.reader_thread import ReaderThread
from lie_observers.ros.runtime.transforms import listen_to_mountings, publish_mountings
from lie_observers.samples import CloudSample, ImuSample, TransformSample

_IMAGE = "sensor_msgs/msg/Image"
_OUTPUTS = {  # by role: the type, and the depth of the queue
    "image": (_IMAGE, 5),
    "camera_info": ("sensor_msgs/msg/CameraInfo", 5),
    "depth": (_IMAGE, 5),
    "cloud": ("sensor_msgs/msg/PointCloud2", 2),
    "imu": ("sensor_msgs/msg/Imu", 1000),
    "mag": ("sensor_msgs/msg/MagneticField", 100),
}
_FRAME_BACKLOG = 3
_READING_BACKLOG = 2000
_PAUSE = 0.1  # s
_DISCOVERY = 1.0  # s from a file's first subscriber, for the others to be found


class ZedNode(BaseNode):
    """Waits for the SDK on threads of their own, and copies only the images that are wanted."""

    def __init__(self) -> None:
        super().__init__("zed_node")
        settings, self._own = self.settings(ZedSettings), self.settings(ZedNodeSettings)
        self._frames = ZedFrames.named(settings.name)
        topics = self.settings(SensorTopics).as_values()
        self._out = {
            role: self.output(type_name, topics[f"{role}_topic"], depth)
            for role, (type_name, depth) in _OUTPUTS.items()
            if topics[f"{role}_topic"]
        }
        self._extrinsics: dict[str, TransformSample] = {}
        self._live: LiveZed | None = None
        self._readers: list[ReaderThread[Any]] = []
        if settings.svo_file:
            file = SvoFile(Path(settings.svo_file), settings, self.notices)
            self._publish_extrinsics(file.transforms)
            self._playback = file.play(self._wanted)
            self._paced, self._playing = in_real_time(self._playback), False
            self.notices.inform("zed svo waits", "The file plays once a topic has a subscriber.")
            self._readers.append(ReaderThread(self, self._play, self._publish, _READING_BACKLOG))
        else:
            self._live = live = LiveZed(settings, self.notices)
            self._readers += [
                ReaderThread(self, lambda: self._grab(live), self._publish, _FRAME_BACKLOG),
                ReaderThread(self, live.next_readings, self._publish, _READING_BACKLOG),
            ]

    def status(self) -> Mapping[str, object]:
        return {
            **(self._live.status() if self._live else {}),
            **{f"sent {output.topic}": output.sent for output in self.outputs},
            "overruns": sum(reader.dropped for reader in self._readers),
        }

    def finish(self) -> None:
        stopped = [reader.stop() for reader in self._readers]
        # Closing a camera under a call that still runs would crash the SDK.
        if all(stopped):
            (self._live or self._playback).close()

    def _wanted(self) -> list[str]:
        image = "colour" if self._own.color else "grey"
        names = {"image": image, "depth": "depth", "cloud": "cloud"}
        return [names[r] for r, output in self._out.items() if r in names and output.wanted]

    def _grab(self, live: LiveZed) -> list[Frame]:
        frame = live.next_frame(self._wanted())
        return [] if frame is None else [frame]

    def _play(self) -> list[Frame | Reading]:
        if not self._playing:
            self._playing = any(output.wanted for output in self.outputs)
            time.sleep(_DISCOVERY if self._playing else _PAUSE)
            return []
        if (item := next(self._paced, None)) is not None:
            return [item]
        self.notices.inform("zed svo ended", "The SVO file has ended. Press Ctrl+C to stop.")
        time.sleep(_PAUSE)
        return []

    def _publish(self, item: Frame | Reading) -> None:
        if self._live and not self._extrinsics:
            self._publish_extrinsics(self._live.extrinsics)
        if isinstance(item, Frame):
            self._publish_frame(item)
        elif isinstance(item, ImuSample):
            if "imu" in self._out:
                self._out["imu"].publish(ENCODER.imu(item))
        elif "mag" in self._out:
            self._out["mag"].publish(ENCODER.mag(item))

    def _publish_frame(self, frame: Frame) -> None:
        stamp, optical = frame.camera.stamp, frame.camera.frame
        if "camera_info" in self._out:
            self._out["camera_info"].publish(ENCODER.camera(frame.camera))
        for name, values in frame.images.items():
            if name == "cloud":
                # The encoder makes a fourth channel the rgb field, whose bytes are BGRA too.
                cloud = CloudSample(stamp, values, frame=self._frames.left)
                self._out["cloud"].publish(ENCODER.cloud(cloud))
            elif name == "depth":
                self._out["depth"].publish(ENCODER.pixels(stamp, values, "32FC1", optical))
            else:
                encoding = "bgra8" if name == "colour" else "mono8"
                self._out["image"].publish(ENCODER.pixels(stamp, values, encoding, optical))

    def _publish_extrinsics(self, extrinsics: list[TransformSample]) -> None:
        self._extrinsics = {each.child: replace(each, stamp=self.now()) for each in extrinsics}
        if extrinsics and self._own.publish_tf:
            publish_mountings(self, self._extrinsics.values())
            listen_to_mountings(self, self._check_conflict)

    def _check_conflict(self, theirs: TransformSample) -> None:
        ours = self._extrinsics.get(theirs.child.lstrip("/"))
        if ours is None:
            return
        same = np.allclose(ours.parent_from_child, theirs.parent_from_child, atol=1e-6)
        if not (same and ours.parent == theirs.parent.lstrip("/")):
            self.notices.warn(
                f"tf rival {ours.child}",
                f"Another node publishes the TF edge {theirs.parent} -> {theirs.child}, and a "
                "frame can have only one parent. Set zed.publish_tf to false, or give this camera "
                "another zed.name.",
            )


def main() -> None:
    """The executable."""
    run_node(ZedNode, sends_images=True)


if __name__ == "__main__":
    main()
