# The experiment of the pose paper's section IV: SIFT matched from frame to frame, no IMU, and its
# discrete scheme with its gains, started 45° and 3.1 m off. It takes the wrapper's coloured cloud,
# or a recording's images with their depth.
/**:
  ros__parameters:
    settings_format: 1
    cloud_topic: zed/zed_node/point_cloud/cloud_registered
    vision.method: frame_to_frame
    vision.use_gyro: false
    pose.use_imu: false
    pose.observer: variational
    # Equation (41).
    pose.rotation_inertia: [2.1, 2.0, 1.6]
    pose.translation_inertia: [0.095, 0.037, 0.019]
    pose.rotation_damping: [59.01, 42.63, 25.86]
    pose.translation_damping: [0.184, 0.294, 0.357]
    # Equations (39) and (40): 45° about (3, 6, 2)/7.
    pose.initial_pose: [2.5, 0.5, -1.8, 0.164007185, 0.328014371, 0.109338124, 0.923879533]
    pose.initial_twist: [-0.41976, -0.1305, -0.1305, -0.09, 0.05, 0.7]
    # The paper gives neither α nor K.
    pose.position_stiffness: 1.0
    pose.rotation_stiffness: [30.0, 20.0, 10.0]
