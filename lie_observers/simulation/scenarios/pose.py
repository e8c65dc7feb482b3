"""The pose experiments: the talk's simulation, and the ZED experiment on simulated points."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import se3, so3, wahba
from lie_observers.observers import Measurement, PoseFromPoints, PoseGains, VariationalPose, track
from lie_observers.simulation.scenarios import truth
from lie_observers.simulation.scenarios.experiment import (
    ANGLE_CHARTS,
    POSITION,
    RATE_CHART,
    Chart,
    Claim,
    Experiment,
    Run,
    component_names,
    components,
)

_OFFSET, _VELOCITY = ("position_error", "m"), ("linear_velocity_error", "m_s")
_CONVERGES = "The pose converges to a bounded neighbourhood"
_CHOSEN = {
    "α and K": "1 and diag(30, 20, 10)",
    "Noise": "Gaussian 2 cm on each axis of each point; uniform ±0.01 rad/s and ±0.02 m/s",
}
_VELOCITY_CHARTS = (
    Chart("Linear velocity error", "Error (m/s)", component_names(*_VELOCITY), run=-1),
    RATE_CHART,
)
_CHARTS = (
    Chart("Position error", "Distance (m)", (POSITION,), log_y=True),
    Chart("Position error by axis", "Error (m)", component_names(*_OFFSET), run=-1),
    *ANGLE_CHARTS,
    *_VELOCITY_CHARTS,
)


class _Trial:
    """A motion with the twist `twist(t)`, and noisy measurements of it and of the landmarks."""

    def __init__(
        self, random: np.random.Generator, t: Array, start: Array, twist: Any, landmarks: Array
    ) -> None:
        self.t, self.poses, self.twists = t, truth.integrate_pose(t, start, twist), twist(t).T
        in_body = (landmarks - self.poses[:, None, :3, 3]) @ self.poses[:, :3, :3]
        in_body += random.normal(0, 0.02, in_body.shape)
        noise = random.uniform(-1, 1, self.twists.shape) * np.repeat([0.01, 0.02], 3)
        self.measurements = [
            Measurement.of_landmarks(velocity, landmarks, points, stiffness=truth.STIFFNESS)
            for velocity, points in zip(self.twists + noise, in_body, strict=True)
        ]

    def run(self, name: str, poses: Array, twists: Array, own: bool = True) -> Run:
        offsets = self.poses[:, :3, 3] - poses[:, :3, 3]
        columns = truth.attitude_errors(
            poses[:, :3, :3], twists[:, :3], self.poses[:, :3, :3], self.twists[:, :3]
        )
        columns |= {POSITION: np.linalg.norm(offsets, axis=1)} | components(*_OFFSET, offsets)
        columns |= components(*_VELOCITY, (self.twists - twists)[:, 3:])
        return Run(name, self.t, columns, own)

    def estimate(self, observer: VariationalPose, pose: Array, twist: Array) -> tuple[Array, Array]:
        start = observer.start(pose, self.measurements[0].velocity - twist)
        states = track(observer, start, self.t, self.measurements)
        return truth.outputs(observer, states, self.measurements)


def simulation(random: np.random.Generator) -> Experiment:
    """The talk's "Numerical simulations" on SE(3)."""
    t, inertia = truth.timeline(150, 0.02), np.array([0.0512, 0.0602, 0.0596])

    def derivative(now: float, twist: Array) -> Array:
        force = 1e-3 * np.array([10 * np.cos(now / 10), 2 * np.sin(now / 5), -2 * np.sin(now / 2)])
        rate, velocity = twist[:3], twist[3:]
        angular = (so3.cross(inertia * rate, rate) + 1e-6 * force) / inertia
        return np.append(angular, so3.cross(velocity, rate) + force / 0.42)

    twist = truth.solve_ode(derivative, np.array([0.2, -0.05, 0.1, -0.05, 0.15, 0.03]), t[-1])
    start = se3.from_parts(so3.exp(np.pi / 4 * truth.TALK_AXIS), np.array([2.5, 0.5, -3.0]))
    beacons = np.array(list(itertools.product((-5.0, 5.0), repeat=3)))
    trial = _Trial(random, t, start, twist, beacons)
    gains = PoseGains([0.9, 0.6, 0.3], [0.0608, 0.0486, 0.0365], [2.7, 2.2, 1.5], [0.1, 0.12, 0.14])
    first_twist = np.array([0.1, 0.45, 0.05, 2.05, 0.64, 1.29])
    poses, twists = trial.estimate(VariationalPose(gains), np.eye(4), first_twist)
    run = trial.run("variational", poses, twists)
    reach = np.linalg.norm(trial.poses[:, :3, 3], axis=1).max()
    return Experiment(
        "Sanyal's talk on attitude and pose estimation, numerical simulations on SE(3)",
        {
            "Duration and step": "150 s, 0.02 s",
            "Gains": "J = diag(0.9, 0.6, 0.3), M = diag(0.0608, 0.0486, 0.0365), "
            "D_r = diag(2.7, 2.2, 1.5), D_t = diag(0.1, 0.12, 0.14)",
            "Vehicle": "420 g, diag(51.2, 60.2, 59.6) g m², force (10 cos 0.1t, 2 sin 0.2t, "
            "−2 sin 0.5t) mN, torque 10⁻⁶ m times that",
            "Start": "45° about (3, 6, 2)/7 at (2.5, 0.5, −3) m, Ω = (0.2, −0.05, 0.1) rad/s, "
            "ν = (−0.05, 0.15, 0.03) m/s",
            "First estimate": "ĝ = I, Ω̂ = (0.1, 0.45, 0.05) rad/s, ν̂ = (2.05, 0.64, 1.29) m/s",
        },
        {
            **_CHOSEN,
            "Landmarks": "eight beacons at the corners of a 10 m cube, all always seen",
            "The force's axes": "the body's",
        },
        [run],
        _CHARTS,
        [
            run.claim(_CONVERGES),
            Claim(
                "The path fits the figure's axes of ±5 m",
                f"with the talk's numbers it goes {reach:.0f} m from the origin",
                bool(np.abs(trial.poses[:, :3, 3]).max() <= 5),
            ),
        ],
        {"truth": trial.poses[:, :3, 3], "estimate": poses[:, :3, 3]},
    )


def zed(random: np.random.Generator) -> Experiment:
    """Section IV of the Lie group paper, whose recording is not public."""
    t = truth.timeline(43, 1 / 15)
    amplitudes = np.array([0.04, 0.04, 0.08, 0.15, 0.2, 0.08])
    periods = np.array([13.0, 17.0, 19.0, 15.0, 21.0, 11.0])

    def twist(now: Any) -> Array:
        return np.asarray((amplitudes * np.cos(2 * np.pi * np.divide.outer(now, periods))).T)

    landmarks = random.uniform([2.0, -2.0, -1.2], [4.0, 2.0, 1.2], (100, 3))
    trial = _Trial(random, t, np.eye(4), twist, landmarks)
    gains = PoseGains(
        [2.1, 2.0, 1.6], [0.095, 0.037, 0.019], [59.01, 42.63, 25.86], [0.184, 0.294, 0.357]
    )
    first = se3.from_parts(so3.exp(np.pi / 4 * truth.TALK_AXIS), np.array([2.5, 0.5, -1.8]))
    first_twist = np.array([-0.41976, -0.1305, -0.1305, -0.09, 0.05, 0.7])
    observer = VariationalPose(gains)

    rows = [each.pairs(4) for each in trial.measurements]
    fits = np.array(
        [wahba.rigid_fit(p[:, :3], q[:, :3], weights, p[:, 3]) for p, q, weights in rows]
    )
    raw = trial.run("unfiltered", fits, np.array([m.velocity for m in trial.measurements]), False)
    filtered = PoseFromPoints(observer, time_constant=0.1)
    points_alone = [Measurement(None, *each) for each in rows]
    states = track(filtered, filtered.start(first, first_twist), t, points_alone)
    estimated = truth.outputs(filtered, states, points_alone)
    from_points = trial.run("velocities from the points", *estimated)
    poses, twists = trial.estimate(observer, first, first_twist)
    own = trial.run("measured velocities", poses, twists)
    worse = max(own.final(POSITION), from_points.final(POSITION))
    return Experiment(
        "Srinivasu, Dongare and Sanyal, Variational Observer Designs on Lie Groups, section IV",
        {
            "Duration and step": "43 s, 1/15 s",
            "Gains": "J = diag(2.1, 2.0, 1.6), M = diag(0.095, 0.037, 0.019), "
            "D_r = diag(59.01, 42.63, 25.86), D_t = diag(0.184, 0.294, 0.357)",
            "First estimate": "45° about (3, 6, 2)/7 at (2.5, 0.5, −1.8) m, "
            "Ω̂ = (−0.41976, −0.1305, −0.1305) rad/s, ν̂ = (−0.09, 0.05, 0.7) m/s",
        },
        {
            **_CHOSEN,
            "Data": "simulated: a camera that sways at up to 0.26 m/s and 0.1 rad/s",
            "Landmarks": "100 points, 2 to 4 m ahead; the observer works about their centroid",
            "Velocities from the points": "low-pass filtered over 0.1 s",
        },
        [raw, from_points, own],
        [*_CHARTS, *(replace(chart, run=1) for chart in _VELOCITY_CHARTS)],
        [
            own.claim(_CONVERGES),
            from_points.claim(f"{_CONVERGES} with velocities from the points"),
            Claim(
                "The estimator improves on the unfiltered position, as Fig. 1a implies",
                f"at most {100 * worse:.1f} cm against {100 * raw.final(POSITION):.1f} cm",
                worse < raw.final(POSITION),
            ),
        ],
        {"truth": trial.poses[:, :3, 3], "estimate": poses[:, :3, 3]},
    )
