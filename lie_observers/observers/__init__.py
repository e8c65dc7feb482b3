"""The schemes as mathematics: no clocks, no sensors. All implement `Observer`."""

from lie_observers.observers.baselines import ConstantGain, FilterGains, FilterState, Game, Mekf
from lie_observers.observers.gains import Potential
from lie_observers.observers.gradient import (
    GradientAttitude,
    GradientGains,
    GradientObserver,
    GradientSphere,
    GradientState,
)
from lie_observers.observers.inertial_pose import InertialPose, InertialPoseGains, InertialPoseState
from lie_observers.observers.measurement import Measurement
from lie_observers.observers.multirate_attitude import (
    MultirateAttitude,
    MultirateGains,
    MultirateState,
)
from lie_observers.observers.pose_from_points import PointsState, PoseFromPoints
from lie_observers.observers.shape import Observer, track
from lie_observers.observers.static_attitude import StaticAttitude, StaticState
from lie_observers.observers.variational_attitude import (
    AttitudeGains,
    AttitudeState,
    ContinuousAttitude,
    VariationalAttitude,
)
from lie_observers.observers.variational_group import GroupGains, GroupState, VariationalObserver
from lie_observers.observers.variational_pose import (
    ContinuousPose,
    PoseGains,
    PoseState,
    VariationalPose,
)
from lie_observers.observers.variational_sphere import (
    ContinuousSphere,
    SphereGains,
    SphereState,
    VariationalSphere,
)

__all__ = [
    "AttitudeGains",
    "AttitudeState",
    "ConstantGain",
    "ContinuousAttitude",
    "ContinuousPose",
    "ContinuousSphere",
    "FilterGains",
    "FilterState",
    "Game",
    "GradientAttitude",
    "GradientGains",
    "GradientObserver",
    "GradientSphere",
    "GradientState",
    "GroupGains",
    "GroupState",
    "InertialPose",
    "InertialPoseGains",
    "InertialPoseState",
    "Measurement",
    "Mekf",
    "MultirateAttitude",
    "MultirateGains",
    "MultirateState",
    "Observer",
    "PointsState",
    "PoseFromPoints",
    "PoseGains",
    "PoseState",
    "Potential",
    "SphereGains",
    "SphereState",
    "StaticAttitude",
    "StaticState",
    "VariationalAttitude",
    "VariationalObserver",
    "VariationalPose",
    "VariationalSphere",
    "track",
]
