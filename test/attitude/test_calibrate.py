from pathlib import Path

import numpy as np
import pytest
from attitude import bodies
from attitude.bodies import BIAS, record, rms, swaying, tumbling, turning
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.cli.main import main
from lie_observers.deployment.graph import read_settings
from lie_observers.estimators.attitude.calibration.fitting import calibrate
from lie_observers.files.output import staged_folder
from lie_observers.recordings.bag_writer import write_bag
from lie_observers.samples import ImuSample

HARD = np.array([35.0, -60.0, 22.0])
SOFT = np.array([[1.2, 0.1, -0.05], [0.1, 0.85, 0.08], [-0.05, 0.08, 1.0]])
SKEW = Rotation.from_rotvec([0.05, -0.08, 0.04]).as_matrix()
QUARTER = Rotation.from_rotvec([0, 0, np.pi / 2]).as_matrix()


def distorted(trial, soft=SOFT, unit=1.0):
    return trial.but(mag=unit * (trial.mag @ soft.T + HARD))


def fitted(trial, **settings):
    notices = bodies.quiet()
    found = calibrate(trial.samples(), lo.AttitudeSettings.from_values(settings), notices)
    return found.values, notices


def as_bag(path, trial):
    topics = {True: "imu/data_raw", False: "imu/mag"}
    write_bag(path, ((topics[isinstance(each, ImuSample)], each) for each in trial.samples()))
    return str(path)


@pytest.mark.parametrize(
    ("soft", "unit"), [(SOFT, 1e-6), (SOFT @ SKEW, 1.0), (SOFT @ QUARTER, 1e3)]
)
def test_heading_comes_back_to_within_half_a_degree_of_the_undistorted_case(soft, unit):
    values, notices = fitted(distorted(record(tumbling(), 50, 50), soft, unit))
    assert_allclose([values[f"mag_bias_{axis}"] / unit for axis in "xyz"], HARD, atol=0.2)
    assert_allclose(values["gyro_bias"], BIAS, atol=5e-4)
    assert ("mag_turned" in notices) == (unit == 1e3)

    clean = record(swaying(), 15, 50, seed=1)
    bent = distorted(clean, soft, unit)
    errors = [
        rms(clean.errors(bodies.estimate(trial, **settings)[0].quaternion))
        for trial, settings in ((clean, {}), (bent, {}), (bent, values))
    ]
    assert errors[1] > 5
    assert errors[2] < errors[0] + 0.5


def test_the_command_writes_a_file_that_run_loads(tmp_path, capsys):
    trial = distorted(record(tumbling(), 45, 25), unit=1e-6)
    bag, file = as_bag(tmp_path / "bag", trial), tmp_path / "fit/calibration.yaml"
    assert main(["calibrate", bag, "--out", str(file.parent)]) == 0
    assert str(file) in capsys.readouterr().out
    assert "settings_format: 1" in file.read_text()
    assert "Dip below the horizon" in (file.parent / "report.html").read_text(encoding="utf-8")
    assert main(["run", bag, "--config", str(file), "--out", str(tmp_path / "run")]) == 0
    assert rms(trial.errors(np.loadtxt(tmp_path / "run/trajectory.tum")[:, 4:])) < 1.0

    assert main(["calibrate", bag, "--config", str(file), "--out", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/calibration.yaml").read_text() == file.read_text()


def test_a_refusal_keeps_the_earlier_file(tmp_path, capsys):
    bag = as_bag(tmp_path / "bag", distorted(record(turning(0.6), 12, 25)))
    with staged_folder(tmp_path, ()) as staged:
        (staged / "calibration.yaml").write_text("earlier")
    assert main(["calibrate", bag, "--out", str(tmp_path)]) == 2
    assert "too little of the sphere" in capsys.readouterr().err
    assert (tmp_path / "calibration.yaml").read_text() == "earlier"


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("attitude", [turning(0.0), turning(0.6), swaying(size=0.3)])
def test_too_little_of_the_sphere_is_refused(attitude, noise):
    with pytest.raises(lo.InputError, match="too little of the sphere"):
        fitted(distorted(record(attitude, 25, 25, noise=noise)))


def test_a_changing_field_is_refused():
    trial = record(tumbling(), 45, 25)
    with pytest.raises(lo.InputError, match="field itself changed"):
        fitted(trial.but(mag=trial.mag * (1 + 0.3 * np.sin(2.3 * trial.t))[:, None]))


def test_spikes_and_missing_values_do_not_bend_the_fit():
    trial = distorted(record(tumbling(), 50, 50))
    trial.mag[::2], trial.gyro[777], trial.mag[1::100] = np.nan, np.nan, 4900.0
    trial.mag[trial.during(20, 22)] += 15.0
    values, _ = fitted(trial)
    assert_allclose([values[f"mag_bias_{axis}"] for axis in "xyz"], HARD, atol=0.5)


def test_the_values_are_in_each_sensors_own_axes():
    trial = record(tumbling(), 45, 25)
    mounted = distorted(trial.but(mag=trial.mag @ QUARTER))
    values, notices = fitted(mounted, imu_mounting=(3.0, 0.5, 0), mag_mounting=(0, 0, np.pi / 2))
    assert not notices.all()
    assert_allclose(values["gyro_bias"], BIAS, atol=5e-4)
    product = np.reshape(values["mag_matrix"], (3, 3)) @ SOFT
    assert_allclose(product / product[0, 0], np.eye(3), atol=0.01)


def test_without_rest_the_bias_comes_from_the_motion():
    values, notices = fitted(distorted(record(swaying(rest=-5, size=3), 45, 50)))
    assert "no_rest" in notices
    assert_allclose(values["gyro_bias"], BIAS, atol=1.5e-3)


def test_without_a_magnetometer_even_a_large_bias_is_found_at_rest():
    values, notices = fitted(record(turning(0.0), 5, bias=10 * BIAS), use_mag=False)
    assert list(values) == ["gyro_bias"]
    assert "no_iron" in notices
    assert_allclose(values["gyro_bias"], 10 * BIAS, atol=5e-4)
    with pytest.raises(lo.InputError, match="never lies still"):
        fitted(record(swaying(rest=-5), 5), use_mag=False)


def test_a_calibration_of_version_1():
    file = Path(__file__).parents[1] / "formats/calibration-1.yaml"
    stored = read_settings([file]).values("attitude_node")
    trial = distorted(record(swaying(), 8, 50), unit=1e-6)
    assert rms(trial.errors(bodies.estimate(trial, **stored)[0].quaternion)) < 1.0
