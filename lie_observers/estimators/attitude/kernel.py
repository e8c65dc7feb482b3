"""The variational attitude observer in the world frame, as one loop over scalars."""

import math
from typing import Any

from lie_observers.estimators.timing import ADVANCE, RESTART, classify, next_period

STATE_SIZE = 20


def run(
    tilt: float, turn: float, state: Any, t: Any, gyro: Any, accel: Any, mag: Any, out: Any
) -> None:
    """Step through the rows, writing quaternion, rate and bias to `out` (n, 10)."""
    x, y, z, w, ox, oy, bx, by, bz, last = state[:10]
    period, age, seen, strength, dip, trust, still, mx0, my0, mz0 = state[10:]
    for i in range(len(t)):
        kind = classify(t[i] - last, period) if age > 0 else RESTART
        h = t[i] - last if kind == ADVANCE else 0.0
        period, last = next_period(h, period), t[i]
        gx, gy, gz = gyro[i, 0], gyro[i, 1], gyro[i, 2]
        ax, ay, az = accel[i, 0], accel[i, 1], accel[i, 2]
        if not abs(gx) + abs(gy) + abs(gz) < 1e4:
            gx, gy, gz = bx, by, bz
        if not abs(ax) + abs(ay) + abs(az) < 1e4:
            ax = ay = az = 0.0
        if kind == RESTART:
            x, y, z, w = ay, -ax, 0.0, az + math.sqrt(ax * ax + ay * ay + az * az)
            if w < 1e-9:
                x = 1.0
            ox = oy = bx = by = bz = period = seen = still = 0.0
            age, trust = 1e-9, 1.0
        age += h
        ux, uy, uz = gx - bx, gy - by, gz - bz
        size = math.sqrt(ux * ux + uy * uy + uz * uz) + 1e-30
        s, c = math.sin(h * size / 2) / size, math.cos(h * size / 2)
        x, y, z, w = _product(x, y, z, w, s * ux, s * uy, s * uz, c)
        fx, fy, _ = _rotate(x, y, z, w, ax, ay, az)
        rate = min(max(1 / tilt, 2 / age), 0.3 / max(h, 1e-9))
        ox = (ox + h * rate * rate * fy / 9.81) / (1 + rate * h)
        oy = (oy - h * rate * rate * fx / 9.81) / (1 + rate * h)
        still = still + h if size < 0.035 else 0.0
        if still > 1.5:
            k = h / min(still - 1.5 + h, 3.0)
            mx0, my0, mz0 = k * ux, k * uy, k * uz
        else:
            k = -0.02 * h if age > 5 else 0.0
            mx0, my0, mz0 = _rotate(-x, -y, -z, w, k * ox, k * oy, 0.0)
        bx, by, bz = bx + mx0, by + my0, bz + mz0
        yaw = 0.0
        fx, fy, fz = _rotate(x, y, z, w, mag[i, 0], mag[i, 1], mag[i, 2])
        size = math.sqrt(fx * fx + fy * fy + fz * fz)
        if 0 < size < 1e100:
            seen += 1
            slope = math.atan2(fz, math.hypot(fx, fy))
            k = max(1 / seen, h * trust / 20)
            strength, dip = strength + k * (size - strength), dip + k * (slope - dip)
            now = 1 / (1 + ((size / strength - 1) / 0.04) ** 2 + ((slope - dip) / 0.052) ** 2)
            trust = trust + min(1.0, h / (0.05 if now < trust else 1.0)) * (now - trust)
            yaw = math.atan2(fx, fy) * max(1 / seen if age < turn else 0.0, trust * h / turn)
        x, y, z, w = _product(h * ox / 2, h * oy / 2, math.tan(yaw / 2), 1.0, x, y, z, w)
        c, s = math.cos(yaw), math.sin(yaw)
        ox, oy = c * ox - s * oy, s * ox + c * oy
        for j, value in enumerate((x, y, z, w, gx - bx, gy - by, gz - bz, bx, by, bz)):
            out[i, j] = value
    state[:10] = x, y, z, w, ox, oy, bx, by, bz, last
    state[10:] = period, age, seen, strength, dip, trust, still, mx0, my0, mz0


def _product(
    a: float, b: float, c: float, d: float, x: float, y: float, z: float, w: float
) -> tuple[float, float, float, float]:
    a, b, c, d = (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )
    size = math.sqrt(a * a + b * b + c * c + d * d)
    return a / size, b / size, c / size, d / size


def _rotate(
    x: float, y: float, z: float, w: float, a: float, b: float, c: float
) -> tuple[float, float, float]:
    u, v, s = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * u + y * s - z * v, b + w * v + z * u - x * s, c + w * s + x * v - y * u
