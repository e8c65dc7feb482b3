"""A library that is missing or broken gives one line with the remedy."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from lie_observers.errors import UnavailableError
from lie_observers.libraries import import_errors_explained

ROOT = Path(__file__).resolve().parents[2]
COMMAND = ("-m", "lie_observers")
NODE = ("-m", "lie_observers.ros.startup.executables")
FAULTS = {
    "missing": "raise ModuleNotFoundError('No module', name=__name__)",
    "for another NumPy": "raise ImportError('numpy.core.multiarray failed\\nto import')",
    "of another size": "raise ValueError('numpy.dtype size changed')",
    "half installed": "import its_own_dependency",
}
ESTIMATE = """
import numpy as np, lie_observers as lo
t, up = np.arange(200) / 100, np.tile([0, 0, 1], (200, 1))
for _ in range(2):
    result = lo.estimate_attitude(t, 0.5 * up, 9.81 * up)
print(2 * np.arctan2(*result.quaternion[-1, 2:]))
"""


def run(folder, words, **modules):
    """Python, with `modules` shadowing the libraries of those names."""
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    paths = filter(None, [str(folder), str(ROOT), os.environ.get("PYTHONPATH")])
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder, env=environment)


def refusal(done):
    assert done.returncode == 2, done.stderr
    [line] = (each for each in done.stderr.splitlines() if not each.startswith("note:"))
    return line


@pytest.mark.parametrize(
    ("library", "fault"),
    [
        *((each, "missing") for each in ("numpy", "yaml", "rich", "jinja2", "rosbags", "lz4")),
        *((library, fault) for library in ("cv2", "scipy") for fault in FAULTS),
    ],
)
def test_a_command_names_the_library_and_the_remedy(library, fault, small_bag, tmp_path):
    words = ["scenario", "multirate-varying"] if library == "scipy" else ["run", small_bag]
    line = refusal(run(tmp_path, [*COMMAND, *words, "--out=out"], **{library: FAULTS[fault]}))
    assert library.replace("cv2", "cv") in line
    assert "pip install" in line


def test_batch_gives_the_remedy_from_its_workers(small_bag, tmp_path):
    words = [*COMMAND, "batch", small_bag, "--out=out", "--jobs=2"]
    done = run(tmp_path, words, cv2=FAULTS["half installed"])
    assert done.returncode == 2
    assert "pip install" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_node_without_ros_says_to_source_it(tmp_path):
    assert "setup.bash" in refusal(run(tmp_path, [*NODE, "pose_node"], rclpy=FAULTS["missing"]))


@pytest.mark.parametrize(
    ("node", "library"),
    [("feature_node", "cv2"), ("attitude_node", "yaml"), ("replay_node", "lz4")],
)
def test_a_node_names_the_library(node, library, ros_domain, small_bag, tmp_path):
    words = [*NODE, node, "--ros-args", "-p", f"replay.inputs:=[{small_bag}]"]
    done = run(tmp_path, words, **{library: FAULTS["half installed"]})
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith(f"error: {library} does not load")


def test_a_fault_of_our_own_is_not_blamed_on_a_library():
    with pytest.raises(ValueError, match="reshape") as raised, import_errors_explained():
        np.zeros(3).reshape(2)
    assert not isinstance(raised.value, UnavailableError)
    with pytest.raises(ModuleNotFoundError), import_errors_explained():
        import lie_observers.absent  # noqa: F401


@pytest.mark.parametrize(
    "source",
    [
        *FAULTS.values(),
        "class DistributionNotFound(Exception): pass\nraise DistributionNotFound('opencv')",
        # It imports, and fails only when the kernel is first called.
        "import sys, types\n"
        "sys.modules['numba.extending'] = sys.modules[__name__]\n"
        "config = types.SimpleNamespace(DISABLE_JIT=False)\n"
        "register_jitable = njit = lambda **_: lambda function: lambda *_: 1 / 0",
    ],
)
def test_any_failure_of_numba_falls_back_to_python_and_says_so_once(source, tmp_path):
    done = run(tmp_path, ["-c", ESTIMATE], numba=source)
    assert float(done.stdout) == pytest.approx(0.5 * 1.99, abs=0.01)
    assert done.stderr.count("plain Python") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(not find_spec("numba"), reason="Numba is not installed")
def test_a_sound_numba_is_used_under_colcons_script_too(tmp_path):
    script = (
        "__requires__ = 'a-package-that-apt-gave-another-name'\n"
        "from lie_observers.cli.main import main\n"
        f"main(['scenario'])\n{ESTIMATE}"
    )
    done = run(tmp_path, ["-c", script])
    assert done.returncode == 0, done.stderr
    assert "plain Python" not in done.stderr
