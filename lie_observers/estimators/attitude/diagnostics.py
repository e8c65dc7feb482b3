"""The kernel's state as diagnostics, and a notice for each of its flags."""

from lie_observers.estimators.attitude.kernel import flags, layout
from lie_observers.estimators.attitude.kernel.state import State
from lie_observers.notices import Notices
from lie_observers.stamps import clock

Status = dict[str, str | float | int | bool]

# These are told as notes, and the others as warnings.
_NOTES = (
    flags.NO_FIELD | flags.FIELD_DISTURBED | flags.NEW_FIELD | flags.NEW_OFFSET | flags.BAD_FIELD
)
_ONCE = flags.BAD_FIELD | flags.BAD_SAMPLE  # some drivers send those with every other message
_NOTICES = {
    (flags.NO_FIELD, "heading_free"): (
        "No usable magnetic field arrives, so heading is free: it follows the gyro and drifts. "
        "Check mag_topic, or set use_mag to false if there is no magnetometer."
    ),
    (flags.FIELD_DISTURBED, "field_disturbed"): (
        "The magnetic field is disturbed, so heading follows the gyro for now. If this happens "
        "whenever the body rotates, run `lie-observers calibrate`."
    ),
    (flags.NO_GRAVITY, "no_gravity"): (
        "The accelerometer shows no gravity, so tilt follows the gyro alone and drifts. Unless "
        "this is free fall, make the driver leave gravity in, and check accel_unit."
    ),
    (flags.NO_GYRO, "no_gyro"): (
        "The gyro is absent or not finite, so each sample's static attitude stands in. "
        "Check the IMU's driver."
    ),
    (flags.ACCEL_IN_G, "accel_unit"): (
        "The accelerometer reads about 1, so it is taken to be in g, not m/s². Set accel_unit to g."
    ),
    (flags.TOO_SLOW, "too_slow"): (
        "IMU samples are more than 0.5 s apart, which is too slow to follow motion. "
        "Check that times are in seconds, or set constant_dt."
    ),
    (flags.NO_VELOCITY, "velocity_stopped"): (
        "The measured velocity has stopped, so the attitude goes on without it. Check its source."
    ),
    (flags.VELOCITY_WRONG, "velocity_dropped"): (
        "The measured velocity contradicts the accelerometer, so it is not used until it agrees. "
        "Unless the wheels slip, check its sign, its frame, and that it is in m/s."
    ),
    (flags.SATURATED, "gyro_saturated"): (
        "The gyro saturated, so gravity and the field must make up for the missed rotation. "
        "Raise the gyro's range in its driver."
    ),
    (flags.NEW_FIELD, "new_field"): (
        "A different magnetic field has lasted, and now gives the heading. If a magnet or iron "
        "is the cause, move the IMU away from it."
    ),
    (flags.NEW_OFFSET, "mag_offset"): (
        "The magnetometer has a large offset, which is now taken off. "
        "Run `lie-observers calibrate` to have the heading right from the start."
    ),
    (flags.BAD_FIELD, "bad_mag"): (
        "Some magnetometer values are not finite or absurd, and are skipped. "
        "Check the driver, unless that is how it marks a missing sample."
    ),
    (flags.BAD_SAMPLE, "bad_imu"): (
        "Some IMU values or times are not finite or absurd, and are skipped. Check the driver, "
        "and that the units are rad/s and m/s²."
    ),
}


def report(notices: Notices, raised: int, state: State) -> None:
    """Report the flags in `raised`, and mark all that no longer hold as over."""
    if raised & flags.TIME_GAP:
        clock.report_gap(notices, "IMU", state.stamps.jump)
    for (flag, key), text in _NOTICES.items():
        if raised & flag and not (flag & _ONCE and key in notices):
            (notices.inform if flag & _NOTES else notices.warn)(key, text)
        if not state.conditions & flag:
            notices.clear(key)


def status(state: State) -> Status:
    """What a user may want to see of the state."""
    values, scale = state.fit.values, state.heading.field_scale or 1.0
    return {
        "at_rest": bool(state.conditions & flags.AT_REST),
        "field_disturbed": bool(state.conditions & flags.FIELD_DISTURBED),
        "heading_free": bool(state.conditions & flags.HEADING_FREE),
        "velocity_used": state.velocity.aided,
        "gyro_scale_error": " ".join(f"{v:.4f}" for v in values[layout.SCALE :][:3]),
        "mag_offset": " ".join(f"{v / scale:.4g}" for v in values[layout.OFFSET :][:3]),
        "mag_delay_s": round(values[layout.DELAY], 4),
    }
