"""Attitude accuracy and speed beside other filters, as in docs/benchmarks/attitude.md."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial

import numpy as np

import lie_observers as lo
from benchmarks import attitude_peers as peers
from benchmarks import attitude_robots
from benchmarks.attitude_trials import Trial, ours, trials
from benchmarks.tables import DATA, quiet, table
from lie_observers.evaluation.scoring import score_trajectory
from lie_observers.recordings.opening import open_recording
from lie_observers.samples import ImuSample, MagSample, Trajectory

_MAIN = {
    "Ours": ours,
    "VQF": peers.vqf,
    "Ours, smoothed": partial(ours, smooth=True),
    "Offline VQF": peers.offline_vqf,
}
_OTHERS = {"imufusion": peers.fusion, "Madgwick": peers.madgwick, "Mahony": peers.mahony}
_RECORDINGS = ("logs/repoimu_tstick_02_1.csv", "bags/map1_final.bag", "euroc_MH_01_clip")


def accuracy(args):
    """Trial by trial. `ahrs` takes nearly all the time."""
    filters = _MAIN if args.quick else _MAIN | _OTHERS
    errors = np.array([[each.errors(run(each)) for run in filters.values()] for each in trials()])
    rows = [(trial.name, *found[:, 0]) for trial, found in zip(trials(), errors, strict=True)]
    means = errors.mean(axis=0).T
    rows += [
        (f"**{n}**", *m) for n, m in zip(("Mean", "Heading", "Inclination"), means, strict=True)
    ]
    table(("Total error (°)", *filters), rows)
    for own, peer in ((0, 1), (2, 3)):
        names = list(filters)
        worse = errors[:, own, 0] > errors[:, peer, 0]
        lost = [each.name[:2] for each, is_lost in zip(trials(), worse, strict=True) if is_lost]
        total, _, inclination = means[:, own] / means[:, peer]
        print(
            f"- {names[own]}, over {names[peer]}: total {total:.3f}, inclination "
            f"{inclination:.3f}. Trials lost: {', '.join(lost) or 'none'}."
        )
    print()


def degraded(args):
    """The same trials as a worse IMU, or a worse start, would give them."""
    rows = []
    for name, change in DEGRADATIONS.items():
        changed = [change(each, np.random.default_rng(i)) for i, each in enumerate(trials())]
        column = 2 if changed[0].mag is None else 0
        found = ([each.errors(run(each))[column] for each in changed] for run in _MAIN.values())
        rows.append((name, *map(np.mean, found)))
    table(("Mean total error (°)", *_MAIN), rows)


def _from_mid_motion(trial, random):
    moving = np.flatnonzero(np.isfinite(trial.truth[:, 0]))
    return trial.mapped(lambda values: values[moving[len(moving) // 5] :])


def _slower(trial, random, factor=6):
    def mean(values):
        return values[: len(values) // factor * factor].reshape(-1, factor, 3).mean(axis=1)

    slow = trial.mapped(lambda values: values[factor - 1 :: factor], rate=trial.rate / factor)
    return replace(slow, gyro=mean(trial.gyro), accel=mean(trial.accel), mag=mean(trial.mag))


def _cheap(trial, random):
    gyro = trial.gyro @ (np.eye(3) + random.normal(0, 0.01, (3, 3))) + random.normal(0, 0.02, 3)
    gyro += np.cumsum(random.normal(0, 2e-4 / np.sqrt(trial.rate), gyro.shape), axis=0)
    accel = trial.accel * random.normal(1, 0.01, 3) + random.normal(0, 0.15, 3)
    return replace(trial, gyro=gyro, accel=accel)


def _with_iron(trial, random):
    soft = random.normal(0, 0.02, (3, 3))
    return replace(trial, mag=trial.mag @ (np.eye(3) + soft + soft.T) + random.normal(0, 8, 3))


DEGRADATIONS = {
    "Started in motion": _from_mid_motion,
    "Averaged down to 48 Hz": _slower,
    "1% scale and axis errors, 1°/s of drifting gyro bias, 15 mg accelerometer bias": _cheap,
    "8 µT hard iron and 3% soft iron, uncalibrated": _with_iron,
    "No magnetometer (inclination)": lambda trial, random: replace(trial, mag=None),
}


def recordings(args):
    """Other makers' IMUs, scored as `run` scores them."""
    rows = []
    for name in _RECORDINGS:
        recording = open_recording([DATA / name], notices=quiet())
        samples = list(recording.samples(("imu", "mag")))
        imu = [each for each in samples if isinstance(each, ImuSample)]
        mag = np.array([each.field for each in samples if isinstance(each, MagSample)])
        stamps = np.array([each.stamp for each in imu])
        rate = 1e9 * (len(imu) - 1) / (stamps[-1] - stamps[0])
        gyro, accel = (np.array([getattr(each, n) for each in imu]) for n in ("gyro", "accel"))
        trial = Trial(name, rate, gyro, accel, mag if len(mag) else None, np.zeros(0))
        paths = (Trajectory(stamps, np.zeros((len(imu), 3)), run(trial)) for run in _MAIN.values())
        scores = (
            score_trajectory(each, recording.truth(), None, quiet(), recording.alignment, False)
            for each in paths
        )
        errors = (
            "{attitude_rmse_deg:.2f} ({inclination_rmse_deg:.2f})".format(**each.metrics)
            for each in scores
        )
        rows.append((name, f"{len(imu) / rate:.0f} s", *errors))
    table(("Total error, and inclination (°)", "Length", *_MAIN), rows)


def robots(args):
    """Drones, cars, a rover, a humanoid and phones; and the car with its speed."""
    sets = attitude_robots.sets()
    for own, peer, kind in (("Ours", "VQF", ""), ("Ours, smoothed", "Offline VQF", ", smoothed")):
        errors = np.array(
            [[attitude_robots.mean(each, _MAIN[n]) for n in (own, peer)] for each in sets.values()]
        )
        ratios = errors[:, 0] / errors[:, 1]
        rows = [
            (f"`{name}`", len(sets[name]), a[0], b[0], ratio[0], a[1], b[1], ratio[1])
            for name, (a, b), ratio in zip(sets, errors, ratios, strict=True)
        ]
        inclination, heading = np.median(ratios, axis=0)
        header = (
            f"Error (°){kind}",
            "Trials",
            "Inclination",
            peer,
            "Ratio",
            "Heading",
            peer,
            "Ratio",
        )
        table(header, [*rows, ("**Median**", "", "", "", inclination, "", "", heading)])
        lost = [n for n, each in zip(sets, errors, strict=True) if attitude_robots.is_lost(*each)]
        print(f"Sets lost: {', '.join(lost) or 'none'}.\n")
    cases = {"None": np.nan, "Its speed": 1, "With the wrong sign": -1, "In km/h": 3.6, "Zero": 0}
    rows = []
    for name, factor in cases.items():
        runs = (partial(attitude_robots.aided, factor=factor, smooth=s) for s in (False, True))
        rows.append((name, *(attitude_robots.mean(sets["car_kitti"], run)[0] for run in runs)))
    table(("The velocity on `car_kitti`", "Inclination (°)", "Smoothed"), rows)


def speed(args):
    """The best of several rounds, interleaved."""
    from vqf import VQF

    trial = trials()[8]
    once, tenfold = trial.arrays, trial.mapped(lambda values: np.tile(values, (10, 1))).arrays
    few = list(zip(*(each[20_000:22_000] for each in once), strict=True))

    def streamed():
        estimator = lo.AttitudeEstimator(notices=quiet())
        for row in few:
            estimator.update(*row)

    cases = {
        "VQF `updateBatch`": (len(once[0]), lambda: VQF(1 / trial.rate).updateBatch(*once[1:])),
        "`estimate_attitude`, compiled": (
            len(once[0]),
            lambda: lo.estimate_attitude(*once, notices=quiet()),
        ),
        "The same, on ten times the samples": (
            len(tenfold[0]),
            lambda: lo.estimate_attitude(*tenfold, notices=quiet()),
        ),
        "Smoothed": (len(once[0]), lambda: ours(trial, smooth=True)),
        "Offline VQF": (len(once[0]), lambda: peers.offline_vqf(trial)),
        "`AttitudeEstimator.update`, uncompiled": (len(few), streamed),
    }
    best = dict.fromkeys(cases, np.inf)
    for _ in range(12):
        for name, (count, run) in cases.items():
            start = time.thread_time()
            run()
            best[name] = min(best[name], (time.thread_time() - start) / count)
    peer, own, long, *_ = best.values()
    rows = [(name, f"{each * 1e9:.0f}", peer / each) for name, each in best.items()]
    table(("", "ns a sample", "Speed over VQF's"), rows)
    print(f"Ten times the samples take {10 * long / own:.1f} times as long.\n")


def node(args):
    """From publishing an Imu message to receiving its estimate."""
    from benchmarks.attitude_node import measure

    trial = trials()[8].mapped(lambda values: values[12_000:])
    cases = {
        "Bare echo node": (True, 0),
        "attitude_node": (False, 0),
        "attitude_node, with a 100 Hz magnetometer": (False, 100),
    }
    rows = [(name, *measure(trial, args.seconds, *case)) for name, case in cases.items()]
    header = (
        "At 1 kHz",
        "Sent",
        "Lost",
        "Median (ms)",
        "99% (ms)",
        "CPU (%)",
        "Median over echo's",
        "99% over echo's",
    )
    table(header, [(*row, row[3] / rows[0][3], row[4] / rows[0][4]) for row in rows])


def folds(args):
    """What each mechanism is worth, and the error on trials that a tuning did not see."""
    command = [sys.executable, "-m", "benchmarks.attitude_folds", "2" if args.quick else "20"]
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True)


def main():
    parts = {
        each.__name__: each for each in (accuracy, robots, degraded, recordings, speed, node, folds)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--quick", action="store_true", help="only VQF as a peer, and short folds")
    parser.add_argument("--seconds", type=float, default=60.0, help="of each run through a node")
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
