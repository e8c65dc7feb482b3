"""Initialisation: trial runs over the first frames find velocity and gravity, even in motion."""

from functools import partial

from lie_observers.checks.camera_imu import CameraImuCheck
from lie_observers.estimators.pose.extrinsics import Mountings
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.estimators.pose.measurement_queue import INITIALISATION, MeasurementQueue
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.settings import PoseSettings

_TRIALS = 2  # the second starts near the clocks' offset, where the Jacobians hold


def initialise(
    settings: PoseSettings,
    check: CameraImuCheck,
    mountings: Mountings,
    queue: MeasurementQueue,
    measured: PoseMeasurement,
) -> Fusion:
    """A fusion that is about to take the first frame in the queue, whose pose is `measured`."""
    stamp = queue.frames[0].vectors.stamp
    frames = [frame for frame in queue.frames if frame.vectors.stamp <= stamp + INITIALISATION]
    begin = partial(Fusion, settings, check, mountings, (queue.imu, queue.twists), stamp, measured)
    fusion = begin()
    if queue.imu_frame(stamp) is None:
        return fusion
    for _ in range(_TRIALS):
        trial, fusion = fusion, begin()
        for frame in frames:
            trial.frame(frame.vectors.stamp, frame.measured, frame.continuous)
        check.rewind()
        if not check.gyro_usable:
            return fusion
        fusion.seed(trial)
    from_accel = -fusion.observer.state.estimate[:3, :3] @ queue.specific_force_at(stamp)
    found = trial.knows_gravity and trial.observer.has_accel
    fusion.world.level_by(trial.observer.state.gravity if found else from_accel)
    return fusion
