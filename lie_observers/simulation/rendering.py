"""A pinhole camera's view of textured rectangles.

A plane's image is a homography of its texture and its inverse depth is linear in the pixel, so
each panel costs one warp and one comparison.
"""

import math
from collections.abc import Iterable

import cv2
import numpy as np
from numpy.typing import NDArray

from lie_observers.arrays import Array
from lie_observers.geometry import se3
from lie_observers.samples import CameraSample, Pixels
from lie_observers.simulation.room import TEXEL, Panel

Floats = NDArray[np.float32]

_BACKGROUND = 110
_SUBPIXEL_BITS = 4


def render(
    panels: Iterable[Panel], camera: CameraSample, world_from_optical: Array
) -> tuple[Pixels, Floats]:
    """The grey image and the inverse depth in 1/m, which is 0 where nothing is visible."""
    image = np.full((camera.height, camera.width), _BACKGROUND, np.uint8)
    inverse_depth = np.zeros(image.shape, np.float32)
    projection = camera.intrinsics @ se3.inverse(world_from_optical)[:3]
    for panel in panels:
        # Takes the panel's own coordinates, 0 to 1 along each edge, to depth times the pixel.
        pixel_from_panel = projection[:, :3] @ np.array([panel.across, panel.down, panel.corner]).T
        pixel_from_panel[:, 2] += projection[:, 3]
        if np.linalg.det(pixel_from_panel) > 1e-6:  # else its back is towards the camera
            _draw(panel, pixel_from_panel, camera.intrinsics[0, 0], image, inverse_depth)
    return image, inverse_depth


def _draw(
    panel: Panel, pixel_from_panel: Array, focal: float, image: Pixels, inverse_depth: Floats
) -> None:
    panel_from_pixel = np.asarray(np.linalg.inv(pixel_from_panel), dtype=np.float64)
    outline = _outline(panel_from_pixel, *image.shape)
    if len(outline) < 3:
        return
    left, top = np.maximum(np.floor(outline.min(axis=0)), 0).astype(int).tolist()
    right, bottom = np.ceil(outline.max(axis=0)).astype(int).tolist()
    window = np.s_[top : bottom + 1, left : right + 1]
    height, width = image[window].shape
    if not height or not width:
        return

    plane = panel_from_pixel[2]
    columns = (plane[0] * np.arange(left, left + width)).astype(np.float32)
    rows = (plane[1] * np.arange(top, top + height) + plane[2]).astype(np.float32)
    panel_inverse_depth = rows[:, None] + columns
    covered = np.zeros((height, width), np.uint8)
    vertices = np.rint((outline - (left, top)) * 2**_SUBPIXEL_BITS).astype(np.int32)
    cv2.fillConvexPoly(covered, vertices, (1,), cv2.LINE_8, _SUBPIXEL_BITS)
    visible = covered.view(bool) & (panel_inverse_depth > inverse_depth[window])

    texels_per_pixel = 1 / (focal * TEXEL * (plane[:2] @ outline.mean(axis=0) + plane[2]))
    level = min(max(math.floor(math.log2(texels_per_pixel)), 0), len(panel.textures) - 1)
    texture = panel.textures[level]
    texel_from_panel = np.array(
        [[texture.shape[1], 0, -0.5], [0, texture.shape[0], -0.5], [0, 0, 1]]
    )
    pixel_from_window = np.array([[1, 0, left], [0, 1, top], [0, 0, 1]])
    warped = cv2.warpPerspective(
        texture,
        texel_from_panel @ panel_from_pixel @ pixel_from_window,
        (width, height),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    np.copyto(image[window], warped, where=visible)
    np.copyto(inverse_depth[window], panel_inverse_depth, where=visible)


def _outline(panel_from_pixel: Array, height: int, width: int) -> Array:
    """The polygon (n, 2) that is left of the image after cutting along the panel's four edges."""
    across, down, one = panel_from_pixel
    polygon = [(-1.0, -1.0), (width, -1.0), (width, height), (-1.0, height)]
    for a, b, c in np.array([across, one - across, down, one - down]).tolist():
        inside = [a * x + b * y + c for x, y in polygon]
        kept = []
        for index, (x, y) in enumerate(polygon):
            (last_x, last_y), last, this = polygon[index - 1], inside[index - 1], inside[index]
            if (last > 0) != (this > 0):
                fraction = last / (last - this)
                kept.append((last_x + fraction * (x - last_x), last_y + fraction * (y - last_y)))
            if this > 0:
                kept.append((x, y))
        polygon = kept
    return np.array(polygon)
