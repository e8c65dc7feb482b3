"""The inertial pose observer against its equations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers.cases import INERTIAL_GAINS, LANDMARKS, inertial
from observers.test_theorems import hard_starts
from scipy.integrate import solve_ivp

from lie_observers import SettingError
from lie_observers.geometry import se3, so3, wahba
from lie_observers.observers import InertialPose, InertialPoseGains, Measurement, track


def triple_pole(rate):
    return InertialPoseGains(0.1, 2.0, 1.5, 6 * rate, 6 * rate**2, 2 * rate**3)


def test_a_thousand_random_starts_converge():
    case = inertial(InertialPoseGains(0.05, 1, 0.8, 9, 27, 27, bias_inertia=1.0))
    _, measurements, _ = case.run(40, 0.25)
    truths = [se3.exp(0.25 * k * case.twist) for k in range(len(measurements))]
    random = np.random.default_rng(6)
    for rotation in hard_starts(1000):
        position, velocity, gravity = random.normal(0, 10, (3, 3))
        state = case.observer.start(se3.from_parts(rotation, position), velocity, gravity)
        for k in range(1, len(truths)):
            state = case.observer.step(state, *measurements[k - 1 : k + 1], 0.25)
            if k % 10 == 0 and case.energy(state, measurements[k]) < 1e-5:
                break
        assert case.error(state, truths[k]) < 0.01
        assert_allclose(state.gravity, case.gravity, atol=0.01)


@pytest.mark.parametrize("h", [0.01, 0.1, 3.0])
def test_the_attitudes_energy_falls_at_every_step_from_any_start(h):
    case = inertial(replace(INERTIAL_GAINS, bias_inertia=0.5, potential=triple_pole(1).potential))
    seen = case.seen(np.eye(4), np.zeros(6))
    directions = Measurement(seen.velocity, *[np.c_[np.diag([3.0, 2, 1]), np.zeros(3)]] * 2)
    for rotation in hard_starts(10):
        start = case.observer.start(se3.from_parts(rotation, np.zeros(3)))
        states = track(case.observer, start, h * np.arange(30), [directions] * 30)
        energies = [case.observer.energy(s, directions, gyro_bias=np.zeros(3)) for s in states]
        assert np.diff(energies).max() < 1e-12


@pytest.mark.parametrize("gravity_gain", [0.0, 13.5])
def test_with_the_right_attitude_the_energy_falls_at_the_stated_rate(gravity_gain):
    gains = replace(INERTIAL_GAINS, gravity_gain=gravity_gain)
    case, h = inertial(gains), 0.002
    gravity = case.gravity + np.array([1, -2, 0.5]) * bool(gravity_gain)
    start = case.observer.start(se3.exp(np.array([0, 0, 0, 1.0, 2, -1])), [3, 0, 1], gravity)
    states, measurements, _ = case.run(1, h, start)
    falls = -np.diff(list(map(case.energy, states, measurements))) / h
    offsets = [
        se3.exp(k * h * case.twist)[:3, 3] - state.estimate[:3, 3] for k, state in enumerate(states)
    ]
    stated = (4.5 * 13.5 / 0.5 - gravity_gain) * np.square(offsets[1:]).sum(axis=1)
    assert falls.min() > 0
    assert_allclose(falls, stated, rtol=0.03, atol=0.002 * stated.max())


@pytest.mark.parametrize("rate", [1.0, 4.0])
def test_a_triple_pole_sets_the_rate_of_convergence(rate):
    case, h = inertial(triple_pole(rate)), 0.004 / rate
    exact = case.start(np.eye(4))
    start = replace(exact, estimate=se3.from_parts(np.eye(3), np.array([1.0, 0, 0])))
    states, _, _ = case.run(6 / rate, h, start)
    t = h * np.arange(len(states))
    errors = [
        s.estimate[0, 3] - se3.exp(at * case.twist)[0, 3] for s, at in zip(states, t, strict=True)
    ]
    assert_allclose(errors, (1 - 2 * rate * t + (rate * t) ** 2 / 2) * np.exp(-rate * t), atol=5e-3)


def test_the_steps_approach_the_continuous_equations_at_first_order():
    gains = InertialPoseGains(0.2, 0.5, 1.5, 4.5, 13.5, 10.0, bias_inertia=2.0)
    case = inertial(gains)
    start, (rate, force) = case.start(), case.reading().reshape(2, 3)
    centroid = LANDMARKS[:, :3].mean(axis=0)
    relative = LANDMARKS[:, :3] - centroid

    def packed(s):
        parts = s.estimate[:3, :3], s.estimate[:3, 3], s.linear_velocity, s.gravity
        return np.concatenate([*map(np.ravel, parts), s.velocity_error, s.gyro_bias])

    def derivative(t, x):
        rotation, (b, v, g, omega, bias) = x[:9].reshape(3, 3), x[9:].reshape(5, 3)
        truth = se3.exp(t * case.twist)
        torque = wahba.gradient(rotation, relative.T @ relative @ truth[:3, :3])
        y = centroid - rotation @ se3.apply(se3.inverse(truth), centroid) - b
        estimated = rate - omega - bias
        return np.concatenate(
            [
                (rotation @ so3.hat(estimated)).ravel(),
                v + 9 * y,
                rotation @ force + g + 27 * y,
                20 * y,
                (torque - 1.5 * omega) / 0.2 - np.cross(estimated, omega),
                torque / 2,
            ]
        )

    limit = solve_ivp(derivative, (0, 0.4), packed(start), rtol=1e-10, atol=1e-12).y[:, -1]
    coarse, fine = (np.linalg.norm(packed(case.run(0.4, h)[0][-1]) - limit) for h in (2e-3, 1e-3))
    assert coarse / fine == pytest.approx(2, abs=0.1)


def test_without_an_imu_it_learns_the_rate_and_the_acceleration():
    observer = InertialPose(InertialPoseGains(0, 1, 0.5, 9, 27, 27, bias_inertia=0.3))
    rate, acceleration, times = (
        np.array([0.3, -0.2, 0.5]),
        np.array([1, 0, -2]),
        np.arange(0, 9, 0.1),
    )
    truths = [se3.from_parts(so3.exp(t * rate), acceleration * t * t / 2) for t in times]
    seen = [Measurement(np.zeros(6), LANDMARKS, LANDMARKS @ se3.inverse(g).T) for g in truths]
    *_, state = track(observer, observer.start(np.eye(4)), times, seen)
    assert_allclose(state.estimate, truths[-1], atol=1e-3)
    assert_allclose(observer.velocity(state, seen[-1])[:3], rate, atol=1e-3)
    assert_allclose(state.gravity, acceleration, atol=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gravity_gain": 4.5 * 13.5 / 0.5}, "D_t α > M γ"),
        ({"rotation_inertia": -1}, "rotation_inertia"),
        ({"translation_inertia": 0}, "translation_inertia"),
        ({"position_stiffness": np.nan}, "position_stiffness"),
        ({"bias_inertia": 0}, "bias_inertia"),
    ],
)
def test_unstable_gains_are_refused(change, words):
    with pytest.raises(SettingError, match=words):
        InertialPose(replace(INERTIAL_GAINS, **change))
