"""The pose estimator's figures, as the tables of docs/benchmarks/pose.md.

python -m benchmarks.pose [PART ...] [--seeds 3]
"""

import argparse
import heapq
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from pathlib import Path

import numpy as np

from benchmarks.tables import DATA, header, quiet, row
from lie_observers.estimators.pose.estimator import PoseEstimator
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.evaluation.results.pose_log import PoseLog
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.frames import BODY_FROM_OPTICAL, FrameSettings
from lie_observers.geometry import se3, so3, wahba
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import (
    NANOSECONDS,
    ImageSample,
    ImuSample,
    PoseSample,
    RelativeVectors,
    Sample,
    Trajectory,
    TransformSample,
)
from lie_observers.simulation import zed_recording as zed
from lie_observers.simulation.imu import imu_samples
from lie_observers.simulation.landmarks import landmark_vectors
from lie_observers.simulation.motion import Motion, mounted, room_motion, route_motion
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.vision.front_end import FrontEnd

CLIPS = {"TUM": "rgbd_dataset_freiburg1_xyz", "EuRoC": "euroc_MH_01_clip"}
FAST = {"turn_rate": 3.0, "speed": 1.0, "shake": 0.01, "exposure": 0.015, "frame_rate": 30.0}
TRIALS = ("07", "11", "16", "21", "25", "27")  # of BROAD
COLUMNS = (
    "Recording", "Trajectory", "ATE, mm", "Attitude, °", "Jitter, mm", "Jitter, °", "Roughness, mm"
)  # fmt: skip


def rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.square(vectors).sum(axis=1).mean()))


def tracked(samples: Iterable[Sample]) -> list[Sample]:
    """What pose_node would receive, and any true poses, which no estimator reads."""
    front_end, kept = FrontEnd(notices=quiet()), []
    for sample in samples:
        if isinstance(sample, ImuSample | TransformSample | PoseSample):
            kept.append(sample)
        kept += front_end.process(sample)
    return kept + front_end.finish()


def estimated(samples: Iterable[Sample], body: str = "", use_imu: bool = True):
    """The run's result, and the estimator's CPU time in s."""
    settings = PoseSettings(use_imu=use_imu, frames=FrameSettings(body_frame=body))
    estimator, estimates, start = PoseEstimator(settings, quiet()), [], time.process_time()
    for sample in samples:
        estimates += estimator.process(sample)
    estimates += estimator.finish()
    spent, log = time.process_time() - start, PoseLog()
    log.add_estimates(estimates)
    return log.result("", estimator.status(), {}), spent


def rendered_run(**changes: object) -> tuple[list[Sample], Trajectory]:
    settings = SimulationSettings(truth_rate=60.0, **changes)  # so that each frame has its truth
    samples = tracked(sample for _, sample in zed.zed_samples(settings))
    poses = [each for each in samples if isinstance(each, PoseSample)]
    columns = (
        [getattr(each, key) for each in poses] for key in ("stamp", "position", "quaternion")
    )
    return samples, Trajectory(*map(np.array, columns))


def landmark_run(body: Motion, settings: SimulationSettings) -> list[Sample]:
    optical = zed.OPTICAL_FRAMES["left"]
    camera, imu = (mounted(body, zed.body_from(frame)) for frame in (optical, zed.IMU_FRAME))
    streams = (
        imu_samples(imu, settings, 0, zed.IMU_FRAME),
        landmark_vectors(camera, settings, 0, optical),
    )
    return [*zed.zed_transforms(), *heapq.merge(*streams, key=attrgetter("stamp"))]


def broad_run(path: Path) -> tuple[list[Sample], Trajectory]:
    """12 s of a trial's IMU, and what a camera on it would see of simulated landmarks."""
    recording, count, stride = open_recording([path], notices=quiet()), 3430, 14
    truth = recording.truth()
    usable = truth.scored & np.isfinite(truth.positions.sum(1) + truth.quaternions.sum(1))
    first = np.convolve(usable, np.ones(count, int), "valid").argmax()
    rows = slice(first, first + count)
    truth = Trajectory(truth.stamps[rows], truth.positions[rows], truth.quaternions[rows])
    imu = list(islice(recording.samples(["imu"]), rows.start, rows.stop))
    period = (truth.stamps[-1] - truth.stamps[0]) / NANOSECONDS / (count - 1)

    def camera(seconds: float) -> np.ndarray:
        k = round(seconds / period)
        rotation = so3.from_quaternion(truth.quaternions[k])
        return se3.from_parts(rotation, truth.positions[k]) @ BODY_FROM_OPTICAL

    settings = SimulationSettings(duration=(count - 1) * period, frame_rate=1 / (stride * period))
    frames = landmark_vectors(camera, settings, imu[0].stamp, "optical")
    mounting = TransformSample(0, recording.body_frame, "optical", BODY_FROM_OPTICAL)
    return [mounting, *heapq.merge(imu, frames, key=attrgetter("stamp"))], truth


def figures(trajectory: Trajectory, truth: Trajectory) -> np.ndarray:
    score = score_trajectory(trajectory, truth, notices=quiet(), rule="world")
    rotations = [
        so3.from_quaternion(true) @ so3.from_quaternion(found).T
        for true, found in zip(score.truth.quaternions, score.estimate.quaternions, strict=True)
    ]
    steps = np.array(
        [so3.log(rotations[k + 1] @ rotations[k].T) for k in range(len(rotations) - 1)]
    )
    return np.array(
        [
            1000 * score.metrics["ate_rmse_m"],
            score.metrics["attitude_rmse_deg"],
            1000 * rms(np.diff(score.estimate.positions - score.truth.positions, axis=0)),
            np.degrees(rms(steps)),
            1000 * rms(np.diff(score.estimate.positions, 2, axis=0)),
        ]
    )


def figure_row(name: str, kind: str, values: np.ndarray) -> None:
    row(name, kind, *(f"{v:.{d}f}" for v, d in zip(values, (2, 3, 3, 3, 2), strict=True)))


def clips(_: int) -> None:
    header(*COLUMNS)
    costs = []
    for name, folder in CLIPS.items():
        recording, start = open_recording([DATA / folder], notices=quiet()), time.process_time()
        samples = tracked(recording.samples())
        vision = time.process_time() - start
        result, spent = estimated(samples, recording.body_frame)
        figure_row(name, "`trajectory.tum`", figures(result.trajectory, recording.truth()))
        figure_row(name, "`unfiltered.tum`", figures(result.unfiltered, recording.truth()))
        if len(result.odometry.stamps) > len(result.trajectory.stamps):
            figure_row(name, "`odometry.tum`", figures(result.odometry, recording.truth()))
        frames = len(result.trajectory.stamps)
        costs.append((name, frames, f"{1000 * spent / frames:.1f}", f"{spent / vision:.2f}"))
    header("Recording", "Poses", "CPU for a frame and its IMU samples, ms", "Ratio to vision's")
    for cost in costs:
        row(*cost)


def ate_and_jitter(trajectory: Trajectory, truth: Trajectory) -> str:
    return "{:.2f} / {:.2f}".format(*figures(trajectory, truth)[[0, 2]])


def hand(_: int) -> None:
    header("Trial", "Top rate, °/s", "Top force, g", "Unfiltered", "With the IMU", "Without")
    for trial in TRIALS:
        path = next((DATA / "broad").glob(f"{trial}_*.mat"))
        samples, truth = broad_run(path)
        imu = np.array([(each.gyro, each.accel) for each in samples if isinstance(each, ImuSample)])
        rate, force = np.linalg.norm(imu, axis=2).max(axis=0)
        fused, alone = (estimated(samples, use_imu=use)[0] for use in (True, False))
        ways = (alone.unfiltered, fused.trajectory, alone.trajectory)
        tops = f"{np.degrees(rate):.0f}", f"{force / 9.81:.1f}"
        row(
            f"{trial} {path.stem.split('_', 2)[2]}",
            *tops,
            *(ate_and_jitter(w, truth) for w in ways),
        )


def among_beacons(
    samples: list[Sample], truth: Trajectory, seed: int, blanks: Iterable[float] = ()
) -> Iterator[Sample]:
    """A `broad_run` among surveyed landmarks, unseen for half a second from each of `blanks`."""
    random = np.random.default_rng(seed)
    rays = random.normal(size=(600, 3))
    rays *= random.uniform(2, 6, (600, 1)) / np.linalg.norm(rays, axis=1, keepdims=True)
    beacons = truth.positions.mean(axis=0) + rays
    for sample in samples:
        if isinstance(sample, RelativeVectors):
            k = np.abs(truth.stamps - sample.stamp).argmin()
            body = se3.from_parts(so3.from_quaternion(truth.quaternions[k]), truth.positions[k])
            local = se3.apply(se3.inverse(body @ BODY_FROM_OPTICAL), beacons)
            seen = (np.abs(local[:, :2]) < [0.9, 0.5] * local[:, 2:]).all(axis=1)
            elapsed = (sample.stamp - truth.stamps[0]) / NANOSECONDS
            seen &= not any(0 <= elapsed - start < 0.5 for start in blanks)
            deviation = 1.5e-3 * np.linalg.norm(local[seen], axis=1)
            measured = random.normal(local[seen], deviation[:, None])
            rows = measured, beacons[seen], np.ones(len(measured)), deviation**-2
            sample = RelativeVectors(sample.stamp, *rows, 0, sample.frame)
        yield sample


def surveyed(_: int) -> None:
    found = []
    for seed, path in enumerate(sorted((DATA / "broad").glob("*.mat"))):
        samples, truth = broad_run(path)
        seeing = list(among_beacons(samples, truth, seed))
        fused, alone = (estimated(seeing, use_imu=use)[0] for use in (True, False))
        blinded = estimated(list(among_beacons(samples, truth, seed, (3, 6, 9))))[0].trajectory
        rows = np.searchsorted(truth.stamps, blinded.stamps - 1000).clip(max=len(truth.stamps) - 1)
        worst = 1000 * np.linalg.norm(blinded.positions - truth.positions[rows], axis=1).max()
        paths = (alone.unfiltered, fused.trajectory, alone.trajectory)
        found.append([*np.ravel([figures(each, truth)[[0, 2]] for each in paths]), worst])
    header("Of the trials", "Unfiltered", "With the IMU", "Without", "Worst while blank, mm")
    for name, values in (
        ("Geometric mean", np.exp(np.log(found).mean(0))),
        ("Worst", np.max(found, 0)),
    ):
        pairs = ("{:.2f} / {:.2f}".format(*pair) for pair in values[:6].reshape(3, 2))
        row(name, *pairs, f"{values[6]:.0f}")


def noise(seeds: int) -> None:
    header("IMU noise, times the simulator's", "ATE ratio", "Jitter ratio")
    for factor in (0, 1, 10, 30):
        ratios = []
        for seed in range(seeds):
            usual = SimulationSettings(seed=seed, duration=10.0, speed=1.0, turn_rate=2.0)
            levels = {key: factor * getattr(usual, key) for key in ("gyro_noise", "accel_noise")}
            body = room_motion(usual)
            result = estimated(landmark_run(body, replace(usual, **levels)))[0]
            stamps = result.trajectory.stamps
            poses = np.array([body(stamp / NANOSECONDS) for stamp in stamps])
            rotations = np.array([so3.to_quaternion(pose[:3, :3]) for pose in poses])
            truth = Trajectory(stamps, poses[:, :3, 3], rotations)
            ratios.append(figures(result.trajectory, truth) / figures(result.unfiltered, truth))
        row(factor, *(f"{v:.2f}" for v in np.mean(ratios, axis=0)[[0, 2]]))


def rendered(seeds: int) -> None:
    header(*COLUMNS)
    for name, changes in (("Default", {}), ("Fast", FAST)):
        found = []
        for seed in range(seeds):
            samples, truth = rendered_run(seed=seed, duration=10.0, **changes)
            fused, alone = (estimated(samples, use_imu=use)[0] for use in (True, False))
            trajectories = (fused.trajectory, alone.trajectory, alone.unfiltered)
            found.append([figures(each, truth) for each in trajectories])
        kinds = ("with the IMU", "`pose.use_imu: false`", "unfiltered")
        for kind, values in zip(kinds, np.mean(found, axis=0), strict=True):
            figure_row(name, kind, values)


def covered(samples: Iterable[Sample], starts: Iterable[float]) -> Iterator[Sample]:
    """The samples, with black images for half a second from each start."""
    first = None
    for sample in samples:
        if isinstance(sample, ImageSample):
            first = first or sample.stamp
            if any(0 <= (sample.stamp - first) / NANOSECONDS - start < 0.5 for start in starts):
                sample = replace(sample, pixels=np.zeros_like(sample.pixels))
        yield sample


def blank(seeds: int) -> None:
    header("Recording", "IMU", "Lost frames", "Worst while lost, mm", "Worst after, mm", "Maps")
    euroc = open_recording([DATA / CLIPS["EuRoC"]], notices=quiet())
    samples = tracked(covered(euroc.samples(), (3, 6, 9, 12)))
    runs = {"EuRoC, four times": [(samples, euroc.truth(), euroc.body_frame)]}
    for name, changes in (("Default", {}), ("Fast", FAST)):
        runs[name] = [
            (*rendered_run(seed=seed, duration=5.0, blank=(3.0, 3.5), **changes), "")
            for seed in range(seeds)
        ]
    for name, inputs in runs.items():
        for use_imu in (True, False):
            found = []
            for samples, truth, body in inputs:
                result = estimated(samples, body, use_imu)[0]
                score = score_trajectory(result.trajectory, truth, notices=quiet(), rule="world")
                lost = ~np.isin(score.stamps, result.unfiltered.stamps)
                ours, true = score.estimate.positions, score.truth.positions
                before = slice(0, lost.argmax())
                fit = wahba.rigid_fit(true[before], ours[before])
                errors = 1000 * np.linalg.norm(se3.apply(fit, ours) - true, axis=1)
                after = ~lost & (np.cumsum(lost) > 0)
                worst = errors[lost].max(), errors[after].max()
                found.append((lost.sum(), *worst, result.status["maps"]))
            row(name, "yes" if use_imu else "no", *(f"{v:.0f}" for v in np.max(found, axis=0)))


def kilometre(seeds: int) -> None:
    header(
        "Seed", "Trajectory", "Distance, m", "Error at the end, m", "Drift, %", "Tilt at the end, °"
    )
    body = route_motion(2.0)
    for seed in range(seeds):
        settings = SimulationSettings(seed=seed, duration=440.0, frame_rate=10.0, imu_rate=100.0)
        samples = landmark_run(body, settings)
        fused, alone = (estimated(samples, use_imu=use)[0] for use in (True, False))
        kinds = {"pose": fused.trajectory, "odom": fused.odometry, "pose, no IMU": alone.trajectory}
        for kind, path in kinds.items():
            first, last = (
                body(path.stamps[k] / NANOSECONDS)
                @ se3.inverse(
                    se3.from_parts(so3.from_quaternion(path.quaternions[k]), path.positions[k])
                )
                for k in (0, -1)
            )
            length = np.linalg.norm(np.diff(path.positions, axis=0), axis=1).sum()
            error = np.linalg.norm(se3.apply(first - last, path.positions[-1]))
            tilt = np.degrees(np.arccos(min(last[2, 2], 1.0)))
            row(
                seed,
                kind,
                f"{length:.0f}",
                *(f"{v:.2f}" for v in (error, 100 * error / length, tilt)),
            )


def main() -> None:
    parts = {f.__name__: f for f in (clips, hand, surveyed, noise, rendered, blank, kilometre)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--seeds", type=int, default=3, help="runs of each simulation")
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    for name in args.parts or parts:
        parts[name](args.seeds)


if __name__ == "__main__":
    main()
