"""The bits by which the kernel reports its conditions and events."""

# Of `State.conditions`, which hold while they last.
AT_REST = 1
FIELD_DISTURBED = 2
HEADING_FREE = 4
NO_FIELD = 8
NO_GRAVITY = 16
NO_GYRO = 32
ACCEL_IN_G = 64
TOO_SLOW = 256
# Of `State.events`, which stay until they are read.
TIME_GAP = 1 << 9
SATURATED = 1 << 10
NEW_FIELD = 1 << 11
NEW_OFFSET = 1 << 12
BAD_FIELD = 1 << 13
BAD_SAMPLE = 1 << 14
# More conditions. Pickles hold these numbers, so new ones go last.
NO_VELOCITY = 1 << 15
VELOCITY_WRONG = 1 << 16
