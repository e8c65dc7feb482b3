/**:
  ros__parameters:
    settings_format: 1
    imu_topic: "camera/imu"
    static_transforms:
    - "base_link camera_link 0.2 0 0.1 0 0 0"
/**/pose_node:
  ros__parameters:
    settings_format: 1
    pose.time_constant: 0.25
    pose.publish_tf: false
