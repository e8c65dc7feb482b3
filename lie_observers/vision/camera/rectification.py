"""Rectification: the synchronised sensor data of any camera as a frame."""

from functools import partial

import numpy as np

from lie_observers.arrays import Array
from lie_observers.errors import InputError
from lie_observers.notices import Notices
from lie_observers.samples import NANOSECONDS, CameraSample, CloudSample, DepthSample, ImageSample
from lie_observers.vision.camera import cloud, mask, stereo
from lie_observers.vision.camera.calibration import Lens, Undistorter, rectified_camera
from lie_observers.vision.camera.depth_image import DepthImage
from lie_observers.vision.camera.frame import DepthSource, Floats, Frame
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.camera.synchroniser import SensorData
from lie_observers.vision.checks import intrinsics
from lie_observers.vision.checks.baseline import choose_baseline
from lie_observers.vision.settings import VisionSettings
from lie_observers.vision.tracking.least_squares import upper_median

_MAX_MEDIAN_DEPTH = 100.0  # m: beyond any depth camera, yet only 10 cm if it is in millimetres
_MIN_MEDIAN_DEPTH = 0.04  # m: nearer than any does, yet 40 m if metres are read as millimetres
_UNIT_SAMPLES = 200  # values that the median is taken of, so that it costs next to nothing
_MAX_OFFSET = 0.005  # m and rad between registered depth and its image: less than two lenses have
_MAX_ASPECT_ERROR = 0.03  # between their shapes: more than rounding, less than 4:3 against 16:9


class Rectifier:
    """Rectifies each frame, with maps that are computed anew whenever the calibration changes."""

    def __init__(self, settings: VisionSettings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._is_rectified = settings.images == "rectified"
        self._key: object = None
        self._undistorters: list[Undistorter] = []  # left, and then any right
        self._sensor_from_camera: Array = np.eye(3)
        self._optical_from_cloud: Array = np.eye(4)
        self._cloud_camera: Pinhole | None = None
        self._baseline = 0.0
        self.lens: Pinhole  # of the last frame's image as it came
        self._mask = mask.read_mask(settings.mask) if settings.mask else None
        self._clearance: Floats | None = None

    def rectify(self, data: SensorData, depth_is_range: bool = False) -> Frame | None:
        """The frame, or None until a cloud has shown its geometry."""
        if (key := _calibration_key(data)) != self._key:
            self._key = None  # so that a refused calibration leaves nothing half set
            if not (lenses := self._lenses(data)):
                return None
            self.lens = lenses[0].camera
            self._notices.clear(intrinsics.KEY)
            for lens, info in zip(lenses, (data.camera, data.right_camera), strict=False):
                intrinsics.check_intrinsics(lens.camera, info, self._notices)
            camera = rectified_camera(lenses, self._settings.max_pixels)
            self._undistorters, self._key = [Undistorter(lens, camera) for lens in lenses], key
            if self._mask is not None:
                shape = data.image.pixels.shape
                self._clearance = mask.clearance(self._mask, shape, self._undistorters[0])
        image, left = data.image, self._undistorters[0]
        pixels, depth = left(image.pixels), self._depth_source(data, depth_is_range)
        rotation, rest = self._sensor_from_camera, (data.gyro, data.image_from_imu, self._clearance)
        return Frame(image.stamp, pixels, left.camera, depth, rotation, image.frame, *rest)

    def _depth_source(self, data: SensorData, is_range: bool) -> DepthSource:
        partner, settings, left = data.partner, self._settings, self._undistorters[0]
        if isinstance(partner, ImageSample):
            right = self._undistorters[1](partner.pixels)
            return stereo.StereoDepth(right, self._baseline, settings.min_depth)
        delay = (partner.stamp - data.image.stamp) / NANOSECONDS
        if isinstance(partner, DepthSample):
            self._check_unit(partner.metres)
            height, width = partner.metres.shape
            locate = partial(left.locate, width=width, height=height)
            return DepthImage(partner.metres, locate, delay, settings, is_range)
        self._check_unit(partner.points)
        axes, camera = self._optical_from_cloud, self._cloud_camera
        if camera is None:
            metres, camera = cloud.render_depth(partner.points, axes, left.camera)
        else:
            metres = cloud.organised_depth(partner.points, axes)
        return DepthImage(metres, camera.pixels, delay, settings, is_range)

    def _lenses(self, data: SensorData) -> list[Lens]:
        """The left lens and any right one, rectified. There is none for an empty cloud."""
        partner, rectified = data.partner, self._is_rectified
        if isinstance(partner, CloudSample):
            return self._cloud_lens(data, partner)
        assert data.camera is not None
        lenses = [Lens.of(data.camera, data.image.pixels.shape, rectified)]
        if isinstance(partner, ImageSample):
            assert data.right_camera is not None
            lenses.append(Lens.of(data.right_camera, partner.pixels.shape, rectified))
            lenses, (left, right) = stereo.rectify(lenses, data, rectified), stereo.offsets(data)
            signed = not stereo.is_rotated_by_transform(data, rectified)
            extrinsics = data.image_from_partner
            self._baseline = choose_baseline(right - left, extrinsics, signed, self._notices)
        else:
            self._check_registration(data, partner)
        self._sensor_from_camera = lenses[0].camera_from_lens.T
        return lenses

    def _cloud_lens(self, data: SensorData, sample: CloudSample) -> list[Lens]:
        if (guessed := cloud.guess_axes(sample.points)) is None:
            return []
        axes = guessed if data.image_from_partner is None else data.image_from_partner
        is_exchanged = abs(np.vdot(axes[:3, :3], guessed[:3, :3])) < 0.1  # by 120°, as the two are
        ahead = partial(cloud.is_ahead, sample.points)
        if is_exchanged and ahead(guessed) and not ahead(axes):
            axes = guessed
            self._notices.warn(
                "check.cloud_axes",
                f"By TF, the cloud in {sample.frame!r} is not in front of the image in "
                f"{data.image.frame!r}, so it is taken to be. One of them has to name the optical "
                "frame in place of that with x forward, or the converse. Mend that frame_id.",
            )
        fitted = cloud.fit_intrinsics(sample.points, axes)
        self._optical_from_cloud, self._cloud_camera = axes, fitted
        if data.camera is not None:
            self._sensor_from_camera = np.eye(3)
            return [Lens.of(data.camera, data.image.pixels.shape, self._is_rectified)]
        if fitted is None:
            raise InputError(
                "The cloud is not organised as a camera's pixels, so it holds no image. Turn off "
                "the driver's voxel filter, or set image_topic and camera_info_topic as well."
            )
        self._sensor_from_camera = axes[:3, :3].T
        info = CameraSample(sample.stamp, fitted.width, fitted.height, fitted.matrix)
        return [Lens.of(info, data.image.pixels.shape, rectified=True)]

    def _check_unit(self, values: Floats) -> None:
        sample = np.abs(values.flat[:: values.size // _UNIT_SAMPLES | 1])
        sample = sample[(sample > 0) & (sample < np.inf)]
        median = upper_median(sample) if len(sample) else 1.0
        if median < min(_MIN_MEDIAN_DEPTH, self._settings.min_depth):
            self._notices.warn(
                "vision.depth_unit",
                f"Most depth is about {median:.2g} m, nearer than a depth camera measures, so it "
                "is in another unit, or inverse depth. Check the driver, and input.depth_scale.",
            )
        elif median > _MAX_MEDIAN_DEPTH:
            self._notices.warn(
                "vision.depth_unit",
                f"Most depth is beyond {_MAX_MEDIAN_DEPTH:g} m, so it may be in millimetres. "
                "Have the driver send floating-point depth and clouds in metres.",
            )
        else:
            self._notices.clear("vision.depth_unit")

    def _check_registration(self, data: SensorData, depth: DepthSample) -> None:
        (height, width), (rows, columns) = data.image.pixels.shape, depth.metres.shape
        extrinsics = data.image_from_partner
        apart = extrinsics is not None and np.abs(extrinsics - np.eye(4)).max() > _MAX_OFFSET
        if apart or abs(columns * height / (rows * width) - 1) > _MAX_ASPECT_ERROR:
            self._notices.warn(
                "vision.unregistered",
                f"Depth ({columns} x {rows} in {depth.frame!r}) does not seem to be registered to "
                f"the image ({width} x {height} in {data.image.frame!r}). Set depth_topic to "
                "the driver's aligned depth, or use its cloud.",
            )


def _calibration_key(data: SensorData) -> object:
    """Equal for frames that share their geometry."""
    partner = data.partner
    arrays, infos = [data.image_from_partner], [data.camera]
    plain: list[object] = [type(partner), partner.frame, data.image.pixels.shape]
    if isinstance(partner, CloudSample):
        plain.append(partner.points.shape[0] > 1 and partner.points.shape)
    elif isinstance(partner, ImageSample):
        plain.append(partner.pixels.shape)
        infos.append(data.right_camera)
    for info in filter(None, infos):
        arrays += [info.intrinsics, info.distortion, info.rectification, info.projection]
        plain += [info.width, info.height, info.distortion_model]
    return plain, [None if each is None else np.asarray(each).tobytes() for each in arrays]
