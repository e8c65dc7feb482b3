"""What an image's size alone says of its intrinsics."""

import math

import numpy as np

from lie_observers.arrays import Array
from lie_observers.notices import Notices
from lie_observers.samples import CameraSample
from lie_observers.vision.camera.pinhole import Pinhole

KEY = "check.intrinsics"
REMEDY = "Calibrate the camera at this image size, and correct K and P in its CameraInfo or file."
_SHORTEST, _LONGEST = 0.1, 30.0  # focal length over the longer side: the widest fisheye; 2° of view
_CENTRED = 0.06  # of the image's size, within which a lens is mounted
_OFF_CENTRE = 0.14  # of it: the principal point of two thirds of the size is 0.17 off
_SQUARE = 0.03  # of a ratio of sides: more than rounding, less than 16:9 against 16:10
_RESIZINGS = np.array([4, 3, 2, 3 / 2, 2 / 3, 1 / 2, 1 / 3, 1 / 4])  # between usual image sizes
_RESIZING_ERROR = np.array([0.04, 0.1])  # of cx and cy against the middle, as lenses are mounted


def describe(camera: Pinhole) -> str:
    """The intrinsics beside the size of the image."""
    (fx, fy), (cx, cy) = camera.focal, camera.centre
    return (
        f"The intrinsics give a focal length of {fx:.4g}, {fy:.4g} and a principal point of "
        f"{cx:.0f}, {cy:.0f} pixels for an image of {camera.width} x {camera.height}"
    )


def check_intrinsics(camera: Pinhole, info: CameraSample | None, notices: Notices) -> None:
    """Warn of intrinsics that no lens, cropping or binning explains, as scaled from `info`."""
    size = np.array([camera.width, camera.height])
    focal, offset = camera.focal / size.max(), np.abs(camera.centre / size - 0.5)
    if focal.min() < _SHORTEST or focal.max() > _LONGEST:
        cause = "No lens has that focal length. It has to be in pixels, not in millimetres."
    elif np.abs(camera.centre).max() <= 1:
        cause = "That is the image's corner. It has to be in pixels from there."
    elif offset.max() > _OFF_CENTRE and np.abs(camera.centre[::-1] / size - 0.5).max() < _CENTRED:
        cause = "cx and cy seem to be exchanged."
    elif info and _is_stretched(camera, info):
        cause = (
            f"They are stretched from CameraInfo's {info.width} x {info.height}, which is another "
            "shape. That is wrong for an image that is cropped or of another mode."
        )
    else:
        return
    notices.warn(KEY, f"{describe(camera)}. {cause} {REMEDY}")


def is_off_centre(camera: Pinhole) -> bool:
    """Whether the principal point is that of another size of image, or else of a cropped one."""
    return bool(np.abs(camera.centre / (camera.width, camera.height) - 0.5).max() > _OFF_CENTRE)


def seems_resized(camera: Pinhole) -> bool:
    """Whether the principal point is the middle of an image of a usual multiple of this size."""
    ratios = 2 * camera.centre / (camera.width, camera.height) / _RESIZINGS[:, None]
    shapes = np.array([camera.width / camera.height, 4 / 3, 16 / 9]) * camera.centre[1]
    is_usual = np.abs(shapes - camera.centre[0]).min() < _RESIZING_ERROR[1] * camera.centre[0]
    return bool(is_usual and (np.abs(ratios - 1) < _RESIZING_ERROR).any(axis=0).all())


def usual_lenses(camera: Pinhole) -> list[Array]:
    """The parameters of `other_intrinsics` that would centre the lens and square its pixels."""
    aspect = math.log(camera.focal[1] / camera.focal[0]) / 2
    resizing = math.log(camera.width / max(2 * camera.centre[0], 1))
    middle = camera.rays(np.array([camera.width, camera.height]) / 2)
    return [np.array([focal, aspect, *middle]) for focal in (aspect, resizing - aspect)]


def _is_stretched(camera: Pinhole, info: CameraSample) -> bool:
    """Whether scaling to the image has left the pixels neither square nor binned."""
    stretch = (info.width * camera.height) / (info.height * camera.width or 1) or 1.0
    aspect = camera.focal.max() / camera.focal.min()
    return bool(min(abs(stretch - 1), abs(aspect - round(aspect))) > _SQUARE)
