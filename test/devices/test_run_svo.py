import numpy as np

from lie_observers.cli.main import main


def test_run_follows_the_camera_through_an_svo_file(zed, tmp_path):
    simulation = {"duration": 2.0, "width": 320, "height": 180, "frame_rate": 10.0, "run_up": 0.5}
    scene = zed(simulation=simulation, start=10**9)
    (tmp_path / "walk.svo2").write_text(scene.text())
    assert main(["run", str(tmp_path / "walk.svo2"), "--out", str(tmp_path / "out")]) == 0
    rows = np.loadtxt(tmp_path / "out/trajectory.tum")
    truth = np.array([scene.motion()(stamp - 1.0)[:3, 3] for stamp in rows[:, 0]])
    found, true = (np.linalg.norm(path - path[0], axis=1) for path in (rows[:, 1:4], truth))
    assert len(rows) == 20
    assert true.max() > 0.3
    assert np.abs(found - true).max() < 0.01
