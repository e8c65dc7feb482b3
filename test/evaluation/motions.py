"""Made-up motions with known offsets, built with SciPy alone."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.notices import Notices
from lie_observers.samples import Trajectory

EPOCH = 1_700_000_000_000_000_000
WORLD = (np.array([2.0, -1.0, 0.5]), Rotation.from_rotvec([0.3, -0.5, 2.0]))
BODY = (np.array([0.08, -0.05, 0.12]), Rotation.from_rotvec([1.2, 0.4, -0.9]))


def quiet():
    return Notices(lambda _: None)


def scored(estimate, truth, rule="full", **settings):
    notices = quiet()
    metrics = score_trajectory(estimate, truth, CompareSettings(**settings), notices, rule).metrics
    return metrics, {notice.key: notice.text for notice in notices.all()}


def waves(seconds, seed):
    """Three smooth signals of about unit size that do not repeat."""
    random = np.random.default_rng(seed)
    rates, phases = random.uniform(0.3, 3.0, (3, 5)), random.uniform(0, 6.3, (3, 5))
    return np.sin(seconds[:, None, None] * rates + phases).sum(axis=2) / 2


def motion(
    rate=100.0, duration=20.0, rotations=(0.5, 0.5, 1.0), translations=(1.0, 1.0, 0.3), start=0.0
):
    seconds = start + np.arange(round(rate * duration)) / rate
    return sampled(seconds, waves(seconds, 1) * translations, waves(seconds, 2) * rotations)


def sampled(seconds, positions, rotation_vectors):
    stamps = EPOCH + np.round(seconds * 1e9).astype(np.int64)
    return Trajectory(stamps, positions, Rotation.from_rotvec(rotation_vectors).as_quat())


def as_mocap(body, late=0.0, world=WORLD, mounting=BODY):
    """What motion capture reports of `body`: world @ body @ inverse(mounting), stamped late."""
    rotations = world[1] * Rotation.from_quat(body.quaternions) * mounting[1].inv()
    positions = world[0] + world[1].apply(body.positions) - rotations.apply(mounting[0])
    return Trajectory(body.stamps + round(late * 1e9), positions, rotations.as_quat())


def noisy(trajectory, metres, degrees, seed=0):
    random, shape = np.random.default_rng(seed), trajectory.positions.shape
    rotations = Rotation.from_rotvec(random.normal(0, np.radians(degrees), shape))
    return replace(
        trajectory,
        positions=trajectory.positions + random.normal(0, metres, shape),
        quaternions=(Rotation.from_quat(trajectory.quaternions) * rotations).as_quat(),
    )


def rows_of(trajectory, rows):
    return Trajectory(
        trajectory.stamps[rows], trajectory.positions[rows], trajectory.quaternions[rows]
    )


def attitude_only(trajectory):
    return replace(trajectory, positions=np.zeros_like(trajectory.positions))


def read_tum(path):
    table = np.loadtxt(path, ndmin=2)
    return Trajectory(
        np.round(table[:, 0] * 1e6).astype(np.int64) * 1000, table[:, 1:4], table[:, 4:]
    )


def distance(values, transform):
    """Metres and degrees between x y z qx qy qz qw and a (position, Rotation)."""
    rotation = Rotation.from_quat(values[3:]) * transform[1].inv()
    return np.linalg.norm(values[:3] - transform[0]), np.degrees(rotation.magnitude())
