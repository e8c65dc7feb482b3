"""Turning a capture of any sensor into a view."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, CameraSample, CloudSample, DepthSample, ImageSample
from lie_observers.vision.camera import cloud, stereo
from lie_observers.vision.camera.calibration import Lens, Resampler, view_camera
from lie_observers.vision.camera.depth_image import DepthImage
from lie_observers.vision.camera.frame import Floats, Pinhole, Ranging, View, smoothed
from lie_observers.vision.camera.synchroniser import Capture
from lie_observers.vision.settings import VisionSettings

_IMPLAUSIBLE = 100.0  # m


@dataclass(frozen=True, eq=False)
class _Optics:
    """What is worked out once for a calibration."""

    camera: Pinhole
    resamplers: list[Resampler]
    frame_from_view: Array
    baseline: float = 0.0
    optical_from_cloud: Array | None = None
    cloud_grid: Pinhole | None = None


class Rig:
    """Knows the cameras' geometry, and works it out anew whenever their calibration changes."""

    def __init__(self, settings: VisionSettings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._key: object = None
        self._optics: _Optics | None = None

    def view(self, capture: Capture) -> View | None:
        """The capture as the tracker sees it, or None until a cloud has shown its geometry."""
        key = _calibration(capture)
        if key != self._key or self._optics is None:
            self._optics, self._key = self._work_out(capture), key
        optics = self._optics
        if optics is None:
            return None
        pixels = optics.resamplers[0](capture.image.pixels)
        ranging = self._ranging(capture, optics)
        return View(capture.image.stamp, pixels, optics.camera, ranging, optics.frame_from_view)

    def _ranging(self, capture: Capture, optics: _Optics) -> Ranging:
        partner, settings = capture.partner, self._settings
        if isinstance(partner, ImageSample):
            right = smoothed(optics.resamplers[1](partner.pixels))
            return stereo.RightImage(right, optics.baseline, settings.min_depth)
        delay = (partner.stamp - capture.image.stamp) / NANOSECONDS
        if isinstance(partner, DepthSample):
            self._check_unit(partner.metres)
            height, width = partner.metres.shape
            locate = partial(optics.resamplers[0].locate, width=width, height=height)
            return DepthImage(partner.metres, locate, delay, settings)
        assert optics.optical_from_cloud is not None
        self._check_unit(partner.points)
        if optics.cloud_grid is None:
            metres, grid = cloud.splat(partner.points, optics.optical_from_cloud, optics.camera)
            return DepthImage(metres, grid.pixels, delay, settings)
        metres = cloud.grid_depth(partner.points, optics.optical_from_cloud)
        return DepthImage(metres, optics.cloud_grid.pixels, delay, settings)

    def _work_out(self, capture: Capture) -> _Optics | None:
        partner, rectified = capture.partner, self._settings.images == "rectified"
        if isinstance(partner, CloudSample):
            return self._for_cloud(capture, partner)
        assert capture.camera is not None
        lenses, baseline = [Lens.of(capture.camera, capture.image.pixels.shape, rectified)], 0.0
        if isinstance(partner, ImageSample):
            assert capture.right_camera is not None
            lenses, baseline = stereo.rectify(
                (lenses[0], Lens.of(capture.right_camera, partner.pixels.shape, rectified)),
                (capture.camera, capture.right_camera),
                capture.image_from_partner,
                rectified,
            )
        else:
            self._check_registration(capture, partner)
        camera = view_camera(lenses, self._settings.max_pixels)
        resamplers = [Resampler(lens, camera) for lens in lenses]
        return _Optics(camera, resamplers, lenses[0].view_from_lens.T, baseline)

    def _for_cloud(self, capture: Capture, sample: CloudSample) -> _Optics | None:
        guessed = cloud.guess_axes(sample.points)
        if guessed is None:
            return None
        axes = guessed if capture.image_from_partner is None else capture.image_from_partner
        grid = cloud.fit_grid(sample.points, axes)
        if capture.camera is not None:
            rectified = self._settings.images == "rectified"
            lens = Lens.of(capture.camera, capture.image.pixels.shape, rectified)
            frame_from_view = np.eye(3)
        elif grid is not None:
            info = CameraSample(sample.stamp, grid.width, grid.height, grid.matrix)
            lens = Lens.of(info, capture.image.pixels.shape, rectified=True)
            frame_from_view = axes[:3, :3].T
        else:
            raise InputError(
                "The cloud is not organised as a camera's pixels, so it holds no image. Turn off "
                "the driver's voxel filter, or set image_topic and camera_info_topic as well."
            )
        camera = view_camera([lens], self._settings.max_pixels)
        return _Optics(camera, [Resampler(lens, camera)], frame_from_view, 0.0, axes, grid)

    def _check_unit(self, values: Floats) -> None:
        sample = np.abs(values.ravel()[:: values.size // 500 | 1])
        sample = sample[np.isfinite(sample) & (sample > 0)]
        if len(sample) and np.median(sample) > _IMPLAUSIBLE:
            self._notices.warn(
                "vision.depth_unit",
                f"Most depth is beyond {_IMPLAUSIBLE:g} m, so it may be in millimetres. "
                "Have the driver send floating-point depth and clouds in metres.",
            )
        else:
            self._notices.clear("vision.depth_unit")

    def _check_registration(self, capture: Capture, depth: DepthSample) -> None:
        (height, width), (rows, columns) = capture.image.pixels.shape, depth.metres.shape
        mounting = capture.image_from_partner
        apart = mounting is not None and np.abs(mounting - np.eye(4)).max() > 0.005
        if apart or abs(columns * height / (rows * width) - 1) > 0.03:
            self._notices.warn(
                "vision.unregistered",
                f"Depth ({columns} x {rows} in {depth.frame!r}) does not seem to be registered to "
                f"the image ({width} x {height} in {capture.image.frame!r}). Set depth_topic to "
                "the driver's aligned depth, or use its cloud.",
            )


def _calibration(capture: Capture) -> object:
    """Equal for captures that share their optics."""
    partner = capture.partner
    arrays = [capture.image_from_partner]
    plain: list[object] = [type(partner), partner.frame, capture.image.pixels.shape]
    if isinstance(partner, CloudSample):
        plain.append(partner.points.shape[0] > 1 and partner.points.shape)
    elif isinstance(partner, ImageSample):
        plain.append(partner.pixels.shape)
    for info in (
        capture.camera,
        capture.right_camera if isinstance(partner, ImageSample) else None,
    ):
        if info is not None:
            arrays += [info.intrinsics, info.distortion, info.rectification, info.projection]
            plain += [info.width, info.height, info.distortion_model]
    return plain, [None if each is None else np.asarray(each).tobytes() for each in arrays]
