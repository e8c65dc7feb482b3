"""The array and streaming interfaces, and the kernel with and without its compiler."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from attitude.bodies import estimate, quiet, record, swaying, tumbling
from numpy.testing import assert_allclose, assert_array_equal

import lie_observers as lo
from lie_observers.estimators.attitude.stream import estimate_recording

ROOT = Path(__file__).resolve().parents[2]


def eventful():
    """It passes through rest, a magnet, missing values, saturation and a gap."""
    trial = record(tumbling(), 40, shake=1.0)
    trial.mag[trial.during(15, 30)] += [25.0, -30.0, 15.0]
    trial.mag[::7], trial.gyro[1234], trial.gyro[3100:3120, 0] = np.nan, np.nan, 9.0
    return trial[~trial.during(35, 36)]


@pytest.mark.parametrize(
    "values", [{}, {"world_frame": "ned", "imu_mounting": (1, 2, 3), "gyro_bias": (0.01, 0, 0)}]
)
def test_streaming_in_python_agrees_with_the_compiled_arrays(values):
    trial = eventful()
    whole, _ = estimate(trial, **values)
    estimator = lo.AttitudeEstimator(lo.AttitudeSettings(**values), quiet())
    names = ("quaternion", "angular_velocity", "gyro_bias", "at_rest", "field_disturbed")
    streamed = []
    for row in zip(*trial.arrays, strict=True):
        estimator.update(*row)
        streamed.append([getattr(estimator, name) for name in names])
    for name, found in zip(names, zip(*streamed, strict=True), strict=True):
        assert_allclose(1.0 * np.array(found), 1.0 * getattr(whole, name), rtol=0, atol=1e-9)


def test_stamped_samples_agree_with_the_arrays():
    trial = eventful()
    track = estimate_recording(trial.samples(), notices=quiet())
    assert_allclose(track.quaternion, estimate(trial)[0].quaternion, rtol=0, atol=1e-9)


def test_blocks_and_a_pickled_estimator_carry_on_exactly():
    trial, estimator = record(swaying(), 8), lo.AttitudeEstimator()
    estimator.update_many(*trial[:333].arrays)
    restored = pickle.loads(pickle.dumps(estimator))
    whole = estimate(trial)[0].quaternion
    assert_array_equal(restored.update_many(*trial[333:].arrays).quaternion, whole[333:])
    estimator.reset()
    assert_array_equal(estimator.update_many(*trial.arrays).quaternion, whole)


def test_no_estimate_depends_on_later_samples_and_the_input_is_left_alone():
    trial = eventful()
    whole = estimate(trial)[0].quaternion
    assert_array_equal(estimate(trial[:2000])[0].quaternion, whole[:2000])
    estimate(trial, smooth=True)
    for given, fresh in zip(trial.arrays, eventful().arrays, strict=True):
        assert_array_equal(given, fresh)


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_without_numba_the_results_are_the_same(tmp_path):
    trial, file = eventful(), str(tmp_path / "rows.npy")
    np.save(file, np.column_stack(trial.arrays))
    run_python(
        "import sys; sys.modules['numba'] = None\n"
        "import numpy as np, lie_observers as lo\n"
        f"t, *sensors = np.split(np.load({file!r}), [1, 4, 7], axis=1)\n"
        f"np.save({file!r}, lo.estimate_attitude(t[:, 0], *sensors, smooth=True).quaternion)"
    )
    assert_allclose(np.load(file), estimate(trial, smooth=True)[0].quaternion, rtol=0, atol=1e-8)


def test_streaming_never_loads_the_compiler():
    run_python(
        "import sys, lie_observers as lo, lie_observers.estimators.attitude.stream\n"
        "estimator = lo.AttitudeEstimator()\n"
        "for i in range(99): estimator.update(i / 50, [0, 0, 0], [0, 0, 9.8], [0, 1, -2])\n"
        "assert 'numba' not in sys.modules"
    )


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("count", [0, 1, 2, 30])
def test_any_length_gives_one_row_for_each(count, smooth):
    result, _ = estimate(record(swaying(), 1)[:count], smooth)
    assert result.quaternion.shape == (count, 4)
    assert_allclose(np.linalg.norm(result.quaternion, axis=1), 1.0)


def test_lists_and_other_layouts_are_taken():
    trial = record(swaying(), 1)
    t, gyro, accel, mag = trial.arrays
    result = lo.estimate_attitude(
        list(t), np.asfortranarray(gyro), accel.astype("f4"), mag.tolist()
    )
    assert_allclose(result.quaternion, estimate(trial)[0].quaternion, atol=1e-6)


def test_a_wrong_shape_is_named():
    with pytest.raises(lo.InputError, match="gyro has shape"):
        lo.estimate_attitude(np.arange(5), np.zeros((3, 5)), np.zeros((5, 3)))
    with pytest.raises(lo.InputError, match="accel has shape"):
        lo.AttitudeEstimator().update(0.0, [0, 0, 0], [0, 9.8])


def test_stateless_gives_each_samples_static_attitude():
    trial = record(swaying(), 8, noise=0.0)
    result, _ = estimate(trial.but(gyro=0 * trial.gyro), stateless=True)
    assert trial.errors(result.quaternion).max() < 1.5


def test_a_first_estimate_that_has_no_effect_is_reported():
    notices = quiet()
    lo.AttitudeEstimator(lo.AttitudeSettings(initial_attitude=(1.0, 0.0, 0.0, 0.0)), notices)
    assert "gains_unused" in notices


def test_plain_python_takes_arrays_that_state_their_byte_order(monkeypatch):
    monkeypatch.setattr("lie_observers.estimators.attitude.kernel.compiled._failures", ["none"])
    trial = record(swaying(0), 2)
    stated = [each.astype(np.dtype(float).newbyteorder("<")) for each in trial.arrays]
    assert trial.errors(lo.estimate_attitude(*stated).quaternion)[-1] < 2.0
