"""The objects that a source has shown: their frames, their number, and which are occluded."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from lie_observers.devices.vicon.datagram import Body
from lie_observers.devices.vicon.names import frame_topic, object_frame
from lie_observers.devices.vicon.settings import ViconSettings
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, PoseSample

_MIN_STEP = 1000  # ns between two stamps of one object
_CLOCK_STEP = NANOSECONDS // 10  # a stamp further back than this follows a clock that was set
_TIMEOUT = NANOSECONDS  # of occlusion before a warning


@dataclass
class _Object:
    frame: str
    stamp: int


class Objects:
    """Turns each frame's bodies into samples, whose `child` names the object for ROS."""

    def __init__(self, settings: ViconSettings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._by_name: dict[str, _Object] = {}
        self._newest = self._flowing_since = self._checked = 0
        self._occluded = self._over_limit = 0

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def status(self) -> dict[str, object]:
        """The objects' names, and counts of the poses that were left out."""
        return {
            "objects": ", ".join(self._by_name),
            "hidden poses": self._occluded,
            "poses over max_objects": self._over_limit,
        }

    def samples(self, stamp: int, bodies: list[Body]) -> list[PoseSample]:
        """One sample for each visible body, with stamps that rise for each object."""
        found = []
        for body in bodies:
            if body.occluded:
                self._occluded += 1
            elif known := self._by_name.get(body.name) or self._admit(body.name, stamp):
                just_behind = 0 <= known.stamp - stamp < _CLOCK_STEP
                known.stamp = known.stamp + _MIN_STEP if just_behind else stamp
                pose = np.array(body.position), np.array(body.quaternion)
                found.append(PoseSample(known.stamp, *pose, self._settings.frame, known.frame))
        self._check_occlusion(stamp)
        return found

    def _admit(self, name: str, stamp: int) -> _Object | None:
        if len(self._by_name) >= self._settings.max_objects:
            self._over_limit += 1
            self._notices.warn(
                "vicon objects",
                f"There are more than {self._settings.max_objects} objects, so {name!r} is left "
                "out. Raise vicon.max_objects, or untick objects in Tracker.",
            )
            return None
        frame = plain = object_frame(name)
        taken = {each.frame for each in self._by_name.values()}
        if plain in taken:
            frame = next(f"{plain}_{n}" for n in count(2) if f"{plain}_{n}" not in taken)
            self._notices.warn(
                f"vicon name {frame}",
                f"Another object already has {frame_topic(plain)}, so {name!r} is on "
                f"{frame_topic(frame)}. Rename one in Tracker, with letters, digits and _.",
            )
        else:
            self._notices.inform(f"vicon name {frame}", f"{name!r} is on {frame_topic(frame)}.")
        self._by_name[name] = _Object(frame, stamp - _MIN_STEP)
        return self._by_name[name]

    def _check_occlusion(self, stamp: int) -> None:
        # While no frames come, nothing is known about any one object.
        if abs(stamp - self._newest) > _TIMEOUT:
            self._flowing_since = stamp
        self._newest = stamp
        if stamp - self._flowing_since < _TIMEOUT or abs(stamp - self._checked) < _CLOCK_STEP:
            return
        self._checked = stamp
        gone = [repr(n) for n, each in self._by_name.items() if stamp - each.stamp > _TIMEOUT]
        if self._by_name and not gone:
            self._notices.clear("vicon hidden")
            return
        self._notices.warn(
            "vicon hidden",
            f"Vicon sends frames but does not see {', '.join(gone) or 'any object'}, and a hidden "
            "object is not published. Check its markers, and that it is ticked in Tracker.",
        )
