import os
import queue
import signal
import threading
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
import pytest
from vision.scenes import of_kind, scene

from lie_observers.messages import decode
from lie_observers.ros.runtime.worker import NewestWorker
from lie_observers.samples import CameraSample, CloudSample, DepthSample, ImageSample
from lie_observers.vision.map.map_file import read_map

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED = "sensor_msgs/msg/CompressedImage"
CLOUD = "sensor_msgs/msg/PointCloud2"
INFO = "sensor_msgs/msg/CameraInfo"


@pytest.fixture
def room():
    return scene(outputs=("image", "depth", "cloud", "right_image"), duration=0.6)


@pytest.fixture
def encoder(ros):
    from lie_observers.ros.runtime.message_types import ENCODER

    return ENCODER


def side(room, kind, name):
    return [sample for sample in of_kind(room.samples, kind) if sample.side == name]


def status(diagnostics):
    return {v.key: v.value for message in diagnostics[-1:] for v in message.status[0].values}


class Camera:
    """Sends a frame at a time, once the node has taken the last one."""

    def __init__(self, ros, encoder, room, streams, sides=("left",)):
        self.ros = ros
        self.results = ros.collect(CLOUD, "relative_vectors")
        self.diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
        self.streams = [(ros.publisher(kind, topic), each) for kind, topic, each in streams]
        ros.meet("feature_node")
        for name in sides:
            topic = "camera_info" if name == "left" else "right/camera_info"
            ros.publisher(INFO, topic).publish(encoder.camera(side(room, CameraSample, name)[0]))
            self.wait_for(f"received /{topic}", "1")

    def wait_for(self, key, value):
        self.ros.wait_until(lambda: status(self.diagnostics).get(key) == value, key)

    def send(self, index):
        for publisher, messages in self.streams:
            publisher.publish(messages[index])

    def play(self, held=0):
        """The results. The node may keep the first `held` frames until it has chosen its source."""
        for index in range(len(self.streams[0][1])):
            before = len(self.results)
            self.send(index)
            if index >= held:
                self.ros.wait_until(lambda before=before: len(self.results) > before, "a result")
        return [decode.relative_vectors(message) for message in self.results]


def rgbd(encoder, room, change=lambda sample: sample):
    return [
        (IMAGE, "image", [encoder.image(change(s), True) for s in side(room, ImageSample, "left")]),
        (IMAGE, "depth", [encoder.depth(change(s)) for s in of_kind(room.samples, DepthSample)]),
    ]


def test_tracks_shows_and_saves(ros, encoder, room, tmp_path):
    file = tmp_path / "lab.map"
    node = ros.start("feature_node", {"vision.save_map": str(file)})
    assert not ros.call("std_srvs/srv/Trigger", "feature_node/save_map").success
    images, clouds = ros.collect(IMAGE, "debug_image"), ros.collect(CLOUD, "landmarks")
    results = Camera(ros, encoder, room, rgbd(encoder, room)).play()
    assert room.worst(results)[0] < 0.01
    ros.wait_until(lambda: images and clouds)
    assert (images[-1].encoding, images[-1].width) == ("bgr8", 400)
    assert decode.cloud(clouds[-1]).points.shape[1] > 200
    assert ros.call("std_srvs/srv/Trigger", "feature_node/save_map").success
    file.unlink()
    assert node.stop() == 0
    assert set(read_map(file)["map_id"]) == {results[0].map_id}


def test_a_best_effort_camera_that_starts_late_is_tracked(ros, encoder, room):
    ros.start("feature_node")
    results = ros.collect(CLOUD, "relative_vectors")
    info = (INFO, "camera_info", [encoder.camera(side(room, CameraSample, "left")[0])])
    streams = [
        (ros.publisher(kind, topic, reliable=False, wait=False), messages[0])
        for kind, topic, messages in (info, *rgbd(encoder, room))
    ]

    def send_until_tracked():
        stamp = ros.node.get_clock().now().to_msg()
        for publisher, message in streams:
            message.header.stamp = stamp
            publisher.publish(message)
            ros.spin(0.05)
        return any(message.width for message in results)

    ros.wait_until(send_until_tracked, "a tracked frame")


def test_a_compressed_stereo_pair(ros, encoder, room):
    def compressed(sample):
        message = encoder.stamped(COMPRESSED, sample.stamp, sample.frame)
        message.format, message.data = "jpeg", cv2.imencode(".jpg", sample.pixels)[1].tobytes()
        return message

    ros.start("feature_node", {"vision.source": "stereo"})
    streams = [
        (COMPRESSED, topic, [compressed(each) for each in side(room, ImageSample, name)])
        for topic, name in (("image", "left"), ("right/image", "right"))
    ]
    assert room.worst(Camera(ros, encoder, room, streams, ("left", "right")).play())[0] < 0.01


def test_integer_depth_has_the_scale_that_is_set(ros, encoder, room):
    def in_steps(sample):
        steps = np.rint(np.nan_to_num(sample.metres) * 4000).astype("<u2")
        return encoder.pixels(sample.stamp, steps, "16UC1", sample.frame)

    ros.start("feature_node", {"input.depth_scale": 4000.0})
    depths = (IMAGE, "depth", [in_steps(each) for each in of_kind(room.samples, DepthSample)])
    assert room.worst(Camera(ros, encoder, room, [rgbd(encoder, room)[0], depths]).play())[0] < 0.01


def test_the_coloured_cloud_alone(ros, encoder, room):
    ros.start("feature_node")
    clouds = [encoder.cloud(each) for each in of_kind(room.samples, CloudSample)]
    results = Camera(ros, encoder, room, [(CLOUD, "cloud", clouds)], ()).play(held=2)
    assert len(results) >= 7
    assert room.worst(results)[0] < 0.01


def test_zero_stamps_become_receive_time(ros, encoder, room):
    node = ros.start("feature_node")
    streams = rgbd(encoder, room, lambda sample: replace(sample, stamp=0))
    results = Camera(ros, encoder, room, streams).play()
    assert all(a.stamp < b.stamp for a, b in pairwise(results))
    assert "time of arrival" in node.log
    images = side(room, ImageSample, "left")
    results = [replace(a, stamp=b.stamp) for a, b in zip(results, images, strict=True)]
    assert room.worst(results)[0] < 0.02


def test_a_node_that_falls_behind_drops_old_frames_and_counts_them(ros, encoder, room):
    node = ros.start("feature_node", {"vision.method": "frame_to_frame"})
    camera = Camera(ros, encoder, room, rgbd(encoder, room))
    os.kill(node.process.pid, signal.SIGSTOP)
    for index in range(4):
        camera.send(index)
    os.kill(node.process.pid, signal.SIGCONT)
    newest = side(room, ImageSample, "left")[3].stamp
    ros.wait_until(lambda: camera.results and decode.stamp(camera.results[-1]) == newest)
    camera.wait_for("dropped_frames", str(4 - len(camera.results)))


def test_a_bad_calibration_is_reported_and_the_node_lives_on(ros, encoder, room):
    node = ros.start("feature_node")
    camera = Camera(ros, encoder, room, rgbd(encoder, room), ())
    good, info = side(room, CameraSample, "left")[0], ros.publisher(INFO, "camera_info")
    info.publish(encoder.camera(replace(good, intrinsics=np.zeros((3, 3)))))
    camera.send(0)
    ros.wait_until(lambda: "holds no calibration" in node.log)
    info.publish(encoder.camera(good))
    camera.wait_for("received /camera_info", "2")
    camera.send(1)
    ros.wait_until(lambda: camera.results)
    assert camera.results[0].width > 100


def test_the_worker_keeps_only_the_newest_waiting_job():
    done, started, release = [], threading.Event(), threading.Event()

    def work(job):
        started.set()
        release.wait()
        done.append(job)

    worker = NewestWorker(work)
    worker.submit(0)
    started.wait()
    for job in (1, 2, 3):
        worker.submit(job)
    release.set()
    worker.close()
    assert (done, worker.dropped) == ([0, 3], 2)


def test_a_backlog_outlasts_a_hiccup_and_is_given_up_under_overload():
    started, permits = queue.Queue(), threading.Semaphore(0)
    worker = NewestWorker(lambda job: started.put(job) or permits.acquire(), backlog=3)

    def next_after(*jobs):
        for job in jobs:
            worker.submit(job)
        permits.release()
        return started.get(timeout=60)

    worker.submit(0)
    assert started.get(timeout=60) == 0
    assert [next_after(1, 2, 3), next_after(), next_after()] == [1, 2, 3]
    assert [next_after(4, 5, 6, 7), next_after(8, 9)] == [7, 9]
    permits.release()
    worker.close()
    assert worker.dropped == 4
