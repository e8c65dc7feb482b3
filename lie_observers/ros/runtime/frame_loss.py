"""Counts the frames that get no pose, against `CameraInfo`, which is small enough to arrive."""

from collections import Counter, deque
from collections.abc import Collection
from itertools import pairwise

from lie_observers.notices import Notices
from lie_observers.ros.startup.fastdds import profile_setting

KEY = "vision.frame_loss"
CHECK_PERIOD = 1.0  # s
_WINDOW = 4  # checks
_TOLERATED_SHARE = 0.05
_TOLERATED_FRAMES = 4  # those in transit at either end of the window
_STEADY = 1.5  # the longest interval over the shortest: a missing frame makes it 2


class FrameLoss:
    """Warns while frames are lost in transit, or dropped for want of time."""

    def __init__(self, notices: Notices) -> None:
        self.share = 0.0
        self._notices = notices
        self._counts: Counter[str] = Counter()
        self._history: deque[Counter[str]] = deque(maxlen=_WINDOW + 1)
        self._depth_stamps: deque[int] = deque(maxlen=30)

    def hear(self, key: str, stamp: int) -> None:
        """Count a message on the topic of the setting `key`."""
        self._counts[key] += 1
        if key == "depth_topic":
            self._depth_stamps.append(stamp)

    def restart(self) -> None:
        """Leave the frames so far out of the next checks."""
        self._history.clear()

    def check(self, needed: Collection[str], dropped: int) -> None:
        """`needed` holds the keys of the images that a frame needs, and that have a publisher."""
        self._counts["dropped"] = dropped
        # The second in which CameraInfo begins does not count: the topics are found one by one.
        if self._history and not self._history[0]["camera_info_topic"]:
            self._history.clear()
        self._history.append(self._counts.copy())
        if len(self._history) <= _WINDOW:
            return
        recent = self._counts - self._history[0]
        sent = recent["camera_info_topic"]
        counted = [key for key in needed if key != "depth_topic" or not self._is_depth_steady()]
        lost = min(sum(max(sent - recent[key], 0) for key in counted), sent)
        missing = min(lost + recent["dropped"], sent)
        self.share = missing / max(sent, 1)
        if missing > _TOLERATED_FRAMES and self.share > _TOLERATED_SHARE:
            self._notices.warn(KEY, _warning(lost / sent, (missing - lost) / sent))
        else:
            self._notices.clear(KEY)

    def _is_depth_steady(self) -> bool:
        """Depth at a steady lower rate than the images is a driver's setting, and no loss."""
        steps = [after - before for before, after in pairwise(self._depth_stamps)]
        return len(steps) > _TOLERATED_FRAMES and max(steps) < _STEADY * min(steps)


def _warning(lost: float, dropped: float) -> str:
    variable, path = profile_setting(images=True)
    return (
        f"Up to {lost + dropped:.0%} of the camera's frames get no pose: {lost:.0%} do not arrive "
        f"whole, and {dropped:.0%} come while this node is busy. Smaller or slower images mend "
        "both (ZED wrapper: general.pub_resolution CUSTOM, general.pub_frame_rate 30.0). So that "
        f"all arrive on Fast DDS, start the camera's driver with the profile {variable}={path}. "
        "On Cyclone DDS, run `sudo sysctl -w net.core.rmem_max=67108864`, and set "
        'Internal/SocketReceiveBufferSize min="32MB" in CYCLONEDDS_URI.'
    )
