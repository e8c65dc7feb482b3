import numpy as np

from lie_observers.samples import ImuSample

IMU = "sensor_msgs/msg/Imu"


def test_case_02_it_estimates_from_the_first_sample_without_a_magnetometer(ros):
    from lie_observers.ros.dialect import ENCODER

    ros.start("attitude_node")
    out = ros.collect(IMU, "/imu/data", latched=False)
    imu = ros.publisher(IMU, "/imu/data_raw")
    sample = ImuSample(10**9, np.zeros(3), np.array([0.0, 9.81, 0.0]))
    ros.wait_until(lambda: imu.publish(ENCODER.imu(sample)) or out)
    assert abs(out[0].orientation.x - np.sqrt(0.5)) < 1e-9
