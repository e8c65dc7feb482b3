"""Puts the estimates where the user wants them: in the world of a set pose, and on a plane."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.geometry.heading import aligned, on_plane, tilt_between
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, PoseEstimate
from lie_observers.stamps.imu_buffer import LONGEST_STEP

_HISTORY = 4000  # estimates to which a set pose can refer: 4 s of the fastest IMU
_MAX_TILT = 5.0  # degrees: more than an accelerometer's bias explains
_MAX_SLOPE = math.radians(10.0)  # rad: more than suspension and a wheelchair ramp give
_MAX_BUMP = 0.1  # m off the plane, as over a kerb


class Placement:
    """Rigid transforms (4, 4) into `map` and `odom`, which the observer never sees."""

    def __init__(self, planar: bool, notices: Notices) -> None:
        self._planar, self._notices = planar, notices
        self.history: deque[PoseEstimate] = deque(maxlen=_HISTORY)  # as the observer gave them
        self.map_from_world: Array | None = None
        self._move_odom = self._levelled = False
        self._odom_shift: Array | None = None
        self._held: dict[str, Array] = {}  # by frame, the pose whose height and tilt are kept

    def set_pose(
        self, pose: Array, stamp: int | None, levelled: bool, whole: bool, odom: bool
    ) -> None:
        """Move `map` so that the body had `pose` at `stamp`, or else has it now; `odom` too."""
        self._move_odom, self._levelled = self._move_odom or odom, levelled
        found = max(reversed(self.history), key=lambda each: each.stamp).world_from_body
        near = min(reversed(self.history), key=lambda each: abs(each.stamp - (stamp or 0)))
        if stamp and abs(stamp - near.stamp) <= LONGEST_STEP:
            found = near.world_from_body @ se3.exp((stamp - near.stamp) / NANOSECONDS * near.twist)
        self._notices.clear("pose.tilt")
        if levelled and whole and (tilt := math.degrees(tilt_between(pose, found))) > _MAX_TILT:
            self._notices.warn(
                "pose.tilt",
                f"The given pose is tilted by {tilt:.0f}° against gravity, and so is map. Check "
                "that its world has z up, and its body's axes (pose.room_body_transform).",
            )
        tilted = None if self._move_odom else self._held.get("odom")
        if tilted is not None:  # one roll and pitch in both frames, so that their edge is planar
            pose = aligned(pose, tilted, upright=True) @ tilted
        self.map_from_world = aligned(pose, found, levelled and not whole)
        self._held["map"] = self.map_from_world @ found if tilted is None else pose

    def drop_pose(self) -> None:
        """Publish the observer's own world again, which is a new one."""
        self.map_from_world = None
        self._held.pop("map", None)
        self.history.clear()

    def apply(self, estimate: PoseEstimate) -> PoseEstimate:
        """The estimate as it is published."""
        self.history.append(estimate)
        if self.map_from_world is None and self._odom_shift is None and not self._planar:
            return estimate
        pose, odom = estimate.world_from_body, estimate.odom_from_body
        unfiltered, twist = estimate.unfiltered, estimate.twist
        if self.map_from_world is not None:
            pose = self.map_from_world @ pose
            unfiltered = None if unfiltered is None else self.map_from_world @ unfiltered
        if odom is not None and self._move_odom:
            self._odom_shift, self._move_odom = aligned(pose, odom, self._levelled), False
            self._held.pop("odom", None)
        if odom is not None and self._odom_shift is not None:
            odom = self._odom_shift @ odom
        if self._planar:
            held = self._held.setdefault("map", pose)
            if estimate.unfiltered is not None:
                self._check_plane(pose, held)
            pose, up = on_plane(pose, held), held[2, :3]
            odom = None if odom is None else on_plane(odom, self._held.setdefault("odom", held))
            twist = np.concatenate([up * (up @ twist[:3]), twist[3:] - up * (up @ twist[3:])])
        return replace(
            estimate, world_from_body=pose, odom_from_body=odom, unfiltered=unfiltered, twist=twist
        )

    def _check_plane(self, pose: Array, held: Array) -> None:
        x, y, z = (pose - held)[:3, 3]
        slope = math.atan2(abs(z) - _MAX_BUMP, math.hypot(x, y))
        if max(tilt_between(pose, held), slope) <= _MAX_SLOPE:
            self._notices.clear("pose.planar")
            return
        self._notices.warn(
            "pose.planar",
            "The body has left the plane that pose.planar holds it to, so its pose is wrong. "
            "Without an IMU, give a level body_frame. Reset on level ground, or turn that off.",
        )
