"""A pickled estimator of each version goes on from where it stopped."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from attitude.bodies import BIAS, quiet, record, swaying
from attitude.vehicles import car
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import lie_observers as lo
from lie_observers.estimators.attitude import estimator as module
from lie_observers.estimators.attitude import inertial, migration
from lie_observers.estimators.attitude.kernel import layout, state

FORMATS = Path(__file__).resolve().parents[1] / "formats"
# Each stored estimator has taken the first ten seconds of this, by these times.
TRIAL = record(swaying(), 16)
TIMES = {"default": TRIAL.t, "mounted": TRIAL.t + 1.7e9, "unstamped": 0 * TRIAL.t}
STORED = [(1, "default"), (1, "mounted"), (1, "unstamped"), (2, "default"), (3, "default")]
STORED += [(4, "default"), (5, "default")]


def stored(version, name):
    return pickle.loads((FORMATS / f"attitude-estimator-{version}/{name}.pickle").read_bytes())


def relative_to_first(quaternions):
    rotations = Rotation.from_quat(quaternions)
    return rotations[0].inv() * rotations


@pytest.mark.parametrize("singly", [False, True])
@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_stored_estimator_goes_on(version, name, singly):
    estimator, rest = stored(version, name), TRIAL.but(t=TIMES[name])[1000:]
    before = estimator.quaternion
    if singly:
        found = np.array([estimator.update(*row) for row in zip(*rest.arrays, strict=True)])
    else:
        found = estimator.update_many(*rest.arrays).quaternion
    rotated, true = (
        relative_to_first([before, *found]).magnitude(),
        relative_to_first(TRIAL.truth[999:]).magnitude(),
    )
    assert_allclose(rotated[1], true[1], atol=2e-4)
    assert_allclose(rotated, true, atol=np.radians(1))
    assert name == "mounted" or rest.errors(found).max() < 1.0


def fields_of(part, path=""):
    for name in part.__slots__:
        value = getattr(part, name)
        if hasattr(value, "__slots__"):
            yield from fields_of(value, f"{path}{name}.")
        else:
            yield path + name, value


@pytest.mark.parametrize("version", [1, 2])
def test_each_renamed_field_gets_its_own_value(version):
    """The samples have all taken the same rows, and version 3 needs no renaming."""
    old, new = (dict(fields_of(stored(v, "default")._inertial.state)) for v in (version, 3))
    for name, value in new.items():
        assert_allclose(old[name], 1.0 * np.array(value), rtol=1e-6, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("kind", "renamed"), migration.RENAMED.items())
def test_no_old_name_is_in_use_and_every_new_one_is(kind, renamed):
    observer = lo.AttitudeEstimator()._inertial
    names = set(vars(observer) if kind == "Inertial" else getattr(state, kind).__slots__)
    assert not names & (renamed.keys() | migration.DROPPED.get(kind, set()))
    assert len(names & set(renamed.values())) == len(renamed)


def test_version_3_keeps_what_it_had_learnt_where_the_kernel_now_reads_it():
    old, new = (stored(version, "default")._inertial.state for version in (3, 4))
    assert {n: np.shape(v) for n, v in fields_of(old)} == {
        n: np.shape(v) for n, v in fields_of(new)
    }
    assert_allclose(old.fit.values[:3], BIAS, atol=1e-3)
    information = np.diag(old.fit.information)
    assert np.flatnonzero(information == 0).tolist() == [layout.SPEED, layout.SPEED + 1]
    assert old.gains.prior == new.gains.prior


def test_a_held_velocity_is_pickled_too():
    trial, velocity = car(12)
    kept = ~trial.during(5, 5.4)
    trial, velocity, estimator = trial[kept], velocity[kept], lo.AttitudeEstimator()
    estimator.update_many(*trial[:251].arrays, velocity=velocity[:251])
    estimator = pickle.loads(pickle.dumps(estimator))
    found = estimator.update_many(*trial[251:].arrays, velocity=velocity[251:]).quaternion
    whole = lo.estimate_attitude(*trial.arrays, velocity=velocity, notices=quiet())
    assert_array_equal(found, whole.quaternion[251:])


def test_the_held_sample_of_version_2_is_found_where_it_names_it():
    name = b"clie_observers.estimators.attitude.inertial\nRow\n."
    assert pickle.loads(name) is inertial.Row


def test_version_1_knows_an_outlier_stamp_at_once():
    rest = TRIAL[1000:]
    rest.t[0] += 1
    found = stored(1, "default").update_many(*rest.arrays[:3]).quaternion
    assert rest.errors(found)[1:].max() < 1.0


def test_a_held_sample_is_pickled_too():
    trial = TRIAL[~TRIAL.during(5, 6)]
    estimator = lo.AttitudeEstimator(notices=lo.Notices())
    estimator.update_many(*trial[:501].arrays)
    found = pickle.loads(pickle.dumps(estimator)).update_many(*trial[501:].arrays).quaternion
    assert_array_equal(found, lo.estimate_attitude(*trial.arrays, notices=quiet()).quaternion[501:])


def test_a_later_version_is_refused_though_it_names_unknown_classes(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(module, "_VERSION", module._VERSION + 1)
        data = pickle.dumps(lo.AttitudeEstimator()).replace(b"StampGate", b"LaterGate")
    with pytest.raises(lo.InputError, match="Upgrade"):
        pickle.loads(data)
