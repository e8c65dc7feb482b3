"""Which topic plays which role, in bags laid out as common drivers lay them out."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from recordings.bag_files import FIELD, IMU, ROS2, STAMPS, START, bag, poses, records, rewritten
from recordings.motion import POSITION, ROTATION, T, assert_is_the_motion, read, saved, table
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lie_observers.errors import InputError
from lie_observers.geometry import se3
from lie_observers.recordings.bag_writer import write_bag
from lie_observers.recordings.opening import open_recording, read_trajectory
from lie_observers.samples import (
    CameraSample,
    CloudSample,
    DepthSample,
    DirectionSample,
    ImageSample,
    ImuSample,
    MagSample,
    PoseEstimate,
    TransformSample,
)

K = np.array([[50.0, 0, 31.5], [0, 50, 23.5], [0, 0, 1]])
FEW = IMU[:30]


def images(frame):
    return [ImageSample(t, np.zeros((48, 64), np.uint8), frame=frame) for t in STAMPS[:2]]


def depths(frame, metres=2.0):
    return [DepthSample(t, np.full((48, 64), metres, np.float32), frame) for t in STAMPS[:2]]


def info(frame):
    return [CameraSample(START, 64, 48, K, frame=frame)]


def cloud(frame, rows=4, coloured=True):
    grey = np.zeros((rows, 4), np.uint8) if coloured else None
    return [CloudSample(START, np.ones((rows, 4, 3), np.float32), grey, frame)]


def vectors(rows):
    return [DirectionSample(t, row, frame="imu_link") for t, row in zip(STAMPS, rows, strict=False)]


def static_tf(parent, child, x=0.0, stamp=START):
    return TransformSample(stamp, parent, child, se3.from_parts(np.eye(3), np.array([x, 0, 0])))


def sources(found):
    return {role: stream.source[1:] for role, stream in found.recording.streams.items()}


LAYOUTS = {
    "raw before filtered": (
        {"x/data": FEW, "x/data_raw": FEW, "x/mag": vectors(POSITION), "x/rpy": vectors(POSITION)},
        {"imu": "x/data_raw", "mag": "x/mag"},
    ),
    "zed": (
        {
            "zed/node/rgb/image_rect_color": images("left"),
            "zed/node/rgb/camera_info": info("left"),
            "zed/node/rgb_raw/image_raw_color": images("left"),
            "zed/node/left/image_rect_color": images("left"),
            "zed/node/left/camera_info": info("left"),
            "zed/node/right/image_rect_color": images("right"),
            "zed/node/right/camera_info": info("right"),
            "zed/node/depth/depth_registered": depths("left"),
            "zed/node/depth/camera_info": info("left"),
            "zed/node/confidence/confidence_map": depths("left"),
            "zed/node/point_cloud/cloud_registered": cloud("camera"),
            "zed/node/imu/data": FEW,
            "zed/node/pose": poses("map"),
            "mavros/imu/data_raw": FEW,
        },
        {
            "image": "zed/node/left/image_rect_color",
            "camera_info": "zed/node/left/camera_info",
            "depth": "zed/node/depth/depth_registered",
            "imu": "zed/node/imu/data",
        },
    ),
    "a zed's rgb is its left image": (
        {f"zed/{n}/color/rect/image": images(f) for n, f in (("rgb", "left"), ("right", "right"))}
        | {
            f"zed/{n}/color/rect/camera_info": info(f)
            for n, f in (("rgb", "left"), ("right", "right"))
        },
        {
            "image": "zed/rgb/color/rect/image",
            "camera_info": "zed/rgb/color/rect/camera_info",
            "right_image": "zed/right/color/rect/image",
            "right_camera_info": "zed/right/color/rect/camera_info",
        },
    ),
    "an oak's rgb is a third camera": (
        {f"oak/{name}/image_rect": images(name) for name in ("rgb", "left", "right")}
        | {f"oak/{name}/camera_info": info(name) for name in ("rgb", "left", "right")},
        {
            "image": "oak/left/image_rect",
            "camera_info": "oak/left/camera_info",
            "right_image": "oak/right/image_rect",
            "right_camera_info": "oak/right/camera_info",
        },
    ),
    "realsense": (
        {
            "camera/color/image_raw": images("color"),
            "camera/color/camera_info": info("color"),
            "camera/depth/image_rect_raw": depths("depth"),
            "camera/depth/camera_info": info("depth"),
            "camera/aligned_depth_to_color/image_raw": depths("color"),
        },
        {
            "image": "camera/color/image_raw",
            "camera_info": "camera/color/camera_info",
            "depth": "camera/aligned_depth_to_color/image_raw",
        },
    ),
    "stereo in one frame": (
        {f"s/cam{n}/image": images("rig") for n in "01"}
        | {f"s/cam{n}/camera_info": info("rig") for n in "01"},
        {
            "image": "s/cam0/image",
            "camera_info": "s/cam0/camera_info",
            "right_image": "s/cam1/image",
            "right_camera_info": "s/cam1/camera_info",
        },
    ),
    "a coloured cloud alone": ({"points": cloud("camera")}, {"cloud": "points"}),
    "a lidar and one camera give attitude": (
        {
            "i": FEW,
            "lidar": cloud("lidar", coloured=False),
            "c/image": images("c"),
            "c/info": info("c"),
        },
        {"imu": "i"},
    ),
    "a kinect has no gyro": (
        {"points": cloud("camera"), "imu": [replace(s, gyro=np.zeros(3)) for s in FEW]},
        {"cloud": "points"},
    ),
    "a command is no truth": (
        {"i": FEW, "setpoint": poses("world"), "vrpn_mocap/a/pose": poses("world")},
        {"imu": "i", "truth": "vrpn_mocap/a/pose"},
    ),
    "the body that is named like the sensor": (
        {"drone/imu": FEW, "vicon/gate": poses("world"), "vicon/drone": poses("world")},
        {"imu": "drone/imu", "truth": "vicon/drone"},
    ),
    "a body in the world": ({"i": FEW, "rig": poses("world")}, {"imu": "i", "truth": "rig"}),
    "wheel odometry": ({"i": FEW, "rig": poses("world", level=True)}, {"imu": "i"}),
    "another estimator": ({"i": FEW, "vins/odometry": poses("world")}, {"imu": "i"}),
    "motion capture in tf": (
        {"i": FEW, "tf": poses("world", "vicon/rig") + poses("odom", "base_link")},
        {"imu": "i", "truth": "tf:world.vicon/rig"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_roles_are_found_by_type_and_content(tmp_path, name):
    topics, expected = LAYOUTS[name]
    assert sources(read(bag(tmp_path, topics))) == expected


def test_two_imus_are_listed_with_the_flag_that_chooses(tmp_path):
    path = bag(tmp_path, {"robot/left/imu": FEW, "robot/right/imu": IMU})
    with pytest.raises(InputError, match=r"/robot/left/imu .*/robot/right/imu .*--set imu_topic="):
        read(path)
    assert len(read(path, imu_topic="right/imu", mag_topic="not/recorded").imu) == len(IMU)
    with pytest.raises(InputError, match=r"no topic rihgt/imu.*one of /robot/left/imu"):
        read(path, imu_topic="rihgt/imu")


def test_two_bodies_are_listed_and_the_run_goes_on(tmp_path):
    path = bag(tmp_path, {"i": FEW, "mocap/a": poses("world")[:50], "mocap/b": poses("world")})
    found = read(path)
    assert found.recording.truth() is None
    assert "/mocap/a, /mocap/b, add --set truth_topic=NAME" in found.warnings[0]
    truth = read(path, truth_topic="mocap/b").recording.truth()
    np.testing.assert_array_equal(truth.positions, POSITION)


def test_an_empty_name_switches_a_role_off(tmp_path):
    path = bag(tmp_path, LAYOUTS["realsense"][0] | {"i": FEW, "m": FIELD, "gt": poses("map")})
    assert sources(read(path, image_topic="", mag_topic="", truth_topic="")) == {"imu": "i"}


@pytest.mark.parametrize("as_vectors", [False, True])
def test_gyro_and_accelerometer_on_two_topics_are_joined(tmp_path, as_vectors):
    gyro = [replace(sample, accel=np.zeros(3)) for sample in IMU]
    accel = [replace(sample, gyro=np.zeros(3)) for sample in IMU]
    if as_vectors:
        gyro, accel = vectors(s.gyro for s in IMU), vectors(s.accel for s in IMU)
    found = read(bag(tmp_path, {"camera/gyro/sample": gyro, "camera/accel/sample": accel}))
    assert_is_the_motion(found, has_mag=False)


def test_images_without_calibration_need_intrinsics(tmp_path):
    path = bag(tmp_path, {"i": FEW, "rgb": images("c"), "d": depths("c")})
    assert "input.intrinsics" in read(path).warnings[0]
    camera = next(read(path, intrinsics=(50, 50, 31.5, 23.5)).recording.samples())
    assert (camera.width, camera.height, camera.intrinsics.tolist()) == (64, 48, K.tolist())


@pytest.mark.parametrize(("scale", "metres"), [(0, 8.0), (4000, 2.0)])
def test_integer_depth_has_the_scale_that_is_set(tmp_path, scale, metres):
    messages = records(
        bag(tmp_path, {"image": images("c"), "info": info("c"), "depth": depths("c")})
    )
    for at, (topic, kind, time, data) in enumerate(messages):
        if topic == "/depth":
            steps = np.full(48 * 64, 8000, "<u2").view(np.uint8)
            message = replace(
                ROS2.deserialize_cdr(data, kind), encoding="16UC1", step=128, data=steps
            )
            messages[at] = topic, kind, time, ROS2.serialize_cdr(message, kind)
    found = read(rewritten(tmp_path / "steps", messages, "mcap"), depth_scale=scale)
    assert [s.metres.mean() for s in found.recording.samples(["depth"])] == [metres] * 2


def test_depth_from_a_camera_beside_the_image_is_registered(tmp_path):
    topics = dict(list(LAYOUTS["realsense"][0].items())[:4])
    topics["camera/depth/image_rect_raw"] = near_and_far = depths("depth")
    near_and_far[0].metres[:, 20:30] = 1
    topics["tf_static"] = [static_tf("color", "depth", x=0.2)]
    depth = list(read(bag(tmp_path, topics)).recording.samples(["depth"]))[1]
    # A point moves by fx * 0.2 m / z: 10 pixels at 1 m, and 5 at 2 m.
    assert depth.frame == "color"
    assert (depth.metres[10, 30:40] == 1).all()
    assert (depth.metres[10, 5:25] == 2).all()
    assert np.isnan(depth.metres[10, [0, 3, 27]]).all()


def test_extrinsics_come_from_tf_static_and_from_what_stays_fixed_on_tf(tmp_path):
    fixed = [replace(pose, child="camera") for pose in poses("base", level=True)]
    topics = {
        "i": FEW,
        "tf_static": [static_tf("base", "imu_link", 0.1, stamp=0)],
        "tf": fixed + poses("odom", "base", level=True) + poses("base", "arm"),
    }
    found = read(bag(tmp_path, topics)).recording.transforms
    assert {t.child: t.parent_from_child[0, 3] for t in found} == {"imu_link": 0.1, "camera": 1}


def test_a_chain_of_tf_is_composed(tmp_path):
    path = bag(tmp_path, {"tf": poses("map", "base"), "tf_static": [static_tf("base", "tip", 0.5)]})
    found = read_trajectory(f"{path}:/tf:map.tip")
    np.testing.assert_allclose(found.positions, POSITION + ROTATION.apply([0.5, 0, 0]))
    with pytest.raises(InputError, match=r"Name one of /tf:map\.base"):
        read_trajectory(f"{path}:/tf:map.toe")


def test_one_bag_gives_both_the_estimate_and_the_truth(tmp_path):
    path = bag(tmp_path, {"slam/pose": poses("map")[:40], "vicon/rig": poses("world")})
    assert len(read_trajectory(path, as_truth=False).stamps) == 40
    assert len(read_trajectory(path).stamps) == len(T)


def test_wheel_odometry_is_a_truth_only_by_name(tmp_path):
    path = bag(tmp_path, {"odom": poses("odom", level=True)})
    with pytest.raises(InputError, match="not evident which poses"):
        read_trajectory(path)
    assert len(read_trajectory(f"{path}:/odom").stamps) == len(T)


def test_an_export_beside_a_bag_is_its_truth(tmp_path):
    export = saved(tmp_path, table("", T, POSITION, ROTATION.as_quat()))
    truth = read(bag(tmp_path, {"i": FEW}), export).recording.truth()
    np.testing.assert_allclose(truth.positions, POSITION, atol=1e-6)


def test_direction_sensors_keep_the_names_that_the_settings_give(tmp_path):
    path = bag(tmp_path, {"sat/sun": vectors(POSITION), "sat/other": vectors(POSITION)})
    samples = list(open_recording([path], direction_topics=["sun"]).samples())
    assert [sample.sensor for sample in samples] == ["sun"] * len(T)


def test_a_looping_bag_gives_its_second_pass_like_its_first(tmp_path):
    one_pass = [pair for f, i in zip(FIELD, IMU, strict=True) for pair in (("m", f), ("i", i))]
    write_bag(tmp_path / "loop", one_pass * 2)
    samples = list(open_recording([tmp_path / "loop"]).samples())
    assert [type(sample) for sample in samples] == [MagSample, ImuSample] * 2 * len(T)
    assert [sample.stamp for sample in samples[::2]] == STAMPS * 2


CUSTOM = (
    "std_msgs/Header header\nsensor_msgs/Imu imu\nsensor_msgs/MagneticField field\nstring raw\n"
)


def custom_bag(folder, container, definition, make):
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg(definition, "lab/msg/Reading"))
    written = records(bag(folder, {"i": IMU, "m": FIELD}))
    imu, mag = (
        [ROS2.deserialize_cdr(r[3], r[1]) for r in written if r[0] == t] for t in ("/i", "/m")
    )
    readings = (store.types["lab/msg/Reading"](*make(*pair)) for pair in zip(imu, mag, strict=True))
    messages = [
        ("/reading", "lab/msg/Reading", time, store.serialize_cdr(reading, "lab/msg/Reading"))
        for time, reading in zip(STAMPS, readings, strict=True)
    ]
    return rewritten(folder / "custom", messages, container, store=store)


def test_a_custom_type_is_read_by_the_bags_own_definition(tmp_path):
    def make(imu, _):
        return (
            imu.header,
            imu.angular_velocity,
            np.array(list(vars(imu.linear_acceleration).values())[:3]),
        )

    definition = "std_msgs/Header header\ngeometry_msgs/Vector3 gyro\nfloat64[3] accelerometer\n"
    assert_is_the_motion(read(custom_bag(tmp_path, "mcap", definition, make)), has_mag=False)


def test_a_custom_type_without_a_definition_needs_its_msg_file(tmp_path):
    file = custom_bag(tmp_path, "sqlite3", CUSTOM, lambda imu, mag: (imu.header, imu, mag, "$VN"))
    with closing(sqlite3.connect(file)) as database:
        database.execute("DROP TABLE message_definitions")
    with pytest.raises(InputError, match=r"Reading\.msg in --set input\.message_folders"):
        read(file)
    saved(tmp_path, CUSTOM, "Reading.msg")
    assert_is_the_motion(read(file, message_folders=[str(tmp_path)]), has_mag=True)


def test_estimates_are_written_as_odometry_and_tf(tmp_path):
    estimate = PoseEstimate(
        START, static_tf("a", "b", 3).parent_from_child, np.arange(6.0), frame="rig"
    )
    write_bag(tmp_path / "out", [("odom", estimate), ("tf", estimate)], world_frame="map")
    odometry, tf = (ROS2.deserialize_cdr(r[3], r[1]) for r in records(tmp_path / "out"))
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "rig")
    assert (odometry.pose.pose.position.x, odometry.twist.twist.linear.x) == (3, 3)
    assert tf.transforms[0].transform.translation.x == 3


def test_the_writer_replaces_the_whole_bag_and_only_when_it_is_done(tmp_path):
    def failing():
        yield "i", IMU[0]
        raise InputError("the source failed")

    path = bag(tmp_path, {"i": IMU})
    with pytest.raises(InputError, match="the source failed"):
        write_bag(path, failing())
    assert len(read(path).imu) == len(IMU)
    moved = path.rename(tmp_path / "moved")
    write_bag(moved, [("i", sample) for sample in IMU[:50]])
    assert len(read(moved).imu) == 50
