import shlex
from dataclasses import replace

import pytest
from recordings.bag_files import FIELD, IMU, bag, poses
from recordings.motion import G

from lie_observers.cli.main import main


def inspected(capsys, *words, status=0):
    assert main(["inspect", *map(str, words)]) == status
    return capsys.readouterr().out


def test_streams_rates_gaps_and_frames(tmp_path, capsys):
    topics = {"i": IMU[:100] + IMU[150:], "m": FIELD[::4], "vicon/rig": poses("world")}
    rows = [line.split() for line in inspected(capsys, bag(tmp_path, topics)).splitlines()]
    assert ["imu", "250", "100.0", "3.0", "1", "rad/s,", "m/s²", "imu_link", "/i"] in rows
    assert ["mag", "75", "25.0", "3.0", "0", "imu_link", "/m"] in rows
    assert ["truth", "300", "100.0", "3.0", "0", "m", "/vicon/rig"] in rows


@pytest.mark.parametrize(
    ("topics", "cause"),
    [
        ({"i": IMU[:100] + IMU[150:]}, "the longest of 0.51 s"),
        ({"i": [replace(s, gyro=s.gyro * 57.3) for s in IMU]}, "--set gyro_unit=deg/s"),
        ({"i": [replace(s, accel=s.accel / G) for s in IMU]}, "--set accel_unit=g"),
        ({"i": IMU, "m": [replace(s, field=s.field * 0) for s in FIELD]}, "reads zero"),
        ({"i": IMU, "m": [replace(s, frame="compass") for s in FIELD]}, "imu_link to compass"),
        ({"i": IMU + IMU}, "300 repeat"),
    ],
    ids=range(6),
)
def test_what_is_wrong(tmp_path, capsys, topics, cause):
    assert cause in inspected(capsys, bag(tmp_path, topics)).partition("What is wrong")[2]


def test_the_command_that_it_gives_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = bag(tmp_path / "my flight", {"a/imu": IMU, "b/imu": IMU, "[red]\x1b[2J": FIELD})
    text = inspected(capsys, path, "--set", "imu_topic=b/imu")
    assert "/[red]?[2J" in text
    assert "What is wrong" not in text
    assert main(shlex.split(text.splitlines()[-1])[1:]) == 0
    assert len((tmp_path / "results/bag/trajectory.tum").read_text().splitlines()) >= len(IMU)


def test_poses_alone_lead_to_compare_and_nothing_at_all_is_an_error(tmp_path, capsys):
    assert "lie-observers compare" in inspected(capsys, bag(tmp_path, {"p": poses("map")}))
    assert "MagneticField" in inspected(capsys, bag(tmp_path, {"m": FIELD}), status=2)


def test_an_imus_own_orientation_is_shown_with_a_command_that_scores_it(data, tmp_path, capsys):
    assert "own attitude" not in inspected(capsys, bag(tmp_path, {"i": IMU}))
    path = data / "bags/ardrone_imu.bag"
    line = inspected(capsys, path).split("which can be scored\n")[1].splitlines()[0]
    _, *words, _ = shlex.split(line)
    assert main([*(words[1] if w == "TRUTH" else w for w in words), str(tmp_path / "out")]) == 0
    assert "Attitude error: 0.00 deg" in capsys.readouterr().out
