"""A simulated car and multirotor, whose own acceleration lasts for seconds."""

import numpy as np
from attitude.bodies import FIELD, GRAVITY, Trial
from scipy.spatial.transform import Rotation

RATE = 50.0


def _trial(t, body, velocity, bias, seed):
    """And the velocity (n, 3) in the body's axes."""
    random = np.random.default_rng(seed)
    gyro = (body[:-1].inv() * body[1:]).as_rotvec() * RATE
    gyro = np.vstack([gyro[:1], gyro]) + bias + random.normal(0, 0.002, velocity.shape)
    accel = body.inv().apply(np.gradient(velocity, t, axis=0) + GRAVITY)
    accel += random.normal(0, 0.05, accel.shape)
    trial = Trial(t, gyro, accel, body.inv().apply(FIELD), body.as_quat())
    return trial, body.inv().apply(velocity)


def car(seconds=60.0, speed=8.0, bias=0.0, seed=0):
    """It is already under way, and speeds up, brakes and turns on a gently rolling road."""
    t = np.arange(0, seconds, 1 / RATE)
    s = t + 7.0 * seed
    yaw = 1.2 * np.sin(0.17 * s) + 0.3 * np.sin(0.61 * s)
    angles = np.column_stack([yaw, 0.02 * np.sin(0.23 * s), 0.01 * np.sin(0.9 * s)])
    body = Rotation.from_euler("ZYX", angles)
    forward = speed * (1 + 0.3 * np.sin(0.31 * s) + 0.08 * np.sin(1.3 * s))
    return _trial(t, body, body.apply(np.outer(forward, [1, 0, 0])), bias, seed)


def multirotor(seconds=30.0, drag=0.4, seed=0):
    """It is in flight. Its thrust holds its weight, its acceleration and its drag, in 1/s."""
    t = np.arange(0, seconds, 1 / RATE)
    s = t + 3.0 * seed
    velocity = np.column_stack([2 * np.sin(0.9 * s), 1.5 * np.cos(0.6 * s), 0.2 * np.sin(s)])
    thrust = np.gradient(velocity, t, axis=0) + GRAVITY + drag * velocity
    z = thrust / np.linalg.norm(thrust, axis=1, keepdims=True)
    y = np.cross(z, [1, 0, 0])
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    body = Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2))
    return _trial(t, body, velocity, 0.0, seed)


def heading_errors(trial, quaternions):
    """In degrees, unwrapped."""
    error = (Rotation.from_quat(quaternions) * Rotation.from_quat(trial.truth).inv()).as_quat()
    return np.degrees(np.unwrap(2 * np.arctan2(error[:, 2], error[:, 3])))
