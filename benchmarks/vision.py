"""The tables of docs/benchmarks/vision.md: `python -m benchmarks.vision [SECTION...]`.

`soak=MINUTES` sets the length of the soak.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import psutil

from benchmarks.tables import DATA, quiet, table
from benchmarks.vision_faults import faults
from benchmarks.vision_rigs import misaligned, rigs
from benchmarks.vision_speed import cpu_times
from lie_observers.deployment.graph import read_settings
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.geometry import se3, so3
from lie_observers.offline.pipeline import PosePipeline, run_recording
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import (
    NANOSECONDS,
    CameraSample,
    DepthSample,
    ImageSample,
    ImuSample,
    PoseSample,
    Trajectory,
    TransformSample,
)
from lie_observers.simulation.settings import SimulationSettings
from lie_observers.simulation.zed_recording import START, zed_samples
from lie_observers.vision import compiler
from lie_observers.vision.camera.pairing import Pairing
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.front_end import FrontEnd
from lie_observers.vision.map.map_file import read_map, write_map
from lie_observers.vision.settings import VisionSettings

TUM, EUROC = DATA / "rgbd_dataset_freiburg1_xyz", DATA / "euroc_MH_01_clip"
HD = (1280, 720)


def trajectory(stamps, poses):
    poses = np.array(poses)
    quaternions = np.array([so3.to_quaternion(pose[:3, :3]) for pose in poses])
    return Trajectory(np.array(stamps), poses[:, :3, 3], quaternions)


def errors(estimate, truth):
    metrics = score_trajectory(estimate, truth, None, quiet(), "world").metrics
    return f"{metrics['ate_rmse_m'] * 1000:.1f}", f"{metrics['attitude_rmse_deg']:.2f}"


def timed_run(samples, *assignments):
    """The trajectory, the seconds that each frame took, and the status."""
    pipeline = PosePipeline(read_settings(assignments=assignments), quiet())
    estimates, seconds = [], []
    for sample in samples:
        if isinstance(sample, ImageSample) and sample.side == "left":
            seconds.append(0.0)
        start = time.perf_counter()
        estimates += pipeline.process(sample)
        if seconds:
            seconds[-1] += time.perf_counter() - start
    frames = [each for each in estimates + pipeline.finish() if each.at_frame]
    path = trajectory([each.stamp for each in frames], [each.world_from_body for each in frames])
    return path, np.array(seconds), pipeline.status()


def tum_frames():
    """The calibration, and each image with its depth."""
    samples, pairing, pairs = open_recording([TUM]).samples(), Pairing(NANOSECONDS // 50), []
    for sample in samples:
        if isinstance(sample, CameraSample):
            camera = sample
        elif isinstance(sample, ImageSample):
            pairing.add_image(sample)
        elif isinstance(sample, DepthSample):
            pairing.add_partner(sample)
        pairs += pairing.pairs()
    return camera, pairs + pairing.pairs(final=True)


def enlarged(camera, pairs):
    """The same at 720p, a frame at a time."""
    matrix = Pinhole.from_matrix(camera.width, camera.height, camera.intrinsics).resized(*HD).matrix
    frames = (
        (
            replace(image, pixels=cv2.resize(image.pixels, HD, interpolation=cv2.INTER_CUBIC)),
            replace(depth, metres=cv2.resize(depth.metres, HD, None, 0, 0, cv2.INTER_NEAREST)),
        )
        for image, depth in pairs
    )
    return replace(camera, width=HD[0], height=HD[1], intrinsics=matrix), frames


def clips():
    rows = []
    for name, folder in (("TUM", TUM), ("EuRoC", EUROC)):
        result = run_recording([folder], notices=quiet())
        status, readout = result.status, f"{result.status['readout_time'] * 1000:.0f}"
        figures = errors(result.trajectory, result.truth)
        rows.append((name, status["frames"], status["lost_frames"], *figures, readout))
    table(("Clip", "Frames", "Lost", "ATE, mm", "Attitude, °", "Readout learnt, ms"), rows)


def thinned():
    rows = []
    for name, folder in (("TUM", TUM), ("EuRoC", EUROC)):
        recording = open_recording([folder], notices=quiet())
        samples, truth = list(recording.samples()), recording.truth()
        images = [s for s in samples if isinstance(s, ImageSample) and s.side == "left"]
        for step, backwards in ((2, False), (3, False), (5, False), (2, True), (5, True)):
            skipped = {id(image) for index, image in enumerate(images) if index % step}
            played, true = [s for s in samples if id(s) not in skipped], truth
            if backwards:
                played, true = reversed_in_time(played, truth)
            path, _, status = timed_run(played, f"body_frame={recording.body_frame}")
            direction = "backwards, no IMU" if backwards else "forwards"
            counts = status["lost_frames"], status["map_changes"]
            rows.append((name, f"1/{step}", direction, *counts, *errors(path, true)))
    table(("Clip", "Rate", "Played", "Lost", "Map changes", "ATE, mm", "Attitude, °"), rows)


def reversed_in_time(samples, truth):
    frames = [each for each in samples if isinstance(each, ImageSample | DepthSample)]
    fixed = [each for each in samples if isinstance(each, CameraSample | TransformSample)]
    mirror = frames[0].stamp + frames[-1].stamp
    frames = [replace(each, stamp=mirror - each.stamp) for each in reversed(frames)]
    return fixed + frames, Trajectory(
        mirror - truth.stamps[::-1], truth.positions[::-1], truth.quaternions[::-1]
    )


def opencv_odometry(kind, camera, pairs):
    settings = cv2.OdometrySettings()
    settings.setCameraMatrix(camera.intrinsics.astype(np.float32))
    odometry = cv2.Odometry(kind, settings, cv2.OdometryAlgoType_COMMON)
    poses, last, start = [np.eye(4)], None, time.perf_counter()
    for image, depth in pairs:
        frame = cv2.OdometryFrame(depth.metres, image.pixels)
        if last is not None:
            odometry.prepareFrames(last, frame)
            found, new_from_last = odometry.compute(last, frame)
            poses.append(poses[-1] @ se3.inverse(new_from_last) if found else poses[-1])
        last = frame
    seconds = (time.perf_counter() - start) / len(pairs)
    return trajectory([image.stamp for image, _ in pairs], poses), seconds


def peers():
    camera, pairs = tum_frames()
    samples = [camera, *(each for pair in pairs for each in pair)]
    runs = {}
    for name, assignments in (
        ("Defaults", []),
        ("Taken for a global shutter", ["vision.readout_time=0"]),
        ("Frame to frame", ["vision.method=frame_to_frame"]),
    ):
        path, seconds, _ = timed_run(samples, *assignments)
        runs[name] = path, seconds.mean()
    if hasattr(cv2, "Odometry"):
        name = f"OpenCV {cv2.__version__} `Odometry`"
        runs[f"{name}, intensity"] = opencv_odometry(cv2.OdometryType_RGB, camera, pairs)
        runs[f"{name}, with ICP"] = opencv_odometry(cv2.OdometryType_RGB_DEPTH, camera, pairs)
    else:
        print("OpenCV's RGB-D odometry needs OpenCV 5, so it is left out.\n")
    truth, ours = open_recording([TUM]).truth(), runs["Defaults"][1]
    table(
        ("Method", "ATE, mm", "ms a frame", "Time against the defaults"),
        [
            (name, errors(path, truth)[0], f"{seconds * 1000:.1f}", f"{seconds / ours:.1f}")
            for name, (path, seconds) in runs.items()
        ],
    )


def speed(frames=399):
    camera, pairs = tum_frames()
    camera, large = enlarged(camera, pairs[: int(frames)])
    sift, plain = cv2.SIFT.create(), []

    def samples():
        yield camera
        for image, depth in large:
            start = time.perf_counter()
            sift.detectAndCompute(image.pixels, None)
            plain.append(time.perf_counter() - start)
            yield from (image, depth)

    path, seconds, _ = timed_run(samples())
    times = (np.mean(plain), seconds.mean(), np.percentile(seconds, 99), seconds.max())
    ratio, ate = np.mean(plain) / seconds.mean(), errors(path, open_recording([TUM]).truth())[0]
    table(
        ("Plain SIFT, ms", "Whole step, ms", "99th percentile", "Slowest", "Ratio", "ATE, mm"),
        [(*(f"{each * 1000:.1f}" for each in times), f"{ratio:.1f}", ate)],
    )


def cpu(passes=2):
    names = {"TUM": TUM, "`kitti_0001`": DATA / "kitti_0001"}
    clips = (list(open_recording([each], notices=quiet()).samples()) for each in names.values())
    rows = [
        (name, released, compiled, released / compiled, plain, released / plain)
        for name, (released, compiled, plain) in zip(
            names, cpu_times(clips, int(passes)), strict=True
        )
    ]
    table(("Clip", "Released, ms", "Compiled, ms", "Speed-up", "NumPy, ms", "Speed-up"), rows)


def map_size():
    """The map of the clip's first second, among copies of it all over 80 m by 80 m."""
    camera, pairs = tum_frames()
    random, front_ends, seconds = np.random.default_rng(0), [], np.zeros(2)
    with tempfile.TemporaryDirectory() as folder:
        first = FrontEnd(notices=quiet())
        for sample in (camera, *(each for pair in pairs[:15] for each in pair)):
            first.process(sample)
        room = read_map(file := first.save_map(Path(folder) / "map"))
        for size in (5_000, 50_000):
            records = np.resize(room, size)
            for start in range(len(room), size, len(room)):
                place = random.uniform(-40, 40, 3) * [1, 0, 1]
                turn, copy = (
                    so3.exp([0, random.uniform(0, 7), 0]),
                    records[start : start + len(room)],
                )
                copy["anchor"] = turn @ copy["anchor"]
                copy["anchor"][:, :, 3] += place
                copy["descriptor"] = random.permuted(copy["descriptor"], axis=1)
            write_map(file, records)
            settings = VisionSettings(load_map=str(file), max_landmarks=size + 5_000)
            front_ends.append(FrontEnd(settings, quiet()))
    cv2.setNumThreads(1)
    for number, samples in enumerate([(camera,), *pairs]):
        for index, front_end in enumerate(front_ends):
            start = time.process_time()
            for sample in samples:
                front_end.process(sample)
            seconds[index] += (time.process_time() - start) * (number > 2)  # once relocalised
    cv2.setNumThreads(-1)
    lost = sum(each.status()["lost_frames"] for each in front_ends)
    small, large = 1000 * seconds / (len(pairs) - 2)
    table(
        ("5,000 landmarks, ms", "50,000, ms", "Ratio", "Lost"),
        [(small, large, large / small, lost)],
    )


def nodes(seconds=8):
    from benchmarks.wrapper import our_profile, poses_for_frames

    runs = [poses_for_frames(*HD, our_profile(), seconds, 60) for _ in range(3)]
    rows = [(run, f"{share:.1f}", f"{ms:.0f}") for run, (share, ms, _) in enumerate(runs, 1)]
    table(("Run", "Frames with a pose, %", "Median delay, ms"), rows)


def rotation(seconds=10):
    rows = []
    for rate, outputs in ((2, "depth"), (4, "depth"), (7, "depth"), (4, "right_image")):
        settings = SimulationSettings(
            duration=seconds,
            turn_rate=rate,
            exposure=0.02,
            shake=0.01,
            outputs=("image", outputs),
            truth_rate=150,  # a truth at every frame, so that none is taken from a nearby time
        )
        samples = [sample for _, sample in zed_samples(settings)]
        true = [each for each in samples if isinstance(each, PoseSample)]
        fields = ("stamp", "position", "quaternion")
        truth = Trajectory(*(np.array([getattr(each, name) for each in true]) for name in fields))
        peak = max(np.linalg.norm(each.gyro) for each in samples if isinstance(each, ImuSample))
        for imu, unused in (("yes", PoseSample), ("no", PoseSample | ImuSample)):
            path, _, status = timed_run(each for each in samples if not isinstance(each, unused))
            counts = status["lost_frames"], status["map_changes"]
            figures = errors(path, truth)
            rows.append((f"{np.degrees(peak):.0f}", status["source"], imu, *counts, *figures))
    table(("Peak, °/s", "Source", "IMU", "Lost", "Map changes", "ATE, mm", "Attitude, °"), rows)


def soak(minutes=10):
    settings = SimulationSettings(duration=60 * minutes, turn_rate=1.0, exposure=0.01, truth_rate=0)
    pipeline, rows, seconds, frames = PosePipeline(notices=quiet()), [], 0.0, 0
    cv2.setNumThreads(1)
    begin = time.process_time()
    for _, sample in zed_samples(settings):
        start = time.process_time()
        pipeline.process(sample)
        seconds += time.process_time() - start
        frames += isinstance(sample, DepthSample)
        if frames >= settings.duration * settings.frame_rate / 10:
            status, memory = pipeline.status(), psutil.Process().memory_info().rss / 2**20
            minute = (sample.stamp - START) / NANOSECONDS / 60
            rendering = time.process_time() - begin - seconds
            cost = f"{seconds / frames * 1000:.1f}", seconds / rendering, f"{memory:.0f}"
            rows.append((f"{minute:.1f}", *cost, status["landmarks_kept"], status["lost_frames"]))
            seconds, frames, begin = 0.0, 0, time.process_time()
    cv2.setNumThreads(-1)
    costs = ("ms a frame", "Against rendering", "Memory, MiB")
    table(("Minute", *costs, "Landmarks", "Lost so far"), rows)


_ACCURACY = (clips, rigs, misaligned, faults, thinned, rotation)
SECTIONS = {each.__name__: each for each in (soak, *_ACCURACY, peers, cpu, speed, map_size, nodes)}

if __name__ == "__main__":
    compiler.load()
    for word in sys.argv[1:] or SECTIONS:
        section, *size = word.split("=")
        SECTIONS[section](*map(float, size))
