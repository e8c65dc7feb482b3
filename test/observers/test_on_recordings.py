"""Every attitude and pointing observer on a recording: by name, with gains, and the user's own."""

import json
import shlex
import sys
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from evaluation.motions import quiet
from observers.manual import PAGE, install
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation
from studies.recordings import write_trial

import lie_observers as lo
from lie_observers import observers
from lie_observers.cli.main import main
from lie_observers.estimators.attitude.stream import AttitudeStream
from lie_observers.estimators.directions.gains import OBSERVERS

RECURSIVE = [name for name in OBSERVERS if name != "static"]
FAR = Rotation.from_rotvec(np.radians(170) * np.array([3, 6, 2]) / 7)
TALK = {"gains.inertia": 5, "gains.damping": [17.4, 18.85, 20.3], "gains.bias_inertia": 2000}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return write_trial(tmp_path_factory.mktemp("trial") / "trial.mat", seconds=40)


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.chdir(install(tmp_path))
    yield tmp_path
    sys.modules.pop("my_observer", None)


def far_off(recording):
    return list((FAR * Rotation.from_quat(lo.read_truth(recording)[0, 4:])).as_quat())


def errors(run, recording):
    true = Rotation.from_quat(lo.read_truth(recording)[:, 4:])
    return np.degrees((Rotation.from_quat(run.quaternion) * true.inv()).magnitude())


def keys(run):
    return [notice["key"] for notice in run.metrics["notices"]]


@pytest.mark.parametrize("name", RECURSIVE)
def test_on_a_real_trial_each_converges_from_170_degrees_to_under_5(data, tmp_path, name):
    """The first minute, of which half is at rest, at a quarter of the rate."""
    whole = loadmat(data / "broad/01_undisturbed_slow_rotation_A.mat")
    rows = {k: v[:17_000:4] for k, v in whole.items() if k.startswith(("imu", "opt"))}
    rows["imu_gyr"] = whole["imu_gyr"][:17_000].reshape(-1, 4, 3).mean(axis=1)
    savemat(path := tmp_path / "cut.mat", {**rows, "sampling_rate": whole["sampling_rate"] / 4})
    seen = next(row for row in lo.read_truth(path)[:, 4:] if np.isfinite(row).all())
    first = (FAR * Rotation.from_quat(seen)).as_quat()
    metrics = lo.run(path, settings={"observer": name, "initial_attitude": first}).metrics
    assert metrics["attitude_max_deg"] > 160
    assert metrics["steady_attitude_rmse_deg"] < 5


@pytest.mark.parametrize("name", OBSERVERS)
def test_each_runs_from_the_static_solution(trial, name):
    run = lo.run(trial, settings={"observer": name})
    assert run.metrics["status"]["observer"] == name
    # The accelerometer's noise alone is 8°.
    assert (run.metrics["attitude_rmse_deg"] < 2) == (name != "static")
    assert run.metrics["attitude_rmse_deg"] < 10


@pytest.mark.parametrize(
    ("name", "gains", "observer", "weight"),
    [
        ("variational", TALK, observers.AttitudeGains(5, [17.4, 18.85, 20.3], 2000), 60),
        (
            "multirate",
            {"gains.inertia": 2, "gains.dissipation": 1, "gains.stiffness": 0.5},
            observers.MultirateGains(2, None, 0.5, 1),
            60,
        ),
        ("gradient", {"gains.gain": 0.7}, observers.GradientGains(0.7), 2),
        *(
            (
                name,
                {"gains.direction_noise": 0.02, "gains.covariance": 0.03, **more},
                observers.FilterGains(0.01, 0.02, 0.03),
                2,
            )
            for name, more in (
                ("mekf", {"gains.gyro_noise": 0.01}),
                ("game", {"gains.gyro_noise": 0.01}),
                ("constant_gain", {}),
            )
        ),
    ],
)
def test_gains_by_name_give_the_librarys_scheme_on_the_recordings_measurements(
    tmp_path, name, gains, observer, weight
):
    kinds = {"variational": "VariationalAttitude", "multirate": "MultirateAttitude"}
    kinds |= {"gradient": "GradientAttitude"}
    scheme = getattr(observers, kinds.get(name) or name.title().replace("_", ""))(observer)
    path = write_trial(tmp_path / "short.mat", seconds=2)
    first, given = far_off(path), {**gains, "observer": name}
    run = lo.run(path, settings={**given, "initial_attitude": first})
    t, measurements = lo.read_measurements(path, settings={"gains.total_weight": weight})
    assert t == pytest.approx(run.t)
    assert measurements[7].weights.sum() == pytest.approx(weight)
    last = scheme.start(Rotation.from_quat(first).as_matrix())
    for (before, after), h in zip(pairwise(measurements), np.diff(t), strict=True):
        last = scheme.step(last, before, observers.Measurement(before.velocity, *after.pairs(3)), h)
    apart = Rotation.from_matrix(last.estimate) * Rotation.from_quat(run.quaternion[-1]).inv()
    # In a run, the estimated gyro bias also carries the directions from step to step.
    assert apart.magnitude() < 1e-9 or hasattr(last, "gyro_bias")
    own = {"initial_attitude": first, "gains.total_weight": weight}
    assert lo.run(path, observer=scheme, settings=own).quaternion == pytest.approx(run.quaternion)
    assert "gains_unused" not in keys(run)


@pytest.mark.parametrize("world", ["enu", "ned"])
def test_the_first_estimate_is_the_first_output_in_the_chosen_world(world):
    first, rate = FAR.as_quat(), (0.3, -0.2, 0.1)
    settings = lo.AttitudeSettings(
        observer="variational",
        world_frame=world,
        initial_attitude=first,
        initial_angular_velocity=rate,
    )
    sample = lo.ImuSample(10**9, np.array([0.0, 0.0, 1.0]), np.array([0.0, 0.0, 9.81]))
    estimate = AttitudeStream(settings, quiet()).process(sample)
    assert (Rotation.from_quat(estimate.quaternion) * FAR.inv()).magnitude() < 1e-9
    assert estimate.angular_velocity == pytest.approx(rate)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"observer": "variational", "gains.inertia": 0.1, "gains.damping": 20}, "2hD/m"),
        ({"observer": "multirate", "gains.inertia": 1, "gains.dissipation": 0.01}, "< 4l"),
        ({"observer": "gradient", "gains.gain": 100}, "hkκ < 2"),
        ({"observer": "variational", "gains.inertia": 1, "gains.damping": -1}, "positive definite"),
        ({"observer": "mekf", "gains.gyro_noise": 1}, "lacks gains.direction_noise"),
        ({"observer": "gradient", "initial_attitude": [0, 0, 0, 0]}, "no unit quaternion"),
        (
            {
                "estimate": "pointing",
                "pointing.source": "mag",
                "pointing.observer": "gradient",
                "pointing.gain": 99,
            },
            "hkκ < 2",
        ),
        ({"estimate": "pointing"}, "no direction_topic"),
    ],
)
def test_unstable_or_incomplete_gains_are_refused_with_the_condition(trial, settings, said):
    with pytest.raises(lo.InputError, match=said):
        lo.run(trial, settings=settings)


@pytest.mark.parametrize("lost", [range(1, 15), range(300, 320)])
def test_lost_samples_do_not_make_stable_gains_unstable(lost):
    gains = lo.GainSettings(gain=50.0)  # stable for steps under 20 ms
    stream = AttitudeStream(lo.AttitudeSettings(observer="gradient", gains=gains), quiet())
    for k in (k for k in range(400) if k not in lost):
        estimate = stream.process(
            lo.ImuSample(10**9 + k * 10**7, np.zeros(3), np.array([0, 0, 9.81]))
        )
    assert estimate.quaternion == pytest.approx([0, 0, 0, 1])


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"gains.gain": 1}, "gains_unused"),
        ({"initial_attitude": [0, 0, 0, 1]}, "gains_unused"),
        ({"observer": "static", "initial_attitude": [0, 0, 0, 1]}, "gains_unused"),
        ({"observer": "mekf", "gains.inertia": 1}, "gains_unused"),
        ({"observer": "gradient", "initial_angular_velocity": [0, 0, 1]}, "gains_unused"),
        ({"pose.observer": "variational"}, "observer_unused"),
        (
            {"estimate": "pointing", "pointing.source": "mag", "pointing.gain": 1},
            "pointing.gains_unused",
        ),
    ],
)
def test_a_setting_that_the_observer_does_not_take_is_warned_of(tmp_path, settings, key):
    assert key in keys(lo.run(write_trial(tmp_path / "a.mat", seconds=1), settings=settings))


def test_the_manual_goes_from_a_recording_to_a_figure(trial, mine):
    pytest.importorskip("matplotlib")
    (mine / "trial.mat").symlink_to(trial)
    lines = [line for line in PAGE.read_text().splitlines() if line.startswith("lie-observers ")]
    assert [main(shlex.split(line)[1:]) for line in lines if "trial.mat" in line] == [0] * 4
    own, *_ = json.loads((mine / "figure/comparison.json").read_text())["estimates"]
    assert own["attitude_rmse_deg"] < 2
    assert (mine / "figure/attitude_error.pdf").read_bytes().startswith(b"%PDF")
    assert "my_observer:Complementary" in (mine / "mine/metrics.json").read_text()


def test_an_own_observer_is_the_same_as_an_object_and_by_its_entry_point(trial, mine):
    sys.path.append(str(mine))
    from my_observer import Complementary

    start = {"initial_attitude": far_off(trial)}
    run = lo.run(trial, observer=Complementary(), settings=start)
    assert errors(run, trial)[0] == pytest.approx(170)
    assert errors(run, trial)[-100:].max() < 5
    named = lo.run(trial, settings={**start, "observer": "complementary"})
    assert np.array_equal(named.quaternion, run.quaternion)


@pytest.mark.parametrize("key", ["observer", "pose.observer", "pointing.observer"])
def test_no_setting_imports_code(trial, mine, capsys, key):
    sys.path.append(str(mine))
    (mine / "robot.yaml").write_text(f"{key}: my_observer:Complementary\n")
    for words in (["--config", "robot.yaml"], [f"--set={key}=my_observer:Complementary"]):
        assert main(["run", str(trial), "--out", "out", *words]) == 2
        assert "Give it one of" in capsys.readouterr().err
    assert "my_observer" not in sys.modules


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("mekf", "Give module:factory"),
        ("absent:Thing", "cannot be loaded"),
        ("my_observer:Absent", "cannot be loaded"),
        ("my_observer:State", "cannot be made"),
        ("my_observer:so3", "no start and no step"),
    ],
)
def test_a_bad_factory_is_named(trial, mine, capsys, text, said):
    assert main(["run", str(trial), "--out", "out", "--observer", text]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("state", "said"),
    [
        (None, "no array"),
        (SimpleNamespace(estimate=np.eye(4)), r"of shape \(4, 4\)"),
        (SimpleNamespace(estimate=np.full((3, 3), np.nan)), "not finite"),
        (SimpleNamespace(estimate=2 * np.eye(3)), "far from a rotation"),
        (SimpleNamespace(estimate=np.eye(3), gyro_bias=0.0), "gyro_bias"),
    ],
)
def test_a_wrong_state_is_refused(trial, state, said):
    observer = SimpleNamespace(start=lambda r: SimpleNamespace(estimate=r), step=lambda *_: state)
    with pytest.raises(lo.InputError, match=said):
        lo.run(trial, observer=observer)


@pytest.mark.parametrize(("source", "bound"), [("accel", 2.0), ("mag", 1.0)])
def test_pointing_runs_offline_and_is_scored_again_from_its_folder(trial, tmp_path, source, bound):
    settings = {"estimate": "pointing", "pointing.source": source}
    metrics = lo.run(trial, tmp_path / "run", settings=settings).metrics
    assert metrics["kind"] == "pointing"
    table = np.genfromtxt(tmp_path / "run/states.csv", delimiter=",", names=True)
    found = np.column_stack([table[f"direction_{axis}"] for axis in "xyz"])
    world = {"accel": [0, 0, 1], "mag": [0, 1, 0]}[source]
    true = Rotation.from_quat(lo.read_truth(trial)[:, 4:]).inv().apply(world)
    angles = np.degrees(np.arccos((found * true).sum(axis=1)))[table["stamp"] > 5]
    given = f"--set=compare.pointing_reference={world}"
    assert main(["compare", str(tmp_path / "run"), str(trial), "--out", str(tmp_path), given]) == 0
    again = json.loads((tmp_path / "metrics.json").read_text())["attitude_rmse_deg"]
    assert again == pytest.approx(np.sqrt(np.mean(angles**2)), rel=1e-3)
    assert 0.8 * again < metrics["attitude_rmse_deg"] <= again < bound


def test_pointing_takes_gains_a_first_estimate_and_an_own_observer(trial):
    start = {"estimate": "pointing", "pointing.source": "mag"}
    start |= {
        "pointing.initial_direction": [0.3, -1, 0],
        "pointing.initial_angular_velocity": [1, 0, 0],
    }
    named = lo.run(trial, settings={**start, "pointing.inertia": 0.1, "pointing.damping": 0.6})
    own = observers.VariationalSphere(observers.SphereGains(0.1, 0.6))
    assert np.array_equal(lo.run(trial, observer=own, settings=start).quaternion, named.quaternion)
    first = Rotation.from_quat(named.quaternion[0]).inv().apply([0, 0, 1])
    assert first == pytest.approx(np.array([0.3, -1, 0]) / 1.09**0.5)
    assert named.metrics["steady_attitude_rmse_deg"] < 1  # the gyro is 20 ms late
