"""The bounded map, and its file."""

from pathlib import Path

import numpy as np
import pytest
from vision.scenes import scene, track

from lie_observers.errors import InputError
from lie_observers.geometry import se3
from lie_observers.vision.camera.pinhole import pose_jacobian, project
from lie_observers.vision.front_end import FrontEnd
from lie_observers.vision.map import map_file
from lie_observers.vision.map.landmarks import LANDMARK, Landmarks
from lie_observers.vision.settings import VisionSettings

SAMPLE = Path(__file__).parents[1] / "formats" / "map-1.npz"


def blank(count):
    records = np.zeros(count, dtype=LANDMARK)
    records["state"][:, 2] = 0.5
    return records


def test_a_full_map_keeps_proven_and_current_landmarks():
    landmarks = Landmarks(30)
    proven = landmarks.add(blank(10), np.eye(4), 1, number=1)
    landmarks.hits[proven] = 50
    idle = landmarks.add(blank(10), np.eye(4), 1, number=100)
    landmarks.add(blank(10), np.eye(4), 1, number=200)
    assert sorted(landmarks.add(blank(10), np.eye(4), 1, number=201)) == sorted(idle)
    assert len(landmarks) == 30


def test_jacobians_match_finite_differences():
    random, landmarks, records = np.random.default_rng(0), Landmarks(5), blank(5)
    records["state"] += random.uniform(-0.3, 0.3, (5, 3))
    anchor, pose = (se3.exp(random.normal(0, 0.15, 6)) for _ in range(2))
    ids = landmarks.add(records, anchor, 1, 0)
    expected = project(landmarks.points, pose)
    for axis, step in enumerate(1e-7 * np.eye(6)):
        change = (project(landmarks.points, pose @ se3.exp(step)) - expected) / 1e-7
        np.testing.assert_allclose(pose_jacobian(expected)[:, :, axis], change, atol=1e-5)
    for axis, step in enumerate(1e-7 * np.eye(3)):
        moved, nudged = Landmarks(5), records.copy()
        nudged["state"] += step
        moved.store(nudged)
        change = (project(moved.points, pose) - expected) / 1e-7
        np.testing.assert_allclose(
            landmarks.jacobian(ids, pose, expected)[:, :, axis], change, atol=1e-5
        )


def test_a_restart_with_the_saved_map_is_in_the_same_world(tmp_path):
    file, room = str(tmp_path / "maps" / "lab.map"), scene(scene="wall", duration=2.0)
    start = room.samples[0].stamp
    first, _, notices = track(
        [s for s in room.samples if s.stamp < start + 10**9], load_map=file, save_map=file
    )
    assert "vision.first_map" in notices
    second = track([s for s in room.samples if s.stamp > start + 15 * 10**8], load_map=file)[0]
    assert {each.map_id for each in second} == {first[0].map_id}
    assert room.worst(second, first[0])[0] < 0.02


def test_another_place_is_not_taken_for_the_saved_one(tmp_path):
    file = str(tmp_path / "lab.map")
    saved = track(scene().samples, save_map=file)[0][0].map_id
    other = scene(moving_object=True, duration=3.0, seed=1).samples
    results, _, notices = track(other[: len(other) // 3], load_map=file, search_time=0.5)
    assert [len(each.w) > 0 for each in results[:10]] == [False] * 8 + [True] * 2
    assert saved not in {each.map_id for each in results}
    assert "vision.not_in_map" in notices


def test_version_1_opens():
    records = map_file.read_map(SAMPLE)
    landmarks = Landmarks(len(records))
    ids = landmarks.store(records)
    # It was made 2.5 m in front of the simulator's wall, so its points lie in one plane.
    points = landmarks.positions(ids)
    assert len(points) == 8
    assert np.linalg.svd(points - points.mean(axis=0))[1][2] < 0.1


def test_a_failed_or_empty_save_leaves_the_old_map(tmp_path, monkeypatch):
    file = tmp_path / "lab.map"
    file.write_bytes(b"earlier")
    track([], save_map=str(file))

    def fill_the_disk(stream, **_):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(InputError, match="No space"):
        map_file.write_map(file, blank(3))
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_bytes() == b"earlier"


def test_a_path_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "lab.map"):
        with pytest.raises(InputError, match="save_map"):
            FrontEnd(VisionSettings(save_map=str(path)))


def archive(path, **changes):
    with np.load(SAMPLE) as sample, path.open("wb") as file:
        np.savez(file, **{**sample, **changes})


def with_nan(path):
    records = map_file.read_map(SAMPLE)
    records["anchor"][3] = np.nan
    archive(path, landmarks=records)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda path: None, "Cannot read"),
        (lambda path: path.write_bytes(b""), "no saved map"),
        (lambda path: path.write_bytes(SAMPLE.read_bytes()[:5000]), "damaged"),
        (lambda path: archive(path, version=2), "version 2"),
        (lambda path: archive(path, landmarks=np.array([{}], dtype=object)), "no saved map"),
        (lambda path: archive(path, landmarks=np.zeros(4)), "no saved map"),
        (with_nan, "damaged"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, write, words):
    write(tmp_path / "lab.map")
    with pytest.raises(InputError, match=words):
        FrontEnd(VisionSettings(load_map=str(tmp_path / "lab.map")))
