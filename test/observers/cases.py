"""Every observer with gains that converge quickly, and a noise-free motion for it to follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lie_observers import observers as ob
from lie_observers.geometry import groups, sphere, wahba
from lie_observers.geometry.groups import SE3, SO3

K = np.array([3.0, 2.0, 1.0])
CURVED = ob.Potential(lambda cost: cost + 0.1 * cost**2, lambda cost: 1 + 0.2 * cost)
POSE_GAINS = ob.PoseGains([0.3, 0.25, 0.2], [0.2, 0.25, 0.3], [2.4, 2.2, 2.0], [1.8, 2, 2.2], 0.7)
LANDMARKS = np.c_[
    np.vstack([np.eye(3), -np.eye(3)]) + np.random.default_rng(1).normal(0.3, 0.1, (6, 3)),
    np.ones(6),
]


@dataclass
class Case:
    observer: Any
    group: groups.MatrixGroup
    reference: np.ndarray
    weights: Any = None
    on_sphere: bool = False

    @property
    def twist(self):
        return 0.4 * np.cos(np.arange(self.group.dimension) + 1.0)

    def seen(self, truth, twist=None):
        measured = self.reference @ np.linalg.inv(truth).T
        return ob.Measurement(self.reading(twist), self.reference, measured, self.weights)

    def reading(self, twist=None):
        """What the observer is told of a twist."""
        return self.twist if twist is None else twist

    def energy(self, state, measurement):
        return self.observer.energy(state, measurement)

    def start(self, element=None):
        """The state at `element`, by default far from a truth at the identity."""
        if element is None:
            vector = np.sin(np.arange(self.group.dimension) + 0.7)
            element = self.group.exp(1.3 * vector / np.linalg.norm(vector))
        return self.observer.start(self.reference[0] @ element if self.on_sphere else element)

    def run(self, duration, h, state=None):
        """States, measurements and the last truth, for a constant twist from the identity."""
        times = h * np.arange(round(duration / h) + 1)
        truths, step = [self.group.identity()], self.group.exp(h * self.twist)
        for _ in times[1:]:
            truths.append(truths[-1] @ step)
        measurements = list(map(self.seen, truths))
        states = list(ob.track(self.observer, state or self.start(), times, measurements))
        return states, measurements, truths[-1]

    def error(self, state, truth):
        if self.on_sphere:
            return sphere.angle(state.estimate, self.reference[0] @ truth)
        return np.abs(truth @ np.linalg.inv(state.estimate) - self.group.identity()).max()


class InertialCase(Case):
    """The body rotates about gravity, so that its IMU's reading is constant."""

    @property
    def gravity(self):
        return -9.81 * sphere.normalise(self.twist[:3])

    def reading(self, twist=None):
        rate, velocity = super().reading(twist).reshape(2, 3)
        return np.append(rate, np.cross(rate, velocity) - self.gravity)

    def start(self, element=None):
        """Far off it knows neither velocity nor gravity."""
        if element is None:
            return super().start()
        return self.observer.start(element, element[:3, :3] @ self.twist[3:], self.gravity)

    def energy(self, state, measurement):
        truth = wahba.rigid_fit(measurement.reference[:, :3], measurement.measured[:, :3])
        velocity = truth[:3, :3] @ self.twist[3:]
        return self.observer.energy(state, measurement, velocity, self.gravity, np.zeros(3))


def inertial(gains):
    return InertialCase(ob.InertialPose(gains), SE3, LANDMARKS)


def attitude(observer):
    return Case(observer, SO3, np.eye(3), K)


def pose(observer):
    return Case(observer, SE3, LANDMARKS)


def direction(observer):
    return Case(observer, SO3, np.array([[0.0, 0.6, 0.8]]), on_sphere=True)


def general(kind, group, gains):
    return Case(kind(group, gains), group, np.eye(group.size), 2.0 + np.arange(group.size) / 4)


ATTITUDE_GAINS = ob.AttitudeGains(0.25, [1.8, 1.95, 2.1], potential=CURVED)
BIAS_GAINS = ob.AttitudeGains(0.1, [1.3, 1.4, 1.5], [1.8, 2.0, 2.2])
SPHERE_GAINS = ob.SphereGains([0.2, 0.25, 0.3], [1.8, 1.95, 2.1], 4.0)
INERTIAL_GAINS = ob.InertialPoseGains(0.1, 0.5, 1.5, 4.5, 13.5, 13.5, potential=CURVED)
FILTER_GAINS = ob.FilterGains(0.01, 0.01, 0.02)
SHIPPED = (groups.SO2, groups.SE2, SO3, SE3, groups.SE23, groups.SL3)

CONTINUOUS = {
    "continuous attitude": attitude(ob.ContinuousAttitude(ATTITUDE_GAINS)),
    "continuous bias": attitude(ob.ContinuousAttitude(BIAS_GAINS)),
    "continuous pose": pose(ob.ContinuousPose(POSE_GAINS)),
    "continuous sphere": direction(ob.ContinuousSphere(SPHERE_GAINS)),
    **{
        f"variational on {group.name}": general(
            ob.VariationalObserver, group, ob.GroupGains(0.25, 1.4, CURVED)
        )
        for group in SHIPPED
    },
}
DISCRETE = {
    "attitude": attitude(ob.VariationalAttitude(ATTITUDE_GAINS)),
    "bias": attitude(ob.VariationalAttitude(BIAS_GAINS)),
    "pose": pose(ob.VariationalPose(POSE_GAINS)),
    "inertial pose": inertial(INERTIAL_GAINS),
    "inertial pose with bias": inertial(ob.InertialPoseGains(0, 1, 1.0, 9, 27, 27, 0.8)),
    "sphere": direction(ob.VariationalSphere(SPHERE_GAINS)),
    "multirate": attitude(ob.MultirateAttitude(ob.MultirateGains(0.25, 2.0, stiffness=1.2))),
    "gradient sphere": direction(ob.GradientSphere(ob.GradientGains(2.0))),
    "gradient attitude": attitude(ob.GradientAttitude(ob.GradientGains(1.0))),
    **{
        f"gradient on {group.name}": general(ob.GradientObserver, group, ob.GradientGains(0.7))
        for group in SHIPPED
    },
}
BASELINES = {
    "game": attitude(ob.Game(FILTER_GAINS)),
    "mekf": attitude(ob.Mekf(FILTER_GAINS)),
    "constant gain": attitude(ob.ConstantGain(FILTER_GAINS)),
    "svd": attitude(ob.StaticAttitude("svd")),
    "qr": attitude(ob.StaticAttitude("qr")),
}
CASES = CONTINUOUS | DISCRETE | BASELINES
