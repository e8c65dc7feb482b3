"""The tables of docs/observers.md and docs/benchmarks/observers.md, all or those named."""

import argparse
import contextlib
import io
import itertools
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import lie_observers as lo
from benchmarks.tables import DATA, table
from lie_observers import observers as ob
from lie_observers.cli.main import main as run_command
from lie_observers.estimators.directions.attitude import OBSERVERS, DirectionAttitude
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.geometry import se3, so3, sphere
from lie_observers.geometry.groups import SE3, SO3
from lie_observers.notices import Notices
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import Trajectory
from lie_observers.simulation.scenarios import SCENARIOS, run_scenario
from lie_observers.simulation.scenarios.experiment import POSITION

K = np.array([3.0, 2.0, 1.0])
CORNERS = np.array(list(itertools.product((-0.5, 0.5), (-0.6, 0.6), (-0.7, 0.7))))
POSE = ob.PoseGains([0.3, 0.25, 0.2], 0.25, 2.2, 2.0, 0.5)
SPHERE = ob.SphereGains([0.2, 0.25, 0.3], 2.0, 4.0)
ATTITUDE = ob.AttitudeGains(0.3, [1.8, 1.95, 2.1])
SCHEMES = {
    "VariationalAttitude": (ob.VariationalAttitude(ATTITUDE), "attitude"),
    "MultirateAttitude": (ob.MultirateAttitude(ob.MultirateGains(0.25, 2.0)), "attitude"),
    "GradientAttitude": (ob.GradientAttitude(ob.GradientGains(1.0)), "attitude"),
    "VariationalSphere": (ob.VariationalSphere(SPHERE), "sphere"),
    "GradientSphere": (ob.GradientSphere(ob.GradientGains(2.0)), "sphere"),
    "VariationalPose": (ob.VariationalPose(POSE), "pose"),
}


def measurement(kind, velocity):
    """What a body at the identity measures."""
    if kind == "pose":
        return ob.Measurement.of_landmarks(np.tile(velocity, 2), CORNERS, CORNERS)
    if kind == "sphere":
        return ob.Measurement.of_direction(velocity, [1.0, 0.0, 0.0])
    return ob.Measurement(velocity, np.eye(3), np.eye(3), K)


def scenarios(share):
    """The paper's own observer over the last tenth: the worst of its runs with ten seeds."""
    seeds = range(max(1, round(10 * share)))

    def rows():
        for name in SCENARIOS:
            runs = [run for seed in seeds for run in run_scenario(name, seed).runs if run.own]
            positions = [1000 * run.final(POSITION) for run in runs if POSITION in run.columns]
            angle = max(run.final() for run in runs)
            yield (
                f"`{name}`",
                str(len(runs)),
                f"{angle:.2f}°",
                f"{max(positions):.0f} mm" if positions else "",
            )

    table(("Scenario", "Runs", "Worst angle", "Worst position"), rows())


def claims(share):
    """Each paper's claim beside what seed 0 measures."""
    rows = (
        (f"`{name}`", claim.claim, claim.measured, "yes" if claim.holds else "**no**")
        for name in SCENARIOS
        for claim in run_scenario(name).claims
        if not claim.claim.startswith("Run time")  # those are in `comparison`
    )
    table(("Scenario", "Claim", "Measured", "Reproduces"), rows)


def comparison(share):
    """The four filters' CPU time, as the median of seven interleaved runs."""
    repeats = [run_scenario("comparison-low-noise").runs for _ in range(max(1, round(7 * share)))]
    seconds = np.array([[run.cpu_seconds for run in runs] for runs in repeats])
    ratios = np.median(seconds / seconds[:, -1:], axis=0)
    micros = 1e6 * np.median(seconds, axis=0) / (len(repeats[0][0].t) - 1)
    rows = (
        (run.name, f"{cost:.0f}", f"{ratio:.2f}", talk)
        for run, cost, ratio, talk in zip(
            repeats[0], micros, ratios, ("4.0", "3.6", "2.5", "1"), strict=True
        )
    )
    table(("Filter", "µs a step", "Ratio", "The talk's ratio"), rows)


def starts(share):
    """A thousand random starts, a tenth of them within a degree of 180°."""
    count, h, random = round(1000 * share), 0.15, np.random.default_rng(0)
    offsets = Rotation.random(count, random_state=0).as_rotvec()
    for offset in offsets[::10]:
        offset *= np.radians(random.uniform(179, 180)) / np.linalg.norm(offset)

    def seconds(observer, kind, offset):
        first, truth = so3.exp(offset), np.eye(3)
        if kind == "pose":
            first, truth = se3.from_parts(first, random.normal(size=3)), SE3.identity()
        if kind == "sphere":
            truth, across = truth[0], sphere.normalise(np.append(0, offset[1:]))
            first = sphere.exp(truth, np.linalg.norm(offset) * across)
        state, at_rest = observer.start(first), measurement(kind, np.zeros(3))
        for step in range(1000):
            if (
                np.abs(state.estimate - truth).max() < 1e-3
                and observer.energy(state, at_rest) < 1e-5
            ):
                return step * h
            state = observer.step(state, at_rest, at_rest, h)
        return np.inf

    def rows():
        for name, (observer, kind) in SCHEMES.items():
            times = np.array([seconds(observer, kind, offset) for offset in offsets])
            converged = f"{np.isfinite(times).sum()} of {count}"
            yield f"`{name}`", converged, f"{np.median(times):.1f} s", f"{times.max():.1f} s"

    table(("Observer", "Converged", "Median time", "Longest"), rows())


def soak(share):
    """A million steps on a noisy gyro."""
    count, gyro = round(1e6 * share), np.random.default_rng(0).normal(0.3, 1, (1000, 3))

    def rows():
        for name, (observer, kind) in SCHEMES.items():
            first = {"pose": SE3.identity(), "sphere": np.ones(3), "attitude": SO3.identity()}[kind]
            state, worst, began = observer.start(first), 0.0, time.process_time()
            measurements = itertools.cycle([measurement(kind, rate) for rate in gyro])
            for step, now in enumerate(itertools.islice(measurements, count), 1):
                state = observer.step(state, now, now, 0.01)
                if step % 1000 == 0:
                    axes = state.estimate[:, None] if kind == "sphere" else state.estimate[:3, :3]
                    worst = max(worst, np.abs(axes.T @ axes - np.eye(axes.shape[1])).max())
            cost = 1e6 * (time.process_time() - began) / count
            yield f"`{name}`", f"{count:,}", f"{worst:.0e}", f"{cost:.0f}"

    table(("Observer", "Steps", "Largest entry of RᵀR − I", "µs a step"), rows())


def broad(share):
    """The direction-sensor estimators on real IMU recordings, with their defaults."""
    folder = Path(os.environ.get("LIE_OBSERVERS_DATA", "../shared/data")) / "broad"
    trials = sorted(folder.glob("*.mat"))[:: round(1 / share)]
    if not trials:
        print(f"\nNo BROAD trials in {folder}: set LIE_OBSERVERS_DATA.")
        return

    def error(observer, path):
        recording = open_recording([path])
        estimator = DirectionAttitude(observer, notices=Notices(lambda notice: None))
        found = [each for each in map(estimator.process, recording.samples()) if each]
        stamps, quaternions = zip(*((each.stamp, each.quaternion) for each in found), strict=True)
        estimate = Trajectory(np.array(stamps), np.zeros((len(found), 3)), np.array(quaternions))
        score = score_trajectory(estimate, recording.truth(), rule="none", has_position=False)
        return score.metrics["attitude_rmse_deg"]

    def rows():
        for observer in OBSERVERS[:3]:
            errors = [error(observer, path) for path in trials]
            yield (
                f"`{observer}`",
                str(len(trials)),
                f"{np.mean(errors):.2f}°",
                f"{max(errors):.1f}°",
            )

    table(("`observer`", "Trials", "Mean total error", "Worst trial"), rows())


def command(*words):
    """Run the command line quietly, and give the metrics that it leaves in its last word."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert run_command([*map(str, words)]) == 0
    return json.loads(next(Path(words[-1]).glob("[cm]*.json")).read_text())


def side_by_side(_):
    """Every attitude observer on one BROAD trial, from the static solution and from 170° off."""
    trial, names = DATA / "broad/01_undisturbed_slow_rotation_A.mat", ("inertial", *OBSERVERS)
    true = next(row for row in lo.read_truth(trial)[:, 4:] if np.isfinite(row).all())
    far = Rotation.from_rotvec(np.radians(170) * np.array([3, 6, 2]) / 7) * Rotation.from_quat(true)
    with tempfile.TemporaryDirectory() as folder:
        outs, rows = [Path(folder, name) for name in names], []
        for name, out in zip(names, outs, strict=True):
            words = ["run", trial, f"--set=observer={name}"]
            rows.append([f"`{name}`", command(*words, "--out", out), "", ""])
            if name not in ("inertial", "static"):
                words.append(f"--set=initial_attitude={far.as_quat().tolist()}")
                found = command(*words, "--out", out / "far")
                first = found["attitude_settling_time_s"]
                rows[-1][2:] = f"{first:.1f} s", f"{found['attitude_rmse_deg']:.2f}°"
        compared = command("compare", *outs, "--truth", trial, "--out", Path(folder, "all"))
    for row, again in zip(rows, compared["estimates"], strict=True):
        own = row[1]
        apart = max(abs(value - again[key]) for key, value in own.items() if "_rmse_" in key)
        row[1:] = f"{own['attitude_rmse_deg']:.2f}°", *row[2:], f"{apart:.0e}"
    titles = ("Total error", "From 170°: settles under 5°", "Total error", "`compare` differs by")
    table(("`observer`", *titles), rows)


def experiment(_):
    """The preset zed_experiment on the real clips."""
    rows = []
    for name in ("rgbd_dataset_freiburg1_xyz", "euroc_MH_01_clip"):
        with tempfile.TemporaryDirectory() as out:
            command("run", DATA / name, "--config", "zed_experiment", "--out", out)
            errors = np.genfromtxt(Path(out, "errors.csv"), None, delimiter=",", names=True)
        for run in ("estimate", "unfiltered"):
            own = errors[errors["run"].astype(str) == run]
            late = own[own["t"] >= 0.75 * own["t"][-1]]
            cells = [f"{own['position_error_m'][0]:.2f} m, {own['attitude_error_deg'][0]:.1f}°"]
            for stem in (
                "position_error_m",
                "attitude_error",
                "linear_velocity_e",
                "angular_velocity_e",
            ):
                squares = sum(late[key] ** 2 for key in own.dtype.names if key.startswith(stem))
                cells.append(f"{np.sqrt(np.nanmean(squares)):.3f}")
            rows.append((f"`{name}`", run, *cells))
    units = ("Position (m)", "Attitude (°)", "Linear (m/s)", "Angular (rad/s)")
    table(("Recording", "Run", "First error", *units), rows)


def main():
    every = (claims, scenarios, comparison, starts, soak, broad, side_by_side, experiment)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--share", type=float, default=1.0, help="of the full size, from 0.01 to 1")
    args = parser.parse_args()
    if not (set(args.parts) <= set(parts) and 0.01 <= args.share <= 1):
        parser.error(f"give parts among {', '.join(parts)}, and a share from 0.01 to 1")
    for name in args.parts or parts:
        print(f"\n{parts[name].__doc__}")
        parts[name](args.share)


if __name__ == "__main__":
    main()
