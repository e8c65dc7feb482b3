"""Predicting the camera's pose from its last motion and from the gyro."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.frames import BODY_FROM_OPTICAL
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS
from lie_observers.vision.camera.frame import View
from lie_observers.vision.camera.preintegration import Heading

_HORIZON = 0.25  # s, for which a velocity is taken to last
_COASTING = 1.0  # s, for which an IMU carries the pose better than two distant frames match
_BIAS_TIME = 5.0  # s
_MEMORY = 0.1  # the weight of a new frame in the running errors
_JERK = np.repeat([0.09, 0.015], 3)  # rad/s and m/s between a frame's twist and the mean before it
_GYRO_ERROR = 0.03  # rad/s
_TOLERATED = 0.1  # rad/s
_CONTRADICTION = 0.03  # rad, beside what the gyro may have drifted
_PATIENCE = 15  # frames


class MotionModel:
    """Call `advance` with each frame, and `commit` if it was solved.

    The gyro's bias is learnt from the solved frames, and its mounting too where none is given. It
    is used only while it predicts them better than constant velocity does.
    """

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._pose: Array = np.eye(4)
        self._twist: Array = np.zeros(6)
        self._stamp = self._next_stamp = 0
        self._interval = math.inf
        self._heading: Heading | None = None
        self._next_heading: Heading | None = None
        self._view_from_imu: Array = np.eye(3)
        self._bias: Array = np.zeros(3)
        self._bias_age = 0.5  # s: the zero that it starts from counts as this much evidence
        self._bad_frames = 0
        self._pairs: Array = np.zeros((3, 3))
        self._gyro_error = self._own_error = 0.0

    @property
    def _gyro_disagrees(self) -> bool:
        """Whether the gyro has been a worse guide than no gyro."""
        return self._gyro_error > self._own_error + _TOLERATED

    @property
    def gyro_rate(self) -> Array | None:
        """The angular velocity (3,) at this frame, if there is a gyro and it is believed."""
        if self._next_heading is None or self._gyro_disagrees:
            return None
        return self._view_from_imu @ (self._next_heading.rate - self._bias)

    @property
    def gyro_spans_step(self) -> bool:
        """Whether the last solved frame was just now, and a believed gyro has run since."""
        recent = self._interval <= _COASTING
        return recent and self._gyro_turn() is not None and not self._gyro_disagrees

    def advance(self, view: View, heading: Heading | None, frame_from_imu: Array | None) -> None:
        """Move on to a new frame."""
        self._next_stamp, self._next_heading = view.stamp, heading
        self._interval = max((view.stamp - self._stamp) / NANOSECONDS, 1e-4)
        if frame_from_imu is not None:
            self._view_from_imu = view.frame_from_view.T @ frame_from_imu[:3, :3]
        elif heading is not None:
            self._view_from_imu = so3.nearest(self._pairs + 1e-4 * BODY_FROM_OPTICAL[:3, :3].T)

    def guesses(self) -> list[Array]:
        """Where the camera may be now, the likeliest first."""
        steady = self._pose @ se3.exp(self._twist * min(self._interval, _HORIZON))
        turn = self._gyro_turn()
        if turn is None or self._gyro_disagrees:
            return [steady, self._pose]
        rotation = self._pose[:3, :3] @ so3.exp(self._view_from_imu @ turn)
        return [se3.from_parts(rotation, steady[:3, 3]), steady]

    def contradicts(self, pose: Array) -> bool:
        """Whether a gyro that has proved itself says that the camera has not turned to `pose`."""
        if self._gyro_turn() is None or self._gyro_error >= self._own_error:
            return False
        miss = so3.angle(self.guesses()[0][:3, :3].T @ pose[:3, :3])
        return miss > _CONTRADICTION + 2 * (_GYRO_ERROR + self._gyro_error) * self._interval

    def velocity(self, pose: Array) -> tuple[Array, Array]:
        """The twist (6,) at this frame if the camera is at `pose`, and its uncertainty (6,)."""
        twist, spread = self._mean_twist(pose), _JERK.copy()
        if (rate := self.gyro_rate) is not None:
            twist[:3] = rate
            spread[:3] = min(_GYRO_ERROR + self._gyro_error, _JERK[0])
        return twist, spread

    def commit(self, pose: Array) -> None:
        """Take the frame's pose."""
        twist, turn = self._mean_twist(pose), self._gyro_turn()
        if turn is not None and self._interval <= _HORIZON:
            error = turn / self._interval - self._view_from_imu.T @ twist[:3]
            self._gyro_error += _MEMORY * (math.hypot(*error) - self._gyro_error)
            surprise = math.hypot(*(twist - self._twist)[:3])
            self._own_error += _MEMORY * (surprise - self._own_error)
            self._pairs += np.outer(twist[:3] * self._interval, turn)
            self._bias_age = min(self._bias_age + self._interval, _BIAS_TIME)
            self._bias += error.clip(-_TOLERATED, _TOLERATED) * self._interval / self._bias_age
            self._judge_gyro()
        self._twist = twist
        self.restart(pose)

    def restart(self, pose: Array) -> None:
        """Take a pose in another world, which says nothing about the motion."""
        self._pose, self._stamp, self._heading = pose, self._next_stamp, self._next_heading

    def _judge_gyro(self) -> None:
        self._bad_frames = self._bad_frames + 1 if self._gyro_disagrees else 0
        if self._bad_frames >= _PATIENCE:
            self._notices.warn(
                "vision.gyro",
                "The gyro disagrees with the images, so it does not guide the matching. Check "
                "gyro_unit, the IMU's clock, and its mounting in TF or static_transforms.",
            )
        else:
            self._notices.clear("vision.gyro")

    def _mean_twist(self, pose: Array) -> Array:
        return se3.log(se3.inverse(self._pose) @ pose) / self._interval

    def _gyro_turn(self) -> Array | None:
        """The rotation vector since the last solved frame, in the IMU's axes."""
        before, now = self._heading, self._next_heading
        if before is None or now is None or before.stretch != now.stretch:
            return None
        return so3.log(before.attitude.T @ now.attitude) - self._bias * self._interval
