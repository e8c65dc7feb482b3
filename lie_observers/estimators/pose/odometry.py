"""Odometry: the observer's pose, propagated to the newest IMU sample and kept continuous."""

import copy
import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.adaptive_observer import dead_reckon
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.geometry import se3, so3
from lie_observers.geometry.heading import levelled
from lie_observers.geometry.preintegration import increment
from lie_observers.samples import NANOSECONDS, PoseEstimate
from lie_observers.stamps.imu_buffer import LONGEST_STEP, ImuBuffer

_GLIDE_TIME = 0.1  # s: the offset's time constant, a frame or two
_MAX_CORRECTION = 2.0  # m: a larger jump stays out of odometry, where it would pass for travel
_MAX_GLIDE_STEP = 0.1  # s of decay between two outputs, so that a pause gives no jump


class Odometry:
    """Odometry is the pose plus an offset, which absorbs each jump of the pose and then decays."""

    def __init__(self, imu: ImuBuffer, glide_speed: float) -> None:
        self.glide_speed = glide_speed
        self._imu = imu
        self._rotation, self._translation = np.zeros(3), np.zeros(3)
        self._level = np.eye(4)  # odom_from_world, once the offset has decayed
        self._propagation: _Propagation | None = None
        self._last: PoseEstimate | None = None
        self._surveyed = False

    def propagate(self, until: int | None = None) -> list[PoseEstimate]:
        """The estimates for the new IMU samples, at most up to the first that reaches `until`."""
        propagation, estimates = self._propagation, []
        if propagation is not None:
            for stamp, row in self._imu.after(propagation.time):
                if until is not None and propagation.time >= until:
                    break
                propagation.advance(stamp, row)
                pose = propagation.pose
                self._last = propagation.estimate(row, pose, self._continuous(stamp, pose))
                estimates.append(self._last)
        return estimates

    def follow(self, fusion: Fusion) -> None:
        """Go on from the observer's newest step."""
        old, last = self._propagation, self._last
        self._propagation = _Propagation(fusion, self._imu, last.stamp if last else fusion.time)
        world, pose = fusion.world, self._propagation.pose
        if old is not None and old.time == self._propagation.time:
            self._absorb(old.pose, pose, world.surveyed)
        elif last is not None:
            self._absorb(_extrapolated(last, self._propagation.time), pose, world.surveyed)
        before, gravity = self._level, world.level[:3, :3] @ world.gravity
        self._level = levelled(before, gravity, world.scatter / 2, pose[:3, 3])
        self._surveyed = world.surveyed
        if last is not None:
            undone = before[:3, :3] @ self._level[:3, :3].T
            self._rotation = so3.log(so3.exp(self._rotation) @ undone)

    def at_frame(self, fusion: Fusion, estimate: PoseEstimate) -> PoseEstimate:
        """Take a frame's estimate, and give it with odometry unless the IMU carries that."""
        last = self._last
        if fusion.inertial:
            self.follow(fusion)
            return estimate
        self._propagation = None
        if last is not None and estimate.stamp <= last.stamp:
            return estimate
        if last is not None and (fusion.stepped or not last.at_frame):
            old = _extrapolated(last, estimate.stamp)
            self._absorb(old, estimate.world_from_body, fusion.world.surveyed)
        self._surveyed = fusion.world.surveyed
        odom = self._continuous(estimate.stamp, estimate.world_from_body)
        self._last = replace(estimate, odom_from_body=odom)
        return self._last

    def _continuous(self, stamp: int, pose: Array) -> Array:
        """Let the offset decay until `stamp`, and give the pose (4, 4) in `odom`."""
        h = (stamp - self._last.stamp) / NANOSECONDS if self._last else 0.0
        h = min(h, _MAX_GLIDE_STEP)
        share = 1 - math.exp(-h / _GLIDE_TIME)
        self._rotation, self._translation = (
            (1 - min(share, self.glide_speed * h / (math.hypot(*part.tolist()) or 1.0))) * part
            for part in (self._rotation, self._translation)
        )
        return self._displaced(pose)

    def _displaced(self, pose: Array) -> Array:
        pose = self._level.dot(pose)
        pose[:3, :3] = so3.exp(self._rotation).dot(pose[:3, :3])
        pose[:3, 3] += self._translation
        return np.asarray(pose)

    def _absorb(self, old: Array, new: Array, surveyed: bool) -> None:
        odom = self._displaced(old)
        is_far = math.dist(odom[:3, 3], (self._level @ new)[:3, 3]) > _MAX_CORRECTION
        if (is_far and self.glide_speed) or surveyed != self._surveyed:
            self._level = odom @ se3.inverse(new)
        new = self._level @ new
        self._rotation = so3.log(odom[:3, :3] @ new[:3, :3].T)
        self._translation = odom[:3, 3] - new[:3, 3]


def _extrapolated(last: PoseEstimate, stamp: int) -> Array:
    """The pose at a later stamp by the last twist, or where it was if that is long ago."""
    elapsed = stamp - last.stamp if stamp - last.stamp <= LONGEST_STEP else 0
    return last.world_from_body @ se3.exp(elapsed / NANOSECONDS * last.twist)


class _Propagation:
    """The observer's state, propagated from its last step one IMU sample at a time."""

    def __init__(self, fusion: Fusion, imu: ImuBuffer, until: int) -> None:
        self.time = self._start = fusion.time
        self._fusion, self._unaided, observer = fusion, fusion.unaided, fusion.observer
        self._state, self._gravity = observer.state, observer.gravity
        self._errors, self._has_accel = copy.copy(observer.errors), observer.has_accel
        self._left, body_from_sensor = fusion.world.level, fusion.mountings.body_from_sensor
        self._right, self._adjoint = se3.inverse(body_from_sensor), se3.adjoint(body_from_sensor)
        self._row: Array | None = None
        for stamp, row in imu.after(self.time, until):
            self.advance(stamp, row)

    @property
    def pose(self) -> Array:
        """world_from_body (4, 4) at `time`."""
        return np.asarray(self._left.dot(self._state.estimate).dot(self._right))

    def advance(self, stamp: int, row: Array) -> None:
        """Step to an IMU sample's time."""
        h, self.time = (stamp - self.time) / NANOSECONDS, stamp
        mean = row if self._row is None else (row + self._row) / 2
        self._row, rate = row, self._errors.rate(mean)
        if h * NANOSECONDS > LONGEST_STEP:  # the velocity is unknown from here on
            self._state = replace(self._state, linear_velocity=np.zeros(3), gravity=self._gravity)
            self._has_accel = False
        elif self._has_accel and self._fusion.uses_accel(stamp) and math.isfinite(mean[3]):
            self._state = self._state.propagated(increment(rate, self._errors.force(mean), h))
        else:
            self._state = dead_reckon(self._state, h, rate, self._gravity, fading=True)

    def estimate(self, row: Array, pose: Array, odom: Array) -> PoseEstimate:
        """The estimate at `time`, which is that of the reading `row` (6,)."""
        velocity = self._state.linear_velocity.dot(self._state.estimate[:3, :3])
        return PoseEstimate(
            self.time,
            pose,
            self._adjoint.dot(np.concatenate([self._errors.rate(row), velocity])),
            odom_from_body=odom,
            at_frame=False,
            gyro_bias=self._errors.gyro_bias,
            accel_bias=self._errors.accel_bias,
            frame=self._fusion.mountings.body,
            coasted=self._unaided + (self.time - self._start) / NANOSECONDS,
        )
