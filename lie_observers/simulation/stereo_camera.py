"""A stereo camera's sensor model: blur, image noise, and depth that comes from noisy disparity."""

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

_MIN_DEPTH, _MAX_DEPTH = 0.3, 15.0  # m, the range in which there is depth
_MATCHING_WINDOW = 6  # px, over which disparity errors are alike
_EDGE_STEP = 0.04  # 1/m, a step in inverse depth that matching fails across
_COVERED_GREY = 12
_MAX_BLUR_STEPS = 24


class StereoCamera:
    """Renders images of the scene that the settings describe, as `body` moves through it."""

    def __init__(self, settings: SimulationSettings, camera: CameraSample, body: Motion) -> None:
        self._settings, self._camera, self._body = settings, camera, body
        self._panels = build_scene(settings.scene, settings.seed)
        self._board = build_board(settings.seed) if settings.moving_object else None
        self._random = np.random.default_rng([settings.seed, 5])
        # Drawing fresh noise would cost more than rendering, so each image takes a random slice.
        self._noise = self._random.standard_normal(4 * camera.width * camera.height, np.float32)

    def expose(self, optical: Motion, seconds: float) -> tuple[Pixels, Floats]:
        """The image from a lens that follows `optical`, and the true inverse depth."""
        shape = (self._camera.height, self._camera.width)
        blank = self._settings.blank
        if blank and blank[0] <= seconds < blank[1]:
            light = np.full(shape, _COVERED_GREY, np.float32)
            inverse_depth = np.zeros_like(light)
        else:
            sharp, inverse_depth = render(self._scene(seconds), self._camera, optical(seconds))
            light = sharp.astype(np.float32)
            if self._settings.exposure:
                light = self._blurred(light, inverse_depth, twist(optical, seconds))
            light = np.asarray(cv2.GaussianBlur(light, (3, 3), 0.55), np.float32)
        start = self._random.integers(len(self._noise) - light.size)
        light += self._settings.pixel_noise * self._noise[start : start + light.size].reshape(shape)
        return np.clip(light + 0.5, 0, 255).astype(np.uint8), inverse_depth

    def depth(self, inverse_depth: Floats) -> Floats:
        """Measured depth in m: NaN at edges, -inf too near and inf too far, as a ZED gives it."""
        height, width = inverse_depth.shape
        coarse = self._random.standard_normal(
            (height // _MATCHING_WINDOW, width // _MATCHING_WINDOW), np.float32
        )
        noise = cv2.resize(coarse, (width, height))
        scale = self._settings.disparity_noise / (self._camera.intrinsics[0, 0] * BASELINE)
        measured = inverse_depth + np.float32(1.5 * scale) * noise  # resizing leaves 2/3 of it
        metres = np.reciprocal(np.maximum(measured, np.float32(1e-6)))
        metres[metres > _MAX_DEPTH] = np.inf
        metres[metres < _MIN_DEPTH] = -np.inf
        step = cv2.morphologyEx(inverse_depth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        metres[(step > _EDGE_STEP) | (inverse_depth == 0)] = np.nan
        return metres

    def _scene(self, seconds: float) -> list[Panel]:
        if self._board is None:
            return self._panels
        return [*self._panels, carried(self._board, self._body(seconds), seconds)]

    def _blurred(self, sharp: Floats, inverse_depth: Floats, velocity: Array) -> Floats:
        """Motion blur: the mean image over the exposure, for a scene at its mean depth."""
        intrinsics = self._camera.intrinsics
        rotation, translation = np.split(velocity * self._settings.exposure, 2)
        parallax = np.outer(translation, [0, 0, inverse_depth.mean()])
        streak = intrinsics[0, 0] * (math.hypot(*rotation) + math.hypot(*parallax[:, 2]))
        steps = min(math.ceil(streak) + 1, _MAX_BLUR_STEPS)
        total = np.zeros_like(sharp)
        for fraction in (np.arange(steps) + 0.5) / steps - 0.5:
            homography = so3.exp(fraction * rotation) + fraction * parallax
            total += cv2.warpPerspective(
                sharp,
                intrinsics @ homography @ np.linalg.inv(intrinsics),
                sharp.shape[::-1],
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
        return total / np.float32(steps)
