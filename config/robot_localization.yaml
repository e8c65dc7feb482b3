# One input of robot_localization's filter, which owns TF. It goes with a camera's preset.
/**:
  ros__parameters:
    settings_format: 1
    body_frame: base_link  # on Humble it takes any pose for that of its base_link_frame
    odom_topic: visual/odom
    pose.odom_rate: 50.0
    pose.publish_tf: false
    pose.map_frame: visual_map  # the landmarks' world is not the filter's map
    pose_topic: visual/pose
    set_pose_topic: visual/initialpose  # `initialpose` is for the node that has the map
