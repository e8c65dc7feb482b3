"""An outlier stamp in a file holds up no other sample."""

import numpy as np
import pytest
from attitude.bodies import record, swaying
from recordings.bag_files import bag, records, rewritten
from stamps.wild import YEAR, Fault

import lie_observers as lo
from lie_observers.recordings.recording import merged

TRIAL = record(swaying(rest=0.5), 5)
SAMPLES = list(TRIAL.samples())
FIELDS, IMU = SAMPLES[::2], SAMPLES[1::2]
FAULTS = [Fault(row, by, True) for row in (0, 250) for by in (0.7, -0.7, 10 * YEAR, -10 * YEAR)]


def assert_side_by_side(samples):
    lead = np.cumsum([1 if isinstance(each, lo.ImuSample) else -1 for each in samples])
    assert len(lead) == len(SAMPLES)
    assert np.abs(lead).max() <= 2


@pytest.mark.parametrize("fault", FAULTS)
def test_streams_of_a_folder_stay_side_by_side(fault):
    sources = {"imu": lambda: fault.applied(IMU, IMU), "mag": lambda: FIELDS}
    assert_side_by_side(merged(sources, sources))


@pytest.mark.parametrize("fault", FAULTS)
def test_topics_of_a_bag_stay_side_by_side(tmp_path, fault):
    written, victim = records(bag(tmp_path, {"imu": IMU, "mag": FIELDS})), IMU[fault.index]
    (tmp_path / "wild").mkdir()
    [wild] = records(bag(tmp_path / "wild", {"imu": fault.applied([victim], IMU)}))
    received = [
        (*each[:3], wild[3]) if (each[0], each[2]) == ("/imu", victim.stamp) else each
        for each in written
    ]
    file = rewritten(tmp_path / "run", received, "mcap")
    assert_side_by_side(lo.read_samples(file))
    assert_right(lo.run(file))


@pytest.mark.parametrize("fault", FAULTS)
def test_files_of_a_log_stay_aligned(tmp_path, fault):
    for name, unit in (("gyro", "rad/s"), ("accel", "m/s^2"), ("mag", "uT")):
        t = 1.7e9 + TRIAL.t
        t[fault.index] += fault.seconds * (name == "gyro")
        header = ",".join(["time (s)", *(f"{name}_{axis} ({unit})" for axis in "xyz")])
        rows = np.column_stack([t, getattr(TRIAL, name)])
        np.savetxt(tmp_path / f"{name}.csv", rows, "%.5f", ",", header=header, comments="")
    assert_right(lo.run(tmp_path))


def assert_right(run):
    assert TRIAL[300:].errors(run.quaternion[-200:]).max() < 2.0
    assert run.metrics["status"]["wild_stamps"] == 1
