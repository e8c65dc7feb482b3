# Pose from a ZED through this package's zed_node, which needs the ZED SDK and its Python API.
/**:
  ros__parameters:
    settings_format: 1
    image_topic: zed/image_rect
    camera_info_topic: zed/camera_info
    depth_topic: zed/depth
    cloud_topic: zed/cloud
    imu_topic: zed/imu/data_raw
    mag_topic: zed/imu/mag
    vision.source: depth  # zed_node makes the cloud only while it has a subscriber
/**/zed_node:
  ros__parameters:
    zed.frame_rate: 15
