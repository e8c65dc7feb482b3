"""The start: trial runs over the first frames, which level the world even in full motion."""

from lie_observers.estimators.pose.extrinsics import Rig
from lie_observers.estimators.pose.fix import Fix
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.estimators.pose.imu_check import ImuCheck
from lie_observers.estimators.pose.measurement_queue import START_UP, Inbox
from lie_observers.estimators.pose.settings import PoseSettings

_TRIALS = 2  # the second starts near the clocks' offset, where the filter's slopes hold


def start(settings: PoseSettings, check: ImuCheck, rig: Rig, inbox: Inbox, fix: Fix) -> Fusion:
    """A fusion that is about to take the first frame in the inbox, whose fix is `fix`."""
    stamp = inbox.frames[0].vectors.stamp
    frames = [frame for frame in inbox.frames if frame.vectors.stamp <= stamp + START_UP]
    fusion = Fusion(settings, check, rig, (inbox.imu, inbox.twists), stamp, fix)
    if inbox.imu_frame(stamp) is None:
        return fusion
    for _ in range(_TRIALS):
        trial, fusion = fusion, Fusion(settings, check, rig, (inbox.imu, inbox.twists), stamp, fix)
        velocities = []
        for frame in frames:
            trial.frame(frame.vectors.stamp, frame.fix, frame.continuous)
            velocities.append(trial.filter.state.velocity)
        check.lose_pose()
        if not check.gyro_usable:
            return fusion
        fusion.seed(velocities[:2][-1], trial.filter)
    felt = -fusion.filter.state.rotation @ inbox.force_at(stamp)
    fusion.world.level_by(trial.filter.state.gravity if trial.filter.knows_gravity else felt)
    return fusion
