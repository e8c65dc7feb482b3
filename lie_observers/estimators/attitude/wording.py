"""What the user is told of each condition and event in the kernel."""

from lie_observers.estimators.attitude.kernel import state as bits
from lie_observers.notices import Notices
from lie_observers.stamps import clock

# By bit: the key, whether it is a warning, and the text.
_NOTICES = {
    bits.NO_FIELD: (
        "heading_free",
        False,
        "No usable magnetic field arrives, so heading is free: it follows the gyro and drifts. "
        "Check mag_topic, or set use_mag to false if there is no magnetometer.",
    ),
    bits.FIELD_DISTURBED: (
        "field_disturbed",
        False,
        "The magnetic field is disturbed, so heading follows the gyro for now. If this happens "
        "whenever the body turns, run `lie-observers calibrate`.",
    ),
    bits.NO_GRAVITY: (
        "no_gravity",
        True,
        "The accelerometer shows no gravity, so tilt follows the gyro alone and drifts. Unless "
        "this is free fall, make the driver leave gravity in, and check accel_unit.",
    ),
    bits.NO_GYRO: (
        "no_gyro",
        True,
        "The gyro is absent or not finite, so each sample's static attitude stands in. "
        "Check the IMU's driver.",
    ),
    bits.ACCEL_IN_G: (
        "accel_unit",
        True,
        "The accelerometer reads about 1, so it is taken to be in g, not m/s². "
        "Set accel_unit to g.",
    ),
    bits.GYRO_IN_DEGREES: (
        "gyro_unit",
        True,
        "The gyro reads far more than the body turns, so the attitude is wrong. "
        "If it is in deg/s, set gyro_unit to deg/s.",
    ),
    bits.TOO_SLOW: (
        "too_slow",
        True,
        "IMU samples are more than 0.5 s apart, which is too slow to follow motion. "
        "Check that times are in seconds, or set constant_dt.",
    ),
    bits.SATURATED: (
        "gyro_saturated",
        True,
        "The gyro saturated, so the attitude is found anew from gravity and the field. "
        "Raise the gyro's range in its driver.",
    ),
    bits.NEW_FIELD: (
        "new_field",
        False,
        "A different magnetic field has lasted, and now gives the heading. If a magnet or iron "
        "is the cause, move the IMU away from it.",
    ),
    bits.NEW_OFFSET: (
        "mag_offset",
        False,
        "The magnetometer has a large offset, which is now taken off. "
        "Run `lie-observers calibrate` to have the heading right from the start.",
    ),
    bits.BAD_FIELD: (
        "bad_mag",
        False,
        "Some magnetometer values are not finite or absurd, and are skipped. "
        "Check the driver, unless that is how it marks a missing sample.",
    ),
    bits.BAD_SAMPLE: (
        "bad_imu",
        True,
        "Some IMU values or times are not finite or absurd, and are skipped. Check the driver, "
        "and that the units are rad/s and m/s².",
    ),
}


def say(notices: Notices, raised: int, state: bits.State) -> None:
    """Report the bits in `raised`, and mark all that no longer hold as over."""
    if raised & bits.TIME_GAP:
        clock.say_gap(notices, "IMU", state.stamps.jump)
    for bit, (key, is_warning, text) in _NOTICES.items():
        # Bad values come with every other message of some drivers: once is enough.
        if raised & bit and not (bit >= bits.BAD_FIELD and key in notices):
            (notices.warn if is_warning else notices.inform)(key, text)
        if not state.conditions & bit:
            notices.clear(key)
