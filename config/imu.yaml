# Attitude from a plain IMU, on imu_filter_madgwick's topics.
/**:
  ros__parameters:
    settings_format: 1
    imu_topic: imu/data_raw
    mag_topic: imu/mag  # without messages here, heading follows the gyro
/**/attitude_node:
  ros__parameters:
    use_mag: true
