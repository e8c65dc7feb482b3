"""The tables of docs/benchmarks/evaluation.md: `python -m benchmarks.evaluation [SECTION...]`."""

import contextlib
import csv
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from unittest import mock

import numpy as np
import scipy
from scipy.spatial.transform import Rotation

from benchmarks.cluster import run_and_kill_a_worker
from benchmarks.tables import DATA, quiet, table
from lie_observers.cli.main import main
from lie_observers.errors import InputError
from lie_observers.evaluation import poses
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.offline.pipeline import run_recording
from lie_observers.recordings.opening import read_trajectory
from lie_observers.samples import Trajectory

CAMERAS = ("rgbd_dataset_freiburg1_xyz", "euroc_MH_01_clip")
WORLD, BODY = Rotation.from_rotvec([0.3, -0.5, 2.0]), Rotation.from_rotvec([1.2, 0.4, -0.9])
LEVER_ARM = np.array([0.08, -0.05, 0.12])


def command(name, out, *words):
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        status = main([name, *map(str, words), "--out", str(out)])
    if status:
        sys.exit(said.getvalue())
    return out


def read_json(path):
    return json.loads(path.read_text())


def remounted(truth, late):
    """The same motion on another body, in another world and on another clock."""
    visible = np.isfinite(truth.quaternions).all(axis=1)
    rotations = WORLD * Rotation.from_quat(truth.quaternions[visible]) * BODY.inv()
    positions = WORLD.apply(truth.positions[visible]) - rotations.apply(LEVER_ARM) + [2, -1, 0.5]
    return Trajectory(truth.stamps[visible] + round(late * 1e9), positions, rotations.as_quat())


def hand_eye_error(metrics):
    found = np.array(metrics["alignment"]["body_transform"])
    angle = (Rotation.from_quat(found[3:]) * BODY.inv()).magnitude()
    return 1000 * np.linalg.norm(found[:3] - LEVER_ARM), np.degrees(angle)


def offsets(scratch):
    """Truths against their own copies, then real estimates against those copies and against evo."""
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    rows, peers = [], []
    for name in CAMERAS:
        truth = DATA / name / "groundtruth.txt"
        copy = remounted(read_trajectory(truth), 0.075)
        copy.quaternions[::2] *= -1
        copy.positions[1000:1200], copy.quaternions[1000:1200] = 0, [0, 0, 0, 1]
        write_tum(scratch / "copy.tum", copy)
        estimate = command("run", scratch / name, DATA / name) / "trajectory.tum"
        for label, path in (("its truth", truth), ("our estimate", estimate)):
            found = read_json(
                command("compare", scratch / "c", path, scratch / "copy.tum") / "metrics.json"
            )
            figures = (
                1000 * found["ate_rmse_m"],
                found["attitude_rmse_deg"],
                1000 * (found["time_offset_s"] + 0.075),
                *hand_eye_error(found),
            )
            rows.append([f"{name}, {label}", *(f"{value:.3f}" for value in figures)])
        pair = sync.associate_trajectories(*map(read_tum_trajectory_file, (truth, estimate)))
        pair[1].align(pair[0])
        ape = metrics.APE(metrics.PoseRelation.translation_part)
        ape.process_data(pair)
        out = command("compare", scratch / "c", estimate, truth, "--set=compare.alignment=world")
        theirs = ape.get_statistic(metrics.StatisticsType.rmse)
        ours = (read_json(each / "metrics.json")["ate_rmse_m"] for each in (out, estimate.parent))
        peers.append([name, *(f"{1000 * abs(each - theirs):.0e}" for each in ours)])
        angles = metrics.APE(metrics.PoseRelation.rotation_angle_deg)
        angles.process_data(pair)
        theirs = angles.get_statistic(metrics.StatisticsType.rmse)
        ours = (
            read_json(e / "metrics.json")["evo_attitude_rmse_deg"] for e in (out, estimate.parent)
        )
        peers[-1] += [f"{theirs:.2f}", *(f"{abs(each - theirs):.0e}" for each in ours)]
    header = ["ATE (mm)", "Attitude (°)", "Time offset (ms)", "Lever arm (mm)", "Rotation (°)"]
    table(["Against the altered copy", *header], rows)
    header = [
        "ATE, `compare` (mm)",
        "ATE, `run` (mm)",
        "evo's angle (°)",
        "`compare` (°)",
        "`run` (°)",
    ]
    table(["Difference from evo", *header], peers)


def clocks(_):
    """BROAD's estimates against truths on another clock: their own, and the next trial's."""
    runs = [run_recording([path], notices=quiet()) for path in sorted(DATA.glob("broad/*.mat"))]
    truths = [remounted(run.truth, 1000) for run in runs]
    rows = []
    for label, part in (("whole trial", slice(None)), ("10 s of it", slice(20_000, 22_857))):
        cuts = [
            Trajectory(whole.stamps[part], whole.positions[part], whole.quaternions[part])
            for whole in (run.trajectory for run in runs)
        ]
        found = [
            score_trajectory(*pair, None, quiet()).metrics
            for pair in zip(cuts, truths, strict=True)
        ]
        late = [1000 * (each["time_offset_s"] + 1000) for each in found]
        angles = [hand_eye_error(each)[1] for each in found]
        forced = 0
        for one, other in pairwise(range(len(runs))):
            with contextlib.suppress(InputError):
                score_trajectory(cuts[one], truths[other], None, quiet())
                forced += 1
        spans = f"{min(late):.1f} to {max(late):.1f}", f"{np.median(angles):.2f}, {max(angles):.2f}"
        rows.append([label, *spans, f"{len(runs) - 1 - forced} of {len(runs) - 1}"])
    table(
        ["Estimate", "Time offset (ms)", "Rotation: median, worst (°)", "Wrong trial refused"],
        rows,
    )


def recordings(scratch):
    """Files with their own motion capture, run with no flags."""
    rows = []
    for name in ("bags/map1_final.bag", "logs/repoimu_tstick_02_1.csv"):
        found = read_json(command("run", scratch / "run", DATA / name) / "metrics.json")
        offset = f"{1000 * found['time_offset_s']:.1f}, {found['alignment']['clock']}"
        rows.append([Path(name).name, offset, found["alignment"]["body_rotation"]])
    table(["File", "Time offset (ms)", "Hand-eye"], rows)


def long_runs(scratch):
    """A noisy 1 kHz attitude with two series and a 100 Hz truth, scored and written."""
    rows = []
    for minutes in (6, 60):
        seconds, random = np.arange(minutes * 60_000) / 1000, np.random.default_rng(0)
        vectors = np.sin(seconds[:, None] * [0.7, 1.3, 2.9] + 3 * np.sin(seconds[:, None] / 17))
        noise, stamps = random.normal(0, 0.003, vectors.shape), (seconds * 1e9).astype(np.int64)
        true = Trajectory(
            stamps[::10], 0 * vectors[::10], Rotation.from_rotvec(vectors[::10]).as_quat()
        )
        estimate = Trajectory(stamps, 0 * vectors, Rotation.from_rotvec(vectors + noise).as_quat())
        states = dict.fromkeys(("angular_velocity", "gyro_bias"), (stamps, noise))
        result = RunResult("long", estimate, False, remounted(true, 0.075), states=states)
        start = time.process_time()
        write_results(scratch, result, notices=quiet())
        cpu = time.process_time() - start
        tracemalloc.start()
        score_trajectory(estimate, result.truth, None, quiet())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = (scratch / "report.html").stat().st_size
        rows.append([minutes, f"{size / 1e6:.2f}", f"{cpu:.1f}", f"{peak / len(stamps):.0f}"])
    table(["Minutes", "Report (MB)", "CPU (s)", "Scoring's peak memory (bytes a row)"], rows)


def several(scratch):
    """`compare` of so many simulated 100 Hz poses, each command in a process of its own."""
    rows, paths = [], [scratch / f"{number}.tum" for number in range(20)]
    for minutes, counts in ((5, (10,)), (10, (1, 5, 10, 20)), (20, (10,))):
        seconds, random = np.arange(minutes * 6000) / 100, np.random.default_rng(0)
        waves = np.sin(seconds[:, None] * [0.7, 1.3, 2.9] + 3 * np.sin(seconds[:, None] / 17))
        stamps = (seconds * 1e9).astype(np.int64)
        for path in (scratch / "truth.tum", *paths[: max(counts)]):
            values = waves + random.normal(0, 0.002 * (path in paths), waves.shape)
            body = Trajectory(stamps, values[:, ::-1], Rotation.from_rotvec(values).as_quat())
            write_tum(path, body if path in paths else remounted(body, 0.075))
        for count in counts:
            words = [*paths[:count], "--truth", scratch / "truth.tum", "--out", scratch / "out"]
            program = [sys.executable, "-m", "lie_observers", "compare", *words]
            child = subprocess.Popen(program, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            assert status == 0
            cpu = usage.ru_utime + usage.ru_stime
            rows.append([count, minutes, f"{cpu:.1f}", f"{usage.ru_maxrss / 1024:.0f}"])
    table(["Estimates", "Minutes each", "CPU (s)", "Peak memory (MB)"], rows)


def quaternions(_):
    """Scoring with the package's quaternion arithmetic, and with SciPy's in its place."""
    of = Rotation.from_quat
    scipys = {
        "multiply": lambda a, b: (of(a) * of(b)).as_quat(),
        "rotate": lambda q, v: of(q).apply(v),
        "angles": lambda q: of(q).magnitude(),
        "log": lambda q: of(q).as_rotvec(),
        "exp": lambda v: Rotation.from_rotvec(v).as_quat(),
        "matrices": lambda q: of(q).as_matrix(),
    }
    owns = {name: getattr(poses, name) for name in scipys}
    modules = [each for name, each in sys.modules.items() if name.startswith(poses.__package__)]

    def cpu(score, functions):
        with contextlib.ExitStack() as stack:
            for module, name in product(modules, functions):
                if hasattr(module, name):
                    stack.enter_context(mock.patch.object(module, name, functions[name]))
            return timeit.timeit(score, timer=time.process_time, number=1)

    def motion(duration, rate):
        seconds = np.arange(duration * rate) / rate
        vectors = np.sin(seconds[:, None] * [0.7, 1.3, 2.9] + 3 * np.sin(seconds[:, None] / 17))
        stamps = (seconds * 1e9).astype(np.int64)
        return Trajectory(stamps, vectors[:, ::-1], Rotation.from_rotvec(vectors).as_quat())

    rows = []
    for duration in (30, 3600):
        pair = motion(duration, 30), remounted(motion(duration, 100), 0.075)
        score = partial(score_trajectory, *pair, None, quiet())
        times = [[cpu(score, each) for each in (owns, scipys)] for _ in range(3)]
        rows.append([f"{duration} s", *(f"{each:.2f}" for each in np.min(times, axis=0))])
    table([f"Scoring's CPU time (s), SciPy {scipy.__version__}", "Ours", "`Rotation`"], rows)


def batches(scratch):
    """All BROAD trials in three ways."""

    def batch(name, *words):
        text = (command("batch", scratch / name, DATA / "broad", *words) / "table.csv").read_text()
        scored = sum(bool(row["attitude_rmse_deg"]) for row in csv.DictReader(io.StringIO(text)))
        results[name] = text, scored

    results = {}
    batch("one core", "--jobs", 1)
    batch("two cores", "--jobs", 2)
    done = run_and_kill_a_worker(lambda at: batch("Dask", "--cluster", at), scratch / "Dask")
    labels = {"Dask": f"Dask, one of two workers killed after {done} trial(s)"}
    rows = [
        [labels.get(name, name), scored, "yes" if text == results["one core"][0] else "NO"]
        for name, (text, scored) in results.items()
    ]
    table(["Workers", "Trials scored", "Same bytes"], rows)


def tuning(scratch):
    """BROAD from poor gains and from the defaults."""
    rows = []
    poor = ("--set=tilt_time_constant=0.3", "--set=heading_time_constant=0.5")
    for label, words in (("0.3 s and 0.5 s", poor), ("the defaults", ())):
        found = read_json(command("tune", scratch, DATA / "broad", *words) / "tuning.json")
        errors = (
            f"{found[f'{data}_before']:.2f} → {found[f'{data}_after']:.2f}"
            for data in ("fitted", "held_out")
        )
        gains = " and ".join(f"{value:g} s" for value in found["fitted_gains"].values())
        rows.append([label, gains, *errors, "yes" if found["accepted"] else "no"])
    table(
        ["Tilt and heading from", "To", "10 training trials (°)", "5 held out (°)", "Taken"], rows
    )


# `several` is first, since a child process inherits this one's peak memory.
SECTIONS = {
    each.__name__: each
    for each in (several, offsets, clocks, recordings, long_runs, quaternions, batches, tuning)
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            SECTIONS[section](Path(folder))
