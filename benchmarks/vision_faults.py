"""Faults put into the real clips, and the cost of the camera's checks, for `benchmarks.vision`."""

import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import cv2
import numpy as np

from benchmarks.tables import DATA, quiet, table
from lie_observers.checks.camera_imu import CameraImuCheck
from lie_observers.checks.imu import ImuMonitor
from lie_observers.offline.pipeline import PosePipeline
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import NANOSECONDS, CameraSample, DepthSample, ImageSample
from lie_observers.vision.checks.frozen import FrozenCheck
from lie_observers.vision.checks.pair_order import PairOrder
from lie_observers.vision.checks.pattern import PatternCheck
from lie_observers.vision.checks.rigidity import RigidityCheck
from lie_observers.vision.front_end import FrontEnd

_CLIPS = {"TUM": "rgbd_dataset_freiburg1_xyz", "EuRoC": "euroc_MH_01_clip", "KITTI": "kitti_0001"}
_CHECKS = (
    (FrozenCheck, "is_frozen"),
    (PairOrder, "arrange"),
    (RigidityCheck, "update"),
    (PatternCheck, "update"),
    (ImuMonitor, "screen"),
    (CameraImuCheck, "add_readings"),
    (CameraImuCheck, "add_pose"),
)
_PATIENCE = 10 * NANOSECONDS


def _intrinsics(factors, sample, _):
    if not isinstance(sample, CameraSample):
        return sample
    matrix, projection = sample.intrinsics.copy(), sample.projection
    matrix[[0, 1, 0, 1], [0, 1, 2, 2]] *= factors
    if projection is not None:
        projection = matrix @ np.linalg.solve(sample.intrinsics, projection)
    return replace(sample, intrinsics=matrix, projection=projection)


def _depth(change, sample, info):
    if not isinstance(sample, DepthSample):
        return sample
    return replace(sample, metres=change(sample.metres, info.intrinsics).astype(np.float32))


def _range(depth, matrix):
    rows, columns = np.indices(depth.shape)
    x, y = (columns - matrix[0, 2]) / matrix[0, 0], (rows - matrix[1, 2]) / matrix[1, 1]
    return depth * np.sqrt(1 + x * x + y * y)


def _warped(scale, shift, depth, matrix):
    warp = cv2.getRotationMatrix2D(tuple(matrix[:2, 2]), 0, scale)
    warp[0, 2] += shift
    return cv2.warpAffine(depth, warp, depth.shape[::-1], flags=cv2.INTER_NEAREST)


def _swapped(sample, _):
    if not isinstance(sample, ImageSample):
        return sample
    return replace(sample, side="left" if sample.side == "right" else "right")


_RGBD, _STEREO = ("TUM",), ("EuRoC", "KITTI")
_FAULTS = (
    ("Images swapped", _STEREO, _swapped),
    ("K of half the size", _CLIPS, partial(_intrinsics, 0.5)),
    ("K of 1.5 times the size", _CLIPS, partial(_intrinsics, 1.5)),
    ("Focal length × 0.7", _CLIPS, partial(_intrinsics, (0.7, 0.7, 1, 1))),
    ("Focal length × 1.3", _CLIPS, partial(_intrinsics, (1.3, 1.3, 1, 1))),
    ("Focal length × 2", _CLIPS, partial(_intrinsics, (2, 2, 1, 1))),
    ("Range for depth", _RGBD, partial(_depth, _range)),
    ("Disparity for depth", _RGBD, partial(_depth, lambda depth, _: 40 / depth)),
    ("Depth's view 0.7 of the size", _RGBD, partial(_depth, partial(_warped, 0.7, 0))),
    ("Depth 25 pixels aside", _RGBD, partial(_depth, partial(_warped, 1, 25))),
)


def _delay(samples, spoil):
    info = next(each for each in samples if isinstance(each, CameraSample))
    start = next(each.stamp for each in samples if isinstance(each, ImageSample))
    front_end = FrontEnd(notices=(notices := quiet()))
    for sample in samples:
        if sample.stamp - start > _PATIENCE:
            break
        for vectors in front_end.process(spoil(sample, info)):
            if any(notice.key.startswith("check.") for notice in notices.all()):
                return f"{(vectors.stamp - start) / NANOSECONDS:.1f}"
    return "missed"


def _share(samples):
    """Of the time of the front end and pose together, in percent."""
    spent = []

    def timed(method):
        def call(*arguments):
            start = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    with ExitStack() as stack:
        for owner, name in _CHECKS:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        pipeline, start = PosePipeline(notices=quiet()), time.perf_counter()
        for sample in samples:
            pipeline.process(sample)
    return f"{100 * sum(spent) / (time.perf_counter() - start):.1f}"


def faults():
    columns = []
    cv2.setNumThreads(1)
    for name, folder in _CLIPS.items():
        samples = list(open_recording([DATA / folder], notices=quiet()).samples())
        delays = [_delay(samples, spoil) if name in clips else "" for _, clips, spoil in _FAULTS]
        columns.append([*delays, _share(samples)])
    cv2.setNumThreads(-1)
    names = [*(name for name, _, _ in _FAULTS), "None: the checks' share of the time, %"]
    table(("Fault", *_CLIPS), list(zip(names, *columns, strict=True)))
