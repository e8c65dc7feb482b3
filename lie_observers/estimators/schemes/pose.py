"""Pose by the paper's discrete scheme, or by the user's observer, with velocities from the points.

The queue, the maps, the placement and the odometry are those of `estimators.pose`. No IMU and no
measured twist is fused, as in the paper's experiment. An IMU only serves to check the camera.
"""

import math
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.checks.camera_imu import CameraImuCheck
from lie_observers.errors import InputError
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.extrinsics import Mountings
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.estimators.pose.measurement_queue import Frame, MeasurementQueue
from lie_observers.estimators.pose.pose_measurement import PoseMeasurement
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.estimators.schemes.guard import Guarded
from lie_observers.estimators.schemes.registry import OwnObserver, chosen
from lie_observers.estimators.schemes.settings import POSE_OBSERVERS, PoseSchemeSettings
from lie_observers.geometry import se3, so3, wahba
from lie_observers.notices import Notices
from lie_observers.observers import InertialPose, Measurement, PointsState, PoseFromPoints
from lie_observers.samples import NANOSECONDS, PoseEstimate, Sample, TwistSample
from lie_observers.stamps.imu_buffer import LONGEST_STEP

_LONGEST_COAST = 0.5  # s for which the last twist stands in for the points' motion


def pose_estimator(
    settings: PoseSettings,
    scheme: PoseSchemeSettings,
    notices: Notices,
    own: OwnObserver = None,
    **clocks: Any,
) -> PoseEstimator:
    """The estimator of the observer that `scheme` names, or of the user's `own`."""
    if unused := ", ".join(scheme.unused(own is not None)):
        notices.warn(
            "pose.gains_unused",
            f"Without effect on this observer: {unused}. Set pose.observer to variational.",
        )
    if own is None and scheme.observer == "inertial":
        return PoseEstimator(settings, notices, **clocks)
    return SchemeEstimator(settings, scheme, notices, own, **clocks)


class SchemeEstimator(PoseEstimator):
    """Gives one estimate for each frame."""

    def __init__(
        self,
        settings: PoseSettings,
        scheme: PoseSchemeSettings,
        notices: Notices,
        own: OwnObserver = None,
        **clocks: Any,
    ) -> None:
        self._scheme = scheme
        self._name, own = chosen("pose", scheme.observer, POSE_OBSERVERS, own)
        observer: Any = scheme.paper_observer() if own is None else own
        time_constant = scheme.twist_time_constant
        if isinstance(observer, PoseFromPoints):
            observer, time_constant = observer.observer, observer.time_constant
        if isinstance(observer, InertialPose):
            raise InputError(
                "InertialPose takes an IMU's readings, and an observer of your own is given the "
                "points' twist. Leave it out: pose.observer inertial runs it."
            )
        guarded: Any = Guarded(observer, (4, 4))
        self._observer = PoseFromPoints(guarded, time_constant)
        super().__init__(settings, notices, **clocks)

    def process(self, sample: Sample) -> list[PoseEstimate]:
        return [] if isinstance(sample, TwistSample) else super().process(sample)

    def reset(self) -> None:
        super().reset()
        if self._scheme.initial_pose:  # the map begins at the body, and not at the first estimate
            self._first_pose = None

    def status(self) -> dict[str, str | float | int | bool]:
        return {**super().status(), "observer": self._name}

    def _begin(self, mountings: Mountings, measured: PoseMeasurement) -> Fusion:
        start = self._check(mountings), mountings, self._queue, measured
        return _SchemeFusion(self._observer, self._scheme, self._settings, *start)

    def _check_imu(self, fusion: Fusion, frame: Frame) -> None:
        """No IMU is fused, so none is missed."""


class _SchemeFusion(Fusion):
    """Steps an observer of the body's pose from frame to frame, in place of the adaptive one."""

    def __init__(
        self,
        observer: PoseFromPoints,
        scheme: PoseSchemeSettings,
        settings: PoseSettings,
        check: CameraImuCheck,
        mountings: Mountings,
        queue: MeasurementQueue,
        measured: PoseMeasurement,
    ) -> None:
        readings, stamp = (queue.imu, queue.twists), queue.frames[0].vectors.stamp
        super().__init__(settings, check, mountings, readings, stamp, measured)
        self._scheme, self._points = scheme, observer
        self._state: PointsState | None = None
        self._before = Measurement(None)
        self._fit = np.eye(4)  # the last frame's own pose, carried on by the points' twist

    def remount(self, mountings: Mountings) -> None:
        if not np.allclose(mountings.body_from_camera, self.mountings.body_from_camera):
            moved = self.mountings.body_from_camera @ se3.inverse(mountings.body_from_camera)
            self._fit, self.unaided = self._fit @ moved, math.inf
        if not np.allclose(mountings.sensor_from_camera, self.mountings.sensor_from_camera):
            self.check.reset(mountings.rig)
        self.mountings, self.check.rig = mountings, mountings.rig

    def frame(self, stamp: int, measured: PoseMeasurement | None, continuous: bool) -> PoseEstimate:
        """Step to a frame. Where the points' motion is unknown, start again from their fit."""
        self._check_camera(stamp, measured)
        h, self.time, state = (stamp - self.time) / NANOSECONDS, stamp, self._state
        bridged = state is not None and continuous and self.unaided <= _LONGEST_COAST
        if state is not None and bridged:
            self._fit = self._fit @ se3.exp(h * state.twist)
        now, self.stepped = Measurement(None), False
        if measured is not None:
            bridged &= self._enter(measured, bridged)
            in_world = measured.moved(self.world.anchors[measured.map_id], self._body_from_camera)
            self._fit, now = in_world.pose, self._measurement(in_world)
        if state is None:
            state = self._first_state()
        elif bridged:
            state = self._points.step(state, self._before, now, h)
        elif measured is not None:
            state, self.stepped = self._points.start(self._fit), True
        self._state, self._before = state, now
        is_moving = bridged or measured is not None
        self.unaided = 0.0 if measured else self.unaided + h if bridged else self._stopped(h)
        return PoseEstimate(
            stamp,
            self.world.level @ state.estimate,
            self._points.velocity(state, now) if is_moving else np.zeros(6),
            unfiltered=None if measured is None else self.world.level @ self._fit,
            frame=self.mountings.body,
            coasted=self.unaided,
        )

    @property
    def _body_from_camera(self) -> Array:
        return self.mountings.body_from_camera

    def _check_camera(self, stamp: int, measured: PoseMeasurement | None) -> None:
        self.check.add_readings(self._imu.span(self.time, stamp), stamp)
        if measured is None or measured.map_id != self._map_id or stamp - self.time > LONGEST_STEP:
            self.check.drop_pose()
        if measured is not None:
            pose = measured.pose @ se3.inverse(self.mountings.sensor_from_camera)
            self.check.add_pose(stamp, pose)

    def _stopped(self, h: float) -> float:
        return max(self.unaided, _LONGEST_COAST) + h

    def _enter(self, measured: PoseMeasurement, reliable: bool) -> bool:
        """Anchor a frame's map in the world, and say whether the motion goes on unbroken."""
        previous, self._map_id = self._map_id, measured.map_id
        if measured.map_id == previous:
            return True
        predicted = self._fit @ self._body_from_camera @ se3.inverse(measured.pose)
        return self.world.enter(measured.map_id, predicted, previous, reliable)

    def _first_state(self) -> PointsState:
        values, pose = np.array(self._scheme.initial_pose), self._fit
        if len(values):
            pose = se3.from_parts(so3.from_quaternion(values[3:]), values[:3])
        return self._points.start(pose, self._scheme.initial_twist or None)

    def _measurement(self, frame: PoseMeasurement) -> Measurement:
        """The paper's rows: the centroid, of weight 1, and three relative vectors that give K."""
        reference, measured, weights = frame.relative
        stiffness = self._scheme.rotation_stiffness
        rows = wahba.design_weights(reference, measured, stiffness, weights)
        world, body = np.zeros((2, 4, 4))
        world[0], body[0] = (*se3.apply(frame.pose, frame.centroid), 1.0), (*frame.centroid, 1.0)
        world[1:, :3], body[1:, :3] = rows.reference, rows.measured
        return Measurement(None, world, body, np.append(1.0, rows.weights))
