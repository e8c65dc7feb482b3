"""The manual is run and checked like code."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from docs.generate import PAGE, page
from lie_observers.cli.main import COMMANDS, build_parser, main
from lie_observers.deployment.graph import NODES, known_keys, read_settings
from lie_observers.deployment.launches import LAUNCHES

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(language, pages=PAGES):
    return [
        pytest.param(code, id=f"{path.stem}-{index}")
        for path in pages
        for index, code in enumerate(
            re.findall(rf"^```(?:{language})\n(.*?)^```", path.read_text(), re.M | re.S)
        )
    ]


def commands(program, pages=PAGES):
    text = "\n".join(block.values[0] for block in blocks("sh|bash|shell|console", pages))
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith(program)]


def test_the_parameter_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run `python -m docs.generate`."


def test_the_nodes_page_has_every_node_topic_and_launch_argument():
    text = (ROOT / "docs/nodes.md").read_text()
    topics = [key.default for name, key in known_keys().items() if name.endswith("_topic")]
    arguments = [each.name for launch in LAUNCHES.values() for each in launch.arguments]
    names = [*NODES, *filter(None, topics), *arguments, *(f"{n}.launch.py" for n in LAUNCHES)]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_and_settings_that_a_page_names_exist(path):
    text = path.read_text()
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []
    prefixes = {name.partition(".")[0] for name in known_keys() if "." in name}
    named = re.findall(rf"`((?:{'|'.join(prefixes)})\.[a-z_]{{5,}})[`=:]", text)
    assert set(named) - known_keys().keys() == set()


@pytest.mark.parametrize("code", blocks("python"))
def test_a_python_snippet_runs(code, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("text", [b for b in blocks("yaml") if "ros__parameters" in b.values[0]])
def test_a_parameter_file_loads(text, tmp_path):
    (tmp_path / "example.yaml").write_text(text)
    assert read_settings([tmp_path / "example.yaml"]).merged()


def test_every_command_in_the_manual_and_in_the_help_parses():
    examples = [["", name, *shlex.split(example)] for name, (_, example) in COMMANDS.items()]
    for _, *words in [*commands("lie-observers "), *examples]:
        args = build_parser(words[0]).parse_args(words)
        read_settings([], getattr(args, "assignments", []))
    for _, _, package, file, *given in commands("ros2 launch "):
        if package == "lie_observers":
            names = {each.name for each in LAUNCHES[file.removesuffix(".launch.py")].arguments}
            assert {word.partition(":=")[0] for word in given} <= {*names, "--show-args"}


def test_the_readmes_offline_recipes_run(small_bag, small_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flight").symlink_to(small_bag)
    (tmp_path / "vicon.tum").symlink_to(small_run / "truth_aligned.tum")
    recipes = [words[1:] for words in commands("lie-observers ", PAGES[:1])]
    assert len(recipes) >= 3
    assert [main(words) for words in recipes] == [0] * len(recipes)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_an_example_and_imports_nothing_heavy(command):
    words = [sys.executable, "-X", "importtime", "-m", "lie_observers", *command.split(), "--help"]
    shown = subprocess.run(words, capture_output=True, text=True, check=True, cwd=ROOT)
    imported = {line.split()[-1].partition(".")[0] for line in shown.stderr.splitlines()}
    assert "lie_observers" in imported
    assert not imported & {"numba", "cv2", "rclpy", "plotly", "rosbags"}
    assert not command or f"example:\n  lie-observers {command} " in shown.stdout
