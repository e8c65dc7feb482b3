"""A stereo camera's faults: blur, image noise, and depth that comes from noisy disparity."""

import math

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.geometry import so3
from lie_observers.samples import CameraSample, Pixels
from lie_observers.simulation.motion import Motion, twist
from lie_observers.simulation.rendering import Floats, render
from lie_observers.simulation.room import Panel, build_board, build_scene, carried
from lie_observers.simulation.settings import SimulationSettings

BASELINE = 0.12  # m

_NEAREST, _FARTHEST = 0.3, 15.0  # m, the range in which there is depth
_MATCHING_WINDOW = 6  # px, over which disparity errors are alike
_EDGE_STEP = 0.04  # 1/m, a step in inverse depth that matching fails across
_COVERED_GREY = 12
_MOST_BLUR_STEPS = 24


class StereoCamera:
    """Takes pictures of the scene that the settings describe, as `body` moves through it."""

    def __init__(self, settings: SimulationSettings, camera: CameraSample, body: Motion) -> None:
        self._settings, self._camera, self._body = settings, camera, body
        self._panels = build_scene(settings.scene, settings.seed)
        self._board = build_board(settings.seed) if settings.moving_object else None
        self._random = np.random.default_rng([settings.seed, 5])
        # Drawing fresh noise would cost more than rendering, so each image takes a random stretch.
        self._noise = self._random.standard_normal(4 * camera.width * camera.height, np.float32)

    def expose(self, optical: Motion, seconds: float) -> tuple[Pixels, Floats]:
        """The image from a lens that follows `optical`, and the true inverse depth."""
        shape = (self._camera.height, self._camera.width)
        blank = self._settings.blank
        if blank and blank[0] <= seconds < blank[1]:
            light, nearness = np.full(shape, _COVERED_GREY, np.float32), np.zeros(shape, np.float32)
        else:
            sharp, nearness = render(self._scene(seconds), self._camera, optical(seconds))
            light = sharp.astype(np.float32)
            if self._settings.exposure:
                light = self._blurred(light, nearness, twist(optical, seconds))
            light = np.asarray(cv2.GaussianBlur(light, (3, 3), 0.55), np.float32)
        start = self._random.integers(len(self._noise) - light.size)
        light += self._settings.pixel_noise * self._noise[start : start + light.size].reshape(shape)
        return np.clip(light + 0.5, 0, 255).astype(np.uint8), nearness

    def depth(self, nearness: Floats) -> Floats:
        """Measured depth in m: NaN at edges, -inf too near and inf too far, as a ZED gives it."""
        height, width = nearness.shape
        coarse = self._random.standard_normal(
            (height // _MATCHING_WINDOW, width // _MATCHING_WINDOW), np.float32
        )
        noise = cv2.resize(coarse, (width, height))
        scale = self._settings.disparity_noise / (self._camera.intrinsics[0, 0] * BASELINE)
        measured = nearness + np.float32(1.5 * scale) * noise  # interpolation leaves 2/3 of it
        metres = np.reciprocal(np.maximum(measured, np.float32(1e-6)))
        metres[metres > _FARTHEST] = np.inf
        metres[metres < _NEAREST] = -np.inf
        step = cv2.morphologyEx(nearness, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        metres[(step > _EDGE_STEP) | (nearness == 0)] = np.nan
        return metres

    def _scene(self, seconds: float) -> list[Panel]:
        if self._board is None:
            return self._panels
        return [*self._panels, carried(self._board, self._body(seconds), seconds)]

    def _blurred(self, sharp: Floats, nearness: Floats, velocity: Array) -> Floats:
        """The mean view while the shutter is open, taking the scene to be at its mean depth."""
        intrinsics = self._camera.intrinsics
        turn, shift = np.split(velocity * self._settings.exposure, 2)
        parallax = np.outer(shift, [0, 0, nearness.mean()])
        streak = intrinsics[0, 0] * (math.hypot(*turn) + math.hypot(*parallax[:, 2]))
        steps = min(math.ceil(streak) + 1, _MOST_BLUR_STEPS)
        total = np.zeros_like(sharp)
        for share in (np.arange(steps) + 0.5) / steps - 0.5:
            total += cv2.warpPerspective(
                sharp,
                intrinsics @ (so3.exp(share * turn) + share * parallax) @ np.linalg.inv(intrinsics),
                sharp.shape[::-1],
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
        return total / np.float32(steps)
