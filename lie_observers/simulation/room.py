"""The scenes: textured rectangles in a world whose z is up, in metres."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from lie_observers.arrays import Array
from lie_observers.samples import Pixels

TEXEL = 0.008  # m, of the finest texture

_ROOM = ((-3.0, -2.8, 0.0), (3.2, 2.8, 2.9))
_BOXES = (
    ((2.2, -1.6, 0.0), (3.2, -0.5, 1.1)),
    ((2.5, 0.7, 0.0), (3.2, 1.7, 2.0)),
    ((0.6, 2.0, 0.0), (1.7, 2.8, 1.3)),
    ((0.3, -2.8, 0.0), (1.3, -2.1, 1.9)),
)
_SHAPES_PER_SQUARE_METRE = 130


@dataclass(frozen=True, eq=False)
class Panel:
    """A rectangle from `corner` along the edges `across` and `down`, seen from one side only.

    That side is the one from which `across` runs right and `down` runs down. `textures` are its
    mipmaps, each half the size of the last.
    """

    corner: Array
    across: Array
    down: Array
    textures: tuple[Pixels, ...]


def build_scene(name: str, seed: int) -> list[Panel]:
    """The panels of the `room` or of the `wall`."""
    random = np.random.default_rng([seed, 3])
    if name == "wall":
        return [
            _panel(np.array([2.5, 7, 5.4]), np.array([0, -14, 0]), np.array([0, 0, -8]), random)
        ]
    panels = _box(*_ROOM, random, inside=True)
    for low, high in _BOXES:
        panels += _box(low, high, random, inside=False)
    return panels


def build_board(seed: int) -> Panel:
    """A board 0.9 m ahead of a body, in that body's frame, that fills a third of its view."""
    random = np.random.default_rng([seed, 4])
    across, down = np.array([0, -0.6, 0]), np.array([0, 0, -1.2])
    # Printed large and shrunk, so that it shows as much detail as the walls behind it.
    large = _panel(np.array([0.9, 0.3, 0.6]), 2.5 * across, 2.5 * down, random)
    return replace(large, across=across, down=down)


def carried(board: Panel, world_from_body: Array, seconds: float) -> Panel:
    """The board as someone would hold it who keeps in view and sways from side to side."""
    rotation = world_from_body[:3, :3]
    sway = np.array([0.0, 0.45 * math.cos(0.9 * seconds), 0.05 * math.sin(1.7 * seconds)])
    corner = rotation @ (board.corner + sway) + world_from_body[:3, 3]
    return replace(board, corner=corner, across=rotation @ board.across, down=rotation @ board.down)


def _box(
    low: tuple[float, ...], high: tuple[float, ...], random: np.random.Generator, inside: bool
) -> list[Panel]:
    edges = np.diag(np.subtract(high, low))
    panels = []
    for axis in range(3):
        first, second = edges[(axis + 1) % 3], edges[(axis + 2) % 3]
        for far in (False, True):
            across, down = (first, second) if far == inside else (second, first)
            panels.append(_panel(np.array(low) + far * edges[axis], across, down, random))
    return panels


def _panel(corner: Array, across: Array, down: Array, random: np.random.Generator) -> Panel:
    # Multiples of 8, so that each smaller texture covers exactly the same rectangle.
    width, height = (8 * round(math.hypot(*edge) / TEXEL / 8) for edge in (across, down))
    textures = [_texture(width, height, random)]
    for _ in range(3):
        half = cv2.resize(textures[-1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        textures.append(np.asarray(half, dtype=np.uint8))
    return Panel(corner, across, down, tuple(textures))


def _texture(width: int, height: int, random: np.random.Generator) -> Pixels:
    """Overlapping shapes of many sizes on shading, which has the statistics of a photograph."""
    texture = np.full((height, width), 128, np.uint8)
    count = round(width * height * TEXEL**2 * _SHAPES_PER_SQUARE_METRE)
    radii = np.sort(np.minimum(0.025 / TEXEL * random.uniform(0, 1, count) ** -0.6, 60))[::-1]
    draws = random.uniform(0, 1, (count, 6)).tolist()
    for radius, (x, y, aspect, angle, grey, kind) in zip(radii.tolist(), draws, strict=True):
        box = ((x * width, y * height), (2 * radius, (0.6 + 1.4 * aspect) * radius), 180 * angle)
        colour = (25 + 205 * grey,)
        if kind < 0.5:
            cv2.ellipse(texture, box, colour, -1)
        else:
            cv2.fillConvexPoly(texture, cv2.boxPoints(box).astype(np.int32), colour)
    coarse = random.normal(0, 9, (height // 8, width // 8)).astype(np.float32)
    shaded = texture + cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)
    return np.clip(cv2.GaussianBlur(shaded, (0, 0), 0.8), 0, 255).astype(np.uint8)
