"""The bounded map, and its file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from evaluation.motions import quiet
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
    file.write_bytes(SAMPLE.read_bytes())
    track([], save_map=str(file))

    def fill_the_disk(stream, **_):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(InputError, match="No space"):
        map_file.write_map(file, blank(3))
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_bytes() == SAMPLE.read_bytes()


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


def set_back(samples, after, seconds):
    """The samples, with the clock set back by `seconds` at `after` s."""
    late = samples[0].stamp + after * 1e9
    step = round(seconds * 1e9)
    return [replace(s, stamp=s.stamp - step) if s.stamp > late else s for s in samples]


@pytest.mark.parametrize("seconds", [0.6, 0.8, 2.0, 1.6e9])
def test_tracking_goes_on_in_its_map_when_the_clock_is_set_back(tmp_path, seconds):
    room, file = scene(), tmp_path / "lab.map"
    clean, whole, _ = track(room.samples)
    results, _, notices = track(set_back(room.samples, 0.79, seconds), save_map=str(file))
    assert "vision.rewound" in notices
    assert len(results) == len(clean)
    assert {each.map_id for each in results} == {results[0].map_id}
    restamped = [replace(a, stamp=b.stamp) for a, b in zip(results, clean, strict=True)]
    assert room.worst(restamped)[0] < 0.02
    assert len(map_file.read_map(file)) > 0.9 * whole.status()["landmarks_kept"]


def test_a_loop_that_is_cut_short_saves_the_whole_pass(tmp_path):
    samples, file = scene().samples, tmp_path / "lab.map"
    results, _, _ = track(samples + samples[: len(samples) // 5], save_map=str(file))
    assert results[0].map_id != results[-1].map_id
    assert set(map_file.read_map(file)["map_id"]) == {results[0].map_id}


def test_a_remnant_goes_beside_the_saved_map_and_a_like_map_replaces_it(tmp_path):
    file, records, notices = tmp_path / "lab.map", map_file.read_map(SAMPLE), quiet()
    (tmp_path / "lab-2.map").write_text("mine")
    for size in (8, 7):
        assert map_file.save_map(file, records[:size], notices) == file
    assert not notices.all()
    beside = map_file.save_map(file, records[:3], notices)
    assert "vision.map_remnant" in notices
    assert [len(map_file.read_map(each)) for each in (file, beside)] == [7, 3]
    assert (tmp_path / "lab-2.map").read_text() == "mine"


def test_only_a_map_is_replaced_by_a_map(tmp_path):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "link").symlink_to(SAMPLE)
    archive(tmp_path / "later", version=2)
    archive(tmp_path / "arrays", format="mine")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=path.name):
            FrontEnd(VisionSettings(save_map=str(path)))


def test_a_route_that_outgrows_the_map_is_reported(tmp_path):
    old, file = np.tile(map_file.read_map(SAMPLE), 250), tmp_path / "full.map"
    map_file.write_map(file, old)
    for most, is_full in ((2000, True), (4000, False)):
        samples = scene().samples[:150]
        notices = track(samples, load_map=str(file), search_time=0.0, max_landmarks=most)[2]
        assert ("vision.map_full" in notices) == is_full
