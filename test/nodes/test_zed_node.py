import signal

import numpy as np
import pytest
from stand_ins.pyzed.scene import BODY_FROM_LEFT, FIELD, LEFT_FROM_IMU, Scene

from lie_observers.frames import BODY_FROM_OPTICAL, FrameTree
from lie_observers.messages import clouds, decode
from lie_observers.samples import TransformSample
from lie_observers.simulation.motion import inertial, mounted

IMAGE, IMU = "sensor_msgs/msg/Image", "sensor_msgs/msg/Imu"
SMALL = {"zed.max_width": 160, "zed.frame_rate": 5}
CLEAN = {"gyro_noise": 0, "accel_noise": 0, "gyro_bias": [0] * 3, "accel_bias": [0] * 3}
CLEAN |= {"run_up": 0, "imu_rate": 100}


def start(ros, scene, **parameters):
    return ros.start("zed_node", {**SMALL, **parameters}, env=scene.environment())


def by_stamp(messages):
    return {decode.stamp(message): message for message in messages}


def test_every_topic_is_in_si_units_and_ros_frames(ros, tf):
    scene = Scene(simulation=CLEAN)
    node = start(ros, scene, **{"zed.color": True, "zed.serial_number": scene.serial_number})
    status = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    images, depths = ros.collect(IMAGE, "/image"), ros.collect(IMAGE, "/depth")
    infos = ros.collect("sensor_msgs/msg/CameraInfo", "/camera_info")
    imus = ros.collect(IMU, "/imu/data_raw")
    mags = ros.collect("sensor_msgs/msg/MagneticField", "/imu/mag")
    static = ros.collect(tf, "/tf_static", latched=True)

    def sent(topic):
        values = {v.key: v.value for m in status[-1:] for v in m.status[0].values}
        return int(values.get(f"sent {topic}", -1))

    ros.wait_until(lambda: sent("/image") > 2 and len(imus) > 50 and mags and static)
    assert sent("/cloud") == 0
    cloud_list = ros.collect("sensor_msgs/msg/PointCloud2", "/cloud")
    lists = (cloud_list, images, depths, infos)
    ros.wait_until(lambda: set.intersection(*(set(by_stamp(each)) for each in lists)))
    stamp = min(set.intersection(*(set(by_stamp(each)) for each in lists)))
    cloud, image, depth, info = (by_stamp(each)[stamp] for each in lists)

    tree = FrameTree()
    for transform in static[0].transforms:
        tree.add(decode.transform(transform))
    body_from_imu = tree.lookup("zed_camera_link", imus[0].header.frame_id)
    assert body_from_imu == pytest.approx(BODY_FROM_LEFT @ LEFT_FROM_IMU, abs=1e-6)
    cloud_from_optical = tree.lookup(cloud.header.frame_id, depth.header.frame_id)
    assert cloud_from_optical == pytest.approx(BODY_FROM_OPTICAL)

    motion = mounted(scene.motion(), body_from_imu)
    imu, mag = decode.imu(imus[-1]), decode.mag(mags[-1])
    rate, force = inertial(motion, (imu.stamp - scene.start) / 1e9)
    assert imu.gyro == pytest.approx(rate, abs=1e-5)
    assert imu.accel == pytest.approx(force, abs=1e-4)
    world_from_imu = motion((mag.stamp - scene.start) / 1e9)[:3, :3]
    assert world_from_imu @ mag.field == pytest.approx(1e-6 * FIELD, abs=1e-10)
    assert set(np.diff(list(by_stamp(imus)))) == {10_000_000}
    assert set(np.diff([decode.stamp(each) for each in mags])) == {40_000_000}

    assert (stamp - scene.start) % 200_000_000 == 0
    assert (image.encoding, image.width, image.height) == ("bgra8", info.width, info.height)
    metres = decode.depth(depth).metres
    assert 1 < np.nanmedian(metres) < 8
    rows, columns = np.nonzero(np.isfinite(metres))
    rays = np.linalg.solve(info.k.reshape(3, 3), [columns, rows, np.ones(len(rows))])
    expected = cloud_from_optical[:3, :3] @ (rays * metres[rows, columns])
    assert np.abs(decode.cloud(cloud).points[rows, columns] - expected.T).max() < 1e-5
    assert clouds.points(cloud, ("rgb",))["rgb"].tobytes() == image.data.tobytes()
    assert "Another node" not in node.log
    assert node.stop(signal.SIGINT) == 0


def test_a_missing_camera_is_named_and_awaited_and_so_is_an_unplugged_one(ros, tmp_path):
    unplugged = tmp_path / "unplugged"
    unplugged.touch()
    node = start(ros, Scene(simulation=CLEAN, unplugged=str(unplugged)))
    images, imus = ros.collect(IMAGE, "/image"), ros.collect(IMU, "/imu/data_raw")
    status = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    for word in ("CAMERA_NOT_DETECTED", "CAMERA_REBOOTING"):
        unplugged.touch()
        ros.wait_until(lambda word=word: status and word in status[-1].status[0].message)
        unplugged.unlink()
        ros.wait_until(lambda: status[-1].status[0].message == "OK")
        images.clear()
        imus.clear()
        ros.wait_until(lambda: images and imus)
    assert "No such camera is connected. Check its cable" in node.log
    assert images[0].encoding == "mono8"
    assert node.stop(signal.SIGTERM) == 0


def test_without_a_gpu_it_says_so_and_exits(ros):
    node = start(ros, Scene(open_code="NO_GPU_DETECTED"))
    assert node.process.wait(90) == 2
    assert "no NVIDIA GPU" in node.log


def test_an_svo_file_waits_for_a_subscriber_and_plays_whole(ros, tmp_path):
    scene = Scene(start=10**18, simulation={"duration": 1.0, "width": 160, "height": 90})
    (tmp_path / "walk.svo2").write_text(scene.text())
    node = start(ros, scene, **{"zed.svo_file": str(tmp_path / "walk.svo2"), "mag_topic": ""})
    ros.wait_until(lambda: "once a topic has a subscriber" in node.log)
    images = ros.collect(IMAGE, "/image")
    ros.wait_until(lambda: len(images) == 15 and "has ended" in node.log)
    assert list(by_stamp(images)) == [10**18 + round(n / 15 * 1e9) for n in range(15)]
    assert node.stop() == 0


def test_a_urdf_with_the_same_frames_is_reported(ros, tf):
    node = start(ros, Scene(simulation=CLEAN))
    edge = TransformSample(0, "zed_camera_center", "zed_left_camera_frame", np.eye(4))
    ros.publisher(tf, "/tf_static", latched=True).publish(ros.encoder.tf([edge]))
    ros.wait_until(lambda: "Set zed.publish_tf to false" in node.log)
    assert "zed_camera_center -> zed_left_camera_frame" in node.log
