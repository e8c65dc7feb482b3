"""Live nodes name a fault of the camera or of the gyro in /diagnostics, within 10 s of stamps."""

from dataclasses import replace

from nodes.test_feature_node import CLOUD, IMAGE, Camera, side, status
from pose.scenes import LIVELY, Scene
from vision.scenes import scene

from lie_observers.frames import format_transform
from lie_observers.samples import ImageSample, ImuSample


def test_feature_node_names_swapped_and_then_frozen_images(ros):
    room = scene(outputs=("image", "right_image"), duration=1.4)
    streams = []
    for name, topic in (("right", "image"), ("left", "right/image")):
        images = side(room, ImageSample, name)
        stale = [replace(images[min(n, 8)], stamp=each.stamp) for n, each in enumerate(images)]
        streams.append((IMAGE, topic, [ros.encoder.image(each, True) for each in stale]))
    ros.start("feature_node", {"vision.source": "stereo"})
    camera = Camera(ros, ros.encoder, room, streams, sides=("left", "right"))
    camera.play()
    wanted = {"warning: check.stereo_swapped", "warning: check.camera_frozen"}
    ros.wait_until(lambda: wanted <= status(camera.diagnostics).keys(), "both warnings")


def test_pose_node_names_a_negated_gyro(ros):
    body = Scene(duration=4, imu_rate=50, **LIVELY)
    mountings, body.transforms = tuple(map(format_transform, body.transforms)), []
    ros.start("pose_node", {"static_transforms": mountings, "pose.imu_wait": 10.0})
    diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    vectors = ros.publisher(CLOUD, "relative_vectors")
    imu = ros.publisher("sensor_msgs/msg/Imu", "imu/data_raw")
    ros.meet("pose_node")
    for sample in body.samples():
        if isinstance(sample, ImuSample):
            imu.publish(ros.encoder.imu(replace(sample, gyro=-sample.gyro)))
        else:
            vectors.publish(ros.encoder.relative_vectors(sample))
            ros.spin(0.02)
    ros.wait_until(lambda: "warning: pose.gyro" in status(diagnostics), "the warning")
