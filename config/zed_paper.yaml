# The paper's ZED experiment: the wrapper's coloured cloud alone, each frame matched with the one
# before, and no IMU. Its rate was 15 Hz, which is the wrapper's depth.point_cloud_freq.
# The defaults are faster and drift less: see zed_wrapper.yaml.
/**:
  ros__parameters:
    settings_format: 1
    cloud_topic: zed/zed_node/point_cloud/cloud_registered
    vision.source: cloud_only
    vision.method: frame_to_frame
    vision.use_gyro: false
    pose.use_imu: false
