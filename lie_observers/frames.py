"""Extrinsics, or how sensors are mounted: the tree of fixed transforms, from TF or settings."""

import math
from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.samples import TransformSample
from lie_observers.settings import Settings, setting

# Optical axes (x right, y down, z forward) in body axes (x forward, y left, z up), by REP 103.
BODY_FROM_OPTICAL = se3.from_parts(
    np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]), np.zeros(3)
)


@dataclass(frozen=True)
class FrameSettings(Settings):
    """Which frame is estimated, and the mountings that TF does not give."""

    body_frame: str = setting(
        "",
        "The frame to estimate. Empty means the IMU's for attitude, and for pose the top of the "
        "camera's tree of fixed transforms.",
    )
    static_transforms: tuple[str, ...] = setting(
        (),
        "Mountings, each 'parent child x y z qx qy qz qw' or 'parent child x y z roll pitch yaw' "
        "in m and rad. They take precedence over TF.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for text in self.static_transforms:
            parse_transform(text)


def parse_transform(text: str) -> TransformSample:
    """Read one entry of `static_transforms`."""
    words = text.split()
    try:
        values = np.array([float(word) for word in words[2:]])
    except ValueError:
        values = np.zeros(0)
    if len(values) == 6 and np.isfinite(values).all():
        roll, pitch, yaw = (so3.exp(vector) for vector in np.diag(values[3:]))
        rotation = yaw @ pitch @ roll
    elif len(values) == 7 and np.isfinite(values).all() and math.hypot(*values[3:]) > 0:
        rotation = so3.from_quaternion(values[3:])
    else:
        raise SettingError(
            f"static_transforms has the entry {text!r}. Write 'parent child x y z qx qy qz qw' "
            "or 'parent child x y z roll pitch yaw'."
        )
    return TransformSample(0, words[0], words[1], se3.from_parts(rotation, values[:3]))


def format_transform(transform: TransformSample) -> str:
    """Write one entry of `static_transforms`."""
    pose = transform.parent_from_child
    values = [*pose[:3, 3].tolist(), *so3.to_quaternion(pose[:3, :3]).tolist()]
    return " ".join([transform.parent, transform.child, *map(repr, values)])


class FrameTree:
    """Fixed transforms by frame name. A leading slash, as ROS 1 writes it, is ignored."""

    def __init__(self, settings: FrameSettings | None = None) -> None:
        self._edges: dict[str, tuple[str, Array]] = {}
        self._configured: frozenset[str] = frozenset()
        for text in settings.static_transforms if settings else ():
            self.add(parse_transform(text))
        self._configured = frozenset(self._edges)

    def add(self, transform: TransformSample) -> None:
        """Set a frame's parent, unless the settings gave it one or it would close a loop."""
        parent, child = transform.parent.lstrip("/"), transform.child.lstrip("/")
        if child not in self._configured and child not in self._ancestors(parent):
            self._edges[child] = (parent, transform.parent_from_child)

    def root(self, frame: str) -> str:
        """The top of the tree that holds `frame`: itself if it has no parent."""
        return list(self._ancestors(frame))[-1]

    def children(self, frame: str) -> dict[str, Array]:
        """The frames that hang from `frame`, each with its pose (4, 4) in it."""
        edges = self._edges.items()
        return {child: pose for child, (parent, pose) in edges if parent == frame.lstrip("/")}

    def lookup(self, target: str, source: str) -> Array | None:
        """`target_from_source` (4, 4), or None where no chain joins the two."""
        above_target = self._ancestors(target)
        for name, name_from_source in self._ancestors(source).items():
            if name in above_target:
                return np.asarray(se3.inverse(above_target[name]) @ name_from_source)
        return None

    def _ancestors(self, frame: str) -> dict[str, Array]:
        name, pose = frame.lstrip("/"), np.eye(4)
        chain = {name: pose}
        while name in self._edges:
            name, step = self._edges[name]
            pose = chain[name] = step @ pose
        return chain


class Extrinsics(FrameTree):
    """The estimators' look-up of where a sensor is mounted, which says what it had to assume.

    Assumptions wait for `report`, since /tf_static may come after a sensor's first samples.
    """

    def __init__(self, settings: FrameSettings, notices: Notices) -> None:
        super().__init__(settings)
        self._notices = notices
        self._assumed: dict[str, tuple[str, bool]] = {}
        self._targets: dict[str, str] = {}  # that a frame was not joined to, by its notice's key

    def find(self, target: str | None, source: str | None) -> Array | None:
        """`target_from_source` (4, 4), or None if a frame has no name or no chain joins them."""
        return self.lookup(target, source) if target and source else None

    def rotation(
        self, target: str | None, source: str | None, setting: str = "static_transforms"
    ) -> Array | None:
        """The rotation (3, 3) of `find`. None stands for the same axes, which `setting` mends."""
        pose, key = self.find(target, source), f"mounting {source}"
        if pose is None and target and source:
            self.assume(key, target, source, "have the same axes", setting)
            self._targets[key] = target
        elif pose is not None and self._targets.get(key) == target:
            self.withdraw(key)
        return None if pose is None else pose[:3, :3]

    def assume(
        self, key: str, target: str, source: str, guess: str, setting: str, warn: bool = True
    ) -> None:
        """Note what is taken to hold of `source`, for want of a transform."""
        text = (
            f"No fixed transform joins '{source}' to '{target}', so it is taken to {guess}. "
            f"If that is wrong, publish the mounting on /tf_static, or set {setting}."
        )
        self._assumed[key] = text, warn

    def withdraw(self, key: str) -> None:
        """End an assumption, reported or not."""
        self._assumed.pop(key, None)
        self._notices.clear(key)

    def report(self) -> None:
        """Give notice of the assumptions made since the last report."""
        for key, (text, warn) in self._assumed.items():
            (self._notices.warn if warn else self._notices.inform)(key, text)
        self._assumed.clear()
