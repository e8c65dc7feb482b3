"""The variational observers' theorems."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import cases
from observers.cases import CASES, CONTINUOUS, DISCRETE, K
from scipy.integrate import solve_ivp
from scipy.optimize import root
from scipy.spatial.transform import Rotation

from lie_observers import observers as ob
from lie_observers.geometry import se3, so3, sphere, wahba
from lie_observers.geometry.groups import SE3

HALF_TURNS = [np.diag(2 * axis - 1) for axis in np.eye(3)]


def energy_changes(case, duration, h):
    states, measurements, _ = case.run(duration, h)
    energies = np.array(list(map(case.energy, states, measurements)))
    return np.diff(energies) / energies[0]


@pytest.mark.parametrize("name", [*CONTINUOUS, *(name for name in DISCRETE if "gradient" in name)])
def test_the_energy_never_rises_without_noise(name):
    changes = energy_changes(CASES[name], 1.5, 0.05)
    assert changes.max() < 0
    assert changes.sum() < -0.8


@pytest.mark.parametrize("name", [name for name in DISCRETE if "gradient" not in name])
def test_a_first_order_step_adds_energy_only_at_second_order(name):
    coarse, fine = (energy_changes(CASES[name], 1.5, h) for h in (0.01, 0.005))
    assert max(fine.max(), 0) <= max(coarse.max(), 0) / 3.5
    assert fine.sum() < -0.8


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_energy_falls_at_the_rate_of_the_damping_alone(name):
    case, h = CASES[name], 1e-6
    spin = np.linspace(1.0, -2.0, case.group.dimension)
    state = dataclasses.replace(case.start(), velocity_error=spin)
    states, measurements, _ = case.run(h, h, state)
    before, after = map(case.observer.energy, states, measurements)
    gains = case.observer.gains
    if name == "continuous pose":
        damping = np.append(gains.rotation_damping, gains.translation_damping)
        spin = state.about(cases.LANDMARKS[:, :3].mean(axis=0)).velocity_error
    else:
        damping = gains.damping
    assert (after - before) / h == pytest.approx(-np.sum(damping * spin**2), rel=1e-3)


def test_the_cost_has_exactly_four_critical_points():
    truth = so3.exp(np.array([0.3, -1.0, 2.0]))
    world = np.random.default_rng(2).normal(size=(5, 3))
    profile = wahba.profile(*wahba.design_weights(world, world @ truth, K, floor=0.01))
    found = []
    for start in Rotation.random(150, random_state=3).as_matrix():
        solved = root(lambda v, r=start: wahba.gradient(r @ so3.exp(v), profile), np.zeros(3))
        if np.abs(solved.fun).max() < 1e-8:
            found.append(truth @ (start @ so3.exp(solved.x)).T)
    assert len(found) > 100
    distinct = {tuple(error.round(5).ravel()) for error in found}
    assert distinct == {tuple(error.ravel()) for error in [np.eye(3), *HALF_TURNS]}


@pytest.mark.parametrize("name", ["attitude", "continuous attitude", "multirate"])
def test_three_critical_points_are_unstable_in_one_two_and_three_directions(name):
    observer, at_rest = CASES[name].observer, CASES[name].seen(np.eye(3), np.zeros(3))
    unstable_modes = []
    for point in [np.eye(3), *HALF_TURNS]:

        def stepped(x, point=point):
            state = observer.step(
                observer.start(point @ so3.exp(x[:3]), x[3:]), at_rest, at_rest, 0.05
            )
            return np.append(so3.log(point.T @ state.estimate), state.velocity_error)

        assert_allclose(stepped(np.zeros(6)), 0, atol=1e-15)
        jacobian = np.array([stepped(1e-7 * axis) / 1e-7 for axis in np.eye(6)])
        unstable_modes.append(np.sum(np.abs(np.linalg.eigvals(jacobian)) > 1))
    assert unstable_modes == [0, 1, 2, 3]


def hard_starts(count):
    """Random rotations. A tenth are within 1° of 180°, and as many as near an unstable point."""
    random = np.random.default_rng(4)
    starts = Rotation.random(count, random_state=5).as_matrix()
    for index in range(count // 10):
        axis, offset = map(sphere.normalise, random.normal(size=(2, 3)))
        starts[index] = so3.exp(np.radians(random.uniform(179, 180)) * axis)
        starts[-1 - index] = HALF_TURNS[index % 3] @ so3.exp(np.radians(0.5) * offset)
    return starts


@pytest.mark.parametrize(
    ("case", "count", "h"),
    [
        (cases.attitude(ob.VariationalAttitude(ob.AttitudeGains(0.3, 2.0))), 1000, 0.15),
        (DISCRETE["multirate"], 100, 0.15),
        (DISCRETE["gradient attitude"], 100, 0.2),
        (DISCRETE["pose"], 30, 0.3),
        (cases.Case(DISCRETE["sphere"].observer, cases.SO3, np.eye(3)[:1], None, True), 60, 0.3),
    ],
    ids=["attitude", "multirate", "gradient", "pose", "sphere"],
)
def test_random_starts_converge(case, count, h):
    truth, dimension = case.group.identity(), case.group.dimension
    at_rest, offsets = case.seen(truth, np.zeros(dimension)), np.random.default_rng(6)
    for rotation in hard_starts(count):
        shifted = se3.from_parts(rotation, offsets.normal(size=3))
        state = case.start(shifted if dimension == 6 else rotation)
        for _ in range(40):
            for _ in range(10):
                state = case.observer.step(state, at_rest, at_rest, h)
            # The energy never rises, so from this low a level no other equilibrium is in reach.
            if case.observer.energy(state, at_rest) < 1e-4:
                break
        assert case.error(state, truth) < 0.02


@pytest.mark.parametrize("name", ["attitude", "bias", "pose", "sphere"])
def test_a_discrete_scheme_approaches_its_continuous_one_at_first_order(name):
    spin = np.linspace(2.0, -1.0, CASES[name].group.dimension)

    def final(case, h):
        state = case.run(0.4, h, dataclasses.replace(case.start(), velocity_error=spin))[0][-1]
        return np.concatenate([np.ravel(part) for part in dataclasses.astuple(state)])

    limit = final(CASES[f"continuous {name}"], 0.01)
    coarse, fine = (np.linalg.norm(final(CASES[name], h) - limit) for h in (0.004, 0.002))
    assert coarse / fine == pytest.approx(2, abs=0.1)


def test_the_multirate_scheme_approaches_a_damped_spring_at_first_order():
    """With l = D h / 2 its limit is m ω̇ = k_p S_L − D ω, which lacks the talk's −m Ω̂ × ω."""
    case = CASES["multirate"]

    def derivative(t, x):
        rotation, omega = x[:9].reshape(3, 3), x[9:]
        product = (np.diag(K) @ so3.exp(t * case.twist)).T @ rotation
        torque = 1.2 * so3.vee(product - product.T) - 2.0 * omega
        return np.append(rotation @ so3.hat(case.twist - omega), torque / 0.25)

    start = np.append(case.start().estimate, np.zeros(3))
    limit = solve_ivp(derivative, (0, 0.4), start, rtol=1e-10, atol=1e-12).y[:, -1]
    differences = []
    for h in (0.004, 0.002):
        printed = ob.MultirateGains(0.25, stiffness=1.2, dissipation=2.0 * h / 2)
        state = cases.attitude(ob.MultirateAttitude(printed)).run(0.4, h)[0][-1]
        assert_allclose(case.run(0.4, h)[0][-1].estimate, state.estimate, atol=1e-14)
        differences.append(np.linalg.norm(np.append(state.estimate, state.velocity_error) - limit))
    assert differences[0] / differences[1] == pytest.approx(2, abs=0.1)


def test_the_continuous_integrator_is_of_fourth_order():
    case = CASES["continuous attitude"]
    at_rest = case.seen(np.eye(3), np.zeros(3))

    def final(steps):
        times = np.linspace(0, 0.4, steps + 1)
        start = case.observer.start(case.start().estimate, [2.0, -1.0, 3.0])
        return list(ob.track(case.observer, start, times, [at_rest] * len(times)))[-1].estimate

    coarse, fine = (np.linalg.norm(final(steps) - final(160)) for steps in (16, 32))
    assert coarse / fine == pytest.approx(16, rel=0.15)


def test_the_general_observer_on_se3_is_the_pose_estimator():
    gains = dataclasses.replace(cases.POSE_GAINS, position_stiffness=1.0)
    inertia = np.append(gains.rotation_inertia, gains.translation_inertia)
    damping = np.append(gains.rotation_damping, gains.translation_damping)
    general = cases.pose(ob.VariationalObserver(SE3, ob.GroupGains(inertia, damping)))
    special = cases.pose(ob.ContinuousPose(gains, centred=False))
    (ours, measurements, _), (theirs, _, _) = general.run(0.5, 0.01), special.run(0.5, 0.01)
    for one, other, seen in zip(ours, theirs, measurements, strict=True):
        assert_allclose(one.estimate, other.estimate, atol=1e-12)
        assert_allclose(one.velocity_error, other.velocity_error, atol=1e-12)
        assert general.observer.energy(one, seen) == pytest.approx(
            special.observer.energy(other, seen)
        )


def biased(case, duration):
    bias, times = np.array([0.1, -0.2, 0.15]), np.arange(0, duration, 0.05)
    seen = [case.seen(so3.exp(t * case.twist), case.twist + bias) for t in times]
    return list(ob.track(case.observer, case.start(), times, seen)), seen, bias


@pytest.mark.parametrize("name", ["bias", "continuous bias"])
def test_a_constant_bias_is_learnt(name):
    states, _, bias = biased(CASES[name], 10)
    assert_allclose(states[-1].gyro_bias, bias, atol=1e-3)


def test_the_lyapunov_function_with_bias_never_rises():
    case = CASES["continuous bias"]
    states, seen, bias = biased(case, 4)
    energies = [case.observer.energy(*pair, bias) for pair in zip(states, seen, strict=True)]
    assert np.diff(energies).max() < 0


def test_a_rotation_is_orthogonal_after_a_million_steps():
    rotation, increments = np.eye(3), list(np.random.default_rng(7).normal(0, 0.05, (1000, 3)))
    for _ in range(1000):
        for increment in increments:
            rotation = so3.advance(rotation, increment)
    assert np.abs(rotation.T @ rotation - np.eye(3)).max() < 1e-9


@pytest.mark.parametrize("name", [n for n, c in CASES.items() if c.group in (cases.SO3, SE3)])
def test_every_step_takes_out_what_rounding_has_added(name):
    """So the error of any number of steps is that of one."""
    case = CASES[name]
    state, seen = case.start(), case.seen(case.group.identity())
    perturbed = dataclasses.replace(state, estimate=state.estimate * (1 + 1e-9))
    estimate = case.observer.step(perturbed, seen, seen, 0.01).estimate
    columns = estimate[:, None] if case.on_sphere else estimate[:3, :3]
    assert_allclose(columns.T @ columns, np.eye(columns.shape[1]), rtol=0, atol=1e-14)
