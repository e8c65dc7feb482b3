# Pose from a ZED through Stereolabs' ROS 2 wrapper, 5.1 and later. The launch argument
# wrapper:=zed2i starts that too, and docs/devices.md has the plain command.
/**:
  ros__parameters:
    settings_format: 1
    image_topic: zed/zed_node/rgb/color/rect/image
    camera_info_topic: zed/zed_node/rgb/color/rect/camera_info
    depth_topic: zed/zed_node/depth/depth_registered
    cloud_topic: zed/zed_node/point_cloud/cloud_registered
    imu_topic: zed/zed_node/imu/data
    mag_topic: zed/zed_node/imu/mag  # needs the wrapper's sensors.publish_mag
    vision.source: depth  # the wrapper computes the cloud only while it has a subscriber
