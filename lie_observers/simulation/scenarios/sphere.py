"""The experiments on one direction: the sphere paper's manoeuvre, and the gradient observers."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3, sphere
from lie_observers.observers import (
    GradientAttitude,
    GradientGains,
    GradientSphere,
    Measurement,
    SphereGains,
    VariationalSphere,
    track,
)
from lie_observers.simulation.scenarios import truth
from lie_observers.simulation.scenarios.experiment import ANGLE, Chart, Claim, Experiment, Run

_POTENTIAL, _RATE_NORM = "potential", "angular_velocity_error_rad_s"
_ROTATION = "rotation_error_deg"


def pointing(random: np.random.Generator) -> Experiment:
    """Section IV of the sphere paper."""
    t, k = truth.timeline(60, 0.01), 3.0
    first = sphere.normalise(np.array([0.5774, -0.5774, 0.5774]))
    last = sphere.normalise(np.array([-0.4082, 0.4082, -0.8165]))
    axis, arc, s = sphere.normalise(so3.cross(first, last)), sphere.angle(first, last), t / t[-1]
    angle, speed = arc * s**2 * (3 - 2 * s), 6 * arc * s * (1 - s) / t[-1]
    starts = np.tile(first, (len(t), 1))
    directions = truth.rotated(starts, np.outer(angle, axis))
    measured = truth.rotated(starts, np.outer(angle + random.uniform(0, np.pi / 240, len(t)), axis))
    rates, noise = -np.outer(speed, axis), random.uniform(0, (np.pi / 240) ** 2, (len(t), 3))
    observer = VariationalSphere(SphereGains([0.0512, 0.0602, 0.0596], [0.294, 0.2625, 0.315], k))

    gyro = rates + noise
    start = observer.start([0.1952, -0.9759, 0.0976], gyro[0] - [0.2, -0.05, 0.1])
    measurements = list(map(Measurement.of_direction, gyro, measured))
    states = track(observer, start, t, measurements)
    estimates, estimated_rates = truth.outputs(observer, states, measurements)
    errors = _angles(estimates, directions)
    columns = {
        ANGLE: np.degrees(errors),
        _POTENTIAL: 2 * k * np.sin(errors / 2) ** 2,
        _RATE_NORM: np.linalg.norm(estimated_rates - rates, axis=1),
    }
    own = Run("variational", t, columns)
    return Experiment(
        "Srinivasu, He and Sanyal, A Variational Observer on Spheres, section IV",
        {
            "Duration and step": "60 s, 0.01 s",
            "Gains": "k = 3, J = diag(0.0512, 0.0602, 0.0596), D = diag(0.294, 0.2625, 0.315)",
            "Manoeuvre": "rest to rest, (0.5774, −0.5774, 0.5774) to (−0.4082, 0.4082, −0.8165)",
            "First estimate": "Γ̂ = (0.1952, −0.9759, 0.0976), Ω̂ = (0.2, −0.05, 0.1) rad/s",
            "Noise": "uniform in [0, π/240] rad on θ, and in [0, (π/240)²] rad/s on Ω",
        },
        {
            "The polynomial θ(t)": "the cubic that meets the four end conditions",
            "The sign of Ω": "−θ̇ a, as the kinematics (11) need; the print's (39) has +θ̇ a",
        },
        [own],
        [
            Chart("Fig. 1a: the potential k (1 − ΓᵀΓ̂)", "Potential", (_POTENTIAL,), log_y=True),
            Chart("Fig. 1b: angular velocity error", "Norm (rad/s)", (_RATE_NORM,), log_y=True),
            Chart("Angle between estimate and truth", "Error (deg)", log_y=True),
        ],
        [
            own.claim(
                "The direction converges to a small neighbourhood of the truth",
                "; the mean of the one-sided noise is 0.375°",
                limit_deg=1.5,
            ),
            Claim(
                "The angular velocity error converges to zero",
                f"{own.final(_RATE_NORM):.4f} rad/s",
                own.final(_RATE_NORM) < 0.01,
            ),
        ],
        limit_deg=1.5,
    )


def homogeneous(random: np.random.Generator) -> Experiment:
    """Section 6 of the gradient paper, which has no numbers of its own."""
    t, up = truth.timeline(30, 0.01), np.array([0.0, 0.0, 1.0])
    attitudes, rates = truth.rigid_body(t, so3.exp(np.pi / 4 * truth.TALK_AXIS), np.full(3, 0.3))
    directions = up @ attitudes
    measured = truth.rotated(directions, truth.bounded_noise(random, truth.DIRECTION_NOISE, len(t)))
    gyro = rates + truth.bounded_noise(random, truth.GYRO_NOISE, len(t))
    measurements = [Measurement(rate, [up], [y]) for rate, y in zip(gyro, measured, strict=True)]
    first = so3.exp(np.radians(40) * up) @ so3.exp(np.radians([120, 0, 0])) @ attitudes[0]

    def run(name: str, estimated: Array, **more: Array) -> Run:
        return Run(name, t, {ANGLE: np.degrees(_angles(estimated, directions)), **more})

    on_sphere, lift = GradientSphere(GradientGains(1.0)), GradientAttitude(GradientGains(1.0))
    start = on_sphere.start(up @ first)
    points = np.array([s.estimate for s in track(on_sphere, start, t, measurements)])
    rotations = np.array([s.estimate for s in track(lift, lift.start(first), t, measurements)])
    whole = truth.attitude_errors(rotations, rates, attitudes, rates)[ANGLE]
    runs = [
        run("on the sphere", points),
        run("lifted to SO(3)", up @ rotations, **{_ROTATION: whole}),
    ]
    apart = float(np.degrees(_angles(points, up @ rotations)).max())
    return Experiment(
        "Lageman, Trumpf and Mahony, Observer design for invariant systems with homogeneous "
        "observations, section 6",
        {"System": "a gyro and one direction y = Rᵀy₀; the paper has no experiment"},
        {
            "Duration and step": "30 s, 0.01 s",
            "Gain": "k = 1 /s",
            "Motion": "the talk's rigid body and torque, from Ω = (0.3, 0.3, 0.3) rad/s",
            "First estimate": "120° off in y₀ = (0, 0, 1), and rotated 40° about it",
            "Noise": "the multi-rate paper's: up to 2.4° and 0.97°/s",
        },
        runs,
        [
            Chart("Direction error, where the two runs overlap", "Error (deg)", log_y=True),
            Chart("Whole attitude error", "Error (deg)", (_ROTATION,), run=-1),
        ],
        [
            runs[0].claim("The direction converges (Corollary 19)"),
            Claim(
                "The lift projects onto the observer on the sphere (Proposition 20)",
                f"at most {apart:.0e}° apart",
                apart < 1e-6,
            ),
            runs[1].claim(
                "The lift's error ends in the stabiliser of y₀ (Corollary 21)",
                f" in y₀, while a rotation of {runs[1].final(_ROTATION):.0f}° about it remains",
            ),
        ],
    )


def _angles(first: Array, second: Array) -> Array:
    sines = np.linalg.norm(np.cross(first, second), axis=1)
    return np.asarray(np.arctan2(sines, np.sum(first * second, axis=1)))
