import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lie_observers.cli.main import main
from lie_observers.files.output import staged_folder
from lie_observers.recordings.opening import open_recording, read_trajectory


def test_the_tum_clip_gets_a_pose_for_each_frame_and_evo_agrees(command, data):
    sync = pytest.importorskip("evo.core.sync")
    from evo.core.metrics import APE, StatisticsType
    from evo.tools.file_interface import read_tum_trajectory_file

    clip = data / "rgbd_dataset_freiburg1_xyz"
    metrics, out = command("run", clip)
    assert len(np.loadtxt(out / "trajectory.tum")) == len(np.loadtxt(out / "unfiltered.tum")) == 399
    assert metrics["ate_rmse_m"] <= 0.011
    assert metrics["attitude_rmse_deg"] <= 0.8
    truth, estimate = sync.associate_trajectories(
        read_tum_trajectory_file(clip / "groundtruth.txt"),
        read_tum_trajectory_file(out / "trajectory.tum"),
    )
    estimate.align(truth)
    ape = APE()
    ape.process_data((truth, estimate))
    assert ape.get_statistic(StatisticsType.rmse) == pytest.approx(metrics["ate_rmse_m"], abs=1e-4)


def test_an_upside_down_imu_starts_with_its_up_along_the_accelerometer(command, data):
    bag = data / "bags/phidgets_imu_upside_down.bag"
    _, out = command("run", bag)
    rows = np.loadtxt(out / "trajectory.tum")
    imu = [each for each in open_recording([bag]).samples(["imu"]) if hasattr(each, "accel")]
    mean = np.mean([each.accel for each in imu if each.stamp < imu[0].stamp + 10**9], axis=0)
    up = Rotation.from_quat(rows[0, 4:]).inv().apply([0, 0, 1])
    assert np.isfinite(rows).all()
    assert np.degrees(np.arccos(up @ mean / np.linalg.norm(mean))) < 5


def test_the_estimates_can_be_written_as_a_bag(command, small_bag):
    metrics, out = command("run", small_bag, "--bag")
    assert metrics["ate_rmse_m"] < 0.05
    written = read_trajectory(out / "estimates_bag:/pose")
    assert np.allclose(written.positions, np.loadtxt(out / "trajectory.tum")[:, 1:4], atol=1e-6)
    metrics, _ = command("run", small_bag, "--set", "estimate=attitude")
    assert metrics["kind"] == "attitude"
    assert not (out / "estimates_bag").exists()
    assert not (out / "unfiltered.tum").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.bag"], "does not exist"),
        (["noise.bin"], "noise.bin"),
        (["BAG", "--truth", "missing.tum"], "missing.tum"),
        (["BAG", "--set", "use_mga=false"], "Did you mean use_mag"),
        (["BAG", "--config", "missing.yaml"], "one of the presets"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_earlier_results(
    words, message, small_bag, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(4096))
    with staged_folder(tmp_path / "out", ()) as staged:
        (staged / "metrics.json").write_text("earlier")
    assert main(["run", *(str(small_bag) if w == "BAG" else w for w in words), "--out", "out"]) == 2
    lines = capsys.readouterr().err.splitlines()
    said = [line for line in lines if not line.startswith("note:")]
    assert len(said) == 1
    assert message in said[0]
    assert [path.read_text() for path in (tmp_path / "out").glob("[!.]*")] == ["earlier"]


@pytest.mark.parametrize("words", [["demo"], ["live", "--replay", "bag"]])
def test_without_ros_the_graph_commands_say_what_to_install(words, tmp_path):
    code = "import sys; sys.modules['rclpy'] = None; from lie_observers.cli.main import main"
    command = [sys.executable, "-c", f"{code}; sys.exit(main())", *words, "--out", tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "pip install 'lie_observers[ros]'" in ended.stderr
