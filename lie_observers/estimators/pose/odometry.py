"""Odometry: the observer's pose, propagated to the newest IMU sample and kept continuous."""

import copy
import math
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.pose.fusion import Fusion
from lie_observers.estimators.pose.world import levelled
from lie_observers.geometry import se3, so3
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

    def propagate(self, until: int | None = None) -> list[PoseEstimate]:
        """The estimates for the new IMU samples, at most up to the first that reaches `until`."""
        propagation, estimates = self._propagation, []
        if propagation is not None:
            for stamp, row in self._imu.after(propagation.time):
                if until is not None and propagation.time >= until:
                    break
                propagation.advance(stamp, row)
                estimates.append(self._continuous(propagation.estimate()))
        return estimates

    def follow(self, fusion: Fusion) -> None:
        """Go on from the observer's newest step."""
        old, last = self._propagation, self._last
        self._propagation = _Propagation(fusion, self._imu, last.stamp if last else fusion.time)
        before = self._level
        gravity = fusion.world.level[:3, :3] @ fusion.filter.state.gravity
        pivot = self._propagation.pose[:3, 3]
        self._level = levelled(before, gravity, fusion.filter.tilt_deviation / 2, pivot)
        if last is not None:
            self._rotation = so3.log(
                so3.exp(self._rotation) @ before[:3, :3] @ self._level[:3, :3].T
            )
        if old is not None and old.time == self._propagation.time:
            self._absorb(old.pose, self._propagation.pose)
        elif last is not None:
            self._absorb(_extrapolated(last, self._propagation.time), self._propagation.pose)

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
            self._absorb(_extrapolated(last, estimate.stamp), estimate.world_from_body)
        return self._continuous(estimate)

    def _continuous(self, estimate: PoseEstimate) -> PoseEstimate:
        h = (estimate.stamp - self._last.stamp) / NANOSECONDS if self._last else 0.0
        h = min(h, _MAX_GLIDE_STEP)
        share = 1 - math.exp(-h / _GLIDE_TIME)
        self._rotation, self._translation = (
            (1 - min(share, self.glide_speed * h / (math.hypot(*part.tolist()) or 1.0))) * part
            for part in (self._rotation, self._translation)
        )
        self._last = estimate
        return replace(estimate, odom_from_body=self._displaced(estimate.world_from_body))

    def _displaced(self, pose: Array) -> Array:
        pose = self._level @ pose
        return se3.from_parts(
            so3.exp(self._rotation) @ pose[:3, :3], pose[:3, 3] + self._translation
        )

    def _absorb(self, old: Array, new: Array) -> None:
        odom = self._displaced(old)
        if (
            self.glide_speed
            and math.dist(odom[:3, 3], (self._level @ new)[:3, 3]) > _MAX_CORRECTION
        ):
            self._level = odom @ se3.inverse(new)
        new = self._level @ new
        self._rotation, self._translation = (
            so3.log(odom[:3, :3] @ new[:3, :3].T),
            odom[:3, 3] - new[:3, 3],
        )


def _extrapolated(last: PoseEstimate, stamp: int) -> Array:
    """The pose at a later stamp by the last twist, or where it was if that is long ago."""
    elapsed = stamp - last.stamp if stamp - last.stamp <= LONGEST_STEP else 0
    return last.world_from_body @ se3.exp(elapsed / NANOSECONDS * last.twist)


class _Propagation:
    """Follows ĝ′ = ĝ ξ̂ from the observer's last step, one IMU sample at a time."""

    def __init__(self, fusion: Fusion, imu: ImuBuffer, until: int) -> None:
        self.time = self._start = fusion.time
        self._fusion, self._unaided = fusion, fusion.unaided
        self._state = state = copy.copy(fusion.filter.state)
        self._has_gravity = bool(state.gravity.any())
        mountings = fusion.mountings
        self._left = (
            fusion.world.level @ fusion.world_from_sensor() @ se3.inverse(fusion.filter.pose())
        )
        self._right = se3.inverse(mountings.body_from_sensor)
        self._adjoint = se3.adjoint(mountings.body_from_sensor)
        self._row: Array | None = None
        for stamp, row in imu.after(self.time, until):
            self.advance(stamp, row)

    @property
    def pose(self) -> Array:
        """world_from_body (4, 4) at `time`."""
        return self._left @ self._state.pose @ self._right

    def advance(self, stamp: int, row: Array) -> None:
        """Step to an IMU sample's time."""
        elapsed, self.time = stamp - self.time, stamp
        mean = row if self._row is None else (row + self._row) / 2
        self._row = row
        if elapsed > LONGEST_STEP:
            self._state.stop()
            return
        trusted = self._fusion.uses_accel((stamp - self._start) / NANOSECONDS)
        with_accel = trusted and self._has_gravity and math.isfinite(mean[3])
        self._state.advance(elapsed / NANOSECONDS, mean[:3], mean[3:] if with_accel else None, True)
        self._state.take_rate(row[:3])

    def estimate(self) -> PoseEstimate:
        """The estimate at `time`."""
        pose, state = self.pose, self._state
        return PoseEstimate(
            self.time,
            pose,
            self._adjoint @ state.twist,
            at_frame=False,
            gyro_bias=state.gyro_bias,
            accel_bias=state.accel_bias,
            frame=self._fusion.mountings.body,
            coasted=self._unaided + (self.time - self._start) / NANOSECONDS,
        )
