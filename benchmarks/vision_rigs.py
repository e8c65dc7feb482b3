"""Every real clip beside ORB-SLAM3, and a misaligned rig, for `benchmarks.vision`."""

from dataclasses import replace

import cv2
import numpy as np

from benchmarks.tables import DATA, quiet, table
from lie_observers.geometry import so3
from lie_observers.offline.pipeline import PosePipeline, run_recording
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import NANOSECONDS, ImageSample

# ORB-SLAM3's ATE in m, as recorded with the clips. It is not run here.
_CLIPS = {"kitti_0001": "0.06", "sand_rover": "1.21", "karlsruhe_0019_clip": "not known"}
_FAULTS = ((0, 0), (2, 0), (0, 0.2), (-3, -0.3), (5, 0.5), (-5, 0.5), (5, -0.5), (-5, -0.5))


def position_error(stamps, positions, folder):
    """The ATE in m, and the size of the path against the truth's."""
    if (folder / "positions.csv").exists():
        rows = np.loadtxt(folder / "positions.csv", delimiter=",", skiprows=1)
        times, true = rows[:, 0] * NANOSECONDS, rows[:, 1:]
    else:
        truth = open_recording([folder], notices=quiet()).truth()
        times, true = truth.stamps, truth.positions
    true = np.column_stack([np.interp(stamps, times, axis) for axis in true.T])
    estimate, true = positions - positions.mean(axis=0), true - true.mean(axis=0)
    estimate = estimate @ so3.nearest(true.T @ estimate).T
    size = np.vdot(estimate, estimate) / np.vdot(estimate, true)
    return f"{np.sqrt(((estimate - true) ** 2).sum(axis=1).mean()):.3f}", f"{size:.3f}"


def rigs():
    rows = []
    for name, peer in _CLIPS.items():
        result = run_recording([DATA / name], notices=quiet())
        path, status = result.trajectory, result.status
        ate, size = position_error(path.stamps, path.positions, DATA / name)
        jump = np.linalg.norm(np.diff(path.positions, 2, axis=0), axis=1).max()
        rig = status["stereo_misalignment_px"], f"{status['readout_time'] * 1000:.0f}"
        rows.append((f"`{name}`", status["lost_frames"], ate, peer, size, f"{jump:.3f}", *rig))
    errors = ("ATE, m", "ORB-SLAM3, m", "Size of path", "Largest second difference, m")
    table(("Clip", "Lost", *errors, "Misalignment, px", "Readout, ms"), rows)


def misaligned():
    folder, rows = DATA / "kitti_0001", []
    samples = list(open_recording([folder], notices=quiet()).samples())
    for shift, roll in _FAULTS:
        pipeline, estimates = PosePipeline(notices=quiet()), []
        for sample in samples:
            is_right = isinstance(sample, ImageSample) and sample.side == "right"
            estimates += pipeline.process(_moved(sample, shift, roll) if is_right else sample)
        frames = [each for each in estimates + pipeline.finish() if each.at_frame]
        positions = np.array([each.world_from_body[:3, 3] for each in frames])
        errors = position_error([each.stamp for each in frames], positions, folder)
        rows.append((shift, f"{roll:g}", *errors, pipeline.status()["stereo_roll_deg"]))
    table(("Shift, rows", "Roll, °", "ATE, m", "Size of path", "Roll learnt, °"), rows)


def _moved(image, shift, roll):
    height, width = image.pixels.shape
    warp = cv2.getRotationMatrix2D((width / 2, height / 2), roll, 1)
    warp[1, 2] += shift
    options = {"flags": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REPLICATE}
    return replace(image, pixels=cv2.warpAffine(image.pixels, warp, (width, height), **options))
