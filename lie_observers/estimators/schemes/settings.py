"""The papers' gains by name, for attitude and for pose. A matrix is 1, 3 or 9 numbers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import SettingError
from lie_observers.estimators.schemes.registry import observer_setting
from lie_observers.observers import PoseGains, VariationalPose
from lie_observers.settings import Settings, setting

POSE_OBSERVERS = ("inertial", "variational")

MATRIX: Any = {"lengths": (0, 1, 3, 9), "low": -1e12, "high": 1e12}
NUMBER: Any = {"low": 0.0, "high": 1e12}
RATE: Any = {"unit": "rad/s", "lengths": (0, 3), "low": -100.0, "high": 100.0}
_POSE_MATRIX: Any = {**MATRIX, "lengths": (1, 3, 9)}


def matrix(values: tuple[float, ...]) -> Array:
    """A gain as the observers take it: a number, a diagonal or a matrix (3, 3)."""
    return np.reshape(values, {1: (), 3: (3,), 9: (3, 3)}[len(values)])


def check_quaternion(key: str, values: tuple[float, ...]) -> None:
    """Refuse values whose last four are no unit quaternion."""
    if values and abs(math.hypot(*values[-4:]) - 1) > 0.05:
        form = "qx qy qz qw" if len(values) == 4 else "x y z qx qy qz qw"
        raise SettingError(f"{key} has no unit quaternion. Give it {form}.")


@dataclass(frozen=True)
class GainSettings(Settings):
    """An attitude scheme's gains. Given any of its own, it takes none from a time constant."""

    prefix = "gains."

    inertia: float = setting(0.0, "m, of variational and multirate.", **NUMBER)
    damping: tuple[float, ...] = setting((), "D, of variational and multirate.", **MATRIX)
    bias_inertia: tuple[float, ...] = setting(
        (), "P, of variational. Without it, no gyro bias is estimated.", **MATRIX
    )
    stiffness: float = setting(0.0, "k_p, of multirate. 0 means 1.", **NUMBER)
    dissipation: float = setting(0.0, "l, of multirate, in place of D.", **NUMBER)
    gain: float = setting(0.0, "k, of gradient.", unit="1/s", **NUMBER)
    gyro_noise: tuple[float, ...] = setting((), "Q, of mekf and game.", unit="rad²/s", **MATRIX)
    direction_noise: float = setting(
        0.0, "r, of mekf, game and constant_gain.", unit="rad² s", **NUMBER
    )
    covariance: tuple[float, ...] = setting(
        (), "P, of constant_gain, and at the start of mekf and game.", unit="rad²", **MATRIX
    )
    total_weight: float = setting(
        0.0,
        "The sum of the directions' weights, the trace of K, for these gains and for your own "
        "observer. 0 is 60, as in the scenarios, but 1 a direction for gradient and the filters.",
        **NUMBER,
    )


@dataclass(frozen=True)
class PoseSchemeSettings(Settings):
    """The pose paper's discrete scheme, whose gains default to those of its experiment."""

    prefix = "pose."

    observer: str = observer_setting(
        "pose",
        POSE_OBSERVERS,
        "inertial fuses any IMU and chooses its own gains. variational is the pose paper's "
        "discrete scheme, with velocities from the points and the gains below.",
    )
    rotation_inertia: tuple[float, ...] = setting((2.1, 2.0, 1.6), "J.", **_POSE_MATRIX)
    translation_inertia: tuple[float, ...] = setting((0.095, 0.037, 0.019), "M.", **_POSE_MATRIX)
    rotation_damping: tuple[float, ...] = setting((59.01, 42.63, 25.86), "D_r.", **_POSE_MATRIX)
    translation_damping: tuple[float, ...] = setting((0.184, 0.294, 0.357), "D_t.", **_POSE_MATRIX)
    position_stiffness: float = setting(1.0, "α, which the paper does not give.", **NUMBER)
    rotation_stiffness: tuple[float, ...] = setting(
        (30.0, 20.0, 10.0),
        "The diagonal of K, which the relative vectors are weighted to. The paper gives none.",
        lengths=(3,),
        low=1e-12,
        high=1e12,
    )
    twist_time_constant: float = setting(
        0.02,
        "How long the points' motion is averaged into a velocity. Longer is smoother, and lags.",
        unit="s",
        low=1e-6,
        high=100.0,
    )
    initial_pose: tuple[float, ...] = setting(
        (),
        "The first estimate, as x y z qx qy qz qw in the map, whose origin is the body's first "
        "pose unless the landmarks are surveyed. Empty starts from the first frame's own pose.",
        lengths=(0, 7),
        low=-1e6,
        high=1e6,
    )
    initial_twist: tuple[float, ...] = setting(
        (),
        "The first estimate of the angular, then the linear velocity, in the body's axes.",
        unit="rad/s, m/s",
        lengths=(0, 6),
        low=-100.0,
        high=100.0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quaternion("pose.initial_pose", self.initial_pose)
        self.paper_observer()

    def paper_observer(self) -> VariationalPose:
        """The scheme with these gains."""
        inertias = self.rotation_inertia, self.translation_inertia
        j, m, d_r, d_t = map(matrix, (*inertias, self.rotation_damping, self.translation_damping))
        return VariationalPose(PoseGains(j, m, d_r, d_t, self.position_stiffness), partial=True)

    def unused(self, is_own: bool) -> list[str]:
        """The keys that were given a value which the observer does not take."""
        values, keys = self.as_values(), self.declared()
        given = [name for name, key in keys.items() if values[name] != key.default]
        if is_own or self.observer not in POSE_OBSERVERS:
            return [n for n in given if n.endswith(("inertia", "damping", "position_stiffness"))]
        return given if self.observer == "inertial" else []
