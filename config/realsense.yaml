# Pose from a RealSense through realsense-ros 4.55 and later. Start that with
#   ros2 launch realsense2_camera rs_launch.py align_depth.enable:=true enable_sync:=true \
#     enable_gyro:=true enable_accel:=true unite_imu_method:=2
# and leave out the last line for a model without an IMU.
/**:
  ros__parameters:
    settings_format: 1
    image_topic: camera/camera/color/image_raw
    camera_info_topic: camera/camera/color/camera_info
    depth_topic: camera/camera/aligned_depth_to_color/image_raw
    imu_topic: camera/camera/imu
    vision.source: depth
