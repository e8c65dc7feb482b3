import json

import numpy as np
import pytest

import lie_observers as lo


def test_run_gives_what_the_command_writes(small_bag, small_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = lo.run(str(small_bag))
    rows = np.column_stack([result.t, result.position, result.quaternion])
    np.testing.assert_allclose(rows, np.loadtxt(small_run / "trajectory.tum"), atol=1e-6, rtol=0)
    written = json.loads((small_run / "metrics.json").read_text())
    assert result.metrics["ate_rmse_m"] == pytest.approx(written["ate_rmse_m"])
    assert list(tmp_path.iterdir()) == []


def test_settings_beat_files_and_out_is_written(small_bag, tmp_path):
    (tmp_path / "robot.yaml").write_text("estimate: pose\nuse_mag: false\n")
    result = lo.run(
        [small_bag],
        tmp_path / "out",
        config=tmp_path / "robot.yaml",
        settings={"estimate": "attitude"},
    )
    assert (result.metrics["kind"], result.metrics["settings"]["use_mag"]) == ("attitude", False)
    assert json.loads((tmp_path / "out/metrics.json").read_text()) == result.metrics


def test_samples_come_in_time_order_and_hold_no_truth(small_bag):
    seen = [(type(each).__name__, each.stamp) for each in lo.read_samples(small_bag)]
    stamps = [stamp for kind, stamp in seen if kind in ("ImuSample", "ImageSample")]
    assert stamps == sorted(stamps)
    assert [kind for kind, _ in seen].count("ImageSample") == 4 * 15
    assert "PoseSample" not in dict(seen)


@pytest.mark.parametrize("function", ["run", "read_samples"])
def test_bad_input_is_refused_at_the_call(function, small_bag):
    with pytest.raises(lo.InputError, match="does not exist"):
        getattr(lo, function)("missing.bag")
    with pytest.raises(lo.SettingError, match="Did you mean use_mag"):
        getattr(lo, function)(small_bag, settings={"use_mga": False})
