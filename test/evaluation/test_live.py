import pickle
from dataclasses import replace

import numpy as np
import pytest
from evaluation.motions import as_mocap, motion, noisy, quiet, rows_of

from lie_observers.errors import InputError
from lie_observers.evaluation.live import LiveComparison
from lie_observers.evaluation.results.journal import Journal, as_trajectory, read_log
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.samples import PoseSample


def poses(trajectory):
    columns = trajectory.stamps.tolist(), trajectory.positions, trajectory.quaternions
    return [PoseSample(*row) for row in zip(*columns, strict=True)]


def play(live, estimate, truth, fits=5):
    """Feed both in the order in which they happen, and return the position errors."""
    events = [(p.stamp - int(estimate.stamps[0]), "estimate", p) for p in poses(estimate)]
    events += [(p.stamp - int(truth.stamps[0]), "truth", p) for p in poses(truth)]
    errors = [np.zeros((0, 3))]
    for count, (_, stream, pose) in enumerate(sorted(events, key=lambda event: event[:2]), 1):
        live.add(stream, pose)
        if count % (len(events) // fits) == 0 and (job := live.fit_job()):
            live.adopt(job())
        if count % 100 == 0 and (found := live.errors()):
            errors.append(found.position)
    return np.linalg.norm(np.vstack(errors), axis=1)


def start():
    notices = quiet()
    return LiveComparison(CompareSettings(), notices, has_position=True), notices


def test_a_long_run_keeps_its_alignment_and_rms_in_bounded_memory():
    live, _ = start()
    truth = as_mocap(motion(rate=30, duration=900), late=-1e6)
    errors = play(live, noisy(motion(rate=5, duration=900), 0.002, 0.1), truth, fits=12)
    assert len(errors) >= 4500 * 11 / 12  # all from the first fit on
    assert errors.max() < 0.015
    assert live.status()["ate_rmse_m"] == pytest.approx(0.002 * np.sqrt(3), rel=0.1)
    assert live.status()["time_offset_s"] == pytest.approx(1e6, abs=0.001)
    held = {name: value for name, value in vars(live).items() if name != "_notices"}
    assert len(pickle.dumps(held)) < len(pickle.dumps(truth)) / 2


@pytest.mark.parametrize(("duration", "said"), [(10, False), (40, True)])
def test_a_body_at_rest_is_pointed_out_only_if_it_stays_so(duration, said):
    live, notices = start()
    still = motion(rate=20, duration=duration, rotations=(0, 0, 0), translations=(0, 0, 0))
    play(live, noisy(still, 0.002, 0.1), noisy(as_mocap(still), 0.0003, 0.05, 1))
    assert ("live compare.clock_undetermined" in notices) == said


def test_the_running_rms_follows_the_errors_between_fits():
    live, _ = start()
    estimate, truth = motion(rate=15), as_mocap(motion())
    estimate.positions[150:] += [0.1, 0, 0]
    play(live, rows_of(estimate, slice(150)), rows_of(truth, slice(1000)), fits=1)
    for stream, rest in (("truth", poses(truth)[1000:]), ("estimate", poses(estimate)[150:])):
        for pose in rest:
            live.add(stream, pose)
    live.errors()
    assert live.running_rms()["ate_rmse_m"] == pytest.approx(0.1 / np.sqrt(2), rel=0.01)


def test_after_a_rewind_a_second_pass_equals_the_first():
    live, notices = start()
    run = noisy(motion(rate=15, duration=10), 0.002, 0.1), as_mocap(motion(duration=10), 0.075)
    play(live, *run)
    first = live.status()
    play(live, *run)
    assert live.status() == first
    assert "compare.restart" in notices


def test_late_repeated_and_dropped_rows_cause_no_reset():
    live, notices = start()
    rows = np.flatnonzero(np.random.default_rng(0).random(2000) > 0.1)
    rows[[500, 502]], rows[900] = rows[[502, 500]], rows[899]
    for pose in poses(rows_of(as_mocap(motion()), rows)):
        live.add("truth", pose)
    for pose in poses(noisy(motion(rate=15), 0.002, 0.1)):
        live.add("estimate", pose)
    live.adopt(live.fit_job()())
    assert live.status()["ate_rmse_m"] < 0.004
    assert "compare.restart" not in notices


@pytest.mark.parametrize("how", ["gap", "zeros"])
def test_no_error_is_given_during_a_gap_or_an_occlusion_of_the_truth(how):
    live, notices = start()
    truth = as_mocap(motion())
    if how == "gap":
        truth = rows_of(truth, np.r_[0:1000, 1500:2000])
    else:
        truth.positions[1000:1500], truth.quaternions[1000:1500] = 0, [0, 0, 0, 1]
    errors = play(live, noisy(motion(rate=15), 0.002, 0.1), truth)
    assert len(errors) == pytest.approx(225, abs=15)
    assert errors.max() < 0.015
    assert "live compare.hidden" in notices


def test_what_a_kill_or_a_power_loss_left_of_a_row_is_dropped(tmp_path):
    rows = poses(replace(motion(duration=0.1), stamps=np.arange(-5, 5) * 600_000_001))
    (tmp_path / "log").mkdir()
    (tmp_path / "log/open").touch()
    (tmp_path / "log/estimate.tum").write_text(
        "-4.000000000 1 2 3 0 0 0 1\n\0\0 1\n-3.900000000 1 2"
    )
    notices = quiet()
    journal = Journal(tmp_path, notices)
    for pose in rows:
        journal.add("estimate", pose)
    logged = as_trajectory(read_log(tmp_path, journal.flush(), notices)["estimate"])
    assert logged.stamps.tolist() == [-4_000_000_000, *(pose.stamp for pose in rows)]
    assert (logged.positions[1:] == [pose.position for pose in rows]).all()
    assert "compare.damaged estimate.tum" in notices


def test_a_long_log_is_resumed_from_its_end_alone(tmp_path):
    journal, (live, _) = Journal(tmp_path, quiet()), start()
    body = motion(rate=50, duration=120)
    for stream, trajectory in (("estimate", body), ("truth", as_mocap(body, 0.075))):
        for pose in poses(trajectory):
            journal.add(stream, pose)
    journal.flush()
    last = journal.last_rows()
    assert 3000 < len(last["estimate"].stamps) < 5000
    assert last["estimate"].stamps[-1] == body.stamps[-1]
    live.resume(last)
    live.adopt(live.fit_job(2.0)())
    assert live.status()["time_offset_s"] == pytest.approx(-0.075, abs=1e-4)
    assert live.errors() is None


def test_two_runs_cannot_share_a_folder(tmp_path):
    first = Journal(tmp_path, quiet())
    with pytest.raises(InputError, match="Another comparison_node"):
        Journal(tmp_path, quiet())
    first.close()
    Journal(tmp_path, quiet()).close()


def test_rows_wait_while_the_log_cannot_be_written(tmp_path):
    notices = quiet()
    journal = Journal(tmp_path, notices)
    (tmp_path / "log").write_text("in the way")
    journal.add("estimate", poses(motion())[0])
    assert journal.flush()["estimate"] == 0
    assert "compare.log" in notices
    (tmp_path / "log").unlink()
    assert len(as_trajectory(read_log(tmp_path, journal.flush(), notices)["estimate"]).stamps) == 1
