"""feature_node: camera frames in, the pose observer's relative vectors out."""

import ctypes
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import cv2
import rclpy  # noqa: F401  The ROS wheels set up their libraries when it is imported.
from std_srvs.srv import Trigger

from lie_observers.deployment.settings.feature import FeatureTopics
from lie_observers.errors import InputError
from lie_observers.messages import decode, images
from lie_observers.messages.images import DepthSettings
from lie_observers.messages.topics import EstimateTopics
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.frame_loss import CHECK_PERIOD, FrameLoss
from lie_observers.ros.runtime.message_types import ENCODER
from lie_observers.ros.runtime.transforms import listen_to_mountings
from lie_observers.ros.runtime.worker import NewestWorker
from lie_observers.samples import DepthSample, ImageSample, RelativeVectors, Sample
from lie_observers.vision import compiler
from lie_observers.vision.camera.deferred import DeferredDecoder
from lie_observers.vision.camera.synchroniser import SensorData
from lie_observers.vision.front_end import FrontEnd
from lie_observers.vision.settings import VisionSettings

_IMAGE = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_INFO = ("sensor_msgs/msg/CameraInfo",)
_CLOUD = ("sensor_msgs/msg/PointCloud2",)
_FRAME_QUEUE = 4  # messages
_BACKLOG = 3  # frames: 0.1 s at 30 Hz, which outlasts the slowest frames of a map's growth
_MALLOC_THRESHOLDS = {-3: 32 << 20, -1: 128 << 20}  # bytes, of M_MMAP_ and M_TRIM_THRESHOLD

# Each input's types, and the values of vision.source that need it.
_CAMERA_INPUTS = {
    "image_topic": (_IMAGE, ("depth", "stereo", "cloud")),
    "depth_topic": (_IMAGE, ("depth",)),
    "right_image_topic": (_IMAGE, ("stereo",)),
    "cloud_topic": (_CLOUD, ("cloud", "cloud_only")),
}


class FeatureNode(BaseNode):
    """Synchronises on the executor's thread. Another decodes and solves the newest frame."""

    def __init__(self) -> None:
        super().__init__("feature_node")
        topic = self.parameters.values()["image_topic"]
        settings = self.settings(VisionSettings).for_image_topic(
            topic and self.resolve_topic_name(topic)
        )
        is_live = not self.node_settings.lockstep
        self._front_end = FrontEnd(settings, self.notices, now=self.now, live=is_live)
        if not is_live:
            compiler.load()  # now, so that a replay does not take the wait for a stall
        self._solving = threading.Lock()
        self._worker = NewestWorker(self._solve, _BACKLOG) if is_live else None
        self._vectors = self.output(_CLOUD[0], self.settings(EstimateTopics).relative_vectors_topic)
        topics = self.settings(FeatureTopics)
        self._debug_image, self._landmarks = (
            self.output(type_name, name, depth=1) if name else None
            for type_name, name in (
                (_IMAGE[0], topics.debug_image_topic),
                (_CLOUD[0], topics.landmarks_topic),
            )
        )
        self.create_service(Trigger, "~/save_map", self._on_save_map)
        self._loss = FrameLoss(self.notices)
        self._subscribe(settings)
        if self._worker:
            self.every(CHECK_PERIOD, partial(self._check_loss, self._worker))

    def status(self) -> Mapping[str, object]:
        dropped = self._worker.dropped if self._worker else 0
        loss = {"dropped_frames": dropped, "share_without_pose": f"{self._loss.share:.2f}"}
        return {**self._front_end.status(), **loss}

    def finish(self) -> None:
        if self._worker:
            self._worker.close()
        self._publish(self._front_end.finish())

    def _subscribe(self, settings: VisionSettings) -> None:
        self._camera_inputs = {}
        self._depth_scale = scale = self.settings(DepthSettings).depth_scale
        decoders = {
            "image_topic": DeferredDecoder(decode.image).sample,
            "depth_topic": DeferredDecoder(partial(_depth, scale=scale)).sample,
            "right_image_topic": DeferredDecoder(partial(decode.image, side="right")).sample,
            "cloud_topic": DeferredDecoder(decode.cloud).sample,
        }
        for key, (types, sources) in _CAMERA_INPUTS.items():
            if settings.source in ("auto", *sources):
                handlers = dict.fromkeys(types, partial(self._on_camera_data, key, decoders[key]))
                self._camera_inputs[key] = self.listen(
                    key, handlers, required=True, depth=_FRAME_QUEUE
                )
        if "image_topic" in self._camera_inputs:
            self.listen("camera_info_topic", {_INFO[0]: self._on_camera_info})
        if "right_image_topic" in self._camera_inputs:
            on_info = {_INFO[0]: lambda m: self._take(decode.camera(m, "right"))}
            self.listen("right_camera_info_topic", on_info)
        if settings.use_gyro:
            self.listen("imu_topic", {"sensor_msgs/msg/Imu": lambda m: self._take(decode.imu(m))})
        listen_to_mountings(self, self._take)

    def _is_needed(self, key: str) -> bool:
        return not set(_CAMERA_INPUTS[key][1]).isdisjoint(self._front_end.synchroniser.sources)

    def _on_camera_info(self, message: Any) -> None:
        self._loss.hear("camera_info_topic", decode.stamp(message))
        self._take(decode.camera(message))

    def _on_camera_data(self, key: str, convert: Callable[[Any], Sample], message: Any) -> None:
        self._loss.hear(key, decode.stamp(message))
        if self._is_needed(key):
            if key == "depth_topic" and (port := self._camera_inputs[key]):
                images.check_depth_scale(message, self._depth_scale, port.topic, self.notices)
            self._take(convert(message))

    def _check_loss(self, worker: NewestWorker[SensorData]) -> None:
        if compiler.LOADING.is_set():
            self._loss.restart()
            return
        # A cloud has a rate of its own, which CameraInfo does not tell.
        offered = [key for key, port in self._camera_inputs.items() if port and port.has_publisher]
        needed = [key for key in offered if key != "cloud_topic" and self._is_needed(key)]
        self._loss.check(needed, worker.dropped)

    def _take(self, sample: Sample) -> None:
        for data in self._front_end.synchroniser.synchronise(sample):
            self._stop_asking_for_other_sources()
            if self._worker:
                self._worker.submit(data)
            else:
                self._solve(data)

    def _stop_asking_for_other_sources(self) -> None:
        for port in self._camera_inputs.values():
            if port is not None and port.required and not port.received:
                port.required = False
                self.notices.clear(f"silent {port.topic}")

    def _solve(self, data: SensorData) -> None:
        with self._solving:
            try:
                self._publish(self._front_end.solve(data))
            except InputError as error:
                self.notices.warn("vision.bad_frame", str(error))
            else:
                self.notices.clear("vision.bad_frame")
                self._publish_debug(data.image)

    def _publish_debug(self, image: ImageSample) -> None:
        if self._debug_image and self._debug_image.wanted:
            pixels = self._front_end.debug_image()
            if pixels is not None:
                self._debug_image.publish(ENCODER.pixels(image.stamp, pixels, "bgr8", image.frame))
        if self._landmarks and self._landmarks.wanted:
            cloud = self._front_end.landmark_cloud()
            if cloud is not None:
                self._landmarks.publish(ENCODER.cloud(cloud))

    def _on_save_map(self, _: Any, response: Any) -> Any:
        try:
            with self._solving:
                response.message = f"Saved {self._front_end.save_map().absolute()}."
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _publish(self, results: list[RelativeVectors]) -> None:
        for vectors in results:
            self._vectors.publish(ENCODER.relative_vectors(vectors))


def _depth(message: Any, scale: float) -> DepthSample:
    """The front end checks each depth that it reads, which spares a pass over all the others."""
    metres = images.unchecked_metres(message, scale)
    return DepthSample(decode.stamp(message), metres, decode.frame_id(message))


def _keep_freed_memory() -> None:
    """glibc gives a freed image back to the kernel, and faulting the next in takes milliseconds."""
    with suppress(AttributeError):  # another C library
        for parameter, size in _MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(parameter, size)


def main() -> None:
    """Run the node."""
    # OpenCV's idle threads spin. Leave a core to the thread that takes the messages.
    cv2.setNumThreads(max(cv2.getNumThreads() - 1, 1))
    _keep_freed_memory()
    run_node(FeatureNode)


if __name__ == "__main__":
    main()
