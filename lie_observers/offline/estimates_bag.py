"""A run's estimates, truth and errors on the nodes' topics, as `run --bag` writes them."""

import heapq
from collections.abc import Iterator

import numpy as np

from lie_observers.arrays import Array, Stamps
from lie_observers.evaluation import poses as group
from lie_observers.evaluation.history import History, values_at
from lie_observers.evaluation.poses import Poses
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.geometry import se3, so3
from lie_observers.messages.topics import EstimateTopics
from lie_observers.samples import DirectionSample, PoseEstimate, PoseSample, Trajectory

Message = tuple[str, PoseSample | PoseEstimate | DirectionSample]

_WORLD, _BODY = "map", "estimate"


def bag_messages(result: RunResult, history: History | None) -> Iterator[Message]:
    """The messages in the order of their stamps. Errors are the estimate's less the truth's."""
    topics = EstimateTopics()
    streams = [_poses(topics.pose_topic, result.trajectory), _poses("tf", result.trajectory)]
    if result.unfiltered is not None:
        streams.append(_poses(topics.unfiltered_topic, result.unfiltered))
    if result.odometry is not None:
        streams.append(_odometry(topics.odom_topic, result.odometry, result))
    if history is not None:
        streams += _errors(history)
    return iter(heapq.merge(*streams, key=lambda message: message[1].stamp))


def _poses(topic: str, poses: Trajectory) -> Iterator[Message]:
    for stamp, *pose in zip(poses.stamps, poses.positions, poses.quaternions, strict=True):
        yield topic, PoseSample(int(stamp), pose[0], pose[1], _WORLD, _BODY)


def _odometry(topic: str, poses: Trajectory, result: RunResult) -> Iterator[Message]:
    parts = (result.odometry_states[name] for name in ("angular_velocity", "linear_velocity"))
    twists = np.hstack([values_at(*part, poses.stamps) for part in parts])
    rows = zip(poses.stamps, poses.positions, poses.quaternions, twists, strict=True)
    for stamp, position, quaternion, twist in rows:
        pose = se3.from_parts(so3.from_quaternion(quaternion), position)
        yield topic, PoseEstimate(int(stamp), pose, twist, frame=_BODY)


def _errors(history: History) -> list[Iterator[Message]]:
    """The truth and the errors in the estimate's world, as comparison_node publishes them."""
    score = history.score
    stamps = score.repairs.clocks[0].recorded(history.stamps)
    true = score.alignment.in_estimate_world(history.truth)
    ours = score.alignment.pairs(*score.whole).estimate
    true = true if score.has_ate else Poses(ours.positions, true.quaternions)
    streams = [_poses("truth_aligned", Trajectory(stamps, true.positions, true.quaternions))]
    if score.has_ate:
        streams.append(_vectors("position", stamps, ours.positions - true.positions, _WORLD))
    if history.has_attitude:
        rotation = group.log(group.multiply(ours.quaternions, group.conjugate(true.quaternions)))
        streams.append(_vectors("attitude", stamps, rotation, _WORLD))
    velocities = history.velocity_errors.items()
    return streams + [_vectors(name, stamps, -values, _BODY) for name, values in velocities]


def _vectors(name: str, stamps: Stamps, values: Array, frame: str) -> Iterator[Message]:
    known = np.isfinite(values).all(axis=1)
    for stamp, vector in zip(stamps[known], values[known], strict=True):
        yield f"error/{name}", DirectionSample(int(stamp), vector, frame=frame)
