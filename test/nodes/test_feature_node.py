from vision.scenes import scene

from lie_observers.messages import decode
from lie_observers.samples import CameraSample, DepthSample, ImageSample

IMAGE = "sensor_msgs/msg/Image"
CLOUD = "sensor_msgs/msg/PointCloud2"


def of_kind(samples, kind):
    return [sample for sample in samples if isinstance(sample, kind)]


def test_tracks_image_and_depth(ros):
    from lie_observers.ros.dialect import ENCODER

    room = scene()
    ros.start("feature_node")
    results = ros.collect(CLOUD, "relative_vectors")
    info = ros.publisher("sensor_msgs/msg/CameraInfo", "camera_info")
    images, depths = ros.publisher(IMAGE, "image"), ros.publisher(IMAGE, "depth")
    info.publish(ENCODER.camera(of_kind(room.samples, CameraSample)[0]))
    frames = zip(
        of_kind(room.samples, ImageSample), of_kind(room.samples, DepthSample), strict=True
    )
    for count, (image, depth) in enumerate(frames):
        images.publish(ENCODER.image(image, bgra=True))
        depths.publish(ENCODER.depth(depth))
        ros.wait_until(lambda count=count: len(results) > count)
    metres, degrees = room.worst([decode.relative_vectors(message) for message in results])
    assert metres < 0.02
    assert degrees < 0.4
