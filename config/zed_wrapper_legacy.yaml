# Pose from a ZED through Stereolabs' ROS 2 wrapper, 4.x and 5.0. Start that with
#   ros2 launch zed_wrapper zed_camera.launch.py camera_model:=zed2i publish_tf:=false
# since it otherwise publishes odom -> zed_camera_link itself.
/**:
  ros__parameters:
    settings_format: 1
    image_topic: zed/zed_node/rgb/image_rect_color
    camera_info_topic: zed/zed_node/rgb/camera_info
    depth_topic: zed/zed_node/depth/depth_registered
    cloud_topic: zed/zed_node/point_cloud/cloud_registered
    imu_topic: zed/zed_node/imu/data
    mag_topic: zed/zed_node/imu/mag
    vision.source: depth  # the wrapper computes the cloud only while it has a subscriber
