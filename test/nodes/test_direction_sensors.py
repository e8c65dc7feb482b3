"""attitude_node with two direction sensors, at 7 Hz and 3 Hz."""

import numpy as np
import pytest
from observers import streams
from observers.streams import STAR, TWO_SENSORS, attitude_error, imu, merged, observations

from lie_observers.messages import decode
from lie_observers.samples import ImuSample, RelativeVectors

IMU, VECTOR = "sensor_msgs/msg/Imu", "geometry_msgs/msg/Vector3Stamped"


def errors(estimates):
    return [attitude_error(pose.stamp, pose.quaternion) for pose in map(decode.pose, estimates)]


@pytest.mark.parametrize(
    ("observer", "star_as_cloud"),
    [("variational", False), ("multirate", False), ("gradient", True), ("inertial", False)],
)
def test_it_converges_over_dds(ros, observer, star_as_cloud):
    from lie_observers.ros.runtime.message_types import ENCODER

    settings = {key: np.array(value).tolist() for key, value in TWO_SENSORS.items()}
    ros.start("attitude_node", {"observer": observer, "direction_time_constant": 0.4, **settings})
    estimates = ros.collect(IMU, "imu/data")
    gyro, cloud = ros.publisher(IMU, "imu/data_raw"), "sensor_msgs/msg/PointCloud2"
    sun = ros.publisher(VECTOR, "sun")
    star = ros.publisher(cloud, "directions") if star_as_cloud else ros.publisher(VECTOR, "star")
    ros.meet("attitude_node")

    def send(samples):
        for s in samples:
            if isinstance(s, ImuSample):
                gyro.publish(ENCODER.imu(s))
            elif s.sensor == "star" and star_as_cloud:
                rows = RelativeVectors(s.stamp, s.direction[None], STAR[None], [0], [1], 0, s.frame)
                star.publish(ENCODER.relative_vectors(rows))
            else:
                (sun if s.sensor == "sun" else star).publish(
                    ENCODER.vector(s.stamp, s.direction, s.frame)
                )
            ros.spin(0.001)

    samples = merged(imu(8), observations(8, 7, wrong_first=True), observations(8, 3, STAR, "star"))
    ros.wait_until(lambda: send(samples[:1]) or estimates, "the first estimate")
    send(samples)
    last = streams.stamp_of(7.98)
    ros.wait_until(lambda: decode.stamp(estimates[-1]) == last, "the last estimate")
    assert errors(estimates)[0] > 45
    assert max(errors(estimates[-25:])) < 0.5
