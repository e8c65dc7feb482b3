/**:
  ros__parameters:
    settings_format: 1
    tilt_time_constant: 1.6
    heading_time_constant: 24.0
