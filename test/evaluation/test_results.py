import json
from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import as_mocap, attitude_only, motion, noisy, quiet, read_tum, rows_of

from lie_observers.errors import InputError
from lie_observers.evaluation.report.decimation import peak_rows
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import RunResult, Series
from lie_observers.evaluation.results.tum import write_tum
from lie_observers.samples import Trajectory


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def pose_run():
    body = motion(rate=15)
    return RunResult(
        "flight",
        noisy(body, 0.002, 0.1),
        True,
        as_mocap(motion(), 0.075),
        unfiltered=noisy(body, 0.01, 0.5),
        odometry=motion(),
        status={"frames": np.int64(300), "worst": np.nan},
    )


def test_the_folder_holds_the_trajectories_and_their_score(tmp_path):
    result = pose_run()
    metrics = write_results(tmp_path, result, notices=quiet())
    assert strict_json(tmp_path / "metrics.json") == metrics
    assert metrics["ate_rmse_m"] == pytest.approx(0.002 * np.sqrt(3), rel=0.1)
    assert metrics["unfiltered_ate_rmse_m"] == pytest.approx(0.01 * np.sqrt(3), rel=0.1)
    assert metrics["status"] == {"frames": 300, "worst": None}
    for name in ("trajectory", "unfiltered", "odometry"):
        written = read_tum(tmp_path / f"{name}.tum").positions
        np.testing.assert_allclose(written, getattr(result, name).positions, atol=1e-6)
    apart = read_tum(tmp_path / "truth_aligned.tum").positions[-290:] - motion(15).positions[-290:]
    assert np.abs(apart).max() < 0.002


def test_a_later_run_leaves_nothing_of_an_earlier_one_but_the_users_files(tmp_path):
    write_results(tmp_path, pose_run(), notices=quiet())
    (tmp_path / "notes.txt").write_text("mine")
    metrics = write_results(tmp_path, RunResult("imu", attitude_only(motion()), False))
    names = {path.name for path in tmp_path.glob("[!.]*")}
    assert names == {"trajectory.tum", "metrics.json", "report.html", "notes.txt"}
    assert "attitude_rmse_deg" not in metrics


def test_a_useless_truth_does_not_cost_the_estimate(tmp_path):
    nothing = np.full((2000, 4), np.nan)
    occluded = replace(motion(), positions=nothing[:, :3], quaternions=nothing)
    metrics = write_results(tmp_path, replace(pose_run(), truth=occluded), notices=quiet())
    assert len(read_tum(tmp_path / "trajectory.tum").stamps) == 300
    assert "no visible pose" in metrics["notices"][-1]["text"]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_run_of_a_few_rows_is_written(tmp_path, count):
    few = rows_of(motion(), slice(count))
    empty = rows_of(few, slice(0))
    series = [Series("Bias", empty.stamps, empty.positions)]
    result = RunResult("short", few, True, motion(), unfiltered=empty, series=series)
    assert write_results(tmp_path, result, notices=quiet())["ate_rmse_m"] < 1e-9


def test_a_run_of_no_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match="gave no estimate"):
        write_results(tmp_path / "out", RunResult("empty", rows_of(motion(), slice(0)), True))
    assert not (tmp_path / "out").exists()


def test_stamps_are_written_to_the_nanosecond(tmp_path):
    stamps = np.array([-1_500_000_001, -1, 1_700_000_000_000_000_001])
    write_tum(tmp_path / "t", Trajectory(stamps, np.zeros((3, 3)), np.zeros((3, 4))))
    written = [line.split()[0] for line in (tmp_path / "t").read_text().splitlines()]
    assert written == ["-1.500000001", "-0.000000001", "1700000000.000000001"]


def test_decimation_keeps_lone_peaks_and_gaps():
    values = np.random.default_rng(0).normal(size=1_000_003)
    values[[123_457, 700_001, 900_000]] = 50, -50, np.nan
    rows = peak_rows(values)
    assert len(rows) < 2100
    assert {0, 123_457, 700_001, 900_000, 1_000_002} <= set(rows.tolist())
