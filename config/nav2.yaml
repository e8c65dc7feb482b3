# The odometry of a Nav2 robot, on which AMCL or SLAM has the map. It goes with a camera's preset.
/**:
  ros__parameters:
    settings_format: 1
    body_frame: base_link
    odom_topic: visual/odom
    measured_twist_topic: odom  # the wheels'
    pose.odom_rate: 50.0
    pose.publish_map_tf: false
    pose.map_frame: visual_map  # the landmarks' world is not Nav2's map
    pose_topic: visual/pose  # slam_toolbox has `pose`, of another type
    set_pose_topic: visual/initialpose  # `initialpose` is for the node that has the map
