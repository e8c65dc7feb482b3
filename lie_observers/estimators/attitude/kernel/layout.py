"""The indices of the learnt parameters in `Fit.values`, and of the items of `State.trace`."""

BIAS = 0  # gyro bias in rad/s
SCALE = 3  # gyro scale and cross-axis error: xx, yy, zz, xy, xz, yz
ACCEL = 9  # accelerometer bias in g
SPEED = 12  # the body's horizontal velocity in g s, in axes that rotate with its heading
OFFSET = 14  # hard iron, in units of the first field seen
SOFT = 17  # soft iron, without trace: xx, yy, xy, xz, yz
DELAY = 22  # of the magnetometer behind the gyro, in s
PARAMETERS = 23
INERTIAL = OFFSET  # how many bear on the tilt
MAGNETIC = PARAMETERS - OFFSET

DURATION = 0  # of the window, in s
CORRECTION = 1  # rad about east, north and up
INCREMENT = 4  # the velocity increment in g s that reads as tilt about east and north
FREQUENCY = 6  # the tilt loop's natural one, in rad/s; 0 without gravity
HEADING_ERROR = 7  # rad
HEADING_WEIGHT = 8  # s
HEADING_DRIFT = 9  # 1/s²: the gyro's drift variance over the field's noise variance
DIP_TANGENT = 10
LEVELLED = 11  # 1 where the observer levelled anew
ROW = 12
TRACED = 13
