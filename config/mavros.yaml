# Odometry for PX4 or ArduPilot, through mavros's odometry plugin. It goes with a camera's preset.
/**:
  ros__parameters:
    settings_format: 1
    odom_topic: mavros/odometry/out
    # mavros looks up odom_ned and base_link_frd. For other names it sends a pose of garbage.
    pose.odom_frame: odom
    body_frame: base_link
    pose.odom_rate: 40.0  # PX4 wants 30 to 50 poses a second
