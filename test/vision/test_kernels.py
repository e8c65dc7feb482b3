"""Each compiled loop against its NumPy form, and how the loops are loaded."""

import copy
import os
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from vision.scenes import changed, pose_of, scene, track

from lie_observers.samples import CameraSample
from lie_observers.vision import compiler
from lie_observers.vision.camera import calibration, depth_image, pinhole
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.tracking import patch_alignment

ROOT = Path(__file__).parents[2]
# They work in float32, and OpenCV 4 interpolates at only 32 steps to the pixel.
SINGLE = {"align_stored": 0.1, "match": 0.1, "correlate": 0.01, "correlate_rows": 0.01}


@pytest.fixture
def twins():
    pytest.importorskip("numba")
    compiler.load()
    assert compiler.ACTIVE == compiler.TWINS != {}
    return compiler.TWINS


def with_a_lens(samples):
    return changed(
        samples, CameraSample, lambda s: replace(s, distortion=np.array([1e-3, 0, 0, 0]))
    )


def outcome(function, arguments):
    """What a call gives, or else the landmarks that it changes."""
    if function.__name__.strip("_") != "refine":
        result = function(*arguments)
        return result if isinstance(result, tuple) else (result,)
    function(landmarks := copy.deepcopy(arguments[0]), *arguments[1:])
    return landmarks.state, landmarks.covariance, landmarks.points


def assert_alike(name, ours, theirs):
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), name
    if name in SINGLE:
        # An alignment that does not converge ends anywhere, and a threshold may fall between two.
        assert np.isclose(ours, theirs, rtol=0, atol=SINGLE[name]).mean() > 0.97 or not ours.size, (
            name
        )
    elif name == "resample":
        assert np.abs(ours.astype(int) - theirs).mean() < 0.5
    else:
        floor = 1e-9 * np.abs(theirs.astype(float)).max(initial=0)
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=floor, err_msg=name)


@pytest.mark.parametrize("after_numpy", [False, True])
def test_every_twin_gives_what_its_numpy_form_does(twins, monkeypatch, tmp_path, after_numpy):
    """A live run switches at any call, so a twin has to take what NumPy's forms have made too."""
    calls = defaultdict(int)

    def both(function):
        def call(*arguments):
            calls[function] += 1
            if after_numpy or calls[function] % 4 == 1:
                pairs = (
                    outcome(each, arguments) for each in (twins[function], function.__wrapped__)
                )
                for ours, theirs in zip(*pairs, strict=True):
                    assert_alike(function.__name__, ours, theirs)
            return (function.__wrapped__ if after_numpy else twins[function])(*arguments)

        return call

    monkeypatch.setattr(compiler, "ACTIVE", {each: both(each) for each in twins})
    mask = np.full((24, 40), 255, np.uint8)
    mask[16:, :10] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    room = scene(outputs=("image", "depth", "cloud", "right_image"), duration=0.6)
    track(with_a_lens(room.samples), source="depth", readout_time=0.02, max_landmarks=2000)
    track(room.samples, source="stereo", mask=str(tmp_path / "mask.png"), max_landmarks=2000)
    assert set(calls) == set(twins)


def test_twins_agree_at_the_edges_and_on_gaps(twins):
    random = np.random.default_rng(0)
    image = cv2.GaussianBlur(random.uniform(0, 255, (60, 80)).astype(np.float32), (0, 0), 1.5)
    pixels = random.uniform(-4, 4, (200, 2)) + random.integers(0, 2, (200, 2)) * [79, 59]
    metres = random.choice(np.float32([1, 1.1, 2, 0, -1, np.nan, np.inf, 1, 1]), (60, 80))
    x, y = random.uniform(-5, 85, (2, 30, 30)).astype(np.float32)
    for function, arguments in (
        (patch_alignment.correlate, (image, pixels, image, pixels + 0.7)),
        (depth_image.fit_planes, (metres, random.uniform(-5, 85, (500, 2)), 2, 0.2, 0.004)),
        (calibration.resample, (image.astype(np.uint8), x, y)),
        (pinhole.project, (random.normal(size=(50, 4)), np.eye(4))),
    ):
        pairs = (outcome(each, arguments) for each in (twins[function], function.__wrapped__))
        for ours, theirs in zip(*pairs, strict=True):
            assert_alike(function.__name__, ours, theirs)


def test_a_patch_that_is_nowhere_is_not_found(twins):
    image = np.random.default_rng(0).uniform(0, 255, (60, 80)).astype(np.float32)
    start = np.array([[np.nan, 5], [np.inf, -np.inf], [1e30, 1e30], [-1e9, 3]])
    stored = Landmarks(4).patch + np.uint8(np.arange(21))
    warps = np.array([np.eye(2), np.zeros((2, 2)), np.full((2, 2), np.nan), 1e20 * np.eye(2)])
    assert not twins[patch_alignment.align_stored](image, image, stored, warps, start)[2].any()


@pytest.mark.parametrize("source", ["depth", "stereo"])
def test_a_run_in_numpy_has_the_same_path(twins, monkeypatch, source):
    samples = scene(outputs=("image", "depth", "cloud", "right_image"), duration=0.6).samples
    compiled = track(samples, source=source)[0]
    monkeypatch.setattr(compiler, "ACTIVE", {})
    for ours, theirs in zip(compiled, track(samples, source=source)[0], strict=True):
        np.testing.assert_allclose(pose_of(ours), pose_of(theirs), atol=1e-3)


def in_a_process(before, after, live, **environment):
    """The output of a program that tracks a few frames."""
    program = f"""
{before}
from vision.scenes import FrontEnd, scene
from lie_observers.vision import compiler
samples, front_end = scene(duration=0.2).samples, FrontEnd(live={live})
assert all(len(each.w) > 100 for sample in samples for each in front_end.process(sample))
assert front_end.status()["frames"] == 3
{after}
"""
    paths = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "test")])}
    command, environment = [sys.executable, "-c", program], {**os.environ, **paths, **environment}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_a_live_run_does_not_wait_for_the_compiler(twins, tmp_path):
    after = "print(front_end.status()['compiled'], compiler.load_in_background().is_alive())"
    assert in_a_process("", after, True, NUMBA_CACHE_DIR=str(tmp_path)) == "False True\n"


def test_a_live_run_takes_up_the_cached_loops_without_compiling(twins):
    before = "import subprocess, numba.core.compiler as c; c.compile_extra = None"
    after = "compiler.load_in_background().join(); print(front_end.status()['compiled'])"
    assert in_a_process(before, after, True) == "True\n"


def test_the_first_run_on_a_machine_is_like_the_next_to_the_bit(twins, tmp_path):
    after = """
import hashlib
from vision.scenes import track
frames = track(scene(duration=1).samples)[0]
digest = hashlib.sha256(b"".join(each.measured.tobytes() for each in frames))
print(bool(compiler.ACTIVE), digest.hexdigest())
"""
    cold, warm = (in_a_process("", after, False, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert cold.startswith("True")
    assert cold == warm


def test_a_broken_numba_is_named_and_tracking_goes_on(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs NumPy 1.21 or less')")
    before = f"import sys; sys.path.insert(0, {str(tmp_path)!r})"
    assert "numba does not load" in in_a_process(before, "assert not compiler.ACTIVE", False)
