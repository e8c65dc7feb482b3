"""What would break without a word when a file moves."""

import re
import runpy
import subprocess
import sys
import types
from collections import Counter
from importlib.metadata import EntryPoint
from pathlib import Path

from lie_observers.deployment.graph import NODES

ROOT = Path(__file__).resolve().parents[2]


def test_the_build_has_an_executable_for_every_node(monkeypatch):
    given = {}
    setuptools = types.SimpleNamespace(setup=given.update, find_packages=dict)
    monkeypatch.setitem(sys.modules, "setuptools", setuptools)
    runpy.run_path(str(ROOT / "setup.py"))
    scripts = dict(each.split(" = ") for each in given["entry_points"]["console_scripts"])
    assert set(scripts) == {"lie-observers", *NODES}
    assert all(callable(EntryPoint(name, target, "").load()) for name, target in scripts.items())


def test_no_test_skips_for_want_of_one_of_our_own_modules():
    skips = re.compile(r"importorskip\(\s*.lie_observers")
    assert [path for path in ROOT.glob("test/**/*.py") if skips.search(path.read_text())] == []


def test_every_folder_is_a_package():
    """Else a wheel leaves it out, and import-linter does not see it."""
    folders = {path.parent for path in ROOT.glob("lie_observers/**/*.py")}
    assert [each for each in folders if not (each / "__init__.py").is_file()] == []


def test_no_folder_has_more_than_fifteen_modules():
    modules = Counter(path.parent for path in ROOT.glob("lie_observers/**/[!_]*.py"))
    assert {folder: count for folder, count in modules.items() if count > 15} == {}


def test_the_offline_commands_load_nothing_of_ros(tmp_path):
    """The demo may import `ros/`, so import-linter cannot tell that its offline form does not."""
    small = "--set=simulation.duration=1", "--set=simulation.width=320"
    words = ["-X", "importtime", "-m", "lie_observers", "demo", "--offline", *small]
    command = [sys.executable, *words, "--out", tmp_path / "out"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    imported = {line.split()[-1] for line in shown.stderr.splitlines() if line.strip()}
    assert "lie_observers.offline.pipeline" in imported
    assert not imported & {"lie_observers.ros", "rclpy"}
