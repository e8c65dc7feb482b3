"""A pattern that moves with the camera: fine detail stays in place while the scene sweeps by."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.vision.camera.frame import Frame

_KEY = "check.fixed_pattern"
_PERIOD = 8  # frames between the two that are compared: a scene moves on, and it bounds the time
_REST = 64  # frames that are left out once the detail is seen to move, for time
_TILES = (4, 3)  # that vote, so that a robot's own part or a passer-by does not decide
_STAYS = 0.6  # correlation of the detail, from which a pattern takes the tracking over
_SWEEPS = 0.35  # by which the shading's correlation is lower: motion leaves it the higher one
_VOTES = 2  # comparisons in a row, since a lamp that is switched changes the shading once


class PatternCheck:
    """Call `update` with each frame."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._wait, self._votes = notices, 0, 0
        self._before: list[Array] = []

    def update(self, frame: Frame) -> None:
        """Correlate the detail and the shading with those at the same pixels a while ago."""
        self._wait -= 1
        if self._wait > 0:
            return
        self._wait = _PERIOD
        image, shading = frame.pyramid[1], frame.levels[2]
        now = [_tiles(image - cv2.blur(image, (3, 3))), _tiles(shading)]
        before, self._before = self._before, now
        if not before or before[0].shape != now[0].shape:
            return
        detail, shade = (np.einsum("ij,ij->i", a, b) for a, b in zip(before, now, strict=True))
        is_fixed = np.mean((detail > _STAYS) & (shade < detail - _SWEEPS)) >= 0.5
        self._votes = self._votes + 1 if is_fixed else 0
        if np.median(detail) < _STAYS / 2:
            self._wait, self._before = _REST, []
            self._notices.clear(_KEY)
        elif self._votes >= _VOTES:
            self._notices.warn(
                _KEY,
                "The image's fine detail stays in place while the scene moves, so the path is "
                "wrong if that is tracked: a projector's dots, or dirt. Turn the projector off, "
                "use the colour image, or clean the lens. Moving light looks the same.",
            )


def _tiles(image: NDArray[Any]) -> Array:
    """One row for each tile, of zero mean and unit length, or zero if it is blank."""
    (columns, rows), height, width = _TILES, len(image) // _TILES[1], len(image.T) // _TILES[0]
    grid = image[: rows * height, : columns * width].reshape(rows, height, columns, width)
    tiles = grid.swapaxes(1, 2).astype(np.float32).reshape(rows * columns, -1)
    tiles -= tiles.mean(axis=1, keepdims=True)
    return np.asarray(tiles / np.sqrt(np.einsum("ij,ij->i", tiles, tiles) + 1)[:, None])
