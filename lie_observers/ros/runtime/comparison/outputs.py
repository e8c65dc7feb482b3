"""What comparison_node publishes of one live comparison: its errors, and the aligned truth."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from std_msgs.msg import Float64

from lie_observers.evaluation.live import LiveErrors
from lie_observers.messages import decode
from lie_observers.ros.runtime.base import BaseNode
from lie_observers.ros.runtime.message_types import ENCODER, message_class
from lie_observers.samples import NANOSECONDS, PoseSample

_VECTOR = "geometry_msgs/msg/Vector3Stamped"
_NUMBER = "std_msgs/msg/Float64"
_PATH = "nav_msgs/msg/Path"
_PATH_STEP = NANOSECONDS // 10
_PATH_POSES = 600  # a minute


class ErrorOutputs:
    """`topics` are those of the position's and the attitude's error, and then of their RMS."""

    def __init__(self, node: BaseNode, topics: Sequence[str]) -> None:
        outputs = map(node.output, (_VECTOR, _VECTOR, _NUMBER, _NUMBER), topics)
        self._position, self._attitude, self._position_rms, self._attitude_rms = outputs

    def publish(self, errors: LiveErrors, rms: Mapping[str, float], frame: str) -> None:
        """Send each row, and the running RMS of what is scored."""
        parts = [(self._position, errors.position)] if "ate_rmse_m" in rms else []
        for output, rows in (*parts, (self._attitude, errors.rotation)):
            if output.wanted:
                for stamp, row in zip(errors.stamps.tolist(), rows, strict=True):
                    output.publish(ENCODER.vector(stamp, row, frame))
        if "ate_rmse_m" in rms:
            self._position_rms.publish(Float64(data=rms["ate_rmse_m"]))
        if "attitude_rmse_deg" in rms:
            self._attitude_rms.publish(Float64(data=math.radians(rms["attitude_rmse_deg"])))


class TruthOutputs:
    """The true pose of the estimated body, and its last minute as a path."""

    def __init__(self, node: BaseNode, topic: str, path_topic: str) -> None:
        self._pose = node.output("geometry_msgs/msg/PoseStamped", topic)
        self._path_out = node.output(_PATH, path_topic, depth=1)
        self.path: deque[Any] = deque(maxlen=_PATH_POSES)
        node.every(1.0, self._publish_path)

    def publish(self, errors: LiveErrors, frame: str) -> None:
        """Send each row that anyone wants."""
        wanted = self._pose.wanted
        for row, stamp in enumerate(errors.stamps.tolist()):
            on_path = not self.path or abs(stamp - decode.stamp(self.path[-1])) >= _PATH_STEP
            if on_path or wanted:
                truth = errors.truth[row]
                message = ENCODER.pose(PoseSample(stamp, truth.positions, truth.quaternions, frame))
                self._pose.publish(message)
                if on_path:
                    self.path.append(message)

    def _publish_path(self) -> None:
        if self.path and self._path_out.wanted:
            path = message_class(_PATH)(header=self.path[-1].header, poses=list(self.path))
            self._path_out.publish(path)
