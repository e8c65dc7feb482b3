"""PX4's uORB topics as a flight, whether they come from a ULog or from ulog2csv's files.

By PX4's message definitions, quaternions are Hamilton's with w first and take FRD to NED, the
field is in gauss, and times are in µs. Field names are in lower case here.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lie_observers.arrays import Stamps
from lie_observers.recordings.autopilots.axes import enu_from_flu, enu_from_ned, flu_from_frd
from lie_observers.recordings.autopilots.flight import Flight, Readings, Topic, instance_name
from lie_observers.recordings.ordering import interpolated
from lie_observers.samples import NANOSECONDS, Trajectory

Topics = Mapping[tuple[str, int], Topic]  # by name and instance

GAUSS = 1e-4  # T
INVALID_OFFSET = 0x7FFFFFFF  # a relative timestamp that marks its sensor's values as invalid

# By name, whether the poses are motion capture or a simulator's. The most fitting come first.
# vehicle_visual_odometry may be motion capture or visual odometry, and does not say which.
_POSES = {
    "vehicle_mocap_odometry": True,
    "att_pos_mocap": True,
    "vehicle_local_position_groundtruth": True,
    "vehicle_attitude_groundtruth": True,
    "vehicle_odometry": False,
    "vehicle_local_position": False,
    "vehicle_attitude": False,
    "vehicle_visual_odometry": False,
}
_SENSORS = ("sensor_combined", "vehicle_imu", "sensor_gyro", "sensor_accel", "vehicle_magnetometer")
TOPICS = (*_SENSORS, *_POSES)

_XYZ = ("x", "y", "z")
_LONGEST_DELAY = NANOSECONDS  # from a sample to its message: more means another clock, or none


def px4_flight(path: Path, kind: str, topics: Topics) -> Flight:
    """The sensors and poses among these topics."""
    flight = Flight(path, kind)
    ordered = sorted(topics, key=lambda key: (TOPICS.index(key[0]), key[1]))
    for name, instance in ordered:
        topic, label = topics[name, instance], instance_name(name, instance)
        if imu := _imu(name, instance, topics):
            flight.imus[label] = imu
        if mag := _mag(topic):
            flight.mags[instance_name("vehicle_magnetometer", instance)] = mag
        attitude = topics.get((name.replace("local_position", "attitude"), instance), topic)
        if name in _POSES and (poses := _poses(topic, attitude)):
            flight.poses[label] = poses
            if _POSES[name]:
                flight.captured.add(label)
    if not flight.imus:
        flight.unused["sensor_combined"] = "is not in the log, or lacks its gyro or accelerometer"
    return flight


def _array(name: str, length: int = 3) -> list[str]:
    return [f"{name}[{index}]" for index in range(length)]


def _sample_stamps(topic: Topic) -> Stamps:
    """When each message was measured, where it says so."""
    if not topic.has("timestamp_sample"):
        return topic.stamps
    delays = topic.stamps - topic.values("timestamp_sample")[:, 0] * 1000
    known = (delays > 0) & (delays < np.minimum(_LONGEST_DELAY, topic.stamps))
    return topic.stamps - np.rint(np.where(known, delays, 0) / 1000).astype(np.int64) * 1000


def _imu(name: str, instance: int, topics: Topics) -> Readings | None:
    topic = topics[name, instance]
    rates = [*_array("gyro_rad"), *_array("accelerometer_m_s2")]
    increments = [*_array("delta_angle"), *_array("delta_velocity")]
    if topic.has(*rates):
        values = topic.values(*rates)
        if topic.has(offset := "accelerometer_timestamp_relative"):
            values[topic.fields[offset] == INVALID_OFFSET, 3:] = np.nan
    elif topic.has(*increments, "delta_angle_dt", "delta_velocity_dt"):
        seconds = np.repeat(topic.values("delta_angle_dt", "delta_velocity_dt"), 3, axis=1) / 1e6
        values = topic.values(*increments) / np.where(seconds > 1e-9, seconds, np.nan)
    elif name == "sensor_gyro" and topic.has(*_XYZ) and (accel := _accel_of(instance, topics)):
        forces = interpolated(_sample_stamps(topic), _sample_stamps(accel), accel.values(*_XYZ))
        values = np.hstack([topic.values(*_XYZ), forces])
    else:
        return None
    in_flu = flu_from_frd(values.reshape(-1, 2, 3)).reshape(-1, 6)
    return Readings(_sample_stamps(topic), in_flu, in_body_axes=name != "sensor_gyro")


def _accel_of(instance: int, topics: Topics) -> Topic | None:
    """The accelerometer on the same chip as a gyro, or else the one of its instance."""

    def device(topic: Topic) -> float:
        return float(topic.values("device_id")[0, 0]) if topic.has("device_id") else np.nan

    accels = {key[1]: t for key, t in topics.items() if key[0] == "sensor_accel" and t.has(*_XYZ)}
    own = device(topics["sensor_gyro", instance]) or np.nan
    return next((each for each in accels.values() if device(each) == own), accels.get(instance))


def _mag(topic: Topic) -> Readings | None:
    """Before PX4 1.8 the field was part of sensor_combined, which repeats its last reading."""
    if not topic.has(*_array("magnetometer_ga")):
        return None
    stamps, fields = _sample_stamps(topic), topic.values(*_array("magnetometer_ga"))
    if topic.has(name := "magnetometer_timestamp_relative"):
        offsets = topic.values(name)[:, 0]
        valid = np.abs(offsets) * 1000 < _LONGEST_DELAY
        stamps, fields = stamps[valid] + offsets[valid].astype(np.int64) * 1000, fields[valid]
        is_new = np.diff(stamps, prepend=-1) != 0
        stamps, fields = stamps[is_new], fields[is_new]
    return Readings(stamps, flu_from_frd(fields) * GAUSS) if len(stamps) else None


def _poses(topic: Topic, attitude: Topic) -> Trajectory | None:
    """A local position has no attitude of its own, so it takes that of `attitude`."""
    stamps, count = _sample_stamps(topic), len(topic.stamps)
    names = next((each for each in (_array("position"), _XYZ) if topic.has(*each)), None)
    positions = enu_from_ned(topic.values(*names)) if names else np.zeros((count, 3))
    for flag in filter(topic.has, ("xy_valid", "z_valid")):
        positions[topic.fields[flag] == 0] = np.nan
    quaternions = np.full((count, 4), np.nan)
    if attitude.has(*_array("q", 4)):
        quaternions = enu_from_flu(attitude.values(*_array("q", 4)))
        if attitude is not topic:
            # Neighbours must have one sign to be interpolated.
            flips = np.cumsum((quaternions[1:] * quaternions[:-1]).sum(axis=1) < 0) % 2
            quaternions[1:] *= 1 - 2 * flips[:, None]
            quaternions = interpolated(stamps, _sample_stamps(attitude), quaternions)
    elif not names:
        return None
    has_any = np.isfinite(positions).all(axis=1).any()
    return Trajectory(stamps, positions, quaternions) if has_any else None
