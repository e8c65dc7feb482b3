import json
import math

import pytest
from studies.recordings import write_trial, write_trials

from lie_observers.cli.main import main
from lie_observers.estimators.pose.settings import PoseSettings
from lie_observers.studies.search import search_gains

NERVOUS = ("--set", "tilt_time_constant=0.2", "--gain", "tilt_time_constant", "--jobs", "1")


def command(name, out, *words):
    assert main([name, *map(str, words), "--out", str(out)]) == 0
    return json.loads((out / ("tuning.json" if name == "tune" else "metrics.json")).read_text())


def test_the_search_finds_a_known_minimum_and_keeps_to_the_limits():
    best = {"pose.smoothing": 0.1 / 2**1.5, "pose.time_constant": 0.001}

    def costs(candidates):
        return [1 + sum(math.log(each[n] / best[n]) ** 2 for n in best) for each in candidates]

    found = search_gains(dict.fromkeys(best, 0.1), PoseSettings.declared(), costs)
    assert found["pose.smoothing"] == pytest.approx(best["pose.smoothing"], rel=0.01)
    assert found["pose.time_constant"] == PoseSettings.declared()["pose.time_constant"].low


def test_the_gain_on_a_held_out_recording_is_what_run_then_gives(tmp_path):
    paths, out = write_trials(tmp_path / "in", 3), tmp_path / "out"
    found = command("tune", out, *paths, *NERVOUS, "--set", "heading_time_constant=3")
    assert [part["name"] for part in found["parts"] if part["held_out"]] == ["trial2"]
    assert found["accepted"]
    assert found["fitted_gains"]["tilt_time_constant"] > 0.5
    assert found["held_out_after"] < 0.7 * found["held_out_before"]
    again = command("run", tmp_path / "run", paths[2], "--config", out / "tuned.yaml")
    assert again["attitude_rmse_deg"] == pytest.approx(found["held_out_after"])


def test_the_held_out_part_has_no_say_in_the_fit_but_can_veto_it(tmp_path):
    clean = command("tune", tmp_path / "a", write_trial(tmp_path / "a.mat"), *NERVOUS)
    spoilt = write_trial(tmp_path / "b.mat", spoilt_from=22)
    found = command("tune", tmp_path / "b", spoilt, *NERVOUS)
    assert found["fitted_gains"] == clean["fitted_gains"] != clean["start_gains"]
    assert found["fitted_after"] == pytest.approx(clean["fitted_after"])
    assert (clean["accepted"], found["accepted"]) == (True, False)
    assert "tilt_time_constant: 0.2\n" in (tmp_path / "b/tuned.yaml").read_text()


def test_a_node_loads_the_tuned_file(tmp_path, ros):
    base = tmp_path / "base.yaml"
    base.write_text(
        "attitude_node: {ros__parameters: {tilt_time_constant: 0.2, constant_dt: 0.04}}"
    )
    words = (write_trial(tmp_path / "a.mat"), "--config", base, *NERVOUS[2:])
    gain = command("tune", tmp_path / "out", *words)["fitted_gains"]["tilt_time_constant"]
    file = str(tmp_path / "out/tuned.yaml")
    ros.start("attitude_node", namespace="robot", arguments=["--params-file", file])
    service = "/robot/attitude_node/get_parameters"
    names = ["tilt_time_constant", "constant_dt"]
    ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    answer = ros.call("rcl_interfaces/srv/GetParameters", service, names=names)
    assert [value.double_value for value in answer.values] == [gain, 0.04]
    assert gain != 0.2


def test_pose_gains_are_fitted_with_the_images_seen_once(tmp_path):
    small = ["duration=5", "width=320", "height=180"]
    bag = tmp_path / "bag"
    assert (
        main(["simulate", "--out", str(bag), *(f"--set=simulation.{each}" for each in small)]) == 0
    )
    sluggish = ("--set", "pose.time_constant=10", "--set", "pose.use_imu=false", "--jobs", 1)
    found = command("tune", tmp_path / "out", bag, *sluggish)
    assert found["metric"] == "ate_rmse_m"
    assert list(found["fitted_gains"]) == ["pose.time_constant", "pose.smoothing"]
    assert found["fitted_after"] < found["fitted_before"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--gain", "use_mag"], "one of: "),
        (["--gain", "pose.time_constant"], "no gain of the estimator"),
        (["--truth", "missing.tum"], "does not exist"),
        (["--jobs", "-1"], "one a core"),
    ],
)
def test_bad_requests_are_refused(tmp_path, capsys, words, said):
    path = str(write_trial(tmp_path / "a.mat"))
    assert main(["tune", path, "--out", str(tmp_path / "out"), "--jobs", "1", *words]) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
