"""No command changes a byte of a user's file, or of one of its own inputs."""

import errno
import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
from evaluation.motions import quiet
from studies.recordings import write_trial

import lie_observers as lo
from lie_observers.cli.main import main
from lie_observers.evaluation.results.journal import Journal
from lie_observers.files.config import Config
from lie_observers.files.manifest import MANIFEST
from lie_observers.offline.needed_files import files_needed
from lie_observers.samples import PoseSample
from lie_observers.studies.batch import run_batch
from lie_observers.studies.sources import find_sources
from lie_observers.studies.workers import Workers

TINY = "--duration 0.3 --set simulation.width=160 --set simulation.height=90"
SHORT = "--set simulation.duration=0.3 --set simulation.width=160 --set simulation.height=90"
RESULTS = ["trajectory.tum", "odometry.tum", "unfiltered.tum", "truth_aligned.tum", "metrics.json"]
RESULTS += ["report.html", "estimates_bag/metadata.yaml", "estimates_bag/estimates_bag.mcap"]
RUN = [f"runs/imu/{name}" for name in (*RESULTS, ".done")]
LOG = ["log/estimate.tum", "log/truth.tum", "log/open"]
ROUNDS = 8


def python_api(words):
    lo.run("in/imu.csv", words.out, truth=words.truth, config=words.config)


def live_log(words):
    journal = Journal(words.out, quiet(), inputs=files_needed((), [words.truth]))
    for stream in ("estimate", "truth"):
        journal.add(stream, PoseSample(1, np.zeros(3), np.array([0.0, 0, 0, 1])))
    assert journal.flush()["estimate"]
    journal.close()


# Each writer's command, and the names that it has a claim to.
WRITERS = {
    "run": ("run in/imu.csv --bag --truth {truth} --config {config}", RESULTS),
    "compare": ("compare in/truth.tum {truth} --config {config}", RESULTS),
    "batch": ("batch in/imu.csv --jobs 1 --truth {truth}", ["table.csv", "report.html", *RUN]),
    "tune": (
        "tune in/imu.csv --jobs 1 --truth {truth} --config {config}",
        ["tuned.yaml", "tuning.json", "report.html"],
    ),
    "calibrate": ("calibrate in/rest.csv --config {config}", ["calibration.yaml", "report.html"]),
    "scenario": ("scenario multirate-varying", ["errors.csv", "scenario.json", "report.html"]),
    "simulate": (f"simulate {TINY}", ["metadata.yaml", "out.mcap", "older.db3"]),
    "demo": (f"demo --offline {SHORT} --set estimate=attitude", RESULTS),
    "map": ("run in/bag --set vision.save_map={out}/lab.map", ["lab.map", *RESULTS]),
    "lo.run": (python_api, RESULTS),
    "comparison_node": (live_log, [*LOG, *RESULTS]),
}


class Words:
    out, truth, config = Path("out"), Path("in/truth.tum"), Path("in/settings.yaml")


def attempt(writer, words, capsys):
    """The refusal, or None."""
    command = WRITERS[writer][0]
    if callable(command):
        try:
            return command(words)
        except lo.InputError as error:
            return str(error)
    given = command.format(out=words.out, truth=words.truth, config=words.config)
    status = main([*given.split(), "--out", str(words.out)])
    said = capsys.readouterr().err
    assert status in (0, 2)
    return said if status else None


def state(path):
    if path.is_symlink():
        return os.readlink(path)
    return path.read_bytes() if path.is_file() else None


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, t = tmp_path_factory.mktemp("inputs"), np.arange(100) / 20
    yaw, zero = np.sin(t) + t**2 / 10, 0 * t
    for name, rate in (("imu", np.cos(t) + t / 5), ("rest", zero)):
        rows = np.column_stack([t, zero, zero, rate, zero, zero, zero + 9.81])
        np.savetxt(folder / f"{name}.csv", rows, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az")
    poses = [t, np.sin(t), t, zero, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)]
    np.savetxt(folder / "truth.tum", np.column_stack(poses), "%.9f")
    (folder / "settings.yaml").write_text("tilt_time_constant: 2.0\n")
    size = "--duration 0.2 --set simulation.width=320 --set simulation.height=180"
    assert main(["simulate", *size.split(), "--out", str(folder / "bag")]) == 0
    return folder


@pytest.fixture
def here(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path / "in")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lie_observers.evaluation.report.page._drawing_library", lambda: "")


def plant(path, chance):
    """A user's file, link or folder, in place of whatever is at `path`. Gives what must stay."""
    path.parent.mkdir(parents=True, exist_ok=True)
    before = path.read_bytes() if path.is_file() else b""
    path.unlink(missing_ok=True)
    kind = chance.choice(["bytes", "edited", "poses", "link", "dangling", "hard", "folder"])
    if kind in ("link", "dangling"):
        path.symlink_to(Path("in/truth.tum" if kind == "link" else "in/nothing").absolute())
    elif kind == "hard":
        os.link("in/truth.tum", path)
    elif kind == "folder":
        path.mkdir()
        return plant(path / "mine", chance)
    else:
        poses, edited = Path("in/truth.tum").read_bytes(), b"# checked\n" + before
        path.write_bytes({"bytes": chance.randbytes(99), "edited": edited, "poses": poses}[kind])
    return path


def spelt(path, chance):
    """One of the many ways to one file."""
    link = Path(f"link{chance.getrandbits(32)}{path.suffix}")
    link.symlink_to(path.absolute())
    return chance.choice([path, path.absolute(), Path("in/..") / path, link])


@pytest.mark.parametrize("writer", WRITERS)
def test_no_byte_of_a_users_file_or_an_input_changes(writer, here, capsys):
    chance, names, out = random.Random(writer), WRITERS[writer][1], Path("out")
    assert attempt(writer, Words(), capsys) is None
    out.rename("earlier run")
    command = WRITERS[writer][0]
    reads_truth = callable(command) or "{truth}" in command
    for number in range(ROUNDS):
        # The first two rounds run again into a folder of ours, and have to succeed.
        must_run, words = number < 2, Words()
        os.utime("in/imu.csv", (number, number))  # so that a batch has work to do
        shutil.rmtree(out, ignore_errors=True)
        is_ours = must_run or number % 2
        shutil.copytree("earlier run", out) if is_ours else out.mkdir()
        if number in (1, 5):  # as the first release left it
            for manifest in out.rglob(MANIFEST):
                manifest.unlink()
        folders = sorted({(out / name).parent for name in names})
        kept = [plant(each / "notes.txt", chance) for each in folders]
        kept += [plant(out / ".writing-tips/draft", chance)]
        claimed = [] if must_run else [out / chance.choice(names)]
        ours = [out / name for name in names if name.endswith(".tum") and (out / name).is_file()]
        if number == 3 and reads_truth and ours:
            kept += (claimed := [chance.choice(ours)])
            words.truth = spelt(claimed[0], chance)
        else:
            kept += [plant(path, chance) for path in claimed]
            if claimed and state(claimed[0]) == state(words.truth):
                words.truth = spelt(claimed[0], chance)
        words.out = spelt(out, chance)
        kept += [*Path("in").rglob("*"), Path("in/nothing")]
        before = [state(path) for path in kept]

        refusal = attempt(writer, words, capsys)

        assert [state(path) for path in kept] == before, (number, claimed)
        assert refusal is None if must_run else claimed[0].name in refusal, (number, claimed)
        assert must_run or "Estimating" not in refusal


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("run in/imu.csv", "run in/imu.csv --truth out", "trajectory.tum"),
        ("run in/imu.csv", "compare out/trajectory.tum:body in/truth.tum", "trajectory.tum"),
        ("run in/imu.csv --bag", "compare out/estimates_bag:/pose in/truth.tum", "estimates_bag"),
        ("run in/imu.csv", "run in/bag --set vision.save_map=out/odometry.tum", "odometry.tum"),
        ("calibrate in/rest.csv", "calibrate in/rest.csv --config out/calibration.yaml", "calib"),
        ("batch in/imu.csv --jobs 1", "batch in/imu.csv --truth out/runs/{name}", "trajectory.tum"),
    ],
)
def test_an_earlier_result_that_is_now_an_input_is_refused(first, second, named, here, capsys):
    assert main([*first.split(), "--out", "out"]) == 0
    before = {path: state(path) for path in Path("out").rglob("*")}
    assert main([*second.split(), "--out", "out"]) == 2
    assert named in capsys.readouterr().err.splitlines()[-1]
    assert {path: state(path) for path in Path("out").rglob("*")} == before


@pytest.mark.parametrize(
    ("command", "table"), [("run", "metrics.json"), ("batch --jobs 1", "table.csv")]
)
def test_results_inside_the_input_folder_are_not_read_as_input(command, table, here):
    Path("logs").mkdir()
    shutil.copy("in/imu.csv", "logs")
    tables = []
    for _ in range(2):
        assert main([*command.split(), "logs", "--out", "logs"]) == 0
        tables.append(Path("logs", table).read_text())
    assert tables[0] == tables[1]


def test_two_batches_in_one_folder_both_get_every_recording(here):
    paths = [write_trial(Path(f"{seed}.mat"), seed, seconds=7) for seed in range(6)]
    sources = find_sources(paths, None, Path("out"))

    def batch(gain):
        config = Config(overrides={"tilt_time_constant": gain})
        return run_batch(sources, config, Path("out"), Workers(1))

    with ThreadPoolExecutor(2) as pool:
        for gain, rows in zip((1.0, 2.0), pool.map(batch, (1.0, 2.0)), strict=True):
            assert [row.error for row in rows] == [""] * 6
            assert {row.metrics["settings"]["tilt_time_constant"] for row in rows} == {gain}


def test_a_map_that_cannot_be_saved_costs_no_other_result(here, monkeypatch):
    def fill_the_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    result = lo.run("in/bag", "out", settings={"vision.save_map": "lab.map"})
    assert "vision.map_unsaved" in {each["key"] for each in result.metrics["notices"]}
    assert len(np.loadtxt("out/trajectory.tum")) == len(result.t) > 1


@pytest.mark.parametrize(
    "allocate",
    [
        lambda: np.zeros(1 << 55),
        lambda: cv2.resize(np.zeros((2, 2, 4)), (1 << 25, 1 << 25)),
    ],
)
def test_running_out_of_memory_gives_one_line(allocate, here, monkeypatch, capsys):
    monkeypatch.setattr("lie_observers.offline.pipeline.open_job", lambda *_: allocate())
    assert main(["run", "in/imu.csv", "--out", "out"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "memory" in line
